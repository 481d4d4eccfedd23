"""Tests whether an anomaly that no dipole explains is a stretch of a line, from close passes."""

import math

import numpy as np

from findfix.magnetics.detection.anderson import solve_each
from findfix.magnetics.fitting.locate import Located, Locator
from findfix.magnetics.line_sources.fit import line_shape
from findfix.magnetics.line_sources.trace import Trace
from findfix.numerics.arrays import Floats

# A course is a bearing, an offset and a range. The first grid's steps, the last two in ranges.
_STEPS = np.array([math.radians(7.5), 0.4, 0.3])
_FIRST = np.stack(np.meshgrid(range(24), range(-7, 8), range(2)), -1).reshape(-1, 3)
_NUDGES = np.stack(np.meshgrid(*[(0, -1, 1)] * 3), -1).reshape(-1, 3)
# Lines left under 0.15 of the anomaly in nine of ten simulated cases, and hulls 0.19 or more.
_MOST_LEFT = 0.15
# It must also leave under this share of what a dipole does, and this much less in chi-square.
_BEATS_DIPOLE, _LEAST_MARGIN = 0.5, 50.0
# Set by judgement: in the target's depths, how far below and aside the line may be.
_LEAST_RANGE, _MOST_RANGE, _MOST_ASIDE = 0.75, 1.35, 2.0
_LEAST_CROSSING_SINE = math.sin(math.radians(20))
_HALF_LENGTH_RANGES = 3.0
# This only bounds the memory used.
_COURSES_AT_ONCE = 30


def spot_trace(locator: Locator, found: Located) -> Trace | None:
    """`locator` has the passes, and the other targets.

    Parallel passes alone cannot tell a short stretch of line from a hull, so they give none.
    """
    target = found.target
    fit = locator.fit_near(target.dipole.position_m[None], found.search)
    snapshot, range_m = fit.snapshot, fit.below_m
    ways = np.array([complex(*one.readings.forward[:2]) for one in snapshot.stretches])
    if np.abs((ways / ways[0]).imag).max() < _LEAST_CROSSING_SINE:
        return None
    places_m = snapshot.position_m[:, :2] @ [1, 1j] - complex(*target.point)
    higher_m = fit.sensor_m - snapshot.position_m[:, 2]
    white = snapshot.whiten(snapshot.field_nt)

    def gains(courses: Floats) -> Floats:
        """What each takes off chi-square. Its strength may change steadily along it."""
        local_m = places_m * np.exp(-1j * courses[:, :1])
        aside_m, below_m = local_m.imag - range_m * courses[:, 1:2], range_m * courses[:, 2:]
        even = line_shape(aside_m, below_m + higher_m)
        growing = even * np.tanh(local_m.real / (6 * range_m))
        shapes = np.stack([even.real, even.imag, growing.real, growing.imag], axis=1)
        return solve_each(snapshot.whiten(shapes).transpose(0, 2, 1), white, 1e-6)[1]

    courses, steps = _FIRST * _STEPS + [0, 0, 0.85], _STEPS
    for _ in range(7):
        parts = np.array_split(courses, math.ceil(len(courses) / _COURSES_AT_ONCE))
        best = (tried := np.concatenate([*map(gains, parts)])).argmax()
        course, gain, steps = courses[best], float(tried[best]), 0.6 * steps
        courses = course + _NUDGES * steps
    (angle_rad, aside, below), left = (
        course.tolist(),
        max(float(white @ white) - gain - len(white), 0.0),
    )
    way = complex(math.cos(angle_rad), math.sin(angle_rad))
    is_over = np.abs((places_m / way).imag - aside * range_m) < range_m
    pairs = zip(snapshot.stretches, snapshot.parts, strict=True)
    passes = frozenset(one.pass_id for one, part in pairs if is_over[part].any())
    is_likely = _LEAST_RANGE < below < _MOST_RANGE and abs(aside) < _MOST_ASIDE
    if not is_likely or len(passes) < 2 or left > _MOST_LEFT * gain:
        return None
    dipole_left = fit.refine(fit.guess([target.dipole])).chi_square - len(white)
    if left > min(_BEATS_DIPOLE * dipole_left, dipole_left - _LEAST_MARGIN):
        return None
    ends = (-_HALF_LENGTH_RANGES, 0, _HALF_LENGTH_RANGES)
    course_m = tuple(complex(*target.point) + range_m * way * complex(at, aside) for at in ends)
    return Trace(course_m, below * range_m, range_m / 3, math.sqrt(gain), passes, target.course_deg)
