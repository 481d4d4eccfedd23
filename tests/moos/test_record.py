"""The record on disk: whose it is, and what a power cut or a full disk leaves of it."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from findfix.files import record
from findfix.files.record import Search
from findfix.moos.app import App
from findfix.moos.journal import Journal, Saved
from tests.harness import Bench

HERE = Search("", (32.867, -117.265), "tmerc", None)


class Counter(App):
    def start(self):
        self.saved, self.journal = Saved(self), Journal(self, "COUNTED", outlives_dive=True)
        self.count = self.saved.earlier.get("count", 0)

    def iterate(self):
        self.count += 1
        self.journal.add(f"COUNT {self.count}")
        self.journal.keep()
        self.saved.keep(lambda: {"count": self.count})


def launch(folder):
    bench = Bench(folder, {"pCounter": "AppTick = 1"}, apps={"pCounter": Counter})
    return bench, bench.apps["pCounter"]


def test_a_launch_that_was_never_stopped_loses_only_seconds(tmp_path):
    launch(tmp_path)[0].advance(100)
    bench, app = launch(tmp_path)
    assert 95 <= app.count <= 100
    assert len(list(app.journal.lines())) == 100
    assert "Carrying on from" in str(app.appcast.events)
    assert bench.warnings() == ""


@pytest.mark.parametrize("end", [b"", bytes(4096), b"\xff\n\n"])
def test_a_line_that_a_power_cut_tore_costs_only_itself(tmp_path, end):
    launch(tmp_path)[0].advance(12)
    path = tmp_path / "logs/test_record/pCounter.journal"
    path.write_bytes(path.read_bytes()[:-2] + end)
    bench, app = launch(tmp_path)
    bench.advance(1)
    assert list(app.journal.lines())[-3:] == ["COUNT 10", "COUNT 11", f"COUNT {app.count}"]


def test_state_that_cannot_be_read_is_kept_aside(tmp_path):
    launch(tmp_path)[0].advance(6)
    (path := tmp_path / "logs/test_record/pCounter.json").write_text('{"cou')
    bench, app = launch(tmp_path)
    bench.advance(6)
    assert "is kept as pCounter.unused1" in bench.warnings()
    assert (app.count, path.with_suffix(".unused1").read_text()) == (6, '{"cou')


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("32.867", "41.5", "of the origin 41.5000000,-117.2650000, not the origin 32.867"),
        ("tmerc", "utm", "of the utm grid, not the tmerc grid"),
        ("null", "1", "of the simulated seabed of seed 1, not a real seabed"),
        ('""', '"bay"', "of the search named bay, not a search with no name"),
        ('"version": 1', '"version": 2', "of version 2"),
        ("{", "", "has no record.json that can be read"),
    ],
)
def test_another_searchs_record_is_refused_and_left_as_it_is(tmp_path, old, new, cause):
    launch(tmp_path)[0].advance(20)
    head = tmp_path / "logs/test_record/record.json"
    head.write_text(head.read_text().replace(old, new))
    before = {path: path.read_bytes() for path in head.parent.iterdir()}
    bench, app = launch(tmp_path)
    bench.advance(7)
    assert (app.count, cause in bench.warnings()) == (7, True)
    assert {path: path.read_bytes() for path in head.parent.iterdir()} == before
    bench, app = launch(tmp_path)
    assert (app.count, bench.warnings()) == (6, "")


def test_apps_that_start_together_begin_one_record(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        opened = set(pool.map(lambda s: record.open_record(tmp_path, "a", HERE, s), range(32)))
    assert (len(opened), [path.name for path in tmp_path.iterdir()]) == (1, ["a_record"])


def test_a_record_that_cannot_be_written_is_a_warning_that_clears(tmp_path):
    bench, app = launch(tmp_path)
    bench.advance(2)
    shutil.rmtree(tmp_path / "logs")
    (tmp_path / "logs").touch()
    bench.advance(6)
    assert "A restart would lose work" in bench.warnings()
    (tmp_path / "logs").unlink()
    bench.advance(6)
    assert bench.warnings() == ""
    assert list(app.journal.lines())[-1] == "COUNT 14"
