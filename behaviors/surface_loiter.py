"""Waiting near a point on the surface."""

from dataclasses import replace

from findfix.behaviors.loiter import Loiter
from findfix.helm.navigation import Nav
from findfix.helm.utility import Utility

# Set by judgement.
_SURFACED_M = 0.5


class SurfaceLoiter(Loiter):
    """Surfaces, whatever depth or altitude is set, and loiters. Time counts from then."""

    def step(self, nav: Nav) -> Utility:
        self.config = replace(self.config, altitude_m=None, depth_m=0.0)
        if nav.depth_m > _SURFACED_M:
            self.resume(nav)
        return super().step(nav)
