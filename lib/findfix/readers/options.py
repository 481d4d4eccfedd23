"""What a user may say of a survey file. It always wins over what the file suggests."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pyproj import CRS

from findfix.survey.record import Record


@dataclass(frozen=True)
class ReadOptions:
    columns: Mapping[str, str] = field(default_factory=dict)
    """The file's own name for any column, its number from 1, or `none`."""
    date: datetime.date | None = None
    navigation: Record | None = None
    """Another file's positions, for the same times."""
    wants_turns: bool = False
    needs_position: bool = True
    units: Mapping[str, str] = field(default_factory=dict)
    """For any column, one of those in `findfix.readers.columns.UNITS`."""
    crs: CRS | None = None
    sensors: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """Each sensor to read, and its metres to starboard, forward and up of its logged place."""
    sheets: Sequence[str] = ()

    @property
    def grid_unit_m(self) -> float | None:
        is_grid = self.crs is not None and self.crs.is_projected
        return self.crs.axis_info[0].unit_conversion_factor if self.crs and is_grid else None
