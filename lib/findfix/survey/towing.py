"""Settles each file's layback: the user's, its own column's, or the one that its lanes show."""

from collections.abc import Sequence

import numpy as np

from findfix.errors import InputError
from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Floats
from findfix.survey.layback import Layback, measure_layback
from findfix.survey.record import Record

# How seldom unrelated lanes would pair up as well, for a layback to be taken out or cautioned of.
_SURE_CHANCE, _LIKELY_CHANCE = 0.0005, 0.02
_SURE_SIGMAS = 3.0
# A bowsprit, or late fixes, can put the sensor this far ahead of its logged place.
_MOST_AHEAD_M = 10.0


def set_laybacks(records: list[Record], given_m: float | Sequence[float] | None) -> list[str]:
    """Leaves each record with a layback for every reading, or with none. Gives notes."""
    if given_m is not None:
        for record, layback_m in zip(records, _for_each(given_m, len(records)), strict=True):
            _set(record, layback_m)
        return []
    notes = []
    for record in records:
        column_m = np.empty(0) if record.layback_m is None else np.abs(record.layback_m)
        known = np.flatnonzero(np.isfinite(column_m))
        if not column_m[known].any():
            _set(record, 0.0)
            continue
        _set(record, np.interp(np.arange(len(column_m)), known, column_m[known]))
        ends = dict.fromkeys(f"{end:.4g}" for end in np.quantile(column_m[known], [0, 1]))
        notes.append(
            f"{record.path.name}: Moved the readings back by its layback column, "
            f"{' to '.join(ends)} m. If the positions are the sensor's own, give --layback 0."
        )
    return notes


def learn_laybacks(
    records: list[Record], passes: list[list[Readings]], spacing_m: float, is_given: bool
) -> tuple[bool, list[str]]:
    """Whether any record's layback was changed to suit its `passes`, and notes.

    A file whose own lanes do not settle it goes by those of the whole survey.
    """
    everything = [one for own in passes for one in own]
    whole = _measured(everything, spacing_m, min(map(_usual_m, records)))
    is_changed, files = False, dict[str, list[str]]()
    for record, own in zip(records, passes, strict=True):
        found = _measured(own, spacing_m, _usual_m(record)) if len(records) > 1 else None
        if not (found and found.chance < _SURE_CHANCE and not _agree(found, whole)):
            found = whole
        if not (own and found and found.chance < _LIKELY_CHANCE):
            continue
        altitude_m = float(np.median(Readings.joined(own).altitude_m))
        # The fit of the targets finds a smaller lag, and finds it better.
        if abs(found.extra_m) < max(altitude_m, _SURE_SIGMAS * found.sigma_m):
            continue
        is_taken = found.chance < _SURE_CHANCE and not is_given
        files.setdefault(_revise(record, found, is_taken), []).append(record.path.name)
        is_changed |= is_taken
    return is_changed, [
        note if len(names) == len(records) else f"{', '.join(names)}: {note}"
        for note, names in files.items()
    ]


def _revise(record: Record, found: Layback, is_taken: bool) -> str:
    """Gives the note."""
    total_m = _usual_m(record) + found.extra_m
    seen = f"anomalies on opposite lanes pair up {2 * abs(found.extra_m):.0f} m apart"
    if not is_taken:
        return (
            f"Caution: {seen}, as if the layback were {total_m:.0f} m. If so, every position is "
            f"{abs(found.extra_m):.0f} m out: give --layback {total_m:.0f}."
        )
    if abs(total_m) < _SURE_SIGMAS * found.sigma_m:
        _set(record, 0.0)
        return f"Left out the layback column after all, as with it {seen}."
    _set(record, found.extra_m + (0.0 if record.layback_m is None else record.layback_m))
    return (
        f"Learnt a layback of {total_m:.1f} m, good to about {found.sigma_m:.1f} m, and took it "
        f"out: {seen}. Set it with --layback."
    )


def _agree(own: Layback, whole: Layback | None) -> bool:
    if whole is None or whole.chance >= _SURE_CHANCE:
        return False
    return abs(own.extra_m - whole.extra_m) < own.sigma_m


def _measured(passes: list[Readings], spacing_m: float, layback_m: float) -> Layback | None:
    return measure_layback(passes, spacing_m, -layback_m - _MOST_AHEAD_M, np.random.default_rng(0))


def _usual_m(record: Record) -> float:
    return 0.0 if record.layback_m is None else float(np.median(record.layback_m))


def _set(record: Record, layback_m: float | Floats) -> None:
    for sensor in (record, *record.others):
        count = len(sensor.field_nt)
        # A further sensor that has rows of its own may have a few more or fewer.
        own_m = np.resize(layback_m if np.size(layback_m) == count else np.median(layback_m), count)
        sensor.layback_m = own_m if own_m.any() else None


def _for_each(given_m: float | Sequence[float], files: int) -> list[float]:
    each_m = np.ravel(given_m).astype(float)
    if len(each_m) not in (1, files):
        cause = f"{len(each_m)} laybacks were given for {files} file{'s' if files > 1 else ''}"
        raise InputError(f"{cause}: give one, or one for each file")
    if not np.isfinite(each_m).all():
        raise InputError(f"a layback must be a finite number of metres, not {given_m}")
    return list(np.broadcast_to(each_m, files))
