"""Takes the field's changes in time out of a survey, as a base station recorded them."""

import datetime
from collections.abc import Sequence

import numpy as np

from findfix.errors import InputError
from findfix.numerics.arrays import Flags, Floats
from findfix.survey.cleaning import find_spikes
from findfix.survey.record import UNIX_YEARS_S, Record

_DAY_S = 86_400
# Over this long the daily variation is close to a straight line.
_MAX_GAP_S = 900.0
# A longer interval than this many of the usual ones is a hole in the station's record.
_HOLE_INTERVALS = 2.5
_SURE_SIGMAS = 3.0


def subtract_base(records: list[Record], stations: Sequence[Record]) -> list[str]:
    """Changes the records' fields, but not their usual level. Gives notes of what was done."""
    base = _merged(stations, _first_midnight_s(records, stations))
    notes = [f"{station.path.name}: {note}" for station in stations for note in station.notes]
    removed_nt, far_s, bridged, shared = [], [], 0, []
    for record in (one for first in records for one in (first, *first.others)):
        assert record.time_s is not None
        known = np.isfinite(record.time_s + record.field_nt)
        time_s = record.time_s[known]
        shared.append(_changes_nt(time_s, record.field_nt[known], base))
        change_nt, apart_s, is_in_hole = _sampled(base, time_s)
        record.field_nt = record.field_nt.copy()
        record.field_nt[known] -= change_nt
        removed_nt.append(change_nt)
        far_s.append(time_s[apart_s > _MAX_GAP_S])
        bridged += int(np.sum(is_in_hole & (apart_s <= _MAX_GAP_S)))
    all_nt, missed_s = np.concatenate(removed_nt), np.concatenate(far_s)
    if not len(all_nt):
        return notes
    if len(missed_s):
        cause = (
            f"the base station has no reading near {_clock(missed_s.min())}: its record runs from "
            f"{_clock(base[0, 0])} to {_clock(base[-1, 0])}"
        )
        if len(missed_s) == len(all_nt):
            raise InputError(f"{_names(stations)}: {cause}")
        share = len(missed_s) / len(all_nt)
        notes.append(f"Caution: {share:.0%} of the readings are not corrected, as {cause}.")
    if bridged:
        notes.append(
            f"Caution: {bridged} readings fall in holes in the base station's record, or past its "
            "ends. Quick changes in the field are left in them."
        )
    if _is_unshared(*np.concatenate(shared).T):
        notes.append(
            "Caution: the survey does not show the base station's quick changes, so subtracting "
            "them adds noise. Check that both clocks are in UTC, and that the station was quiet."
        )
    return [*notes, f"Removed {np.ptp(all_nt):.1f} nT of diurnal variation, peak to peak."]


def _names(records: Sequence[Record]) -> str:
    return ", ".join(str(record.path) for record in records)


def _is_dated(time_s: float) -> bool:
    return UNIX_YEARS_S[0] < time_s < UNIX_YEARS_S[1]


def _clock(time_s: float) -> str:
    if not _is_dated(time_s):
        return f"{time_s:.0f} s"
    return f"{datetime.datetime.fromtimestamp(time_s, datetime.timezone.utc):%Y-%m-%d %H:%M} UTC"


def _times_s(record: Record) -> Floats:
    if record.time_s is None or not np.isfinite(record.time_s).any():
        raise InputError(f"{record.path}: --base needs times in the survey and in the station")
    return record.time_s


def _first_midnight_s(records: list[Record], stations: Sequence[Record]) -> float:
    """What a station's times of day count from. With no dates at all, the two share a clock."""
    starts_s = [float(np.nanmin(_times_s(record))) for record in records]
    if all(map(_is_dated, starts_s)):
        return min(starts_s) // _DAY_S * _DAY_S
    if any(station.date for station in stations):
        undated = records[int(np.argmin(starts_s))].path
        raise InputError(f"{undated}: --base needs a survey with UTC dates and times: give --date")
    return 0.0


def _merged(stations: Sequence[Record], midnight_s: float) -> Floats:
    """Rows of time, and the field less its median. A spike here would pass for a target."""
    parts = []
    for station in stations:
        time_s = _times_s(station) + (0.0 if station.date else midnight_s)
        rows = np.column_stack([time_s, station.field_nt])
        parts.append(rows[np.isfinite(rows).all(axis=1)])
    rows = np.concatenate(parts)
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    if len(rows) < 2:
        raise InputError(f"{_names(stations)}: a base station needs two readings or more")
    rows = rows[~find_spikes(rows[:, 1])]
    rows[:, 1] -= np.median(rows[:, 1])
    return rows


def _sampled(base: Floats, time_s: Floats) -> tuple[Floats, Floats, Flags]:
    """The station's field, the time to its nearest reading, and whether that is over a hole."""
    base_s, base_nt = base.T
    after = np.searchsorted(base_s, time_s).clip(1, len(base) - 1)
    apart_s = np.minimum(np.abs(base_s[after - 1] - time_s), np.abs(base_s[after] - time_s))
    usual_s = np.median(np.diff(base_s))
    is_inside = (time_s >= base_s[0]) & (time_s <= base_s[-1])
    is_dense = is_inside & (base_s[after] - base_s[after - 1] < _HOLE_INTERVALS * usual_s)
    # A line would cut the peaks off a pulsation, and a curve would swing wide in a hole.
    from scipy.interpolate import CubicSpline  # Slow to import, and seldom needed.

    curve_nt, line_nt = CubicSpline(base_s, base_nt)(time_s), np.interp(time_s, base_s, base_nt)
    return np.where(is_dense, curve_nt, line_nt), apart_s, ~is_dense & (apart_s > usual_s)


def _changes_nt(time_s: Floats, field_nt: Floats, base: Floats) -> Floats:
    """Rows of how the survey and the station changed, over intervals that both resolve."""
    time_s, first = np.unique(time_s, return_index=True)
    if len(time_s) < 2:
        return np.empty((0, 2))
    usual_s = max(np.median(np.diff(time_s)), np.median(np.diff(base[:, 0])))
    kept = np.flatnonzero(np.diff(time_s // usual_s, prepend=np.nan))
    both_nt = np.column_stack([field_nt[first[kept]], _sampled(base, time_s[kept])[0]])
    return np.asarray(np.diff(both_nt, axis=0)[np.diff(time_s[kept]) < _HOLE_INTERVALS * usual_s])


def _is_unshared(survey_nt: Floats, base_nt: Floats) -> bool:
    """Subtracting does harm if the survey holds under half of each change, and enough to matter."""
    if (power_nt2 := base_nt @ base_nt) == 0:
        return False
    gain = survey_nt @ base_nt / power_nt2
    sigma = np.linalg.norm((survey_nt - gain * base_nt) * base_nt) / power_nt2
    return bool(gain + _SURE_SIGMAS * sigma < 0.5 and power_nt2 > 0.1 * (survey_nt @ survey_nt))
