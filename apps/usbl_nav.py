import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from findfix.apps.inertial_navigator import InertialNavigator, InertialNavigatorConfig
from findfix.apps.nav_inputs import NavInputs
from findfix.apps.navigator import Navigator, NavigatorConfig
from findfix.geo.geometry import Point
from findfix.messages import stock, viewer
from findfix.messages.inertial import (
    ATTITUDE,
    IMU_SAMPLES,
    INERTIAL_STATE,
    PRESSURE_DEPTH,
    USBL_ARRIVALS,
    WATER_CURRENT,
)
from findfix.messages.inputs import Input, Reading
from findfix.messages.message import Fields, Message
from findfix.messages.navigation import (
    ACTUATORS,
    DVL_VELOCITY,
    NAV_MEMORY,
    NAV_REPORT,
    NAV_START,
    PREFIX_FIX,
    PREFIX_X,
    PREFIX_Y,
)
from findfix.moos.app import App, on
from findfix.moos.process import entry_point
from findfix.navigation.position import PositionSettings
from findfix.navigation.reckoning import ReckoningSettings
from findfix.navigation.usbl import InstrumentSettings, Sighted, sighted
from findfix.numerics.particles import Position
from findfix.params import param

_OWN_LINES = (
    "roll=ATTITUDE:roll",
    "pitch=ATTITUDE:pitch",
    "heading=ATTITUDE:heading",
    "depth=PRESSURE_DEPTH",
)
# Set by judgement.
_PATIENCE_S = 30.0
_TRANSPONDER = "transponder"

Attitude = tuple[float, float, float]


@dataclass(frozen=True)
class UsblNavConfig(NavigatorConfig, InertialNavigatorConfig):
    prefix: str = param("USBL", doc="NAV makes the estimate the vehicle's own NAV_X and NAV_Y.")
    imu: bool | None = param(
        None,
        doc="Whether there are IMU_SAMPLES. Without, it reckons as pPhaseNav does. Unset, it is "
        "true only for source = sensors with no input lines.",
        example="false",
    )
    dvl_sigma_mps: float = param(
        None,
        doc="The DVL's noise. Unset, 0.005 for DVL_VELOCITY and 0.02 for any other.",
        low=1e-5,
        example="0.02",
    )
    transponder: Point | None = param(
        None, doc="Its place as east,north, for an input of range and bearing.", example="0,375"
    )
    transponder_depth_m: float = param(2.0, doc="Its depth, likewise.", low=0)
    bearing_sigma_deg: float = param(2.0, doc="The noise of such a bearing.", low=1e-3)
    array_bias_sigma_deg: float = param(
        1.0, doc="With no IMU: how far the array may be turned from the compass.", low=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        InstrumentSettings.__post_init__(self)
        if self.dvl_sigma_mps is None:
            object.__setattr__(self, "dvl_sigma_mps", 0.005 if self.is_ours("velocity") else 0.02)
        for line in (one for one in self.input if one.quantity == "range"):
            if "bearing" not in line.parts:
                raise ValueError("a range needs a bearing. For ranges alone, use pPhaseNav")
            if self.transponder is None or self.imu:
                raise ValueError("an input of range and bearing needs transponder, and no imu")

    @property
    def has_imu(self) -> bool:
        return self.source == "sensors" and not self.input if self.imu is None else self.imu

    def reckoning(self) -> tuple[ReckoningSettings, PositionSettings]:
        sizes = self.source_sizes
        return ReckoningSettings(
            dvl_sigma_mps=self.dvl_sigma_mps,
            heading_sigma_deg=math.degrees(self.heading_sigma_rad),
            sideslip_m=1.0 if self.sideslip_m is None else self.sideslip_m,
        ), PositionSettings(
            range_sigma_m=max(self.range_sigma_m, 1e-3),
            range_scale_sigma=self.sound_speed_sigma_mps / self.sound_speed_mps,
            beacon_sigma_m=self.transponder_sigma_m,
            heading_bias_sigma_deg=sizes["heading_bias_sigma_deg"],
            heading_wander_deg=sizes["heading_wander_deg"],
            distance_scale_sigma=sizes["distance_scale_sigma"],
            unseen_current_mps=sizes["unseen_current_mps"],
        )


class UsblNav(App[UsblNavConfig]):
    """Navigates from one USBL transponder, on an IMU or else on a compass and a speed.

    With an IMU it is aided by a DVL and the vehicle's dynamic model too.
    """

    program = "pUsblNav"
    config_class = UsblNavConfig
    publishes = (
        PREFIX_X,
        PREFIX_Y,
        PREFIX_FIX,
        NAV_REPORT,
        NAV_MEMORY,
        INERTIAL_STATE,
        WATER_CURRENT,
        stock.VIEW_SEGLIST,
        stock.VIEW_MARKER,
    )

    def start(self) -> None:
        config = self.config
        self._inputs = inputs = NavInputs(self, config, _OWN_LINES, self._hear)
        self._navigator = (
            InertialNavigator(self, config, inputs)
            if config.has_imu
            else Navigator(self, config, config.reckoning(), ["usbl"], inputs)
        )
        self._marker = ""

    @on(ATTITUDE, PRESSURE_DEPTH, DVL_VELOCITY)
    def _on_sensor(self, message: Message) -> None:
        self._inputs.hear(message)

    @on(NAV_START)
    def _on_start(self, message: Message) -> None:
        self._navigator.hear_start(message)

    @on(ACTUATORS)
    def _on_actuators(self, message: Message) -> None:
        self._navigator.hear_actuators(message)

    @on(IMU_SAMPLES)
    def _on_imu(self, message: Message) -> None:
        if isinstance(self._navigator, InertialNavigator):
            self._navigator.hear_imu(message)

    @on(USBL_ARRIVALS)
    def _on_arrivals(self, message: Message) -> None:
        fields, time_s = Fields(message.text), message.time_s
        place_m = fields.number("x"), fields.number("y"), fields.number("depth")
        travel_s = np.array(fields.numbers("times", len(self.config.receiver)))
        self._mark(place_m)
        if isinstance(self._navigator, InertialNavigator):
            self._navigator.hear_arrivals(time_s, np.array(place_m), travel_s)
        elif time_s >= self.connected_s:
            self._measure(time_s, place_m, lambda angles: sighted(self.config, travel_s, angles))

    def iterate(self) -> None:
        self._navigator.iterate(self._inputs.names("range") or USBL_ARRIVALS.name, _PATIENCE_S)

    def report(self) -> str:
        return self._navigator.report()

    def _hear(self, line: Input, reading: Reading) -> None:
        config, values = self.config, reading.values
        if line.quantity != "range":
            self._navigator.hear(line, reading)
        elif config.transponder and values["range"] > 0 and "bearing" in values:
            place_m = (*config.transponder, config.transponder_depth_m)
            from_bow_rad = math.radians(values["bearing"] + line.numbers.get("offset", 0.0))
            sigma_rad = math.radians(config.bearing_sigma_deg)
            self._mark(place_m)
            self._measure(
                reading.time_s,
                place_m,
                lambda angles: Sighted(values["range"], angles[2] + from_bow_rad, sigma_rad),
            )

    def _mark(self, place_m: Position) -> None:
        marker = viewer.marker(_TRANSPONDER, *place_m[:2], "cyan", _TRANSPONDER)
        if marker != self._marker:
            self._marker = marker
            self.post(stock.VIEW_MARKER, marker)

    def _measure(
        self, time_s: float, place_m: Position, sight: Callable[[Attitude], Sighted]
    ) -> None:
        navigator, config = self._navigator, self.config
        assert isinstance(navigator, Navigator)

        def use() -> bool:
            depth_m, attitude_rad = navigator.depth_m(time_s), navigator.attitude_rad(time_s)
            if depth_m is None or attitude_rad is None:
                return False
            range_m, bearing_rad, sigma_rad = sight(attitude_rad)
            filter = navigator.main
            filter.hear_range(time_s, place_m, depth_m, range_m, 0.0, _TRANSPONDER, has_clock=False)
            if bearing_rad is not None:
                filter.hear_bearing(
                    _TRANSPONDER,
                    (time_s, place_m, depth_m),
                    bearing_rad,
                    math.hypot(sigma_rad, config.heading_sigma_rad / 2),
                    math.radians(config.array_bias_sigma_deg),
                )
            return True

        navigator.measure(time_s, _TRANSPONDER, use)


main = entry_point(UsblNav)
