"""Hulls and cables: rows of dipoles along a spine, whose moments are integrated out."""

import math
from typing import NamedTuple

import numpy as np

from findfix.magnetics.dipole import (
    NT_M3_PER_AM2,
    moment_shapes,
    rows_anomaly_nt,
    rows_slopes,
    rows_strength_nt,
)
from findfix.magnetics.seabed.covariance import Key, Term
from findfix.magnetics.seabed.patch import NO_DIPOLES, Area, Patch
from findfix.numerics.arrays import Flags, Floats

# Nodes this many heights apart give the field of an unbroken row to 0.1%.
_NODE_HEIGHTS = 0.45
# The rest are set by judgement, and checked by `tests.line_studies`.
_VARYING_HEIGHTS, _REMANENT_SHARE = 4.0, 0.4
_SIZE_SPREAD, _MOST_STRANDS = 2.0, 4
# Within so many heights, a spine hides the noise: a line's anomaly is down to 6% there.
_HIDING_HEIGHTS = 4.0
# A dipole within the first is part of it, unless it has the moment of so long a piece of it.
_OWN_HEIGHTS, _OUTWEIGHS_HEIGHTS, _SURPRISE = 1.2, 6.0, 4.0
USUAL_SIZES = np.array([1.0, 0.1, 0.05, 1e-3, 1e-3])
"""Of the even, varying and lumpy parts of its moment, and of its two errors."""


class Spine(NamedTuple):
    start_m: Floats
    end_m: Floats
    sag_m: float
    """How far its middle lies to starboard of its chord."""
    width_m: float
    depths_m: Floats
    """Of its start and end."""
    height_m: float
    """Of the sensor above it, which sets the scale of its anomaly."""
    sizes: Floats
    """The variances of its parts, in A2 m2 for each metre of its length."""
    likeness: Floats = NO_DIPOLES
    """Dipoles that gave its field as last fitted."""
    untried_m: tuple[float, float] = (0.0, 0.0)
    """How much of each end is only allowed for. That part displaces no dipole."""

    @property
    def length_m(self) -> float:
        return math.dist(self.start_m, self.end_m)

    @property
    def misfit(self) -> float:
        """Its errors, as a share of its field."""
        return math.sqrt(self.sizes[3:].sum() / self.sizes[:3].sum())

    @property
    def forward(self) -> Floats:
        return np.asarray((self.end_m - self.start_m) / max(self.length_m, 1e-9))

    @property
    def starboard(self) -> Floats:
        return np.array([self.forward[1], -self.forward[0]])

    @property
    def area(self) -> Area:
        shift_m = self.sag_m / 2 * self.starboard
        range_m = self.height_m + (abs(self.sag_m) + self.width_m) / 9
        return Area(self.start_m + shift_m, self.end_m + shift_m, range_m)

    def places_m(self, shares: Floats) -> Floats:
        """At each share of the way from its start to its end."""
        aside_m = np.outer(4 * self.sag_m * shares * (1 - shares), self.starboard)
        points_m = self.start_m + np.outer(shares, self.end_m - self.start_m) + aside_m
        return np.column_stack([points_m, np.interp(shares, [0, 1], self.depths_m)])

    def between(self, first: float, last: float) -> "Spine":
        """The same curve, cut short or carried on."""
        start_m, end_m = self.places_m(np.array([first, last]))
        return self._replace(
            start_m=start_m[:2],
            end_m=end_m[:2],
            sag_m=self.sag_m * (last - first) ** 2,
            depths_m=np.array([start_m[2], end_m[2]]),
            untried_m=(0.0, 0.0),
        )

    def apart_m(self, points_m: Floats) -> Floats:
        """The level distance of each point from its edge."""
        shares = (points_m[:, :2] - self.start_m) @ self.forward / max(self.length_m, 1e-9)
        offsets_m = points_m[:, :2] - self.places_m(shares.clip(0, 1))[:, :2]
        return np.asarray(np.maximum(np.hypot(*offsets_m.T) - self.width_m / 2, 0))

    @property
    def _tried(self) -> "Spine":
        start_m, end_m = self.untried_m
        return self.between(start_m / self.length_m, 1 - end_m / self.length_m)

    def takes_in(self, rows: Floats) -> Flags:
        deeper_m = (rows[:, 2] - self.depths_m.mean()).clip(0)
        return np.asarray(np.linalg.norm(rows[:, 3:], axis=1) < self.takes_in_am2(rows, deeper_m))

    def takes_in_am2(self, points_m: Floats, deeper_m: Floats | float = 0.0) -> Floats:
        """A dipole at each point is a part of it, if it has less than this moment."""
        most_am2 = _OUTWEIGHS_HEIGHTS * self.height_m * math.sqrt(self.sizes[:3].sum())
        is_close = self._tried.apart_m(points_m) < _OWN_HEIGHTS * (self.height_m + deeper_m)
        return np.where(is_close, most_am2, 0.0)

    def may_have_given(self, rows: Floats, ranges_m: Floats) -> Flags:
        """A pass that crosses it at a slant sees what a dipole off to one side would give."""
        return np.asarray(self.apart_m(rows) < _OWN_HEIGHTS * np.maximum(ranges_m, self.height_m))

    def could_give_nt(self, sensor_m: Floats, ranges_m: Floats) -> Floats:
        """By place and slant range, the size of an anomaly that is no surprise beside it."""
        apart_m = np.hypot(self._tried.apart_m(sensor_m), self.height_m)[:, None]
        peak_nt = 2 * NT_M3_PER_AM2 * math.sqrt(self.sizes[:3].sum()) / apart_m**2
        shares = (np.minimum(ranges_m, self.length_m) / apart_m).clip(max=1)
        return np.asarray(_SURPRISE * peak_nt * shares**3)

    def hides(self, points_m: Floats) -> Flags:
        return np.asarray(self.apart_m(points_m) < _HIDING_HEIGHTS * self.height_m)

    @property
    def nodes_m(self) -> Floats:
        """As (strands, nodes, 3). The strands have the spread of an even width."""
        count = math.ceil(self.length_m / (_NODE_HEIGHTS * self.height_m)) + 1
        middles_m = self.places_m((np.arange(count) + 0.5) / count)
        strands = min(math.ceil(self.width_m / self.height_m) + 1, _MOST_STRANDS)
        asides = np.linspace(-1, 1, strands) * math.sqrt((strands - 1) / (strands + 1)) / 2
        return middles_m + np.outer(asides * self.width_m, [*self.starboard, 0])[:, None]


def keys(number: int) -> list[Key]:
    """Of the terms of a fit's spine."""
    return [Key("spine", len(USUAL_SIZES) * number + at) for at in range(len(USUAL_SIZES))]


class Shapes:
    """What a spine's moments, as unknowns of unit prior, give in a patch."""

    def __init__(self, spine: Spine, patch: Patch) -> None:
        self._spine, self._patch, earth = spine, patch, patch.known.earth
        strands, count, _ = spine.nodes_m.shape
        self.nodes_m = spine.nodes_m.reshape(-1, 3)
        step_m = spine.length_m / count
        along_m = np.tile((np.arange(count) + 0.5) * step_m, strands)
        reach_m = _VARYING_HEIGHTS * spine.height_m
        knots_m = np.linspace(0, spine.length_m, math.ceil(spine.length_m / reach_m) + 1)
        varying = np.exp(-(((along_m - knots_m[:, None]) / reach_m) ** 2))
        node_m = step_m / strands
        self._weights_m = [
            node_m * np.ones((1, len(along_m))),
            node_m * varying,
            math.sqrt(node_m * spine.height_m) * np.eye(len(along_m)),
        ]
        induced = np.outer(earth.direction, earth.direction)
        self._axes = induced + _REMANENT_SHARE * (np.eye(3) - induced)
        shapes = moment_shapes(self.nodes_m, patch.fine.position_m, earth)
        bent = self._axes @ patch.fine.bends(shapes)
        self.parts = [
            (weights_m @ bent.reshape(len(bent), -1)).reshape(-1, patch.size)
            for weights_m in self._weights_m
        ]
        """The rows of its even, varying and lumpy parts."""

    def terms(self, number: int, clutter: Floats) -> dict[Key, Term]:
        """Its parts, then its errors: each pass's own, and one of its shape that they share."""
        patch = self._patch
        node_m = math.sqrt(self._spine.length_m * self._spine.height_m / len(self.nodes_m))
        rows = np.hstack([self.nodes_m, np.tile([0, 0, node_m], (len(self.nodes_m), 1))])
        sizes_nt = rows_strength_nt(rows, patch.coarse.position_m)
        matrices = [
            *(one.T @ one for one in self.parts),
            patch.each_own(patch.wobble_nt2(rows)),
            patch.coarse.bends.covariance(clutter * np.outer(sizes_nt, sizes_nt)),
        ]
        terms = {
            key: Term(slice(None), matrix, float(size), _SIZE_SPREAD)
            for key, matrix, size in zip(keys(number), matrices, self._spine.sizes, strict=True)
        }
        if len(self._spine.likeness):
            terms[Key("spine slips", number)] = Term(slice(None), self._slips_nt2(), 1.0)
        return terms

    def _slips_nt2(self) -> Floats:
        """What the passes' slips could do to its field, and the part that is not linear."""
        patch, rows = self._patch, self._spine.likeness
        position_m, known = patch.coarse.position_m, patch.known
        slopes = rows_slopes(rows, position_m, known.earth)
        linear_nt = np.einsum("ka,kan->n", rows[:, 3:], slopes[:, 3:])
        bent = patch.coarse.bends(rows_anomaly_nt(rows, position_m, known.earth) - linear_nt)
        return np.asarray(patch.each_own(patch.slips_nt2(slopes)) + np.outer(bent, bent))

    def moments_am2(self, weights: Floats) -> Floats:
        """The likeliest at each node, given a fit's weights."""
        each = zip(self._spine.sizes, self._weights_m, self.parts, strict=False)
        total = sum(size * own.T @ (rows @ weights).reshape(-1, 3) for size, own, rows in each)
        return np.asarray(total @ self._axes)
