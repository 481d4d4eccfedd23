"""A magnetometer file's contents, whatever its format."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path

from findfix.arrays import Floats


@dataclass
class Record:
    """One array element a reading, in file order. NaN is a missing value; None, a missing column.

    It has east and north, or latitude and longitude, or both.
    """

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
    date: datetime.date | None = None
    notes: list[str] = field(default_factory=list)
