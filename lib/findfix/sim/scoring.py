"""Compares what a simulated run reported with the truth."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from findfix.geo.geometry import Point, Polygon, direction
from findfix.magnetics.results import Target
from findfix.numerics.arrays import Floats
from findfix.sim.messages import TrueTarget

FOUND_WITHIN_M = 3.0
# In crowded ground, a row may be within FOUND_WITHIN_M of some item by chance.
CLOSE_WITHIN_M = 1.5
_OUTLINE_STEP_M = 0.25
_WORKING = ("find", "characterize", "survey")
FINE_SURVEYS = -1
"""Stands for a target's id in the account of time: a fine survey is charged to no one target."""


@dataclass(frozen=True)
class Match:
    true_id: int
    id: int
    position_error_m: float
    """From where it truly is: for a hull or cable, from its centre line."""
    depth_error_m: float
    moment_ratio: float
    """NaN for a cable."""
    logged_error_m: float = 0.0
    """From where it is in the frame of the vehicle's own track, as the search corrected it."""
    position_sigma_m: float = 0.0


class LoggedFrame:
    """Where the vehicle's navigation would put things, as it stood when passing closest to each."""

    def __init__(self, true_m: Floats, logged_m: Floats) -> None:
        """The same track twice, as rows of east and north."""
        self._track, self._errors_m = KDTree(true_m), logged_m - true_m

    def place_m(self, true_m: Floats) -> Floats:
        if len(self._errors_m) == 0:
            return true_m
        return np.asarray(true_m + self._errors_m[self._track.query(true_m)[1]])


def centre_line_m(true: TrueTarget) -> Floats:
    """Points along a hull or cable; one, for a compact target."""
    half_m = true.extent_m / 2
    along_m = np.linspace(-half_m, half_m, 1 + math.ceil(true.extent_m / _OUTLINE_STEP_M))
    return np.asarray(np.outer(along_m, direction(true.bearing_deg)) + true[1:3])


def match_targets(
    targets: list[Target],
    truth: list[TrueTarget],
    frame: LoggedFrame | None = None,
    within_m: float = FOUND_WITHIN_M,
) -> list[Match]:
    """Pair each true target with at most one report, `within_m` of its edge.

    That is judged in the logged `frame`, since no search can do better than its navigation.
    A field says only that something is there, so it finds nothing.
    """
    targets = [target for target in targets if target.kind != "field"]
    if not (targets and truth):
        return []
    reported, lines_m = [target.point for target in targets], list(map(centre_line_m, truth))
    true_m, logged_m = (
        np.array([KDTree(line_m).query(reported)[0] for line_m in own_m])
        for own_m in (lines_m, map(frame.place_m, lines_m) if frame else lines_m)
    )
    is_near = logged_m <= within_m + np.array([[true.width_m / 2] for true in truth])
    # Of the rows on a body, one of its own kind is the one that found it.
    is_other = np.array([[true.kind not in ("dipole", t.kind) for t in targets] for true in truth])
    costs_m = np.where(is_near, logged_m + 1e3 * is_other, 1e6)
    matches = []
    for row, column in zip(*linear_sum_assignment(costs_m), strict=True):
        true, target = truth[row], targets[column]
        numbers = (
            true_m[row, column],
            target.dipole.position_m[2] - true.depth_m,
            target.dipole.strength_am2 / true.moment_am2 if true.moment_am2 else math.nan,
            logged_m[row, column],
            target.position_sigma_m,
        )
        if is_near[row, column]:
            matches.append(Match(true.id, target.id, *(round(float(n), 3) for n in numbers)))
    return matches


def held_by(field: Target, truth: list[TrueTarget], frame: LoggedFrame) -> set[int]:
    """The ids of the true targets that lie, at least in part, inside a field's outline."""
    outline = Polygon(tuple(Point(*part.position_m[:2].tolist()) for part in field.parts))
    return {true.id for true in truth if outline.holds(*frame.place_m(centre_line_m(true)).T).any()}


def time_by_target_s(
    phases: Sequence[tuple[float, int, str]], rejoined_s: Sequence[float], end_s: float
) -> dict[int, float]:
    """How long the vehicle was away from its survey for each target.

    `phases` are rows of time, target and phase. A target is charged from its find or characterize
    until the next errand begins, or until the survey is rejoined. If the log does not say when
    that was, it is charged until its verdict.
    """
    starts = [(at_s, number, phase) for at_s, number, phase in phases if phase in _WORKING]
    spent_s: dict[int, float] = {}
    for (from_s, number, phase), (next_s, _, _) in itertools.pairwise([*starts, (end_s, 0, "")]):
        ends_s = rejoined_s or [at_s for at_s, of, _ in phases if of == number]
        until_s = min([next_s, *(at_s for at_s in ends_s if at_s > from_s)])
        charged = FINE_SURVEYS if phase == "survey" else number
        spent_s[charged] = spent_s.get(charged, 0.0) + max(until_s - from_s, 0.0)
    return spent_s
