"""A lawnmower that makes up for what the magnetometer missed, or could have missed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from findfix.behaviors.circle import Circle, CircleConfig
from findfix.behaviors.rows import Rows, RowsConfig, legs_of, nearest_order, rows_of
from findfix.geo.geometry import Leg
from findfix.helm import paths, skirting
from findfix.helm.allotment import Allotment
from findfix.helm.behavior import Post
from findfix.helm.coverage import MOST_BARRED, Coverage
from findfix.helm.coverage_view import CoverageView
from findfix.helm.envelope import Envelope
from findfix.helm.fix_request import FixRequest
from findfix.helm.following import LegFollower, SteeringConfig
from findfix.helm.limit_watch import LimitWatch
from findfix.helm.navigation import Nav
from findfix.helm.requirement import Mowing, Requirement
from findfix.helm.swept import Line, Swept
from findfix.helm.utility import Utility
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.passes import PassPart
from findfix.messages.coverage import MAG_COVERAGE_REQUEST
from findfix.messages.fixes import FIX_REPLY
from findfix.messages.fleet import FLEET_SHARE, FLEET_WORK, SURVEY_STRIPS, decode_share
from findfix.messages.helm import SURVEY_AREA, SURVEY_COVERAGE, Searched
from findfix.messages.magnetics import MAG_EARTH_FIELD, MAG_GAPS, MAG_PROFILE, decode_pass_part
from findfix.messages.message import Message
from findfix.messages.stock import VIEW_POLYGON
from findfix.messages.track import FIX_REQUEST, MAG_TRACK, decode_correction
from findfix.numerics.arrays import Complexes
from findfix.params import param

_SHOW_PERIOD_S, _GAPS_PERIOD_S, _CHOOSE_PERIOD_S = 5.0, 20.0, 1.0
# These are set by judgement.
# A sensor that has been searching within this time is working; a turn takes about half of it.
_WORKING_S = 60.0
# As the default for close passes.
_DEAD_ZONE_DEG = 40.0
_MOST_ROUNDS, _MAP_WAIT_S = 4, 180.0
# Off its lanes, as on the way home, the vehicle searches only if it is about as low as on them.
_HIGHER_M, _LATE_S = 2.0, 15.0
# Of the circle in which it waits, in turning radii.
_CIRCLE_RADII = 1.3
# How far a vehicle swings out beyond the turn that it plans.
_SWING_M = 4.0


@dataclass(frozen=True)
class CoverConfig(RowsConfig):
    min_gap_m: float = param(10.0, doc="A shorter stretch is not flown again.", low=1)
    max_gap_share: float = param(
        0.5,
        doc="With more of the lanes missing than this, they are flown again only if the sensor has "
        "come back.",
        low=0,
    )
    min_share: float = param(
        0.8,
        doc="The search is not complete with less than this of the lanes that it may fly searched.",
        low=0,
        high=1,
    )
    least_moment_am2: float | None = param(
        None,
        doc="The smallest target that must not be missed. With it, lane_spacing_m is only the "
        "first spacing, and lanes are set and added from the detection limit.",
        low=1e-4,
        example="5",
    )
    least_mass_kg: float | None = param(
        None, doc="The same as a mass of steel, at its least magnetic.", low=1e-3, example="100"
    )
    max_unmet_share: float = param(
        0.03,
        doc="The search is not complete if such a target could have been missed on more than this "
        "share of the area that it may fly. No lane is added for the last third of that.",
        low=0,
        high=1,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.least_moment_am2 and self.least_mass_kg:
            raise ValueError("give least_moment_am2 or least_mass_kg, and not both")

    @property
    def has_requirement(self) -> bool:
        return bool(self.least_moment_am2 or self.least_mass_kg)


class Cover(Rows):
    """Rows over the ground that is not yet searched, and once more over any that was missed.

    Given the smallest target that matters, it goes by pMagClassify's detection limit instead: it
    changes its lane spacing as it flies, and then adds lanes wherever such a target could hide.
    It asks for a fix before it judges what was missed, and ends with passes that skirt the
    boundary, where the envelope cuts lanes short. Beside Fleet, it flies only its share.
    """

    config_class = CoverConfig
    config: CoverConfig
    outlives_dive = True
    subscribes = (
        MAG_PROFILE,
        MAG_TRACK,
        MAG_EARTH_FIELD,
        FIX_REPLY,
        FLEET_SHARE,
        *LimitWatch.variables,
    )
    publishes = (
        *Rows.publishes,
        MAG_GAPS,
        MAG_COVERAGE_REQUEST,
        FIX_REQUEST,
        SURVEY_AREA,
        SURVEY_COVERAGE,
        SURVEY_STRIPS,
        FLEET_WORK,
        VIEW_POLYGON,
    )

    def __init__(self, name: str, config: CoverConfig, post: Post) -> None:
        # These are of the ground and the vehicle, so a new area keeps them.
        self._swept, self._watch, self._fix = Swept(), LimitWatch(), FixRequest(name, post)
        self._view, self._allotment = CoverageView(name, post), Allotment(name, post)
        self._earth: EarthField | None = None
        self._mown: list[Leg] = []
        """The planned lanes that have been flown, in any area."""
        self._searched_s = self._on_lane_s = -math.inf
        super().__init__(name, config, post)

    def start(self) -> None:
        super().start()
        config, lanes = self.config, self.config.lanes()
        self._view.erase()
        self._coverage = Coverage(lanes, config.lane_spacing_m, config.overrun_m)
        self._unmarked: list[Line] | None = None
        """The lines that the coverage has yet to be told of. None if it needs them all again."""
        self._allotment.lay_out(
            lanes, config.lane_spacing_m, config.speed_mps, config.turn_radius_m
        )
        self._envelope = Envelope()
        self._shown_s = self._listed_s = self._chosen_s = -math.inf
        self._extra: list[Leg] = []
        """What is to be flown for ground that the planned lanes missed."""
        self._is_extra, self._is_working, self._is_spent = False, True, False
        self._tried: set[int] = set()
        self._repaired: set[int] = set()
        self._cut_off_m: Complexes | None = None
        self._rounds, self._waited_s = 0, 0.0
        self._ended_s: list[float] = []
        """When the last two lanes' readings ended."""
        self._circle: Circle | None = None
        self.post(SURVEY_AREA, str(config.polygon))

    def on_mail(self, message: Message) -> None:
        if message.name == MAG_PROFILE.name:
            self._sweep(decode_pass_part(message.text), message.time_s)
        elif message.name == FLEET_SHARE.name:
            self._hear_share(message.text)
        elif message.name == MAG_TRACK.name:
            if self._swept.correct(decode_correction(message.text)):
                self._unmarked = None
        elif message.name == MAG_EARTH_FIELD.name:
            self._earth = EarthField.parse(message.text)
        elif message.name == FIX_REPLY.name:
            self._fix.hear(message.text)
        else:
            self._watch.hear(message)

    def step(self, nav: Nav) -> Utility:
        self._take_stock(nav)
        follower = self._follower
        if follower and not self._allotment.may_go_on(follower.leg):
            self._extra[:0] = [follower.leg] * self._is_extra
            self._follower = None
        elif follower and follower.along_m > 0:
            self._on_lane_s = nav.time_s
        utility = super().step(nav)
        if self.finished or self._follower is not follower:
            self._shown_s = -math.inf
        self._show(nav)
        return utility

    def standby(self, nav: Nav) -> Utility | None:
        self._take_stock(nav)
        self._show(nav)
        return super().standby(nav)

    def resume(self, nav: Nav) -> None:
        super().resume(nav)
        self._circle, self._chosen_s = None, -math.inf
        self._fix.resume()

    def memory(self) -> Any:
        ground = {"swept": self._swept.memory(), "mown": rows_of(self._mown)}
        # A search that ended short begins again at the next launch, on what it missed.
        if (rows := super().memory()) is None or (self.finished and not self._is_enough):
            return ground
        lanes = {"tried": sorted(self._tried), "repaired": sorted(self._repaired)}
        more = {"extra": rows_of(self._extra), "is_extra": self._is_extra, "rounds": self._rounds}
        stage = {"needs_fix": self._fix.is_needed, "is_spent": self._is_spent}
        return rows | lanes | more | stage | ground | {"plan": self._allotment.checksum}

    def recall(self, memory: Any) -> None:
        self._swept.recall(memory["swept"])
        self._mown, self._unmarked = legs_of(memory["mown"]), None
        self.post(MAG_COVERAGE_REQUEST, "all")
        if memory.get("plan") == self._allotment.checksum:
            super().recall(memory)
            self._tried, self._repaired = set(memory["tried"]), set(memory["repaired"])
            self._extra, self._is_extra = legs_of(memory["extra"]), memory["is_extra"]
            self._rounds, self._fix.is_needed = memory["rounds"], memory["needs_fix"]
            self._is_spent = memory["is_spent"]

    def next_lane(self, nav: Nav) -> Leg | None:
        if (passed_s := abs(nav.time_s - self._chosen_s)) < _CHOOSE_PERIOD_S:
            return None
        self._chosen_s, allotment = nav.time_s, self._allotment
        self._mark()
        if self._ahead is None or allotment.is_shared:
            self._plan_share(nav)
            self._is_spent &= allotment.to_mend(self._tried) <= self._repaired
        if not (self._ahead or self._extra or self._is_spent) and self._may_judge(nav, passed_s):
            self._extra = allotment.in_order(self._more_lanes(nav))
            self._is_spent = not self._extra
        # With a dead sensor, it leaves what it could not search to the others.
        is_useless = self._is_spent and not self._is_working
        if allotment.is_over or is_useless or (self._is_spent and not allotment.is_shared):
            self.finish()
            return None
        for lanes in (self._ahead or [], self._extra):
            if lane := next(filter(allotment.may_begin, lanes), None):
                lanes.remove(lane)
                self._is_extra, self._circle, self._chosen_s = lanes is self._extra, None, -math.inf
                if allotment.is_shared:
                    return nearest_order([[lane], [lane.reversed()]], nav.point)[0]
                return lane
        return None

    def end_lane(self, follower: LegFollower) -> None:
        self._flown.append(follower.leg)
        self._ended_s, self._waited_s = [*self._ended_s[-1:], self._searched_s], 0.0
        self._is_working = abs(self._nav.time_s - self._searched_s) < _WORKING_S
        if not self._is_extra:
            self._mown.append(follower.leg)
            self._tried.add(self._coverage.number_of(follower.leg))
            self._fix.is_needed, self._is_spent, self._rounds, self._cut_off_m = (
                True,
                False,
                0,
                None,
            )
            self._respace()

    def coming(self) -> list[Leg]:
        return list(filter(self._allotment.may_begin, [*(self._ahead or []), *self._extra]))

    def wait(self, nav: Nav) -> Utility:
        """It circles, which also ends a pass and so puts that on the map."""
        if self.finished:
            return super().wait(nav)
        config = self.config
        radius_m = _CIRCLE_RADII * config.water(nav).radius_m
        last = self._circle and self._circle.config.point
        centre = self._allotment.park(last or nav.point)
        if self._circle is None or not last or math.dist(centre, last) > 1:
            steering = {key.name: getattr(config, key.name) for key in fields(SteeringConfig)}
            circle = CircleConfig(**steering, point=centre, radius_m=radius_m, laps=0)
            self._circle = Circle(self.name, circle, self.post)
        return self._circle.step(nav)

    def _sweep(self, part: PassPart, heard_s: float) -> None:
        readings, altitude_m = part.readings, self.config.altitude_m
        if part.is_turn or not len(readings):
            return
        self._searched_s = heard_s
        if altitude_m and abs(heard_s - self._on_lane_s) > _LATE_S:
            readings = readings[readings.altitude_m <= altitude_m + _HIGHER_M]
        lines = self._swept.add(part.dive, readings.rows[:, :3])
        if self._unmarked is not None:
            self._unmarked += lines

    def _hear_share(self, text: str) -> None:
        share = decode_share(text)
        # The shore draws every vehicle's shapes, and knows them only by their labels.
        if (label := f"{self.name}_{share.vehicle}") != self.label:
            self._draw([])
            self.label = self._view.label = label
            self._draw(paths.mowing_orders(self.config.lanes())[0])
        self._allotment.share = share

    def _take_stock(self, nav: Nav) -> None:
        self._nav, config = nav, self.config
        self._allotment.turn_m = 2 * config.water(nav).radius_m + _SWING_M
        if nav.envelope is not self._envelope:
            self._envelope = nav.envelope
            # Which way a lane is flown moves its ends by only the lead.
            for number, lane in enumerate(config.lanes()):
                self._coverage.allow(number, config.water(nav).stretches(lane))

    def _mark(self) -> None:
        if self._unmarked is None:
            self._coverage.replace(self._swept.lines())
        else:
            self._coverage.add(self._unmarked)
        self._unmarked = []
        self._coverage.credited = self._allotment.done() - self._tried

    def _plan_share(self, nav: Nav) -> None:
        """Puts in order the lanes that are ours, as far as they are still to be searched."""
        coverage, allotment = self._coverage, self._allotment
        gaps = {n: self._gaps([n]) for n in allotment.ours() if n not in self._tried}
        lanes = {number: coverage.to_fly(own) for number, own in gaps.items() if own}
        if self._ahead is None or set(map(coverage.number_of, self._ahead)) != set(lanes):
            orders = allotment.fitting(paths.mowing_orders(list(lanes.values()))) if lanes else []
            self._plan(nearest_order(orders, nav.point) if orders else [], nav)

    def _respace(self) -> None:
        """The lane that has just ended is not yet on the map, so those before it are judged."""
        is_mapped = len(self._ended_s) == 2 and self._watch.holds(self._ended_s[0])
        # A fleet's lanes must stay the same for all.
        if not is_mapped or self._allotment.is_shared or not (requirement := self._requirement()):
            return
        config, (*earlier, last) = self.config, self._flown
        # Round a headland or an island, the lanes are flown cell by cell, and so are judged.
        beside = paths.side_by_side([last, *earlier[:-3:-1]])[:0:-1]
        if len(beside) < min(len(earlier), 2) or not beside:
            return
        if len(flown := config.water(self._nav).flyable(beside)) != len(beside):
            return
        if (spacing_m := requirement.best_spacing_m(flown)) is not None:
            lanes = [beside[-1], last, *(self._ahead or [])]
            self._plan(
                paths.respaced(lanes, config.polygon, spacing_m, config.overrun_m), self._nav
            )

    def _may_judge(self, nav: Nav, passed_s: float) -> bool:
        """Not until a fix has put the passes in their true places, and they are on the map."""
        if self._fix.is_needed:
            self._repaired.clear()
            self._fix.ask(nav.time_s)
        if self._fix.is_needed or not self.config.has_requirement:
            return not self._fix.is_needed
        self._waited_s += min(passed_s, 2 * _CHOOSE_PERIOD_S)
        is_mapped = self._watch.holds(max(self._ended_s, default=-math.inf)) and self._requirement()
        return bool(is_mapped) or self._waited_s > _MAP_WAIT_S

    def _more_lanes(self, nav: Nav) -> list[Leg]:
        self._list_gaps(nav, is_drawn=True)
        coverage, numbers = self._coverage, sorted(self._allotment.to_mend(self._tried))
        fresh = [number for number in numbers if number not in self._repaired]
        self._repaired.update(numbers)
        if self.config.has_requirement:
            # Turns often search the ground that the lanes are cut short of.
            return self._fills(nav) or ([] if self._is_enough else self._skirting(nav))
        if not self._is_working and 1 - sum(coverage.shares(numbers)) > self.config.max_gap_share:
            return []
        gaps = self._gaps(fresh, only_allowed=True)
        return [coverage.to_fly([gap]) for gap in gaps[::-1]] or self._skirting(nav)

    def _gaps(self, numbers: Iterable[int], only_allowed: bool = False) -> list[Leg]:
        least_m = self.config.min_gap_m
        return [gap for n in numbers for gap in self._coverage.gaps(n, least_m, only_allowed)]

    def _fills(self, nav: Nav) -> list[Leg]:
        config, ours = self.config, self._allotment.to_mend(self._tried)
        requirement = self._requirement(set(range(len(self._coverage.cores))) - ours)
        if not requirement or self._rounds >= _MOST_ROUNDS:
            return []
        self._rounds += 1
        added = [lane for lane in self._flown if lane not in self._mown]
        fills = requirement.fills(self._mown, added, config.max_unmet_share / 3)
        return paths.nearest_first(fills, nav.track, config.turn_radius_m)

    @property
    def _least_moment_am2(self) -> float | None:
        if self.config.least_mass_kg and self._earth:
            return self._earth.least_moment_am2(self.config.least_mass_kg)
        return self.config.least_moment_am2

    def _requirement(self, elsewhere: Iterable[int] | None = None) -> Requirement | None:
        """None if there is none, or no map yet. Some lanes are other vehicles' to judge."""
        config, least_am2 = self.config, self._least_moment_am2
        lanes = config.polygon, config.lane_heading_deg, config.overrun_m, config.turn_radius_m
        numbers = self._coverage.credited if elsewhere is None else elsewhere
        mowing = Mowing(*lanes, *self._watch.spacings_m, self._allotment.swaths_m(numbers))
        return self._watch.against(least_am2, mowing) if least_am2 else None

    def _skirting(self, nav: Nav) -> list[Leg]:
        config, earth = self.config, self._earth
        reach_m = config.lane_spacing_m / 2
        if self._cut_off_m is None:
            places_m = self._coverage.cut_off_m(sorted(self._allotment.to_mend(self._tried)))
            is_wanted = nav.envelope.room_m(places_m) > config.turn_radius_m
            self._cut_off_m = places_m[
                is_wanted & config.polygon.holds(places_m.real, places_m.imag)
            ]
        headings_deg = [config.lane_heading_deg + turn_deg for turn_deg in range(0, 360, 15)]
        if earth:
            headings_deg = [
                h for h in headings_deg if earth.dead_zone_margin_deg(h) > _DEAD_ZONE_DEG
            ]
        leg, self._cut_off_m = skirting.next_pass(
            self._cut_off_m, nav.point, headings_deg, reach_m, config.water(nav)
        )
        return [leg] if leg else []

    @property
    def _is_enough(self) -> bool:
        return self._searched().is_enough

    def _searched(self) -> Searched:
        config = self.config
        if config.has_requirement:
            requirement = self._requirement()
            share, barred = requirement.shares(self._envelope) if requirement else (0.0, 0.0)
            least_share = 1 - config.max_unmet_share
        else:
            share, barred = self._coverage.shares(range(len(self._coverage.cores)))
            least_share = config.min_share
        is_enough = share >= least_share * (1 - barred) and barred <= MOST_BARRED
        return Searched(share, barred, is_enough, self._least_moment_am2)

    def _show(self, nav: Nav) -> None:
        if abs(nav.time_s - self._shown_s) < _SHOW_PERIOD_S:
            return
        self._shown_s = nav.time_s
        self._mark()
        self._view.tell(self._searched())
        if self.finished or abs(nav.time_s - self._listed_s) >= _GAPS_PERIOD_S:
            self._list_gaps(nav, self.finished)
        if not self.config.has_requirement:
            self._view.draw_searched(self._coverage, self.config.min_gap_m)
        self._tell_fleet()

    def _list_gaps(self, nav: Nav, is_drawn: bool) -> None:
        """All that is left, since the dive may end at any time."""
        self._listed_s = nav.time_s
        if requirement := self._requirement():
            gaps = requirement.gaps(self.config.min_gap_m**2 / 4)
            middles_m = [complex(*gap.start.moved(gap.length_m / 2).point) for gap in gaps]
            are_barred = (nav.envelope.room_m(np.array(middles_m)) < 0).tolist()
        else:
            gaps = self._gaps(range(len(self._coverage.cores)))
            are_barred = list(map(self._coverage.is_barred, gaps))
        self._view.list_gaps(gaps, are_barred)
        # The others' lanes are no gaps until the end.
        if is_drawn and (self.finished or not self._allotment.is_shared):
            self._view.draw_gaps(gaps)

    def _tell_fleet(self) -> None:
        follower, tried, allotment = self._follower, self._tried, self._allotment
        flying = [follower.leg] if follower else []
        is_judging = bool(tried) and not self._is_spent
        allotment.tell_work(follower, self._extra, is_judging)
        begun = tried | {self._coverage.number_of(leg) for leg in flying if not self._is_extra}
        # What a working sensor could not search at a second try, no other vehicle will.
        gave_up = self._repaired if self._is_spent and self._is_working else set()
        done = {
            number
            for number in range(len(self._coverage.cores))
            if number not in begun - tried and not self._gaps([number], number in tried)
        }
        allotment.tell_strips(done | gave_up, begun, self.finished)
