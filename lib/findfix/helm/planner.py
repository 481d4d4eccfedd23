"""The base of behaviours that choose a course and speed from a contact's particle cloud."""

import math
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

from findfix.helm.behavior import Behavior
from findfix.helm.navigation import Nav
from findfix.helm.utility import Surface, Utility
from findfix.messages.message import Message, Variable
from findfix.messages.tracking import TRACK_CLOUD, Cloud
from findfix.numerics.arrays import Floats
from findfix.params import param
from findfix.tracking import planning

_COURSES_DEG = np.arange(0.0, 360.0, 15.0)


@dataclass(frozen=True)
class PlannerConfig:
    contact: str = param(doc="The contact's name, as in MY_CONTACT.", example="jackal")
    speed_mps: float = param(2.0, doc="Our top speed.", low=0.1)
    turn_rate_dps: float = param(25.0, doc="How fast we turn.", low=0.1)
    replan_s: float = param(2.0, doc="Time between plans. Each range also brings one.", low=0)
    stale_s: float = param(120.0, doc="With no range for this long it has no opinion.", low=0)


ConfigT = TypeVar("ConfigT", bound=PlannerConfig)


class Planner(Behavior[ConfigT]):
    subscribes: ClassVar[tuple[Variable, ...]] = (TRACK_CLOUD,)

    def start(self) -> None:
        self._cloud: Cloud | None = None
        self._rng = np.random.default_rng(0)
        self.depth_m = 0.0
        self._planned_s = -math.inf
        self._utility: Utility | None = None

    def on_mail(self, message: Message) -> None:
        cloud = Cloud.decode(message.text)
        if cloud.contact.lower() == self.config.contact.lower():
            self._cloud, self._planned_s = cloud, -math.inf

    def step(self, nav: Nav) -> Utility | None:
        cloud, config = self._cloud, self.config
        if cloud is None or nav.time_s - cloud.time_s > config.stale_s:
            return None
        if abs(nav.time_s - self._planned_s) >= config.replan_s:
            self._planned_s, self.depth_m = nav.time_s, nav.depth_m
            age_s, speeds_mps = (
                max(nav.time_s - cloud.time_s, 0),
                config.speed_mps * np.arange(3) / 2,
            )
            times_s = self.times_s(age_s)
            contact_m = planning.futures(cloud.states, cloud.motion, age_s + times_s, self._rng)
            own_m = planning.own_positions_m(
                nav.track, _COURSES_DEG, speeds_mps, times_s, config.turn_rate_dps
            )
            table = self.score(cloud, nav.time_s + times_s, contact_m, own_m)
            self._utility = None if table is None else [Surface.of(speeds_mps, table)]
        return self._utility

    def times_s(self, age_s: float) -> Floats:
        """The times from now at which to look, given the age of the last range."""
        raise NotImplementedError

    def score(
        self, cloud: Cloud, times_s: Floats, contact_m: Floats, own_m: Floats
    ) -> Floats | None:
        """Utility by course and speed, from where the contact may be and where we would be."""
        raise NotImplementedError
