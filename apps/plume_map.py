import contextlib
from collections import deque
from dataclasses import dataclass

from findfix.files.text import parse_numbers
from findfix.geo.geometry import Point
from findfix.messages import stock, viewer
from findfix.messages.inertial import WATER_CURRENT
from findfix.messages.message import Message, joined
from findfix.messages.plume import (
    FLUOROMETER,
    PLUME_EDGE,
    PLUME_EDGE_LOCAL,
    PLUME_JOURNAL,
    PLUME_MAP,
    decode_edge,
    encode_edge,
    encode_map,
)
from findfix.moos.app import App, AppConfig, on
from findfix.moos.journal import Journal
from findfix.moos.process import entry_point
from findfix.params import param
from findfix.plume.boundary import Boundary, map_boundary
from findfix.plume.edges import EdgeFinder, EdgePoint, EdgeSettings
from findfix.tracking.observers import Observers

_MAX_POINTS = 3000
_SILENCE_S = 20.0
_BLOCK = "BLOCK"


@dataclass(frozen=True)
class PlumeMapConfig(EdgeSettings, AppConfig):
    app_tick: float = param(0.2, doc="Fits per second.", low=0.01, high=10)


class PlumeMap(App[PlumeMapConfig]):
    """Finds a plume's edge in a fluorometer's readings, and maps it from every vehicle's points.

    It learns the sensor's lag and background. With WATER_CURRENT, it also works out whether the
    plume is drifting.
    """

    program = "pPlumeMap"
    config_class = PlumeMapConfig
    publishes = (PLUME_EDGE_LOCAL, PLUME_MAP, PLUME_JOURNAL, stock.VIEW_SEGLIST, stock.VIEW_POINT)

    def start(self) -> None:
        self._finder = EdgeFinder(self.config)
        self._track = Observers()
        self._east: Message | None = None
        self._waiting: deque[tuple[float, float]] = deque(maxlen=100)
        self._points: deque[EdgePoint] = deque(maxlen=_MAX_POINTS)
        self._currents_mps: deque[Point] = deque(maxlen=300)
        self._map: Boundary | None = None
        self._is_stale = False
        self._used_s = self.now_s
        self.wait_while("silence", "No FLUOROMETER with NAV_X and NAV_Y yet")
        self._journal = Journal(self, PLUME_JOURNAL.name, self._recall)

    @on(stock.NAV_X)
    def _on_east(self, message: Message) -> None:
        self._east = message

    @on(stock.NAV_Y)
    def _on_north(self, message: Message) -> None:
        if self._east:
            self._track.add("own", message.time_s, (self._east.number, message.number, 0.0))
        while self._waiting and self._waiting[0][0] <= message.time_s:
            self._use(*self._waiting.popleft())

    @on(FLUOROMETER)
    def _on_reading(self, message: Message) -> None:
        self._waiting.append((message.time_s - (self.config.sensor_lag_s or 0.0), message.number))

    @on(WATER_CURRENT)
    def _on_current(self, message: Message) -> None:
        self._currents_mps.append(Point.parse(message.text))

    @on(PLUME_EDGE_LOCAL, PLUME_EDGE)
    def _on_edge(self, message: Message) -> None:
        if self._add(decode_edge(message.text)):
            self._journal.add(f"{message.name} {message.text}")
            self._journal.keep()

    def iterate(self) -> None:
        self._journal.keep()
        is_silent = self.is_overdue(self._used_s, _SILENCE_S)
        self.fail_while("silence", "No recent FLUOROMETER with NAV_X and NAV_Y" * is_silent)
        if not self._is_stale:
            return
        self._is_stale, count = False, len(self._currents_mps)
        sums_mps = map(sum, zip(*self._currents_mps, strict=True))
        current_mps = Point(*(total / count for total in sums_mps)) if count else None
        if plume := map_boundary(self._points, current_mps):
            self._map = plume
            self.post(PLUME_MAP, encode_map(plume))
            ring = [*plume.corners_m[::2], plume.corners_m[0]]
            color = "red" if plume.is_closed else "orange"
            self.post(stock.VIEW_SEGLIST, viewer.seglist(f"{self.community}_plume", ring, color))
            is_rough = plume.is_closed and plume.is_rough
            self.warn_while("shape", "The edge points do not fit one simple outline" * is_rough)

    def report(self) -> str:
        levels_ppb = self._finder.levels_ppb
        water = "Background {:.3g} ppb, edge {:.3g}\n".format(*levels_ppb) if levels_ppb else ""
        if (plume := self._map) is None:
            return f"{water}{len(self._points)} edge points, and no map yet"
        lags = "".join(f"\nLag of {name}'s sensor {lag}" for name, lag in plume.lags.items())
        return water + (
            f"{'Closed' if plume.is_closed else 'Open'}, from {len(self._points)} edge points\n"
            f"Area {plume.area_m2:.0f} m2 +/- {plume.area_sigma_m2:.0f}\n"
            f"Drift {plume.drift_mps.east:.2f} E, {plume.drift_mps.north:.2f} N m/s{lags}"
        )

    def _add(self, point: EdgePoint) -> bool:
        if is_new := point not in self._points:
            self._points.append(point)
            self._is_stale = True
        return is_new

    def _recall(self, lines: list[str]) -> None:
        heard, self._points = self._points, deque(maxlen=_MAX_POINTS)
        blocks = []
        for line in lines:
            name, _, text = line.partition(" ")
            with contextlib.suppress(ValueError):
                if name == _BLOCK:
                    level_ppb, noise_ppb = parse_numbers(text, "level,noise")
                    blocks.append((level_ppb, noise_ppb))
                    continue
                self._add(point := decode_edge(text))
                if name == PLUME_EDGE_LOCAL.name and point.kind != "near":
                    self._finder = EdgeFinder(self.config, was_inside=point.kind == "in")
        self._finder.background.add_blocks(blocks)
        self._points.extend([point for point in heard if point not in self._points])

    def _use(self, time_s: float, ppb: float) -> None:
        if place_m := self._track.position_m("own", time_s):
            self._used_s = self.now_s
            self.wait_while("silence", None)
            for point in self._finder.add(time_s, *place_m[:2], ppb):
                self.post(PLUME_EDGE_LOCAL, encode_edge(point._replace(sensor=self.community)))
                if point.kind != "near":
                    label = f"{self.community}_edge_{time_s:.0f}"
                    self.post(stock.VIEW_POINT, viewer.point(label, *point[1:3], "yellow", 4))
            if block := self._finder.background.latest:
                self._journal.add(f"{_BLOCK} {joined(block, '.6g', ',')}")


main = entry_point(PlumeMap)
