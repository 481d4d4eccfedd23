"""Turns, legs and routes that stay inside an envelope."""

import heapq
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse.csgraph import dijkstra

from findfix.geo.geometry import Leg, Point, Pose, bearing_deg, direction
from findfix.helm import paths
from findfix.helm.envelope import Envelope, Zone, corners_m
from findfix.helm.paths import Segment
from findfix.numerics.arrays import Complexes, Floats, true_runs

# These are set by judgement, and checked by `tests.envelope_studies`.
_STEP_M = 1.0
_LEAST_STRETCH_M = 6.0
# A plan may come this much closer than it starts, as no vehicle is exactly on its last one.
_SLACK_M = 0.3
# For a late turn, and a radius that has grown.
_SPARE_M = 2.0
# Each try takes about 0.4 ms, and the helm must not be kept waiting.
_MOST_TRIES = 250
# Overstating the way left finds a good route long before the best.
_GREED = 1.3
_PAST_CORNER_M = 2.0


def way_of(pose: Pose) -> complex:
    return complex(*direction(pose.heading_deg))


class Water(NamedTuple):
    """An envelope, as a vehicle that turns so can use it."""

    envelope: Envelope
    radius_m: float
    lead_m: float
    """How far it runs on before a turn begins."""

    def can_turn(self, pose: Pose) -> bool:
        if self.envelope.is_wide_open(pose.point, 2 * self.radius_m + self.lead_m):
            return True
        place_m, way = np.array(complex(*pose.moved(self.lead_m).point)), np.array(way_of(pose))
        return bool(self.envelope.turning_room_m(place_m, way, self.radius_m) >= -_SLACK_M)

    def stretches(self, leg: Leg) -> list[tuple[float, float]]:
        """From and to how far along it the leg can be flown, with room to turn on and off."""
        envelope, radius_m, lead_m = self
        start_m, way = complex(*leg.start.point), way_of(leg.start)
        ends_m = start_m + way * np.array([0, leg.length_m])
        if envelope.room_m(ends_m).sum() > leg.length_m + 2 * (2 * radius_m + lead_m + _SPARE_M):
            return [(0.0, leg.length_m)]
        along_m = np.linspace(0, leg.length_m, math.ceil(leg.length_m / _STEP_M) + 1)
        places_m, ways = start_m + way * along_m, np.full(len(along_m), way)
        can_enter, can_leave = (
            envelope.turning_room_m(places_m + way * ahead_m, ways, radius_m) >= 0
            for ahead_m in (0, lead_m + _SPARE_M)
        )
        found = []
        for run in true_runs(envelope.room_m(places_m) >= 0):
            entries_m, exits_m = along_m[run][can_enter[run]], along_m[run][can_leave[run]]
            from_m, to_m = entries_m.min(initial=math.inf), exits_m.max(initial=-math.inf)
            if to_m - from_m >= min(_LEAST_STRETCH_M, leg.length_m):
                found.append((float(from_m), float(to_m)))
        return found

    def flyable(self, legs: Iterable[Leg]) -> list[Leg]:
        """Their stretches, in order."""
        return [Leg(leg.start.moved(a), b - a) for leg in legs for a, b in self.stretches(leg)]


def is_clear(start: Point, end: Point, envelope: Envelope, room_m: float = 0.0) -> bool:
    """Whether the straight line has this much room all along, or as much as at its ends."""
    ends_m, length_m = np.array([complex(*start), complex(*end)]), math.dist(start, end)
    if (at_ends_m := envelope.room_m(ends_m)).sum() > length_m + 2 * room_m:
        return True
    places_m = np.linspace(ends_m[0], ends_m[1], math.ceil(length_m / _STEP_M) + 1)
    least_m = min(room_m, at_ends_m[0], max(at_ends_m[1], 0.0)) - _SLACK_M
    return bool(envelope.room_m(places_m).min() >= least_m)


def nearest_with_room(point: Point, room_m: float, envelope: Envelope) -> Point | None:
    """It is found to within a metre, or a tenth of its distance."""
    if envelope.room_m(complex(*point)) >= room_m:
        return point
    bearings = np.exp(1j * np.linspace(0, math.tau, 72, endpoint=False))
    for reach_m in np.geomspace(1, 10_000, 100):
        ring_m = complex(*point) + reach_m * bearings
        if (rooms_m := envelope.room_m(ring_m)).max() >= room_m:
            best_m = complex(ring_m[rooms_m.argmax()])
            return Point(best_m.real, best_m.imag)
    return None


class Router:
    """Finds the ways from one pose that come no closer to any zone than it may."""

    def __init__(self, start: Pose, radius_m: float, envelope: Envelope) -> None:
        self._start, self._radius_m, self._envelope = start, radius_m, envelope
        rooms_m = envelope.zone_room_m(complex(*start.point))
        self._is_outside = rooms_m < -envelope.margin_m
        self.starts_outside = bool(self._is_outside.any())
        self._room_m = float(rooms_m.min(initial=math.inf))
        # From outside, as at a launch, the vehicle may need to turn away before it can come in.
        # It may not go further into a shoal to do so.
        may_stray = self._is_outside & np.array(
            [not zone.is_shoal for zone in envelope.zones], bool
        )
        self._floors_m: Floats = np.minimum(rooms_m, 0) - _SLACK_M - 3 * radius_m * may_stray

    def direct(self, end: Pose, start: Pose | None = None) -> list[Segment] | None:
        """The shortest of the Dubins paths that are safe."""
        room_m, start = (-math.inf, start) if start else (self._room_m, self._start)
        for path in sorted(paths.all_paths(start, end, self._radius_m), key=paths.length_m):
            if paths.length_m(path) < room_m or self.allows(start, path):
                return path
        return None

    def allows(self, start: Pose, path: list[Segment], from_m: float = 0.0) -> bool:
        """Whether a path is safe, from about so far along it."""
        places_m = places_along(start, path, self._radius_m)[int(from_m / _STEP_M) :]
        return bool(np.all(self._envelope.zone_room_m(places_m) >= self._floors_m))

    def route(self, end: Pose) -> list[Segment] | None:
        """Failing a direct path, a lazy A* search through poses by the corners and both ends."""
        if (path := self.direct(end)) is not None:
            return path
        poses = [self._start, end, *self._vias(end)]
        sights_m = self._sight_lines_m(poses)
        to_go_m = (_GREED * dijkstra(sights_m, directed=False, indices=1)).tolist()
        if math.isinf(to_go_m[0]):
            return None
        reached: dict[int, list[Segment]] = {}
        queue: list[tuple[float, int, int, list[Segment] | None]] = [(0.0, 0, 0, [])]
        tries = 0
        while queue and tries < _MOST_TRIES:
            _, at, before, path = heapq.heappop(queue)
            if at in reached:
                continue
            if path is None:
                tries += 1
                if (last := self.direct(poses[at], poses[before])) is not None:
                    path = reached[before] + last
                    heapq.heappush(queue, (paths.length_m(path) + to_go_m[at], at, before, path))
            elif at == 1:
                return path
            else:
                reached[at] = path
                for to in set(np.flatnonzero(sights_m[at]).tolist()) - reached.keys():
                    guess_m = paths.length_m(path) + sights_m[at, to]
                    heapq.heappush(queue, (guess_m + to_go_m[to], to, at, None))
        return None

    def _sight_lines_m(self, poses: list[Pose]) -> Floats:
        """How far apart each two are; 0 if an edge of the envelope lies between them."""
        zones = zip(self._envelope.zones, self._is_outside, strict=True)
        edges = shapely.MultiLineString(
            [_edge(zone).coords for zone, is_out in zones if not is_out]
        )
        shapely.prepare(edges)
        points_m = np.array([pose.point for pose in poses])
        first, second = np.triu_indices(len(poses), 1)
        lines = shapely.linestrings(np.stack([points_m[first], points_m[second]], axis=1))
        lengths_m = np.zeros((len(poses), len(poses)))
        lengths_m[first, second] = (shapely.length(lines) + 1e-3) * ~shapely.intersects(
            edges, lines
        )
        return lengths_m + lengths_m.T

    def _vias(self, end: Pose) -> list[Pose]:
        radius_m = self._radius_m
        poses = [
            paths.pose_along(pose, [Segment(turn, math.inf)], radius_m, radius_m * math.pi * half)
            for pose in (self._start, end)
            for turn in (-1, 1)
            for half in (0.5, 1.0, 1.5)
        ]
        poses += self._by_corners()
        rooms_m = self._envelope.zone_room_m(np.array([complex(*pose.point) for pose in poses]))
        return [
            pose for pose, own in zip(poses, rooms_m, strict=True) if all(own >= self._floors_m)
        ]

    def _by_corners(self) -> Iterator[Pose]:
        """Both ways past each corner that juts into the water."""
        for zone in self._envelope.zones:
            ring_m, last_m = corners_m(zone.polygon), complex(math.inf)
            outs = np.roll(ring_m, -1) - ring_m
            outs /= np.abs(outs)
            ins = np.roll(outs, 1)
            is_anticlockwise = np.sum((ring_m.conj() * np.roll(ring_m, -1)).imag) > 0
            juts = ((outs / ins).imag > 1e-6) == (is_anticlockwise == zone.is_keep_out)
            aside_m = max(zone.berth_m + self._envelope.margin_m, 0) + _PAST_CORNER_M
            for corner_m, out in zip(ring_m[juts], (ins - outs)[juts], strict=True):
                place_m = complex(corner_m + aside_m * out / max(abs(out), 1e-9))
                if abs(place_m - last_m) > self._radius_m:
                    last_m, out_deg = place_m, bearing_deg(out.real, out.imag)
                    yield from (Pose(place_m.real, place_m.imag, out_deg + t) for t in (90, 270))


def _edge(zone: Zone) -> shapely.LinearRing:
    area = shapely.Polygon(zone.polygon.corners)
    if zone.berth_m < 0:
        area = area.buffer(zone.berth_m if zone.is_keep_out else -zone.berth_m)
    return area.exterior


def places_along(start: Pose, path: list[Segment], radius_m: float) -> Complexes:
    """About a metre apart, from just past the start to the end."""
    lengths_m = np.array([segment.length_m for segment in path])
    counts = np.ceil(lengths_m / _STEP_M).astype(int).clip(1)
    steps_m = np.repeat(lengths_m / counts, counts)
    turns_rad = np.repeat([-segment.turn / radius_m for segment in path], counts) * steps_m
    ways = way_of(start) * np.exp(1j * (np.cumsum(turns_rad) - turns_rad / 2))
    return np.asarray(complex(*start.point) + np.cumsum(steps_m * ways))
