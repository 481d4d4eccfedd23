"""The public functions, against the commands, another library and the truth."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import findfix
from findfix import InputError
from findfix.api.surveys import Target
from findfix.report.tables import TARGET_COLUMNS
from tests.harness import findfix as command
from tests.harness import read_csv

FIELD, PLACE_M, MOMENT_AM2 = (48_000, 60, 8), (8, 55, 3), (4, 10, 15)
GRID = (*np.meshgrid(np.arange(21.0), np.arange(45.0, 66)), 0)
LBL = Path(__file__).parents[1] / "navigation/lbl"


@pytest.fixture(scope="module")
def lanes():
    along_m = np.arange(0, 120, 0.15)
    east_m = np.repeat([0.0, 6, 12, 18], len(along_m))
    north_m = np.concatenate([along_m, along_m[::-1]] * 2)
    field_nt = findfix.dipole_anomaly((east_m, north_m, 0), PLACE_M, MOMENT_AM2, FIELD)
    field_nt += np.random.default_rng(1).normal(FIELD[0], 0.05, len(east_m))
    time_s = np.arange(len(east_m)) / 10 + 30 * (east_m / 6)
    columns = {"time_s": time_s, "east_m": east_m, "north_m": north_m, "field_nt": field_nt}
    return pd.DataFrame(columns | {"altitude_m": 3.0})


def test_every_kind_of_table_gives_the_commands_targets_and_is_left_as_it_was(lanes, tmp_path):
    lanes.to_csv(path := tmp_path / "a.csv", index=False)
    assert command("detect", path, "--field", "48000,60,8", "--out", tmp_path / "command") == 0
    (row,), before = read_csv(tmp_path / "command/targets.csv"), lanes.copy()
    assert np.hypot(float(row["east_m"]) - 8, float(row["north_m"]) - 55) < 0.1
    read = findfix.read_survey(path)
    for table in (lanes, lanes.to_dict("list"), lanes.to_records(), read, pd.DataFrame(read), path):
        targets = findfix.find_targets(table, FIELD)
        (cells,) = map(dataclasses.asdict, targets)
        row["file"] = "a.csv" if table is read or table is path else "table"
        assert {key: "" if cell is None else str(cell) for key, cell in cells.items()} == row
    findfix.find_targets(read, FIELD, lag_s=0.5)
    assert lanes.equals(before)
    assert read["time_s"] == pytest.approx(lanes.time_s)
    assert tuple(pd.DataFrame(targets)) == TARGET_COLUMNS
    assert tuple(one.name for one in dataclasses.fields(Target)) == TARGET_COLUMNS
    report = pickle.loads(pickle.dumps(targets)).save(tmp_path / "library")
    assert report.read_bytes() == (tmp_path / "command/report.html").read_bytes()


def test_changes_to_a_table_that_was_read_count(lanes, tmp_path):
    lanes.drop(columns="altitude_m").to_csv(tmp_path / "a.csv", index=False)
    table = findfix.read_survey(tmp_path / "a.csv")
    table["altitude_m"], table["east_m"] = 3, table["east_m"] + 100
    targets = findfix.find_targets(table, FIELD)
    assert targets[0].east_m == pytest.approx(108, abs=0.1)
    assert "No altitude" not in str(targets)


def test_latitudes_dates_and_gaps(lanes):
    table = pd.DataFrame(
        {
            "time_s": pd.to_datetime(lanes.time_s + 1.6e9, unit="s", utc=True),
            "Latitude": 42 + lanes.north_m / 111_073,
            "Longitude": -70 + lanes.east_m / 82_851,
            "field_nt": lanes.field_nt.astype("Float64").mask(lanes.index == 900),
            "boat": "Tern",
        }
    )
    (target,) = targets = findfix.find_targets(table, altitude_m=3)
    assert ((target.lat_deg - 42) * 111_073, (target.lon_deg + 70) * 82_851) == pytest.approx(
        PLACE_M[1::-1], abs=0.3
    )
    assert "Model for 2020-09-13" in str(targets)
    assert "table: Columns not used: boat." in targets.notes


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({"field_nt": None}, {}, "no field_nt among"),
        ({"north_m": None}, {}, "only one of east_m and north_m"),
        ({"north_m": None, "east_m": None}, {}, "no east_m and north_m, or latitude"),
        ({"east_m": [1, 2]}, {}, r"of one length.*east_m \(2,\)"),
        ({"east_m": "far"}, {}, "east_m is not all numbers"),
        ({"East (m)": 0}, {}, "two columns give east_m"),
        ({}, {"field": (48.0, 60, 0)}, "10000 to 100000 nT"),
        ({}, {"field": (48_000, 60)}, "three numbers"),
        ({}, {"altitude_m": -3}, "altitude_m must be above zero"),
        ({}, {"bank": "best"}, "anderson or induced"),
    ],
)
def test_bad_input_is_named(lanes, change, options, cause):
    table = {name: one for name, one in (dict(lanes) | change).items() if one is not None}
    with pytest.raises(InputError, match=cause):
        findfix.find_targets(table, **options)


def test_an_array_with_no_names_is_refused(lanes):
    with pytest.raises(InputError, match="expected named columns, and got a ndarray"):
        findfix.find_targets(lanes.to_numpy(), FIELD)


def test_the_forward_model_agrees_with_harmonica():
    harmonica = pytest.importorskip("harmonica")
    places_m, moments_am2 = np.array([PLACE_M, (3, 50, 2)]), np.array([MOMENT_AM2, (-300, 0, 90)])
    upward, level = np.array([1, 1, -1.0]), (*GRID[:2], 0 * GRID[0])
    field_nt = harmonica.dipole_magnetic(
        level, tuple((places_m * upward).T), tuple((moments_am2 * upward).T), "b"
    )
    ambient_nt = np.reshape(harmonica.magnetic_angles_to_vec(*FIELD), (3, 1, 1))
    expected_nt = np.linalg.norm(field_nt + ambient_nt, axis=0) - FIELD[0]
    ours_nt = findfix.dipole_anomaly(GRID, places_m, moments_am2, FIELD)
    assert ours_nt == pytest.approx(expected_nt, rel=1e-6, abs=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("persistence", [0.0, 0.8])
def test_the_fit_finds_any_dipole_and_its_covariance_holds_the_truth(persistence):
    from scipy.signal import lfilter

    rng, squares = np.random.default_rng(0), []
    for _ in range(60):
        field = (48_000, rng.uniform(-80, 80), rng.uniform(-20, 20))
        place_m = rng.uniform((6, 51, 1.5), (14, 59, 5))
        field_nt = findfix.dipole_anomaly(GRID, place_m, rng.normal(0, 10, 3), field)
        noise_nt = lfilter([1], [1, -persistence], rng.normal(0, 0.1, field_nt.size))
        field_nt += noise_nt.reshape(field_nt.shape) + 48_000 + 0.3 * GRID[0]
        field_nt[3, 4] = np.nan
        fit = findfix.fit_dipole(GRID, field_nt, field)
        miss_m = fit.position_m - place_m
        squares.append(miss_m @ np.linalg.solve(fit.covariance[:3, :3], miss_m))
    assert np.mean(np.less(squares, 7.81)) > 0.88
    assert np.mean(squares) > (0.5 if persistence else 2)
    assert np.isnan(fit.residual_nt).sum() == 1


def test_one_line_does_not_fix_a_dipole():
    line = (0, np.arange(30, 80, 0.5), 0)
    with pytest.raises(InputError, match="along one line"):
        findfix.fit_dipole(line, findfix.dipole_anomaly(line, PLACE_M, MOMENT_AM2, FIELD), FIELD)


@pytest.mark.long
def test_navigating_from_dataframes_is_as_from_their_files(tmp_path):
    tables = [pd.read_csv(LBL / f"{name}.csv") for name in ("odometry", "ranges", "beacons")]
    tables[0] = tables[0].head(300)
    paths = [tmp_path / f"{number}.csv" for number in range(3)]
    for table, path in zip(tables, paths, strict=True):
        table.to_csv(path, index=False)
    ours, filed = (findfix.navigate(*given, start=(0, 0, 0)) for given in (tables, paths))
    assert pd.DataFrame(ours).to_numpy() == pytest.approx(pd.DataFrame(filed).to_numpy())
    ours.save(tmp_path)
    saved = pd.read_csv(tmp_path / "track.csv")[list(ours)]
    assert saved.to_numpy() == pytest.approx(pd.DataFrame(ours).to_numpy(), abs=0.006)


def test_a_mission_keeps_no_file_unless_asked_and_gives_its_warnings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = {"global.earth_field": (46_000, 50, 0), "iMFAM.raw_log": False}
    run = findfix.run_mission("mag_search", seed=4, timeout_s=20, settings=settings)
    assert (run.completed, run.summary["seed"], list(tmp_path.iterdir())) == (False, 4, [])
    assert "timed out" in run.lead
    assert run.tables["track"]["vehicle"][0] == "remus"
    assert len(run.tables["true_targets"]["east_m"]) == 5
    with pytest.raises(InputError, match="no app or behaviour"):
        findfix.run_mission("mag_search", settings={"nobody.key": 1})
