import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from findfix.apps.config import MagneticConfig
from findfix.apps.grid_watch import GridWatch
from findfix.apps.mag_backlog import Backlog
from findfix.apps.mag_coverage import CoveragePoster
from findfix.apps.mag_memory import ListMemory
from findfix.apps.mag_track import TrackPoster
from findfix.geo.geodesy import LocalFrame
from findfix.magnetics.passes import PassPart
from findfix.magnetics.results import Rejection, Target
from findfix.magnetics.seabed.model import Seabed
from findfix.magnetics.seabed.settings import FitSettings
from findfix.messages import viewer
from findfix.messages.coverage import MAG_COVERAGE, MAG_COVERAGE_REQUEST
from findfix.messages.magnetics import (
    MAG_DETECTION,
    MAG_DETECTOR,
    MAG_EARTH_FIELD,
    MAG_PROFILE,
    MAG_REACQUIRE,
    MAG_REJECTED,
    MAG_TARGET,
    MAG_TARGETS,
    MAG_TOW,
    decode_detection,
    decode_detector,
    decode_pass_part,
    decode_tow,
    encode_rejection,
    encode_target,
)
from findfix.messages.message import Fields, Message
from findfix.messages.orders import MAG_ORDER, MAG_ORDER_REPLY, VERDICTS, Order
from findfix.messages.site import MAG_FIT_SETTINGS, SEARCH_RECORD, encode_settings, target_marker
from findfix.messages.stock import VIEW_GRID, VIEW_MARKER, VIEW_POINT
from findfix.messages.track import (
    MAG_FIX,
    MAG_JUMP,
    MAG_TRACK,
    NAV_CORRECTION,
    decode_fix,
    decode_jump,
)
from findfix.moos.app import App, on
from findfix.moos.process import entry_point
from findfix.params import param

_ANNOUNCE_S = 60.0
# Set by judgement: a smaller change in the field's declination on the grid is ignored.
_NOTABLE_TURN_DEG = 0.2


@dataclass(frozen=True)
class MagClassifyConfig(FitSettings, MagneticConfig):
    app_tick: float = param(20.0, doc="How often it does a step of its work.", low=0.1, high=100)
    max_readings: int = param(
        100_000, doc="Older passes are forgotten past this: 40 km at the default range.", low=1000
    )


class MagClassify(App[MagClassifyConfig]):
    """Keeps one model of the seabed from all passes, and lists the targets in it.

    It also maps the detection limit: the least moment that would have been listed at each place.
    """

    program = "pMagClassify"
    config_class = MagClassifyConfig
    publishes = (
        MAG_TARGET,
        MAG_TARGETS,
        MAG_REJECTED,
        MAG_COVERAGE,
        MAG_TRACK,
        NAV_CORRECTION,
        MAG_ORDER_REPLY,
        MAG_EARTH_FIELD,
        MAG_FIT_SETTINGS,
        SEARCH_RECORD,
        VIEW_GRID,
        VIEW_MARKER,
        VIEW_POINT,
    )

    def start(self) -> None:
        self._earth = self.config.earth()
        self._seabed = Seabed(self.config, self._earth, self.config.max_readings)
        self._memory = ListMemory(self, self._seabed, lambda: self._earth)
        self._coverage = CoveragePoster(self, self._seabed)
        self._track = TrackPoster(self._seabed.track, self.post)
        lines = self._memory.saved.journalled()
        self._backlog: Backlog | None = Backlog(self, lines, self._take_pass, self._take)
        """None once the model has all the earlier passes."""
        self._put_off: list[Callable[[], None]] = []
        """Mail about targets that came before then."""
        self._flown: list[int] = []
        """Candidates that have been looked for, which are judged once the model is at rest."""
        self._announced_s = self._read_s = -math.inf
        self._last_pass = 0
        self._rejections: set[Rejection] = set()
        self._settings = self.config
        GridWatch(self, self._turn_field)
        # pLogger's wildcard finds a variable in time for its first post only if it has a reader.
        for variable in (MAG_TARGET, MAG_REJECTED, MAG_COVERAGE, MAG_TRACK):
            self.context.port.subscribe(variable.name)

    def _turn_field(self, frame: LocalFrame) -> None:
        earth = self.config.earth(frame)
        if abs(earth.declination_deg - self._earth.declination_deg) > _NOTABLE_TURN_DEG:
            self._earth, self._announced_s = earth, -math.inf
            self._seabed.revise(self._settings, earth)

    @on(MAG_TOW)
    def _on_tow(self, message: Message) -> None:
        config, (_, along_m, aside_m) = self.config, decode_tow(message.text)
        self._settings = replace(
            config,
            nav_sigma_m=math.hypot(config.nav_sigma_m, aside_m),
            lag_sigma_m=math.hypot(config.lag_sigma_m, along_m),
        )
        self._seabed.revise(self._settings, self._earth)

    @on(MAG_DETECTOR)
    def _on_detector(self, message: Message) -> None:
        self._seabed.retune(decode_detector(message.text))

    @on(MAG_COVERAGE_REQUEST)
    def _on_request(self, _: Message) -> None:
        self._coverage.post_all_again()

    @on(MAG_PROFILE, MAG_DETECTION, MAG_JUMP, MAG_FIX)
    def _on_search(self, message: Message) -> None:
        if self._backlog:
            self._backlog.hear(message.name, message.text)
        else:
            self._take(message.name, message.text)
        # The journal's last dive may be over, so only mail can say which is the present one.
        # A part with no readings may be only the end of that dive's last pass.
        if message.name != MAG_DETECTION.name and (fields := Fields(message.text)).get(
            "rows", True
        ):
            self._track.dive = int(fields.get("dive", "0"))

    @on(MAG_ORDER)
    def _on_order(self, message: Message) -> None:
        order = Order.decode(message.text)
        if order.action != "inspect" and message.time_s >= self.started_s:
            self._when_ready(partial(self._obey, order))

    def _obey(self, order: Order) -> None:
        if target := order.nearest(self._memory.targets):
            self._publish([self._seabed.decide(target.id, VERDICTS[order.action])])
        if order.action != "look":
            reply = order.reply("taken", target.id) if target else order.reply("no_target")
            self.post(MAG_ORDER_REPLY, reply)

    def _when_ready(self, act: Callable[[], None]) -> None:
        if self._backlog:
            self._put_off.append(act)
        else:
            act()

    @on(MAG_REACQUIRE)
    def _on_reacquire(self, message: Message) -> None:
        fields = Fields(message.text)
        if fields["phase"] not in ("false_alarm", "done"):
            return
        number = int(fields["id"])
        if fields.get("restricted") == "true":
            self._memory.restricted.add(number)
            self._publish([one for one in self._seabed.targets if one.id == number])
        else:
            self._flown.append(number)

    def iterate(self) -> None:
        if abs(self.now_s - self._announced_s) >= _ANNOUNCE_S:
            self._announced_s = self.now_s
            self.post(MAG_EARTH_FIELD, str(self._earth))
            self.post(MAG_FIT_SETTINGS, encode_settings(self._settings))
        if not self._memory.is_settled or (self._backlog and not self._catch_up(self._backlog)):
            return
        if not self._seabed.is_at_rest:
            # One step a tick, so that mail and the appcast never wait long.
            self._publish(self._seabed.update(most_steps=1))
            self._coverage.begin()
        elif not self._coverage.step():
            self._track.settle()
        self._track.post(self.now_s)
        while self._flown and self._seabed.is_at_rest:
            self._publish(self._seabed.reject(self._flown.pop(0)))
        if self._seabed.is_at_rest:
            self._memory.judged = self._last_pass
        self._memory.keep()
        self._coverage.keep()

    def stop(self) -> None:
        if not self._backlog:
            self._memory.keep(is_last=True)
            self._coverage.keep(is_last=True)

    def report(self) -> str:
        lines = [" id     east    north  below   A m2  passes  status"]
        lines += [
            f"{t.id:3} {t.point.east:8.1f} {t.point.north:8.1f} {t.below_sensor_m:6.1f} "
            f"{t.dipole.strength_am2:6.1f} {t.passes:7}  {t.status}"
            for t in sorted(self._memory.targets, key=lambda target: target.id)
        ]
        if known := self._seabed.surroundings:
            lines += [f"Noise: {known.noise}", f"Passes disagree by {known.nav_sigma_m:.2f} m"]
        if self._backlog:
            lines.append(f"Taking up the record: {self._backlog.readings} readings so far")
        lines.append(self._track.status())
        return "\n".join([*lines, f"Rejected anomalies: {len(self._rejections)}"])

    def _catch_up(self, backlog: Backlog) -> bool:
        """True once it has. Meanwhile the behaviours and the shore have the list as it was."""
        if not backlog.is_begun:
            self._show(self._memory.recalled()[1])
            self._coverage.post_all_again()
        if not backlog.step():
            return False
        self._backlog = None
        self._coverage.has_lost_passes = not 0 < backlog.readings <= self.config.max_readings
        self._memory.take_up(not self._coverage.has_lost_passes)
        while self._put_off:
            self._put_off.pop(0)()
        return True

    def _take(self, name: str, text: str) -> None:
        if name == MAG_DETECTION.name:
            self._seabed.add_detection(decode_detection(text))
        elif name == MAG_FIX.name:
            self._seabed.add_fix(decode_fix(text))
        elif name == MAG_JUMP.name:
            self._seabed.add_jump(decode_jump(text))
        else:
            self._take_pass(decode_pass_part(text))

    def _take_pass(self, part: PassPart) -> None:
        self._seabed.add_pass(part)
        if len(part.readings):
            self._read_s = float(part.readings.time_s[-1])
        if part.ended:
            self._last_pass = part.pass_id
            self._coverage.note_pass(self._read_s)

    def _publish(self, changed: list[Target]) -> None:
        news = self._memory.news(changed)
        if self._seabed.is_at_rest:
            self._publish_rejections()
        self._show(news)

    def _show(self, targets: list[Target]) -> None:
        for target in targets:
            self.post(MAG_TARGET, encode_target(target, self._earth))
            label = f"{self.community}_target_{target.id}"
            note = " (not overflown)" if target.id in self._memory.restricted else ""
            self.post(VIEW_MARKER, target_marker(label, target, note))
            stands = "rejected" not in (target.status, target.verdict)
            mirror = viewer.point(f"{label}_mirror", *(target.mirror or target.point), "orange")
            self.post(VIEW_POINT, mirror if stands and target.mirror else viewer.erased(mirror))

    def _publish_rejections(self) -> None:
        before, self._rejections = self._rejections, set(self._seabed.rejections)
        refused = (one for one in self._seabed.targets if one.verdict == "rejected")
        self._rejections |= {Rejection(one.point, "operator", math.nan) for one in refused}
        for rejection in sorted(before - self._rejections) + sorted(self._rejections - before):
            self.post(MAG_REJECTED, encode_rejection(rejection, rejection in self._rejections))


main = entry_point(MagClassify)
