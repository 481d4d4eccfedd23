"""A MOOSDB client in plain Python, for where pymoos does not install."""

import contextlib
import select
import socket
import threading
import time

from findfix.messages.message import Message, Value
from findfix.moos import wire
from findfix.moos.client import Client, is_pattern

# All in real seconds: the MOOSDB's own silence timeout must be met at any warp.
_KEEP_ALIVE_S = 0.25
_RETRY_S = 0.25
_CONNECT_S = 1.0
_SILENCE_S = 5.0
_MESSAGES_PER_PACKET = 200


class SocketClient(Client):
    def __init__(self, name: str, host: str, port: int, warp: float = 1.0) -> None:
        super().__init__(name, host, port, warp)
        self._socket: socket.socket | None = None
        self._skew_s = 0.0
        self._send_lock = threading.RLock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_connected, daemon=True)
        self._thread.start()

    @property
    def connected(self) -> bool:
        return self._socket is not None

    def now_s(self) -> float:
        return super().now_s() + self._skew_s

    def flush(self) -> None:
        while self._outbox:
            count = min(len(self._outbox), _MESSAGES_PER_PACKET)
            batch = [self._outbox.popleft()._replace(source=self.name) for _ in range(count)]
            if not self._send([wire.Envelope(wire.NOTIFY, message) for message in batch]):
                self._outbox.extendleft(reversed(batch))
                return

    def close(self) -> None:
        self.flush()
        self._closing.set()
        self._hang_up(socket.SHUT_WR)
        self._thread.join(_CONNECT_S)

    def _register(self, name: str) -> None:
        if is_pattern(name):
            request = f"AppPattern=*,VarPattern={name},Interval=0"
            self._send([self._envelope(wire.REGISTER_WILDCARD, self.name, request)])
        else:
            self._send([self._envelope(wire.REGISTER, name, 0.0)])

    def _envelope(self, kind: bytes, name: str, value: Value) -> wire.Envelope:
        return wire.Envelope(kind, Message(name, value, super().now_s(), self.name))

    def _send(self, envelopes: list[wire.Envelope]) -> bool:
        with self._send_lock:
            if self._socket is None:
                return False
            try:
                self._socket.sendall(wire.encode_packet(envelopes))
            except OSError:
                self._hang_up(socket.SHUT_RDWR)
                return False
            return True

    def _hang_up(self, how: int) -> None:
        if connection := self._socket:
            with contextlib.suppress(OSError):
                connection.shutdown(how)

    def _keep_connected(self) -> None:
        while not self._closing.is_set():
            try:
                with socket.create_connection((self.host, self.port), _CONNECT_S) as connection:
                    try:
                        self._converse(connection)
                    finally:
                        with self._send_lock:
                            self._socket = None
            except (OSError, ValueError) as error:
                self.problem = str(error)
            self._closing.wait(_RETRY_S)

    def _converse(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.settimeout(_SILENCE_S)
        reader = wire.PacketReader()
        self._shake_hands(connection, reader)
        self._socket = connection
        for name in list(self._subscriptions):
            self._register(name)
        heard_s = pinged_s = time.monotonic()
        while True:
            if select.select([connection], [], [], _KEEP_ALIVE_S)[0]:
                envelopes = reader.feed(_receive(connection))
                for kind, reply in envelopes:
                    if kind == wire.TIMING and isinstance(reply.value, float):
                        self._follow_clock(reply.time_s, reply.value)
                self._deliver([message for kind, message in envelopes if kind == wire.NOTIFY])
                heard_s = time.monotonic()
            elif time.monotonic() - heard_s > _SILENCE_S:
                raise TimeoutError("the MOOSDB stopped answering")
            if time.monotonic() - pinged_s >= _KEEP_ALIVE_S:
                self._send([self._envelope(wire.TIMING, "_async_timing", 0.0)])
                pinged_s = time.monotonic()

    def _shake_hands(self, connection: socket.socket, reader: wire.PacketReader) -> None:
        hello = self._envelope(wire.HANDSHAKE, "asynchronous", self.name)
        connection.sendall(wire.GREETING + wire.encode_packet([hello]))
        while not (replies := reader.feed(_receive(connection))):
            pass
        kind, welcome = replies[0]
        if kind == wire.REFUSAL:
            raise ConnectionRefusedError(f"the MOOSDB refused {self.name}: {welcome.text}")
        self._follow_clock(hello.message.time_s, welcome.time_s)

    def _follow_clock(self, asked_s: float, theirs_s: float) -> None:
        """The MOOSDB read its clock between our question and now.

        The skew moves only as far as that requires, so on one computer it stays at 0.
        """
        least_s, most_s = theirs_s - super().now_s(), theirs_s - asked_s
        if least_s <= most_s:
            self._skew_s = min(max(self._skew_s, least_s), most_s)


def _receive(connection: socket.socket) -> bytes:
    chunk = connection.recv(1 << 18)
    if not chunk:
        raise ConnectionResetError("the MOOSDB closed the connection")
    return chunk
