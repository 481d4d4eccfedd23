"""Dead reckoning: Gallimore's UKF, from a heading and whatever tells of the vehicle's speed."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from findfix.navigation.odometry import LogError, Odometer
from findfix.navigation.unscented import Unscented
from findfix.numerics.arrays import Floats
from findfix.params import param

_EAST, _NORTH, _DRIFT_EAST, _DRIFT_NORTH, _SURGE, _HEADING, _TURN, _SWAY, _LOG_SCALE = range(9)
# Values with no source are set by judgement, and checked in tests/navigation/test_position.py.
# In chi-square, of surge and sway: 7 standard errors.
_GATE = 50.0
_MAX_REFUSALS = 3
# A vehicle cannot come to a dead stop from this speed between two of a DVL's readings.
_UNDER_WAY_MPS = 0.6
_MAX_STEP_S = 0.5
_MAX_GAP_S = 60.0
# A DVL typically reports every 0.5 to 2 s (Gallimore, table 3.1).
_BLIND_AFTER_S = 3.0
_CURRENT_VARIANCE = 0.1
LOG_SCALE_SIGMA = 0.03
"""A speed log's error, or that of a speed from rpm, as a share."""
# The filter needs every variance above zero.
_NEXT_TO_NONE = 1e-10
_SWAY_LASTS_S, _JUMPS_APART_S = 4.0, 5.0
# RECON rounds a position to 0.18 m. A front seat's track also wanders, as the root of time.
_TRACK_SIGMA_M, _TRACK_WANDER_M = 0.08, 0.02


@dataclass(frozen=True)
class ReckoningSettings:
    dvl_sigma_mps: float = param(0.003, doc="The DVL's standard error.", low=1e-5)
    heading_sigma_deg: float = param(0.1, doc="The heading's noise, apart from its bias.", low=1e-4)
    speed_sigma_mps: float = param(0.05, doc="The noise of a speed through the water.", low=1e-4)
    sideslip_m: float = param(0.0, doc="The hull's sway in a turn, m/s for each rad/s.", low=0)
    turn_rate_sigma_dps: float = param(0.1, doc="The yaw rate's noise.", low=1e-4)
    speed_per_rpm: float = param(1.54 / 1500, doc="Speed through the water for each rpm, m/s.")
    turn_per_rudder: float = param(
        -1.08, doc="Yaw rate in degrees a second for each degree of rudder, at 1.54 m/s."
    )
    current_wander_mps: float = param(
        0.002, doc="How much the current changes in a second; it grows as the root of time.", low=0
    )


class Reckoner:
    """The state is east, north, the current, surge, heading, yaw rate, sway and the log's scale.

    Surge and yaw rate are drawn toward what the propeller and rudder call for, so the estimate
    carries on, with a growing variance, when bottom lock is lost. Until there has first been a
    lock, the current and the scale are left out, for a position filter to learn.
    """

    def __init__(self, settings: ReckoningSettings, time_s: float, heading_deg: float) -> None:
        self.odometer = Odometer(time_s)
        self.thruster_rpm: float | None = None
        self.rudder_deg: float | None = None
        self._settings = settings
        state = np.array([0, 0, 0, 0, 0, math.radians(heading_deg), 0, 0, 0])
        variances = [1e-6, 1e-6, *[_NEXT_TO_NONE] * 2, 1, 1e-4, 0.01, *[_NEXT_TO_NONE] * 2]
        self._filter = Unscented(state, np.diag(variances))
        self._time_s = time_s
        self._dvl_s = self._track_s = self._jump_s = -math.inf
        self._refusals, self._ground_mps = 0, 0.0
        self.is_dvl_zeroed = False
        """It went straight from a good speed to zeros, which some DVLs give for no lock."""
        self._track_origin_m = 0j
        self._past_variance_m2 = 0.0
        """Of the errors in position that no later reading will correct."""

    @property
    def heading_rad(self) -> float:
        """It is not wrapped."""
        return float(self._filter.state[_HEADING])

    @property
    def has_seen_ground(self) -> bool:
        return max(self._dvl_s, self._track_s) > -math.inf

    @property
    def has_bottom_lock(self) -> bool:
        return self._time_s - max(self._dvl_s, self._track_s) < _BLIND_AFTER_S

    def log_error(self) -> LogError:
        state, covariance = self._filter.state, self._filter.covariance
        water_mps = state[_SURGE] * 1j * cmath.exp(-1j * state[_HEADING])
        rows = [_DRIFT_EAST, _DRIFT_NORTH, _LOG_SCALE]
        slopes = np.array([1, 1j, -water_mps])
        variance = (slopes @ covariance[np.ix_(rows, rows)] @ slopes.conj()).real / 2
        return LogError(complex(water_mps), complex(slopes @ state[rows]), float(variance))

    def hear_heading(self, time_s: float, heading_deg: float, turn_rate_dps: float | None) -> None:
        self._advance(time_s)
        settings, own_rad = self._settings, self._filter.state[_HEADING]
        heading_rad = own_rad + math.remainder(math.radians(heading_deg) - own_rad, math.tau)
        sigmas = np.radians([settings.heading_sigma_deg, settings.turn_rate_sigma_dps])
        count = 1 if turn_rate_dps is None else 2
        measured = np.array([heading_rad, math.radians(turn_rate_dps or 0.0)])[:count]
        self._filter.update(lambda x: x[_HEADING:][:count], measured, np.diag(sigmas[:count] ** 2))
        self._record()

    def hear_dvl(self, time_s: float, surge_mps: float, sway_mps: float) -> bool:
        """False if it was refused. Several outliers in a row are believed, but not zeros."""
        self._advance(time_s)
        is_under_way = self._ground_mps > _UNDER_WAY_MPS and self.thruster_rpm != 0
        self.is_dvl_zeroed = is_under_way and surge_mps == sway_mps == 0
        if self.is_dvl_zeroed:
            self._record()
            return False
        self._ground_mps = math.hypot(surge_mps, sway_mps)
        if not self.has_bottom_lock:
            self._regain_lock()
        gate = _GATE if self._refusals < _MAX_REFUSALS else math.inf
        noise = self._settings.dvl_sigma_mps**2 * np.eye(2)
        used = self._filter.update(_over_ground, np.array([surge_mps, sway_mps]), noise, gate)
        self._refusals = 0 if used else self._refusals + 1
        self._dvl_s = time_s if used else self._dvl_s
        self._record()
        return used

    def hear_speed(self, time_s: float, speed_mps: float) -> None:
        """Through the water."""
        self._advance(time_s)
        noise = np.array([[self._settings.speed_sigma_mps**2]])
        self._filter.update(_logged, np.array([speed_mps]), noise)
        self._record()

    def hear_track(self, time_s: float, place_m: complex) -> float:
        """A front seat's position, which has its DVL in it. Only its motion is used.

        Gives the size of a jump that the vehicle cannot have made, or else zero.
        """
        self._advance(time_s)
        filter, since_s = self._filter, time_s - self._track_s
        place_m += self.odometer.velocity_mps(self._time_s) * (self._time_s - time_s)
        ours_m = place_m - self._track_origin_m
        measured, noise = np.array([ours_m.real, ours_m.imag]), _TRACK_SIGMA_M**2 * np.eye(2)
        is_new, jump_m = since_s > _BLIND_AFTER_S, 0.0
        if not is_new and filter.update(lambda x: x[:2], measured, noise, _GATE):
            self._past_variance_m2 += _TRACK_WANDER_M**2 * max(since_s, 0.0)
        else:
            own_m = complex(*filter.state[:2])
            jump_m = 0.0 if is_new else abs(ours_m - own_m)
            self._track_origin_m = place_m - own_m
            # One jump after another is motion that we had not expected.
            self._regain_lock(is_current_wrong=time_s - self._jump_s < _JUMPS_APART_S)
            self._jump_s = time_s
            filter.covariance[:2, :2] += noise
        self._track_s = time_s
        self._record()
        return jump_m

    def _regain_lock(self, is_current_wrong: bool = False) -> None:
        """The way made meanwhile stays as it was told: ranges may have corrected it already."""
        covariance = self._filter.covariance
        self._past_variance_m2 += (covariance[_EAST, _EAST] + covariance[_NORTH, _NORTH]) / 2
        covariance[:2] = covariance[:, :2] = 0.0
        covariance[:2, :2] = _NEXT_TO_NONE * np.eye(2)
        if not self.has_seen_ground:
            covariance[_LOG_SCALE, _LOG_SCALE] = LOG_SCALE_SIGMA**2
        if is_current_wrong or not self.has_seen_ground:
            covariance[_DRIFT_EAST:_SURGE, _DRIFT_EAST:_SURGE] += _CURRENT_VARIANCE * np.eye(2)

    def _advance(self, time_s: float) -> None:
        elapsed_s = min(time_s - self._time_s, _MAX_GAP_S)
        steps = math.ceil(elapsed_s / _MAX_STEP_S - 1e-6)
        for _ in range(steps):
            self._step(elapsed_s / steps)
        self._time_s = max(time_s, self._time_s)

    def _step(self, step_s: float) -> None:
        settings, rpm, rudder_deg = self._settings, self.thruster_rpm, self.rudder_deg

        def onward(before: Floats) -> Floats:
            after = before.copy()
            if rpm is not None:
                after[_SURGE] += (settings.speed_per_rpm * rpm - before[_SURGE]) * step_s / 2
            if rudder_deg is not None:
                wanted = math.radians(settings.turn_per_rudder * rudder_deg) / 1.54 * before[_SURGE]
                after[_TURN] += (wanted - before[_TURN]) * step_s
            after[_HEADING] += (before[_TURN] + after[_TURN]) / 2 * step_s
            surge, heading = (before[_SURGE:_TURN] + after[_SURGE:_TURN]) / 2
            east, north, sway = np.sin(heading), np.cos(heading), before[_SWAY]
            after[_EAST] += (before[_DRIFT_EAST] + surge * east + sway * north) * step_s
            after[_NORTH] += (before[_DRIFT_NORTH] + surge * north - sway * east) * step_s
            after[_SWAY] *= math.exp(-step_s / _SWAY_LASTS_S)
            return after

        # Surge wanders little while it is what the propeller calls for.
        lag_mps = 0.1 if rpm is None else settings.speed_per_rpm * rpm - self._filter.state[_SURGE]
        current = settings.current_wander_mps if self.has_seen_ground else 0.0
        sway = settings.sideslip_m * abs(self._filter.state[_TURN]) + _NEXT_TO_NONE**0.5
        surge = math.hypot(0.004, lag_mps)
        wanders = np.array([1e-3, 1e-3, current, current, surge, 1e-4, 0.05, sway, 0])
        self._filter.predict(onward, np.diag(wanders**2 * step_s))

    def _record(self) -> None:
        state, covariance = self._filter.state, self._filter.covariance
        surge, heading = state[_SURGE], state[_HEADING]
        east, north = math.sin(heading), math.cos(heading)
        slopes = np.array([[1, 0, east, surge * north], [0, 1, north, -surge * east]])
        speed_variance = (
            np.sum(slopes @ covariance[_DRIFT_EAST:_TURN, _DRIFT_EAST:_TURN] * slopes) / 2
        )
        speed_variance += covariance[_SWAY, _SWAY] / 2
        variance_m2 = (covariance[_EAST, _EAST] + covariance[_NORTH, _NORTH]) / 2
        variance_m2 += self._past_variance_m2
        place = complex(state[_EAST], state[_NORTH])
        self.odometer.add(self._time_s, place, float(variance_m2), float(speed_variance))


def _logged(states: Floats) -> Floats:
    return np.array([states[_SURGE] * (1 + states[_LOG_SCALE])])


def _over_ground(states: Floats) -> Floats:
    """Velocity forward and to starboard. Gallimore's equation 11 lacks the minus sign."""
    east, north = np.sin(states[_HEADING]), np.cos(states[_HEADING])
    drift_east, drift_north = states[_DRIFT_EAST], states[_DRIFT_NORTH]
    surge = states[_SURGE] + drift_east * east + drift_north * north
    return np.array([surge, states[_SWAY] + drift_east * north - drift_north * east])
