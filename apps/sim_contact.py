from dataclasses import dataclass

from findfix.apps.config import SeedConfig
from findfix.messages import stock
from findfix.messages.message import Message
from findfix.messages.tracking import NodeReport
from findfix.moos.app import App, on
from findfix.moos.process import entry_point
from findfix.params import param
from findfix.sim.contact import Contact, ContactSettings
from findfix.sim.messages import SIM_CONTACT


@dataclass(frozen=True)
class SimContactConfig(ContactSettings, SeedConfig):
    name: str = param("jackal", doc="The contact's name.")
    duration_s: float = param(1200.0, doc="The mission ends this long after DEPLOY.", low=1)


class SimContact(App[SimContactConfig]):
    """A simulated submerged contact. It appears on DEPLOY.

    Run it on shore: its NODE_REPORT is the truth, for the viewer and a range sensor alone.
    """

    program = "uSimContact"
    config_class = SimContactConfig
    publishes = (SIM_CONTACT, stock.NODE_REPORT, stock.MISSION_COMPLETE)

    def start(self) -> None:
        self._contact = Contact(self.config, self.config.generator(self.config.name))
        self._swum_s = 0.0
        self._time_s: float | None = None

    @on(stock.DEPLOY)
    def _on_deploy(self, message: Message) -> None:
        if message.text == "true" and self._time_s is None:
            self._time_s = self.now_s

    def iterate(self) -> None:
        if self._time_s is None:
            return
        config, now_s = self.config, self.now_s
        elapsed_s, self._time_s = min(max(now_s - self._time_s, 0.0), 60.0), now_s
        self._contact.advance(elapsed_s)
        if self._swum_s < config.duration_s <= self._swum_s + elapsed_s:
            self.post(stock.MISSION_COMPLETE, "true")
        self._swum_s += elapsed_s
        east_m, north_m, heading_deg = self._contact.pose
        state = config.name, now_s, east_m, north_m, config.depth_m, heading_deg, config.speed_mps
        for variable in (SIM_CONTACT, stock.NODE_REPORT):
            self.post(variable, NodeReport(*state).encode("auv", "green"))

    def report(self) -> str:
        return f"{self.config.pattern}: {self._swum_s:.0f} of {self.config.duration_s:.0f} s"


main = entry_point(SimContact)
