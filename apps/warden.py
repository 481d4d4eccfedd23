"""pPyBehaviors's keeper of limits: it hears of changes, shows them, and tells of breaches."""

import dataclasses
import functools
import math
from collections import deque
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from findfix.behaviors.transit import Transit
from findfix.geo.geometry import Point
from findfix.helm.behavior import RETURN_FLAG, Behavior
from findfix.helm.breaches import Breaches
from findfix.helm.curfew import must_turn_back
from findfix.helm.envelope import DEPTH_MARGIN_M, Envelope
from findfix.helm.limits import Limits, LimitSettings
from findfix.helm.navigation import Nav
from findfix.helm.reach import HasWork, Reach
from findfix.helm.shoals import Shoals
from findfix.helm.soundings import Soundings
from findfix.messages import viewer
from findfix.messages.health import CLEARED_TO_DIVE, DIVE_TIME, MISSION_ABORT
from findfix.messages.helm import ENVELOPE
from findfix.messages.magnetics import MAG_DEPTH
from findfix.messages.message import Message
from findfix.messages.navigation import NAV_REPORT
from findfix.messages.stock import (
    BHV_ABLE_FILTER,
    MISSION_COMPLETE,
    NAV_X,
    OBM_RESOLVED,
    OBSTACLE_ALERT,
    VIEW_SEGLIST,
)
from findfix.messages.tracking import TrackReport
from findfix.moos.app import App
from findfix.moos.config_file import Block

# These are set by judgement.
_REPEAT_S = 60.0
_UNKNOWN_SPEED_MPS = 1.0
_HEALTH_WAIT_S = _TELL_S = 10.0
_AT_HOME_M = 40.0
# Longer than one behaviour takes to hand over to the next; and long enough to have been picked up.
_STOPPED_S, _RESTED_S = 10.0, 300.0
_NO_CLEARANCE = "Held at the surface: pHealth is in the ANTLER block, but has not been heard from"
# A vehicle that is lost by more than this must still be let move, to find itself.
_NAV_SIGMAS, _MOST_NAV_ERROR_M = 3.0, 20.0
# A towed sensor cuts the corners of a keep-out by up to this much.
_CORNER_LAYBACKS = 0.3
# Shoals are looked for this far off: room to turn away, and to spare.
_SIGHT_RADII, _SIGHT_S = 2.5, 8.0
# A fish needs the water that it has needed nearly all of this time. It sinks in each turn, which
# must count, and to the bottom if the boat stops, which must not.
_FISH_MEMORY_S, _FISH_QUANTILE = 600.0, 0.9


class Warden:
    def __init__(
        self,
        app: App[Any],
        settings: LimitSettings,
        blocks: Sequence[Block],
        behaviors: Sequence[Behavior[Any]],
        soundings: Soundings,
    ) -> None:
        """Raises InputError for a limit that cannot be read: no default can stand in for one."""
        self._app, self._settings, self._limits = app, settings, Limits(settings, blocks)
        self._transit = next((one for one in behaviors[::-1] if isinstance(one, Transit)), None)
        self._set_out: tuple[float, Point] | None = None
        self._shown: tuple[float, list[str]] = -math.inf, []
        self._called_s = self._told_s = -math.inf
        self._under_way_s, self._is_complete = app.now_s, False
        self._nav_error_m, self._navigator, self._filter = 0.0, "", ""
        self._soundings, self._shoals, self._breaches = soundings, Shoals(), Breaches()
        self._workers = {one.name: one for one in behaviors if isinstance(one, HasWork)}
        self._fish_m, self._fish_depths_m = 0.0, deque[float](maxlen=int(_FISH_MEMORY_S))
        self._has_heard_health = False
        self._is_cleared = all(one.program != "pHealth" for one in app.context.mission.launches)
        app.listen(CLEARED_TO_DIVE.name, self._hear_clearance)
        app.listen(MISSION_COMPLETE.name, self._hear_end)
        app.listen(MAG_DEPTH.name, self._hear_fish)
        app.listen(NAV_X.name, self._hear_position)
        app.listen(NAV_REPORT.name, self._hear_fix)
        self.envelope = self._limits.envelope(app.now_s, 0.0, may_dive=self._is_cleared)
        self._reach, self._for_work = Reach(), self.envelope
        for name in self._limits.obstacles.alert_variables - {OBSTACLE_ALERT.name}:
            app.listen(name, self.hear_obstacle)
        for region, key, name in self._limits.region_variables:
            app.listen(name, functools.partial(self._hear_region, region, key))

    def nav_for(self, behavior: Behavior[Any], nav: Nav) -> Nav:
        """One that says where its work is looks for a way round a shoal only near there."""
        if self._for_work is nav.envelope or behavior.name not in self._workers:
            return nav
        return dataclasses.replace(nav, envelope=self._for_work)

    def hear_obstacle(self, message: Message) -> None:
        obstacles = self._limits.obstacles
        if message.name == OBM_RESOLVED.name:
            obstacles.resolve(message.text)
        elif message.name == BHV_ABLE_FILTER.name:
            obstacles.filter(message.text)
        elif self._settings.use_stock_limits:
            obstacles.add(message.text, message.time_s)

    def watch(self, nav: Nav, is_under_way: bool) -> None:
        """Call it each second. The clock starts when a behaviour first runs."""
        app, now_s = self._app, self._app.now_s
        if is_under_way and self._set_out is None:
            self._set_out, self._is_complete = (now_s, nav.point), False
            if self._called_s > -math.inf:
                self._called_s = -math.inf
                app.post(MISSION_ABORT, "false")
        if is_under_way:
            self._under_way_s = now_s
        elif self._set_out and self._is_dive_over(nav, self._set_out[1]):
            self._end_dive()
        set_out_s, start = self._set_out or (now_s, nav.point)
        fish_m = self._fish_m if nav.layback_m else 0.0
        self._fish_depths_m.append(fish_m)
        radius_m = nav.ground_radius_m(self.envelope.turn_radius_m, max(nav.speed_mps, 1.0))
        if self.envelope.min_altitude_m > 0:
            self._look_for_shoals(nav, radius_m)
        causes = self._breaches.causes(nav, max(nav.depth_m, fish_m, self._settings.draught_m))
        if not is_under_way:
            # On deck, at a quay, or with its fish at rest on the bottom.
            causes["altitude"] = ""
        for topic, cause in causes.items():
            # A vehicle that is launched outside is on its way in.
            if topic == "envelope" and not self._breaches.has_been_inside:
                app.warn_while(topic, cause)
            else:
                app.fail_while(topic, cause)
        is_unheard = not (self._is_cleared or self._has_heard_health)
        is_unheard &= app.is_overdue(set_out_s, _HEALTH_WAIT_S)
        app.fail_while("clearance", _NO_CLEARANCE if is_unheard else None)
        self.envelope = self._limits.envelope(
            now_s,
            abs(now_s - set_out_s),
            self._nav_error_m + _CORNER_LAYBACKS * nav.layback_m,
            self._shoals.zones,
            # At the surface, a vehicle that is being swept away can be seen and picked up.
            self._is_cleared and not causes["way"],
        )
        work = chain([start], *(one.places() for one in self._workers.values()))
        self._for_work = self._reach.fenced(self.envelope, work, nav.point, radius_m)
        self._show(self.envelope)
        if is_under_way and abs(now_s - self._called_s) >= _REPEAT_S:
            self._call_time(nav, start, set_out_s)
        if abs(now_s - self._told_s) >= _TELL_S:
            self._told_s, out_s = now_s, abs(now_s - set_out_s)
            left_s = self._limits.max_time_s - out_s
            app.post(DIVE_TIME, f"out={out_s:.0f}" + f",left={left_s:.0f}" * math.isfinite(left_s))

    def memory(self) -> Any:
        return {"set_out": self._set_out, "shoals": self._shoals.memory(), **self._limits.memory()}

    def recall(self, memory: Any) -> None:
        self._limits.recall(memory)
        if memory["set_out"]:
            self._set_out = memory["set_out"][0], Point(*memory["set_out"][1])
        if "shoals" in memory:
            self._shoals.recall(memory["shoals"])
        now_s = self._app.now_s
        under_way_s = abs(now_s - self._set_out[0]) if self._set_out else 0.0
        self.envelope = self._for_work = self._limits.envelope(
            now_s, under_way_s, shoals=self._shoals.zones, may_dive=self._is_cleared
        )

    def _look_for_shoals(self, nav: Nav, radius_m: float) -> None:
        envelope = self.envelope
        over_ground_mps = max(nav.speed_mps, 1.0) + math.hypot(*nav.current_mps)
        reach_m = _SIGHT_RADII * radius_m + envelope.margin_m + _SIGHT_S * over_ground_mps
        fish_m = sorted(self._fish_depths_m)[int(_FISH_QUANTILE * len(self._fish_depths_m))]
        draught_m = max(self._settings.draught_m, fish_m)
        least_m = draught_m + envelope.min_altitude_m + DEPTH_MARGIN_M
        self._shoals.look(self._soundings, nav.point, reach_m, least_m)

    def _home(self, start: Point) -> Point:
        return self._settings.home or (self._transit.config.point if self._transit else start)

    def _is_dive_over(self, nav: Nav, start: Point) -> bool:
        """Call it while nothing runs. A pause or a restart must not restart the clock."""
        is_home = math.dist(nav.point, self._home(start)) < _AT_HOME_M
        stopped_s = abs(self._app.now_s - self._under_way_s)
        if self._is_complete:
            return True
        if self._called_s > -math.inf:
            return stopped_s >= (_STOPPED_S if is_home else _RESTED_S)
        return is_home and stopped_s >= _RESTED_S

    def _end_dive(self) -> None:
        self._set_out = None
        self._app.event("The dive is over: the next has the whole time limit")
        self._app.warn_while("time", None)

    def _hear_end(self, message: Message) -> None:
        is_own = message.community == self._app.community and message.text == "true"
        self._is_complete = is_own and bool(self._set_out and message.time_s >= self._set_out[0])

    def _call_time(self, nav: Nav, start: Point, set_out_s: float) -> None:
        app, most_s = self._app, self._limits.max_time_s
        transit = self._transit.config if self._transit else None
        speed_mps = nav.stemming_mps(transit.speed_mps) if transit else _UNKNOWN_SPEED_MPS
        if must_turn_back(nav, self._home(start), speed_mps, set_out_s + most_s - app.now_s):
            self._called_s = app.now_s
            app.post(MISSION_ABORT, f"the time limit of {most_s:g} s")
            app.warn_while("time", f"Going home, for the time limit of {most_s:g} s")
            for flag in self._settings.return_flag or (RETURN_FLAG,):
                app.post(*flag)

    def _hear_clearance(self, message: Message) -> None:
        if message.community == self._app.community:
            self._has_heard_health, self._is_cleared = True, message.text == "true"

    def _hear_fish(self, message: Message) -> None:
        self._fish_m = message.number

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
