"""Waiting near a point."""

from dataclasses import dataclass

from findfix.behaviors.circle import Circle, CircleConfig
from findfix.params import param


@dataclass(frozen=True)
class LoiterConfig(CircleConfig):
    speed_mps: float = param(
        1.3, doc="Slow, but with enough way on to hold depth.", low=0.1, high=20
    )
    laps: float = param(0.0, doc="Completes after this many; 0 is never.", low=0)


class Loiter(Circle):
    """Circles a point slowly, for `duration_s` or until told otherwise."""

    config_class = LoiterConfig
