"""Joins files that carry on from each other, so that no pass ends where a logger changed files."""

from collections import Counter
from dataclasses import replace

import numpy as np

from findfix.numerics.arrays import Floats
from findfix.survey.cleaning import GAP_INTERVALS
from findfix.survey.record import CHANNELS, Record

_COLUMNS = ("field_nt", "time_s", *CHANNELS)


def joined(records: list[Record]) -> list[Record]:
    """In order of time, if all have times."""
    if all(record.time_s is not None for record in records):
        records = sorted(records, key=lambda record: _progress(record)[:1].tolist())
    groups = [[records[0]]]
    for record in records[1:]:
        if _carries_on(groups[-1][-1], record):
            groups[-1].append(record)
        else:
            groups.append([record])
    return [_as_one(group) if len(group) > 1 else group[0] for group in groups]


def _progress(record: Record) -> Floats:
    """Its times in order, or with no clock its places, as complex numbers."""
    if record.time_s is not None:
        return np.sort(record.time_s[np.isfinite(record.time_s)])
    for across, up in ((record.east_m, record.north_m), (record.lon_deg, record.lat_deg)):
        if across is not None and up is not None:
            return np.asarray(across + 1j * up)[np.isfinite(across + up)]
    return np.empty(0)


def _layout(record: Record) -> list[object]:
    columns = [name for name in _COLUMNS if getattr(record, name) is not None]
    return [set(columns) - {"layback_m"}, record.mount_m, *map(_layout, record.others)]


def _carries_on(first: Record, second: Record) -> bool:
    # Readings that were already filtered have lost their ends.
    if _layout(first) != _layout(second) or (first.glitches, second.glitches) != (None, None):
        return False
    before, after = _progress(first), _progress(second)
    if min(len(before), len(after)) == 0 or not (steps := np.abs(np.diff(before))).any():
        return False
    return bool(abs(after[0] - before[-1]) <= GAP_INTERVALS * np.median(steps[steps > 0]))


def _as_one(group: list[Record]) -> Record:
    starts = np.cumsum([0.0, *(len(record.field_nt) for record in group[:-1])]).tolist()
    lines = [
        line.later(start if record.time_s is None else 0.0)
        for record, start in zip(group, starts, strict=True)
        for line in record.lines
    ]
    if group[0].time_s is not None:
        starts = [float(_progress(record)[0]) for record in group]
    whole = replace(
        group[0],
        parts=[(record.path, start) for record, start in zip(group, starts, strict=True)],
        path=group[0].path.parent / f"{group[0].path.name} to {group[-1].path.name}",
        lines=lines,
        edges_s=np.concatenate([record.edges_s for record in group]),
        counts=sum((record.counts for record in group), Counter()),
        rows=sum(record.rows for record in group),
        others=[_as_one(list(same)) for same in zip(*(one.others for one in group), strict=True)],
    )
    for name in _COLUMNS:
        parts = [(getattr(record, name), len(record.field_nt)) for record in group]
        if any(values is not None for values, _ in parts):
            filled = [np.zeros(count) if values is None else values for values, count in parts]
            setattr(whole, name, np.concatenate(filled))
    return whole
