"""Keeping clear of a contact whose position is uncertain."""

from dataclasses import dataclass

import numpy as np

from findfix.arrays import Floats
from findfix.helm.planner import Planner, PlannerConfig
from findfix.messages.tracking import Cloud
from findfix.params import param
from findfix.tracking.planning import level_ranges_m


@dataclass(frozen=True)
class StandOffConfig(PlannerConfig):
    distance_m: float = param(5.0, doc="The horizontal distance to keep.", low=0)
    margin_m: float = param(8.0, doc="Coming within this much more already costs.", low=0.1)
    horizon_s: float = param(10.0, doc="How far ahead to look.", low=1)


class StandOff(Planner[StandOffConfig]):
    """Marks down each course and speed by how far it may take us inside the stand-off distance.

    It weighs every place where the contact may be and every turn that it may make, so it keeps
    further off the less is known. Give it much more weight than the behaviours that close in.
    """

    config_class = StandOffConfig

    def times_s(self, age_s: float) -> Floats:
        return self.config.horizon_s * np.arange(1, 5) / 4

    def score(
        self, cloud: Cloud, times_s: Floats, contact_m: Floats, own_m: Floats
    ) -> Floats | None:
        config = self.config
        short_m = config.distance_m + config.margin_m - level_ranges_m(contact_m, own_m)
        risk = np.mean(np.maximum(short_m / config.margin_m, 0) ** 2, axis=(-1, -2))
        return 100 / (1 + risk - risk.min()) if risk.max() > 0 else None
