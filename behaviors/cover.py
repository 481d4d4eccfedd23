"""A lawnmower that makes up for what the magnetometer missed."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

from findfix.behaviors.rows import Rows, RowsConfig
from findfix.geo.geometry import Leg
from findfix.helm import skirting
from findfix.helm.coverage import MOST_BARRED, Coverage
from findfix.helm.envelope import Envelope
from findfix.helm.navigation import Nav
from findfix.helm.utility import Utility
from findfix.magnetics.dipole import EarthField
from findfix.messages import viewer
from findfix.messages.helm import SURVEY_COVERAGE, Searched
from findfix.messages.magnetics import MAG_EARTH_FIELD, MAG_GAPS, MAG_PROFILE, decode_pass_part
from findfix.messages.message import Message, joined
from findfix.messages.stock import VIEW_POLYGON, VIEW_SEGLIST
from findfix.numerics.arrays import Complexes
from findfix.params import param

_SHOW_PERIOD_S = 5.0
# These are set by judgement.
# A sensor that has been searching within this time is working; a turn takes about half of it.
_WORKING_S = 60.0
# As the default for close passes.
_DEAD_ZONE_DEG = 40.0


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


class Cover(Rows):
    """Rows, and then once more over each stretch that pMagDetect did not search.

    Where the envelope cuts lanes short, it ends with passes that skirt the boundary.
    """

    config_class = CoverConfig
    config: CoverConfig
    subscribes = (MAG_PROFILE, MAG_EARTH_FIELD)
    publishes = (*Rows.publishes, MAG_GAPS, SURVEY_COVERAGE, VIEW_POLYGON)
    _drawn: dict[int, list[str]]
    _earth: EarthField | None = None

    def start(self) -> None:
        super().start()
        config = self.config
        for shape in itertools.chain(*getattr(self, "_drawn", {}).values()):
            self.post(VIEW_POLYGON, viewer.erased(shape))
        self._coverage = Coverage(config.lanes(), config.lane_spacing_m, config.overrun_m)
        self._drawn, self._undrawn = {}, set[int]()
        self._envelope, self._has_reflown, self._told = Envelope(), False, ""
        self._shown_s = self._searched_s = -math.inf
        self._cut_off_m: Complexes | None = None

    def on_mail(self, message: Message) -> None:
        if message.name == MAG_EARTH_FIELD.name:
            self._earth = EarthField.parse(message.text)
        elif len((part := decode_pass_part(message.text)).readings) and not part.is_turn:
            self._undrawn.update(self._coverage.add(part.readings.horizontal_m))
            self._searched_s = message.time_s

    def step(self, nav: Nav) -> Utility:
        self._nav, config = nav, self.config
        if nav.envelope is not self._envelope:
            self._envelope = nav.envelope
            # Which way a lane is flown moves its ends by only the lead.
            for number, lane in enumerate(config.lanes()):
                self._coverage.allow(number, config.water(nav).stretches(lane))
        utility = super().step(nav)
        if self.finished or abs(nav.time_s - self._shown_s) >= _SHOW_PERIOD_S:
            self._shown_s = nav.time_s
            self._show()
        return utility

    def memory(self) -> Any:
        return (rows := super().memory()) and rows | {"searched": self._coverage.runs}

    def recall(self, memory: Any) -> None:
        super().recall(memory)
        self._has_reflown = bool(memory["more"])
        self._coverage.recall(memory["searched"])

    def more_lanes(self) -> list[Leg]:
        config, coverage = self.config, self._coverage
        gaps = coverage.gaps(config.min_gap_m)
        ends = [metres for gap in gaps for end in gap.ends for metres in end]
        barred = [number for number, gap in enumerate(gaps) if coverage.is_barred(gap)]
        which = f",barred={joined(barred, 'd')}" if barred else ""
        self.post(MAG_GAPS, f"gaps={joined(ends, '.1f')}{which}")
        for number, gap in enumerate(gaps):
            self.post(VIEW_SEGLIST, viewer.seglist(f"{self.name}_gap_{number}", gap.ends, "red"))
        is_working = abs(self._nav.time_s - self._searched_s) < _WORKING_S
        if not is_working and 1 - sum(coverage.shares()) > config.max_gap_share:
            return []
        has_reflown, self._has_reflown, overrun_m = self._has_reflown, True, config.overrun_m
        gaps = [] if has_reflown else coverage.gaps(config.min_gap_m, only_allowed=True)[::-1]
        again = [Leg.through(gap.start, overrun_m, gap.length_m + overrun_m) for gap in gaps]
        return again or self._skirting()

    def _skirting(self) -> list[Leg]:
        config, nav, earth = self.config, self._nav, self._earth
        reach_m = config.lane_spacing_m / 2
        if self._cut_off_m is None:
            places_m = self._coverage.cut_off_m()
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

    def _show(self) -> None:
        config, coverage = self.config, self._coverage
        share, barred = coverage.shares()
        is_enough = share >= config.min_share * (1 - barred) and barred <= MOST_BARRED
        if (text := Searched(share, barred, is_enough).encode()) != self._told:
            self._told = text
            self.post(SURVEY_COVERAGE, text)
        while self._undrawn:
            self._draw_searched(self._undrawn.pop())

    def _draw_searched(self, lane: int) -> None:
        half_m, start = self.config.lane_spacing_m / 2, self._coverage.cores[lane].start
        runs = (
            run for run in self._coverage.runs[lane] if run[1] - run[0] >= self.config.min_gap_m
        )
        shapes, drawn = [], self._drawn.get(lane, [])
        for number, (first, last) in enumerate(runs):
            corners = (first, -half_m), (first, half_m), (last, half_m), (last, -half_m)
            points = [start.moved(*corner).point for corner in corners]
            shapes.append(viewer.patch(f"{self.name}_searched_{lane}_{number}", points, "green"))
        self._drawn[lane] = shapes
        for shape in [
            *(one for one in shapes if one not in drawn),
            *map(viewer.erased, drawn[len(shapes) :]),
        ]:
            self.post(VIEW_POLYGON, shape)
