"""Choose lane spacing, heading and threshold for the smallest target, and write the mission."""

import argparse
import datetime
import itertools
import json
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from findfix.apps.commands.options import add_out, out_folder, parsed_by, positive, writing
from findfix.apps.commands.survey_files import add_reading, read_records
from findfix.behaviors.rows import RowsConfig
from findfix.errors import InputError
from findfix.files.text import parse_numbers
from findfix.geo.geodesy import LocalFrame
from findfix.geo.geometry import Point, Polygon
from findfix.helm.paths import length_m, mowing_orders, shortest_path
from findfix.launch.folder import StagedMission, shipped_missions
from findfix.magnetics import planning
from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.passes import Respacer
from findfix.magnetics.seabed.limit import CHANCE
from findfix.moos.registry import APPS
from findfix.report.plan import write_plan
from findfix.survey.correcting import Corrections
from findfix.survey.preparing import prepare

PLAN_VERSION = 2
_DEAD_ZONE_ROOM_DEG = 10.0
_SEA_ROOM_M, _MOST_TARGETS = 150, 1000
# As in mag_search, which the mission is made from.
_HOME, _HOME_SPEED_MPS = Point(-60, -70), 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    place = parsed_by(lambda text: LocalFrame(*parse_numbers(text, "LAT,LON")))
    add("--place", type=place, required=True, metavar="LAT,LON", help="the south-west corner")
    size = parser.add_mutually_exclusive_group(required=True)
    size.add_argument("--moment", type=positive, metavar="AM2", help="the smallest target's")
    size.add_argument(
        "--mass", type=positive, metavar="KG", help="or its steel, at its least magnetic"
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
    add("--area", type=area, default=[200, 300], metavar="EAST,NORTH", help="the box, in metres")
    add_reading(parser)
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    if not 0.05 <= options.pd <= 0.9999:
        raise InputError(f"--pd {options.pd:g}: give a chance from 0.05 to 0.9999")
    if not (0 <= options.dead_zone <= 75 and options.speed <= 2.5 and min(options.area) > 0):
        raise InputError("--dead-zone must be 0 to 75, --speed at most 2.5, and --area above zero")
    if not 0 <= options.targets <= _MOST_TARGETS:
        raise InputError(f"--targets {options.targets}: give 0 to {_MOST_TARGETS}")
    rng, frame, altitude_m = np.random.default_rng(0), options.place, options.altitude or 3.0
    date = options.date or datetime.date.today()
    earth = options.field or EarthField.from_model(frame.lat_deg, frame.lon_deg, date)
    moment_am2 = options.moment or earth.least_moment_am2(options.mass)
    if options.recording:
        noise = _recorded_noise(options, altitude_m)
    else:
        noise = planning.noise_of(options.noise, altitude_m, options.speed, rng)
    brief = planning.Brief(
        earth,
        moment_am2,
        altitude_m,
        options.speed,
        noise=noise,
        chance=options.pd,
        alarm_cost_s=options.cost,
        dead_zone_deg=(options.dead_zone and options.dead_zone + _DEAD_ZONE_ROOM_DEG),
    )
    times_s = {one: _time_s(options, one) for one in planning.options(brief, rng)}
    if not times_s:
        raise InputError(f"{moment_am2:.3g} A m2 is lost in this noise on any lanes: fly lower")
    best = min(times_s, key=times_s.__getitem__)
    out = out_folder(options.out, "plan")
    mission = _mission(out, options, brief, best)
    facts = {"version": PLAN_VERSION, "field": str(earth), "moment_am2": moment_am2}
    facts["time_s"] = round(times_s[best])
    with writing(options, out) as folder:
        mission.copy_to(folder / "mission")
        text = json.dumps(facts | best._asdict(), indent=2)
        (folder / "plan.json").write_text(text + "\n", "utf-8")
        lead = write_plan(folder / "report.html", brief, times_s, best, math.prod(options.area))
    print(
        lead, f"Try it: findfix run {out / 'mission'}", f"Report: {out / 'report.html'}", sep="\n"
    )
    return 0


def _time_s(options: argparse.Namespace, option: planning.Option) -> float:
    """From launch to return, with the turns, the targets and the false alarms."""
    rows = RowsConfig(
        polygon=Polygon.parse(_box_round(options.area, 0)),
        lane_spacing_m=option.lane_spacing_m,
        lane_heading_deg=option.heading_deg,
    )
    lanes = min(mowing_orders(rows.lanes()), key=lambda one: math.dist(one[0].start.point, _HOME))
    lanes_m = sum(lane.length_m for lane in lanes)
    turns = (
        shortest_path(a.end, b.start, rows.turn_radius_m) for a, b in itertools.pairwise(lanes)
    )
    flown_m = math.dist(_HOME, lanes[0].start.point) + lanes_m + sum(map(length_m, turns))
    visits = options.targets + option.false_alarms_per_km * lanes_m / 1000
    home_s = math.dist(lanes[-1].end.point, _HOME) / _HOME_SPEED_MPS
    return float(flown_m / options.speed + visits * options.cost + home_s)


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


def _box_round(size_m: Sequence[float], room_m: float) -> str:
    east_m, north_m = (one + room_m for one in size_m)
    return f"{-room_m},{-room_m}:{east_m:g},{-room_m}:{east_m:g},{north_m:g}:{-room_m},{north_m:g}"


def _mission(
    out: Path, options: argparse.Namespace, brief: planning.Brief, best: planning.Option
) -> StagedMission:
    staged = StagedMission(shipped_missions()["mag_search"], out, APPS)
    settings = planning.settings_for(brief.altitude_m, best.lane_spacing_m)
    box = _box_round(options.area, 0)
    # A vehicle's requirement is for nine times in ten, whatever chance was asked for.
    worst_am2 = [planning.limits_across_am2(brief, best, p).max() for p in (CHANCE, brief.chance)]
    values = {
        "global.LatOrigin": options.place.lat_deg,
        "global.LongOrigin": (options.place.lon_deg + 180) % 360 - 180,
        "global.earth_field": brief.earth,
        "survey.polygon": box,
        "pPyBehaviors.op_region": _box_round(options.area, _SEA_ROOM_M),
        "pPyBehaviors.max_time_s": 0,
        "guard.polygon": _box_round(options.area, _SEA_ROOM_M + 20),
        "survey.least_moment_am2": f"{brief.moment_am2 * worst_am2[0] / worst_am2[1]:.4g}",
        "survey.lane_spacing_m": best.lane_spacing_m,
        "survey.lane_heading_deg": best.heading_deg,
        "pMagDetect.min_range_m": f"{settings.min_range_m:.4g}",
        "pMagDetect.max_range_m": f"{settings.max_range_m:.4g}",
        "pMagDetect.max_altitude_m": brief.altitude_m + 5,
        "pMagDetect.false_alarms_per_km": f"{best.false_alarms_per_km:.3g}",
        "reacquire.dead_zone_deg": brief.dead_zone_deg,
        "uSimRemus.seabed_depth_m": brief.altitude_m + 17,
        "uSimRemus.seabed_slope": "0,0",
        "uSimMFAM.target_area": box,
        "uSimMFAM.target": ";".join([f"{brief.moment_am2:.3g}"] * options.targets),
        "uSimMFAM.remanent_targets": 0,
        "uSimMFAM.min_separation_m": min(20, min(options.area) / 4),
        "uSimMFAM.red_noise_nt": options.noise,
        "uSimMFAM.dead_zone_deg": options.dead_zone,
    }
    for behavior in ("survey", "reacquire"):
        values[f"{behavior}.altitude_m"] = brief.altitude_m
        values[f"{behavior}.speed_mps"] = brief.speed_mps
    for key, value in values.items():
        staged.apply(f"{key}={value:.9g}" if isinstance(value, float) else f"{key}={value}")
    staged.check()
    return staged
