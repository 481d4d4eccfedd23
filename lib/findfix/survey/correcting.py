"""Corrections to a recorded survey: time lag, layback and the platform's own field."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from findfix.errors import InputError
from findfix.magnetics.placing.calibration import Calibration
from findfix.magnetics.placing.heading_error import HeadingError
from findfix.numerics.arrays import Floats
from findfix.survey import splitting
from findfix.survey.record import CHANNELS, FixTable, Record

# Set by judgement: a towfish does not follow the boat's sway over less than this.
_SWAY_M = 10.0
# The step at which heading error is learnt on board.
_LEAST_STEP_S = 0.5
_MOST_SAMPLES = 200_000


@dataclass(frozen=True)
class Corrections:
    altitude_m: float | None = None
    """In place of the files'."""
    lag_s: float = 0.0
    """How long before its time each reading was made."""
    layback_m: float | Sequence[float] | None = None
    """For all files or for each. With none, it is the files' own column, or learnt."""
    calibration: Calibration | None = None
    base: Sequence[Record] = ()
    """A base station's records."""
    fixes: Sequence[FixTable] = ()


def correct(record: Record, corrections: Corrections) -> None:
    if corrections.lag_s:
        if (time_s := record.time_s) is None:
            raise InputError(f"{record.path}: --lag needs a file with times")
        record.time_s = time_s - corrections.lag_s
        record.lines = [line.later(-corrections.lag_s) for line in record.lines]
        if record.glitches:
            record.glitches = [g._replace(at=g.at - corrections.lag_s) for g in record.glitches]
        for name in CHANNELS:
            if (values := getattr(record, name)) is not None:
                record.take_channel(name, time_s, values)
    if corrections.calibration:
        angles_deg = attitude_deg(record)
        rates_dps = _rates_dps(record.time_s, angles_deg)
        record.field_nt = record.field_nt - corrections.calibration.error_nt(angles_deg, rates_dps)


def learnt_errors_nt(stretches: list[tuple[Floats, Floats, Floats]]) -> list[Floats]:
    """The platform's error along each stretch of times, attitudes and fields, as all show it."""
    interval_s = np.median([np.ptp(time_s) / (len(time_s) - 1) for time_s, _, _ in stretches])
    model = HeadingError(step_s=max(float(interval_s), _LEAST_STEP_S), memory=_MOST_SAMPLES)
    count, motions = round(_LEAST_STEP_S / max(float(interval_s), 1e-3)), []
    for time_s, angles_deg, field_nt in stretches:
        angles_deg = np.nan_to_num(angles_deg)
        # As on board, roll is too quick to smooth.
        angles_deg[:2] = splitting.flattened(angles_deg[:2].T, count).T
        motions.append((angles_deg[0], np.vstack([angles_deg[1:], _rates_dps(time_s, angles_deg)])))
        model.observe(time_s, angles_deg[0], field_nt, motions[-1][1])
    model.refit()
    return [model.error_nt(*motion) for motion in motions]


def _rates_dps(time_s: Floats | None, angles_deg: Floats) -> Floats:
    steps_s = np.gradient(time_s) if time_s is not None else np.inf
    return np.asarray(np.gradient(angles_deg, axis=1) / np.where(steps_s > 0, steps_s, np.inf))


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


def laid_back(points_m: Floats, layback_m: float | Floats) -> Floats:
    """A towfish follows the boat's own track. Off the track's ends, it goes straight on."""
    step_m, most_m = splitting.step_m(points_m), float(np.abs(layback_m).max())
    if step_m == 0:
        return points_m
    count = round(min(most_m, _SWAY_M) / step_m)
    smooth_m = splitting.smoothed(points_m, count)
    along_m = np.append(0, np.cumsum(np.hypot(*np.diff(smooth_m, axis=0).T)))
    wanted_m = along_m - splitting.smoothed(np.broadcast_to(layback_m, len(along_m)), count)
    moved_m = np.column_stack([np.interp(wanted_m, along_m, column) for column in smooth_m.T])
    reach = min(max(round(most_m / step_m), 1), len(points_m) - 1)
    for first, last, beyond_m in (
        (0, reach, np.minimum(wanted_m, 0)),
        (-1 - reach, -1, np.maximum(wanted_m - along_m[-1], 0)),
    ):
        chord_m = smooth_m[last] - smooth_m[first]
        moved_m += np.outer(beyond_m, chord_m / max(float(np.hypot(*chord_m)), 1e-9))
    return moved_m
