"""Reads delimited tables as people and spreadsheets save them."""

import csv
import datetime
import itertools
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from findfix.arrays import Floats
from findfix.cells import angle_deg, day_starts_s, split_clock, with_unit
from findfix.errors import InputError
from findfix.text import read_lines

_SEPARATORS = ("\t", ";", ",", "|", " ")
_MAX_TITLE_LINES = 200
_MAX_NAME_LINE = 10_000
_MISSING = frozenset({"", "*", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none"})
_REMARKS = ("#", "/", "%")
_WORDY_START = re.compile(r"[\s\"'#/%]*[^\W\d]")


def plain_name(name: str) -> str:
    """`Field (nT)`, `field_nt` and `FIELD NT` are one name."""
    return re.sub(r"[\W_]+", "", name.lower())


def tables(path: Path, batches: Iterable[list[str]], known: Collection[str]) -> Iterator["Table"]:
    """One for each batch of lines, and a new one wherever another header starts.

    The first header is the early line, and the separator, that give the most `known` names.
    """

    def score(line: str, separator: str) -> int:
        cells = _split([line[:_MAX_NAME_LINE]], separator)[0]
        return len({plain_name(cell) for cell in cells} & {*known})

    header, separator, number, header_number, has_rows = "", "", 1, 1, False
    for lines in batches:
        if not header:
            best, at, rank = max(
                (score(line, one), -at, -rank)
                for at, line in enumerate(lines[:_MAX_TITLE_LINES] or [""])
                for rank, one in enumerate(_SEPARATORS)
            )
            if not best:
                first = next((line for line in lines if line.strip()), "")
                raise InputError(f"{path}: no line names the columns; the first is {first[:60]!r}")
            header, separator, header_number = lines[-at], _SEPARATORS[-rank], 1 - at
            lines, number = lines[1 - at :], 2 - at
        wordy = (
            i for i, line in enumerate(lines) if line[:1] > "9" or line[:1] < "-" or line[0] == "/"
        )
        headers = [
            i for i in wordy if _WORDY_START.match(lines[i]) and score(lines[i], separator) > 1
        ]
        for start, stop in itertools.pairwise([-1, *headers, len(lines)]):
            header = header if start < 0 else lines[start]
            table = Table(path, header, separator, lines[start + 1 : stop], number + start + 1)
            if len(table):
                has_rows = True
                yield table
        number += len(lines)
    if not has_rows:
        raise InputError(f"{path}:{header_number}: there are no rows under the header")


class Table:
    """Rows of text under a header. A cell that cannot be read is NaN, and is noted."""

    def __init__(
        self, path: Path, header: str, separator: str, lines: list[str], first_number: int
    ) -> None:
        self.path = path
        self.notes: list[str] = []
        self.names = [name.strip().lstrip("#%/ ") for name in _split([header], separator)[0]]
        if separator == " " and not self.names[0]:
            del self.names[0]
        self._separator = separator
        blank = f'{separator} \t"'
        kept = [i for i, line in enumerate(lines) if line.lstrip(blank)[:1] not in ("", *_REMARKS)]
        self.line_numbers = np.add(kept, first_number)
        self._lines = lines if len(kept) == len(lines) else [lines[i] for i in kept]

    def __len__(self) -> int:
        return len(self._lines)

    def find(self, names: Iterable[str]) -> str | None:
        """The first of `names`, in plain form, that is a column."""
        columns = [plain_name(name) for name in self.names]
        for name in names:
            if columns.count(name) > 1:
                raise InputError(f"{self.path}: two columns are named {name}")
            if name in columns:
                return self.names[columns.index(name)]
        return None

    def cells(self, name: str) -> list[str]:
        index = self.names.index(name)
        return [row[index].strip() if index < len(row) else "" for row in self._rows]

    def numbers(self, name: str, is_angle: bool = False) -> Floats:
        if self._all_numbers is not None:
            values = self._all_numbers[:, self.names.index(name)]
        else:
            cells = self.cells(name)
            try:
                values = np.array(cells, dtype=float)
            except ValueError:
                read = angle_deg if is_angle else partial(with_unit, self._number_reader(cells))
                values = self._convert(name, cells, read)
        return np.where(np.abs(values) < 1e18, values, np.nan)

    def seconds(self, name: str, date_name: str | None, hint: datetime.date | None) -> Floats:
        """Numbers as they are; clock times as seconds, from 1970 if the date can be read."""
        if self._all_numbers is not None or not any(":" in c for c in self.cells(name)[:100]):
            return self.numbers(name)
        cells, dates = self.cells(name), {}

        def read(cell: str) -> float:
            dates[cell], clock_s = split_clock(cell)
            return clock_s

        time_s = self._convert(name, cells, read)
        written = [dates.get(cell, "") for cell in cells]
        if date_name and not any(written):
            written = self.cells(date_name)
        try:
            starts_s = day_starts_s(list({*written} - {""})[:1000], hint)
        except ValueError as error:
            self.notes.append(f"The date {error}, so it is not used: give --date.")
            starts_s = {}
        return time_s + [starts_s.get(date, math.nan) for date in written] if starts_s else time_s

    @cached_property
    def _all_numbers(self) -> Floats | None:
        """The quick way, for a table that holds nothing else."""
        separator = None if self._separator == " " else self._separator
        try:
            values = np.loadtxt(self._lines, delimiter=separator, comments=None, ndmin=2)
        except ValueError:
            return None
        return values if values.shape == (len(self), len(self.names)) else None

    @cached_property
    def _rows(self) -> list[list[str]]:
        """A short row was cut off, and may end in half a number; a long one may be shifted."""
        rows = _split(self._lines, self._separator)
        widths = np.array([len(row) for row in rows])
        usual, most = int(np.median(widths)), len(self.names) + 2
        filled = [len(row) if len(row) <= most else _filled_width(row) for row in rows]
        if np.median(filled) > most:
            raise InputError(
                f"{self.path}:{self.line_numbers[0]}: rows have {usual} cells under "
                f"{len(self.names)} names. Are commas both separators and decimal marks?"
            )
        # An export may end its rows with empty cells, but a full one there means a shift.
        for index in np.flatnonzero(widths > max(usual, len(self.names))):
            widths[index] = 0 if any(map(str.strip, rows[index][max(usual, most - 2) :])) else usual
        ragged = np.flatnonzero(widths < min(usual, len(self.names)))
        for index in ragged:
            rows[index] = []
        if len(ragged):
            first = self.line_numbers[ragged[0]]
            self.notes.append(
                f"{len(ragged)} rows have the wrong length, the first at line {first}."
            )
        return rows

    def _number_reader(self, cells: list[str]) -> Callable[[str], float]:
        """Decide from the whole column whether a comma is a decimal mark or groups thousands."""
        numbers = (re.match(r"[-+\d.,' ]*", cell) for cell in cells if "," in cell)
        marked = [found[0].strip() for found in numbers if found and "," in found[0]]
        both = next((cell for cell in marked if "." in cell), None)
        if both:
            is_decimal = both.rfind(",") > both.rfind(".")
        elif all(re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", cell) for cell in marked):
            is_decimal = not self._uses(".") and (self._separator != "," or self._uses(","))
        else:
            is_decimal = True
        swaps: dict[str, str | None] = {",": "." if is_decimal else None, " ": None, "'": None}
        table = str.maketrans(swaps | {".": None} if is_decimal and both else swaps)
        return lambda cell: float(cell.translate(table))

    def _uses(self, mark: str) -> bool:
        """Whether some cell has `mark` where it can only be a decimal mark."""
        sample = (cell.strip() for row in self._rows[:100] for cell in row)
        digits = r"\d+" if mark == "." else r"(\d\d?|\d{4,})"
        return any(re.fullmatch(rf"[-+]?\d*[{mark}]{digits}", cell) for cell in sample)

    def _convert(self, name: str, cells: list[str], read: Callable[[str], float]) -> Floats:
        values, bad = np.full(len(cells), np.nan), []
        for index, cell in enumerate(cells):
            try:
                if cell.lower() not in _MISSING:
                    values[index] = read(cell)
            except ValueError:
                bad.append(index)
        if bad:
            line, cell = self.line_numbers[bad[0]], cells[bad[0]][:40]
            if len(bad) > len(cells) / 2:
                raise InputError(f"{self.path}:{line}: cannot read {cell!r} in the column {name}")
            self.notes.append(
                f"{len(bad)} cells of {name} cannot be read, the first {cell!r} at line {line}."
            )
        return values


def read_columns(path: Path, names: Sequence[str]) -> tuple[Floats, list[str]]:
    """The rows that have a number in every one of the named columns, and notes on the rest."""
    return read_named_rows(path, None, names)[1:]


def read_named_rows(
    path: Path, label: str | None, names: Sequence[str]
) -> tuple[list[str], Floats, list[str]]:
    """As `read_columns`, with each row's text in the column `label` first."""
    wanted = [*names, *filter(None, [label])]
    parts, labels, notes, numbers = [], [], [], []
    for table in tables(path, [read_lines(path)], set(map(plain_name, wanted))):
        found = {name: column for name in wanted if (column := table.find([plain_name(name)]))}
        if missing := ", ".join(name for name in wanted if name not in found):
            raise InputError(f"{path}: no column {missing} among {', '.join(table.names)[:200]}")
        parts.append(np.column_stack([table.numbers(found[name]) for name in names]))
        # A spreadsheet may save the label 5 as 5.0.
        cells = table.cells(found[label]) if label else []
        labels += [re.sub(r"^(\d+)[.,]0+$", r"\1", cell).lower() for cell in cells]
        notes += table.notes
        numbers += list(table.line_numbers)
    rows = np.concatenate(parts)
    whole = np.isfinite(rows).all(axis=1)
    if not whole.any():
        raise InputError(f"{path}: no row has a number in each of {', '.join(names)}")
    if not whole.all():
        first = numbers[int(np.argmin(whole))]
        notes.append(f"Left out {np.sum(~whole)} rows with a gap, the first at line {first}.")
    kept = list(itertools.compress(labels, np.ravel(whole)))
    return kept, rows[whole], [f"{path.name}: {note}" for note in notes]


def _filled_width(row: list[str]) -> int:
    return max((width for width, cell in enumerate(row, 1) if cell.strip()), default=0)


def _split(lines: list[str], separator: str) -> list[list[str]]:
    if separator == " ":
        return [line.split() for line in lines]
    # Line by line, so that one stray quote cannot swallow the rest of the file.
    return [
        _split_quoted(line, separator) if '"' in line else line.split(separator) for line in lines
    ]


def _split_quoted(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)
