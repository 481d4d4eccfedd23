"""The dipole fit."""

from typing import Any

import numpy as np

from benchmarks.loops import compiled


@compiled
def table(values: Any, scene: Any, is_whole: bool) -> Any:
    """As `fits.table`."""
    position_m, forward, field_nt, passes, way, total_nt = scene
    rows = np.zeros((len(values) - 5 if is_whole else 4, len(field_nt)))
    apart, moment = np.empty(3), values[3:6]
    both = way[0] * moment[0] + way[1] * moment[1] + way[2] * moment[2]
    for at in range(len(field_nt)):
        square = on_way = on_moment = whole = 0.0
        slip = 7 + 3 * passes[at]
        for axis in range(3):
            moved = values[slip + axis] - values[6] * forward[at, axis] - values[axis]
            apart[axis] = position_m[at, axis] + moved
            square += apart[axis] ** 2
            on_way += apart[axis] * way[axis]
            on_moment += apart[axis] * moment[axis]
        inverse = 1 / square
        falloff = 100 * inverse * np.sqrt(inverse)
        radial = both - 5 * on_way * on_moment * inverse
        for axis in range(3):
            own = falloff * (3 * inverse * on_moment * apart[axis] - moment[axis])
            whole += (own + total_nt * way[axis]) ** 2
            if is_whole:
                slope = way[axis] * on_moment + moment[axis] * on_way + apart[axis] * radial
                slope *= -3 * falloff * inverse
                rows[2 + 3 * passes[at] + axis, at] = -slope
                rows[2 + axis, at] = slope
                rows[1, at] += slope * forward[at, axis]
            else:
                rows[axis, at] = falloff * (3 * inverse * on_way * apart[axis] - way[axis])
        rows[0 if is_whole else 3, at] = field_nt[at] - (np.sqrt(whole) - total_nt)
    return rows


@compiled
def whitened(rows: Any, lower: Any, firsts: Any) -> Any:
    """Four rows share each pass over the root, from the first place that any of them uses."""
    white = np.zeros((len(rows) + 3, len(firsts)))
    for row in range(len(rows)):
        for at, first in enumerate(firsts):
            white[row, at] = rows[row, first] - 2 * rows[row, first + 1] + rows[row, first + 2]
    for row in range(0, len(rows), 4):
        start = 0
        while start < len(firsts) and not white[row : row + 4, start].any():
            start += 1
        a, b = white[row, start:], white[row + 1, start:]
        c, d = white[row + 2, start:], white[row + 3, start:]
        for at in range(len(a)):
            own, left_a, left_b, left_c, left_d = (
                lower[start + at, start:],
                a[at],
                b[at],
                c[at],
                d[at],
            )
            for done in range(at):
                left_a -= own[done] * a[done]
                left_b -= own[done] * b[done]
                left_c -= own[done] * c[done]
                left_d -= own[done] * d[done]
            inverse = 1 / own[at]
            a[at], b[at], c[at], d[at] = (
                left_a * inverse,
                left_b * inverse,
                left_c * inverse,
                left_d * inverse,
            )
    return white[: len(rows)]


@compiled
def solved(system: Any, added: Any) -> Any:
    """The last column is the right-hand side, and `added` goes on the diagonal."""
    count, rows, answer = len(added), system.copy(), np.empty(len(added))
    for row in range(count):
        own = rows[row]
        own[row] += added[row]
        for other in range(row + 1, count):
            share = rows[other, row] / own[row]
            for at in range(row, count + 1):
                rows[other, at] -= share * own[at]
    for row in range(count - 1, -1, -1):
        left = rows[row, count]
        for at in range(row + 1, count):
            left -= rows[row, at] * answer[at]
        answer[row] = left / rows[row, row]
    return answer


@compiled
def with_best_moment(
    values: Any, origin: Any, scales: Any, scene: Any, lower: Any, firsts: Any
) -> Any:
    white, weight, total = (
        whitened(table(values, scene, False), lower, firsts),
        scales[3] ** -2,
        0.0,
    )
    system = white @ white.T
    for axis in range(3):
        system[axis, 3] -= weight * values[3 + axis]
    change = solved(system, np.full(3, weight))
    for axis in range(3):
        values[3 + axis] += change[axis]
    for at in range(len(values)):
        total += ((values[at] - origin[at]) / scales[at]) ** 2
    for at in range(len(firsts)):
        fitted = change[0] * white[0, at] + change[1] * white[1, at] + change[2] * white[2, at]
        total += (white[3, at] - fitted) ** 2
    return total, white[:3]


@compiled
def refine(
    start: Any, origin: Any, scales: Any, below_m: float, scene: Any, lower: Any, firsts: Any
) -> Any:
    """As `fits.refine`."""
    values, damping, count = start.copy(), 1e-4, len(start)
    chi_square, by_moment = with_best_moment(values, origin, scales, scene, lower, firsts)
    for _ in range(12):
        own = whitened(table(values, scene, True), lower, firsts)
        by_first = -own[2:5]
        for row in range(5, len(own), 3):
            by_first -= own[row : row + 3]
        white = np.concatenate((own[2:5], by_moment, own[1:2], by_first, own[5:], own[:1]))
        system, added, promise = white @ white.T, np.empty(count), 0.0
        for at in range(count):
            added[at] = scales[at] ** -2
            system[at, count] -= (values[at] - origin[at]) * added[at]
        for at, step in enumerate(solved(system, added)):
            promise += step * system[at, count]
        if promise < 1e-3 * chi_square:
            break
        while damping < 1e5:
            for at in range(count):
                added[at] = scales[at] ** -2 + (not 3 <= at < 6) * damping * chi_square / below_m**2
            trial = solved(system, added)
            for at in range(count):
                trial[at] += values[at]
            tried, by_moment = with_best_moment(trial, origin, scales, scene, lower, firsts)
            if tried < chi_square:
                values, chi_square, damping = trial, tried, damping / 5
                break
            damping = max(10 * damping, 0.1)
    return values
