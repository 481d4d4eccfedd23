import json
import math
import re

import numpy as np
import pytest

from findfix.geo.geodesy import LocalFrame
from findfix.readers.opening import read_survey
from tests.harness import findfix, read_csv
from tests.report.pages import XML_NAMESPACES, charts_and_signatures
from tests.synthetic import EARTH, dipole, straight_pass

TRUTH = [dipole(14, 40, 30), dipole(33, 75, 12, (1, -1, -0.3))]
HEADER = "time_s,east_m,north_m,altitude_m,field_nt"


def survey_rows(spacing_m=0.15, lag_m=0.0, lanes=range(0, 48, 8), truth=TRUTH):
    """A lawnmower with its turns, as time, east, north, altitude, field."""
    rng, parts = np.random.default_rng(1), []
    for number, east_m in enumerate(lanes):
        way = -1 if number % 2 else 1
        start = (east_m, 55 - 55 * way, 90 - 90 * way)
        rows = straight_pass(rng, start, 110, truth, spacing_m).rows[:, [0, 1, 2, 4, 5]]
        rows[:, 2] += way * lag_m
        radius_m = lanes.step / 2
        angle = np.arange(0, math.pi, spacing_m / radius_m)
        turn = np.tile(rows[-1], (len(angle), 1))
        turn[:, 1] += radius_m * (1 - np.cos(angle))
        turn[:, 2] += way * (radius_m * np.sin(angle) + spacing_m)
        turn[:, 4] += 25 * np.sin(angle) ** 2
        parts += [rows, turn]
    rows = np.concatenate(parts)
    rows[:, 0] = np.arange(len(rows)) * spacing_m / 1.5
    return rows


def write(path, rows, header=HEADER):
    np.savetxt(
        path, rows, "%.8f" if "lat" in header.lower() else "%.3f", ",", header=header, comments=""
    )
    return path


def detect(path, *options):
    assert findfix("detect", path, "--out", path.parent / "out", *options) == 0
    return read_csv(path.parent / "out" / "targets.csv")


def assert_found(targets, truth=TRUTH, within_m=0.3):
    assert len(targets) == len(truth)
    for true in truth:
        target = min(targets, key=lambda row: math.dist(place(row), true.position_m[:2]))
        assert math.dist(place(target), true.position_m[:2]) < within_m
        assert float(target["moment_am2"]) == pytest.approx(true.strength_am2, rel=0.2)


def place(row):
    return float(row["east_m"]), float(row["north_m"])


@pytest.mark.parametrize("spacing_m", [0.015, 0.15, 1.0])
def test_a_plain_table_is_split_into_passes_and_its_targets_found(tmp_path, capsys, spacing_m):
    targets = detect(write(tmp_path / "a.csv", survey_rows(spacing_m)), "--field", EARTH)
    assert_found(targets)
    assert "on 6 passes" in capsys.readouterr().out
    assert ",".join(targets[0]).startswith(
        "id,east_m,north_m,lat_deg,lon_deg,below_sensor_m,moment_am2,mass_min_kg,mass_max_kg,"
        "position_sigma_m,passes,score"
    )
    assert not (tmp_path / "out" / "targets.geojson").exists()


def test_dropouts_spikes_steps_and_gaps_are_counted_and_make_no_target(tmp_path, capsys):
    rows = survey_rows()
    rows[100:110, 4], rows[200, 4], rows[1000, 1] = np.nan, 0, np.nan
    rows[[450, 3000, 3001], 4] += 3000
    rows[4200:4235, 4] += 4
    assert_found(
        detect(
            write(tmp_path / "a.csv", np.delete(rows, np.s_[4500:4600], axis=0)), "--field", EARTH
        )
    )
    printed = capsys.readouterr().out
    for note in (
        "11 missing or dropped-out",
        "1 readings with no time or position",
        "5 steps and spikes",
    ):
        assert note in printed


def test_lag_is_measured_and_taken_out(tmp_path, capsys):
    truth = [dipole(3 + 9 * (i % 2), 15 + 20 * i, 8) for i in range(5)]
    rows = survey_rows(lag_m=1.5, lanes=range(0, 18, 3), truth=truth)
    assert_found(detect(write(tmp_path / "a.csv", rows), "--field", EARTH), truth)
    assert float(capsys.readouterr().out.split("a lag of ")[1].split()[0]) == pytest.approx(
        1.5, abs=0.1
    )


def test_latitudes_give_geojson_and_the_field_from_the_world_model(tmp_path, capsys):
    rows, frame = survey_rows(), LocalFrame(32.867, -117.265)
    rows[:, 1], rows[:, 2] = frame.to_geodetic(rows[:, 1], rows[:, 2])
    path = write(tmp_path / "<b>.csv", rows, "Time (s),Latitude,Longitude,Altitude (m),Total")
    detect(path, "--column", "total", "--date", "2018-06-01")
    assert "World Magnetic Model for 2018-06-01." in capsys.readouterr().out
    features = json.loads((tmp_path / "out" / "targets.geojson").read_text())["features"]
    places = sorted(
        frame.to_local(*feature["geometry"]["coordinates"][::-1]) for feature in features
    )
    np.testing.assert_allclose(places, [true.position_m[:2] for true in TRUTH], atol=0.3)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "<b>" not in page
    assert set(re.findall(r"https?:[^\"']*", page)) == XML_NAMESPACES
    assert charts_and_signatures(tmp_path / "out") == (1, 2)


def test_what_is_assumed_is_said(tmp_path, capsys):
    targets = detect(write(tmp_path / "a.csv", survey_rows()[:, [1, 2, 4]], "x,y,mag"))
    assert_found(targets, within_m=1)
    printed = capsys.readouterr().out
    assert "No altitude given: assumed 3 m" in printed
    assert "No field or latitude given" in printed


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace(",", ";").replace(".", ",").encode(),
        lambda text: text.replace(",", "\t").upper().replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text: ("Relev\u00e9, site 4\n\n# " + text.replace(",", "  ")).encode("cp1252"),
        lambda text: text.encode("utf-8-sig") + b"9.9,1.0,2.",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, respell):
    clean = write(tmp_path / "a.csv", survey_rows()[:50])
    (tmp_path / "b.csv").write_bytes(respell(clean.read_text()))
    for column in ("time_s", "east_m", "north_m", "altitude_m", "field_nt"):
        values = getattr(read_survey(tmp_path / "b.csv"), column)
        assert np.array_equal(values[np.isfinite(values)], getattr(read_survey(clean), column))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (b"", "the file is empty"),
        (bytes(range(256)), "binary"),
        (HEADER.encode(), ":1: there are no rows under the header"),
        (b"1,2,3\n4,5,6", "no line names the columns"),
        (b"east_m,north_m,feild\n1,2,3", "no field_nt among east_m, north_m, feild"),
        (b"east_m,field_nt\n1,2", "no east_m and north_m"),
        (
            b"east_m,north_m,field_nt\n1,2,high\n1,3,low",
            ":2: cannot read 'high' in the column field_nt",
        ),
        (b"east_m,north_m,field_nt\n" + b"1,2,nan\n" * 99, "only 0 usable readings"),
        (b"east_m,north_m,field_nt\n" + b"1,2,46000\n" * 99, "no straight pass"),
    ],
)
def test_bad_input_is_one_line_and_status_2(tmp_path, capsys, content, cause):
    if content is not None:
        (tmp_path / "a.csv").write_bytes(content)
    assert findfix("detect", tmp_path / "a.csv", "--out", tmp_path / "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "a.csv" in line
    assert cause in line
    assert not (tmp_path / "out").exists()


@pytest.mark.long
def test_the_real_g858_survey(field_data, tmp_path):
    path = field_data / "g858" / "Block1.stn"
    assert len(read_survey(path).field_nt) == 18_265
    assert (
        findfix("detect", path, "--altitude", 1.3, "--field", "52267,62,0", "--out", tmp_path) == 0
    )
    rows = read_csv(tmp_path / "targets.csv")
    assert [row["status"] for row in rows[:3]] == ["confirmed"] * 3
    assert rows[0]["line_name"] == "50"
    top = [place(row) for row in rows[:10]]
    for anomaly in ((25.1, 7.1), (52.0, 16.5), (19.5, 15.3)):
        distances_m = sorted(math.dist(anomaly, target) for target in top)
        assert distances_m[0] < 1 < 2 < distances_m[1]
    next_three = ((39.0, 4.0), (33.3, 9.1), (72.9, 12.5))
    assert all(min(math.dist(one, target) for target in top) < 1 for one in next_three)
