"""Dead reckoning: Gallimore's seven-state UKF, from DVL, heading, propeller and rudder."""

import math
from dataclasses import dataclass

import numpy as np

from findfix.navigation.odometry import Odometer
from findfix.navigation.unscented import Unscented
from findfix.numerics.arrays import Floats
from findfix.params import param

_EAST, _NORTH, _DRIFT_EAST, _DRIFT_NORTH, _SURGE, _HEADING, _TURN = range(7)
# Values with no source are set by judgement, and checked in tests/navigation/test_position.py.
# In chi-square, of surge and sway: 7 standard errors.
_GATE = 50.0
_MAX_REFUSALS = 3
_MAX_STEP_S = 0.5
_MAX_GAP_S = 60.0
# A DVL typically reports every 0.5 to 2 s (Gallimore, table 3.1).
_BLIND_AFTER_S = 3.0


@dataclass(frozen=True)
class ReckoningSettings:
    dvl_sigma_mps: float = param(0.003, doc="The DVL's standard error.", low=1e-5)
    heading_sigma_deg: float = param(0.1, doc="The heading's noise, apart from its bias.", low=1e-4)
    turn_rate_sigma_dps: float = param(0.1, doc="The yaw rate's noise.", low=1e-4)
    speed_per_rpm: float = param(1.54 / 1500, doc="Speed through the water for each rpm, m/s.")
    turn_per_rudder: float = param(
        -1.08, doc="Yaw rate in degrees a second for each degree of rudder, at 1.54 m/s."
    )
    current_wander_mps: float = param(
        0.002, doc="How much the current changes in a second; it grows as the root of time.", low=0
    )


class Reckoner:
    """The state is east, north, the current, surge, heading and yaw rate.

    Surge and yaw rate are drawn toward what the propeller and rudder call for, so the estimate
    carries on, with a growing variance, when bottom lock is lost.
    """

    def __init__(self, settings: ReckoningSettings, time_s: float, heading_deg: float) -> None:
        self.odometer = Odometer(time_s)
        self.thruster_rpm: float | None = None
        self.rudder_deg: float | None = None
        self._settings = settings
        state = np.array([0, 0, 0, 0, 0, math.radians(heading_deg), 0])
        self._filter = Unscented(state, np.diag([1e-6, 1e-6, 0.1, 0.1, 1, 1e-4, 0.01]))
        self._time_s = self._dvl_s = time_s
        self._refusals = 0

    @property
    def has_bottom_lock(self) -> bool:
        return self._time_s - self._dvl_s < _BLIND_AFTER_S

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
        """False if it was refused as an outlier. Several in a row are believed."""
        self._advance(time_s)
        gate = _GATE if self._refusals < _MAX_REFUSALS else math.inf
        noise = self._settings.dvl_sigma_mps**2 * np.eye(2)
        used = self._filter.update(_over_ground, np.array([surge_mps, sway_mps]), noise, gate)
        self._refusals = 0 if used else self._refusals + 1
        self._dvl_s = time_s if used else self._dvl_s
        self._record()
        return used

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
            after[_EAST] += (before[_DRIFT_EAST] + surge * np.sin(heading)) * step_s
            after[_NORTH] += (before[_DRIFT_NORTH] + surge * np.cos(heading)) * step_s
            return after

        # Surge wanders little while it is what the propeller calls for.
        lag_mps = 0.1 if rpm is None else settings.speed_per_rpm * rpm - self._filter.state[_SURGE]
        current = settings.current_wander_mps
        wanders = np.array([1e-3, 1e-3, current, current, math.hypot(0.004, lag_mps), 1e-4, 0.05])
        self._filter.predict(onward, np.diag(wanders**2 * step_s))

    def _record(self) -> None:
        state, covariance = self._filter.state, self._filter.covariance
        surge, heading = state[_SURGE], state[_HEADING]
        east, north = math.sin(heading), math.cos(heading)
        slopes = np.array([[1, 0, east, surge * north], [0, 1, north, -surge * east]])
        speed_variance = (
            np.sum(slopes @ covariance[_DRIFT_EAST:_TURN, _DRIFT_EAST:_TURN] * slopes) / 2
        )
        variance_m2 = (covariance[_EAST, _EAST] + covariance[_NORTH, _NORTH]) / 2
        place = complex(state[_EAST], state[_NORTH])
        self.odometer.add(self._time_s, place, float(variance_m2), float(speed_variance))


def _over_ground(states: Floats) -> Floats:
    """Velocity forward and to starboard. Gallimore's equation 11 lacks the minus sign."""
    east, north = np.sin(states[_HEADING]), np.cos(states[_HEADING])
    drift_east, drift_north = states[_DRIFT_EAST], states[_DRIFT_NORTH]
    surge = states[_SURGE] + drift_east * east + drift_north * north
    return np.array([surge, drift_east * north - drift_north * east])
