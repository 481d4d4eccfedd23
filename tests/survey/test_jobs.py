"""A large survey's result does not depend on who does the work."""

import contextlib
import csv
import os
import subprocess
from functools import partial

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import findfix
from findfix.apps.cli import main
from findfix.errors import InputError
from findfix.geo.geometry import Point
from findfix.magnetics.classifying.waves import Site, waves
from findfix.parallel import spreading
from findfix.survey import search
from tests.real_moos import environment, free_port
from tests.synthetic import EARTH, dipole, straight_pass

PLACES_M = np.random.default_rng(0).uniform([5, 20], [105, 380], (9, 2))
DIPOLES = [dipole(*place_m, 15) for place_m in [*PLACES_M, PLACES_M[0] + [3, 6]]]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Two days' lanes."""
    folder, rng = tmp_path_factory.mktemp("season"), np.random.default_rng(1)
    for day in (0, 1):
        starts = [(10 * lane, 400 * (lane % 2), 180 * (lane % 2)) for lane in range(12)]
        lanes = [straight_pass(rng, start, 400, DIPOLES).rows for start in starts[6 * day :][:6]]
        rows = np.vstack([one + np.eye(6)[0] * 300 * at for at, one in enumerate(lanes)])
        header = "time_s,east_m,north_m,depth_m,altitude_m,field_nt"
        np.savetxt(folder / f"{day}.csv", rows, "%.3f", ",", header=header, comments="")
    return [str(path) for path in sorted(folder.iterdir())]


def detected(files, out, *options):
    assert main(["detect", *files, "--field", str(EARTH), "--out", str(out), *options]) == 0
    return [(out / name).read_text() for name in ("targets.csv", "rejected.csv")]


@pytest.fixture(scope="module")
def alone(files, tmp_path_factory):
    return detected(files, tmp_path_factory.mktemp("alone"), "--jobs", "1")


def points_m(table):
    rows = csv.DictReader(table.splitlines())
    return np.array([(float(row["east_m"]), float(row["north_m"])) for row in rows])


@pytest.mark.long
def test_any_number_of_jobs_gives_the_same_files(files, alone, tmp_path):
    before = os.times().children_user
    assert detected(files, tmp_path, "--jobs", "3") == alone
    assert os.times().children_user > before


@pytest.mark.long
def test_fitting_in_waves_finds_what_fitting_in_turn_does(files, alone, tmp_path, monkeypatch):
    monkeypatch.setattr(search, "_LARGE_READINGS", np.inf)
    truth_m = [one.position_m[:2] for one in DIPOLES]
    for table, _ in (alone, detected(files, tmp_path)):
        apart_m = cdist(points_m(table), truth_m)
        assert len(apart_m) == len(DIPOLES)
        assert apart_m.min(axis=0).max() < 0.3


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_files(files, alone, tmp_path):
    port, quiet = free_port(), ["--host", "127.0.0.1", "--no-dashboard"]
    address, board = f"tcp://127.0.0.1:{port}", ["--dashboard-address", "127.0.0.1:0"]
    scheduler = ["dask", "scheduler", *quiet, *board, "--port", str(port)]
    worker = ["dask", "worker", address, *quiet, *board, "--nthreads", "2", "--no-nanny"]
    with contextlib.ExitStack() as running:
        for command in (scheduler, worker):
            process = subprocess.Popen(command, env=environment(), cwd=tmp_path)
            running.callback(running.enter_context(process).kill)
        assert detected(files, tmp_path / "out", "--scheduler", address) == alone


def test_sites_that_reach_each_other_keep_their_order():
    easts_m = [0, 500, 20, 40, 520, 900]
    sites = [Site(Point(east_m, 0), 3.0, 10.0) for east_m in easts_m]
    assert waves(sites) == [[0, 1, 5], [2, 4], [3]]
    assert waves([Site(Point(0, 0), 3.0, 1e9), *sites[1:]])[0] == [0]
    assert waves([]) == []


def test_a_worker_that_dies_is_one_line():
    with pytest.raises(InputError, match="--jobs"), spreading(2) as spread:
        list(spread([partial(os._exit, 1)] * 2))


def test_the_library_refuses_no_jobs():
    with pytest.raises(InputError, match="jobs"):
        findfix.find_targets({}, jobs=0)
