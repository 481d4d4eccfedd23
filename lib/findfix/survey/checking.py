"""Checks a record against physics, and says what it holds."""

import datetime
from collections.abc import Iterator

import numpy as np

from findfix.magnetics.dipole import EarthField
from findfix.numerics.arrays import Floats
from findfix.survey import clocks
from findfix.survey.record import DEGREE_M, EARTH_NT, SPEEDS_MPS, UNIX_YEARS_S, Record, usual_speed

# Over decades the field changes by a few per cent, and the crust seldom adds as much.
_MODEL_SHARE, _MODEL_YEAR = 0.08, 2025.0
_MOST_EXTENT_M = 2e6


def check(record: Record) -> None:
    """Turns a depth that is negative down, and notes whatever else is not as on any survey."""
    if record.depth_m is not None and _median(record.depth_m) < -0.5:
        record.depth_m = -record.depth_m
        record.notes.append("Its depths are negative, so they are taken as negative down.")
    record.notes += _cautions(record)


def facts(record: Record) -> dict[str, str]:
    """What was read, and what it amounts to."""
    found = {"readings": f"{record.rows or len(record.field_nt):,}"}
    points_m, time_s = _points_m(record), record.time_s
    if time_s is not None and len(known_s := time_s[np.isfinite(time_s)]):
        found["when"] = f"{np.ptp(known_s):.0f} s, with no date"
        if UNIX_YEARS_S[0] < known_s.min() <= known_s.max() < UNIX_YEARS_S[1]:
            first = datetime.datetime.fromtimestamp(known_s.min(), datetime.timezone.utc)
            found["when"] = f"{np.ptp(known_s):.0f} s from {first:%Y-%m-%d %H:%M:%S}"
        if np.isfinite(rate_hz := clocks.rate_hz(time_s)):
            # A fast sensor's rate was noted before it was slowed.
            found["rate"] = record.understood.get("rate", f"{rate_hz:.4g} Hz")
        if np.isfinite(speed_mps := usual_speed(time_s, points_m)):
            found["speed"] = f"{speed_mps:.3g} m/s"
    if len(placed_m := points_m[np.isfinite(points_m)]):
        found["extent"] = (
            f"{np.ptp(placed_m.real):.0f} m east by {np.ptp(placed_m.imag):.0f} m north"
        )
        if record.lat_deg is not None and record.lon_deg is not None:
            found["extent"] += (
                f", near {_median(record.lat_deg):.5f}, {_median(record.lon_deg):.5f}"
            )
    ranges = {"fields": record.field_nt, "altitudes": record.altitude_m, "depths": record.depth_m}
    for name, values in ranges.items():
        if values is not None and np.isfinite(values).any():
            low, middle, high = np.nanquantile(values, [0, 0.5, 1])
            unit = "nT" if name == "fields" else "m"
            found[name] = f"{low:.1f} to {high:.1f} {unit}, usually {middle:.1f}"
    counts = record.counts.copy()
    counts["readings with no time or position"] = int(
        np.sum(
            np.isfinite(record.field_nt)
            & ~np.isfinite(points_m + (0 if time_s is None else time_s))
        )
    )
    found["dropped"] = ", ".join(f"{n:,} {what}" for what, n in counts.items() if n > 0) or "none"
    return found


def what_was_read(record: Record) -> str:
    """One line, to end a refusal with."""
    known = record.understood | facts(record)
    keys = ("readings", "field", "position", "time", "altitude", "extent", "speed", "dropped")
    parts = [f"{key}: {known[key]}" for key in keys if known.get(key, "none") != "none"]
    if "position" not in known and known.get("not used"):
        parts.append(f"not used: {known['not used']}")
    return f"Read {'; '.join(parts)}"


def _cautions(record: Record) -> Iterator[str]:
    points_m, level_nt = _points_m(record), _median(record.field_nt)
    speed_mps = np.nan if record.time_s is None else usual_speed(record.time_s, points_m)
    if speed_mps < SPEEDS_MPS[0] or speed_mps > SPEEDS_MPS[1]:
        yield f"The speed is {speed_mps:.3g} m/s: check the time's and positions' --units."
    if len(placed_m := points_m[np.isfinite(points_m)]):
        middle_m = complex(np.median(placed_m.real), np.median(placed_m.imag))
        if (extent_m := np.median(np.abs(placed_m - middle_m))) > _MOST_EXTENT_M:
            yield f"The positions spread over {extent_m / 500:.0f} km: check their --units."
        if record.lat_deg is None and abs(middle_m) > 1e5:
            yield "Its grid is not named: give --crs for latitudes and the field's direction."
    if abs(level_nt) > EARTH_NT[1]:
        yield f"The field is {level_nt:.6g} nT, more than the Earth's: check --column and --units."
    elif level_nt > EARTH_NT[0] and record.lat_deg is not None and record.lon_deg is not None:
        lat_deg, lon_deg = _median(record.lat_deg), _median(record.lon_deg)
        if abs(lat_deg) <= 90 and abs(lon_deg) <= 360:
            model_nt = EarthField.from_model(lat_deg, lon_deg, _MODEL_YEAR).total_nt
            if abs(level_nt / model_nt - 1) > _MODEL_SHARE:
                yield (
                    f"The field is {level_nt:.0f} nT, but the Earth's at {lat_deg:.2f}, "
                    f"{lon_deg:.2f} is {model_nt:.0f}: latitude and longitude may be swapped, or "
                    "lack a sign. See --columns."
                )


def _points_m(record: Record) -> Floats:
    """Roughly, as east + 1j * north."""
    if record.east_m is not None and record.north_m is not None:
        return np.asarray(record.east_m + 1j * record.north_m)
    if record.lat_deg is None or record.lon_deg is None:
        return np.full(len(record.field_nt), np.nan)
    first_deg = record.lon_deg[np.argmax(np.isfinite(record.lon_deg))] if len(record.lon_deg) else 0
    east_deg = ((record.lon_deg - first_deg + 180) % 360 - 180) * np.cos(np.radians(record.lat_deg))
    return np.asarray(DEGREE_M * (east_deg + 1j * record.lat_deg))


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
