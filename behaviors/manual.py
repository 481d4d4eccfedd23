"""Holding a heading."""

from dataclasses import dataclass

from findfix.helm.following import SteeringConfig
from findfix.helm.navigation import Nav
from findfix.helm.steering import SteeringBehavior
from findfix.helm.utility import Utility
from findfix.params import param


@dataclass(frozen=True)
class ManualConfig(SteeringConfig):
    heading_deg: float = param(doc="The heading to hold.", low=-360, high=360, example="90")
    duration_s: float = param(60.0, doc="For how long.", low=0.1)


class Manual(SteeringBehavior[ManualConfig]):
    """Holds a heading and speed for a time, with no allowance for the current."""

    config_class = ManualConfig

    def start(self) -> None:
        self._held_s = self._last_s = 0.0

    def resume(self, nav: Nav) -> None:
        self._last_s = nav.time_s

    def step(self, nav: Nav) -> Utility:
        self._held_s, self._last_s = self._held_s + nav.time_s - self._last_s, nav.time_s
        self.progress = min(self._held_s / self.config.duration_s, 1.0)
        if self.progress == 1:
            self.finish()
        return self.steer(self.config.heading_deg % 360, nav)
