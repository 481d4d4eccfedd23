"""Turning back to pin down a magnetic target."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

from findfix.geo.geometry import Leg, Point
from findfix.helm import looks
from findfix.helm.departures import Departures
from findfix.helm.looks import Look
from findfix.helm.navigation import Nav
from findfix.helm.neighbours import Job, Neighbours
from findfix.helm.patches import FineSurveys, PatchPlanner, PatchSettings
from findfix.helm.sortie import Sortie, SortieConfig
from findfix.helm.utility import Utility
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.results import Target
from findfix.messages.fleet import FLEET_SHARE, FLEET_TARGET, FLEET_WORK
from findfix.messages.helm import PYBHV_LANES, LanesAhead
from findfix.messages.magnetics import (
    MAG_EARTH_FIELD,
    MAG_REACQUIRE,
    MAG_TARGET,
    MAG_TARGETS,
    decode_target,
    decode_targets,
)
from findfix.messages.message import Message
from findfix.messages.orders import MAG_ORDER, MAG_ORDER_REPLY, Order
from findfix.messages.stock import VIEW_SEGLIST
from findfix.numerics.arrays import Floats
from findfix.params import param

# pMagClassify drops a candidate only when two passes have missed it.
_FIND_PASSES = 2
# A lane within this many of a detection's ranges has an eighth of its field, and may settle it.
_CLOSE_RANGES = 2.0
# Among so many of the best, one that needs no way round an obstacle is preferred.
_TRIED_LOOKS = 8
# A pass changes a fit's score or its error by more than this share. A fix only moves it.
_NEWS_SHARE = 0.02
# For a vehicle's lead into a turn, and its swing out of one.
_SWING_M = 7.0


@dataclass(frozen=True)
class ReacquireConfig(PatchSettings, SortieConfig):
    placing: Literal["best", "fixed"] = param(
        "best",
        doc="best flies one pass at a time, where it is worth most for its cost. fixed is "
        "Gallimore's four, flown at once, kept as the baseline.",
    )
    goal_sigma_m: float = param(
        0.17, doc="best: a confirmed target is done at this RMS error, drift aside.", low=0
    )
    min_gain: float = param(
        0.07, doc="best: or when no pass would take this share off it.", low=0, high=1
    )
    max_passes: int = param(4, doc="best: or after this many passes.", low=_FIND_PASSES)
    wait_within_m: float = param(
        40.0, doc="best: a target waits for a lane that will come this close. 0 never waits.", low=0
    )
    tour_m: float = param(
        100.0, doc="best: a sortie takes in a waiting target if that adds less than this.", low=0
    )
    verdict_wait_s: float = param(
        12.0, doc="How long after a pass the classifier has to say what it saw.", low=0
    )
    same_target_m: float = param(
        4.0, doc="A target this close to one already pinned down is passed over.", low=0
    )


class Reacquire(Sortie[ReacquireConfig]):
    """Flies close passes over each new MAG_TARGET, from the lane that comes nearest to it.

    Find goes by the places that one pass cannot tell apart; if two passes do not see the target
    again it was a false alarm. Characterize goes on until its position is good enough. If the
    classifier will not drop a false alarm, as when the sensor was out, Find is flown once more.
    A field, or a crowd of targets, gets one fine survey instead. Beside Fleet, it waits for the
    water round a target, and passes over one that another vehicle has visited.
    """

    config_class = ReacquireConfig
    outlives_dive = True
    subscribes = (
        MAG_TARGET,
        MAG_TARGETS,
        MAG_EARTH_FIELD,
        PYBHV_LANES,
        MAG_ORDER,
        FLEET_SHARE,
        FLEET_TARGET,
    )
    orders = (MAG_ORDER.name,)
    publishes = (MAG_REACQUIRE, MAG_ORDER_REPLY, FLEET_WORK, VIEW_SEGLIST)

    def start(self) -> None:
        super().start()
        self._targets: dict[int, Target] = {}
        self._visited: set[int] = set()
        self._pinned: list[int] = []
        self._misses: Counter[int] = Counter()
        self._earth: EarthField | None = None
        self._departures = Departures()
        self._fine = FineSurveys()
        self._fleet = Neighbours(self.name, self.post)
        self._number: int | None = None
        self._orders: list[Order] = []
        self._asked: set[int] = set()
        """Targets that the operator wants another pass over."""
        self._places: list[Point] = []
        """And places to inspect."""

    def on_mail(self, message: Message) -> None:
        if message.name == PYBHV_LANES.name:
            self._departures.hear(LanesAhead.decode(message.text))
        elif message.name in (FLEET_SHARE.name, FLEET_TARGET.name):
            self._fleet.hear(message)
            self.label = self._fleet.label
        elif message.name == MAG_ORDER.name:
            self._orders.append(Order.decode(message.text))
        elif message.name == MAG_EARTH_FIELD.name:
            self._earth = EarthField.parse(message.text)
        elif message.name == MAG_TARGETS.name:
            next_id, listed = decode_targets(message.text)
            standing = {target.id: target for target in listed}
            self._targets = standing | self._targets
            for number, target in self._targets.items():
                if number < next_id and number not in standing and target.status != "rejected":
                    self._targets[number] = replace(target, status="rejected")
        else:
            self._hear_target(decode_target(message.text))

    def _hear_target(self, target: Target) -> None:
        known = self._targets.get(target.id)
        if known and known.point != target.point and not _is_news(target, known):
            self._fine.follow(known, target, self._targets.values())
        elif self._misses[target.id] == 1:
            self._visited.discard(target.id)
        self._targets[target.id] = target

    def memory(self) -> Any:
        ordered = {"asked": sorted(self._asked), "places": self._places}
        done = {"visited": sorted(self._visited), "pinned": self._pinned}
        return {**done, **ordered, "fine": self._fine.memory(), "fleet": self._fleet.memory()}

    def recall(self, memory: Any) -> None:
        self._visited, self._pinned = set(memory["visited"]), memory["pinned"]
        self._asked = set(memory.get("asked", ()))
        self._places = [Point(*place) for place in memory.get("places", ())]
        if "fine" in memory:
            self._fine.recall(memory["fine"])
        self._fleet.recall(memory.get("fleet", ()))

    def step(self, nav: Nav) -> Utility | None:
        self.nav = nav
        self._departures.tick(nav.time_s, self.is_away)
        while self._orders and self._earth:
            self._obey(self._orders.pop(0), self._earth)
        self._review()
        self._tell_work()
        return super().step(nav)

    def has_errand(self) -> bool:
        return bool(self._inspection() or self._may_survey() or self._due())

    def run_errand(self) -> Iterator[None]:
        if (place := self._inspection()) and self._earth:
            self.phase = f"inspecting {place}"
            yield from self.fly_nearest(looks.crosses(place, self._earth, self.config))
            self._places.remove(place)
            return
        due = self._due()
        if self._may_survey() and not any(t.id in self._asked for t in due):
            yield from self._survey()
        else:
            self._number, self._may_rechoose = self._first(due).id, True
            for _ in self._reacquire(self._number):
                is_crowded = self._number in self._fine.crowded - self._asked
                if is_crowded or not self._has_water(_spread(self._targets[self._number]), True):
                    break
                yield
            else:
                self._asked.discard(self._number)
            self._number = None
        self._review()

    def way_back(self) -> Leg | None:
        return self._departures.way_back(self.config.overlap_m, super().way_back())

    def places(self) -> list[Point]:
        return [*self._places, *(target.point for target in self._waiting())]

    def status(self) -> str:
        return f"{self.phase}; {len(self._pinned)} pinned down, {len(self._waiting())} waiting"

    @property
    def _is_placing(self) -> bool:
        """Passes cannot be placed until the Earth's field has been heard."""
        return self.config.placing == "best" and self._earth is not None

    def _planner(self, earth: EarthField) -> PatchPlanner:
        return PatchPlanner(self.config, earth, self.config.water(self.nav), self.config.altitude_m)

    def _review(self) -> None:
        """Work out the fine surveys, and pin down what needs no visit."""
        self._pass_over_known()
        config, waiting = self.config, self._waiting()
        settled = {t.id for t in waiting if t.verdict or (self._is_placing and self._is_good(t))}
        if self._earth:
            self._fine.review(
                self._targets.values(),
                {target.id for target in waiting} - settled,
                self._planner(self._earth),
                config.crowd_size if self._is_placing else 0,
                self._must_wait,
            )
        for target in waiting:
            if target.id == self._number or target.id in self._asked:
                continue
            if target.id in settled:
                self._pin(target.id)
            elif target.id in self._fine.covered:
                self._pin(target.id, self._is_restricted(target))

    def _pass_over_known(self) -> None:
        """Settled now, since a fix will move these, and not what they were known by."""
        dropped = [t for t in self._targets.values() if t.id in self._pinned and _is_dropped(t)]
        for target in list(self._targets.values()) if dropped or self._fleet.sightings else ():
            number = target.id
            if number in self._visited | self._asked or number == self._number:
                continue
            if _is_dropped(target) or target.kind in ("line", "field"):
                continue
            if any(self._is_heir(target, pinned) for pinned in dropped):
                self._visited.add(number)
                self._pinned.append(number)
            elif vehicle := self._fleet.visitor(target, self.config.same_target_m):
                self._visited.add(number)
                self.post(MAG_REACQUIRE, f"id={number},phase=shared,vehicle={vehicle}")

    @property
    def _reach_m(self) -> float:
        """How far from a target its passes, and their turns, may take the vehicle."""
        config = self.config
        run_m = config.half_pass_m + config.run_in_m + 3 * self.nav.layback_m
        return run_m + 2 * config.water(self.nav).radius_m + _SWING_M

    def _has_water(self, places: Iterable[Point], has_begun: bool = False) -> bool:
        return self._fleet.has_water(places, self._reach_m, has_begun)

    def _inspection(self) -> Point | None:
        return next((place for place in self._places if self._has_water([place])), None)

    def _may_survey(self) -> bool:
        if patch := self._fine.flying:
            return self._has_water(patch.outline.corners, True)
        return bool(self._fine.due)

    def _must_wait(self, points_m: Floats) -> bool:
        """Whether it is too soon to survey a crowd."""
        if self._departures.will_pass(points_m, self.config.wait_within_m):
            return True
        return not self._has_water(itertools.starmap(Point, points_m.tolist()))

    def _tell_work(self) -> None:
        if self._fleet.is_due(self.nav.time_s):
            config, patch = self.config, self._fine.flying
            waiting = [t for t in self._waiting() if t.kind != "field" or config.max_fine_m]
            # A crowd is flown whole or not at all.
            crowd = [at for t in waiting if t.id in self._fine.held for at in _spread(t)]
            jobs: list[Job] = [(crowd, False), *(([place], False) for place in self._places)]
            lone = (t for t in waiting if t.id not in self._fine.held - self._asked)
            jobs += [(_spread(target), target.id == self._number) for target in lone]
            passes = _FIND_PASSES * (len(waiting) + len(self._places)) + self.is_away
            left_m = passes * config.pass_m(config.turn_radius_m)
            if patch:
                jobs.append((patch.outline.corners, True))
                left_m += sum(lane.length_m for lane in patch.lanes) + 1
            self._fleet.tell(jobs, self._reach_m, left_m / config.speed_mps, self.is_away)

    def _survey(self) -> Iterator[None]:
        """One lane of a fine survey, so that an operator's order need not wait for the rest."""
        if (patch := self._fine.flying) is None:
            assert self._earth is not None
            patch = self._fine.begin(self._planner(self._earth), self.nav.point)
        if self.phase != f"survey target {patch.lead_id}":
            self._announce(patch.lead_id, "survey")
        if patch.lanes and not self._fine.is_called_off(patch, self._targets.values()):
            # The next lane is too close to turn onto, so the shortest turn skips a few.
            ways = [(lane, leg) for lane in patch.lanes for leg in (lane, lane.reversed())]
            lane, leg = min(ways, key=lambda way: self.turns_m([way[1]]))
            yield from self.fly_nearest([[Leg(leg.start, leg.length_m - self.config.run_in_m)]])
            patch.lanes.remove(lane)
        else:
            yield from self._await(self.way_back(), lambda: False)
            self._fine.finish(patch)

    def _obey(self, order: Order, earth: EarthField) -> None:
        target = order.nearest(self._targets.values()) if order.action == "look" else None
        if target and target.kind not in ("line", "field"):
            self._asked.add(target.id)
            self._visited.discard(target.id)
            self._pinned = [number for number in self._pinned if number != target.id]
            self.post(MAG_ORDER_REPLY, order.reply("taken", target.id))
        elif target or order.action == "inspect":
            legs = looks.crosses(order.point, earth, self.config)[0]
            is_safe = any(map(self.config.water(self.nav).stretches, legs))
            self._places += [order.point] * is_safe
            self.post(MAG_ORDER_REPLY, order.reply("taken" if is_safe else "unsafe"))
        elif order.action == "look":
            self.post(MAG_ORDER_REPLY, order.reply("no_target"))

    def _is_restricted(self, target: Target) -> bool:
        water = self.config.water(self.nav)
        return bool(self._earth and looks.is_restricted(target, self._earth, self.config, water))

    def _waiting(self) -> list[Target]:
        return [
            target
            for target in self._targets.values()
            if target.id not in self._visited
            and target.status != "rejected"
            and target.kind != "line"
            and (target.id in self._asked or target.kind == "field" or not self._is_pinned(target))
        ]

    def _due(self) -> list[Target]:
        held = self._fine.held - self._asked
        lone = (one for one in self._waiting() if one.kind != "field" and one.id not in held)
        return [one for one in lone if self._has_water(_spread(one)) and self._is_due(one)]

    def _is_due(self, target: Target) -> bool:
        if not self._is_placing or target.id in self._asked:
            return True
        config, point, departures = self.config, looks.centre(target), self._departures
        close_m = _CLOSE_RANGES * math.hypot(math.dist(point, target.point), target.below_sensor_m)
        if departures.is_due(target.id, point, close_m, config.wait_within_m):
            return True
        if not self.is_away or departures.comes_by(point, close_m):
            return False
        here = self.nav.point
        back = leg.start.point if (leg := self.way_back()) else point
        detour_m = math.dist(here, point) + math.dist(point, back) - math.dist(here, back)
        return detour_m < config.tour_m

    def _first(self, targets: list[Target]) -> Target:
        """The nearest, unless a stronger is close by it: a weak one may be only its flank."""
        targets = [one for one in targets if one.id in self._asked] or targets
        nearest = min(targets, key=lambda target: math.dist(target.point, self.nav.point))
        reach_m = 2 * self.config.half_pass_m
        cluster = [one for one in targets if math.dist(one.point, nearest.point) <= reach_m]
        return max(cluster, key=lambda target: target.score)

    def _is_pinned(self, target: Target) -> bool:
        pinned = (self._targets[number] for number in self._targets.keys() & self._pinned)
        return any(self._is_heir(target, one) for one in pinned)

    def _is_heir(self, target: Target, pinned: Target) -> bool:
        """A pinned one that was dropped counts if `target` has taken over its passes."""
        is_close = math.dist(target.point, pinned.point) < self.config.same_target_m
        return is_close and (not _is_dropped(pinned) or target.passes >= pinned.passes > 1)

    def _is_good(self, target: Target) -> bool:
        return target.status == "confirmed" and target.local_sigma_m <= self.config.goal_sigma_m

    def _reacquire(self, number: int) -> Iterator[None]:
        flown: list[Leg] = []
        self._announce(number, "find")
        yield from self._find(number, flown)
        if not (_is_missed(self._targets[number]) or self._is_pinned(self._targets[number])):
            self._announce(number, "characterize")
            yield from self._characterize(number, flown)
        target = self._targets[number]
        # Passes that had to keep their distance prove nothing by not seeing it.
        is_restricted = target.status != "rejected" and self._is_restricted(target)
        if _is_missed(target) and not is_restricted:
            self._misses[number] += 1
            self._announce(number, "false_alarm")
        else:
            self._pin(number, is_restricted)

    def _find(self, number: int, flown: list[Leg]) -> Iterator[None]:
        # What was first seen is looked for: a fit to noise wanders with each pass that misses it.
        first = self._targets[number]
        if self._is_placing:
            while _is_unseen(self._targets[number]) and len(flown) < _FIND_PASSES:
                if (look := self._choose(first, flown)) is None:
                    return
                yield from self._look(first, look, flown)
        elif first.status != "confirmed":
            yield from self._fly(number, looks.find_pairs(first, self.config))
            yield from self._await(None, lambda: self._targets[number].status != "candidate")

    def _characterize(self, number: int, flown: list[Leg]) -> Iterator[None]:
        if self._is_placing:
            while look := self._wanted(target := self._targets[number], flown):
                yield from self._look(target, look, flown)
        else:
            pairs = looks.characterize_pairs(self._targets[number], self.config)
            yield from self._fly(number, pairs)

    def _pin(self, number: int, is_restricted: bool = False) -> None:
        if self._targets[number].kind != "field" and not self._is_pinned(self._targets[number]):
            self._pinned.append(number)
        del self._misses[number]
        self._announce(number, "done", ",restricted=true" * is_restricted)

    def _wanted(self, target: Target, flown: list[Leg]) -> Look | None:
        """The next Characterize pass, if one is worth flying."""
        # More passes will not make a dipole of what is not one.
        most = self.config.max_passes if target.is_explained and target.kind == "dipole" else 1
        is_settled = target.verdict or self._is_good(target) or len(flown) >= most
        if target.status == "rejected" or (is_settled and (flown or target.id not in self._asked)):
            return None
        if (look := self._choose(target, flown)) is None:
            return None
        is_slight = look.sigma_m > (1 - self.config.min_gain) * target.local_sigma_m
        return None if is_slight and flown and target.status == "confirmed" else look

    def _choose(self, target: Target, flown: list[Leg]) -> Look | None:
        """The safe pass that is worth most, less what it costs to fly."""
        assert self._earth is not None
        config = self.config
        pass_m = config.pass_m(config.turn_radius_m)
        # The first is seldom the last, so the way back from it does not count.
        back = [leg] if flown and (leg := self.way_back()) else []
        ranked = sorted(
            looks.looks(target, self._earth, flown, config, config.water(self.nav)),
            key=lambda one: self.turns_m([one.leg, *back]) + one.leg.length_m - one.worth * pass_m,
        )
        direct = (look for look in ranked[:_TRIED_LOOKS] if self.is_direct(look.leg))
        return next(itertools.chain(direct, ranked), None)

    def _look(self, aim: Target, look: Look, flown: list[Leg]) -> Iterator[None]:
        """Fly a pass and hear its verdict, unless news comes while another can still be chosen."""
        config, leg, known = self.config, look.leg, self._targets[aim.id]
        follower = self.start_leg(leg)
        self.draw([leg])
        while not follower.done:
            yield
            target = self._targets[aim.id]
            is_free = self._may_rechoose and follower.approach_m > 2 * config.turn_radius_m
            if target.status == "rejected" or (_is_news(target, known) and is_free):
                # Only once a pass, or a fit that wanders could keep the vehicle circling.
                self._may_rechoose = False
                return
            beyond_m = follower.along_m - leg.start.offset_to(target.point)[0]
            if beyond_m < target.below_sensor_m:
                known = target
            elif (
                _is_news(target, known) and not _is_unseen(target) and beyond_m > config.half_pass_m
            ):
                break
        flown.append(leg)
        self._may_rechoose = True
        is_told = _is_news(self._targets[aim.id], known)
        if not is_told or _is_unseen(known := self._targets[aim.id]):
            is_short = look.sigma_m > config.goal_sigma_m and not _is_unseen(aim)
            goes_on = len(flown) < (_FIND_PASSES + is_short)
            coming = self._choose(aim, flown) if goes_on else None
            likely = coming.leg if coming else self.way_back()
            yield from self._await(likely, lambda: _is_news(self._targets[aim.id], known))

    def _fly(self, number: int, patterns: list[list[Leg]]) -> Iterator[None]:
        for _ in self.fly_nearest(patterns):
            if self._targets[number].status == "rejected":
                return
            yield

    def _await(self, leg: Leg | None, has_come: Callable[[], bool]) -> Iterator[None]:
        """Set out for `leg` while the verdict on a pass comes in."""
        # Turning away ends the pass, so that the classifier has all of it.
        self.start_leg(leg or Leg(self.nav.track.reversed(), self.config.half_pass_m))
        since_s = self.nav.time_s
        while not has_come() and abs(self.nav.time_s - since_s) < self.config.verdict_wait_s:
            yield

    def _announce(self, number: int, phase: str, more: str = "") -> None:
        if self.is_away:
            self.phase = f"{phase} target {number}"
        if phase in ("done", "false_alarm"):
            self._visited.add(number)
        self.post(MAG_REACQUIRE, f"id={number},phase={phase}{more}")


def _is_unseen(target: Target) -> bool:
    """Whether no pass but the first has seen it, nor has an operator vouched for it."""
    is_lone = target.status == "candidate" and target.passes == 1 and target.kind == "dipole"
    return is_lone and not target.verdict


def _is_dropped(target: Target) -> bool:
    return target.status == "rejected"


def _is_news(target: Target, known: Target) -> bool:
    """Whether a fit has changed as a pass changes it, and has not merely been moved."""
    if target is known:
        return False
    facts = [(t.status, t.passes, t.kind, t.verdict, t.mirror is None) for t in (target, known)]
    sizes = (target.score, known.score), (target.local_sigma_m, known.local_sigma_m)
    return facts[0] != facts[1] or not all(math.isclose(*two, rel_tol=_NEWS_SHARE) for two in sizes)


def _spread(target: Target) -> list[Point]:
    """All the places that a visit may go to."""
    parts = [Point(*part.position_m[:2].tolist()) for part in target.parts]
    return [target.point, *parts, *filter(None, [target.mirror])]


def _is_missed(target: Target) -> bool:
    return target.status == "rejected" or _is_unseen(target)
