"""Searches that are given the smallest target that matters."""

import numpy as np
import pytest

from findfix.messages.helm import Searched
from tests.harness import (
    Flight,
    findfix,
    kill,
    read_csv,
    read_summary,
    restart,
    small_search,
    stage,
)

pytestmark = pytest.mark.long
LEAST = "survey.least_moment_am2=5"
ROCK = "uSimMFAM.geology_nt=15"


def run(out, *settings, targets=("18,30,20",)):
    options = [word for one in settings for word in ("--set", one)]
    return findfix("run", "mag_search", "--out", out, *small_search(*targets), *options)


def limits_in_the_area(out):
    rows = [
        [float(cell or "inf") for cell in row.values()] for row in read_csv(out / "coverage.csv")
    ]
    return np.array([one for east, north, one in rows if 0 < east < 72 and 0 < north < 90])


def test_over_rock_a_small_target_midway_is_found_and_without_a_requirement_that_is_said(
    tmp_path, capsys
):
    midway = ("5,24,45",)
    assert run(tmp_path / "plain", ROCK, targets=midway) == 0
    plain = read_summary(tmp_path / "plain")
    assert (plain["found"], plain["searched_share"]) == (0, 1)
    assert plain["least_moment_am2"] > 50
    assert f"A target of {plain['least_moment_am2']:g} A m²" in capsys.readouterr().out

    assert run(tmp_path / "asked", ROCK, LEAST, targets=midway) == 0
    asked, limits_am2 = read_summary(tmp_path / "asked"), limits_in_the_area(tmp_path / "asked")
    assert (asked["found"], asked["completed"]) == (1, True)
    assert asked["searched_share"] == pytest.approx(np.mean(limits_am2 <= 5), abs=0.01)
    assert asked["searched_share"] >= 0.97


def test_a_requirement_that_no_lanes_could_meet_ends_soon_and_says_where(tmp_path, capsys):
    assert run(tmp_path, "survey.least_mass_kg=0.1") == 1
    assert (
        "not complete: 0% of the area was searched down to 0.00578 A m2" in capsys.readouterr().out
    )
    assert read_summary(tmp_path)["mission_s"] < 900
    (gap,) = read_csv(tmp_path / "gaps.csv")
    assert gap["reason"] == "the least target could have been missed"


def test_for_a_large_target_the_lanes_open_out(tmp_path):
    wide = "survey.polygon=0,0:240,0:240,60:0,60", "survey.lane_spacing_m=12"
    assert run(tmp_path, *wide, "survey.least_moment_am2=40", targets=()) == 0
    lines = read_csv(tmp_path / "survey_lines.csv")
    is_lane = [abs(float(one["to_north_m"]) - float(one["from_north_m"])) > 75 for one in lines]
    # At the first spacing there would be 20.
    assert 7 <= sum(is_lane) <= 13


@pytest.mark.parametrize("name", ["pPyBehaviors", "pMagClassify"])
def test_a_restart_loses_none_of_the_map(tmp_path, name):
    flight = Flight(stage(tmp_path, "mag_search", *small_search("18,30,20")[1::2], LEAST, warp=15))

    def share():
        return Searched.decode(
            flight.latest("SURVEY_COVERAGE") or Searched(0, 0, False).encode()
        ).share

    flight.advance_until(lambda: share() > 0.5, 900)
    before = share()
    kill(flight.run, flight.apps[name])
    flight.advance(5)
    flight.apps[name] = restart(flight.run, flight.apps[name])
    flight.advance(25)
    assert share() > before - 0.05
    flight.advance_until(lambda: flight.latest("MISSION_COMPLETE"), 2000)
    assert Searched.decode(flight.latest("SURVEY_COVERAGE")).is_enough
    assert any("_limit_0_0," in text for text in flight.values("VIEW_GRID"))
