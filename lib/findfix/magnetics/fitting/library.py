"""The template library: first guesses from a grid of places where a dipole could lie."""

from functools import lru_cache

import numpy as np

from findfix.geo.geometry import Pose, direction
from findfix.magnetics.background.whitening import Whitener
from findfix.magnetics.detection.anderson import solve_each
from findfix.magnetics.detection.bank import Library
from findfix.magnetics.dipole import Dipole, EarthField, dipole_field_nt, moment_shapes
from findfix.magnetics.fitting.snapshot import Snapshot, detrended
from findfix.numerics.arrays import Floats

# These are set by judgement, and checked by `tests.studies seas`.
_ACROSS = np.linspace(0.06, 1.3, 11)
_ALONG = np.linspace(-0.45, 0.45, 5)
_RIDGE = 1e-4
_IDEAL_ALONG = np.linspace(-3, 3, 400)


def first_guesses(
    snapshot: Snapshot,
    earth: EarthField,
    abeam: Pose,
    range_m: float,
    depths_m: Floats,
    whiten: Whitener | None = None,
) -> list[Dipole]:
    """The best template to port of `abeam`, and the best to starboard.

    Gallimore's library holds induced dipoles of set sizes on an ideal track. Here the templates
    follow the track as flown, and each place has one for each axis of the moment, so that size
    and direction are solved for rather than searched.
    """
    whiten = whiten or snapshot.whiten
    white = whiten(snapshot.field_nt)
    east_m, north_m = range_m * np.array(direction(abeam.heading_deg))
    middles_m = np.array([(*abeam.point, depth_m) for depth_m in depths_m])
    middles_m = middles_m + _ALONG[:, None, None, None] * [east_m, north_m, 0]
    asides_m = _ACROSS[:, None, None] * [north_m, -east_m, 0]
    guesses = []
    for side in (-1, 1):
        places_m = np.reshape(middles_m + side * asides_m, (-1, 3))
        shapes = whiten(moment_shapes(places_m, snapshot.position_m, earth)).transpose(0, 2, 1)
        moments_am2, gains = solve_each(shapes, white, _RIDGE)
        best = int(np.argmax(gains))
        guesses.append(Dipole(places_m[best], moments_am2[best]))
    return guesses


def ideal_templates(earth: EarthField, course_deg: float) -> tuple[Floats, Floats]:
    """Gallimore's 10,000 induced dipoles under a straight track, port side first.

    Gives each one's place, as ahead, starboard and down in slant ranges, and its anomaly.
    """
    rolls, sizes, aheads = np.meshgrid(
        np.linspace(-1.5, 1.5, 100),
        np.geomspace(0.8, 1.25, 10),
        np.linspace(-0.3, 0.3, 10),
        indexing="ij",
    )
    places = np.stack([aheads, sizes * np.sin(rolls), sizes * np.cos(rolls)], -1).reshape(-1, 3)
    field = np.array(
        [*Pose(0, 0, course_deg).offset_to(earth.direction[:2].tolist()), earth.direction[2]]
    )
    track = np.outer(_IDEAL_ALONG, [1, 0, 0])
    parts = [dipole_field_nt(track - part[:, None], field) @ field for part in np.split(places, 50)]
    return places, np.array([detrended(template) for part in parts for template in part])


@lru_cache(maxsize=8)
def _ideal_libraries(earth: EarthField, course_deg: float) -> list[tuple[Floats, Floats, Library]]:
    places, templates = ideal_templates(earth, course_deg)
    lengths = np.linalg.norm(templates, axis=1)
    sides = np.split(np.arange(len(places)), 2)
    return [(places[s], lengths[s], Library(templates[s] / lengths[s, None])) for s in sides]


def ideal_guesses(
    snapshot: Snapshot, earth: EarthField, abeam: Pose, range_m: float
) -> list[Dipole]:
    """As `first_guesses`, but as the thesis has it: from the closest pass alone."""
    stretches = (one.readings for one in snapshot.stretches)
    closest = min(stretches, key=lambda one: np.hypot(*(one.horizontal_m - abeam.point).T).min())
    along_m = (closest.horizontal_m - abeam.point) @ direction(abeam.heading_deg)
    order = np.argsort(along_m)
    field_nt = np.interp(_IDEAL_ALONG * range_m, along_m[order], detrended(closest.field_nt)[order])
    guesses = []
    for places, lengths, library in _ideal_libraries(earth, 15 * round(abeam.heading_deg / 15)):
        score, best = library.best(field_nt)
        ahead_m, starboard_m, below_m = places[best] * range_m
        depth_m = closest.position_m[:, 2].mean() + below_m
        moment_am2 = score / lengths[best] * range_m**3 * earth.direction
        guesses.append(
            Dipole(np.array([*abeam.moved(ahead_m, starboard_m).point, depth_m]), moment_am2)
        )
    return guesses
