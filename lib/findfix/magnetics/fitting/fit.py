"""The generalised least-squares fit of dipoles, and of each pass's navigation error, together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from findfix.cython_ext.fitting import Problem
from findfix.magnetics.background.whitening import Whitener
from findfix.magnetics.dipole import (
    NT_M3_PER_AM2,
    Dipole,
    as_rows,
    joint_nt,
    moment_shapes,
    rows_anomaly_nt,
    rows_slopes,
)
from findfix.magnetics.fitting.snapshot import DEPTH_SLIP_SHARE, Snapshot, detrended
from findfix.numerics.arrays import Floats, median
from findfix.numerics.neighbours import distances

# Values with no source are set by judgement, and checked by `tests.studies seas`.
MODEL_ERRORS = (0.001, 0.003, 0.01, 0.025, 0.06, 0.15, 0.4)
"""How wrong a fit's field may be, as shares of its size. The likeliest of them is chosen."""
# The prior on that share is log-normal, with a standard deviation of a factor of four.
_MODEL_ERROR_SPREAD = math.log(4)
# A fit ends once a step would take less than this share off chi-square.
_MAX_STEPS, _CLOSE_ENOUGH = 15, 3e-4
# The passes count towards the frame of a target's position as its field on them does.
_FRAME_POWER = -3.0


@dataclass(frozen=True, eq=False)
class Model:
    dipoles: tuple[Dipole, ...]
    slips_m: Floats
    """The lag of the readings behind their positions, then each pass's error east, north, down."""
    chi_square: float = math.inf

    @property
    def places_m(self) -> Floats:
        return np.reshape([dipole.position_m for dipole in self.dipoles], (-1, 3))


class DipoleFit:
    """One straight pass fixes the range to a dipole but not its direction round the track.

    A loose prior that it lies near `depth_m` leaves two answers, left and right; more passes
    leave one. Near a strong target the error that matters is not the noise: nothing is quite a
    dipole. So each pass also has an error in proportion to the field, whose share is learnt.
    """

    def __init__(self, snapshot: Snapshot, depth_m: float, depth_sigma_m: float) -> None:
        self.snapshot, self.depth_m = snapshot, depth_m
        self.model_error = 0.0
        known = snapshot.surroundings
        self._earth = known.earth
        self.sensor_m = median(snapshot.position_m[:, 2])
        self.below_m = max(depth_m - self.sensor_m, snapshot.surroundings.noise.spacing_m)
        span_nt = max(np.ptp(detrended(snapshot.field_nt[part])) for part in snapshot.parts)
        size_m = max(
            self.below_m, float(np.ptp(snapshot.position_m[snapshot.parts[0]], 0).max()) / 9
        )
        self.moment_am2 = 5 * (span_nt + 1e-9) * size_m**3 / NT_M3_PER_AM2
        self._sigmas = np.repeat([20 * size_m, depth_sigma_m, self.moment_am2], [2, 1, 3])
        self._slip_sigmas_m = self.slip_sigmas_m(known.nav_sigma_m, known.lag_sigma_m)
        counts = [part.stop - part.start for part in snapshot.parts]
        self._passes = np.repeat(np.arange(len(counts)), counts)
        self._misshapen_nt2 = list[Floats]()

    @cached_property
    def whiten(self) -> Whitener:
        """With no error in the model, until one is expected or learnt."""
        return self.snapshot.whiten

    def slip_sigmas_m(self, nav_sigma_m: float, lag_sigma_m: float) -> Floats:
        each_m = nav_sigma_m * np.array([1, 1, DEPTH_SLIP_SHARE])
        return np.append(lag_sigma_m, np.tile(each_m, len(self.snapshot.parts)))

    def guess(self, dipoles: Sequence[Dipole]) -> Model:
        return Model(tuple(dipoles), np.zeros(len(self._slip_sigmas_m)))

    def anomaly_nt(self, dipoles: Sequence[Dipole], slips_m: Floats) -> Floats:
        return joint_nt(dipoles, self._sensor_m(slips_m), self._earth)

    def expect_error(self, dipoles: Sequence[Dipole], share: float) -> None:
        """Weigh the readings from now on as if these dipoles were a likeness as rough as this."""
        self._misshapen_nt2, self.model_error = (
            self.snapshot.misshapen_nt2(dipoles, is_rough=True),
            share,
        )
        self.whiten = self.snapshot.whitener_with(self.snapshot.bent(self._misshapen_nt2), share)

    def learn_error(self, model: Model, usual_share: float) -> None:
        """Weigh them for the share of a close fit's field that has the greatest likelihood."""
        self._misshapen_nt2 = self.snapshot.misshapen_nt2(model.dipoles)
        bent_nt2, columns = self.snapshot.bent(self._misshapen_nt2), self._linearised(model)
        tried: dict[int, float] = {}

        def cost(at: int) -> float:
            if at not in tried:
                whiten = self.snapshot.whitener_with(bent_nt2, share := MODEL_ERRORS[at])
                white = whiten(columns)
                factor = _root(white, len(white) - 1)
                *roots, miss = np.abs(factor.diagonal())
                surprise = math.log(share / max(usual_share, MODEL_ERRORS[0])) / _MODEL_ERROR_SPREAD
                total = miss**2 + 2 * np.log(roots).sum() + whiten.log_determinant + surprise**2
                # Only the best is kept, as each is several MB.
                if not tried or total < min(tried.values()):
                    self.model_error, self.whiten = share, whiten
                tried[at] = total
            return tried[at]

        at = min(int(np.searchsorted(MODEL_ERRORS, self.model_error)), len(MODEL_ERRORS) - 1)
        for way in (-1, 1):
            while 0 <= at + way < len(MODEL_ERRORS) and cost(at) > cost(at + way):
                at += way

    def best_moments(self, choices: Sequence[Floats], slips_m: Floats) -> list[Model]:
        """For each choice of places, where the moments are a linear problem. Best first."""
        places_m, which = np.unique(np.concatenate(choices), axis=0, return_inverse=True)
        white = self.whiten(moment_shapes(places_m, self._sensor_m(slips_m), self._earth))
        data, models = self.whiten(self.snapshot.field_nt), []
        for picks in which.reshape(len(choices), -1):
            design = white[picks].reshape(-1, len(data))
            normal = design @ design.T + np.eye(len(design)) / self.moment_am2**2
            moments_am2 = _solved(normal, design @ data)
            dipoles = tuple(map(Dipole, places_m[picks], moments_am2.reshape(-1, 3)))
            models.append(
                Model(dipoles, slips_m, float(np.sum((data - moments_am2 @ design) ** 2)))
            )
        return sorted(models, key=lambda model: model.chi_square)

    def refine(self, guess: Model, is_held: bool = False) -> Model:
        """Levenberg and Marquardt's method, with the moments solved afresh at each trial.

        A dipole that is moved round a pass fits nearly as well if its moment turns too. A general
        solver crawls along that valley. If the dipoles' places are held, the passes still move.
        """
        origin, scales = self.prior(guess)
        if is_held:
            places = np.arange(6 * len(guess.dipoles)).reshape(-1, 6)[:, :3]
            origin[places], scales[places] = guess.places_m, 1e-6
        # The moments are left free. The rest is held back in units of the slant range.
        holds = np.append([1, 1, 1, 0, 0, 0] * len(guess.dipoles), 1 + 0 * guess.slips_m)
        holds *= (scales / self.below_m) ** 2
        snapshot, earth, values = self.snapshot, self._earth, _values(guess)
        readings = snapshot.position_m, snapshot.forward, snapshot.field_nt, self._passes
        problem = Problem(
            *readings,
            earth.direction,
            earth.total_nt,
            *self.whiten.arrays,
            len(guess.dipoles),
            origin,
            scales,
        )
        chi_square = problem.refine(values, holds, _MAX_STEPS, _CLOSE_ENOUGH)
        rows, slips_m = self._unpacked(values)
        return Model(tuple(map(Dipole, rows[:, :3], rows[:, 3:])), slips_m, chi_square)

    def _unpacked(self, values: Floats) -> tuple[Floats, Floats]:
        """Views of the dipoles' rows and of the slips."""
        size = len(values) - len(self._slip_sigmas_m)
        return values[:size].reshape(-1, 6), values[size:]

    def residual_nt(self, model: Model) -> Floats:
        return self.snapshot.field_nt - self.anomaly_nt(model.dipoles, model.slips_m)

    def reduced_chi_square(self, model: Model) -> float:
        return float(np.mean(self.whiten(self.residual_nt(model)) ** 2))

    def unexplained_nt(self, model: Model) -> tuple[Floats, Floats]:
        """The residual less its geology, swell and slow noise: the model's error, and the rest."""
        weights = self.whiten.weights(self.residual_nt(model))
        pairs = zip(self.snapshot.parts, self._misshapen_nt2, strict=True)
        error_nt = self.model_error**2 * np.concatenate([nt2 @ weights[at] for at, nt2 in pairs])
        return error_nt, self.snapshot.surroundings.noise.white * weights

    def misfits(self, model: Model) -> tuple[float, float]:
        """All that, and the model's error alone, as shares of the anomaly where it is strong."""
        weights = self.snapshot.strength_nt(model.dipoles) ** 0.5
        error_nt, noise_nt = self.unexplained_nt(model)
        fields_nt = error_nt + noise_nt, error_nt, self.anomaly_nt(model.dipoles, model.slips_m)
        whole, own, size = np.linalg.norm(weights * np.array(fields_nt), axis=1).tolist()
        return whole / (size + 1e-12), own / (size + 1e-12)

    def scores(self, model: Model, own: int) -> list[float]:
        """How far the data reach along one dipole's anomaly, and along its part on each pass."""
        own_nt = self.snapshot.split(self.anomaly_nt(model.dipoles[own : own + 1], model.slips_m))
        white = self.snapshot.whiten(
            np.vstack([own_nt.sum(axis=0), own_nt, self.residual_nt(model)])
        )
        sizes = np.linalg.norm(white[:-1], axis=1) + 1e-12
        return list(np.maximum(sizes + white[:-1] @ white[-1] / sizes, 0).tolist())

    def in_logged_frame(self, model: Model, bounded_m: float) -> tuple[Model, Floats]:
        """The model as the closest passes' navigation has it, and the covariance of its places.

        That frame drifts, so how far those passes disagree is part of the covariance. Up to
        `bounded_m`, their errors are taken to scatter about the truth, and are averaged instead.
        """
        snapshot, size = self.snapshot, 6 * len(model.dipoles)
        ranges_m = distances(model.places_m, snapshot.position_m).min(axis=0)
        shares = np.array([ranges_m[part].min() for part in snapshot.parts]) ** _FRAME_POWER
        shares /= shares.sum()
        drifting = max(1 - (bounded_m / self._slip_sigmas_m[1]) ** 2, 0.0)
        spread = drifting * (1 - shares @ shares)
        shares *= drifting
        slips_m = model.slips_m[1:].reshape(-1, 3)
        shift_m, scales = shares @ slips_m, self.prior(model)[1]
        factor = _root(
            self.whiten(self._slopes(_values(model))[:-1]) * scales[:, None], len(scales)
        )
        places = np.eye(len(scales))[:size].reshape(-1, 6, len(scales))[:, :3]
        places[:, :, size + 1 :] = -np.kron(shares, np.eye(3))
        roots = places * scales @ np.linalg.inv(factor)
        covariances_m2 = roots @ roots.transpose(0, 2, 1) * max(self.reduced_chi_square(model), 1)
        covariances_m2 += spread * np.diag(self._slip_sigmas_m[1:4] ** 2)
        dipoles = tuple(Dipole(one.position_m - shift_m, one.moment_am2) for one in model.dipoles)
        moved = Model(dipoles, np.append(model.slips_m[0], slips_m - shift_m), model.chi_square)
        return moved, covariances_m2

    def slip_information(self, model: Model) -> tuple[Floats, Floats]:
        """The normal equations of the slips alone, with no prior on them."""
        size = 6 * len(model.dipoles)
        white = self.whiten(self._linearised(model))
        white /= math.sqrt(max(self.reduced_chi_square(model), 1))
        white[size:-1] /= self._slip_sigmas_m[:, None]
        rest = _root(white, size)[size:, size:]
        return rest[:, :-1].T @ rest[:, :-1], rest[:, :-1].T @ rest[:, -1]

    def _linearised(self, model: Model) -> Floats:
        """Rows of slopes for unit priors, and last the data that they would be fitted to."""
        origin, scales = self.prior(model)
        rows = self._slopes(values := _values(model))
        rows[-1] += (values - origin) @ rows[:-1]
        rows[:-1] *= scales[:, None]
        return rows

    def prior(self, model: Model) -> tuple[Floats, Floats]:
        """The middle and the standard deviation of each dipole's six values, then of the slips."""
        centres = [np.append(place_m[:2], [self.depth_m, 0, 0, 0]) for place_m in model.places_m]
        sigmas = np.concatenate([*[self._sigmas] * len(model.dipoles), self._slip_sigmas_m])
        return np.concatenate([*centres, 0 * model.slips_m]), sigmas

    def _slopes(self, values: Floats) -> Floats:
        """A row of how the readings change with each value, and last the residual."""
        (rows, slips_m), snapshot = self._unpacked(values), self.snapshot
        sensor_m = self._sensor_m(slips_m)
        table = np.zeros((len(values) + 1, len(sensor_m)))
        slopes = rows_slopes(rows, sensor_m, self._earth)
        table[: rows.size] = slopes.reshape(rows.size, -1)
        # Moving the sensor is moving every dipole the other way.
        by_sensor = -slopes[:, :3].sum(axis=0)
        table[rows.size] = -np.einsum("kn,nk->n", by_sensor, snapshot.forward)
        for at, part in zip(range(rows.size + 1, len(values), 3), snapshot.parts, strict=True):
            table[at : at + 3, part] = by_sensor[:, part]
        table[-1] = snapshot.field_nt - rows_anomaly_nt(rows, sensor_m, self._earth)
        return table

    def _sensor_m(self, slips_m: Floats) -> Floats:
        moves_m = slips_m[1:].reshape(-1, 3).take(self._passes, axis=0)
        return np.asarray(self.snapshot.position_m + (moves_m - slips_m[0] * self.snapshot.forward))


def _values(model: Model) -> Floats:
    return np.concatenate([as_rows(model.dipoles).ravel(), model.slips_m])


def _root(white: Floats, with_prior: int) -> Floats:
    """The triangular root of the rows' normal matrix, with a unit prior on the first of them."""
    columns = np.hstack([white, np.eye(len(white), with_prior)]).T
    return np.asarray(np.linalg.qr(columns, "r"))


def _solved(normal: Floats, values: Floats) -> Floats:
    """A trial dipole right beside the sensor swamps the priors, and leaves the matrix singular."""
    try:
        return np.asarray(np.linalg.solve(normal, values))
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.lstsq(normal, values, rcond=None)[0])
