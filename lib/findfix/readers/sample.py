"""Rows from all through a file, under one header, on which its reading is decided."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from findfix.errors import InputError, suggest
from findfix.files.table import Table, plain_name
from findfix.numerics.arrays import Floats
from findfix.readers.columns import UNITS, Name, parse_name, unit_in
from findfix.readers.options import ReadOptions

Read = Callable[[Table], Floats]
"""How a decision is carried out, on each batch of rows."""

# What programs write for no value.
_BLANKS = [float(f"-{'9' * digits}.{tail}") for digits in range(3, 8) for tail in ("0", "9", "99")]
_TWINS = {"east_m": "north_m", "north_m": "east_m", "lat_deg": "lon_deg", "lon_deg": "lat_deg"}


class Column(NamedTuple):
    at: int
    title: str
    name: Name
    is_given: bool = False

    def read(self, table: Table) -> Floats:
        values = table.numbers(self.at, self.name.role in ("lat_deg", "lon_deg"))
        is_blank = np.isin(values, _BLANKS)
        if self.name.role in ("east_m", "north_m"):
            is_blank &= values < -1000  # as a local grid may pass through -999 on its way
        return np.where(is_blank, np.nan, values)


class Sample:
    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self.options = table, options
        self.notes: list[str] = []
        self.understood: dict[str, str] = {}
        self._used: set[int] = set()
        units = dict(enumerate(table.header.units))
        self.titles = [
            f"{name} ({units[at].strip('()[]')})" if units.get(at) else name or f"column {at + 1}"
            for at, name in enumerate(table.names)
        ]
        self._given = {
            role: [] if text.lower() == "none" else self.columns(text, role)
            for role, text in options.columns.items()
        }
        taken = {one.at for columns in self._given.values() for one in columns}
        self._named = [
            Column(at, title, name)
            for at, title in enumerate(self.titles)
            if at not in taken and (name := parse_name(title))
        ]

    def columns(self, text: str, role: str) -> list[Column]:
        """The one that a user names, or a vector's three components as `X+Y+Z`."""
        is_vector = role == "field_nt" and text.count("+") == 2 and text not in self.table.names
        return [
            self.column(one.strip(), role) for one in (text.split("+") if is_vector else [text])
        ]

    def column(self, text: str, role: str) -> Column:
        """The one that a user names, or gives by number."""
        table = self.table
        places = [at for at, name in enumerate(table.names) if name == text]
        for names in (table.names, self.titles, [re.split(r"[(\[]", n)[0] for n in table.names]):
            places = places or [
                at for at, n in enumerate(names) if plain_name(n) == plain_name(text)
            ]
        if not places and text.isdecimal() and 0 < int(text[:9]) <= len(table.names):
            places = [int(text) - 1]
        if len(places) > 1:
            raise self.twins(places)
        if not places:
            among = table.listing or f"its {len(table.names)} unnamed ones"
            raise InputError(
                f"{table.source}: no column {text}{suggest(text, table.names)} among {among}"
            )
        title = self.titles[places[0]]
        name = parse_name(title)
        name = name if name and name.role == role else Name(role, unit=unit_in(title, role))
        return Column(places[0], title, name, is_given=True)

    def twins(self, places: list[int]) -> InputError:
        numbers = " and ".join(str(at + 1) for at in places)
        return InputError(
            f"{self.table.source}: columns {numbers} are both named {self.titles[places[0]]}. "
            "Give one by number with --columns"
        )

    def of(self, role: str, sensor: str | None = None) -> list[Column]:
        """The user's choice, or else the columns named for the role, likeliest first.

        With a `sensor`, those of other sensors come last.
        """
        if role in self._given:
            return self._given[role]
        columns = [one for one in self._named if one.name.role == role]
        return sorted(
            columns,
            key=lambda one: (
                sensor is not None and one.name.sensor not in ("", sensor),
                one.name.is_derived,
                one.name.rank,
                one.name.owner,
                len(one.name.words - {one.name.sensor}),
            ),
        )

    def called(self, pattern: str) -> int | None:
        """The first column whose plain name, less any brackets, is this."""
        names = (plain_name(re.split(r"[(\[]", name)[0]) for name in self.table.names)
        return next((at for at, name in enumerate(names) if re.fullmatch(pattern, name)), None)

    def values(self, column: Column) -> Floats:
        """NaN throughout, and a note, if the column was only a guess and holds no numbers."""
        try:
            return column.read(self.table)
        except InputError as error:
            if column.is_given:
                raise
            self.notes.append(f"Not used: {str(error).removeprefix(f'{self.table.source}:')}.")
            return np.full(len(self.table), np.nan)

    def unit(self, column: Column) -> str:
        """The user's, the cells' own or the name's. Empty if nothing says."""
        role = column.name.role
        if given := self.options.units.get(role) or self.options.units.get(_TWINS.get(role, "")):
            return given
        if role.endswith("_m") and re.search(r"\d ?(m|ft)\b", " ".join(self.table.lines[:200])):
            endings = Counter(cell[-1:] for cell in self.table.cells(column.at))
            if endings["m"] + endings["t"] > len(self.table) / 2:
                return "m"  # as each cell is converted by its own unit
        return column.name.unit

    def scale(self, column: Column) -> float:
        return UNITS[column.name.role].get(self.unit(column), 1.0)

    def use(self, what: str, columns: list[Column], how: str = "") -> None:
        for column in columns:
            places = [at for at, title in enumerate(self.titles) if title == column.title]
            others = (self.table.cells(at) for at in places if at != column.at)
            if not column.is_given and any(one != self.table.cells(column.at) for one in others):
                raise self.twins(places)
            self._used.add(column.at)
        said = ", ".join(column.title for column in columns) + f", {how}" * bool(how)
        self.understood[what] = "; ".join(filter(None, [self.understood.get(what), said]))

    def helper(self, at: int) -> Column:
        """A column that only completes another."""
        self._used.add(at)
        return Column(at, self.titles[at], Name(""))

    @property
    def unused(self) -> list[str]:
        return [title for at, title in enumerate(self.titles) if at not in self._used]
