"""A survey plan as a page."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from findfix.magnetics.planning import Brief, Option, limits_across_am2
from findfix.report.figures import new_figure
from findfix.report.page import Page

_COLOR = "#1f66a6"


def write_plan(
    path: Path, brief: Brief, times_s: Mapping[Option, float], best: Option, area_m2: float
) -> str:
    """Gives the plan in a few lines."""
    hours = times_s[best] / 3600
    lead = (
        f"For {brief.moment_am2:.3g} A m² in a field of {brief.earth}, at {brief.altitude_m:g} m: "
        f"lanes {best.lane_spacing_m:g} m apart on {best.heading_deg:03.0f} degrees take "
        f"{hours:.2g} h from launch to return, which is {area_m2 / 1e6 / hours:.3f} km²/h. "
        f"Anywhere between them it is listed with a chance of {brief.chance:g} or more, at "
        f"{best.false_alarms_per_km:.2g} false alarms a km."
    )
    page = Page("Survey plan")
    page.paragraph(lead)
    figure = new_figure(4)
    moments = "Least moment listed (A m²)"
    across = figure.add_subplot(121, xlabel="From one lane to the next (m)", ylabel=moments)
    for chance in sorted({0.5, brief.chance, 0.99}):
        limits_am2 = limits_across_am2(brief, best, chance, 61)
        aside_m = np.linspace(0, best.lane_spacing_m, len(limits_am2))
        across.semilogy(aside_m, limits_am2, label=f"chance {chance:g}")
    across.legend(frameon=False)
    widths = figure.add_subplot(122, xlabel="Lane spacing (m)", ylabel=f"{moments}, at worst")
    spacings_m = best.lane_spacing_m * np.linspace(0.4, 1.3, 10)
    tried = (best._replace(lane_spacing_m=one_m) for one_m in spacings_m.tolist())
    worst_am2 = [limits_across_am2(brief, one, brief.chance).max() for one in tried]
    widths.semilogy(spacings_m, worst_am2, color=_COLOR)
    for axes in (across, widths):
        axes.axhline(brief.moment_am2, color="#777777", linestyle=":")
    page.figure(figure, "The detection limit between the lanes, and against their spacing")
    page.heading("The quickest on each heading")
    page.paragraph("Headings too near the sensor's dead zone are left out.")
    tops = {one.heading_deg: one for one in sorted(times_s, key=times_s.__getitem__, reverse=True)}
    page.table(
        ("Heading", "Lanes (m)", "Threshold", "False alarms a km", "Time (h)"),
        (
            [f"{value:.3g}" for value in (*top[:4], times_s[top] / 3600)]
            for _, top in sorted(tops.items())
        ),
    )
    page.write(path)
    return lead
