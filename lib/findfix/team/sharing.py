"""Which strips are whose. Each vehicle has a run of them, and changes only its own.

One that has more than it needs lets go of some, and one that is running out takes what nobody has.
If two take the same, the one to starboard keeps them.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from findfix.team.reports import Report, Strips

# These are set by judgement.
# A vehicle asks for more this long before it runs out, which is a few turns of a modem.
_HUNGRY_S = 300.0
# Strips change hands only if that should end the work this much sooner.
_LEAST_GAIN_S = 120.0


def undone(strips: Sequence[int], done: int) -> list[int]:
    return [number for number in strips if not done >> number & 1]


def divide(strips: Strips, done: int, vehicles: int) -> list[range]:
    """Runs with about equal work."""
    count = len(strips.costs_s)
    costs_s = np.array(strips.costs_s) * [not done >> number & 1 for number in range(count)]
    middles_s = np.cumsum(costs_s) - costs_s / 2
    cuts = np.searchsorted(middles_s, costs_s.sum() * np.arange(1, vehicles) / vehicles)
    return list(itertools.starmap(range, itertools.pairwise([0, *cuts.tolist(), count])))


def revised(
    own: Report, port: Report | None, starboard: Report | None, strips: Strips, apart_m: float
) -> range:
    """Our share, given the neighbours'. Two can work side by side if they are `apart_m` apart."""
    taken = own.done | strips.begun
    low = port.strips.stop if port else 0
    high = starboard.strips.start if starboard else len(strips.costs_s)
    stop = min(own.strips.stop, high)
    first = min(own.strips.start, stop)
    to_port, to_starboard = undone(range(low, first), taken), undone(range(stop, high), taken)
    ours = undone(range(first, stop), taken)
    if own.left_s < _HUNGRY_S and not ours and (to_port or to_starboard):
        return range(low, stop) if to_port else range(first, high)
    if not to_starboard and (count := _spare(ours[::-1], own, starboard, strips, apart_m)):
        return range(first, ours[-count])
    if not to_port and (count := _spare(ours, own, port, strips, apart_m)):
        return range(ours[count - 1] + 1, stop)
    return range(first, stop)


def _spare(
    ours: list[int], own: Report, other: Report | None, strips: Strips, apart_m: float
) -> int:
    """How many, from the front, it is best to let the other have."""
    if other is None or other.left_s >= _HUNGRY_S or not other.stamp:
        return 0
    ends_s = [own.left_s - _LEAST_GAIN_S]
    for count in range(1, len(ours) + 1):
        given, kept = ours[:count], ours[count:]
        cost_s = strips.cost_s(given)
        our_s, their_s = own.left_s - own.slowness * cost_s, other.slowness * cost_s
        # Each begins at the port side of its part. Too close, and one must wait for the other.
        is_clear = kept and (
            abs(strips.offsets_m[min(given)] - strips.offsets_m[min(kept)]) >= apart_m
        )
        ends_s.append(max(our_s, other.left_s + their_s) if is_clear else our_s + their_s)
    return ends_s.index(min(ends_s))
