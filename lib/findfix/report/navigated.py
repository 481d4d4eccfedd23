"""What `findfix navigate` found: the track, the beacons, and what was learnt of the instruments."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from findfix.geo.geodesy import LocalFrame
from findfix.messages.tracking import TrackReport
from findfix.navigation.logged import Coordinate, Replay
from findfix.navigation.position import Fix
from findfix.navigation.smoothing import Smoothed
from findfix.numerics.arrays import Floats
from findfix.report.chart import Chart
from findfix.report.contact import EstimatedTrack
from findfix.report.page import Page
from findfix.report.tables import Cell, place_cells, write_csv

_BEACON_COLUMNS = (
    *("beacon", "x_m", "y_m", "lat_deg", "lon_deg", "depth_m", "sigma_m"),
    *("moved_m", "range_offset_m", "ranges", "refused"),
)
_BEACON_COLOR = "#1f66a6"
_MAX_JUMPS_TOLD = 8


@dataclass(frozen=True)
class Navigated:
    replay: Replay
    filtered: list[Fix]
    smoothed: Smoothed | None
    depths_m: Floats
    frame: LocalFrame | None
    assumed_sound_mps: float | None
    has_odometry: bool = True
    has_start: bool = True

    @cached_property
    def track(self) -> EstimatedTrack:
        fixes = self.smoothed.fixes if self.smoothed else self.filtered
        return EstimatedTrack(
            [
                TrackReport("own", time_s, *point, depth_m, covariance_m2, 1)
                for (time_s, point, covariance_m2), depth_m in zip(
                    fixes, self.depths_m, strict=True
                )
            ]
        )

    @property
    def lead(self) -> str:
        _, east_m, north_m, _, sigma_m, *_ = self.track.rows[-1]
        refused = (
            self.smoothed.refused
            if self.smoothed
            else sum(not is_used for _, is_used in self.replay.taken)
        )
        return (
            f"Ended at {east_m:.1f}, {north_m:.1f} ± {sigma_m:.2g} m. "
            f"Refused {refused} of {len(self.replay.taken)} ranges."
        )

    @cached_property
    def findings(self) -> list[str]:
        filter, errors = self.replay.filter, self._errors
        scale = f"read {errors['range_scale']:+.2%} long"
        if self.assumed_sound_mps:
            scale = f"give sound {self.assumed_sound_mps / (1 + errors['range_scale']):.0f} m/s"
        current_mps = math.hypot(errors["current_east_mps"], errors["current_north_mps"])
        lines = [
            f"The ranges {scale}. Their noise is {errors['range_sigma_m']:.2g} m, with "
            f"{errors['range_wander_m']:.2g} m more that lasts {errors['range_wander_s']:.0f} s.",
            f"The odometry reads {errors['distance_scale']:+.1%} long and misses a drift of "
            f"{current_mps:.3f} m/s. Its heading drifts {errors['heading_drift_dps']:+.2g} degrees "
            "a second.",
        ]
        if not self.has_odometry or filter.belief.is_adrift:
            lines[1] = "At the end, the track is from the ranges alone."
        if self.has_start and errors["start_error_m"] > max(errors["range_sigma_m"], 1.0):
            lines.append(f"The start was out by about {errors['start_error_m']:.2g} m.")
        pairs = zip(self.replay.heard, filter.outcomes, strict=True)
        if used := [outcome.is_used for one, outcome in pairs if isinstance(one, Coordinate)]:
            count = np.reshape(used, (-1, 2)).all(axis=1).sum()
            lines.append(f"Used {count} of {len(used) // 2} fixes.")
        jumps = [f"At {jump.time_s:.0f} s: {jump.words}." for jump in filter.jumps if jump.words]
        lines += jumps[:_MAX_JUMPS_TOLD]
        if len(jumps) > _MAX_JUMPS_TOLD:
            lines.append(f"There were {len(jumps)} such jumps: the model does not fit this run.")
        for name, heard in filter.heard_by_beacon.items():
            if not name:
                continue
            moved_m, offset_m = abs(self._moved_m(name)), errors[f"{name}_offset_m"]
            if filter.refused_by_beacon[name] > heard / 3:
                lines.append(
                    f"Beacon {name} does not fit: {filter.refused_by_beacon[name]} of its {heard} "
                    "ranges were refused. Check its place, and the start."
                )
            elif max(moved_m, abs(offset_m)) > max(errors["range_sigma_m"], 1.0):
                lines.append(
                    f"Beacon {name} seems {moved_m:.1f} m off its place, and its ranges read "
                    f"{offset_m:+.1f} m long."
                )
        if self.smoothed and not self.smoothed.has_settled:
            lines.append("The smoothed track did not settle: the ranges leave more than one.")
        return lines

    def write(self, out: Path, title: str, notes: list[str]) -> None:
        self.track.write(out / "track.csv", "own", self.frame)
        page = Page(title)
        page.lead(self.lead)
        places_m = np.unique([one.beacon_m[:2] for one, _ in self.replay.taken], axis=0)
        to_geodetic = self.frame.to_geodetic if self.frame else None
        chart = Chart(places_m, "N" if self.frame else "y", to_geodetic)
        chart.track(self.track.rows[:, 0], self.track.rows[:, 1:3], "vehicle", "#8793a0")
        chart.marks(places_m, "beacon, as given", _BEACON_COLOR, "^", 6)
        last_m = {one.beacon: one.beacon_m[:2] for one, _ in self.replay.taken}
        chart.marks([*last_m.values()], "beacon, as given", _BEACON_COLOR, "^", 6, names=[*last_m])
        self.track.draw(chart, "vehicle", "smoothed" if self.smoothed else "estimated")
        if self.smoothed:
            write_csv(out / "surveyed_beacons.csv", _BEACON_COLUMNS, self._survey(chart))
        page.chart(chart, "Chart of the track")
        page.items(self.findings)
        self.track.describe(page, "the vehicle")
        page.notes(notes)
        page.write(out / "report.html")

    @cached_property
    def _errors(self) -> dict[str, float]:
        return (self.smoothed or self.replay.filter).errors

    def _moved_m(self, name: str) -> complex:
        return complex(*(self._errors[f"{name}_place_{axis}_m"] for axis in ("east", "north")))

    def _survey(self, chart: Chart) -> list[list[Cell]]:
        """Draws each beacon where it was found, last if it moves, and gives its row."""
        assert self.smoothed
        filter, rows = self.replay.filter, []
        to_geodetic = self.frame.to_geodetic if self.frame else None
        for name, given_m in {one.beacon: one.beacon_m for one, _ in self.replay.taken}.items():
            moved_m, covariance_m2 = self._moved_m(name), self.smoothed.beacon_covariances_m2[name]
            place_m = given_m[0] + moved_m.real, given_m[1] + moved_m.imag
            chart.ellipses([place_m], [covariance_m2], "beacon, as surveyed", _BEACON_COLOR)
            sizes_m = given_m[2], math.sqrt(np.trace(covariance_m2) / 2), abs(moved_m)
            row: list[Cell] = [name, *place_cells(place_m, to_geodetic)]
            row += [round(size_m, 3) for size_m in (*sizes_m, self._errors[f"{name}_offset_m"])]
            rows.append([*row, filter.heard_by_beacon[name], filter.refused_by_beacon[name]])
        return rows
