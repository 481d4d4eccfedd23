"""A large survey's result does not depend on who does the work."""

import contextlib
import csv
import os
import shutil
import subprocess
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import findfix
from findfix.apps.cli import main
from findfix.errors import InputError
from findfix.magnetics.cleaning import spikes
from findfix.magnetics.seabed.agenda import Agenda
from findfix.numerics.jobs import one_by_one
from findfix.parallel import spreading
from findfix.readers import opening
from findfix.survey import stretches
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
    work = Agenda.work
    monkeypatch.setattr(Agenda, "work", lambda agenda, spread, _: work(agenda, spread, 1))
    truth_m = [one.position_m[:2] for one in DIPOLES]
    for table, _ in (alone, detected(files, tmp_path)):
        apart_m = cdist(points_m(table), truth_m)
        assert len(apart_m) == len(DIPOLES)
        assert apart_m.min(axis=0).max() < 0.3


@pytest.mark.long
def test_a_dask_cluster_reads_the_files_and_gives_the_same(files, alone, tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "read_survey", None)
    monkeypatch.setattr(stretches, "unbroken", None)
    port, quiet = free_port(), ["--host", "127.0.0.1", "--no-dashboard"]
    address, board = f"tcp://127.0.0.1:{port}", ["--dashboard-address", "127.0.0.1:0"]
    scheduler = ["dask", "scheduler", *quiet, *board, "--port", str(port)]
    worker = ["dask", "worker", address, *quiet, *board, "--nthreads", "2", "--no-nanny"]
    with contextlib.ExitStack() as running:
        for command in (scheduler, worker):
            process = subprocess.Popen(command, env=environment(), cwd=tmp_path)
            running.callback(running.enter_context(process).kill)
        assert detected(files, tmp_path / "out", "--scheduler", address) == alone


def where_it_runs(spread):
    time.sleep(0.001)
    return os.getpid(), spread is one_by_one


def test_jobs_are_shared_out_in_order_and_a_lone_job_stays():
    with spreading(2) as spread:
        job = partial(where_it_runs, spread)
        outcomes = [*spread([job] * 300), *spread([job] * 300)]
        assert list(spread([job])) == [(os.getpid(), False)]
        assert list(spread([partial(int, at) for at in range(2000)])) == list(range(2000))
    assert all((pid != os.getpid()) == is_in_turn for pid, is_in_turn in outcomes)
    assert len({pid for pid, _ in outcomes}) == 2


def test_workers_are_shared_with_those_who_ask_for_the_same_meanwhile():
    with spreading(2) as outer, spreading(2) as inner, spreading(3) as other:
        assert inner is outer
        assert other is not outer
    with spreading(2) as later:
        assert list(later([partial(int, 1)] * 3)) == [1, 1, 1]


@pytest.mark.parametrize("workers", [2, 3, 5])
def test_the_first_error_in_order_is_raised_wherever_its_job_ran(workers):
    jobs = [partial(time.sleep, 0.01), partial(int, "first"), *[partial(int, "later")] * 50]
    with spreading(workers) as spread, pytest.raises(ValueError, match="first"):
        list(spread(jobs))


def test_a_file_that_a_worker_lacks_or_has_another_of_is_read_here(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    paths = [Path(shutil.copy(one, ".")) for one in files]

    def elsewhere(jobs):
        text = paths[1].read_text()
        paths[0].rename("hidden")
        paths[1].write_text("\n".join(text.splitlines()[:99]))
        outcomes = list(one_by_one(jobs))
        Path("hidden").rename(paths[0])
        paths[1].write_text(text)
        return outcomes

    for spread in (one_by_one, elsewhere):
        for path, record in zip(paths, opening.read_surveys(paths, None, spread), strict=True):
            assert record.path == path
            assert np.array_equal(record.field_nt, opening.read_survey(path).field_nt)


def test_a_file_that_a_worker_refuses_is_named_as_it_was_given(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("empty.csv").touch()
    with pytest.raises(InputError, match=r"^empty\.csv: the file is empty"):
        findfix.find_targets([files[0], "empty.csv"], jobs=2)


def test_faults_found_in_pieces_are_those_of_the_whole(monkeypatch):
    rng = np.random.default_rng(0)
    field_nt = 48_000 + rng.normal(0, 0.3, 3000)
    field_nt[[499, 1000, 1001, 2777]] += [-40, 300, 200, 9]
    field_nt[1450:1580] = 30_000
    field_nt[2090:2110] = 31_000
    whole = spikes.find_faults(field_nt, 3.0)
    monkeypatch.setattr(spikes, "_PIECE_READINGS", 500)
    assert whole.sum() >= 154
    assert np.array_equal(spikes.find_faults(field_nt, 3.0), whole)


def test_a_worker_that_dies_is_one_line():
    with pytest.raises(InputError, match="--jobs"), spreading(2) as spread:
        list(spread([partial(os._exit, 1), int]))


def test_the_library_refuses_no_jobs():
    with pytest.raises(InputError, match="jobs"):
        findfix.find_targets({}, jobs=0)
