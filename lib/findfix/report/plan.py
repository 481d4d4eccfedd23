"""A survey plan as a page."""

from pathlib import Path

import numpy as np

from findfix.magnetics.planning import Brief, Lanes, Option, chance_of_detection
from findfix.report.figures import new_figure
from findfix.report.page import Page


def write_plan(
    path: Path, brief: Brief, options: list[Option], best: Option, rng: np.random.Generator
) -> str:
    """Gives the plan in a few lines."""
    lead = (
        f"For {brief.moment_am2:.3g} A m² in a field of {brief.earth}, at {brief.altitude_m:g} m: "
        f"lanes {best.lane_spacing_m:g} m apart on {best.heading_deg:03.0f} degrees cover "
        f"{best.coverage_km2_per_h:.3f} km²/h. One pass finds it midway between lanes with a "
        f"chance of {brief.chance:g} or more, at {best.false_alarms_per_km:.2g} false alarms a km."
    )
    page = Page("Survey plan")
    page.paragraph(lead)
    figure = new_figure(4)
    curves = figure.add_subplot(121, xlabel="False alarms a km", ylabel="Chance of detection")
    lanes, rates = Lanes(brief, best.lane_spacing_m, rng), np.geomspace(1e-3, 30, 40)
    thresholds = np.array([lanes.alarms.threshold(rate) for rate in rates])
    for aside_m in best.lane_spacing_m / 2 * np.array([0.8, 0.9, 1.0, 1.1, 1.25]):
        score = min(lanes.score(best.heading_deg, side * aside_m) for side in (-1, 1))
        chances = chance_of_detection(score, thresholds)
        curves.semilogx(rates, chances, label=f"{aside_m:.1f} m aside")
    curves.legend(frameon=False)
    axes = figure.add_subplot(122, xlabel="Lane spacing (m)", ylabel="Coverage (km²/h)")
    by_heading = {one.heading_deg: list[Option]() for one in options}
    for option in options:
        by_heading[option.heading_deg].append(option)
    for heading_deg, own in by_heading.items():
        color, order = ("#1f66a6", 3) if heading_deg == best.heading_deg else ("#c4ccd4", 2)
        axes.plot([o.lane_spacing_m for o in own], [o[-1] for o in own], color=color, zorder=order)
    axes.plot(best.lane_spacing_m, best.coverage_km2_per_h, "o", color="#1f66a6")
    page.figure(figure, "Operating characteristics, and coverage against lane spacing")
    page.heading("The best on each heading")
    page.paragraph("Headings too near the sensor's dead zone are left out.")
    tops = (max(own, key=lambda one: one[-1]) for _, own in sorted(by_heading.items()))
    page.table(
        ("Heading", "Lanes (m)", "Score", "Threshold", "False alarms a km", "Coverage (km²/h)"),
        ([f"{value:.3g}" for value in top] for top in tops),
    )
    page.write(path)
    return lead
