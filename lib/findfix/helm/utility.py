"""Utilities over the helm's decisions."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from findfix.cython_ext import pieces as kernel
from findfix.messages.pieces import Axis, Domain, Pieces
from findfix.numerics.arrays import Floats


@dataclass(frozen=True)
class Curve:
    """Utility, 0 to 100, over one of `course`, `speed` and `depth`.

    It is linear between its knots, each a (value, utility) pair, and level beyond them.
    A curve over course wraps round instead.
    """

    variable: str
    knots: tuple[tuple[float, float], ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "knots", tuple(map(tuple, self.knots)))
        if not self.knots or not all(math.isfinite(a + b) for a, b in self.knots):
            raise ValueError(f"a curve over {self.variable} needs finite knots, not {self.knots}")

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.variable,)

    def pieces(self, axes: Sequence[Axis]) -> Pieces:
        (axis,) = axes
        if self.variable == "course":
            turn = sorted((value % 360.0, utility) for value, utility in self.knots)
            knots = [(value + lap, u) for lap in (-360.0, 0.0, 360.0) for value, u in turn]
        else:
            knots = sorted(self.knots)
            knots = [(axis.low - 1, knots[0][1]), *knots, (axis.high + 1, knots[-1][1])]
        indexed = [((value - axis.low) / axis.step, utility) for value, utility in knots]
        pieces = []
        for (start, start_utility), (end, end_utility) in itertools.pairwise(indexed):
            first, last = max(math.ceil(start), 0), min(math.ceil(end), axis.points) - 1
            if first <= last:
                slope = (end_utility - start_utility) / (end - start)
                pieces.append((first, last, slope, start_utility - slope * start))
        return Pieces(self.variables, np.array(pieces))


@lru_cache(maxsize=2048)
def peak(variable: str, best: float, width: float = 180.0) -> Curve:
    """100 at `best`, falling evenly to 0 at `width` to either side."""
    return Curve(variable, ((best - width, 0.0), (best, 100.0), (best + width, 0.0)))


@dataclass(frozen=True)
class Surface:
    """Utility over course and speed together, for when the best course depends on the speed.

    `table` has a row for each of some evenly spaced courses from north, and a column for each of
    `speeds_mps`. Each cell between them becomes one plane. Faster than the last is no better.
    """

    speeds_mps: tuple[float, ...]
    table: tuple[tuple[float, ...], ...]
    variables = ("course", "speed")

    @classmethod
    def of(cls, speeds_mps: Floats, table: Floats) -> "Surface":
        if table.ndim != 2 or table.shape[1] != len(speeds_mps) or not np.isfinite(table).all():
            raise ValueError("a surface needs a finite utility for each course and speed")
        return cls(tuple(speeds_mps.tolist()), tuple(map(tuple, table.tolist())))

    def pieces(self, axes: Sequence[Axis]) -> Pieces:
        course, speed = axes
        table = np.array(self.table)
        table = np.concatenate([table, table, table[:1]])[:, [0, *range(len(self.speeds_mps)), -1]]
        courses = (np.linspace(-360, 360, len(table)) - course.low) / course.step
        edges_mps = [min(speed.low, self.speeds_mps[0]) - 1, *self.speeds_mps]
        edges_mps.append(max(speed.high, self.speeds_mps[-1]) + 1)
        speeds = (np.array(edges_mps) - speed.low) / speed.step
        # A speed on an edge goes with the cell below, so that top speed keeps its own slope.
        rows = np.ceil(courses - 1e-9).clip(0, course.points)[:, None]
        columns = (np.floor(speeds + 1e-9) + 1).clip(0, speed.points)
        cells = np.empty((len(rows) - 1, len(columns) - 1, 7))
        cells[..., 0], cells[..., 1] = rows[:-1], rows[1:] - 1
        cells[..., 2], cells[..., 3] = columns[:-1], columns[1:] - 1
        # Each plane is exact along its faster edge, where the vehicle spends its time.
        cells[..., 4] = (table[1:, 1:] - table[:-1, 1:]) / (courses[1] - courses[0])
        cells[..., 5] = np.diff(table[1:] + table[:-1], axis=1) / (2 * np.diff(speeds))
        cells[..., 6] = (
            table[:-1, 1:] - cells[..., 4] * courses[:-1, None] - cells[..., 5] * speeds[1:]
        )
        used = (cells[..., 0] <= cells[..., 1]) & (cells[..., 2] <= cells[..., 3])
        return Pieces(self.variables, cells[used])


Utility = Sequence[Curve | Surface]
"""A behaviour's wishes: the mean of terms over different variables."""


class Planned(list[Curve | Surface]):
    """A utility that follows a path which is known to stay inside the envelope."""


@lru_cache(maxsize=256)
def to_pieces(utility: tuple[Curve | Surface, ...], domain: Domain) -> Pieces | None:
    """Linear pieces over the variables that the domain has; None if it has none of them."""
    axes = {axis.name: axis for axis in domain}
    terms = [term for term in utility if all(name in axes for name in term.variables)]
    variables = tuple(name for term in terms for name in term.variables)
    if len(set(variables)) < len(variables):
        raise ValueError(f"a utility may name each variable once, not {', '.join(variables)}")
    if not terms:
        return None
    parts = [
        _curve_rows(term, axes[term.variable])
        if isinstance(term, Curve)
        else term.pieces([axes[name] for name in term.variables]).rows
        for term in terms
    ]
    rows = np.empty((math.prod(map(len, parts)), 3 * len(variables) + 1))
    kernel.mean(parts, rows)
    return Pieces(variables, rows)


# Steering asks for one of 720 courses, and for a speed and a depth that seldom change.
@lru_cache(maxsize=1024)
def _curve_rows(curve: Curve, axis: Axis) -> Floats:
    return curve.pieces([axis]).rows
