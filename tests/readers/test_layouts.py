"""One survey, written in random combinations of all that loggers and spreadsheets vary."""

import datetime
import math
import os

import numpy as np
import openpyxl
import pytest
from pyproj import Proj

from findfix.geo.geodesy import LocalFrame
from findfix.magnetics.dipole import EarthField
from tests.harness import findfix, read_csv
from tests.synthetic import dipole

FRAME, UTM = LocalFrame(-33.2, -71.8), Proj("EPSG:32719")
START = datetime.datetime(2024, 6, 15, 9, 59, 20, tzinfo=datetime.timezone.utc)
EARTH = EarthField.from_model(-33.2, -71.8, START.date())
TARGET = dipole(7, 20, 40, EARTH.direction)
FOOT_M, COUNT = 0.3048, 100

LANE, STEP = np.divmod(np.arange(3 * COUNT), COUNT)
EAST_M, NORTH_M = 5.0 * LANE, 0.4 * np.where(LANE % 2, COUNT - STEP, STEP)
LAT, LON = FRAME.to_geodetic(EAST_M, NORTH_M)
SECONDS = 30.0 * LANE + STEP / 5
WHEN = [START + datetime.timedelta(seconds=one) for one in SECONDS]
FIELD_NT = TARGET.anomaly_nt(np.column_stack([EAST_M, NORTH_M, 0 * EAST_M]), EARTH)
FIELD_NT += EARTH.total_nt + np.random.default_rng(0).normal(0, 0.05, len(FIELD_NT))


def digits(values, count):
    return [round(float(value), count) for value in values]


def stamps(layout, cut=5):
    return [one.strftime(layout)[: -cut or None] for one in WHEN]


def minutes(degrees, layout):
    return [layout.format(int(abs(one)), abs(one) % 1 * 60) for one in degrees]


def fields(pick):
    name = pick("Mag", "field_nt", "Total Field (nT)", "TMI", "MAG1", "Magnetic_Field [nT]")
    return pick(
        {name: digits(FIELD_NT, 3)},
        {"Field (uT)": digits(FIELD_NT / 1000, 6)},
        {name: digits(FIELD_NT + 80 * (STEP // 4 == 20), 3), "Valid": 1 * (STEP // 4 != 20)},
        {"base_mag": digits(24_000 + SECONDS / 50, 2), name: digits(FIELD_NT, 3)},
    )


def times(pick):
    of_day_s, name = 35_960 + SECONDS, pick("time", "Time", "UTC Time", "timestamp")
    date = {"Date": stamps(pick("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%Y%m%d"), 0)}
    return pick(
        {},
        {name: digits(SECONDS, 1)},
        {name: digits(START.timestamp() + SECONDS, 1)},
        {name: np.rint(1000 * (START.timestamp() + SECONDS)).astype(int)},
        {name: np.rint(1000 * SECONDS).astype(int)},
        {"Time (ms)": np.rint(1000 * SECONDS).astype(int)},
        {name: digits(45_458 + of_day_s / 86_400, 9)},
        {name: stamps("%Y-%m-%dT%H:%M:%S.%f")},
        {name: stamps("%M:%S.%f")},
        date | {name: digits(of_day_s, 1)},
        date | {name: stamps("%H:%M:%S.%f")},
        date | {name: stamps("%H%M%S.%f")},
    )


def positions(pick):
    """And the options that they need."""
    lat, lon = pick(("lat", "lon"), ("Latitude", "Longitude"), ("LAT (deg)", "LONG (deg)"))
    east, north = pick(("X", "Y"), ("Easting", "Northing"), ("UTM_E", "UTM_N"))
    east_m, north_m = UTM(LON, LAT)
    degrees, crs = {lat: digits(LAT, 8), lon: digits(LON, 8)}, ["--crs", "EPSG:32719"]
    grid = {east: digits(east_m, 2), north: digits(north_m, 2)}
    feet = {
        f"{east} (ft)": digits(east_m / FOOT_M, 2),
        f"{north} (ft)": digits(north_m / FOOT_M, 2),
    }
    boat = {"GPS_Lat": digits(LAT + 2e-4 * (-1) ** LANE, 8), "GPS_Lon": digits(LON, 8)}
    return pick(
        (degrees, []),
        (degrees | grid, []),
        (grid, crs),
        (feet, crs),
        (grid | {"Zone": ["19H"] * len(LAT)}, []),
        (boat | {"Fish_Lat": digits(LAT, 8), "Fish_Lon": digits(LON, 8)}, []),
        ({"lat": minutes(LAT, "-{}{:09.6f}"), "lon": minutes(LON, "-{:03}{:09.6f}")}, []),
        ({lat: minutes(LAT, "{}°{:.6f}'S"), lon: minutes(LON, "{}°{:.6f}'W")}, []),
    )


def altitudes(pick):
    every = np.ones(len(LAT))
    return pick(
        {},
        {"altitude_m": 3 * every},
        {"Altimeter (ft)": digits(3 / FOOT_M * every, 2)},
        {"Alt": 152.3 * every, "sats": [12] * len(LAT)},
        {"Altitude": 152.3 * every, "Altitude AGL": 3 * every},
    )


def write(path, columns, title, pick):
    names = list(columns)
    rows = [
        [np.asarray(cell).item() for cell in row] for row in zip(*columns.values(), strict=True)
    ]
    separator = pick(",", ";", "\t", " ", "|", "sheets", "sheets")
    if separator == "sheets":
        book, size = openpyxl.Workbook(), pick(COUNT, 3 * COUNT)
        book.active.append(["Notes on the day"])
        for first in range(0, len(rows), size):
            sheet = book.create_sheet()
            for row in [*([line] for line in title), names, *rows[first : first + size]]:
                sheet.append(row)
        return book.save(path)
    names = [name.replace(" ", "_") for name in names] if separator == " " else names
    mark = pick(".", ",") if separator in ";\t" else "."
    cells = [[str(c).replace(".", mark if isinstance(c, float) else ".") for c in r] for r in rows]
    lines = [*title, *map(separator.join, [names, *cells]), ""]
    return path.write_bytes(
        pick("\n", "\r\n").join(lines).encode(pick("utf-8", "utf-16", "cp1252"))
    )


@pytest.mark.long
@pytest.mark.parametrize("seed", range(int(os.environ.get("FINDFIX_FUZZ", 40))))
def test_every_layout_gives_the_same_target_or_names_its_ambiguity(tmp_path, capsys, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    placed, options = positions(pick)
    groups = [fields(pick), times(pick), placed, altitudes(pick)]
    columns = {name: cells for at in rng.permutation(4) for name, cells in groups[at].items()}
    title = pick([], ["Survey 12, day 2", ""], ["# Date: 2024-06-15", "# Mag: G-882; field in nT"])
    write(tmp_path / "survey", columns, title, pick)
    if findfix("detect", tmp_path / "survey", "--out", tmp_path, *options):
        assert "may be" in capsys.readouterr().err
        return
    (target,) = read_csv(tmp_path / "targets.csv")
    found_m = FRAME.to_local(float(target["lat_deg"]), float(target["lon_deg"]))
    assert math.dist(found_m, TARGET.position_m[:2]) < 0.1
    assert float(target["moment_am2"]) == pytest.approx(40, rel=0.05)
    printed = capsys.readouterr().out
    assert "ranges of 2.4 to" in printed
    assert "Valid" in columns or "on 3 passes" in printed
    assert "Date" not in columns or "for 2024-06-15" in printed or "may be" in printed
