"""What a client has asked for, beyond the usual files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from findfix.errors import InputError
from findfix.geo.output_grid import OutputGrid, ToGeodetic
from findfix.numerics.arrays import Floats
from findfix.readers.known_items import KnownItems
from findfix.report.comparison import place_items

if TYPE_CHECKING:
    from pyproj import CRS


@dataclass(frozen=True)
class Delivery:
    crs: "CRS | None" = None
    """Of the output grid, if not UTM."""
    known: KnownItems | None = None
    known_within_m: float | None = None
    underlays: Sequence[Path] = ()
    """GeoTIFFs to lie under the report's chart."""

    def grid(self, to_geodetic: ToGeodetic | None, track_m: Floats) -> OutputGrid | None:
        """None for a survey with no latitudes."""
        if to_geodetic:
            middle_m = np.median(track_m, axis=0) if len(track_m) else np.zeros(2)
            return OutputGrid(to_geodetic, middle_m, self.crs)
        if self.crs:
            raise InputError(
                "--out-crs needs to know where the survey is: give a survey file's own grid as "
                "--crs, or a mission's LatOrigin and LongOrigin"
            )
        return None

    def check(self, to_geodetic: ToGeodetic | None, track_m: Floats) -> None:
        """Refuse now what could not be delivered, rather than after a long search."""
        if self.crs or self.known:
            grid = self.grid(to_geodetic, track_m)
            if self.known:
                place_items(self.known, grid, track_m)
