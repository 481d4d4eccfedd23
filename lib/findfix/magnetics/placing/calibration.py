"""A platform's own field, as a function of its attitude: fitted on a circle run, and kept."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from findfix.cython_ext import platform_terms as kernel
from findfix.errors import InputError
from findfix.files.text import read_lines
from findfix.magnetics.dipole import EarthField
from findfix.numerics.arrays import Floats, robust_sigma

VERSION = 1
_TERMS = {"heading": 4, "tolles-lawson": 17}
# These are set by judgement, and checked in tests/survey/test_workflow.py.
# What each term is expected to be, which holds down those that a run cannot tell apart.
_PRIORS_NT = {"heading": [100.0] * 4, "tolles-lawson": [100.0] * 8 + [10.0] * 9}
# The prior on the site's own gradient, and the time between the knots of its drift.
_GRADIENT_NT_PER_M = 0.05
_KNOT_S = 120.0
_MAX_KNOTS = 200


def heading_terms(heading_deg: Floats) -> Floats:
    """Permanent magnetism goes round once with the heading, induced magnetism twice."""
    angle = np.radians(heading_deg)
    return np.column_stack([np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)])


def _terms(model: str, attitude_deg: Floats, rates_dps: Floats, earth: EarthField) -> Floats:
    """From rows of heading, pitch and roll."""
    if model == "heading":
        return heading_terms(attitude_deg[0])
    motion = np.concatenate([attitude_deg[1:], rates_dps], dtype=float)
    terms = kernel.terms(np.asarray(attitude_deg[0], float), motion, earth.direction)
    return terms[:, -_TERMS[model] :]


@dataclass(frozen=True)
class Calibration:
    model: str
    coefficients_nt: tuple[float, ...]
    earth: EarthField
    level_nt: float = 0.0
    """The terms' mean over the run, which is taken to be the earth's and not the platform's."""

    def error_nt(self, attitude_deg: Floats, rates_dps: Floats) -> Floats:
        """Each has rows of heading, pitch and roll."""
        terms = _terms(self.model, attitude_deg, rates_dps, self.earth)
        return np.asarray(terms @ self.coefficients_nt - self.level_nt)

    def save(self, path: Path) -> None:
        contents = {**vars(self), "earth": str(self.earth)}
        path.write_text(json.dumps({"version": VERSION, **contents}, indent=2) + "\n")

    @classmethod
    def load(cls, path: Path) -> "Calibration":
        try:
            saved = json.loads("\n".join(read_lines(path)))
            if saved["version"] != VERSION:
                raise ValueError(f"it is of version {saved['version']}, and we read {VERSION}")
            numbers = np.array([saved["level_nt"], *saved["coefficients_nt"]], float)
            if len(numbers) != 1 + _TERMS[saved["model"]] or not np.isfinite(numbers).all():
                raise ValueError("its coefficients do not suit its model")
            level_nt, *coefficients_nt = numbers.tolist()
            earth = EarthField.parse(str(saved["earth"]))
            return cls(saved["model"], tuple(coefficients_nt), earth, level_nt)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(f"{path}: not a calibration that can be used: {error}") from None


class CircleFit(NamedTuple):
    calibration: Calibration
    before_nt: Floats
    """The readings less the place's gradient and the drift in time."""
    after_nt: Floats
    doubt_nt: float
    """The RMS standard error of the correction."""


def fit_calibration(
    time_s: Floats, place_m: Floats, attitude_deg: Floats, field_nt: Floats, earth: EarthField
) -> CircleFit:
    """Tolles-Lawson if there is pitch and roll. Headings must be unwrapped, and times rise.

    On a circle the place goes round with the heading, so the local gradient looks like heading
    error. It is fitted too; circling both ways tells them apart.
    """
    model = "tolles-lawson" if np.ptp(attitude_deg[1:], axis=1).min() > 0 else "heading"
    terms = _terms(model, attitude_deg, np.gradient(attitude_deg, time_s, axis=1), earth)
    knots_s = np.linspace(time_s[0], time_s[-1], min(2 + int(np.ptp(time_s) / _KNOT_S), _MAX_KNOTS))
    drifts = np.column_stack([np.interp(time_s, knots_s, one) for one in np.eye(len(knots_s))])
    design = np.column_stack([terms - terms.mean(axis=0), place_m - place_m.mean(axis=0), drifts])
    priors = np.array([*_PRIORS_NT[model], *[_GRADIENT_NT_PER_M] * 2, *[1e3] * len(knots_s)])
    field_nt = field_nt - np.median(field_nt)
    # The noise is red, so readings within a few seconds are worth about one.
    worth = min(float(np.median(np.diff(time_s))) / 5, 1.0)
    residual_nt = field_nt
    for _ in range(20):
        scale_nt = max(robust_sigma(residual_nt), 0.01)
        weighted = design.T * worth / (scale_nt**2 + residual_nt**2 / 4)
        covariance = np.linalg.inv(weighted @ design + np.diag(priors**-2))
        solution = covariance @ weighted @ field_nt
        residual_nt = field_nt - design @ solution
    own = slice(terms.shape[1])
    doubt_nt = np.sqrt(np.mean(np.sum(design[:, own] @ covariance[own, own] * design[:, own], 1)))
    level_nt = float(terms.mean(axis=0) @ solution[own])
    calibration = Calibration(model, tuple(solution[own].tolist()), earth, level_nt)
    before_nt = residual_nt + design[:, own] @ solution[own]
    return CircleFit(calibration, before_nt, residual_nt, float(doubt_nt))
