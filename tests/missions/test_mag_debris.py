"""The site, and how the vehicle covers it."""

import math

import numpy as np
import pytest
from scipy.spatial import KDTree

from findfix.messages.magnetics import decode_profile, encode_target
from tests.behaviors.test_fine_surveys import candidate
from tests.behaviors.test_reacquire import phases
from tests.harness import Flight, findfix, kill, read_csv, read_summary, stage


def scripted_flight(folder, *settings):
    """In pMagClassify's place, each item is told of once the vehicle has been within 8 m of it."""
    flight = Flight(stage(folder, "mag_debris", "pHealth.wait_s=10000", *settings))
    flight.advance(2)
    kill(flight.run, flight.apps["pMagClassify"])
    sea = flight.apps["uSimMFAM"]
    flight.poke("MAG_EARTH_FIELD", str(sea.earth))
    unseen = {true.id: true[1:3] for true in sea._layout.truth}
    places_m = list(unseen.values())
    while not flight.latest("MISSION_COMPLETE"):
        assert flight.run.elapsed_s < 5000
        flight.advance(2)
        here = flight.latest("NAV_X"), flight.latest("NAV_Y")
        for number in [number for number in unseen if math.dist(unseen[number], here) < 8]:
            target = candidate(number, *unseen.pop(number))
            flight.poke("MAG_TARGET", encode_target(target, sea.earth))
    return flight, places_m


@pytest.mark.long
def test_it_flies_cleanly_and_lists_its_truth(tmp_path):
    assert findfix("run", "mag_debris", "--out", tmp_path, "--timeout=100") == 1
    summary, truth = read_summary(tmp_path), read_csv(tmp_path / "true_targets.csv")
    assert summary["warnings"] == []
    assert [summary[f"true_{kind}"] for kind in ("targets", "compact", "rods")] == [30, 20, 10]
    assert [row["shape"] for row in truth] == ["lump"] * 20 + ["rod"] * 10
    assert [float(row["moment_am2"]) for row in truth[:2]] == [18, 5]


@pytest.mark.long
def test_a_few_fine_surveys_search_close_by_every_item(tmp_path):
    flight, places_m = scripted_flight(tmp_path)
    count = {word: str(phases(flight)).count(word) for word in ("survey", "find", "done")}
    assert count["done"] == 30
    assert 1 <= count["survey"] <= 4
    assert count["find"] <= 6
    searched_m = [decode_profile(text)[1].horizontal_m for text in flight.values("MAG_PROFILE")]
    assert KDTree(np.concatenate(searched_m)).query(places_m)[0].max() < 2


@pytest.mark.long
def test_the_time_limit_ends_a_fine_survey(tmp_path):
    flight, _ = scripted_flight(tmp_path, "global.seed=2", "pPyBehaviors.max_time_s=2300")
    assert phases(flight)[-1].endswith("survey")
    assert flight.run.elapsed_s < 2300


@pytest.mark.long
def test_the_whole_mission_finds_most_of_the_debris_and_no_line(tmp_path):
    assert findfix("run", "mag_debris", "--out", tmp_path) == 0
    summary = read_summary(tmp_path)
    assert summary["warnings"] == []
    assert summary["found_share"] >= 0.85
    assert summary["line_rows"] == 0
