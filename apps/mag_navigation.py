"""pMagDetect's watch on the navigation: it takes the jumps out, and notes the fixes."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from findfix.geo.geometry import Point
from findfix.magnetics.track.jumps import NOTABLE_JUMP_M, Steadier
from findfix.messages import stock
from findfix.messages.message import Message, Variable
from findfix.messages.track import (
    GPS_X,
    GPS_Y,
    MAG_FIX,
    MAG_JUMP,
    StatedFix,
    decode_jump,
    encode_fix,
    encode_jump,
)
from findfix.moos.app import App
from findfix.params import param

# A jump at less than this depth is to be expected: the vehicle has had a fix from its own GPS.
_SURFACE_M = 1.0
# The halves of one position are stamped closer than this. A fix's clock may be so far ahead.
_APART_S, _AHEAD_S = 0.09, 5.0


@dataclass(frozen=True)
class FixSettings:
    fix_variable: tuple[str, ...] = param(
        ("NAV_FIX", "PHASE_FIX", "USBL_FIX"),
        doc="A variable that states the vehicle's position as x=..,y=..,sigma=.. or in the form of "
        "<PREFIX>_FIX. Repeat it for each source.",
        example="LBL_FIX",
    )
    gps_sigma_m: float = param(
        2.0, doc="The RMS horizontal error of GPS_X and GPS_Y. 0 ignores them.", low=0
    )


class _Pairs:
    """Puts an east and a north, which come one after the other, back together."""

    def __init__(self, east: Variable, north: Variable) -> None:
        self._names = east.name, north.name
        self._waiting: dict[str, Message] = {}

    def add(self, message: Message) -> tuple[Message, Message] | None:
        self._waiting[message.name] = message._replace(value=message.number)
        if len(self._waiting) < 2:
            return None
        east, north = map(self._waiting.pop, self._names)
        # One half was lost, and the other belongs with the next.
        if north.time_s < east.time_s - _APART_S:
            self._waiting[east.name] = east
            return None
        return east, north


class NavigationWatch:
    """`tell` posts a variable and keeps it in the search's record."""

    def __init__(
        self, app: App[Any], settings: FixSettings, tell: Callable[[Variable, str], None], dive: int
    ) -> None:
        self._app, self._settings, self._tell = app, settings, tell
        self._steadier = Steadier(dive)
        self._nav, self._gps = _Pairs(stock.NAV_X, stock.NAV_Y), _Pairs(GPS_X, GPS_Y)
        self._unplaced: deque[tuple[str, StatedFix]] = deque(maxlen=100)
        self._is_open, self._depth_m = False, math.inf
        self.jumps = self.fixes = 0
        app.listen(MAG_JUMP.name, self._on_earlier_jump)
        for name in settings.fix_variable:
            app.listen(name, self._on_fix)
        for variable in (GPS_X, GPS_Y) if settings.gps_sigma_m else ():
            app.listen(variable.name, self._on_gps)

    def open_dive(self) -> int:
        """Gives its number, which a restart on the same MOOSDB keeps."""
        last = self._steadier.last_jump
        if not self._is_open:
            self._is_open = True
            self._tell(MAG_JUMP, encode_jump(last._replace(time_s=self._app.started_s)))
        return last.dive

    def steadied(self, message: Message) -> tuple[Message, ...]:
        """Navigation mail, with NAV_X and NAV_Y held for each other and freed of their jumps."""
        if message.name == stock.NAV_DEPTH.name:
            self._depth_m = message.number
        if message.name not in (stock.NAV_X.name, stock.NAV_Y.name):
            return (message,)
        if not (pair := self._nav.add(message)):
            return ()
        (east, north), before = pair, self._steadier.last_jump
        steady_m = self._steadier.add(east.time_s, Point(east.number, north.number))
        if self._steadier.last_jump is not before:
            self._announce_jump()
        while self._unplaced and self._steadier.has_reached(self._unplaced[0][1].time_s):
            self._place(*self._unplaced.popleft())
        return east._replace(value=steady_m.east), north._replace(value=steady_m.north)

    def _announce_jump(self) -> None:
        jump, self._is_open = self._steadier.last_jump, True
        self._tell(MAG_JUMP, encode_jump(jump))
        if math.hypot(*jump.by_m) >= NOTABLE_JUMP_M:
            self.jumps += 1
            self._app.event(text := f"The position jumped {jump.in_words()}")
            if self._depth_m > _SURFACE_M:
                self._app.warn_briefly("jump", text)

    def _place(self, source: str, stated: StatedFix) -> None:
        if fix := self._steadier.fix(stated.time_s, source, stated.point, stated.sigma_m):
            self.open_dive()
            self.fixes += 1
            self._tell(MAG_FIX, encode_fix(fix))

    def _on_earlier_jump(self, message: Message) -> None:
        if not self._is_open and message.community == self._app.community:
            jump, self._is_open = decode_jump(message.text), True
            self._steadier = Steadier(jump.dive)
            self._steadier.last_jump = jump

    def _on_fix(self, message: Message) -> None:
        self._note(message.name, StatedFix.decode(message.text, message.time_s))

    def _on_gps(self, message: Message) -> None:
        if pair := self._gps.add(message):
            point = Point(pair[0].number, pair[1].number)
            self._note("GPS", StatedFix(pair[0].time_s, point, self._settings.gps_sigma_m))

    def _note(self, source: str, stated: StatedFix) -> None:
        if stated.time_s > self._app.now_s + _AHEAD_S * self._app.warp:
            raise ValueError("its time is in the future: set its clock by the MOOSDB's")
        self._unplaced.append((source, stated))
