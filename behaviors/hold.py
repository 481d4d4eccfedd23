"""Filling in while no other behaviour has an opinion."""

import math
import re
from dataclasses import dataclass, replace
from typing import Literal

from findfix.helm.behavior import Behavior, carry_on
from findfix.helm.navigation import Nav
from findfix.helm.utility import Utility
from findfix.messages.message import Message
from findfix.messages.stock import IVPHELM_BHV_ACTIVE
from findfix.params import param


@dataclass(frozen=True)
class HoldConfig:
    hold_s: float = param(3.0, doc="How long it carries on alone.", low=0)
    then: Literal["all_stop", "wait"] = param(
        "all_stop", doc="wait asks for no speed, with no all-stop: it is for surface craft."
    )


class Hold(Behavior[HoldConfig]):
    """Carries on as the vehicle is going, so that a moment with no other opinion is no all-stop.

    Stock behaviours give none on the iteration in which they complete. Give it a `pwt` of 0.01.
    """

    config_class = HoldConfig
    subscribes = (IVPHELM_BHV_ACTIVE,)

    def start(self) -> None:
        self._is_alone, self._alone_s = True, math.inf

    def on_mail(self, message: Message) -> None:
        self._is_alone = set(re.split("[:,]", message.text)) <= {self.name, "", "none"}
        self._alone_s = min(self._alone_s, message.time_s) if self._is_alone else math.inf

    def resume(self, nav: Nav) -> None:
        self._alone_s = nav.time_s if self._is_alone else math.inf

    def step(self, nav: Nav) -> Utility | None:
        if nav.time_s - self._alone_s <= self.config.hold_s:
            return carry_on(nav)
        return carry_on(replace(nav, speed_mps=0.0)) if self.config.then == "wait" else None
