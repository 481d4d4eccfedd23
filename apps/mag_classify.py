import math
from dataclasses import dataclass, replace

from findfix.apps.config import MagneticConfig
from findfix.apps.grid_watch import GridWatch
from findfix.apps.mag_coverage import CoveragePoster
from findfix.apps.mag_track import TrackPoster
from findfix.geo.geodesy import LocalFrame
from findfix.magnetics.results import Rejection, Target, Verdict
from findfix.magnetics.seabed.model import Seabed
from findfix.magnetics.seabed.settings import FitSettings
from findfix.messages import viewer
from findfix.messages.coverage import MAG_COVERAGE, MAG_COVERAGE_REQUEST
from findfix.messages.magnetics import (
    MAG_DETECTION,
    MAG_DETECTOR,
    MAG_EARTH_FIELD,
    MAG_JOURNAL,
    MAG_PROFILE,
    MAG_REACQUIRE,
    MAG_REJECTED,
    MAG_TARGET,
    MAG_TARGETS,
    MAG_TOW,
    decode_detection,
    decode_detector,
    decode_pass_part,
    decode_targets,
    decode_tow,
    encode_rejection,
    encode_target,
    encode_targets,
)
from findfix.messages.message import Fields, Message
from findfix.messages.orders import MAG_ORDER, MAG_ORDER_REPLY, Order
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
from findfix.moos.journal import read_journal
from findfix.moos.memory import Memory
from findfix.moos.process import entry_point
from findfix.params import param

_ANNOUNCE_S = 60.0
# Set by judgement: a smaller change in the field's declination on the grid is ignored.
_NOTABLE_TURN_DEG = 0.2
_VERDICTS: dict[str, Verdict] = {"accept": "accepted", "reject": "rejected", "look": ""}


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
        VIEW_GRID,
        VIEW_MARKER,
        VIEW_POINT,
    )

    def start(self) -> None:
        self._earth = self.config.earth()
        self._seabed = Seabed(self.config, self._earth, self.config.max_readings)
        self._coverage = CoveragePoster(self._seabed, self.post, self.community)
        self._track = TrackPoster(self._seabed.track, self.post)
        self._flown: list[int] = []
        """Candidates that have been looked for, which are judged once the model is at rest."""
        self._memory = Memory(self, MAG_TARGETS.name, self._recall)
        self._listed = encode_targets(1, [], self._earth)
        self._announced_s = self._read_s = -math.inf
        self._rejections: set[Rejection] = set()
        self._restricted: set[int] = set()
        self._journal = self._recalled = ""
        self._early: list[str] | None = []
        """Mail that came before we could tell whether this is a restart."""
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

    @on(MAG_JOURNAL)
    def _on_journal(self, message: Message) -> None:
        self._journal = message.text

    @on(MAG_PROFILE, MAG_DETECTION, MAG_JUMP, MAG_FIX)
    def _on_search(self, message: Message) -> None:
        if self._early is None:
            self._take(message.name, message.text)
        else:
            self._early.append(f"{message.name} {message.text}")

    @on(MAG_ORDER)
    def _on_order(self, message: Message) -> None:
        order = Order.decode(message.text)
        if order.action == "inspect" or message.time_s < self.started_s:
            return
        if target := order.nearest(self._seabed.targets):
            self._publish([self._seabed.decide(target.id, _VERDICTS[order.action])])
        if order.action != "look":
            reply = order.reply("taken", target.id) if target else order.reply("no_target")
            self.post(MAG_ORDER_REPLY, reply)

    @on(MAG_REACQUIRE)
    def _on_reacquire(self, message: Message) -> None:
        fields = Fields(message.text)
        if fields["phase"] not in ("false_alarm", "done"):
            return
        number = int(fields["id"])
        if fields.get("restricted") == "true":
            self._restricted.add(number)
            self._publish([one for one in self._seabed.targets if one.id == number])
        else:
            self._flown.append(number)

    def iterate(self) -> None:
        if abs(self.now_s - self._announced_s) >= _ANNOUNCE_S:
            self._announced_s = self.now_s
            self.post(MAG_EARTH_FIELD, str(self._earth))
        if not self._memory.is_settled:
            return
        if self._early is not None:
            self._catch_up(self._early)
        if not self._seabed.is_at_rest:
            # One step a tick, so that mail and the appcast never wait long.
            self._publish(self._seabed.update(most_steps=1))
            self._coverage.begin()
        elif not self._coverage.step():
            self._track.settle()
        self._track.post(self.now_s)
        while self._flown and self._seabed.is_at_rest:
            self._publish(self._seabed.reject(self._flown.pop(0)))
        self._memory.keep(self._listed)

    def report(self) -> str:
        lines = [" id     east    north  below   A m2  passes  status"]
        lines += [
            f"{t.id:3} {t.point.east:8.1f} {t.point.north:8.1f} {t.below_sensor_m:6.1f} "
            f"{t.dipole.strength_am2:6.1f} {t.passes:7}  {t.status}"
            for t in sorted(self._seabed.targets, key=lambda target: target.id)
        ]
        if known := self._seabed.surroundings:
            lines += [f"Noise: {known.noise}", f"Passes disagree by {known.nav_sigma_m:.2f} m"]
        lines.append(self._track.status())
        return "\n".join([*lines, f"Rejected anomalies: {len(self._rejections)}"])

    def _recall(self, text: str) -> None:
        decode_targets(text)
        self._listed = self._recalled = text

    def _catch_up(self, early: list[str]) -> None:
        self._early = None
        lines = read_journal(self, self._journal) if self._journal else []
        for line in dict.fromkeys(lines + early):
            name, _, text = line.partition(" ")
            try:
                self._take(name, text)
            except ValueError as error:
                self.warn_briefly("journal", f"Ignored an earlier {name[:20]}: {error}")
        if self._recalled:
            self._seabed.recall(*decode_targets(self._recalled))

    def _take(self, name: str, text: str) -> None:
        if name == MAG_DETECTION.name:
            self._seabed.add_detection(decode_detection(text))
        elif name == MAG_FIX.name:
            self._seabed.add_fix(fix := decode_fix(text))
            self._track.dive = fix.dive
        elif name == MAG_JUMP.name:
            self._seabed.add_jump(jump := decode_jump(text))
            self._track.dive = jump.dive
        else:
            self._seabed.add_pass(part := decode_pass_part(text))
            self._track.dive = part.dive
            self._read_s = float(part.readings.time_s.max(initial=self._read_s))
            if part.ended:
                self._coverage.note_pass(self._read_s)

    def _publish(self, targets: list[Target]) -> None:
        if targets:
            self._listed = encode_targets(self._seabed.next_id, self._seabed.targets, self._earth)
        if self._seabed.is_at_rest:
            self._publish_rejections()
        for target in targets:
            self.post(MAG_TARGET, encode_target(target, self._earth))
            label = f"{self.community}_target_{target.id}"
            stands = "rejected" not in (target.status, target.verdict)
            color = (
                "lime" if target.verdict else "red" if target.status == "confirmed" else "orange"
            )
            text = f"{target.id}: {round(target.dipole.strength_am2, 1):g} Am2"
            text = text if target.kind == "dipole" else f"{target.id}: {target.kind}"
            text += " (not overflown)" * (target.id in self._restricted)
            marker = viewer.marker(label, *target.point, color, text)
            self.post(VIEW_MARKER, marker if stands else viewer.erased(marker))
            mirror = viewer.point(f"{label}_mirror", *(target.mirror or target.point), "orange")
            self.post(VIEW_POINT, mirror if stands and target.mirror else viewer.erased(mirror))

    def _publish_rejections(self) -> None:
        before, self._rejections = self._rejections, set(self._seabed.rejections)
        refused = (one for one in self._seabed.targets if one.verdict == "rejected")
        self._rejections |= {Rejection(one.point, "operator", math.nan) for one in refused}
        for rejection in sorted(before - self._rejections) + sorted(self._rejections - before):
            self.post(MAG_REJECTED, encode_rejection(rejection, rejection in self._rejections))


main = entry_point(MagClassify)
