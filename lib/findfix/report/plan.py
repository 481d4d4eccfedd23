"""A survey plan as a page."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry
from shapely.geometry.polygon import orient

from findfix.geo.areas import polygons
from findfix.magnetics.planning import Brief, Option, limits_across_am2
from findfix.report.figures import add_legend, new_figure
from findfix.report.page import Page
from findfix.sites.plan import Job, Plan
from findfix.sites.site import Site

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOR = "#1f66a6"
_VEHICLE_COLORS = (_COLOR, "#c2571a", "#2b7d3b", "#8a3fa0", "#a38400", "#0e8a8a")
_NOTABLE_CARRY_M = 5.0


def write_plan(path: Path, brief: Brief, job: Job, plans: Sequence[Plan]) -> list[str]:
    """Gives the first of the plans in a few lines."""
    best, site = plans[0], job.site
    leads, cautions = _leads(brief, job, best), _cautions(site, best)
    page = Page("Survey plan")
    for lead in leads:
        page.lead(lead)
    page.warn(cautions)
    _add_route(page, site, best)
    page.heading("The dives")
    page.table(
        ("Vehicle", "Dive", "Time (min)", "Share of its lanes", "Turns for home at (m)"),
        (
            (vehicle, number, round(time_s / 60), f"{share:.0%}", "{:.0f}, {:.0f}".format(*point))
            for vehicle, work in enumerate(best.works, 1)
            for number, (time_s, share, point) in enumerate(work.dives, 1)
        ),
    )
    page.heading("The lanes' spacing")
    page.paragraph(f"The Earth's field is {brief.earth}, with its declination from grid north.")
    _add_limits(page, brief, best.option)
    page.heading("The quickest on each heading")
    page.paragraph("Headings too near the sensor's dead zone are left out.")
    page.table(
        ("Heading", "Lanes (m)", "Threshold", "False alarms a km", "Time (h)", "Dives"),
        (
            [
                f"{plan.option.heading_deg:g}",
                *(f"{value:.3g}" for value in (*plan.option[1:4], plan.time_s / 3600, plan.dives)),
            ]
            for plan in sorted(plans, key=lambda plan: plan.option.heading_deg)
        ),
    )
    page.write(path)
    return [*leads, *cautions]


def _leads(brief: Brief, job: Job, plan: Plan) -> list[str]:
    option, hours, area_km2 = plan.option, plan.time_s / 3600, job.site.area.area / 1e6
    dives = f"{plan.dives} dives" if plan.dives > 1 else "one dive"
    who = f"{job.vehicles} vehicles search" if job.vehicles > 1 else "One vehicle searches"
    return [
        f"{who} {area_km2:.3g} km² in {dives}{' each' if job.vehicles > 1 else ''}, with "
        f"{hours:.1f} h in the water, which is {area_km2 / hours:.3f} km²/h. The lanes are "
        f"{option.lane_spacing_m:g} m apart on {option.heading_deg:03.0f} degrees, and "
        f"{plan.lanes_m / 1000:.1f} km long in all.",
        f"From {brief.altitude_m:g} m up, {brief.moment_am2:.3g} A m² is listed anywhere between "
        f"them with a chance of {brief.chance:g} or more, at {option.false_alarms_per_km:.2g} "
        "false alarms a km.",
    ]


def _cautions(site: Site, plan: Plan) -> list[str]:
    chart = site.chart
    lines = list(chart.notes)
    if site.left_out_m2:
        parts = (f"{area_m2 / 1e4:.2g} ha is {why}" for why, area_m2 in site.left_out_m2.items())
        lines.append(
            f"Left out of the site's {chart.search.area / 1e4:.3g} ha: {'; '.join(parts)}."
        )
    if unreached_m := sum(work.route.unreached_m for work in plan.works):
        lines.append(f"No way was found to {unreached_m:.0f} m of the lanes.")
    if idle := sum(not work.dives for work in plan.works):
        lines.append(f"There are too few lanes to give {idle} of the vehicles any.")
    away_m = site.start.distance(shapely.Point(chart.launch)) if chart.launch else None
    if away_m is None or away_m > _NOTABLE_CARRY_M:
        why = "No launch point was given" if away_m is None else "The launch point is too tight"
        lat_deg, lon_deg = chart.frame.to_geodetic(site.start.x, site.start.y)
        away = f", {away_m:.0f} m away" if away_m else ""
        lines.append(f"{why}: dives start and end at {lat_deg:.5f},{lon_deg:.5f}{away}.")
    return lines


def _add_route(page: Page, site: Site, plan: Plan) -> None:
    chart = site.chart
    low_m, high_m = np.reshape((site.water | chart.search).bounds, (2, 2))
    (width_m, height_m), room_m = high_m - low_m, 0.04 * (high_m - low_m).max()
    figure = new_figure(float(np.clip(10 * height_m / width_m + 1, 4, 10)))
    origin = f"{chart.frame.lat_deg:.6f}, {chart.frame.lon_deg:.6f}"
    axes = figure.add_subplot(xlabel=f"East of {origin} (m)", ylabel="North (m)", aspect="equal")
    axes.set_facecolor("#ececec")
    if chart.depths:
        shallow = chart.depths.shallower_than(site.clearances.least_depth_m)
        _fill(axes, shallow, "Too shallow, or not sounded", facecolor="#c9dccb", linewidth=0)
    _fill(axes, chart.land, "Land and keep-outs", facecolor="#e0cfa0", linewidth=0)
    _fill(axes, site.water, "Fence", facecolor="white", edgecolor="orangered")
    _fill(axes, site.area, "To search", facecolor="#dcebf7", linewidth=0)
    _fill(axes, chart.search, "The site", fill=False, edgecolor="#444444", linestyle=":")
    for number, (home, route, transits_m, _) in enumerate(plan.works):
        color = _VEHICLE_COLORS[number % len(_VEHICLE_COLORS)]
        label = f"Vehicle {number + 1}" if len(plan.works) > 1 else "Route"
        axes.plot(route.places_m.real, route.places_m.imag, color=color, lw=0.9, label=label)
        for at, way_m in enumerate(transits_m):
            label = "" if at or number else "Out and home"
            axes.plot(way_m.real, way_m.imag, "--", color=color, lw=0.6, alpha=0.7, label=label)
        axes.plot(*home, "^", color=color, markeredgecolor="black", label="" if number else "Home")
    (west_m, south_m), (east_m, north_m) = low_m - room_m, high_m + room_m
    axes.set(xlim=(west_m, east_m), ylim=(south_m, north_m))
    add_legend(axes)
    page.figure(figure, "The route, with its turns and detours, and each dive's way out and home")


def _fill(axes: "Axes", area: BaseGeometry, label: str, **style: Any) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path as Outline

    rings = [ring for part in polygons(area) for ring in shapely.get_rings(orient(part))]
    if outlines := [Outline(np.array(ring.coords), closed=True) for ring in rings]:
        axes.add_patch(PathPatch(Outline.make_compound_path(*outlines), label=label, **style))


def _add_limits(page: Page, brief: Brief, best: Option) -> None:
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
