"""A logged run as the smoother's kernel takes it, and what a round works on."""

import math
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from findfix.navigation import error_model as model
from findfix.navigation.belief import UNKNOWN_SPEED_MPS
from findfix.navigation.hypotheses import ODOMETRY_MENDED, Hypotheses
from findfix.navigation.logged import Coordinate, Replay
from findfix.navigation.odometry import Odometer, Reckoned
from findfix.navigation.position import MAX_COAST_S
from findfix.numerics.arrays import Floats

LEVELS = (
    *("along_track", "across_track", "heading_wander_rad", "current_wander_mps"),
    *("range_wander_s", "range_wander_m", "range_sigma_m"),
)
# The kernel knows only ranges. So a coordinate is the difference of two, from either side and so
# far off, which share an offset that is so uncertain.
_FAR_M, _SHARED_SIGMA_M, _FIXES = 1e4, 1e3, " fixes"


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


class Nodes(NamedTuple):
    odometer: Odometer
    """It stands still wherever the filter set the odometry aside."""
    reckoned: list[Reckoned]
    """The start, the end, and each time that measurements came or none had for long."""
    heard: list[int]
    """How many measurements came before each node's own, and then how many there are."""
    agilities: list[float]
    """The filter's, on the way to each."""


def find_nodes(replay: Replay, times_s: list[float]) -> Nodes:
    agilities = [one.agility for one in replay.filter.outcomes] + [replay.filter.belief.agility]
    odometer, taken = Odometer(replay.start_s, math.inf), 0
    nodes, then = Nodes(odometer, [odometer.latest], [0, 0], [0.0]), odometer.latest
    for at, time_s in enumerate(times_s, 1):
        now, agility = replay.odometer.at(time_s), agilities[taken]
        _, place_m, variance_m2, _ = odometer.latest
        if not agility:
            place_m += now.place_m - then.place_m
            variance_m2 += now.variance_m2 - then.variance_m2
        odometer.add(time_s, place_m, variance_m2, 0.0)
        while taken < len(replay.heard) and replay.heard[taken].time_s <= time_s:
            taken += 1
        is_due = at == len(times_s) or time_s - nodes.reckoned[-1].time_s > MAX_COAST_S
        if taken > nodes.heard[-1] or is_due:
            nodes.reckoned.append(odometer.latest)
            nodes.heard.append(taken)
            nodes.agilities.append(agility)
        then = now
    return nodes


def sighting_counts(replay: Replay) -> list[int]:
    """For each measurement."""
    return [2 if isinstance(one, Coordinate) else 1 for one in replay.heard]


def tabulate(replay: Replay, nodes: Nodes, hypotheses: Hypotheses) -> Tables:
    """What jumped before any measurement goes into the `hypotheses` themselves."""
    steps = [
        (*_run(then, now), max(now.variance_m2 - then.variance_m2, 0.0))
        for then, now in pairwise([nodes.reckoned[0], *nodes.reckoned])
    ]
    heard_s: dict[str, float] = {}
    sightings: list[tuple[float, ...]] = []
    rows: list[tuple[int | None, ...]] = []
    beacons, jumps = {}, []
    for node, (first, last) in zip(nodes.reckoned, pairwise(nodes.heard), strict=True):
        for one in replay.heard[first:last]:
            if isinstance(one, Coordinate):
                name, run = _FIXES, _run(node, nodes.odometer.at(one.time_s))
                jumps.append((len(sightings), hypotheses.row(f"{name} offset"), _SHARED_SIGMA_M**2))
                east_m, north_m, _ = replay.filter.outcomes[first].pose
                across_m = 1j * (complex(east_m, north_m) / one.axis).imag
                for side_m in (-_FAR_M, _FAR_M):
                    from_m = (one.value_m + side_m + across_m) * one.axis
                    sightings.append((*run, from_m.real, from_m.imag, 0.0, _FAR_M, 0.0))
            else:
                name, time_s, (east_m, north_m, depth_m) = (
                    one.beacon,
                    one.time_s - one.age_s,
                    one.centre_m,
                )
                since_s, heard_s[name] = time_s - heard_s.get(name, -math.inf), time_s
                run, below_m = _run(node, nodes.odometer.at(time_s)), one.depth_m - depth_m
                sightings.append((*run, east_m, north_m, below_m, one.range_m, since_s))
            if name not in beacons:
                hypotheses.wander_row(name)
                offsets = [*hypotheses.offset_rows(name)[1:], -1][:3]
                beacons[name] = hypotheses.place_row(name, 0.0), *offsets
            rows += [beacons[name]] * (len(sightings) - len(rows))
    numbers = np.cumsum([0, *sighting_counts(replay)])
    for measurement, row, variance in _jumps(replay, nodes, hypotheses):
        if measurement >= 0:
            jumps.append((numbers[measurement], row, variance))
        else:
            hypotheses.bank.add_covariance(row, row, variance)
    return Tables(
        np.array(steps, float),
        numbers[nodes.heard].astype(np.intp),
        np.array(sightings, float).reshape(-1, 8),
        np.array(rows, np.intp).reshape(-1, 4),
        np.array(jumps, float).reshape(-1, 3),
        np.array([hypotheses.levels[name] for name in LEVELS]),
    )


def _jumps(replay: Replay, nodes: Nodes, hypotheses: Hypotheses) -> list[tuple[int, int, float]]:
    """The measurement, or -1 for the start; the state; and the variance."""
    rows, found = hypotheses.rows | {"heading": model.BIAS}, replay.filter.jumps
    jumps = [
        (
            one.measurement or (-1 if rows[one.state] <= model.BIAS else 0),
            rows[one.state],
            one.variance,
        )
        for one in found
        if one.state in rows
    ]
    current_variance = max((j.variance for j in found if j.state == ODOMETRY_MENDED), default=0.0)
    agilities, times_s = np.array(nodes.agilities), [one.time_s for one in nodes.reckoned]
    for is_adrift, group in groupby(range(len(agilities)), lambda at: agilities[at] > 0):
        if not is_adrift:
            continue
        ats = list(group)
        square = float(np.mean(agilities[ats] ** 2))
        changes = [(ats[0], UNKNOWN_SPEED_MPS**2)]
        changes += [(at, square * (times_s[at] - times_s[at - 1]) + 1e-12) for at in ats]
        if ats[-1] + 1 < len(agilities):
            changes += [(ats[-1] + 1, 0.0), (ats[-1] + 1, current_variance)]
        for row in (model.CURRENT, model.CURRENT + 1):
            jumps += [(nodes.heard[at] - 1, row, variance) for at, variance in changes]
    return jumps


def _run(then: Reckoned, now: Reckoned) -> tuple[float, float, float]:
    run_m = now.place_m - then.place_m
    return now.time_s - then.time_s, run_m.real, run_m.imag
