"""A kept sample of each version of each stored format. Never regenerate one: add another."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from findfix.devices import mfam
from findfix.devices.raw_log import RawLogReader, read_raw_log
from findfix.errors import InputError
from findfix.magnetics.placing.calibration import Calibration
from tests.harness import Flight, findfix, read_summary, stage
from tests.missions.test_dives import listed, share
from tests.missions.test_faults import SMALL
from tests.missions.test_health import shore_of
from tests.team.fleet import Fleet, task

HERE = Path(__file__).parent


def test_a_raw_log():
    (arrival_s, payload), _ = read_raw_log(HERE / "mfam_1.bin")
    (samples,) = mfam.Decoder().feed(payload)
    assert arrival_s == 1_767_225_600.04
    assert samples.field_nt[0] == pytest.approx([46_450.25, 46_449.75])


def test_a_raw_log_of_version_2():
    log = RawLogReader(HERE / "magnetometer_2.bin")
    assert (log.origin.program, str(log.origin.address)) == ("iMagnetometer", "serial:tty0:9600")
    assert log.origin.settings == (("source", "serial:tty0:9600"), ("command", "C0010"))
    assert list(log.records()) == [
        (1_767_225_605.5, b"C0010\r", True),
        (1_767_225_605.75, b"$ 46450.250,1200\r\n", False),
    ]


def test_a_calibration_and_one_from_the_future(tmp_path):
    north_and_south = np.array([[0, 180], [0, 0], [0, 0]])
    calibration = Calibration.load(HERE / "calibration_1.json")
    assert calibration.error_nt(north_and_south, 0 * north_and_south) == pytest.approx([13, -11])
    text = (HERE / "calibration_1.json").read_text()
    (tmp_path / "a.json").write_text(text.replace('"version": 1', '"version": 2'))
    with pytest.raises(InputError, match="of version 2"):
        Calibration.load(tmp_path / "a.json")


def test_a_bridges_queue(tmp_path):
    shutil.copy(HERE / "acomms_1.json", tmp_path / "1.json")
    fleet = Fleet(tmp_path)
    fleet.advance(120)
    assert fleet.got(2) == [task(7)]


def test_the_record_of_a_search(tmp_path):
    """It was cut off on the second of three lanes, with its one target accepted."""
    staged = stage(tmp_path, "mag_search", *SMALL)
    shutil.copytree(HERE / "record_1", staged.folder / "logs")
    shore = shore_of(flight := Flight(staged))
    flight.advance(10)
    assert flight.warnings() == ""
    assert share(flight) == pytest.approx(0.4, abs=0.03)
    assert [(one.id, one.verdict) for one in listed(flight).values()] == [(1, "accepted")]
    assert "of=remus:1,id=1" in shore.latest("SITE_TARGET")
    assert "speedmps=1.6" in flight.latest("PYBHV_MEMORY")
    track = flight.apps["pMagClassify"]._seabed.track
    assert (len(track.fixes), np.ptp(track.marks.points_m[:, 1]) > 100) == (1, True)
    assert "tile=" in flight.values("MAG_COVERAGE")[0]


def test_a_summary_still_has_every_key(tmp_path):
    kept = json.loads((HERE / "summary_1.json").read_text())
    assert findfix("run", "mag_search", "--timeout", 5, "--out", tmp_path) == 1
    assert {key: type(value) for key, value in read_summary(tmp_path).items()}.items() >= {
        key: type(value) for key, value in kept.items()
    }.items()


def test_a_folders_record_of_its_result(tmp_path):
    shutil.copy(HERE / "out_folder_1.json", tmp_path / ".findfix.json")
    for name in ("depths.csv", "mine.csv"):
        (tmp_path / name).touch()
    assert findfix("run", "track_box", "--timeout", 5, "--out", tmp_path) == 1
    assert [path.name for path in tmp_path.glob("earlier/1/*")] == ["depths.csv"]
