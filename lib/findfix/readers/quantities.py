"""A table of ranges, odometry or beacons, whose columns are asked for by what they hold."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from findfix.errors import InputError
from findfix.files.table import Table, plain_name, tables
from findfix.files.text import read_lines
from findfix.files.workbook import is_workbook, workbook_batches
from findfix.numerics.arrays import Flags, Floats
from findfix.readers.in_memory import Columns, columns_of, numbers

_LENGTHS = {"m": 1.0, "ft": 0.3048}
_TIMES = {"s": 1.0, "ms": 1e-3}
_SPEEDS = {"mps": 1.0, "ms": 1.0, "kn": 1852 / 3600, "kt": 1852 / 3600, "knots": 1852 / 3600}
_RADIANS = {"rad": 1.0, "deg": math.pi / 180}


def _spelt(stems: str, units: dict[str, float], bare: bool = True) -> dict[str, float]:
    """With `bare`, a name with no unit is in the first of `units`."""
    endings = units | ({"": 1.0} if bare else {})
    return {stem + unit: scale for stem in stems.split() for unit, scale in endings.items()}


# The plain names of each quantity, best first, with the factor to its unit.
_NAMES = {
    "t_s": _spelt("t time timestamp datetime utc time0transmit", {"s": 1.0}),
    "east_m": _spelt("east x easting e0", _LENGTHS),
    "north_m": _spelt("north y northing n0", _LENGTHS),
    "depth_m": _spelt("depth", _LENGTHS) | _spelt("up u0", {"m": -1.0}, False) | {"u0": -1.0},
    "lat_deg": _spelt("lat latitude", {"deg": 1.0}),
    "lon_deg": _spelt("lon longitude long lng", {"deg": 1.0}),
    "heard_east_m": _spelt("heardeast e1", _LENGTHS),
    "heard_north_m": _spelt("heardnorth n1", _LENGTHS),
    "heard_depth_m": _spelt("hearddepth", _LENGTHS) | {"u1": -1.0},
    "range_m": _spelt("range slantrange", _LENGTHS),
    "one_way_s": _spelt("oneway owtt onewaytime onewaytraveltime", _TIMES),
    "two_way_s": _spelt("twoway twtt twt twowaytime twowaytraveltime", _TIMES),
    "turn_around_s": _spelt("turnaround tat", _TIMES, False),
    "sigma_m": _spelt("sigma", _LENGTHS),
    "forward_m": _spelt("forward", _LENGTHS),
    "left_m": _spelt("left", _LENGTHS),
    "dyaw_rad": _spelt("dyaw", _RADIANS, False),
    "speed_mps": _spelt("speed surge", _SPEEDS),
    "sway_mps": _spelt("sway", _SPEEDS),
    "heading_deg": _spelt("heading hdg", {"deg": 1.0, "rad": 180 / math.pi}),
}
_LABELS = ("beacon", "transponder", "contact", "target", "id", "name")
_KNOWN = {*_LABELS, *(name for names in _NAMES.values() for name in names)}


@dataclass
class Quantities:
    """Columns of one length. Those that nobody asks for are named in the notes."""

    source: str
    columns: dict[str, Floats]
    labels: list[str] | None = None
    titles: dict[str, str] = field(default_factory=dict)
    """What each column is called in the file, those that are not understood too."""
    lines: list[int] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    _used: set[str] = field(default_factory=set)

    def has(self, *names: str) -> bool:
        return all(name in self.columns for name in names)

    def take(self, name: str, default: float | None = None) -> Floats:
        if name in self.columns:
            self._used.add(name)
            return self.columns[name]
        if default is None:
            raise self.lacks(name)
        return np.full(len(next(iter(self.columns.values()))), default)

    def take_labels(self) -> list[str]:
        if self.labels is None:
            raise self.lacks("beacon")
        self._used.add("label")
        return self.labels

    def lacks(self, wanted: str) -> InputError:
        listing = ", ".join(self.titles.values() or self.columns)[:200]
        return InputError(f"{self.source}: no column {wanted} among {listing}")

    def whole(self, *columns: Floats) -> Flags:
        """The rows that have a number in each of these."""
        is_whole = np.isfinite(np.column_stack(columns)).all(axis=1)
        if not is_whole.any():
            names = ", ".join(title for name, title in self.titles.items() if name in self._used)
            raise InputError(f"{self.source}: no row has a number in each of {names or 'them'}")
        if not is_whole.all():
            where = f", the first at line {self.lines[np.argmin(is_whole)]}" if self.lines else ""
            self.remarks.append(f"Left out {np.sum(~is_whole)} rows with a gap{where}.")
        return np.asarray(is_whole)

    @property
    def notes(self) -> list[str]:
        unused = [title for name, title in self.titles.items() if name not in self._used]
        remarks = [*self.remarks, *[f"Columns not used: {', '.join(unused)}."] * bool(unused)]
        return [f"{Path(self.source).name}: {remark}" for remark in dict.fromkeys(remarks)]


def read_quantities(path: Path) -> Quantities:
    found = Quantities(str(path), {})
    parts: list[tuple[int, dict[str, Floats]]] = []
    labels: list[str] = []
    batches = workbook_batches(path) if is_workbook(path) else [read_lines(path)]
    for table in tables(path, batches, _KNOWN):
        table.require_header()
        titles = {name: title for name, names in _NAMES.items() if (title := table.find(names))}
        parts.append((len(table), {name: _read(table, name, titles[name]) for name in titles}))
        if label := table.find(_LABELS):
            titles["label"], found.labels = label, labels
        labels += table.labels(label) if label else [""] * len(table)
        known = {title: name for name, title in titles.items()}
        found.titles |= {known.get(title, f"? {title}"): title for title in table.names if title}
        found.lines += table.line_numbers.tolist()
        found.remarks += table.notes
    for name in (name for name in _NAMES if name in found.titles):
        columns = (part.get(name, np.full(count, np.nan)) for count, part in parts)
        found.columns[name] = np.concatenate(list(columns))
    if not found.columns:
        raise found.lacks("that is understood")
    return found


def quantities_of(table: Columns, source: str) -> Quantities:
    """As `read_quantities`, for a table in memory."""
    columns = columns_of(table, source)
    plain, found = {plain_name(title): title for title in columns}, Quantities(source, {})
    for name, spellings in _NAMES.items():
        if spelling := next((one for one in spellings if one in plain), None):
            found.titles[name] = title = plain[spelling]
            found.columns[name] = numbers(columns, title, source) * spellings[spelling]
    if label := next((plain[one] for one in _LABELS if one in plain), None):
        found.titles["label"] = label
        found.labels = [
            f"{one:.15g}" if isinstance(one, float) else str(one).strip().lower()
            for one in columns[label].tolist()
        ]
    found.titles |= {f"? {one}": one for one in columns if one not in found.titles.values()}
    if not found.columns:
        raise found.lacks("that is understood")
    return found


def _read(table: Table, name: str, title: str) -> Floats:
    if name == "t_s":
        return table.seconds(title, None, None)
    return table.numbers(title, name in ("lat_deg", "lon_deg")) * _NAMES[name][plain_name(title)]
