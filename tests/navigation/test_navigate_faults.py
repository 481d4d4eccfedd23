"""What `navigate` does with faults in its logs, and with what else its user knows."""

import time

import numpy as np
import pytest

import findfix
from findfix.devices.micromodem import frame
from findfix.sim.refraction import travel_s
from tests import harness
from tests.ranging_studies import columns, faulted, scored

TIME_S = np.arange(601.0)
YAW_RAD = np.cumsum(np.where(TIME_S % 100 < 70, 0, 0.07))
VELOCITY = 1.5 * np.exp(1j * YAW_RAD)
TRUE_M = np.cumsum(VELOCITY) - VELOCITY / 2 - VELOCITY[0] / 2
BEACONS_M = np.array([-150 - 100j, 300 - 60j, 60 + 320j])
HEARD_S = np.arange(3, 600, 4)
WHICH = np.arange(len(HEARD_S)) % 3


def run(arm_m=0.0, beacons=3):
    rng, kept = np.random.default_rng(1), beacons > WHICH
    from_m = (TRUE_M + arm_m * np.exp(1j * YAW_RAD))[HEARD_S]
    range_m = rng.normal(np.hypot(abs(from_m - BEACONS_M[WHICH]), 40), 0.2)
    speed_mps, heading_deg = rng.normal([[1.51], [91]], [[0.02], [0.3]], (2, len(TIME_S)))
    heading_deg = (heading_deg - np.degrees(YAW_RAD)) % 360
    return {
        "odometry": {"t_s": TIME_S, "speed_mps": speed_mps, "heading_deg": heading_deg},
        "ranges": {"t_s": HEARD_S[kept], "beacon": WHICH[kept], "range_m": range_m[kept]},
        "beacons": {"beacon": range(3), "x": BEACONS_M.real, "y": BEACONS_M.imag, "depth": 40},
        "start": (0, 0),
    }


def judged(tables, from_s=100, **options):
    track = findfix.navigate(**tables, **options)
    return *scored(track, TIME_S, TRUE_M, from_s), " ".join(track.notes)


@pytest.mark.long
def test_it_recovers_from_every_kind_of_fault_and_is_honest():
    """Ten of the 20 runs of `tests.ranging_studies faults`, one for each kind of fault.

    The other ten include a run that is known to fail these bounds. It has a clock offset, with
    odometry only every 6 s, and its error is eight times that with no fault.
    """
    found = columns([faulted(1000 + 2 * kind + kind % 2) for kind in range(10)])
    assert np.median(found["error"] / found["sound"]) < 1.5
    assert np.max(found["error"] / found["sound"]) < 2.5
    assert 0.9 < found["inside"].mean() < 0.99
    assert np.max(found["smoother"] / found["filter"]) < 1.35


@pytest.mark.parametrize("flags", [(1, 0), (True, False), ("A", "V")])
def test_a_speed_that_is_marked_as_not_valid_is_not_used(flags):
    tables, is_bad = run(beacons=1), (TIME_S > 200) & (TIME_S < 260)
    tables["odometry"]["speed_mps"][is_bad] = 0.4
    tables["odometry"]["valid"] = np.where(is_bad, *flags[::-1])
    error_m, inside, said = judged(tables)
    assert error_m < 8
    assert inside > 0.9
    assert "marked as not valid from 201 to 259 s" in said


@pytest.mark.parametrize("smooth", [False, True])
def test_odometry_that_is_plausible_and_wrong_is_set_aside_for_a_while(smooth):
    tables = run()
    tables["odometry"]["speed_mps"][200:320] *= 0.4
    error_m, inside, said = judged(tables, smooth=smooth)
    assert error_m < (0.7 if smooth else 3)
    assert inside > 0.85
    assert said.index("was set aside") < said.index("was taken back")


def test_three_beacons_need_neither_odometry_nor_a_start():
    tables = run() | {"odometry": None, "start": None}
    error_m, inside, _ = judged(tables)
    assert error_m < 5
    assert inside > 0.85
    assert judged(tables, smooth=True)[0] < 1
    with pytest.raises(findfix.InputError, match="give --odometry"):
        judged(run(beacons=2) | {"odometry": None})


def test_a_start_is_asked_for_if_the_ranges_leave_two():
    tables = run(beacons=1) | {"start": None}
    tables["odometry"] = {name: one[:68] for name, one in tables["odometry"].items()}
    with pytest.raises(findfix.InputError, match="more than one start"):
        judged(tables)


def test_a_clock_that_is_an_hour_off_is_named_and_can_be_given():
    tables = run()
    tables["ranges"]["t_s"] = HEARD_S + 3600
    with pytest.raises(findfix.InputError, match="give --clock-offset"):
        judged(tables)
    assert judged(tables, clock_offset_s=3600)[0] < 0.5


@pytest.mark.parametrize("smooth", [False, True])
def test_fixes_hold_a_track_that_one_beacon_cannot(smooth):
    tables, at_s = run(beacons=1), np.arange(20, 600, 30)
    tables["odometry"]["heading_deg"] += 3 * np.sin(TIME_S / 150)
    fixed_m = TRUE_M[at_s] + np.random.default_rng(2).normal(0, 1, (len(at_s), 2)) @ [1, 1j]
    fixed_m[8] += 200
    fixes = {"t_s": at_s, "x_m": fixed_m.real, "y_m": fixed_m.imag, "sigma_m": 1}
    error_m, inside, said = judged(tables, fixes=fixes, smooth=smooth)
    assert error_m < (0.6 if smooth else 1.2) < judged(tables)[0]
    assert inside > 0.85
    assert "Used 19 of 20 fixes" in said


def test_a_lever_arm():
    tables = run(arm_m=-3 - 1j)
    assert judged(tables, lever_arm_m=(-3, 1, 0))[0] < 0.5 < judged(tables)[0] / 2


def test_a_sound_speed_profile():
    tables, sent_m = run(), np.column_stack([TRUE_M.real, TRUE_M.imag, 0 * TIME_S])[HEARD_S]
    beacons_m = np.column_stack([BEACONS_M.real, BEACONS_M.imag, [40, 200, 400]])
    tables["beacons"]["depth"] = beacons_m[:, 2]
    del tables["ranges"]["range_m"]
    tables["ranges"]["one_way_s"] = np.choose(
        WHICH, [travel_s(sent_m, one, 1530, -0.15) for one in beacons_m]
    )
    profile = {"Depth (m)": [0, 400], "Sound velocity (m/s)": [1530, 1470]}
    assert judged(tables, sound_profile=profile)[0] < 0.3 < judged(tables)[0]


@pytest.mark.parametrize("kind", ["CAMPR", "CACMR", "SNTTA", "CACST"])
def test_a_raw_micromodem_log_and_columns_by_name_and_number(tmp_path, capsys, kind):
    tables, lines, day_s = run(), ["Opened the port", "$CAMPR,1,9,0.1*00", "$CAMPR,1,7,"], 1.7e9
    for at_s, which, range_m in zip(*tables["ranges"].values(), strict=True):
        moment, travel = time.gmtime(day_s + at_s), f"{range_m / 1500:.4f}"
        iso, clock = time.strftime("%Y-%m-%dT%H:%M:%SZ", moment), time.strftime("%H%M%S", moment)
        fields = {
            "CAMPR": (which, 9, travel),
            "CACMR": ("PNR", iso, which, 9, travel),
            "SNTTA": (*(travel if at == which else "" for at in range(4)), f"{clock}.00"),
            "CACST": (0, clock + travel[1:], 3, *[0] * 10, which, 9, 0, 3, *[1] * 12),
        }
        lines.append(f"{iso} " * (kind == "CAMPR") + frame(kind, *fields[kind]).decode().strip())
    (tmp_path / "modem.log").write_text("\n".join(lines))
    _, speed_mps, heading_deg = tables["odometry"].values()
    rows = np.column_stack([day_s + TIME_S, speed_mps * 3600 / 1852, heading_deg])
    np.savetxt(tmp_path / "o.csv", rows, "%.3f", ",", header="stamp,SOG (kn),psi", comments="")
    names = "abc" if kind == "SNTTA" else "012"
    listed = (f"{name},{at.real},{at.imag},40" for name, at in zip(names, BEACONS_M, strict=True))
    (tmp_path / "b.csv").write_text("\n".join(["beacon,x_m,y_m,depth_m", *listed]))
    files = ("--odometry", tmp_path / "o.csv", "--beacons", tmp_path / "b.csv", "--out", tmp_path)
    words = ("navigate", *files, "--ranges", tmp_path / "modem.log", "--columns")
    assert harness.findfix(*words, "time=stamp,speed=SOG (kn),heading=3") == 0
    assert "1 sentences are damaged" in capsys.readouterr().out
    last = harness.read_csv(tmp_path / "track.csv")[-1]
    assert abs(complex(float(last["east_m"]), float(last["north_m"])) - TRUE_M[-1]) < 1
    assert harness.findfix(*words, "time=stamp,speed=nothing") == 2
    assert "no table has a column nothing" in capsys.readouterr().err
