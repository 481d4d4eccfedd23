"""How far the first arrival turned during a packet, from the channel that the equaliser fitted.

The carrier follows a blend of all paths. Steep paths lengthen more slowly than the direct one, and
waves move some, so the blend is not the change of range.
"""

import math
from typing import NamedTuple

import numpy as np

from findfix.numerics.arrays import Complexes

# Values with no source are set by judgement, and checked by `tests.studies multipath`.
_NEAR_TAPS = 4
"""An arrival this close behind the first is nearly as direct."""
_EMPTY = 0.04
"""Weaker than any arrival that the probe shows."""
_EDGE = 0.45
"""Above a pulse's sidelobes."""
_STEADY, _FADING = 0.2, 0.3
"""Of a tap's size, its deviation over its RMS. In 200 simulated packets, the first arrival was
within 0.7 rad below the one, and often turns out above the other."""
_TAPS_PER_PATH = 1.8
"""Taps are half a symbol apart, so neighbours fade together."""


class Turn(NamedTuple):
    rad: float
    sigma_rad: float


def first_path_turn(channels: Complexes, expected: float, taps_per_rad: float) -> Turn:
    """From the first row to the last. The probe puts the first arrival at tap `expected`."""
    sizes = np.linalg.norm(channels[:10], axis=0)
    # If the gap is longer than we were told, there is nothing at that tap.
    near = sizes[: max(round(expected), int(np.argmax(sizes > _EMPTY * sizes.max()))) + _NEAR_TAPS]
    # The leading edge has the least of the later paths in it.
    first = int(np.argmax(near > _EDGE * near.max()))
    gains = _followed(channels, first, taps_per_rad)
    sizes, alone_rad = np.abs(gains), float(np.angle(gains[1:] * gains[:-1].conj()).sum())
    wobble = float(np.std(sizes) / np.sqrt(np.mean(sizes**2)))
    # What disturbs a steady arrival's size disturbs its phase as much, at each end.
    alone = Turn(alone_rad, math.sqrt(2) * wobble)
    if wobble < _STEADY:
        return alone
    together = _extrapolated(channels[:, first:])
    if wobble > _FADING:
        return together
    # Scatter can look steady by chance: errors were about 2 rad halfway between the limits.
    weights = np.array([alone.sigma_rad * (wobble / _STEADY) ** 8, together.sigma_rad]) ** -2
    return Turn(
        float(weights @ [alone.rad, together.rad] / weights.sum()), float(weights.sum()) ** -0.5
    )


def _followed(channels: Complexes, tap: int, taps_per_rad: float) -> Complexes:
    """The gain of the arrival that starts at `tap`. As it turns, it slides along the taps."""
    pair = channels[:, tap : tap + 2]
    turns_rad = np.cumsum(np.angle(np.sum(pair[1:] * pair[:-1].conj(), axis=1)))
    places = tap - taps_per_rad * np.append(0, turns_rad)
    return np.asarray(np.sum(channels * np.sinc(np.arange(channels.shape[1]) - places[:, None]), 1))


def _extrapolated(channels: Complexes) -> Turn:
    """From a line through the taps' turns against delay, in which their fading averages out."""
    powers = np.mean(np.abs(channels) ** 2, axis=0)
    delays = np.flatnonzero(powers > 0.01 * powers.max())
    steps = channels[1:, delays] * channels[:-1, delays].conj()
    turns_rad = len(steps) * np.angle(steps.sum(axis=0))
    weights = powers[delays] / powers[delays].sum()
    mean_rad, middle = weights @ turns_rad, weights @ delays
    offsets = delays - middle
    lever = weights @ offsets**2 + 1e-9
    slope = weights @ (offsets * turns_rad) / lever
    freedom = 1 / (_TAPS_PER_PATH * weights @ weights) - 2
    if freedom < 1:
        return Turn(float(mean_rad), math.inf)
    variance = weights @ (turns_rad - mean_rad - slope * offsets) ** 2 / freedom + 1e-9
    # A slope that the scatter could have made is shrunk away, but some uncertainty stays.
    trust = max(1 - 2 * variance / lever / (slope**2 + 1e-30), 0.0)
    # A few paths may agree by luck, so their scatter is widened.
    sigma_rad = math.sqrt(variance * (1 + 4 / freedom) * (1 + max(trust, 0.5) * middle**2 / lever))
    return Turn(float(mean_rad - trust * slope * middle), sigma_rad)
