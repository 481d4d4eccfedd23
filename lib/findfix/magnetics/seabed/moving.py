"""Takes what the model holds along with the passes, when the track's correction changes."""

import math
from dataclasses import replace

import numpy as np

from findfix.magnetics.results import Target
from findfix.magnetics.seabed.ground import Ground, Source
from findfix.magnetics.seabed.patch import PATCH_RANGES, Area
from findfix.magnetics.seabed.trials import Body
from findfix.magnetics.track.model import Move
from findfix.numerics.arrays import Floats
from findfix.numerics.neighbours import distances


def move_ground(ground: Ground, move: Move, scatter_m: float) -> list[Body]:
    """What the move has bent by more than the passes' own scatter is due for another fit.

    Gives the bodies that are.
    """
    for source in list(ground.sources.values()):
        ground.put(_moved_source(source, move, scatter_m))
    ground.hints = ground.hints._replace(rows=_moved_rows(ground.hints.rows, move))
    ground.marks = ground.marks._replace(rows=_moved_rows(ground.marks.rows, move))
    bends_m = [np.ptp(move.at(one.rows), axis=0).max() for one in ground.bodies]
    ground.bodies = [_moved_body(one, move) for one in ground.bodies]
    pairs = zip(ground.bodies, bends_m, strict=True)
    return [one for one, bend_m in pairs if bend_m > max(scatter_m, one.spine.height_m / 4)]


def moved_area(area: Area, move: Move) -> Area:
    (by_m,) = move.at(area.middle_m[None])
    return Area(area.start_m + by_m, area.end_m + by_m, area.range_m)


def moved_row(target: Target, move: Move) -> Target:
    """One from an earlier run stays put, unless we have passes over it."""
    point_m = target.dipole.position_m[None, :2]
    reach_m = PATCH_RANGES * target.below_sensor_m + target.extent_m
    is_flown = distances(point_m, move.marks.points_m).min() < reach_m
    return target.moved(move.at(point_m)[0]) if is_flown else target


def _moved_source(source: Source, move: Move, scatter_m: float) -> Source:
    """It goes with its closest passes. Their slips change so that its field on them does not."""
    target = source.target
    if not target.slips_m:
        return replace(source, target=moved_row(target, move))
    each = [move.of_pass(number, target.dipole.position_m) for number in target.slips_m]
    changes_m = np.array([change_m for change_m, _ in each])
    shares = [math.hypot(aside_m, target.below_sensor_m) ** -3 for _, aside_m in each]
    by_m = np.average(changes_m, axis=0, weights=shares)
    slips_m = {
        number: slip_m + np.append(by_m - change_m, 0)
        for (number, slip_m), change_m in zip(target.slips_m.items(), changes_m, strict=True)
    }
    is_bent = bool(np.abs(changes_m - by_m).max() > 2 * scatter_m)
    moved = replace(target.moved(by_m), slips_m=slips_m)
    return replace(source, target=moved, is_due=source.is_due or is_bent)


def _moved_rows(rows: Floats, move: Move) -> Floats:
    return np.column_stack([rows[:, :2] + move.at(rows), rows[:, 2:]])


def _moved_body(body: Body, move: Move) -> Body:
    spine = body.spine
    start_m, middle_m, end_m = move.at(spine.places_m(np.array([0.0, 0.5, 1.0])))
    spine = spine._replace(
        start_m=spine.start_m + start_m,
        end_m=spine.end_m + end_m,
        sag_m=spine.sag_m + float((middle_m - (start_m + end_m) / 2) @ spine.starboard),
        likeness=_moved_rows(spine.likeness, move),
    )
    return body._replace(spine=spine, rows=_moved_rows(body.rows, move))
