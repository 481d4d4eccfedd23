"""The template library: first guesses from a grid of places where a dipole could lie."""

import numpy as np

from findfix.arrays import Floats
from findfix.geometry import Pose
from findfix.magnetics.anderson import solve_each
from findfix.magnetics.dipole import Dipole, EarthField, dipole_field_nt
from findfix.magnetics.snapshot import Snapshot

_ACROSS = np.linspace(0.06, 1.3, 11)
_ALONG = np.linspace(-0.45, 0.45, 5)
_RIDGE = 1e-4


def first_guesses(
    snapshot: Snapshot, earth: EarthField, abeam: Pose, range_m: float, depths_m: Floats
) -> list[Dipole]:
    """The best template to port of `abeam`, and the best to starboard.

    Gallimore's library holds induced dipoles of set sizes on an ideal track. Here the templates
    follow the track as flown, and each place has one for each axis of the moment, so that size
    and direction are solved for rather than searched.
    """
    white = snapshot.whiten(snapshot.field_nt)
    guesses = []
    for side in (-1, 1):
        places_m = np.array(
            [
                (*abeam.moved(along * range_m, side * across * range_m).point, depth_m)
                for along in _ALONG
                for across in _ACROSS
                for depth_m in depths_m
            ]
        )
        templates = dipole_field_nt(snapshot.position_m - places_m[:, None], earth.direction)
        shapes = snapshot.whiten(templates.transpose(0, 2, 1)).transpose(0, 2, 1)
        moments_am2, gains = solve_each(shapes, white, _RIDGE)
        best = int(np.argmax(gains))
        guesses.append(Dipole(places_m[best], moments_am2[best]))
    return guesses
