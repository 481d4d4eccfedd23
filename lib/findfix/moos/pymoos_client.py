"""The MOOSDB client that wraps pymoos. Importing it raises ImportError where pymoos is absent."""

import time
from typing import Any

import pymoos

from findfix.messages.message import Message, decode_text
from findfix.moos.client import Client, is_pattern

# pymoos drops its oldest unsent messages past 2,048.
_MAX_UNSENT = 500
_DRAIN_S = 0.5
_RETRY_S = 4.0


class PymoosClient(Client):
    def __init__(self, name: str, host: str, port: int, warp: float = 1.0) -> None:
        super().__init__(name, host, port, warp)
        pymoos.set_moos_timewarp(warp)
        self._start()

    def _start(self) -> None:
        self._comms = pymoos.comms()
        self._comms.set_quiet(True)
        self._comms.set_on_connect_callback(self._on_connect)
        # Its inbox is purged when full, so it is emptied as the mail arrives.
        self._comms.set_on_mail_callback(self._on_mail)
        self._comms.run(self.host, self.port, self.name)
        self._alive_s = time.monotonic()

    @property
    def connected(self) -> bool:
        return bool(self._comms.is_connected())

    def now_s(self) -> float:
        return float(pymoos.time())

    def flush(self) -> None:
        if self.connected:
            self._alive_s = time.monotonic()
        elif time.monotonic() - self._alive_s > _RETRY_S:
            # It gives up for good on a failed handshake, as with a MOOSDB that is going down.
            self._comms.close(True)
            self._start()
        while self._outbox and self.connected and self._drain_to(_MAX_UNSENT):
            name, value, time_s, _, _ = self._outbox[0]
            notify = self._comms.notify_binary if isinstance(value, bytes) else self._comms.notify
            if not notify(name, value, time_s):
                return
            self._outbox.popleft()

    def close(self) -> None:
        self.flush()
        self._drain_to(0)
        self._comms.close(True)

    def _drain_to(self, unsent: int) -> bool:
        deadline_s = time.monotonic() + _DRAIN_S
        while self._comms.get_number_of_unsent_messages() > unsent:
            if time.monotonic() > deadline_s:
                return False
            time.sleep(0.001)
        return True

    def _register(self, name: str) -> None:
        if is_pattern(name):
            self._comms.register(name, "*", 0.0)
        else:
            self._comms.register(name, 0.0)

    def _on_connect(self) -> bool:
        for name in list(self._subscriptions):
            self._register(name)
        return True

    def _on_mail(self) -> bool:
        self._deliver([_convert(mail) for mail in self._comms.fetch()])
        return True


def _convert(mail: Any) -> Message:
    if mail.is_double():
        value = mail.double()
    else:
        # string() raises on text that is not UTF-8.
        value = bytes(mail.binary_data())
        if not mail.is_binary():
            value = decode_text(value)
    return Message(mail.key(), value, mail.time(), mail.source(), mail.community())
