"""Links over real sockets and serial ports.

Each has a reader thread, so bytes are stamped as they arrive rather than at the app's next
tick, and a slow tick cannot overflow a serial port's small buffer.
"""

import contextlib
import errno
import os
import select
import socket
import threading
import time
import tty
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import serial

from findfix.devices.links import Chunk, Endpoint, Link, retry_wait_s

_POLL_REAL_S = 0.1
_RETRY_REAL_S = (0.25, 5.0)
_BLOCKED_REAL_S = 1.0
_MAX_WAITING_CHUNKS = 100_000


class _Channel(NamedTuple):
    read: Callable[[], bytes]
    """Gives b"" if nothing came for a moment, and raises OSError when the channel is gone."""
    write: Callable[[bytes], object]


_Opener = Callable[[], contextlib.AbstractContextManager[_Channel]]


class _ThreadedLink:
    def __init__(self, label: str, opener: _Opener, clock: Callable[[], float]) -> None:
        self._open_problem = self._send_problem = ""
        self._label = label
        self._opener = opener
        self._clock = clock
        self._channel: _Channel | None = None
        self._chunks: deque[Chunk] = deque(maxlen=_MAX_WAITING_CHUNKS)
        self._tried, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._keep_open, daemon=True)
        self._thread.start()
        # So that the first thing sent is not lost, and a failure is known by the first tick.
        self._tried.wait(2 * _BLOCKED_REAL_S)

    @property
    def problem(self) -> str:
        return self._open_problem or self._send_problem

    def send(self, payload: bytes) -> None:
        if channel := self._channel:
            try:
                channel.write(payload)
                self._send_problem = ""
            except OSError as error:
                self._send_problem = self._describe(error)

    def receive(self) -> list[Chunk]:
        return [self._chunks.popleft() for _ in range(len(self._chunks))]

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2 * _POLL_REAL_S)

    def _keep_open(self) -> None:
        worked_real_s = time.monotonic()
        while not self._closing.is_set():
            try:
                with self._opener() as channel:
                    self._channel, self._open_problem, self._send_problem = channel, "", ""
                    self._tried.set()
                    while not self._closing.is_set():
                        if payload := channel.read():
                            self._chunks.append(Chunk(self._clock(), payload))
                        worked_real_s = time.monotonic()
            except (OSError, ValueError) as error:
                self._open_problem = self._describe(error)
            self._channel = None
            self._tried.set()
            self._closing.wait(retry_wait_s(time.monotonic() - worked_real_s, *_RETRY_REAL_S))

    def _describe(self, error: Exception) -> str:
        """Without the numbers and repetitions that the libraries wrap the reason in."""
        number = getattr(error, "errno", None) or 0
        if number == errno.EAGAIN and isinstance(error, serial.SerialException):
            number = errno.EBUSY
        reason = os.strerror(number) if number > 0 else getattr(error, "strerror", None) or error
        return f"{self._label}: {reason}"


def _readable(sock: socket.socket | int) -> bool:
    return bool(select.select([sock], [], [], _POLL_REAL_S)[0])


@contextlib.contextmanager
def _udp(listen: Endpoint | None, peer: Endpoint | None) -> Iterator[_Channel]:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 21)
        if listen:
            sock.bind(listen)
        # Resolved once, here, so that a slow name server cannot hold up the app.
        target = (socket.gethostbyname(peer.host), peer.port) if peer else None
        yield _Channel(
            lambda: sock.recv(1 << 16) if _readable(sock) else b"",
            lambda payload: sock.sendto(payload, target) if target else None,
        )


def _read_stream(sock: socket.socket) -> bytes:
    if not _readable(sock):
        return b""
    if payload := sock.recv(1 << 18):
        return payload
    raise ConnectionResetError("closed by the other end")


@contextlib.contextmanager
def _tcp_client(server: Endpoint) -> Iterator[_Channel]:
    with socket.create_connection(server, _BLOCKED_REAL_S) as sock:
        # A sensor that loses power sends no reset, so probe for one.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option in ("TCP_KEEPIDLE", "TCP_KEEPINTVL", "TCP_KEEPCNT"):
            if hasattr(socket, option):
                sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), 2)
        yield _Channel(lambda: _read_stream(sock), sock.sendall)


@contextlib.contextmanager
def _tcp_server(listen: Endpoint) -> Iterator[_Channel]:
    """Serves one client at a time. While there is none, what is sent goes nowhere."""
    with socket.create_server(listen) as server, contextlib.ExitStack() as connection:
        client: socket.socket | None = None

        def read() -> bytes:
            nonlocal client
            if client:
                try:
                    return _read_stream(client)
                except OSError:
                    client = None
                    connection.close()
            elif _readable(server):
                accepted = connection.enter_context(server.accept()[0])
                accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                accepted.settimeout(_BLOCKED_REAL_S)
                client = accepted
            return b""

        def write(payload: bytes) -> None:
            # A client that leaves or stalls is no fault of the server's.
            if connected := client:
                with contextlib.suppress(OSError):
                    connected.sendall(payload)

        yield _Channel(read, write)


@contextlib.contextmanager
def _serial(device: str, baud: int) -> Iterator[_Channel]:
    # Two readers of one port would each get half of its bytes.
    with serial.Serial(
        device, baud, timeout=_POLL_REAL_S, write_timeout=_BLOCKED_REAL_S, exclusive=True
    ) as port:
        yield _Channel(lambda: port.read(max(port.in_waiting, 1)), port.write)


@contextlib.contextmanager
def _pty(path: Path) -> Iterator[_Channel]:
    if path.exists() and not path.is_symlink():
        raise FileExistsError("something that is not a link is in the way")
    ours, theirs = os.openpty()
    try:
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        path.unlink(missing_ok=True)
        path.symlink_to(os.ttyname(theirs))

        def write(payload: bytes) -> None:
            # With nobody reading, the bytes are lost, as on a real serial line.
            with contextlib.suppress(BlockingIOError):
                os.write(ours, payload)

        yield _Channel(lambda: os.read(ours, 1 << 16) if _readable(ours) else b"", write)
    finally:
        path.unlink(missing_ok=True)
        os.close(ours)
        os.close(theirs)


class OsNetwork:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._links: list[_ThreadedLink] = []

    def udp(self, listen: Endpoint | None, peer: Endpoint | None) -> Link:
        return self._open(f"udp:{listen or peer}", lambda: _udp(listen, peer))

    def tcp_client(self, server: Endpoint) -> Link:
        return self._open(f"tcp:{server}", lambda: _tcp_client(server))

    def tcp_server(self, listen: Endpoint) -> Link:
        return self._open(f"tcp:{listen}", lambda: _tcp_server(listen))

    def serial(self, device: str, baud: int) -> Link:
        return self._open(f"serial:{device}:{baud}", lambda: _serial(device, baud))

    def pty(self, path: str) -> Link:
        return self._open(f"pty:{path}", lambda: _pty(Path(path)))

    def close(self) -> None:
        for link in self._links:
            link.close()

    def _open(self, label: str, opener: _Opener) -> Link:
        self._links.append(_ThreadedLink(label, opener, self._clock))
        return self._links[-1]
