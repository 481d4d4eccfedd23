import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from findfix.apps.nav_memory import NavMemory
from findfix.geo.geometry import Point
from findfix.messages import stock, viewer
from findfix.messages.inertial import (
    ATTITUDE,
    IMU_SAMPLES,
    INERTIAL_STATE,
    PRESSURE_DEPTH,
    USBL_ARRIVALS,
    WATER_CURRENT,
    decode_rows,
)
from findfix.messages.message import Fields, Message, joined
from findfix.messages.navigation import (
    ACTUATORS,
    DVL_VELOCITY,
    NAV_MEMORY,
    NAV_REPORT,
    NAV_START,
    PREFIX_X,
    PREFIX_Y,
)
from findfix.messages.tracking import TrackReport
from findfix.moos.app import App, AppConfig, on
from findfix.moos.process import entry_point
from findfix.navigation.inertial import FLOW, InertialFilter, InertialSettings
from findfix.navigation.multirate import ImuBlock, Multirate
from findfix.numerics.arrays import Floats
from findfix.params import param

# These are set by judgement.
_AWAITED = "Waiting for an attitude, IMU samples and a starting position"
_SILENCE_S = 10.0
_AFTER_GAP_SIGMA_M = 100.0


@dataclass(frozen=True)
class UsblNavConfig(InertialSettings, AppConfig):
    app_tick: float = param(1.0, doc="Only warnings wait for a tick.", low=0.01, high=100)
    prefix: str = param("USBL", doc="NAV makes the estimate the vehicle's own NAV_X and NAV_Y.")
    start: Point | None = param(
        None, doc="Where we start, as east,north. Unset, NAV_START is awaited.", example="0,0"
    )
    start_half_width_m: float = param(15.0, doc="How far off that may be, on each axis.", low=0)
    lag_s: float = param(
        0.2, doc="How long after the IMU's a measurement may arrive.", low=0, high=9
    )


class UsblNav(App[UsblNavConfig]):
    """Inertial navigation, aided by one transponder, a DVL and the vehicle's dynamic model."""

    program = "pUsblNav"
    config_class = UsblNavConfig
    publishes = (
        PREFIX_X,
        PREFIX_Y,
        NAV_REPORT,
        NAV_MEMORY,
        INERTIAL_STATE,
        WATER_CURRENT,
        stock.VIEW_SEGLIST,
        stock.VIEW_MARKER,
    )

    def start(self) -> None:
        self._start = self.config.start and (self.config.start, self.config.start_half_width_m)
        self._attitude_rad: Floats | None = None
        self._running: Multirate | None = None
        self._heard_s = dict.fromkeys(("IMU", "attitude", "depth", "DVL", "USBL"), self.now_s)
        self._transponder = ""
        self._memory = NavMemory(self)

    @on(NAV_START)
    def _on_start(self, message: Message) -> None:
        east_m, north_m, half_width_m = map(Fields(message.text).number, ("x", "y", "half_width"))
        # After a restart the MOOSDB repeats the old one, and we have moved on since.
        moved_m = 2.5 * max(self.now_s - message.time_s - _SILENCE_S, 0)
        self._start = Point(east_m, north_m), abs(half_width_m) + moved_m

    @on(ATTITUDE)
    def _on_attitude(self, message: Message) -> None:
        angles_deg = list(map(Fields(message.text).number, ("roll", "pitch", "heading")))
        self._attitude_rad = angles_rad = np.radians(angles_deg)
        self._queue("attitude", message, lambda filter: filter.hear_attitude(angles_rad))

    @on(PRESSURE_DEPTH)
    def _on_depth(self, message: Message) -> None:
        depth_m = message.number
        self._queue("depth", message, lambda filter: filter.hear_depth(depth_m))

    @on(DVL_VELOCITY)
    def _on_dvl(self, message: Message) -> None:
        fields = Fields(message.text)
        axes = ("surge", "sway", "heave") if "heave" in fields else ("surge", "sway")
        velocity_mps = np.array(list(map(fields.number, axes)))
        self._queue("DVL", message, lambda filter: filter.hear_dvl(velocity_mps))

    @on(ACTUATORS)
    def _on_actuators(self, message: Message) -> None:
        rpm, *fins_deg = map(Fields(message.text).number, ("rpm", "rudder", "stern"))
        fins_rad = map(math.radians, fins_deg)
        self._queue("", message, lambda filter: filter.hear_actuators(rpm, *fins_rad))

    @on(USBL_ARRIVALS)
    def _on_arrivals(self, message: Message) -> None:
        fields = Fields(message.text)
        place_m = np.array(list(map(fields.number, ("x", "y", "depth"))))
        travel_s = np.array(fields.numbers("times", len(self.config.receiver)))
        self._queue("USBL", message, lambda filter: filter.hear_arrivals(place_m, travel_s))
        marker = viewer.marker("transponder", place_m[0], place_m[1], "cyan", "transponder")
        if marker != self._transponder:
            self._transponder = marker
            self.post(stock.VIEW_MARKER, marker)

    @on(IMU_SAMPLES)
    def _on_imu(self, message: Message) -> None:
        block = ImuBlock(message.time_s, *decode_rows(message.value, 6))
        self._heard_s["IMU"] = self.now_s
        if self._running and not self._running.follows(block):
            self.event("The IMU's samples broke off, so navigation starts afresh")
            self._start = Point(*self._running.filter.state[:2]), _AFTER_GAP_SIGMA_M
        if self._attitude_rad is None or not self._memory.is_settled:
            return
        recalled = self._memory.take()
        if start := self._start or (recalled and (Point(0, 0), 0.0)):
            (point, half_width_m), self._start = start, None
            place_m, sigma_m = np.array([*point, 0.0]), half_width_m / math.sqrt(3) + 1e-3
            filter = InertialFilter(self.config, place_m, sigma_m, self._attitude_rad)
            if recalled:
                filter.recall(*recalled)
            self._running = Multirate(filter, block.end_s, self.config.lag_s)
            self._each_second(self._running, math.ceil(block.end_s))
        elif running := self._running:
            running.add(block)
            for axis, value in zip("XY", running.filter.state.tolist(), strict=False):
                self.post(f"{self.config.prefix}_{axis}", value, running.time_s)

    def iterate(self) -> None:
        silent = [name for name, at_s in self._heard_s.items() if self.is_overdue(at_s, _SILENCE_S)]
        self.warn_while("silence", f"No recent {', '.join(silent)}" * bool(silent))
        # It rides out the loss of a DVL or of pings, but not of these.
        lost = [name for name in silent if name in ("IMU", "attitude")]
        self.fail_while("lost", f"Cannot navigate with no {' or '.join(lost)}" * bool(lost))
        is_stuck = not (self._running or self._start) and self.is_overdue(
            self.started_s, _SILENCE_S
        )
        self.fail_while("start", "No start or NAV_START" * is_stuck)
        self.wait_while("start", None if self._running else _AWAITED)
        noise_m = self._running.filter.range_sigma_m if self._running else 0.0
        is_noisy = noise_m > 2 * self.config.range_sigma_m + 0.01
        self.warn_while("noise", "Pings are over twice as noisy as range_sigma_m" * is_noisy)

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

    def _queue(self, name: str, message: Message, use: Callable[[InertialFilter], object]) -> None:
        if name:
            self._heard_s[name] = self.now_s
        if running := self._running:
            running.at(message.time_s, lambda: use(running.filter))

    def _each_second(self, running: Multirate, time_s: float) -> None:
        def act() -> None:
            self._each_second(running, time_s + 1)
            if running.filter.use_model():
                self.post(WATER_CURRENT, joined(running.filter.state[FLOW], ".4f", ","), time_s)
            self._publish(running.filter, time_s)

        running.at(time_s, act)

    def _publish(self, filter: InertialFilter, time_s: float) -> None:
        state, covariance = filter.state[:15].tolist(), filter.covariance
        east_m, north_m, depth_m = state[:3]
        report = TrackReport("usbl", time_s, east_m, north_m, depth_m, covariance[:2, :2], 1)
        self.post(NAV_REPORT, report.encode())
        sigmas = joined(np.sqrt(np.abs(covariance.diagonal()[:15])).tolist(), ".3g")
        self.post(INERTIAL_STATE, f"time={time_s:.2f},state={joined(state, '.7g')},sigma={sigmas}")
        if self._memory.is_due:
            self._memory.keep(complex(east_m, north_m), filter.memory())
        if time_s % 5 == 0:
            label = f"{self.community}_fix"
            ellipse = viewer.ellipse(label, (east_m, north_m), report.covariance_m2, "cyan")
            self.post(stock.VIEW_SEGLIST, ellipse)


main = entry_point(UsblNav)
