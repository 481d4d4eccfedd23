from dataclasses import dataclass

from findfix.messages import fleet
from findfix.messages.message import Message
from findfix.messages.stock import NODE_REPORT
from findfix.moos.app import App, AppConfig, on
from findfix.moos.process import entry_point
from findfix.params import param
from findfix.team.roll_call import RollCall

_HEARD_S = 10.0


@dataclass(frozen=True)
class FleetRelayConfig(AppConfig):
    node_reports: bool = param(
        False,
        doc="Post a NODE_REPORT for each report, for a viewer that has only the modem.",
    )


class FleetRelay(App[FleetRelayConfig]):
    """On shore: passes each vehicle's reports on to all, and tells them whom it hears.

    It decides nothing. A vehicle that hears no other learns from it that the fault is not its own.
    """

    program = "pFleetRelay"
    config_class = FleetRelayConfig
    publishes = (fleet.FLEET_REPORT_ALL, fleet.FLEET_TARGET_ALL, fleet.FLEET_HEARD, NODE_REPORT)

    def start(self) -> None:
        self._roll, self._told_s = RollCall(), self.now_s

    @on(fleet.FLEET_REPORT)
    def _on_report(self, message: Message) -> None:
        if not self._roll.hear(report := fleet.decode_report(message.text), self.now_s):
            return
        self.post(fleet.FLEET_REPORT_ALL, message.text)
        if self.config.node_reports:
            east_m, north_m, course_deg = report.track
            self.post(
                NODE_REPORT,
                f"NAME={report.name},TYPE=auv,TIME={self.now_s:.2f},X={east_m:g},Y={north_m:g},"
                f"SPD={report.speed_mps:g},HDG={course_deg:g},LENGTH=2,MODE={report.state}",
            )

    @on(fleet.FLEET_TARGET)
    def _on_target(self, message: Message) -> None:
        fleet.decode_sighting(message.text)
        self.post(fleet.FLEET_TARGET_ALL, message.text)

    def iterate(self) -> None:
        if self._roll.reports and abs(self.now_s - self._told_s) >= _HEARD_S:
            self._told_s = self.now_s
            self.post(fleet.FLEET_HEARD, fleet.encode_heard(self._roll.echoes(self.now_s)))

    def report(self) -> str:
        lines = ["vehicle       state     strips  left, s  heard, s ago"]
        for number, (heard_s, report) in sorted(self._roll.reports.items()):
            strips = f"{report.strips.start + 1}-{report.strips.stop}" if report.strips else "none"
            lines.append(
                f"{number} {report.name:12}{report.state:8}{strips:>8}{report.left_s:9.0f}"
                f"{self.now_s - heard_s:14.0f}"
            )
        return "\n".join(lines)


main = entry_point(FleetRelay)
