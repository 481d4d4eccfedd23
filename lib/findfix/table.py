"""Reads delimited tables as people and spreadsheets save them."""

import csv
import datetime
import itertools
import math
import re
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

import numpy as np

from findfix.arrays import Floats
from findfix.errors import InputError
from findfix.text import read_lines

_SEPARATORS = ("\t", ";", ",", "|", " ")
_MAX_TITLE_LINES = 200
_MISSING = frozenset({"", "*", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none"})
_CLOCK = re.compile(r"(?:(\d{4})[-/](\d\d?)[-/](\d\d?)[T ]\s*)?(\d\d?):(\d\d):(\d\d(?:[.,]\d*)?)Z?")
_UNIX_EPOCH_DAYS = datetime.date(1970, 1, 1).toordinal()


def plain_name(name: str) -> str:
    """`Field (nT)`, `field_nt` and `FIELD NT` are one name."""
    return re.sub(r"[\W_]+", "", name.lower())


class Table:
    """Rows of text under a header. A cell that cannot be read is NaN, and is noted."""

    def __init__(self, path: Path, lines: list[str], known_names: Collection[str]) -> None:
        """The header is the early line, and the separator, that give the most `known_names`."""
        self.path = path
        self.notes: list[str] = []
        choices = [
            (sum(plain_name(cell) in known_names for cell in _split([line], sep)[0]), -at, -rank)
            for at, line in enumerate(lines[:_MAX_TITLE_LINES])
            for rank, sep in enumerate(_SEPARATORS)
        ]
        known, header_at, rank = max(choices)
        if not known:
            first = next(line for line in lines if line.strip())
            raise InputError(f"{path}: no line names the columns; the first is {first[:60]!r}")
        self._separator = _SEPARATORS[-rank]
        header, *body = _split(lines[-header_at:], self._separator)
        self.names = [name.strip().lstrip("#%/ ") for name in header]
        if self._separator == " " and not self.names[0]:
            del self.names[0]
        numbered = [
            (number, row)
            for number, row in enumerate(body, 2 - header_at)
            if any(map(str.strip, row)) and row != header and not row[0].startswith(("#", "//"))
        ]
        if not numbered:
            raise InputError(f"{path}:{1 - header_at}: there are no rows under the header")
        self.line_numbers = [number for number, _ in numbered]
        self._rows = [row for _, row in numbered]
        self._drop_ragged_rows()

    def find(self, names: Sequence[str]) -> str | None:
        """The first of `names`, in plain form, that is a column."""
        columns = [plain_name(name) for name in self.names]
        for name in names:
            if columns.count(name) > 1:
                raise InputError(f"{self.path}: two columns are named {name}")
            if name in columns:
                return self.names[columns.index(name)]
        return None

    def numbers(self, name: str) -> Floats:
        cells = self.cells(name)
        try:
            values = np.array(cells, dtype=float)
        except ValueError:
            return self._convert(name, cells, self._number_reader(name, cells))
        return np.where(np.isfinite(values), values, np.nan)

    def seconds(self, name: str) -> Floats:
        """Plain numbers, hh:mm:ss, or an ISO date and time as Unix seconds."""
        cells = self.cells(name)
        if not any(":" in cell for cell in cells[:100]):
            return self.numbers(name)
        time_s = self._convert(name, cells, _clock_seconds)
        known = np.isfinite(time_s)
        if np.all(time_s[known] <= 86_400):
            time_s[known] = np.unwrap(time_s[known], period=86_400)
        return time_s

    def _drop_ragged_rows(self) -> None:
        """A short row was cut off, and may end in half a number; a long one may be shifted."""
        widths = np.array([len(row) for row in self._rows])
        filled = np.array([max(i for i, c in enumerate(row, 1) if c.strip()) for row in self._rows])
        usual = int(np.median(widths))
        if np.median(filled) > len(self.names) + 2:
            raise InputError(
                f"{self.path}:{self.line_numbers[0]}: rows have {usual} cells under "
                f"{len(self.names)} names. Are commas both separators and decimal marks?"
            )
        ragged = np.flatnonzero((widths < min(usual, len(self.names))) | (filled > usual + 2))
        for index in ragged:
            self._rows[index] = []
        if len(ragged):
            first = self.line_numbers[ragged[0]]
            self.notes.append(
                f"{len(ragged)} rows have the wrong length, the first at line {first}."
            )

    def cells(self, name: str) -> list[str]:
        index = self.names.index(name)
        return [row[index].strip() if index < len(row) else "" for row in self._rows]

    def _number_reader(self, name: str, cells: list[str]) -> Callable[[str], float]:
        """Decide from the whole column whether a comma is a decimal mark or groups thousands."""
        marked = [cell for cell in cells if "," in cell and re.fullmatch(r"[-+\d.,' ]+", cell)]
        both = next((cell for cell in marked if "." in cell), None)
        if both:
            is_decimal = both.rfind(",") > both.rfind(".")
        elif all(re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", cell) for cell in marked):
            is_decimal = self._separator != "," and not self._uses_decimal_points()
        else:
            is_decimal = True
        swaps = (
            {",": ".", ".": None}
            if marked and is_decimal and both
            else {",": "." if is_decimal else None}
        )
        table = str.maketrans({**swaps, " ": None, "'": None})
        return lambda cell: float(cell.translate(table))

    def _uses_decimal_points(self) -> bool:
        sample = (cell.strip() for row in self._rows[:100] for cell in row)
        return any(re.fullmatch(r"[-+]?\d*\.\d+", cell) for cell in sample)

    def _convert(self, name: str, cells: list[str], read: Callable[[str], float]) -> Floats:
        values, bad = np.full(len(cells), np.nan), []
        for index, cell in enumerate(cells):
            try:
                if cell.lower() not in _MISSING and math.isfinite(value := read(cell)):
                    values[index] = value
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
    table = Table(path, read_lines(path), set(map(plain_name, wanted)))
    found = {name: column for name in wanted if (column := table.find([plain_name(name)]))}
    if missing := ", ".join(name for name in wanted if name not in found):
        raise InputError(f"{path}: no column {missing} among {', '.join(table.names)[:200]}")
    rows = np.column_stack([table.numbers(found[name]) for name in names])
    whole = np.isfinite(rows).all(axis=1)
    if not whole.any():
        raise InputError(f"{path}: no row has a number in each of {', '.join(names)}")
    if not whole.all():
        first = table.line_numbers[int(np.argmin(whole))]
        table.notes.append(f"Left out {np.sum(~whole)} rows with a gap, the first at line {first}.")
    # A spreadsheet may save the label 5 as 5.0.
    labels = (
        [re.sub(r"^(\d+)[.,]0+$", r"\1", cell).lower() for cell in table.cells(found[label])]
        if label
        else []
    )
    kept = list(itertools.compress(labels, np.ravel(whole)))
    return kept, rows[whole], [f"{path.name}: {note}" for note in table.notes]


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


def _clock_seconds(cell: str) -> float:
    parts = _CLOCK.fullmatch(cell.removesuffix("+00:00"))
    if parts is None:
        raise ValueError(cell)
    year, month, day, hours, minutes, seconds = parts.groups()
    date = datetime.date(int(year), int(month), int(day)) if year else None
    days = date.toordinal() - _UNIX_EPOCH_DAYS if date else 0
    return days * 86_400 + int(hours) * 3600 + int(minutes) * 60 + float(seconds.replace(",", "."))
