"""The search added to MOOS-IvP's s1_alpha, with the lines that the manual gives."""

import re
import shutil

import numpy as np
import pytest
from pyproj import Geod

from findfix.files.alog import Alog
from tests import stock
from tests.harness import findfix, read_csv, read_summary
from tests.test_docs import examples


def alpha_with_a_search(folder, east_m=0, north_m=0):
    runs, simulator, helm, blocks, reacquire, stand_by = examples("own_missions.md", "")[:6]
    shutil.copytree(stock.missions() / "s1_alpha", folder)
    moos, bhv = (folder / "alpha.moos").read_text(), (folder / "alpha.bhv").read_text()
    for name, lines in (("ANTLER", runs), ("uSimMarineV2.", simulator), ("pHelmIvP", helm)):
        block = re.search(rf"^ProcessConfig = {name}\s*{{.*?^(?=}})", moos, re.S | re.M)
        moos = moos[: block.end()] + lines + moos[block.end() :]

    bhv = re.sub(r"^ *name *= waypt_.*\n", lambda found: found[0] + stand_by, bhv, flags=re.M)

    def moved(found):
        return f"{found[1]}{int(found[2]) + east_m}{found[3]}{int(found[4]) + north_m}"

    moos = re.sub(r"(x=|target *= \d+,)(-?\d+)(, y=|,)(-?\d+)", moved, moos + blocks)
    (folder / "alpha.moos").write_text(moos)
    (folder / "alpha.bhv").write_text(re.sub(r"([ :])(\d+)(,)(-\d+)", moved, bhv) + reacquire)


def misses_m(out):
    """From each listed latitude and longitude to the simulator's own for the true place."""
    log = Alog(out / "alpha/alpha.alog", {"NODE_REPORT_LOCAL"})
    keys = [rf"\b{key}=([-\d.]+)" for key in ("X", "Y", "LAT", "LON")]
    reports = log.values("NODE_REPORT_LOCAL", str)
    pairs = np.array([[re.search(key, text)[1] for key in keys] for text in reports[9:]], float)
    affine = np.linalg.lstsq(np.c_[pairs[:, :2], np.ones(len(pairs))], pairs[:, 2:], None)[0]
    listed = np.array([(r["lon_deg"], r["lat_deg"]) for r in read_csv(out / "targets.csv")], float)
    for true in read_csv(out / "true_targets.csv"):
        place = ([float(true["east_m"]), float(true["north_m"]), 1] @ affine)[::-1]
        yield min(Geod(ellps="WGS84").inv(*place, *one)[2] for one in listed)


@pytest.mark.parametrize("far", [False, True], ids=["as it is", "5 km out, at a zone's edge"])
def test_both_targets_are_found_at_the_simulators_own_latitudes(moos_ivp, tmp_path, far):
    alpha_with_a_search(tmp_path / "alpha", *(-3700, 3700) * far)
    options = (
        "--moos",
        "--headless",
        "--warp",
        8,
        "--out",
        tmp_path / "out",
    )
    options += ("--set", "global.LongOrigin=-72.01") * far
    assert findfix("run", tmp_path / "alpha", *options) == 0
    summary = read_summary(tmp_path / "out")
    assert (summary["found"], summary["true_targets"]) == (2, 2)
    assert max(misses_m(tmp_path / "out")) < 0.3
