"""pUsblNav's navigation when it has an IMU."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from findfix.apps.nav_inputs import NavInputs, NavInputsConfig
from findfix.apps.nav_memory import NavMemory
from findfix.geo.geometry import Point
from findfix.messages import stock, viewer
from findfix.messages.inertial import IMU_SAMPLES, INERTIAL_STATE, WATER_CURRENT, decode_rows
from findfix.messages.inputs import Input, Reading
from findfix.messages.message import Fields, Message, joined
from findfix.messages.navigation import NAV_REPORT
from findfix.messages.tracking import TrackReport
from findfix.moos.app import App
from findfix.navigation.inertial import FLOW, InertialFilter, InertialSettings
from findfix.navigation.multirate import ImuBlock, Multirate
from findfix.numerics.arrays import Floats
from findfix.params import param

# These are set by judgement.
_AWAITED = "Waiting for an attitude, IMU samples and a starting position"
_SILENCE_S = 10.0
_AFTER_GAP_SIGMA_M = 100.0


@dataclass(frozen=True)
class InertialNavigatorConfig(NavInputsConfig, InertialSettings):
    lag_s: float = param(
        0.2, doc="How long after the IMU's a measurement may arrive.", low=0, high=9
    )


class InertialNavigator:
    def __init__(self, app: App[Any], config: InertialNavigatorConfig, inputs: NavInputs) -> None:
        self._app, self._config, self._inputs = app, config, inputs
        self._start = config.start and (config.start, config.start_half_width_m)
        self._tilts_deg: dict[str, float] = {}
        self._attitude_rad: Floats | None = None
        self._running: Multirate | None = None
        self._imu_s = self._ping_s = app.now_s
        self._memory = NavMemory(app)

    def hear_start(self, message: Message) -> None:
        east_m, north_m, half_width_m = map(Fields(message.text).number, ("x", "y", "half_width"))
        # After a restart the MOOSDB repeats the old one, and we have moved on since.
        moved_m = 2.5 * max(self._app.now_s - message.time_s - _SILENCE_S, 0)
        self._start = Point(east_m, north_m), abs(half_width_m) + moved_m

    def hear_actuators(self, message: Message) -> None:
        rpm, *fins_deg = map(Fields(message.text).number, ("rpm", "rudder", "stern"))
        fins_rad = map(math.radians, fins_deg)
        self._queue(message.time_s, lambda filter: filter.hear_actuators(rpm, *fins_rad))

    def hear(self, line: Input, reading: Reading) -> None:
        time_s, values, tilts_deg = reading.time_s, reading.values, self._tilts_deg
        if line.quantity in ("roll", "pitch"):
            tilts_deg |= values
        elif line.quantity == "heading" and len(tilts_deg) == 2:
            angles_rad = np.radians([tilts_deg["roll"], tilts_deg["pitch"], values["heading"]])
            self._attitude_rad = angles_rad
            self._queue(time_s, lambda filter: filter.hear_attitude(angles_rad))
        elif line.quantity == "depth":
            self._queue(time_s, lambda filter: filter.hear_depth(values["depth"]))
        elif line.quantity == "velocity":
            axes = [axis for axis in ("forward", "starboard", "down") if axis in values]
            velocity_mps = np.array([values[axis] for axis in axes])
            self._queue(time_s, lambda filter: filter.hear_dvl(velocity_mps))
        elif line.quantity == "position" and not (self._running or self._start):
            self._start = Point(values["x"], values["y"]), self._config.start_half_width_m

    def hear_arrivals(self, time_s: float, place_m: Floats, travel_s: Floats) -> None:
        self._ping_s = self._app.now_s
        self._queue(time_s, lambda filter: filter.hear_arrivals(place_m, travel_s))

    def hear_imu(self, message: Message) -> None:
        block = ImuBlock(message.time_s, *decode_rows(message.value, 6))
        self._imu_s = self._app.now_s
        if self._running and not self._running.follows(block):
            self._app.event("The IMU's samples broke off, so navigation starts afresh")
            self._start = Point(*self._running.filter.state[:2]), _AFTER_GAP_SIGMA_M
        if self._attitude_rad is None or not self._memory.is_settled:
            return
        recalled = self._memory.take()
        if start := self._start or (recalled and (Point(0, 0), 0.0)):
            (point, half_width_m), self._start = start, None
            place_m, sigma_m = np.array([*point, 0.0]), half_width_m / math.sqrt(3) + 1e-3
            filter = InertialFilter(self._config, place_m, sigma_m, self._attitude_rad)
            if recalled:
                filter.recall(*recalled)
            self._running = Multirate(filter, block.end_s, self._config.lag_s)
            self._each_second(self._running, math.ceil(block.end_s))
        elif running := self._running:
            running.add(block)
            self._inputs.post_fix(_fix(running.filter, running.time_s))

    def iterate(self, acoustics: str, patience_s: float) -> None:
        """`acoustics` names the variable that is missed after `patience_s` with none."""
        app = self._app
        # It rides out the loss of a DVL or of pings, but not of these.
        self._inputs.watch(["heading", "pitch", "roll"], _SILENCE_S)
        cause = f"No recent {IMU_SAMPLES.name}. With no IMU, set imu = false"
        app.fail_while("imu", cause if app.is_overdue(self._imu_s, _SILENCE_S) else None)
        is_unheard = app.is_overdue(self._ping_s, patience_s)
        app.fail_while("acoustics", f"No recent {acoustics}" if is_unheard else None, is_yet=False)
        is_stuck = not (self._running or self._start) and app.is_overdue(app.started_s, _SILENCE_S)
        app.fail_while("start", "No start or NAV_START" if is_stuck else None)
        app.wait_while("start", None if self._running else _AWAITED)
        noise_m = self._running.filter.range_sigma_m if self._running else 0.0
        is_noisy = noise_m > 2 * self._config.range_sigma_m + 0.01
        app.warn_while("noise", "Pings are over twice as noisy as range_sigma_m" * is_noisy)

    def report(self) -> str:
        if self._running is None:
            return _AWAITED
        filter = self._running.filter
        sigma_m = math.sqrt(np.trace(filter.covariance[:2, :2]))
        return (
            f"At {Point(*filter.state[:2].round(1))} +/- {sigma_m:.1f} m\n"
            f"Sound {filter.sound_speed_mps:.1f} m/s; ranges good to {filter.range_sigma_m:.2f} m\n"
            f"Refused: {dict(filter.refused) or 'none'}; too late: {self._running.late}"
        )

    def _queue(self, time_s: float, use: Callable[[InertialFilter], object]) -> None:
        if running := self._running:
            running.at(time_s, lambda: use(running.filter))

    def _each_second(self, running: Multirate, time_s: float) -> None:
        def act() -> None:
            self._each_second(running, time_s + 1)
            if running.filter.use_model():
                current = joined(running.filter.state[FLOW], ".4f", ",")
                self._app.post(WATER_CURRENT, current, time_s)
            self._publish(running.filter, time_s)

        running.at(time_s, act)

    def _publish(self, filter: InertialFilter, time_s: float) -> None:
        app, fix = self._app, _fix(filter, time_s)
        app.post(NAV_REPORT, fix.encode())
        state = joined(filter.state[:15].tolist(), ".7g")
        sigmas = joined(np.sqrt(np.abs(filter.covariance.diagonal()[:15])).tolist(), ".3g")
        app.post(INERTIAL_STATE, f"time={time_s:.2f},state={state},sigma={sigmas}")
        if self._memory.is_due:
            self._memory.keep(complex(fix.east_m, fix.north_m), filter.memory())
        if time_s % 5 == 0:
            point, label = (fix.east_m, fix.north_m), f"{app.community}_fix"
            app.post(stock.VIEW_SEGLIST, viewer.ellipse(label, point, fix.covariance_m2, "cyan"))


def _fix(filter: InertialFilter, time_s: float) -> TrackReport:
    east_m, north_m, depth_m = filter.state[:3].tolist()
    return TrackReport("usbl", time_s, east_m, north_m, depth_m, filter.covariance[:2, :2], 1)
