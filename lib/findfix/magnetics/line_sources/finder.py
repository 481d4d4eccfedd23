"""Finds cables, pipes and chains, whether the lanes cross them or run along them."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from findfix.magnetics.dipole import Dipole
from findfix.magnetics.line_sources.cells import lane_groups
from findfix.magnetics.line_sources.crossings import crossed_traces, trace_through
from findfix.magnetics.line_sources.levels import Guess, level_guesses, level_traces
from findfix.magnetics.line_sources.rows import row_traces
from findfix.magnetics.line_sources.trace import Trace, merged
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Detection, Target
from findfix.numerics.arrays import Floats
from findfix.numerics.jobs import Job, Spread, one_by_one

# These are set by judgement, and checked in tests/magnetics/test_verdicts.py.
_ABOVE_LINE, _PLAIN_SCORE, _CLEAR_RANGES = 4.0, 10.0, 1.5


class Line(NamedTuple):
    sites: tuple[Detection, ...]
    """The detections that it covers. An even line along the lanes has none."""
    fitted: Trace | None = None
    """Without it, the line runs through its sites."""

    @classmethod
    def of(cls, target: Target) -> "Line":
        """The line that was listed as this target."""
        places_m = tuple(complex(*part.position_m[:2]) for part in target.parts)
        range_m, passes = target.below_sensor_m, frozenset(range(-target.passes, 0))
        sizes = range_m, target.local_sigma_m, target.score
        return cls((), Trace(places_m, *sizes, passes, target.course_deg))

    @property
    def trace(self) -> Trace:
        return self.fitted or trace_through(self.sites)

    @property
    def points_m(self) -> Floats:
        return np.array([(place.real, place.imag) for place in self.trace.places_m])

    @property
    def range_m(self) -> float:
        return self.trace.range_m

    def covers(self, point: tuple[float, float]) -> bool:
        return bool(self.trace.covers(np.array([complex(*point)]))[0])

    def owns(self, point: tuple[float, float], score: float, is_certain: bool = False) -> bool:
        """A thing beside a line is its own if it is far stronger, or certain and clear of it."""
        apart_m = float(self.trace.apart_m(np.array([complex(*point)]))[0])
        clear_m = _CLEAR_RANGES * self.range_m + self.trace.sigma_m
        usual = float(np.quantile([site.score for site in self.sites] or [0.0], 0.75))
        is_near = apart_m < min(self.trace.width_m, clear_m if is_certain else np.inf)
        return is_near and score < _ABOVE_LINE * max(usual, _PLAIN_SCORE)

    def takes_in(self, target: Target) -> bool:
        is_certain = target.status == "confirmed" and target.kind == "dipole"
        return self.owns(target.point, target.score / target.passes**0.5, is_certain)

    def target(self, number: int, sensor_depth_m: float) -> Target:
        """Listed at its middle. It has no moment, and its parts only mark its course."""
        trace, depth_m = self.trace, sensor_depth_m + self.range_m
        parts = tuple(Dipole(np.append(point, depth_m), np.zeros(3)) for point in self.points_m)
        middle = len(parts) // 2
        east, north, _ = way = parts[middle].position_m - parts[middle - 1].position_m
        across = np.array([north, -east, 0]) / np.linalg.norm(way)
        # Any place along it is as right as another, so little uncertainty is put that way.
        sigmas_m = trace.sigma_m / 4, trace.sigma_m / 4, trace.range_m / 3
        return Target(
            id=number,
            status="confirmed" if len(trace.passes) > 1 else "candidate",
            dipole=parts[middle],
            covariance_m2=trace.sigma_m**2 * np.outer(across, across) + np.diag(sigmas_m) ** 2,
            below_sensor_m=trace.range_m,
            passes=len(trace.passes),
            score=trace.score,
            misfit=1.0,
            course_deg=trace.course_deg,
            mirror=None,
            kind="line",
            parts=parts,
        )


class LineFinder:
    """Keeps what does not depend on the detections, for another search of the same passes."""

    def __init__(self, passes: Mapping[int, Readings]) -> None:
        """`passes` are in the order flown."""
        self.passes = dict(passes)
        self._groups = list(lane_groups(passes))
        self._guesses: list[list[Guess]] = []
        self._levels: dict[tuple[int | Trace, ...], list[Trace]] = {}

    def find(
        self, detections: Sequence[Detection], spots: Sequence[Trace], spread: Spread
    ) -> list[Line]:
        """Best score first. `spots` are known already."""
        jobs: list[Job[Any]] = [partial(crossed_traces, detections, self.passes)]
        jobs += [partial(level_guesses, cells) for cells in self._groups[len(self._guesses) :]]
        traces, *guesses = spread(jobs)
        self._guesses += guesses
        traces += spots
        for at, cells in enumerate(self._groups):
            traces += row_traces(cells, detections)
            if (key := (at, *traces)) not in self._levels:
                self._levels[key] = level_traces(cells, self._guesses[at], traces, spread)
            traces += self._levels[key]
        places_m = np.array([complex(*one.abeam.point) for one in detections], dtype=complex)
        return [
            Line(tuple(compress(detections, one.covers(places_m))), one) for one in merged(traces)
        ]


def find_lines(
    detections: Sequence[Detection], passes: Mapping[int, Readings], spots: Sequence[Trace] = ()
) -> list[Line]:
    """One search of these passes."""
    return LineFinder(passes).find(detections, spots, one_by_one)
