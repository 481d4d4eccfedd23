"""Works out how many dipoles a cluster of anomalies holds, by an information criterion."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist, pdist

from findfix.arrays import Floats
from findfix.magnetics.anderson import MIN_SAMPLES
from findfix.magnetics.dipole import Dipole, EarthField
from findfix.magnetics.grid_search import GridSearch
from findfix.magnetics.joint_fit import JointFit, Model
from findfix.magnetics.locate import Locator
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.magnetics.snapshot import Snapshot

MAX_DIPOLES = 8
# Distances are in units of the targets' depth below the sensor.
_LINK, _SKIRT, _REACH = 3.0, 4.5, 2.5
_LEAST_APART, _TOUCHING, _LEAST_BODY, _ONE_BODY = 0.45, 0.7, 1.5, 3.0
_MAX_PASSES, _MAX_SAMPLES = 16, 400
_PLAIN_SCORE, _SKIRT_SHARE = 25.0, 0.05
# A real object is never quite a dipole, so more of them must also take this much off the misfit.
_MISFIT_KEPT = 0.5
_CLOSE_MISFIT, _POOR_MISFIT = 0.01, 0.15
_HELPFUL = 0.75
_GRID_PLACES = 250
_SEEN_GAIN = 20.0


def clusters(targets: Sequence[Target]) -> list[list[Target]]:
    """Plain targets whose fields overlap, with the faint ones that may be only their skirts."""
    kept = [one for one in targets if one.kind == "dipole"]
    if not kept:
        return []
    points, scores = [one.point for one in kept], np.array([one.score for one in kept])
    below_m = np.array([one.below_sensor_m for one in kept])
    apart = cdist(points, points) / (np.add.outer(below_m, below_m) / 2)
    # A field falls as the cube of the distance, so a strong one's skirts reach further.
    reach = np.maximum(_SKIRT, np.cbrt(scores) / 2)[:, None]
    is_skirt = (apart < reach) & (scores < _SKIRT_SHARE * scores[:, None])
    is_linked = ((apart < _LINK) | is_skirt) & (scores[:, None] > _PLAIN_SCORE)
    count, labels = connected_components(is_linked, directed=False)
    groups = [list(itertools.compress(kept, labels == label)) for label in range(count)]
    return [group for group in groups if max(one.score for one in group) > _PLAIN_SCORE]


def untangle(members: list[Target], locator: Locator) -> list[Target] | None:
    """What a cluster really is, each with the nearest member's number; None if they should stand.

    `locator` has the passes, and the targets that are not members.
    """
    places_m = np.array([one.dipole.position_m for one in members])
    stretches = _stretches(locator.passes, places_m, members[0].below_sensor_m)
    if len(stretches) < 3:
        return None
    fit = JointFit(stretches, locator)
    models = list(_growing(fit, places_m, locator.earth))
    # Adding one at a time can leave the first ones misplaced, which taking one away puts right.
    for count in range(len(models) - 1, 1, -1):
        fewer = [np.delete(models[count].places_m, at, 0) for at in range(count + 1)]
        shrunk = fit.refine(fit.best_moments(fewer, models[count].slips)[0])
        if shrunk.chi_square < models[count - 1].chi_square and _is_plausible(shrunk, fit):
            models[count - 1] = shrunk
    best = None
    for model in models:
        best = model if best is None or _prefers(model, best, fit) else best
    if best is None or best.misfit > _POOR_MISFIT or len(members) == len(best.dipoles) == 1:
        return None
    # Three or more dipoles in an unbroken chain are one body, too large to be a dipole.
    link_m = fit.below_m * (_TOUCHING if _ends_sharply(models, best) else _ONE_BODY)
    count, labels = connected_components(cdist(best.places_m, best.places_m) < link_m)
    chains = [np.flatnonzero(labels == label).tolist() for label in range(count)]
    bodies = [b for chain in chains for b in ([chain] if len(chain) > 2 else [[i] for i in chain])]
    targets = (_target(best, body, fit, locator, members) for body in bodies)
    return sorted(targets, key=lambda target: -target.score)


def _growing(fit: JointFit, members_m: Floats, earth: EarthField) -> Iterator[Model]:
    """The best fit of one dipole, then two, and so on, for as long as more seem to help."""
    model = fit.empty
    search = GridSearch(fit.snapshot, earth, _grid_m(members_m, fit), fit.moment_am2)
    rng, turns = np.random.default_rng(0), np.arange(4) * math.pi / 4
    ways_m = fit.below_m / 2 * np.column_stack([np.sin(turns), np.cos(turns), 0 * turns])
    for count in range(1, MAX_DIPOLES + 1):
        guesses = fit.best_moments([search.best_places_m(count, rng)], fit.empty.slips)
        if splits := [
            np.vstack([np.delete(model.places_m, at, 0), place_m + way_m, place_m - way_m])
            for (at, place_m), way_m in itertools.product(enumerate(model.places_m), ways_m)
        ]:
            guesses += fit.best_moments(splits, model.slips)[:1]
        tried = map(fit.refine, guesses)
        fits = sorted(tried, key=lambda one: (not _is_plausible(one, fit), one.chi_square))
        has_helped = fits[0].chi_square < _HELPFUL * model.chi_square
        yield (model := fits[0])
        if model.misfit < _CLOSE_MISFIT or not has_helped:
            return


def _grid_m(members_m: Floats, fit: JointFit) -> Floats:
    low_m, high_m = (
        members_m.min(axis=0) - 2.5 * fit.below_m,
        members_m.max(axis=0) + 2.5 * fit.below_m,
    )
    step_m = math.sqrt(np.prod((high_m - low_m)[:2]) / _GRID_PLACES)
    east_m, north_m = np.meshgrid(*(np.arange(low_m[i], high_m[i], step_m) for i in (0, 1)))
    return np.column_stack(
        [east_m.ravel(), north_m.ravel(), [fit.sensor_m + fit.below_m] * east_m.size]
    )


def _ends_sharply(models: list[Model], best: Model) -> bool:
    """Separate things are explained once each has its dipole. A body is only ever approached."""
    before, own, after = ([np.inf, *(m.misfit for m in models), 0.0])[len(best.dipoles) - 1 :][:3]
    return bool(own < 0.3 * before and (own < _CLOSE_MISFIT or after > 0.9 * own))


def _prefers(larger: Model, smaller: Model, fit: JointFit) -> bool:
    """Schwarz's criterion, with the noise's scale left free."""
    if not smaller.dipoles:
        return True
    count, extra = len(fit.snapshot.field_nt), len(larger.dipoles) - len(smaller.dipoles)
    is_worth = count * math.log(smaller.chi_square / larger.chi_square) > 6 * extra * math.log(
        count
    )
    return is_worth and larger.misfit < _MISFIT_KEPT * smaller.misfit and _is_plausible(larger, fit)


def _is_plausible(model: Model, fit: JointFit) -> bool:
    """Two at one place, or one up by the sensor, are only patching the others' errors."""
    apart = pdist(model.places_m[:, :2]) / fit.below_m
    is_spread = np.all(apart > _LEAST_APART) or (len(apart) > 3 and apart.max() > _LEAST_BODY)
    is_low = model.places_m[:, 2].min() - fit.sensor_m > 0.5 * fit.below_m
    return bool(is_low and is_spread)


def _target(
    model: Model, indices: list[int], fit: JointFit, locator: Locator, members: list[Target]
) -> Target:
    assert model.covariance is not None
    parts, places_m = tuple(model.dipoles[at] for at in indices), model.places_m[indices]
    centre_m = np.average(places_m, 0, [part.strength_am2 for part in parts])
    own = slice(6 * indices[0], 6 * indices[0] + 3)
    plain = Snapshot(fit.snapshot.stretches, locator.surroundings)
    own_nt, pairs = (
        fit.anomaly_nt(parts, model.slips),
        zip(plain.parts, plain.whiteners, strict=True),
    )
    gains = np.array([np.sum((whitener @ own_nt[part]) ** 2) for part, whitener in pairs])
    return replace(
        min(members, key=lambda one: math.dist(one.point, centre_m[:2])),
        status="confirmed",
        dipole=Dipole(centre_m, np.sum([part.moment_am2 for part in parts], axis=0)),
        covariance_m2=model.covariance[own, own] + np.cov(places_m.T, ddof=0) / len(parts),
        below_sensor_m=float(centre_m[2]) - fit.sensor_m,
        passes=max(int(np.sum(gains > _SEEN_GAIN)), 1),
        score=math.sqrt(gains.sum()),
        misfit=model.misfit,
        mirror=None,
        lag_m=model.lag_m,
        kind="extended" if len(parts) > 1 else "dipole",
        parts=parts if len(parts) > 1 else (),
    )


def _stretches(passes: list[Readings], places_m: Floats, below_m: float) -> list[Readings]:
    """The parts of the closest passes that any of the places would show in."""
    found = []
    for readings in (one for one in passes if len(one) >= MIN_SAMPLES):
        ranges_m = cdist(readings.position_m, places_m).min(axis=1)
        if (least_m := ranges_m.min()) < 4 * below_m:
            near = np.flatnonzero(ranges_m < _REACH * max(least_m, 1.5 * below_m))
            stretch = readings[near[0] : near[-1] + 1]
            if MIN_SAMPLES <= len(stretch) <= _MAX_SAMPLES:
                found.append((least_m, stretch))
    return [stretch for _, stretch in sorted(found, key=lambda one: one[0])[:_MAX_PASSES]]
