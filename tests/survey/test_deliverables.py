"""The target list's measured columns, the tables of lines and readings, and the derived maps."""

import os

import numpy as np
import pytest
import tifffile

from findfix.geo.geodesy import LocalFrame
from findfix.geo.output_grid import OutputGrid
from findfix.magnetics.dipole import Dipole, EarthField
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.readers.options import parse_grid
from findfix.report.geotiff import write_geotiff
from findfix.report.magnetic import Findings
from findfix.survey.gridding import Grid, grid
from findfix.survey.lines import Origin
from findfix.survey.transforms import analytic_signal, residual_nt
from tests.harness import findfix, read_csv, small_search
from tests.survey.test_detect import HEADER, detect, survey_rows, write
from tests.survey.test_workflow import NOON_S, placed_survey
from tests.synthetic import EARTH, dipole, straight_pass

POLE = EarthField(60_000, 90, 0)
NO_GAPS = np.empty((0, 4))


def fitted(number, source, **more):
    return Target(number, "confirmed", source, 0.01 * np.eye(3), 3.5, 2, 50, 0.01, 0, None, **more)


def test_an_anomaly_at_the_pole_has_its_closed_forms_on_a_slope_beside_a_wreck():
    rng, things = np.random.default_rng(0), [dipole(0, 50, 10, (0, 0, 1)), dipole(3, 68, 300)]
    passes = [straight_pass(rng, (e, 0, 0), 100, things, 0.2, earth=POLE) for e in (-6, 0, 6)]
    for one in passes:
        one.rows[:, 5] += 2 * one.rows[:, 2]
    targets = [fitted(number, thing) for number, thing in enumerate(things, 1)]
    row = Findings(targets, passes, POLE, None, NO_GAPS).rows[0]
    # Over a vertical moment m at depth z, the field is 100 m (2 - u^2) / z^3 / (1 + u^2)^2.5, at
    # u = x / z. It is least at u = 2, and halved at u = 0.5007.
    assert row["peak_to_peak_nt"] == pytest.approx(1000 / 3.5**3 * (2 + 2 / 5**2.5), rel=0.02)
    assert row["width_m"] == pytest.approx(3.5, abs=0.1)
    assert (row["line"], row["altitude_m"], row["file"], row["time"]) == ("2", 3, None, None)
    assert row["time_s"] == pytest.approx(50 / 1.5, abs=0.1)


def test_the_size_is_measured_and_not_the_fits():
    passes = [straight_pass(np.random.default_rng(0), (0, 0, 0), 100, [dipole(1, 50, 20)])]
    findings = Findings([fitted(1, dipole(1, 50, 5))], passes, EARTH, None, NO_GAPS)
    assert findings.rows[0]["peak_to_peak_nt"] == pytest.approx(
        np.ptp(passes[0].field_nt), rel=0.02
    )


def test_a_target_names_the_file_and_time_even_of_a_line_that_spans_two(tmp_path):
    rows = survey_rows()
    rows[:, 0] += NOON_S
    at = int(np.hypot(*(rows[:, 1:3] - (16, 40)).T).argmin())
    first, second = (
        write(tmp_path / n, r)
        for n, r in (("a.csv", rows[: at - 99]), ("b,2.csv", rows[at - 99 :]))
    )
    assert findfix("detect", second, first, "--field", EARTH, "--out", tmp_path / "out") == 0
    best = read_csv(tmp_path / "out/targets.csv")[0]
    assert (best["line"], best["file"], best["altitude_m"]) == ("3", "b,2.csv", "3.0")
    assert float(best["time_s"]) == pytest.approx(rows[at, 0], abs=0.3)
    assert best["time"].startswith("2026-01-01 12:03:")
    assert float(best["peak_to_peak_nt"]) == pytest.approx(
        np.ptp(rows[at - 99 : at + 99, 4]), rel=0.02
    )

    lines = read_csv(tmp_path / "out/survey_lines.csv")
    assert [line["file"] for line in lines] == [*["a.csv"] * 2, "a.csv; b,2.csv", *["b,2.csv"] * 3]
    for number, line in enumerate(lines):
        assert float(line["course_deg"]) == pytest.approx(180 * (number % 2), abs=0.2)
        assert float(line["speed_mps"]) == pytest.approx(1.5, abs=0.01)
        assert float(line["length_m"]) == pytest.approx(110, abs=2)
    cleaned = read_csv(tmp_path / "out/cleaned_readings.csv")
    assert all(
        (float(one["time_s"]) < rows[at - 99, 0]) == (one["file"] == "a.csv") for one in cleaned
    )


def test_with_no_clock_or_altitude_those_cells_are_empty(tmp_path):
    path = write(tmp_path / "a.csv", survey_rows()[:, [1, 2, 4]], "east_m,north_m,field_nt")
    best, line = detect(path, "--field", EARTH)[0], read_csv(tmp_path / "out/survey_lines.csv")[0]
    assert best["altitude_m"] == best["time_s"] == best["time"] == best["grid_x"] == ""
    assert line["altitude_m"] == line["speed_mps"] == line["start_s"] == ""
    names = list(read_csv(tmp_path / "out/cleaned_readings.csv")[0])
    assert names == ["east_m", "north_m", "field_nt", "line", "file"]


def test_each_line_has_its_own_noise_altitude_and_speed(tmp_path):
    rng, passes = np.random.default_rng(0), []
    for number, noise_nt in enumerate([0.05, 0.5]):
        rows = straight_pass(rng, (8 * number, 0, 0), 400, [dipole(2, 50, 30)], noise_nt=0).rows
        rows[:, 5] += rng.normal(0, noise_nt, len(rows)) + 30 * np.sin(rows[:, 2] / 20)
        rows[:, 0] *= 1 + number
        rows[:, 4] += number * rows[:, 2] / 100
        passes.append(Readings(rows))
    odd = Origin((os.fsdecode(b"=caf\xe9 100%nan.csv"),))
    Findings([], passes, EARTH, None, NO_GAPS, origins=[odd] * 2).write_files(tmp_path)
    with (tmp_path / "survey_lines.csv").open(errors="replace") as file:
        header, *rows = (line.split(",") for line in file)
    names = "noise_nt", "speed_mps", "altitude_min_m", "altitude_m", "altitude_max_m"
    found = [[float(row[header.index(name)]) for name in names] for row in rows]
    np.testing.assert_allclose(found, [(0.05, 1.5, 3, 3, 3), (0.5, 0.75, 3, 5, 7)], rtol=0.12)
    assert (tmp_path / "cleaned_readings.csv").read_bytes().endswith(b",2,'=caf\xe9 100%nan.csv\n")


@pytest.mark.long
def test_the_cleaned_readings_have_no_spike_and_are_a_survey_themselves(tmp_path):
    path, _ = placed_survey(tmp_path / "a.csv", 33, -117, lambda t: 900.0 * (t == t[400]))
    assert findfix("map", path, "--out", tmp_path / "map") == 0
    cleaned = read_csv(tmp_path / "map/cleaned_readings.csv")
    first = [one for one in cleaned if one["line"] == "1"]
    assert np.ptp([float(one["field_nt"]) for one in first]) < 5
    assert max(abs(float(one["residual_nt"])) for one in first) < 2
    before, after = (
        read_csv(tmp_path / "map/targets.csv"),
        detect(tmp_path / "map/cleaned_readings.csv"),
    )
    for name in ("grid_x", "grid_y"):
        assert [float(one[name]) for one in after] == pytest.approx(
            [float(one[name]) for one in before], abs=0.1
        )


def test_east_and_north_stay_in_the_files_frame_whatever_the_output_grid(tmp_path, capsys):
    rows = survey_rows()
    rows[:, 1:3] += (500_000, 4_480_000)
    options = "--crs", "EPSG:32618", "--field", EARTH
    (plain, _), (feet, _) = (
        detect(write(tmp_path / "a.csv", rows), *options, *more)
        for more in ((), ("--out-crs", "EPSG:3424"))
    )
    assert (plain["crs"], feet["crs"]) == ("EPSG:32618", "EPSG:3424")
    assert float(plain["grid_x"]) == pytest.approx(float(plain["east_m"]), abs=0.005)
    assert list(plain.values())[:5] == list(feet.values())[:5]
    assert (
        "New Jersey (ftUS) (EPSG:3424), whose unit is the US survey foot" in capsys.readouterr().out
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--out-crs", "EPSG:32618"), "--out-crs needs to know where the survey is"),
        (("--crs", "EPSG:32618", "--out-crs", "EPSG:27700"), "is outside OSGB"),
        (("--out-crs", "EPSG:4326"), "give a projected grid"),
        (("--out-crs", "mercator"), "'mercator' is not a CRS"),
        (("--known-within", "5"), "needs a list of items"),
    ],
)
def test_a_grid_that_cannot_be_used_is_refused_in_one_line(tmp_path, capsys, options, cause):
    path = write(tmp_path / "a.csv", survey_rows() + np.array([0, 500_000, 4_480_000, 0, 0]))
    assert findfix("detect", path, *options, "--out", tmp_path / "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "out").exists()


def test_a_mission_is_not_flown_for_a_grid_of_another_place(tmp_path, capsys):
    assert findfix("run", "mag_search", "--out-crs", "EPSG:27700", "--out", tmp_path / "out") == 2
    assert "is outside OSGB" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_one_shift_of_datum_serves_both_ways_and_its_accuracy_is_said():
    north_sea = OutputGrid(LocalFrame(54.5, 7.5).to_geodetic, np.zeros(2), parse_grid(23032))
    points_m = np.random.default_rng(0).uniform(-20_000, 20_000, (50, 2))
    np.testing.assert_allclose(
        north_sea.to_local(north_sea.from_local(points_m)), points_m, atol=0.01
    )
    assert "The shift from WGS 84 to its datum is good to " in str(north_sea)


def test_a_raster_that_is_not_smooth_keeps_its_values_and_its_holes(tmp_path):
    values = np.tile([[1.0, 50.0], [np.nan, 7.0]], (20, 20)).repeat(4, 0).repeat(4, 1)
    far_from_the_meridian = OutputGrid(LocalFrame(70, 5.9).to_geodetic, np.zeros(2))
    write_geotiff(tmp_path / "a.tif", Grid(values, 0, 0, 1.0), far_from_the_meridian)
    written = tifffile.imread(tmp_path / "a.tif")
    kinds, counts = np.unique(written[np.isfinite(written)], return_counts=True)
    assert kinds.tolist() == [1, 7, 50]
    assert counts == pytest.approx([values.size / 4] * 3, rel=0.01)


def test_the_residual_keeps_an_anomaly_whole_and_drops_the_regional_field():
    readings = straight_pass(np.random.default_rng(0), (0, 0, 0), 400, [dipole(1, 180, 30)])
    own_nt, along_m = readings.field_nt - EARTH.total_nt, readings.horizontal_m[:, 1]
    regional_nt = 0.3 * along_m + 20 * np.sin(along_m / 90)
    left_nt = residual_nt(readings.field_nt + regional_nt, 0.4, 80)
    assert np.ptp(own_nt) > 100
    assert np.abs(left_nt - own_nt)[100:-100].max() < 0.15
    # The curve runs straight at its ends.
    assert np.abs(left_nt - own_nt).max() < 1.5


def pole_signal(away_m, depth_m, moment_am2):
    """The size of the gradient of 100 m (2 z^2 - r^2) / (r^2 + z^2)^2.5."""
    r, z = away_m, depth_m
    return (
        300
        * moment_am2
        * np.hypot(r * (r * r - 4 * z * z), z * (3 * r * r - 2 * z * z))
        / (r * r + z * z) ** 3.5
    )


def pole_nt(away_m):
    """Of 10 A m^2, 4 m down."""
    return 1000 * (32 - away_m**2) / (away_m**2 + 16) ** 2.5


def test_the_analytic_signal_of_a_dipole_is_its_closed_form():
    away_m = np.hypot(*np.mgrid[-40:40:1.0, -30:30:1.0])
    away_m[:15, :30] = np.nan
    signal, expected = (
        analytic_signal(Grid(pole_nt(away_m), 0, 0, 1), 4),
        pole_signal(away_m, 4, 10),
    )
    np.testing.assert_allclose(signal.values, expected, atol=0.01 * np.nanmax(expected))


@pytest.mark.parametrize(("lanes_m", "aside_m", "share"), [(4, 0, 0.9), (8, 0, 0.8), (4, 2, 0.37)])
def test_from_lanes_its_peak_is_lower_unless_one_passes_over(lanes_m, aside_m, share):
    east_m, north_m = np.meshgrid(np.arange(-48, 49, lanes_m) + aside_m, np.arange(-40, 40.1, 0.4))
    points_m = np.column_stack(
        [(east_m + 0.3 * np.sin(north_m / 9 + east_m)).ravel(), north_m.ravel()]
    )
    signal = analytic_signal(grid(points_m, pole_nt(np.hypot(*points_m.T)), 1, 8), 8)
    assert np.nanmax(signal.values) / pole_signal(0, 4, 10) == pytest.approx(share, abs=0.05)


def test_a_sharp_peak_leaves_no_streak_along_its_row():
    values = np.zeros((61, 61))
    values[30, 30] = 100
    signal = analytic_signal(Grid(values, 0, 0, 1), 4).values
    assert signal[30, 40:].max() < 0.005 * signal.max()


def test_the_analytic_signal_of_any_moment_is_the_size_of_its_fields_gradient():
    north_m, east_m = np.mgrid[40:-40:-0.5, -30:30:0.5]
    points_m = np.column_stack([east_m.ravel(), north_m.ravel(), np.zeros(east_m.size)])
    source = Dipole(np.array([3.0, -5, 4]), np.array([6.0, -5, -3]))
    steps_nt = [
        source.anomaly_nt(points_m + step, EARTH) - source.anomaly_nt(points_m - step, EARTH)
        for step in 0.005 * np.eye(3)
    ]
    expected = np.linalg.norm(steps_nt, axis=0).reshape(east_m.shape) / 0.01
    field = Grid(source.anomaly_nt(points_m, EARTH).reshape(east_m.shape), -30, 40, 0.5)
    assert np.abs(analytic_signal(field, 4).values - expected).max() < 0.01 * expected.max()


@pytest.mark.parametrize("is_timed", [True, False])
@pytest.mark.parametrize("form", ["number", "text", "Geosoft", "counter"])
def test_a_line_also_has_the_name_that_its_file_gives_it(tmp_path, form, is_timed):
    rows, first = survey_rows(0.5), 0 if is_timed else 1
    names = 1010 + 10 * np.rint(rows[:, 1] / 8).astype(int)
    header, text = ",".join(HEADER.split(",")[first:]), []
    for at, (name, row) in enumerate(zip(names, rows[:, first:], strict=True)):
        cells = ",".join(f"{value:.3f}" for value in row)
        label = {"number": f",{name}", "text": f",L{name}", "counter": f",{at}"}.get(form, "")
        mark = f"Line {name}\n" if form == "Geosoft" and name != names[at - 1] else ""
        text.append(f"{mark}{cells}{label}\n")
    header = f"/ {header}\n" if form == "Geosoft" else f"{header},Line\n"
    # The second file begins in the turn before the third line.
    cut = int(np.argmax(names == 1030))
    (tmp_path / "a.xyz").write_text(header + "".join(text[:cut]))
    (tmp_path / "b.xyz").write_text(header + "".join(text[cut:]))
    paths, options = sorted(tmp_path.glob("*.xyz")), ("--field", EARTH, "--date", "2026-01-01")
    assert findfix("detect", *paths, *options, "--out", tmp_path / "out") == 0
    expected = [f"{'L' * (form == 'text')}{name}" for name in range(1010, 1070, 10)]
    expected = [""] * 6 if form == "counter" else expected
    assert [one["line_name"] for one in read_csv(tmp_path / "out/survey_lines.csv")] == expected
    best = read_csv(tmp_path / "out/targets.csv")[0]
    assert (best["line"], best["line_name"], best["file"]) == ("3", expected[2], "b.xyz")


@pytest.mark.long
def test_each_command_lays_a_geotiff_under_its_chart(tmp_path, capsys):
    path, frame = placed_survey(tmp_path / "a.csv", 32.867, -117.265)
    picture = Grid(np.arange(1e4).reshape(100, 100), -500, 500, 10.0)
    write_geotiff(
        tif := tmp_path / "mosaic.tif", picture, OutputGrid(frame.to_geodetic, np.zeros(2))
    )
    origin = "--set=global.LatOrigin=32.867", "--set=global.LongOrigin=-117.265"
    commands = [("detect", path), ("map", path), ("run", "mag_search", *small_search(), *origin)]
    for words in (*commands, ("report", tmp_path / "run/remus/remus.alog")):
        assert findfix(*words, "--underlay", tif, "--out", tmp_path / words[0]) == 0
        assert "mosaic.tif" in (tmp_path / words[0] / "report.html").read_text()
        assert "underlay is left out" not in capsys.readouterr().err
    assert findfix("detect", path, "--underlay", path, "--out", tmp_path / "bad") == 2
