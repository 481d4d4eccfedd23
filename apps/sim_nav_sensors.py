from dataclasses import dataclass

from findfix.apps.config import SeedConfig
from findfix.geo.geometry import Pose
from findfix.messages.message import Message
from findfix.messages.navigation import ACTUATORS, AHRS, DVL_VELOCITY, NAV_START
from findfix.moos.app import App, on
from findfix.moos.process import entry_point
from findfix.params import param
from findfix.sim.messages import SIM_SEABED, SIM_VEHICLE, Seabed, TrueVehicle
from findfix.sim.outage import Outage


@dataclass(frozen=True)
class SimNavSensorsConfig(SeedConfig):
    dvl_period_s: float = param(1.0, doc="Time between DVL readings.", low=0.05)
    dvl_sigma_mps: float = param(0.003, doc="Their noise.", low=0)
    dvl_scale_sigma: float = param(0.001, doc="RMS error of the DVL's scale.", low=0)
    dvl_range_m: float = param(25.0, doc="There is no bottom lock above this altitude.", low=0)
    dvl_outage: tuple[Outage, ...] = param(
        (), doc="No lock from and to these seconds after the start.", example="300,420"
    )
    heading_sigma_deg: float = param(
        0.1, doc="Noise of the heading, and of its rate in a second.", low=0
    )
    heading_bias_sigma_deg: float = param(0.2, doc="RMS of the heading's bias.", low=0)
    heading_drift_sigma_dps: float = param(1e-4, doc="RMS of that bias's drift.", low=0)
    start_half_width_m: float = param(
        15.0, doc="NAV_START is off by up to this on each axis.", low=0
    )


class SimNavSensors(App[SimNavSensorsConfig]):
    """A simulated DVL, AHRS and actuator readout, with the noise of Gallimore's table 3.1."""

    program = "uSimNavSensors"
    config_class = SimNavSensorsConfig
    publishes = (DVL_VELOCITY, AHRS, ACTUATORS, NAV_START)

    def start(self) -> None:
        config = self.config
        self._rng = config.generator(self.community + "sensors")
        sigmas = (
            config.heading_bias_sigma_deg,
            config.heading_drift_sigma_dps,
            config.dvl_scale_sigma,
        )
        self._bias_deg, self._drift_dps, self._scale = self._rng.normal([0, 0, 1], sigmas).tolist()
        self._seabed: Seabed | None = None
        self._first_s: float | None = None
        self._dvl_s = 0.0

    @on(SIM_SEABED)
    def _on_seabed(self, message: Message) -> None:
        self._seabed = Seabed.decode(message.text)

    @on(SIM_VEHICLE)
    def _on_vehicle(self, message: Message) -> None:
        config, true, time_s = self.config, TrueVehicle.decode(message.text), message.time_s
        if self._first_s is None:
            self._first_s, half_m = time_s, config.start_half_width_m
            east_m, north_m = true[:2] + self._rng.uniform(-half_m, half_m, 2)
            self.post(NAV_START, f"x={east_m:.2f},y={north_m:.2f},half_width={half_m:g}")
        since_s, noise = time_s - self._first_s, self._rng.standard_normal(4).tolist()
        heading_deg = true.heading_deg + self._bias_deg + self._drift_dps * since_s
        heading_deg = (heading_deg + config.heading_sigma_deg * noise[0]) % 360
        rate_dps = true.turn_rate_dps + config.heading_sigma_deg * noise[1]
        self.post(AHRS, f"heading={heading_deg:.3f},rate={rate_dps:.3f}", time_s)
        self.post(ACTUATORS, f"rpm={true.thruster_rpm:.0f},rudder={true.rudder_deg:.1f}", time_s)
        is_low = (
            self._seabed and self._seabed.depth_at(*true[:2]) - true.depth_m <= config.dvl_range_m
        )
        is_out = any(outage.holds(since_s) for outage in config.dvl_outage)
        if abs(time_s - self._dvl_s) >= config.dvl_period_s - 1e-3 and is_low and not is_out:
            self._dvl_s = time_s
            body_mps = Pose(0, 0, true.heading_deg).offset_to((true.east_mps, true.north_mps))
            surge, sway = (
                self._scale * v + config.dvl_sigma_mps * n
                for v, n in zip(body_mps, noise[2:], strict=True)
            )
            self.post(DVL_VELOCITY, f"surge={surge:.4f},sway={sway:.4f}", time_s)

    def report(self) -> str:
        return (
            f"Heading bias {self._bias_deg:.2f} deg; last DVL {self.now_s - self._dvl_s:.0f} s ago"
        )


main = entry_point(SimNavSensors)
