"""Whether what a vehicle's behaviours ask for agrees with its helm's domain and its limits."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from findfix.errors import InputError
from findfix.files.text import parse_number
from findfix.geo.geometry import Point, Polygon
from findfix.geo.shapes import parse_corners
from findfix.helm.bhv_file import PYTHON_KIND, BehaviorFile
from findfix.helm.coverage import MOST_BARRED
from findfix.helm.envelope import Envelope, corners_m
from findfix.helm.hosting import HostedBehavior
from findfix.helm.limits import Limits, LimitSettings
from findfix.launch.findings import Finding
from findfix.messages.pieces import Axis
from findfix.moos.config_file import Block
from findfix.moos.mission_file import MissionFile
from findfix.numerics.arrays import Complexes

# The close passes of mag_search add about half to the time of its lanes.
_SPARE_TIME = 1.5
_SAMPLES = 100


@dataclass(frozen=True)
class _Task:
    """What one behaviour, or one of its objectives, asks for. Zero is nothing."""

    name: str
    speed_mps: float = 0.0
    depth_m: float = 0.0
    altitude_m: float = 0.0
    points: list[Point] = field(default_factory=list)
    area: Polygon | None = None
    lanes_m: float = 0.0
    """With the turns between them."""


class Plan:
    def __init__(self, mission: MissionFile, configs: Mapping[str, Any]) -> None:
        """`configs` are the apps', by name."""
        files = list(map(BehaviorFile, mission.behavior_paths()))
        blocks = [block for file in files for block in file.blocks]
        self._tasks = [_stock_task(block) for block in blocks if block.name != PYTHON_KIND]
        self.outlives_dive = False
        for python_block in (one for file in files for one in file.python_blocks):
            behavior = HostedBehavior(python_block, lambda *_: None).behavior
            self._tasks += _python_tasks(python_block.name, behavior.config)
            self.outlives_dive |= behavior.outlives_dive
        self._domain = _read_domain(mission)
        self._configs = configs
        given = (one for one in configs.values() if isinstance(one, LimitSettings))
        settings = next(given, LimitSettings())
        self._home = settings.home
        self._limits = {
            "pPyBehaviors's": Limits(settings, []),
            "the stock behaviours'": Limits(
                replace(LimitSettings(), margin_m=settings.margin_m), blocks
            ),
        }
        self._envelopes = {whose: one.envelope(0, 0) for whose, one in self._limits.items()}
        self._max_time_s = min(one.max_time_s for one in self._limits.values())

    @property
    def longest_s(self) -> float | None:
        """How long the dive may last, if anything says."""
        longest_s = min(2 * self._least_time_s() or math.inf, self._max_time_s)
        return longest_s if math.isfinite(longest_s) else None

    def check(self) -> list[Finding]:
        findings = [one for task in self._tasks for one in self._check_goals(task)]
        findings += [one for task in self._tasks for one in self._check_places(task)]
        if self._home:
            findings += self._check_places(_Task("home", points=[self._home]))
        if not any(not zone.is_keep_out for one in self._envelopes.values() for zone in one.zones):
            findings.append(Finding("warning", "limits", "No op_region or stock guard is set"))
        if not findings:
            text = "Places, depths and speeds are within the envelope and the helm's domain"
            findings.append(Finding("ok", "limits", text))
        return findings + list(self._check_time())

    def check_place(self, place: Point) -> list[Finding]:
        """Only a warning: the check may be made at the quay."""
        if breach := self._breach(complex(*place)):
            text = f"The vehicle is now at {place.east:.0f},{place.north:.0f}, {breach}"
            return [Finding("warning", "position", f"{text}. Are LatOrigin and LongOrigin right?")]
        return []

    def _check_goals(self, task: _Task) -> Iterator[Finding]:
        for key, unit, asked in (("speed", "m/s", task.speed_mps), ("depth", "m", task.depth_m)):
            axis = self._domain.get(key)
            if axis and asked > axis.high:
                text = f"Its {key} of {asked:g} {unit} is past the helm's domain, {axis}"
                yield Finding("FAULT", task.name, text)
        if (task.depth_m or task.altitude_m) and "depth" not in self._domain:
            text = "It asks for a depth or altitude, but the helm's domain has no depth"
            yield Finding("warning", task.name, text)
        for whose, envelope in self._envelopes.items():
            if task.depth_m > envelope.max_depth_m:
                text = f"Its depth of {task.depth_m:g} m is past {whose} limit of "
                yield Finding("FAULT", task.name, f"{text}{envelope.max_depth_m:g} m")
            if 0 < task.altitude_m < envelope.min_altitude_m:
                text = f"Its altitude of {task.altitude_m:g} m is under {whose} limit of "
                yield Finding("FAULT", task.name, f"{text}{envelope.min_altitude_m:g} m")
        for app, config in self._configs.items():
            if app.startswith("uSim"):
                continue
            if task.area and task.altitude_m > (
                most_m := getattr(config, "max_altitude_m", math.inf)
            ):
                text = (
                    f"At {task.altitude_m:g} m up it searches nothing: {app}'s max_altitude_m is "
                )
                yield Finding("FAULT", task.name, f"{text}{most_m:g}")
            if app == "pRemusRecon" and task.speed_mps > config.max_speed_mps:
                text = f"{app} will cut its speed to {config.max_speed_mps:g} m/s"
                yield Finding("warning", task.name, text)
            if app == "pRemusRecon" and task.depth_m > config.max_depth_m:
                text = f"{app} will cut its depth to {config.max_depth_m:g} m"
                yield Finding("warning", task.name, text)

    def _check_places(self, task: _Task) -> Iterator[Finding]:
        for point in task.points:
            if breach := self._breach(complex(*point)):
                yield Finding("FAULT", task.name, f"The point {point} is {breach}")
        if task.area is None:
            return
        inner_m, corners = _samples_m(task.area), corners_m(task.area)
        is_barred = np.zeros(len(inner_m), bool)
        for whose, envelope in self._envelopes.items():
            if _is_past(envelope, np.concatenate([corners, inner_m]), keep_outs=False).any():
                share = np.mean(_is_past(envelope, inner_m, keep_outs=False))
                text = f"{max(share, 0.01):.0%} of its area is outside {whose} region"
                yield Finding("FAULT", task.name, text)
                return
            is_barred |= _is_past(envelope, inner_m, keep_outs=True)
        if share := is_barred.mean():
            text = f"{max(share, 0.01):.0%} of its area is in keep-outs"
            yield Finding("FAULT" if share > MOST_BARRED else "warning", task.name, text)

    def _breach(self, place_m: complex) -> str:
        for whose, envelope in self._envelopes.items():
            if _is_past(envelope, np.array([place_m]), keep_outs=False).any():
                return f"outside {whose} region"
            if _is_past(envelope, np.array([place_m]), keep_outs=True).any():
                return f"in one of {whose} keep-outs"
        return ""

    def _check_time(self) -> Iterator[Finding]:
        if not (least_s := self._least_time_s()):
            return
        limit_s = self._max_time_s
        limit = f"the limit is {limit_s:g} s" if math.isfinite(limit_s) else "there is no limit"
        text = f"The lanes and the way there and back take {least_s:.0f} s, and {limit}"
        if least_s > limit_s > self._furthest_s() and self.outlives_dive:
            yield Finding("warning", "time", f"{text}: the search needs several dives, or vehicles")
        elif least_s > limit_s:
            yield Finding("FAULT", "time", text)
        elif _SPARE_TIME * least_s > limit_s:
            yield Finding(
                "warning", "time", f"{text}: little is left for a current or close passes"
            )
        else:
            yield Finding("ok", "time", text)

    def _berth(self) -> Point | None:
        ends = [task.points[-1] for task in self._tasks if task.points]
        return self._home or (ends[-1] if ends else None)

    def _furthest_s(self) -> float:
        """To the far corner of a survey, and back."""
        home = self._berth()
        surveys = ((task.area, task.speed_mps) for task in self._tasks if task.speed_mps)
        times_s = (
            2 * math.dist(home or area.corners[0], corner) / speed_mps
            for area, speed_mps in surveys
            if area
            for corner in area.corners
        )
        return max(times_s, default=0.0)

    def _least_time_s(self) -> float:
        """Of the longest survey alone, since conditions may choose only one of several."""
        home, times_s = self._berth(), [0.0]
        for task in self._tasks:
            if task.area and task.speed_mps:
                away_m = min(math.dist(home, one) for one in task.area.corners) if home else 0.0
                times_s.append((task.lanes_m + 2 * away_m) / task.speed_mps)
        return max(times_s)


def _read_domain(mission: MissionFile) -> dict[str, Axis]:
    helm, domain = mission.block("pHelmIvP"), {}
    for _, text, place in helm.all("domain") if helm else []:
        try:
            axis = Axis.parse(text)
        except ValueError as error:
            raise InputError(f"{place}: domain: {error}") from None
        domain[axis.name] = axis
    return domain


def _python_tasks(name: str, config: Any) -> Iterator[_Task]:
    """Any class's keys are understood, as far as they are named as ours are."""

    def number(key: str) -> float:
        return value if isinstance(value := getattr(config, key, 0), (int, float)) else 0.0

    given = getattr(config, "point", ())
    points = [given] if isinstance(given, Point) else given if isinstance(given, tuple) else []
    area = getattr(config, "polygon", None)
    lanes = config.lanes() if callable(getattr(config, "lanes", None)) else []
    turn_m = max(math.pi * number("turn_radius_m"), number("lane_spacing_m"))
    yield _Task(
        name,
        number("speed_mps"),
        number("depth_m"),
        number("altitude_m"),
        points=[point for point in points if isinstance(point, Point)],
        area=area if isinstance(area, Polygon) and lanes else None,
        lanes_m=sum(lane.length_m + turn_m for lane in lanes) - turn_m,
    )
    for objective in getattr(config, "objective", ()):
        if hasattr(objective, "config"):
            yield from _python_tasks(f"{name}/{objective.name}", objective.config)


def _stock_task(block: Block) -> _Task:
    """A value that cannot be read is for the real helm to judge."""
    task = _Task(block.get("name", block.name))
    with contextlib.suppress(ValueError):
        task = replace(task, speed_mps=parse_number(block.get("speed", "0")))
        task = replace(task, depth_m=parse_number(block.get("depth", "0")))
        if block.name == "BHV_Waypoint":
            text = block.get("points") or block.get("point") or block.get("polygon")
            task = replace(task, points=[Point(z.real, z.imag) for z in parse_corners(text)])
    return task


def _is_past(envelope: Envelope, places_m: Complexes, keep_outs: bool) -> Any:
    """Whether each place is past the very edge of a zone of one kind, leaving the margin aside."""
    is_of_kind = np.array([zone.is_keep_out == keep_outs for zone in envelope.zones], bool)
    rooms_m = envelope.zone_room_m(places_m)[:, is_of_kind] + envelope.margin_m
    return (rooms_m < -0.01).any(axis=1)


def _samples_m(area: Polygon) -> Complexes:
    """Places spread evenly over it."""
    ring_m = corners_m(area)
    shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    spans_m = (part.min() + shares * np.ptp(part) for part in (ring_m.real, ring_m.imag))
    east_m, north_m = (grid.ravel() for grid in np.meshgrid(*spans_m))
    inner_m = (east_m + 1j * north_m)[area.holds(east_m, north_m)]
    return inner_m if len(inner_m) else ring_m
