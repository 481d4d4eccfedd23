"""A logged run as the smoother's kernel takes it, and what a round works on."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from findfix.navigation.hypotheses import Hypotheses
from findfix.navigation.logged import Replay
from findfix.navigation.odometry import Reckoned
from findfix.navigation.position import MAX_COAST_S
from findfix.numerics.arrays import Floats

LEVELS = (
    *("along_track", "across_track", "heading_wander_rad", "current_wander_mps"),
    *("range_wander_s", "range_wander_m", "range_sigma_m"),
)


class Tables(NamedTuple):
    """A node is a time at which the states are solved for."""

    steps: Floats
    """To each node: the time, the run east and north, and the odometer's gain in variance."""
    heard: NDArray[np.intp]
    """How many ranges came before each node's own, and then how many there are."""
    sightings: Floats
    """For each range: the time and the run east and north from its node; the beacon's east and
    north, and our depth below it; the range; and the time since that beacon's last."""
    rows: NDArray[np.intp]
    """Its beacon's states: the first of its place, its offset, its wander, and its step or -1."""
    jumps: Floats
    """For each: the number of the range, the state, and the variance."""
    levels: Floats
    """A row for each of LEVELS."""


class Round(NamedTuple):
    """The last axis of each runs over the hypotheses."""

    about: Floats
    """The states that it is linearised about, apart from the pose."""
    means: Floats
    cells: Floats
    """These two are a KalmanBank's, and are taken from the start of the run to its end."""
    trust: Floats
    """Each range's weight, where a usual range has 1."""
    poses: Floats
    """East, north and heading bias at each node: the last round's, and then this one's."""
    own_m2: Floats
    """It gives the variance east, the covariance and the variance north at each node."""
    left_out: Floats
    """And each range's miss against all the others, and the variance that they leave it."""


def find_nodes(replay: Replay, times_s: list[float]) -> tuple[list[Reckoned], list[int]]:
    """The start, the end, and each time that ranges came or none had for long; and `heard`."""
    nodes, heard, taken = [Reckoned(replay.start_s, 0j, 0.0, 0.0)], [0, 0], 0
    for at, time_s in enumerate(times_s, 1):
        while taken < len(replay.taken) and replay.taken[taken][0].time_s <= time_s:
            taken += 1
        if taken > heard[-1] or at == len(times_s) or time_s - nodes[-1].time_s > MAX_COAST_S:
            nodes.append(replay.odometer.at(time_s))
            heard.append(taken)
    return nodes, heard


def tabulate(
    replay: Replay, nodes: list[Reckoned], heard: list[int], hypotheses: Hypotheses
) -> Tables:
    steps = [
        (*_run(then, now), max(now.variance_m2 - then.variance_m2, 0.0))
        for then, now in pairwise([nodes[0], *nodes])
    ]
    heard_s: dict[str, float] = {}
    sightings, rows, beacons = [], [], {}
    for node, (first, last) in zip(nodes, pairwise(heard), strict=True):
        for one, _ in replay.taken[first:last]:
            time_s, (east_m, north_m, depth_m) = one.time_s - one.age_s, one.beacon_m
            since_s, heard_s[one.beacon] = time_s - heard_s.get(one.beacon, -math.inf), time_s
            run = _run(node, replay.odometer.at(time_s))
            sightings.append((*run, east_m, north_m, one.depth_m - depth_m, one.range_m, since_s))
            if one.beacon not in beacons:
                offsets = [*hypotheses.offset_rows(one.beacon)[1:], -1][:3]
                beacons[one.beacon] = hypotheses.place_row(one.beacon, None), *offsets
            rows.append(beacons[one.beacon])
    jumps = [
        (one.measurement, hypotheses.rows[one.state], one.variance) for one in replay.filter.jumps
    ]
    return Tables(
        np.array(steps, float),
        np.array(heard, np.intp),
        np.array(sightings, float).reshape(-1, 8),
        np.array(rows, np.intp).reshape(-1, 4),
        np.array(jumps, float).reshape(-1, 3),
        np.array([hypotheses.levels[name] for name in LEVELS]),
    )


def _run(then: Reckoned, now: Reckoned) -> tuple[float, float, float]:
    run_m = now.place_m - then.place_m
    return now.time_s - then.time_s, run_m.real, run_m.imag
