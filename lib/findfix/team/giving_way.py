"""Which courses keep clear of other vehicles, where no territory parts us from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import Pose, direction
from findfix.numerics.arrays import Floats
from findfix.team.reports import Report

COURSES_DEG = np.arange(0.0, 360.0, 10.0)
STALE_S = 120.0
"""An older report says too little of where its vehicle is."""

# These are set by judgement, and checked by `tests.fleet_studies`.
_LEAD_S = 3.0
_AHEAD_S = np.arange(4.0, 28.0, 2.0)
# For a turn that the other has begun since its report, and for the navigation of both.
_MARGIN_M, _DOUBT_MPS = 12.0, 0.15
# A vehicle that waits is circling, so its course holds only so long.
_CIRCLING_S = 10.0
# Each takes the other to be this much further to port, so that two which meet head on agree.
_BIAS_M = 2.0
_WAYS = 1j * np.exp(-1j * np.radians(COURSES_DEG))


class Contact(NamedTuple):
    report: Report
    age_s: float


def clearances(
    track: Pose, speed_mps: float, contacts: Sequence[Contact], separation_m: float
) -> Floats:
    """For each course, from 1 if it keeps well clear of all to 0 if it meets one."""
    way = complex(*direction(track.heading_deg))
    start_m = complex(*track.point) + _LEAD_S * speed_mps * way
    ours_m = start_m + speed_mps * _WAYS[:, None] * (_AHEAD_S - _LEAD_S)
    shares = np.ones(len(COURSES_DEG))
    for report, age_s in contacts:
        run_s = age_s + _AHEAD_S
        if report.state == "wait":
            run_s = run_s.clip(max=_CIRCLING_S)
        velocity_mps = report.speed_mps * complex(*direction(report.track.heading_deg))
        theirs_m = complex(*report.track.point) + velocity_mps * run_s + _BIAS_M * 1j * way
        clear_m = separation_m + _MARGIN_M + _DOUBT_MPS * age_s
        shares = np.minimum(shares, np.abs(ours_m - theirs_m).min(axis=1) / clear_m)
    return shares
