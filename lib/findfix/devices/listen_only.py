"""Links on which a driver can hear a device and ask it questions, but not make it act."""

import re

from findfix.devices import recon
from findfix.devices.links import Chunk, Endpoint, Link, Network

# A modem says nothing until it is asked for its settings, or given them.
_MODEM_SETUP = re.compile(rb"\$CC(CFG|CFQ),[ -~]*")
_IDLE_RECON = {recon.frame(body).strip() for body in (recon.KEEP_ALIVE, recon.TIME_QUERY)}


def is_harmless(line: bytes) -> bool:
    return line.strip() in _IDLE_RECON or bool(_MODEM_SETUP.fullmatch(line.strip()))


class _GuardedLink:
    def __init__(self, link: Link, is_free: bool) -> None:
        self.received_bytes = 0
        self._link, self._is_free = link, is_free

    @property
    def problem(self) -> str:
        return self._link.problem

    def send(self, payload: bytes) -> None:
        if not self._is_free:
            lines = payload.splitlines(keepends=True)
            payload = b"".join(line for line in lines if is_harmless(line))
        if payload:
            self._link.send(payload)

    def receive(self) -> list[Chunk]:
        chunks = self._link.receive()
        self.received_bytes += sum(len(chunk.payload) for chunk in chunks)
        return chunks


class ListenOnly:
    """One app's view of a network. Unless it `is_free`, all but harmless lines are dropped."""

    def __init__(self, network: Network, is_free: bool = False) -> None:
        self.links: list[_GuardedLink] = []
        self._network, self._is_free = network, is_free

    @property
    def received_bytes(self) -> int:
        return sum(link.received_bytes for link in self.links)

    def udp(self, listen: Endpoint | None, peer: Endpoint | None) -> Link:
        return self._guard(self._network.udp(listen, peer))

    def tcp_client(self, server: Endpoint) -> Link:
        return self._guard(self._network.tcp_client(server))

    def tcp_server(self, listen: Endpoint) -> Link:
        return self._guard(self._network.tcp_server(listen))

    def serial(self, device: str, baud: int) -> Link:
        return self._guard(self._network.serial(device, baud))

    def pty(self, path: str) -> Link:
        return self._guard(self._network.pty(path))

    def _guard(self, link: Link) -> Link:
        self.links.append(_GuardedLink(link, self._is_free))
        return self.links[-1]
