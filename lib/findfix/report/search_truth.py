"""Lays every vehicle's dives out as one track on the ground, to be scored against the truth."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from findfix.files.alog import Alog, Entry
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.magnetics.site_list import Holder
from findfix.messages.magnetics import MAG_REACQUIRE
from findfix.messages.message import Fields
from findfix.messages.stock import NAV_X, NAV_Y
from findfix.report.magnetic_truth import MagneticTruth
from findfix.report.vehicle_search import VehicleSearch
from findfix.sim.messages import SIM_TARGET, TrueTarget


def scored(
    searches: Sequence[VehicleSearch],
    targets: list[Target],
    names: Mapping[Holder, int],
    shores: Sequence[Alog],
) -> MagneticTruth:
    if not searches:
        return MagneticTruth(shores[0], targets, [], [])
    whole: Alog | None = None
    passes, dropped = list[Readings](), list[Target]()
    unnamed = max([*names.values(), *(one.id for one in targets)], default=0)
    for search in searches:
        numbers = {n: names.get((search.name, n), unnamed + n) for n in search.latest}
        unnamed += max(search.latest, default=0)
        rejected = (one for one in search.latest.values() if one.status == "rejected")
        dropped += [replace(one, id=numbers[one.id]) for one in rejected]
        log = _on_ground(search, numbers)
        later_s = whole.start_s - log.start_s if whole else 0.0
        if whole:
            whole = whole.followed_by(log)
            later_s += whole.later_starts_s[-1]
        whole = whole or log
        for one in search.passes():
            passes.append(Readings(one.rows.copy()))
            passes[-1].rows[:, 0] += later_s
    assert whole is not None
    if len(searches) > 1:
        # Each vehicle's simulator has a seabed of its own, which may or may not be the same.
        told = (one for s in searches for one in s.log.values(SIM_TARGET.name, TrueTarget.decode))
        truth = {(one.east_m, one.north_m): one for one in told}.values()
        whole.entries[SIM_TARGET.name] = [
            Entry(0.0, one._replace(id=number).encode()) for number, one in enumerate(truth, 1)
        ]
    return MagneticTruth(whole, targets, dropped, passes)


def _on_ground(search: VehicleSearch, numbers: Mapping[int, int]) -> Alog:
    """Its log, with the track corrected and the targets renamed."""
    log = search.log
    visits = [
        Entry(at_s, f"id={numbers.get(number, 0)},phase={phase}")
        for at_s, (number, phase) in log.decoded(MAG_REACQUIRE.name, _visit)
    ]
    changed = {MAG_REACQUIRE.name: visits}
    for axis, name in enumerate((NAV_X.name, NAV_Y.name)):
        time_s, place_m = log.series(name).T
        if np.any(moves_m := search.to_ground_m(time_s + log.start_s)[:, axis]):
            changed[name] = list(
                map(Entry, time_s.tolist(), map(str, (place_m + moves_m).tolist()))
            )
    return log.with_entries(changed)


def _visit(text: str) -> tuple[int, str]:
    fields = Fields(text)
    return int(fields.number("id")), fields["phase"]
