import numpy as np
import pytest

from findfix.behaviors.reacquire import Reacquire
from tests.behaviors.test_rows import true_track
from tests.harness import behavior, vehicle_bench

BHV = "initialize BUSY = false\n" + (
    behavior(
        *("class = Rows", "name = rows", "polygon = -12,0:12,0:12,300:-12,300"),
        *("condition = BUSY = false", "endflag = DONE = true"),
    )
    + behavior(
        *("class = Reacquire", "name = again", "pwt = 300"),
        *("activeflag = BUSY = true", "inactiveflag = BUSY = false"),
    )
)


@pytest.fixture
def bench(tmp_path):
    """A vehicle 100 m up its only lane."""
    flying = vehicle_bench(tmp_path, BHV, "start = 0,-40\ncurrent_mps = 0.2,0")
    flying.advance_until(lambda: (flying.latest("NAV_Y") or 0) > 100, 200)
    return flying


def report(bench, number, east_m, north_m, status="candidate"):
    ending = "passes=3" if status == "confirmed" else f"passes=1,mirror={-east_m}:{north_m}"
    bench.poke(
        "MAG_TARGET",
        f"id={number},status={status},x={east_m},y={north_m},depth=20,below=3,moment=1:1:1,"
        f"covariance=1:0:0:0:1:0:0:0:1,score=9,misfit=0.1,course=0,{ending}",
    )


def phases(bench):
    return [
        text.replace("id=", "").replace(",phase=", " ") for text in bench.values("MAG_REACQUIRE")
    ]


def crossings_east_m(bench, north_m):
    track = true_track(bench)
    return track[np.flatnonzero(np.diff(np.sign(track[:, 1] - north_m))), 0]


def test_find_then_characterize_then_back_to_the_survey_without_a_stop(bench):
    report(bench, 1, 8, 80)
    bench.advance(40)
    report(bench, 1, -8, 80, "confirmed")
    bench.advance_until(lambda: bench.latest("DONE"), 900)
    assert phases(bench) == ["1 find", "1 characterize", "1 done"]
    crossings = crossings_east_m(bench, 80)
    assert all(np.abs(crossings - line_m).min() < 0.7 for line_m in (8, -8, -6, -10))
    assert abs(crossings[-1]) < 0.7
    assert bench.values("RECON_CONTROL") == ["vehicle", "payload"]
    assert set(bench.values("DESIRED_SPEED")[5:-5]) == {1.5}


def test_it_gives_up_on_a_false_alarm(bench):
    report(bench, 1, 8, 80)
    bench.advance_until(lambda: bench.latest("DONE"), 900)
    assert phases(bench) == ["1 find", "1 false_alarm"]


def test_a_candidate_that_the_classifier_will_not_drop_is_looked_for_once_more(bench):
    for misses in range(3):
        bench.advance_until(lambda misses=misses: len(phases(bench)) == 2 * misses, 300)
        report(bench, 1, 8, 80)
    bench.advance_until(lambda: bench.latest("DONE"), 900)
    assert phases(bench) == ["1 find", "1 false_alarm"] * 2


@pytest.mark.long
def test_targets_seen_meanwhile_wait_their_turn_and_none_is_flown_twice(bench):
    report(bench, 1, 8, 80, "confirmed")
    bench.advance(10)
    report(bench, 2, -9, 50, "confirmed")
    report(bench, 3, 5, 20)
    report(bench, 3, 5, 20, "rejected")
    bench.advance_until(lambda: "2 done" in phases(bench), 900)
    report(bench, 1, 8.2, 80, "confirmed")
    report(bench, 4, 9, 81)
    bench.poke("MAG_TARGET", "id=5,x=nan")
    bench.advance_until(lambda: bench.latest("DONE"), 900)
    assert [phase for phase in phases(bench) if "done" in phase or "alarm" in phase] == [
        "1 done",
        "2 done",
    ]
    assert "Ignored MAG_TARGET" in bench.warnings()


@pytest.mark.long
def test_an_errand_that_fails_gives_the_survey_back(bench, monkeypatch):
    monkeypatch.setattr(Reacquire, "_characterize", lambda *_: 1 / 0)
    report(bench, 1, 8, 80)
    bench.advance(40)
    report(bench, 1, -8, 80, "confirmed")
    bench.advance_until(lambda: bench.latest("DONE"), 900)
    assert "ZeroDivisionError" in bench.warnings()


def test_a_fix_that_moves_a_target_is_no_news_of_it(bench):
    report(bench, 1, 8, 80)
    bench.advance_until(lambda: "1 false_alarm" in phases(bench), 300)
    report(bench, 1, 8, 85)
    bench.advance(20)
    assert phases(bench) == ["1 find", "1 false_alarm"]


def test_the_heir_of_a_pinned_target_is_not_visited_when_a_fix_moves_it(bench):
    report(bench, 1, 8, 80, "confirmed")
    bench.advance_until(lambda: "1 done" in phases(bench), 300)
    bench.poke("MAG_TARGETS", "next=2")
    report(bench, 2, 8.5, 80, "confirmed")
    bench.advance(2)
    report(bench, 2, 13, 84, "confirmed")
    bench.advance(20)
    assert phases(bench)[-1] == "1 done"
