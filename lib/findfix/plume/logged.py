"""Maps a plume from a whole logged track.

The fit that runs on board learns the lag and the drift, and outlines a simple plume. The map of
concentration serves any other.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from findfix.geo.geometry import Point
from findfix.numerics.arrays import Flags, Floats, interpolate_rows
from findfix.plume.background import Background
from findfix.plume.boundary import Boundary, map_boundary, widest_gap_rad
from findfix.plume.concentration import Concentration, map_concentration
from findfix.plume.contours import level_of, main_outline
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
# A track that keeps within this is at one depth. Else the water used is the dye's own thickness,
# or holds this share of the readings.
_LEVEL_M, _LEAST_SLAB_SHARE = 1.0, 0.15
# Dye is layered if at some depth it is this many times its mean. A dive then crosses false edges.
_LAYERED = 1.5
# A map overshoots a steep edge by up to this share of the plume's height.
_OVERSHOOT = 0.2


@dataclass(frozen=True)
class LoggedPlume:
    background_ppb: float
    threshold_ppb: float | None
    """None if none was given, and nothing stands above the background."""
    points: list[EdgePoint]
    boundary: Boundary | None
    """The fit to the edge points, whether or not it is sound."""
    fault: str
    """Why the track does not support that fit. Empty if it does."""
    field: Concentration | None = None
    depth_m: float | None = None
    """Of the map, if depths are logged."""
    outline: Boundary | None = None
    """The fit if it is sound, or else the map's contour round the main patch, if that is closed."""


def map_track(
    rows: Floats,
    threshold_ppb: float | None = None,
    lag_s: float | None = None,
    background_ppb: float | None = None,
    current_mps: Point | None = None,
    depths_m: Floats | None = None,
    depth_m: float | None = None,
) -> LoggedPlume:
    """Rows are time, east, north and reading, in time order. What is not given is learnt.

    The edge is by default half way from the background to the map's peak. `depths_m` are the
    rows' own, and `depth_m` is the one to map.
    """
    background = Background()
    for ppb in rows[:: 1 + len(rows) // _MOST_READINGS, 3].tolist():
        background.add(ppb)
    if background.ppb is None:
        raise ValueError(f"{len(rows)} readings are too few to map from")
    clear_ppb = background.ppb if background_ppb is None else background_ppb
    smoothed_ppb = median_filter(rows[:, 3], _SMOOTHED_READINGS)
    is_high = smoothed_ppb > clear_ppb + _LEAST_HEIGHT_NOISES * background.noise_ppb
    edge_ppb = threshold_ppb
    if edge_ppb is None and is_high.sum() >= _SMOOTHED_READINGS:
        # Until there is a map. The upper quartile is past the readings on a steep plume's flanks.
        edge_ppb = (clear_ppb + float(np.quantile(smoothed_ppb[is_high], 0.75))) / 2
    fitted = _fit_edge(rows, smoothed_ppb, clear_ppb, edge_ppb, lag_s, current_mps)
    dye_ppb = (smoothed_ppb - clear_ppb) * is_high
    if depths_m is None and depth_m is not None:
        raise ValueError("it logs no depth, so --depth cannot be used. Name one with --columns")
    if depths_m is not None and not _is_level(depths_m):
        is_layered = _layer_means(depths_m, dye_ppb)[1].max() > _LAYERED * dye_ppb.mean()
        if is_layered or depth_m is not None:
            fault = "at that depth, no one closed contour holds most of the dye"
            fitted = replace(fitted, points=[], fault=fault)

    def with_map(fitted: LoggedPlume) -> LoggedPlume:
        """A sound fit's lag and drift are taken out of the track, or else those that are given."""
        late_s, drift_mps, time_s = lag_s or 0.0, current_mps or Point(0.0, 0.0), rows[-1, 0]
        if not fitted.fault and (fit := fitted.boundary):
            late_s += sum(lag.time_s for lag in fit.lags.values())
            drift_mps, time_s = fit.drift_mps, fit.time_s
        times_s = rows[:, 0] - late_s
        places_m = interpolate_rows(times_s, rows[:, :3]) + np.outer(time_s - times_s, drift_mps)
        mapped_m, is_used, below_m = None, np.ones(len(rows), bool), None
        if depths_m is not None:
            sampled_m = np.interp(times_s, rows[:, 0], depths_m)
            mapped_m, is_used, below_m = _slab(sampled_m, dye_ppb, depth_m)
        # Specks come singly.
        ppb = median_filter(rows[:, 3], 3)[is_used]
        field = map_concentration(places_m[is_used], ppb, clear_ppb, background.noise_ppb, below_m)
        return replace(fitted, field=field, depth_m=mapped_m)

    first = plume = with_map(fitted)
    if first.field and threshold_ppb is None and edge_ppb is not None:
        # The peak that the map is sure of is not raised by noise.
        half_ppb = max(float(np.nanmax(first.field.low_ppb)) - clear_ppb, 0.0) / 2
        if abs(half_ppb / (edge_ppb - clear_ppb) - 1) > _OVERSHOOT:
            edge_ppb = clear_ppb + half_ppb
            if first.points:
                fitted = _fit_edge(rows, smoothed_ppb, clear_ppb, edge_ppb, lag_s, current_mps)
            plume = replace(fitted, field=first.field, depth_m=first.depth_m)
            # A ragged patch may look simple at its foot, and give a lag that is only chance.
            if bool(plume.fault) != bool(first.fault):
                plume = with_map(fitted)
    outline = None if plume.fault else plume.boundary
    if plume.field and not outline and edge_ppb is not None and edge_ppb > clear_ppb:
        outline = main_outline(plume.field, level_of(plume.field, edge_ppb), float(rows[-1, 0]))
        outline = outline and replace(outline, drift_mps=current_mps or Point(0.0, 0.0))
    return replace(plume, threshold_ppb=edge_ppb, outline=outline)


def _is_level(depths_m: Floats) -> bool:
    return bool(np.ptp(np.quantile(depths_m, [0.05, 0.95])) < _LEVEL_M)


def _layer_means(depths_m: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Each reading's layer, and each layer's mean, which is played down if it has few readings."""
    top_m, bottom_m = np.quantile(depths_m, [0.05, 0.95])
    layers = np.rint(10 * (depths_m - top_m) / (bottom_m - top_m)).clip(0, 10).astype(int)
    return layers, np.bincount(layers, values) / np.bincount(layers).clip(len(layers) / 50)


def _slab(
    depths_m: Floats, dye_ppb: Floats, depth_m: float | None
) -> tuple[float, Flags, Floats | None]:
    """The depth to map, the readings near it, and how far under it they are if that varies."""
    is_level, middle_m = _is_level(depths_m), float(np.median(depths_m))
    least_m, most_m = np.quantile(depths_m, [0.05, 0.95] if is_level else [0, 1])
    if depth_m is not None and not least_m - _LEVEL_M <= depth_m <= most_m + _LEVEL_M:
        raise ValueError(f"--depth {depth_m:g} is outside its {least_m:.1f} to {most_m:.1f} m")
    if is_level:
        return middle_m, np.abs(depths_m - middle_m) < _LEVEL_M, None
    weights = dye_ppb if dye_ppb.any() else np.ones(len(dye_ppb))
    if depth_m is None:
        # Of two layers, the stronger: their mean depth may be clear water.
        layers, means = _layer_means(depths_m, weights)
        is_core = np.abs(layers - np.argmax(means)) <= 1
        depth_m = float(np.average(depths_m[is_core], weights=weights[is_core]))
    thickness_m = math.sqrt(np.cov(depths_m, aweights=weights, ddof=0))
    below_m = depths_m - depth_m
    is_used = np.abs(below_m) <= max(thickness_m, np.quantile(np.abs(below_m), _LEAST_SLAB_SHARE))
    return depth_m, is_used, below_m[is_used]


def _fit_edge(
    rows: Floats,
    smoothed_ppb: Floats,
    clear_ppb: float,
    threshold_ppb: float | None,
    lag_s: float | None,
    current_mps: Point | None,
) -> LoggedPlume:
    if threshold_ppb is None:
        return LoggedPlume(clear_ppb, None, [], None, "nothing stands above the background")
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
