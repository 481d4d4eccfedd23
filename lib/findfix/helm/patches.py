"""Fine surveys, each flown over a crowded patch in place of a sortie for each target on it."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from findfix.geo.geometry import Leg, Point, Polygon, Pose, direction
from findfix.helm.crowds import Group, Member, crowds, is_crowded, points_of, worth_surveying
from findfix.helm.looks import LookSettings
from findfix.helm.paths import lanes_over
from findfix.helm.routing import Water
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.results import Target
from findfix.numerics.arrays import Flags, Floats, true_runs
from findfix.params import param

# These are set by judgement.
# Two passes, and the way out and back, which costs about as much as a third.
_SORTIE_PASSES = 3
# A survey has its way out and back too, and its last lanes are too close together for short turns.
_SURVEY_PASSES = 2
# In lane spacings. It puts a lane on the far side of the outermost target.
_MARGIN_LANES = 1.5
# A field's outline shifts with each fit. It must outgrow its survey by this many ranges to count.
_GROWTH_RANGES = 2.0
_TURNS_DEG = range(0, 180, 15)
_OCTAGON = np.array([direction(bearing_deg) for bearing_deg in range(0, 360, 45)])


@dataclass(frozen=True)
class PatchSettings(LookSettings):
    crowd_size: int = param(
        3,
        doc="best: this many targets close together get one fine survey, if that is shorter than "
        "their sorties. With 0, only fields get one.",
        low=0,
    )
    fine_spacing_m: float | None = param(
        None,
        doc="Distance between a fine survey's lanes. Unset, it is altitude_m, or else the "
        "targets' range.",
        low=0.5,
        example="3",
    )
    max_fine_m: float = param(
        6000.0,
        doc="A fine survey that would be longer has its lanes spread. 0 flies none.",
        low=0,
    )


class Patch(NamedTuple):
    lead_id: int
    """Of its best target."""
    outline: Polygon
    lanes: list[Leg]


def _near(outlines: Sequence[Polygon], points_m: Floats, within_m: float = 0.0) -> Flags:
    """Which points are inside one of some convex outlines, or about that near it."""
    is_near = np.zeros(len(points_m), bool)
    for outline in outlines:
        sides = ConvexHull(outline.corners).equations
        is_near |= (points_m @ sides[:, :2].T + sides[:, 2]).max(axis=1) <= within_m
    return is_near


class PatchPlanner(NamedTuple):
    settings: PatchSettings
    earth: EarthField
    water: Water
    altitude_m: float | None

    def groups(self, crowd: Group, wanted: Collection[int], crowd_size: int) -> list[Group]:
        """The parts of a crowd that are to be surveyed. Only `wanted` targets would get sorties."""

        def survey_m(group: Group) -> float:
            if not is_crowded(group, crowd_size):
                return math.inf
            return self._length_m(group) + _SURVEY_PASSES * self._pass_m

        def sortie_m(member: Member) -> float:
            if member.target.kind == "field":
                return math.inf
            return _SORTIE_PASSES * self._pass_m if member.target.id in wanted else 0.0

        return worth_surveying(crowd, survey_m, sortie_m)

    def plan(self, group: Group, surveyed: Sequence[Polygon]) -> Patch:
        """On the heading with the fewest lanes, unless the envelope cuts less from another."""
        spacing_m = self._spacing_m(group)
        margin_m, outline = _MARGIN_LANES * spacing_m, self._outline(group)
        spacing_m *= max(self._length_m(group) / self.settings.max_fine_m, 1.0)
        best_share, best_lanes = -1.0, []
        for _, heading_deg in self._widths_m(outline):
            cores = lanes_over(outline, spacing_m, heading_deg, 0.0)
            cores = [part for core in cores for part in self._unsurveyed(core, surveyed)]
            lanes, allowed_m = [], 0.0
            for core in cores:
                # A lane may be flown either way, so each end has a run-in.
                end_m = max(self.settings.half_pass_m - margin_m, 0) + self.settings.run_in_m
                lane = Leg.through(core.start, end_m, core.length_m + end_m)
                own_m = sum(
                    max(min(to_m - end_m, core.length_m) - max(from_m - end_m, 0), 0)
                    for from_m, to_m in self.water.stretches(lane)
                )
                if own_m > 0:
                    lanes.append(lane)
                    allowed_m += own_m
            share = round(allowed_m / max(sum(core.length_m for core in cores), 1.0), 1)
            if share > best_share:
                best_share, best_lanes = share, lanes
            if share == 1:
                break
        lead = max(group, key=lambda member: member.target.score)
        return Patch(lead.target.id, outline, best_lanes)

    def _spacing_m(self, group: Group) -> float:
        given_m = self.settings.fine_spacing_m or self.altitude_m
        return given_m or float(np.median([member.range_m for member in group]))

    def _outline(self, group: Group) -> Polygon:
        margin_m = _MARGIN_LANES * self._spacing_m(group)
        around_m = (points_of(group)[:, None] + margin_m * _OCTAGON).reshape(-1, 2).round(1)
        corners_m = around_m[ConvexHull(around_m).vertices]
        return Polygon(tuple(Point(*corner) for corner in corners_m.tolist()))

    def _widths_m(self, outline: Polygon) -> list[tuple[float, float]]:
        """The width across each heading that the sensor can read on, and that heading, sorted."""
        widths_m = []
        for turn_deg in _TURNS_DEG:
            heading_deg = self.earth.declination_deg + turn_deg
            margin_deg = self.earth.dead_zone_margin_deg(heading_deg)
            if turn_deg == 0 or margin_deg > self.settings.dead_zone_deg:
                across_m = np.array(outline.corners) @ direction(heading_deg + 90)
                widths_m.append((float(np.ptp(across_m)), heading_deg % 360))
        return sorted(widths_m)

    @property
    def _pass_m(self) -> float:
        """What a close pass costs, and so too a lane, besides the ground that it covers."""
        return self.settings.pass_m(self.water.radius_m)

    def _length_m(self, group: Group) -> float:
        outline = self._outline(group)
        width_m, _ = self._widths_m(outline)[0]
        return (outline.area_m2 + width_m * self._pass_m) / self._spacing_m(group)

    def _unsurveyed(self, core: Leg, surveyed: Sequence[Polygon]) -> list[Leg]:
        """Its parts over new ground. It goes on over old ground if turning off would be longer."""
        along_m = np.linspace(0, core.length_m, 2 + int(core.length_m))
        points_m = np.outer(along_m, direction(core.start.heading_deg)) + core.start.point
        parts_m: list[tuple[float, float]] = []
        for run in true_runs(~_near(surveyed, points_m)):
            from_m, to_m = along_m[[run.start, run.stop - 1]].tolist()
            if parts_m and from_m - parts_m[-1][1] < self._pass_m:
                from_m, _ = parts_m.pop()
            parts_m.append((from_m, to_m))
        return [Leg(core.start.moved(from_m), to_m - from_m) for from_m, to_m in parts_m]


class FineSurveys:
    """What has been surveyed, what is being, and what is next.

    It goes by the ground and not by targets' ids, which come and go as the fit changes.
    """

    def __init__(self) -> None:
        self.flying: Patch | None = None
        """With the lanes that are left."""
        self.due: list[Group] = []
        self.covered: set[int] = set()
        """Targets on ground that has been surveyed."""
        self.held: set[int] = set()
        """Targets that are to have no sortie of their own just now."""
        self.crowded: set[int] = set()
        """Those of them whose sortie is not worth finishing, if it has begun."""
        self._surveyed: list[Polygon] = []
        self._reviewed: object = None
        """What the crowds were worked out from. It seldom changes between steps."""
        self._crowds: list[tuple[Group, bool]] = []
        """Each group of neighbours, and whether it is crowded."""
        self._groups: dict[int, list[Group]] = {}
        """The parts to survey, by a crowd's index."""

    def review(
        self,
        targets: Collection[Target],
        wanted: Collection[int],
        planner: PatchPlanner,
        crowd_size: int,
        may_grow: Callable[[Floats], bool],
    ) -> None:
        """A crowd waits while it `may_grow`, so that it is flown once, and whole."""
        state = frozenset(targets), frozenset(wanted), len(self._surveyed), planner.settings
        if state != self._reviewed:
            self._reviewed, self._groups = state, {}
            self._sort(targets, crowd_size)
        self.due, self.held, self.crowded = [], set(), set()
        if not planner.settings.max_fine_m:
            return
        for index, (crowd, is_full) in enumerate(self._crowds):
            ids = {member.target.id for member in crowd}
            # Two close together may be the edge of a crowd, so they wait too.
            if not is_full and (len(crowd) == 1 or not crowd_size):
                continue
            if may_grow(points_of(crowd)):
                self.held |= ids
                if is_full:
                    self.crowded |= ids
                continue
            if index not in self._groups:
                self._groups[index] = planner.groups(crowd, wanted, crowd_size)
            self.due += self._groups[index]
        self.crowded |= {member.target.id for group in self.due for member in group}
        self.held |= self.crowded

    def begin(self, planner: PatchPlanner, here: Point) -> Patch:
        """Plans the nearest of those that are due."""
        group = min(self.due, key=lambda one: np.hypot(*(points_of(one) - here).T).min())
        self.flying = planner.plan(group, self._surveyed)
        return self.flying

    def finish(self, patch: Patch) -> None:
        self._surveyed.append(patch.outline)
        self.flying = None

    def is_called_off(self, patch: Patch, targets: Collection[Target]) -> bool:
        """Whether the operator has rejected what was there. The fit alone may change its mind."""
        there = [target for target in targets if patch.outline.contains(target.point)]
        is_bare = all(target.status == "rejected" for target in there)
        return is_bare and any(target.verdict == "rejected" for target in there)

    def follow(self, before: Target, after: Target, targets: Collection[Target]) -> None:
        """A fix has moved a target, so the ground that was surveyed round it moves by its share."""
        standing = [target for target in targets if target.status != "rejected"]
        for at, outline in enumerate(self._surveyed):
            if _near([outline], np.array([before.point]))[0]:
                count = _near([outline], np.array([t.point for t in [before, *standing]])).sum() - 1
                move_m = np.subtract(after.point, before.point) / max(count, 1)
                corners_m = (np.array(outline.corners) + move_m).round(2).tolist()
                self._surveyed[at] = Polygon(tuple(Point(*corner) for corner in corners_m))

    def memory(self) -> Any:
        flying = self.flying and {
            "id": self.flying.lead_id,
            "outline": self.flying.outline.corners,
            "lanes": np.round(
                [(*leg.start, leg.length_m) for leg in self.flying.lanes], 2
            ).tolist(),
        }
        return {"surveyed": [outline.corners for outline in self._surveyed], "flying": flying}

    def recall(self, memory: Any) -> None:
        def polygon(corners: list[list[float]]) -> Polygon:
            return Polygon(tuple(Point(*corner) for corner in corners))

        self._surveyed = list(map(polygon, memory["surveyed"]))
        if flying := memory["flying"]:
            lanes = [Leg(Pose(*lane[:3]), lane[3]) for lane in flying["lanes"]]
            self.flying = Patch(flying["id"], polygon(flying["outline"]), lanes)

    def _sort(self, targets: Collection[Target], crowd_size: int) -> None:
        """Into those on surveyed ground, and crowds of the rest."""
        members, self.covered = [], set()
        for target in targets:
            is_field = target.kind == "field"
            if (
                target.status == "rejected"
                or target.kind == "line"
                or (is_field and target.verdict)
            ):
                continue
            member = Member.of(target)
            is_new = ~_near(self._surveyed, member.points_m)
            growth_m = _GROWTH_RANGES * member.range_m if is_field else 0.0
            if _near(self._surveyed, member.points_m, growth_m).all():
                self.covered.add(target.id)
            else:
                members.append(member._replace(points_m=member.points_m[is_new]))
        self._crowds = [
            (crowd, is_crowded(crowd, crowd_size)) for crowd in crowds(members, crowd_size)
        ]
