"""A magnetometer file's contents, whatever its format."""

import datetime
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from findfix.magnetics.cleaning.glitches import Glitch
from findfix.magnetics.results import Rejection
from findfix.magnetics.track.facts import Fix, Jump
from findfix.numerics.arrays import Floats

CHANNELS = (
    "east_m",
    "north_m",
    "lat_deg",
    "lon_deg",
    "altitude_m",
    "depth_m",
    "heading_deg",
    "pitch_deg",
    "roll_deg",
    "layback_m",
)
UNIX_YEARS_S = (3e8, 4e9)
EARTH_NT = (18_000.0, 75_000.0)
"""The field is 22,000 to 67,000 nT at the surface, and this leaves room for local anomalies."""
SPEEDS_MPS = (0.05, 150.0)
"""From a crawler's to an aircraft's."""
DEGREE_M = 111_200.0
"""Near enough to judge a speed or an extent by."""
# Set by judgement. Gaps this long are bridged, and longer ones if the fixes are slow.
_MAX_FIX_GAP_S = 5.0


class NamedLine(NamedTuple):
    """A line as the file names it, by its times, or by its rows if there is no clock."""

    name: str
    first_s: float
    last_s: float

    def later(self, by_s: float) -> "NamedLine":
        return NamedLine(self.name, self.first_s + by_s, self.last_s + by_s)


class FixTable(NamedTuple):
    """Fixes as a user's file gives them."""

    path: Path
    time_s: Floats
    sigma_m: Floats
    geodetic_deg: Floats | None
    """Rows of latitude and longitude, if it gives them."""
    places_m: Floats | None
    """Rows of east and north in the survey's own frame, if it gives them."""
    unread: int = 0
    """How many more rows it has, which lack a time or a place."""


@dataclass
class Record:
    """One element a reading, in file order. NaN is a missing value; None, a missing column."""

    path: Path
    field_nt: Floats
    time_s: Floats | None = None
    east_m: Floats | None = None
    north_m: Floats | None = None
    lat_deg: Floats | None = None
    lon_deg: Floats | None = None
    altitude_m: Floats | None = None
    depth_m: Floats | None = None
    heading_deg: Floats | None = None
    pitch_deg: Floats | None = None
    roll_deg: Floats | None = None
    steps_nt: Floats | None = None
    """What has been taken out of the field as steps, if they have been looked for."""
    edges_s: Floats = field(default_factory=lambda: np.empty(0))
    """When the modem began or stopped sending."""
    date: datetime.date | None = None
    notes: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    glitches: list[Glitch] | None = None
    """What has been taken out of a fast sensor's samples, by time; None if none were looked for."""
    rejections: list[Rejection] = field(default_factory=list)
    """What a vehicle took out and logged, in the file's own frame."""
    understood: dict[str, str] = field(default_factory=dict)
    """Its format, and which columns were read and how, in words."""
    rows: int = 0
    """How many readings the file has, before a fast sensor is slowed."""
    sensors: dict[str, bool] = field(default_factory=dict)
    """The file's sensors if it has several, each with whether it has positions of its own."""
    mount_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    """The sensor's place to starboard, forward and up of the logged one."""
    others: list["Record"] = field(default_factory=list)
    """A gradiometer's further sensors."""
    layback_m: Floats | None = None
    """How far the sensor is behind the logged place, along its track."""
    is_turn: Floats | None = None
    """1 where the vehicle itself cut the readings as a turn, and else 0."""
    parts: list[tuple[Path, float]] = field(default_factory=list)
    """If it was joined from several files, each with the time, or else the row, of its start."""
    lines: list[NamedLine] = field(default_factory=list)
    jumps: list[Jump] | None = None
    """Those that a vehicle logged; None if it did not look for any."""
    fixes: list[Fix] = field(default_factory=list)
    """Likewise."""

    def take_channel(self, name: str, time_s: Floats, values: Floats) -> None:
        """Fill a channel from values at other times, bridging the usual gap between them."""
        assert self.time_s is not None
        known = np.isfinite(time_s) & np.isfinite(values)
        time_s, first = np.unique(time_s[known], return_index=True)
        if len(time_s) == 0:
            return
        values = values[known][first]
        is_angle = name in ("lon_deg", "heading_deg")
        values = np.unwrap(values, period=360) if is_angle else values
        filled = np.interp(self.time_s, time_s, values, np.nan, np.nan)
        gaps_s = np.diff(time_s, append=np.inf)
        before = np.searchsorted(time_s, self.time_s, "right").clip(1) - 1
        longest_s = max(_MAX_FIX_GAP_S, 2.5 * np.median(gaps_s[:-1]) if len(time_s) > 2 else 0)
        filled[(gaps_s[before] > longest_s) & (time_s[before] != self.time_s)] = np.nan
        if name == "lon_deg":
            filled = np.where(np.abs(filled) > 180, (filled + 180) % 360 - 180, filled)
        setattr(self, name, filled)


def usual_speed(times: Floats, points_m: Floats) -> float:
    """In metres a unit of time, over enough fixes to outgrow their noise; NaN if it has none.

    Points are east + 1j * north.
    """
    known = np.isfinite(times) & np.isfinite(points_m)
    times, points_m = times[known], points_m[known]
    is_new = np.diff(points_m, prepend=np.nan) != 0
    times, points_m = times[is_new], points_m[is_new]
    lag = max(min(len(times) // 8, 20), 1)
    spans = np.abs(times[lag:] - times[:-lag])
    speeds = np.abs(points_m[lag:] - points_m[:-lag])[spans > 0] / spans[spans > 0]
    return float(np.median(speeds)) if len(speeds) >= 10 else np.nan
