"""Dead reckoning, corrected by acoustics: what pPhaseNav and pUsblNav have in common."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from findfix.apps.config import SeedConfig
from findfix.apps.nav_inputs import SILENCE_S, NavInputs, NavInputsConfig
from findfix.apps.nav_memory import NavMemory, Recalled
from findfix.geo.geometry import Point
from findfix.messages import stock, viewer
from findfix.messages.inputs import Input, Quantity, Reading
from findfix.messages.message import Fields, Message
from findfix.messages.navigation import NAV_REPORT
from findfix.messages.tracking import TrackReport
from findfix.moos.app import App
from findfix.navigation.hypotheses import Jump
from findfix.navigation.position import PositionFilter, PositionSettings
from findfix.navigation.reckoning import LOG_SCALE_SIGMA, Reckoner, ReckoningSettings
from findfix.params import param
from findfix.tracking.observers import Observers

# These are set by judgement, and checked by `tests.own_navigation_studies`.
_REPORT_PERIOD_S = 1.0
_MAX_WAIT_S = 60.0
_SURFACE_M = 0.5
# On each axis, before anything has measured it: about half a knot.
_CURRENT_MPS = 0.25
# How long the first bottom lock takes to show it.
_SETTLING_S = 10.0
_DEPTH, _ATTITUDE = " depth", " attitude"


def _by_source(doc: str, example: str, low: float = 0.0) -> Any:
    return param(None, doc=doc, low=low, example=example)


@dataclass(frozen=True)
class NavigatorConfig(NavInputsConfig, SeedConfig):
    """A size that is left unset suits the source: others' sensors are not taken to be the best."""

    heading_bias_sigma_deg: float = _by_source(
        "The heading's bias. Unset, 0.2 for our own variable and 2 for any other.", "2"
    )
    heading_wander_deg: float = _by_source(
        "Its random walk in one second. Unset, 0.001 for our own variable and 0.02 for any other.",
        "0.02",
    )
    distance_scale_sigma: float = _by_source(
        "Error in the distance run, as a share. Unset, 0.002 for DVL_VELOCITY, 0.005 for another "
        "DVL or a position that is followed, and 0.03 for a speed alone.",
        "0.03",
    )
    unseen_current_mps: float = _by_source(
        "Drift that dead reckoning does not measure, on each axis. Unset, it is 0.25 until there "
        "is bottom lock. Then it is 0 for DVL_VELOCITY, and 0.005 for any other.",
        "0.25",
    )
    sideslip_m: float = _by_source(
        "The hull's sway in a turn, in m/s for each rad/s. Unset, 0 for DVL_VELOCITY, or else 1.",
        "1",
    )

    @property
    def source_sizes(self) -> dict[str, float]:
        """Each of the sizes that depend on the source, as stated or else as suits it."""
        compass, dvl = self.is_ours("heading"), self.is_ours("velocity")
        sizes = {
            "heading_bias_sigma_deg": 0.2 if compass else 2.0,
            "heading_wander_deg": 0.001 if compass else 0.02,
            "heading_sigma_deg": 0.1 if compass else 0.5,
            "dvl_sigma_mps": 0.003 if dvl else 0.02,
            "distance_scale_sigma": 0.002 if dvl else 0.005,
            "unseen_current_mps": 0.0 if dvl else 0.005,
            "sideslip_m": 0.0 if dvl else 1.0,
        }
        stated = {key: getattr(self, key, None) for key in sizes}
        return sizes | {key: size for key, size in stated.items() if size is not None}


Use = Callable[[], bool]
"""Gives a measurement to the filters, or False if what it needs is not yet known."""


class Navigator:
    """One or more position filters, on one dead reckoning. The first is the one that is posted."""

    def __init__(
        self,
        app: App[Any],
        config: NavigatorConfig,
        settings: tuple[ReckoningSettings, PositionSettings],
        names: Sequence[str],
        inputs: NavInputs,
    ) -> None:
        self.filters: dict[str, PositionFilter] = {}
        self.places = Observers()
        self._app, self._config, self._names, self._inputs = app, config, names, inputs
        self._reckoning_settings, self._position_settings = settings
        self._reckoner: Reckoner | None = None
        self._start = config.start and (config.start, config.start_half_width_m)
        self._latest = {"depth": 0.0, "pitch": 0.0, "roll": 0.0}
        self._waiting: deque[tuple[float, str, Use]] = deque(maxlen=100)
        self._memory = NavMemory(app)
        self._has_seen_ground = self._follows_source = False
        self._source_point: Point | None = None
        self._reported_s, self._first_heading_s, self._heard = 0.0, 0.0, 0
        self._measured_s, self._log_error_due_s = app.now_s, math.inf
        self._jumps: deque[Jump] = deque(maxlen=100)

    @property
    def main(self) -> PositionFilter:
        return self.filters[self._names[0]]

    def hear_start(self, message: Message) -> None:
        east_m, north_m, half_width_m = map(Fields(message.text).number, ("x", "y", "half_width"))
        # After a restart the MOOSDB repeats the old one, which must not undo what was recalled.
        if not self.filters or message.time_s >= self._app.started_s:
            self._start = Point(east_m, north_m), abs(half_width_m)

    def hear_actuators(self, message: Message) -> None:
        rpm, rudder_deg = map(Fields(message.text).number, ("rpm", "rudder"))
        if self._reckoner:
            self._reckoner.thruster_rpm, self._reckoner.rudder_deg = rpm, rudder_deg

    def hear(self, line: Input, reading: Reading) -> None:
        time_s, values, latest = reading.time_s, reading.values, self._latest
        if line.quantity in latest:
            latest |= values
            if line.quantity == "depth":
                self.places.add(_DEPTH, time_s, (0.0, 0.0, values["depth"]))
        elif line.quantity == "heading":
            heading_deg = values["heading"]
            if self._reckoner is None:
                self._reckoner = Reckoner(self._reckoning_settings, time_s, heading_deg)
                self._first_heading_s = time_s
            self._reckoner.hear_heading(time_s, heading_deg, values.get("rate"))
            self.places.add(_ATTITUDE, time_s, (*self._tilts_rad, self._reckoner.heading_rad))
        elif line.quantity == "position":
            self._hear_position(line, reading)
        elif self._reckoner and line.quantity == "speed":
            self._reckoner.hear_speed(time_s, values["speed"])
        elif self._reckoner and line.quantity == "velocity":
            velocity_mps = values["forward"], values["starboard"]
            if "down" in values:
                velocity_mps = _levelled(*velocity_mps, values["down"], *self._tilts_rad)
            self._reckoner.hear_dvl(time_s, *velocity_mps)
            zeroed = f"{line.variables[0]} has dropped to zero, which is taken as no bottom lock"
            self._app.warn_while("zeros", zeroed if self._reckoner.is_dvl_zeroed else None)

    def measure(self, time_s: float, beacon: str, use: Use) -> None:
        """Keep a measurement until the dead reckoning and the beacon's position catch up."""
        self._waiting.append((time_s, beacon, use))
        self._measured_s = self._app.now_s

    def depth_m(self, time_s: float) -> float | None:
        """None unless the dead reckoning covers that time."""
        if not (self._reckoner and self._reckoner.odometer.covers(time_s)):
            return None
        own_m = self.places.position_m(_DEPTH, time_s)
        return own_m[2] if own_m else self._latest["depth"]

    def attitude_rad(self, time_s: float) -> tuple[float, float, float] | None:
        """Roll, pitch and heading."""
        return self.places.position_m(_ATTITUDE, time_s)

    def iterate(self, acoustics: str, patience_s: float) -> None:
        """`acoustics` names the variables that are missed after `patience_s` with none."""
        app, inputs, reckoner = self._app, self._inputs, self._reckoner
        needed: list[Quantity] = ["heading"]
        if not (reckoner and reckoner.has_bottom_lock):
            needed.append("speed")
        inputs.watch(needed)
        is_unheard = app.is_overdue(self._measured_s, patience_s)
        app.fail_while("acoustics", f"No recent {acoustics}" if is_unheard else None, is_yet=False)
        is_placed = self._start or self.filters or self._source_point
        is_stuck = app.is_overdue(app.started_s, SILENCE_S) and not is_placed
        starts = f"start, {inputs.names('position')}" if inputs.line("position") else "start"
        app.fail_while("start", f"No {starts} or NAV_START" if is_stuck else None)
        awaited = f"Waiting for {inputs.names('heading')} and a start"
        app.wait_while("start", None if self.filters else awaited)
        if reckoner is None or inputs.is_lost("heading") or not self._memory.is_settled:
            return
        self._start_if_due(reckoner)
        if not self.filters:
            return
        if app.now_s >= self._log_error_due_s:
            self._log_error_due_s = math.inf
            for filter in self.filters.values():
                filter.hear_log_error(reckoner.log_error())
        for _ in range(len(self._waiting)):
            self._take(*self._waiting.popleft())
        self._publish()
        self._watch(self.main)

    def report(self) -> str:
        if not self.filters:
            return "Waiting for a heading and a starting position"
        main = self.main
        lines = [f"{name:26} {value:9.4g}" for name, value in main.errors.items()]
        counts = f"{main.refused} of {main.heard} measurements refused"
        return "\n".join([f"At {main.fix().point}; {counts}", *lines])

    @property
    def _tilts_rad(self) -> tuple[float, float]:
        return math.radians(self._latest["roll"]), math.radians(self._latest["pitch"])

    def _hear_position(self, line: Input, reading: Reading) -> None:
        self._source_point = point = Point(reading.values["x"], reading.values["y"])
        # At the surface it follows GPS, whose wander is no motion of ours.
        is_deep = self._latest["depth"] >= line.numbers.get("follow_below", math.inf)
        if not (self._reckoner and is_deep and reading.is_valid):
            return
        if jump_m := self._reckoner.hear_track(reading.time_s, complex(*point)):
            name = line.variables[0]
            self._app.event(f"{name} jumped by {jump_m:.1f} m, which was not taken for motion")

    def _start_if_due(self, reckoner: Reckoner) -> None:
        recalled, start = self._memory.take(), self._start
        if start or recalled:
            self._follows_source = False
        elif self._source_point and (not self.filters or self._was_carried(self._source_point)):
            start = self._source_point, self._config.start_half_width_m
            self._follows_source = True
        self._start = self._source_point = None
        if start or recalled:
            self._log_error_due_s = math.inf
        elif self.filters and reckoner.has_seen_ground != self._has_seen_ground:
            for filter in self.filters.values():
                filter.advance()
            recalled = Recalled(self._states(), 0.0, 0j, 0.0)
            self._log_error_due_s = self._app.now_s + _SETTLING_S
        else:
            return
        self._has_seen_ground = reckoner.has_seen_ground
        place = start or (Point(0, 0), 0.0)
        self.filters = {
            name: PositionFilter(
                self._settings(), reckoner.odometer, *place, self._config.generator(name)
            )
            for name in self._names
        }
        if recalled:
            self._recall(recalled)

    def _was_carried(self, source_point: Point) -> bool:
        """Before any measurement, as on a ship's deck, the vehicle's own GPS knows better."""
        if self.main.heard or not self._follows_source or self._latest["depth"] > _SURFACE_M:
            return False
        return math.dist(source_point, self.main.fix().point) > self._config.start_half_width_m

    def _settings(self) -> PositionSettings:
        config, settings = self._config, self._position_settings
        if self._has_seen_ground:
            return settings
        blind = {"unseen_current_mps": _CURRENT_MPS, "distance_scale_sigma": LOG_SCALE_SIGMA}
        unset: dict[str, Any] = {k: v for k, v in blind.items() if getattr(config, k) is None}
        if "unseen_current_mps" in unset:
            wander_mps = max(self._reckoning_settings.current_wander_mps, 1e-6)
            unset["current_change_s"] = (_CURRENT_MPS / wander_mps) ** 2
        return replace(settings, **unset)

    def _states(self) -> dict[str, Any]:
        seen = {"has_seen_ground": self._has_seen_ground}
        return {name: filter.memory() | seen for name, filter in self.filters.items()}

    def _recall(self, recalled: Recalled) -> None:
        states, gap_s, moved_m, sigma_m = recalled
        for name, filter in self.filters.items():
            state = states.get(name) or next(iter(states.values()))
            # The current and the scale are those of a speed log, or else of a DVL.
            had_seen_ground = state.get("has_seen_ground", True)
            is_alike = had_seen_ground == self._has_seen_ground
            unseen_m = 0.0 if had_seen_ground else _CURRENT_MPS * gap_s
            filter.recall(state, gap_s, moved_m, math.hypot(sigma_m, unseen_m), is_alike)

    def _take(self, time_s: float, beacon: str, use: Use) -> None:
        # One from just before we started can never be placed, and is no fault.
        if use() or 0 < self._first_heading_s - time_s < _MAX_WAIT_S:
            return
        if abs(self._app.now_s - time_s) < _MAX_WAIT_S:
            self._waiting.append((time_s, beacon, use))
        else:
            cause = f"Ignored a packet: no position for {beacon} or us then"
            self._app.appcast.warn("packet", cause)

    def _watch(self, filter: PositionFilter) -> None:
        misfit = None if filter.fits else "Many packets do not fit the track"
        self._app.warn_while("misfit", misfit)
        adrift = "The odometry does not fit the ranges, so the position is from the ranges alone"
        self._app.warn_while("adrift", adrift if filter.belief.is_adrift else None)
        if filter.heard != self._heard:
            self._heard = filter.heard
            for jump in filter.jumps:
                if jump not in self._jumps and jump.words:
                    self._jumps.append(jump)
                    self._app.event(jump.words)

    def _publish(self) -> None:
        app, main = self._app, self._report(self._names[0])
        point, time_s = Point(main.east_m, main.north_m), main.time_s
        if self._memory.is_due:
            self._memory.keep(complex(*point), self._states())
        self._inputs.post_fix(main)
        if abs(time_s - self._reported_s) >= _REPORT_PERIOD_S - 1e-3:
            self._reported_s = time_s
            label = f"{app.community}_fix"
            app.post(stock.VIEW_SEGLIST, viewer.ellipse(label, point, main.covariance_m2, "cyan"))
            for report in (main, *map(self._report, self._names[1:])):
                app.post(NAV_REPORT, report.encode())

    def _report(self, name: str) -> TrackReport:
        time_s, point, covariance_m2 = self.filters[name].fix()
        return TrackReport(name, time_s, *point, self._latest["depth"], covariance_m2, 1)


def _levelled(
    forward: float, starboard: float, down: float, roll_rad: float, pitch_rad: float
) -> tuple[float, float]:
    """The level parts of a vector in the hull's frame: ahead, and to starboard."""
    below = starboard * math.sin(roll_rad) + down * math.cos(roll_rad)
    return (
        forward * math.cos(pitch_rad) + below * math.sin(pitch_rad),
        starboard * math.cos(roll_rad) - down * math.sin(roll_rad),
    )
