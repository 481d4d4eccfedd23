"""Gathers the envelope and the time limit: from settings, stock behaviours, and their mail."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from findfix.errors import InputError
from findfix.files.text import parse_number
from findfix.geo.geometry import Point, Polygon
from findfix.helm.behavior import Flag
from findfix.helm.envelope import Envelope, Zone
from findfix.helm.obstacles import Obstacles
from findfix.moos.config_file import Block
from findfix.params import param

REGION_KIND, OBSTACLE_KIND = "BHV_OpRegion", "BHV_AvoidObstacle"
"""The names of all their versions begin so."""


@dataclass(frozen=True)
class LimitSettings:
    op_region: Polygon | None = param(
        None, doc="The vehicle stays inside it.", example="-100,-100:300,-100:300,400:-100,400"
    )
    keep_out: tuple[Polygon, ...] = param(
        (), doc="The vehicle stays out of it. One a line.", example="40,40:60,40:60,60:40,60"
    )
    min_altitude_m: float = param(0.0, doc="The least height over the seabed; 0 is none.", low=0)
    max_depth_m: float = param(0.0, doc="The greatest depth; 0 is none.", low=0)
    max_time_s: float = param(
        0.0, doc="The vehicle is home this long after it set out; 0 is no limit.", low=0
    )
    margin_m: float = param(
        3.0, doc="Plans keep this far inside, for errors of steering and navigation.", low=0.5
    )
    margin_growth_m_per_h: float = param(
        0.0, doc="For navigation that drifts: allow the most that it may, not the RMS.", low=0
    )
    turn_radius_m: float = param(
        9.0, doc="A turn that the vehicle can make, for behaviours that plan none.", low=0.5
    )
    use_stock_limits: bool = param(
        True, doc="Also keep to stock BHV_OpRegion and BHV_AvoidObstacle blocks, and obstacle mail."
    )
    home: Point | None = param(
        None,
        doc="For the time limit. Unset, the last Transit's point, or else where we set out.",
        example="0,0",
    )
    return_flag: tuple[Flag, ...] = param(
        (), doc="Posted when it is time to go home. Unset, RETURN = true.", example="RETURN=true"
    )
    draught_m: float = param(
        0.0,
        doc="How deep the vehicle reaches at the surface, or what it tows if that posts no "
        "MAG_DEPTH. Water shallower than this and min_altitude_m is kept out of.",
        low=0,
    )


class Limits:
    def __init__(self, settings: LimitSettings, blocks: Iterable[Block]) -> None:
        """Raises InputError for a stock limit that cannot be read: it must not be left out."""
        self._settings = settings
        blocks = list(blocks) if settings.use_stock_limits else []
        self._regions = {
            block.get("name", block.place): {one.key.lower(): one.value for one in block.settings}
            for block in blocks
            if block.name.startswith(REGION_KIND)
        }
        self.obstacles = Obstacles(one for one in blocks if one.name.startswith(OBSTACLE_KIND))
        for block in (block for block in blocks if block.name.startswith(REGION_KIND)):
            try:
                _check(self._regions[block.get("name", block.place)])
            except ValueError as error:
                raise InputError(f"{block.place}: {block.name}: {error}") from None
        self._built: tuple[object, Envelope] = None, Envelope()

    @property
    def region_variables(self) -> list[tuple[str, str, str]]:
        """Each variable that changes a stock region, after the region's name and its key."""
        keys = ("updates", "dynamic_region_var")
        return [
            (n, key, own[key]) for n, own in self._regions.items() for key in keys if key in own
        ]

    @property
    def max_time_s(self) -> float:
        return self._least("max_time", self._settings.max_time_s)

    def envelope(
        self,
        now_s: float,
        under_way_s: float,
        nav_error_m: float = 0.0,
        shoals: tuple[Zone, ...] = (),
        may_dive: bool = True,
    ) -> Envelope:
        """The same object for as long as nothing changes. `nav_error_m` widens the margin."""
        settings = self._settings
        growth_m = math.ceil(settings.margin_growth_m_per_h * under_way_s / 3600)
        margin_m = settings.margin_m + growth_m + nav_error_m
        obstacles = self.obstacles.texts(now_s)
        key = margin_m, obstacles, shoals, may_dive, str(self._regions)
        if key != self._built[0]:
            hazards = [*map(self.obstacles.zone, obstacles), *shoals]
            self._built = key, self._build(margin_m, hazards, may_dive)
        return self._built[1]

    def update_region(self, name: str, key: str, text: str) -> None:
        own = self._regions[name]
        pairs = (part.partition("=") for part in text.split("#"))
        changes = {k.strip().lower(): value.strip() for k, _, value in pairs}
        if key != "updates":
            changes = {"polygon" if "polygon" in own else "core_poly": text}
        if changes.pop("name", name) == name:
            self._regions[name] = _check(own | changes)

    def memory(self) -> Any:
        return {"regions": self._regions, "obstacles": self.obstacles.memory()}

    def recall(self, memory: Any) -> None:
        self._regions |= memory["regions"]
        self.obstacles.recall(memory["obstacles"])

    def _least(self, key: str, own: float) -> float:
        given = [own, *(parse_number(one.get(key, 0)) for one in self._regions.values())]
        return min((limit for limit in given if limit > 0), default=math.inf)

    def _build(self, margin_m: float, hazards: list[Zone], may_dive: bool) -> Envelope:
        settings, regions = self._settings, self._regions.values()
        zones = [Zone(settings.op_region, False)] if settings.op_region else []
        zones += [zone for region in regions for zone in _zones(region)]
        zones += [Zone(polygon, True) for polygon in settings.keep_out]
        altitudes_m = (parse_number(one.get("min_altitude", 0)) for one in regions)
        return Envelope(
            (*zones, *hazards),
            margin_m,
            settings.turn_radius_m,
            max([settings.min_altitude_m, *altitudes_m]),
            self._least("max_depth", settings.max_depth_m),
            may_dive,
        )


def _zones(region: dict[str, str]) -> list[Zone]:
    """Where a stock region would halt the vehicle, or take it over to steer it back."""
    zones = [Zone(Polygon.parse(region["polygon"]), False)] if "polygon" in region else []
    for kind in ("save", "halt"):
        if f"{kind}_dist" in region and "core_poly" in region:
            beyond_m = parse_number(region[f"{kind}_dist"])
            zones.append(Zone(Polygon.parse(region["core_poly"]), False, -beyond_m))
        elif f"{kind}_poly" in region:
            zones.append(Zone(Polygon.parse(region[f"{kind}_poly"]), False))
    if "core_poly" in region and not zones:
        return [Zone(Polygon.parse(region["core_poly"]), False)]
    return zones


def _check(region: dict[str, str]) -> dict[str, str]:
    _zones(region)
    for key in ("max_time", "max_depth", "min_altitude"):
        parse_number(region.get(key, 0))
    return region
