from dataclasses import dataclass

from findfix.apps.config import SeedConfig
from findfix.geo.geometry import Point
from findfix.messages import stock
from findfix.messages.message import Message
from findfix.moos.app import App, on
from findfix.moos.process import entry_point
from findfix.params import param
from findfix.sim.boat import Boat, BoatSettings
from findfix.sim.kinematics import RPM_PER_MPS, GaussMarkov
from findfix.sim.messages import SIM_SEABED, SIM_VEHICLE, Seabed, TrueVehicle
from findfix.sim.shoal import Shoal, shoal_param

_NAV = (stock.NAV_X, stock.NAV_Y, stock.NAV_HEADING, stock.NAV_SPEED, stock.NAV_DEPTH)
_GPS_MEMORY_S = 60.0
_SOUNDER_SIGMA_M = 0.05
_WATCHDOG_S = 5.0


@dataclass(frozen=True)
class SimBoatConfig(BoatSettings, SeedConfig):
    seabed_depth_m: float = param(
        0.0, doc="The water's depth at the origin. 0 is no seabed, and no echo sounder.", low=0
    )
    seabed_slope: Point = param(
        Point(0.0, 0.0), doc="Metres deeper for each metre to the east, and to the north."
    )
    shoal: tuple[Shoal, ...] = shoal_param()


class SimBoat(App[SimBoatConfig]):
    """A simulated surface vehicle: DESIRED_* in, NAV_* out. It stops if the helm goes quiet."""

    program = "uSimBoat"
    config_class = SimBoatConfig
    publishes = (*_NAV, stock.NAV_ALTITUDE, SIM_VEHICLE, SIM_SEABED)

    def start(self) -> None:
        self._boat = Boat(self.config)
        rng = self.config.generator(self.community + "gps")
        self._errors = [GaussMarkov(self.config.nav_error_m, _GPS_MEMORY_S, rng) for _ in range(2)]
        self._heading_deg, self._speed_mps = self._boat.pose.heading_deg, 0.0
        self._time_s = self._ordered_s = self.now_s
        self._seabed = Seabed(
            self.config.seabed_depth_m, *self.config.seabed_slope, shoals=self.config.shoal
        )
        self._sounder = self.config.generator(self.community + "sounder")
        if self._seabed.depth_m:
            self.post(SIM_SEABED, self._seabed.encode())

    @on(stock.DESIRED_HEADING)
    def _on_heading(self, message: Message) -> None:
        self._heading_deg = message.number

    @on(stock.DESIRED_SPEED)
    def _on_speed(self, message: Message) -> None:
        self._speed_mps, self._ordered_s = message.number, self.now_s

    def iterate(self) -> None:
        now_s, boat = self.now_s, self._boat
        elapsed_s, self._time_s = min(max(now_s - self._time_s, 0.0), _WATCHDOG_S), now_s
        speed_mps = self._speed_mps * (now_s - self._ordered_s < _WATCHDOG_S)
        boat.advance(
            self._heading_deg if speed_mps else boat.pose.heading_deg, speed_mps, elapsed_s
        )
        east_m, north_m, heading_deg = boat.pose
        east_error_m, north_error_m = (error.step(elapsed_s) for error in self._errors)
        values = east_m + east_error_m, north_m + north_error_m, heading_deg, boat.speed_mps, 0.0
        for variable, value in zip(_NAV, values, strict=True):
            self.post(variable, value, now_s)
        if self._seabed.depth_m:
            noise_m = self._sounder.normal(0, _SOUNDER_SIGMA_M)
            self.post(stock.NAV_ALTITUDE, self._seabed.depth_at(east_m, north_m) + noise_m, now_s)
        truth = TrueVehicle(east_m, north_m, 0.0, heading_deg, speed_mps * RPM_PER_MPS)
        self.post(SIM_VEHICLE, truth.encode(), now_s)

    def report(self) -> str:
        east_m, north_m, heading_deg = self._boat.pose
        return f"{east_m:.1f} E, {north_m:.1f} N, heading {heading_deg:.0f}"


main = entry_point(SimBoat)
