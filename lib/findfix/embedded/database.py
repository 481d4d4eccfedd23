"""The MOOSDB's stand-in, and the virtual clock."""

from collections import deque
from collections.abc import Callable
from fnmatch import fnmatchcase

from findfix.messages.message import Message

Receiver = Callable[[Message], None]


class World:
    """The time, and the mail in flight, of every community in a run."""

    def __init__(self, start_s: float) -> None:
        self.time_s = start_s
        self.mail: deque[tuple[tuple[Receiver, ...], Message]] = deque()

    def deliver_mail(self) -> None:
        mail = self.mail
        while mail:
            receivers, message = mail.popleft()
            for receiver in receivers:
                receiver(message)


class Database:
    """Like a MOOSDB, it gives a new subscriber the latest value."""

    def __init__(self, world: World, community: str) -> None:
        self.world = world
        self.community = community
        self._latest: dict[str, Message] = {}
        self._subscriptions: list[tuple[str, Receiver]] = []
        self._receivers: dict[str, tuple[Receiver, ...]] = {}

    def subscribe(self, pattern: str, receiver: Receiver) -> None:
        self._subscriptions.append((pattern, receiver))
        for name, receivers in self._receivers.items():
            if fnmatchcase(name, pattern) and receiver not in receivers:
                self._receivers[name] = (*receivers, receiver)
                self.world.mail.append(((receiver,), self._latest[name]))

    def post(self, message: Message) -> None:
        name = message.name
        receivers = self._receivers.get(name)
        if receivers is None:
            matching = (who for pattern, who in self._subscriptions if fnmatchcase(name, pattern))
            receivers = self._receivers[name] = tuple(dict.fromkeys(matching))
        self._latest[name] = message
        self.world.mail.append((receivers, message))


class Connection:
    """One app's port on a Database."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._world = database.world
        self._names: list[str] = []
        self._receiver: Receiver | None = None

    def attach(self, receiver: Receiver) -> None:
        """Start delivering. An app subscribes while it is being built, before it can receive."""
        self._receiver = receiver
        for name in self._names:
            self._database.subscribe(name, receiver)

    def now_s(self) -> float:
        return self._world.time_s

    def subscribe(self, name: str) -> None:
        if self._receiver:
            self._database.subscribe(name, self._receiver)
        else:
            self._names.append(name)

    def post(self, message: Message) -> None:
        self._database.post(message)

    def flush(self) -> None:
        """Posts are never held back."""
