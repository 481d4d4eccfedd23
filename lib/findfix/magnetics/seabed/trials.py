"""The trial of a spine: is the ground better explained with it, or with dipoles alone?"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from findfix.magnetics.seabed.covariance import Covariance, Key, Marginal
from findfix.magnetics.seabed.fit import Fit
from findfix.magnetics.seabed.moves import Search
from findfix.magnetics.seabed.patch import NO_DIPOLES
from findfix.magnetics.seabed.readout import SEEN_SCORE
from findfix.magnetics.seabed.spines import Shapes, Spine, keys
from findfix.magnetics.seabed.visits import Dipoles, Site
from findfix.numerics.arrays import Flags, Floats
from findfix.numerics.neighbours import distances

# These are set by judgement, and checked by `tests.line_studies`.
# A spine is far rarer than a dipole, so its price is higher. It is paid once, however long.
_PRICE, _SLACK = 45.0, 150.0
# Its moment fills this share of it, and its error is under these if it is narrow or wide.
_LEAST_FILLED, _MOST_MISFITS, _MOST_WIDTH_HEIGHTS = 0.65, (0.3, 0.12), 3.0
# A broad one has the moment of about a millimetre of steel plate, or it is strewn debris.
_LEAST_AM2_PER_M2 = 1.0
_MOST_SWEEPS, _WORTH_A_SWEEP, _AIMED_HEIGHTS = 3, 25.0, 15.0
# An end is open if the readings allow it to lie so many heights further on.
_OPEN_HEIGHTS, _OPEN_LOSS = 6.0, 6.0
# Within so many heights, a dipole is left out at first, and a pass has seen that part of the spine.
_CLEAR_HEIGHTS, _SEEN_HEIGHTS = 2.5, 1.8
_JOINED_HEIGHTS, _JOINED_COSINE = 2.0, 0.85
_TAIL_COSINE, _TAIL_RANGES = 0.95, 2.0


class Body(NamedTuple):
    """A spine that has won its trial."""

    spine: Spine
    rows: Floats
    """The place and likeliest moment of each node that the passes came near, from its start."""
    open_ends: int
    sigma_m: float
    """Of its place, across it."""
    score: float
    pass_ids: frozenset[int]

    @property
    def open_stretches_m(self) -> Iterator[tuple[Floats, Floats]]:
        """For each open end, the last node that was seen, and how far past it the spine goes."""
        for end_m in self.spine.places_m(np.array([0.0, 1.0]))[:, :2]:
            last_m = self.rows[distances([end_m], self.rows[:, :2]).argmin(), :2]
            if math.dist(last_m, end_m) > _JOINED_HEIGHTS * self.spine.height_m:
                yield last_m, end_m

    def trails_off_in(self, dipoles: Dipoles) -> Flags:
        """Whether each stands for what lies past an open end, where no pass has been."""
        is_tail, points_m = np.zeros(len(dipoles.rows), bool), dipoles.rows[:, :2]
        for last_m, end_m in self.open_stretches_m:
            apart_m = distances([last_m], points_m)[0]
            ahead_m = (points_m - last_m) @ (end_m - last_m) / math.dist(last_m, end_m)
            is_tail |= (ahead_m > _TAIL_COSINE * apart_m) & (
                apart_m < _TAIL_RANGES * dipoles.ranges_m
            )
        return is_tail

    def runs_into(self, other: "Body") -> bool:
        """Whether the two are pieces of one thing."""
        spine, ends_m = self.spine, other.spine.places_m(np.array([0.0, 1.0]))
        is_near = spine.apart_m(ends_m).min() < _JOINED_HEIGHTS * spine.height_m
        return bool(is_near and abs(spine.forward @ other.spine.forward) > _JOINED_COSINE)


class Tried(NamedTuple):
    body: Body | None
    hints: Dipoles


def try_spines(
    site: Site, choices: Sequence[Spine], is_paid: bool = False
) -> Generator[None, None, Tried]:
    """It pauses after each step, so that a vehicle's process can do other things."""
    empty = site.empty_fit()
    price = 0.0 if is_paid else _PRICE
    rough_cost = empty.relearnt().cost
    rival = empty.with_rows(site.guesses).made_possible().relearnt()
    rival_cost = min(rough_cost, rival.cost, rival.refined().cost)
    best, least = None, rival_cost
    for spine in choices:
        yield
        trial = _Trial(empty, spine, site.guesses)
        yield from trial.aim()
        # One that is still far behind is given up, which spares most of the work.
        for moves, step, slack in _STAGES:
            if trial.fit.cost + price > least + slack * (rough_cost - rival_cost + _SLACK):
                break
            yield from trial.mend(moves, step)
        else:
            yield from trial.add_dipoles()
            if (cost := trial.fit.cost + trial.occam + price) < least and trial.is_one_thing():
                best, least = trial, cost
    yield
    if best is None or Search(empty).best(site.guesses).cost < least:
        return Tried(None, Dipoles.none())
    yield
    return Tried(best.body(), Dipoles.seen(best.fit.rows, best.fit.patch))


class _Trial:
    def __init__(self, empty: Fit, spine: Spine, guesses: Floats) -> None:
        self.spine = spine._replace(untried_m=(0.0, 0.0))
        self._number, self._sigma_m = len(empty.spines), spine.height_m
        self._keys = keys(self._number)
        self.occam = 0.0
        """What the unknowns of its shape cost."""
        is_clear = spine.apart_m(guesses) > _CLEAR_HEIGHTS * spine.height_m
        is_clear &= ~spine.may_have_given(*Dipoles.seen(guesses, empty.patch))
        self.fit = empty.with_rows(guesses[is_clear]).made_possible()
        self._relearn()

    def aim(self) -> Iterator[None]:
        """The dipoles that proposed a long spine may lie too far aside for small steps to mend."""
        if self.spine.length_m < _AIMED_HEIGHTS * self.spine.height_m:
            return
        cost_of, tried = self._costs(), []
        for start_m in (shifts_m := self.spine.height_m * np.arange(-2, 3)):
            yield
            for end_m in shifts_m:
                spine = _turned(_sideways(self.spine, (start_m + end_m) / 2), (end_m - start_m) / 2)
                tried.append((cost_of(spine), spine))
        self.spine = min(tried, key=lambda one: one[0])[1]
        self._relearn()

    def mend(self, moves: Sequence["_Move"], step: float) -> Iterator[None]:
        """Move the spine to where it fits best, in steps of so many heights."""
        height_m = self.spine.height_m
        for _ in range(_MOST_SWEEPS):
            cost_of, before = self._costs(), self.fit.cost
            least, self.occam = cost_of(self.spine), 0.0
            for move in moves:
                yield
                least, bend = self._slide(cost_of, least, move, step * height_m)
                self.occam += math.log1p(max(bend, 0) * height_m**2)
                if move is _sideways:
                    self._sigma_m = (max(bend, 0) + height_m**-2) ** -0.5
            self._relearn()
            if self.fit.cost > before - _WORTH_A_SWEEP:
                return

    def add_dipoles(self) -> Iterator[None]:
        """Those beside the spine were left out at first, and may have pulled it off its course."""
        yield
        rows, calm = self.fit.rows, self.fit.covariance.without("burst", "spell", "spike")
        found = Search(self.fit.with_rows(NO_DIPOLES).with_covariance(calm)).best(rows)
        self.fit = min(self.fit, found, key=lambda one: one.cost + one.shortfall)
        if len(self.fit.rows) > len(rows):
            yield from self.mend(*_STAGES[-1][:2])

    def is_one_thing(self) -> bool:
        """If not, it is only standing in for rough ground, or for several things with gaps."""
        spine, rows = self.spine, self.spine.likeness
        ranges_m = self.fit.patch.ranges_m(rows).min(axis=1)
        is_seen = ranges_m < _SEEN_HEIGHTS * max(ranges_m.min(), spine.height_m)
        moments_am2 = np.linalg.norm(rows[is_seen, 3:], axis=1)
        filled = np.mean(np.minimum(moments_am2 / (moments_am2.mean() + 1e-300), 1))
        is_wide = int(spine.width_m > spine.height_m)
        area_m2 = spine.length_m * spine.width_m * is_seen.mean()
        is_solid = (
            spine.width_m < spine.height_m / 2 or moments_am2.sum() > _LEAST_AM2_PER_M2 * area_m2
        )
        return bool(is_solid and filled > _LEAST_FILLED and spine.misfit < _MOST_MISFITS[is_wide])

    def body(self) -> Body:
        fit, patch, cost_of = self.fit, self.fit.patch, self._costs()
        sizes = np.array([fit.covariance.sizes[key] for key in self._keys])
        spine = self.spine._replace(sizes=sizes)
        shapes, strands = Shapes(spine, patch), len(spine.nodes_m)
        moments_am2 = shapes.moments_am2(fit.marginal.weights).reshape(strands, -1, 3).sum(axis=0)
        rows = np.hstack([spine.nodes_m.mean(axis=0), moments_am2])
        ranges_m = patch.ranges_m(rows).min(axis=1)
        seen = np.flatnonzero(ranges_m < _SEEN_HEIGHTS * max(ranges_m.min(), spine.height_m))
        further_m, least = _OPEN_HEIGHTS * spine.height_m, cost_of(spine)
        is_open = [cost_of(move(spine, further_m)) < least + _OPEN_LOSS for move in (_back, _on)]
        first, stop = seen[0] * is_open[0], seen[-1] + 1 if is_open[1] else len(rows)
        # What may lie past an open end is allowed for, though it is not listed.
        beyond = further_m / spine.length_m * np.array(is_open)
        spine = spine.between(first / len(rows) - beyond[0], stop / len(rows) + beyond[1])
        rows = rows[first:stop]
        spine = spine._replace(untried_m=(further_m * is_open[0], further_m * is_open[1]))

        own = sum(
            fit.covariance.terms[key].matrix * size
            for key, size in zip(self._keys, sizes, strict=True)
        )
        bent, quiet = (
            own @ fit.marginal.weights,
            self._without([*self._keys, Key("spine slips", self._number)]),
        )
        each = np.zeros((len(patch.rows), len(bent)))
        for at, part in enumerate(patch.rows):
            each[at, part] = bent[part]
        score, *scores = np.linalg.norm(quiet.whiten(np.vstack([bent, each])), axis=1).tolist()
        pairs = zip(patch.stretches, scores, patch.ranges_m(rows).min(axis=0), strict=True)
        pass_ids = frozenset(
            s.pass_id for s, z, m in pairs if z > SEEN_SCORE and m < 3 * ranges_m.min()
        )
        # Its place was found with all else held, which leaves out about a tenth of its height.
        sigma_m = self._sigma_m + 0.1 * spine.height_m
        return Body(spine, rows, int(sum(is_open)), sigma_m, score, pass_ids)

    def _relearn(self) -> None:
        self.fit = self.fit.with_spine(self.spine, self._number).relearnt()
        sizes = np.array([self.fit.covariance.sizes[key] for key in self._keys])
        shapes = Shapes(self.spine._replace(sizes=sizes), self.fit.patch)
        likeness = np.hstack([shapes.nodes_m, shapes.moments_am2(self.fit.marginal.weights)])
        self.spine = self.spine._replace(sizes=sizes, likeness=likeness)

    def _without(self, left_out: Sequence[Key]) -> Covariance:
        covariance = self.fit.covariance
        return covariance.resized(
            {k: size for k, size in covariance.sizes.items() if k not in left_out}
        )

    def _costs(self) -> Callable[[Spine], float]:
        """The cost of any other shape, with everything else held."""
        fit, rest = self.fit, self._without(self._keys[:3])
        scales = np.sqrt([fit.covariance.sizes[key] for key in self._keys[:3]])

        def cost_of(spine: Spine) -> float:
            heights_m = fit.patch.heights_m(spine.places_m(np.array([0.0, 1.0])))
            if spine.length_m < spine.height_m / 2 or heights_m.min() < spine.height_m / 3:
                return math.inf
            parts = [
                scale * rows
                for scale, rows in zip(scales, Shapes(spine, fit.patch).parts, strict=True)
            ]
            marginal = Marginal(rest, fit.marginal.data, np.vstack([fit.marginal.slopes, *parts]))
            burial_m = spine.depths_m - fit.patch.likely_depths_m(
                spine.places_m(np.array([0.0, 1.0]))
            )
            return marginal.cost + float(
                np.mean((burial_m / fit.patch.known.settings.burial_sigma_m) ** 2)
            )

        return cost_of

    def _slide(
        self,
        cost_of: Callable[[Spine], float],
        least: float,
        move: "_Move",
        step_m: float,
    ) -> tuple[float, float]:
        """Along one move, in growing steps. Gives the cost, and half its second derivative."""
        start = self.spine
        back, on = (cost_of(move(start, way * step_m)) for way in (-1, 1))
        bend = (back + on - 2 * least) / (2 * step_m**2)
        cost, by_m = min((back, -step_m), (on, step_m))
        if cost > least and 0 < bend < math.inf and abs(back - on) > 2:
            by_m = (back - on) / (4 * step_m * bend)
            cost = cost_of(move(start, by_m))
        while cost < least - 0.3 and abs(by_m) < 4 * _OPEN_HEIGHTS * start.height_m:
            self.spine, least = move(start, by_m), cost
            if abs(by_m) < step_m:
                break
            cost = cost_of(move(start, by_m := 2.5 * by_m))
        return least, bend if bend < math.inf else 0.0


def _sideways(spine: Spine, by_m: float) -> Spine:
    shift_m = by_m * spine.starboard
    return spine._replace(start_m=spine.start_m + shift_m, end_m=spine.end_m + shift_m)


def _turned(spine: Spine, by_m: float) -> Spine:
    shift_m = by_m * spine.starboard
    return spine._replace(start_m=spine.start_m - shift_m, end_m=spine.end_m + shift_m)


def _bent(spine: Spine, by_m: float) -> Spine:
    by_m *= min(spine.length_m / spine.height_m / 20, 1) ** 2
    return _sideways(spine, -2 / 3 * by_m)._replace(sag_m=spine.sag_m + by_m)


def _deeper(spine: Spine, by_m: float) -> Spine:
    return spine._replace(depths_m=spine.depths_m + by_m / 2)


def _wider(spine: Spine, by_m: float) -> Spine:
    most_m = min(spine.length_m, _MOST_WIDTH_HEIGHTS * spine.height_m)
    return spine._replace(width_m=min(max(spine.width_m + 2 * by_m, 0.0), most_m))


def _back(spine: Spine, by_m: float) -> Spine:
    return spine.between(min(-by_m / spine.length_m, 0.9), 1)


def _on(spine: Spine, by_m: float) -> Spine:
    return spine.between(0, max(1 + by_m / spine.length_m, 0.1))


_Move = Callable[[Spine, float], Spine]
_COURSE = (_sideways, _turned, _bent, _back, _on)
_ALL = (*_COURSE, _deeper, _wider)
# Each has its moves, their step in heights, and how far behind a spine may be as it begins. Depth
# and width could make up for a wrong course, so they wait until that is found.
_STAGES = ((_COURSE, 0.6, 1.0), (_ALL, 0.3, 0.4), (_ALL, 0.07, 0.1))
