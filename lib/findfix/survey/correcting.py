"""Corrections that the user asks for: time lag, layback and the platform's calibration."""

from dataclasses import dataclass

import numpy as np

from findfix.arrays import Floats
from findfix.errors import InputError
from findfix.magnetics.calibration import Calibration
from findfix.survey import splitting
from findfix.survey.record import CHANNELS, Record

_SWAY_M = 10.0


@dataclass(frozen=True)
class Corrections:
    altitude_m: float | None = None
    """In place of the files'."""
    lag_s: float = 0.0
    """How long before its time each reading was made."""
    layback_m: float = 0.0
    calibration: Calibration | None = None


def correct(record: Record, corrections: Corrections) -> None:
    if corrections.lag_s:
        if (time_s := record.time_s) is None:
            raise InputError(f"{record.path}: --lag needs a file with times")
        record.time_s = time_s - corrections.lag_s
        for name in CHANNELS:
            if (values := getattr(record, name)) is not None:
                record.take_channel(name, time_s, values)
    if corrections.calibration:
        angles_deg = attitude_deg(record)
        steps_s = np.gradient(record.time_s) if record.time_s is not None else np.inf
        rates_dps = np.gradient(angles_deg, axis=1) / np.where(steps_s > 0, steps_s, np.inf)
        record.field_nt = record.field_nt - corrections.calibration.error_nt(angles_deg, rates_dps)


def attitude_deg(record: Record) -> Floats:
    """Rows of unwrapped heading, pitch and roll, with gaps filled. Tilt that is not logged is 0."""
    if record.heading_deg is None or len(record.field_nt) < 2:
        raise InputError(f"{record.path}: a calibration needs a file with headings")
    index, rows = np.arange(len(record.field_nt)), []
    for values in (record.heading_deg, record.pitch_deg, record.roll_deg):
        known = np.zeros(len(index), bool) if values is None else np.isfinite(values)
        if values is None or not known.any():
            rows.append(np.zeros(len(index)))
        else:
            rows.append(np.interp(index, index[known], np.unwrap(values[known], period=360)))
    return np.array(rows)


def laid_back(points_m: Floats, layback_m: float) -> Floats:
    """A towfish follows the boat's own track. Off the track's ends, it goes straight on."""
    step_m = splitting.step_m(points_m)
    if step_m == 0:
        return points_m
    smooth_m = splitting.smoothed(points_m, round(min(abs(layback_m), _SWAY_M) / step_m))
    along_m = np.append(0, np.cumsum(np.hypot(*np.diff(smooth_m, axis=0).T)))
    wanted_m = along_m - layback_m
    moved_m = np.column_stack([np.interp(wanted_m, along_m, column) for column in smooth_m.T])
    reach = min(max(round(abs(layback_m) / step_m), 1), len(points_m) - 1)
    for first, last, beyond_m in (
        (0, reach, np.minimum(wanted_m, 0)),
        (-1 - reach, -1, np.maximum(wanted_m - along_m[-1], 0)),
    ):
        chord_m = smooth_m[last] - smooth_m[first]
        moved_m += np.outer(beyond_m, chord_m / max(float(np.hypot(*chord_m)), 1e-9))
    return moved_m
