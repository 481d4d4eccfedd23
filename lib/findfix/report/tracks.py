"""Vehicles' tracks, from whichever variables a log gives them in."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from findfix.files.alog import Alog
from findfix.geo.geodesy import LocalFrame, fit_frame
from findfix.messages import stock
from findfix.messages.message import Fields
from findfix.numerics.arrays import Flags, Floats
from findfix.report.section import Tracks
from findfix.sim.messages import SIM_VEHICLE, TrueVehicle

_PLACE = (stock.NAV_X, stock.NAV_Y, stock.NAV_LAT, stock.NAV_LONG, stock.NAV_DEPTH)
_REPORTS = (stock.NODE_REPORT_LOCAL, stock.NODE_REPORT)
VARIABLES = (*_PLACE, *_REPORTS, SIM_VEHICLE)
_KEYS = (("x",), ("y",), ("lat",), ("lon", "long"), ("dep", "depth"))


def read_tracks(
    logs: Sequence[Alog],
    frame: LocalFrame | None,
    with_others: bool,
    starts_s: dict[str, float] | None = None,
) -> tuple[Tracks, LocalFrame | None]:
    """Also gives the frame: `frame`, unless the log's own latitudes show another.

    `starts_s` is filled with the MOOS time that each track counts from.
    `with_others` adds each vehicle that is only heard of in node reports.
    """
    fixes: dict[str, tuple[Alog, Floats]] = {}
    heard = [(log, _reported(log) if with_others else {}) for log in logs]
    for log, _ in heard:
        names = log.values(_REPORTS[0].name, lambda text: Fields(text)["name"])
        if len(rows := _own(log)):
            fixes[names[0] if names and with_others else log.path.stem] = log, rows
    for log, reported in heard:
        for name, rows in reported.items():
            fixes.setdefault(name, (log, rows))
    frame = _frame(np.concatenate([np.empty((0, 6)), *(r for _, r in fixes.values())]), frame)
    tracks = {name: _track(log, rows, frame) for name, (log, rows) in fixes.items()}
    if starts_s is not None:
        starts_s |= {name: log.start_s for name, (log, _) in fixes.items()}
    return {name: track for name, track in tracks.items() if len(track)}, frame


def _own(log: Alog) -> Floats:
    """Rows of time, east, north, latitude, longitude and depth, with NaN for what is not known."""
    series = [log.series(variable.name) for variable in _PLACE]
    series[3][:, 1] = np.unwrap(series[3][:, 1], period=360)
    has_metres = len(series[0]) and len(series[1]) and np.any(series[0][:, 1])
    time_s = series[0 if has_metres or not len(series[2]) else 2][:, 0]
    rows = np.column_stack([time_s, *(_at(time_s, one) for one in series)])
    if not has_metres and len(series[2]):
        rows[:, 1:3] = np.nan
    return rows


def _at(time_s: Floats, series: Floats) -> Floats:
    return np.interp(time_s, *series.T) if len(series) else np.full(len(time_s), np.nan)


def _reported(log: Alog) -> dict[str, Floats]:
    def decode(text: str) -> tuple[str, list[float]]:
        fields = Fields(text)
        known = ([key for key in keys if fields.get(key)] for keys in _KEYS)
        return fields["name"], [fields.number(keys[0]) if keys else math.nan for keys in known]

    rows = defaultdict(list)
    for variable in _REPORTS:
        for time_s, (name, numbers) in log.decoded(variable.name, decode):
            rows[name].append((time_s, *numbers))
    return {name: np.array(sorted(own, key=lambda row: row[0])) for name, own in rows.items()}


def _has_fix(rows: Floats) -> Flags:
    return np.asarray(
        (np.abs(rows[:, 3]) <= 90) & np.isfinite(rows[:, 4]) & rows[:, 3:5].any(axis=1)
    )


def _frame(rows: Floats, stated: LocalFrame | None) -> LocalFrame | None:
    rows = rows[_has_fix(rows)]
    rows[:, 4] = (rows[:, 4] + 180) % 360 - 180
    frame = fit_frame(rows[:, 1:5], stated)
    return LocalFrame(*rows[0, 3:5].tolist()) if frame is None and len(rows) else frame


def _track(log: Alog, rows: Floats, frame: LocalFrame | None) -> Floats:
    """Rows of TRACK_COLUMNS."""
    unplaced = np.isnan(rows[:, 1:3]).any(axis=1) & _has_fix(rows)
    if frame and unplaced.any():
        rows[unplaced, 1:3] = np.column_stack(frame.to_local(*rows[unplaced, 3:5].T))
    rows = rows[np.abs(rows[:, 1:3]).max(axis=1) < 1e9]
    truth = sorted(log.decoded(SIM_VEHICLE.name, TrueVehicle.decode))
    true = np.array([(at_s, *state[:2]) for at_s, state in truth]).reshape(-1, 3)
    more = (_at(rows[:, 0], one) for one in (true[:0, :2], true[:, :2], true[:, ::2]))
    return np.column_stack([rows[:, :3], rows[:, 5], *more])
