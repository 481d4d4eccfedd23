"""Maps a plume from a whole logged track, with the edge finder and the fit that run on board."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from findfix.geo.geometry import Point
from findfix.numerics.arrays import Flags, Floats, interpolate_rows
from findfix.plume.background import Background
from findfix.plume.boundary import Boundary, map_boundary, widest_gap_rad
from findfix.plume.edges import EdgeFinder, EdgePoint, EdgeSettings

# As many as Background remembers.
_MOST_READINGS = 50_000
# Values with no source are set by judgement, and checked in tests/plume/test_plume_command.py.
# Specks come singly, and the median of nine has under half the noise of one.
_SMOOTHED_READINGS = 9
# Half way up a lower plume than this, the edge would be lost in the noise.
_LEAST_HEIGHT_NOISES = 4.0
# Lag and noise put a few readings on the wrong side of a true outline, but not far.
_ASTRAY_RADII, _MOST_ASTRAY = 0.25, 0.03
# Lanes cross no edge on the two sides that they run along: five lanes leave a third of a turn.
# There, clear water on the next lane bounds the plume instead.
_MAX_GAP_RAD, _BOUND_RADII, _MAX_UNBOUND_RAD = math.tau / 3, 0.4, math.tau / 8


@dataclass(frozen=True)
class LoggedPlume:
    background_ppb: float
    threshold_ppb: float | None
    """None if none was given, and nothing stands above the background."""
    points: list[EdgePoint]
    boundary: Boundary | None
    fault: str
    """Why the track does not support a closed boundary. Empty if it does."""


def map_track(
    rows: Floats,
    threshold_ppb: float | None = None,
    lag_s: float | None = None,
    background_ppb: float | None = None,
    current_mps: Point | None = None,
) -> LoggedPlume:
    """Rows are time, east, north and reading, in time order. What is not given is learnt.

    The edge is by default half way from the background to the plume's height.
    """
    background = Background()
    for ppb in rows[:: 1 + len(rows) // _MOST_READINGS, 3].tolist():
        background.add(ppb)
    if background.ppb is None:
        raise ValueError(f"{len(rows)} readings are too few to map from")
    clear_ppb = background.ppb if background_ppb is None else background_ppb
    smoothed_ppb = median_filter(rows[:, 3], _SMOOTHED_READINGS)
    if threshold_ppb is None:
        high_ppb = smoothed_ppb[
            smoothed_ppb > clear_ppb + _LEAST_HEIGHT_NOISES * background.noise_ppb
        ]
        if len(high_ppb) < _SMOOTHED_READINGS:
            return LoggedPlume(clear_ppb, None, [], None, "nothing stands above the background")
        # The upper quartile is past the readings on the plume's flanks.
        threshold_ppb = (clear_ppb + float(np.quantile(high_ppb, 0.75))) / 2
    if threshold_ppb <= clear_ppb:
        fault = "the threshold is not above the background"
        return LoggedPlume(clear_ppb, threshold_ppb, [], None, fault)
    times_s = rows[:, 0] - (lag_s or 0.0)
    water = np.column_stack([times_s, interpolate_rows(times_s, rows[:, :3]), rows[:, 3]])
    settings = EdgeSettings(
        sensor_lag_s=lag_s, threshold_ppb=threshold_ppb, background_ppb=clear_ppb
    )
    points = list(_edge_points(water, settings))
    boundary = map_boundary(points, current_mps, _MAX_GAP_RAD)
    if boundary and boundary.lags:
        times_s = times_s - boundary.lags[""].time_s
        water = np.column_stack([times_s, interpolate_rows(times_s, rows[:, :3])])
    fault = _fault(points, boundary, water, smoothed_ppb > threshold_ppb)
    boundary = boundary and replace(boundary, is_closed=not fault)
    return LoggedPlume(clear_ppb, threshold_ppb, points, boundary, fault)


def _edge_points(rows: Floats, settings: EdgeSettings) -> Iterable[EdgePoint]:
    finder = EdgeFinder(settings)
    for row in rows.tolist():
        yield from finder.add(*row)


def _fault(
    points: list[EdgePoint], boundary: Boundary | None, rows: Floats, is_inside: Flags
) -> str:
    if boundary is None:
        count = sum(point.kind != "near" and math.isfinite(point.level) for point in points)
        return f"it crosses an edge {count} times, which outlines nothing"
    outside_m, angles_rad = boundary.offsets(rows)
    outside = outside_m / math.sqrt(boundary.area_m2 / math.pi)
    astray = np.where(is_inside, outside, -outside) > _ASTRAY_RADII
    is_bound = ~is_inside & (np.abs(outside) < _BOUND_RADII)
    if not boundary.is_closed or widest_gap_rad(angles_rad[is_bound]) > _MAX_UNBOUND_RAD:
        return "it does not go all the way round one plume"
    if boundary.is_rough or astray.sum() > _MOST_ASTRAY * is_inside.sum():
        return "no one simple outline fits it. There may be several plumes, or one that moves"
    return ""
