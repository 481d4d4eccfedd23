"""Choose the lanes that search a site for the smallest target, and write the mission."""

import argparse
import datetime
import json
import math
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
import shapely

from findfix.apps.commands import plan_mission
from findfix.apps.commands.options import (
    add_out,
    counting,
    out_folder,
    parsed_by,
    positive,
    writing,
)
from findfix.apps.commands.survey_files import add_reading, read_records
from findfix.behaviors.rows import RowsConfig
from findfix.errors import InputError
from findfix.files.text import parse_numbers
from findfix.geo.geodesy import LocalFrame
from findfix.geo.geometry import Point
from findfix.helm.routing import Water
from findfix.launch.watch import DEFAULT_TIMEOUT_S
from findfix.magnetics import planning
from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.passes import Respacer
from findfix.report.plan import write_plan
from findfix.sites.chart import Chart, Heights
from findfix.sites.plan import Job, Plan, plans, side_headings_deg
from findfix.sites.schedule import Pace
from findfix.sites.site import Clearances, Site
from findfix.survey.correcting import Corrections
from findfix.survey.preparing import prepare

PLAN_VERSION = 2
_DEAD_ZONE_ROOM_DEG = 10.0
_MOST_TARGETS = 1000
# A box lies in open water, with its launch point as in mag_search.
_BOX_M, _BOX_SEA_ROOM_M, _BOX_LAUNCH, _BOX_MARGIN_M = (200.0, 300.0), 150.0, Point(-60, -70), 3.0
# A shore is kept this far from: the usual margin, and twice the sigma at which a fix is taken.
_SHORE_MARGIN_M = _BOX_MARGIN_M + 2 * plan_mission.FIX_SIGMA_M
# These are measured in the simulator. Lanes that end at a shore search to about this far from it.
_SETBACK_M = 20.0
_FIX_S, _RISE_MPS = 35.0, 0.4
_SITE_ONLY = ("launch", "sea_room", "bathymetry", "heights", "least_depth", "no_gps")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    place = parsed_by(lambda text: LocalFrame(*parse_numbers(text, "LAT,LON")))
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--site", type=Path, metavar="FILE", help="its outline, as GeoJSON or KML")
    where.add_argument(
        "--place", type=place, metavar="LAT,LON", help="or a box's south-west corner"
    )
    add("--vehicles", type=counting, default=1, metavar="N", help="that share it (default 1)")
    add("--endurance", type=positive, metavar="S", help="the longest dive, in seconds")
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--moment", type=positive, metavar="AM2", help="the smallest target's")
    size.add_argument(
        "--mass",
        type=positive,
        default=100.0,
        metavar="KG",
        help="or its steel, at its least magnetic (100)",
    )
    noise = parser.add_mutually_exclusive_group()
    noise.add_argument(
        "--noise", type=positive, default=0.05, metavar="NT", help="RMS, 0.02-2.5 Hz"
    )
    noise.add_argument(
        "--recording", type=Path, metavar="FILE", help="or a survey to measure it in"
    )
    add("--pd", type=positive, default=0.9, metavar="P", help="chance of listing it (default 0.9)")
    add("--speed", type=positive, default=1.5, metavar="MPS")
    add("--cost", type=positive, default=180.0, metavar="S", help="of one visit (default 180)")
    add("--targets", type=int, default=3, metavar="N", help="expected, and simulated (default 3)")
    add(
        "--dead-zone", type=float, default=30.0, metavar="DEG", help="round the port-starboard axis"
    )
    area = parsed_by(lambda text: parse_numbers(text, "EAST,NORTH"))
    add("--area", type=area, metavar="EAST,NORTH", help="the box, in metres (default 200,300)")
    add = parser.add_argument_group("with --site").add_argument
    add("--launch", type=place, metavar="LAT,LON", help="in place of the file's launch point")
    about = "how far outside the outline the vehicle may go, if the file has no fence (default 0)"
    add("--sea-room", type=positive, metavar="M", help=about)
    add("--bathymetry", type=Path, metavar="FILE", help="a GeoTIFF, or a table of lon,lat,depth_m")
    add("--heights", choices=get_args(Heights), help="which it holds, if the site does not show")
    about = "shallower water is kept out of (default: the altitude plus 2)"
    add("--least-depth", type=positive, metavar="M", help=about)
    add("--no-gps", action="store_true", help="never surface for a fix")
    add_reading(parser)
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    _check(options)
    rng, altitude_m = np.random.default_rng(0), options.altitude or 3.0
    site = _site(options, altitude_m)
    frame, date = site.chart.frame, options.date or datetime.date.today()
    earth = options.field or EarthField.from_model(frame.lat_deg, frame.lon_deg, date)
    moment_am2 = options.moment or earth.least_moment_am2(options.mass)
    if options.recording:
        noise = _recorded_noise(options, altitude_m)
    else:
        noise = planning.noise_of(options.noise, altitude_m, options.speed, rng)
    brief = planning.Brief(
        replace(earth, declination_deg=earth.declination_deg - frame.north_deg),
        moment_am2,
        altitude_m,
        options.speed,
        noise=noise,
        chance=options.pd,
        alarm_cost_s=options.cost,
        dead_zone_deg=(options.dead_zone and options.dead_zone + _DEAD_ZONE_ROOM_DEG),
    )
    if not (choices := planning.options(brief, rng, side_headings_deg(site))):
        raise InputError(f"{moment_am2:.3g} A m2 is lost in this noise on any lanes: fly lower")
    job = _job(options, site, altitude_m)
    best, *_ = found = plans(job, choices)
    out = out_folder(options.out, "plan")
    facts = {"version": PLAN_VERSION, "field": str(earth), "moment_am2": moment_am2}
    with writing(options, out) as folder:
        plan_mission.write(folder / "mission", options, earth, brief, job, best)
        text = json.dumps(facts | _facts(site, best), indent=2)
        (folder / "plan.json").write_text(text + "\n", "utf-8")
        lines = write_plan(folder / "report.html", brief, job, found)
    print(*lines, *_commands(out, best), f"Report: {out / 'report.html'}", sep="\n")
    return 0


def _check(options: argparse.Namespace) -> None:
    if not 0.05 <= options.pd <= 0.9999:
        raise InputError(f"--pd {options.pd:g}: give a chance from 0.05 to 0.9999")
    size_m = min(options.area or _BOX_M)
    if not (0 <= options.dead_zone <= 75 and options.speed <= 2.5 and size_m > 0):
        raise InputError("--dead-zone must be 0 to 75, --speed at most 2.5, and --area above zero")
    if not 0 <= options.targets <= _MOST_TARGETS:
        raise InputError(f"--targets {options.targets}: give 0 to {_MOST_TARGETS}")
    if options.vehicles > len(plan_mission.NAMES):
        raise InputError(f"--vehicles {options.vehicles}: give at most {len(plan_mission.NAMES)}")
    if options.site and options.area:
        raise InputError("--area goes with --place: a site's file gives its own")
    if options.place and (key := next((one for one in _SITE_ONLY if getattr(options, one)), "")):
        raise InputError(f"--{key.replace('_', '-')} goes with --site")
    if options.least_depth and options.least_depth < plan_mission.LEAST_DEPTH_M:
        raise InputError(f"--least-depth must be at least {plan_mission.LEAST_DEPTH_M:g} m")


def _site(options: argparse.Namespace, altitude_m: float) -> Site:
    if options.site:
        chart = Chart.read(options.site, options.launch, options.sea_room or 0.0)
        if options.bathymetry:
            chart.sound(options.bathymetry, options.heights)
    else:
        box = shapely.box(0, 0, *(options.area or _BOX_M))
        frame = LocalFrame(
            options.place.lat_deg, (options.place.lon_deg + 180) % 360 - 180, grid="utm"
        )
        bounds = box.buffer(_BOX_SEA_ROOM_M, join_style="mitre")
        chart = Chart("--area", frame, box, bounds, launch=_BOX_LAUNCH)
    clearances = Clearances(
        least_depth_m=options.least_depth or max(altitude_m + 2, plan_mission.LEAST_DEPTH_M),
        most_depth_m=plan_mission.MOST_DEPTH_M + altitude_m,
        margin_m=_SHORE_MARGIN_M if options.site else _BOX_MARGIN_M,
        turn_radius_m=RowsConfig.turn_radius_m,
        setback_m=_SETBACK_M,
    )
    return Site.of(chart, clearances)


def _job(options: argparse.Namespace, site: Site, altitude_m: float) -> Job:
    water = Water(site.envelope, RowsConfig.turn_radius_m, RowsConfig.turn_lead_s * options.speed)
    pace = Pace(water, options.speed, plan_mission.HOME_SPEED_MPS, options.endurance or math.inf)
    job = Job(site, pace, options.vehicles, RowsConfig.overrun_m, options.targets, options.cost)
    if not plan_mission.has_gps(options):
        return job
    depth_m = plan_mission.usual_depth_m(site, altitude_m) - altitude_m
    fix_s = _FIX_S + 2 * depth_m / _RISE_MPS
    return replace(job, pace=replace(pace, launch_s=_FIX_S), fix_s=fix_s)


def _facts(site: Site, plan: Plan) -> dict[str, object]:
    vehicles = [
        {"home_m": work.home, "dives_s": [round(dive.time_s) for dive in work.dives]}
        for work in plan.works
    ]
    return {
        "time_s": round(plan.time_s),
        **plan.option._asdict(),
        "dives": plan.dives,
        "origin_deg": [site.chart.frame.lat_deg, site.chart.frame.lon_deg],
        "area_m2": round(site.area.area),
        "left_out_m2": {cause: round(area_m2) for cause, area_m2 in site.left_out_m2.items()},
        "lanes_m": round(plan.lanes_m),
        "vehicles": vehicles,
    }


def _commands(out: Path, plan: Plan) -> list[str]:
    longest_s = plan.longest_dive_s
    timeout = f" --timeout {2 * longest_s:.0f}" if 1.5 * longest_s > DEFAULT_TIMEOUT_S else ""
    first = f"Try it: findfix run {out / 'mission'}{timeout}"
    if plan.dives == 1:
        return [first]
    again = f"Then, until it is complete: findfix run --resume search --out search{timeout}"
    return [f"{first} --out search", again]


def _recorded_noise(options: argparse.Namespace, altitude_m: float) -> NoiseModel:
    records = read_records([options.recording], options)
    survey = prepare(records, Corrections(altitude_m), DetectorSettings())
    settings = planning.settings_for(altitude_m, 8 * altitude_m)
    if survey.settings.spacing_m > 1.5 * settings.spacing_m:
        raise InputError(f"{options.recording}: its readings are too far apart: give --noise")
    passes = [Respacer(settings.spacing_m).push(one, ended=True) for one in survey.passes]
    if (noise := settings.estimate_noise([one.field_nt for one in passes])) is None:
        raise InputError(f"{options.recording}: too short to measure the noise in")
    return noise
