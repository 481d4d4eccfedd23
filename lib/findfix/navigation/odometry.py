"""The recent dead-reckoned track, which carries a position filter between measurements."""

import bisect
from typing import NamedTuple

_MEMORY_S = 120.0


class Reckoned(NamedTuple):
    time_s: float
    place_m: complex
    """East + 1j * north, from an arbitrary origin."""
    variance_m2: float
    """On each axis, of all the error so far."""
    speed_variance: float


class LogError(NamedTuple):
    """What bottom lock shows a speed log and compass to miss. Both are east + 1j * north."""

    water_mps: complex
    missed_mps: complex
    variance: float
    """Of what is missed, on each axis."""


class Odometer:
    def __init__(self, time_s: float, memory_s: float = _MEMORY_S) -> None:
        self._memory_s = memory_s
        self._times_s = [time_s]
        self._track = [Reckoned(time_s, 0j, 0.0, 0.0)]

    @property
    def latest(self) -> Reckoned:
        return self._track[-1]

    def covers(self, time_s: float) -> bool:
        return self._times_s[0] <= time_s <= self._times_s[-1]

    def add(
        self, time_s: float, place_m: complex, variance_m2: float, speed_variance: float
    ) -> None:
        if time_s == self._times_s[-1]:
            del self._times_s[-1], self._track[-1]
        self._times_s.append(time_s)
        self._track.append(Reckoned(time_s, place_m, variance_m2, speed_variance))
        if time_s - self._times_s[0] > 2 * self._memory_s:
            old = bisect.bisect(self._times_s, time_s - self._memory_s) - 1
            del self._times_s[:old], self._track[:old]

    def velocity_mps(self, time_s: float) -> complex:
        """Over the second before."""
        return self.at(time_s).place_m - self.at(time_s - 1).place_m

    def at(self, time_s: float) -> Reckoned:
        """Interpolated, and held beyond the ends."""
        index = bisect.bisect(self._times_s, time_s)
        if not 0 < index < len(self._track):
            return self._track[min(index, len(self._track) - 1)]._replace(time_s=time_s)
        before, after = self._track[index - 1 : index + 1]
        share = (time_s - before.time_s) / (after.time_s - before.time_s)
        return Reckoned(
            time_s,
            before.place_m + share * (after.place_m - before.place_m),
            before.variance_m2 + share * (after.variance_m2 - before.variance_m2),
            max(before.speed_variance, after.speed_variance),
        )
