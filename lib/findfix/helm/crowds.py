"""Which magnetic targets lie close together, and which of those one survey serves best."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import cdist, squareform

from findfix.geo.geometry import Point, Polygon
from findfix.helm.looks import LEAST_BELOW_M
from findfix.magnetics.results import Target
from findfix.numerics.arrays import Floats

# Halfway between targets this many ranges apart, each has a tenth of the field that it has
# overhead, so their anomalies overlap.
_CLOSE_RANGES = 4.0
# Debris thins out from its middle, so a crowd's survey may take in what lies twice as far apart.
_OUTSKIRTS_RANGES = 2 * _CLOSE_RANGES
# A field stands as a grid of points, with no more than this many a side.
_FIELD_POINTS = 20


class Member(NamedTuple):
    target: Target
    points_m: Floats
    """Rows of east and north, over all the ground that it may be on."""

    @classmethod
    def of(cls, target: Target) -> "Member":
        points_m = np.array([target.point, *(part.position_m[:2] for part in target.parts)])
        if target.kind == "field" and target.parts:
            return cls(target, _filled_m(points_m[1:]))
        return cls(target, np.vstack([points_m, target.mirror]) if target.mirror else points_m)

    @property
    def range_m(self) -> float:
        return max(self.target.below_sensor_m, LEAST_BELOW_M)


Group = list[Member]


def _filled_m(corners_m: Floats) -> Floats:
    """Points along an outline's edges, and all over its inside."""
    edges_m = np.linspace(corners_m, np.roll(corners_m, -1, axis=0), 4, endpoint=False)
    sides_m = np.linspace(corners_m.min(axis=0), corners_m.max(axis=0), _FIELD_POINTS).T
    grid_m = np.stack(np.meshgrid(*sides_m), axis=-1).reshape(-1, 2)
    outline = Polygon(tuple(Point(*corner) for corner in corners_m.tolist()))
    return np.vstack([edges_m.reshape(-1, 2), grid_m[outline.holds(*grid_m.T)]])


def points_of(group: Sequence[Member]) -> Floats:
    return np.concatenate([member.points_m for member in group])


def _tree(members: Group) -> Floats:
    """SciPy's single linkage, by the gaps between members, in ranges."""
    points_m = points_of(members)
    firsts = np.cumsum([0, *(len(member.points_m) for member in members[:-1])])
    nearest_m = [cdist(member.points_m, points_m).min(axis=0) for member in members]
    gaps_m = np.minimum.reduceat(nearest_m, firsts, axis=1)
    ranges_m = np.array([member.range_m for member in members])
    # A poor fit may put its target far too deep, so the lesser range counts.
    gaps = gaps_m / np.minimum.outer(ranges_m, ranges_m)
    return np.asarray(linkage(squareform(gaps, checks=False), "single"))


def _parted(members: Group, ranges: float) -> list[Group]:
    """Wherever there is that much clear ground between them."""
    labels = (
        fcluster(_tree(members), ranges, "distance") if len(members) > 1 else [1] * len(members)
    )
    parts: dict[int, Group] = {}
    for label, member in zip(labels, members, strict=True):
        parts.setdefault(label, []).append(member)
    return list(parts.values())


def is_crowded(group: Group, crowd_size: int) -> bool:
    """Whether it holds a field, or that many targets close together. A size of 0 is never met."""
    if any(member.target.kind == "field" for member in group):
        return True
    is_enough = 0 < crowd_size <= len(group)
    return is_enough and max(map(len, _parted(group, _CLOSE_RANGES))) >= crowd_size


def crowds(members: Group, crowd_size: int) -> list[Group]:
    """Each crowded place with its outskirts, and the other members in their close groups."""
    found = []
    for wide in _parted(members, _OUTSKIRTS_RANGES):
        found += [wide] if is_crowded(wide, crowd_size) else _parted(wide, _CLOSE_RANGES)
    return found


class _Choice(NamedTuple):
    members: Group
    cost_m: float
    surveyed: list[Group]


def worth_surveying(
    crowd: Group, survey_m: Callable[[Group], float], sortie_m: Callable[[Member], float]
) -> list[Group]:
    """The parts of a crowd to survey, for the least distance flown. The rest get sorties.

    Both costs may be infinite, where that way is not open. Parts are joined nearest first.
    """

    def cheaper(members: Group, apart_m: float, surveyed: list[Group]) -> _Choice:
        together_m = survey_m(members)
        if together_m < apart_m:
            return _Choice(members, together_m, [members])
        return _Choice(members, apart_m, surveyed)

    choices = [cheaper([member], sortie_m(member), []) for member in crowd]
    joins: list[list[int]] = _tree(crowd)[:, :2].astype(int).tolist() if len(crowd) > 1 else []
    for first, second in ((choices[a], choices[b]) for a, b in joins):
        apart_m = first.cost_m + second.cost_m
        members, surveyed = first.members + second.members, first.surveyed + second.surveyed
        choices.append(cheaper(members, apart_m, surveyed))
    return choices[-1].surveyed
