"""Chooses which spine is tried next, and takes the outcome into the model."""

import itertools
import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.magnetics.seabed import chains, learning, levels, moving
from findfix.magnetics.seabed.ground import Ground, as_dipoles
from findfix.magnetics.seabed.patch import PATCH_RANGES, Area
from findfix.magnetics.seabed.record import Record
from findfix.magnetics.seabed.settings import Surroundings
from findfix.magnetics.seabed.spines import Spine
from findfix.magnetics.seabed.trials import Body, try_spines
from findfix.magnetics.seabed.visits import Dipoles
from findfix.magnetics.track.model import Move
from findfix.numerics.arrays import Floats
from findfix.numerics.neighbours import distances

# One place has so many trials, and no more until its readings have grown by this factor.
_MOST_TRIALS, _GROWTH = 2, 1.35
# A spine accounts for the marks within so many of its heights.
_OWN_HEIGHTS, _SKIRT_HEIGHTS = 2.0, 8.0
_FLOWN_HEIGHTS, _MOST_BARE_SHARE = 1.25, 0.3
# So many heights of a long spine's end are tried as a piece of their own.
_END_HEIGHTS = 16.0
_FEW_PASSES, _POOR_MISFIT = 2, 0.15


class _Proposal(NamedTuple):
    choices: list[Spine]
    replaces: Body | None = None
    is_paid: bool = False


class SpineSearch:
    def __init__(self, record: Record, ground: Ground) -> None:
        self._record, self._ground = record, ground
        self._tried: list[tuple[Area, int]] = []
        """Each with the number of readings that it had."""
        self._due: list[Body] = []
        self._pieces: list[Spine] = []
        self.are_levels_due = False

    def note(self, new: Readings) -> None:
        self._due += [one for one in self._ground.bodies if one.spine.hides(new.position_m).any()]

    def follow(self, move: Move, scatter_m: float) -> None:
        """Move the ground. Call it between trials."""
        was_due = [any(one is due for due in self._due) for one in self._ground.bodies]
        self._due = moving.move_ground(self._ground, move, scatter_m)
        self._due += itertools.compress(self._ground.bodies, was_due)
        self._tried = [(moving.moved_area(area, move), count) for area, count in self._tried]
        self._pieces = []

    def next_trial(
        self, known: Surroundings, is_early: bool
    ) -> Generator[None, None, Area | None] | None:
        """The trial ends by giving the area that it has changed, if any.

        Marks that crowd are tried early, which spares fitting dipoles all along a cable.
        """
        while proposal := self._carried_on() or self._new_chain(known, is_early):
            area = proposal.choices[-1].area
            count = sum(len(one.readings) for one in self._record.stretches(area))
            like = [n for one, n in self._tried if _is_like(one, area) and n * _GROWTH > count]
            if count and len(like) < _MOST_TRIALS:
                self._tried.append((area, count))
                return self._trial(proposal, area, known)
        if not is_early and self.are_levels_due:
            self.are_levels_due = False
            return self._level_trials(known)
        return None

    def _level_trials(self, known: Surroundings) -> Generator[None, None, Area | None]:
        """They stop at the first line, and are then due again."""
        ground, record = self._ground, self._record
        spines = [one.spine for one in ground.bodies]
        left = learning.backgrounds(known, record, ground.dipoles, spines)
        lanes = {n: one for n, one in left if n not in record.turns}
        for tile in levels.tiles(lanes, record.track.dives, known):
            yield
            body = levels.try_line(tile, known)
            if body and not any(_is_beside(body.spine, one) for one in spines):
                self.are_levels_due = True
                return self._take(body)
        return None

    def _take(self, body: Body) -> Area:
        ground, own_m = self._ground, _OWN_HEIGHTS * body.spine.height_m
        self._due += [one for one in ground.bodies if body.spine.hides(one.rows).mean() > 0.5]
        ground.bodies.append(body)
        ground.keep_marks(body.spine.apart_m(ground.marks.rows) > own_m)
        # It may carry on through the marks round it, or have spoilt their own trials.
        reach_m = chains.LONGEST_RANGES / 2 * body.spine.height_m
        ground.is_untried |= body.spine.apart_m(ground.marks.rows) < reach_m
        ground.hints = ground.hints.where(body.spine.apart_m(ground.hints.rows) > own_m)
        return body.spine.area

    def _trial(
        self, proposal: _Proposal, area: Area, known: Surroundings
    ) -> Generator[None, None, Area | None]:
        ground, (choices, old, is_paid) = self._ground, proposal
        near = [one for one in ground.near(area, PATCH_RANGES) if not one.is_held]
        is_close = choices[-1].may_have_given(*as_dipoles(near))
        free = [
            one
            for one, is_own in zip(near, is_close, strict=True)
            if is_own or not ground.marks.lack(one.target.point, 2 * one.range_m)
        ]
        site = ground.site(area, self._record, known, free, without=old)
        body, dipoles = yield from try_spines(site, choices, is_paid)
        ground.bodies = [one for one in ground.bodies if one is not old]
        if body is None or any(_is_surer(one.target, body) for one in free):
            return old and old.spine.area
        # If it has outgrown the patch that it was tried in, there may be more of it.
        if area.ranges_to(body.rows).max() > PATCH_RANGES / 2:
            self._due.append(body)
        # The trial's patch is too thin to speak for the sources that lie clear of the spine.
        free = [ground.sources[one.target.id] for one in free]
        rows, ranges_m = as_dipoles(free)
        is_own = body.spine.hides(rows) | body.spine.may_have_given(rows, ranges_m)
        own = (one for one in itertools.compress(free, is_own) if not one.is_held)
        ground.drop(one for one in own if dipoles.lack(one.target.point, one.range_m))
        return self._take(body)

    def _new_chain(self, known: Surroundings, is_early: bool) -> _Proposal | None:
        ground, marks = self._ground, self._ground.marks
        if not ground.is_untried.any():
            return None
        is_ripe = chains.are_crowded(marks) if is_early else True
        while np.any(is_seed := ground.is_untried & is_ripe):
            seed = int(np.argmax(np.where(is_seed, marks.peaks_nt, -1)))
            row, heap = chains.chain_through(marks, seed), chains.heap_round(marks, seed)
            ground.is_untried[seed] = False
            ground.is_untried &= ~row
            choices = []
            for is_member in [row, heap] if np.any(heap & ~row) else [row]:
                if len(rows := marks.rows[is_member]):
                    spine = self._spine_through(rows, known)
                    choices += [spine] * self._is_unbroken(spine, marks.where(is_member))
            if choices:
                return _Proposal(sorted(choices, key=lambda one: one.length_m))
        return None

    def _is_unbroken(self, spine: Spine, marks: Dipoles) -> bool:
        """Whether most of what the passes went over has a dipole near it."""
        nodes_m, height_m = spine.nodes_m[0], spine.height_m
        is_flown = [
            self._record.index.has_within(one, _FLOWN_HEIGHTS * height_m) for one in nodes_m
        ]
        apart = distances(nodes_m[is_flown, :2], marks.rows[:, :2]) / marks.ranges_m
        return bool(np.sum(apart.min(axis=1) > _OWN_HEIGHTS) <= _MOST_BARE_SHARE * len(apart))

    def _carried_on(self) -> _Proposal | None:
        """A spine with the marks that continue it, or as it is if new passes may change it."""
        ground, marks = self._ground, self._ground.marks
        for body in ground.bodies:
            spine, is_due = body.spine, any(one is body for one in self._due)
            self._due = [one for one in self._due if one is not body]
            seen_m = math.dist(body.rows[0, :2], body.rows[-1, :2])
            is_short = seen_m < chains.LONGEST_RANGES / 2 * spine.height_m
            is_clear = spine.apart_m(marks.rows) > _OWN_HEIGHTS * spine.height_m
            ends = [body.rows] if is_short else np.array_split(body.rows, 4)[::3]
            for own in ends if np.any(is_clear & ground.is_untried) else ():
                is_new = chains.continuing(own, marks, spine.height_m) & is_clear
                if np.any(is_new & ground.is_untried):
                    ground.is_untried &= ~is_new
                    places_m = np.vstack([own[:, :3], marks.rows[is_new, :3]])
                    longer = chains.spine_through(places_m, spine.height_m, 1.0)
                    longer = longer._replace(sizes=spine.sizes, width_m=spine.width_m)
                    if is_short:
                        return _Proposal([spine, longer], body, True)
                    return _Proposal([longer], is_paid=True)
            if is_due and is_short:
                others = (one for one in ground.bodies if one is not body)
                return _Proposal([spine], body, any(one.runs_into(body) for one in others))
            if is_due:
                self._pieces += self._flown_ends(body)
        return _Proposal([self._pieces.pop()], is_paid=True) if self._pieces else None

    def _flown_ends(self, body: Body) -> Iterator[Spine]:
        """The open ends of a long spine that passes have gone over, and no other spine has."""
        spine, others = body.spine, [one for one in self._ground.bodies if one is not body]
        share = _END_HEIGHTS * spine.height_m / spine.length_m
        for last_m, end_m in body.open_stretches_m:
            middle_m = np.append((last_m + end_m) / 2, spine.depths_m.mean())
            is_taken = any(one.spine.apart_m(end_m[None])[0] < spine.height_m for one in others)
            if not is_taken and self._record.index.has_within(
                middle_m, _OWN_HEIGHTS * spine.height_m
            ):
                is_start = (end_m - last_m) @ spine.forward < 0
                yield spine.between(0, share) if is_start else spine.between(1 - share, 1)

    def _spine_through(self, rows: Floats, known: Surroundings) -> Spine:
        """Dipoles that stand in for a line lie deeper than it, so it starts on the seabed."""
        closest = self._record.index.closest(rows[0, :3])
        at = closest.nearest(rows[0, :3])[0]
        sensor_m = closest.position_m[at, 2]
        expected_m = closest.altitude_m[at] + known.settings.burial_m + known.sunk_m
        marks_m = np.median(rows[:, 2]) - sensor_m
        height_m = float(np.clip(expected_m, marks_m / 2, max(marks_m, expected_m / 2)))
        places_m = np.column_stack([rows[:, :2], np.full(len(rows), sensor_m + height_m)])
        return chains.spine_through(places_m, height_m, np.linalg.norm(rows[:, 3:], axis=1).sum())


def _is_like(first: Area, second: Area) -> bool:
    reach_m = first.range_m + 0.15 * math.dist(first.start_m, first.end_m)
    is_near = math.dist(first.middle_m, second.middle_m) < reach_m
    return is_near and abs(first.reach_m - second.reach_m) < reach_m


def _is_beside(new: Spine, old: Spine) -> bool:
    """Whether most of it may be only the skirts of an earlier one, which is not subtracted."""
    return bool(np.median(old.apart_m(new.nodes_m[0])) < _SKIRT_HEIGHTS * old.height_m)


def _is_surer(dipole: Target, body: Body) -> bool:
    """Whether a doubtful spine would take the place of a source that more passes show better.

    A trial's patch is thin, and may have left out the passes that say most against the spine.
    """
    is_doubtful = len(body.pass_ids) <= _FEW_PASSES and body.spine.misfit > _POOR_MISFIT
    is_better_seen = dipole.passes > _FEW_PASSES and dipole.score > 2 * body.score
    return is_doubtful and is_better_seen and bool(body.spine.takes_in(dipole.rows)[0])
