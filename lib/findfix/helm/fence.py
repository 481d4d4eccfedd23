"""Takes out of a utility every course, speed and depth that would lead out of the envelope."""

import math
from functools import lru_cache

import numpy as np

from findfix.cython_ext import pieces as kernel
from findfix.helm.navigation import Nav
from findfix.helm.paths import pose_along
from findfix.helm.routing import way_of
from findfix.messages.pieces import Axis, Domain, Pieces
from findfix.numerics.arrays import Flags, Floats, true_runs

# These are set by judgement, and checked by `tests.envelope_studies`.
_HEADING_STEP_DEG = 10.0
_HEADINGS_RAD = np.radians(np.arange(0, 360, _HEADING_STEP_DEG))
# How long a vehicle goes on as it was, from the navigation's age to the rudder's effect.
_LEAD_S = 2.5
# Near a half turn, an autopilot may go round either way.
_MOST_TURN_RAD = math.radians(125)
# If no heading is safe: how near the best one must be, and the weight of the room at its end.
_NEARLY_BEST_M, _OUTWARD = 0.3, 0.3
# The least speed near an edge, which is near if the current would reach it in this time.
_STEERAGE_MPS, _DRIFT_S = 1.0, 15.0
# The seabed is kept clear of as it will be this long from now.
_CLIMB_LEAD_S = 7.0
# From the navigation to the autopilot.
_ORDER_DELAY_S = 0.75


def fenced(pieces: Pieces, domain: Domain, nav: Nav, is_planned: bool) -> Pieces:
    """Unsafe decisions get 0, and all others more, so no sum of these prefers an unsafe one.

    A course that `is_planned` inside the envelope is left alone.
    """
    for axis in domain:
        if axis.name not in pieces.variables:
            continue
        is_allowed = None
        if axis.name == "depth":
            is_allowed = _depths(axis, pieces, nav)
        elif axis.name == "course" and not is_planned:
            is_allowed = _courses(axis, nav)
        elif axis.name == "speed" and nav.envelope.zones:
            is_allowed = _speeds(axis, nav, is_planned)
        if is_allowed is not None and is_allowed.any():
            pieces = _limited(pieces, pieces.variables.index(axis.name), is_allowed)
    return pieces


def _values(axis: Axis) -> Floats:
    return np.linspace(axis.low, axis.high, axis.points)


def _depths(axis: Axis, pieces: Pieces, nav: Nav) -> Flags | None:
    seabed_m = nav.seabed_depth_m
    if seabed_m is not None:
        seabed_m -= _CLIMB_LEAD_S * nav.rise_mps
    deepest_m = nav.envelope.deepest_m(seabed_m)
    if deepest_m >= axis.high or _wanted(pieces, axis) <= deepest_m:
        return None
    return _values(axis) <= max(deepest_m, axis.low)


def _wanted(pieces: Pieces, axis: Axis) -> float:
    """The greatest value of a variable among the best decisions."""
    slot = pieces.variables.index(axis.name)
    return axis.low + axis.step * kernel.greatest_best(pieces.rows, slot, 1e-6)


def _speeds(axis: Axis, nav: Nav, is_planned: bool) -> Flags | None:
    """Near the edge, the vehicle must keep enough way on to stem the current. Near a shoal, a boat
    lifts its fish with all the speed that it has.
    """
    if nav.layback_m and _is_by_a_shoal(nav):
        return _values(axis) >= axis.high
    if is_planned:
        return None
    drift_mps = math.hypot(*nav.current_mps)
    room_m = nav.envelope.turn_radius_m / 2 + _DRIFT_S * drift_mps
    if nav.envelope.is_wide_open(nav.point, room_m) or _room_m(nav) > room_m:
        return None
    return _values(axis) >= min(max(_STEERAGE_MPS, 2 * drift_mps), axis.high)


def _is_by_a_shoal(nav: Nav) -> bool:
    envelope = nav.envelope
    is_shoal = [zone.is_shoal and zone.is_keep_out for zone in envelope.zones]
    if not any(is_shoal):
        return False
    return bool(envelope.zone_room_m(complex(*nav.point))[is_shoal].min() < nav.layback_m)


def _courses(axis: Axis, nav: Nav) -> Flags | None:
    is_safe = _safe_headings(nav) if nav.envelope.zones else None
    if is_safe is not None:
        is_safe = is_safe[np.rint(_values(axis) / _HEADING_STEP_DEG).astype(int) % 36]
    return _gently(axis, nav, is_safe) if nav.layback_m else is_safe


def _gently(axis: Axis, nav: Nav, is_safe: Flags | None) -> Flags:
    """A boat turns towards what is safe no faster than keeps its fish moving, and so flying."""
    speed_mps = max(nav.speed_mps, _STEERAGE_MPS)
    turn_dps = math.degrees(speed_mps / nav.ground_radius_m(0.0, speed_mps))
    most_deg = max(turn_dps * (max(nav.heading_lag_s, 1.0) + _ORDER_DELAY_S), axis.step)
    turns_deg = (_values(axis) - nav.heading_deg + 180) % 360 - 180
    is_gentle = np.abs(turns_deg) <= most_deg
    if is_safe is None:
        return np.asarray(is_gentle)
    if (is_gentle & is_safe).any() or not is_safe.any():
        return np.asarray(is_gentle & is_safe)
    nearest_deg = turns_deg[is_safe][np.abs(turns_deg[is_safe]).argmin()]
    return np.asarray(np.abs(turns_deg - math.copysign(most_deg, nearest_deg)) <= axis.step)


@lru_cache(maxsize=1)
def _room_m(nav: Nav) -> float:
    return float(nav.envelope.room_m(complex(*nav.point)))


@lru_cache(maxsize=1)
def _safe_headings(nav: Nav) -> Flags | None:
    """A heading is safe if the turn and a short run are, and leave room for a whole circle.

    None if all are. If none is, the least unsafe are allowed.
    """
    envelope, speed_mps = nav.envelope, max(nav.speed_mps, _STEERAGE_MPS)
    radius_m = nav.ground_radius_m(envelope.turn_radius_m, speed_mps)
    lead_m = _LEAD_S * (speed_mps + math.hypot(*nav.current_mps))
    if envelope.is_wide_open(nav.point, 5 * radius_m + lead_m):
        return None
    start = pose_along(nav.track, [nav.lead(lead_m, radius_m)], radius_m, lead_m)
    way = way_of(start)
    courses = speed_mps * 1j * np.exp(-1j * _HEADINGS_RAD) + complex(*nav.current_mps)
    # The autopilot turns the short way from its present heading, not from the end of the lead.
    helm_rad = np.angle(np.exp(1j * (math.radians(nav.heading_deg) - _HEADINGS_RAD)))
    turns_rad = (helm_rad + np.angle(courses / way / np.exp(1j * helm_rad)))[:, None]
    spins = np.exp(1j * turns_rad * np.linspace(0, 1, 12))
    arcs_m = np.sign(turns_rad) * radius_m * 1j * (1 - spins)
    places_m = complex(*start.point) + way * arcs_m
    # Without a run on the heading, a token turn would count as the start of a whole one.
    ways = way * spins[:, -1:]
    places_m = np.hstack([places_m, places_m[:, -1:] + radius_m * ways * [0.25, 0.5, 0.75]])
    rooms_m = envelope.turning_room_m(places_m[:, -1], ways[:, 0], radius_m)
    if _room_m(nav) >= -envelope.margin_m:
        # A nimble vehicle turns well inside the planned radius, and would clip a corner.
        sharp_m = complex(*nav.point) + ways * (lead_m + radius_m * np.linspace(-0.25, 0.75, 5))
        rooms_m = np.minimum(rooms_m, envelope.room_m(np.hstack([sharp_m, places_m])).min(axis=1))
    else:
        # From outside, only where each heading leads can differ.
        rooms_m = envelope.room_m(complex(*nav.point) + radius_m * courses / np.abs(courses))
    if rooms_m.min() >= 0:
        return None
    rooms_m[np.abs(helm_rad) > _MOST_TURN_RAD] = -math.inf
    if rooms_m.max() >= 0:
        return np.asarray(rooms_m >= 0)
    # Of headings that come equally close, the one that opens the distance is better.
    rooms_m += _OUTWARD * envelope.room_m(places_m[:, -1])
    return np.asarray(rooms_m >= rooms_m.max() - _NEARLY_BEST_M)


def _limited(pieces: Pieces, slot: int, is_allowed: Flags) -> Pieces:
    parts, count = [], 2 * len(pieces.variables)
    for flags, weight in ((is_allowed, 1.0), (~is_allowed, 0.0)):
        for run in true_runs(flags):
            rows = pieces.rows.copy()
            rows[:, 2 * slot] = np.maximum(rows[:, 2 * slot], run.start)
            rows[:, 2 * slot + 1] = np.minimum(rows[:, 2 * slot + 1], run.stop - 1)
            rows[:, count:] *= 0.99 * weight
            rows[:, -1] += weight
            parts.append(rows[rows[:, 2 * slot] <= rows[:, 2 * slot + 1]])
    return Pieces(pieces.variables, np.vstack(parts))
