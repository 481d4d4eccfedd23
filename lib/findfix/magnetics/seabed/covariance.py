"""A covariance that is a sum of terms, whose sizes are learnt by restricted maximum likelihood."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from findfix.magnetics.background.whitening import Root
from findfix.numerics.arrays import Floats
from findfix.numerics.solving import solve_lower

# The prior on the logarithm of a size is Student's, so a patch may be quite unlike its survey.
_FREEDOMS = 5.0
_MOST_ROUNDS, _CLOSE_ENOUGH, _MOST_LOG_STEP = 12, 0.5, 5.0
# Added to the diagonal as a share of it, against rounding.
_JITTER = 1e-11


class Key(NamedTuple):
    cause: str
    number: int = 0


class Term(NamedTuple):
    """One that is `usual` is always there. The others must pay their `price` to be used."""

    rows: slice
    matrix: Floats
    usual: float = 0.0
    spread: float = 1.0
    """Of the logarithm of its size about the usual one."""
    price: float = 0.0

    def cost(self, size: float) -> float:
        if not self.usual:
            return self.price
        return _FREEDOMS * math.log1p((math.log(size / self.usual) / self.spread) ** 2 / _FREEDOMS)


class Covariance:
    def __init__(
        self, fixed: Floats, terms: Mapping[Key, Term], sizes: Mapping[Key, float]
    ) -> None:
        self.fixed, self.terms, self.sizes = fixed, terms, sizes
        self._lacking: dict[tuple[str, ...], Covariance] = {}

    def resized(self, sizes: Mapping[Key, float]) -> "Covariance":
        return Covariance(self.fixed, self.terms, sizes)

    def without(self, *causes: str) -> "Covariance":
        kept = {key: size for key, size in self.sizes.items() if key.cause not in causes}
        if len(kept) == len(self.sizes):
            return self
        return self._lacking.setdefault(causes, self.resized(kept))

    @cached_property
    def root(self) -> Root:
        total, jitter = self.fixed.copy(), _JITTER
        for key, size in self.sizes.items():
            term = self.terms[key]
            total[term.rows, term.rows] += size * term.matrix
        variances = total.diagonal().copy()
        while True:
            np.fill_diagonal(total, variances + jitter * variances.max())
            try:
                return Root(total)
            except np.linalg.LinAlgError:
                if (jitter := 100 * jitter) > 1:
                    raise

    @cached_property
    def cost(self) -> float:
        """Its part of the objective."""
        priors = sum(self.terms[key].cost(size) for key, size in self.sizes.items())
        return self.root.log_determinant + priors

    def whiten(self, rows: Floats) -> Floats:
        return self.root.whiten_in_place(np.array(rows, float, order="C"))


class Marginal:
    """Data under a covariance, with some unknowns of unit prior integrated out."""

    def __init__(self, covariance: Covariance, data: Floats, slopes: Floats) -> None:
        self.covariance, self.data, self.slopes = covariance, data, slopes
        white = covariance.whiten(np.vstack([slopes, data]))
        self.lower = normal_root(white[:-1])
        self.basis = solve_lower(self.lower, white[:-1]) if len(slopes) else slopes
        """Whitened rows, whose products with whitened data are what the unknowns take up."""
        taken = self.basis @ white[-1]
        self.white = white[-1] - taken @ self.basis
        """The whitened data, less the best fit of the unknowns."""
        self.occam = 2 * float(np.log(self.lower.diagonal()).sum())
        self.cost = float(white[-1] @ self.white) + self.occam + covariance.cost

    @cached_property
    def weights(self) -> Floats:
        """A term's covariance, times this, is that term's likeliest part of the data."""
        return self.covariance.root.weights(self.white)

    @cached_property
    def precision(self) -> Floats:
        inverse = self.covariance.root.whiten_in_place(np.eye(len(self.data)))
        taken = inverse @ self.basis.T
        return np.asarray(inverse @ inverse.T - taken @ taken.T)

    def learnt(self, may_change: Callable[[Key], bool]) -> "Marginal":
        """With the terms and sizes that lower the cost most."""
        best, damping, refused = self, 0.05, set[Key]()
        for _ in range(_MOST_ROUNDS):
            pulls = dict(best._pulls(may_change, refused))
            changes = [best._step(pulls, damping), *best._entries_and_exits(pulls, refused)]
            # A term that the data show no sign of is not looked at again.
            refused |= {k for k, one in pulls.items() if one.seen < one.expected}.difference(
                best.covariance.sizes
            )
            gain, key, sizes = max(changes, key=lambda change: change[0])
            if gain < _CLOSE_ENOUGH:
                break
            trial = Marginal(best.covariance.resized(sizes), self.data, self.slopes)
            if trial.cost < best.cost:
                best = trial
            elif key:
                refused.add(key)
            else:
                damping = max(8 * damping, 1.0)
        return best

    def _pulls(
        self, may_change: Callable[[Key], bool], refused: set[Key]
    ) -> Iterator[tuple[Key, "_Pull"]]:
        precision, weights = self.precision, self.weights
        for key, term in self.covariance.terms.items():
            if (key in self.covariance.sizes or key not in refused) and may_change(key):
                own = np.ascontiguousarray(precision[term.rows, term.rows])
                shape = term.matrix @ weights[term.rows]
                seen, expected = shape @ weights[term.rows], np.vdot(own, term.matrix)
                if seen > 0 and expected > 0 and (bend := shape @ own @ shape) > 0:
                    yield key, _Pull(shape, float(seen), float(expected), float(bend / seen))

    def _entries_and_exits(
        self, pulls: dict[Key, "_Pull"], refused: set[Key]
    ) -> Iterator["_Change"]:
        """Each gain is foretold as if all of the term's eigenvalues were the same."""
        terms, sizes = self.covariance.terms, self.covariance.sizes
        for key, (_, seen, expected, eigenvalue) in pulls.items():
            term, ratio, freedoms = terms[key], seen / expected, expected / eigenvalue
            if term.usual or key in refused:
                continue
            if key not in sizes and ratio > 1:
                gain = freedoms * (ratio - 1 - math.log(ratio))
                yield gain - term.price, key, {**sizes, key: (ratio - 1) / eigenvalue}
            elif key in sizes and (left := 1 - sizes[key] * eigenvalue) > 0:
                loss = freedoms * math.log(left) + sizes[key] * seen / left
                yield term.price - loss, key, {k: size for k, size in sizes.items() if k != key}

    def _step(self, pulls: dict[Key, "_Pull"], damping: float) -> "_Change":
        """Newton's, on the logarithm of each term's ratio of seen to expected power.

        Unlike a step on the cost itself, that is right even if all sizes are a million times out.
        """
        terms, sizes = self.covariance.terms, self.covariance.sizes
        keys = [key for key in sizes if key in pulls]
        if not keys:
            return 0.0, None, sizes
        now, parts = np.array([sizes[key] for key in keys]), np.zeros((len(keys), len(self.data)))
        holds, surprises = np.zeros((2, len(keys)))
        for at, key in enumerate(keys):
            term = terms[key]
            parts[at, term.rows] = now[at] * pulls[key].shape
            if term.usual:
                surprises[at] = math.log(now[at] / term.usual)
                holds[at] = 2 / (term.spread**2 + surprises[at] ** 2 / _FREEDOMS)
        seen, expected = now * np.array([pulls[key][1:3] for key in keys]).T
        means = (seen - expected + 1e-9 * seen) / (np.log(seen / expected) + 1e-9)
        slopes = parts @ self.precision @ parts.T / seen[:, None] + damping * np.eye(len(keys))
        descent = seen - expected - holds * surprises
        steps = np.linalg.solve(means[:, None] * slopes + np.diag(holds), descent)
        steps = steps.clip(-_MOST_LOG_STEP, _MOST_LOG_STEP)
        gain = float(np.abs(descent) @ -np.expm1(-np.abs(steps) / 2))
        return gain, None, {**sizes, **dict(zip(keys, now * np.exp(steps), strict=True))}


class _Pull(NamedTuple):
    shape: Floats
    seen: float
    """The power that the data have in the term's shapes."""
    expected: float
    eigenvalue: float
    """Of the term when whitened, where the data lie."""


_Change = tuple[float, Key | None, Mapping[Key, float]]
"""A foretold gain, the term that enters or leaves, and the new sizes."""


def normal_root(white: Floats) -> Floats:
    """The lower root of the normal matrix of whitened slopes, with a unit prior on each."""
    normal = white @ white.T
    np.fill_diagonal(normal, normal.diagonal() * (1 + _JITTER) + 1)
    return np.asarray(np.linalg.cholesky(normal))
