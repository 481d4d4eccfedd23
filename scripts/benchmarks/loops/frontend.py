"""The front end's stages."""

from typing import Any

import numpy as np

from benchmarks.loops import compiled, watchful


@watchful
def mean_of_heads(words: Any, nt_per_count: float) -> Any:
    """With NaN where either head is flagged or out of range."""
    mean_nt = np.empty(40 * len(words))
    for block in range(len(words)):
        own, out = words[block, 4:], mean_nt[40 * block :]
        for at in range(40):
            flags, first, status, second = (
                own[8 * at],
                own[8 * at + 1],
                own[8 * at + 2],
                own[8 * at + 3],
            )
            is_good = (flags & 0x3C000 == 0xC000) & (status & 0x10001 == 0)
            is_good &= (min(first, second) >= 200_000_000) & (max(first, second) <= 3_000_000_000)
            out[at] = (first + second) * (nt_per_count / 2) if is_good else np.nan
    return mean_nt


@compiled
def decimated(samples: Any, taps: Any, factor: int) -> Any:
    out = np.empty((len(samples) - len(taps)) // factor + 1)
    for row in range(len(out)):
        own, total = samples[row * factor :], 0.0
        for tap in range(len(taps)):
            total += taps[tap] * own[tap]
        out[row] = total
    return out


@watchful
def jumps(words: Any, last: Any, least_counts: int) -> Any:
    """Whether either head does. `last` is the sample before, and is moved on."""
    most = np.uint32(0)
    for block in range(len(words)):
        own, before = words[block, 4:], words[block - 1, -8:] if block else last
        for head in (1, 3):
            most = max(most, np.uint32(own[head] - before[head] + least_counts))
        for at in range(39):
            first = np.uint32(own[8 * at + 9] - own[8 * at + 1] + least_counts)
            second = np.uint32(own[8 * at + 11] - own[8 * at + 3] + least_counts)
            most = max(most, first, second)
    last[:] = words[-1, -8:]
    return most > 2 * least_counts


@watchful
def is_smooth(field_nt: Any, least_bend_nt: float, least_rough_nt: float) -> Any:
    is_plain = True
    for at in range(len(field_nt) - 8):
        own = field_nt[at + 4]
        bend = field_nt[at + 3] - 2 * own + field_nt[at + 5]
        rough = field_nt[at] + field_nt[at + 8] - 4 * (field_nt[at + 2] + field_nt[at + 6])
        is_plain &= (abs(bend) <= least_bend_nt) & (abs(rough + 6 * own) <= least_rough_nt)
    return is_plain
