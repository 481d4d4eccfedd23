"""How a table writes its times, judged by their digits and by the speed that they imply."""

import datetime
import math
import re
from collections.abc import Callable

import numpy as np

from findfix.files.table import MISSING, Table, plain_name
from findfix.numerics.arrays import Floats
from findfix.readers.columns import UNITS
from findfix.readers.sample import Column, Read, Sample
from findfix.survey.record import SPEEDS_MPS, UNIX_YEARS_S, usual_speed

_DAY_S = 86_400.0
# A spreadsheet counts days from 1900: these are 1970, 1982 and 2064.
_SHEET_EPOCH_DAYS, _SHEET_DAYS = 25_569, (30_000, 60_000)
_INTERVALS_S = (5e-4, 60.0)
# A unit other than seconds needs a more ordinary speed to be believed.
_LIKELY_SPEEDS_MPS = (0.3, 100.0)
_TWO_PARTS = re.compile(r"(\d\d?):(\d\d(?:[.,]\d+)?)")

Dates = Callable[[Table], list[str]]


def choose_time(sample: Sample, points_m: Floats) -> Read | None:
    """Seconds, from 1970 if a date is given. None if there is no time, or it cannot be told."""
    table, columns = sample.table, sample.of("time_s")
    if "time_s" not in sample.options.columns:
        if read := _from_parts(sample):
            return _dated(sample, read, None)
        columns += [column for column in sample.of("date") if table.is_clock(column.at)]
    # A clock is surer than a count of something.
    columns.sort(key=lambda one: not table.is_clock(one.at) and sample.unit(one) != "hhmmss")
    for column in columns:
        if table.is_clock(column.at):
            return _filled_in(sample, _clock(sample, column, points_m), columns)
        values = sample.values(column)
        if np.isfinite(values).any() and (np.nanmax(values) > np.nanmin(values) or len(values) < 3):
            return _count(sample, column, values, points_m)
    return None


def _filled_in(sample: Sample, clock: Read, columns: list[Column]) -> Read:
    """A clock that is written only with each fix is carried on by the logger's own count."""
    counts = [one for one in columns if sample.unit(one) in ("s", "ms", "us")]
    counts = [one for one in counts if not sample.table.is_clock(one.at)]
    if not counts or np.isfinite(clock_s := clock(sample.table)).mean() > 0.7:
        return clock
    count, scale_s = counts[0], sample.scale(counts[0])
    if not np.isfinite(offsets_s := clock_s - scale_s * sample.values(count)).any():
        return clock
    sample.use("time", [count], "between fixes")
    usual_s = np.nanmedian(offsets_s)

    def read(table: Table) -> Floats:
        count_s = scale_s * count.read(table)
        offsets_s = clock(table) - count_s
        if not len(known := np.flatnonzero(np.isfinite(offsets_s))):
            return np.asarray(count_s + usual_s)
        return np.asarray(count_s + np.interp(np.arange(len(table)), known, offsets_s[known]))

    return read


def _clock(sample: Sample, column: Column, points_m: Floats) -> Read:
    cells = [cell for cell in sample.table.cells(column.at) if cell.lower() not in MISSING]
    if sum(bool(_TWO_PARTS.fullmatch(cell)) for cell in cells) > len(cells) / 2:
        counts = _two_parts(sample.table, column)
        is_hours = np.nanmax(counts) < 24 * 60 and not np.any(counts % 1 > 0)
        # As hours and minutes the speed would be a sixtieth of this.
        if not is_hours or usual_speed(counts, points_m) < 60 * _LIKELY_SPEEDS_MPS[0]:
            sample.use("time", [column], "as minutes and seconds")
            sample.notes.append(
                f"{column.title} has lost its hours, so the time of day is unknown."
            )
            return _over_the_hour(lambda table: _two_parts(table, column))
    sample.use("time", [column], "as a clock")
    is_dated = any(sample.table.clock(column.at)[0])
    dates = (lambda table: table.clock(column.at)[0]) if is_dated else None
    return _dated(sample, lambda table: table.clock(column.at)[1], dates, column)


def _two_parts(table: Table, column: Column) -> Floats:
    def read(cell: str) -> float:
        first, second = cell.replace(",", ".").split(":")
        return 60 * int(first) + float(second)

    return table.convert(column.at, table.cells(column.at), read)


def _over_the_hour(read: Read) -> Read:
    last_s: list[float] = []

    def running(table: Table) -> Floats:
        time_s = read(table)
        known = np.isfinite(time_s)
        time_s[known] = np.unwrap([*last_s, *time_s[known]], period=3600)[len(last_s) :]
        last_s[:] = time_s[known][-1:].tolist() or last_s
        return time_s

    return running


def _count(sample: Sample, column: Column, values: Floats, points_m: Floats) -> Read | None:
    known = values[np.isfinite(values) & (values != 0)]
    middle = float(np.median(known)) if len(known) else 0.0
    unit = sample.unit(column)
    if not unit and 1.97e13 < middle < 2.1e13 and _are_clock_digits(known % 1e6):
        sample.use("time", [column], "as yyyymmddhhmmss")
        return _dated(
            sample,
            lambda table: _from_digits(column.read(table) % 1e6),
            lambda table: [cell[:8] for cell in table.cells(column.at)],
        )
    if not unit and not (unit := _guess_unit(sample, column, values, middle, points_m)):
        return None
    scale_s = UNITS["time_s"][unit]
    sample.use("time", [column], f"as {unit}" if unit == "hhmmss" else f"in {unit}")
    if unit == "hhmmss":
        return _dated(sample, lambda table: _from_digits(column.read(table)), None)
    origin = _SHEET_EPOCH_DAYS * (unit == "days" and _SHEET_DAYS[0] < middle < _SHEET_DAYS[1])

    def read(table: Table) -> Floats:
        time_s = (column.read(table) - origin) * scale_s
        # A receiver with no fix writes a zero among its Unix times.
        return np.where((time_s <= 0) & (middle * scale_s > UNIX_YEARS_S[0]), np.nan, time_s)

    return _dated(sample, read, None) if 0 <= middle * scale_s < 2 * _DAY_S else read


def _guess_unit(
    sample: Sample, column: Column, values: Floats, middle: float, points_m: Floats
) -> str:
    scales = {unit: UNITS["time_s"][unit] for unit in ("s", "ms", "us", "ns", "min", "h", "days")}
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    step = float(np.median(steps[steps > 0])) if np.any(steps > 0) else math.nan
    speed = usual_speed(values, points_m)

    def is_plausible(unit: str) -> bool:
        low_mps, high_mps = SPEEDS_MPS if unit == "s" else _LIKELY_SPEEDS_MPS
        is_paced = not (speed / scales[unit] < low_mps or speed / scales[unit] > high_mps)
        return is_paced and not (
            step * scales[unit] < _INTERVALS_S[0] or step * scales[unit] > _INTERVALS_S[1]
        )

    for unit in ("s", "ms", "us", "ns"):
        if UNIX_YEARS_S[0] < middle * scales[unit] < UNIX_YEARS_S[1] and step * scales[unit] > 1e-4:
            if not step * scales[unit] > _INTERVALS_S[1]:
                return unit
        elif math.isnan(step) and UNIX_YEARS_S[0] < middle * scales[unit] < UNIX_YEARS_S[1]:
            return unit
    known = values[np.isfinite(values)]
    if _are_clock_digits(known) and is_plausible("s"):
        # Seconds that pass 59 go on to 60; these would have gone on to the next hundred.
        is_padded = any(re.match(r"0\d{5}", cell) for cell in sample.table.cells(column.at)[:999])
        if is_padded or (np.ptp(known // 100) > 0 and np.max(known % 100) + 1.5 * step >= 60):
            return "hhmmss"
        if middle > 10_000 and sample.of("date"):
            sample.notes.append(
                f"{column.title} is taken for seconds, but may be hhmmss: --units time=hhmmss."
            )
    if is_plausible("s"):
        return "s"
    fitting = [unit for unit in scales if is_plausible(unit)]
    if len(fitting) > 1:
        limits = {
            "h": 0 <= middle < 48,
            "days": middle < 367 or _SHEET_DAYS[0] < middle < _SHEET_DAYS[1],
        }
        fitting = [unit for unit in fitting if limits.get(unit, middle * scales[unit] < 7 * _DAY_S)]
    # A count of rows would pass for milliseconds, and be filtered as if it were 1,000 a second.
    if len(fitting) == 1 and step != 1:
        sample.notes.append(f"Took {column.title} to be in {fitting[0]}, from the speed and rate.")
        return fitting[0]
    if not fitting:
        return "s"
    choices = " or ".join([*fitting, "a count of rows"] if step == 1 else fitting)
    sample.notes.append(
        f"{column.title} may be {choices}, so it is not used: give --units time={fitting[0]}, say."
    )
    return ""


def _are_clock_digits(values: Floats) -> bool:
    is_clock = (
        (values >= 0) & (values < 240_000) & (values % 100 < 60.001) & (values % 10_000 < 6000)
    )
    return bool(is_clock.mean() > 0.995)


def _from_digits(values: Floats) -> Floats:
    return np.asarray(values // 10_000 * 3600 + values % 10_000 // 100 * 60 + values % 100)


def _from_parts(sample: Sample) -> Read | None:
    places = [sample.called(one) for one in ("hours?|hh|hr", "min(ute)?s?|mm", "sec(ond)?s?|ss")]
    if None in places:
        return None
    parts = [sample.helper(at) for at in places if at is not None]
    sample.use("time", parts)
    return lambda table: np.dot([3600, 60, 1], [part.read(table) for part in parts])


def _dated(sample: Sample, read: Read, dates: Dates | None, own: Column | None = None) -> Read:
    """With the day added. Which of day and month comes first is settled once, on the sample."""
    columns = [own] if dates and own else [] if dates else sample.of("date")[:1]
    parts = [sample.called(one) for one in ("year|yyyy", "month", "day")]
    if dates is None and columns:
        sample.use("date", columns)
        dates = lambda table: table.cells(columns[0].at)  # noqa: E731
    elif dates is None and None not in parts:
        places = [sample.helper(at).at for at in parts if at is not None]
        dates = lambda table: list(map("-".join, zip(*map(table.cells, places), strict=True)))  # noqa: E731
    if dates is None:
        return read
    stated = (
        re.search("yymmdd|mmddyy|ddmmyy", plain_name(one.title).replace("yyyy", "yy"))
        for one in columns
    )
    order = next((found[0][::2] for found in stated if found), "")
    is_maglog = sample.called("nmags|atargets") is not None
    order = sample.options.units.get("date", order or "mdy" * is_maglog)
    said = len(sample.table.notes)
    midnights_s = sample.table.midnights_s(dates(sample.table), sample.options.date, order)
    sample.notes += sample.table.notes[said:]
    if np.isnan(midnights_s).all():
        return read
    day = datetime.date(1970, 1, 1) + datetime.timedelta(seconds=float(np.median(midnights_s)))

    def read_dated(table: Table) -> Floats:
        time_s = read(table) + table.midnights_s(dates(table), day, order)
        # A logger may keep its first date past midnight.
        known = np.isfinite(time_s)
        time_s[known] += _DAY_S * np.cumsum(
            np.abs(np.diff(time_s[known], prepend=np.nan) + _DAY_S) < 60
        )
        return time_s

    return read_dated
