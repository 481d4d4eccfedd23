"""What pOperator knows of each vehicle, and of the search as a whole."""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass

from findfix.geo.geometry import Point, Polygon
from findfix.messages.health import Health
from findfix.messages.helm import Searched
from findfix.messages.site import overall

# The pace of a search is that of so many seconds, once it has gained this share in them.
_PACE_S, _LEAST_GAIN = 1800.0, 0.05


@dataclass
class Vehicle:
    name: str
    heard_s: float = -math.inf
    is_silent: bool = False
    health: Health | None = None
    has_magnetometer: bool = False
    listed: str = ""
    """Its last MAG_TARGETS."""
    listed_s: float = -math.inf
    point: Point | None = None
    area: Polygon | None = None
    searched: Searched | None = None
    doing: str = ""
    """Its own word for it, if it gives one."""
    is_out: bool | None = None
    is_home: bool = False
    dive_left_s: float | None = None
    work_left_s: float | None = None

    @property
    def state(self) -> str:
        if self.is_silent:
            return "silent"
        if self.is_home:
            return "home"
        if self.health and self.health.state == "abort":
            return "sent home"
        if self.is_out is False:
            return "ready"
        return self.doing or ("under way" if self.is_out else "")

    @property
    def can_fly(self) -> bool:
        """Whether it would go to a place that it was sent to."""
        is_over = self.state in ("silent", "home", "sent home", "return")
        return self.has_magnetometer and not is_over and not self.has_fault

    @property
    def has_fault(self) -> bool:
        return bool(self.health and self.health.state == "fault")

    def distance_m(self, point: Point) -> float:
        return math.dist(self.point, point) if self.point else math.inf


class Progress:
    def __init__(self) -> None:
        self.searched: Searched | None = None
        self.left_s: float | None = None
        self._shares: deque[tuple[float, float]] = deque()

    def review(self, vehicles: Collection[Vehicle], now_s: float) -> None:
        self.searched = searched = overall((v.area, v.searched) for v in vehicles if v.searched)
        told_s = [v.work_left_s for v in vehicles if v.work_left_s and v.can_fly]
        shares, self.left_s = self._shares, max(told_s, default=None)
        if searched is None or told_s:
            return
        # A new area, or a wait on deck, says nothing of the pace.
        if not any(one.can_fly for one in vehicles) or (shares and searched.share < shares[-1][1]):
            shares.clear()
        if not shares or searched.share > shares[-1][1]:
            shares.append((now_s, searched.share))
        while len(shares) > 3 and now_s - shares[1][0] > _PACE_S:
            shares.popleft()
        # The first is from before the search got going.
        if len(shares) > 2 and (gain := searched.share - shares[1][1]) >= _LEAST_GAIN:
            rest = max(1 - searched.share - searched.barred_share, 0.0)
            self.left_s = rest * (shares[-1][0] - shares[1][0]) / gain

    def __str__(self) -> str:
        left = f", about {minutes(self.left_s)} to go" if self.left_s else ""
        return f"{self.searched}{left}" if self.searched else ""


def minutes(time_s: float | None) -> str:
    return "" if time_s is None else f"{math.ceil(max(time_s, 0) / 60)} min"


def table(vehicles: Collection[Vehicle]) -> list[str]:
    lines = [f"{'Vehicle':10} {'State':10} {'Dive left':>9}  Health"]
    for one in sorted(vehicles, key=lambda vehicle: vehicle.name):
        health = f"{one.health.state} {one.health.cause}" if one.health else ""
        lines.append(f"{one.name:10} {one.state:10} {minutes(one.dive_left_s):>9}  {health}")
    return lines
