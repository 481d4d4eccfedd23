"""The words, files and page for a contact that was tracked or located from logged ranges."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from findfix.readers.ranging import Sightings
from findfix.report.chart import Chart
from findfix.report.contact import EstimatedTrack
from findfix.report.page import Page
from findfix.report.tables import significant, write_csv
from findfix.tracking import stationary
from findfix.tracking.ring import ENOUGH_RANGES

_REGION_STRIDE = 7


@dataclass(frozen=True)
class ContactPage:
    track: EstimatedTrack
    sightings: Sightings
    title: str
    notes: list[str]
    found: stationary.Survey | None
    """For one that lies still."""

    @property
    def lead(self) -> str:
        _, east_m, north_m, depth_m, sigma_m, *_ = self.track.rows[-1]
        lead = (
            f"From {len(self.sightings.time_s)} ranges: {east_m:.1f} E, {north_m:.1f} N, "
            f"{depth_m:.1f} m deep, ± {significant(sigma_m, 2):g} m horizontally."
        )
        if frame := self.sightings.frame:
            lead += " That is {:.7f}, {:.7f}.".format(*frame.to_geodetic(east_m, north_m))
        return lead

    def write(self, out: Path) -> None:
        track, found, observer_m = self.track, self.found, self.sightings.observer_m[:, :2]
        track.write(out / "track.csv", "contact", frame := self.sightings.frame)
        page = Page(self.title)
        page.lead(self.lead)
        page.items(self.notes)
        chart = Chart(observer_m, to_geodetic=frame.to_geodetic if frame else None)
        if found:
            region_m, columns = found.samples_m[::_REGION_STRIDE], ("east_m", "north_m", "depth_m")
            write_csv(out / "region.csv", columns, region_m.round(3).tolist())
            chart.line([observer_m], "observer: logged track", "#8793a0")
            chart.marks(region_m[:, :2], "contact: where it may be", "#d9a441", ".", 3)
        else:
            chart.track(self.sightings.time_s, observer_m, "observer", "#8793a0")
        track.draw(chart, "contact")
        page.chart(chart, "Chart of the observer and the contact")
        if not found:
            track.describe(page, "the contact")
        page.write(out / "report.html")


def findings(
    found: stationary.Survey, assumed_mps: float | None, given_depth_m: float | None = None
) -> list[str]:
    fix, scale, scale_sigma = found[:3]
    sound = f"The ranges read {scale:+.2%} ± {scale_sigma:.2%} long"
    if assumed_mps:
        sound = f"Sound goes at {assumed_mps / (1 + scale):.1f} ± "
        sound += f"{assumed_mps * scale_sigma:.1f} m/s"
    lines = [
        f"Left out {np.sum(~fix.used)} outliers; the rest fit to {fix.residual_m:.2g} m RMS.",
        f"{sound}. The depth is good to {significant(fix.covariance_m2[2, 2] ** 0.5, 2):g} m.",
    ]
    if len(fix.used) < ENOUGH_RANGES:
        lines[0] = (
            f"{len(fix.used)} ranges are too few to show their noise or an outlier, so the stated "
            "error rests on --position-sigma."
        )
    if abs(scale) > 3 * stationary.SCALE_SIGMA and given_depth_m is not None:
        lines.append("That is far from the speed of sound that was assumed: check --depth.")
    if found.is_too_deep:
        lines.append("Every place that fits is deeper than --max-depth, so that was not applied.")
    if fix.mirror:
        lines.append(
            f"The ship kept near one line, so it may be at {fix.mirror} instead: "
            f"a chance of {found.mirror_chance:.0%}."
        )
    elif found.is_ring:
        lines.append(
            "The ship kept to one line, so it may be anywhere on an arc across that: see "
            "region.csv. Take more ranges from off to one side."
        )
    return lines
