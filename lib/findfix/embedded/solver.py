"""Finds the decision with the greatest weighted sum of piecewise linear utilities."""

from functools import lru_cache

import numpy as np

from findfix.messages.pieces import Domain, Pieces


@lru_cache(maxsize=256)
def solve(functions: tuple[tuple[float, Pieces], ...], domain: Domain) -> dict[str, float]:
    """The best value of each variable that some function speaks of. Takes (weight, pieces).

    The sum is linear on each intersection of pieces, so its greatest value is at a corner of one.
    """
    names = [axis.name for axis in domain]
    low = np.zeros((1, len(domain)))
    high = np.array([[axis.points - 1.0 for axis in domain]])
    slopes, constants = np.zeros_like(low), np.zeros(1)
    for weight, pieces in functions:
        slots = [names.index(name) for name in pieces.variables]
        first, last = pieces.ends
        overlap = np.ones((len(low), len(first)), bool)
        for own, slot in enumerate(slots):
            overlap &= (low[:, slot, None] <= last[:, own]) & (high[:, slot, None] >= first[:, own])
        old, new = np.nonzero(overlap)
        low, high, slopes = low[old], high[old], slopes[old]
        low[:, slots] = np.maximum(low[:, slots], first[new])
        high[:, slots] = np.minimum(high[:, slots], last[new])
        slopes[:, slots] += weight * pieces.slopes[new]
        constants = constants[old] + weight * pieces.rows[new, -1]
    corners = np.where(slopes > 0, high, low)
    best = corners[np.argmax(np.sum(slopes * corners, axis=1) + constants)].tolist()
    decided = {name for _, pieces in functions for name in pieces.variables}
    return {
        axis.name: round(axis.low + index * axis.step, 9)
        for axis, index in zip(domain, best, strict=True)
        if axis.name in decided
    }
