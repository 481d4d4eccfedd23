import contextlib
from collections import deque
from dataclasses import dataclass

import numpy as np

from findfix.apps.config import SeedConfig
from findfix.apps.grid_watch import GridWatch
from findfix.messages import stock, viewer
from findfix.messages.message import Fields, Message, joined
from findfix.messages.tracking import (
    CRS_RANGE_REPORT,
    TRACK_CLOUD,
    TRACK_JOURNAL,
    TRACK_REPORT,
    Cloud,
    NodeReport,
    RangeReport,
    TrackReport,
)
from findfix.moos.app import App, on
from findfix.moos.journal import Journal
from findfix.moos.process import entry_point
from findfix.params import param
from findfix.tracking.estimate import Estimate, Hypothesis
from findfix.tracking.filters import FilterSettings, Range, RangeFilter
from findfix.tracking.motion import STATE_ROWS, Motion
from findfix.tracking.observers import Observers
from findfix.tracking.range_errors import MISFIT
from findfix.tracking.tracker import Tracker

_CLOUD_PARTICLES = 200
_SHOWN_PARTICLES = 100
_MAX_MODES = 4
_MAX_WAITING = 1000
# A contact that manoeuvres leaves nothing to be learnt from older ones.
_RECALLED_RANGES = 120


@dataclass(frozen=True)
class ParticleFilterConfig(FilterSettings, SeedConfig):
    xyz_report: str = param(
        stock.NODE_REPORT.name, doc="Gives observers' positions, as NODE_REPORT_LOCAL also does."
    )
    range_report: str = param(CRS_RANGE_REPORT.name, doc="The variable that brings the ranges.")
    my_ship: str = param("", doc="Our own name. Unset, the community's.", example="archie")
    my_friend: tuple[str, ...] = param(
        (), doc="Vehicles whose ranges are used too, on lines or with commas.", example="betty"
    )
    my_contact: tuple[str, ...] = param(doc="The contacts to track, likewise.", example="jackal")
    my_best_guess: str = param(
        "besttarget",
        doc="The name of the likeliest hypothesis. Further contacts add _CONTACT to it, and "
        "further modes _2, _3 and _4.",
    )
    my_avg_guess: str = param("avgtarget", doc="The name of the average hypothesis, likewise.")
    display_parts: bool = param(False, doc="Draw 100 of the particles in pMarineViewer.")
    store_data: bool = param(False, doc="Add every particle to data.txt after each range.")
    report_period_s: float = param(1.0, doc="Time between estimates.", low=0)
    max_delay_s: float = param(60.0, doc="Ranges may be this late.", low=0)


def _names(lines: tuple[str, ...]) -> list[str]:
    return [name.strip().lower() for line in lines for name in line.split(",") if name.strip()]


def _misfit(name: str, filter: RangeFilter) -> str | None:
    return None if filter.errors.fits else f"{name}: {MISFIT}"


class ParticleFilter(App[ParticleFilterConfig]):
    """Tracks contacts from ranges alone, ours and our friends', with one filter for each."""

    program = "pParticleFilterAP"
    config_class = ParticleFilterConfig
    publishes = (
        stock.NODE_REPORT,
        TRACK_REPORT,
        TRACK_CLOUD,
        TRACK_JOURNAL,
        stock.VIEW_POINT,
        stock.VIEW_SEGLIST,
    )

    def start(self) -> None:
        config = self.config
        self._own_name = (config.my_ship or self.community).lower()
        self._observer_names = {self._own_name, *_names(config.my_friend)}
        self._trackers = {
            name: Tracker(config, config.generator(name), config.max_delay_s)
            for name in _names(config.my_contact)
        }
        self._observers, self._grid = Observers(), GridWatch(self)
        self._own = NodeReport(self._own_name, *[0.0] * 6)
        self._waiting: deque[tuple[float, RangeReport]] = deque(maxlen=_MAX_WAITING)
        self._estimates: dict[str, Estimate] = {}
        self._reported_s = -np.inf
        self._journal = Journal(self, TRACK_JOURNAL.name, self._recall)
        # The stock variables are declared above, for --interface; others are by name.
        if config.xyz_report != stock.NODE_REPORT.name:
            self.listen(config.xyz_report, self._on_position)
        if config.range_report != CRS_RANGE_REPORT.name:
            self.listen(config.range_report, self._on_range)

    @on(stock.NODE_REPORT, stock.NODE_REPORT_LOCAL)
    def _on_position(self, message: Message) -> None:
        if (name := Fields(message.text)["name"].lower()) in self._observer_names:
            report = NodeReport.decode(Fields(self._grid.placed(message).text))
            self._observers.add(name, report.time_s, report[2:5])
            self._own = report if name == self._own_name else self._own

    @on(CRS_RANGE_REPORT)
    def _on_range(self, message: Message) -> None:
        report = RangeReport.decode(message.text.lower())
        is_ours = report.observer in self._observer_names and report.contact in self._trackers
        if is_ours and message.name == self.config.range_report:
            self._waiting.append((self.now_s, report))

    def iterate(self) -> None:
        now_s, waiting = self.now_s, list(self._waiting)
        self._waiting.clear()
        updated = {report.contact for heard_s, report in waiting if self._take(heard_s, report)}
        self._journal.keep()
        if updated or abs(now_s - self._reported_s) >= self.config.report_period_s:
            self._reported_s = now_s
            for name, tracker in self._trackers.items():
                if tracker.filter and (estimate := tracker.estimate(now_s)):
                    self._estimates[name] = estimate
                    self._post_estimate(name, estimate)
                    self.warn_while(f"fit {name}", _misfit(name, tracker.filter))
                    if name in updated:
                        self._post_particles(name, tracker.filter, tracker.viewing_rng)

    def report(self) -> str:
        lines = ["contact       east   north  depth  sigma  modes  re-seeded  last range"]
        for name, tracker in self._trackers.items():
            if tracker.filter and (estimate := self._estimates.get(name)):
                lines.append(
                    "{:10} {:7.1f} {:7.1f} {:6.1f}".format(name, *estimate.average)
                    + f" {estimate.sigma_m:6.1f} {1 + len(estimate.others):6}"
                    f" {tracker.filter.reseeds:10} {self.now_s - tracker.filter.time_s:7.0f} s ago"
                    f"\n  {tracker.filter.errors}"
                )
            else:
                lines.append(f"{name:10} not heard yet")
        return "\n".join(lines)

    def _take(self, heard_s: float, report: RangeReport) -> bool:
        """Use a range, or keep it until its observer's position comes."""
        observer_m = self._observers.position_m(report.observer, report.time_s)
        if observer_m is None:
            if abs(self.now_s - heard_s) <= self.config.max_delay_s:
                self._waiting.append((heard_s, report))
            else:
                self.appcast.warn("observer", f"Ignored a range: no position for {report.observer}")
            return False
        try:
            self._trackers[report.contact].add(Range(report.time_s, observer_m, report.range_m))
        except ValueError as error:
            self.appcast.warn("range", f"Ignored a range: {error}")
            return False
        numbers = joined([report.time_s, *observer_m, report.range_m], ".3f", ",")
        self._journal.add(f"{report.contact} {numbers}")
        return True

    def _recall(self, lines: list[str]) -> None:
        for name, tracker in self._trackers.items():
            own = [line.rpartition(" ")[2] for line in lines if line.startswith(f"{name} ")]
            for text in own[-_RECALLED_RANGES:]:
                with contextlib.suppress(ValueError):
                    time_s, east_m, north_m, depth_m, range_m = map(float, text.split(","))
                    tracker.add(Range(time_s, (east_m, north_m, depth_m), range_m))

    def _post_estimate(self, name: str, estimate: Estimate) -> None:
        suffix = "" if name == next(iter(self._trackers)) else f"_{name}"
        best_name = self.config.my_best_guess + suffix
        named = [(self.config.my_avg_guess + suffix, estimate.average), (best_name, estimate.best)]
        named += [(f"{best_name}_{n}", mode) for n, mode in enumerate(estimate.others, 2)]
        for label, hypothesis in named[: _MAX_MODES + 1]:
            report = NodeReport(label, estimate.time_s, *hypothesis[:5])
            self.post(stock.NODE_REPORT, report.encode("auv", "red"))
        self.post(TRACK_REPORT, TrackReport.of(name, estimate).encode())

    def _post_particles(self, name: str, filter: RangeFilter, rng: np.random.Generator) -> None:
        config, estimate, label = self.config, self._estimates[name], f"{self.community}_{name}"
        states = filter.sample(_CLOUD_PARTICLES, filter.time_s, rng)[:STATE_ROWS]
        motion = Motion(config.max_speed, config.max_depth, config.mean_leg_s)
        errors = filter.errors.share, filter.errors.error_m
        self.post(TRACK_CLOUD, Cloud(name, filter.time_s, motion, *errors, states).encode())
        ellipse = viewer.ellipse(label, estimate.average.point, estimate.covariance_m2, "red")
        self.post(stock.VIEW_SEGLIST, ellipse)
        shown = states[:2, :: _CLOUD_PARTICLES // _SHOWN_PARTICLES].T.tolist()
        for number, (east_m, north_m) in enumerate(shown if config.display_parts else []):
            self.post(
                stock.VIEW_POINT, viewer.point(f"{label}_{number}", east_m, north_m, "lime", 2)
            )
        if config.store_data:
            self._store(filter, estimate.best, estimate.average)

    def _store(self, filter: RangeFilter, best: Hypothesis, average: Hypothesis) -> None:
        """Privette's layout. The contact's true state is not ours to know, so it is NaN."""
        particles = filter.particles.state[:5].T.astype(float)
        particles[:, 3] = np.degrees(particles[:, 3]) % 360
        row = [
            filter.time_s,
            *self._own[2:],
            *[np.nan] * 5,
            *particles.flat,
            *best[:5],
            *average[:5],
        ]
        try:
            with (self.context.folder / "data.txt").open("a", encoding="utf-8") as file:
                file.write(",".join(f"{value:.2f}" for value in row) + "\n")
            self.warn_while("store", None)
        except OSError as error:
            self.warn_while("store", f"Cannot write data.txt: {error}")


main = entry_point(ParticleFilter)
