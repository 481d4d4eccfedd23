"""Who has been heard, who is at work, and how long silence may last."""

import math
from collections import deque
from collections.abc import Sequence

from findfix.team.reports import STAMPS, Report, age_s

# These are set by judgement.
# A stamp is of use for well under half of its round.
_RECENT_S = 0.4 * STAMPS
# Work may take this many times as long as was foretold.
_OVERRUN = 1.3
# Vehicles that are deployed this close together are taken to have set out together.
_MUSTER_S = 120.0
# For a vehicle whose time is up to leave its water.
_CLEARING_S = 120.0


class RollCall:
    """The last report from each vehicle, and when it came."""

    def __init__(self) -> None:
        self.reports: dict[int, tuple[float, Report]] = {}

    def hear(self, report: Report, now_s: float) -> bool:
        """False for a copy, or one that has been overtaken on its way."""
        heard_s, last = self.reports.get(report.vehicle, (-math.inf, report))
        is_old = math.remainder(report.stamp - last.stamp, STAMPS) <= 0
        if is_old and abs(now_s - heard_s) < _RECENT_S / 4:
            return False
        self.reports[report.vehicle] = now_s, report
        return True

    def echoes(self, now_s: float) -> tuple[int, ...]:
        stamps = {
            vehicle: report.stamp
            for vehicle, (heard_s, report) in self.reports.items()
            if abs(now_s - heard_s) < _RECENT_S
        }
        return tuple(stamps.get(n, 0) for n in range(1, max(stamps, default=0) + 1))


class Company:
    """The other vehicles that may be at work, as one vehicle sees them.

    Silence does not show that a vehicle has stopped, so each report is a promise: unless its sender
    learns that a later one was heard, it will have left once its work should have been done. Only
    a vehicle that is itself being heard takes another at its word.
    """

    def __init__(self, vehicle: int, vehicles: int, silence_s: float) -> None:
        self.members: dict[int, Report] = {}
        self._vehicle, self._others, self._silence_s = vehicle, vehicles - 1, silence_s
        self._heard_s: dict[int, float] = {}
        self._left: set[int] = set()
        self._told = deque[tuple[float, Report]](maxlen=STAMPS)
        self._set_out_s = self._echoed_s = -math.inf
        self._leave_s = math.inf

    @property
    def port(self) -> list[Report]:
        """Nearest first."""
        return [self.members[n] for n in sorted(self.members, reverse=True) if n < self._vehicle]

    @property
    def starboard(self) -> list[Report]:
        return [self.members[n] for n in sorted(self.members) if n > self._vehicle]

    def set_out(self, presumed: Sequence[Report], now_s: float) -> None:
        """Those that are not known to be at work are presumed to be setting out too."""
        self._set_out_s, self._leave_s = now_s, math.inf
        self._told.clear()
        self._left.clear()
        for report in presumed:
            if report.vehicle != self._vehicle and report.vehicle not in self.members:
                self.members[report.vehicle], self._heard_s[report.vehicle] = report, now_s

    def hear(self, report: Report, now_s: float) -> None:
        vehicle, known = report.vehicle, self.members.get(report.vehicle)
        is_mustering = known and not known.stamp and abs(now_s - self._set_out_s) < _MUSTER_S
        if report.is_at_work:
            self.members[vehicle], self._heard_s[vehicle] = report, now_s
            self._left.discard(vehicle)
        elif not is_mustering:
            self.members.pop(vehicle, None)
            self._left.add(vehicle)
        self.hear_echoes(report.echoes, now_s)

    def hear_echoes(self, echoes: Sequence[int], now_s: float) -> None:
        told = self.told_since(echoes, now_s)
        if told and told[0][0] > self._echoed_s:
            self._echoed_s = told[0][0]
            self._leave_s = min(time_s + self._stay_s(report) for time_s, report in told)

    def told_since(self, echoes: Sequence[int], now_s: float) -> list[tuple[float, Report]]:
        """Our reports from the one that is echoed on. Empty if none of them is."""
        stamp = echoes[self._vehicle - 1] if len(echoes) >= self._vehicle else 0
        told = []
        for time_s, report in reversed(self._told if stamp and age_s(stamp, now_s) >= 0 else ()):
            told.append((time_s, report))
            if report.stamp == stamp:
                return told[::-1]
        return []

    def tell(self, report: Report, now_s: float) -> None:
        self._told.append((now_s, report))
        self._leave_s = min(self._leave_s, now_s + self._stay_s(report))

    def drop_silent(self, now_s: float) -> None:
        if now_s - self._echoed_s < self._silence_s / 4:
            for vehicle, report in list(self.members.items()):
                if now_s - self._heard_s[vehicle] > self._stay_s(report) + _CLEARING_S:
                    del self.members[vehicle]

    def must_leave(self, now_s: float) -> bool:
        return now_s > self._leave_s and len(self._left) < self._others

    def _stay_s(self, report: Report) -> float:
        return _OVERRUN * report.left_s + self._silence_s
