"""A plan as a mission: a shipped one, with the site's values written in."""

import argparse
import shutil
import tempfile
from importlib import resources
from pathlib import Path

import numpy as np

from findfix.geo.geometry import Point
from findfix.helm.envelope import DEPTH_MARGIN_M
from findfix.launch.folder import StagedMission
from findfix.magnetics import planning
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.seabed.limit import CHANCE
from findfix.moos.registry import APPS
from findfix.report.viewer_chart import viewer_keys, write_viewer_chart
from findfix.sites.plan import Job, Plan
from findfix.sites.site import Site

# These are as in the shipped missions.
HOME_SPEED_MPS, MOST_DEPTH_M, FIX_SIGMA_M = 2.0, 50.0, 3.0
_MIN_ALTITUDE_M, _FIRST_DEPTH_M, _LEAST_READINGS = 1.0, 5.0, 100_000
LEAST_DEPTH_M = 2.0
# With no bathymetry, the simulated vehicle flies this deep.
_USUAL_DEPTH_M = 17.0
# Close passes, turns and lanes that fill in may double the readings.
_READINGS_FACTOR = 2.0
# Of the distance run: what mag_rough's DVL and compass add up to over a survey.
_DRIFT_SHARE = 0.0025
_CHART = "site_chart"
NAMES = (
    *("alpha", "bravo", "charlie", "delta", "echo", "foxtrot", "golf", "hotel"),
    *("india", "juliett", "kilo", "lima", "mike", "november", "oscar", "papa"),
)
_COLORS = ("yellow", "dodger_blue", "orange", "green", "magenta", "cyan")


def has_gps(options: argparse.Namespace) -> bool:
    return bool(options.site) and not options.no_gps


def usual_depth_m(site: Site, altitude_m: float) -> float:
    """Of the water."""
    if depths := site.chart.depths:
        return float(np.median(depths.within(site.water)).clip(max=MOST_DEPTH_M))
    return max(_USUAL_DEPTH_M + altitude_m, site.clearances.least_depth_m + 2)


def write(
    folder: Path,
    options: argparse.Namespace,
    earth: EarthField,
    brief: planning.Brief,
    job: Job,
    plan: Plan,
) -> None:
    """`earth` has its declination from true north."""
    frame = job.site.chart.frame
    drift_m = _DRIFT_SHARE * brief.speed_mps * plan.longest_dive_s if has_gps(options) else 0.0
    values: dict[str, object] = {
        "global.LatOrigin": frame.lat_deg,
        "global.LongOrigin": frame.lon_deg,
        "global.earth_field": earth,
        "pPyBehaviors.max_time_s": options.endurance or 0,
        "guard.polygon": f"pts={{{job.site.guard(drift_m)}}}",
    }
    values |= _limits(job.site, has_shallows=bool(options.site))
    values |= _search(brief, job.site, plan) | _simulation(options, brief, job.site)
    values |= {f"pMarineViewer.{key}": value for key, value in viewer_keys(_CHART).items()}
    macros = {"GPS": "true"} if has_gps(options) else {}
    with tempfile.TemporaryDirectory() as scratch:
        source = _templates(Path(scratch), [work.home for work in plan.works])
        staged = StagedMission(
            source, folder.parent, APPS, macros | {"BERTH": str(plan.works[0].home)}
        )
        for key, value in values.items():
            staged.apply(f"{key}={value:.10g}" if isinstance(value, float) else f"{key}={value}")
        staged.check()
        staged.copy_to(folder)
    write_viewer_chart(folder, _CHART, job.site)
    (folder / "launch.sh").chmod(0o755)


def _templates(scratch: Path, homes: list[Point]) -> Path:
    """mag_search's for one vehicle, and for more, mag_fleet's with that many."""
    shipped = Path(str(resources.files("findfix.missions")))
    if len(homes) == 1:
        return shipped / "mag_search"
    shutil.copytree(shipped / "plugs", scratch / "plugs")
    (folder := scratch / "fleet").mkdir()
    for name in ("launch.sh", "meta_shoreside.moos"):
        shutil.copyfile(shipped / "mag_fleet" / name, folder / name)
    for number, (name, home) in enumerate(zip(NAMES, homes, strict=False), 1):
        macros = {"ID": number, "NN": f"{number:02}", "VNAME": name, "BERTH": home}
        macros |= {"VEHICLES": len(homes), "COLOR": _COLORS[(number - 1) % len(_COLORS)]}
        lines = ["#include ../plugs/fleet_site.moos"]
        lines += [f"#define {key} {value}" for key, value in macros.items()]
        for ending, plug in (("moos", "fleet.moos"), ("bhv", "search.bhv")):
            text = "\n".join([*lines, f"#include ../plugs/{plug}\n"])
            (folder / f"meta_{name}.{ending}").write_text(text, "utf-8")
    return folder


def _limits(site: Site, has_shallows: bool) -> dict[str, object]:
    fence, *keep_outs = (str(zone.polygon) for zone in site.envelope.zones)
    values: dict[str, object] = {
        "pPyBehaviors.op_region": fence,
        "pPyBehaviors.keep_out": ";".join(keep_outs),
        "pPyBehaviors.margin_m": site.clearances.margin_m,
    }
    if has_shallows:
        # So the vehicle also keeps out of such water that the chart does not show.
        draught_m = site.clearances.least_depth_m - _MIN_ALTITUDE_M - DEPTH_MARGIN_M
        values["pPyBehaviors.draught_m"] = draught_m
        for behavior in ("survey", "reacquire"):
            values[f"{behavior}.depth_m"] = min(draught_m, _FIRST_DEPTH_M)
    return values


def _search(brief: planning.Brief, site: Site, plan: Plan) -> dict[str, object]:
    best = plan.option
    settings = planning.settings_for(brief.altitude_m, best.lane_spacing_m)
    # A vehicle's requirement is for nine times in ten, whatever chance was asked for.
    worst_am2 = [planning.limits_across_am2(brief, best, p).max() for p in (CHANCE, brief.chance)]
    readings = _READINGS_FACTOR * plan.lanes_m / settings.spacing_m
    values: dict[str, object] = {
        "survey.polygon": site.polygon,
        "survey.least_moment_am2": f"{brief.moment_am2 * worst_am2[0] / worst_am2[1]:.4g}",
        "survey.lane_spacing_m": best.lane_spacing_m,
        "survey.lane_heading_deg": best.heading_deg,
        "pMagDetect.min_range_m": f"{settings.min_range_m:.4g}",
        "pMagDetect.max_range_m": f"{settings.max_range_m:.4g}",
        "pMagDetect.max_altitude_m": brief.altitude_m + 5,
        "pMagDetect.false_alarms_per_km": f"{best.false_alarms_per_km:.3g}",
        "pMagClassify.max_readings": max(round(readings), _LEAST_READINGS),
        "reacquire.dead_zone_deg": brief.dead_zone_deg,
    }
    for behavior in ("survey", "reacquire"):
        values[f"{behavior}.altitude_m"] = brief.altitude_m
        values[f"{behavior}.speed_mps"] = brief.speed_mps
    return values


def _simulation(
    options: argparse.Namespace, brief: planning.Brief, site: Site
) -> dict[str, object]:
    west_m, south_m, east_m, north_m = site.area.bounds
    return {
        "uSimRemus.seabed_depth_m": round(usual_depth_m(site, brief.altitude_m), 1),
        "uSimRemus.seabed_slope": Point(0, 0),
        "uSimMFAM.target_area": site.polygon,
        "uSimMFAM.target": ";".join([f"{brief.moment_am2:.3g}"] * options.targets),
        "uSimMFAM.remanent_targets": 0,
        "uSimMFAM.min_separation_m": min(20, (east_m - west_m) / 4, (north_m - south_m) / 4),
        "uSimMFAM.red_noise_nt": options.noise,
        "uSimMFAM.dead_zone_deg": options.dead_zone,
    }
