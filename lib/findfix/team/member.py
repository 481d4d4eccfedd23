"""One vehicle's part in a fleet: reports and its own work go in, and its share comes out."""

import math
from dataclasses import dataclass
from typing import Any

from findfix.geo.geometry import Pose
from findfix.params import param
from findfix.team import sharing
from findfix.team.giving_way import STALE_S, Contact
from findfix.team.reports import (
    SLACK_M,
    Band,
    Report,
    Share,
    State,
    Strips,
    Work,
    age_s,
    mask_of,
    offset_m,
    stamp_of,
)
from findfix.team.roll_call import Company, RollCall
from findfix.team.territory import Territory

# These are set by judgement, and checked by `tests.fleet_studies`.
# For a vehicle that is off its line, or turns wider than it planned.
_STEERING_M = 5.0
# A vehicle that waits needs room for its circle, and for a turn out of that.
_PARK_TURNS = 1.7
# Until it has flown this long, a vehicle is mostly taken to keep to the strips' costs.
_USUAL_S = 900.0
# The longest that a vehicle which has done waits for others to go home ahead of it.
_QUEUE_S = 300.0
_STUCK_S = 600.0


@dataclass(frozen=True)
class FleetSettings:
    vehicle: int = param(
        doc="Our number. They run from port to starboard of the lanes' heading.", low=1, example="2"
    )
    vehicles: int = param(doc="How many share the area.", low=1, high=100, example="3")
    separation_m: float = param(
        10.0, doc="The least distance between two. Add what their navigation may be out by.", low=0
    )
    reach_m: float = param(
        55.0, doc="Water is asked for this far each side of a lane, ahead of any sortie.", low=0
    )
    silence_s: float = param(
        600.0,
        doc="A vehicle that nobody hears goes home this long after its share should have been "
        "done, and the others then take over. It must be the same on all.",
        low=60,
    )

    def __post_init__(self) -> None:
        if self.vehicle > self.vehicles:
            raise ValueError("vehicle is greater than vehicles")


class Member:
    def __init__(self, settings: FleetSettings) -> None:
        self.state: State = "home"
        self.works: dict[str, Work] = {}
        self.company = Company(settings.vehicle, settings.vehicles, settings.silence_s)
        self.is_unheard = False
        """Whether it has given up its share, since nobody seems to hear it."""
        self._settings, self._roll = settings, RollCall()
        self._gap_m = settings.separation_m + _STEERING_M
        self._territory = Territory(self._gap_m)
        self._strips = Strips(0.0, (), ())
        self._share, self._done = range(0), 0
        self._recalled: Any = None
        self._wanted, self._berth_m, self._park_m = Band(0.0, 0.0), 0.0, 0.0
        self._updated_s, self._all_done_s = -math.inf, math.inf
        self._worked_s = self._earned_s = self._owed_s = self._busy_s = 0.0
        self._is_over = self._is_divided = False

    @property
    def has_survey(self) -> bool:
        return bool(self._strips.offsets_m)

    @property
    def strangers(self) -> list[int]:
        """The vehicles at work that have other lanes than ours."""
        members = self.company.members.items()
        return [n for n, other in members if other.stamp and other.plan != self._strips.plan]

    def hear_strips(self, strips: Strips) -> None:
        if strips.plan != self._strips.plan or not self.has_survey:
            self._done, self._is_divided = 0, False
            if strips.heading_deg != self._strips.heading_deg:
                self.state = "home"
        self._strips = strips

    def hear(self, report: Report, now_s: float) -> None:
        if report.vehicle == self._settings.vehicle or not self._roll.hear(report, now_s):
            return
        company = self.company
        company.hear(report, now_s)
        if report.plan == self._strips.plan:
            self._done |= report.done & self._strips.everything
        if [report] == company.starboard[:1]:
            self._territory.hear_starboard(report)
        elif [report] == company.port[:1] and (told := company.told_since(report.echoes, now_s)):
            self._territory.hear_port(report, max(own.wanted.low_m for _, own in told))

    def contacts(self, now_s: float) -> list[Contact]:
        """The vehicles that territory does not keep us from."""
        found, is_in_place = [], self.state in ("search", "wait")
        for heard_s, other in self._roll.reports.values():
            is_parted = is_in_place and other.state in ("search", "wait")
            if is_parted and not self._territory.held.holds(self._offset_m(other.track.point)):
                continue
            # A stamp from a clock that is out must not hide a vehicle that is being heard.
            on_way_s = age_s(other.stamp, heard_s)
            old_s = abs(now_s - heard_s) + (on_way_s if 0 < on_way_s < STALE_S else 0.0)
            if old_s < STALE_S:
                found.append(Contact(other, old_s))
        return found

    def update(
        self, track: Pose, speed_mps: float, now_s: float, away: State | None, name: str
    ) -> tuple[Report, Share]:
        """`away` is home or return, if the vehicle is not to work. The report must be sent."""
        settings, strips, here_m = self._settings, self._strips, self._offset_m(track.point)
        self._recall_done()
        self._note_done()
        if away or strips.is_over:
            self.state = away or "return"
        else:
            if self.state in ("home", "return"):
                self._set_out(here_m, now_s)
            self._work(here_m, now_s)
        self._updated_s = now_s
        done_s = sum(strips.costs_s) - strips.cost_s(self._undone(range(len(strips.costs_s))))
        report = self._own()._replace(
            name=name,
            stamp=stamp_of(now_s),
            track=track,
            speed_mps=speed_mps,
            searched=done_s / max(sum(strips.costs_s), 1.0),
            echoes=self._roll.echoes(now_s),
        )
        share = Share(settings.vehicle, strips.plan, range(0), self._done, strips.heading_deg)
        if report.is_at_work:
            self.company.tell(report, now_s)
            water = self._territory.held
            share = share._replace(
                strips=self._share, water=water, park_m=self._park_m, is_over=self._is_over
            )
        return report, share

    def memory(self) -> Any:
        if self._recalled or not self.has_survey:
            return self._recalled
        memory = {"plan": self._strips.plan, "done": f"{self._done:x}"}
        if self.state not in ("search", "wait"):
            return memory
        # Rounded inwards, and coarsely, so that it seldom changes.
        low_m, high_m = self._territory.held
        water_m = [5 * math.ceil(low_m / 5), 5 * math.floor(high_m / 5)]
        share = [self._share.start, self._share.stop]
        return memory | {"share": share, "water": water_m, "berth": round(self._berth_m)}

    def recall(self, memory: Any) -> None:
        self._recalled = memory

    def _recall_done(self) -> None:
        if self._recalled and self._recalled["plan"] == self._strips.plan:
            self._done |= int(self._recalled["done"], 16) & self._strips.everything
            if "water" in self._recalled:
                return
        self._recalled = None

    def _note_done(self) -> None:
        """A strip is not done while there is work beside it, which we might not live to do."""
        strips = self._strips
        if news := strips.done & ~self._done:
            places_m = [self._offset_m(at) for work in self.works.values() for at in work.places]
            gaps_m = [[abs(at_m - own_m) for own_m in strips.offsets_m] for at_m in places_m]
            self._done |= news & ~mask_of(row.index(min(row)) for row in gaps_m)

    def _set_out(self, here_m: float, now_s: float) -> None:
        company, vehicle = self.company, self._settings.vehicle
        presumed = self._presumed()
        own, recalled = presumed[vehicle - 1], self._recalled or {}
        self._share, self._berth_m, water = own.strips, here_m, Band(own.wanted.low_m, own.held_m)
        if "water" in recalled and Band(*recalled["water"]).holds(here_m):
            # Restarted under way, and the others have still to be heard.
            self._share, self._berth_m = range(*recalled["share"]), recalled["berth"]
            water, left_s = Band(*recalled["water"]), sum(other.left_s for other in presumed)
            presumed = [self._beside(water, other)._replace(left_s=left_s) for other in presumed]
        self._territory.take(water, company.port, company.starboard)
        company.set_out(presumed, now_s)
        self._recalled, self._all_done_s, self._is_divided = None, math.inf, True
        self._is_over = self.is_unheard = False
        self.state, self._busy_s = "transit", now_s

    def _presumed(self) -> list[Report]:
        """What each vehicle's first report will say, if all set out now."""
        settings, strips, reports = self._settings, self._strips, list[Report]()
        shares = sharing.divide(strips, self._done, settings.vehicles)
        most_m = math.inf
        for vehicle, share in reversed(list(enumerate(shares, 1))):
            left = self._undone(share)
            at = left or [min(share.start, len(strips.offsets_m) - 1)]
            wanted = Band.round((strips.offsets_m[n] for n in at), settings.reach_m)
            report = Report(vehicle, plan=strips.plan, strips=share, left_s=strips.cost_s(left))
            if not left:
                # It keeps out of the way, to port of those that have work.
                high_m = min(wanted.high_m, most_m)
                wanted = Band(high_m, high_m)
            reports.append(report._replace(wanted=wanted, held_m=min(wanted.high_m, most_m)))
            most_m = min(most_m, wanted.low_m - self._gap_m)
        return reports[::-1]

    def _beside(self, water: Band, other: Report) -> Report:
        if other.vehicle < self._settings.vehicle:
            edge_m, strips = water.low_m - self._gap_m, range(self._share.start)
        else:
            edge_m = water.high_m + self._gap_m
            strips = range(self._share.stop, len(self._strips.offsets_m))
        return other._replace(strips=strips, wanted=Band(edge_m, edge_m), held_m=edge_m)

    def _work(self, here_m: float, now_s: float) -> None:
        settings, company, strips = self._settings, self.company, self._strips
        company.drop_silent(now_s)
        port, starboard = company.port, company.starboard
        if not self._is_divided:
            self._share = sharing.divide(strips, 0, settings.vehicles)[settings.vehicle - 1]
            self._is_divided = True
        self._time_work(now_s)
        turn_m = min((work.reach_m for work in self.works.values()), default=0.0)
        if all(other.plan == strips.plan for other in port[:1] + starboard[:1]):
            neighbours = next(iter(port), None), next(iter(starboard), None)
            apart_m = settings.reach_m + self._gap_m + 2 * turn_m
            self._share = sharing.revised(self._own(), *neighbours, strips, apart_m)
        is_busy = self._claim(here_m, turn_m)
        is_inside = self._territory.held.holds(here_m)
        self.state = "transit" if not is_inside else "search" if is_busy else "wait"
        self.is_unheard = company.must_leave(now_s)
        self._is_over = self.is_unheard or self._may_go_home(here_m, now_s) or self._is_stuck(now_s)

    def _claim(self, here_m: float, turn_m: float) -> bool:
        """Works out the water that we want and hold. False if we are flying no work."""
        held, reach_m = self._territory.held, self._settings.reach_m
        port, starboard = self.company.port, self.company.starboard
        wanted = [Band.round((self._strips.offsets_m[n] for n in self._to_begin()), reach_m)]
        in_use = []
        for work in self.works.values():
            places_m = map(self._offset_m, work.places)
            wanted.append(Band.round(places_m, max(reach_m, work.reach_m + SLACK_M)))
            if work.in_hand:
                in_use.append(Band.round(map(self._offset_m, work.in_hand), work.reach_m))
        room_m = _PARK_TURNS * turn_m
        least_m = max((other.wanted.high_m for other in port), default=-math.inf)
        most_m = min((other.wanted.low_m for other in starboard), default=math.inf)
        aside_m = self._gap_m + room_m
        park_m = self._park_m if self.state == "wait" else here_m
        self._park_m = min(max(park_m, least_m + aside_m), most_m - aside_m)
        if not (is_busy := any(work.is_flying for work in self.works.values())):
            wanted.append(Band.round([self._park_m], room_m))
        if held.holds(here_m):
            in_use.append(Band.round([here_m], turn_m))
        self._wanted = Band.hull(wanted + in_use)
        self._territory.update(self._wanted, Band.hull(in_use), port, starboard)
        return is_busy

    def _may_go_home(self, here_m: float, now_s: float) -> bool:
        """It stays until all is done, in case it must take over. Those nearer home go first."""
        is_all_done = self._done == self._strips.everything or bool(self.strangers)
        if not is_all_done or self._left_s():
            self._all_done_s = math.inf
            return False
        way = Band.round([here_m, self._berth_m], 0.0)
        members = self.company.members.values()
        ahead = [other for other in members if way.holds(self._offset_m(other.track.point))]
        if any(other.left_s for other in ahead):
            self._all_done_s = math.inf
            return False
        self._all_done_s = min(self._all_done_s, now_s)
        return not ahead or now_s - self._all_done_s > _QUEUE_S

    def _is_stuck(self, now_s: float) -> bool:
        """If all only wait for one another, as a fence may make them, one must leave."""
        others = [self._roll.reports.get(vehicle) for vehicle in self.company.members]
        is_idle = self.state != "search" and all(
            heard and heard[1].state != "search" and now_s - heard[0] < _STUCK_S for heard in others
        )
        if not is_idle:
            self._busy_s = now_s
        # They give up one at a time.
        return now_s - self._busy_s > _STUCK_S * (2 + len(self.company.port))

    def _time_work(self, now_s: float) -> None:
        """Its pace is the time that it has searched, against what that has taken off its work."""
        strips = self._strips
        begun = sharing.undone(range(len(strips.costs_s)), ~strips.begun)
        earned_s = strips.cost_s(begun) - sum(work.left_s for work in self.works.values())
        if self.state == "search" and 0 < now_s - self._updated_s < STALE_S:
            self._worked_s += now_s - self._updated_s
            self._earned_s += earned_s - self._owed_s
        self._owed_s = earned_s

    @property
    def _slowness(self) -> float:
        return min(max((self._worked_s + _USUAL_S) / (max(self._earned_s, 0) + _USUAL_S), 0.5), 6.0)

    def _left_s(self) -> float:
        own_s = sum(work.left_s for work in self.works.values())
        return self._slowness * (self._strips.cost_s(self._to_begin()) + own_s)

    def _own(self) -> Report:
        is_at_work = self.state not in ("home", "return")
        return Report(
            self._settings.vehicle,
            state=self.state,
            plan=self._strips.plan,
            strips=self._share,
            done=self._done,
            left_s=self._left_s() if is_at_work else 0.0,
            slowness=self._slowness,
            wanted=self._wanted,
            held_m=self._territory.told_m if is_at_work else 0.0,
        )

    def _to_begin(self) -> list[int]:
        return sharing.undone(self._share, self._done | self._strips.begun)

    def _undone(self, strips: range) -> list[int]:
        return sharing.undone(strips, self._done)

    def _offset_m(self, point: tuple[float, float]) -> float:
        return offset_m(point, self._strips.heading_deg)
