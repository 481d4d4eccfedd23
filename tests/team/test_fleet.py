"""Sharing an area, in a pool with no helm or magnetics. `tests.fleet_studies` has more seeds."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from findfix.embedded.runner import EmbeddedRun
from findfix.geo.geometry import Point
from findfix.launch.folder import find_mission
from findfix.messages import fleet
from findfix.messages.team import decode_task
from findfix.moos.mission_file import MissionFile
from findfix.moos.registry import APPS
from findfix.team.reports import Band, Report, Sighting, Strips, stamp_of
from findfix.team.roll_call import RollCall
from findfix.team.sharing import divide
from findfix.team.territory import Territory
from tests.fleet_studies import bay
from tests.harness import GLOBALS, Bench
from tests.team.fleet import Fleet
from tests.team.pool import Modem, Pool, Radio, box

AREA = box(504, 60)


def check(pool):
    assert pool.elapsed_s < 20_000
    assert (pool.searched_share(), pool.overlaps) == (1, 0)
    assert pool.closest_m > 10


def lanes_flown(vehicle):
    return len(vehicle.behaviors["survey"].memory()["mown"])


def test_shares_are_even_in_the_work_that_is_left():
    strips = Strips(0, tuple(range(8)), (100.0,) * 6 + (300.0,) * 2)
    assert divide(strips, 0, 2) == [range(6), range(6, 8)]
    assert divide(strips, 0b11000000, 2) == [range(3), range(3, 8)]


def test_a_report_that_was_overtaken_is_ignored_though_the_stamps_have_come_round():
    roll = RollCall()
    heard = [roll.hear(Report(1, stamp=stamp_of(at_s)), 4100) for at_s in (4090, 4098, 4094, 4098)]
    assert heard == [True, True, False, False]


@pytest.mark.parametrize("seed", range(3))
def test_no_two_hold_the_same_water_whatever_they_want_and_whatever_is_lost_or_late(seed):
    rng, own = np.random.default_rng(seed), [Territory(15) for _ in range(3)]
    wants = [Band(100 * n, 100 * n + 85) for n in range(3)]
    told = [[Report(n, wanted=want, held_m=want.high_m)] for n, want in enumerate(wants)]
    known = [[reports[0] for reports in told] for _ in own]
    for territory, want in zip(own, wants, strict=True):
        territory.take(want, [], [])
    moves = 0
    for n in rng.integers(3, size=4000):
        other = rng.integers(3)
        report = told[other][max(len(told[other]) - 1 - rng.integers(8), 0)]
        if other != n and report.stamp > known[n][other].stamp:
            known[n][other] = report
            if other == n + 1:
                own[n].hear_starboard(report)
            elif other == n - 1:
                since = told[n][report.echoes[n] :]
                own[n].hear_port(report, max(one.wanted.low_m for one in since))
        if rng.random() < 0.05:
            wants[n] = Band(*np.sort(rng.uniform(100 * n - 150, 100 * n + 250, 2)))
        before = own[n].held
        in_use = before if rng.random() < 0.7 else Band.hull([])
        own[n].update(wants[n], in_use, known[n][:n][::-1], known[n][n + 1 :])
        moves += own[n].held.low_m < before.low_m
        echoes = tuple(one.stamp for one in known[n])
        facts = {"wanted": wants[n], "held_m": own[n].told_m, "echoes": echoes}
        told[n].append(Report(n, stamp=len(told[n]), **facts))
        bands = [one.held for one in own if one.held.low_m < one.held.high_m]
        assert all(b.low_m - a.high_m > 14.99 for a, b in itertools.pairwise(bands))
    assert moves > 20


@pytest.mark.long
def test_three_share_the_lanes_and_a_target_on_each_edge_is_visited_by_one():
    pool = Pool(AREA, 3, Modem(0.2), targets=[(167, 30), (337, 20)]).fly()
    check(pool)
    assert (list(map(lanes_flown, pool.vehicles)), pool.visitors()) == ([7, 7, 7], [1, 1])
    assert [(1, "shared") in pool.visits[1], (2, "shared") in pool.visits[2]] == [True, True]


@pytest.mark.long
@pytest.mark.parametrize("speeds_mps", [(0.7, 1.5), (1.5, 0.7)])
def test_a_quick_vehicle_takes_lanes_from_a_slow_one(speeds_mps):
    pool = Pool(box(672, 60), 2, speeds_mps=speeds_mps).fly()
    check(pool)
    counts = list(map(lanes_flown, pool.vehicles))
    assert (sum(counts), counts[speeds_mps.index(1.5)] > 16) == (28, True)


@pytest.mark.long
@pytest.mark.parametrize("victim", range(3))
def test_one_that_is_killed_is_made_up_for_through_loss_and_a_blackout(victim):
    pool = Pool(AREA, 3, Modem(0.5, (350, 650))).fly(250)
    pool.vehicles[victim].is_dead = True
    check(pool.fly())


@pytest.mark.long
def test_one_that_is_sent_home_is_made_up_for_with_no_wait():
    pool = Pool(AREA, 3).fly(200)
    pool.vehicles[1].go_home()
    check(pool.fly())
    assert pool.elapsed_s < 1700


@pytest.mark.long
def test_one_that_is_only_silent_does_its_share_and_has_left_before_that_is_taken():
    pool = Pool(AREA, 3).fly(100)
    (deaf := pool.vehicles[1]).is_deaf = True
    check(pool.fly())
    assert lanes_flown(deaf) >= 4
    assert "seems to hear us" in deaf.behaviors["fleet"].warning


@pytest.mark.long
@pytest.mark.parametrize("has_shore", [True, False])
def test_the_last_of_two_takes_over_only_if_the_shore_hears_it(has_shore):
    pool = Pool(box(336, 60), 2, Radio(has_shore=has_shore)).fly(200)
    pool.vehicles[0].is_dead = True
    assert (pool.fly().searched_share() == 1) == has_shore


@pytest.mark.long
def test_with_no_link_at_all_each_searches_most_of_its_share_and_comes_home():
    pool = Pool(AREA, 3, Radio((0, 1e9))).fly()
    assert (list(map(lanes_flown, pool.vehicles)), pool.overlaps) == ([4, 4, 7], 0)
    assert pool.closest_m > 10


@pytest.mark.long
def test_a_restart_under_way_keeps_the_share():
    pool = Pool(AREA, 3, Modem(0.2)).fly(400)
    pool.vehicles[1].restart()
    check(pool.fly())
    assert list(map(lanes_flown, pool.vehicles[::2])) == [7, 7]
    assert pool.elapsed_s < 1100


@pytest.mark.long
def test_a_second_dive_divides_what_is_left():
    pool = Pool(box(720, 60), 2).fly(500)
    for vehicle in pool.vehicles:
        vehicle.go_home()
    for vehicle in pool.fly().vehicles:
        vehicle.is_home = vehicle.is_returning = False
        vehicle.restart()
    check(pool.fly())
    assert sum(map(lanes_flown, pool.vehicles)) == 30


@pytest.mark.long
def test_a_new_area_is_divided_afresh():
    pool = Pool(box(336, 60), 2).fly(300)
    pool.area = box(672, 60)
    for vehicle in pool.vehicles:
        survey = vehicle.behaviors["survey"]
        before, survey.config = survey.config, replace(survey.config, polygon=pool.area)
        survey.on_update(before)
    check(pool.fly())
    assert min(map(lanes_flown, pool.vehicles)) > 7


@pytest.mark.long
def test_two_that_meet_head_on_in_transit_give_way():
    pool = Pool(AREA, 2, launch=Point(252, -70))
    west, east = pool.vehicles
    for vehicle in pool.vehicles:
        vehicle.go_home()
    west.at_m, east.at_m, west.heading_deg = 352 - 70j, 152 - 70j, 270
    assert pool.fly().closest_m > 15


@pytest.mark.long
def test_a_bay_with_a_headland_and_an_island():
    check(Pool(count=3, link=Modem(0.2), targets=3, **bay()).fly())


def test_the_modem_carries_a_report_whole_and_posts_it_by_another_name(tmp_path):
    block = MissionFile(find_mission("mag_fleet_modem") / "alpha.moos").block("pAcommsBridge")
    link = Fleet(
        tmp_path, water="packet_loss = 0\nframe_loss = 0", carry=[block.all("carry")[0].value]
    )
    report = Report(1, "alpha", 4095, plan=255, strips=range(128), done=2**128 - 1)
    report = report._replace(wanted=Band(-8000, 8000), echoes=(4095, 0, 0, 0, 0, 0, 1))
    link.poke(1, "FLEET_REPORT_LOCAL", fleet.encode_report(report))
    link.advance(40)
    assert list(map(fleet.decode_report, link.got(2, "FLEET_REPORT"))) == [report]


def test_each_of_a_fleets_targets_is_handed_to_a_partner_once(tmp_path):
    bench = Bench(tmp_path, {"pTeamLead": "fleet = true"})
    bench.poke("TEAM_STATUS", "partner=5,x=0,y=0")
    bench.poke("FLEET_REPORT", fleet.encode_report(Report(1, stamp=1, left_s=500)))
    for vehicle, east_m, is_visited in (
        (1, 10, True),
        (2, 11, True),
        (3, 90, True),
        (4, 50, False),
    ):
        own = vehicle, "v", 1, "confirmed", Point(east_m, 0), 0.2, 20, 3, is_visited
        bench.poke("FLEET_TARGET", fleet.encode_sighting(Sighting(*own)))
    bench.advance(200)
    tasks = {task.id: task.point.east for task in map(decode_task, bench.values("TEAM_TASK"))}
    assert sorted(tasks.values()) == [10, 90]
    for number in tasks:
        bench.poke("TEAM_DONE", f"id={number},partner=5")
    bench.advance(5)
    assert bench.values("TEAM_OVER") == []
    bench.poke("FLEET_REPORT", fleet.encode_report(Report(1, stamp=200, state="home")))
    bench.advance(5)
    assert bench.values("TEAM_OVER") == ["true"]


def test_two_communities_on_one_computer_each_read_their_own_simulator(tmp_path):
    for name, port in (("abe", 9001), ("ben", 9002)):
        (tmp_path / f"{name}.moos").write_text(
            f"Community = {name}\nServerPort = {port}\n{GLOBALS}"
            "ProcessConfig = ANTLER\n{\nRun = uSimMFAM\nRun = iMFAM\n}\n"
        )
    run = EmbeddedRun(list(map(MissionFile, tmp_path.glob("*.moos"))), APPS)
    assert set(run.network.ends) == set(
        itertools.product(("tcp server", "tcp client"), (21001, 21002))
    )


@pytest.mark.long
def test_work_that_can_never_be_done_does_not_keep_a_fleet_out_for_ever():
    pool = Pool(box(336, 60), 2).fly(100)
    pool.vehicles[0].post(
        "FLEET_WORK", "name=a,reach=40,left=60,in_hand=50:0,waiting=,flying=false"
    )
    check(pool.fly(20_000))
