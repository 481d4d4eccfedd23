import math

import numpy as np
import pytest

from tests.harness import findfix, read_csv
from tests.tracking.test_tracker import contact_m, ranges


def track(folder, rows, *options):
    np.savetxt(
        folder / "r.csv", rows, "%.3f", ",", header="t_s,east_m,north_m,range_m", comments=""
    )
    assert findfix("track", folder / "r.csv", "--out", folder, *options) == 0
    return [[float(row[key]) for key in list(row)[:5]] for row in read_csv(folder / "track.csv")]


def ship_rows(ship_m, instrument_m, wild_share):
    rng = np.random.default_rng(1)
    ranges_m = np.hypot(np.linalg.norm(ship_m - instrument_m[:2], axis=1), instrument_m[2])
    ranges_m += rng.normal(0, 1 + 5e-4 * ranges_m)
    wild = rng.random(len(ship_m)) < wild_share
    ranges_m[wild] *= rng.uniform(0.2, 3, wild.sum())
    return np.column_stack([60 * np.arange(len(ship_m)), ship_m, ranges_m])


def test_a_moving_contact_in_utm_coordinates_with_bad_rows(tmp_path, capsys):
    rows = np.array([(t, e + 500_000, n + 4_000_000, r) for t, (e, n, _), r in ranges(60)])
    rows[20, 3], rows[30, 3] = -1, np.nan
    time_s, east_m, north_m, depth_m, _ = track(tmp_path, rows[::-1])[-1]
    assert math.dist((east_m - 500_000, north_m - 4_000_000), contact_m(time_s)[:2]) < 3
    assert depth_m == pytest.approx(15, abs=4)
    assert capsys.readouterr().out.count("Left out 1 ") == 2


@pytest.mark.parametrize("depth_m", [20, 900, 5900])
def test_a_seabed_instrument_at_any_depth_through_wild_replies(tmp_path, depth_m):
    angles = np.linspace(0, 2 * math.pi, 80)
    radius_m = (100 + 0.4 * depth_m) * np.minimum(angles + 0.1, 1)
    instrument_m = np.array([30 + depth_m / 20, -50, depth_m])
    rows = ship_rows(
        radius_m[:, None] * np.column_stack([np.sin(angles), np.cos(angles)]), instrument_m, 0.08
    )
    ((_, *fix_m, sigma_m),) = track(tmp_path, rows, "--stationary")
    assert math.dist(fix_m[:2], instrument_m[:2]) < 3 * sigma_m < 10
    assert fix_m[2] == pytest.approx(depth_m, abs=4)


def test_a_ship_that_keeps_to_one_line_cannot_give_a_confident_fix(tmp_path):
    ship_m = np.column_stack([np.linspace(-2000, 2000, 60), np.zeros(60)])
    ((_, east_m, north_m, _, sigma_m),) = track(
        tmp_path, ship_rows(ship_m, np.array([100, 600, 1500]), 0), "--stationary"
    )
    assert east_m == pytest.approx(100, abs=3)
    assert sigma_m > abs(north_m - 600) / 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t_s,east_m,north_m\n1,2,3", "no column range_m"),
        ("t_s,east_m,north_m,range_m\n1,2,3,4", "it takes 6"),
    ],
)
def test_bad_input(tmp_path, capsys, text, cause):
    (tmp_path / "r.csv").write_text(text)
    assert findfix("track", tmp_path / "r.csv", "--stationary", "--out", tmp_path) == 2
    assert cause in capsys.readouterr().err
