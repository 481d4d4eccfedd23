"""The model's unit of work: one patch is solved afresh, with all that is near it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from findfix.magnetics.dipole import NT_M3_PER_AM2
from findfix.magnetics.results import Target
from findfix.magnetics.seabed.fit import Fit
from findfix.magnetics.seabed.moves import Search, worths
from findfix.magnetics.seabed.patch import BINS_A_RANGE, Area, Patch, Stretch
from findfix.magnetics.seabed.readout import Readout, Slips
from findfix.magnetics.seabed.settings import Surroundings
from findfix.magnetics.seabed.spines import Spine
from findfix.magnetics.seabed.terms import Background
from findfix.numerics.arrays import Flags, Floats
from findfix.numerics.neighbours import distances

CORE_RANGES = 2.5
"""A patch settles the sources within so many slant ranges of its middle."""
# It suits those whose own slant range is between these shares of the patch's.
_LIKE_RANGES = (0.55, 1.5)
# One outside gets a patch of its own if it is worth this much chi-square.
_HINT_WORTH = 50.0
# A dipole that fits so well, at this score and so far from others, is no part of a larger thing.
_CLEAN_ERROR, _CLEAN_SCORE, _CLEAN_RANGES = 0.02, 30.0, 1.8


def pass_weight(range_m: Floats) -> Floats:
    """About how much a pass at this slant range tells of a source."""
    return np.asarray(range_m**-3.0)


def is_in_core(area: Area, points_m: Floats, ranges_m: Floats) -> Flags:
    least_m, most_m = np.multiply(_LIKE_RANGES, area.range_m)
    return np.asarray(
        (area.ranges_to(points_m) < CORE_RANGES) & (least_m < ranges_m) & (ranges_m < most_m)
    )


@dataclass(frozen=True, eq=False)
class Site:
    """All that a patch is made from. Sites are small, so they can be sent to other processes."""

    area: Area
    stretches: Sequence[Stretch]
    known: Surroundings
    fixed: Sequence[Target]
    spines: Sequence[Spine]
    guesses: Floats
    """Dipoles to start from, surest first."""

    def empty_fit(self, bins_a_range: float = BINS_A_RANGE) -> Fit:
        patch = Patch(self.area, self.stretches, self.known, self.fixed, bins_a_range)
        fit = Fit.empty(Background(patch))
        for number, spine in enumerate(self.spines):
            fit = fit.with_spine(spine, number)
        return fit


class Dipoles(NamedTuple):
    rows: Floats
    ranges_m: Floats
    """From each to the nearest reading."""

    @classmethod
    def none(cls) -> "Dipoles":
        return cls(np.empty((0, 6)), np.empty(0))

    @classmethod
    def seen(cls, rows: Floats, patch: Patch) -> "Dipoles":
        return cls(rows, patch.ranges_m(rows).min(axis=1).clip(patch.least_range_m))

    @property
    def peaks_nt(self) -> Floats:
        return np.asarray(
            NT_M3_PER_AM2 * np.linalg.norm(self.rows[:, 3:], axis=1) / self.ranges_m**3
        )

    def where(self, is_kept: Flags) -> "Dipoles":
        return Dipoles(self.rows[is_kept], self.ranges_m[is_kept])

    def lack(self, point_m: Sequence[float], range_m: float) -> bool:
        """Whether none is about where a source at this range was."""
        return not np.any(distances([point_m], self.rows[:, :2]) < range_m / 2)

    def joined(self, others: "Dipoles") -> "Dipoles":
        return Dipoles(
            np.vstack([self.rows, others.rows]), np.append(self.ranges_m, others.ranges_m)
        )


class Settled(NamedTuple):
    target: Target
    range_m: float
    weight: float
    """Of all the passes that it was fitted to."""
    slips: Slips
    """Its share of what its fit says of the navigation."""


class Visited(NamedTuple):
    settled: list[Settled]
    hints: Dipoles
    """Those that lie too far out, or at too different a range, for this patch to settle."""
    marks: Dipoles
    """Those that may be parts of a hull or a cable, even if the fit did better without them."""
    causes: list[tuple[str, float]]


def visit(site: Site, anomalies: Sequence[Area], freed: Dipoles) -> Visited:
    """A dipole where one of the model's sources was, or at its mirror, is settled at any range."""
    search = Search(site.empty_fit())
    fit = search.best(site.guesses)
    readout, found = Readout(fit), Dipoles.seen(fit.rows, fit.patch)
    is_core = is_in_core(site.area, *found)
    for apart_m, range_m in zip(
        distances(freed.rows[:, :2], fit.rows[:, :2]), freed.ranges_m, strict=True
    ):
        is_core |= apart_m <= apart_m.min(initial=range_m)
    core = np.flatnonzero(is_core).tolist()
    targets = [readout.target(own) for own in core]
    weights = pass_weight(fit.patch.ranges_m(fit.rows)).sum(axis=1).tolist()
    settled = [
        Settled(target, float(found.ranges_m[own]), weights[own], readout.slips(own, 1 / len(core)))
        for own, target in zip(core, targets, strict=True)
    ]
    causes = readout.causes(anomalies)

    bold = Dipoles.seen(search.bold_rows, fit.patch)
    is_poor = any(cause in ("clutter", "platform") for cause, _ in causes) or any(
        one.model_error > _CLEAN_ERROR for one in targets
    )
    marks = bold if is_poor and len(bold.rows) > len(fit.rows) else found
    neighbours = distances(marks.rows[:, :3], marks.rows[:, :3]) < _CLEAN_RANGES * marks.ranges_m
    is_mark = is_in_core(site.area, *marks)
    for target in filter(_is_clean, targets):
        is_own = distances([target.point], marks.rows[:, :2])[0] < marks.ranges_m / 2
        is_mark &= ~is_own | (neighbours.sum(axis=0) > 1)
    is_hint = ~is_core & (worths(fit) > _HINT_WORTH if len(fit.rows) else True)
    return Visited(settled, found.where(is_hint), marks.where(is_mark), causes)


def _is_clean(target: Target) -> bool:
    return (
        target.status == "confirmed"
        and target.model_error < _CLEAN_ERROR
        and target.score > _CLEAN_SCORE
    )
