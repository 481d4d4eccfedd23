"""Reads delimited tables as people and spreadsheets save them."""

import datetime
import itertools
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from findfix.errors import InputError
from findfix.files.cells import angle_deg, day_starts_s, split_clock, with_unit
from findfix.files.header import (
    REMARKS,
    Header,
    IsKnown,
    find_header,
    header_at,
    score,
    split,
    split_names,
)
from findfix.files.text import read_batches, read_lines
from findfix.files.workbook import SheetLines, is_workbook, workbook_batches
from findfix.numerics.arrays import Floats

MISSING = frozenset({"", "*", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none"})
_WORDY = re.compile(r"[\s\"'#/%,;]*[^\W\d](?!.*\d[.:]\d)")
_GROUPED = re.compile(r"^[-+]?[1-9]\d{0,2}(\.\d{3})+(?![\d.])")
_SAVED_NUMBER = re.compile(r"\d+[.,](0+|\d+e[-+]\d+)")
_FREE_TEXT = re.compile(r"(?i)raw|sentence|nmea|string|comment|note|remark")
_TEXT = re.compile(r"[\s\"']*(\$|[^\W\d]{2})")
# Geosoft's XYZ files start each lane with such a line.
_LANE_MARK = re.compile(r"(?i)\s*(line|tie)\s+(\S+)\s*")


def plain_name(name: str) -> str:
    """`Field (nT)`, `field_nt` and `FIELD NT` are one name."""
    return re.sub(r"[\W_]+", "", name.lower())


def table_lines(path: Path) -> Iterator[list[str]]:
    """Batches of a text file's lines, or of a workbook's rows."""
    return workbook_batches(path) if is_workbook(path) else read_batches(path)


def tables(
    path: Path, batches: Iterable[list[str]], known: Collection[str] | IsKnown
) -> Iterator["Table"]:
    """One for each batch of lines, and a new one wherever another header or sheet starts.

    `known` has the plain names that a header may hold, or tells whether a name is one of them.
    """
    is_known = known if callable(known) else lambda name: plain_name(name) in known
    header, sheet, number, header_number, has_rows = None, "", 1, 1, False
    for lines in batches:
        start = 0
        if isinstance(lines, SheetLines):
            header, sheet, number = None, lines.sheet, 1
        if header is None:
            header, start = find_header(lines, is_known)
            header_number = max(start, 1)
        body = [] if _begin_with_digits(lines[start:]) else lines[start:]
        wordy = [
            at
            for at, line in enumerate(body, start)
            if not "-" <= line[:1] <= "9" or line[0] == "/"
        ]
        separator = header.separator
        again = [
            at
            for at in wordy
            if _WORDY.match(lines[at]) and score(split_names(lines[at], separator), is_known) > 1
        ]
        for stop in [*again, len(lines)]:
            if table := Table(path, header, separator, lines[start:stop], number + start, sheet):
                has_rows = True
                yield table
            if stop < len(lines):
                following, start = header_at(lines, stop, separator, is_known)
                # A remark may name a few columns too.
                if lines[stop].lstrip()[0] not in REMARKS or len(following.names) > 2:
                    header = following._replace(preamble=header.preamble)
        number += len(lines)
    if not has_rows:
        raise InputError(f"{path}:{header_number}: there are no rows under the header")


def _begin_with_digits(lines: list[str]) -> bool:
    """Most batches do, and this is ten times as quick as a look at each line."""
    return "0" <= min(lines, default="")[:1] <= max(lines, default="")[:1] <= "9"


class Table:
    """Rows of text under a header. A cell that cannot be read is NaN, and is noted.

    A column is given by its name or its index.
    """

    def __init__(
        self,
        path: Path,
        header: Header | str,
        separator: str,
        lines: list[str],
        first_number: int,
        sheet: str = "",
    ) -> None:
        if isinstance(header, str):
            header = Header(split_names(header, separator), separator)
        self.path, self.header, self.names, self.sheet = path, header, header.names, sheet
        self.notes: list[str] = []
        self.lane_marks: list[tuple[int, str]] = []
        """The rows that follow such marks, and the lanes' names."""
        self._separator = separator
        self.line_numbers, self.lines = np.arange(len(lines)) + first_number, lines
        if _begin_with_digits(lines):
            return
        blank, skipped = f'{separator} \t"', ("", *REMARKS)
        kept = [
            at
            for at, line in enumerate(lines)
            if "0" <= line[:1] <= "9"
            or not (line.lstrip(blank)[:1] in skipped or _LANE_MARK.fullmatch(line))
        ]
        dropped = sorted(set(range(len(lines))).difference(kept))
        marks = (
            (at - before, _LANE_MARK.fullmatch(lines[at])) for before, at in enumerate(dropped)
        )
        self.lane_marks = [(row, mark[2]) for row, mark in marks if mark]
        self.line_numbers, self.lines = self.line_numbers[kept], [lines[at] for at in kept]

    @property
    def source(self) -> str:
        return f"{self.path}[{self.sheet}]" if self.sheet else str(self.path)

    @property
    def listing(self) -> str:
        """Its columns, for a message."""
        return ", ".join(filter(None, self.names))[:200]

    def require_header(self, advice: str = "") -> None:
        if self.header.problem or not any(self.names):
            cause = self.header.problem or "no line names the columns"
            raise InputError(
                f"{self.source}: {cause}; the first row is {self.lines[0][:80]!r}{advice}"
            )

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, names: Iterable[str]) -> str | None:
        """The first of `names`, in plain form, that is a column."""
        columns = [plain_name(name) for name in self.names]
        for name in names:
            if columns.count(name) > 1:
                raise InputError(f"{self.path}: two columns are named {name}")
            if name in columns:
                return self.names[columns.index(name)]
        return None

    def cells(self, name: str | int) -> list[str]:
        index = self._index(name)
        return [row[index].strip() if index < len(row) else "" for row in self._rows]

    def labels(self, name: str | int) -> list[str]:
        """In lower case. A spreadsheet may save the label 5 as 5.0 or 5.00E+00."""
        return [
            f"{float(cell.replace(',', '.')):.15g}" if _SAVED_NUMBER.fullmatch(cell) else cell
            for cell in map(str.lower, self.cells(name))
        ]

    def numbers(self, name: str | int, is_angle: bool = False) -> Floats:
        if self._all_numbers is not None:
            values = self._all_numbers[:, self._index(name)]
        else:
            cells = self.cells(name)
            try:
                values = np.array(self._ungrouped(name, cells), dtype=float)
            except ValueError:
                read = angle_deg if is_angle else partial(with_unit, self._number_reader(cells))
                values = self.convert(name, cells, read)
        return np.where(np.abs(values) < 1e19, values, np.nan)

    @property
    def has_text(self) -> bool:
        return self._all_numbers is None

    def is_clock(self, name: str | int) -> bool:
        if not self.has_text:
            return False
        cells = [cell for cell in self._clock_cells(name) if cell.lower() not in MISSING]
        return sum(":" in cell for cell in cells) > len(cells) / 2

    def clock(self, name: str | int) -> tuple[list[str], Floats]:
        """The dates written beside clock times, or empty, and the seconds of the day."""
        cells, dates = self._clock_cells(name), {}

        def read(cell: str) -> float:
            dates[cell], clock_s = split_clock(cell)
            return clock_s

        time_s = self.convert(name, cells, read)
        return [dates.get(cell, "") for cell in cells], time_s

    def midnights_s(self, dates: list[str], hint: datetime.date | None, order: str = "") -> Floats:
        """The Unix time at which each row's day began; NaN throughout if no date can be read."""
        try:
            starts_s = day_starts_s(sorted({*dates} - {""})[:1000], hint, order)
        except ValueError as error:
            self.notes.append(f"The date {error}, so it is not used: give --date.")
            starts_s = {}
        midnights_s = np.array([starts_s.get(date, math.nan) for date in dates])
        # Some loggers write the date only with each fix.
        dated = np.flatnonzero(np.isfinite(midnights_s))
        latest = (np.searchsorted(dated, np.arange(len(dates)), "right") - 1).clip(0)
        return midnights_s[dated[latest]] if len(dated) else midnights_s

    def seconds(self, name: str, date_name: str | None, hint: datetime.date | None) -> Floats:
        """Numbers as they are; clock times as seconds, from 1970 if the date can be read."""
        if not self.is_clock(name):
            return self.numbers(name)
        dates, time_s = self.clock(name)
        dates = self.cells(date_name) if date_name and not any(dates) else dates
        return time_s + np.nan_to_num(self.midnights_s(dates, hint))

    def _clock_cells(self, name: str | int) -> list[str]:
        """A logger may write a bare zero for the time between fixes."""
        return ["" if cell == "0" else cell for cell in self.cells(name)]

    def _index(self, name: str | int) -> int:
        return name if isinstance(name, int) else self.names.index(name)

    @cached_property
    def _all_numbers(self) -> Floats | None:
        """The quick way, for a table that holds nothing else."""
        separator = None if self._separator == " " else self._separator
        try:
            values = np.loadtxt(self.lines, delimiter=separator, comments=None, ndmin=2)
        except ValueError:
            return None
        return values if values.shape == (len(self), len(self.names)) else None

    @cached_property
    def _rows(self) -> list[list[str]]:
        """A short row was cut off, and may end in half a number; a long one may be shifted."""
        rows = split(self.lines, self._separator)
        if self.names and _FREE_TEXT.search(self.names[-1]):
            rows = [row[: len(self.names)] for row in rows]
        widths = np.array([len(row) for row in rows])
        usual, most = int(np.median(widths)), len(self.names) + 2
        filled = [len(row) if len(row) <= most else _filled_width(row) for row in rows]
        texts = [at for at, name in enumerate(self.names) if _FREE_TEXT.search(name)]
        if np.median(filled) > most and self._separator != " ":
            if all(_before_text(row, texts) for row in rows[:100] if len(row) > most):
                return [_before_text(row, texts) or row[: len(self.names)] for row in rows]
            raise InputError(
                f"{self.source}:{self.line_numbers[0]}: rows have {usual} cells under "
                f"{len(self.names)} names. Are commas both separators and decimal marks?"
            )
        # An export may end its rows with empty cells, but a full one there means a shift.
        for index in np.flatnonzero(widths > max(usual, len(self.names))):
            widths[index] = 0 if any(map(str.strip, rows[index][max(usual, most - 2) :])) else usual
        ragged = np.flatnonzero(widths < min(usual, len(self.names))).tolist()
        for at in ragged:
            rows[at] = _before_text(rows[at], texts)
        if ragged := [at for at in ragged if not rows[at]]:
            first = self.line_numbers[ragged[0]]
            self.notes.append(
                f"{len(ragged)} rows have the wrong length, the first at line {first}."
            )
        return rows

    def _ungrouped(self, name: str | int, cells: list[str]) -> list[str]:
        """Whole numbers have no comma to show that 1.002 is a thousand and two; others may."""
        if self._separator == "," or not self._uses(","):
            return cells
        dotted = [cell for cell in cells if "." in cell]
        if not (dotted and all(map(_GROUPED.fullmatch, dotted))):
            return cells
        title = self.names[self._index(name)] or self._index(name) + 1
        self.notes.append(f"Points in {title} group thousands, as decimals here have commas.")
        return [cell.replace(".", "") for cell in cells]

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
        table = str.maketrans(swaps)
        if is_decimal and both:
            # Rows pasted from elsewhere may have decimal points, and those group nothing.
            return lambda cell: float(_GROUPED.sub(_undotted, cell).translate(table))
        return lambda cell: float(cell.translate(table))

    def _uses(self, mark: str) -> bool:
        """Whether some cell has `mark` where it can only be a decimal mark."""
        sample = (cell.strip() for row in self._rows[:100] for cell in row)
        digits = r"\d+" if mark == "." else r"(\d\d?|\d{4,})"
        return any(re.fullmatch(rf"[-+]?\d*[{mark}]{digits}", cell) for cell in sample)

    def convert(self, name: str | int, cells: list[str], read: Callable[[str], float]) -> Floats:
        values, bad = np.full(len(cells), np.nan), []
        for index, cell in enumerate(cells):
            try:
                if cell.lower() not in MISSING:
                    values[index] = read(cell)
            except ValueError:
                bad.append(index)
        if bad:
            line, cell = self.line_numbers[bad[0]], cells[bad[0]][:40]
            name = self.names[self._index(name)] or self._index(name) + 1
            if len(bad) > len(cells) / 2:
                raise InputError(f"{self.source}:{line}: cannot read {cell!r} in the column {name}")
            self.notes.append(
                f"{len(bad)} cells of {name} cannot be read, the first {cell!r} at line {line}."
            )
        return values


def _before_text(row: list[str], texts: list[int]) -> list[str]:
    """The cells before a remark or a sentence, which may have been cut short or have spilt over.

    They are in step with their names if the text stands in one of the columns `texts`.
    """
    places = (at for at in texts if at < len(row) and _TEXT.match(row[at]))
    return row[: next(places, 0)]


def _undotted(found: re.Match[str]) -> str:
    return found[0].replace(".", "")


def read_columns(path: Path, names: Sequence[str]) -> tuple[Floats, list[str]]:
    """The rows that have a number in every one of the named columns, and notes on the rest."""
    return read_named_rows(path, None, names)[1:]


def read_named_rows(
    path: Path, label: str | None, names: Sequence[str]
) -> tuple[list[str], Floats, list[str]]:
    """As `read_columns`, with each row's text in the column `label` first."""
    wanted = [*names, *filter(None, [label])]
    parts, labels, notes, numbers = [], [], [], []
    batches = workbook_batches(path) if is_workbook(path) else [read_lines(path)]
    for table in tables(path, batches, set(map(plain_name, wanted))):
        table.require_header()
        found = {name: column for name in wanted if (column := table.find([plain_name(name)]))}
        if missing := ", ".join(name for name in wanted if name not in found):
            raise InputError(f"{path}: no column {missing} among {table.listing}")
        parts.append(np.column_stack([table.numbers(found[name]) for name in names]))
        labels += table.labels(found[label]) if label else []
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
