import numpy as np
import pytest

from tests.survey.test_detect import assert_found, detect, write
from tests.synthetic import EARTH, dipole

TRUTH = [dipole(-3, 40, 30)]
NORTH_M = np.arange(80, 0, -0.15)
"""One pass, southwards, so starboard is west."""
PLACE = np.column_stack([np.arange(len(NORTH_M)) / 10, 0 * NORTH_M, NORTH_M, 3 + 0 * NORTH_M])


def sensed_nt(starboard_m, forward_m, up_m):
    sensor_m = np.column_stack([0 * NORTH_M - starboard_m, NORTH_M - forward_m, 0 * NORTH_M - up_m])
    rng = np.random.default_rng(int(100 * (5 + starboard_m + 3 * up_m)))
    level_nt = EARTH.total_nt + rng.normal(0, 5)
    return level_nt + TRUTH[0].anomaly_nt(sensor_m, EARTH) + rng.normal(0, 0.05, len(NORTH_M))


@pytest.mark.parametrize(
    "mounts_m", [[(-0.75, 0, 0), (0.75, 0, 0)], [(-1.5, -2, 0), (1.5, -2, 0), (0, -1, 1)]]
)
def test_one_pass_of_a_gradiometer_settles_the_side(tmp_path, mounts_m):
    names = [f"mag{number + 1}" for number in range(len(mounts_m))]
    rows = np.column_stack([PLACE, *(sensed_nt(*mount_m) for mount_m in mounts_m)])
    path = write(tmp_path / "a.csv", rows, ",".join(["time,x,y,altitude", *names]))
    assert detect(path, "--field", EARTH)[0]["mirror_east_m"]
    sensors = [f"--sensor={n}={s},{f},{u}" for n, (s, f, u) in zip(names, mounts_m, strict=True)]
    targets = detect(path, "--field", EARTH, *sensors)
    assert_found(targets, TRUTH, 0.1)
    assert not targets[0]["mirror_east_m"]


def test_sensors_with_rows_and_places_of_their_own_need_no_option(tmp_path):
    parts = [
        np.column_stack(
            [PLACE - [0, starboard_m, 0, 0], sensed_nt(starboard_m, 0, 0), number + 0 * NORTH_M]
        )
        for number, starboard_m in enumerate((-1, 0, 1), 1)
    ]
    rows = np.stack(parts, axis=1).reshape(-1, 6)
    path = write(tmp_path / "a.csv", rows, "time,x,y,altitude,field,Sensor ID")
    assert_found(detect(path, "--field", EARTH), TRUTH, 0.1)


def test_a_sensor_that_fails_is_left_out_and_that_is_said(tmp_path, capsys):
    rows = np.column_stack([PLACE, sensed_nt(-1, 0, 0), sensed_nt(1, 0, 0) * (NORTH_M > 50)])
    path = write(tmp_path / "a.csv", rows, "time,x,y,altitude,port,stbd")
    (target,) = detect(path, "--field", EARTH, "--sensor", "port=-1,0,0", "--sensor", "stbd=1,0,0")
    assert min(abs(float(target[key]) + 3) for key in ("east_m", "mirror_east_m")) < 1
    assert "a sensor was out" in capsys.readouterr().out
