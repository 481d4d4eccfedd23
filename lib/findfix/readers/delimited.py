"""Survey tables and workbooks. How to read them is decided first, on rows from the whole file."""

import datetime
import sys
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from findfix.errors import InputError
from findfix.files.table import Table, plain_name, table_lines, tables
from findfix.magnetics.passes import LEAST_READINGS
from findfix.numerics.arrays import Floats
from findfix.readers.columns import is_known
from findfix.readers.fields import choose_field, field_reader, reading_flags
from findfix.readers.options import ReadOptions
from findfix.readers.positions import choose_altitude, choose_positions
from findfix.readers.sample import Column, Sample
from findfix.readers.times import choose_time
from findfix.survey.assembling import Batch

# Unbroken blocks show the rate and the speed.
_BLOCK_ROWS, _MOST_BLOCKS = 250, 60
# A file is read only once if its lines take no more memory than this.
_MOST_KEPT_BYTES = 64 << 20
_MOST_HEADERS, _MOST_SENSORS = 200, 16
_SEPARATORS = {"\t": "tabs", " ": "spaces", ",": "commas", ";": "semicolons", "|": "bars"}
_BY_NUMBER = ". Give them by number, such as --columns east=1,north=2,field=3"

_Key = tuple[str, ...]


def table_batches(
    path: Path,
    lines: Iterable[list[str]],
    named: Mapping[str, str],
    date: datetime.date | None,
    needs_field: bool = True,
    options: ReadOptions | None = None,
    sensor: str | None = None,
    reread: Callable[[Path], Iterable[list[str]]] = table_lines,
) -> Iterator[Batch]:
    """`named` gives the file's own name for any of COLUMNS. `sensor` is one of several to read.

    `reread` gives the lines again, if there are too many to keep.
    """
    options = replace(options or ReadOptions(), columns=named, date=date)
    texts = (*named.values(), *options.sensors)
    names = (name for text in texts for name in (text, *text.split("+")))
    given = {plain_name(name) for name in names if not name.replace("+", "").isdecimal()}

    def chosen(lines: Iterable[list[str]]) -> Iterator[Table]:
        found = tables(path, lines, lambda name: is_known(name) or plain_name(name) in given)
        return (table for table in found if not options.sheets or table.sheet in options.sheets)

    samples, kept, sheets = _samples(chosen(lines))
    if missing := set(options.sheets).difference(*sheets.values()):
        raise InputError(f"{path}: there is no sheet {min(missing)} with a table in it")
    layouts: dict[_Key, Layout] = {}
    errors: dict[_Key, InputError] = {}
    for key, sample in samples.items():
        try:
            layouts[key] = Layout(Sample(sample, options), needs_field, sensor)
        except InputError as error:
            errors[key] = error
            if not sample.sheet or "--units" in str(error):
                raise
    if not layouts:
        raise errors[max(errors, key=lambda key: len(samples[key]))]
    if any(layout.places.reads for layout in layouts.values()):
        layouts = {k: one for k, one in layouts.items() if one.places.reads or not samples[k].sheet}
    if skipped := [name for key in samples if key not in layouts for name in sheets[key]]:
        note = f"Sheets with no field or no position are left out: {', '.join(skipped)[:200]}."
        yield Batch(np.empty((0, 1)), notes=[note])
    if count := sum(len(sheets[key]) for key in layouts if samples[key].sheet):
        yield Batch(np.empty((0, 1)), understood={"format": f"workbook, {count} sheets read"})
    again = (kept.popleft() for _ in range(len(kept))) if kept else chosen(reread(path))
    for table in again:
        if layout := layouts.get(_key(table)):
            yield layout.batch(table)


class Layout:
    """How to read the rows under one header."""

    def __init__(self, sample: Sample, needs_field: bool, sensor: str | None) -> None:
        table, options = sample.table, sample.options
        if not (options.columns or options.sensors):
            table.require_header(_BY_NUMBER)
        self._id_column, self._id, ids = self._sensor_rows(sample, sensor)
        heads, siblings = choose_field(sample, None if ids else sensor) if needs_field else ([], [])
        if needs_field and not heads:
            table.require_header(_BY_NUMBER)
            raise InputError(
                f"{table.source}: no field_nt among {table.listing}. Name its column with --column"
            )
        own = heads[0].sensor if heads else ""
        self._heads = [
            (field_reader(sample, h), list(reading_flags(sample, h.sensor))) for h in heads
        ]
        self.places = choose_positions(sample, own or "1")
        self._time = choose_time(sample, self.places.points_m)
        self._sensors = dict.fromkeys(ids, True)
        self._sensors |= {one.title: one.sensor in self.places.sensors for one in siblings}
        self._channels: dict[str, tuple[Column, float]] = {}
        roles = ["altitude_m", "depth_m", "heading_deg", "pitch_deg", "roll_deg", "sending"]
        if self.places.may_be_ahead or "layback_m" in options.columns:
            roles.append("layback_m")
        for role in roles:
            if role == "altitude_m":
                column = choose_altitude(sample, own)
            else:
                columns = sorted(sample.of(role, own), key=lambda one: one.name.owner)
                column = next((c for c in columns if np.isfinite(sample.values(c)).any()), None)
            if column:
                what, _, unit = role.partition("_")
                sample.use(what, [column], f"in {sample.unit(column) or unit}" * bool(unit))
                self._channels[role] = column, sample.scale(column) if unit else 1.0
        self._line_at, self._line = sample.called("(flt|flight)?line(name|no|number|id)?"), ""
        if self._line_at is not None:
            sample.use("line", [sample.helper(self._line_at)])
        kind = "MagLog" if sample.called("nmags|atargets") is not None else "table"
        self._understood = {
            "format": f"{kind}, separated by {_SEPARATORS[table.header.separator]}",
            **sample.understood,
            "not used": ", ".join(sample.unused)[:300],
        }
        self._notes, self._sending = sample.notes, 0.0

    def batch(self, table: Table) -> Batch:
        own = np.ones(len(table), bool)
        if self._id_column:
            own = np.array(table.cells(self._id_column.at)) == self._id
        counts: Counter[str] = Counter()
        heads_nt = np.zeros((len(table), max(len(self._heads), 1)))
        for head_nt, (read, flags) in zip(heads_nt.T, self._heads, strict=False):
            head_nt[:] = read(table)
            for title, flagger in flags:
                is_bad = flagger(table) & np.isfinite(head_nt) & own
                head_nt[is_bad] = np.nan
                counts[f"readings flagged by {title}"] += int(is_bad.sum()) * (
                    len(self._heads) == 1
                )
        channels: dict[str, Floats] = {
            role: column.read(table) * scale for role, (column, scale) in self._channels.items()
        }
        for roles, read in self.places.reads.items():
            channels.update(zip(roles, read(table), strict=True))
        channels = {role: values[own] for role, values in channels.items()}
        sending = channels.pop("sending", None)
        batch = Batch(heads_nt[own], self._time(table)[own] if self._time else None, channels)
        if sending is not None and batch.time_s is not None:
            states = np.append(self._sending, sending > 0)
            batch.edges_s, self._sending = batch.time_s[np.diff(states) != 0], states[-1]
        batch.notes = self._notes + [
            f"{table.sheet}: " * bool(table.sheet and "line" in n) + n for n in table.notes
        ]
        batch.understood, batch.flagged, batch.sensors = self._understood, counts, self._sensors
        rows_before = np.append(0, np.cumsum(own))
        batch.lines = [(int(rows_before[row]), name) for row, name in self._lines(table)]
        return batch

    def _lines(self, table: Table) -> list[tuple[int, str]]:
        """The rows at which the file's own lines begin, and their names."""
        if self._line_at is None:
            marks = [(0, self._line), *table.lane_marks]
            self._line = marks[-1][1]
            return marks
        cells = (
            np.array(table.cells(self._line_at)) if table.has_text else table.numbers(self._line_at)
        )
        starts = np.flatnonzero(np.append(True, cells[1:] != cells[:-1])).tolist()
        # The column may only count the rows.
        if len(starts) > 1 + len(table) / LEAST_READINGS:
            return []
        return [
            (row, str(cells[row]) if table.has_text else f"{cells[row]:.15g}") for row in starts
        ]

    @staticmethod
    def _sensor_rows(sample: Sample, wanted: str | None) -> tuple[Column | None, str, list[str]]:
        """Where each sensor has rows of its own: their column, this one's label, and all labels."""
        for column in sample.of("sensor")[:1]:
            counts = Counter(sample.table.cells(column.at))
            ids = [one for one, count in counts.items() if one and count > len(sample.table) / 100]
            if 1 < len(ids) <= _MOST_SENSORS:
                if wanted and wanted not in ids:
                    raise InputError(
                        f"{sample.table.source}: {column.title} has {', '.join(ids)}, not {wanted}"
                    )
                sample.use("sensor", [column])
                return column, wanted or ids[0], ids
        return None, "", []


def _key(table: Table) -> _Key:
    names = list(table.names)
    while any(names) and not names[-1]:
        names.pop()
    return (*names, *filter(None, table.header.units), table.header.separator)


def _samples(
    found: Iterable[Table],
) -> tuple[dict[_Key, Table], deque[Table], dict[_Key, list[str]]]:
    """A sample for each header, all the tables unless they are large, and each one's sheets."""
    blocks: dict[_Key, list[tuple[list[str], NDArray[np.intp]]]] = {}
    firsts: dict[_Key, Table] = {}
    sheets: dict[_Key, list[str]] = {}
    seen: Counter[_Key] = Counter()
    strides: dict[_Key, int] = {}
    kept, kept_bytes = deque[Table](), 0
    for table in found:
        key = _key(table)
        firsts.setdefault(key, table)
        if len(firsts) > _MOST_HEADERS:
            raise InputError(f"{table.source}: there are over {_MOST_HEADERS} different headers")
        if table.sheet not in sheets.setdefault(key, []):
            sheets[key].append(table.sheet)
        kept.append(table)
        kept_bytes += len(table) * sys.getsizeof(table.lines[len(table) // 2])
        if kept_bytes > _MOST_KEPT_BYTES:
            kept.clear()
        for at in range(0, len(table), _BLOCK_ROWS):
            if seen[key] % strides.setdefault(key, 1) == 0:
                block = slice(at, at + _BLOCK_ROWS)
                blocks.setdefault(key, []).append((table.lines[block], table.line_numbers[block]))
                if len(blocks[key]) > _MOST_BLOCKS:
                    blocks[key], strides[key] = blocks[key][::2], 2 * strides[key]
            seen[key] += 1
    samples = {}
    for key, first in firsts.items():
        lines = [line for block, _ in blocks[key] for line in block]
        samples[key] = Table(
            first.path, first.header, first.header.separator, lines, 0, first.sheet
        )
        samples[key].line_numbers = np.concatenate([numbers for _, numbers in blocks[key]])
    return samples, kept, sheets
