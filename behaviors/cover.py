"""A lawnmower that makes up for what the magnetometer missed, or could have missed."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from findfix.behaviors.rows import Rows, RowsConfig
from findfix.geo.geometry import Leg
from findfix.helm import paths, skirting
from findfix.helm.coverage import MOST_BARRED, Coverage
from findfix.helm.envelope import Envelope
from findfix.helm.limit_watch import LimitWatch
from findfix.helm.navigation import Nav
from findfix.helm.requirement import Mowing, Requirement
from findfix.helm.utility import Utility
from findfix.magnetics.dipole import EarthField
from findfix.messages import viewer
from findfix.messages.coverage import MAG_COVERAGE_REQUEST
from findfix.messages.helm import SURVEY_AREA, SURVEY_COVERAGE, Searched
from findfix.messages.magnetics import (
    MAG_EARTH_FIELD,
    MAG_GAPS,
    MAG_PROFILE,
    decode_pass_part,
)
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
_MOST_ROUNDS, _MOST_WAITS = 4, 8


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
    """Rows, and then once more over each stretch that pMagDetect did not search.

    Given the smallest target that matters, it goes by pMagClassify's detection limit instead: it
    changes its lane spacing as it flies, and then adds lanes wherever such a target could hide.
    Where the envelope cuts lanes short, it ends with passes that skirt the boundary.
    """

    config_class = CoverConfig
    config: CoverConfig
    outlives_dive = True
    subscribes = (MAG_PROFILE, MAG_EARTH_FIELD, *LimitWatch.variables)
    publishes = (
        *Rows.publishes,
        MAG_GAPS,
        MAG_COVERAGE_REQUEST,
        SURVEY_AREA,
        SURVEY_COVERAGE,
        VIEW_POLYGON,
    )
    _drawn: dict[int, list[str]]
    _drawn_gaps: Sequence[str] = ()
    _earth: EarthField | None = None
    _watch: LimitWatch

    def start(self) -> None:
        super().start()
        config = self.config
        for shape in itertools.chain(*getattr(self, "_drawn", {}).values()):
            self.post(VIEW_POLYGON, viewer.erased(shape))
        self._coverage = Coverage(config.lanes(), config.lane_spacing_m, config.overrun_m)
        self._drawn, self._undrawn = {}, set[int]()
        self._envelope, self._told = Envelope(), ""
        self._shown_s = self._searched_s = -math.inf
        self._cut_off_m: Complexes | None = None
        self._rounds = self._waits = 0
        """Of lanes that were added, and of turns flown while the map caught up."""
        self._ended_s: list[float] = []
        """When the last two lanes' readings ended."""
        # A new area keeps the map.
        self._watch = getattr(self, "_watch", None) or LimitWatch()
        self.post(SURVEY_AREA, str(config.polygon))

    def on_mail(self, message: Message) -> None:
        if message.name == MAG_EARTH_FIELD.name:
            self._earth = EarthField.parse(message.text)
        elif message.name != MAG_PROFILE.name:
            self._watch.hear(message)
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
        rows = super().memory()
        return rows and rows | {"searched": self._coverage.runs, "rounds": self._rounds}

    def recall(self, memory: Any) -> None:
        super().recall(memory)
        self._rounds = memory.get("rounds", int(bool(memory["more"])))
        self._coverage.recall(memory["searched"])
        self.post(MAG_COVERAGE_REQUEST, "all")

    def revised_lanes(self, flown: list[Leg]) -> list[Leg] | None:
        """The lane that has just ended is not yet on the map, so those before it are judged."""
        self._ended_s = [*self._ended_s[-1:], self._searched_s]
        is_mapped = len(self._ended_s) == 2 and self._watch.holds(self._ended_s[0])
        if not is_mapped or not (requirement := self._requirement()):
            return None
        if (spacing_m := requirement.best_spacing_m(flown[:-1])) is None:
            return None
        config, last = self.config, flown[-1]
        side = -int(math.copysign(1, last.start.offset_to(flown[0].start.point)[1]))
        return paths.lanes_after(last, side, config.polygon, spacing_m, config.overrun_m)

    def more_lanes(self) -> list[Leg]:
        if not self.config.has_requirement:
            return self._lanes_again()
        if not self._waits:
            self._ended_s = [self._searched_s]
        if not self._watch.holds(self._ended_s[0]) and self._waits < _MOST_WAITS:
            # Turning ends the pass, which puts it on the map.
            self._waits, radius_m = self._waits + 1, self.config.turn_radius_m
            corner = self._nav.track.moved(2 * radius_m, 2 * radius_m)
            return [Leg(corner._replace(heading_deg=corner.heading_deg + 90), 1.0)]
        self._waits = 0
        return self._fills() or self._skirting()

    def _lanes_again(self) -> list[Leg]:
        config, coverage = self.config, self._coverage
        gaps = coverage.gaps(config.min_gap_m)
        self._post_gaps(gaps, list(map(coverage.is_barred, gaps)))
        is_working = abs(self._nav.time_s - self._searched_s) < _WORKING_S
        if not is_working and 1 - sum(coverage.shares()) > config.max_gap_share:
            return []
        gaps = [] if self._rounds else coverage.gaps(config.min_gap_m, only_allowed=True)[::-1]
        self._rounds, overrun_m = 1, config.overrun_m
        again = [Leg.through(gap.start, overrun_m, gap.length_m + overrun_m) for gap in gaps]
        return again or self._skirting()

    def _fills(self) -> list[Leg]:
        config, nav = self.config, self._nav
        if not (requirement := self._requirement()):
            return []
        gaps = requirement.gaps(config.min_gap_m**2 / 4)
        middles_m = np.array([complex(*gap.start.moved(gap.length_m / 2).point) for gap in gaps])
        self._post_gaps(gaps, (nav.envelope.room_m(middles_m) < 0).tolist())
        if self._rounds >= _MOST_ROUNDS:
            return []
        self._rounds += 1
        planned, added = self._lanes[: self._planned], self._lanes[self._planned :]
        fills = requirement.fills(planned, added, config.max_unmet_share / 3)
        return paths.nearest_first(fills, nav.track, config.turn_radius_m)

    def _post_gaps(self, gaps: list[Leg], are_barred: list[bool]) -> None:
        ends = [metres for gap in gaps for end in gap.ends for metres in end]
        barred = [number for number, is_barred in enumerate(are_barred) if is_barred]
        which = f",barred={joined(barred, 'd')}" if barred else ""
        self.post(MAG_GAPS, f"gaps={joined(ends, '.1f')}{which}")
        shapes = [
            viewer.seglist(f"{self.name}_gap_{n}", one.ends, "red") for n, one in enumerate(gaps)
        ]
        for shape in [*shapes, *map(viewer.erased, self._drawn_gaps[len(shapes) :])]:
            self.post(VIEW_SEGLIST, shape)
        self._drawn_gaps = shapes

    @property
    def _least_moment_am2(self) -> float | None:
        if self.config.least_mass_kg and self._earth:
            return self._earth.least_moment_am2(self.config.least_mass_kg)
        return self.config.least_moment_am2

    def _requirement(self) -> Requirement | None:
        """None if there is none, or no map yet."""
        config, least_am2 = self.config, self._least_moment_am2
        lanes = config.polygon, config.lane_heading_deg, config.overrun_m, config.turn_radius_m
        mowing = Mowing(*lanes, *self._watch.spacings_m)
        return self._watch.against(least_am2, mowing) if least_am2 else None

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

    def _searched(self) -> Searched:
        config = self.config
        if config.has_requirement:
            requirement = self._requirement()
            share, barred = requirement.shares(self._envelope) if requirement else (0.0, 0.0)
            least_share = 1 - config.max_unmet_share
        else:
            (share, barred), least_share = self._coverage.shares(), config.min_share
        is_enough = share >= least_share * (1 - barred) and barred <= MOST_BARRED
        return Searched(share, barred, is_enough, self._least_moment_am2)

    def _show(self) -> None:
        if (text := self._searched().encode()) != self._told:
            self._told = text
            self.post(SURVEY_COVERAGE, text)
        while self._undrawn and not self.config.has_requirement:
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
