from dataclasses import dataclass

import numpy as np

from findfix.apps.config import SeedConfig
from findfix.messages.inertial import (
    ATTITUDE,
    IMU_SAMPLES,
    PRESSURE_DEPTH,
    USBL_ARRIVALS,
    decode_rows,
    encode_rows,
)
from findfix.messages.message import Message, joined
from findfix.messages.navigation import ACTUATORS, DVL_VELOCITY, NAV_START
from findfix.moos.app import App, on
from findfix.moos.process import entry_point
from findfix.numerics.arrays import Floats
from findfix.params import param
from findfix.sim.inertial_sensors import InertialSensors, SensorSettings
from findfix.sim.messages import MOTION_COLUMNS, SIM_INERTIAL, SIM_MOTION

_IMU_PER_ROW = 10


@dataclass(frozen=True)
class SimInertialConfig(SensorSettings, SeedConfig):
    app_tick: float = param(1.0, doc="Only the appcast waits for a tick.", low=0.01, high=100)
    start_half_width_m: float = param(5.0, doc="NAV_START is off by up to this.", low=0)


class SimInertial(App[SimInertialConfig]):
    """A simulated IMU (100 Hz), attitude and pressure (5 Hz), DVL and hull array (1 Hz)."""

    program = "uSimInertial"
    config_class = SimInertialConfig
    publishes = (
        IMU_SAMPLES,
        ATTITUDE,
        PRESSURE_DEPTH,
        DVL_VELOCITY,
        USBL_ARRIVALS,
        ACTUATORS,
        NAV_START,
        SIM_INERTIAL,
    )

    def start(self) -> None:
        self._rng = self.config.generator(self.community + "inertial")
        self._sensors = InertialSensors(self.config, self._rng)
        self._first_s: float | None = None

    @on(SIM_MOTION)
    def _on_motion(self, message: Message) -> None:
        step_s, rows = decode_rows(message.value, MOTION_COLUMNS)
        if self._first_s is None:
            self._first_s, half_m = message.time_s, self.config.start_half_width_m
            east_m, north_m = rows[0, :2] + self._rng.uniform(-half_m, half_m, 2)
            self.post(NAV_START, f"x={east_m:.2f},y={north_m:.2f},half_width={half_m:g}")
        for back, row in enumerate(rows, 1 - len(rows)):
            time_s = message.time_s + back * step_s
            self._sense(row, time_s, time_s - self._first_s, step_s)
        felt, imu_step_s = rows[:, 12:].reshape(-1, 6), step_s / _IMU_PER_ROW
        samples = encode_rows(imu_step_s, self._sensors.imu(felt, imu_step_s))
        self.post(IMU_SAMPLES, samples, message.time_s)

    def iterate(self) -> None:
        is_blind = self._first_s is None and self.now_s - self.started_s > 10
        self.warn_while("motion", "No SIM_MOTION: give uSimRemus model = prestero" * is_blind)

    def report(self) -> str:
        since_s = self.now_s - (self._first_s or self.now_s)
        return "\n".join(
            f"{device:12} {'on' if self.config.works(device, since_s) else 'out'}"
            for device in ("transponder", "dvl", "actuators")
        )

    def _sense(self, true: Floats, time_s: float, since_s: float, step_s: float) -> None:
        sensors, works, beat = self._sensors, self.config.works, round(time_s / step_s) % 10
        if beat % 2:
            return
        attitude = "roll={:.3f},pitch={:.3f},heading={:.3f}"
        roll, pitch, heading = np.degrees(sensors.attitude_rad(true)).tolist()
        self.post(ATTITUDE, attitude.format(roll, pitch, heading % 360), time_s)
        self.post(PRESSURE_DEPTH, sensors.depth_m(true), time_s)
        if works("actuators", since_s):
            self.post(ACTUATORS, "rpm={:.0f},rudder={:.2f},stern={:.2f}".format(*true[9:]), time_s)
        if beat == 0:
            state = joined([*true[:9], *sensors.biases], ".7g")
            self.post(SIM_INERTIAL, f"time={time_s:.2f},state={state}", time_s)
        elif beat == 2 and works("dvl", since_s):
            velocity = "surge={:.4f},sway={:.4f},heave={:.4f}".format(*sensors.dvl_mps(true))
            self.post(DVL_VELOCITY, velocity, time_s)
        elif beat == 6 and works("transponder", since_s):
            self._hear_ping(true, time_s)

    def _hear_ping(self, true: Floats, time_s: float) -> None:
        if (travel_s := self._sensors.travel_s(true)) is not None:
            place = "x={:g},y={:g},depth={:g}".format(*self._sensors.transponder_m)
            self.post(USBL_ARRIVALS, f"{place},times={joined(travel_s, '.7f')}", time_s)


main = entry_point(SimInertial)
