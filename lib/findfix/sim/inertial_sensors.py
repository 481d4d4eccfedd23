"""An IMU and the sensors that aid it, and the outages of Jayasiri et al.'s section 3.3."""

import math
from dataclasses import dataclass

import numpy as np

from findfix.geo.geometry import Point
from findfix.navigation.remus import body_to_world
from findfix.navigation.usbl import InstrumentSettings
from findfix.numerics.arrays import Floats
from findfix.params import param
from findfix.sim.outage import Outage
from findfix.sim.refraction import travel_s

_OUT_IN_CASE = {
    2: ("dvl", "actuators"),
    3: ("dvl",),
    4: ("dvl", "actuators", "transponder"),
    6: ("dvl", "transponder"),
}
_HEARD_FOR_S = 50.0
_SAMPLE_S = 4e-6
_INTERNAL_WAVE_PERIOD_S = 1800.0


@dataclass(frozen=True)
class SensorSettings(InstrumentSettings):
    transponder: Point = param(Point(0.0, 0.0), doc="Where it hangs, as east,north.")
    transponder_depth_m: float = param(2.0, doc="Its depth.", low=0)
    ping_loss: float = param(0.05, doc="Chance that a ping is not heard.", low=0, high=1)
    wild_share: float = param(
        0.02, doc="Chance that a ping or DVL reading is an outlier.", low=0, high=1
    )
    case: int = param(
        0,
        doc="0: all is well. 1: no transponder. During the outage, 2: no DVL and no actuator "
        "readout for the model; 3: no DVL; 4: none of the three; 6: no DVL and no transponder. "
        "5: the transponder is heard for 50 s at a time, with gaps that grow by 50 s.",
        low=0,
        high=6,
    )
    outage: Outage = param(Outage(2000, 7000), doc="From and to these seconds after the start.")
    survey_error_m: float = param(
        0.3, doc="RMS by which the transponder is off its place, on each level axis.", low=0
    )
    sound_gradient_per_s: float = param(
        -0.05, doc="The speed of sound's change with depth, in m/s a metre.", low=-5, high=5
    )
    internal_wave_mps: float = param(0.3, doc="The speed of sound swings by so much.", low=0)

    def works(self, device: str, since_s: float) -> bool:
        if device == "transponder" and self.case == 5:
            # The kth time that it is heard begins after k (k + 3) / 2 spans.
            spans = since_s / _HEARD_FOR_S
            turn = math.floor((math.sqrt(9 + 8 * max(spans, 0)) - 3) / 2)
            return spans - turn * (turn + 3) / 2 < 1
        if device == "transponder" and self.case == 1:
            return False
        return not (device in _OUT_IN_CASE.get(self.case, ()) and self.outage.holds(since_s))


class InertialSensors:
    """Each method takes the truth: position, velocity, then roll, pitch and heading."""

    def __init__(self, settings: SensorSettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self._bias_sigmas = np.repeat(
            [settings.accel_bias_sigma_mps2, settings.gyro_bias_sigma_rps], 3
        )
        self._noise = np.repeat([settings.accel_sigma_mps2, settings.gyro_sigma_rps], 3)
        self.biases = self._bias_sigmas * rng.standard_normal(6)
        self.transponder_m = np.array([*settings.transponder, settings.transponder_depth_m])
        self._hangs_m = self.transponder_m + settings.survey_error_m * rng.normal(0, [1, 1, 0])
        self._wave_rad = rng.uniform(0, math.tau)

    def imu(self, felt: Floats, step_s: float) -> Floats:
        noise = self._rng.standard_normal((len(felt) + 1, 6))
        self._wave_rad += math.tau * len(felt) * step_s / _INTERNAL_WAVE_PERIOD_S
        wander = self._settings.bias_wander_share * math.sqrt(len(felt) * step_s)
        self.biases = self.biases + wander * self._bias_sigmas * noise[0]
        return np.asarray(felt + self.biases + self._noise * noise[1:])

    def attitude_rad(self, true: Floats) -> Floats:
        tilt, heading = self._settings.tilt_sigma_rad, self._settings.heading_sigma_rad
        return true[6:9] + self._rng.standard_normal(3) * (tilt, tilt, heading)

    def depth_m(self, true: Floats) -> float:
        return float(true[2] + self._settings.depth_sigma_m * self._rng.standard_normal())

    def dvl_mps(self, true: Floats) -> Floats:
        sigma_mps = 0.5 if self._is_outlier() else self._settings.dvl_sigma_mps
        return true[3:6] @ body_to_world(*true[6:9]) + sigma_mps * self._rng.standard_normal(3)

    def travel_s(self, true: Floats) -> Floats | None:
        """Counted in whole samples. An outlier is an echo, at one receiver or at all."""
        settings, rng = self._settings, self._rng
        if rng.random() < settings.ping_loss:
            return None
        receivers_m = true[:3] + np.array(settings.receiver) @ body_to_world(*true[6:9]).T
        surface_mps = settings.sound_speed_mps + settings.internal_wave_mps * math.sin(
            self._wave_rad
        )
        true_s = travel_s(self._hangs_m, receivers_m, surface_mps, settings.sound_gradient_per_s)
        ranges_m = true_s * settings.sound_speed_mps
        ranges_m += settings.range_sigma_m * rng.standard_normal()
        if self._is_outlier():
            echoed = rng.integers(len(ranges_m)) if rng.random() < 0.5 else slice(None)
            ranges_m[echoed] += rng.uniform(1, 30)
        jitter_s = math.sqrt(max(settings.timing_sigma_s**2 - _SAMPLE_S**2 / 12, 0))
        times_s = rng.normal(ranges_m / settings.sound_speed_mps, jitter_s)
        return np.asarray(np.rint(times_s / _SAMPLE_S) * _SAMPLE_S)

    def _is_outlier(self) -> bool:
        return self._rng.random() < self._settings.wild_share
