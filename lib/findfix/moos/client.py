"""What the two MOOSDB clients share."""

import threading
import time
from abc import ABC, abstractmethod
from collections import deque

from findfix.messages.message import Message

MAX_WAITING_MESSAGES = 100_000


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


class Client(ABC):
    """A connection that keeps trying, and renews its subscriptions each time it is made.

    Messages posted while there is no connection are sent when there is one again, with their
    own time stamps. Past MAX_WAITING_MESSAGES in either direction the oldest are dropped, and
    counted in `dropped`.
    """

    def __init__(self, name: str, host: str, port: int, warp: float = 1.0) -> None:
        self.name = name
        self.host = host
        self.port = port
        self.warp = warp
        self.dropped = 0
        self.problem = ""
        self._subscriptions: list[str] = []
        self._inbox: deque[Message] = deque(maxlen=MAX_WAITING_MESSAGES)
        self._outbox: deque[Message] = deque(maxlen=MAX_WAITING_MESSAGES)
        self._has_mail = threading.Event()

    def now_s(self) -> float:
        """MOOS time. Warp multiplies the whole stamp, not only the time since launch."""
        return time.time() * self.warp

    def subscribe(self, name: str) -> None:
        """Ask for a variable, or for all that match a pattern with `*` or `?`."""
        if name not in self._subscriptions:
            self._subscriptions.append(name)
            self._register(name)

    def post(self, message: Message) -> None:
        """Queue a message for the next `flush`."""
        self._enqueue(self._outbox, message)

    def fetch(self, wait_s: float = 0.0) -> list[Message]:
        """The mail so far, waiting up to `wait_s` real seconds for some."""
        self._has_mail.wait(wait_s)
        self._has_mail.clear()
        return [self._inbox.popleft() for _ in range(len(self._inbox))]

    def _deliver(self, messages: list[Message]) -> None:
        for message in messages:
            self._enqueue(self._inbox, message)
        if messages:
            self._has_mail.set()

    def _enqueue(self, box: deque[Message], message: Message) -> None:
        self.dropped += len(box) == box.maxlen
        box.append(message)

    @property
    @abstractmethod
    def connected(self) -> bool: ...

    @abstractmethod
    def flush(self) -> None:
        """Send what has been posted, if there is a connection."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _register(self, name: str) -> None:
        """Tell the MOOSDB of one subscription, if there is a connection."""
