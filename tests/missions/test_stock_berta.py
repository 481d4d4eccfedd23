"""A fleet of two in MOOS-IvP's m2_berta, over pShare, with the lines that the manual gives."""

import re
import shutil
import subprocess

from findfix.files.alog import Alog
from findfix.messages.fleet import decode_report
from findfix.messages.message import Fields
from tests import stock
from tests.harness import findfix, read_summary
from tests.test_docs import examples

WARP = 5


def with_lines(path, **blocks):
    text = path.read_text()
    for name, lines in blocks.items():
        block = re.search(
            rf"^ProcessConfig = {name}\w*\s*{{.*?^(?=\s*}})", text, re.S | re.M | re.I
        )
        text = text[: block.end()] + lines + text[block.end() :]
    return text


def berta_with_a_search(folder):
    runs, simulator, helm, _, _, _, *own = examples("own_missions.md", "")
    targets, node, shore_runs, shore, behaviors = own[:5]
    shutil.copytree(stock.missions() / "m2_berta", folder)
    vehicle, plugs, shoreside, bhv = (
        folder / name
        for name in ("meta_vehicle.moos", "plugs.moos", "meta_shoreside.moos", "meta_vehicle.bhv")
    )
    vehicle.write_text(
        with_lines(vehicle, ANTLER=runs, pHelmIvP=helm, uFldNodeBroker=node) + targets
    )
    text = with_lines(plugs, uSimMarine=simulator)
    plugs.write_text(re.sub(r", *white_list=.*", "", text))
    shoreside.write_text(with_lines(shoreside, ANTLER=shore_runs, uFldShoreBroker=shore))
    loiter = re.compile(r"^Behavior = BHV_Loiter.*?^}", re.S | re.M)
    text = re.sub(
        r"name *= waypt_return\n", r"\g<0>endflag = MISSION = complete\n", bhv.read_text()
    )
    bhv.write_text(loiter.sub(lambda _: behaviors, text))
    subprocess.run(["./launch.sh", "--just_make"], cwd=folder, check=True, capture_output=True)


def test_on_real_moos_the_two_share_the_area_and_each_reads_its_own_field(moos_ivp, tmp_path):
    berta_with_a_search(tmp_path / "berta")
    out, options = tmp_path / "out", ("--moos", "--headless", "--warp", WARP, "--timeout", 1500)
    findfix("run", tmp_path / "berta", *options, "--out", out)
    summary = read_summary(out)
    assert (summary["ending"], summary["found"], summary["false_targets"]) == ("complete", 2, 0)
    for name in ("abe", "ben"):
        log = Alog(out / name / f"{name}.alog", {"FLEET_REPORT", "MAG_REACQUIRE"})
        assert [one["phase"] for one in log.values("MAG_REACQUIRE", Fields)].count("done") == 1
        heard = {report.name for report in log.values("FLEET_REPORT", decode_report)}
        assert heard == {"abe", "ben"}
