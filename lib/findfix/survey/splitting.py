"""Finds the straight passes in a recorded track."""

import math

import numpy as np

from findfix.numerics.arrays import Flags, Floats, robust_sigma, true_runs
from findfix.numerics.neighbours import distances
from findfix.numerics.smoothing import running_polynomial, widened, window_means

# Gallimore's 2 degrees a second, at 1.5 m/s and 3 m altitude, as a turn per altitude travelled.
_MAX_TURN_DEG = 4.0
# Set by judgement: the most that this limit is widened to for a track that wanders.
_NEVER_STRAIGHT_DEG = 25.0
# So far off a line, a dipole's field is changed by a few per cent at most.
_ON_LINE_ALTITUDES = 0.02


def filled_positions(points_m: Floats) -> Floats:
    """Spread out readings that repeat the last fix, as they do when the sensor outpaces the GPS."""
    if (is_new := np.append(True, steps_m(points_m) != 0)).all():
        return points_m
    index = np.arange(len(points_m))
    return np.column_stack([np.interp(index, index[is_new], c[is_new]) for c in points_m.T])


def smoothed(values: Floats, count: int) -> Floats:
    """A running mean over about `count` rows, which leaves a straight line alone at its ends."""
    half = min(count // 2, len(values) - 1)
    padding = [(half, half)] + [(0, 0)] * (values.ndim - 1)
    padded = np.pad(values, padding, mode="reflect", reflect_type="odd")
    return window_means(padded, 2 * half + 1)


def smoothed_pass(points_m: Floats, count: int, degree: int = 1) -> Floats:
    """The same, but each end lies on the line that fits its last readings, and is as quiet."""
    window = 2 * min(count // 2, (len(points_m) - 1) // 2) + 1
    return running_polynomial(points_m, window, degree) if window > degree + 1 else points_m


def flattened(values: Floats, count: int) -> Floats:
    """As quiet as that mean, near enough, but with the peaks left whole: a running quartic."""
    window = 2 * min(2 * count, (len(values) - 1) // 2) + 1
    return values if count < 2 or window < 7 else running_polynomial(values, window, 4)


def reach(step_m: float, altitude_m: float) -> int:
    """How many readings the track is judged over."""
    return max(round(min(altitude_m / max(step_m, 1e-9), 1e6)), 3)


def steps_m(points_m: Floats, stride: int = 1) -> Floats:
    """From each point to the one so many further on."""
    east_m, north_m = (column[stride:] - column[:-stride] for column in points_m.T)
    return np.asarray(np.sqrt(east_m * east_m + north_m * north_m))


def step_m(points_m: Floats) -> float:
    """The usual distance between readings, taken over enough of them to outgrow GPS noise."""
    stride = max(min(len(points_m) // 8, 20), 1)
    return float(np.median(steps_m(points_m, stride))) / stride


def turns_deg(points_m: Floats, reach: int) -> Floats:
    """The change of course at each point, between chords of `reach` points behind and ahead."""
    track = points_m @ [1, 1j]
    index = np.arange(len(track)).clip(1, len(track) - 2)
    behind = track[index] - track[np.maximum(index - reach, 0)]
    ahead = track[np.minimum(index + reach, len(track) - 1)] - track[index]
    is_still = (behind == 0) | (ahead == 0)
    return np.where(is_still, 180.0, np.abs(np.angle(ahead * behind.conj(), deg=True)))


def straight_flags(turns: list[Floats]) -> list[Flags]:
    """Where each track runs straight. One that wanders, as a towfish does, gets more room."""
    limit_deg = max(_MAX_TURN_DEG, 4 * robust_sigma(np.concatenate(turns)))
    return [~widened(turn > min(limit_deg, _NEVER_STRAIGHT_DEG)) for turn in turns]


def straight_runs(tracks_m: list[Floats], reach: int, altitude_m: float) -> list[list[slice]]:
    """Each track's passes. A turn is felt from `reach` points off, so their ends are won back."""
    found = []
    flags = straight_flags([turns_deg(smoothed(one, reach), reach) for one in tracks_m])
    for points_m, straight in zip(tracks_m, flags, strict=True):
        track, runs = points_m @ [1, 1j], [r for r in true_runs(straight) if r.stop > r.start + 2]
        grown = [slice(0, 0)]
        for run, limit in zip(runs, [*(r.start for r in runs[1:]), len(track)], strict=False):
            inner, before = track[run], track[grown[-1].stop : run.start]
            back = _on_line(inner[::-1][-2 * reach :], before[::-1][: 3 * reach], altitude_m)
            on = _on_line(inner[-2 * reach :], track[run.stop : limit][: 3 * reach], altitude_m)
            grown.append(slice(run.start - back, run.stop + on))
        found.append(grown[1:])
    return found


def _on_line(line: Floats, beyond: Floats, altitude_m: float) -> int:
    """How many further points go on along the line. Points are east + 1j * north."""
    index = np.arange(1.0 - len(line), len(beyond) + 1)
    step, end = np.polyfit(index[: len(line)], line, 1)
    if step == 0:
        return 0
    misses = (np.append(line, beyond) - end - step * index) * abs(step) / step
    own = misses[: len(line)]
    along_m, across_m = (math.sqrt(part @ part / len(line)) for part in (own.real, own.imag))
    tolerance_m = max(3 * across_m, _ON_LINE_ALTITUDES * altitude_m)
    # Pace varies more than course. Falling far behind it is stopping, or turning back.
    slack_m = tolerance_m + 3 * along_m + abs(step) * index[len(line) :] / 3
    is_halted, aside_m = np.abs(misses[len(line) :].real) > slack_m, misses[len(line) :].imag

    def first_off(limit_m: float) -> int:
        """One fix alone may be noise."""
        is_off = np.append(is_halted | (np.abs(aside_m) > limit_m), [True, True])
        return int(np.argmax(is_off[:-1] & is_off[1:]))

    near, far = first_off(tolerance_m), first_off(4 * tolerance_m)
    # A turn's offset grows as the square of the distance, which gives where it began. Coarse
    # readings hide that, and the last one may be well round.
    return max(2 * near - far - int(abs(step) > altitude_m / 4), 0)


def lane_spacing_m(passes_m: list[Floats]) -> float:
    """The usual distance from a lane to its nearest neighbour; 0 if there is only one.

    Short passes, such as those flown over a target, are not lanes, and a tie line is no neighbour.
    """
    counts = np.array([len(points) for points in passes_m], dtype=int)
    least = np.median(np.repeat(counts, counts)) / 3 if counts.any() else 0
    passes_m = [points for points in passes_m if len(points) >= least]
    if len(passes_m) < 2:
        return 0.0
    corners_m = [(one.min(axis=0), one.max(axis=0)) for one in map(np.asfortranarray, passes_m)]
    lows_m, highs_m = np.swapaxes(corners_m, 0, 1)
    ways = np.exp(1j * np.angle([(one[-1] - one[0]) @ [1, 1j] for one in passes_m]))
    gaps_m = []
    for at in np.linspace(0, len(passes_m) - 1, min(len(passes_m), 30)).astype(int):
        middle_m, gap_m = passes_m[at][len(passes_m[at]) // 2], math.inf
        # No pass is closer than the box round it.
        least_m = np.hypot(*(middle_m.clip(lows_m, highs_m) - middle_m).T)
        least_m[at] = math.inf
        is_across = np.abs((ways * ways[at].conjugate()).real) < math.sqrt(0.5)
        if is_across.sum() < len(ways) - 1:
            least_m[is_across] = math.inf
        for other in np.argsort(least_m):
            if least_m[other] >= gap_m:
                break
            gap_m = min(gap_m, distances([middle_m], passes_m[other]).min())
        gaps_m.append(gap_m)
    return float(np.median(gaps_m))
