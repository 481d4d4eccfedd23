from dataclasses import dataclass

from findfix.geo.geometry import Point, Polygon
from findfix.messages import viewer
from findfix.messages.health import HEALTH_REPORT, Health
from findfix.messages.message import Fields, Message
from findfix.messages.orders import AREA_ORDER, MAG_ORDER_REPLY, SURVEY_UPDATES
from findfix.messages.stock import VIEW_SEGLIST
from findfix.moos.app import App, AppConfig, on
from findfix.moos.process import entry_point
from findfix.params import param

_BUSY_REAL_S = 3.0


@dataclass(frozen=True)
class OperatorConfig(AppConfig):
    silence_s: float = param(
        12.0,
        doc="Warn when a vehicle's health has not been heard for this long. Over a modem, which "
        "carries only changes, give 0 for never.",
        low=0,
    )


class Operator(App[OperatorConfig]):
    """On shore: warns of each vehicle's health, and makes clicks into a survey area."""

    program = "pOperator"
    config_class = OperatorConfig
    publishes = (SURVEY_UPDATES, VIEW_SEGLIST)

    def start(self) -> None:
        self._vehicles: dict[str, tuple[float, Health]] = {}
        self._corners: list[Point] = []

    @on(HEALTH_REPORT)
    def _on_health(self, message: Message) -> None:
        health = Health.decode(message.text)
        self._vehicles[health.name] = self.now_s, health

    @on(MAG_ORDER_REPLY)
    def _on_reply(self, message: Message) -> None:
        fields = Fields(message.text)
        text = f"{fields['action']} at {fields['x']},{fields['y']}: {fields['result']}"
        self.event(text + f" (target {fields['id']})" * (fields["id"] != "0"))
        if fields["result"] != "taken":
            self.warn_briefly("order", f"Not done: {text}")

    @on(AREA_ORDER)
    def _on_area(self, message: Message) -> None:
        fields = Fields(message.text)
        if message.time_s < self.started_s:
            return
        if fields["action"] == "corner":
            self._corners.append(Point(round(fields.number("x")), round(fields.number("y"))))
        elif fields["action"] not in ("send", "clear"):
            raise ValueError("the action must be corner, send or clear")
        elif fields["action"] == "clear" or self._send():
            self._corners = []
        ring = [*self._corners, *self._corners[:1]] or [Point(0, 0)]
        shape = viewer.seglist("new_area", ring, "cyan", vertex_size=6)
        self.post(VIEW_SEGLIST, shape if self._corners else viewer.erased(shape))

    def iterate(self) -> None:
        most_s = self.config.silence_s and max(self.config.silence_s, _BUSY_REAL_S * self.warp)
        for name, (heard_s, health) in self._vehicles.items():
            problem = f"{name}, {health.state}: {health.cause}" * (health.state != "ok")
            is_silent = 0 < most_s < self.now_s - heard_s
            silence = f"No word of {name}'s health: the link is down, or pHealth is"
            self.warn_while(f"vehicle {name}", silence if is_silent else problem)

    def report(self) -> str:
        lines = [f"{one.name:12} {one.state:9} {one.cause}" for _, one in self._vehicles.values()]
        return "\n".join([*lines, f"Corners of a new area: {len(self._corners)}"])

    def _send(self) -> bool:
        area = Polygon(tuple(self._corners))
        if len(self._corners) < 3 or area.area_m2 < 1 or not area.is_simple:
            self.warn_briefly("area", "Not sent: click three or more corners, in order round it")
            return False
        self.post(SURVEY_UPDATES, f"polygon={area}")
        self.event(f"Sent an area of {area.area_m2:.0f} m2")
        return True


main = entry_point(Operator)
