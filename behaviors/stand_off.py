"""Keeping clear of a contact whose position is uncertain."""

from dataclasses import dataclass

import numpy as np

from findfix.helm.planner import Planner, PlannerConfig
from findfix.messages.tracking import Cloud
from findfix.numerics.arrays import Floats
from findfix.params import param
from findfix.tracking.planning import level_ranges_m


@dataclass(frozen=True)
class StandOffConfig(PlannerConfig):
    distance_m: float = param(5.0, doc="The distance to keep.", low=0)
    horizontal: bool = param(
        False, doc="Keep it on the chart, as if the contact might surface at any moment."
    )
    margin_m: float = param(13.0, doc="Coming within this much more already costs.", low=0.1)
    horizon_s: float = param(10.0, doc="How far ahead to look.", low=1)


class StandOff(Planner[StandOffConfig]):
    """Marks down each course and speed by how far it may take us inside the stand-off distance.

    It weighs every place and depth where the contact may be, and every turn that it may make, so
    it keeps further off the less is known. Give it much more weight than those that close in.
    """

    config_class = StandOffConfig

    def times_s(self, age_s: float) -> Floats:
        return self.config.horizon_s * np.arange(1, 5) / 4

    def score(
        self, cloud: Cloud, times_s: Floats, contact_m: Floats, own_m: Floats
    ) -> Floats | None:
        config = self.config
        below_m = 0.0 if config.horizontal else contact_m[:, 2] - self.depth_m
        apart_m = np.sqrt(level_ranges_m(contact_m, own_m) ** 2 + below_m**2)
        short_m = config.distance_m + config.margin_m - apart_m
        risk = np.mean(np.maximum(short_m / config.margin_m, 0) ** 2, axis=(-1, -2))
        return 100 / (1 + risk - risk.min()) if risk.max() > 0 else None
