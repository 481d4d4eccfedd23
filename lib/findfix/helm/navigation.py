"""What behaviours know of the vehicle: NAV_* mail, and the current and seabed that it implies."""

import math
from dataclasses import dataclass

from findfix.geo.geometry import Point, Pose, bearing_deg, direction, wrap_deg
from findfix.helm.envelope import Envelope
from findfix.helm.paths import Segment
from findfix.helm.soundings import Soundings
from findfix.messages import stock
from findfix.messages.message import Message

NAV_VARIABLES = (
    stock.NAV_X,
    stock.NAV_Y,
    stock.NAV_HEADING,
    stock.NAV_SPEED,
    stock.NAV_DEPTH,
    stock.NAV_ALTITUDE,
    stock.DESIRED_HEADING,
    stock.DESIRED_SPEED,
)
_NEEDED = tuple(variable.name for variable in NAV_VARIABLES[:4])
# These are set by judgement.
_CURRENT_MEMORY_S = 20.0
# A faster "current" is a position fix; in a turn, small timing errors look like current.
_MAX_CURRENT_MPS = 4.0
_MAX_TURN_DPS = 3.0
# A step in NAV_X and NAV_Y of this much more than any current explains is a jump.
_JUMP_M = 1.0
# The helm repeats a steady order within this time.
_ORDER_S = 10.0
# The autopilot's lag is learnt above this speed, once its squared errors add up to this.
_STEERAGE_MPS, _LEAST_SQUARES_DEG2, _LAG_SAMPLES, _MOST_LAG_S = 0.5, 2000.0, 100, 20.0
# A vehicle's least radius is taken to be this share of the one that it is told to plan with.
_LEAST_RADIUS_SHARE = 0.76
# In a tighter turn a towed sensor all but stops, and sinks.
_TOWING_RADIUS_LAYBACKS = 1.25
# The vehicle speeds up, as far as it can, to keep the current within this share of its speed.
_CURRENT_SHARE = 0.5
_OPEN_WATER = Envelope()


@dataclass(frozen=True)
class Nav:
    time_s: float
    east_m: float
    north_m: float
    heading_deg: float
    speed_mps: float
    depth_m: float = 0.0
    seabed_depth_m: float | None = None
    """From the soundings, and held while there is no bottom lock. None until the first lock."""
    current_mps: Point = Point(0.0, 0.0)
    envelope: Envelope = _OPEN_WATER
    """The water that the vehicle may use."""
    turn_rate_dps: float = 0.0
    layback_m: float = 0.0
    """How far astern a towed sensor is."""
    heading_lag_s: float = 0.0
    """The autopilot's time constant, once it has been seen to turn."""
    seabed_slope: Point = Point(0.0, 0.0)
    """Metres deeper for each metre to the east, and to the north."""
    top_speed_mps: float = math.inf
    """The most that the helm can order."""
    ordered_mps: float = 0.0
    """The speed that it did order."""
    is_giving_way: bool = False
    """Whether stock avoidance of another vessel has a say in the helm."""
    correction_m: Point = Point(0.0, 0.0)
    """What NAV_CORRECTION has added to NAV_X and NAV_Y, to put this position on the ground."""

    @property
    def point(self) -> Point:
        return Point(self.east_m, self.north_m)

    @property
    def pose(self) -> Pose:
        return Pose(self.east_m, self.north_m, self.heading_deg)

    @property
    def track(self) -> Pose:
        """Position, and course over the ground."""
        east, north = direction(self.heading_deg)
        speed_mps = max(self.speed_mps, 1.0)
        course_deg = bearing_deg(
            speed_mps * east + self.current_mps.east, speed_mps * north + self.current_mps.north
        )
        return Pose(self.east_m, self.north_m, course_deg)

    @property
    def rise_mps(self) -> float:
        """How fast the seabed is coming up under the vehicle; 0 if it is falling away."""
        east, north = direction(self.heading_deg)
        current, slope = self.current_mps, self.seabed_slope
        east_mps = self.speed_mps * east + current.east
        north_mps = self.speed_mps * north + current.north
        return max(-(slope.east * east_mps + slope.north * north_mps), 0.0)

    def stemming_mps(self, speed_mps: float) -> float:
        """`speed_mps`, or more if the current calls for it."""
        needed_mps = round(math.hypot(*self.current_mps) / _CURRENT_SHARE, 1)
        return max(speed_mps, min(needed_mps, self.top_speed_mps))

    def lead(self, length_m: float, radius_m: float) -> Segment:
        """What the vehicle does before a new order takes effect: a turn goes on."""
        radii = math.radians(self.turn_rate_dps) * radius_m / max(self.speed_mps, 1.0)
        return Segment(int(math.copysign(abs(radii) > 0.6, radii)), length_m)

    def ground_radius_m(self, radius_m: float, speed_mps: float) -> float:
        """A planned turn's radius, widened if the current is over a seventh of the speed."""
        widening = (1 + min(math.hypot(*self.current_mps) / speed_mps, 1.0)) ** 2
        radius_m *= max(_LEAST_RADIUS_SHARE * widening, 1.0)
        return max(radius_m, _TOWING_RADIUS_LAYBACKS * self.layback_m)


class NavTracker:
    def __init__(self) -> None:
        self.layback_m, self.top_speed_mps = 0.0, math.inf
        self.is_giving_way = False
        self.correction_m = Point(0.0, 0.0)
        self.soundings = Soundings()
        self._last: Nav | None = None
        self._error_deg = self._squares = self._products = 0.0
        self._latest: dict[str, tuple[float, float]] = {}
        self._previous: Nav | None = None
        self._current_mps = Point(0.0, 0.0)
        self._watched_s = self._turn_rate_dps = 0.0
        self._sounded_s = -math.inf
        self._stepped_m = 0j
        """The sum of such steps since `_previous`."""

    def add(self, message: Message) -> None:
        self._latest[message.name] = (message.time_s, message.number)

    def missing(self, now_s: float, timeout_s: float) -> list[str]:
        """The needed variables that have not been heard lately."""
        never = (-math.inf, 0.0)
        return [
            name for name in _NEEDED if abs(now_s - self._latest.get(name, never)[0]) > timeout_s
        ]

    def nav(self, envelope: Envelope = _OPEN_WATER) -> Nav:
        """The latest state. Call it only when nothing is `missing`."""
        (time_s, east_m), (_, north_m), (_, heading_deg), (_, speed_mps) = map(
            self._latest.__getitem__, _NEEDED
        )
        depth_m = self._latest.get(stock.NAV_DEPTH.name, (0.0, 0.0))[1]
        place_m = complex(east_m, north_m) + complex(*self.correction_m)
        if step_m := self._step_m(time_s, place_m):
            self.soundings.move(step_m)
        sounded_s, altitude_m = self._latest.get(stock.NAV_ALTITUDE.name, (-math.inf, 0.0))
        if sounded_s != self._sounded_s and altitude_m > 0:
            self._sounded_s = sounded_s
            self.soundings.add(time_s, place_m, depth_m + altitude_m)
        seabed_depth_m, seabed_slope = self.soundings.under(time_s, place_m)
        ordered_s, ordered_mps = self._latest.get(stock.DESIRED_SPEED.name, (-math.inf, 0.0))
        nav = Nav(
            time_s,
            place_m.real,
            place_m.imag,
            heading_deg % 360.0,
            speed_mps,
            depth_m,
            seabed_depth_m,
            self._current_mps,
            envelope,
            self._turn_rate_dps,
            self.layback_m,
            self._lag_s,
            seabed_slope,
            self.top_speed_mps,
            ordered_mps if abs(time_s - ordered_s) < _ORDER_S else 0.0,
            self.is_giving_way,
            self.correction_m,
        )
        self._follow_current(nav)
        self._last = nav
        return nav

    def _step_m(self, time_s: float, place_m: complex) -> complex:
        """How far the position has moved since the last `nav`, other than with the vehicle."""
        if (last := self._last) is None:
            return 0j
        elapsed_s = time_s - last.time_s
        velocity_mps = last.speed_mps * complex(*direction(last.heading_deg))
        velocity_mps += complex(*last.current_mps)
        step_m = place_m - complex(*last.point) - velocity_mps * elapsed_s
        corrected_m = complex(*self.correction_m) - complex(*last.correction_m)
        is_jump = abs(step_m - corrected_m) > _JUMP_M + _MAX_CURRENT_MPS * abs(elapsed_s)
        step_m = step_m if is_jump else corrected_m
        self._stepped_m += step_m
        return step_m

    @property
    def _lag_s(self) -> float:
        is_known = self._squares > _LEAST_SQUARES_DEG2 and self._products > 0
        return min(self._squares / self._products, _MOST_LAG_S) if is_known else 0.0

    def _follow_autopilot(self, before_deg: float, after_deg: float) -> None:
        """Its rate of turn against its error, while that is steady and too small to saturate it."""
        error_deg = (before_deg + after_deg) / 2
        if 4 < abs(error_deg) < 30 and abs(after_deg - before_deg) < abs(error_deg) / 2:
            self._squares += error_deg**2 - self._squares / _LAG_SAMPLES
            self._products += error_deg * self._turn_rate_dps - self._products / _LAG_SAMPLES

    def _follow_current(self, nav: Nav) -> None:
        before = self._previous
        if before and 0 <= nav.time_s - before.time_s < 1.0:
            return
        self._previous, stepped_m, self._stepped_m = nav, self._stepped_m, 0j
        ordered_s, ordered_deg = self._latest.get(stock.DESIRED_HEADING.name, (-math.inf, 0.0))
        is_steered = abs(nav.time_s - ordered_s) < 2.0 and nav.speed_mps > _STEERAGE_MPS
        error_deg = self._error_deg
        self._error_deg = wrap_deg(ordered_deg - nav.heading_deg) * is_steered
        if before is None or not 0 < (elapsed_s := nav.time_s - before.time_s) < 5.0:
            return
        turn_deg = wrap_deg(nav.heading_deg - before.heading_deg)
        self._turn_rate_dps = turn_deg / elapsed_s
        self._follow_autopilot(error_deg, self._error_deg)
        east, north = direction(before.heading_deg + turn_deg / 2)
        climb_mps = (nav.depth_m - before.depth_m) / elapsed_s
        level_mps = math.sqrt(max(((nav.speed_mps + before.speed_mps) / 2) ** 2 - climb_mps**2, 0))
        drift_east = (nav.east_m - before.east_m - stepped_m.real) / elapsed_s - level_mps * east
        drift_north = (
            nav.north_m - before.north_m - stepped_m.imag
        ) / elapsed_s - level_mps * north
        if (
            math.hypot(drift_east, drift_north) < _MAX_CURRENT_MPS
            and abs(turn_deg) < _MAX_TURN_DPS * elapsed_s
        ):
            self._watched_s = min(self._watched_s + elapsed_s, _CURRENT_MEMORY_S)
            gain, (east_mps, north_mps) = elapsed_s / self._watched_s, self._current_mps
            self._current_mps = Point(
                east_mps + gain * (drift_east - east_mps),
                north_mps + gain * (drift_north - north_mps),
            )
