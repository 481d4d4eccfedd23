"""Learns which grid the vehicle navigates on, from its own NAV_* mail."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from findfix.apps.config import OriginConfig
from findfix.errors import InputError
from findfix.geo.geodesy import LocalFrame, fit_frame
from findfix.messages import stock
from findfix.messages.message import Fields, Message
from findfix.moos.app import App
from findfix.params import configure, parameters

GRID_VARIABLES = (stock.NAV_X, stock.NAV_Y, stock.NAV_LAT, stock.NAV_LONG)
# Set by judgement: stamps this close are of one fix. At 2 m/s it is 0.1 m.
_TOGETHER_S = 0.05
# The grid is judged again each time the vehicle is this far from all the places so far.
_APART_M = 50.0


class GridWatch:
    def __init__(
        self, app: App[Any], on_change: Callable[[LocalFrame], None] | None = None
    ) -> None:
        mission = app.context.mission
        settings = mission.global_settings(parameters(OriginConfig).keys() - {"apptick"})
        self._stated: LocalFrame | None = None
        try:
            config = configure(OriginConfig, settings, "")[0]
            self._stated = LocalFrame(
                config.lat_origin, config.long_origin, grid=config.grid or "utm"
            )
        except InputError:
            pass
        self.frame = self._stated
        """Until the vehicle has shown its own, the mission's, or else MOOS-IvP's usual one."""
        self._on_change = on_change
        self._times_s = {variable.name: -math.inf for variable in GRID_VARIABLES}
        self._values = dict.fromkeys(self._times_s, 0.0)
        self._near: tuple[float, ...] = (0, 0)
        self._pairs: deque[tuple[float, ...]] = deque(maxlen=30)
        for variable in GRID_VARIABLES:
            app.listen(variable.name, self._hear)

    def placed(self, report: Message) -> Message:
        """A node report, with X and Y added if it has only a latitude and longitude."""
        fields = Fields(report.text)
        if "x" in fields or "lat" not in fields:
            return report
        if self.frame is None:
            raise ValueError("it has no X and Y, and the mission has no LatOrigin and LongOrigin")
        place = fields.number("lat"), fields.number("lon" if "lon" in fields else "long")
        east_m, north_m = self.frame.to_local(*place)
        return report._replace(value=f"{report.text},X={east_m:.3f},Y={north_m:.3f}")

    def _hear(self, message: Message) -> None:
        self._values[message.name], self._times_s[message.name] = message.number, message.time_s
        place = self._values[stock.NAV_X.name], self._values[stock.NAV_Y.name]
        if math.dist(place, self._near) <= _APART_M:
            return
        if not max(self._times_s.values()) - min(self._times_s.values()) < _TOGETHER_S:
            return
        # Near the origin, all grids agree.
        places = (one[:2] for one in (*self._pairs, (0, 0)))
        self._near = next((one for one in places if math.dist(place, one) <= _APART_M), place)
        if self._near is place:
            self._pairs.append(tuple(self._values.values()))
            self.frame = fit_frame(np.array(self._pairs), self._stated)
            if self.frame and self._on_change:
                self._on_change(self.frame)
