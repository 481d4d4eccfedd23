"""pNodeReporter's stand-in."""

from dataclasses import dataclass

from findfix.embedded.stand_in import StandIn
from findfix.messages import stock
from findfix.messages.message import Message
from findfix.moos.app import AppConfig, on
from findfix.params import param

_KEYS = {
    stock.NAV_X: "X",
    stock.NAV_Y: "Y",
    stock.NAV_SPEED: "SPD",
    stock.NAV_HEADING: "HDG",
    stock.NAV_DEPTH: "DEP",
}


@dataclass(frozen=True)
class NodeReporterConfig(AppConfig):
    platform_type: str = param("unknown", doc="The shape that viewers draw.")
    platform_color: str = param("", doc="Its colour.")
    platform_length: str = param("4", doc="In metres. With none, alogview draws a giant.")


class NodeReporter(StandIn[NodeReporterConfig]):
    program = "pNodeReporter"
    config_class = NodeReporterConfig

    def start(self) -> None:
        self._nav: dict[str, Message] = {}
        config = self.config
        looks = {
            "TYPE": config.platform_type,
            "COLOR": config.platform_color,
            "LENGTH": config.platform_length,
        }
        self._looks = ",".join(f"{key}={value}" for key, value in looks.items() if value)

    @on(*_KEYS)
    def _on_nav(self, message: Message) -> None:
        self._nav[message.name] = message

    def iterate(self) -> None:
        if stock.NAV_X.name in self._nav and stock.NAV_Y.name in self._nav:
            fields = ",".join(
                f"{key}={self._nav[variable.name].number:.2f}"
                for variable, key in _KEYS.items()
                if variable.name in self._nav
            )
            self.post(
                stock.NODE_REPORT_LOCAL,
                f"NAME={self.community},{fields},{self._looks},TIME={self.now_s:.2f}",
            )
