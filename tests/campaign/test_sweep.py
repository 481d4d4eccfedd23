import contextlib
import os
import signal
import subprocess
from pathlib import Path

import pytest

from findfix.campaign.trials import combinations
from tests.harness import findfix, read_csv
from tests.real_moos import environment, free_port, wait_for

SWEEP = [
    *("sweep", "track_box", "--seeds", "3", "--set", "uSimContact.duration_s=330"),
    *("--set", "pParticleFilterAP.no_parts=1000,2000"),
    *("--set", "inform.condition=NEVER=true", "--set", "clear.condition=NEVER=true"),
]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep")
    assert findfix(*SWEEP, "--jobs", 2, "--out", out) == 0
    return out


def test_values_combine_and_may_hold_commas():
    assert combinations(["a.b=1,2", "c.d=0,0|5,5"]) == [
        ("a.b=1", "c.d=0,0"),
        ("a.b=1", "c.d=5,5"),
        ("a.b=2", "c.d=0,0"),
        ("a.b=2", "c.d=5,5"),
    ]


@pytest.mark.long
def test_the_table_has_each_run_and_intervals_round_its_means(local):
    runs = read_csv(local / "runs.csv")
    assert [row["seed"] for row in runs] == ["1", "2", "3"] * 2
    first = next(
        row for row in read_csv(local / "statistics.csv") if row["measure"] == "mean_error_m"
    )
    mean_m = sum(float(row["mean_error_m"]) for row in runs[:3]) / 3
    assert float(first["mean_low"]) < mean_m == pytest.approx(float(first["mean"]), rel=1e-3)


@pytest.mark.long
def test_a_killed_worker_and_an_interruption_change_nothing(local, tmp_path):
    def kept():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("trials/*")}

    with subprocess.Popen(
        ["findfix", *SWEEP, "--jobs", "1", "--out", tmp_path], env=environment()
    ) as sweep:
        wait_for(kept, "a first result", 120)
        children = Path(f"/proc/{sweep.pid}/task/{sweep.pid}/children").read_text().split()
        (worker,) = (
            pid for pid in children if "spawn_main" in Path(f"/proc/{pid}/cmdline").read_text()
        )
        os.kill(int(worker), signal.SIGKILL)
        wait_for(lambda: len(kept()) >= 3, "results from a new worker", 120)
        sweep.send_signal(signal.SIGINT)
    before = kept()
    assert findfix(*SWEEP, "--out", tmp_path) == 0
    assert before.items() <= kept().items()
    assert (tmp_path / "runs.csv").read_text() == (local / "runs.csv").read_text()


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_results_though_a_worker_is_killed(local, tmp_path):
    port = free_port()
    address, quiet = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    worker = ["dask", "worker", address, *quiet, "--nthreads", "1", "--no-nanny"]
    scheduler = [
        "dask",
        "scheduler",
        *quiet,
        "--port",
        str(port),
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    sweep = ["findfix", *SWEEP, "--scheduler", address, "--out", tmp_path]
    with contextlib.ExitStack() as running:
        processes = []
        for command in (scheduler, worker, worker, sweep):
            processes.append(
                running.enter_context(subprocess.Popen(command, env=environment(), cwd=tmp_path))
            )
            running.callback(processes[-1].kill)
        wait_for(lambda: list(tmp_path.glob("trials/*")), "a first result", 120)
        processes[1].kill()
        assert processes[-1].wait(240) == 0
    assert (tmp_path / "runs.csv").read_text() == (local / "runs.csv").read_text()
