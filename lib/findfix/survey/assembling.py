"""Builds a record from a file a batch at a time, slowing a fast sensor as it goes.

So memory follows the length of the survey, and not the number of samples.
"""

import datetime
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from findfix.errors import InputError
from findfix.magnetics.cleaning.frontend import MIN_RATE_HZ, HeadAverager
from findfix.magnetics.cleaning.stream import MAX_FILLED_GAP_S, FieldStream, StreamSettings
from findfix.magnetics.results import Rejection
from findfix.magnetics.track.facts import Fix, Jump
from findfix.numerics.arrays import Floats
from findfix.survey import cleaning, clocks
from findfix.survey.record import UNIX_YEARS_S, NamedLine, Record

MAX_READINGS = 20_000_000
# A fast sensor's other channels are thinned to the front end's 10 Hz.
_KNOT_PERIOD_S = 0.1
# Set by judgement: a rate is measured over at least this long.
_LEAST_FAST_S = 10.0
# Over this long, a sensor's own clock keeps to the logger's.
_BLOCK_S = 1.0


@dataclass
class Batch:
    heads_nt: Floats
    """A column for each sensor to be averaged."""
    time_s: Floats | None = None
    channels: dict[str, Floats] = field(default_factory=dict)
    """Each with a value, or NaN, for every reading."""
    tracks: dict[str, Floats] = field(default_factory=dict)
    """Channels that have their own times, as rows of time and value."""
    edges_s: Floats = field(default_factory=lambda: np.empty(0))
    notes: list[str] = field(default_factory=list)
    rejections: list[Rejection] | None = None
    """For readings that were cleaned on board."""
    flagged: Counter[str] = field(default_factory=Counter)
    """Readings that are NaN because the file marks them as bad, by how it does."""
    understood: dict[str, str] = field(default_factory=dict)
    sensors: dict[str, bool] = field(default_factory=dict)
    mount_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    lines: list[tuple[int, str]] = field(default_factory=list)
    """The rows at which the file's own lines begin, and their names."""
    jumps: list[Jump] | None = None
    fixes: list[Fix] = field(default_factory=list)


def assemble(path: Path, batches: Iterable[Batch], date: datetime.date | None = None) -> Record:
    """`date` is for a file that has only times of day."""
    counts: Counter[str] = Counter()
    tracks: dict[str, list[Floats]] = defaultdict(list)
    parts: list[dict[str, Floats]] = []
    notes: dict[str, None] = {}
    edges_s, clock, heads, slower, total = [], _Clock(), HeadAverager(), None, 0
    record, spreader = Record(path, np.empty(0), counts=counts), None
    for batch in batches:
        if batch.rejections is not None:
            record.glitches, record.rejections = [], record.rejections + batch.rejections
        notes |= dict.fromkeys(batch.notes)
        record.understood |= {
            k: v for k, v in batch.understood.items() if k not in record.understood
        }
        record.sensors, record.mount_m = record.sensors | batch.sensors, batch.mount_m
        record.jumps, record.fixes = batch.jumps, record.fixes + batch.fixes
        record.rows += len(batch.heads_nt)
        counts.update(batch.flagged)
        counts[cleaning.DROPOUTS] -= batch.flagged.total()
        edges_s.append(batch.edges_s)
        for name, rows in batch.tracks.items():
            tracks[name].append(rows)
        if len(batch.heads_nt) == 0:
            continue
        time_s = None if batch.time_s is None else clock.running(batch.time_s)
        heads_nt = cleaning.without_dropouts(batch.heads_nt, counts)
        if time_s is not None and not parts:
            if rate_hz := _fast_rate_hz(time_s):
                slower, record.understood["rate"] = _Slower(rate_hz), f"{rate_hz:.4g} Hz"
            if slower or clocks.is_coarse(time_s):
                spreader = clocks.Spreader(time_s)
        if spreader and time_s is not None:
            time_s = spreader.push(time_s, heads_nt[:, 0])
        record.lines += _named_lines(batch, time_s, total)
        if slower and time_s is not None:
            for name, values in batch.channels.items():
                tracks[name].append(_thinned(time_s, values))
            parts.append(slower.push(time_s, heads_nt, np.concatenate(edges_s)))
        else:
            field_nt = heads.push(heads_nt) if heads_nt.shape[1] > 1 else heads_nt[:, 0]
            timing = {} if time_s is None else {"time_s": time_s}
            parts.append({"field_nt": field_nt, **timing, **batch.channels})
        if (total := total + len(parts[-1]["field_nt"])) > MAX_READINGS:
            raise InputError(f"{path}: there are over {MAX_READINGS:,} readings")
    record.notes = list(notes)[:20]
    if slower:
        slower.stream.finish()
        record.glitches = slower.stream.take_glitches()
        counts["steps and spikes"] += slower.stream.steps_removed
    for name in {name for part in parts for name in part}:
        values = np.concatenate([p.get(name, np.full(len(p["field_nt"]), np.nan)) for p in parts])
        if name == "field_nt" or np.isfinite(values).any():
            setattr(record, name, values)
    record.edges_s = np.concatenate([np.empty(0), *edges_s])
    _finish(record, tracks, date)
    return record


def _named_lines(batch: Batch, time_s: Floats | None, first_row: int) -> Iterator[NamedLine]:
    if not batch.lines:
        return
    stamps = first_row + np.arange(len(batch.heads_nt)) if time_s is None else time_s
    starts, names = zip(*batch.lines, strict=True)
    for name, own in zip(names, np.split(stamps, starts)[1:], strict=True):
        if name and np.isfinite(own).any():
            yield NamedLine(name, float(np.nanmin(own)), float(np.nanmax(own)))


def _finish(record: Record, tracks: dict[str, list[Floats]], date: datetime.date | None) -> None:
    # Fixes that come less often than readings leave the rows between them empty.
    for name in ("east_m", "north_m", "lat_deg", "lon_deg"):
        if (values := getattr(record, name)) is not None and np.isnan(values).mean() > 0.3:
            if record.time_s is not None and not np.any(np.diff(record.time_s) <= 0):
                record.take_channel(name, record.time_s, values)
            else:
                setattr(record, name, _between_fixes(values))
    if record.time_s is None:
        return
    time_s = record.time_s
    for name, rows in tracks.items():
        record.take_channel(name, *np.concatenate(rows).T)
    middle_s = float(np.nanmedian(time_s))
    if UNIX_YEARS_S[0] < middle_s < UNIX_YEARS_S[1]:
        record.date = datetime.datetime.fromtimestamp(middle_s, datetime.timezone.utc).date()
    elif date and 0 <= middle_s < 30 * 86_400:
        midnight_s = (date - datetime.date(1970, 1, 1)).days * 86_400
        record.time_s, record.edges_s = time_s + midnight_s, record.edges_s + midnight_s
        record.lines = [line.later(midnight_s) for line in record.lines]
        if record.glitches:
            record.glitches = [one._replace(at=one.at + midnight_s) for one in record.glitches]


def _between_fixes(values: Floats) -> Floats:
    """By row, where there is no clock fine enough to go by."""
    index, known = np.arange(len(values)), np.flatnonzero(np.isfinite(values))
    gaps = np.diff(known, append=len(values))
    is_far = gaps[(np.searchsorted(known, index, "right") - 1).clip(0)] > 2.5 * np.median(gaps)
    return np.where(is_far, values, np.interp(index, known, values[known], np.nan, np.nan))


class _Clock:
    """Carries a time of day over midnight."""

    def __init__(self) -> None:
        self._last_s, self._days = math.nan, 0

    def running(self, time_s: Floats) -> Floats:
        known = np.isfinite(time_s)
        if not known.any() or time_s[known].max() > 86_401:
            return time_s
        before_s = np.append(self._last_s, time_s[known][:-1])
        days = self._days + np.cumsum((before_s > 82_800) & (time_s[known] < 3600))
        self._last_s, self._days = time_s[known][-1], int(days[-1])
        running_s = time_s.copy()
        running_s[known] += 86_400 * days
        return running_s


def _fast_rate_hz(time_s: Floats) -> float | None:
    intervals_s = np.diff(time_s[np.isfinite(time_s)])
    is_steady = (intervals_s >= 0) & (intervals_s <= 1.5)
    if intervals_s[is_steady].sum() < _LEAST_FAST_S or is_steady.mean() < 0.9:
        return None
    rate_hz = clocks.rate_hz(time_s)
    return rate_hz if MIN_RATE_HZ <= rate_hz <= 1e5 else None


def _thinned(time_s: Floats, values: Floats) -> Floats:
    rows = np.column_stack([time_s, values])[np.isfinite(values)]
    return np.asarray(rows[np.diff(rows[:, 0] // _KNOT_PERIOD_S, prepend=np.nan) != 0])


class _Slower:
    """Numbers a file's samples as their sensor would have, for the on-board stream."""

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.stream = FieldStream(StreamSettings(), with_steps=True)
        self._last_s, self._last_index = math.nan, 0

    def push(self, time_s: Floats, heads_nt: Floats, edges_s: Floats) -> dict[str, Floats]:
        timed = np.isfinite(time_s)
        time_s, heads_nt = time_s[timed], heads_nt[timed]
        intervals_s = np.diff(time_s, prepend=self._last_s)
        # A clock that jumps either way counts as a long loss. A little jitter counts as none.
        intervals_s[~(np.abs(intervals_s) <= MAX_FILLED_GAP_S)] = 2 * MAX_FILLED_GAP_S
        slots = np.where(intervals_s * self.rate_hz > 1.9, np.rint(intervals_s * self.rate_hz), 1)
        indices = self._last_index + np.cumsum(slots).astype(int)
        starts = np.flatnonzero((slots > 1) | (np.diff(time_s // _BLOCK_S, prepend=np.nan) != 0))
        for first, stop in itertools.pairwise([*starts, len(time_s)]):
            self.stream.add(time_s[first], self.rate_hz, indices[first], heads_nt[first:stop])
            since_s = time_s[first] - 1 / self.rate_hz if slots[first] > 1 else self._last_s
            for edge_s in edges_s[(edges_s > since_s) & (edges_s <= time_s[stop - 1])]:
                self.stream.expect_step(edge_s)
            self._last_s, self._last_index = time_s[stop - 1], indices[stop - 1]
        rows = self.stream.take_rows()
        rows = rows[np.isfinite(rows[:, 1])]
        return dict(zip(("time_s", "field_nt", "steps_nt"), rows.T, strict=True))
