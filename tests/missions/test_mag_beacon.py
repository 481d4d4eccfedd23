import numpy as np
import pytest

from findfix.files.alog import Alog
from findfix.messages.tracking import TrackReport
from tests.harness import findfix, read_summary

# Four short lanes round the beacon, with one target.
SMALL = [
    "survey.polygon=46,50:94,50:94,120:46,120",
    "uSimRemus.start=40,10",
    "return.point=100,20",
    "uSimMFAM.target=30,55,100",
    *(f"uSimMFAM.{key}=" for key in ("hull", "cable", "remanent_targets", "geology_nt")),
]


def flies_by_the_beacon(out, *options):
    assert findfix("run", "mag_beacon", "--out", out, *(f"--set={s}" for s in SMALL), *options) == 0
    summary = read_summary(out)
    assert summary["found"] == 1
    assert summary["both_rms_m"] < 2.5
    log = Alog(out / "remus/remus.alog", ("PHASE_FIX", "GPS_X"))
    fixes = log.values("PHASE_FIX", TrackReport.decode)
    assert np.median([np.sqrt(np.trace(fix.covariance_m2)) for fix in fixes]) < 2
    return np.diff(log.series("GPS_X")[:, 0])


@pytest.mark.long
def test_it_takes_gps_only_at_the_start_and_at_home(tmp_path):
    assert np.sum(flies_by_the_beacon(tmp_path) > 30) == 1


def test_it_flies_on_real_moos(moos_ivp, tmp_path):
    assert np.any(flies_by_the_beacon(tmp_path, "--moos", "--headless", "--warp", 10) > 30)
