"""What people log of ranges and motion, as the navigator and the trackers take it."""

import math
from typing import NamedTuple

import numpy as np

from findfix.errors import InputError
from findfix.files.table import plain_name
from findfix.geo.geodesy import LocalFrame
from findfix.navigation.logged import Range
from findfix.numerics.arrays import Flags, Floats, interpolate_rows
from findfix.readers.quantities import Quantities

MAX_RANGE_M = 1e5
_MAX_SPEED_MPS = 50.0
_STEP = ("forward_m", "left_m", "dyaw_rad")


class Sound(NamedTuple):
    speed_mps: float = 1500.0
    turn_around_s: float = 0.0


class Sightings(NamedTuple):
    time_s: Floats
    observer_m: Floats
    """East, north and depth."""
    range_m: Floats
    frame: LocalFrame | None


class Odometry(NamedTuple):
    start_s: float
    steps: Floats
    """End time, forward, left and turn."""
    has_compass: bool
    """Then the steps are east and north, and never turn."""
    depths: Floats | None
    """Rows of time and depth."""


class Beacon(NamedTuple):
    track: Floats
    """Rows of time, east, north and depth; only one if it lies still."""
    sigma_m: float | None
    turn_around_s: float


def read_sightings(table: Quantities, sound: Sound, contact: str | None = None) -> Sightings:
    """An observer's ranges to one contact, in time order."""
    time_s, (level_m, frame) = table.take("t_s"), _places(table)
    observer_m = np.column_stack([level_m, table.take("depth_m", 0.0)])
    if table.has("heard_east_m", "heard_north_m") and not frame:
        # There and back is twice the range from half-way, to well under a centimetre.
        for axis, name in enumerate(("heard_east_m", "heard_north_m", "heard_depth_m")):
            if table.has(name):
                observer_m[:, axis] = (observer_m[:, axis] + table.take(name)) / 2
    range_m, _ = _ranges_m(table, sound, table.take("turn_around_s", sound.turn_around_s))
    kept = _usable(table, range_m, table.whole(time_s, observer_m, range_m))
    # A column called name or id may as well be the observer's, or a count.
    if table.labels and (
        contact or plain_name(table.titles.get("label", "")) not in ("name", "id")
    ):
        names, labels = sorted(set(table.labels) - {""}), np.array(table.take_labels())
        if (contact.lower() not in names) if contact else len(names) > 1:
            listing = ", ".join(names)[:200]
            raise InputError(f"{table.source}: has ranges to {listing}. Choose one with --contact")
        kept &= (labels == contact.lower()) if contact else True
    elif contact:
        raise table.lacks("contact")
    if not kept.any():
        raise InputError(f"{table.source}: no range to {contact} can be used")
    order = np.flatnonzero(kept)[np.argsort(time_s[kept], kind="stable")]
    return Sightings(time_s[order], observer_m[order], range_m[order], frame)


def read_odometry(table: Quantities) -> Odometry:
    has_compass = not table.has("forward_m", "dyaw_rad") and table.has("speed_mps", "heading_deg")
    if not (has_compass or table.has("forward_m", "dyaw_rad")):
        raise table.lacks("forward_m and dyaw_rad, or speed_mps and heading_deg,")
    names = ("speed_mps", "sway_mps", "heading_deg") if has_compass else _STEP
    rows = np.column_stack(
        [table.take("t_s"), table.take(names[0]), table.take(names[1], 0.0), table.take(names[2])]
    )
    rows = rows[table.whole(rows)]
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    repeats = np.append(False, (np.diff(rows, axis=0) == 0).all(axis=1))
    if repeats.any():
        table.remarks.append(f"Left out {repeats.sum()} rows that repeat the one before.")
    rows = rows[~repeats]
    spans_s = np.diff(rows[:, 0])
    usual_s = float(np.median(spans_s)) if len(spans_s) else 0.0
    if (gaps := spans_s > max(20 * usual_s, 10.0)).any():
        table.remarks.append(
            f"{gaps.sum()} gaps in time, the longest {spans_s.max():.0f} s: the uncertainty "
            "stated just after one may be too small."
        )
    if has_compass:
        velocity = (rows[:, 1] + 1j * rows[:, 2]).conj() * 1j * np.exp(-1j * np.radians(rows[:, 3]))
        steps_m = np.append(0, (velocity[1:] + velocity[:-1]) / 2 * spans_s)
        rows = np.column_stack([rows[:, 0], steps_m.real, steps_m.imag, np.zeros(len(rows))])
    if np.hypot(rows[1:, 1], rows[1:, 2]).sum() > _MAX_SPEED_MPS * spans_s.sum():
        raise InputError(
            f"{table.source}: it would be going at over {_MAX_SPEED_MPS:g} m/s. Each row must be "
            "one step, not the total so far, and t_s in seconds"
        )
    depths = None
    if table.has("depth_m"):
        depths = np.column_stack([table.take("t_s"), table.take("depth_m")])
        depths = np.array(sorted(depths[table.whole(depths)].tolist()))
    return Odometry(float(rows[0, 0] - (0 if has_compass else usual_s)), rows, has_compass, depths)


def read_beacons(
    table: Quantities, sound: Sound, sigma_m: float | None
) -> tuple[dict[str, Beacon], LocalFrame | None]:
    names, (level_m, frame) = np.array(table.take_labels()), _places(table)
    rows = np.column_stack([table.take("t_s", 0.0), level_m, table.take("depth_m", 0.0)])
    is_whole, beacons = table.whole(rows), {}
    sigmas_m, delays_s = table.take("sigma_m", math.nan), table.take("turn_around_s", math.nan)
    for name in dict.fromkeys(names[is_whole].tolist()):
        own = np.flatnonzero(is_whole & (names == name))
        if len(own) > 1 and not table.has("t_s"):
            raise InputError(
                f"{table.source}: two rows name the same beacon. One that moves needs a t_s column"
            )
        own_m, delay_s = float(sigmas_m[own[0]]), float(delays_s[own[0]])
        beacons[name] = Beacon(
            rows[own[np.argsort(rows[own, 0], kind="stable")]],
            own_m if own_m >= 0 else sigma_m,
            delay_s if delay_s >= 0 else sound.turn_around_s,
        )
    return beacons, frame


def read_ranges(
    table: Quantities, beacons: dict[str, Beacon], odometry: Odometry, sound: Sound, depth_m: float
) -> list[Range]:
    """Those that can be used, in time order. `depth_m` serves if neither table has ours."""
    is_named = table.labels is not None and any(table.labels)
    senders = table.take_labels() if is_named or len(beacons) > 1 else None
    time_s = table.take("t_s")
    names = np.array(senders or [*beacons] * len(time_s))
    if not np.isin(names, list(beacons)).any():
        heard, listed = (", ".join(sorted({*one}))[:80] for one in (names.tolist(), beacons))
        raise InputError(
            f"{table.source}: no range is to a beacon that is listed: "
            f"they are to {heard or 'no named beacon'}, and not to {listed}"
        )
    delays_s = [beacons[name].turn_around_s if name in beacons else 0.0 for name in names]
    range_m, ages_s = _ranges_m(table, sound, np.array(delays_s))
    depths_m = table.take("depth_m", depth_m)
    if odometry.depths is not None and not table.has("depth_m"):
        depths_m = np.interp(time_s, *odometry.depths.T)
    kept = _usable(table, range_m, table.whole(time_s, range_m, depths_m))
    kept = _only(table, kept, np.isin(names, list(beacons)), "to no listed beacon")
    first_s, last_s = odometry.start_s, odometry.steps[-1, 0]
    is_timely = (first_s <= time_s) & (time_s <= last_s)
    if not is_timely[kept].any():
        raise InputError(
            f"{table.source}: its times, {np.nanmin(time_s):.0f} to {np.nanmax(time_s):.0f} s, "
            f"are not among the odometry's, {first_s:.0f} to {last_s:.0f} s"
        )
    kept = _only(table, kept, is_timely, "from before or after the odometry")
    places_m = np.full((len(time_s), 3), np.nan)
    for name, (track, *_) in beacons.items():
        own = names == name
        if len(track) > 1:
            own &= np.abs(time_s - time_s.clip(*track[[0, -1], 0])) <= np.median(
                np.diff(track[:, 0])
            )
        places_m[own] = interpolate_rows(time_s[own] - ages_s[own], track)
    kept = _only(
        table, kept, np.isfinite(places_m[:, 0]), "from when a beacon's place is not known"
    )
    columns = (time_s, places_m, range_m, names, depths_m, ages_s)
    ranges = {
        Range(at_s, tuple(place_m), own_m, name, deep_m, beacons[name].sigma_m, age_s)
        for at_s, place_m, own_m, name, deep_m, age_s in zip(
            *(column[kept].tolist() for column in columns), strict=True
        )
    }
    if len(ranges) < kept.sum():
        table.remarks.append(f"Left out {kept.sum() - len(ranges)} ranges that are there twice.")
    return sorted(ranges, key=lambda one: one[:4])


def _places(table: Quantities) -> tuple[Floats, LocalFrame | None]:
    """East and north, and their origin if the table has latitude and longitude instead."""
    if table.has("east_m", "north_m"):
        return np.column_stack([table.take("east_m"), table.take("north_m")]), None
    if not table.has("lat_deg", "lon_deg"):
        raise table.lacks("east_m and north_m, x_m and y_m, or lat_deg and lon_deg,")
    lat_deg, lon_deg = table.take("lat_deg"), table.take("lon_deg")
    is_fix = (np.abs(lat_deg) <= 90) & (np.abs(lon_deg) <= 360) & ((lat_deg != 0) | (lon_deg != 0))
    if not is_fix.any():
        raise InputError(f"{table.source}: no row has a latitude and longitude in degrees")
    middle = np.flatnonzero(is_fix)[np.argsort(lat_deg[is_fix])[is_fix.sum() // 2]]
    frame = LocalFrame(float(lat_deg[middle]), float(lon_deg[middle]))
    table.remarks.append(f"East and north are from {frame.lat_deg:.7f}, {frame.lon_deg:.7f}.")
    return np.column_stack(frame.to_local(np.where(is_fix, lat_deg, np.nan), lon_deg)), frame


def _ranges_m(table: Quantities, sound: Sound, turn_around_s: Floats) -> tuple[Floats, Floats]:
    """Each range, and how long before it was heard it held."""
    if table.has("two_way_s") and not table.has("range_m"):
        two_way_s = table.take("two_way_s")
        return (two_way_s - turn_around_s) / 2 * sound.speed_mps, two_way_s / 2
    if sound.turn_around_s:
        raise table.lacks("two_way_s, which --turn-around is for,")
    if not (table.has("range_m") or table.has("one_way_s")):
        raise table.lacks("range_m, one_way_s or two_way_s")
    is_range = table.has("range_m")
    range_m = table.take("range_m") if is_range else table.take("one_way_s") * sound.speed_mps
    return range_m, np.zeros(len(range_m))


def _usable(table: Quantities, range_m: Floats, kept: Flags) -> Flags:
    is_usable = (range_m > 0) & (range_m <= MAX_RANGE_M)
    if not (kept & is_usable).any():
        raise InputError(f"{table.source}: no range is above zero and under {MAX_RANGE_M:g} m")
    return _only(table, kept, is_usable, "that are zero, negative or vast")


def _only(table: Quantities, kept: Flags, is_good: Flags, others: str) -> Flags:
    if count := np.sum(kept & ~is_good):
        table.remarks.append(f"Left out {count} ranges {others}.")
    return kept & is_good
