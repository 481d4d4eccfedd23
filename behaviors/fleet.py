"""Sharing one search with other vehicles."""

import math
from dataclasses import dataclass
from typing import Any

from findfix.geo.geometry import direction
from findfix.helm.behavior import Behavior
from findfix.helm.following import heading_for_course
from findfix.helm.navigation import Nav
from findfix.helm.utility import Curve, Utility
from findfix.messages import fleet, stock
from findfix.messages.magnetics import (
    MAG_REACQUIRE,
    MAG_TARGET,
    MAG_TARGETS,
    decode_target,
    decode_targets,
)
from findfix.messages.message import Fields, Message
from findfix.team import giving_way
from findfix.team.member import FleetSettings, Member
from findfix.team.reports import Share, Sighting, State

# These are set by judgement.
_REPORT_S, _REPEAT_S = 2.0, 10.0
# A helm that is restarted, or parked for less than this, does not cost the vehicle its share.
_PAUSE_S = 60.0
_STEERAGE_MPS = 1.0


@dataclass(frozen=True)
class FleetConfig(FleetSettings):
    pass


class Fleet(Behavior[FleetConfig]):
    """Shares Cover's area with other vehicles, and keeps ours apart from them.

    It tells Cover and Reacquire which lanes and what water are theirs. It has an opinion only to
    give way to a vehicle, in transit. Give it more weight than they have, and no condition but
    `DEPLOY = true`.
    """

    config_class = FleetConfig
    outlives_dive = True
    subscribes = (
        fleet.FLEET_REPORT,
        fleet.FLEET_HEARD,
        fleet.FLEET_WORK,
        fleet.SURVEY_STRIPS,
        stock.RETURN,
        MAG_TARGET,
        MAG_TARGETS,
        MAG_REACQUIRE,
    )
    publishes = (fleet.FLEET_REPORT_LOCAL, fleet.FLEET_TARGET_LOCAL, fleet.FLEET_SHARE)

    def start(self) -> None:
        self._member = Member(self.config)
        self._community, self._is_returning = "", False
        self._sightings: dict[int, Sighting] = {}
        """Our own, with the one that was told longest ago first."""
        self._visited: set[int] = set()
        self._reported_s = self._repeated_s = self._stepped_s = -math.inf
        self._summary = ""
        # The survey must not set out as if it were alone.
        self.post(fleet.FLEET_SHARE, fleet.encode_share(Share(self.config.vehicle)))

    def on_mail(self, message: Message) -> None:
        member, name, text = self._member, message.name, message.text
        if name == fleet.FLEET_REPORT.name:
            report = fleet.decode_report(text)
            if report.vehicle > self.config.vehicles:
                raise ValueError(f"{report.name} is vehicle {report.vehicle}, in a smaller fleet")
            if report.vehicle == self.config.vehicle and not self._community.startswith(
                report.name
            ):
                raise ValueError(f"{report.name} is vehicle {report.vehicle} too")
            member.hear(report, self._now_s(message))
        elif name == fleet.FLEET_HEARD.name:
            member.company.hear_echoes(fleet.decode_heard(text), self._now_s(message))
        elif name == fleet.FLEET_WORK.name:
            work = fleet.decode_work(text)
            member.works[work.name] = work
        elif name == fleet.SURVEY_STRIPS.name:
            member.hear_strips(fleet.decode_strips(text))
            self._community = message.community
        elif name == stock.RETURN.name:
            self._is_returning = text.lower() == "true"
        elif name == MAG_REACQUIRE.name:
            self._hear_visit(Fields(text))
        else:
            self._hear_targets(message)

    def step(self, nav: Nav) -> Utility | None:
        self._stepped_s = nav.time_s
        self._report(nav, "return" if self._is_returning else None)
        if not (contacts := self._member.contacts(nav.time_s)):
            return None
        speed_mps = max(nav.speed_mps, _STEERAGE_MPS)
        shares = giving_way.clearances(nav.track, speed_mps, contacts, self.config.separation_m)
        if shares.min() >= 1:
            return None
        utilities = (100 * (shares / shares.max()) ** 2).round().tolist()
        headings_deg = (
            round(heading_for_course(course_deg, nav, speed_mps))
            for course_deg in giving_way.COURSES_DEG.tolist()
        )
        return [Curve("course", tuple(zip(headings_deg, utilities, strict=True)))]

    def standby(self, nav: Nav) -> Utility | None:
        is_at_work = self._member.state not in ("home", "return")
        is_paused = is_at_work and abs(nav.time_s - self._stepped_s) < _PAUSE_S
        self._report(nav, None if is_paused else "home")
        return [Curve("course", ((0.0, 100.0),))]

    def memory(self) -> Any:
        return {"member": self._member.memory(), "visited": sorted(self._visited)}

    def recall(self, memory: Any) -> None:
        self._member.recall(memory["member"])
        self._visited = set(memory["visited"])

    def status(self) -> str:
        return self._summary

    def _now_s(self, message: Message) -> float:
        """By our own clock, since another computer stamps its mail."""
        return self._reported_s if math.isfinite(self._reported_s) else message.time_s

    def _report(self, nav: Nav, away: State | None) -> None:
        member, now_s = self._member, nav.time_s
        if not member.has_survey or 0 <= now_s - self._reported_s < _REPORT_S:
            return
        self._reported_s = now_s
        east, north = direction(nav.heading_deg)
        current = nav.current_mps
        speed_mps = math.hypot(
            nav.speed_mps * east + current.east, nav.speed_mps * north + current.north
        )
        report, share = member.update(nav.track, speed_mps, now_s, away, self._community)
        self.post(fleet.FLEET_REPORT_LOCAL, fleet.encode_report(report))
        self.post(fleet.FLEET_SHARE, fleet.encode_share(share))
        others = ", ".join(map(str, sorted(member.company.members))) or "nobody"
        self._summary = (
            f"{report.state}; strips {report.strips.start + 1} to {report.strips.stop}; "
            f"{report.searched:.0%} of all done; at work with {others}"
        )
        if member.is_unheard:
            self.warning = "Gave up our share: no other vehicle, nor the shore, seems to hear us"
        elif strangers := member.strangers:
            self.warning = f"Vehicle {strangers[0]} has another area, or other lanes, than ours"
        else:
            self.warning = ""
        # One is said again now and then, in case the link was down. The modem drops repeats.
        if self._sightings and abs(now_s - self._repeated_s) >= _REPEAT_S:
            self._repeated_s = now_s
            self._tell(next(iter(self._sightings.values())))

    def _hear_targets(self, message: Message) -> None:
        is_list = message.name == MAG_TARGETS.name
        for target in decode_targets(message.text)[1] if is_list else [decode_target(message.text)]:
            if not (is_list and target.id in self._sightings):
                facts = target.position_sigma_m, target.dipole.strength_am2, target.passes
                own = self.config.vehicle, "", target.id, target.status, target.point
                self._tell(Sighting(*own, *facts, False))

    def _hear_visit(self, fields: Fields) -> None:
        number = int(fields["id"])
        if fields["phase"] == "done" and fields.get("restricted") != "true":
            self._visited.add(number)
            if number in self._sightings:
                self._tell(self._sightings[number])

    def _tell(self, sighting: Sighting) -> None:
        self._sightings.pop(sighting.id, None)
        self._sightings[sighting.id] = sighting
        if self._community:
            told = sighting._replace(name=self._community, is_visited=sighting.id in self._visited)
            self.post(fleet.FLEET_TARGET_LOCAL, fleet.encode_sighting(told))
