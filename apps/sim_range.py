import math
from dataclasses import dataclass
from typing import Literal

from findfix.apps.config import SeedConfig
from findfix.messages.message import Fields, Message
from findfix.messages.tracking import CRS_RANGE_REPORT, NodeReport, RangeReport
from findfix.moos.app import App, on
from findfix.moos.process import entry_point
from findfix.params import param
from findfix.sim.messages import SIM_CONTACT, SIM_RANGE, SIM_VEHICLE, TrueRange, TrueVehicle

_ASSUMED_MPS = 1500.0


@dataclass(frozen=True)
class SimRangeConfig(SeedConfig):
    observer: tuple[str, ...] = param(
        doc="A community that has a sensor. One a line; they ping in turn.", example="archie"
    )
    period_s: float = param(5.0, doc="Time between one observer's pings.", low=0.1)
    error_share: float = param(
        0.04, doc="Of the range: a uniform error's limit, or a Gaussian's sigma.", low=0, high=1
    )
    max_range_m: float = param(440.0, doc="Nothing is heard from further off.", low=0)
    wild_chance: float = param(0.0, doc="Chance that a range is any value at all.", low=0, high=1)
    distribution: Literal["uniform", "gaussian"] = param("uniform", doc="Of the errors.")
    error_m: float = param(0.0, doc="A further error, the same at any range.", low=0)
    sound_speed_error_mps: float = param(
        0.0, doc="The sensor assumes 1,500 m/s. Sound is this much faster.", low=-200, high=200
    )


class SimRange(App[SimRangeConfig]):
    """Simulated slant ranges from each observer to each contact. Run it on shore."""

    program = "uSimRange"
    config_class = SimRangeConfig
    publishes = (CRS_RANGE_REPORT, SIM_RANGE)

    def start(self) -> None:
        self._rng = self.config.generator("ranges")
        self._contacts: dict[str, NodeReport] = {}
        self._due_s: dict[str, float] = {}
        self._count = 0

    @on(SIM_CONTACT)
    def _on_contact(self, message: Message) -> None:
        contact = NodeReport.decode(Fields(message.text))
        self._contacts[contact.name] = contact
        observers, period_s = self.config.observer, self.config.period_s
        for turn, name in enumerate(observers):
            self._due_s.setdefault(name, contact.time_s + period_s * turn / len(observers))

    @on(SIM_VEHICLE)
    def _on_vehicle(self, message: Message) -> None:
        name, time_s, config = message.community, message.time_s, self.config
        if time_s < self._due_s.get(name, math.inf):
            return
        self._due_s[name] += config.period_s * (1 + (time_s - self._due_s[name]) // config.period_s)
        own = TrueVehicle.decode(message.text)
        for contact in self._contacts.values():
            true_m = math.dist(own[:3], (*contact.pose_at(time_s).point, contact.depth_m))
            range_m, sigma_m = self._measure(true_m)
            if self._rng.random() < config.wild_chance:
                range_m = self._rng.uniform(0, config.max_range_m)
            if true_m <= config.max_range_m:
                self._count += 1
                self.post(
                    CRS_RANGE_REPORT, RangeReport(name, contact.name, time_s, range_m).encode()
                )
                self.post(SIM_RANGE, TrueRange(time_s, own.east_m, own.north_m, sigma_m).encode())

    def _measure(self, true_m: float) -> tuple[float, float]:
        """A range, and the standard deviation of its random part."""
        config, is_uniform = self.config, self.config.distribution == "uniform"
        size_m = math.hypot(config.error_share * true_m, config.error_m)
        draw = self._rng.uniform(-1, 1) if is_uniform else self._rng.normal()
        scale = _ASSUMED_MPS / (_ASSUMED_MPS + config.sound_speed_error_mps)
        return abs(scale * true_m + size_m * draw), size_m / math.sqrt(3 if is_uniform else 1)

    def report(self) -> str:
        return f"{self._count} ranges to {', '.join(self._contacts) or 'no contact yet'}"


main = entry_point(SimRange)
