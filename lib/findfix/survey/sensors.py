"""Puts each sensor of a pass where it was mounted, and joins a gradiometer's into one reading."""

import numpy as np

from findfix.numerics.arrays import Floats, interpolate_rows
from findfix.survey import splitting
from findfix.survey.stretches import ALTITUDE, DEPTH, FIELD, HEADING, PLACE

_LEAST_BASELINE_M = 0.01
# A sensor's stretch may stop this many readings short of another's.
_SLACK_READINGS = 2


def mounted(rows: Floats, reach: int, mount_m: tuple[float, ...], is_turn: bool = False) -> Floats:
    """One pass, smoothed and moved to the sensor. Without a heading, the course serves."""
    rows = rows.copy()
    # A running line would cut the corner.
    rows[:, PLACE] = splitting.smoothed_pass(rows[:, PLACE], reach, 2 if is_turn else 1)
    if any(mount_m):
        starboard_m, forward_m, up_m = mount_m
        course = np.arctan2(*np.gradient(splitting.smoothed(rows[:, PLACE], reach), axis=0).T)
        heading = np.where(np.isfinite(rows[:, HEADING]), np.radians(rows[:, HEADING]), course)
        moved_m = complex(starboard_m, forward_m) * np.exp(-1j * heading)
        rows[:, PLACE] += np.column_stack([moved_m.real, moved_m.imag])
        rows[:, [DEPTH, ALTITUDE]] += [-up_m, up_m]
    return rows


def beside(rows: Floats, stretches: list[Floats], key: int) -> Floats | None:
    """A further sensor's rows for a pass, matched by a column; None if it was out at any time."""
    keys = rows[:, key]
    slack = _SLACK_READINGS * np.ptp(keys) / len(keys)
    for own in stretches:
        if own[0, key] - slack <= keys[0] < keys[-1] <= own[-1, key] + slack:
            return interpolate_rows(keys, np.column_stack([own[:, key], own]))
    return None


def joined(sensors: list[Floats]) -> Floats:
    """Rows of Readings: the sensors' mean, and how each differs from the last."""
    *firsts, last = plain = [rows[:, : FIELD + 1] for rows in sensors]
    pairs = [(rows - last)[:, [FIELD, 1, 2, DEPTH]] for rows in firsts]
    are_apart = all(np.abs(pair[:, 1:]).max() > _LEAST_BASELINE_M for pair in pairs)
    return np.hstack([np.mean(plain, axis=0), *(pairs if are_apart else ())])
