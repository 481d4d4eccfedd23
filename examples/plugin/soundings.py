"""A plug-in with one of each part: an app, a behaviour, a report section and a reader."""

import json
from dataclasses import dataclass

from findfix.files.alog import Alog
from findfix.helm.behavior import Behavior
from findfix.helm.navigation import Nav
from findfix.helm.utility import Utility, peak
from findfix.messages.message import Message, Variable
from findfix.messages.stock import NAV_ALTITUDE, NAV_DEPTH
from findfix.moos.app import App, AppConfig, on
from findfix.params import param
from findfix.plugins import Capability
from findfix.readers.reader import Reader, SurveyFile
from findfix.report.page import Page
from findfix.report.section import Section

SOUNDING = Variable("SOUNDING", "The depth of the seabed below chart datum, m.", "21.4")


@dataclass(frozen=True)
class SounderConfig(AppConfig):
    tide_m: float = param(0.0, doc="The surface's height above chart datum.")


class Sounder(App[SounderConfig]):
    """Posts the seabed's depth, from the vehicle's depth and altitude."""

    program, config_class, publishes = "pSounder", SounderConfig, (SOUNDING,)

    def start(self) -> None:
        self._depth_m: float | None = None

    @on(NAV_DEPTH)
    def on_depth(self, message: Message) -> None:
        self._depth_m = message.number

    @on(NAV_ALTITUDE)
    def on_altitude(self, message: Message) -> None:
        if self._depth_m is not None:
            self.post(SOUNDING, self._depth_m + message.number - self.config.tide_m)


@dataclass(frozen=True)
class ShoalingConfig:
    heading_deg: float = param(0.0, doc="Towards the shore.")
    until_m: float = param(10.0, doc="It stops where the sounding is less than this.", low=0)


class Shoaling(Behavior[ShoalingConfig]):
    """Runs inshore to a depth contour."""

    config_class, subscribes = ShoalingConfig, (SOUNDING,)

    def on_mail(self, message: Message) -> None:
        if message.number < self.config.until_m:
            self.finish()

    def step(self, nav: Nav) -> Utility:
        return [peak("course", self.config.heading_deg), peak("speed", 1.5, 2), peak("depth", 2, 9)]


class Soundings(Section):
    variables = (SOUNDING,)

    def __init__(self, log: Alog) -> None:
        self._depths_m = log.series(SOUNDING.name)[:, 1]

    def summary(self) -> dict[str, object]:
        return {"least_sounding_m": round(float(self._depths_m.min()), 2)}

    def summary_lines(self) -> list[str]:
        return [f"{len(self._depths_m)} soundings, the least {self._depths_m.min():.1f} m."]

    def describe(self, page: Page) -> None:
        page.heading("Soundings")
        page.table(("Measure", "Value"), self.summary().items())


class JsonLines(Reader):
    """A logger that writes each reading as {"xy": [east, north], "tesla": field}."""

    def recognises(self, file: SurveyFile) -> bool:
        return any('"tesla"' in line for line in file.head[:1])

    def read(self, file: SurveyFile) -> dict[str, list[float]]:
        rows = [json.loads(line) for line in file.path.read_text("utf-8").splitlines()]
        return {
            "east_m": [row["xy"][0] for row in rows],
            "north_m": [row["xy"][1] for row in rows],
            "field_nt": [1e9 * row["tesla"] for row in rows],
        }


SOUNDINGS = Capability(
    apps={"pSounder": Sounder},
    behaviors={"Shoaling": Shoaling},
    readers={"jsonl": JsonLines},
    sections=[Soundings],
)
