"""Finds the decision with the greatest weighted sum of piecewise linear utilities."""

from functools import lru_cache

from findfix.cython_ext import pieces as kernel
from findfix.messages.pieces import Domain, Pieces


@lru_cache(maxsize=256)
def solve(functions: tuple[tuple[float, Pieces], ...], domain: Domain) -> dict[str, float]:
    """The best value of each variable that some function speaks of. Takes (weight, pieces).

    The sum is linear on each intersection of pieces, so its greatest value is at a corner of one.
    """
    names = [axis.name for axis in domain]
    placed = [
        (weight, [names.index(name) for name in pieces.variables], pieces.rows)
        for weight, pieces in functions
    ]
    best = kernel.best_corner(placed, [axis.points for axis in domain])
    decided = {name for _, pieces in functions for name in pieces.variables}
    return {
        axis.name: round(axis.low + index * axis.step, 9)
        for axis, index in zip(domain, best, strict=True)
        if axis.name in decided
    }
