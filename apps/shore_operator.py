import math
import re
from dataclasses import dataclass

from findfix.apps.shore_orders import Dispatcher
from findfix.apps.shore_vehicles import Progress, Vehicle, table
from findfix.geo.geometry import Point, Polygon
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.site_list import Row, SiteList
from findfix.messages import viewer
from findfix.messages.fleet import FLEET_REPORT, FLEET_TARGET, decode_report, decode_sighting
from findfix.messages.health import DIVE_TIME, HEALTH_REPORT, Health
from findfix.messages.helm import SURVEY_AREA, SURVEY_COVERAGE, Searched
from findfix.messages.magnetics import (
    MAG_EARTH_FIELD,
    MAG_TARGET,
    MAG_TARGETS,
    decode_target,
    decode_targets,
)
from findfix.messages.message import Fields, Message
from findfix.messages.orders import (
    AREA_ORDER,
    MAG_ORDER,
    MAG_ORDER_REPLY,
    MAG_ORDER_TO,
    SURVEY_UPDATES,
    Order,
)
from findfix.messages.site import (
    SEARCH_RECORD,
    SITE_SUMMARY,
    SITE_TARGET,
    USUAL_EARTH,
    decode_row,
    dropped,
    encode_row,
    rough_target,
    target_marker,
)
from findfix.messages.stock import MISSION_COMPLETE, NODE_REPORT, VIEW_MARKER, VIEW_SEGLIST
from findfix.moos.app import App, AppConfig, on
from findfix.moos.journal import Saved
from findfix.moos.process import entry_point
from findfix.params import param

_BUSY_REAL_S = 3.0
_REVIEW_S, _REPEAT_S = 1.0, 60.0
_MOST_SHOWN = 12
# MAG_TARGETS is repeated every 10 s.
_LIST_SILENCE_S = 25.0
# A modem does not carry a fleet's area, but all that matters is that its vehicles share it.
_SHARED = Polygon.parse("0,0:10,0:10,10")


@dataclass(frozen=True)
class OperatorConfig(AppConfig):
    silence_s: float = param(
        12.0,
        doc="Warn when a vehicle's health has not been heard for this long. Over a modem, which "
        "carries only changes, give 0 for never.",
        low=0,
    )


class Operator(App[OperatorConfig]):
    """On shore: one list of every vehicle's targets, each vehicle's state, and the orders to them.

    It also makes clicks into a survey area.
    """

    program = "pOperator"
    config_class = OperatorConfig
    publishes = (
        SITE_TARGET,
        SITE_SUMMARY,
        MAG_ORDER_TO,
        SURVEY_UPDATES,
        SEARCH_RECORD,
        VIEW_MARKER,
        VIEW_SEGLIST,
    )

    def start(self) -> None:
        self._vehicles: dict[str, Vehicle] = {}
        self._corners: list[Point] = []
        self._listed, self._earth, self._progress = SiteList(), USUAL_EARTH, Progress()
        self._rows: dict[int, Row] = {}
        self._told: dict[int, str] = {}
        self._status, self._reviewed_s, self._repeated_s = "", -math.inf, -math.inf
        self._saved = Saved(self)
        try:
            for text in self._saved.earlier.get("rows", ()):
                self._listed.recall(decode_row(text))
            self._listed.given.update(map(int, self._saved.earlier.get("names", ())))
            self._earth = EarthField.parse(self._saved.earlier.get("earth", str(USUAL_EARTH)))
        except (ValueError, TypeError, AttributeError) as error:
            self._saved.set_aside(error)
        self._dispatcher = Dispatcher(self, self._listed, self._vehicles)
        # pLogger's wildcard keeps the whole of a burst only if the variable has a reader.
        self.context.port.subscribe(SITE_TARGET.name)

    @on(HEALTH_REPORT)
    def _on_health(self, message: Message) -> None:
        health = Health.decode(message.text)
        vehicle = self._vehicle(health.name)
        vehicle.heard_s, vehicle.health = self.now_s, health

    @on(NODE_REPORT)
    def _on_place(self, message: Message) -> None:
        fields = Fields(message.text)
        if (vehicle := self._vehicles.get(fields.get("name", ""))) and "x" in fields:
            vehicle.point = Point(fields.number("x"), fields.number("y"))

    @on(DIVE_TIME)
    def _on_time(self, message: Message) -> None:
        fields, vehicle = Fields(message.text), self._vehicle(message.community)
        was_out, vehicle.is_out = vehicle.is_out, fields.number("out") > 0
        vehicle.is_home &= bool(was_out) or not vehicle.is_out
        vehicle.dive_left_s = fields.number("left") if "left" in fields else None

    @on(MISSION_COMPLETE)
    def _on_complete(self, message: Message) -> None:
        if vehicle := self._vehicles.get(message.community):
            vehicle.is_home = message.text == "true"

    @on(SURVEY_AREA)
    def _on_survey_area(self, message: Message) -> None:
        self._searcher(message).area = Polygon.parse(message.text)

    @on(SURVEY_COVERAGE)
    def _on_coverage(self, message: Message) -> None:
        self._searcher(message).searched = Searched.decode(message.text)

    @on(MAG_EARTH_FIELD)
    def _on_earth(self, message: Message) -> None:
        self._earth = EarthField.parse(message.text)
        self._searcher(message)

    @on(MAG_TARGET)
    def _on_target(self, message: Message) -> None:
        self._listed.hear(self._searcher(message).name, decode_target(message.text))

    @on(MAG_TARGETS)
    def _on_targets(self, message: Message) -> None:
        """It is repeated, which makes good whatever a broken link has lost."""
        vehicle = self._searcher(message)
        vehicle.listed_s = self.now_s
        if message.text != vehicle.listed:
            self._listed.hear_all(vehicle.name, decode_targets(message.text)[1])
            vehicle.listed = message.text

    @on(FLEET_REPORT)
    def _on_fleet_report(self, message: Message) -> None:
        report = decode_report(message.text)
        vehicle = self._vehicle(report.name)
        vehicle.has_magnetometer, vehicle.point = True, report.track.point
        vehicle.doing, vehicle.work_left_s = report.state, report.left_s
        vehicle.is_home &= report.state == "home"
        if self._has_only_modem(vehicle):
            vehicle.area = next(
                filter(None, (one.area for one in self._vehicles.values())), _SHARED
            )
            vehicle.searched = Searched(report.searched, 0.0, report.searched == 1)

    @on(FLEET_TARGET)
    def _on_sighting(self, message: Message) -> None:
        sighting = decode_sighting(message.text)
        if self._has_only_modem(vehicle := self._vehicle(sighting.name)):
            self._listed.hear_brief(vehicle.name, rough_target(sighting, self._earth))
            vehicle.listed = ""

    def _has_only_modem(self, vehicle: Vehicle) -> bool:
        return abs(self.now_s - vehicle.listed_s) > max(_LIST_SILENCE_S, _BUSY_REAL_S * self.warp)

    @on(VIEW_MARKER)
    def _on_marker(self, message: Message) -> None:
        """A vehicle marks its targets with its own ids, which would clash with our names."""
        fields, own = Fields(message.text), rf"{re.escape(message.community)}_target_\d+"
        is_target = re.fullmatch(own, fields.get("label", ""))
        if is_target and fields.get("active") != "false" and message.community != self.community:
            self.post(VIEW_MARKER, viewer.erased(message.text))

    @on(MAG_ORDER)
    def _on_order(self, message: Message) -> None:
        if message.time_s >= self.started_s:
            self._dispatcher.give(Order.decode(message.text))

    @on(MAG_ORDER_REPLY)
    def _on_reply(self, message: Message) -> None:
        self._dispatcher.hear_reply(message.community, message.text)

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
        for name, vehicle in self._vehicles.items():
            if health := vehicle.health:
                problem = f"{name}, {health.state}: {health.cause}" * (health.state != "ok")
                vehicle.is_silent = 0 < most_s < self.now_s - vehicle.heard_s
                silence = f"No word of {name}'s health: the link is down, or pHealth is"
                self.warn_while(f"vehicle {name}", silence if vehicle.is_silent else problem)
        if abs(self.now_s - self._reviewed_s) >= _REVIEW_S:
            self._review()

    def stop(self) -> None:
        self._review(is_last=True)

    def report(self) -> str:
        lines = table(self._vehicles.values())
        if self._is_searching:
            lines += ["", self._summary, "", "Name     East    North  Error   A m2  Status     Of"]
        newest = sorted(self._listed.rows.values(), key=lambda row: -row.target.id)
        for target, holders in newest[:_MOST_SHOWN]:
            lines.append(
                f"{target.id:4} {target.point.east:8.1f} {target.point.north:8.1f} "
                f"{target.position_sigma_m:6.1f} {target.dipole.strength_am2:6.1f}  "
                f"{target.verdict or target.status:10} {', '.join(name for name, _ in holders)}"
            )
        return "\n".join([*lines, "", f"Corners of a new area: {len(self._corners)}"])

    @property
    def _is_searching(self) -> bool:
        return bool(self._listed.given) or any(v.has_magnetometer for v in self._vehicles.values())

    @property
    def _count(self) -> int:
        return sum(row.target.verdict != "rejected" for row in self._listed.rows.values())

    @property
    def _summary(self) -> str:
        return f"{self._count} target{'s' * (self._count != 1)}. {self._progress}".strip()

    def _vehicle(self, name: str) -> Vehicle:
        return self._vehicles.setdefault(name, Vehicle(name))

    def _searcher(self, message: Message) -> Vehicle:
        vehicle = self._vehicle(message.community)
        vehicle.has_magnetometer = True
        return vehicle

    def _review(self, is_last: bool = False) -> None:
        self._reviewed_s = now_s = self.now_s
        if not self._is_searching:
            return
        # For a viewer or a logger that started late.
        if is_repeat := abs(now_s - self._repeated_s) >= _REPEAT_S:
            self._repeated_s = now_s
        self._tell_rows(is_repeat)
        self._dispatcher.chase()
        progress = self._progress
        progress.review(self._vehicles.values(), now_s)
        status = f"targets={self._count}"
        status += f",{progress.searched.encode()}" if progress.searched else ""
        status += "" if progress.left_s is None else f",left={round(progress.left_s, -1):.0f}"
        if status != self._status or is_repeat:
            self._status = status
            self.post(SITE_SUMMARY, status)
        self._saved.keep(self._state, is_last)

    def _tell_rows(self, is_repeat: bool) -> None:
        rows = self._listed.rows
        if rows is self._rows and not is_repeat:
            return
        gone = [dropped(row) for name, row in self._rows.items() if name not in rows]
        for row in [*gone, *rows.values()]:
            name, text = row.target.id, encode_row(row, self._earth)
            if (is_news := self._told.get(name) != text) or is_repeat:
                self.post(VIEW_MARKER, target_marker(f"target_{name}", row.target))
            if is_news:
                self._told[name] = text
                self.post(SITE_TARGET, text)
        self._rows = rows

    def _state(self) -> dict[str, object]:
        rows = [self._told[name] for name in self._rows]
        return {"rows": rows, "names": sorted(self._listed.given), "earth": str(self._earth)}

    def _send(self) -> bool:
        area = Polygon(tuple(self._corners))
        if len(self._corners) < 3 or area.area_m2 < 1 or not area.is_simple:
            self.warn_briefly("area", "Not sent: click three or more corners, in order round it")
            return False
        self.post(SURVEY_UPDATES, f"polygon={area}")
        self.event(f"Sent an area of {area.area_m2:.0f} m2")
        return True


main = entry_point(Operator)
