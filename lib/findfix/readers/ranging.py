"""What people log of ranges and motion, as the navigator and the trackers take it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from findfix.errors import InputError
from findfix.files.table import plain_name
from findfix.geo.geodesy import LocalFrame
from findfix.navigation.logged import Coordinate, Range
from findfix.navigation.sound import effective_speed_mps
from findfix.numerics.arrays import Flags, Floats, interpolate_rows
from findfix.numerics.particles import Position
from findfix.readers.quantities import Quantities
from findfix.readers.ranging_odometry import Odometry

MAX_RANGE_M = 1e5
_DAY_S = 86400
# A satellite or USBL fix's error on each axis, if it states none, and how long that error lasts.
FIX_SIGMA_M, _FIX_LASTS_S = 3.0, 30.0
# A ship's places are taken over this long either side, for its course.
_COURSE_S = 10.0


class Sound(NamedTuple):
    speed_mps: float = 1500.0
    turn_around_s: float = 0.0
    profile: Floats | None = None
    """Rows of depth and speed."""

    def assumed_mps(self, table: Quantities) -> float | None:
        """The one speed that turned its times into ranges, if one did."""
        return None if table.has("range_m") or self.profile is not None else self.speed_mps

    def corrected_m(self, range_m: Floats, from_m: Floats, to_m: Floats | float) -> Floats:
        """Ranges that were made with the one speed, between these depths."""
        if self.profile is None:
            return range_m
        return range_m * effective_speed_mps(self.profile, from_m, to_m, range_m) / self.speed_mps


class Sightings(NamedTuple):
    time_s: Floats
    observer_m: Floats
    """East, north and depth."""
    range_m: Floats
    frame: LocalFrame | None
    observers: Floats | None = None
    """A number for each, if the table names them."""


class Beacon(NamedTuple):
    track: Floats
    """Rows of time, east, north and depth; only one if it lies still."""
    sigma_m: float | None
    turn_around_s: float


def read_profile(table: Quantities) -> Floats:
    name = "speed_mps" if table.has("speed_mps") else "sound_speed_mps"
    if not table.has("depth_m"):
        raise table.lacks("depth_m")
    rows = np.column_stack([table.depths_m(), table.take(name)])
    rows = rows[table.whole(rows)]
    if not (is_water := (rows[:, 1] > 1000) & (rows[:, 1] < 2000)).any():
        raise InputError(f"{table.source}: no speed is one of sound in water, 1000 to 2000 m/s")
    if not is_water.all():
        table.remarks.append(
            f"Left out {np.sum(~is_water)} speeds that sound in water cannot have."
        )
    return np.array(sorted(rows[is_water].tolist()))


def read_coordinates(
    table: Quantities, frame: LocalFrame | None, odometry: Odometry
) -> list[Coordinate]:
    """Satellite or USBL fixes, east and then north for each, in the beacons' frame."""
    wanted = ("lat_deg", "lon_deg") if frame else ("east_m", "north_m")
    if not table.has(*wanted):
        raise table.lacks("{} and {}, as the beacons have,".format(*wanted))
    level_m = np.column_stack([*map(table.take, wanted)])
    if frame:
        level_m[~_is_fix(*level_m.T)] = np.nan
        level_m = np.column_stack(frame.to_local(*level_m.T))
    time_s, sigmas_m = _on_the_day(table.take("t_s"), odometry), table.take("sigma_m", FIX_SIGMA_M)
    rows = np.column_stack([time_s, level_m, np.where(sigmas_m > 0, sigmas_m, FIX_SIGMA_M)])
    kept = table.whole(rows) & table.valid("fixes")
    rows = np.unique(rows[_timely(table, kept, time_s, odometry, "fixes")], axis=0)
    # Fixes in quick succession share most of their error, so each counts for less.
    rows[:, 3] /= np.sqrt((np.diff(rows[:, 0], prepend=-np.inf) / _FIX_LASTS_S).clip(1e-3, 1))
    return [
        Coordinate(at_s, axis, value_m, sigma_m)
        for at_s, east_m, north_m, sigma_m in rows.tolist()
        for axis, value_m in ((1, east_m), (1j, north_m))
    ]


def read_sightings(
    table: Quantities,
    sound: Sound,
    contact: str | None = None,
    lever_arm_m: Position | None = None,
    is_moving: bool = True,
) -> Sightings:
    """An observer's ranges to one contact, in time order. With no clock, a row counts a second."""
    level_m, frame = _places(table)
    has_time = is_moving or table.has("t_s")
    time_s = table.take("t_s") if has_time else np.arange(len(level_m), dtype=float)
    observer_m = np.column_stack([level_m, table.depths_m()])
    if table.has("heard_east_m", "heard_north_m") and not frame:
        # There and back is twice the range from half-way, to well under a centimetre.
        for axis, name in enumerate(("heard_east_m", "heard_north_m", "heard_depth_m")):
            if table.has(name):
                observer_m[:, axis] = (observer_m[:, axis] + table.take(name)) / 2
    range_m, _ = _ranges_m(table, sound, table.take("turn_around_s", sound.turn_around_s))
    kept = _usable(table, range_m, table.whole(time_s, observer_m, range_m) & table.valid("ranges"))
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
    # A row that is there twice is no more evidence, nor is its time if the contact lies still.
    rows = np.column_stack([time_s * is_moving, observer_m, range_m])
    is_first = np.zeros(len(kept), bool)
    is_first[np.flatnonzero(kept)[np.unique(rows[kept], axis=0, return_index=True)[1]]] = True
    kept = _only(table, kept, is_first, "that are there twice")
    order = np.flatnonzero(kept)[np.argsort(time_s[kept], kind="stable")]
    time_s, observer_m = time_s[order], observer_m[order]
    if lever_arm_m:
        forward_m, starboard_m, down_m = lever_arm_m
        if table.has("heading_deg") or not (forward_m or starboard_m):
            headings_rad = np.radians(np.nan_to_num(table.take("heading_deg", 0.0)[order]))
        else:
            headings_rad = _courses_rad(table, time_s, observer_m, has_time)
        arms_m = complex(starboard_m, forward_m) * np.exp(-1j * headings_rad)
        observer_m += np.column_stack([arms_m.real, arms_m.imag, down_m + 0 * time_s])
    observers = table.take("observer")[order] if is_moving and table.has("observer") else None
    return Sightings(time_s, observer_m, range_m[order], frame, observers)


def _courses_rad(table: Quantities, time_s: Floats, observer_m: Floats, has_time: bool) -> Floats:
    if not has_time:
        raise table.lacks("heading_deg, which --lever-arm needs,")
    table.remarks.append(
        "It has no heading_deg, so the lever arm is turned by the course made good."
    )
    places_m = observer_m[:, 0] + 1j * observer_m[:, 1]
    ahead_m, astern_m = (np.interp(time_s + s, time_s, places_m) for s in (_COURSE_S, -_COURSE_S))
    return np.asarray(np.pi / 2 - np.angle(ahead_m - astern_m))


def add_places(table: Quantities, track: Quantities) -> None:
    """Give each range the observer's place at its time, from a table of its own."""
    time_s, fixed_s = table.take("t_s"), track.take("t_s")
    names = ["east_m", "north_m"] if track.has("east_m", "north_m") else ["lat_deg", "lon_deg"]
    names += [name for name in ("depth_m", "heading_deg") if track.has(name)]
    rows = np.column_stack(
        [fixed_s, *(track.depths_m() if name == "depth_m" else track.take(name) for name in names)]
    )
    kept = track.whole(rows) & track.valid("places")
    rows = np.unique(rows[kept & (names[0] == "east_m" or _is_fix(*rows.T[1:3]))], axis=0)
    time_s = _on_one_day(time_s, rows[0, 0]) if len(rows) else time_s
    if not (len(rows) and np.any((rows[0, 0] <= time_s) & (time_s <= rows[-1, 0]))):
        raise InputError(f"{track.source}: has no place at the time of any range")
    for name, values in zip(names, rows.T[1:], strict=True):
        unwrapped = np.unwrap(values, period=360) if name.endswith("deg") else values
        table.columns[name] = np.interp(time_s, rows[:, 0], unwrapped, np.nan, np.nan)


def read_beacons(
    table: Quantities, sound: Sound, sigma_m: float | None
) -> tuple[dict[str, Beacon], LocalFrame | None]:
    names, (level_m, frame) = np.array(table.take_labels()), _places(table)
    rows = np.column_stack([table.take("t_s", 0.0), level_m, table.depths_m()])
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
    table: Quantities,
    beacons: dict[str, Beacon],
    odometry: Odometry,
    sound: Sound,
    depth_m: float,
    down_m: float = 0.0,
) -> list[Range]:
    """Those that can be used, in time order. `depth_m` serves if neither table has ours.

    The transducer is `down_m` below that.
    """
    is_named = table.labels is not None and any(table.labels)
    senders = table.take_labels() if is_named or len(beacons) > 1 else None
    time_s = _on_the_day(table.take("t_s"), odometry)
    names = np.array(senders or [*beacons] * len(time_s))
    if not np.isin(names, list(beacons)).any():
        heard, listed = (", ".join(sorted({*one}))[:80] for one in (names.tolist(), beacons))
        raise InputError(
            f"{table.source}: no range is to a beacon that is listed: "
            f"they are to {heard or 'no named beacon'}, and not to {listed}"
        )
    delays_s = [beacons[name].turn_around_s if name in beacons else 0.0 for name in names]
    range_m, ages_s = map(np.array, _ranges_m(table, sound, np.array(delays_s)))
    depths_m = table.depths_m(depth_m)
    if odometry.depths is not None and not table.has("depth_m"):
        depths_m = np.interp(time_s, *odometry.depths.T)
    depths_m = depths_m + down_m
    kept = _usable(table, range_m, table.whole(time_s, range_m, depths_m) & table.valid("ranges"))
    kept = _only(table, kept, np.isin(names, list(beacons)), "to no listed beacon")
    kept = _timely(table, kept, time_s, odometry, "ranges")
    kept = _only(table, kept, ~_stale(names, time_s, range_m), "that only repeat the last")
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
    range_m[kept] = sound.corrected_m(range_m[kept], depths_m[kept], places_m[kept, 2])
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


def _on_the_day(time_s: Floats, odometry: Odometry) -> Floats:
    return _on_one_day(time_s, odometry.start_s)


def _on_one_day(time_s: Floats, other_s: float) -> Floats:
    """If only one of two clocks has the date, these times are given the other's day."""
    known_s = time_s[np.isfinite(time_s)]
    if not len(known_s) or (known_s[0] > 365 * _DAY_S) == (other_s > 365 * _DAY_S):
        return time_s
    return np.asarray(time_s + _DAY_S * np.round((other_s - known_s[0]) / _DAY_S))


def _timely(table: Quantities, kept: Flags, time_s: Floats, odometry: Odometry, what: str) -> Flags:
    first_s, last_s = odometry.start_s, odometry.steps[-1, 0]
    is_timely = (first_s <= time_s) & (time_s <= last_s)
    if not is_timely[kept].any():
        advice = ". If its clock is off, give --clock-offset" if what == "ranges" else ""
        raise InputError(
            f"{table.source}: its times, {np.nanmin(time_s):.0f} to {np.nanmax(time_s):.0f} s, "
            f"are not among the odometry's, {first_s:.0f} to {last_s:.0f} s{advice}"
        )
    return _only(table, kept, is_timely, "from before or after the odometry", what)


def _stale(names: NDArray[np.str_], time_s: Floats, range_m: Floats) -> Flags:
    """A driver that hears nothing may log its last range again. True ones rarely repeat."""
    order = np.lexsort((time_s, names))
    is_repeat = np.append(False, (np.diff(range_m[order]) == 0) & (np.diff(time_s[order]) > 0))
    runs, is_stale = np.cumsum(~is_repeat), np.zeros(len(order), bool)
    is_long = np.bincount(runs)[runs] > 2
    if np.mean(is_long) < 0.3 and np.mean(is_repeat[~is_long]) < 0.02:
        is_stale[order] = is_repeat & is_long
    return is_stale


def _is_fix(lat_deg: Floats, lon_deg: Floats) -> Flags:
    is_on_earth = (np.abs(lat_deg) <= 90) & (np.abs(lon_deg) <= 360)
    return np.asarray(is_on_earth & ((lat_deg != 0) | (lon_deg != 0)))


def _places(table: Quantities) -> tuple[Floats, LocalFrame | None]:
    """East and north, and their origin if the table has latitude and longitude instead."""
    if table.has("east_m", "north_m"):
        return np.column_stack([table.take("east_m"), table.take("north_m")]), None
    if not table.has("lat_deg", "lon_deg"):
        raise table.lacks("east_m and north_m, x_m and y_m, or lat_deg and lon_deg,")
    lat_deg, lon_deg = table.take("lat_deg"), table.take("lon_deg")
    is_fix = _is_fix(lat_deg, lon_deg)
    if not is_fix.any():
        raise InputError(f"{table.source}: no row has a latitude and longitude in degrees")
    middle = np.flatnonzero(is_fix)[np.argsort(lat_deg[is_fix])[is_fix.sum() // 2]]
    frame = LocalFrame(float(lat_deg[middle]), float(lon_deg[middle]))
    table.remarks.append(f"East and north are from {frame.lat_deg:.7f}, {frame.lon_deg:.7f}.")
    return np.column_stack(frame.to_local(np.where(is_fix, lat_deg, np.nan), lon_deg)), frame


def _ranges_m(table: Quantities, sound: Sound, turn_around_s: Floats) -> tuple[Floats, Floats]:
    """Each range, and how long before it was heard it held."""
    if table.has("two_way_s") and (sound.turn_around_s or not table.has("range_m")):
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


def _only(
    table: Quantities, kept: Flags, is_good: Flags, others: str, what: str = "ranges"
) -> Flags:
    if count := np.sum(kept & ~is_good):
        table.remarks.append(f"Left out {count} {what} {others}.")
    return kept & is_good
