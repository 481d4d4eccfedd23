"""One account of a patch (its dipoles, slips and covariance), and the objective that scores it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from findfix.cython_ext.fitting import Problem
from findfix.magnetics.dipole import rows_anomaly_nt, rows_slopes
from findfix.magnetics.seabed.covariance import Covariance, Key, Marginal
from findfix.magnetics.seabed.patch import NO_DIPOLES, Patch
from findfix.magnetics.seabed.spines import Shapes, Spine
from findfix.magnetics.seabed.terms import Background, source_terms
from findfix.numerics.arrays import Flags, Floats
from findfix.numerics.neighbours import distances

# A dipole is a part of another within the first of so many heights. It is within the second too,
# if its field is under this share of the other's there.
_LEAST_APART, _PART_APART, _PART_SHARE = 0.5, 2.0, 0.3
# Where a sensor is faulty or turning its noise has long tails: a source pays so many prices more.
FAULTY_PRICES = 2.5
# Nor is rough ground Gaussian. A source pays this for each factor of e in its roughness.
ROUGH_PRICE = 15.0
_OF_SOURCES = ("wobble", "shape", "neighbours")
_LEAST_HEIGHT_ALTITUDES = 0.2
# A fit ends once a step would take less than this share off chi-square.
_MOST_STEPS, _CLOSE_ENOUGH = 12, 1e-3


@dataclass(eq=False)
class Fit:
    """`rows` hold each dipole's place and moment. `slips_m` are a lag, then each stretch's move."""

    background: Background
    rows: Floats
    slips_m: Floats
    covariance: Covariance
    spines: Sequence[Spine] = ()

    @classmethod
    def empty(cls, background: Background) -> "Fit":
        """With no sources, and every term at its usual size."""
        slips_m = np.zeros(1 + 3 * len(background.patch.stretches))
        return cls(background, NO_DIPOLES, slips_m, background.usual)

    @property
    def patch(self) -> Patch:
        return self.background.patch

    def with_rows(self, rows: Floats) -> "Fit":
        return replace(self, rows=rows, slips_m=self.slips_m * bool(len(rows)))

    def made_possible(self) -> "Fit":
        """Without the last of any dipoles that crowd one another."""
        fit = self
        while (is_out := fit._are_impossible()).any():
            fit = fit.with_rows(np.delete(fit.rows, np.flatnonzero(is_out)[-1], axis=0))
        return fit

    def with_covariance(self, covariance: Covariance) -> "Fit":
        return replace(self, covariance=covariance)

    def with_spine(self, spine: Spine, number: int) -> "Fit":
        """In place of the one with that number, if there is one."""
        old, terms = (
            self.covariance,
            Shapes(spine, self.patch).terms(number, self.background.clutter),
        )
        sizes = {key: term.usual for key, term in terms.items()} | dict(old.sizes)
        covariance = Covariance(old.fixed, {**old.terms, **terms}, sizes)
        rows = self.rows[~spine.takes_in(self.rows)]
        spines = [*self.spines[:number], spine, *self.spines[number + 1 :]]
        return replace(self.with_rows(rows), covariance=covariance, spines=spines)

    @property
    def price(self) -> float:
        return self.patch.known.price

    @cached_property
    def cost(self) -> float:
        """The objective: twice the negative log of this account's probability."""
        if not len(self.rows):
            return self.marginal.cost
        if self._are_impossible().any():
            return math.inf
        patch = self.patch
        seabed_m = patch.likely_depths_m(self.rows) - patch.known.settings.burial_m
        proud = patch.known.proud_cost(seabed_m - self.rows[:, 2])
        prices = len(self.rows) + FAULTY_PRICES * np.count_nonzero(self._are_on_faulty_passes())
        rough = ROUGH_PRICE * np.log(self.roughness.clip(1)).sum()
        return self.marginal.cost + float(proud + rough + prices * self.price)

    @cached_property
    def shortfall(self) -> float:
        """The chi-square that a step to the best values would gain, which `cost` takes as had."""
        if not len(self.rows) or self.cost == math.inf:
            return 0.0
        white = self.covariance.whiten(self.patch.fine.bends(self.residual_nt))
        surprises, marginal = (self._values - self._origin) / self.scales, self.marginal
        least = marginal.cost - marginal.occam - self.covariance.cost
        return float(white @ white + surprises @ surprises - least)

    @cached_property
    def roughness(self) -> Floats:
        """How many times the survey's usual power the background has, in each dipole's shape."""
        slopes = self.slopes[: self.rows.size].reshape(len(self.rows), 6, self.patch.size)
        own = np.einsum("ka,kan->kn", self.rows[:, 3:], slopes[:, 3:])
        covariances = self.background.usual, self.covariance
        whites = (one.without(*_OF_SOURCES).whiten(own) for one in covariances)
        usual, now = (np.sum(white**2, axis=1) for white in whites)
        return np.asarray(usual / (now + 1e-300))

    @cached_property
    def marginal(self) -> Marginal:
        slopes = self.slopes * self.scales[:, None]
        surprises = (self._values - self._origin) / self.scales
        data = self.patch.fine.bends(self.residual_nt) + surprises @ slopes
        return Marginal(self.covariance, data, slopes)

    @cached_property
    def reduced_chi_square(self) -> float:
        return float(np.mean(self.marginal.white**2))

    @cached_property
    def sensor_m(self) -> Floats:
        fine, moves_m = self.patch.fine, self.slips_m[1:].reshape(-1, 3)
        return np.asarray(
            fine.position_m + moves_m[self.patch.owners] - self.slips_m[0] * fine.forward
        )

    def anomaly_nt(self, rows: Floats) -> Floats:
        return rows_anomaly_nt(rows, self.sensor_m, self.patch.known.earth)

    @cached_property
    def residual_nt(self) -> Floats:
        return self.patch.field_nt - self.anomaly_nt(self.rows)

    @cached_property
    def ranges_m(self) -> Floats:
        return np.asarray(self.patch.ranges_m(self.rows).min(axis=1))

    @cached_property
    def slopes(self) -> Floats:
        """How the rows change with each dipole's six values, the lag and each stretch's slip."""
        patch, size = self.patch, self.rows.size
        if not size:
            return np.empty((0, patch.size))
        by_dipole = rows_slopes(self.rows, self.sensor_m, patch.known.earth)
        # Moving the sensor is moving every dipole the other way.
        by_sensor = -by_dipole[:, :3].sum(axis=0)
        by_lag = -np.einsum("kn,nk->n", by_sensor, patch.fine.forward)
        table = np.zeros((size + len(self.slips_m), patch.size))
        table[: size + 1] = patch.fine.bends(np.vstack([by_dipole.reshape(size, -1), by_lag]))
        by_slip = patch.fine.bends(by_sensor)
        for at, rows in zip(range(size + 1, len(table), 3), patch.rows, strict=True):
            table[at : at + 3, rows] = by_slip[:, rows]
        return table

    @cached_property
    def scales(self) -> Floats:
        """The prior's standard deviation for each value. A moment's is its own size."""
        if not len(self.rows):
            return np.empty(0)
        known, each = self.patch.known, np.empty_like(self.rows)
        each[:, :2] = np.maximum(self.ranges_m, self.patch.altitude_m)[:, None]
        each[:, 2] = known.settings.burial_sigma_m
        each[:, 3:] = np.linalg.norm(self.rows[:, 3:], axis=1, keepdims=True) + 1e-9
        slips_m = self.patch.slip_sigmas_m.ravel()
        return np.concatenate([each.ravel(), [known.lag_sigma_m], slips_m])

    @cached_property
    def spread(self) -> Floats:
        """Times its own transpose, this is the covariance of the values."""
        return np.asarray(self.scales[:, None] * np.linalg.inv(self.marginal.lower).T)

    def loose_prior(self) -> tuple[Floats, Floats]:
        """Its middle and standard deviations, wide enough not to hold a dipole where it is."""
        origin, scales, count = self._origin.copy(), self.scales.copy(), len(self.rows)
        origin[: 6 * count] *= np.tile([1, 1, 1, 0, 0, 0], count)
        scales[: 6 * count] *= np.tile([20, 20, 1, 5, 5, 5], count)
        return origin, scales

    def refined(self, steps: int = _MOST_STEPS, is_held: bool = False) -> "Fit":
        """By Levenberg and Marquardt's method, with the moments solved afresh at each trial.

        If the dipoles' places are held, their moments and the passes still move.
        """
        if not len(self.rows):
            return self
        patch, count, earth = self.patch, len(self.rows), self.patch.known.earth
        values, (origin, scales) = self._values.copy(), self.loose_prior()
        if is_held:
            places = np.arange(6 * count).reshape(-1, 6)[:, :3]
            origin[places], scales[places] = self.rows[:, :3], 1e-6
        # The moments are left free. The rest is held back in units of the slant range.
        holds = np.append([1, 1, 1, 0, 0, 0] * count, np.ones(len(self.slips_m)))
        holds = holds * (scales / patch.area.range_m) ** 2
        readings = patch.fine.position_m, patch.fine.forward, patch.field_nt, patch.owners
        whitener = patch.fine.bends.table, self.covariance.root.lower, self.covariance.root.firsts
        problem = Problem(
            *readings, earth.direction, earth.total_nt, *whitener, count, origin, scales
        )
        problem.refine(values, holds, steps, _CLOSE_ENOUGH)
        if not np.isfinite(values).all():
            return self
        rows, slips_m = values[: 6 * count].reshape(-1, 6), values[6 * count :]
        return replace(self, rows=rows, slips_m=slips_m)

    def relearnt(self, may_change: Callable[[Key], bool] = lambda _: True) -> "Fit":
        """With the covariance that suits what these dipoles leave."""
        old, own = self.covariance, source_terms(self.patch, self.rows)
        terms = {
            key: term
            for key, term in old.terms.items()
            if key.cause not in ("wobble", "shape") and (key.cause != "spike" or key in old.sizes)
        } | own
        sizes = {key: term.usual for key, term in own.items() if term.usual}
        sizes |= {key: size for key, size in old.sizes.items() if key in terms}
        marginal = self.marginal
        start = Marginal(Covariance(old.fixed, terms, sizes), marginal.data, marginal.slopes)
        marginal = start.learnt(may_change)
        # A spell can take up anything, and then leaves no sign of a term that would do better.
        if any(key.cause == "spell" and key not in sizes for key in marginal.covariance.sizes):
            calm = start.learnt(lambda key: may_change(key) and key.cause != "spell")
            marginal = min(marginal, calm.learnt(may_change), key=lambda one: one.cost)
        for _ in range(2 * may_change(Key("spike"))):
            sizes = dict(marginal.covariance.sizes)
            spikes = [one for one in self.background.spikes(marginal) if one[0] not in sizes]
            if not spikes:
                break
            for key, term, size in spikes:
                terms[key], sizes[key] = term, size
            spiky = Marginal(Covariance(old.fixed, terms, sizes), marginal.data, marginal.slopes)
            marginal = min(marginal, spiky.learnt(may_change), key=lambda one: one.cost)
        fit = self.with_covariance(marginal.covariance)
        fit.marginal = marginal
        return fit

    @property
    def _values(self) -> Floats:
        return np.append(self.rows, self.slips_m if len(self.rows) else [])

    @cached_property
    def _origin(self) -> Floats:
        """The prior's middle: the expected depth, and no slip."""
        rows = self.rows.copy()
        rows[:, 2] = self.patch.likely_depths_m(rows)
        return np.append(rows, 0 * self.slips_m if len(rows) else [])

    def _are_on_faulty_passes(self) -> Flags:
        terms, sizes = self.covariance.terms, self.covariance.sizes
        starts = [terms[key].rows.start for key in sizes if key.cause in ("spell", "spike")]
        faulty = np.searchsorted([rows.stop for rows in self.patch.rows], starts, "right")
        turns = np.flatnonzero([one.is_turn for one in self.patch.stretches])
        return np.isin(self.patch.ranges_m(self.rows).argmin(axis=1), [*faulty, *turns])

    def _are_impossible(self) -> Flags:
        """A dipole must lie under the sensor, and have room."""
        is_high = self.patch.heights_m(self.rows) < _LEAST_HEIGHT_ALTITUDES * self.patch.altitude_m
        return np.asarray(is_high | self.crowds_out(self.rows, are_own=True))

    def crowds_out(self, rows: Floats, are_own: bool = False) -> Flags:
        """Whether each would be a part of another source, and no thing of its own."""
        others = np.vstack([self.rows, self.patch.fixed_rows])
        apart = distances(rows[:, :2], others[:, :2]) / self.patch.heights_m(others).clip(1e-3)
        if are_own:
            np.fill_diagonal(apart, np.inf)
        own_am2, others_am2 = (np.linalg.norm(one[:, 3:], axis=1) for one in (rows, others))
        is_dwarfed = own_am2[:, None] < dwarfed_am2(others_am2, apart)
        is_part = np.any((apart < _LEAST_APART) | is_dwarfed, axis=1)
        for spine in self.spines:
            is_part |= spine.takes_in(rows)
        return np.asarray(is_part)


def dwarfed_am2(source_am2: Floats | float, apart_heights: Floats) -> Floats:
    """A dipole under this moment, so far from a source, is taken for a part of it."""
    least_am2 = _PART_SHARE * source_am2 / (1 + apart_heights**2) ** 1.5
    least_am2 = np.where(apart_heights < _LEAST_APART, source_am2, least_am2)
    return np.where(apart_heights < _PART_APART, least_am2, 0.0)
