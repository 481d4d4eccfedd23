"""A REMUS's own computer: it speaks RECON, and takes the vehicle back when the payload fails."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from findfix.devices import recon
from findfix.files.text import parse_numbers
from findfix.geo.geodesy import LocalFrame
from findfix.geo.geometry import Point, Pose
from findfix.params import param
from findfix.sim.drift import Drift, DriftSettings
from findfix.sim.dynamics import DynamicVehicle
from findfix.sim.gps import Gps, GpsSettings
from findfix.sim.kinematics import (
    RPM_PER_MPS,
    GaussMarkov,
    Goals,
    KinematicVehicle,
    Rocking,
    Vehicle,
)
from findfix.sim.messages import Seabed, TrueVehicle
from findfix.sim.shoal import Shoal, shoal_param

_NAV_ERROR_MEMORY_S = 300.0
_DEPTH_SIGMA_M, _ALTITUDE_SIGMA_M, _HEADING_SIGMA_DEG, _SPEED_SIGMA_MPS = 0.01, 0.03, 0.05, 0.01
_MIN_ALTITUDE_M = 1.0
# The natural periods of Prestero's model.
_PITCH_PERIOD_S, _ROLL_PERIOD_S = 7.5, 1.3
# The vehicle believes a fix that agrees this well with the one before.
_AGREEING_M = 5.0


class NavJump(NamedTuple):
    after_s: float
    east_m: float
    north_m: float

    @classmethod
    def parse(cls, text: str) -> "NavJump":
        return cls(*parse_numbers(text, "seconds,east,north"))


@dataclass(frozen=True)
class VehicleSettings(GpsSettings, DriftSettings):
    model: Literal["kinematic", "prestero"] = param(
        "kinematic", doc="prestero has six degrees of freedom, and is needed by uSimInertial."
    )
    start: Point = param(Point(0.0, 0.0), doc="Where the vehicle starts, as east,north.")
    start_heading_deg: float = param(0.0, doc="Its heading there.", low=-360, high=360)
    current_mps: Point = param(Point(0.0, 0.0), doc="The water's velocity, as east,north.")
    current_wander_mps: float = param(
        0.0, doc="prestero: RMS change of the current on each axis, over about an hour.", low=0
    )
    model_error: float = param(
        0.0, doc="prestero: RMS error of its propeller's pitch and fins' lift.", low=0, high=0.1
    )
    seabed_depth_m: float = param(20.0, doc="Depth of the seabed at the origin.", low=1)
    seabed_slope: Point = param(
        Point(0.0, 0.0), doc="Metres deeper for each metre to the east, and to the north."
    )
    seabed_roughness_m: float = param(
        0.0, doc="RMS of the seabed's relief, at wavelengths of 3 to 100 m.", low=0, high=10
    )
    pitch_sigma_deg: float = param(
        0.0, doc="RMS of the hull's pitching, on top of its climbs and dives.", low=0, high=20
    )
    roll_sigma_deg: float = param(0.0, doc="RMS of its rolling.", low=0, high=20)
    bottom_lock_m: float = param(30.0, doc="Altitude is unknown above this.", low=0)
    nav_error_m: float = param(
        0.1, doc="RMS of the slow wander in reported position, on each axis.", low=0
    )
    watchdog_s: float = param(
        5.0, doc="The vehicle takes control back after this long with no message.", low=0.1
    )
    shoal: tuple[Shoal, ...] = shoal_param()
    gps_resets_nav: bool = param(
        False, doc="With gps, the vehicle takes fixes as its own position, so that NAV_X jumps."
    )
    nav_jump: tuple[NavJump, ...] = param(
        (),
        doc="A fault: so many seconds after it sets out, its position jumps by east,north metres. "
        "One a line.",
        example="600,0,-20",
    )


class FrontSeat:
    """Without the payload in control it stops the thruster and floats up.

    A real vehicle carries on with its own mission instead.
    """

    def __init__(
        self,
        settings: VehicleSettings,
        frame: LocalFrame,
        rng: np.random.Generator,
        seabed_seed: int = 0,
    ) -> None:
        self.seabed = Seabed(
            settings.seabed_depth_m,
            *settings.seabed_slope,
            settings.seabed_roughness_m,
            seabed_seed,
            settings.shoal,
        )
        start = Pose(*settings.start, settings.start_heading_deg % 360.0)
        self.vehicle: Vehicle
        if settings.model == "prestero":
            errors = settings.current_wander_mps, settings.model_error
            self.vehicle = DynamicVehicle(start, settings.current_mps, *errors, rng)
        else:
            self.vehicle = KinematicVehicle(start, settings.current_mps, rng)
        self.payload_drives = False
        self.watchdog_trips = 0
        self._settings, self._frame, self._rng = settings, frame, rng
        # The simulated world is laid out on the grid, and RECON's headings are true.
        self._north_deg = frame.north_deg
        self._goals = Goals(start.heading_deg)
        self._quiet_s = 0.0
        self._deployed = False
        self._nav_errors = [
            GaussMarkov(settings.nav_error_m, _NAV_ERROR_MEMORY_S, rng) for _ in range(2)
        ]
        for_drift, for_rocking = rng.spawn(2)
        self._drift = Drift(settings, for_drift)
        self._pitching = Rocking(settings.pitch_sigma_deg, _PITCH_PERIOD_S, for_rocking)
        self._rolling = Rocking(settings.roll_sigma_deg, _ROLL_PERIOD_S, for_rocking)
        self._gps = Gps(settings, rng.spawn(1)[0]) if settings.gps else None
        self.fix_m: Point | None = None
        """The GPS fix that came in the last step, if one did."""
        self._fix_error_m = complex(math.inf)
        self._jumps, self._under_way_s = sorted(settings.nav_jump), 0.0
        # Dead reckoning has to start from somewhere, and that is a fix.
        self._offset_m = complex(*self._gps.error_m) if self._gps else 0j

    @property
    def truth(self) -> TrueVehicle:
        v = self.vehicle
        pose = v.east_m, v.north_m, v.depth_m, v.heading_deg
        motion = v.thruster_rpm, *v.velocity_mps, v.turn_rate_dps, v.rudder_deg
        return TrueVehicle(*pose, *motion, *self._tilts_deg())

    def receive(self, body: str, unix_s: float) -> str | None:
        """Act on one message, and give the reply if there is one."""
        self._quiet_s = 0.0
        if body == recon.TAKE_CONTROL:
            self.payload_drives = self._deployed = True
        elif body == recon.RELEASE_CONTROL:
            self._take_back()
        elif body == recon.TIME_QUERY:
            return recon.time_reply(unix_s)
        elif recon.is_command(body):
            quantity, value = recon.decode_command(body)
            if quantity == "thruster_rpm":
                quantity, value = "speed_mps", value / RPM_PER_MPS
            elif quantity == "heading_deg":
                value = (value - self._north_deg) % 360.0
            if self.payload_drives:
                setattr(self._goals, quantity, value)
                return body
        return None

    def step(self, step_s: float) -> None:
        self._quiet_s += step_s
        if self.payload_drives and self._quiet_s > self._settings.watchdog_s:
            self.watchdog_trips += 1
            self._take_back()
        # Until its first command it is held at the launch point, as it would be by hand.
        if self._deployed:
            goals, vehicle = self._goals, self.vehicle
            deepest_m = self.seabed.depth_at(vehicle.east_m, vehicle.north_m) - _MIN_ALTITUDE_M
            # It steers by its compass.
            heading_deg = goals.heading_deg - self._drift.compass_error_deg(vehicle.heading_deg)
            vehicle.step(Goals(heading_deg, goals.speed_mps, min(goals.depth_m, deepest_m)), step_s)
            self._drift.step(vehicle.velocity_mps, vehicle.heading_deg, step_s)
            self._pitching.step(step_s)
            self._rolling.step(step_s)
            for error in self._nav_errors:
                error.step(step_s)
            self._under_way_s += step_s
            while self._jumps and self._jumps[0].after_s <= self._under_way_s:
                self._offset_m += complex(*self._jumps.pop(0)[1:])
        if self._gps:
            self._step_gps(self._gps, step_s)

    def state(self, unix_s: float) -> recon.State:
        """The state as the vehicle's own sensors measure it."""
        vehicle, goals, (pitch_deg, roll_deg) = self.vehicle, self._goals, self._tilts_deg()
        depth, altitude, heading, speed = self._rng.standard_normal(4).tolist()
        altitude_m = self.seabed.depth_at(vehicle.east_m, vehicle.north_m) - vehicle.depth_m
        error_m = self._error_m
        compass_deg = vehicle.heading_deg + self._drift.compass_error_deg(vehicle.heading_deg)
        has_lock = altitude_m <= self._settings.bottom_lock_m
        return recon.State(
            unix_s % 86_400,
            *self._frame.to_geodetic(vehicle.east_m + error_m.real, vehicle.north_m + error_m.imag),
            depth_m=vehicle.depth_m + _DEPTH_SIGMA_M * depth,
            depth_goal_m=goals.depth_m,
            altitude_m=altitude_m + _ALTITUDE_SIGMA_M * altitude if has_lock else None,
            pitch_deg=pitch_deg,
            roll_deg=roll_deg,
            thruster_rpm=vehicle.thruster_rpm,
            thruster_goal_rpm=goals.speed_mps * RPM_PER_MPS,
            speed_mps=vehicle.speed_mps + _SPEED_SIGMA_MPS * speed,
            heading_deg=(compass_deg + self._north_deg + _HEADING_SIGMA_DEG * heading) % 360.0,
            heading_rate_dps=vehicle.turn_rate_dps,
            heading_goal_deg=(goals.heading_deg + self._north_deg) % 360.0,
            mode=recon.MODE_PAYLOAD_DRIVES if self.payload_drives else recon.MODE_IN_MISSION,
        )

    @property
    def _error_m(self) -> complex:
        """Of the position that it reports, as east + i north."""
        wander_m = complex(*(error.value for error in self._nav_errors))
        return wander_m + complex(*self._drift.error_m) + self._offset_m

    def _step_gps(self, gps: Gps, step_s: float) -> None:
        place_m = Point(self.vehicle.east_m, self.vehicle.north_m)
        self.fix_m = gps.step(place_m, self.vehicle.depth_m, step_s)
        if self.fix_m and self._settings.gps_resets_nav:
            before_m, self._fix_error_m = (
                self._fix_error_m,
                complex(*self.fix_m) - complex(*place_m),
            )
            if abs(self._fix_error_m - before_m) < _AGREEING_M:
                self._offset_m += self._fix_error_m - self._error_m

    def _tilts_deg(self) -> tuple[float, float]:
        pitch_deg = math.degrees(self.vehicle.pitch_rad) + self._pitching.value
        return pitch_deg, math.degrees(self.vehicle.roll_rad) + self._rolling.value

    def _take_back(self) -> None:
        self.payload_drives = False
        self._goals = Goals(self.vehicle.heading_deg)
