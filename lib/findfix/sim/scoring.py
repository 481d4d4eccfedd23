"""Compares what a simulated run reported with the truth."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from findfix.magnetics.results import Target
from findfix.messages.sim import TrueTarget

FOUND_WITHIN_M = 3.0


@dataclass(frozen=True)
class Match:
    true_id: int
    id: int
    position_error_m: float
    depth_error_m: float
    moment_ratio: float


def match_targets(targets: list[Target], truth: list[TrueTarget]) -> list[Match]:
    """Pair each true target with at most one report, no further off than FOUND_WITHIN_M."""
    reported = np.reshape([target.point for target in targets], (-1, 2))
    actual = np.reshape([(true.east_m, true.north_m) for true in truth], (-1, 1, 2))
    errors_m = np.linalg.norm(actual - reported, axis=2)
    pairs = zip(
        *linear_sum_assignment(np.where(errors_m > FOUND_WITHIN_M, 1e6, errors_m)), strict=True
    )
    return [
        Match(
            truth[row].id,
            targets[column].id,
            round(float(errors_m[row, column]), 3),
            round(float(targets[column].dipole.position_m[2]) - truth[row].depth_m, 3),
            round(targets[column].dipole.strength_am2 / truth[row].moment_am2, 3),
        )
        for row, column in pairs
        if errors_m[row, column] <= FOUND_WITHIN_M
    ]
