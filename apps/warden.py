"""pPyBehaviors's keeper of limits: it hears of changes, shows them, and calls time."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from findfix.behaviors.transit import Transit
from findfix.errors import InputError
from findfix.geo.geometry import Point
from findfix.helm.behavior import RETURN_FLAG, Behavior
from findfix.helm.curfew import must_turn_back
from findfix.helm.envelope import Envelope
from findfix.helm.limits import Limits, LimitSettings
from findfix.helm.navigation import Nav
from findfix.messages import viewer
from findfix.messages.health import MISSION_ABORT
from findfix.messages.helm import ENVELOPE
from findfix.messages.message import Message
from findfix.messages.navigation import NAV_REPORT
from findfix.messages.stock import NAV_X, OBM_RESOLVED, OBSTACLE_ALERT, VIEW_SEGLIST
from findfix.messages.tracking import TrackReport
from findfix.moos.app import App
from findfix.moos.config_file import Block
from findfix.params import fold, parameters, parse_settings

# These are set by judgement.
_REPEAT_S = 60.0
_UNKNOWN_SPEED_MPS = 1.0
# A vehicle that is lost by more than this must still be let move, to find itself.
_NAV_SIGMAS, _MOST_NAV_ERROR_M = 3.0, 20.0
# A towed sensor cuts the corners of a keep-out by up to this much.
_CORNER_LAYBACKS = 0.3


class Warden:
    def __init__(
        self,
        app: App[Any],
        settings: LimitSettings,
        blocks: Sequence[Block],
        behaviors: Sequence[Behavior[Any]],
    ) -> None:
        """Raises InputError for a limit that cannot be read: no default can stand in for one."""
        self._app, self._settings, self._limits = app, settings, Limits(settings, blocks)
        block = app.context.mission.block(app.context.alias)
        keys = parameters(LimitSettings)
        own = [one for one in (block.settings if block else []) if fold(one.key) in keys]
        if problems := parse_settings(LimitSettings, own)[1]:
            raise InputError("; ".join(problems))
        self._transit = next((one for one in behaviors[::-1] if isinstance(one, Transit)), None)
        self._set_out: tuple[float, Point] | None = None
        self._shown: tuple[float, list[str]] = -math.inf, []
        self._called_s = -math.inf
        self._nav_error_m, self._navigator, self._filter = 0.0, "", ""
        app.listen(NAV_X.name, self._hear_position)
        app.listen(NAV_REPORT.name, self._hear_fix)
        self.envelope = self._limits.envelope(app.now_s, 0.0)
        for name in self._limits.alert_variables - {OBSTACLE_ALERT.name}:
            app.listen(name, self.hear_obstacle)
        for region, key, name in self._limits.region_variables:
            app.listen(name, functools.partial(self._hear_region, region, key))

    def hear_obstacle(self, message: Message) -> None:
        if message.name == OBM_RESOLVED.name:
            self._limits.resolve_obstacle(message.text)
        elif self._settings.use_stock_limits:
            self._limits.add_obstacle(message.text, message.time_s)

    def watch(self, nav: Nav, is_under_way: bool) -> None:
        """Call it each second. The clock starts when a behaviour first runs."""
        now_s = self._app.now_s
        if is_under_way and self._set_out is None:
            self._set_out = now_s, nav.point
        set_out_s, start = self._set_out or (now_s, nav.point)
        error_m = self._nav_error_m + _CORNER_LAYBACKS * nav.layback_m
        self.envelope = self._limits.envelope(now_s, abs(now_s - set_out_s), error_m)
        self._show(self.envelope)
        is_outside = self.envelope.room_m(complex(*nav.point)) < -self.envelope.margin_m
        self._app.warn_while("envelope", "Outside the envelope" * bool(is_outside))
        transit, most_s = self._transit and self._transit.config, self._limits.max_time_s
        home = self._settings.home or (transit.point if transit else start)
        speed_mps = transit.speed_mps if transit else _UNKNOWN_SPEED_MPS
        is_asked = is_under_way and abs(now_s - self._called_s) >= _REPEAT_S
        if is_asked and must_turn_back(nav, home, speed_mps, set_out_s + most_s - now_s):
            self._called_s = now_s
            self._app.post(MISSION_ABORT, f"the time limit of {most_s:g} s")
            self._app.warn_while("time", f"Going home, for the time limit of {most_s:g} s")
            for flag in self._settings.return_flag or (RETURN_FLAG,):
                self._app.post(*flag)

    def memory(self) -> Any:
        return {"set_out": self._set_out, **self._limits.memory()}

    def recall(self, memory: Any) -> None:
        self._limits.recall(memory)
        if memory["set_out"]:
            self._set_out = memory["set_out"][0], Point(*memory["set_out"][1])
        since_s = self._set_out[0] if self._set_out else self._app.now_s
        self.envelope = self._limits.envelope(self._app.now_s, abs(self._app.now_s - since_s))

    def _hear_position(self, message: Message) -> None:
        self._navigator = message.source

    def _hear_fix(self, message: Message) -> None:
        """The margin takes in what the app that we steer by says of its error, in coarse steps."""
        report = TrackReport.decode(message.text)
        self._filter = self._filter or report.contact
        if (message.source, report.contact) == (self._navigator, self._filter):
            error_m = _NAV_SIGMAS * math.sqrt(max(np.linalg.eigvalsh(report.covariance_m2)[-1], 0))
            error_m = min(error_m, _MOST_NAV_ERROR_M)
            if not self._nav_error_m / 2 - 1 < error_m <= self._nav_error_m:
                self._nav_error_m = math.ceil(1.2 * error_m)

    def _hear_region(self, region: str, key: str, message: Message) -> None:
        self._limits.update_region(region, key, message.text)

    def _show(self, envelope: Envelope) -> None:
        """Repeated now and then, for a viewer that started late."""
        app, (shown_s, shown) = self._app, self._shown
        texts = _zone_texts(envelope)
        if texts == shown and abs(app.now_s - shown_s) < _REPEAT_S:
            return
        self._shown = app.now_s, texts
        if texts or shown:
            app.post(ENVELOPE, "#".join(texts))
        for number in range(max(len(texts), len(shown))):
            label = f"{app.community}_envelope_{number}"
            if number < len(texts):
                corners = envelope.zones[number].polygon.corners
                app.post(VIEW_SEGLIST, viewer.seglist(label, [*corners, corners[0]], "orangered"))
            else:
                app.post(VIEW_SEGLIST, viewer.erased(viewer.seglist(label, [(0, 0)], "orangered")))


@functools.lru_cache(maxsize=4)
def _zone_texts(envelope: Envelope) -> list[str]:
    return [f"{'out' if zone.is_keep_out else 'in'}={zone.polygon}" for zone in envelope.zones]
