import json

import numpy as np
import pytest

from findfix.geo.geodesy import LocalFrame
from findfix.geo.geometry import Polygon
from findfix.plume.logged import map_track
from findfix.sim.plume import Fluorometer, Plume, PlumeSettings
from findfix.sim.plume_scoring import overlap
from tests.harness import findfix, read_csv

FRAME = LocalFrame(42.34, -70.9)


def mown(seed=1, lanes=15, step_s=0.5, scale=1, twin_m=None, **settings):
    """A lawnmower's log of a plume near the middle of its box, and the true outline."""
    rng = np.random.default_rng(seed)
    middle = Polygon.parse("-9,-9:9,-9:9,9:-9,9")
    settings = PlumeSettings(**{"shape": "fourier", "centre_within": middle, **settings})
    plume, sensor = Plume(settings, rng), Fluorometer(settings, rng)
    ends = [(20 * n - 140 + 100j * way * (-1) ** n) for n in range(lanes) for way in (-1, 1)]
    ends_s = np.cumsum(np.abs(np.diff(ends, prepend=ends[0]))) * scale / 1.5
    times_s, rows = np.arange(0, ends_s[-1], step_s), []
    for time_s, place in zip(times_s, np.interp(times_s, ends_s, ends), strict=True):
        shifts_m = (-twin_m, twin_m) if twin_m else (0,)
        ppb = sum(plume.concentration_ppb(place.real + m, place.imag, time_s) for m in shifts_m)
        if (ppb := sensor.read(ppb, step_s)) is not None:
            rows.append((time_s, scale * place.real, scale * place.imag, ppb))
    return np.array(rows), scale * plume.outline_m(0)


def saved(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.7f", ",", header=header, comments="")
    return path


@pytest.mark.parametrize(
    ("delay_s", "background_ppb", "step_s", "scale"),
    [(0, 0, 0.2, 1), (3, 6, 0.5, 1), (10, 2, 1, 1), (30, 2, 10, 20)],
)
def test_lag_and_background_are_learnt(delay_s, background_ppb, step_s, scale):
    rows, true_m = mown(1, 15, step_s, scale, delay_s=delay_s, background_ppb=background_ppb)
    mapped = map_track(rows)
    assert mapped.fault == ""
    assert mapped.background_ppb == pytest.approx(background_ppb, abs=0.4)
    (lag,) = mapped.boundary.lags.values()
    assert lag.time_s == pytest.approx(delay_s + 1.5, abs=0.7 * scale)
    assert overlap(mapped.boundary.corners_m, true_m) > 0.9


def test_a_stated_lag_is_used_and_not_learnt():
    rows, true_m = mown(delay_s=8)
    right, wrong = (map_track(rows, 5, lag_s).boundary for lag_s in (9.5, 0))
    assert right.lags == wrong.lags == {}
    assert right.scatter_m < wrong.scatter_m / 3
    assert overlap(right.corners_m, true_m) > 0.9


def test_a_second_patch_is_not_passed_over():
    rows, _ = mown()
    rows[(np.abs(rows[:, 1] - 120) < 5) & (np.abs(rows[:, 2]) < 40), 3] += 10
    assert "no one simple outline" in map_track(rows).fault


def test_latitudes_give_a_boundary_on_the_earth(tmp_path, capsys):
    rows, true_m = mown(background_ppb=3)
    columns = rows[:, 0], *FRAME.to_geodetic(*rows[:, 1:3].T), rows[:, 3], rows[:, 0] % 7
    path = saved(tmp_path / "dye.csv", "Time (s),Latitude,Longitude,Rhodamine (ppb),Temp", *columns)
    assert findfix("plume", path, "--out", tmp_path) == 0
    assert "Columns not used: Temp." in capsys.readouterr().out
    corners = read_csv(tmp_path / "boundary.csv")
    places_deg = np.array([[float(row["lat_deg"]), float(row["lon_deg"])] for row in corners])
    assert overlap(np.column_stack(FRAME.to_local(*places_deg.T)), true_m) > 0.9
    assert json.loads((tmp_path / "boundary.geojson").read_text())["features"]
    assert "The plume covers" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("settings", "options", "cause"),
    [
        ({"lanes": 8}, (), "not go all the way round"),
        ({"shape": "none"}, (), "nothing stands above"),
        ({"radius_m": 40, "twin_m": 60}, (), "several plumes"),
        ({}, ("--threshold", 50), "crosses an edge 0 times"),
        ({}, ("--threshold", 1), "not above the background"),
    ],
)
def test_a_track_that_closes_nothing_says_so(tmp_path, capsys, settings, options, cause):
    rows, _ = mown(background_ppb=3, **settings)
    path = saved(tmp_path / "dye.csv", "t_s,east_m,north_m,dye_ppb", rows)
    assert findfix("plume", path, "--out", tmp_path, *options) == 0
    said = capsys.readouterr().out
    assert "NOT support a closed boundary" in said
    assert cause in said
    assert read_csv(tmp_path / "boundary.csv") == []


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("t_s,east_m,north_m,volts", "Choose one with --column"),
        ("t_s,east_m,cdom,chl", "several columns"),
        ("t_s,east_m,depth_m,ppb", "no east_m and north_m"),
        ("depth_m,east_m,north_m,ppb", "no time"),
        ("t_s,east_m,north_m,ppb", "too few"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, capsys, header, cause):
    path = saved(tmp_path / "dye.csv", header, np.arange(40).reshape(10, 4))
    assert findfix("plume", path, "--out", tmp_path / "out") == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
