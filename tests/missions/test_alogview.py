"""What alogview needs of a log, as MOOS-IvP's own splitter and function reader find it."""

import subprocess

import numpy as np
import pytest

from findfix.embedded.ipf import ipf_text
from findfix.files.alog import Alog
from findfix.helm.utility import Curve, peak, to_pieces
from findfix.messages.pieces import Axis
from tests import stock
from tests.harness import findfix

DOMAIN = tuple(map(Axis.parse, ("course:0:359:360", "speed:0:2.5:26", "depth:0:50:501")))
VEHICLES = {"remus": "trace", "romulus": "trace_2"}
READER = """
int main() {
  for (std::string text; std::getline(std::cin, text);) {
    IvPFunction* function = StringToIvPFunction(text);
    PDMap& map = *function->getPDMap();
    IvPBox* best = map.bx(0);
    for (int i = 1; i < map.size(); i++) if (map.bx(i)->maxVal() > best->maxVal()) best = map.bx(i);
    std::cerr << map.getDim() << " " << best->maxPt().pt(0) << " " << best->maxPt().pt(1)
              << " " << best->maxVal() << std::endl;
  }
}
"""


@pytest.fixture(scope="module")
def read_functions(moos_ivp, tmp_path_factory):
    """Gives each one's count of variables, best course and speed as indices, and best value.

    As alogview does, it takes the first variable to be the course.
    """
    libraries = "ivpbuild", "ivpcore", "geometry", "mbutil"
    ask = stock.probe(tmp_path_factory.mktemp("reader"), READER, "FunctionEncoder.h", *libraries)
    return lambda packets: np.loadtxt(ask([one.split(",", 4)[4] for one in packets]), ndmin=2)


def test_an_embedded_log_names_its_vehicle_and_has_a_few_functions(tmp_path):
    findfix("run", "plume_team", "--timeout", 60, "--out", tmp_path)
    for name in VEHICLES:
        log = Alog(tmp_path / name / f"{name}.alog", ["BHV_IPF", "IVPHELM_ITER"])
        assert next(log.postings(["DB_TIME"])).source == f"MOOSDB_{name}"
        assert ",LENGTH=2," in next(log.postings(["NODE_REPORT_LOCAL"])).value
        drawn = {text.split(",")[1].partition("^")[2] for text in log.values("BHV_IPF", str)}
        assert drawn <= set(log.values("IVPHELM_ITER", str))
        assert 10 <= len(drawn) <= 20


def test_a_function_with_depth_is_drawn_at_its_best_depth(read_functions):
    course = Curve("course", ((10, 0), (40, 70), (190, 0), (220, 40), (250, 0)))
    terms = peak("depth", 17, 5), peak("speed", 1.2, 2), course
    packets = [ipf_text("a", 7, 100, to_pieces(one, DOMAIN), DOMAIN) for one in (terms, terms[1:])]
    expected = np.array([[2, 40, 12, 90], [2, 40, 12, 85]])
    assert read_functions(packets) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("options", [[], ["--moos", "--headless", "--warp", 4]])
def test_two_vehicles_are_two_each_with_its_helms_choices(read_functions, tmp_path, options):
    findfix("run", "plume_team", "--timeout", 40, "--out", tmp_path, *options)
    for name, behavior in VEHICLES.items():
        folder = tmp_path / name
        subprocess.run(["alogsplit", f"{name}.alog"], cwd=folder, check=True, capture_output=True)
        (split,) = folder.glob("*_alvtmp")
        assert {f"vname={name}", "vtype=auv"} < set((split / "summary.klog").read_text().split())
        assert (split / "IVPHELM_DOMAIN.klog").exists()
        assert (split / f"BHV_IPF_{behavior}.klog").exists()
        log = Alog(folder / f"{name}.alog", ["BHV_IPF", "DESIRED_HEADING", "DESIRED_SPEED"])
        whole = [one for one in log.entries["BHV_IPF"] if one.value.split(",")[2] == "1"]
        time_s, packet = whole[len(whole) // 2]
        ((count, course, speed, _),) = read_functions([packet])
        heading_deg, speed_mps = (
            np.interp(time_s, *log.series(f"DESIRED_{one}").T) for one in ("HEADING", "SPEED")
        )
        assert (count, speed / 10) == (2, pytest.approx(speed_mps, abs=0.1))
        assert abs((course - heading_deg + 180) % 360 - 180) < 5
