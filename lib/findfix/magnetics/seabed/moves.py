"""The search for the account of a patch that the objective likes best."""

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from findfix.magnetics.dipole import moment_shapes
from findfix.magnetics.seabed.covariance import Covariance, Key
from findfix.magnetics.seabed.fit import Fit
from findfix.magnetics.seabed.patch import NO_DIPOLES, PATCH_RANGES, Patch
from findfix.magnetics.seabed.terms import SHAPE, WOBBLE
from findfix.numerics.arrays import Floats
from findfix.numerics.neighbours import distances

# These bound the time that a patch takes.
_MOST_DIPOLES, _LEAST_ROWS_A_DIPOLE, _BOLD_ROUNDS, _SETTLING_ROUNDS = 24, 7, 7, 4
# New dipoles are tried on a grid with this step, out to so far past the patch, in slant ranges.
_GRID_STEP, _GRID_MARGIN = 0.45, 0.5
# While the ground is still rough, a dipole is added for a gain that noise alone often gives.
_BOLD_GAIN, _ROUGH_CHI_SQUARE, _ROUGH_SHARE = 13.0, 1.5, 0.05
_CROWDED_CHI_SQUARE = 4.0
# A dipole that is worth this much chi-square is not tried without.
_SAFE_WORTH = 200.0
# If all are worth this much, nor is the patch tried without any.
_SURE_WORTH = 2000.0
# An account within this much of the best may overtake it.
_NEAR_COST, _PART_RANGES = 40.0, 1.2
_SURVEY_CLUTTER = Key("clutter")
# The other side of the track is tried unless it loses this share of the dipole's power at once.
_HOPELESS_SHARE, _ON_TRACK_ALTITUDES = 0.3, 0.2
DECISIVE_GAIN = 16.0
"""In chi-square, between the two sides of a track: odds of 3,000 to one."""
_SMOOTH = ("geology", "wobble", "spine", "spine slips")


class Search:
    """A neighbour that is not yet fitted looks like rough ground, and that hides every source.

    So there are two descents. The bold one adds sources before it lets the background explain
    anything, and the cautious one does the opposite. The objective chooses between their ends.
    """

    def __init__(self, empty: Fit) -> None:
        self._empty, self._grid = empty, _Grid(empty.patch)
        self._most = min(_MOST_DIPOLES, empty.patch.size // _LEAST_ROWS_A_DIPOLE)
        self.bold_rows = empty.rows
        """The dipoles at the end of the bold descent, whichever was chosen."""

    def best(self, guesses: Floats) -> Fit:
        bold = self._bold(guesses)
        self.bold_rows = bold.rows
        best = min(self.settled(bold.relearnt()), bold, key=_cost_as_is)
        main_rows, sizes = _main_rows(best), dict(best.covariance.sizes)
        starts = [best.with_rows(main_rows)] * (0 < len(main_rows) < len(best.rows))
        if len(best.rows) and (_is_rough(best) or worths(best).min() < _SURE_WORTH):
            usual = self._empty.covariance.sizes
            sizes |= {
                key: size for key, size in usual.items() if key.cause in ("clutter", "geology")
            }
            starts.append(
                best.with_rows(NO_DIPOLES).with_covariance(best.covariance.resized(sizes))
            )
        for start in starts:
            cautious = start.refined().relearnt()
            if len(cautious.rows):
                cautious = cautious.refined().relearnt()
            if cautious.cost < best.cost + _NEAR_COST:
                best = min(best, self.settled(cautious), key=_cost_as_is)
        return best

    def _bold(self, guesses: Floats) -> Fit:
        sizes = dict(self._empty.covariance.sizes)
        if _SURVEY_CLUTTER in sizes:
            sizes[_SURVEY_CLUTTER] = 1e-6
        fit = start = self._empty.with_covariance(self._empty.covariance.resized(sizes))
        if len(guesses):
            fit = start.with_rows(guesses[: self._most]).made_possible()
            fit = fit.refined(0).made_possible().relearnt(_is_smooth)
            fit = _polished(fit)
        for _ in range(_BOLD_ROUNDS):
            before, is_bold = fit, _may_be_crowded(fit)
            for _ in range(1 + len(fit.rows) // 2):
                if (more := self._added(fit, is_bold)) is None:
                    break
                fit = more
            is_over = fit is before and (fit is not start or not is_bold)
            if not is_over:
                fit = fit.relearnt(_is_smooth)
            fit = _polished(fit)
            if is_over:
                break
        return fit

    def settled(self, fit: Fit) -> Fit:
        """Moves are kept while they lower the cost."""
        best = fit
        for _ in range(_SETTLING_ROUNDS):
            before, fit = fit, _pruned(_polished(fit))
            for own in range(len(fit.rows)):
                # On its true side, one dipole may do the work of several.
                if own < len(fit.rows) and (other := mirrored(fit, own)):
                    fit = min(fit, _pruned(other.made_possible()), key=_cost)
            fit = self._added(fit, is_bold=False) or fit
            best = min(fit, best, key=_cost_as_is)
            if fit.cost > before.cost - 2:
                break
            fit = fit.relearnt()
        return _polished(best)

    def _added(self, fit: Fit, is_bold: bool) -> Fit | None:
        if len(fit.rows) >= self._most:
            return None
        least = _BOLD_GAIN if is_bold else fit.price + _BOLD_GAIN / 2
        noise = max(fit.reduced_chi_square, 1.0)
        for gain, row in itertools.islice(self._grid.best_rows(fit), 2):
            if gain < least * noise:
                break
            more = fit.with_rows(np.vstack([fit.rows, row])).refined()
            if more.cost == np.inf:
                continue
            fall = fit.patch.size * (fit.reduced_chi_square - more.reduced_chi_square)
            if more.cost < fit.cost or (is_bold and fall > _BOLD_GAIN * noise):
                return more
            # The background may have been learnt from this very source.
            if not is_bold and (more := more.relearnt().refined()).cost < fit.cost:
                return more
            break
        return None


def _cost(fit: Fit) -> float:
    return fit.cost


def _cost_as_is(fit: Fit) -> float:
    return fit.cost + fit.shortfall


def _polished(fit: Fit) -> Fit:
    return min(fit, fit.refined(), key=_cost_as_is)


def _is_smooth(key: Key) -> bool:
    """The other terms could hide a source."""
    return key.cause in _SMOOTH


def _may_be_crowded(fit: Fit) -> bool:
    """Whether far more is left than the survey's noise, were it not for the rock allowed here."""
    usual = {key: term.usual for key, term in fit.covariance.terms.items() if term.usual}
    sizes = {key: min(fit.covariance.sizes[key], size) for key, size in usual.items()}
    white = fit.covariance.resized(sizes).whiten(fit.marginal.data)
    return bool(np.mean(white**2) > _CROWDED_CHI_SQUARE)


def _is_rough(fit: Fit) -> bool:
    """Whether it leaves more than the survey's noise and deep geology."""
    terms, sizes = fit.covariance.terms, fit.covariance.sizes
    return (
        fit.reduced_chi_square > _ROUGH_CHI_SQUARE
        or _has_large_errors(fit)
        or any(not terms[key].usual for key in sizes)
        or max(sizes.get(Key(cause), 0.0) for cause in ("geology", "noise")) > 2
        or sizes.get(_SURVEY_CLUTTER, 0.0) > 0.1
    )


def _has_large_errors(fit: Fit) -> bool:
    sizes = fit.covariance.sizes
    return sizes.get(WOBBLE, 0.0) > _ROUGH_SHARE**2 or SHAPE in sizes


def _main_rows(fit: Fit) -> Floats:
    """Without the doubtful dipoles, or any that may only be mending a stronger one's shape."""
    if not len(fit.rows):
        return fit.rows
    strengths_am2 = np.linalg.norm(fit.rows[:, 3:], axis=1)
    is_near = distances(fit.rows[:, :3], fit.rows[:, :3]) < _PART_RANGES * fit.ranges_m
    is_part = np.any(is_near & (strengths_am2[:, None] < strengths_am2), axis=1)
    return np.asarray(fit.rows[~is_part & (worths(fit) > _SAFE_WORTH)])


def worths(fit: Fit) -> Floats:
    """What chi-square would gain without each dipole, to first order, the rest being refitted."""
    size, count = fit.rows.size, len(fit.rows)
    spreads = (fit.spread[:size] / fit.scales[:size, None]).reshape(count, 6, -1)
    own = (fit.rows / fit.scales[:size].reshape(count, 6) * [0, 0, 0, 1, 1, 1])[..., None]
    covariances = spreads @ spreads.swapaxes(1, 2) + 1e-12 * np.eye(6)
    return np.asarray(np.sum(own * np.linalg.solve(covariances, own), axis=(1, 2)))


def _pruned(fit: Fit) -> Fit:
    """Without the dipoles that do not pay for themselves, the weakest first."""
    while len(fit.rows) and (each := worths(fit)).min() < _SAFE_WORTH:
        fewer = fit.with_rows(np.delete(fit.rows, each.argmin(), axis=0)).refined()
        # Otherwise the dropped dipole's own error would go on explaining its anomaly.
        if not len(fewer.rows) or _has_large_errors(fit):
            fewer = fewer.relearnt(lambda key: key.cause in ("wobble", "shape"))
        if fewer.cost >= fit.cost:
            is_near = fewer.cost < fit.cost + _NEAR_COST
            return min(fit, fewer.relearnt(), key=_cost) if is_near else fit
        fit = fewer
    return fit


def mirrored(fit: Fit, own: int) -> Fit | None:
    """The best fit with one dipole on the other side of its closest pass, if it is worth a try."""
    patch, rows = fit.patch, fit.rows.copy()
    nearest = distances(rows[own : own + 1, :3], patch.coarse.position_m).argmin()
    east, north, _ = patch.coarse.forward[nearest]
    starboard = np.array([north, -east, 0.0])
    aside_m = (rows[own, :3] - patch.coarse.position_m[nearest]) @ starboard
    if abs(aside_m) < _ON_TRACK_ALTITUDES * patch.altitude_m and len(patch.stretches) > 2:
        return None
    rows[own, :3] -= 2 * aside_m * starboard
    white = fit.covariance.whiten(patch.fine.bends(fit.anomaly_nt(fit.rows[own : own + 1])))
    other = fit.with_rows(rows).refined(0)
    left = fit.covariance.whiten(patch.fine.bends(other.residual_nt))
    loss = left @ left - patch.size * fit.reduced_chi_square
    return other.refined() if loss < DECISIVE_GAIN + _HOPELESS_SHARE * (white @ white) else None


class _Grid:
    """The places where a new dipole is tried."""

    def __init__(self, patch: Patch) -> None:
        self._patch = patch
        self._covariance: Covariance | None = None

    @cached_property
    def _places_m(self) -> Floats:
        area = self._patch.area
        step_m = _GRID_STEP * area.range_m
        half = int((area.reach_m + _GRID_MARGIN * area.range_m) / step_m)
        axis_m = step_m * np.arange(-half, half + 1)
        points_m = area.middle_m + np.dstack(np.meshgrid(axis_m, axis_m)).reshape(-1, 2)
        points_m = points_m[area.ranges_to(points_m) < PATCH_RANGES + _GRID_MARGIN]
        places_m = np.column_stack([points_m, self._patch.likely_depths_m(points_m)])
        return np.asarray(places_m[self._patch.ranges_m(places_m).min(axis=1) < 3 * area.range_m])

    @cached_property
    def _shapes(self) -> Floats:
        coarse = self._patch.coarse
        shapes = moment_shapes(self._places_m, coarse.position_m, self._patch.known.earth)
        return coarse.bends(shapes.reshape(-1, len(coarse.position_m)))

    def best_rows(self, fit: Fit) -> Iterator[tuple[float, Floats]]:
        """Each after its gain, best first, allowing for how the other dipoles would move."""
        if not len(places_m := self._places_m):
            return
        if self._covariance is not fit.covariance:
            self._covariance, self._white = fit.covariance, fit.covariance.whiten(self._shapes)
        shapes = self._white.reshape(len(places_m), 3, -1)
        taken = (self._white @ fit.marginal.basis.T).reshape(len(places_m), 3, -1)
        whole = shapes @ shapes.swapaxes(1, 2)
        ridges = 1e-5 * np.trace(whole, axis1=1, axis2=2)[:, None, None] * np.eye(3)
        pulls = shapes @ fit.marginal.white
        normals = whole - taken @ taken.swapaxes(1, 2) + ridges + 1e-300 * np.eye(3)
        moments_am2 = np.linalg.solve(normals, pulls[..., None])[..., 0]
        gains = np.sum(moments_am2 * pulls, axis=1)
        gains[fit.crowds_out(np.hstack([places_m, moments_am2]))] = 0
        while gains[best := int(gains.argmax())] > 0:
            yield float(gains[best]), np.append(places_m[best], moments_am2[best])
            gains[distances(places_m[best : best + 1], places_m)[0] < self._patch.area.range_m] = 0
