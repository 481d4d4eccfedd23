"""Links in memory. Ends find each other by protocol and port, as if all were on one computer."""

from collections.abc import Callable

from findfix.devices.links import Chunk, Endpoint, Link
from findfix.errors import InputError

_Key = tuple[str, object]


class _MemoryLink:
    def __init__(self, network: "MemoryNetwork", peer: _Key | None) -> None:
        self.problem = ""
        self.chunks: list[Chunk] = []
        self._network = network
        self._peer = peer

    def send(self, payload: bytes) -> None:
        if self._peer and (peer := self._network.ends.get(self._peer)):
            now_s = self._network.clock()
            # A stream hands over at once all that was written together.
            if self._peer[0] != "udp" and peer.chunks and peer.chunks[-1].arrival_s == now_s:
                payload = peer.chunks.pop().payload + payload
            peer.chunks.append(Chunk(now_s, payload))

    def receive(self) -> list[Chunk]:
        chunks, self.chunks = self.chunks, []
        return chunks


class MemoryNetwork:
    def __init__(self, clock: Callable[[], float]) -> None:
        self.clock = clock
        self.ends: dict[_Key, _MemoryLink] = {}

    def udp(self, listen: Endpoint | None, peer: Endpoint | None) -> Link:
        return self._open(listen and ("udp", listen.port), peer and ("udp", peer.port))

    def tcp_client(self, server: Endpoint) -> Link:
        return self._open(("tcp client", server.port), ("tcp server", server.port))

    def tcp_server(self, listen: Endpoint) -> Link:
        return self._open(("tcp server", listen.port), ("tcp client", listen.port))

    def serial(self, device: str, baud: int) -> Link:
        """The first two to open a device are the two ends of its cable."""
        near, far = ("serial", device), ("serial far end", device)
        return self._open(far, near) if near in self.ends else self._open(near, far)

    def pty(self, path: str) -> Link:
        return self.serial(path, 0)

    def _open(self, own: _Key | None, peer: _Key | None) -> Link:
        link = _MemoryLink(self, peer)
        if own in self.ends:
            raise InputError(f"two apps use {own[0]} {own[1]}")
        if own:
            self.ends[own] = link
        return link
