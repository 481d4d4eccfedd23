"""One list of every vehicle's targets, in which each thing on the seabed has one lasting name."""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from findfix.magnetics.results import Target, Verdict
from findfix.numerics.neighbours import Neighbours

Holder = tuple[str, int]
"""A vehicle, and its own id for a target."""

# Two fits of one thing are further apart than this chi-square once in a thousand. Those that have
# been taken for one part only at twice that, so that a name does not come and go.
_GATE, _HELD_GATE = 13.8, 27.6
# These are set by judgement.
# What a stated error may leave out, on each axis: two vehicles' frames never agree exactly.
_UNSTATED_M = 1.0
# Two confirmed fits of one thing give moments whose logarithms differ by about this.
_MOMENT_SIGMA = 0.3
# No fix moves a target so far, so its id has been given to another.
_FURTHEST_MOVE_M = 100.0


class Row(NamedTuple):
    target: Target
    """The best vehicle's, with the list's name as its id."""
    holders: tuple[Holder, ...]
    """Best first."""


@dataclass(eq=False)
class _Report:
    target: Target
    names: list[int]
    """That it has gone by, the present one first."""
    ruling: Verdict | None = None
    """The operator's, until the vehicle has it too."""

    @property
    def verdict(self) -> Verdict:
        return self.target.verdict if self.ruling is None else self.ruling


class SiteList:
    """A target keeps its vehicle's id as its name, unless that name has been given already."""

    def __init__(self) -> None:
        self._reports: dict[Holder, _Report] = {}
        self._rows: dict[int, Row] | None = {}
        self.given: set[int] = set()
        """Every name so far. None is used twice."""

    @property
    def rows(self) -> dict[int, Row]:
        """By name. The same object for as long as nothing changes."""
        if self._rows is None:
            self._rows = {}
            for holders in self._groups():
                row = self._row(holders, self._name(holders, self._rows))
                self._rows[row.target.id] = row
        return self._rows

    def undelivered(self, holder: Holder) -> Verdict | None:
        """Any verdict that the vehicle has yet to show that it has."""
        return self._reports[holder].ruling

    def own(self, holder: Holder) -> Target:
        """As that vehicle has it."""
        return self._reports[holder].target

    def hear(self, vehicle: str, target: Target) -> None:
        self._rows, report = None, self._reports.get(holder := (vehicle, target.id))
        is_moved = report and math.dist(report.target.point, target.point) > _FURTHEST_MOVE_M
        if is_dropped(target):
            self._reports.pop(holder, None)
        elif report is None or (is_moved and target.kind == "dipole"):
            self._reports.pop(holder, None)
            self._reports[holder] = _Report(target, [])
        else:
            report.target = target
            if report.ruling == target.verdict:
                report.ruling = None

    def hear_brief(self, vehicle: str, target: Target) -> None:
        """As over a modem, with no verdict and only a rough fit. What else is known of it stays."""
        if report := self._reports.get((vehicle, target.id)):
            known = report.target.moved(np.subtract(target.point, report.target.point))
            if target.status == "rejected":
                target = replace(known, status="rejected", verdict=report.verdict)
            else:
                dipole = replace(known.dipole, moment_am2=target.dipole.moment_am2)
                target = replace(
                    known,
                    status=target.status,
                    passes=target.passes,
                    dipole=dipole,
                    covariance_m2=target.covariance_m2,
                    drift_m=0.0,
                    mirror=None,
                )
        self.hear(vehicle, target)

    def acknowledge(self, holder: Holder, verdict: Verdict) -> None:
        """The vehicle has replied that it has this verdict."""
        if report := self._reports.get(holder):
            status = "candidate" if report.target.status == "rejected" else report.target.status
            self.hear(holder[0], replace(report.target, status=status, verdict=verdict))

    def hear_all(self, vehicle: str, targets: Sequence[Target]) -> None:
        """All that the vehicle now lists."""
        numbers = {one.id for one in targets}
        for holder in [one for one in self._reports if one[0] == vehicle and one[1] not in numbers]:
            del self._reports[holder]
            self._rows = None
        for target in sorted(targets, key=lambda one: one.id):
            self.hear(vehicle, target)

    def decide(self, name: int, verdict: Verdict) -> None:
        for holder in self.rows[name].holders:
            report = self._reports[holder]
            report.ruling = None if report.target.verdict == verdict else verdict
        self._rows = None

    def recall(self, row: Row) -> None:
        """Until it is heard from again, each holder is taken to have the best one's fit."""
        self.given.add(row.target.id)
        self._rows = None
        for holder in () if is_dropped(row.target) else row.holders:
            target = replace(row.target, id=holder[1])
            self._reports[holder] = _Report(target, [row.target.id], target.verdict or None)

    def fresh_name(self, wanted: int | None = None) -> int:
        if wanted is None or wanted in self.given:
            wanted = max(self.given, default=0) + 1
        self.given.add(wanted)
        return wanted

    def _groups(self) -> list[list[Holder]]:
        """The likeliest pairs are joined first. What one vehicle tells apart stays apart."""
        holders, reports = list(self._reports), list(self._reports.values())
        costs = {}
        for a, b in near_pairs([one.target for one in reports]):
            if holders[a][0] != holders[b][0]:
                is_held = bool(reports[a].names) and reports[a].names[:1] == reports[b].names[:1]
                cost = disagreement(reports[a].target, reports[b].target)
                costs[a, b] = cost / (_HELD_GATE / _GATE if is_held else 1)
        groups = {at: [at] for at in range(len(holders))}
        for a, b in sorted(costs, key=costs.__getitem__):
            crossed = (sorted(pair) for pair in itertools.product(groups[a], groups[b]))
            if all(costs.get((first, last), math.inf) <= 1 for first, last in crossed):
                joined = sorted(groups[a] + groups[b])
                groups |= dict.fromkeys(joined, joined)
        return [[holders[at] for at in own] for first, own in groups.items() if own[0] == first]

    def _name(self, holders: list[Holder], taken: Collection[int]) -> int:
        """That of its oldest report; or one that a report had before it was merged."""
        reports = [self._reports[one] for one in holders]
        free = (name for report in reports for name in report.names if name not in taken)
        if (name := next(free, None)) is None:
            name = self.fresh_name(holders[0][1])
        for report in reports:
            report.names = list(dict.fromkeys([name, *report.names]))
        return name

    def _row(self, holders: list[Holder], name: int) -> Row:
        def rank(holder: Holder) -> tuple[bool, bool, float]:
            target = self.own(holder)
            return not target.verdict, target.passes < 2, target.position_sigma_m

        holders = sorted(holders, key=rank)
        verdict = max((self._reports[one].verdict for one in holders), key=bool)
        best = replace(self.own(holders[0]), id=name, verdict=verdict)
        # A message cannot say what an operator's reject hides.
        status = "candidate" if best.status == "rejected" else best.status
        return Row(replace(best, status=status), tuple(holders))


def is_dropped(target: Target) -> bool:
    """By the model, and not by an operator."""
    return target.status == "rejected" and target.verdict != "rejected"


def near_pairs(targets: Sequence[Target]) -> list[tuple[int, int]]:
    """All those that may be fits of one thing, by their indexes, the lower first."""
    near = Neighbours([one.point for one in targets])
    spreads_m = [one.position_sigma_m + _UNSTATED_M + one.extent_m / 4 for one in targets]
    found = [
        near.within(one.point, math.sqrt(2 * _HELD_GATE) * spread_m).tolist()
        for one, spread_m in zip(targets, spreads_m, strict=True)
    ]
    return sorted({(min(a, b), max(a, b)) for a, own in enumerate(found) for b in own if a != b})


def disagreement(one: Target, other: Target) -> float:
    """At most 1 if they may well be fits of one thing, given their errors and any mirrors."""
    kinds = {one.kind, other.kind}
    if len(kinds) > 1 and kinds != {"dipole", "extended"}:
        return math.inf
    both = one, other
    extra_m2 = sum(_UNSTATED_M**2 + (target.extent_m / 4) ** 2 for target in both)
    covariance_m2 = (one.ground_covariance_m2 + other.ground_covariance_m2)[:2, :2]
    weights = np.linalg.inv(covariance_m2 + extra_m2 * np.eye(2))
    places = ([at for at in (target.point, target.mirror) if at] for target in both)
    aparts_m = (np.subtract(a, b) for a, b in itertools.product(*places))
    chi_square = min(float(apart_m @ weights @ apart_m) for apart_m in aparts_m)
    if kinds == {"dipole"} and one.status == other.status == "confirmed":
        ratio = (one.dipole.strength_am2 + 1e-9) / (other.dipole.strength_am2 + 1e-9)
        # Sizes choose between neighbours, but two rows at one place are never both right.
        chi_square += min((math.log(ratio) / _MOMENT_SIGMA) ** 2, 0.75 * _GATE)
    return chi_square / _GATE


def matched(targets: Sequence[Target], others: Sequence[Target]) -> dict[int, int]:
    """For the index of each that has one, the index of the other that is the same thing."""
    count, pairs = len(targets), dict[int, int]()
    crossed = ((a, b - count) for a, b in near_pairs([*targets, *others]) if a < count <= b)
    for cost, a, b in sorted((disagreement(targets[a], others[b]), a, b) for a, b in crossed):
        if cost <= _HELD_GATE / _GATE and a not in pairs and b not in pairs.values():
            pairs[a] = b
    return pairs
