"""Utilities over the helm's decisions, and the linear pieces that its solver takes."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from findfix.text import parse_number


class Axis(NamedTuple):
    """One variable of the helm's domain, written `name:low:high:points`."""

    name: str
    low: float
    high: float
    points: int

    @classmethod
    def parse(cls, text: str) -> "Axis":
        name, *numbers = text.replace(" ", "").removesuffix(":optional").split(":")
        if len(numbers) == 3 and numbers[2].startswith("delta="):
            low, high, delta = (parse_number(n.removeprefix("delta=")) for n in numbers)
            numbers[2] = str(round((high - low) / delta) + 1) if delta > 0 else ""
        if len(numbers) == 3 and numbers[2].isdecimal():
            axis = cls(name, parse_number(numbers[0]), parse_number(numbers[1]), int(numbers[2]))
            if axis.points > 1 and axis.high > axis.low:
                return axis
        raise ValueError(f"expected name:low:high:points, got {text!r}")

    def __str__(self) -> str:
        return f"{self.name}:{self.low:g}:{self.high:g}:{self.points}"

    @property
    def step(self) -> float:
        return (self.high - self.low) / (self.points - 1)


Domain = tuple[Axis, ...]


class Piece(NamedTuple):
    """A box of domain indices on which utility = slopes . indices + constant."""

    bounds: tuple[int, ...]
    """The first and last index of each variable in turn."""
    slopes: tuple[float, ...]
    constant: float


class Pieces(NamedTuple):
    variables: tuple[str, ...]
    boxes: tuple[Piece, ...]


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

    def pieces(self, axes: Sequence[Axis]) -> list[Piece]:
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
                pieces.append(Piece((first, last), (slope,), start_utility - slope * start))
        return pieces


def peak(variable: str, best: float, width: float = 180.0) -> Curve:
    """100 at `best`, falling evenly to 0 at `width` to either side."""
    return Curve(variable, ((best - width, 0.0), (best, 100.0), (best + width, 0.0)))


Utility = Sequence[Curve]
"""A behaviour's wishes: the mean of curves over different variables."""


@lru_cache(maxsize=256)
def to_pieces(utility: tuple[Curve, ...], domain: Domain) -> Pieces | None:
    """Linear pieces over the variables that the domain has; None if it has none of them."""
    axes = {axis.name: axis for axis in domain}
    terms = [term for term in utility if all(name in axes for name in term.variables)]
    variables = tuple(name for term in terms for name in term.variables)
    if len(set(variables)) < len(variables):
        raise ValueError(f"a utility may name each variable once, not {', '.join(variables)}")
    boxes = [Piece((), (), 0.0)]
    for term in terms:
        pieces = term.pieces([axes[name] for name in term.variables])
        boxes = [
            Piece(
                box.bounds + piece.bounds,
                box.slopes + tuple(slope / len(terms) for slope in piece.slopes),
                box.constant + piece.constant / len(terms),
            )
            for box in boxes
            for piece in pieces
        ]
    return Pieces(variables, tuple(boxes)) if terms else None
