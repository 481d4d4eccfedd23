"""The loiter that makes a newly heard contact observable."""

from dataclasses import dataclass

from findfix.helm.behavior import Behavior
from findfix.helm.navigation import Nav
from findfix.helm.utility import Utility, peak
from findfix.messages.message import Fields, Message
from findfix.messages.tracking import TRACK_REPORT
from findfix.params import param


@dataclass(frozen=True)
class LocalizeConfig:
    contact: str = param(doc="The contact's name, as in MY_CONTACT.", example="jackal")
    legs: int = param(4, doc="Sides of the loiter.", low=2)
    leg_s: float = param(15.0, doc="Time on each: long enough for a few ranges.", low=1)
    speed_mps: float = param(2.0, doc="Speed on them.", low=0.1)


class Localize(Behavior[LocalizeConfig]):
    """Once a contact is first heard, drives round a polygon, and completes (Privette, 4.2.4)."""

    config_class = LocalizeConfig
    subscribes = (TRACK_REPORT,)

    def start(self) -> None:
        self._heard = False
        self._start: Nav | None = None

    def on_mail(self, message: Message) -> None:
        self._heard |= Fields(message.text)["contact"].lower() == self.config.contact.lower()

    def step(self, nav: Nav) -> Utility | None:
        if not self._heard:
            return None
        self._start = start = self._start or nav
        leg = int((nav.time_s - start.time_s) // self.config.leg_s)
        if leg >= self.config.legs:
            self.finish()
        course_deg = start.heading_deg + leg * 360 / self.config.legs
        return [
            peak("course", course_deg),
            peak("speed", self.config.speed_mps, self.config.speed_mps),
        ]
