"""The multirate inertial filter of Jayasiri et al., tightly coupled to a hull array."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from findfix.cython_ext import inertial as kernel
from findfix.navigation import remus
from findfix.navigation.remus import RemusModel, body_to_world
from findfix.navigation.usbl import InstrumentSettings, direction_in_body
from findfix.numerics.arrays import Floats
from findfix.params import param

POSITION, VELOCITY, ATTITUDE, BIASES, FLOW = (
    slice(*ends) for ends in ((0, 3), (3, 6), (6, 9), (9, 15), (15, 17))
)
"""Position and velocity are east, north and down; attitude is roll, pitch and heading."""
# As shares of the assumed speed of sound: how much slower it is, and its gain for a metre down.
_SLOWNESS, _GRADIENT, _TRANSPONDER = 18, 19, slice(20, 22)
# Values with no source are set by judgement, and checked in tests/navigation/test_inertial.py.
# In chi-square, for up to four numbers and then for each more: one good ping in 200,000 is refused.
_GATE, _GATE_STEP = 30.0, 2.15
_NOISE_MEMORY_PINGS = 100
_LOST_AFTER = 5
_NOTHING = np.empty(0)
_ATTITUDE_ROWS, _DEPTH_ROW = np.array([6.0, 7.0, 8.0]), np.array([2.0])
# Beyond this share of the range, the sigma points wrap round the transponder.
_TIGHT_WITHIN = 0.05
_MODEL_SETTLING_S = 30.0


@dataclass(frozen=True)
class InertialSettings(InstrumentSettings):
    model_aiding: bool = param(
        True, doc="Take velocity from the REMUS's dynamic model too, and estimate the current."
    )
    model_sigma_mps: float = param(0.03, doc="The model's error in one reading a second.", low=1e-4)
    model_scale_sigma: float = param(
        0.05, doc="The uncertainty of its speed, as a share.", low=1e-6
    )
    current_sigma_mps: float = param(
        0.5, doc="The uncertainty of the current at the start.", low=1e-6
    )
    current_wander_mps: float = param(
        0.0012, doc="How much it changes in a second; this grows as the root of time.", low=0
    )
    sound_speed_sigma_mps: float = param(10.0, doc="How far off sound_speed_mps may be.", low=1e-6)
    sound_speed_wander_mps: float = param(0.02, doc="Its random walk in one second.", low=0)
    sound_gradient_sigma_per_s: float = param(
        0.2, doc="How much it may change with depth, in m/s a metre.", low=1e-9
    )
    transponder_sigma_m: float = param(
        0.3, doc="Error in the transponder's stated place, on each level axis.", low=1e-6
    )


class InertialFilter:
    """Fifteen states: position, velocity, attitude and the IMU's biases.

    Three more serve model aiding: the current, and the error in the model's speed. Four describe
    the pings: the speed of sound, its gradient, and the error in the transponder's place. A
    filter that took these as known would be sure of a wrong position.
    """

    def __init__(
        self, settings: InertialSettings, position_m: Floats, sigma_m: float, attitude_rad: Floats
    ) -> None:
        self.refused: Counter[str] = Counter()
        self._settings = s = settings
        biases = [s.accel_bias_sigma_mps2] * 3 + [s.gyro_bias_sigma_rps] * 3
        angles = [s.tilt_sigma_rad, s.tilt_sigma_rad, s.heading_sigma_rad]
        sigmas = [sigma_m, sigma_m, 10.0, 1.5, 1.5, 0.5, *angles, *biases]
        sample_noise = np.repeat([0, s.accel_sigma_mps2, s.gyro_sigma_rps], 3) * remus.STEP_S**0.5
        wanders = [*sample_noise, *(s.bias_wander_share * sigma for sigma in biases)]
        sigmas += [s.current_sigma_mps, s.current_sigma_mps, s.model_scale_sigma]
        wanders += [s.current_wander_mps, s.current_wander_mps, 1e-5]
        sound = (
            np.array([s.sound_speed_sigma_mps, s.sound_gradient_sigma_per_s]) / s.sound_speed_mps
        )
        sigmas += [*sound, s.transponder_sigma_m, s.transponder_sigma_m]
        wanders += [*sound * s.sound_speed_wander_mps / s.sound_speed_sigma_mps / (1, 10), 0, 0]
        self.state = np.zeros(len(sigmas))
        self.state[POSITION], self.state[ATTITUDE] = position_m, attitude_rad
        self.covariance = np.diag(np.square(sigmas))
        self._wander = np.square(wanders)
        self._attitude_noise = np.diag(np.square(angles))
        self._receivers_m = np.array(s.receiver)
        self._timing_noise = (s.timing_sigma_s * s.sound_speed_mps) ** 2 * np.eye(len(s.receiver))
        self._range_variance_m2 = s.range_sigma_m**2
        self._in_a_row: Counter[str] = Counter()
        self._model = RemusModel()
        self._modelled_s = 0.0
        self._commanded_for_s = 0.0

    @property
    def sound_speed_mps(self) -> float:
        """As learnt, at the vehicle's depth."""
        stretch = 1 + self.state[_SLOWNESS] - self.state[_GRADIENT] * self.state[2]
        return float(self._settings.sound_speed_mps / stretch)

    @property
    def range_sigma_m(self) -> float:
        """The error that all receivers share: as stated, or more if the pings show more."""
        return math.sqrt(max(self._range_variance_m2, self._settings.range_sigma_m**2))

    def memory(self) -> dict[str, Any]:
        """The position, and all that has been learnt of the instruments and the current."""
        kept = self._lasting
        covariance = self.covariance[np.ix_(kept, kept)]
        return {"mean": self.state[kept].tolist(), "covariance": covariance.tolist()}

    def recall(
        self, memory: dict[str, Any], gap_s: float, moved_m: complex, sigma_m: float
    ) -> None:
        """Take up an earlier estimate, from which we have moved by about so much since."""
        kept = self._lasting[: len(memory["mean"])]
        self.state[kept] = memory["mean"][: len(kept)]
        covariance = np.array(memory["covariance"])[: len(kept), : len(kept)]
        self.covariance[np.ix_(kept, kept)] = covariance + np.diag(gap_s * self._wander[kept])
        self.state[:2] += moved_m.real, moved_m.imag
        self.covariance[:2, :2] += sigma_m**2 * np.eye(2)

    @property
    def _lasting(self) -> list[int]:
        return [0, 1, *range(ATTITUDE.stop, len(self.state))]

    def predict(self, imu: Floats, step_s: float) -> None:
        """Each row is specific force and angular rate, forward, starboard and down."""
        kernel.predict(self.state, self.covariance, imu, step_s, self._wander)
        elapsed_s = len(imu) * step_s
        self._commanded_for_s -= elapsed_s
        self._modelled_s = self._modelled_s + elapsed_s if self._commanded_for_s > 0 else 0.0
        if self._modelled_s:
            # Alone, the model would spin off. It is told how we turn, and gives only velocity.
            state = self._model.state
            state[remus.DEPTH : remus.SURGE] = self.state[2], *self.state[ATTITUDE]
            state[remus.ROLL_RATE : remus.FLOW_EAST] = imu[-1, 3:] - self.state[12:15]
            self._model.advance(min(round(elapsed_s / remus.STEP_S), 50))

    def hear_attitude(self, attitude_rad: Floats) -> bool:
        own_rad = self.state[ATTITUDE]
        measured = own_rad + (attitude_rad - own_rad + math.pi) % math.tau - math.pi
        noise = self._attitude_noise
        return self._update("attitude", "direct", _ATTITUDE_ROWS, measured, noise, ATTITUDE)

    def hear_depth(self, depth_m: float) -> bool:
        noise = np.array([[self._settings.depth_sigma_m**2]])
        return self._update("depth", "direct", _DEPTH_ROW, np.array([depth_m]), noise, slice(2, 3))

    def hear_dvl(self, velocity_mps: Floats) -> bool:
        """Surge and sway, and heave if there is one."""
        noise = self._settings.dvl_sigma_mps**2 * np.eye(len(velocity_mps))
        return self._update("DVL", "ground", _NOTHING, velocity_mps, noise, VELOCITY)

    def hear_actuators(self, rpm: float, rudder_rad: float, stern_rad: float) -> None:
        if self._settings.model_aiding:
            self._model.command(rpm, rudder_rad, stern_rad)
            self._commanded_for_s = 2.0

    def use_model(self) -> bool:
        """Call it once a second. With a DVL too, this is how the current is learnt."""
        velocity_mps = self._model.state[remus.SURGE : remus.ROLL_RATE].copy()
        if not np.isfinite(velocity_mps).all():
            self._model, self._modelled_s = RemusModel(), 0.0
        if self._modelled_s < _MODEL_SETTLING_S or velocity_mps[0] < 1 or self.state[2] < 1:
            return False
        noise = self._settings.model_sigma_mps**2 * np.eye(2)
        return self._update("model", "water", _NOTHING, velocity_mps[:2], noise, FLOW)

    def hear_arrivals(self, transponder_m: Floats, travel_s: Floats) -> bool:
        if len(travel_s) != len(self._receivers_m):
            raise ValueError(f"expected a time for each of {len(self._receivers_m)} receivers")
        ranges_m = travel_s * self._settings.sound_speed_mps
        sigma_m = math.sqrt(self.covariance[0, 0] + self.covariance[1, 1])
        if sigma_m > _TIGHT_WITHIN * ranges_m[0] + 1:
            return self._hear_loosely(transponder_m, ranges_m)
        given = np.concatenate([transponder_m, self._receivers_m.ravel()])
        self._learn_range_noise(transponder_m, ranges_m)
        noise = self.range_sigma_m**2 + self._timing_noise
        return self._update("USBL", "ranges", given, ranges_m, noise, slice(0, 2))

    def _learn_range_noise(self, transponder_m: Floats, ranges_m: Floats) -> None:
        state, slopes = self.state, np.zeros(len(self.state))
        apart_m = state[POSITION] - transponder_m - np.append(state[_TRANSPONDER], 0)
        apart_m += body_to_world(*state[ATTITUDE]) @ self._receivers_m.mean(axis=0)
        range_m = max(float(np.linalg.norm(apart_m)), 1e-3)
        slopes[POSITION], slopes[_TRANSPONDER] = apart_m / range_m, -apart_m[:2] / range_m
        sound = slice(_SLOWNESS, _GRADIENT + 1)
        slopes[sound] = range_m, -range_m * (transponder_m[2] + apart_m[2] / 2)
        miss_m = ranges_m.mean() - range_m - slopes[sound] @ state[sound]
        own_m2 = slopes @ self.covariance @ slopes
        usual_m2 = self.range_sigma_m**2 + self._timing_noise[0, 0]
        # Clipped at three sigma, so that an outlier counts for little.
        excess = min(miss_m**2 / (own_m2 + usual_m2), 9.0) - 1
        grown_m2 = excess * usual_m2**2 / (own_m2 + usual_m2) / _NOISE_MEMORY_PINGS
        self._range_variance_m2 = self.range_sigma_m**2 + grown_m2

    def _hear_loosely(self, transponder_m: Floats, ranges_m: Floats) -> bool:
        """When far lost, one ping is turned into a rough position first."""
        toward = direction_in_body(self._receivers_m, ranges_m)
        place_m = transponder_m - ranges_m.mean() * body_to_world(*self.state[ATTITUDE]) @ toward
        noise = (_TIGHT_WITHIN * ranges_m[0]) ** 2 * np.eye(2)
        return self._update("USBL", "direct", np.array([0.0, 1.0]), place_m[:2], noise, slice(0, 2))

    def _update(
        self, sensor: str, kind: str, given: Floats, measured: Floats, noise: Floats, sees: slice
    ) -> bool:
        gate = _GATE + _GATE_STEP * max(len(measured) - 4, 0)
        square = kernel.update(
            self.state, self.covariance, kernel.KINDS[kind], given, measured, noise, gate
        )
        if square <= gate:
            self._in_a_row[sensor] = 0
            return True
        self.refused[sensor] += 1
        self._in_a_row[sensor] += 1
        if self._in_a_row[sensor] >= _LOST_AFTER:
            # So many cannot all be outliers: widen the states that this sensor sees.
            block = self.covariance[sees, sees]
            block += np.minimum(3 * np.trace(block), 1e6) * np.eye(len(block))
        return False
