"""Links that stand between a driver and its device: one watches and logs, one plays a log back."""

import math
from collections import deque
from collections.abc import Callable

from findfix.devices.links import Chunk, Link
from findfix.devices.raw_log import RawLog, RawLogReader, Record
from findfix.errors import InputError

# Enough to see an MFAM's block repeat five times.
_RECENT_BYTES = 8192
_RATE_WINDOW_S = 10.0
_ENDED_S = 3.0


class Meter:
    """A total, and its rate of late."""

    def __init__(self) -> None:
        self.total = 0
        self.latest_s = -math.inf
        self._totals: deque[tuple[float, int]] = deque()

    def add(self, time_s: float, count: int) -> None:
        totals = self._totals
        self.total, self.latest_s = self.total + count, time_s
        while totals and totals[-1][0] >= time_s:
            totals.pop()
        totals.append((time_s, self.total))
        while time_s - totals[0][0] > _RATE_WINDOW_S:
            totals.popleft()

    def per_s(self, now_s: float) -> float:
        """Counted from one arrival to another, so that bursts do not make it jump."""
        if len(self._totals) < 2 or abs(now_s - self.latest_s) > _RATE_WINDOW_S / 2:
            return 0.0
        first_s, first_total = self._totals[0]
        return (self.total - first_total) / (self.latest_s - first_s)


class Tap:
    """Counts the bytes each way, remembers the latest, and keeps them all if it is given a log."""

    def __init__(
        self, link: Link, clock: Callable[[], float], start_log: Callable[[], RawLog] | None = None
    ) -> None:
        self.received, self.sent = Meter(), Meter()
        self.last_received = self.last_sent = b""
        self.is_logging = True
        self.log: RawLog | None = None
        """Started with the first bytes, so that a dead link leaves no file."""
        self.log_problem = ""
        self._link, self._clock, self._start_log = link, clock, start_log

    def send(self, payload: bytes) -> None:
        self._link.send(payload)
        now_s, self.last_sent = self._clock(), payload
        self.sent.add(now_s, len(payload))
        if self._start_log:
            self._keep(self._start_log, [Record(now_s, payload, is_sent=True)])

    def receive(self) -> list[Chunk]:
        chunks = self._link.receive()
        for arrival_s, payload in chunks:
            self.received.add(arrival_s, len(payload))
            self.last_received = (self.last_received + payload[-_RECENT_BYTES:])[-_RECENT_BYTES:]
        if chunks and self._start_log:
            self._keep(self._start_log, [Record(*chunk) for chunk in chunks])
        return chunks

    def close_log(self) -> None:
        """Further bytes start the next file."""
        if self.log:
            self.log.close()
        self.log = None

    def _keep(self, start_log: Callable[[], RawLog], records: list[Record]) -> None:
        if not self.is_logging:
            return
        try:
            self.log = self.log or start_log()
            self.log.write(records)
            self.log_problem = ""
        except OSError as error:
            self.log_problem = f"Cannot write the raw log: {error}"


class Playback:
    """Gives what a log received, at the pace that it came. What is sent goes nowhere."""

    def __init__(self, log: RawLogReader, clock: Callable[[], float]) -> None:
        self.problem = ""
        self._path, self._clock = log.path, clock
        self._records = log.paced()
        self._coming = next(self._records, None)
        self._start_s: float | None = None
        self._played_s = 0.0

    def send(self, payload: bytes) -> None:
        pass

    def receive(self) -> list[Chunk]:
        now_s, chunks = self._clock(), []
        # Not before the first tick: the clock steps when the MOOSDB's is first heard.
        start_s = self._start_s = now_s if self._start_s is None else self._start_s
        while self._coming and start_s + self._coming[0] <= now_s:
            self._played_s, record = self._coming
            if not record.is_sent:
                chunks.append(Chunk(start_s + self._played_s, record.payload))
            try:
                self._coming = next(self._records, None)
            except InputError as error:
                self._coming, self.problem = None, str(error)
        if not self._coming and now_s - start_s - self._played_s > _ENDED_S:
            self.problem = self.problem or f"{self._path}: the log has ended"
        return chunks
