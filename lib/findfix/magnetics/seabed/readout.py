"""Reads a patch's fit: each dipole as a target, and what each anomaly is put down to."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import Point, bearing_deg
from findfix.magnetics.dipole import Dipole, anderson_functions, rows_strength_nt
from findfix.magnetics.results import Target
from findfix.magnetics.seabed.covariance import Key
from findfix.magnetics.seabed.fit import Fit
from findfix.magnetics.seabed.moves import DECISIVE_GAIN, mirrored, worths
from findfix.magnetics.seabed.patch import SLIP_SHARES, Area
from findfix.magnetics.seabed.terms import SHAPE, WOBBLE, shape_errors_nt
from findfix.magnetics.track.facts import Tie
from findfix.numerics.arrays import Floats
from findfix.numerics.neighbours import distances

SEEN_SCORE = 4.5
"""Along one given anomaly, Gaussian noise reaches this once in 300,000."""
NAV_SIGMAS_M = np.geomspace(0.002, 20, 81)
# A fit has failed if its own error is this share of its anomaly.
_MOST_MISFIT = 0.15
# A row is confirmed only with this score, and if it is worth this much chi-square (more on rough
# ground), so that chance cannot undo it.
_SURE_SCORE, _SURE_WORTH = 18.0, 100.0
# Nor is it if, with fields out by this share, its neighbours could move it so many heights.
_REAL_ERROR, _MOST_CONFUSION = 0.02, 0.1
# The passes count towards the frame of a target's position as its field on them does.
_FRAME_POWER = -3.0
# A pass within so many slant ranges would have seen what another pass saw.
_DENYING_RANGES = 1.5
# A tie leaves out what it knows no better than to so many of the slips' own standard deviations.
_VAGUE_SIGMAS = 30.0
_CAUSES = {
    "wobble": "source",
    "shape": "source",
    "neighbours": "source",
    "spine": "source",
    "spine slips": "source",
    "unshared": "geology",
    "turn": "platform",
}


class Slips(NamedTuple):
    """What one fit says of the navigation and the altitude."""

    tie: Tie
    nav_logs: Floats
    """The log likelihood of each of `NAV_SIGMAS_M`, as the size of the passes' level slips."""
    lag_m: float
    lag_weight: float
    """One over that lag's variance."""
    sunk_m: float = 0.0
    sunk_weight: float = 0.0
    """From 0 if the prior set the source's depth, to 1 if the readings did."""


class Readout:
    def __init__(self, fit: Fit) -> None:
        self._fit, self._patch = fit, fit.patch

    def target(self, own: int) -> Target:
        """One of the fit's dipoles, with no id yet."""
        fit, patch, known = self._fit, self._patch, self._patch.known
        row = fit.rows[own : own + 1]
        local_score, *scores = self._scores(row)
        misfit, own_misfit = self._misfits(row)
        passes = max(
            len(
                {s.pass_id for s, z in zip(patch.stretches, scores, strict=True) if z > SEEN_SCORE}
            ),
            1,
        )
        mirror = self._mirror(own)
        is_explained = own_misfit <= max(_MOST_MISFIT, 2 * known.settings.model_error)
        is_sure = passes > 1 and mirror is None and local_score > _SURE_SCORE
        is_sure &= bool(self._worths[own] > _SURE_WORTH * max(fit.roughness[own], 1))
        shift_m, covariance_m2 = self._in_logged_frame(own)
        below_m = float(patch.heights_m(row)[0])
        is_sure &= self._confusion_m(own) < _MOST_CONFUSION * below_m
        if not is_explained:
            covariance_m2 += (min(misfit, 1) * below_m) ** 2 * np.eye(3)
        nearest = distances(row[:, :3], patch.coarse.position_m).argmin()
        slips_m = fit.slips_m[1:].reshape(-1, 3) - shift_m
        return Target(
            id=0,
            status="confirmed" if is_sure and is_explained else "candidate",
            dipole=Dipole(row[0, :3] - shift_m, row[0, 3:].copy()),
            covariance_m2=covariance_m2,
            below_sensor_m=below_m,
            passes=passes,
            score=self._usual_score(row),
            misfit=misfit,
            course_deg=bearing_deg(*patch.coarse.forward[nearest, :2]),
            mirror=mirror,
            lag_m=known.lag_m + float(fit.slips_m[0]),
            is_explained=is_explained,
            model_error=max(math.sqrt(fit.covariance.sizes.get(WOBBLE, 0.0)), own_misfit),
            slips_m={one.pass_id: m for one, m in zip(patch.stretches, slips_m, strict=True)},
        )

    def slips(self, own: int, share: float) -> Slips:
        """One dipole's share of it."""
        fit, known, size = self._fit, self._patch.known, self._fit.rows.size
        shares = np.sum(fit.spread[size:] ** 2, axis=1) / fit.scales[size:] ** 2
        # The prior is taken out of the lag, as every fit has the same one.
        told = max(1 - shares[0], 1e-9)
        weight = told / (shares[0] * known.lag_sigma_m**2)
        lag_m = known.lag_m + fit.slips_m[0] / told
        sunk_m = known.sunk_m + fit.rows[own, 2] - self._patch.likely_depths_m(fit.rows)[own]
        unsure = np.sum(fit.spread[6 * own + 2] ** 2) / known.settings.burial_sigma_m**2
        sunk_weight = max(1 - 10 * unsure, 0.0)
        tie = self._tie._replace(share=share)
        return Slips(tie, share * self._nav_logs, lag_m, share * weight, sunk_m, sunk_weight)

    @cached_property
    def _nav_logs(self) -> Floats:
        """The fit is taken to be linear in the slips, so any other prior follows from this one."""
        fit, patch = self._fit, self._patch
        is_level = np.arange(len(fit.slips_m) - 1) % 3 < 2
        sigmas_m = patch.slip_sigmas_m[:, :2].ravel()
        spread = fit.spread[fit.rows.size + 1 :][is_level] / sigmas_m[:, None]
        unsure, axes = np.linalg.eigh(spread @ spread.T)
        slips = fit.slips_m[1:][is_level] / sigmas_m @ axes
        track_m = np.mean([one.track_sigma_m for one in patch.stretches])
        wholes_m = np.hypot(NAV_SIGMAS_M[:, None], track_m)
        growths = (wholes_m / math.hypot(patch.known.nav_sigma_m, track_m)) ** 2 - 1
        widenings = 1 + growths * (1 - unsure.clip(0, 1))
        return np.asarray(np.sum(slips**2 * growths / widenings - np.log(widenings), axis=1) / 2)

    @cached_property
    def _tie(self) -> Tie:
        """The slips without their prior, as the fit is taken to be linear in them."""
        fit, patch = self._fit, self._patch
        is_level = np.arange(len(fit.slips_m) - 1) % 3 < 2
        spread_m = fit.spread[fit.rows.size + 1 :][is_level]
        sigmas_m = patch.slip_sigmas_m[:, :2].ravel()
        precision = np.linalg.inv(spread_m @ spread_m.T)
        pulls, precision = precision @ fit.slips_m[1:][is_level], precision - np.diag(sigmas_m**-2)
        # The dipoles can follow a move of all the passes alike, so nothing is known of that.
        alike = np.tile(np.eye(2), (len(patch.stretches), 1))
        gains = precision @ alike @ np.linalg.pinv(alike.T @ precision @ alike)
        weights, axes = np.linalg.eigh(precision - gains @ alike.T @ precision)
        is_known = weights > (_VAGUE_SIGMAS * sigmas_m.max()) ** -2
        directions, variances_m2 = axes.T[is_known], 1 / weights[is_known]
        values_m = variances_m2 * (directions @ (pulls - gains @ alike.T @ pulls))
        values_m += directions @ np.ravel([one.moved_m for one in patch.stretches])
        landmark_m = fit.rows[np.linalg.norm(fit.rows[:, 3:], axis=1).argmax(), :3]
        closest = np.array(
            [one.readings.rows[one.readings.nearest(landmark_m)[0], :3] for one in patch.stretches]
        )
        dives, asides_m = np.array([one.dive for one in patch.stretches]), closest[:, 1:]
        return Tie(
            dives, closest[:, 0], asides_m - landmark_m[:2], directions, values_m, variances_m2
        )

    def causes(self, anomalies: Sequence[Area]) -> list[tuple[str, float]]:
        """The part of the model that gives most of each, and its score over noise and geology."""
        fit, patch = self._fit, self._patch
        quiet = fit.covariance.without(
            "clutter", "burst", "spike", "wobble", "shape", "spine", "spine slips"
        )
        parts: dict[str, Floats] = defaultdict(lambda: np.zeros(patch.size))
        parts["source"] += patch.fine.bends(patch.fixed_nt + fit.anomaly_nt(fit.rows))
        for key, size in fit.covariance.sizes.items():
            term = fit.covariance.terms[key]
            part = size * term.matrix @ fit.marginal.weights[term.rows]
            parts[_CAUSES.get(key.cause, key.cause)][term.rows] += part
        white, found = quiet.whiten(np.array(list(parts.values()))), []
        for anomaly in anomalies:
            each = [anomaly.ranges_to(patch.coarse.position_m[own]) for own in patch.coarse.parts]
            closest, *others = np.argsort([one.min() for one in each])
            own = patch.coarse.parts[closest]
            middle = own.start + int(each[closest].argmin())
            along_m = (patch.coarse.position_m[own] - patch.coarse.position_m[middle]) @ (
                patch.coarse.forward[middle]
            )
            shapes = np.zeros((3, len(patch.coarse.position_m)))
            shapes[:, own] = anderson_functions(along_m, anomaly.range_m).T
            basis = np.linalg.qr(quiet.whiten(patch.coarse.bends(shapes)).T)[0]
            scores = np.linalg.norm(white @ basis, axis=1)
            cause = list(parts)[int(scores.argmax())]
            is_denied = bool(others) and each[others[0]].min() < _DENYING_RANGES
            if cause == "burst":
                cause = "platform" if is_denied else "clutter"
            # Deep rock needs the word of the survey, or of other passes: one pass sees the same
            # in a wreck off to one side.
            if cause == "geology" and len(each) < 3 and not self._is_usual_rock:
                cause = "clutter"
            found.append((cause, float(scores.max())))
        return found

    @property
    def _is_usual_rock(self) -> bool:
        sizes = self._fit.covariance.sizes
        return all(key == Key("geology") for key in sizes if key.cause == "geology")

    @cached_property
    def errors_nt(self) -> tuple[Floats, Floats]:
        """In each bin, the likeliest error of the dipoles' own field, and the white noise."""
        fit, patch = self._fit, self._patch
        sizes = fit.covariance.sizes
        weights = patch.coarse.bends.spread(fit.marginal.weights, len(patch.coarse.position_m))
        pairs = zip(patch.wobble_nt2(fit.rows), patch.coarse.parts, strict=True)
        own_nt = np.concatenate([block @ weights[part] for block, part in pairs])
        own_nt *= sizes.get(WOBBLE, 0.0)
        if SHAPE in sizes:
            shapes_nt = shape_errors_nt(patch, fit.rows)
            own_nt += sizes[SHAPE] * (shapes_nt @ weights) @ shapes_nt
        white_nt2 = sizes[Key("noise")] * patch.known.noise.white / patch.stride
        return own_nt, white_nt2 * weights

    def _misfits(self, row: Floats) -> tuple[float, float]:
        """Both errors, and the first alone, as shares of a dipole's anomaly where it is strong."""
        position_m, (own_nt, noise_nt) = self._patch.coarse.position_m, self.errors_nt
        weights = rows_strength_nt(row, position_m) ** 0.5
        anomaly_nt = Dipole(row[0, :3], row[0, 3:]).anomaly_nt(position_m, self._patch.known.earth)
        fields_nt = np.array([own_nt + noise_nt, own_nt, anomaly_nt])
        whole, own, size = np.linalg.norm(weights * fields_nt, axis=1).tolist()
        return whole / (size + 1e-12), own / (size + 1e-12)

    def _usual_score(self, row: Floats) -> float:
        """Over the survey's noise, so that the list's order does not hang on one patch's terms."""
        bent = self._patch.fine.bends(self._fit.anomaly_nt(row))
        white = self._fit.background.usual.without("neighbours").whiten(bent)
        return math.sqrt(white @ white / self._patch.share_kept(row[0, :3]))

    def _scores(self, row: Floats) -> list[float]:
        """Over the patch's own noise: on all the stretches, and then on each."""
        bent = self._patch.fine.bends(self._fit.anomaly_nt(row))
        each = np.zeros((len(self._patch.rows), len(bent)))
        for at, rows in enumerate(self._patch.rows):
            each[at, rows] = bent[rows]
        white = self._fit.covariance.without("wobble", "shape").whiten(np.vstack([bent, each]))
        return list(np.linalg.norm(white, axis=1).tolist())

    @cached_property
    def _worths(self) -> Floats:
        return worths(self._fit)

    @cached_property
    def _real_normal(self) -> Floats:
        """Enough dipoles fit a few passes over anything, but only by being exact."""
        covariance = self._fit.covariance
        size = max(covariance.sizes.get(WOBBLE, 0.0), _REAL_ERROR**2)
        sizes = (
            {**covariance.sizes, WOBBLE: size} if WOBBLE in covariance.terms else covariance.sizes
        )
        lower = self._fit.with_covariance(covariance.resized(sizes)).marginal.lower
        return np.asarray(lower @ lower.T)

    def _confusion_m(self, own: int) -> float:
        """What not knowing the other dipoles adds to the error of one's place."""
        if len(self._fit.rows) == 1:
            return 0.0
        normal, first = self._real_normal, 6 * own
        kept = np.r_[first : first + 6, self._fit.rows.size : len(normal)]
        together = np.linalg.inv(normal).diagonal()[first : first + 2].sum()
        alone = np.linalg.inv(normal[np.ix_(kept, kept)]).diagonal()[:2].sum()
        return float(self._fit.scales[first] * math.sqrt(max(together - alone, 0.0)))

    def _mirror(self, own: int) -> Point | None:
        """The other place that fits about as well, if there is one."""
        fit, other = self._fit, mirrored(self._fit, own)
        if other is None or other.cost > fit.cost + DECISIVE_GAIN:
            return None
        place_m = other.rows[own, :2]
        is_alone = len({one.pass_id for one in self._patch.stretches}) == 1
        is_apart = math.dist(place_m, fit.rows[own, :2]) > 0.25 * self._patch.altitude_m
        return Point(*place_m.tolist()) if is_apart or is_alone else None

    def _in_logged_frame(self, own: int) -> tuple[Floats, Floats]:
        """How far the closest passes' navigation has a dipole moved, and its place's covariance.

        That frame drifts, so how far those passes disagree is part of the covariance. Errors up to
        the stated `nav_sigma_m` are taken to scatter about the truth, and are averaged instead.
        """
        fit, known = self._fit, self._patch.known
        shares = self._patch.ranges_m(fit.rows[own : own + 1])[0] ** _FRAME_POWER
        shares /= shares.sum()
        slip_m = shares @ self._patch.slip_sigmas_m[:, 0]
        drifting = max(1 - (known.settings.nav_sigma_m / slip_m) ** 2, 0.0)
        slips = fit.spread[fit.rows.size + 1 :].reshape(len(shares), 3, -1)
        spread_m = fit.spread[6 * own : 6 * own + 3] - drifting * np.tensordot(shares, slips, 1)
        between_m2 = drifting * (1 - shares @ shares) * (known.nav_sigma_m * SLIP_SHARES) ** 2
        stated_m2 = known.settings.nav_sigma_m**2 * np.array([1, 1, 0])
        covariance_m2 = spread_m @ spread_m.T + np.diag(between_m2 + stated_m2)
        return drifting * shares @ fit.slips_m[1:].reshape(-1, 3), covariance_m2
