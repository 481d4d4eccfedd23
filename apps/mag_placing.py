"""Turns a vehicle's mail into its magnetometer's place, depth and altitude, towed or not."""

import functools
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from findfix.apps.grid_watch import GridWatch
from findfix.geo.geodesy import LocalFrame
from findfix.geo.geometry import Pose
from findfix.magnetics.placing.motion import BENT_CHANNEL, MAX_GAP_S
from findfix.magnetics.placing.tow import Tow, TowSettings
from findfix.messages import stock
from findfix.messages.magnetics import MAG_TOW, encode_tow
from findfix.messages.message import Message, auto_typed
from findfix.messages.poses import POSE_VARIABLES, PoseGatherer
from findfix.moos.app import App
from findfix.params import param

_CHANNELS = {
    stock.NAV_X.name: "east_m",
    stock.NAV_Y.name: "north_m",
    stock.NAV_HEADING.name: "heading_deg",
    stock.NAV_PITCH.name: "pitch_rad",
    stock.NAV_ROLL.name: "roll_rad",
}
PLACING_VARIABLES = (*POSE_VARIABLES, stock.NAV_PITCH, stock.NAV_ROLL, stock.NAV_SPEED)
_TELL_S = 10.0
_STEERAGE_MPS = 0.5


@dataclass(frozen=True)
class PlacingSettings(TowSettings):
    sensor_depth: str = param(
        stock.NAV_DEPTH.name, doc="The sensor's depth: a variable, such as MAG_DEPTH, or metres."
    )
    sensor_altitude: str = param(
        stock.NAV_ALTITUDE.name, doc="Its altitude: a variable, such as MAG_ALTITUDE, or metres."
    )
    water_depth: str = param(
        "",
        doc="An echo sounder's variable, or metres. If it is set, the altitude is this less the "
        "sensor's depth.",
        example="NAV_ALTITUDE",
    )

    @property
    def height_source(self) -> str:
        return self.water_depth or self.sensor_altitude


class Placing:
    """`give` takes a channel of `Gate.add_nav`, a time and a value."""

    def __init__(
        self,
        app: App[Any],
        settings: PlacingSettings,
        forward_m: float,
        give: Callable[[str, float, float], None],
    ) -> None:
        self._app, self._settings, self._give = app, settings, give
        self._tow = Tow(settings, forward_m) if settings.tow_cable_m else None
        self._grid = GridWatch(app, self._turn) if self._tow else None
        self._north_deg = 0.0
        self.speed_mps = self.depth_m = 0.0
        self.altitude_s = app.now_s
        """When the last altitude came."""
        self._poses = PoseGatherer()
        self._moved_s = self._told_s = -math.inf
        self._soundings: deque[tuple[float, float]] = deque(maxlen=5000)
        self._constants: list[Callable[[float], None]] = []
        takes = (
            self._take_sounding if settings.water_depth else self._take_altitude,
            self._take_depth,
        )
        for take, source in zip(
            takes, (settings.height_source, settings.sensor_depth), strict=True
        ):
            if isinstance(metres := auto_typed(source), float):
                self._constants.append(functools.partial(take, metres))
            else:
                app.listen(source, functools.partial(_hand, take))

    def hear(self, message: Message) -> None:
        """Any of PLACING_VARIABLES."""
        if (channel := _CHANNELS.get(message.name)) is None:
            self.speed_mps = abs(message.number)
        elif self._tow is None:
            self._give(channel, message.time_s, message.number)
        elif fix := self._poses.add(message):
            self._drag(self._tow, *fix)
        if channel == "east_m":
            for take in self._constants:
                take(message.time_s)

    def _turn(self, frame: LocalFrame) -> None:
        self._north_deg = frame.north_deg * (self._settings.heading_north == "true")

    def _drag(self, tow: Tow, time_s: float, boat: Pose) -> None:
        east_m, north_m, heading_deg = boat
        elapsed_s, self._moved_s = min(max(time_s - self._moved_s, 0.0), 60.0), time_s
        tow.advance(heading_deg - self._north_deg, self.speed_mps * elapsed_s, self.depth_m)
        self._give("east_m", time_s, east_m + tow.offset_m[0])
        self._give("north_m", time_s, north_m + tow.offset_m[1])
        self._give("heading_deg", time_s, tow.heading_deg)
        self._give(BENT_CHANNEL, time_s, float(not tow.is_straight))
        if abs(time_s - self._told_s) >= _TELL_S:
            self._told_s = time_s
            self._app.post(MAG_TOW, encode_tow(tow.layback))

    def _take_depth(self, depth_m: float, time_s: float) -> None:
        self.depth_m = depth_m
        self._give("depth_m", time_s, depth_m)
        if not self._soundings:
            return
        # A fish is over the ground that the boat sounded a layback ago.
        astern_m = self._tow.layback.astern_m if self._tow else 0.0
        sounded_s = time_s - astern_m / max(self.speed_mps, _STEERAGE_MPS)
        while len(self._soundings) > 1 and self._soundings[1][0] <= sounded_s:
            self._soundings.popleft()
        if self._soundings[0][0] > sounded_s - MAX_GAP_S:
            self._take_altitude(self._soundings[0][1] - depth_m, time_s)

    def _take_sounding(self, water_m: float, time_s: float) -> None:
        if water_m > 0:
            self._soundings.append((time_s, water_m))

    def _take_altitude(self, altitude_m: float, time_s: float) -> None:
        self.altitude_s = self._app.now_s
        self._give("altitude_m", time_s, altitude_m)


def _hand(take: Callable[[float, float], None], message: Message) -> None:
    take(message.number, message.time_s)
