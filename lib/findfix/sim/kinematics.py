"""A vehicle that follows heading, speed and depth goals with the lags and limits of a REMUS 100."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from findfix.geo.geometry import Point, Pose, direction, wrap_deg

RPM_PER_MPS = 1500 / 1.54
MAX_SPEED_MPS = 2.5
_LEAST_TURN_RADIUS_M = 6.0
_MAX_RUDDER_DEG = 13.6
_MAX_PITCH_RAD = math.radians(20)
_HEADING_GAIN_PER_S = 0.7
_DEPTH_GAIN_PER_S = 0.25
_TURN_LAG_S, _PITCH_LAG_S, _SPEED_LAG_S = 0.4, 1.0, 3.0
_STALL_MPS, _FLOAT_MPS = 0.5, 0.1
_YAW_GUST_DPS, _YAW_GUST_S = 0.3, 2.0
_ROCKING_DAMPING = 0.3


@dataclass
class Goals:
    heading_deg: float
    speed_mps: float = 0.0
    depth_m: float = 0.0


class GaussMarkov:
    """A random wander with a set size and memory."""

    def __init__(self, sigma: float, memory_s: float, rng: np.random.Generator) -> None:
        self._sigma, self._memory_s, self._rng = sigma, memory_s, rng
        self.value = sigma * rng.standard_normal()

    def step(self, step_s: float) -> float:
        kept = math.exp(-step_s / self._memory_s)
        fresh = self._sigma * math.sqrt(1 - kept**2) * self._rng.standard_normal()
        self.value = kept * self.value + fresh
        return self.value


class Rocking:
    """A damped oscillator under random torques, with a set RMS."""

    def __init__(self, sigma: float, period_s: float, rng: np.random.Generator) -> None:
        self.value = 0.0
        self._sigma, self._natural_per_s, self._rng = sigma, math.tau / period_s, rng
        self._rate = 0.0

    def step(self, step_s: float) -> None:
        """A step must be well under a quarter of the period."""
        if self._sigma:
            turn_rad = self._natural_per_s * step_s
            kept = math.exp(-2 * _ROCKING_DAMPING * turn_rad)
            kick = self._sigma * math.sqrt(1 - kept**2) * self._rng.standard_normal()
            rate, sine, cosine = kept * self._rate + kick, math.sin(turn_rad), math.cos(turn_rad)
            self._rate = rate * cosine - self.value * sine
            self.value = self.value * cosine + rate * sine


class Vehicle(ABC):
    def __init__(self, start: Pose) -> None:
        self.east_m, self.north_m, self.heading_deg = start
        self.depth_m = self.speed_mps = self.roll_rad = self.pitch_rad = self.turn_rate_dps = 0.0
        self.thruster_rpm = self.rudder_deg = self.stern_deg = 0.0
        self.velocity_mps = Point(0.0, 0.0)

    @abstractmethod
    def step(self, goals: Goals, step_s: float) -> None: ...


class KinematicVehicle(Vehicle):
    def __init__(self, start: Pose, current_mps: Point, rng: np.random.Generator) -> None:
        super().__init__(start)
        self._current_mps = current_mps
        self._yaw_gust_dps = GaussMarkov(_YAW_GUST_DPS, _YAW_GUST_S, rng)

    def step(self, goals: Goals, step_s: float) -> None:
        wanted_mps = clip(goals.speed_mps, 0.0, MAX_SPEED_MPS)
        self.speed_mps += (wanted_mps - self.speed_mps) * step_s / _SPEED_LAG_S
        self.thruster_rpm = self.speed_mps * RPM_PER_MPS

        most_dps = math.degrees(self.speed_mps / _LEAST_TURN_RADIUS_M)
        wanted_dps = _HEADING_GAIN_PER_S * wrap_deg(goals.heading_deg - self.heading_deg)
        wanted_dps = clip(wanted_dps, -most_dps, most_dps)
        # Positive rudder turns the nose to port.
        self.rudder_deg = -_MAX_RUDDER_DEG * wanted_dps / max(most_dps, 1e-9)
        wanted_dps += self._yaw_gust_dps.step(step_s)
        self.turn_rate_dps += (wanted_dps - self.turn_rate_dps) * step_s / _TURN_LAG_S
        self.heading_deg = (self.heading_deg + self.turn_rate_dps * step_s) % 360.0

        # It is slightly buoyant: without way on, the fins cannot hold it down.
        stalled = self.speed_mps < _STALL_MPS
        rise_mps = _DEPTH_GAIN_PER_S * (self.depth_m - goals.depth_m)
        wanted_rad = 0.0 if stalled else rise_mps / self.speed_mps
        wanted_rad = clip(wanted_rad, -_MAX_PITCH_RAD, _MAX_PITCH_RAD)
        self.pitch_rad += (wanted_rad - self.pitch_rad) * step_s / _PITCH_LAG_S
        rise_mps = self.speed_mps * math.sin(self.pitch_rad) + _FLOAT_MPS * stalled
        self.depth_m = max(self.depth_m - rise_mps * step_s, 0.0)

        east, north = direction(self.heading_deg)
        level_mps, before = self.speed_mps * math.cos(self.pitch_rad), self.velocity_mps
        current = self._current_mps
        self.velocity_mps = Point(
            level_mps * east + current.east, level_mps * north + current.north
        )
        self.east_m += (before.east + self.velocity_mps.east) / 2 * step_s
        self.north_m += (before.north + self.velocity_mps.north) / 2 * step_s


def clip(value: float, low: float, high: float) -> float:
    return low if value <= low else value if value < high else high
