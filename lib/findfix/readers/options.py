"""What a user may say of a survey file. It always wins over what the file suggests."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from findfix.errors import InputError, suggest
from findfix.readers.columns import COLUMNS, UNITS
from findfix.survey.record import Record

if TYPE_CHECKING:
    from pyproj import CRS

_ROLES = {name.partition("_")[0]: name for name in COLUMNS} | {name: name for name in COLUMNS}
_ROLES |= dict.fromkeys(("reading", "concentration"), "field_nt")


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
    crs: "CRS | None" = None
    sensors: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """Each sensor to read, and its metres to starboard, forward and up of its logged place."""
    sheets: Sequence[str] = ()
    reader: type | str | None = None
    """A Reader, its installed name, or `file.py:Class`. Unset, the file's content decides."""

    @property
    def grid_unit_m(self) -> float | None:
        is_grid = self.crs is not None and self.crs.is_projected
        return self.crs.axis_info[0].unit_conversion_factor if self.crs and is_grid else None


def by_role(given: Mapping[str, object]) -> dict[str, str]:
    """A role may be short, as `field` is for `field_nt`."""
    for role in (role for role in given if role.lower() not in _ROLES):
        hint = suggest(role, _ROLES) or f" of {', '.join(COLUMNS)}"
        raise InputError(f"expected ROLE=NAME, with a role{hint}")
    return {_ROLES[role.lower()]: str(name) for role, name in given.items()}


def units_by_role(given: Mapping[str, str]) -> dict[str, str]:
    units = {role: unit.casefold() for role, unit in by_role(given).items()}
    for role, unit in units.items():
        if unit not in (known := UNITS.get(role, {})):
            raise InputError(f"{role} cannot be in {unit}: it takes {', '.join(known) or 'none'}")
    return units


def parse_crs(given: "CRS | str | int") -> "CRS":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        crs = CRS.from_user_input(given)
    except CRSError:
        raise InputError(f"{given!r} is not a CRS: give one as EPSG:32632") from None
    if not (crs.is_projected or crs.is_geographic):
        raise InputError(f"{crs.name} does not give places on the Earth's surface")
    return crs


def parse_grid(given: "CRS | str | int") -> "CRS":
    """A projected CRS, without any heights that it has."""
    crs = parse_crs(given)
    if not crs.is_projected:
        raise InputError(
            f"{crs.name} is in degrees, as lat_deg and lon_deg already are: give a projected "
            "grid, as EPSG:32632"
        )
    return crs.sub_crs_list[0] if crs.is_compound else crs
