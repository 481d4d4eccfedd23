"""Patchy rock near the seabed: outcrops, dykes and boulders, as solid bodies."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from findfix.cython_ext import sim_field as kernel
from findfix.geo.geometry import Point, Polygon, Pose
from findfix.magnetics.dipole import EarthField
from findfix.numerics.arrays import Floats
from findfix.params import param
from findfix.sim.messages import Seabed

_M2_PER_HA = 1e4
# mu0 / 4 pi
_NT_M_PER_A = 100.0
# Lanes and turns run on past the area, and should not find the ground bare there.
_BEYOND_M = 30.0
# The sizes below are ours. A pair is the least and the most.
_OUTCROP_RADIUS_M, _OUTCROP_BLOCKS, _OUTCROP_THICKNESS_M = (3.0, 15.0), 8, (1.0, 6.0)
_DYKE_WIDTH_M, _DYKE_SEGMENT_M, _DYKE_HEIGHT_M = (0.4, 2.5), (10.0, 40.0), 30.0
_DYKE_BEND_DEG, _DYKE_STEP_M = 6.0, 1.5
_BOULDER_RADIUS_M, _BOULDERS_A_PILE, _PILE_RADIUS_M = (0.25, 1.0), 8, 6.0
# The standard deviation of a magnetisation's logarithm: between bodies, and again within one.
_LOG_SPREAD = 0.5
# Remanent over induced magnetisation. Basalt's is often higher still.
_REMANENCE = 1.0
# A towed sensor may touch the seabed, where a block's edges have no finite field.
_LEAST_ABOVE_M = 0.1
# Pairs of a sensor and a block worked at once, which keeps the arrays in the cache.
_PAIRS = 4096
_SIDES = np.array([-1.0, 1.0])
_CORNER_SIGNS = np.einsum("i,j,k->ijk", _SIDES, _SIDES, _SIDES)


@dataclass(frozen=True)
class RockSettings:
    outcrops_per_ha: float = param(
        0.0, doc="Outcrops of magnetic rock, 6 to 30 m across, round target_area.", low=0, high=50
    )
    dykes: int = param(0, doc="Upright sheets of it that cross target_area.", low=0, high=50)
    boulders_per_ha: float = param(
        0.0, doc="Boulders of it, 0.5 to 2 m across, which lie in piles.", low=0, high=2000
    )
    rock_a_per_m: float = param(1.0, doc="The median magnetisation of all three.", low=0, high=100)
    rock_cover_m: float = param(
        2.0, doc="The top of each lies up to this deep in the seabed.", low=0, high=200
    )

    @property
    def has_rock(self) -> bool:
        return bool(self.outcrops_per_ha or self.dykes or self.boulders_per_ha)


class Block(NamedTuple):
    """An upright prism, evenly magnetised. Its length lies along the heading of `middle`."""

    middle: Pose
    length_m: float
    width_m: float
    top_m: float
    bottom_m: float
    magnetisation_a_per_m: Floats


class Ground(NamedTuple):
    """The box over which rock and clutter are strewn."""

    low_m: Floats
    high_m: Floats

    @classmethod
    def around(cls, area: Polygon) -> "Ground":
        corners_m = np.array(area.corners)
        return cls(corners_m.min(axis=0) - _BEYOND_M, corners_m.max(axis=0) + _BEYOND_M)

    def strew(self, per_ha: float, rng: np.random.Generator) -> list[Point]:
        count = rng.poisson(per_ha * np.prod(self.high_m - self.low_m) / _M2_PER_HA)
        return [Point(*row) for row in rng.uniform(self.low_m, self.high_m, (count, 2)).tolist()]


def log_uniform(least: float, most: float, rng: np.random.Generator) -> float:
    return least * math.pow(most / least, rng.random())


def any_direction(rng: np.random.Generator) -> Floats:
    vector = rng.standard_normal(3)
    return np.asarray(vector / np.linalg.norm(vector))


class Blocks:
    """The closed form of a prism's field (Bhattacharyya's), for sensors above them all."""

    def __init__(self, blocks: list[Block]) -> None:
        self._middles_m = np.reshape([block.middle.point for block in blocks], (-1, 2))
        headings_rad = np.radians([block.middle.heading_deg for block in blocks])
        sines, cosines = np.sin(headings_rad), np.cos(headings_rad)
        # Each block's own axes, as rows: along, across and down.
        self._axes = np.zeros((len(blocks), 3, 3))
        self._axes[:, 0, 0], self._axes[:, 0, 1] = sines, cosines
        self._axes[:, 1, 0], self._axes[:, 1, 1] = cosines, -sines
        self._axes[:, 2, 2] = 1.0
        self._ends_m = np.outer(_SIDES / 2, [block.length_m for block in blocks])[:, None]
        self._flanks_m = np.outer(_SIDES / 2, [block.width_m for block in blocks])[:, None]
        self._depths_m = np.reshape([(b.top_m, b.bottom_m) for b in blocks], (-1, 2)).T[:, None]
        world = np.reshape([block.magnetisation_a_per_m for block in blocks], (-1, 3))
        self._own_a_per_m = np.einsum("bij,bj->ib", self._axes, world)

    def field_nt(self, sensor_m: Floats) -> Floats:
        """A vector for each sensor."""
        count = max(math.ceil(len(sensor_m) * len(self._axes) / _PAIRS), 1)
        return np.concatenate([self._field_nt(part) for part in np.array_split(sensor_m, count)])

    def _field_nt(self, sensor_m: Floats) -> Floats:
        offsets_m = self._middles_m - sensor_m[:, None, :2]
        along_m, across_m = np.einsum("bij,sbj->isb", self._axes[:, :2, :2], offsets_m)
        depth_m = np.minimum(sensor_m[:, 2:], self._depths_m[0] - _LEAST_ABOVE_M)
        # From each sensor to each corner. The first three axes count a block's corners.
        x = (along_m + self._ends_m)[:, None, None]
        y = (across_m + self._flanks_m)[None, :, None]
        z = (self._depths_m - depth_m)[None, None]
        r = np.sqrt(x**2 + y**2 + z**2)
        terms = -np.arctan2(y * z, x * r), -np.arctan2(x * z, y * r), *np.log([z + r, y + r, x + r])
        xx, yy, xy, xz, yz = (np.tensordot(_CORNER_SIGNS, term, 3) for term in terms)
        # The potential's second derivatives have no trace outside the rock.
        tensor = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, -xx - yy]])
        own_nt = _NT_M_PER_A * np.einsum("ijsb,jb->sbi", tensor, self._own_a_per_m)
        return np.asarray(np.tensordot(own_nt, self._axes, 2))


class Rock:
    """Outcrops and dykes are blocks. A boulder is a sphere, whose field is a dipole's."""

    def __init__(
        self,
        settings: RockSettings,
        area: Polygon,
        seabed: Seabed,
        earth: EarthField,
        rng: np.random.Generator,
    ) -> None:
        self._settings, self._seabed, self._earth = settings, seabed, earth
        ground = Ground.around(area)
        for_outcrops, for_dykes, for_boulders = rng.spawn(3)
        self.blocks: list[Block] = []
        for centre in ground.strew(settings.outcrops_per_ha, for_outcrops):
            self.blocks += self._outcrop(centre, for_outcrops)
        for _ in range(settings.dykes):
            self.blocks += self._dyke(ground, for_dykes)
        piles = ground.strew(settings.boulders_per_ha / _BOULDERS_A_PILE, for_boulders)
        rows = [row for centre in piles for row in self._pile(centre, for_boulders)]
        self.boulders = np.reshape(rows, (-1, 6))
        """A row of place and moment for each."""
        self._blocks = Blocks(self.blocks)

    def anomaly_nt(self, sensor_m: Floats, _time_s: Floats | float = 0.0) -> Floats:
        earth_nt, anomaly_nt = self._earth.total_nt * self._earth.direction, np.empty(len(sensor_m))
        kernel.anomaly(np.ascontiguousarray(sensor_m, float), self.boulders, earth_nt, anomaly_nt)
        total_nt = np.linalg.norm(earth_nt + self._blocks.field_nt(sensor_m), axis=1)
        return np.asarray(anomaly_nt + total_nt - self._earth.total_nt)

    def _magnetisation(self, rng: np.random.Generator) -> Floats:
        way = self._earth.direction + _REMANENCE * any_direction(rng)
        size_a_per_m = self._settings.rock_a_per_m * rng.lognormal(0, _LOG_SPREAD)
        return np.asarray(size_a_per_m * way / np.linalg.norm(way))

    def _top_m(self, point: Point, rng: np.random.Generator) -> float:
        return float(self._seabed.depth_at(*point) + rng.uniform(0, self._settings.rock_cover_m))

    def _outcrop(self, centre: Point, rng: np.random.Generator) -> list[Block]:
        """A jumble of blocks, which cooled together and so are magnetised the same way."""
        radius_m, whole = log_uniform(*_OUTCROP_RADIUS_M, rng), self._magnetisation(rng)
        blocks = []
        for _ in range(_OUTCROP_BLOCKS):
            point = Point(*rng.normal(centre, radius_m / 2).tolist())
            length_m, width_m = (radius_m * rng.uniform(0.2, 1.0, 2)).tolist()
            top_m, own = self._top_m(point, rng), whole * rng.lognormal(0, _LOG_SPREAD)
            bottom_m = top_m + rng.uniform(*_OUTCROP_THICKNESS_M)
            middle = Pose(*point, rng.uniform(0, 180))
            blocks.append(Block(middle, length_m, width_m, top_m, bottom_m, own))
        return blocks

    def _dyke(self, ground: Ground, rng: np.random.Generator) -> list[Block]:
        """Segments that step aside and bend a little, as a real dyke's do."""
        through_m = rng.uniform(ground.low_m + _BEYOND_M, ground.high_m - _BEYOND_M)
        line = Pose(float(through_m[0]), float(through_m[1]), rng.uniform(0, 180))
        width_m, whole = log_uniform(*_DYKE_WIDTH_M, rng), self._magnetisation(rng)
        reach_m = math.dist(ground.low_m, ground.high_m)
        blocks, along_m = [], -reach_m
        while along_m < reach_m:
            length_m = rng.uniform(*_DYKE_SEGMENT_M)
            point = line.moved(along_m + length_m / 2, rng.normal(0, _DYKE_STEP_M)).point
            middle = Pose(*point, rng.normal(line.heading_deg, _DYKE_BEND_DEG))
            top_m, own = self._top_m(point, rng), whole * rng.lognormal(0, _LOG_SPREAD)
            blocks.append(Block(middle, length_m, width_m, top_m, top_m + _DYKE_HEIGHT_M, own))
            along_m += length_m
        return blocks

    def _pile(self, centre: Point, rng: np.random.Generator) -> list[Floats]:
        """Each boulder has rolled, so its remanence points its own way."""
        rows = []
        for _ in range(rng.geometric(1 / _BOULDERS_A_PILE)):
            point = Point(*rng.normal(centre, _PILE_RADIUS_M).tolist())
            radius_m = log_uniform(*_BOULDER_RADIUS_M, rng)
            moment_am2 = 4 / 3 * math.pi * radius_m**3 * self._magnetisation(rng)
            rows.append(np.array([*point, self._top_m(point, rng) + radius_m, *moment_am2]))
        return rows
