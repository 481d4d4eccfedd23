"""Acoustic ranges: our own track, a contact's, or the place of something that lies still."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from findfix.api.common import FilePath, Result, check_positive, shown
from findfix.errors import InputError
from findfix.files.alog import is_alog
from findfix.files.text import read_lines
from findfix.files.workbook import is_workbook
from findfix.geo.geodesy import LocalFrame
from findfix.messages.tracking import TrackReport
from findfix.navigation import logged
from findfix.navigation.doubt import LEAST_BEACONS
from findfix.navigation.logged import COMPASS_AND_LOG, START_SIGMA_M, UNKNOWN_INSTRUMENTS
from findfix.navigation.logged_run import LoggedRun
from findfix.navigation.setting_up import find_start, reckon
from findfix.navigation.smoothing import smooth as smoothed
from findfix.numerics.arrays import Floats
from findfix.numerics.particles import Position
from findfix.readers import ranging
from findfix.readers.in_memory import Columns
from findfix.readers.quantities import Quantities, Roles, quantities_of, read_quantities
from findfix.readers.ranging_logs import RangingLog
from findfix.readers.ranging_odometry import Odometry, read_odometry, standing_still
from findfix.readers.ranging_text import read_text_log
from findfix.report import contact_page
from findfix.report.contact import EstimatedTrack
from findfix.report.navigated import Navigated
from findfix.tracking import stationary
from findfix.tracking.logged import follow
from findfix.tracking.mixture import Limits


class Track(dict[str, Floats], Result):
    """The columns of track.csv, a row a fix. `sigma_m` is the expected RMS horizontal error."""

    def __init__(self, track: EstimatedTrack, frame: LocalFrame | None) -> None:
        super().__init__((k, v) for k, v in track.columns(frame).items() if np.isfinite(v).any())
        self.covariance_m2 = np.array([report.covariance_m2 for report in track.reports])
        """For each fix, 2 by 2, of east and north."""


class Location(Result):
    """Where something lies, and how well that is known."""

    def __init__(self, found: stationary.Survey, frame: LocalFrame | None) -> None:
        self.east_m, self.north_m, self.depth_m = map(float, found.fix.position_m)
        self.lat_deg: float | None = None
        self.lon_deg: float | None = None
        if frame:
            self.lat_deg, self.lon_deg = frame.to_geodetic(self.east_m, self.north_m)
        self.covariance_m2 = found.fix.covariance_m2
        """3 by 3, over every place that fits."""
        self.sigma_m = math.sqrt(np.trace(self.covariance_m2[:2, :2]))
        """The expected RMS horizontal error."""
        self.samples_m = found.samples_m
        """Equally likely places, which show an arc or two spots where an ellipse cannot."""
        self.range_scale, self.range_scale_sigma = found.range_scale, found.range_scale_sigma
        """The share by which the ranges read long."""

    def __repr__(self) -> str:
        return f"<Location: {self.lead}>"


def navigate(
    odometry: Columns | FilePath | None,
    ranges: Columns | FilePath,
    beacons: Columns | FilePath,
    start: Sequence[float] | None = None,
    *,
    smooth: bool = False,
    depth_m: float | None = None,
    sound_speed_mps: float = 1500.0,
    turn_around_s: float = 0.0,
    range_sigma_m: float = UNKNOWN_INSTRUMENTS.range_sigma_m,
    start_sigma_m: float = START_SIGMA_M,
    beacon_sigma_m: float | None = None,
    seed: int = 1,
    progress: bool = False,
    fixes: Columns | FilePath | None = None,
    clock_offset_s: float | None = None,
    lever_arm_m: Sequence[float] | None = None,
    sound_profile: Columns | FilePath | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> Track:
    """A vehicle's track from its odometry and ranges to beacons, as `findfix navigate` gives it.

    A range to beacon ``j`` is modelled as ``(1 + scale) |p - b_j| + offset_j + noise``. A
    Rao-Blackwellised particle filter learns the scale, the offsets, the noise and the odometry's
    errors as it goes, and refuses outliers. Ranges to three beacons that agree with each other
    outweigh the start and the odometry. The method is in docs/ranges.md.

    Parameters
    ----------
    odometry
        ``t_s``, then ``speed_mps`` and ``heading_deg`` (clockwise from north), or each step's
        ``forward_m``, ``left_m`` and ``dyaw_rad``; and perhaps ``depth_m``. Each table is a dict
        of columns, a DataFrame, or the path of a table or an .alog. With three beacons or
        more, it may be None.
    ranges
        ``t_s``, ``beacon``, then ``range_m``, ``one_way_s`` or ``two_way_s``; or a modem's log.
    beacons
        ``beacon``, then ``east_m`` and ``north_m`` or ``lat_deg`` and ``lon_deg``; and perhaps
        ``depth_m``, ``sigma_m``, and ``t_s`` if they move.
    start
        The first place, as the beacons' are given. With steps, also the yaw in radians,
        anticlockwise from east. Without it, an .alog or the first ranges supply it.
    smooth
        Use the whole run for each fix. Otherwise a fix uses only what came before it.
    depth_m
        Ours, if no table has it.
    sound_speed_mps, turn_around_s
        They turn travel times into ranges. The speed is then corrected.
    range_sigma_m, start_sigma_m, beacon_sigma_m
        First guesses at the ranges' noise, and at how far off the start and the beacons are.
    seed, progress
        For the filter's random draws; and whether to show a bar on a terminal.
    fixes
        Satellite or USBL fixes: ``t_s``, a place like the beacons', and perhaps ``sigma_m``.
    clock_offset_s
        How far the ranges' clock is ahead of the odometry's. Unset, up to two minutes is learnt.
    lever_arm_m
        The transducer, forward, to starboard and down from the point whose track is wanted.
    sound_profile
        ``depth_m`` and ``sound_speed_mps``, in place of the one speed.
    columns
        What columns hold, if their names do not say: ``{"two_way_ms": "TT"}``.

    Examples
    --------
    East at 1 m/s, with a speed log that reads 3% high, so dead reckoning ends 9 m out:

    >>> import findfix, numpy as np
    >>> t_s = np.arange(301.0)
    >>> beacons = {"beacon": [0, 1], "east_m": [50, 250], "north_m": [80, -60]}
    >>> which = np.arange(301) % 2
    >>> range_m = np.hypot(t_s - np.take([50, 250], which), np.take([80, -60], which))
    >>> range_m += np.random.default_rng(0).normal(0, 0.3, 301)
    >>> track = findfix.navigate(
    ...     {"t_s": t_s, "speed_mps": 1.03, "heading_deg": 90},
    ...     {"t_s": t_s, "beacon": which, "range_m": range_m},
    ...     beacons,
    ...     start=(0, 0),
    ... )
    >>> bool(np.hypot(track["east_m"][-1] - 300, track["north_m"][-1]) < 1)
    True
    """
    check_positive(
        range_sigma_m=range_sigma_m, start_sigma_m=start_sigma_m, beacon_sigma_m=beacon_sigma_m
    )
    if clock_offset_s is not None and not math.isfinite(clock_offset_s):
        raise InputError("clock_offset_s must be a number")
    reading, arm_m = _Reading(columns), _lever_arm(lever_arm_m)
    moves = None if odometry is None else reading.table(odometry, "odometry")
    pings, marks = reading.table(ranges, "ranges"), reading.table(beacons, "beacons")
    aids = None if fixes is None else reading.table(fixes, "fixes")
    sound = reading.sound(sound_speed_mps, turn_around_s, sound_profile)
    if clock_offset_s:
        pings.columns["t_s"] = pings.take("t_s") - clock_offset_s
    steps = read_odometry(moves) if moves else standing_still(pings)
    places, frame = ranging.read_beacons(marks, sound, beacon_sigma_m)
    down_m = arm_m[2] if arm_m else 0.0
    heard = ranging.read_ranges(pings, places, steps, sound, depth_m or 0.0, down_m)
    if not moves and len({one.beacon for one in heard}) < LEAST_BEACONS:
        raise InputError(
            f"give --odometry: without it, ranges to {LEAST_BEACONS} beacons are needed"
        )
    coordinates = ranging.read_coordinates(aids, frame, steps) if aids else []
    notes = reading.notes
    has_depth = depth_m is not None or pings.has("depth_m") or steps.depths is not None
    if has_depth and not marks.has("depth_m"):
        notes.append("The beacons have no depth_m, so they are taken to be at the surface.")
    elif marks.has("depth_m") and not has_depth:
        notes.append("The vehicle has no depth, so it is taken to be at the surface.")
    if start is None and reading.logs and not frame:
        start = next(iter(reading.logs.values())).start()
    settings = COMPASS_AND_LOG if steps.has_compass else UNKNOWN_INSTRUMENTS
    settings, pose = replace(settings, range_sigma_m=range_sigma_m), _start(start, frame)
    if steps.has_compass and pose:
        pose = [*pose[:2], 0.0]
    elif len(pose) < 3:
        found = find_start(steps.steps, heard, coordinates, range_sigma_m, steps.has_compass)
        if not found:
            form = ("LAT,LON" if frame else "X,Y") + ("" if steps.has_compass else ",YAW_RAD")
            raise InputError(f"the ranges fit more than one start, so give --start {form}")
        if not pose:
            pose, start_sigma_m = [found.place_m.real, found.place_m.imag], 3 * found.sigma_m
            notes.append("The start is from the first ranges: {:.1f}, {:.1f}.".format(*pose))
        if not steps.has_compass:
            settings = replace(
                settings, heading_bias_sigma_deg=2 * math.degrees(found.turn_sigma_rad)
            )
        pose.append(found.turn_rad)
    if arm_m and any(arm_m[:2]):
        if not moves:
            raise InputError("--lever-arm needs a heading, so give --odometry")
        heard = _from_the_transducer(heard, steps, pose[2], arm_m)
    bar = partial(shown, unit="steps", total=len(steps.steps), progress=progress)
    run = LoggedRun(
        (pose[0], pose[1], pose[2]),
        steps.start_s,
        start_sigma_m,
        settings,
        steps.steps,
        heard,
        coordinates,
        bool(moves),
        seed,
        bar,
    )
    # A beacon that moves is placed by the ranges' clock, or by the odometry's: nothing says which.
    are_still = all(len(one.track) == 1 for one in places.values())
    with threadpool_limits(1):
        replay, filtered, late_s, rng = run.filtered(
            bool(moves) and are_still and clock_offset_s is None
        )
        whole = smoothed(replay, filtered, rng) if smooth else None
    if late_s:
        notes.append(
            f"The ranges' clock is {abs(late_s):.2f} s {'ahead of' if late_s > 0 else 'behind'} "
            "the odometry's. That was allowed for, and the track has the odometry's times."
        )
    depths = (
        [(one.time_s, one.depth_m - down_m) for one in heard]
        if steps.depths is None
        else steps.depths
    )
    depths_m = np.interp(steps.steps[:, 0], *np.transpose(depths))
    assumed_mps = sound.assumed_mps(pings)
    navigated = Navigated(
        replay, filtered, whole, depths_m, frame, assumed_mps, bool(moves), start is not None
    )
    result = Track(navigated.track, frame)
    result.lead, result.notes = navigated.lead, notes + navigated.findings
    result._write = partial(navigated.write, title=Path((moves or pings).source).name, notes=notes)
    return result


def track(
    table: Columns | FilePath,
    *,
    contact: str | None = None,
    max_depth_m: float = 50.0,
    max_speed_mps: float = 2.5,
    range_error_share: float = 0.025,
    sound_speed_mps: float = 1500.0,
    turn_around_s: float = 0.0,
    seed: int = 1,
    progress: bool = False,
    depth_m: float | None = None,
    positions: Columns | FilePath | None = None,
    lever_arm_m: Sequence[float] | None = None,
    sound_profile: Columns | FilePath | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> Track:
    """A moving contact's track from ranges alone, as `findfix track` gives it.

    A particle filter weighs places, speeds and courses by ``range = |contact - observer| +
    noise``, after Privette's thesis (see docs/departures.md). A mixture of Kalman filters takes
    its place if that foretells the ranges better, or if they come quickly. Both learn the noise. An
    observer on a straight course cannot tell left from right, and the covariance spans both.

    Parameters
    ----------
    table
        ``t_s``; the observer's ``east_m`` and ``north_m`` or ``lat_deg`` and ``lon_deg``, and
        perhaps its ``depth_m``; and the slant ``range_m``, ``one_way_s`` or ``two_way_s``. It is
        a dict of columns, a DataFrame, or the path of a table or an .alog.
    contact
        Which one, if a ``contact`` column names several.
    max_depth_m, max_speed_mps
        The most that the contact can do.
    range_error_share
        A first guess at the ranges' error, as a share of the range.
    sound_speed_mps, turn_around_s
        They turn travel times into ranges.
    seed, progress
        For the filter's random draws; and whether to show a bar on a terminal.
    depth_m
        The contact's, if it is known.
    positions
        The observer's ``t_s`` and place, and perhaps ``heading_deg``, if `table` has none.
    lever_arm_m
        The transducer, forward, to starboard and down from the observer's place.
    sound_profile, columns
        As for `navigate`.

    Examples
    --------
    A boat circles a contact that goes east at 0.5 m/s, 10 m down:

    >>> import findfix, numpy as np
    >>> t_s = np.arange(0, 400, 5.0)
    >>> east_m, north_m = 0.5 * t_s + 40 * np.cos(t_s / 20), 40 * np.sin(t_s / 20)
    >>> range_m = np.hypot(40, 10) + np.random.default_rng(0).normal(0, 0.5, len(t_s))
    >>> table = {"t_s": t_s, "east_m": east_m, "north_m": north_m, "range_m": range_m}
    >>> track = findfix.track(table)
    >>> error_m = np.hypot(track["east_m"][-1] - 0.5 * t_s[-1], track["north_m"][-1])
    >>> bool(error_m < 2 * track["sigma_m"][-1] < 20)
    True
    """
    check_positive(
        max_depth_m=max_depth_m, max_speed_mps=max_speed_mps, range_error_share=range_error_share
    )
    reading = _Reading(columns)
    given = reading.sightings(table, positions)
    sound = reading.sound(sound_speed_mps, turn_around_s, sound_profile)
    seen = ranging.read_sightings(given, sound, contact, _lever_arm(lever_arm_m))
    _check_depth(depth_m, seen)
    limits = Limits(max_speed_mps, *((0.0, max_depth_m) if depth_m is None else (depth_m, depth_m)))
    ranges_m = sound.corrected_m(seen.range_m, seen.observer_m[:, 2], sum(limits[1:]) / 2)
    rows = np.column_stack([seen.time_s, seen.observer_m, ranges_m])
    bar = partial(shown, unit="ranges", total=len(rows), progress=progress)
    with threadpool_limits(1):
        places, findings = follow(rows, seen.observers, limits, range_error_share, seed, bar)
    reports = [
        TrackReport("contact", time_s, east_m, north_m, deep_m, covariance_m2, 1)
        for time_s, ((east_m, north_m, deep_m), covariance_m2) in zip(
            seen.time_s.tolist(), places, strict=True
        )
    ]
    result, notes = (
        Track(estimates := EstimatedTrack(reports), seen.frame),
        reading.notes + findings,
    )
    _describe(result, estimates, seen, given, notes, None)
    return result


def locate(
    table: Columns | FilePath,
    *,
    contact: str | None = None,
    max_depth_m: float = 6000.0,
    sound_speed_mps: float = 1500.0,
    sound_speed_sigma_mps: float = 1500 * stationary.SCALE_SIGMA,
    turn_around_s: float = 0.0,
    position_sigma_m: float = stationary.POSITION_SIGMA_M,
    seed: int = 1,
    depth_m: float | None = None,
    positions: Columns | FilePath | None = None,
    lever_arm_m: Sequence[float] | None = None,
    sound_profile: Columns | FilePath | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> Location:
    """Where a seabed instrument lies, from a ship's ranges, as `findfix track --stationary`.

    It solves ``range = (1 + scale) |instrument - ship|`` by least squares, for the place and
    the error in the speed of sound, at each angle round the track's long axis. So a track that
    is nearly a line gives an arc of places, not a small ellipse. Outliers are left out. The
    method is in docs/locating.md.

    Parameters
    ----------
    table, contact, depth_m, positions, lever_arm_m, sound_profile, columns
        As for `track`, but no time is needed. The depth is taken to be good to 0.5%.
    max_depth_m
        The deepest that it can be.
    sound_speed_mps, sound_speed_sigma_mps
        The mean speed of sound, and its standard error.
    turn_around_s
        The transponder's delay, if two-way times still hold it.
    position_sigma_m
        The error in the ship's positions.
    seed
        For the search for outliers, and the samples.

    Examples
    --------
    Sound goes at 1,490 m/s here, and the ship steams two rings round a transponder 400 m down:

    >>> import findfix, numpy as np
    >>> turn = np.linspace(0, 4 * np.pi, 60)
    >>> radius_m = np.where(turn < 2 * np.pi, 150, 500)
    >>> east_m, north_m = radius_m * np.sin(turn), radius_m * np.cos(turn)
    >>> range_m = np.sqrt((east_m - 30) ** 2 + (north_m + 20) ** 2 + 400**2)
    >>> two_way_s = 2 * range_m / 1490 + np.random.default_rng(0).normal(0, 1e-4, 60)
    >>> table = {"t_s": 60 * turn, "east_m": east_m, "north_m": north_m, "two_way_s": two_way_s}
    >>> found = findfix.locate(table)
    >>> round(found.east_m), round(found.north_m), round(found.depth_m)
    (30, -20, 400)
    >>> round(1500 / (1 + found.range_scale))
    1490
    """
    check_positive(
        max_depth_m=max_depth_m,
        sound_speed_sigma_mps=sound_speed_sigma_mps,
        position_sigma_m=position_sigma_m,
    )
    reading = _Reading(columns)
    given = reading.sightings(table, positions)
    sound = reading.sound(sound_speed_mps, turn_around_s, sound_profile)
    seen = ranging.read_sightings(given, sound, contact, _lever_arm(lever_arm_m), is_moving=False)
    _check_depth(depth_m, seen)
    rng, scale_sigma = np.random.default_rng(seed), sound_speed_sigma_mps / sound_speed_mps

    def survey(ranges_m: Floats) -> stationary.Survey:
        return stationary.survey(
            seen.observer_m, ranges_m, max_depth_m, rng, scale_sigma, position_sigma_m, depth_m
        )

    try:
        with threadpool_limits(1):
            found = survey(seen.range_m)
            if sound.profile is not None:
                found_m = float(found.fix.position_m[2])
                found = survey(sound.corrected_m(seen.range_m, seen.observer_m[:, 2], found_m))
    except ValueError as error:
        raise InputError(f"{given.source}: {error}") from None
    result, modes = Location(found, seen.frame), 1 + bool(found.fix.mirror)
    place_m, spread_m2 = (result.east_m, result.north_m, result.depth_m), result.covariance_m2
    report = TrackReport("contact", seen.time_s[-1], *place_m, spread_m2[:2, :2], modes)
    findings = contact_page.findings(found, sound.assumed_mps(given), depth_m)
    _describe(result, EstimatedTrack([report]), seen, given, reading.notes + findings, found)
    return result


def _describe(
    result: Result,
    estimates: EstimatedTrack,
    seen: ranging.Sightings,
    given: Quantities,
    notes: list[str],
    found: stationary.Survey | None,
) -> None:
    page = contact_page.ContactPage(estimates, seen, Path(given.source).name, notes, found)
    result.lead, result.notes, result._write = page.lead, notes, page.write


class _Reading:
    """Opens a call's tables, each in whatever form it was given."""

    def __init__(self, columns: Mapping[str, str | int] | None) -> None:
        self.logs: dict[Path, RangingLog] = {}
        self._roles = Roles(columns)
        self._tables: list[Quantities] = []

    def table(self, given: Columns | FilePath, name: str) -> Quantities:
        if not isinstance(given, str | os.PathLike):
            table = quantities_of(given, name, self._roles)
        elif is_alog(path := Path(given)):
            log = self.logs[path] = self.logs.get(path) or RangingLog(path)
            parts = {
                "odometry": log.odometry,
                "ranges": log.ranges,
                "beacons": log.beacons,
                "table": log.sightings,
            }
            if name not in parts:
                raise InputError(f"{path}: the {name} must be a table, and not an .alog")
            table = parts[name]()
        else:
            may_be_text = name in ("ranges", "table") and not is_workbook(path)
            text_log = read_text_log(path, read_lines(path)) if may_be_text else None
            table = text_log or read_quantities(path, self._roles)
        self._tables.append(table)
        return table

    def sightings(
        self, given: Columns | FilePath, positions: Columns | FilePath | None
    ) -> Quantities:
        table = self.table(given, "table")
        if positions is not None:
            ranging.add_places(table, self.table(positions, "positions"))
        return table

    def sound(
        self, speed_mps: float, turn_around_s: float, profile: Columns | FilePath | None
    ) -> ranging.Sound:
        """The last table to be opened."""
        if not (1000 <= speed_mps <= 2000 and 0 <= turn_around_s < 10):
            raise InputError("sound_speed_mps must be 1000 to 2000, and turn_around_s 0 to 10")
        table = None if profile is None else self.table(profile, "profile")
        self._roles.check_all_met()
        return ranging.Sound(
            speed_mps, turn_around_s, ranging.read_profile(table) if table else None
        )

    @property
    def notes(self) -> list[str]:
        return [note for table in self._tables for note in table.notes]


def _check_depth(depth_m: float | None, seen: ranging.Sightings) -> None:
    if depth_m is None:
        return
    if not depth_m >= 0:
        raise InputError(f"a depth is positive down, and cannot be {depth_m:g} m")
    # The speed of sound is never out by a tenth.
    if np.median(np.abs(depth_m - seen.observer_m[:, 2]) / seen.range_m) > 1.1:
        raise InputError(f"most of the ranges are too short to reach a depth of {depth_m:g} m")


def _lever_arm(given: Sequence[float] | None) -> Position | None:
    if given is None:
        return None
    if len(given) != 3 or not np.isfinite(given).all():
        raise InputError("lever_arm_m must be three numbers: forward, starboard and down")
    return given[0], given[1], given[2]


def _from_the_transducer(
    heard: list[logged.Range], steps: Odometry, yaw_rad: float, arm_m: Position
) -> list[logged.Range]:
    yaws_rad = reckon(steps.steps, yaw_rad)[1]
    if steps.headings_deg is not None:
        yaws_rad = np.unwrap(np.radians(90 - steps.headings_deg))
    yaws_rad = np.interp([one.time_s - one.age_s for one in heard], steps.steps[:, 0], yaws_rad)
    arms_m = complex(arm_m[0], -arm_m[1]) * np.exp(1j * yaws_rad)
    return [one._replace(arm_m=by_m) for one, by_m in zip(heard, arms_m.tolist(), strict=True)]


def _start(given: Sequence[float] | None, frame: LocalFrame | None) -> list[float]:
    """As much of east, north and yaw as is given."""
    form = "LAT,LON" if frame else "X,Y"
    if given is None:
        return []
    if len(given) < 2 or not np.isfinite(given).all():
        raise InputError(f"give --start {form}")
    place_m = frame.to_local(given[0], given[1]) if frame else given[:2]
    if frame and not math.hypot(*place_m) < ranging.MAX_RANGE_M:
        raise InputError(f"--start is far from the beacons. As they are in degrees, give {form}")
    return [*place_m, *given[2:3]]
