"""The detection limit over the whole survey, kept up to date a little at a time."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.dipole import rows_anomaly_nt
from findfix.magnetics.limit_map import LimitMap, Tile
from findfix.magnetics.readings import Readings
from findfix.magnetics.seabed.fit import dwarfed_am2
from findfix.magnetics.seabed.ground import Ground
from findfix.magnetics.seabed.limit import Sight, least_moments_am2
from findfix.magnetics.seabed.local_noise import noise_along
from findfix.magnetics.seabed.record import Record, field_nt
from findfix.magnetics.seabed.settings import Surroundings
from findfix.numerics.arrays import Floats

# A source bears on a pass's limit if it gives this many times the least field that is modelled.
_NOTABLE_FAINTS = 25.0
# The map is worked out again where the track's correction has changed by so many cells.
_NOTABLE_CELLS = 0.5


class Coverage:
    """A pass's sight outlives its readings, so the map holds passes that the record forgot."""

    def __init__(self, record: Record, ground: Ground, cell_m: float) -> None:
        self.map = LimitMap(cell_m)
        self._record, self._ground = record, ground
        self._sights: dict[int, Sight] = {}
        self._moved_m: dict[int, Floats] = {}
        """The correction that each sight's stations have had."""
        self._seen_with: dict[int, object] = {}
        """What each sight was worked out from."""
        self._masking: set[tuple[float, ...]] = set()
        self._stale: set[Tile] = set()

    def refresh(self, known: Surroundings, detecting: DetectorSettings) -> Iterator[Tile | None]:
        """Each step is one pass or one tile. It gives the tiles as they are worked out."""
        searched_m = detecting.min_range_m, detecting.max_range_m
        for number in self._sights:
            self._follow_track(number)
        for number, readings in list(self._record.passes.items()):
            if len(readings) >= MIN_SAMPLES and number in self._record.ended:
                yield from self._look_again(number, readings, known, searched_m)
        masking = {_roughly(one.rows[0]) for one in self._ground.dipoles.targets}
        for east_m, north_m, *_ in masking ^ self._masking:
            self._stale.update(self.map.tiles_near(np.array([[east_m, north_m]]), searched_m[1]))
        self._masking = masking
        for tile in sorted(self._stale):
            self.map.put(tile, self._limits_am2(self.map.places_m(tile), known))
            self._stale.remove(tile)
            yield tile

    def _follow_track(self, number: int) -> None:
        sight = self._sights[number]
        by_m = self._record.track.moves_m(number, sight.times_s) - self._moved_m[number]
        if np.abs(by_m).max() > _NOTABLE_CELLS * self.map.cell_m:
            self._sights[number] = moved = replace(sight, points_m=sight.points_m + by_m)
            self._moved_m[number] += by_m
            for one in (sight, moved):
                self._stale.update(self.map.tiles_near(one.points_m, one.reach_m))

    def _look_again(
        self, number: int, readings: Readings, known: Surroundings, searched_m: tuple[float, float]
    ) -> Iterator[None]:
        ground, is_turn = self._ground, number in self._record.turns
        usual = known.usual_noise(is_turn)
        near = ground.dipoles.felt_in(readings.bounds_m, _NOTABLE_FAINTS * known.faint_nt)
        sources = {_roughly(one.rows[0]) for one in near}, [one.score for one in ground.bodies]
        if self._seen_with.get(number) == (facts := (usual, known.threshold, searched_m, sources)):
            return
        felt = ground.dipoles.felt_in(readings.bounds_m, known.faint_nt)
        sources_nt = field_nt(felt, number, readings, known.earth)
        for body in ground.bodies:
            sources_nt += rows_anomaly_nt(body.rows, readings.position_m, known.earth)
        stretches = noise_along(readings, sources_nt, usual)
        spines = [one.spine for one in ground.bodies]
        sight = Sight.of(readings, stretches, known, searched_m, is_turn).beside(spines)
        moved_m = self._record.track.moves_m(number, sight.times_s)
        # It stays where the map has it, so that small moves add up until they are notable.
        was_moved_m = self._moved_m.setdefault(number, moved_m)
        sight = replace(sight, points_m=sight.points_m + was_moved_m - moved_m)
        changed_m = sight.changed_from(self._sights.get(number))
        self._stale.update(self.map.tiles_near(changed_m, sight.reach_m))
        self._sights[number], self._seen_with[number] = sight, facts
        yield

    def _limits_am2(self, places_m: Floats, known: Surroundings) -> Floats:
        low_m, high_m = places_m.min(axis=0), places_m.max(axis=0)
        sights = [
            one
            for one in self._sights.values()
            if np.all(one.bounds_m[:2] < high_m) and np.all(one.bounds_m[2:] > low_m)
        ]
        limits_am2 = least_moments_am2(places_m, sights, known)
        return np.asarray(np.maximum(limits_am2, self._taken_for_a_part_am2(places_m)))

    def _taken_for_a_part_am2(self, places_m: Floats) -> Floats:
        """A moment under this is listed as part of a source close by, and not on its own."""
        hidden_am2 = np.zeros(len(places_m))
        middle_m, half_m = places_m.mean(axis=0), math.hypot(*np.ptp(places_m, axis=0)) / 2
        for target in self._ground.dipoles.targets:
            if math.dist(target.point, middle_m) < half_m + 2 * target.below_sensor_m:
                heights = np.hypot(*(places_m - target.point).T) / max(target.below_sensor_m, 1e-3)
                own_am2 = dwarfed_am2(target.dipole.strength_am2, heights)
                hidden_am2 = np.maximum(hidden_am2, own_am2)
        for body in self._ground.bodies:
            hidden_am2 = np.maximum(hidden_am2, body.spine.takes_in_am2(places_m))
        return hidden_am2


def _roughly(row: Floats) -> tuple[float, ...]:
    """A dipole's place to a metre, and its strength to a quarter."""
    return *row[:2].round().tolist(), round(4 * math.log(np.linalg.norm(row[3:]) + 1e-9))
