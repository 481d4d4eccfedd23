"""Hypack RAW: a header, and then records of a tag, a device, the seconds of the day and values.

Drivers log a magnetometer under several tags, so its field is known by its size.
"""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from findfix.errors import InputError
from findfix.files.cells import day_starts_s
from findfix.numerics.arrays import Floats
from findfix.readers.options import ReadOptions
from findfix.survey.assembling import MAX_READINGS, Batch
from findfix.survey.record import EARTH_NT

_NOT_FIELDS = ("POS", "RAW", "QUA", "FIX", "MSG", "KTC", "SYN")
_TOWED = re.compile(r"(?i)tow|fish|layback|cable|mag|seaspy|g-?88")
_WGS84_MAJOR_M = 6_378_137.0
_WGS84_MERCATOR = {"proj": "tmerc", "ellps": "WGS84"}
_MOST_VALUES = 12

_Series = dict[tuple[str, str], Floats]


def is_hypack(lines: list[str]) -> bool:
    early = [line.strip() for line in lines[:500] if line.strip()]
    return bool(early) and early[0].startswith("FTP ") and any(e.startswith("DEV ") for e in early)


def hypack_batch(
    path: Path,
    batches: Iterable[list[str]],
    column: str | None,
    options: ReadOptions,
    needs_field: bool,
) -> Batch:
    """`column` names a value by its tag, its device and its place in the record, as `EC1.1.1`."""
    header, series, damaged = _records(path, batches)
    devices = dict(re.findall(r'(?m)^DEV (\d+) \S+ "([^"]*)"', header))
    day = re.search(r"(?m)^TND \S+ (\S+)", header)
    midnight_s = sum(day_starts_s([day[1]] if day else [], None, "mdy").values())
    for rows in series.values():
        rows[:, 0] = midnight_s + np.unwrap(rows[:, 0], period=86_400)
    placed = sorted(
        (d for tag, d in series if tag == "POS"),
        key=lambda d: not _TOWED.search(devices.get(d, "")),
    )
    fields = {
        f"{tag}.{device}.{at}": rows[:, [0, at]]
        for (tag, device), rows in series.items()
        for at in range(1, rows.shape[1])
        if tag not in _NOT_FIELDS
    }
    sensors = [name for name, rows in fields.items() if _is_total_field(rows[:, 1])]
    if (name := column or next(iter(sensors), "")) not in fields and needs_field:
        cause = (
            f"no value {name} among {', '.join(fields)}"
            if name
            else "no record holds a total field"
        )
        raise InputError(f"{path}: {cause}. Its devices are {', '.join(devices.values())}")
    if not (needs_field or placed):
        raise InputError(f"{path}: there are no POS records")
    rows = fields[name] if needs_field else series["POS", placed[0]][:, :2] * [1, 0]
    batch = Batch(rows[:, 1:], rows[:, 0], sensors=dict.fromkeys(sensors, False))
    batch.lines = [(0, name) for name in re.findall(r"(?m)^LNN (.+)", header)]
    # The records of several lines, pasted into one file, are not told apart.
    if len(batch.lines) > 1:
        batch.lines = []
    batch.notes = [f"Skipped {damaged} damaged lines."] * bool(damaged)
    own = name.split(".")[1] if name in fields else ""
    batch.understood = {"format": "Hypack RAW", "field": f"{name} ({devices.get(own)}), in nT"}
    if placed:
        _place(batch, header, series, own if own in placed else placed[0], devices, options)
        offsets = _numbers(header, f"OFF {own}")[:2]
        if own not in placed and not _TOWED.search(devices.get(placed[0], "")):
            batch.mount_m = (*offsets, 0.0) if len(offsets) == 2 else (0.0, 0.0, 0.0)
            batch.notes.append(
                "The position is the boat's, and the header puts the sensor {:g} m to starboard "
                "and {:g} m forward of it. Give any more as --layback.".format(*batch.mount_m)
            )
    return batch


def _place(
    batch: Batch,
    header: str,
    series: _Series,
    device: str,
    devices: dict[str, str],
    options: ReadOptions,
) -> None:
    unit_m = options.grid_unit_m or next(iter(_numbers(header, "HVU")), 1.0)
    rows = series["POS", device][:, :3] * [1, unit_m, unit_m]
    batch.tracks = {"east_m": rows[:, :2], "north_m": rows[:, ::2]}
    batch.understood["position"] = f"POS {device} ({devices.get(device)}), in units of {unit_m:g} m"
    if sum(tag == "POS" for tag, _ in series) > 1:
        batch.notes.append(f"Placed by device {device}, {devices.get(device)}.")
    terms, fixes = _numbers(header, "PRO TME"), None
    is_wgs84 = _numbers(header, r"ELL .*?(?= \d{7})")[:1] == [_WGS84_MAJOR_M]
    if len(terms) >= 7 and is_wgs84 and unit_m == 1 and not any(_numbers(header, "DTM")):
        from pyproj import Proj
        from pyproj.exceptions import CRSError

        keys = dict(zip(("lon_0", "k", "lat_0", "x_0", "y_0"), terms[:3] + terms[5:7], strict=True))
        try:
            lon_deg, lat_deg = Proj(keys | _WGS84_MERCATOR)(rows[:, 1], rows[:, 2], inverse=True)
            fixes = np.column_stack([rows[:, 0], lat_deg, lon_deg])
        except CRSError:
            batch.notes.append("The header's projection cannot be used.")
    elif (raw := series.get(("RAW", device))) is not None and raw.shape[1] > 3:
        # Degrees and minutes run together, times a hundred.
        degrees, minutes = np.divmod(np.abs(raw[:, 2:4]) / 100, 100)
        fixes = np.column_stack([raw[:, 0], np.sign(raw[:, 2:4]) * (degrees + minutes / 60)])
    if fixes is not None:
        batch.tracks |= {"lat_deg": fixes[:, :2], "lon_deg": fixes[:, ::2]}


def _records(path: Path, batches: Iterable[list[str]]) -> tuple[str, _Series, int]:
    header: list[str] = []
    values: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))
    widths: dict[tuple[str, str], int] = {}
    in_header, damaged, count = True, 0, 0
    for line in (line for lines in batches for line in lines):
        words = line.split()
        if in_header or words[:1] == ["FTP"]:
            header += [" ".join(words)] * (len(header) < 5000)
            in_header = words[:1] != ["EOH"]
        elif len(words) > 3 and words[0] != "MSG":
            key, numbers = (words[0], words[1]), words[2 : 3 + _MOST_VALUES]
            try:
                row = list(map(float, numbers))
                width = widths.setdefault(key, max(len(row), 3 * (words[0] == "POS")))
                if len(row) < width or not np.all(np.abs(row) < 1e18):
                    raise ValueError(line)
                values[key].extend(row[:width])
            except ValueError:
                damaged += 1
            if (count := count + 1) > MAX_READINGS:
                raise InputError(f"{path}: there are over {MAX_READINGS:,} records")
    if in_header:
        raise InputError(f"{path}: the Hypack header has no end (EOH)")
    series = {key: np.reshape(one, (-1, widths[key])) for key, one in values.items()}
    return "\n".join(header), series, damaged


def _numbers(header: str, start: str) -> list[float]:
    found = re.search(rf"(?m)^{start}((?: -?\d{{1,12}}(?:\.\d*)?)+)", header)
    return list(map(float, found[1].split())) if found else []


def _is_total_field(values: Floats) -> bool:
    # A copy of the clock is of that size too, but only rises.
    return bool(EARTH_NT[0] < np.median(values) < EARTH_NT[1] and not np.all(np.diff(values) > 0))
