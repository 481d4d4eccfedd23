"""Works out how many dipoles a cluster of anomalies holds, and which of them are one body."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from findfix.magnetics.dipole import Dipole
from findfix.magnetics.fitting.fit import DipoleFit, Model
from findfix.magnetics.fitting.grid_search import GridSearch
from findfix.magnetics.fitting.locate import Located, Locator
from findfix.magnetics.fitting.verdicts import pass_score, roughness
from findfix.magnetics.results import Target
from findfix.numerics.arrays import Flags, Floats
from findfix.numerics.neighbours import Neighbours, distances, pair_distances
from findfix.numerics.solving import connected_labels

# Set by judgement, and checked by `tests.studies debris` and tests/magnetics/test_debris.py.
MAX_DIPOLES = 8
# Distances are in units of the targets' depth below the sensor.
_CLOSE_LINK, _LINK, _POOR_LINK, _FLANK = 2.2, 3.5, 5.5, 4.5
_LEAST_APART, _TOUCHING, _LEAST_BODY = 0.45, 0.7, 1.5
# More dipoles than this in an unbroken chain are one body, or a debris field.
_MOST_APART = 3
# A cluster needs this score. Under these shares of it, a neighbour may be its flank, or is faint.
_PLAIN_SCORE, _FLANK_SHARE, _POOR_SHARE = 25.0, 0.05, 0.2
# A real object is never quite a dipole, so more of them must also take this much off the misfit.
_MISFIT_KEPT = 0.5
# No dipole is added below the first misfit, and a joint fit is refused above the second.
_CLOSE_MISFIT, _POOR_MISFIT = 0.01, 0.15
# The most that one more dipole may leave of chi-square, and a joint fit of a member's score.
_HELPFUL, _LEFT_SHARE = 0.75, 0.6
_GRID_PLACES = 250
# Times the survey's noise, in the ground round a body.
_ROCKY = 10.0
_SHAPE_ERROR = 0.01
# A small thing beside a body is its own if it is a close fit, and well placed.
_ASIDE_SHARE, _DISTINCT_ERROR, _DISTINCT_SIGMA = 0.05, 0.025, 0.12

Item = TypeVar("Item")


def clusters(targets: Sequence[Target], nav_sigma_m: float = 0.0) -> list[list[Target]]:
    """Plain targets whose fields overlap, with the faint ones that may be only their flanks."""
    kept = [one for one in targets if one.kind == "dipole"]
    if not kept:
        return []
    places = Neighbours([one.point for one in kept])
    deepest_m, groups = max(one.below_sensor_m for one in kept), [{at} for at in range(len(kept))]
    for at, plain in ((at, one) for at, one in enumerate(kept) if one.score > _PLAIN_SCORE):
        # A field falls as the cube of the distance, so a strong one's flanks reach further.
        reach = max(_FLANK, plain.score ** (1 / 3) / 2)
        near = places.within(plain.point, max(reach, 2 * _LINK) * deepest_m).tolist()
        others = [kept[other] for other in near]
        aparts, links = _apart(others, [plain])[:, 0], _are_linked(others, [plain])[:, 0]
        for other, one, apart, is_linked in zip(near, others, aparts, links, strict=True):
            is_sure = _is_distinct(one, nav_sigma_m) or _is_well_seen(one)
            is_flank = apart < reach and one.score < _FLANK_SHARE * plain.score and not is_sure
            if (is_linked or is_flank) and other not in groups[at]:
                groups[at] |= groups[other]
                for member in groups[other]:
                    groups[member] = groups[at]
    found = ([kept[n] for n in sorted(own)] for at, own in enumerate(groups) if at == min(own))
    return [group for group in found if max(one.score for one in group) > _PLAIN_SCORE]


def untangle(members: list[Located], locator: Locator) -> list[Located] | None:
    """What a cluster really is, each with the nearest member's number; None if they should stand.

    `locator` has the passes, and the targets that are not members.
    """
    nav_m = math.hypot(locator.known.nav_sigma_m, locator.settings.nav_sigma_m)
    fits = [one.target for one in members]
    are_close = all(one.model_error <= _SHAPE_ERROR for one in fits)
    if are_close and (len(fits) == 1 or all(_is_distinct(one, nav_m) for one in fits)):
        return None
    pieces, is_resolved = _fitted_together(members, locator) or (members, False)
    # A joint fit has only some of the passes, and in a wide cluster may have none over a member.
    strong = (one for one in fits if one.score > _POOR_SHARE * max(t.score for t in fits))
    if pieces is not members and not all(_accounts_for(pieces, one, locator) for one in strong):
        return None
    targets = [one.target for one in pieces]
    # One pass can be matched by a wrong dipole, which then has little of the member's score.
    score = math.hypot(*(one.score for one in targets))
    if any(_is_well_seen(one) and score < _POOR_SHARE * one.score for one in fits):
        return None
    sizes_am2 = np.array([one.dipole.strength_am2 for one in targets])
    whole_am2 = np.linalg.norm(np.sum([one.dipole.moment_am2 for one in targets], axis=0))
    is_aside = (sizes_am2 < _ASIDE_SHARE * whole_am2) & [_is_distinct(t, nav_m) for t in targets]
    found = []
    is_linked = _are_linked(targets, targets, are_stand_ins=pieces is not members)
    is_linked = _apart(targets) < _CLOSE_LINK if is_resolved else is_linked
    for chain in _connected(pieces, is_linked & ~is_aside & ~is_aside[:, None]):
        are_apart = len(chain) <= (_MOST_APART if is_resolved else 2)
        are_apart &= all(one.target.is_explained for one in chain)
        apart = _apart([one.target for one in chain])[np.triu_indices(len(chain), 1)]
        are_apart &= bool(np.all(apart > _TOUCHING))
        found += (
            chain if len(chain) == 1 or are_apart else [_as_candidate(_as_one_body(chain), locator)]
        )
    if pieces is members and len(found) == len(members):
        return None
    return sorted(found, key=lambda one: -one.target.score)


def is_part_of(target: Target, body: Target) -> bool:
    """Whether a later pass has only shown more of a body that is already listed."""
    if body.kind != "extended":
        return False
    apart_m = min(math.dist(target.point, part.position_m[:2]) for part in body.parts)
    is_small = target.dipole.strength_am2 < _ASIDE_SHARE * body.dipole.strength_am2
    link = _CLOSE_LINK if is_small and target.is_explained else _LINK
    return apart_m < link * body.below_sensor_m


def _apart(targets: Sequence[Target], others: Sequence[Target] = ()) -> Floats:
    """A row for each target, and a column for each other; by default, for the same."""
    rows, columns = (
        np.array([(*one.point, one.below_sensor_m) for one in group])
        for group in (targets, others or targets)
    )
    below_m: Floats = np.maximum(rows[:, 2:], columns[:, 2])
    return distances(rows[:, :2], columns[:, :2]) / below_m


def _are_linked(
    targets: Sequence[Target], others: Sequence[Target], are_stand_ins: bool = False
) -> Flags:
    """A poor fit, or a dipole that stands in for part of a body, stands for more ground.

    But a faint one does not take in a strong target that is well fitted.
    """

    def link(*pair: Target) -> float:
        least = _POOR_SHARE * max(one.score for one in pair)
        reaching = sum(not one.is_explained and one.score > least for one in pair)
        return _POOR_LINK if are_stand_ins else (_LINK, _POOR_LINK, 2 * _LINK)[reaching]

    links = [[link(target, other) for other in others] for target in targets]
    return np.asarray(_apart(targets, others) < links)


def _connected(items: Sequence[Item], is_linked: Flags) -> list[list[Item]]:
    labels = connected_labels(is_linked)
    return [
        [items[at] for at in np.flatnonzero(labels == one).tolist()] for one in np.unique(labels)
    ]


def _is_distinct(target: Target, nav_sigma_m: float) -> bool:
    most_m = math.hypot(_DISTINCT_SIGMA * target.below_sensor_m, 1.5 * nav_sigma_m)
    is_close = target.is_explained and target.model_error <= _DISTINCT_ERROR
    return is_close and target.local_sigma_m < most_m


def _is_well_seen(target: Target) -> bool:
    return target.status == "confirmed" and target.passes > 2 and target.score > _PLAIN_SCORE


def _as_one_body(chain: list[Located]) -> Located:
    """It is listed at its middle, with the sum of its dipoles as its moment."""
    targets = [one.target for one in chain]
    parts = tuple(one.dipole for one in targets)
    places_m = np.array([part.position_m for part in parts])
    moments_am2 = np.array([part.moment_am2 for part in parts])
    # Weighed so, two strong dipoles that cancel count as the little steel that they stand for.
    weights = moments_am2 @ moments_am2.sum(axis=0)
    centre_m = np.clip(weights @ places_m / weights.sum(), places_m.min(0), places_m.max(0))
    best = max(chain, key=lambda one: one.target.score)
    is_explained, passes = all(t.is_explained for t in targets), max(t.passes for t in targets)
    spread_m2 = np.cov(places_m.T, ddof=0) + np.median([t.covariance_m2 for t in targets], axis=0)
    body = replace(
        best.target,
        status="confirmed" if is_explained and passes > 1 else "candidate",
        dipole=Dipole(centre_m, moments_am2.sum(axis=0)),
        covariance_m2=best.target.covariance_m2 + spread_m2 / len(parts),
        below_sensor_m=best.target.below_sensor_m + centre_m[2] - best.target.dipole.position_m[2],
        passes=passes,
        score=math.hypot(*(one.score for one in targets)),
        mirror=None,
        kind="extended",
        parts=parts,
        is_explained=is_explained,
        model_error=max(one.model_error for one in targets),
    )
    return best._replace(target=body, slip_evidence=None)


def _as_candidate(body: Located, locator: Locator) -> Located:
    """Enough dipoles will fit any outcrop, so a body in a patch of rock stays a candidate."""
    target = body.target
    known = locator.known._replace(others=[*locator.known.others, target])
    where = np.array(target.point), target.below_sensor_m
    if roughness(locator.passes, *where, target.score, known) < _ROCKY:
        return body
    return body._replace(target=replace(target, status="candidate"))


def _fitted_together(members: list[Located], locator: Locator) -> tuple[list[Located], bool] | None:
    """The dipoles of the best joint fit, if any is good, and whether they are separate things."""
    dipoles = [one.target.dipole for one in members]
    places_m = np.array([one.position_m for one in dipoles])
    fit = locator.fit_near(places_m, members[0].search)
    if len(fit.snapshot.stretches) < 3:
        return None
    fit.expect_error(dipoles, _SHAPE_ERROR)
    models = list(_growing(fit, places_m))
    # Adding one at a time can leave the first ones misplaced, which taking one away puts right.
    for count in range(len(models) - 1, 1, -1):
        fewer = [np.delete(models[count].places_m, at, 0) for at in range(count + 1)]
        shrunk = fit.refine(fit.best_moments(fewer, models[count].slips_m)[0])
        if shrunk.chi_square < models[count - 1].chi_square and _is_plausible(shrunk, fit):
            models[count - 1] = shrunk
    best = models[0]
    for model in models[1:]:
        best = model if _prefers(model, best, fit) else best
    if fit.misfits(best)[0] > _POOR_MISFIT or len(members) == len(best.dipoles) == 1:
        return None
    is_resolved = _ends_sharply(models, best, fit)
    best = locator.polish(fit, best)
    strongest = max(members, key=lambda one: one.target.score)
    if len(best.dipoles) == 1 and fit.misfits(best)[0] > max(_POOR_MISFIT, strongest.target.misfit):
        return [strongest], False
    nearest = distances(best.places_m, places_m).argmin(axis=1).tolist()
    pieces = [locator.describe(members[n].target.id, fit, best, at) for at, n in enumerate(nearest)]
    return pieces, is_resolved


def _accounts_for(pieces: list[Located], target: Target, locator: Locator) -> bool:
    """Whether they take away much of what the closest pass shows of it."""
    place_m, known = target.dipole.position_m, locator.known
    number, readings = min(locator.passes.items(), key=lambda item: item[1].nearest(place_m)[1])
    where = number, readings, place_m, readings.nearest(place_m)[1]
    less = known._replace(others=[*known.others, *(one.target for one in pieces)])
    left = pass_score(*where, less)
    return left < max(_LEFT_SHARE * pass_score(*where, known), _PLAIN_SCORE / 2)


def _growing(fit: DipoleFit, members_m: Floats) -> Iterator[Model]:
    """The best fit of one dipole, then two, and so on, for as long as more seem to help."""
    model = empty = fit.guess([])
    patience = 1
    search = GridSearch(fit, _grid_m(members_m, fit))
    rng, turns = np.random.default_rng(0), np.arange(4) * math.pi / 4
    ways_m = fit.below_m / 2 * np.column_stack([np.sin(turns), np.cos(turns), 0 * turns])
    for count in range(1, MAX_DIPOLES + 1):
        guesses = fit.best_moments([search.best_places_m(count, rng)], empty.slips_m)
        if splits := [
            np.vstack([np.delete(model.places_m, at, 0), place_m + way_m, place_m - way_m])
            for (at, place_m), way_m in itertools.product(enumerate(model.places_m), ways_m)
        ]:
            guesses += fit.best_moments(splits, model.slips_m)[:1]
        tried = map(fit.refine, guesses)
        fits = sorted(tried, key=lambda one: (not _is_plausible(one, fit), one.chi_square))
        has_helped = fits[0].chi_square < _HELPFUL * model.chi_square
        yield (model := fits[0])
        misfit = fit.misfits(model)[0]
        # Part of a body may gain little from one more dipole, and much from two.
        patience -= not has_helped
        if misfit < _CLOSE_MISFIT or patience < (misfit < _POOR_MISFIT / 3):
            return


def _grid_m(members_m: Floats, fit: DipoleFit) -> Floats:
    low_m, high_m = (
        members_m.min(axis=0) - 3 * fit.below_m,
        members_m.max(axis=0) + 3 * fit.below_m,
    )
    step_m = math.sqrt(np.prod((high_m - low_m)[:2]) / _GRID_PLACES)
    east_m, north_m = np.meshgrid(*(np.arange(low_m[i], high_m[i], step_m) for i in (0, 1)))
    return np.column_stack(
        [east_m.ravel(), north_m.ravel(), [fit.sensor_m + fit.below_m] * east_m.size]
    )


def _ends_sharply(models: list[Model], best: Model, fit: DipoleFit) -> bool:
    """Separate things are explained once each has its dipole. A body is only ever approached."""
    misfits = [np.inf, *(fit.misfits(model)[1] for model in models)]
    before, own = misfits[len(best.dipoles) - 1 :][:2]
    is_sharp = own < min(0.25 * before, _CLOSE_MISFIT)
    return bool(is_sharp and np.all(pair_distances(best.places_m) > _TOUCHING * fit.below_m))


def _prefers(larger: Model, smaller: Model, fit: DipoleFit) -> bool:
    """Schwarz's criterion, with the noise's scale left free."""
    count, extra = len(fit.snapshot.field_nt), len(larger.dipoles) - len(smaller.dipoles)
    is_worth = count * math.log(smaller.chi_square / larger.chi_square) > 6 * extra * math.log(
        count
    )
    return (
        is_worth
        and fit.misfits(larger)[0] < _MISFIT_KEPT * fit.misfits(smaller)[0]
        and _is_plausible(larger, fit)
    )


def _is_plausible(model: Model, fit: DipoleFit) -> bool:
    """Two at one place, or one up by the sensor, are only patching the others' errors."""
    apart = pair_distances(model.places_m[:, :2]) / fit.below_m
    is_spread = np.all(apart > _LEAST_APART) or (len(apart) > 3 and apart.max() > _LEAST_BODY)
    is_low = model.places_m[:, 2].min() - fit.sensor_m > 0.5 * fit.below_m
    return bool(is_low and is_spread)
