"""Decides what the model works on next. Each piece of work is small, and changes nothing itself."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.magnetics.seabed import chains, learning
from findfix.magnetics.seabed.anomalies import Anomaly, scan, without_clutter
from findfix.magnetics.seabed.ground import Ground, Source
from findfix.magnetics.seabed.patch import PATCH_RANGES, Area
from findfix.magnetics.seabed.record import Record
from findfix.magnetics.seabed.settings import Surroundings
from findfix.magnetics.seabed.spines import Spine
from findfix.magnetics.seabed.trials import Body, Tried, try_spines
from findfix.magnetics.seabed.visits import CORE_RANGES, Visited, is_in_core, visit
from findfix.numerics.arrays import Floats
from findfix.numerics.jobs import Job
from findfix.numerics.neighbours import Neighbours

# These bound the work that one lot of new readings can cause.
_MOST_VISITS, _MOST_LEARNINGS, _PROBES, _MOST_TRIALS = 4, 5, 3, 4
# The noise is learnt again once this share of the readings, or of the sources, is new.
_RELEARN_SHARE = 0.2
# A pass bears on a source within so many of its slant ranges.
_NEAR_RANGES = 3.5
# No patch is made for a range under so many readings.
_LEAST_RANGE_SPACINGS = 1.5


class Task(NamedTuple):
    job: Job[Any]
    take: Callable[[Any], None]
    """Is given the job's outcome."""


class Agenda:
    def __init__(self, record: Record, ground: Ground, known: Surroundings) -> None:
        self.record, self.ground, self.known = record, ground, known
        self.anomalies: list[Anomaly] = []
        self.ranges_m = 6.25 * known.noise.spacing_m, 37.5 * known.noise.spacing_m
        """The least and greatest slant range that passes are scanned for."""
        self.altitude_m = learning.altitude_m(list(record.passes.values()))
        self._fitted_with = known
        self._unscanned: dict[int, None] = {}
        self._visited: list[Area] = []
        self._tried: list[Area] = []
        self._due_bodies: list[Body] = []
        self._unlearnt = self._learnings = self._sources_learnt = self._probes = 0

    def note(self, pass_id: int, new: Readings) -> None:
        """What a finished pass goes by is due for another fit."""
        self._unscanned[pass_id] = None
        self._unlearnt += len(new)
        self._learnings, self._probes = 0, 0
        self._visited, self._tried = [], []
        near = Neighbours(new.horizontal_m)
        for source in self.ground.sources.values():
            reach_m = _NEAR_RANGES * source.range_m
            source.is_due |= bool(len(near.within(source.target.point, reach_m)))
        for anomaly in self.anomalies:
            if anomaly.is_fitted and anomaly.cause != "source":
                if len(near.within(anomaly.point, CORE_RANGES * anomaly.range_m)):
                    anomaly.cause = None
        due = (one for one in self.ground.bodies if one.spine.hides(new.position_m).any())
        self._due_bodies += [one for one in due if not _is_in(one, self._due_bodies)]

    def add(self, anomaly: Anomaly) -> None:
        for old in self.anomalies:
            if old.pass_id == anomaly.pass_id and old.is_like(anomaly):
                old.cause = None if old.cause == "source" and not old.is_fitted else old.cause
                return
        self.anomalies.append(anomaly)

    def next_tasks(self, most: float) -> list[Task]:
        """As many as do not bear on one another; none when the model is at rest."""
        while True:
            for tasks in (self._trials(is_early=True), self._visits(), self._scans(), self._trials()):
                if chosen := [task for _, task in zip(range(int(min(most, 1e9))), tasks, strict=False)]:
                    return chosen
            if not (self._probe() or self._learn()):
                return []

    def _visits(self) -> Iterator[Task]:
        """Sources first, strongest first, since they may explain the anomalies that are left."""
        ground, taken = self.ground, list[Area]()
        due = [one for one in ground.sources.values() if one.is_due]
        hints = ground.hints
        peaks = np.linalg.norm(hints.rows[:, 3:], axis=1) / hints.ranges_m**3
        wanted: list[Source | Anomaly | Area] = [*sorted(due, key=lambda one: -one.target.score)]
        wanted += [Area.round(hints.rows[at], hints.ranges_m[at]) for at in np.argsort(-peaks)]
        wanted += sorted((one for one in self.anomalies if not one.cause), key=lambda one: -one.score)
        middles_m, ranges_m = np.empty((len(wanted), 2)), np.empty(len(wanted))
        for one in wanted:
            area, count = one if isinstance(one, Area) else one.area, len(taken)
            area = area._replace(range_m=max(area.range_m, self._least_range_m))
            apart_m = np.hypot(*(middles_m[:count] - area.middle_m).T)
            reach_m = (CORE_RANGES + PATCH_RANGES + 1) / 2 * (ranges_m[:count] + area.range_m)
            if np.all(apart_m > reach_m) and (task := self._visit(one, area)):
                middles_m[count], ranges_m[count] = area.middle_m, area.range_m
                taken.append(area)
                yield task

    @property
    def _least_range_m(self) -> float:
        return max(_LEAST_RANGE_SPACINGS * self.known.noise.spacing_m, self.altitude_m / 2)

    def _visit(self, wanted: Source | Anomaly | Area, area: Area) -> Task | None:
        ground = self.ground
        if isinstance(wanted, Source):
            wanted.is_due = False
            if wanted.is_orphan:
                passes = self.record.passes_by(area.middle_m, 2 * wanted.range_m)
                wanted.is_orphan = len(passes) < min(wanted.target.passes, 2)
            if wanted.is_held:
                return None
        elif isinstance(wanted, Anomaly):
            readings = self.record.passes[wanted.pass_id]
            felt = self._felt_in(np.tile(area.middle_m, 2) + area.reach_m * np.repeat([-1, 1], 2))
            wanted.cause = wanted.plain_cause(readings, felt, self._noise(wanted.pass_id), self.known)
            if wanted.cause and not wanted.is_fitted:
                return None
            wanted.cause = wanted.cause or "noise"
        free = ground.free_in(area)
        site = ground.site(area, self.record, self.known, free)
        if not site.stretches or _count_like(area, self._visited) >= _MOST_VISITS:
            ground.hints = ground.hints.where(area.ranges_to(ground.hints.rows) > 0.1)
            return None
        self._visited.append(area)
        own = self._anomalies_in(area)
        job = partial(visit, site, [one.area for one in own], len(free))
        return Task(job, partial(self._take_visit, area, free, own))

    def _take_visit(self, area: Area, free: list[Source], own: list[Anomaly], visited: Visited) -> None:
        self.ground.take(area, free, visited)
        if len(visited.settled) < len(free):
            self._reopen(area, PATCH_RANGES)
        for anomaly, (cause, score) in zip(own, visited.causes, strict=True):
            anomaly.cause, anomaly.is_fitted = cause, True
            anomaly.score = score if cause == "clutter" else anomaly.score

    def _anomalies_in(self, area: Area) -> list[Anomaly]:
        """Those whose source, on whichever side it is, a patch there would settle."""
        sensor_m = np.reshape([one.sensor_m for one in self.anomalies], (-1, 3))
        ranges_m = np.maximum([one.range_m for one in self.anomalies], self._least_range_m)
        is_own = is_in_core(area, sensor_m, ranges_m) & (area.ranges_to(sensor_m) < CORE_RANGES - 0.5)
        return [self.anomalies[at] for at in np.flatnonzero(is_own)]

    def _reopen(self, area: Area, ranges: float) -> None:
        for anomaly in self.anomalies:
            if area.ranges_to(anomaly.sensor_m[None])[0] < ranges:
                anomaly.cause, anomaly.is_fitted = None, False

    def _felt_in(self, bounds_m: Floats | tuple[float, ...]) -> list[Target]:
        return self.ground.dipoles.felt_in(list(bounds_m), self.known.faint_nt)

    def _noise(self, pass_id: int) -> NoiseModel:
        known = self.known
        return known.turn_noise or known.noise if pass_id in self.record.turns else known.noise

    def _scans(self) -> Iterator[Task]:
        for number in list(self._unscanned):
            del self._unscanned[number]
            if len(readings := self.record.passes.get(number, Readings.joined())) >= MIN_SAMPLES:
                noise = self._noise(number)
                if number not in self.record.turns:
                    noise = without_clutter(noise, self.altitude_m)
                felt = self._felt_in(readings.bounds_m)
                job = partial(scan, number, readings, felt, noise, self.known, self.ranges_m)
                yield Task(job, self._take_scan)

    def _take_scan(self, found: list[Anomaly]) -> None:
        for anomaly in found:
            self.add(anomaly)

    def _trials(self, is_early: bool = False) -> Iterator[Task]:
        """One at a time, as a spine's ground is large and there are few.

        Marks that touch are tried early, which spares fitting dipoles all along a cable.
        """
        ground = self.ground
        while proposal := self._carried_on() or self._new_chain(is_early):
            choices, old, carries_on = proposal
            area = choices[-1].area
            if _count_like(area, self._tried) >= _MOST_TRIALS:
                continue
            self._tried.append(area)
            free = [
                one
                for one in ground.near(area, PATCH_RANGES)
                if not (one.is_held or ground.marks.lack(one.target.point, 2 * one.range_m))
            ]
            site = ground.site(area, self.record, self.known, free, without=old)
            if site.stretches:
                job = partial(try_spines, site, choices, carries_on)
                yield Task(job, partial(self._take_trial, area, free, old))
                return

    def _new_chain(self, is_early: bool) -> tuple[list[Spine], None, bool] | None:
        ground, marks = self.ground, self.ground.marks
        is_ripe = chains.are_crowded(marks) if is_early else True
        while np.any(is_seed := ground.is_untried & is_ripe):
            peaks = np.linalg.norm(marks.rows[:, 3:], axis=1) / marks.ranges_m**3
            seed = int(np.argmax(np.where(is_seed, peaks, -1)))
            is_member = chains.chain_through(marks, seed)
            ground.is_untried[seed] = False
            ground.is_untried &= ~is_member
            if is_member.any():
                rows = marks.rows[is_member]
                moment_am2 = float(np.linalg.norm(rows[:, 3:], axis=1).sum())
                return [chains.spine_through(rows[:, :3], self._height_m(rows), moment_am2)], None, False
        return None

    def _carried_on(self) -> tuple[list[Spine], Body | None, bool] | None:
        """A spine with the marks that continue it, or as it is if new passes may change it."""
        ground = self.ground
        for body in ground.bodies:
            spine, is_due = body.spine, _is_in(body, self._due_bodies)
            self._due_bodies = [one for one in self._due_bodies if one is not body]
            is_short = spine.length_m < chains.LONGEST_RANGES / 2 * spine.height_m
            for own in [body.rows] if is_short else np.array_split(body.rows, 3)[::2]:
                points_m = np.vstack([own[:, :3], ground.marks.rows[:, :3]])
                is_own = np.arange(len(points_m)) < len(own)
                gap_m = 3 * math.dist(own[0, :2], own[-1, :2])
                is_new = chains.grown(points_m[:, :2], is_own, spine.height_m, gap_m)[len(own) :]
                if not np.any(is_new & ground.is_untried):
                    continue
                ground.is_untried &= ~is_new
                places_m = np.vstack([own[:, :3], ground.marks.rows[is_new, :3]])
                longer = chains.spine_through(places_m, spine.height_m, 1.0)
                longer = longer._replace(sizes=spine.sizes, width_m=spine.width_m)
                return ([spine, longer], body, False) if is_short else ([longer], None, True)
            if is_due and is_short:
                return [spine], body, False
        return None

    def _height_m(self, rows: Floats) -> float:
        closest = self.record.index.closest(rows[0, :3])
        sensor_m = closest.position_m[closest.nearest(rows[0, :3])[0], 2]
        expected_m = self.altitude_m + self.known.settings.burial_m
        return float(np.clip(np.median(rows[:, 2]) - sensor_m, expected_m / 2, 2 * expected_m))

    def _take_trial(self, tried_in: Area, free: list[Source], old: Body | None, tried: Tried) -> None:
        ground = self.ground
        ground.bodies = [one for one in ground.bodies if one is not old]
        if not (body := tried.body or old):
            return
        area = body.spine.area
        if tried.body:
            ground.bodies.append(body)
            # If it has outgrown the patch that it was tried in, there may be more of it.
            if tried_in.ranges_to(body.rows).max() > PATCH_RANGES / 2:
                self._due_bodies.append(body)
            ground.drop(one for one in free if tried.hints.lack(one.target.point, one.range_m))
            ground.keep_marks(body.spine.apart_m(ground.marks.rows) > 2 * body.spine.height_m)
        for source in ground.near(area, 2 * PATCH_RANGES):
            source.is_due = True
        self._reopen(area, PATCH_RANGES)
        self._visited = []

    def _probe(self) -> bool:
        """Clutter stands out from nothing, so only a fit can show whether it is made of sources."""
        unfitted = [one for one in self.anomalies if one.cause == "clutter" and not one.is_fitted]
        if not unfitted or self._probes >= _PROBES:
            return False
        self._probes += 1
        strongest = max(unfitted, key=lambda one: one.score)
        strongest.cause, strongest.is_fitted = None, True
        return True

    def _learn(self) -> bool:
        """From what the sources leave. Gives whether that makes for more work."""
        ground, before = self.ground, self._fitted_with
        if self._learnings >= _MOST_LEARNINGS:
            return False
        count = len(ground.sources) + len(ground.bodies)
        is_due = self._unlearnt > _RELEARN_SHARE * len(self.record)
        if is_due or abs(count - self._sources_learnt) > _RELEARN_SHARE * count:
            spines = [one.spine for one in ground.bodies]
            self.known = learning.learn_noise(self.known, self.record, ground.dipoles, spines)
            self.altitude_m = learning.altitude_m(list(self.record.passes.values()))
            self._unlearnt, self._sources_learnt = 0, count
        said = [one.slips for one in ground.sources.values() if one.slips]
        self.known = learning.learn_navigation(self.known, said, self.altitude_m)
        has_new_noise = learning.noise_differs(before, self.known)
        if not (has_new_noise or learning.navigation_differs(before, self.known)):
            return False
        self._fitted_with, self._learnings = self.known, self._learnings + 1
        self._visited, self._probes = [], 0
        for source in ground.sources.values():
            source.is_due = True
        if has_new_noise:
            self._unscanned = dict.fromkeys(self.record.passes)
            self._unlearnt = len(self.record)
            for anomaly in self.anomalies:
                anomaly.cause, anomaly.is_fitted = None, False
        return True


def _is_in(body: Body, bodies: list[Body]) -> bool:
    return any(body is one for one in bodies)


def _count_like(area: Area, others: list[Area]) -> int:
    return sum(
        math.dist(area.middle_m, one.middle_m) < area.range_m and 0.6 < one.range_m / area.range_m < 1.6
        for one in others
    )
