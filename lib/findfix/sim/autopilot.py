"""LQR depth control, and LQR plus PI steering, for the dynamic REMUS. The weights are ours."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import linalg

from findfix.navigation import remus
from findfix.navigation.remus import FIN_LIMIT_RAD, RemusModel
from findfix.numerics.arrays import Floats
from findfix.sim.kinematics import MAX_SPEED_MPS, RPM_PER_MPS, Goals, clip

PERIOD_S = 0.1
_DESIGN_MPS = 1.54
# What it takes to hold the buoyant hull level at that speed.
_TRIM_STERN_RAD, _TRIM_PITCH_RAD = math.radians(-9), math.radians(-2.5)
_MOST_DEPTH_ERROR_M = 1.5
_HEADING_P, _HEADING_I_PER_S, _INTEGRATE_WITHIN_RAD = 0.3, 0.03, 0.1
_DEPTH_I_PER_M_S = 0.01
_SPEED_P, _SPEED_I_PER_S = 1.5, 0.3


def lqr_gains(states: Sequence[int], fin: int, tolerated: Sequence[float]) -> Floats:
    """For the model linearised in one plane, with each state weighed by what is `tolerated`."""

    def rates(nudge: Floats) -> Floats:
        model, fins = RemusModel(buoyancy_n=299.0), [0.0, 0.0]
        model.state[[remus.DEPTH, remus.SURGE]] = 10.0, _DESIGN_MPS
        model.state[list(states)] += nudge[:-1]
        fins[fin] = nudge[-1]
        model.command(0.0, *fins)
        return model.derivative()[list(states)]

    nudges = 1e-7 * np.eye(len(states) + 1)
    slopes = np.column_stack([(rates(nudge) - rates(-nudge)) / 2e-7 for nudge in nudges])
    held = linalg.expm(np.vstack([slopes, np.zeros(len(nudges))]) * PERIOD_S)
    a, b = held[:-1, :-1], held[:-1, -1:]
    effort = np.array([[FIN_LIMIT_RAD**-2]])
    cost = linalg.solve_discrete_are(a, b, np.diag(np.array(tolerated) ** -2.0), effort)
    return np.asarray(np.linalg.solve(effort + b.T @ cost @ b, b.T @ cost @ a)[0])


@cache
def _gains() -> tuple[list[float], list[float]]:
    steering = lqr_gains((remus.SWAY, remus.YAW_RATE, remus.HEADING), 0, (10, 2, 0.4))
    diving = (remus.HEAVE, remus.PITCH_RATE, remus.PITCH, remus.DEPTH)
    return steering.tolist(), lqr_gains(diving, 1, (10, 2, 0.2, 0.6)).tolist()


class Autopilot:
    def __init__(self) -> None:
        self._steering, self._diving = _gains()
        self._rudder_rad = self._stern_rad = self._extra_mps = 0.0

    def control(self, state: list[float], goals: Goals) -> tuple[float, float, float]:
        """Propeller rpm, rudder and stern planes, for the next PERIOD_S."""
        _, _, depth_m, roll, pitch, heading, surge, sway, heave, _, q, r, *_ = state
        sine, cosine = math.sin(roll), math.cos(roll)
        off_rad = math.remainder(heading - math.radians(goals.heading_deg), math.tau)
        if abs(off_rad) < _INTEGRATE_WITHIN_RAD:
            self._rudder_rad += _HEADING_I_PER_S * off_rad * PERIOD_S
        turning = (sway * cosine - heave * sine, q * sine + r * cosine, off_rad)
        turn_rad = self._rudder_rad + _HEADING_P * off_rad - _dot(self._steering, turning)

        deep_m = clip(depth_m - goals.depth_m, -_MOST_DEPTH_ERROR_M, _MOST_DEPTH_ERROR_M)
        if abs(deep_m) < 0.5 and goals.depth_m > 0:
            self._stern_rad = clip(
                self._stern_rad - _DEPTH_I_PER_M_S * deep_m * PERIOD_S, -0.2, 0.2
            )
        lift = (_DESIGN_MPS / max(surge, 1.2)) ** 2
        diving = (0.0, q * cosine - r * sine, pitch - _TRIM_PITCH_RAD * lift, deep_m)
        dive_rad = self._stern_rad + _TRIM_STERN_RAD * lift - _dot(self._diving, diving)

        # The propeller's torque keeps the hull rolled, so each pair of fins helps the other.
        turn_rad = clip(turn_rad, -FIN_LIMIT_RAD, FIN_LIMIT_RAD)
        dive_rad = clip(dive_rad, -FIN_LIMIT_RAD, FIN_LIMIT_RAD)
        rudder_rad = clip(turn_rad * cosine - dive_rad * sine, -FIN_LIMIT_RAD, FIN_LIMIT_RAD)
        stern_rad = clip(dive_rad * cosine + turn_rad * sine, -FIN_LIMIT_RAD, FIN_LIMIT_RAD)
        return self._rpm(surge, goals.speed_mps), rudder_rad, stern_rad

    def _rpm(self, surge_mps: float, wanted_mps: float) -> float:
        if wanted_mps <= 0:
            return 0.0
        slow_mps = clip(min(wanted_mps, MAX_SPEED_MPS) - surge_mps, -0.2, 0.2)
        self._extra_mps = clip(self._extra_mps + _SPEED_I_PER_S * slow_mps * PERIOD_S, -0.3, 0.3)
        asked_mps = wanted_mps + _SPEED_P * slow_mps + self._extra_mps
        return RPM_PER_MPS * clip(asked_mps, 0.0, 1.05 * MAX_SPEED_MPS)


def _dot(gains: Sequence[float], errors: Sequence[float]) -> float:
    return sum(gain * error for gain, error in zip(gains, errors, strict=True))
