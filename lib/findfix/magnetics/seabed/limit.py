"""The detection limit: the least moment on the seabed that the model would have listed."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.detection.templates import SUPPORT_RANGES, anderson_filters
from findfix.magnetics.dipole import NT_M3_PER_AM2, EarthField, anderson_functions
from findfix.magnetics.readings import Readings
from findfix.magnetics.seabed.fit import FAULTY_PRICES, ROUGH_PRICE
from findfix.magnetics.seabed.local_noise import Stretch
from findfix.magnetics.seabed.settings import Surroundings
from findfix.magnetics.seabed.spines import Spine
from findfix.numerics.arrays import Floats

CHANCE = 0.9
"""With which a moment at the limit, pointing any way, is listed."""
REACH_RANGES = 1.5
"""Ground is searched out to so many of the detector's greatest ranges."""
_READINGS_A_STATION = 8
_RANGE_RATIO, _NEWTON_STEPS = 1.4, 5
# These are set by judgement, and checked by `tests.limit_studies`.
# One more pass adds up to this share of its squared score, if it is far to one side. Passes that
# are close together, as any that are overhead are, share their noise and add nothing.
_SECOND_SHARE = 0.75
# A source must pay for its unknowns as well as its price, and rock may take a faint one's place.
# So it is listed half the time at this many times the score that pays the price, and its odds grow
# as this power of its score.
_HALF_LISTED, _ODDS_POWER = 1.4, 5.0
# A pass sees nothing of what lies within the first of so many ranges of its end, and all from
# the second.
_END_RANGES = (0.3, 1.5)


def _half_sphere(count: int) -> Floats:
    """Evenly spread directions, on Fibonacci's spiral. A moment's sign does not matter."""
    down = (np.arange(count) + 0.5) / count
    level = np.sqrt(1 - down**2) * np.exp(1j * math.pi * (3 - math.sqrt(5)) * np.arange(count))
    return np.column_stack([level.real, level.imag, down])


_DIRECTIONS = _half_sphere(24)


@dataclass(frozen=True, eq=False)
class Sight:
    """What one pass could have seen. It is kept at stations, each the mean of a few readings."""

    times_s: Floats
    points_m: Floats
    forward: Floats
    altitude_m: Floats
    along_m: Floats
    length_m: float
    ranges_m: Floats
    gains: Floats
    """For each station and range, how the three Anderson shapes score: see `_gains`."""

    @classmethod
    def of(
        cls,
        readings: Readings,
        stretches: Sequence[Stretch],
        known: Surroundings,
        searched_m: tuple[float, float],
        is_turn: bool = False,
    ) -> "Sight":
        """`searched_m` are the detector's least and greatest slant ranges."""
        count = max(len(readings) // _READINGS_A_STATION, 2)
        starts = np.linspace(0, len(readings), count, endpoint=False).astype(int)
        sizes = np.diff(starts, append=len(readings))
        means = Readings(np.add.reduceat(readings.rows, starts) / sizes[:, None])
        steps_m = np.gradient(means.horizontal_m, axis=0)
        middles = starts + (sizes - 1) / 2
        usual = _gains(known.noise, searched_m)
        each = [
            _as_listed(_gains(one.noise, searched_m), usual, known, is_turn) for one in stretches
        ]
        owners = np.searchsorted([one.readings.stop for one in stretches], middles, "right")
        return cls(
            means.time_s,
            means.horizontal_m,
            steps_m / np.linalg.norm(steps_m, axis=1, keepdims=True).clip(1e-9),
            means.altitude_m.clip(searched_m[0] / 2),
            middles * known.noise.spacing_m,
            (len(readings) - 1) * known.noise.spacing_m,
            _ranges_m(searched_m),
            np.array(each, np.float32)[owners],
        )

    def beside(self, spines: Iterable[Spine]) -> "Sight":
        """An anomaly that a hull or a cable could have given is put down to it."""
        gains = self.gains.copy()
        for spine in spines:
            # The first shape's height is about an anomaly's, from peak to peak.
            most = -2 * np.log(spine.could_give_nt(self.points_m, self.ranges_m) + 1e-30)
            gains[..., :3] -= (gains[..., 0] - most).clip(0)[..., None]
        return replace(self, gains=gains)

    def changed_from(self, before: "Sight | None") -> Floats:
        """The stations at which it sees notably more or less."""
        if before is None or before.gains.shape != self.gains.shape:
            return self.points_m
        return np.asarray(self.points_m[np.abs(self.gains - before.gains).max(axis=(1, 2)) > 0.02])

    @property
    def reach_m(self) -> float:
        return float(self.ranges_m[-1])

    @cached_property
    def bounds_m(self) -> Floats:
        """West, south, east and north of all that it saw."""
        low_m, high_m = self.points_m.min(axis=0), self.points_m.max(axis=0)
        return np.concatenate([low_m - self.reach_m, high_m + self.reach_m])

    def see(self, places_m: Floats, earth: EarthField) -> tuple[NDArray[np.intp], Floats, Floats]:
        """The places that it saw by index, a matrix M for each, and the sine of its angle aside.

        A moment m there scores the root of m'Mm, where a score of 1 is listed half the time.
        """
        low_m, high_m = places_m.min(axis=0) - self.reach_m, places_m.max(axis=0) + self.reach_m
        near = np.flatnonzero(np.all((self.points_m > low_m) & (self.points_m < high_m), axis=1))
        if not len(near):
            return np.empty(0, int), np.empty((0, 3, 3)), np.empty(0)
        points_m = self.points_m[near] - low_m
        at = near[
            (np.sum(points_m**2, axis=1) - 2 * (places_m - low_m) @ points_m.T).argmin(axis=1)
        ]
        offsets_m, forward = self.points_m[at] - places_m, self.forward[at]
        behind_m = np.sum(offsets_m * forward, axis=1)
        to_sensor_m = np.column_stack(
            [offsets_m - behind_m[:, None] * forward, -self.altitude_m[at]]
        )
        ranges_m = np.linalg.norm(to_sensor_m, axis=1)
        along_m = self.along_m[at] - behind_m
        inside = np.minimum(along_m, self.length_m - along_m) / ranges_m
        is_seen = (ranges_m < self.reach_m) & (inside > _END_RANGES[0])
        seen = np.flatnonzero(is_seen & (np.abs(behind_m) < self.reach_m))
        ranges_m, forward = ranges_m[seen], np.pad(forward[seen], [(0, 0), (0, 1)])
        shapes = _anderson_weights(to_sensor_m[seen] / ranges_m[:, None], forward, earth)
        matrices = shapes.swapaxes(1, 2) @ self._gains_at(at[seen], ranges_m) @ shapes
        shares = np.interp(inside[seen], _END_RANGES, (0.3, 1))
        matrices *= (shares * (NT_M3_PER_AM2 / ranges_m**3) ** 2)[:, None, None]
        return seen, matrices, np.hypot(*to_sensor_m[seen, :2].T) / ranges_m

    def _gains_at(self, stations: NDArray[np.intp], ranges_m: Floats) -> Floats:
        steps = np.interp(np.log(ranges_m), np.log(self.ranges_m), np.arange(len(self.ranges_m)))
        lower = np.minimum(steps.astype(int), len(self.ranges_m) - 2)
        below, above = self.gains[stations, lower], self.gains[stations, lower + 1]
        between = below + (steps - lower)[:, None] * (above - below)
        gains, powers = np.zeros((len(steps), 3, 3)), np.exp(between[:, :3])
        gains[:, range(3), range(3)] = powers
        gains[:, 0, 2] = gains[:, 2, 0] = between[:, 3] * np.sqrt(powers[:, 0] * powers[:, 2])
        return gains


def least_moments_am2(
    places_m: Floats, sights: Iterable[Sight], known: Surroundings, chance: float = CHANCE
) -> Floats:
    """At each east and north on the seabed. It is NaN where no pass saw anything."""
    products = (_DIRECTIONS[:, :, None] * _DIRECTIONS[:, None]).reshape(-1, 9).T
    best, best_as_second, second = np.zeros((3, len(places_m), len(_DIRECTIONS)), np.float32)
    for sight in sights:
        seen, matrices, asides = sight.see(places_m, known.earth)
        squares = matrices.reshape(-1, 9) @ products
        as_second, is_best = squares * asides[:, None] ** 2, squares > best[seen]
        second[seen] = np.maximum(second[seen], np.where(is_best, best_as_second[seen], as_second))
        best_as_second[seen] = np.where(is_best, as_second, best_as_second[seen])
        best[seen] = np.maximum(best[seen], squares)
    moments_am2, is_seen = np.full(len(places_m), np.nan), best.any(axis=1)
    scores = np.sqrt(best[is_seen] + _SECOND_SHARE * second[is_seen])
    moments_am2[is_seen] = _moments_listed_am2(scores, chance)
    return moments_am2


def _moments_listed_am2(scores: Floats, chance: float) -> Floats:
    """`scores` has a row for each place, of what 1 A m2 in each direction gives there."""
    odds = (scores / (best := scores.max(axis=1))[:, None]) ** _ODDS_POWER + 1e-12
    # One over the chance of a miss is concave in the factor, so Newton's steps never overshoot.
    factor = chance / (1 - chance) / odds.mean(axis=1, keepdims=True)
    for _ in range(_NEWTON_STEPS):
        misses = 1 / (1 + factor * odds)
        missed = misses.mean(axis=1, keepdims=True)
        slope = np.mean(odds * misses**2, axis=1, keepdims=True) / missed**2
        factor += (1 / (1 - chance) - 1 / missed) / slope
    return np.asarray(factor[:, 0] ** (1 / _ODDS_POWER) / best)


def _anderson_weights(to_sensor: Floats, forward: Floats, earth: EarthField) -> Floats:
    """As (places, Anderson shape, axis of the moment), for a unit field at closest approach."""
    field = earth.direction
    across, along = (to_sensor @ field)[:, None], (forward @ field)[:, None]
    weights = 3 * across * to_sensor - field, 3 * (across * forward + along * to_sensor)
    return np.stack([*weights, 3 * along * forward - field], axis=1)


def _ranges_m(searched_m: tuple[float, float]) -> Floats:
    least_m, most_m = searched_m[0] / 2, REACH_RANGES * searched_m[1]
    return np.geomspace(least_m, most_m, math.ceil(math.log(most_m / least_m, _RANGE_RATIO)) + 1)


@lru_cache(maxsize=128)
def _gains(noise: NoiseModel, searched_m: tuple[float, float]) -> Floats:
    """For each range, the logarithm of each shape's squared score, and the even two's correlation.

    A range outside the detector's is seen through its nearest template.
    """
    rows = []
    for range_m in _ranges_m(searched_m):
        template_m = float(np.clip(range_m, *searched_m))
        half = math.ceil(SUPPORT_RANGES * template_m / noise.spacing_m)
        shapes = anderson_functions(np.arange(-half, half + 1) * noise.spacing_m, range_m)
        outputs = anderson_filters(template_m, noise) @ shapes
        gram = outputs.T @ outputs
        rows.append([*np.log(gram.diagonal()), gram[0, 2] / math.sqrt(gram[0, 0] * gram[2, 2])])
    return np.array(rows)


def _as_listed(gains: Floats, usual: Floats, known: Surroundings, is_turn: bool) -> Floats:
    """In units of the score that pays for a source, which costs more on rough ground."""
    log_roughness = np.mean(usual[:, :3] - gains[:, :3], axis=1).clip(0)
    needed = known.plain_threshold**2 + ROUGH_PRICE * log_roughness
    if is_turn:
        needed += FAULTY_PRICES * known.price
    return np.column_stack([gains[:, :3] - np.log(_HALF_LISTED**2 * needed)[:, None], gains[:, 3]])
