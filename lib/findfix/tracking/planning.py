"""What each course and speed would teach us about a contact, and how close it would take us."""

from collections.abc import Sequence

import numpy as np

from findfix.geo.geometry import Pose
from findfix.numerics.arrays import Floats
from findfix.numerics.particles import Singles
from findfix.tracking.motion import Motion


def futures(states: Singles, motion: Motion, times_s: Floats, rng: np.random.Generator) -> Floats:
    """Each particle's east, north and depth at each time from now: (times, 3, particles)."""
    states, positions_m = states.copy(), []
    for elapsed_s in np.diff(times_s, prepend=0.0):
        motion.advance(states, float(elapsed_s), rng)
        positions_m.append(states[:3].copy())
    return np.array(positions_m)


def own_positions_m(
    here: Pose, courses_deg: Floats, speeds_mps: Floats, times_s: Floats, turn_dps: float
) -> Floats:
    """Where turning to each course and holding each speed leads: (courses, speeds, times, 2)."""
    change_rad = np.radians((courses_deg - here.heading_deg + 180) % 360 - 180)[:, None] + 1e-9
    rate = np.sign(change_rad) * np.radians(turn_dps)
    turning_s = np.minimum(times_s, change_rad / rate)
    start, heading = np.exp(1j * np.radians(here.heading_deg)), np.exp(1j * rate * turning_s)
    # As complex numbers, north + 1j * east.
    unit_m = start * ((heading - 1) / (1j * rate) + heading * (times_s - turning_s))
    moved_m = unit_m[:, None] * speeds_mps[:, None]
    return np.stack([here.east_m + moved_m.imag, here.north_m + moved_m.real], axis=-1)


def level_ranges_m(contact_m: Floats, observer_m: Floats) -> Floats:
    """From (..., times, 2) to each of (times, 3, particles): (..., times, particles)."""
    observer_m = observer_m.astype(contact_m.dtype)
    east_m, north_m = (contact_m[:, axis] - observer_m[..., axis, None] for axis in (0, 1))
    return np.asarray(np.sqrt(east_m * east_m + north_m * north_m))


def expected_spread_m(
    contact_m: Floats,
    own_m: Floats,
    friends_m: Sequence[Floats],
    error_share: float,
    error_m: float,
) -> Floats:
    """The RMS error left in the contact's last position, after a range at each time.

    It is that of the best linear estimate from those ranges, with all moments taken from the
    particles. So it sees mirror images and coming manoeuvres, which a linearised filter does not.
    Friends' ranges count too: a course that would only repeat them is worth little.
    """
    level_m = level_ranges_m(contact_m, own_m)
    shared_m = (np.broadcast_to(level_ranges_m(contact_m, one), level_m.shape) for one in friends_m)
    depths_m = np.tile(contact_m[:, 2], (1 + len(friends_m), 1))
    ranges_m = np.sqrt(np.concatenate([level_m, *shared_m], axis=-2) ** 2 + depths_m**2)
    means_m, count = ranges_m.mean(axis=-1), ranges_m.shape[-1]
    ranges_m -= means_m[..., None]
    last_m = (contact_m[-1, :2] - contact_m[-1, :2].mean(axis=1, keepdims=True)).T
    noise_m2 = (error_m**2 + (error_share * means_m) ** 2)[..., None] * np.eye(means_m.shape[-1])
    among_m2 = ranges_m @ ranges_m.swapaxes(-1, -2) / count + noise_m2
    across_m2 = ranges_m @ last_m / count
    explained_m2 = np.sum(across_m2 * np.linalg.solve(among_m2, across_m2), axis=(-1, -2))
    return np.asarray(np.sqrt(np.maximum(np.sum(last_m**2) / count - explained_m2, 1e-6)))
