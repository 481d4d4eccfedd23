"""A GPS receiver's GGA and RMC sentences, wherever a logger has put them."""

import functools
import operator
import re
from typing import NamedTuple

from findfix.files.cells import angle_deg, split_clock

FIX = re.compile(r"\$(G[A-Z](?:GGA|RMC),[^*$]*)(?:\*([0-9A-Fa-f]{2}))?")


class Fix(NamedTuple):
    clock_s: float
    lat_deg: float
    lon_deg: float


def read_fix(found: re.Match[str]) -> Fix | None:
    """From a match of FIX. None if the receiver had no fix; a ValueError if it is damaged."""
    body, checksum = found.groups()
    if checksum and functools.reduce(operator.xor, body.encode()) != int(checksum, 16):
        raise ValueError(body)
    try:
        kind, clock, *cells = body.split(",")
        if not (cells.pop(0) == "A" if kind.endswith("RMC") else cells[4] not in ("", "0")):
            return None
        clock_s = split_clock(f"{clock[:2]}:{clock[2:4]}:{clock[4:]}")[1]
        return Fix(clock_s, _degrees(*cells[:2]), _degrees(cells[2], cells[3]))
    except (IndexError, TypeError):
        raise ValueError(body) from None


def _degrees(digits: str, hemisphere: str) -> float:
    degrees, minutes = divmod(float(digits), 100)
    return angle_deg(f"{degrees:.0f} {minutes:.8f} {hemisphere}")
