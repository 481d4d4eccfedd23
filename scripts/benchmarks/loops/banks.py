"""The banks of matched filters."""

from typing import Any

import numpy as np

from benchmarks.loops import compiled

_BLOCK = 256


@compiled
def _filter_three(signal: Any, weights: Any, start: int, stop: int, out: Any, count: int) -> None:
    """Three filters and three taps share each pass over a block."""
    first, second, third = out[0], out[1], out[2]
    first[:count], second[:count], third[:count] = 0, 0, 0
    for tap in range(start, stop, 3):
        a0, a1, a2 = weights[0, tap], weights[0, tap + 1], weights[0, tap + 2]
        b0, b1, b2 = weights[1, tap], weights[1, tap + 1], weights[1, tap + 2]
        c0, c1, c2 = weights[2, tap], weights[2, tap + 1], weights[2, tap + 2]
        own = signal[tap:]
        for at in range(count):
            x, y, z = own[at], own[at + 1], own[at + 2]
            first[at] += a0 * x + a1 * y + a2 * z
            second[at] += b0 * x + b1 * y + b2 * z
            third[at] += c0 * x + c1 * y + c2 * z


@compiled
def scan(signal: Any, taps: int, basis: Any, spans: Any, mix: Any, group: int) -> Any:
    """The basis is filled out with zeros to threes each way. An empty mix leaves it as it is."""
    count = len(signal) - taps + 1
    padded = np.zeros(len(signal) + 40, np.float32)
    for at in range(len(signal)):
        padded[at] = signal[at]
    best, winner = np.full(count + 32, -1e30, np.float32), np.zeros(count + 32, np.int32)
    filtered, score = np.zeros((len(basis), _BLOCK), np.float32), np.empty(_BLOCK, np.float32)
    for start in range(0, count, _BLOCK):
        # Whole vectors, or the last few places would take as long as the rest.
        size = min(_BLOCK, (count - start + 31) // 32 * 32)
        for three, (first, last) in enumerate(spans):
            rows = slice(3 * three, 3 * three + 3)
            _filter_three(padded[start:], basis[rows], first, last, filtered[rows], size)
        outputs = mix @ filtered[: mix.shape[1]] if len(mix) else filtered
        most, where = best[start:], winner[start:]
        for template in range(len(outputs) // group):
            score[:size] = 0
            for member in range(group):
                own = outputs[template * group + member]
                for at in range(size):
                    score[at] += own[at] * own[at] if group > 1 else own[at]
            for at in range(size):
                where[at] = template if score[at] > most[at] else where[at]
                most[at] = max(most[at], score[at])
    return np.sqrt(best[:count]) if group > 1 else best[:count], winner[:count]
