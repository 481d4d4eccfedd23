"""What the detector and the classifier report."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from findfix.geo.geometry import Point, Pose
from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.dipole import Dipole, as_rows
from findfix.numerics.arrays import Floats

Status = Literal["candidate", "confirmed", "rejected"]
Kind = Literal["dipole", "extended", "line", "field"]
Reason = Literal["geology", "spike", "lock_loss", "platform", "noise", "operator"]
Verdict = Literal["", "accepted", "rejected"]


def _normal_points(count: int) -> Floats:
    """A sunflower spiral with the density of a standard normal distribution on the plane."""
    turns = np.arange(count) + 0.5
    radii, angles_rad = np.sqrt(-2 * np.log1p(-turns / count)), math.pi * (3 - 5**0.5) * turns
    return np.column_stack([radii * np.cos(angles_rad), radii * np.sin(angles_rad)])


# These give the 95% radius of any ellipse to within half a percent.
_NORMAL_POINTS = _normal_points(4096)


class Rejection(NamedTuple):
    """An anomaly that is not a target: where the sensor was, and what it is put down to."""

    point: Point
    reason: Reason
    size_nt: float
    """Peak to peak; NaN for readings that were lost."""


class Outcome(NamedTuple):
    """What became of an anomaly on one pass."""

    pass_id: int
    point: Point
    range_m: float
    size_nt: float
    explained_by: int | str
    """A target's id, or the reason that it was rejected."""
    is_in_spell: bool = False
    """Of noise from the sensor."""


@dataclass(frozen=True, eq=False)
class Detection:
    pass_id: int
    abeam: Pose
    """The sensor's place and course at closest approach."""
    range_m: float
    score: float
    """Signal-to-noise ratio, in amplitude."""
    threshold: float
    noise: NoiseModel


@dataclass(frozen=True, eq=False)
class Target:
    id: int
    status: Status
    """A candidate until its fit explains two passes that saw it, and left is told from right."""
    dipole: Dipole
    covariance_m2: Floats
    """Of east, north and depth. It does not span the mirror image, or drift."""
    below_sensor_m: float
    passes: int
    score: float
    """Signal-to-noise ratio over all passes, in amplitude."""
    misfit: float
    """RMS residual, less the geology and swell in it, as a fraction of the anomaly's RMS."""
    course_deg: float
    """Of the closest pass."""
    mirror: Point | None
    """Where else the target may be, if the passes cannot tell left from right."""
    lag_m: float = 0.0
    """How far the readings near it trail their positions, as fitted."""
    kind: Kind = "dipole"
    parts: tuple[Dipole, ...] = ()
    """The dipoles of an extended target, the points along a line, or a field's outline."""
    is_explained: bool = True
    """False if the fit leaves more than the noise: something is there, but its size is unknown."""
    model_error: float = 0.03
    """How wrong the fitted field is, as a share of its size."""
    slips_m: Mapping[int, Floats] = field(default_factory=dict)
    """What each pass's positions are to be moved by near it, as fitted."""
    drift_m: float = 0.0
    """The RMS error of the corrected track over the ground, when it came closest."""
    verdict: Verdict = ""
    """An operator's. The fit then stands as it is."""

    @property
    def dipoles(self) -> tuple[Dipole, ...]:
        return self.parts or (self.dipole,)

    def moved(self, by_m: Floats) -> "Target":
        """By an east and a north."""
        dipole, *parts = (
            Dipole(one.position_m + np.append(by_m, 0), one.moment_am2)
            for one in (self.dipole, *self.parts)
        )
        mirror = self.mirror and Point(*(by_m + self.mirror).tolist())
        return replace(self, dipole=dipole, parts=tuple(parts), mirror=mirror)

    @cached_property
    def rows(self) -> Floats:
        """Each dipole's place and moment, as the kernels take them."""
        return as_rows(self.dipoles)

    @cached_property
    def extent_m(self) -> float:
        """A few dipoles lie well inside the body that they stand for, but share its spread."""
        places_m = np.array([part.position_m[:2] for part in self.dipoles])
        span_m = float(np.linalg.norm(places_m - places_m[:, None], axis=2).max())
        if self.kind != "extended" or span_m == 0:
            return span_m
        weights = [part.strength_am2 + 1e-9 for part in self.dipoles]
        variance_m2 = np.linalg.eigvalsh(np.cov(places_m.T, ddof=0, aweights=weights))[-1]
        return max(span_m, math.sqrt(12 * variance_m2))

    @cached_property
    def point(self) -> Point:
        return Point(float(self.dipole.position_m[0]), float(self.dipole.position_m[1]))

    @property
    def ground_covariance_m2(self) -> Floats:
        return np.asarray(self.covariance_m2 + self.drift_m**2 / 2 * np.diag([1, 1, 0]))

    @property
    def position_sigma_m(self) -> float:
        """Expected RMS horizontal error over the ground."""
        return math.hypot(self.local_sigma_m, self.drift_m)

    @cached_property
    def radius_95_m(self) -> float:
        """Of the circle about `point` that holds the target 95% of the time, over the ground.

        The mirror is as likely as `point`, so the circle then holds most of its ellipse too.
        """
        variances_m2, axes = np.linalg.eigh(self.ground_covariance_m2[:2, :2])
        errors_m = _NORMAL_POINTS * np.sqrt(variances_m2.clip(0)) @ axes.T
        if self.mirror:
            errors_m = np.vstack([errors_m, errors_m + np.subtract(self.mirror, self.point)])
        return float(np.quantile(np.hypot(*errors_m.T), 0.95))

    @property
    def local_sigma_m(self) -> float:
        """The same without drift, with an even chance that the mirror is the truth."""
        wrong_side_m2 = math.dist(self.point, self.mirror) ** 2 / 2 if self.mirror else 0.0
        return math.sqrt(np.trace(self.covariance_m2[:2, :2]) + wrong_side_m2)
