"""Everything besides its dipoles that may be in a patch's readings, as terms of a covariance."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from findfix.cython_ext import whitening as kernel
from findfix.magnetics.background.noise import Layer, NoiseModel
from findfix.magnetics.dipole import moment_shapes
from findfix.magnetics.seabed.covariance import Covariance, Key, Marginal, Term
from findfix.magnetics.seabed.patch import Patch, diagonal
from findfix.numerics.arrays import Floats, toeplitz
from findfix.numerics.neighbours import distances

SHALLOW_ALTITUDES = 1.3
"""A layer that is nearer the sensor than this cannot be told from things on the seabed."""
FLOOR_NT = 0.002
"""No sensor is taken to be quieter than this."""
WOBBLE, SHAPE = Key("wobble"), Key("shape")
_WHOLE = slice(None)
# The rest are set by judgement, and checked by `tests.seabed_studies`. Prices are in chi-square.
_ROCK_PRICE, _SPELL_PRICE, _SPIKE_PRICE, _BURST_PRICE, _SHAPE_PRICE = 8.0, 10.0, 10.0, 25.0, 6.0
_MOST_SPIKES = 6
# How far a patch's noise, its geology and a source's misfit may be from the usual, in logarithms.
_NOISE_SPREAD, _WIDE_SPREAD = 0.3, 2.5
# The share of the geology that one pass does not have in common with the next.
_UNSHARED = 0.02
# Strewn dipoles have the spectrum of a layer at this share of their depth.
_CLUTTER_DEPTHS, _ROCK_ALTITUDES = 0.75, 1.6
# Rock is taken to end within a patch if the readings' size, smoothed over so many slant ranges,
# changes by this factor.
_EDGE_RANGES, _LEAST_CONTRAST = 0.7, 8.0
# A thing that is not quite a dipole has parts this far from its middle, in slant ranges.
_CORNERS = 0.17 * np.array(list(itertools.product((-1, 1), (-1, 1), (-0.5, 0.5))))
_PARTS = np.vstack([_CORNERS, 0.35 * np.array([(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0)])])


def split_layers(noise: NoiseModel, altitude_m: float) -> tuple[list[Layer], list[Layer]]:
    """The shallow ones, and the deep."""
    shallow = [one for one in noise.geology if one.below_m < SHALLOW_ALTITUDES * altitude_m]
    return shallow, [one for one in noise.geology if one not in shallow]


class Background:
    """The terms that do not depend on the sources."""

    def __init__(self, patch: Patch) -> None:
        self.patch = patch
        floor = NoiseModel(patch.known.noise.spacing_m, FLOOR_NT**2)
        fixed_nt2 = self._along_track(floor, floor)
        terms = dict([*self._noise(), *self._rock(), *self._faults()])
        for number, matrix in enumerate(patch.neighbours_nt2()):
            terms[Key("neighbours", number)] = Term(_WHOLE, matrix, 1.0, _WIDE_SPREAD)
        sizes = {key: term.usual for key, term in terms.items() if term.usual}
        self.usual = Covariance(fixed_nt2, terms, sizes)
        """As the survey has it."""
        terms.update(self._rock_that_ends())

    def spikes(self, marginal: Marginal) -> Iterator[tuple[Key, Term, float]]:
        """A term and its size for each bin that stands out alone: the noise's heavy tails."""
        pairs = zip(self.patch.rows, self.patch.bins, strict=True)
        firsts = np.concatenate([rows.start + np.arange(len(bins) - 4) for rows, bins in pairs])
        own, bend = firsts[:, None] + np.arange(3), np.array([1.0, -2.0, 1.0])
        expected = marginal.precision[own[:, :, None], own[:, None]] @ bend @ bend
        ratios = (marginal.weights[own] @ bend) ** 2 / expected.clip(1e-300)
        gains = ratios - 1 - np.log(ratios.clip(1)) - _SPIKE_PRICE
        for _ in range(_MOST_SPIKES):
            if gains.max(initial=0) <= 0:
                return
            at = int(gains.argmax())
            term = Term(slice(firsts[at], firsts[at] + 3), np.outer(bend, bend), price=_SPIKE_PRICE)
            yield Key("spike", at), term, float((ratios[at] - 1) / expected[at])
            gains[max(at - 2, 0) : at + 3] = 0

    def cost_if_moved(self, moves_m: Floats) -> float:
        """The objective with no sources, had each bin been so far east and north over the rock."""
        patch, rest = self.patch, self.usual.without("geology", "clutter")
        rock = patch.coarse.bends.covariance(self._of_bins(patch.known.noise.geology, moves_m))
        moved = Covariance(rest.fixed + rock, rest.terms, rest.sizes)
        return Marginal(moved, patch.fine.bends(patch.field_nt), np.empty((0, patch.size))).cost

    def _noise(self) -> Iterator[tuple[Key, Term]]:
        """What each pass has alone: the sensor's noise, swell, and changes in time."""
        known, patch = self.patch.known, self.patch
        fast = NoiseModel(*known.noise[:3])
        slow = known.noise._replace(white=0.0, pink=0.0, geology=())
        matrices = [self._along_track(fast, known.difference_noise), self._along_track(slow, None)]
        for number, matrix in enumerate(matrices):
            if matrix.any():
                yield Key("noise", number), Term(_WHOLE, matrix, 1.0, _NOISE_SPREAD)
        turns = [one.is_turn for one in patch.stretches]
        if any(turns):
            matrix = self._along_track(known.turn_noise or fast, known.difference_noise, turns)
            yield Key("turn"), Term(_WHOLE, matrix, 1.0, _WIDE_SPREAD)
            # The platform's own field goes once and twice round with its heading.
            ways = patch.coarse.forward @ [1, 1j, 0]
            waves = np.array([ways, ways**2])
            bent = patch.coarse.bends(np.vstack([waves.real, waves.imag]))
            yield Key("turn", 1), Term(_WHOLE, bent.T @ bent, price=_SHAPE_PRICE)

    def _rock(self) -> Iterator[tuple[Key, Term]]:
        """Potential fields, which the passes share: the survey's own, and any that is local."""
        patch = self.patch
        shallow, deep = split_layers(patch.known.noise, patch.altitude_m)
        matrices = {
            cause: self._layers(layers)
            for cause, layers in (("clutter", shallow), ("geology", deep))
            if layers
        }
        for cause, matrix in matrices.items():
            yield Key(cause), Term(_WHOLE, matrix, 1.0, _NOISE_SPREAD)
        if matrices:
            whole = np.sum(list(matrices.values()), axis=0)
            own = diagonal([whole[rows, rows] for rows in patch.rows])
            yield Key("unshared"), Term(_WHOLE, own, _UNSHARED, _WIDE_SPREAD)
        yield Key("clutter", 1), Term(_WHOLE, self._bent_clutter, price=_ROCK_PRICE)
        for number, matrix in enumerate(self._local_rock, 1):
            bent = patch.coarse.bends.covariance(matrix)
            yield Key("geology", number), Term(_WHOLE, bent, price=_ROCK_PRICE)

    @cached_property
    def _local_rock(self) -> list[Floats]:
        """The covariance of the bins for a layer at each of a ladder of depths."""
        below_m, matrices = _ROCK_ALTITUDES * self.patch.altitude_m, []
        while below_m < 4 * self.patch.area.range_m:
            matrices.append(self._of_bins([Layer(below_m, 1.0)]))
            below_m *= 2
        return matrices

    def _rock_that_ends(self) -> Iterator[tuple[Key, Term]]:
        """The same layers, under only the part of the patch that is rough.

        Rock under all of it would be dear where it is calm, and a few dipoles would take its place.
        """
        patch = self.patch
        white = self.usual.whiten(patch.fine.bends(patch.field_nt))
        pairs = list(zip(patch.rows, patch.bins, strict=True))
        powers = np.concatenate([white[rows][: len(bins) - 2] ** 2 for rows, bins in pairs])
        middles_m = np.vstack([bins.horizontal_m[1:-1] for _, bins in pairs])
        apart = distances(patch.coarse.position_m[:, :2], middles_m) / patch.area.range_m
        weights = np.exp(-((apart / _EDGE_RANGES) ** 2) / 2) + 1e-12
        weights /= weights.sum(axis=1, keepdims=True)
        sizes = np.exp(weights @ np.log(powers + 1) / 2)
        if sizes.max() > _LEAST_CONTRAST * sizes.min():
            sizes = (sizes / np.quantile(sizes, 0.8)).clip(max=1)
            # Debris ends too, so the shallowest layer, which could pass for it, is left out.
            for number, matrix in enumerate(self._local_rock[1:], 1):
                bent = patch.coarse.bends.covariance(matrix * np.outer(sizes, sizes))
                yield Key("geology", -number), Term(_WHOLE, bent, price=_ROCK_PRICE)

    def _faults(self) -> Iterator[tuple[Key, Term]]:
        """A spell of noise on one pass, or an anomaly that the other passes do not have."""
        white = NoiseModel(self.patch.known.noise.spacing_m, 1.0)
        spells = self._along_track(white, white)
        for number, rows in enumerate(self.patch.rows):
            yield Key("spell", number), Term(rows, spells[rows, rows].copy(), price=_SPELL_PRICE)
            yield (
                Key("burst", number),
                Term(rows, self._bent_clutter[rows, rows].copy(), price=_BURST_PRICE),
            )

    @cached_property
    def clutter(self) -> Floats:
        """The covariance of the bins over a seabed that is strewn with dipoles."""
        below_m = self.patch.altitude_m + self.patch.known.settings.burial_m
        return self._of_bins([Layer(_CLUTTER_DEPTHS * below_m, 1.0)])

    @cached_property
    def _bent_clutter(self) -> Floats:
        return self.patch.coarse.bends.covariance(self.clutter)

    def _layers(self, layers: Sequence[Layer]) -> Floats:
        return self.patch.coarse.bends.covariance(self._of_bins(layers))

    def _of_bins(self, layers: Sequence[Layer], moves_m: Floats | float = 0.0) -> Floats:
        position_m = self.patch.coarse.position_m
        # Any two readings must be above the top layer, or this is no covariance.
        higher_m = np.median(position_m[:, 2]) - position_m[:, 2]
        level_m = position_m[:, :2] + moves_m
        places_m = np.array([*level_m.T, np.maximum(higher_m, -0.4 * layers[0].below_m)])
        covariance = np.empty((len(position_m),) * 2)
        kernel.geology(places_m, np.array(layers, float), covariance)
        return covariance

    def _along_track(
        self, noise: NoiseModel, of_difference: NoiseModel | None, used: Iterable[bool] = ()
    ) -> Floats:
        patch, blocks = self.patch, []
        each = zip(
            patch.bins, patch.rows, itertools.chain(used, itertools.repeat(True)), strict=False
        )
        for bins, rows, is_used in each:
            count, block = len(bins) - 2, np.zeros((rows.stop - rows.start,) * 2)
            if is_used:
                block[:count, :count] = toeplitz(noise.bend_covariance_nt2(len(bins), patch.stride))
            if is_used and of_difference and len(block) > count:
                # Every difference is from the last head, so any two share half their noise.
                shared = (1 + np.eye(len(block) // count - 1)) / 2
                own = toeplitz(of_difference.bend_covariance_nt2(len(bins), patch.stride))
                block[count:, count:] = np.kron(shared, own)
            blocks.append(block)
        return diagonal(blocks)


def source_terms(patch: Patch, rows: Floats) -> dict[Key, Term]:
    """How wrong the dipoles may be: on each pass alone, and in a shape that the passes share."""
    if not len(rows):
        return {}
    usual = max(patch.known.settings.model_error, 1e-3) ** 2
    bent = patch.coarse.bends(shape_errors_nt(patch, rows))
    return {
        WOBBLE: Term(_WHOLE, patch.each_own(patch.wobble_nt2(rows)), usual, _WIDE_SPREAD),
        SHAPE: Term(_WHOLE, bent.T @ bent, price=_SHAPE_PRICE),
    }


def shape_errors_nt(patch: Patch, rows: Floats) -> Floats:
    """What each bin would gain, were a dipole's moment moved to one of the parts round it."""
    position_m, earth = patch.coarse.position_m, patch.known.earth
    places_m = rows[:, None, :3] + patch.heights_m(rows)[:, None, None] * _PARTS
    shapes = moment_shapes(places_m.reshape(-1, 3), position_m, earth)
    shapes = shapes.reshape(len(rows), len(_PARTS), 3, -1)
    shapes -= shapes.mean(axis=1, keepdims=True)
    shapes *= np.linalg.norm(rows[:, 3:], axis=1)[:, None, None, None]
    return shapes.reshape(-1, len(position_m))
