"""The seabed about a vehicle, foreseen from its own soundings. Places are east + i north."""

import math
import statistics

import numpy as np
from numpy.typing import NDArray

from findfix.geo.geometry import Point
from findfix.numerics.arrays import Complexes, Floats

# These are set by judgement, and checked by `tests.shoal_studies`.
# The seabed is a Gaussian process with Matern 3/2 covariance. With these, a slope carries on
# nearly straight past the last sounding, and is expected to change by about 0.06 in 10 m.
_SCALE_M, _SLOPE_SIGMA = 400.0, 0.2
# The sounder's noise, and relief too small to follow.
_SCATTER_M = 0.1
_PERIOD_S, _RECENT = 1.0, 10
# Older soundings are kept one to a cell, and the nearest are used.
_CELL_M, _NEAREST = 8.0, 40
# A sounding this far from what was foreseen may be a fish, so it is believed only when repeated.
_SURPRISE_M = 1.5
_LOST_LOCK_S = 3.0
# Away from a sounding, the seabed may rise above the fit by this share of its slope, for so far.
_DOUBT, _MOST_DOUBTED_M = 0.7, 15.0
# A slope under this is within the noise of the fit, and foretells nothing far off.
_SLOPE_NOISE = 0.02
_ROW = np.dtype([("place_m", complex), ("depth_m", float), ("steepness", float)])


class Soundings:
    def __init__(self) -> None:
        self.count = 0
        """How many have been taken in."""
        self._echoes: list[tuple[complex, float]] = []
        self._recent = self._old = self._near = np.empty(0, _ROW)
        self._slots: dict[tuple[int, int], int] = {}
        self._time_s, self._was_surprised = -math.inf, False
        self._slope = Point(0.0, 0.0)
        self._place_m = self._moved_m = 0j

    def add(self, time_s: float, place_m: complex, water_depth_m: float) -> None:
        """Takes each echo, and makes one sounding a second of them."""
        if abs(time_s - self._time_s) > _LOST_LOCK_S:
            self._echoes.clear()
        self._echoes.append((place_m, water_depth_m))
        if abs(time_s - self._time_s) < _PERIOD_S:
            return
        places_m, depths_m = zip(*self._echoes, strict=True)
        place_m, water_depth_m = sum(places_m) / len(places_m), statistics.median(depths_m)
        foreseen_m, _ = self.under(time_s, place_m)
        self._time_s = time_s
        self._echoes.clear()
        is_surprise = foreseen_m is not None and abs(water_depth_m - foreseen_m) > _SURPRISE_M
        is_doubted, self._was_surprised = is_surprise and not self._was_surprised, is_surprise
        if not is_doubted:
            self._take(place_m, water_depth_m)

    def move(self, step_m: complex) -> None:
        """The position has stepped and the vehicle has not, so the seabed about it steps too."""
        self._echoes = [(place_m + step_m, depth_m) for place_m, depth_m in self._echoes]
        if self.count:
            self._place_m += step_m
            self._moved_m += step_m
            for rows in (self._recent, self._old, self._near):
                rows["place_m"] += step_m

    def under(self, time_s: float, place_m: complex) -> tuple[float | None, Point]:
        """The water's depth at the vehicle, and how it deepens to the east and the north.

        Without bottom lock, the last depth is held and the seabed is taken to be level.
        """
        if not self.count:
            return None, self._slope
        if abs(time_s - self._time_s) > _LOST_LOCK_S:
            return self._depth_m, Point(0.0, 0.0)
        step_m, slope = place_m - self._place_m, self._slope
        return self._depth_m + slope.east * step_m.real + slope.north * step_m.imag, slope

    def least_depths_m(self, places_m: Complexes) -> Floats:
        """The shallowest that places near the last sounding are likely to be.

        The fit rounds off a peak that lies between soundings, by more where they slope more.
        """
        apart_m = np.abs(places_m[..., None] - self._near["place_m"])
        steepness = self._near["steepness"][apart_m.argmin(axis=-1)]
        away_m = apart_m.min(axis=-1)
        doubt_m = _DOUBT * steepness * np.minimum(away_m, _MOST_DOUBTED_M)
        return np.asarray(self._depths_m(places_m) - doubt_m + _SLOPE_NOISE * away_m)

    def _depths_m(self, places_m: Complexes) -> Floats:
        covariance_m2 = _covariance_m2(places_m, self._near["place_m"])
        return np.asarray(self._level_m + covariance_m2 @ self._weights)

    def _take(self, place_m: complex, depth_m: float) -> None:
        if len(self._recent) == _RECENT:
            self._file(self._recent[:1])
        self._recent = np.append(self._recent[1 - _RECENT :], np.array((place_m, depth_m, 0), _ROW))
        nearest = np.argsort(np.abs(self._old["place_m"] - place_m))[:_NEAREST]
        self._near = near = np.concatenate([self._old[nearest], self._recent])
        covariance_m2 = _covariance_m2(near["place_m"], near["place_m"])
        covariance_m2.flat[:: len(near) + 1] += _SCATTER_M**2
        self._level_m = depth_m
        self._weights = np.linalg.solve(covariance_m2, near["depth_m"] - depth_m)
        here_m, east_m, north_m = self._depths_m(place_m + np.array([0, 1, 1j])).tolist()
        self._place_m, self._depth_m = place_m, float(here_m)
        self._slope = Point(east_m - here_m, north_m - here_m)
        near["steepness"][-1] = self._recent["steepness"][-1] = math.hypot(*self._slope)
        self.count += 1

    def _file(self, row: NDArray[np.void]) -> None:
        (place_m,) = (row["place_m"] - self._moved_m).tolist()
        cell = round(place_m.real / _CELL_M), round(place_m.imag / _CELL_M)
        slot = self._slots.setdefault(cell, len(self._slots))
        if slot == len(self._old):
            self._old = np.concatenate([self._old, row])
        else:
            self._old[slot] = row[0]


def _covariance_m2(places_m: Complexes, others_m: Complexes) -> Floats:
    apart = np.abs(places_m[..., None] - others_m) / _SCALE_M
    return np.asarray((_SLOPE_SIGMA * _SCALE_M) ** 2 * (1 + apart) * np.exp(-apart))
