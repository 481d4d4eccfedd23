"""A hull array that times one transponder."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from findfix.files.text import parse_numbers
from findfix.navigation.remus import body_to_world
from findfix.numerics.arrays import Floats
from findfix.params import param

_MAX_RECEIVERS = 12
# In standard errors. An echo at one receiver gives a direction whose length is far from one.
_GATE = 5.0


class Offset(NamedTuple):
    forward_m: float
    starboard_m: float
    down_m: float

    @classmethod
    def parse(cls, text: str) -> "Offset":
        return cls(*parse_numbers(text, "forward,starboard,down"))


_HULL = (
    Offset(0.5, 0.095, 0.0),
    Offset(0.5, -0.095, 0.0),
    Offset(-0.5, 0.0, 0.095),
    Offset(-0.5, 0.0, -0.095),
)


@dataclass(frozen=True)
class InstrumentSettings:
    """What a data sheet gives. The simulator and the filter are each told their own."""

    receiver: tuple[Offset, ...] = param(
        _HULL,
        doc="Each receiver, as forward,starboard,down. Unset, two abreast at the nose and two "
        "above one another a metre behind.",
        example=";".join(",".join(f"{metres:g}" for metres in one) for one in _HULL),
    )
    sound_speed_mps: float = param(1500.0, doc="Turns times into ranges.", low=1000, high=2000)
    timing_sigma_s: float = param(1.5e-6, doc="Each receiver's own timing error.", low=1e-9)
    range_sigma_m: float = param(0.2, doc="The error that all receivers share.", low=0)
    accel_sigma_mps2: float = param(0.02, doc="Noise of each 100 Hz sample.", low=1e-6)
    gyro_sigma_rps: float = param(0.001, doc="Noise of each 100 Hz sample.", low=1e-8)
    accel_bias_sigma_mps2: float = param(0.05, doc="The bias at the start.", low=1e-6)
    gyro_bias_sigma_rps: float = param(0.005, doc="The bias at the start.", low=1e-8)
    bias_wander_share: float = param(
        2e-4, doc="A bias's random walk in one second, as a share of those.", low=0
    )
    tilt_sigma_rad: float = param(0.01, doc="Noise of the attitude's roll and pitch.", low=1e-6)
    heading_sigma_rad: float = param(0.03, doc="Noise of its heading.", low=1e-6)
    depth_sigma_m: float = param(0.02, doc="Noise of the pressure sensor.", low=1e-4)
    dvl_sigma_mps: float = param(0.005, doc="Noise of the DVL.", low=1e-5)

    def __post_init__(self) -> None:
        arms_m = np.array(self.receiver)
        if len(arms_m) > _MAX_RECEIVERS or np.linalg.matrix_rank(arms_m - arms_m[0], 1e-3) < 3:
            raise ValueError(f"give 4 to {_MAX_RECEIVERS} receivers that are not in one plane")


class Sighted(NamedTuple):
    """A transponder as one ping shows it, from the vehicle's own origin."""

    range_m: float
    bearing_rad: float | None
    """From north."""
    sigma_rad: float = 0.0


def sighted(
    settings: InstrumentSettings, travel_s: Floats, attitude_rad: tuple[float, float, float]
) -> Sighted:
    """With no bearing if the receivers disagree, or the transponder is nearly overhead."""
    receivers_m, ranges_m = np.array(settings.receiver), travel_s * settings.sound_speed_mps
    centre_m = receivers_m.mean(axis=0)
    solver = body_to_world(*attitude_rad) @ np.linalg.pinv(receivers_m - centre_m)
    toward = solver @ (ranges_m.mean() - ranges_m)
    root = solver * settings.timing_sigma_s * settings.sound_speed_mps
    length, level = float(np.linalg.norm(toward)), math.hypot(*toward[:2])
    # A wave from near by is curved, which changes the length too.
    curvature = float(np.abs(receivers_m).max() / max(ranges_m.min(), 1e-3))
    if abs(length - 1) > _GATE * np.linalg.norm(root) + curvature or level < 0.2:
        return Sighted(float(np.median(ranges_m)), None)
    across = np.array([toward[1], -toward[0], 0.0]) / level
    tilt_rad = settings.tilt_sigma_rad * toward[2]
    sigma_rad = math.hypot(float(np.linalg.norm(across @ root)), tilt_rad) / level
    range_m = ranges_m.mean() + toward @ body_to_world(*attitude_rad) @ centre_m / length
    return Sighted(float(range_m), math.atan2(toward[0], toward[1]), sigma_rad)


def direction_in_body(receivers_m: Floats, ranges_m: Floats) -> Floats:
    """The unit vector toward a distant source."""
    centred_m = receivers_m - receivers_m.mean(axis=0)
    toward = np.linalg.lstsq(centred_m, ranges_m.mean() - ranges_m, rcond=None)[0]
    return np.asarray(toward / max(float(np.linalg.norm(toward)), 1e-9))
