"""Acoustic beacons, and their schedule."""

from collections.abc import Sequence
from typing import NamedTuple

from findfix.files.text import parse_number
from findfix.numerics.particles import Position

_KEYS = ("name", "x", "y", "depth", "period", "offset", "id")
# Set by judgement: clock error may make a packet seem to come this long before its turn.
_EARLY_S = 0.1


class Beacon(NamedTuple):
    """Written `name=N,x=,y=,depth=,period=,offset=,id=`. With no x and y it reports its place."""

    name: str
    position_m: Position | None
    period_s: float
    offset_s: float
    modem_id: str = ""

    @classmethod
    def parse(cls, text: str) -> "Beacon":
        pairs = (part.partition("=") for part in text.replace(" ", "").split(","))
        given = {key.lower(): value for key, _, value in pairs}
        if set(given) - set(_KEYS) or "name" not in given or ("x" in given) != ("y" in given):
            raise ValueError(f"expected name, then x and y, depth, period, offset or id: {text!r}")
        east_m, north_m, depth_m, offset_s = (
            parse_number(given.get(k, 0)) for k in ("x", "y", "depth", "offset")
        )
        period_s = parse_number(given.get("period", 20))
        if period_s < 1 or period_s % 1 or offset_s % 1:
            raise ValueError("period and offset must be whole seconds, as packets start on one")
        position_m = (east_m, north_m, depth_m) if "x" in given else None
        return cls(
            given["name"].lower(), position_m, period_s, offset_s, given.get("id", "").lower()
        )


def sender_of(beacons: Sequence[Beacon], arrival_s: float) -> Beacon:
    """The beacon whose turn came last. A packet's contents are not read."""
    return min(beacons, key=lambda one: (arrival_s + _EARLY_S - one.offset_s) % one.period_s)
