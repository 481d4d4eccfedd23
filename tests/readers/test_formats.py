import datetime
from pathlib import Path

import numpy as np
import pytest
from pyproj import CRS, Proj

from findfix.devices.micromodem import frame as nmea
from findfix.errors import InputError
from findfix.files import text
from findfix.files.cells import angle_deg
from findfix.magnetics.dipole import EarthField
from findfix.readers.iaga import read_iaga
from findfix.readers.opening import ReadOptions, read_navigation, read_survey
from findfix.survey.placing import place

FORMS = Path(__file__).parent / "forms"
MARCH_2 = datetime.datetime(2021, 3, 2, 5, 10, tzinfo=datetime.timezone.utc).timestamp()


def read(tmp_path, content, **options):
    (tmp_path / "a.txt").write_text(content)
    return read_survey(tmp_path / "a.txt", ReadOptions(**options))


def usable(record):
    return np.isfinite(record.field_nt + record.lat_deg)


def test_bob():
    record = read_survey(FORMS / "bob.csv")
    assert record.field_nt[usable(record)].tolist() == [58001.31, 58001.42]
    assert record.time_s.tolist() == [MARCH_2 + step / 2 for step in range(4)]
    assert (record.lat_deg[-1], record.altitude_m[-1], record.depth_m[-1]) == (-33.000018, 6, 4.1)


def test_sealink_with_units_and_a_second_header():
    record = read_survey(FORMS / "sealink.xyz")
    assert record.field_nt.tolist() == [44001.25, 44001.31, 44001.42]
    np.testing.assert_array_equal(record.altitude_m, [6.1, 6.05, np.nan])
    assert record.depth_m.tolist() == [4, 4, 4.1]
    assert (record.lon_deg[-1], record.date) == (-9, datetime.date(2021, 3, 2))


@pytest.mark.parametrize(("name", "lat_deg"), [("bob.csv", -33.000018), ("sealink.xyz", 36.000018)])
def test_zone_s_is_south_to_bob_and_a_band_to_sealink(tmp_path, name, lat_deg):
    record = read(tmp_path, (FORMS / name).read_text().replace("Latitude", "Unknown"))
    assert record.lat_deg[-1] == pytest.approx(lat_deg, abs=1e-6)


def test_magarrow_and_magdrone(field_data):
    arrow = read_survey(field_data / "geohammer/MagArrow.csv")
    assert arrow.field_nt[[0, 2]].tolist() == [51383.1835, 51384.0479]
    assert usable(arrow).all()
    assert np.diff(arrow.time_s) == pytest.approx(0.001, abs=1e-6)
    assert (arrow.altitude_m, arrow.date) == (None, datetime.date(2020, 9, 28))
    drone = read_survey(field_data / "geohammer/Magdrone.csv")
    assert drone.field_nt[0] == pytest.approx(np.linalg.norm([10195.42, 14678.99, 48024.38]))
    assert np.nanmin(drone.lat_deg) == pytest.approx(56.8624, abs=1e-4)
    assert drone.time_s[0] % 86_400 == pytest.approx(10 * 3600 + 636.398)
    assert (drone.altitude_m, drone.date) == (None, datetime.date(2020, 10, 23))


def test_magarrows_two_sensors_are_averaged_and_a_dead_one_is_bridged(tmp_path):
    header = "Date,Time,Latitude,Longitude,Mag1Data,Mag1Valid,Mag1Deadzone,Mag2Data,Mag2Valid\n"
    rows = (
        "2021/03/02,05:10:00.0,1,2,50010,1,0,50000,1\n2021/03/02,05:10:00.1,1,2,61234,1,1,50001,1"
    )
    assert read(tmp_path, header + rows).field_nt.tolist() == [50005, 50006]


def test_the_base_stations(field_data):
    seconds = read_iaga(field_data / "iaga/BOU20200101vsec.sec")
    assert seconds[0].tolist() == [1_577_836_800, 51815.05]
    assert set(np.diff(read_iaga(field_data / "iaga/bou20141101vmin.min")[:, 0])) == {60}


def test_the_world_magnetic_model_gives_the_official_test_values(field_data):
    rows = np.loadtxt(field_data / "wmm2025/WMM2025_FINAL_TEST_VALUES_HIGHPREC.txt")
    for year, height_km, lat_deg, lon_deg, declination_deg, inclination_deg, *fields_nt in rows:
        earth = EarthField.from_model(lat_deg, lon_deg, float(year), height_km)
        assert earth.total_nt == pytest.approx(fields_nt[4], abs=0.01)
        assert earth.inclination_deg == pytest.approx(inclination_deg, abs=0.0051)
        assert earth.declination_deg == pytest.approx(declination_deg, abs=0.0051)


def fix(second):
    place = f"3300.{second:02d}00", "S", "11700.0000", "W"
    return nmea("GPRMC", f"0510{second:02d}.00", "A", *place, 3, 180, "020321", "", "").decode()


@pytest.mark.parametrize(
    "reading",
    [
        lambda n: f"$ 5{n:04d}.125,1234\r\n",
        lambda n: (
            f"*21.061/05:10:{n / 10:04.1f} F:05{n:04d}.125 S:150 D:+004.0m A:006.10m L0 Q:99\n"
        ),
        lambda n: f"{7000 + 100 * n},{n},49153,4,5{n:04d}.000,0,5{n:04d}.250,0,1,2,3,4\n",
    ],
    ids=["G-882", "Explorer", "Dev Kit"],
)
def test_serial_lines_are_placed_by_the_fixes_among_them(tmp_path, reading):
    seconds = (fix(s) + "".join(reading(10 * s + n) for n in range(10)) for s in range(4))
    pulse = "PPS: 1, 7000, Tue Mar  2 05:10:00 2021\n"
    record = read(tmp_path, pulse + "".join(seconds) + fix(3).replace("3300", "3400") + fix(4))
    assert record.field_nt.tolist() == [50_000.125 + n for n in range(40)]
    assert record.time_s == pytest.approx(MARCH_2 + np.arange(40) / 10, abs=1e-3)
    assert record.lat_deg == pytest.approx(-33 - np.arange(40) / 60_000, abs=1e-7)
    assert set(record.lon_deg) == {-117}
    assert "Skipped 1 damaged lines." in record.notes


def test_positions_may_come_from_another_file(tmp_path):
    (tmp_path / "gps.txt").write_text("".join(map(fix, range(4))))
    table = "time,mag\n05:10:00.5,50000\n05:10:02.5,50001"
    with pytest.raises(InputError, match="--nav"):
        read(tmp_path, table)
    navigation = read_navigation(tmp_path / "gps.txt", None)
    with pytest.raises(InputError, match="give --date"):
        read(tmp_path, table, navigation=navigation)
    record = read(tmp_path, table, navigation=navigation, date=datetime.date(2021, 3, 2))
    assert record.lat_deg == pytest.approx([-33 - 0.5 / 6000, -33 - 2.5 / 6000])


@pytest.mark.parametrize(
    "stamp",
    [
        *("2021-03-02;05:10:00", "02.03.2021;05:10:00,0", "2-MAR-21;5:10:00 AM", "20210302;05:10"),
        *(
            "March 2, 2021;05:10:00Z",
            ";2021-03-02T07:10:00+02:00",
            "44257;05:10:00",
            ";1614661800000",
        ),
    ],
)
def test_dates_however_they_are_spelt(tmp_path, stamp):
    assert read(tmp_path, f"date;time;x;y;tmi\n{stamp};1;2;50000").time_s[0] == MARCH_2


def test_a_date_that_could_be_either_is_named_unless_something_settles_it(tmp_path):
    table = "date,time,x,y,tmi\n02/03/2021,05:10:00,1,2,50000\n"
    record = read(tmp_path, table)
    assert record.date is None
    assert "02/03/2021 may be 2021-02-03 or 2021-03-02" in record.notes[0]
    assert read(tmp_path, table, date=datetime.date(2021, 3, 2)).time_s[0] == MARCH_2
    assert read(tmp_path, table + "03/03/2021,00:00:01,1,2,50000").time_s[0] == MARCH_2


@pytest.mark.parametrize(
    "cell", ["-33.5", "33.5 S", "S33 30.0", "33°30'00\"S", "3330.000S", "-33,5"]
)
def test_angles(cell):
    assert angle_deg(cell) == -33.5


def test_units_flags_and_columns_named_by_the_user(tmp_path):
    table = "A,B,Altitude (ft),Field (uT)\n1,2,10,50.5\n1,3,10,0.00*\n"
    record = read(tmp_path, table, columns={"east_m": "a", "north_m": "B"})
    np.testing.assert_array_equal(record.field_nt, [50_500, np.nan])
    assert record.altitude_m[0] == pytest.approx(3.048)


def test_a_fast_file_reads_the_same_in_batches_of_any_size(tmp_path, monkeypatch):
    time_s = np.delete(np.arange(90_000) / 1000, np.s_[40_000:45_000])
    field_nt = 50_000 + np.sin(time_s) + np.sin(2 * np.pi * 28 * time_s)
    field_nt[20_000] += 3000
    rows = np.column_stack([time_s, 1.5 * time_s, 0 * time_s, field_nt])
    np.savetxt(tmp_path / "a.csv", rows, "%.4f", ",", "\r\n", "t,x,y,mag", comments="")
    whole = read_survey(tmp_path / "a.csv")
    monkeypatch.setattr(text, "_BATCH_BYTES", 500_001)
    pieces = read_survey(tmp_path / "a.csv")
    assert 750 < len(whole.field_nt) < 850
    assert whole.field_nt == pytest.approx(50_000 + np.sin(whole.time_s), abs=0.01)
    assert pieces.field_nt == pytest.approx(whole.field_nt, abs=1e-3)
    assert pieces.east_m == pytest.approx(1.5 * whole.time_s, abs=1e-3)


def test_eastings_that_jump_at_a_zones_edge_give_way_to_latitudes(tmp_path):
    lon_deg = np.linspace(-72.02, -71.98, 50)
    rows = [
        (*Proj(proj="utm", zone=18 + (lon > -72))(lon, 40.5), 40.5, lon, 5e4) for lon in lon_deg
    ]
    table = "x,y,lat,lon,mag\n" + "\n".join(",".join(map(str, row)) for row in rows)
    (points_m,), _ = place([read(tmp_path, table)])
    assert np.ptp(points_m[:, 0]) == pytest.approx(3390, abs=2)


HYPACK = """FTP NEW 2
ELL WGS-84 6378137.000 298.257223563
PRO TME 9.000000 0.999600 0.000000 0.000000 0.000000 500000.0000 0.0000
HVU 1.0000000000 1.0000000000
TND 23:59:59 06/15/2024
DEV 0 100 "GPS"
DEV 1 16 "Sounder"
DEV 2 32784 "Magnetometer"
OFF 2 1.50 -20.00 0.00 0.00 0.00 0.00 0.00
{device}EOH
POS 0 86399.000 597000.00 4817000.00
EC1 1 86399.200 12.3
EC2 2 86399.500 47000.25 980
POS 3 86399.000 597000.00 4816970.00
POS 3 1.000 597000.00 4816974.00
EC2 2 0.500 47000.15 985
POS 0 1.000 597000.00 4817004.00
"""


def test_hypack_over_midnight_by_the_boat_or_else_by_the_fish(tmp_path):
    record = read(tmp_path, HYPACK.format(device=""))
    assert record.field_nt.tolist() == [47000.25, 47000.15]
    assert (record.north_m.tolist(), record.mount_m) == ([4817001, 4817003], (1.5, -20, 0))
    assert Proj("EPSG:32632")(record.lon_deg[0], record.lat_deg[0]) == pytest.approx(
        (597000, 4817001), abs=0.01
    )
    assert np.diff(record.time_s) == 1
    record = read(tmp_path, HYPACK.format(device='DEV 3 4 "Towfish"\n'))
    assert (record.north_m.tolist(), record.mount_m) == ([4816971, 4816973], (0, 0, 0))


def test_a_hypack_files_line_keeps_its_name(tmp_path):
    (line,) = read(tmp_path, HYPACK.format(device="LNN 012_A\n")).lines
    assert (line.name, line.last_s - line.first_s) == ("012_A", 1)


def test_a_grid_in_survey_feet_and_a_wrong_crs(tmp_path):
    crs = CRS("EPSG:2230")
    east_ft, north_ft = Proj(crs)(-117.265, 32.867)
    record = read(tmp_path, f"x,y,mag\n{east_ft},{north_ft},46000\n", crs=crs)
    assert (record.lat_deg[0], record.lon_deg[0]) == pytest.approx((32.867, -117.265), abs=2e-5)
    assert record.east_m[0] == pytest.approx(east_ft * 1200 / 3937, abs=0.01)
    with pytest.raises(InputError, match="outside"):
        read(tmp_path, f"x,y,mag\n{north_ft},{east_ft},46000\n", crs=crs)


def test_a_weak_signal_and_a_lost_fix_are_honoured(tmp_path):
    rows = [f"{n},43.{n:05},10,47000.{n},{90 if n == 2 else 900},{int(n != 5)}" for n in range(9)]
    record = read(tmp_path, "\n".join(["t,lat,lon,mag,signal,gps_quality", *rows]))
    assert np.flatnonzero(~usable(record)).tolist() == [2, 5]


def test_a_field_that_could_be_in_either_unit_is_not_guessed(tmp_path):
    content = "\n".join(["x,y,mag", *(f"0,{n},{47 + n % 3 / 20}" for n in range(30))])
    with pytest.raises(InputError, match="--units field=uT or field=nT"):
        read(tmp_path, content)
    assert read(tmp_path, content, units={"field_nt": "ut"}).field_nt[0] == 47_000


def test_rows_with_decimal_points_among_rows_with_grouped_thousands(tmp_path):
    record = read(tmp_path, "x;y;mag\n0;1;57.597,315\n0;2;57594.217\n0;3;57.596\n")
    assert record.field_nt.tolist() == [57597.315, 57594.217, 57596]


def test_a_g858_files_lines_keep_their_numbers(tmp_path):
    readings = [f"0 47000.{n} 0 10:00:0{n}.0 1/2/20 0" for n in range(8)]
    ends = ((0, 0, 0, 7), (0, 3, 3, 7), (1, 3, 4, 8), (1, 0, 7, 8))
    marks = ["3 {} {} 10:00:0{}.0 1/2/20 1 {}".format(*end) for end in ends]
    lines = read(tmp_path, "\n".join(readings + marks)).lines
    assert [(line.name, line.last_s - line.first_s) for line in lines] == [("7", 3), ("8", 3)]
