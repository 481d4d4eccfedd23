"""Closing on a contact."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from findfix.files.text import parse_numbers
from findfix.geo.geometry import Pose, bearing_deg, direction, wrap_deg
from findfix.helm.behavior import Behavior, Flag
from findfix.helm.navigation import Nav
from findfix.helm.utility import Surface, Utility
from findfix.messages.message import Fields, Message
from findfix.messages.stock import NODE_REPORT
from findfix.messages.tracking import NodeReport
from findfix.numerics.arrays import Floats
from findfix.params import param

_COURSES_RAD = np.radians(np.arange(0.0, 360.0, 15.0))
# Set by judgement: a heading that stays within this counts as steady.
_STEADY_DEG = 10.0
_REPLAN_S = 1.0


class Decay(NamedTuple):
    """Written `start,end`."""

    start_s: float
    end_s: float

    @classmethod
    def parse(cls, text: str) -> "Decay":
        decay = cls(*parse_numbers(text, "start,end"))
        if not 0 <= decay.start_s <= decay.end_s:
            raise ValueError("the start must be between zero and the end")
        return decay

    def __str__(self) -> str:
        return f"{self.start_s:g},{self.end_s:g}"

    def travel_s(self, age_s: float) -> float:
        """Full speed until the start, then slowing evenly to a stop at the end."""
        span_s = self.end_s - self.start_s
        slowing_s = min(max(age_s - self.start_s, 0.0), span_s)
        return min(age_s, self.start_s) + slowing_s * (1 - slowing_s / (2 * span_s or 1))


@dataclass(frozen=True)
class CutRangeConfig:
    contact: str = param(doc="The name in the contact's NODE_REPORT.", example="avgtarget")
    pwt_outer_dist: float = param(20.0, doc="Full weight beyond this range, m.", low=0)
    pwt_inner_dist: float = param(2.0, doc="No weight within this range, m.", low=0)
    giveup_dist: float = param(0.0, doc="No pursuit beyond this range, m; 0 is never.", low=0)
    giveup_range: float = param(0.0, doc="Another name for giveup_dist.", low=0)
    patience: float = param(
        0.0, doc="0 closes fastest now; 100 comes closest within time_on_leg.", low=0, high=100
    )
    max_patience: float = param(100.0, doc="A cap on patience.", low=0, high=100)
    time_on_leg: float = param(15.0, doc="How far ahead patience looks, s.", low=0.1)
    extrapolate: bool = param(True, doc="Carry the contact on from its last report.")
    decay: Decay = param(Decay(15, 30), doc="When, in s, that carrying on slows and stops.")
    on_no_contact_ok: bool = param(True, doc="If false, having no contact is a run warning.")
    pursueflag: tuple[Flag, ...] = param((), doc="Posted as pursuit starts.", example="CHASE=true")
    giveupflag: tuple[Flag, ...] = param((), doc="Posted on giving up.", example="CHASE=false")
    speed_mps: float = param(2.0, doc="Our top speed.", low=0.1)
    offset_deg: float = param(
        0.0, doc="After a steady course, aim this far off for a while. Privette uses 45.", low=0
    )
    offset_after_s: float = param(
        20.0, doc="How long is steady, and how long an offset lasts.", low=1
    )

    def __post_init__(self) -> None:
        if self.pwt_inner_dist > self.pwt_outer_dist:
            raise ValueError("pwt_inner_dist is more than pwt_outer_dist")


class CutRange(Behavior[CutRangeConfig]):
    """Closes on a contact, with the stock BHV_CutRange's parameters.

    On a steady course, ranges cannot tell a contact from its mirror image, so it can also break
    such a course with an offset, to each side in turn.
    """

    config_class = CutRangeConfig
    subscribes = (NODE_REPORT,)

    def start(self) -> None:
        self._contact: NodeReport | None = None
        self._range_m = math.nan
        self._pursuing = False
        self._steady = (-math.inf, math.nan)
        self._offset_until_s = self._planned_s = -math.inf
        self._side = 1
        self._utility: Utility | None = None

    def on_mail(self, message: Message) -> None:
        if (fields := Fields(message.text)).get("name", "").lower() == self.config.contact.lower():
            self._contact = NodeReport.decode(fields)

    def step(self, nav: Nav) -> Utility | None:
        if self._contact is None and not self.config.on_no_contact_ok:
            raise LookupError(f"no NODE_REPORT for {self.config.contact}")
        if self._contact and abs(nav.time_s - self._planned_s) >= _REPLAN_S:
            self._planned_s, self._utility = nav.time_s, self._plan(self._contact, nav)
        return self._utility

    def status(self) -> str:
        return f"{self._range_m:.0f} m off" if self._contact else "no contact"

    def _plan(self, report: NodeReport, nav: Nav) -> Utility | None:
        config = self.config
        travel_s = config.decay.travel_s(nav.time_s - report.time_s) * config.extrapolate
        contact = report.pose_at(report.time_s + travel_s)
        self._range_m = math.dist(contact.point, nav.point)
        span_m = max(config.pwt_outer_dist - config.pwt_inner_dist, 1e-6)
        relevance = min((self._range_m - config.pwt_inner_dist) / span_m, 1.0)
        if not self._keeps_pursuing() or relevance <= 0:
            return None
        sight_deg = bearing_deg(contact.east_m - nav.east_m, contact.north_m - nav.north_m)
        aim = Pose(0.0, 0.0, sight_deg + self._offset_deg(nav))
        speeds_mps = config.speed_mps * np.arange(3) / 2
        off_rad = _COURSES_RAD[:, None] - math.radians(aim.heading_deg)
        away, aside = aim.offset_to(direction(contact.heading_deg))
        closing_mps = speeds_mps * np.cos(off_rad) - report.speed_mps * away
        passing_mps = speeds_mps * np.sin(off_rad) - report.speed_mps * aside
        squares = np.maximum(closing_mps**2 + passing_mps**2, 1e-9)
        nearest_s = np.clip(self._range_m * closing_mps / squares, 0, config.time_on_leg)
        nearest_m = np.hypot(self._range_m - closing_mps * nearest_s, passing_mps * nearest_s)
        patience = min(config.patience, config.max_patience) / 100
        table = (1 - patience) * _stretched(closing_mps) + patience * _stretched(-nearest_m)
        return [Surface.of(speeds_mps, relevance * 100 * _stretched(table))]

    def _keeps_pursuing(self) -> bool:
        limit_m = self.config.giveup_dist or self.config.giveup_range or math.inf
        # A metre of slack keeps the flags from chattering at the limit.
        pursuing = self._range_m <= limit_m + self._pursuing
        if pursuing != self._pursuing:
            for flag in self.config.pursueflag if pursuing else self.config.giveupflag:
                self.post(*flag)
        self._pursuing = pursuing
        return pursuing

    def _offset_deg(self, nav: Nav) -> float:
        since_s, heading_deg = self._steady
        if not abs(wrap_deg(nav.heading_deg - heading_deg)) <= _STEADY_DEG:
            self._steady = (nav.time_s, nav.heading_deg)
        elif nav.time_s - since_s >= self.config.offset_after_s:
            self._steady, self._side = (nav.time_s, nav.heading_deg), -self._side
            self._offset_until_s = nav.time_s + self.config.offset_after_s
        return self._side * self.config.offset_deg * (nav.time_s < self._offset_until_s)


def _stretched(table: Floats) -> Floats:
    return np.asarray((table - table.min()) / max(float(np.ptp(table)), 1e-9))
