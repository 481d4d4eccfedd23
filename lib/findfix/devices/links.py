"""Byte links to devices: their addresses, and what an app may ask of one."""

from typing import NamedTuple, Protocol


class Endpoint(NamedTuple):
    """Written `host:port`."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Endpoint":
        host, _, port = text.rpartition(":")
        if not (host.strip() and port.strip().isdecimal() and 0 < int(port) < 65536):
            raise ValueError(f"expected host:port, got {text!r}")
        return cls(host.strip(), int(port))

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


class Address(NamedTuple):
    """Written `tcp:host:port`, `udp:host:port`, `serial:device:baud` or `pty:path`."""

    kind: str
    where: str
    number: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        kind, _, rest = text.partition(":")
        kind = kind.strip().lower()
        if kind in ("tcp", "udp"):
            return cls(kind, *Endpoint.parse(rest))
        if kind == "pty" and rest.strip():
            return cls(kind, rest.strip(), 0)
        device, _, baud = rest.rpartition(":")
        if kind == "serial" and device and baud.strip().isdecimal():
            return cls(kind, device.strip(), int(baud))
        raise ValueError(
            f"expected tcp:host:port, udp:host:port or serial:device:baud, got {text!r}"
        )

    def __str__(self) -> str:
        return f"{self.kind}:{self.where}:{self.number}"

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(self.where, self.number)


class Chunk(NamedTuple):
    arrival_s: float
    payload: bytes


class Link(Protocol):
    """Never blocks and never raises: it keeps trying, and `problem` says what is wrong."""

    @property
    def problem(self) -> str: ...
    def send(self, payload: bytes) -> None: ...
    def receive(self) -> list[Chunk]: ...


class Network(Protocol):
    """Opens links: real ones for a process, in-memory ones when embedded."""

    def udp(self, listen: Endpoint | None, peer: Endpoint | None) -> Link: ...
    def tcp_client(self, server: Endpoint) -> Link: ...
    def tcp_server(self, listen: Endpoint) -> Link: ...
    def serial(self, device: str, baud: int) -> Link: ...
    def pty(self, path: str) -> Link:
        """A pseudo-terminal, which another program opens at `path` as a serial port."""


def retry_wait_s(failing_s: float, least_s: float, most_s: float) -> float:
    """Retries back off, yet a device that comes back waits at most a quarter as long again."""
    return min(max(failing_s / 4, least_s), most_s)


def open_host_side(network: Network, address: Address) -> Link:
    """The end that reads a sensor: it connects over TCP and listens on UDP."""
    if address.kind == "tcp":
        return network.tcp_client(address.endpoint)
    if address.kind == "udp":
        return network.udp(address.endpoint, None)
    return network.serial(address.where, address.number)


def open_device_side(network: Network, address: Address) -> Link:
    """The sensor's own end, for a simulator."""
    if address.kind == "tcp":
        return network.tcp_server(address.endpoint)
    if address.kind == "udp":
        return network.udp(None, address.endpoint)
    if address.kind == "pty":
        return network.pty(address.where)
    return network.serial(address.where, address.number)
