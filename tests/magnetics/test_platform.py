from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from findfix.geo.geometry import BodyVector
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.placing.gating import NAV_CHANNELS, TILT_CHANNELS, Gate, GateSettings
from findfix.magnetics.readings import Readings
from findfix.survey.correcting import Corrections
from findfix.survey.preparing import prepare
from findfix.survey.record import Record
from tests.synthetic import EARTH, dipole

HARD_NT = np.array([22, -9, 40])


def wobble(rng, time_s, period_s):
    """Unit RMS, over a band round the period."""
    rates = 2 * np.pi / period_s * rng.uniform(0.7, 1.4, 12)
    return np.sin(np.outer(time_s, rates) + rng.uniform(0, 7, 12)).sum(axis=1) / np.sqrt(6)


def geology_nt(rng, place_m, rms_nt, depth_m=8):
    waves = rng.uniform(0.02, 1.2, 400) * np.exp(2j * np.pi * rng.random(400))
    sizes = np.exp(-np.abs(waves) * depth_m)
    phases = np.outer(place_m[:, 0], waves.real) + np.outer(place_m[:, 1], waves.imag)
    return rms_nt * np.sin(phases + rng.uniform(0, 7, 400)) @ sizes / np.sqrt(sizes @ sizes / 2)


class Flight:
    """Lanes of 100 s and turns of 20 s, at 1.5 m/s and 10 readings a second."""

    def __init__(self, seed=1, lanes=5, yaw_deg=1.0, heave_m=0.0, relief_m=0.0):
        self.rng = rng = np.random.default_rng(seed)
        self.time_s = time_s = np.arange(0, 120 * lanes - 20, 0.1)
        course_deg = np.cumsum(0.9 * (time_s % 120 >= 100) * (-1) ** (time_s // 120))
        tilts_deg = 1.5 * wobble(rng, time_s, 8), 1.5 * wobble(rng, time_s, 4)
        self.angles_deg = np.array([course_deg + yaw_deg * wobble(rng, time_s, 10), *tilts_deg])
        self.turn = Rotation.from_euler("ZYX", self.angles_deg.T, degrees=True)
        course_rad = np.radians(course_deg)
        track_m = 0.15 * np.cumsum([np.sin(course_rad), np.cos(course_rad)], axis=1)
        up_m = heave_m * wobble(rng, time_s, 10)
        self.place_m = np.column_stack([*track_m, relief_m * wobble(rng, time_s, 50) - up_m])
        self.altitude_m = 3 + up_m

    def platform_nt(self, hard_nt=HARD_NT):
        body_nt = self.turn.inv().apply(EARTH.total_nt * EARTH.direction[[1, 0, 2]])
        return np.linalg.norm(body_nt * [1.00005, 1, 1] + hard_nt, axis=1)

    def passes(self, *columns, block=10, **settings):
        gate, parts, told = Gate(GateSettings(**settings), 0.4, earth=EARTH), [], 0
        heading_deg, *tilts_deg = self.angles_deg.round(1)
        names = NAV_CHANNELS + TILT_CHANNELS
        nav = [*self.place_m.T, self.altitude_m, heading_deg % 360, *np.radians(tilts_deg)]
        for at in range(0, len(self.time_s), block):
            for index in range(told, told := min(at + block, len(self.time_s))):
                for name, values in zip(names, nav, strict=True):
                    gate.add_nav(name, self.time_s[index], values[index])
            parts += gate.push(*(one[at : at + block] for one in (self.time_s, *columns)))
        parts = [part for part in parts + gate.end_pass() if not part.is_turn]
        return [
            Readings.joined(part.readings for part in parts if part.pass_id == number)
            for number in sorted({part.pass_id for part in parts})
        ]

    def roughness_nt(self, passes, true_nt):
        """Of what is left, at the scale of a target: the RMS bend over 2 m each way."""
        left = [one.field_nt - np.interp(one.time_s, self.time_s, true_nt) for one in passes]
        return np.concatenate([np.diff(one[::5], 2) for one in left]).std()


@pytest.mark.long
@pytest.mark.parametrize("rms_nt", [0, 30])
def test_pitch_roll_and_yaw_are_learnt_on_the_way_even_over_geology(rms_nt):
    flight = Flight()
    true_nt = geology_nt(flight.rng, flight.place_m, rms_nt) + flight.rng.normal(0, 0.02, 5800)
    true_nt += dipole(3, 70, 30).anomaly_nt(flight.place_m, EARTH)
    field_nt = true_nt + flight.platform_nt()
    before_nt = flight.roughness_nt(flight.passes(field_nt, learn_heading_error=False), true_nt)
    assert flight.roughness_nt(flight.passes(field_nt)[2:], true_nt) < before_nt / 8


@pytest.mark.long
def test_a_clean_platform_is_left_about_as_quiet_as_it_was():
    flight = Flight()
    true_nt = geology_nt(flight.rng, flight.place_m, 30) + flight.rng.normal(0, 0.02, 5800)
    passes = flight.passes(true_nt, learn_heading_error=False)
    natural_nt = flight.roughness_nt(passes, 0 * true_nt)
    assert flight.roughness_nt(flight.passes(true_nt), true_nt) < 0.2 * natural_nt


def test_the_passes_are_the_same_however_the_stream_is_cut():
    flight = Flight(lanes=2)
    field_nt = flight.platform_nt() + geology_nt(flight.rng, flight.place_m, 5)
    one, other = (Readings.joined(flight.passes(field_nt, block=size)) for size in (7, 45))
    np.testing.assert_allclose(one.rows, other.rows, atol=1e-4, rtol=0)


def test_swell_and_a_rough_seabed_leave_lanes_whole_and_turns_out():
    flight = Flight(lanes=3, yaw_deg=2.5, heave_m=0.3, relief_m=1.2)
    passes = flight.passes(flight.platform_nt())
    assert [len(one) * 0.4 for one in passes] == pytest.approx([150] * 3, abs=8)
    whole = Readings.joined(passes)
    true_m = np.interp(whole.time_s, flight.time_s, flight.place_m[:, 2])
    assert np.abs(whole.position_m[:, 2] - true_m).max() < 0.01


def test_a_dive_is_left_out():
    flight = Flight(lanes=1)
    dived_m = np.clip(0.4 * (flight.time_s - 40), 0, 4)
    flight.place_m[:, 2], flight.altitude_m = dived_m, 7 - dived_m
    first, second = flight.passes(flight.platform_nt())
    assert first.time_s[-1] < 44 < 49 < second.time_s[0]


def test_heads_that_are_apart_give_the_gradient_and_a_lone_one_its_own_place():
    flight, offset = Flight(lanes=3), BodyVector(0, 0.1, -0.25)
    arm_m = flight.turn.apply(offset)[:, [1, 0, 2]]
    target = dipole(22, 70, 30)
    first_nt, second_nt = (target.anomaly_nt(flight.place_m + s * arm_m, EARTH) for s in (1, -1))
    difference_nt = first_nt - second_nt + flight.platform_nt(HARD_NT / 3) - EARTH.total_nt
    difference_nt += flight.rng.normal(0, 0.01, len(arm_m))
    lean = 1.0 * (flight.time_s > 300)
    lean[3000], difference_nt[2990:] = 0.5, np.nan
    _, over, before, lone = flight.passes(first_nt, difference_nt, lean, head_offset_m=offset)
    ends_nt = [target.anomaly_nt(over.position_m + s * over.baseline_m, EARTH) for s in (0.5, -0.5)]
    assert np.ptp(ends_nt[0] - ends_nt[1]) > 10
    assert np.std(over.difference_nt - ends_nt[0] + ends_nt[1]) < 0.05
    assert before.has_gradient
    assert not lone.has_gradient
    assert lone.position_m[:, 2] == pytest.approx(-0.25, abs=0.02)


def test_a_files_pitch_and_roll_are_learnt_with_no_knowledge_of_the_field():
    flight = Flight()
    true_nt = geology_nt(flight.rng, flight.place_m, 30) + flight.rng.normal(0, 0.02, 5800)
    field_nt, angles_deg = true_nt + flight.platform_nt(), flight.angles_deg.round(1)
    left_nt = []
    for columns in ([], angles_deg):
        record = Record(
            Path("a"), field_nt, flight.time_s, *flight.place_m.T[:2], *[None] * 4, *columns
        )
        passes = prepare([record], Corrections(3), DetectorSettings()).passes
        left_nt.append(flight.roughness_nt(passes, true_nt))
    assert left_nt[1] < left_nt[0] / 8
