"""What the model holds to be on the seabed, and how a patch's outcome changes that."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.magnetics.seabed.patch import PATCH_RANGES, Area
from findfix.magnetics.seabed.readout import Slips
from findfix.magnetics.seabed.record import Record, Sources
from findfix.magnetics.seabed.settings import Surroundings
from findfix.magnetics.seabed.spines import Spine
from findfix.magnetics.seabed.trials import Body
from findfix.magnetics.seabed.visits import Dipoles, Settled, Site, Visited, is_in_core, pass_weight
from findfix.numerics.arrays import Flags, Floats
from findfix.numerics.neighbours import distances

# A source is fitted again if a change nearby is worth this share of its own field.
_NOTABLE_SHARE = 0.003
# A pass bears on a source within so many of its slant ranges.
_NEAR_RANGES, _NOTABLE_WEIGHT = 3.5, 0.25
# A spine is felt within so many of its heights.
_FELT_HEIGHTS = 25.0


@dataclass(eq=False)
class Source:
    target: Target
    range_m: float
    """To the nearest reading."""
    weight: float = 0.0
    """Of the passes that it was fitted to."""
    slips: Slips | None = None
    is_due: bool = False
    """It is to be fitted again, as there is more to fit it to."""
    is_unsettled: bool = False
    """It is worth fitting again, as a neighbour has changed."""
    new_weight: float = 0.0
    """Of the passes since."""
    is_orphan: bool = False
    """The passes that it was fitted to are gone."""

    @property
    def is_held(self) -> bool:
        return bool(self.is_orphan or self.target.verdict)

    def note(self, new: Readings) -> None:
        """A settled source is fitted again only once the new passes have a good deal to add."""
        target = self.target
        places = filter(None, (target.point, target.mirror))
        range_m = min(new.nearest(np.array([*at, target.dipole.position_m[2]]))[1] for at in places)
        if range_m < _NEAR_RANGES * self.range_m:
            self.new_weight += float(pass_weight(np.array(range_m)))
            share = _NOTABLE_WEIGHT if target.passes > 1 and not target.mirror else 0.0
            self.is_due |= self.new_weight > share * self.weight

    @property
    def area(self) -> Area:
        return Area.round(self.target.point, self.range_m)


class Ground:
    def __init__(self) -> None:
        self.sources: dict[int, Source] = {}
        self.bodies: list[Body] = []
        self.hints = Dipoles.none()
        """Dipoles that a patch wanted near its edge, which wait for a patch of their own."""
        self.marks = Dipoles.none()
        """Those that may be parts of a spine."""
        self.is_untried: Flags = np.empty(0, bool)
        """For each mark, whether it has yet to be in a spine's trial."""
        self.next_id = 1
        self._dipoles: Sources | None = None

    @property
    def dipoles(self) -> Sources:
        self._dipoles = self._dipoles or Sources(one.target for one in self.sources.values())
        return self._dipoles

    def fresh_id(self) -> int:
        self.next_id += 1
        return self.next_id - 1

    def put(self, source: Source) -> None:
        self.sources[source.target.id], self._dipoles = source, None

    def drop(self, sources: Iterable[Source]) -> None:
        for source in sources:
            del self.sources[source.target.id]
        self._dipoles = None

    def near(self, area: Area, ranges: float) -> list[Source]:
        """Best score first."""
        is_near = area.ranges_to(self.dipoles.rows) < ranges
        near = [self.sources[self.dipoles.targets[at].id] for at in np.flatnonzero(is_near)]
        return sorted(near, key=lambda one: -one.target.score)

    def free_in(self, area: Area) -> list[Source]:
        """The sources that a patch there would settle."""
        near = [one for one in self.near(area, PATCH_RANGES) if not one.is_held]
        is_core = is_in_core(area, *as_dipoles(near))
        return [one for one, is_free in zip(near, is_core, strict=True) if is_free]

    def tails(self) -> set[int]:
        """The ids of the dipoles that are only more of a spine."""
        free = [one for one in self.sources.values() if not one.is_held]
        each = (np.flatnonzero(body.trails_off_in(as_dipoles(free))) for body in self.bodies)
        return {free[at].target.id for own in each for at in own}

    def site(
        self,
        area: Area,
        record: Record,
        known: Surroundings,
        free: Sequence[Source],
        without: Body | None = None,
    ) -> Site:
        bounds_m = *(area.middle_m - area.reach_m), *(area.middle_m + area.reach_m)
        own = {one.target.id for one in free}
        felt = self.dipoles.felt_in(bounds_m, known.faint_nt)
        spines = [
            one.spine for one in self.bodies if one is not without and _is_felt(one.spine, area)
        ]
        hints = self.hints.rows[area.ranges_to(self.hints.rows) < PATCH_RANGES + 1]
        hints = hints[np.argsort(area.ranges_to(hints))]
        guesses = np.vstack([as_dipoles(free).rows, hints])
        fixed = [one for one in felt if one.id not in own]
        return Site(area, record.stretches(area), known, fixed, spines, guesses)

    def take(self, area: Area, free: Sequence[Source], visited: Visited) -> None:
        """A dipole keeps the id of the source that was nearest it."""
        self.drop(free)
        numbers = _matched(free, visited.settled)
        before, changes = {one.target.id: one.target.rows[0] for one in free}, []
        for at, (target, range_m, weight, slips) in enumerate(visited.settled):
            number = numbers.get(at) or self.fresh_id()
            self.put(source := Source(replace(target, id=number), range_m, weight, slips))
            source.is_unsettled = not is_in_core(area, target.rows, np.array([range_m]))[0]
            changes.append(_change(before.pop(number, None), target.rows[0], range_m))
        changes += [_change(None, row, 1.0) for row in before.values()]
        own = {one.id for one in self.dipoles.targets[len(self.sources) - len(visited.settled) :]}
        self._unsettle(np.reshape(changes, (-1, 4)), own)
        self.hints = self.hints.where(area.ranges_to(self.hints.rows) >= PATCH_RANGES + 1)
        self.hints = self.hints.joined(visited.hints)
        self._remark(area, visited.marks)

    def keep_marks(self, is_kept: Flags) -> None:
        self.marks, self.is_untried = self.marks.where(is_kept), self.is_untried[is_kept]

    def _remark(self, area: Area, marks: Dipoles) -> None:
        """A mark that has not moved has had its trial."""
        is_old = is_in_core(area, *self.marks)
        tried_m = self.marks.rows[is_old & ~self.is_untried, :2]
        is_tried = np.any(distances(tried_m, marks.rows[:, :2]) < marks.ranges_m / 2, axis=0)
        self.keep_marks(~is_old)
        self.marks, self.is_untried = (
            self.marks.joined(marks),
            np.append(self.is_untried, ~is_tried),
        )

    def _unsettle(self, changes: Floats, own: set[int]) -> None:
        """Each change is a place and a size in A m2."""
        others = [one for number, one in self.sources.items() if number not in own]
        if not (others and len(changes)):
            return
        rows, ranges_m = as_dipoles(others)
        cubes = (ranges_m[:, None] / distances(rows[:, :3], changes[:, :3]).clip(1e-3)) ** 3
        scores = np.array([one.target.score for one in others])
        shares = cubes @ changes[:, 3] / (np.linalg.norm(rows[:, 3:], axis=1) + 1e-9)
        errors = np.array([one.target.model_error for one in others])
        for at in np.flatnonzero(
            shares > np.maximum(_NOTABLE_SHARE + errors / 2, 3 / scores.clip(1))
        ):
            others[at].is_unsettled = True


def as_dipoles(sources: Sequence[Source]) -> Dipoles:
    rows = np.vstack([np.empty((0, 6)), *(one.target.rows for one in sources)])
    return Dipoles(rows, np.array([one.range_m for one in sources]))


def places_of(sources: Sequence[Source]) -> Dipoles:
    """Where each may be: its place, and any mirror."""
    places = [
        (at, one.range_m) for one in sources for at in (one.target.point, one.target.mirror) if at
    ]
    rows = np.pad(np.reshape([at for at, _ in places], (-1, 2)), [(0, 0), (0, 4)])
    return Dipoles(rows, np.array([range_m for _, range_m in places]))


def _is_felt(spine: Spine, area: Area) -> bool:
    apart_m = spine.apart_m(area.middle_m[None])[0] - area.reach_m
    return bool(apart_m < _FELT_HEIGHTS * spine.height_m / 4)


def _change(before: Floats | None, after: Floats, range_m: float) -> Floats:
    size_am2 = float(np.linalg.norm(after[3:]))
    if before is not None:
        size_am2 *= min(math.dist(before[:3], after[:3]) / range_m, 1)
        size_am2 += math.dist(before[3:], after[3:])
    return np.append(after[:3], size_am2)


def _matched(free: Sequence[Source], settled: Sequence[Settled]) -> dict[int, int]:
    """The old id for each of the new that has one. The closest pairs go first."""
    pairs = [
        (
            min(
                math.dist(new.target.point, at)
                for at in (old.target.point, old.target.mirror)
                if at
            ),
            index,
            old,
        )
        for index, new in enumerate(settled)
        for old in free
    ]
    numbers: dict[int, int] = {}
    for apart_m, index, old in sorted(pairs, key=lambda pair: pair[0]):
        is_spare = index not in numbers and old.target.id not in numbers.values()
        if is_spare and apart_m < 1.5 * old.range_m:
            numbers[index] = old.target.id
    return numbers
