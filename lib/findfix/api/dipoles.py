"""One magnetic dipole and readings at any places: the forward model, and its fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from findfix.api.common import Field, earth_field
from findfix.errors import InputError
from findfix.magnetics.dipole import Dipole, EarthField, dipole_field_nt, joint_nt
from findfix.numerics.arrays import Floats

# Twice the nine unknowns: the position, the moment, and a plane.
_LEAST_READINGS = 18
# First guesses, under the strongest reading, as shares of the readings' spread.
_DEPTH_SHARES = np.geomspace(0.01, 2, 12)
_STARTS = 3
# Readings narrower than this share of the range are on one line, as seen from the dipole.
_LEAST_WIDTH = 0.1


@dataclass(frozen=True, eq=False)
class FittedDipole:
    position_m: Floats
    """East, north and depth."""
    moment_am2: Floats
    """East, north and down."""
    covariance: Floats
    """6 by 6, of the position and then the moment."""
    predicted_nt: Floats
    """The dipole's anomaly and the regional plane, in the readings' shape."""
    residual_nt: Floats

    @property
    def position_sigma_m(self) -> float:
        """The expected RMS horizontal error."""
        return math.sqrt(np.trace(self.covariance[:2, :2]))


def dipole_anomaly(
    coordinates: Sequence[ArrayLike], position_m: ArrayLike, moment_am2: ArrayLike, field: Field
) -> Floats:
    """The anomaly, in nT, that dipoles cause in a total-field magnetometer.

    At an offset ``r`` from a moment ``m``, the dipole's field is
    ``b = mu0 / (4 pi) (3 (m . r) r / |r|^5 - m / |r|^3)``, and the anomaly is ``|B + b| - |B|``,
    where ``B`` is the ambient field. That is exact, not the projection of ``b`` on ``B``, which
    is wrong near a strong target. They are equations 34 and 35 of Gallimore, "Advanced Sensing,
    Navigation, and Autonomy for Unmanned Underwater Vehicles".

    Parameters
    ----------
    coordinates
        The sensor's east, north and depth (positive down) in metres. They are broadcast.
    position_m
        The dipole's east, north and depth; or a row for each of several.
    moment_am2
        Its moment east, north and down, in A m^2; or a row for each.
    field
        The ambient field: nT, degrees of inclination (positive down) and of declination
        (positive east).

    Examples
    --------
    At the magnetic pole, right above a vertical moment, it is ``200 m / r^3``:

    >>> import findfix
    >>> findfix.dipole_anomaly((0, 0, [0, 1]), (0, 0, 2), (0, 0, 1), (60_000, 90, 0)).round(6)
    array([ 25., 200.])
    """
    sensor_m = _stacked(coordinates)
    places, moments = (np.atleast_2d(np.asarray(one, float)) for one in (position_m, moment_am2))
    if places.shape[1:] != (3,) or moments.shape not in (places.shape, (1, 3)):
        raise InputError("position_m and moment_am2 each take three numbers, or a row a dipole")
    dipoles = list(map(Dipole, places, np.array(np.broadcast_to(moments, places.shape))))
    anomaly_nt = joint_nt(dipoles, sensor_m.reshape(-1, 3), earth_field(field))
    return anomaly_nt.reshape(sensor_m.shape[:-1])


def fit_dipole(
    coordinates: Sequence[ArrayLike],
    field_nt: ArrayLike,
    field: Field,
    guess_m: ArrayLike | None = None,
) -> FittedDipole:
    """Fit one dipole and a regional plane to readings round an anomaly, by least squares.

    The model is that of `dipole_anomaly`. The readings may lie anywhere: on a grid, on lanes or
    scattered. The covariance is ``s^2 (J'J)^-1 (1 + p) / (1 - p)``, where ``s^2`` is the
    residual's variance and ``p`` the correlation of each residual with the next. That allows for
    noise that wanders, but not for errors of position, nor fully for geology or a second target.
    On survey lanes `find_targets` allows for those too.

    Parameters
    ----------
    coordinates
        The sensor's east, north and depth (positive down) in metres. They are broadcast.
    field_nt
        The total field or its anomaly there. NaN is a missing reading.
    field
        The ambient field: nT, degrees of inclination (positive down) and of declination
        (positive east).
    guess_m
        East, north and depth to start from. By default, it starts under the strongest reading.

    Raises
    ------
    InputError
        If the readings lie along one line, which fixes only a ring of places round it.

    Examples
    --------
    >>> import findfix, numpy as np
    >>> coordinates = (*np.meshgrid(np.arange(21.0), np.arange(21.0)), 0)
    >>> field = (48_000, 60, 5)
    >>> field_nt = findfix.dipole_anomaly(coordinates, (12, 7, 2.5), (3, -1, 4), field)
    >>> field_nt += np.random.default_rng(0).normal(48_000, 0.05, field_nt.shape)
    >>> fit = findfix.fit_dipole(coordinates, field_nt, field)
    >>> fit.position_m.round(1).tolist(), fit.moment_am2.round(1).tolist()
    ([12.0, 7.0, 2.5], [3.0, -1.0, 4.0])
    """
    from scipy.optimize import least_squares

    earth, given = earth_field(field), _stacked([*coordinates, field_nt], 4)
    is_known = np.isfinite(given).all(axis=-1)
    if (count := int(is_known.sum())) < _LEAST_READINGS:
        raise InputError(f"{count} readings are too few to fit: it takes {_LEAST_READINGS}")
    middle = given[is_known].mean(axis=0)
    sensor_m, data_nt = given[is_known][:, :3] - middle[:3], given[is_known][:, 3] - middle[3]
    plane = np.linalg.qr(np.column_stack([np.ones(count), sensor_m[:, :2]]))[0]

    def misses_nt(values: Floats) -> Floats:
        left_nt = data_nt - Dipole(values[:3], values[3:]).anomaly_nt(sensor_m, earth)
        return np.asarray(left_nt - plane @ (plane.T @ left_nt))

    spreads_m = np.linalg.svd(sensor_m, compute_uv=False) / math.sqrt(count)
    places_m = _first_guesses(sensor_m, data_nt - plane @ (plane.T @ data_nt), spreads_m[0])
    if guess_m is not None:
        places_m = np.reshape(guess_m, (1, 3)) - middle[:3]
    starts = [_with_moment(place_m, sensor_m, data_nt, plane, earth) for place_m in places_m]
    starts.sort(key=lambda values: float(np.linalg.norm(misses_nt(values))))
    fits = [least_squares(misses_nt, values, x_scale="jac") for values in starts[:_STARTS]]
    best = min(fits, key=lambda one: (one.x[2] < sensor_m[:, 2].min(), one.cost))
    if spreads_m[1] <= _LEAST_WIDTH * np.linalg.norm(sensor_m - best.x[:3], axis=1).min():
        raise InputError(
            "the readings lie along one line, as seen from the best fit, so they do not fix it. "
            "On one lane, use find_targets"
        )
    power = best.fun @ best.fun + 1e-30
    persistence = np.clip(best.fun[1:] @ best.fun[:-1] / power, 0, 1 - 1 / count)
    variance_nt2 = power / (count - 9) * (1 + persistence) / (1 - persistence)
    inverse = np.linalg.pinv(best.jac, 1e-14)
    residual_nt = np.full(is_known.shape, np.nan)
    residual_nt[is_known] = best.fun
    return FittedDipole(
        best.x[:3] + middle[:3],
        best.x[3:],
        variance_nt2 * inverse @ inverse.T,
        given[..., 3] - residual_nt,
        residual_nt,
    )


def _stacked(arrays: Sequence[ArrayLike], count: int = 3) -> Floats:
    if len(arrays) != count:
        raise InputError("coordinates takes three arrays: east, north and depth")
    try:
        return np.stack(np.broadcast_arrays(*(np.asarray(one, float) for one in arrays)), axis=-1)
    except ValueError as error:
        raise InputError(f"the coordinates and readings do not match: {error}") from None


def _first_guesses(sensor_m: Floats, anomaly_nt: Floats, spread_m: float) -> Floats:
    """An anomaly's peak lies up to about a depth to one side of its source."""
    sideways = [(east, north, 1) for east in (-0.5, 0, 0.5) for north in (-0.5, 0, 0.5)]
    offsets_m = spread_m * _DEPTH_SHARES[:, None, None] * np.array(sideways)
    return np.asarray(sensor_m[np.argmax(np.abs(anomaly_nt))] + offsets_m.reshape(-1, 3))


def _with_moment(
    place_m: Floats, sensor_m: Floats, data_nt: Floats, plane: Floats, earth: EarthField
) -> Floats:
    """To first order, the anomaly is linear in the moment."""
    design = np.hstack([dipole_field_nt(sensor_m - place_m, earth.direction), plane])
    return np.append(place_m, np.linalg.lstsq(design, data_nt, rcond=None)[0][:3])
