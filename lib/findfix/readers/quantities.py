"""A table of ranges, odometry or beacons, whose columns are asked for by what they hold."""

import math
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from findfix.errors import InputError
from findfix.files.table import MISSING, Table, plain_name, tables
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
    "t_s": _spelt(
        "t time timestamp datetime utc time0transmit", {"s": 1.0, "utc": 1.0, "gmt": 1.0}
    ),
    "east_m": _spelt("east x easting e0", _LENGTHS),
    "north_m": _spelt("north y northing n0", _LENGTHS),
    "depth_m": _spelt("depth", _LENGTHS) | _spelt("up u0", {"m": -1.0}, False) | {"u0": -1.0},
    "lat_deg": _spelt("lat latitude", {"deg": 1.0}),
    "lon_deg": _spelt("lon longitude long lng", {"deg": 1.0}),
    "heard_east_m": _spelt("heardeast e1", _LENGTHS),
    "heard_north_m": _spelt("heardnorth n1", _LENGTHS),
    "heard_depth_m": _spelt("hearddepth", _LENGTHS) | {"u1": -1.0},
    "range_m": _spelt("range slantrange rng slant", _LENGTHS),
    "one_way_s": _spelt("oneway owtt onewaytime onewaytraveltime", _TIMES),
    "two_way_s": _spelt("twoway twtt twt twowaytime twowaytraveltime", _TIMES)
    # A deck unit that shows a range as a time shows it there and back.
    | _spelt("range rng", {"ms": 1e-3, "msec": 1e-3}, False),
    "turn_around_s": _spelt("turnaround tat", _TIMES, False),
    "sigma_m": _spelt("sigma", _LENGTHS),
    "forward_m": _spelt("forward", _LENGTHS),
    "left_m": _spelt("left", _LENGTHS),
    "dyaw_rad": _spelt("dyaw", _RADIANS, False),
    "speed_mps": _spelt("speed surge", _SPEEDS),
    "sway_mps": _spelt("sway", _SPEEDS),
    "heading_deg": _spelt("heading hdg", {"deg": 1.0, "rad": 180 / math.pi}),
    "sound_speed_mps": _spelt("soundspeed soundvelocity sv svel c", {"mps": 1.0, "ms": 1.0}),
    "observer": _spelt("observer anchor vname", {}),
    "valid": _spelt("valid isvalid dvlvalid lock dvllock bottomlock", {}),
}
_WORDS_FOR_VALID = ("true", "t", "yes", "y", "a", "ok", "good", "valid")
# Waves and tides take a shallow sensor this far above its zero.
_MOST_ABOVE_M = 2.0
_LABELS = ("beacon", "transponder", "contact", "target", "id", "name")
_RANGES = {"range_m", "one_way_s", "two_way_s"}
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

    def depths_m(self, default: float = 0.0) -> Floats:
        """Positive down, even if the file's depths are all the other way."""
        depths_m = self.take("depth_m", default)
        known_m = depths_m[np.isfinite(depths_m)]
        is_height = plain_name(self.titles.get("depth_m", "")) in ("upm", "u0m", "u0")
        if is_height or not (self.has("depth_m") and len(known_m)):
            return depths_m
        low_m, high_m = np.quantile(known_m, [0.05, 0.95])
        if low_m > -_MOST_ABOVE_M or high_m > _MOST_ABOVE_M:
            return depths_m
        self.remarks.append(
            f"A depth of {known_m.min():.4g} m would be above the sea, so the depths' sign was "
            "reversed. If they are meant, give heights as up_m."
        )
        return -depths_m

    def valid(self, what: str) -> Flags:
        """The rows that the file itself does not mark as bad."""
        is_valid = self.take("valid", 1.0) != 0
        if not is_valid.any():
            raise InputError(f"{self.source}: every row is marked as not valid")
        if not is_valid.all():
            self.remarks.append(
                f"Left out {np.sum(~is_valid)} {what} that are marked as not valid."
            )
        return np.asarray(is_valid)

    def take_labels(self) -> list[str]:
        if self.labels is None:
            raise self.lacks("beacon")
        self._used.add("label")
        return self.labels

    def lacks(self, wanted: str) -> InputError:
        listing = ", ".join(self.titles.values() or self.columns)[:200]
        advice = ". Name it with --columns ROLE=NAME" if self.titles else ""
        return InputError(f"{self.source}: no column {wanted} among {listing}{advice}")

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


class Roles:
    """The user's word for what columns hold. A role is any understood name, as `twtt_ms`."""

    def __init__(self, given: Mapping[str, str | int] | None = None) -> None:
        self._titles = {plain_name(role): str(title) for role, title in (given or {}).items()}
        self._unmet = dict(self._titles)
        for role in (one for one in given or {} if plain_name(one) not in _KNOWN):
            raise InputError(f"--columns: {role} is not one of {', '.join(_NAMES)} or beacon")

    def knows(self, title: str) -> bool:
        plain = plain_name(title)
        return plain in _KNOWN or plain in map(plain_name, self._titles.values())

    def chosen(self, titles: Sequence[str], source: str) -> dict[str, tuple[int, float]]:
        """The index of each quantity's column, and the factor to its unit."""
        plain = [plain_name(title) for title in titles]
        found: dict[str, tuple[int, float]] = {}
        every = {**_NAMES, "label": dict.fromkeys(_LABELS, 1.0)}
        for role, title in self._titles.items():
            if plain_name(title) in plain:
                at = plain.index(plain_name(title))
            elif not (title.isdecimal() and 0 <= (at := int(title) - 1) < len(titles)):
                continue
            elif plain[at] in _KNOWN:
                # The number is meant for another table.
                continue
            self._unmet.pop(role, None)
            name = next(name for name, spellings in every.items() if role in spellings)
            unit = ["", *re.findall(r"[^\W_]+", titles[at].lower().replace("/", ""))][-1]
            found[name] = at, every[name].get(role + unit, every[name][role])
        claimed = {at for at, _ in found.values()}
        # One of these that is named is not to be passed over for another that is merely there.
        if found.keys() & _RANGES:
            every = {name: one for name, one in every.items() if name not in _RANGES}
        for name, spellings in every.items():
            for spelling in (one for one in spellings if name not in found and one in plain):
                if plain.count(spelling) > 1:
                    raise InputError(f"{source}: two columns are named {spelling}")
                if (at := plain.index(spelling)) not in claimed:
                    found[name] = at, spellings[spelling]
        return found

    def check_all_met(self) -> None:
        for title in self._unmet.values():
            raise InputError(f"--columns: no table has a column {title}")

    def __bool__(self) -> bool:
        return bool(self._titles)


def read_quantities(path: Path, roles: Roles | None = None) -> Quantities:
    found, roles = Quantities(str(path), {}), roles or Roles()
    parts: list[tuple[int, dict[str, Floats]]] = []
    labels: list[str] = []
    batches = workbook_batches(path) if is_workbook(path) else [read_lines(path)]
    for table in tables(path, batches, roles.knows):
        if not (chosen := roles.chosen(table.names, str(path))) or table.header.problem:
            table.require_header(". Number them with --columns, as time=1,range=2")
        known = {at: name for name, (at, _) in chosen.items()}
        if label := chosen.pop("label", None):
            found.labels = labels
        labels += table.labels(label[0]) if label else [""] * len(table)
        parts.append((len(table), {name: _read(table, name, *chosen[name]) for name in chosen}))
        for at, title in enumerate(table.names):
            if title or at in known:
                found.titles[known.get(at, f"? {title}")] = title or f"column {at + 1}"
        found.lines += table.line_numbers.tolist()
        found.remarks += table.notes
    for name in (name for name in _NAMES if name in found.titles):
        columns = (part.get(name, np.full(count, np.nan)) for count, part in parts)
        found.columns[name] = np.concatenate(list(columns))
    if not found.columns:
        raise found.lacks("that is understood")
    return found


def quantities_of(table: Columns, source: str, roles: Roles | None = None) -> Quantities:
    """As `read_quantities`, for a table in memory."""
    columns, found = columns_of(table, source), Quantities(source, {})
    for name, (at, factor) in (roles or Roles()).chosen([*columns], source).items():
        found.titles[name] = title = [*columns][at]
        if name not in ("label", "valid", "observer"):
            found.columns[name] = numbers(columns, title, source) * factor
            continue
        cells = [
            f"{one:.15g}" if isinstance(one, float) else str(one).strip().lower()
            for one in columns[title].tolist()
        ]
        if name == "label":
            found.labels = cells
        else:
            found.columns[name] = _validity(cells) if name == "valid" else coded(cells)
    found.titles |= {f"? {one}": one for one in columns if one not in found.titles.values()}
    if not found.columns:
        raise found.lacks("that is understood")
    return found


def _read(table: Table, name: str, at: int, factor: float) -> Floats:
    if name == "valid":
        return _validity(table.labels(at))
    if name == "observer":
        return coded(table.labels(at))
    if name != "t_s":
        return table.numbers(at, name in ("lat_deg", "lon_deg")) * factor
    if not table.is_clock(at):
        return table.numbers(at)
    dates, clock_s = table.clock(at)
    if not any(dates) and (date := table.find(["date"])):
        dates = table.cells(date)
    return clock_s + np.nan_to_num(table.midnights_s(dates, None))


def coded(names: Iterable[str]) -> Floats:
    """A number for each name, the same wherever it is met."""
    return np.array([zlib.crc32(name.encode()) for name in names], float)


def _validity(cells: list[str]) -> Floats:
    """One or zero. A blank says nothing against its row."""
    is_valid = [
        cell in MISSING or cell in _WORDS_FOR_VALID or bool(re.fullmatch(r"0*[1-9][\d.]*", cell))
        for cell in cells
    ]
    return np.array(is_valid, float)
