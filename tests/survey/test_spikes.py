from pathlib import Path

import numpy as np
import pytest

from findfix.magnetics.cleaning.spikes import find_faults, mended
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.readings import Readings
from findfix.survey.correcting import Corrections
from findfix.survey.preparing import prepare
from findfix.survey.record import Record
from tests.harness import read_csv
from tests.survey.test_detect import detect, write
from tests.synthetic import EARTH, dipole


def geology_nt(rng, count, step_m, depth_m, rms_nt):
    waves = 2 * np.pi * np.fft.rfftfreq(2 * count, step_m)
    spectrum = np.fft.rfft(rng.standard_normal(2 * count)) * np.exp(-waves * depth_m)
    field_nt = np.fft.irfft(spectrum / np.sqrt(waves + 0.02))[:count]
    return 47_000 + rms_nt * field_nt / field_nt.std()


def towed_nt(rng, count=80, rms_nt=20):
    return geology_nt(rng, count, 4, 25, rms_nt) + rng.normal(0, 0.7, count)


def lane(field_nt, step_m, altitude_m, **columns):
    along_m = step_m * np.arange(len(field_nt))
    record = Record(Path("a"), field_nt, along_m / 1.5, 0 * along_m, along_m, **columns)
    return prepare([record], Corrections(altitude_m), DetectorSettings())


def anomaly_nt(target, north_m):
    return target.anomaly_nt(np.column_stack([0 * north_m, north_m, 0 * north_m]), EARTH)


@pytest.mark.parametrize(
    ("at", "errors_nt"),
    [
        (40, [-9]),
        (0, [-25]),
        (79, [-25]),
        (40, [-20, -25]),
        (40, [-12, 0, -12]),
        (40, [-6000, -300, -450]),
        (0, [-6000, -300, -450]),
        (40, [-6000, -900, -130]),
        (30, [-3000] * 12),
        (30, [-200, 900, -3000, 500, 40, -700]),
    ],
)
def test_a_towed_sensors_faults_are_found(at, errors_nt):
    rng, wrong = np.random.default_rng(1), np.zeros(80)
    wrong[at : at + len(errors_nt)] = errors_nt
    found = [find_faults((towed_nt(rng) + wrong).round(), 3) for _ in range(10)]
    assert sum(np.array_equal(one, wrong != 0) for one in found) >= 9


@pytest.mark.parametrize("peak_nt", [20, 100, 5000])
@pytest.mark.parametrize("range_m", [6, 12])
def test_a_dipole_is_left_alone_even_if_only_three_readings_wide(range_m, peak_nt):
    rng = np.random.default_rng(1)
    for _ in range(10):
        target = dipole(0, 160 + rng.uniform(0, 4), 1, rng.normal(size=3), range_m)
        shape = anomaly_nt(target, 4.0 * np.arange(80))
        field_nt = towed_nt(rng) + peak_nt * shape / np.abs(shape).max()
        assert not find_faults(field_nt.round(), range_m / 4)[30:50].any()


def test_a_spike_on_a_steep_slope_or_a_target_is_mended_with_no_kink():
    rng = np.random.default_rng(1)
    true_nt = geology_nt(rng, 500, 0.4, 8, 30) + anomaly_nt(
        dipole(0, 100, 20), 0.4 * np.arange(500)
    )
    field_nt, at = true_nt + rng.normal(0, 0.02, 500), [50, 51, 120, 248, 400]
    field_nt[at] += [3, 3, -1, 30, 500]
    faults = find_faults(field_nt, 7.5)
    assert np.flatnonzero(faults).tolist() == at
    assert np.abs(mended(np.where(faults, np.nan, field_nt)) - true_nt)[at].max() < 0.06


def test_each_fault_is_listed_where_it_was_and_a_long_one_ends_the_pass():
    field_nt = towed_nt(np.random.default_rng(1), 300)
    field_nt[[50, 100, 101, 102]] -= [15, 6000, 300, 450]
    field_nt[200] = np.nan
    survey = lane(field_nt, 4, 12)
    listed = sorted((round(one.point[1]), one.reason, one.size_nt) for one in survey.rejections)
    assert [one[:2] for one in listed] == [(200, "spike"), (400, "lock_loss"), (800, "lock_loss")]
    assert [one[2] for one in listed] == pytest.approx([15, 6000, np.nan], abs=4, nan_ok=True)
    assert [round(len(one), -1) for one in survey.passes] == [100, 200]


def test_a_towed_survey_with_dips_and_no_iron_has_no_target(tmp_path):
    rng, index = np.random.default_rng(2), np.arange(1000)
    field_nt = towed_nt(rng, 1000, rms_nt=0)
    field_nt[25::50] -= 4 + rng.exponential(6, 20)
    field_nt[610:613] -= [6000, 300, 450]
    number, along_m = index // 250, index % 250 * 4.0
    north_m = np.where(number % 2, 996 - along_m, along_m)
    rows = np.column_stack([2 * index + 100 * number, 20 * number, north_m, field_nt.round()])
    assert detect(write(tmp_path / "a.csv", rows, "time,x,y,field")) == []


@pytest.mark.parametrize("step_m", [0.05, 0.15, 0.3, 0.4])
def test_a_target_on_geology_reaches_its_pass_whole(step_m):
    def true_nt(north_m):
        return 47_000 + 30 * np.sin(north_m / 9) + anomaly_nt(dipole(0, 50.1, 25), north_m)

    (one,) = lane(true_nt(np.arange(0, 100, step_m)), step_m, 3).passes
    assert np.abs(one.field_nt - true_nt(one.rows[:, 2])).max() < 0.1


@pytest.mark.parametrize("noise_nt", [0.02, 0.3, 1, 3])
def test_noise_is_not_taken_for_steps_or_spikes(noise_nt):
    rng = np.random.default_rng(1)
    true_nt = geology_nt(rng, 20_000, 0.15, 8, 30)
    survey = lane(true_nt + rng.normal(0, noise_nt, 20_000), 0.15, 3)
    whole = Readings.joined(survey.passes)
    left_nt = whole.field_nt - np.interp(whole.rows[:, 2], 0.15 * np.arange(20_000), true_nt)
    assert left_nt.std() < 0.8 * noise_nt
    assert survey.rejections == []
    assert not any("steps" in note for note in survey.notes)


def test_a_fast_files_faults_are_listed_and_its_missing_rows_are_not(tmp_path):
    time_s = np.arange(0, 80, 0.005)
    field_nt = 47_000 + np.random.default_rng(1).normal(0, 0.1, len(time_s))
    field_nt[2000] += 500
    field_nt[6000:6400] -= 3000
    rows = np.column_stack([time_s, 0 * time_s, 1.5 * time_s, 3 + 0 * time_s, field_nt])
    assert detect(write(tmp_path / "a.csv", np.delete(rows, np.s_[9000:9050], axis=0))) == []
    listed = {
        row["reason"]: float(row["north_m"]) for row in read_csv(tmp_path / "out/rejected.csv")
    }
    assert listed == pytest.approx({"spike": 15, "lock_loss": 45}, abs=0.1)


@pytest.mark.parametrize("step_m", [0.15, 0.24])
def test_a_wreck_that_stands_up_towards_the_sensor_is_not_taken_for_steps(step_m):
    rng, north_m = np.random.default_rng(1), np.arange(0, 400, step_m)
    wrecks = [dipole(0, at, 300, rng.normal(size=3), 1.5) for at in range(20, 400, 30)]
    field_nt = 47_000 + sum(anomaly_nt(one, north_m) for one in wrecks)
    survey = lane(field_nt + rng.normal(0, 0.02, len(north_m)), step_m, 3)
    assert survey.rejections == []
    assert survey.notes == []
