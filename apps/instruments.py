from dataclasses import dataclass

from findfix.messages.message import Message
from findfix.messages.stock import DEPLOY
from findfix.messages.team import INSTRUMENT_SETUP, LOGGER_RESTART, MISSION_START, SENSOR_SETTINGS
from findfix.moos.app import App, AppConfig, on
from findfix.moos.process import entry_point
from findfix.params import param
from findfix.team.setups import Setup, resolve


@dataclass(frozen=True)
class InstrumentsConfig(AppConfig):
    setup: tuple[Setup, ...] = param(
        (),
        doc="One a line. `default` always applies; then each `_part` that is in the setup's name; "
        "then the name itself.",
        example="default: sidescan.enabled=yes, sidescan.range=75",
    )


class Instruments(App[InstrumentsConfig]):
    """Switches sensors as objectives change, and starts new logs with each mission."""

    program = "pInstruments"
    config_class = InstrumentsConfig
    publishes = (SENSOR_SETTINGS, MISSION_START, LOGGER_RESTART)

    def start(self) -> None:
        self._posted: dict[str, str] = {}
        self._missions = 0
        self._is_deployed = False
        self._apply("default")

    @on(INSTRUMENT_SETUP)
    def _on_setup(self, message: Message) -> None:
        self._apply(message.text)

    @on(DEPLOY)
    def _on_deploy(self, message: Message) -> None:
        was_deployed, self._is_deployed = self._is_deployed, message.text == "true"
        if self._is_deployed and not was_deployed:
            self._missions += 1
            self.post(MISSION_START, self._missions)
            # The first mission has the log that began at launch.
            if self._missions > 1:
                self.post(LOGGER_RESTART, "true")

    def report(self) -> str:
        return "\n".join(
            [f"Setup: {self._name}", *(f"{n}: {text}" for n, text in self._posted.items())]
        )

    def _apply(self, name: str) -> None:
        self._name = name
        for sensor, settings in resolve(self.config.setup, name).items():
            text = ",".join(f"{key}={value}" for key, value in settings.items())
            if self._posted.get(sensor) != text:
                self._posted[sensor] = text
                self.post(SENSOR_SETTINGS.name.replace("<NAME>", sensor.upper()), text)


main = entry_point(Instruments)
