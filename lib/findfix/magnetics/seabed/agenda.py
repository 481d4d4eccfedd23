"""Decides what the model works on next. Each piece of work is small, and changes nothing itself."""

from collections.abc import Callable, Generator, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.magnetics.seabed import learning, moving
from findfix.magnetics.seabed.anomalies import Anomaly, scan
from findfix.magnetics.seabed.ground import Ground, Source, places_of
from findfix.magnetics.seabed.patch import PATCH_RANGES, Area
from findfix.magnetics.seabed.readout import Slips
from findfix.magnetics.seabed.record import Record
from findfix.magnetics.seabed.settings import Surroundings
from findfix.magnetics.seabed.spine_search import SpineSearch
from findfix.magnetics.seabed.visits import CORE_RANGES, Visited, is_in_core, visit
from findfix.magnetics.track.model import Move
from findfix.numerics.arrays import Floats
from findfix.numerics.jobs import Job, Spread
from findfix.numerics.neighbours import Neighbours

# These bound the work that one lot of new readings can cause.
_MOST_VISITS, _MOST_LEARNINGS, _PROBES = 2, 5, 3
# The noise is learnt again once this share of the readings, or of the sources, is new.
_RELEARN_SHARE = 0.2
_GREAT_CHANGE = 2.0


class Task(NamedTuple):
    job: Job[Any]
    take: Callable[[Any], None]
    """Is given the job's outcome."""


class Agenda:
    def __init__(
        self, record: Record, ground: Ground, known: Surroundings, detecting: DetectorSettings
    ) -> None:
        self.record, self.ground, self.known, self.detecting = record, ground, known, detecting
        self.anomalies: list[Anomaly] = []
        self.altitude_m = learning.altitude_m(list(record.passes.values()))
        self.moves: list[Move] = []
        """Changes in the track's correction, for the model's rows to follow."""
        self._fitted_with = self._navigated_with = known
        self._slips_learnt = 0
        self._unscanned: dict[int, None] = {}
        self._visited: list[Area] = []
        self._is_stale = False
        """Whether the sources that are due come first, as the data or the noise have changed."""
        self._spines = SpineSearch(record, ground)
        self._trial: Generator[None, None, Area | None] | None = None
        self._unlearnt = self._learnings = self._sources_learnt = self._probes = 0

    def note(self, pass_id: int, new: Readings) -> None:
        """What a finished pass goes by is due for another fit."""
        self._unscanned[pass_id] = None
        self._unlearnt += len(new)
        self._learnings, self._probes = 0, 0
        self._is_stale = True
        self._spines.note(new)
        near = Neighbours(new.horizontal_m)
        self._visited = [
            one for one in self._visited if not len(near.within(one.middle_m, one.range_m))
        ]
        for source in self.ground.sources.values():
            source.note(new)
        for anomaly in self.anomalies:
            is_doubtful = anomaly.is_fitted and anomaly.cause != "source"
            if is_doubtful and len(near.within(anomaly.point, anomaly.range_m)):
                anomaly.cause = None

    def add(self, anomaly: Anomaly) -> None:
        for old in self.anomalies:
            if old.pass_id == anomaly.pass_id and old.is_like(anomaly):
                # One that was too faint for the survey's noise may stand out from its own ground's.
                is_news = old.cause == "source" or (anomaly.noise and not old.noise)
                if is_news and not old.is_fitted:
                    old.cause, old.noise = None, anomaly.noise
                return
        self.anomalies.append(anomaly)

    def work(self, spread: Spread, most: int | None) -> bool:
        """One step, or as many as do not bear on one another. False when the model is at rest."""
        if self._trial is None and self.record.track.is_stale:
            self.correct_track()
        if self._trial is None:
            self._trial = self._spines.next_trial(self.known, is_early=True)
        if self._trial is None:
            stages = self._visits(self._is_stale), self._visits(not self._is_stale), self._scans()
            tasks = next(filter(None, ([*islice(stage, most)] for stage in stages)), [])
            self._is_stale &= any(one.is_due for one in self.ground.sources.values())
            for task, outcome in zip(tasks, list(spread([one.job for one in tasks])), strict=True):
                task.take(outcome)
            if tasks:
                self._learn_navigation(is_early=True)
                return True
            self._trial = self._spines.next_trial(self.known, is_early=False)
        if self._trial is None:
            return self._probe() or self._learn()
        try:
            next(self._trial)
        except StopIteration as end:
            self._trial = None
            if changed := end.value:
                self._unsettle(changed)
        return True

    def correct_track(self) -> None:
        """From the fixes and the confirmed sources. All that the model holds goes with it."""
        known, ties = self.known, [one.tie for one in self._said()]
        move = self.record.correct(ties, known.nav_sigma_m, known.settings.nav_drift_m_per_h)
        if move and len(move.changes_m):
            self.moves.append(move)
            self._spines.follow(move, known.nav_sigma_m)
            self._visited = [moving.moved_area(one, move) for one in self._visited]
            for anomaly in self.anomalies:
                anomaly.follow(self.record.passes[anomaly.pass_id])
            self._is_stale |= any(one.is_due for one in self.ground.sources.values())

    def _said(self) -> list[Slips]:
        sources = self.ground.sources.values()
        return [one.slips for one in sources if one.slips and one.target.status == "confirmed"]

    def _unsettle(self, area: Area) -> None:
        for source in self.ground.near(area, 1.5 * PATCH_RANGES):
            source.is_due |= area.ranges_to(source.target.rows)[0] < PATCH_RANGES / 2
            source.is_unsettled = True
        self._reopen(area, PATCH_RANGES)
        self._visited = [
            one for one in self._visited if area.ranges_to(one.middle_m[None])[0] > PATCH_RANGES
        ]

    def _visits(self, are_sources_wanted: bool) -> Iterator[Task]:
        """Strongest first. Sources that are due wait, as their neighbours may change again."""
        ground, taken = self.ground, list[Area]()
        hints, waiting = ground.hints, [one for one in self.anomalies if not one.cause]
        wanted: list[Source | Anomaly | Area] = [
            *(Area.round(hints.rows[at], hints.ranges_m[at]) for at in np.argsort(-hints.peaks_nt)),
            *sorted(waiting, key=lambda one: -one.size_nt),
        ]
        if are_sources_wanted:
            due = [one for one in ground.sources.values() if one.is_due or one.is_unsettled]
            wanted = [*sorted(due, key=lambda one: -one.target.score)]
        middles_m, ranges_m = np.empty((len(wanted), 2)), np.empty(len(wanted))
        for one in wanted:
            area, count = one if isinstance(one, Area) else one.area, len(taken)
            apart_m = np.hypot(*(middles_m[:count] - area.middle_m).T)
            reach_m = (CORE_RANGES + PATCH_RANGES + 1) / 2 * (ranges_m[:count] + area.range_m)
            if np.all(apart_m > reach_m) and (task := self._visit(one, area)):
                middles_m[count], ranges_m[count] = area.middle_m, area.range_m
                taken.append(area)
                yield task

    def _visit(self, wanted: Source | Anomaly | Area, area: Area) -> Task | None:
        ground, is_due = self.ground, isinstance(wanted, Source) and wanted.is_due
        if isinstance(wanted, Source):
            wanted.is_due = wanted.is_unsettled = False
            if wanted.is_orphan:
                passes = self.record.passes_by(area.middle_m, 2 * wanted.range_m)
                wanted.is_orphan = len(passes) < min(wanted.target.passes, 2)
            if wanted.is_held:
                return None
        elif isinstance(wanted, Anomaly):
            where = wanted.sensor_m[None], np.array([wanted.range_m])
            if any(wanted.size_nt < one.spine.could_give_nt(*where) for one in ground.bodies):
                wanted.cause = "source"
                return None
            readings = self.record.passes[wanted.pass_id]
            felt = self._felt_in(np.tile(area.middle_m, 2) + area.reach_m * np.repeat([-1, 1], 2))
            usual = self.known.usual_noise(wanted.pass_id in self.record.turns)
            wanted.cause = wanted.plain_cause(readings, felt, wanted.noise or usual, self.known)
            if wanted.cause and not wanted.is_fitted:
                return None
            wanted.cause = wanted.cause or wanted.likely_cause
        free = ground.free_in(area)
        site = ground.site(area, self.record, self.known, free)
        is_spent = not is_due and sum(map(area.is_like, self._visited)) >= _MOST_VISITS
        if is_spent or not site.stretches:
            ground.hints = ground.hints.where(area.ranges_to(ground.hints.rows) > 0.1)
            return None
        self._visited.append(area)
        own = self._anomalies_in(area)
        job = partial(visit, site, [one.area for one in own], places_of(free))
        return Task(job, partial(self._take_visit, area, free, own))

    def _take_visit(
        self, area: Area, free: list[Source], own: list[Anomaly], visited: Visited
    ) -> None:
        self.ground.take(area, free, visited)
        if len(visited.settled) < len(free):
            self._reopen(area, PATCH_RANGES)
        for anomaly, (cause, score) in zip(own, visited.causes, strict=True):
            anomaly.cause = anomaly.likely_cause = cause
            anomaly.score, anomaly.is_fitted = score, True

    def _anomalies_in(self, area: Area) -> list[Anomaly]:
        """Those whose source, on whichever side it is, a patch there would settle."""
        sensor_m = np.reshape([one.sensor_m for one in self.anomalies], (-1, 3))
        ranges_m = np.array([one.area.range_m for one in self.anomalies])
        is_own = is_in_core(area, sensor_m, ranges_m) & (
            area.ranges_to(sensor_m) < CORE_RANGES - 0.5
        )
        return [self.anomalies[at] for at in np.flatnonzero(is_own)]

    def _reopen(self, area: Area, ranges: float) -> None:
        for anomaly in self.anomalies:
            if area.ranges_to(anomaly.sensor_m[None])[0] < ranges:
                anomaly.cause, anomaly.is_fitted = None, False

    def _felt_in(self, bounds_m: Floats | tuple[float, ...]) -> list[Target]:
        return self.ground.dipoles.felt_in(list(bounds_m), self.known.faint_nt)

    def _scans(self) -> Iterator[Task]:
        for number in list(self._unscanned):
            del self._unscanned[number]
            if len(readings := self.record.passes.get(number, Readings.joined())) >= MIN_SAMPLES:
                felt, is_turn = self._felt_in(readings.bounds_m), number in self.record.turns
                ranges_m = self.detecting.min_range_m, self.detecting.max_range_m
                altitude_m = self.altitude_m
                job = partial(
                    scan, number, readings, felt, self.known, ranges_m, altitude_m, is_turn
                )
                yield Task(job, self._take_scan)

    def _take_scan(self, found: list[Anomaly]) -> None:
        """One on ground that has just been fitted, at its scale, is put down to what that found."""
        fitted = [one for one in self.anomalies if one.is_fitted]
        near = Neighbours([one.point for one in fitted])
        for anomaly in found:
            others = [fitted[at] for at in near.within(anomaly.point, anomaly.area.range_m)]
            if like := [one for one in others if anomaly.area.is_like(one.area)]:
                anomaly.cause, anomaly.is_fitted = like[0].cause, True
            self.add(anomaly)

    def _probe(self) -> bool:
        """Clutter stands out from nothing, so only a fit can show whether it is made of sources."""
        unfitted = [one for one in self.anomalies if one.cause == "clutter" and not one.is_fitted]
        if not unfitted or self._probes >= _PROBES:
            return False
        self._probes += 1
        strongest = max(unfitted, key=lambda one: one.score)
        strongest.cause, strongest.is_fitted = None, True
        return True

    def _learn_navigation(self, is_early: bool = False) -> None:
        """The first sources are the strongest, and what they say spares fitting the rest twice."""
        said = self._said()
        if is_early and len(said) <= 2 * self._slips_learnt + 2:
            return
        self._slips_learnt = len(said)
        self.correct_track()
        self.known = learning.learn_navigation(self.known, said, self.altitude_m)
        if learning.navigation_differs(self._navigated_with, self.known):
            self._navigated_with = self.known
            for source in self.ground.sources.values():
                source.is_due = True

    def _learn(self) -> bool:
        """From what the sources leave. Gives whether that makes for more work."""
        ground, before = self.ground, self._fitted_with
        if self._learnings >= _MOST_LEARNINGS:
            return False
        count = len(ground.sources) + len(ground.bodies)
        is_due = self._unlearnt > _RELEARN_SHARE * len(self.record)
        if is_due or abs(count - self._sources_learnt) > _RELEARN_SHARE * count:
            spines = [one.spine for one in ground.bodies]
            self.known = learning.learn_noise(
                self.known, self.record, ground.dipoles, spines, self.detecting.noise_floor_nt
            )
            self.altitude_m = learning.altitude_m(list(self.record.passes.values()))
            self._unlearnt, self._sources_learnt = 0, count
            self._spines.are_levels_due = True
        self._learn_navigation()
        self._learnings += 1
        if learning.noise_differs(before, self.known):
            self._fitted_with, self._unlearnt = self.known, len(self.record)
            self._unscanned, self._probes = dict.fromkeys(self.record.passes), 0
            # A fit has allowed for the noise that it met, so only a great change reopens it.
            is_great = learning.noise_differs(before, self.known, _GREAT_CHANGE)
            self._visited = [] if is_great else self._visited
            for source in ground.sources.values():
                source.is_due |= is_great or source.target.status == "candidate"
            for anomaly in self.anomalies:
                if is_great or not anomaly.is_fitted:
                    anomaly.cause, anomaly.is_fitted = None, False
        self._is_stale = any(one.is_due for one in ground.sources.values())
        return self._is_stale or bool(self._unscanned) or self._spines.are_levels_due
