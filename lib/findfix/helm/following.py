"""Turning onto a leg and holding its line."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from findfix.geo.geometry import Leg, Pose, wrap_deg
from findfix.helm import paths, routing
from findfix.helm.envelope import Envelope
from findfix.helm.navigation import Nav
from findfix.helm.paths import Segment
from findfix.params import param

# These are set by judgement.
# A crab angle of 64 degrees.
_MAX_CRAB_SINE = 0.9
# Further off its path than this, a vehicle is no longer taken to be safe.
_MOST_ASIDE_MARGINS, _GROWTH_M = 0.8, 0.2
_RUN_IN_LAYBACKS = 2.0
_RETRY_S = 2.0
# Once new plans have added three whole turns to the way onto a leg, a piece of it is passed over.
_PATIENCE_RADII, _PIECE_RADII, _NEAR_RADII = 3 * math.tau, 4.0, 1.5 * math.tau
# While giving way, a line is closed this many times more gently.
_GIVING_WAY_LOOKAHEADS = 8.0
# A detour lasts until the vehicle is this near its line again.
_REJOINED_M = 2.0


@dataclass(frozen=True)
class SteeringConfig:
    speed_mps: float = param(
        1.5,
        doc="Speed through the water. It is raised in a current of over half of it.",
        low=0.1,
        high=20,
    )
    altitude_m: float | None = param(
        None, doc="Height to hold above the seabed. Unset, depth_m is held.", low=0.5, example="3"
    )
    depth_m: float = param(
        0.0, doc="Depth to hold; with altitude_m, only until the first bottom lock.", low=0
    )
    max_depth_m: float = param(100.0, doc="Altitude hold goes no deeper than this.", low=0)
    turn_radius_m: float = param(
        9.0, doc="Radius of planned turns: more than the vehicle's least.", low=0.5
    )
    lookahead_m: float = param(6.0, doc="Less holds the line harder, and may weave.", low=0.5)
    turn_lead_s: float = param(1.8, doc="How long the vehicle takes to follow a turn.", low=0)

    def water(self, nav: Nav) -> routing.Water:
        speed_mps = nav.stemming_mps(self.speed_mps)
        radius_m = nav.ground_radius_m(self.turn_radius_m, speed_mps)
        return routing.Water(nav.envelope, radius_m, self.turn_lead_s * speed_mps)


class _Plan(NamedTuple):
    start: Pose
    approach: list[Segment]
    radius_m: float
    envelope: Envelope
    time_s: float
    lasts_s: float
    until_m: float = math.inf
    """How far along the leg it holds."""
    is_safe: bool = False
    entry_m: float = 0.0
    """How far along the leg the approach ends."""

    def pose_at(self, flown_m: float) -> Pose:
        return paths.pose_along(self.start, self.approach, self.radius_m, flown_m)


class LegFollower:
    """Turns onto a leg, at a given distance along it, and flies it to its end.

    It keeps inside the envelope: what cannot be flown, or cannot be reached, is passed over.
    So is the stretch beside a detour that something else makes, such as stock avoidance.
    """

    def __init__(self, leg: Leg, from_m: float = 0.0) -> None:
        self.leg = leg
        self.along_m = from_m
        """How much of the leg has been flown or passed over."""
        self.left_m: list[tuple[float, float]] = []
        """From and to how far along it each stretch is that was passed over, though it is safe."""
        self.is_planned = False
        """Whether the last heading was along a path that is inside the envelope."""
        self._plan: _Plan | None = None
        self._flown_m = 0.0
        self._has_joined = False
        self._to_go_m, self._set_back_m = math.inf, 0.0

    @property
    def done(self) -> bool:
        return self.along_m >= self.leg.length_m

    @property
    def approach_m(self) -> float:
        """How much of the turn onto the leg is left."""
        return paths.length_m(self._plan.approach) - self._flown_m if self._plan else math.inf

    def replan(self) -> None:
        self._plan, self._has_joined, self._to_go_m = None, False, math.inf

    def heading_deg(self, nav: Nav, config: SteeringConfig) -> float:
        if self._plan and nav.envelope is not self._plan.envelope:
            self._plan = self._carried_over(self._plan, nav, config)
        if self._plan is None or self._is_stale(self._plan, nav, config):
            self._plan, self._flown_m = self._new_plan(nav, config), 0.0
            self._count_setback(self._plan)
        plan, lead_m = self._plan, config.water(nav).lead_m
        nearest = plan.pose_at(self._flown_m)
        ahead_m, starboard_m = nearest.offset_to(nav.point)
        self._flown_m = max(self._flown_m + ahead_m, 0.0)
        abeam_m, aside_m = self.leg.start.offset_to(nav.point)
        is_along = self._flown_m >= paths.length_m(plan.approach)
        is_astray = math.hypot(ahead_m, starboard_m) > 1.5 * plan.radius_m + config.speed_mps
        if is_astray and not (is_along and nav.is_giving_way):
            self._plan = None
            if self._has_joined and abeam_m > self.along_m - _PIECE_RADII * plan.radius_m:
                self._pass_over(abeam_m + abs(aside_m) + 2 * plan.radius_m)
        elif is_along:
            self._has_joined, self._set_back_m = True, max(self._set_back_m - max(ahead_m, 0), 0)
            is_leaving = nav.is_giving_way or (self.left_m and self.left_m[-1][1] >= self.along_m)
            if abs(aside_m) > (_REJOINED_M if is_leaving else config.lookahead_m):
                self._pass_over(abeam_m)
            self.along_m = max(self.along_m, abeam_m)
        if plan.is_safe:
            self._to_go_m = self._way_left_m(plan)
        is_on = (
            abs(starboard_m) < _MOST_ASIDE_MARGINS * nav.envelope.margin_m
            and self.along_m < plan.until_m
        )
        self.is_planned = plan.is_safe and is_on
        coming = plan.pose_at(self._flown_m + lead_m)
        lookahead_m = config.lookahead_m * (_GIVING_WAY_LOOKAHEADS if nav.is_giving_way else 1)
        course_deg = coming.heading_deg - math.degrees(math.atan2(starboard_m, lookahead_m))
        return heading_for_course(course_deg, nav, config.speed_mps)

    def _way_left_m(self, plan: _Plan) -> float:
        approach_m = paths.length_m(plan.approach)
        return approach_m - self._flown_m + self.leg.length_m - plan.entry_m

    def _count_setback(self, plan: _Plan) -> None:
        """Far from the leg, a longer way is only a shoal that has proved larger."""
        near_m = self.leg.length_m - plan.entry_m + _NEAR_RADII * plan.radius_m
        if plan.is_safe and self._to_go_m < near_m:
            self._set_back_m += max(self._way_left_m(plan) - self._to_go_m, 0.0)

    def _pass_over(self, to_m: float) -> None:
        to_m = min(to_m, self.leg.length_m)
        self._leave(self.along_m, to_m)
        self.along_m = max(self.along_m, to_m)

    def _leave(self, from_m: float, to_m: float) -> None:
        if to_m > from_m:
            is_joined_on = self.left_m and self.left_m[-1][1] >= from_m
            self.left_m.append((self.left_m.pop()[0] if is_joined_on else from_m, to_m))

    def _is_stale(self, plan: _Plan, nav: Nav, config: SteeringConfig) -> bool:
        if self.done:
            return False
        is_over = self.along_m >= plan.until_m or abs(nav.time_s - plan.time_s) > plan.lasts_s
        # The leg must end in time for the turn that the current now calls for.
        is_over |= self.approach_m <= 0 and config.water(nav).radius_m > plan.radius_m + _GROWTH_M
        return is_over

    def _carried_over(self, plan: _Plan, nav: Nav, config: SteeringConfig) -> _Plan | None:
        """A turn that is still safe in a new envelope is kept: one begun afresh each time that a
        shoal is redrawn might never end.
        """
        approach_m = paths.length_m(plan.approach)
        if not plan.is_safe or self._flown_m >= approach_m:
            return None
        entry_m = plan.entry_m
        stretches = config.water(nav).stretches(self.leg)
        from_m, until_m = next((one for one in stretches if one[1] > self.along_m), (math.inf, 0))
        is_same_entry = (
            abs(max(from_m, self.along_m) - entry_m) < plan.radius_m and entry_m < until_m
        )
        router = routing.Router(nav.track, plan.radius_m, nav.envelope)
        if is_same_entry and router.allows(plan.start, plan.approach, self._flown_m):
            return plan._replace(envelope=nav.envelope, until_m=until_m)
        return None

    def _new_plan(self, nav: Nav, config: SteeringConfig) -> _Plan:
        envelope, radius_m, lead_m = water = config.water(nav)
        here = nav.track
        # Going straight on is a stopgap, which the fence keeps safe.
        stopgap = _Plan(here, [Segment(0, math.inf)], radius_m, envelope, nav.time_s, _RETRY_S)
        left = [(from_m, to_m) for from_m, to_m in water.stretches(self.leg) if to_m > self.along_m]
        if not left:
            self.along_m = max(self.along_m, self.leg.length_m)
            return stopgap
        from_m, until_m = left[0]
        entry_m = max(from_m, self.along_m)
        entry = self.leg.start.moved(entry_m)
        lead = nav.lead(lead_m, radius_m)
        router = routing.Router(
            paths.pose_along(here, [lead], radius_m, lead_m), radius_m, envelope
        )
        lasts_s = _RETRY_S if router.starts_outside else math.inf
        plan = stopgap._replace(lasts_s=lasts_s, until_m=until_m, is_safe=True, entry_m=entry_m)
        ahead_m, starboard_m = entry.offset_to(nav.point)
        lined_up = abs(wrap_deg(here.heading_deg - entry.heading_deg)) < 30
        if lined_up and abs(starboard_m) < radius_m / 3 and ahead_m < radius_m / 2:
            start = entry.moved(ahead_m)
            if routing.is_clear(start.point, entry.point, envelope):
                return plan._replace(start=start, approach=[], entry_m=entry_m + ahead_m)
        is_patient = self._set_back_m < _PATIENCE_RADII * radius_m
        if is_patient and (turns := router.route(entry)) is not None:
            return plan._replace(approach=[lead, *turns])
        if water.can_turn(here):
            self._set_back_m, self._to_go_m, self.along_m = 0.0, math.inf, entry_m
            self._pass_over(min(entry_m + _PIECE_RADII * radius_m, until_m))
        return stopgap


class SensorFollower(LegFollower):
    """Takes the sensor along the leg. If that is towed, the boat flies a leg of its own."""

    _boat: LegFollower | None = None
    _run_in_m = 0.0

    @property
    def approach_m(self) -> float:
        if self._boat is None:
            return super().approach_m
        streaming_m = self._run_in_m + self.along_m - self._boat.along_m
        return max(self._boat.approach_m, 0.0) + streaming_m

    def replan(self) -> None:
        super().replan()
        self._boat = None

    def heading_deg(self, nav: Nav, config: SteeringConfig) -> float:
        if not nav.layback_m:
            return super().heading_deg(nav, config)
        if self._boat is None:
            leg = towing_leg(self.leg, nav, config.speed_mps)
            self._run_in_m = leg.length_m - self.leg.length_m
            # A boat that is already on the line, as after a sortie, need not go back for a run-in.
            ahead_m, starboard_m = leg.start.offset_to(nav.point)
            is_on = abs(wrap_deg(nav.track.heading_deg - leg.start.heading_deg)) < 20
            is_on &= abs(starboard_m) < config.turn_radius_m / 3
            saved_m = min(max(ahead_m - self.along_m, 0.0), self._run_in_m) * is_on
            self._boat = LegFollower(leg, self.along_m + saved_m)
        heading_deg = self._boat.heading_deg(nav, config)
        self.along_m = max(
            self.along_m, self._boat.along_m - self._run_in_m + 1e-9 * self._boat.done
        )
        for from_m, to_m in self._boat.left_m:
            self._leave(max(from_m - self._run_in_m, 0.0), to_m - self._run_in_m)
        self._boat.left_m.clear()
        self.is_planned = self._boat.is_planned
        return heading_deg


def towing_leg(leg: Leg, nav: Nav, speed_mps: float) -> Leg:
    """What a boat flies to draw its sensor along `leg`, with a run-in for the cable to straighten.

    The cable streams along the boat's heading, so in a cross current the boat keeps upstream.
    """
    course_deg, run_in_m = leg.start.heading_deg, _RUN_IN_LAYBACKS * nav.layback_m
    fish = Pose(*leg.start.point, heading_for_course(course_deg, nav, speed_mps))
    return Leg.through(Pose(*fish.moved(nav.layback_m).point, course_deg), run_in_m, leg.length_m)


def heading_for_course(course_deg: float, nav: Nav, speed_mps: float) -> float:
    """The heading that makes good `course_deg` in the current, at this cruising speed."""
    _, set_mps = Pose(0.0, 0.0, course_deg).offset_to(nav.current_mps)
    sine = max(-_MAX_CRAB_SINE, min(_MAX_CRAB_SINE, set_mps / nav.stemming_mps(speed_mps)))
    return (course_deg - math.degrees(math.asin(sine))) % 360.0
