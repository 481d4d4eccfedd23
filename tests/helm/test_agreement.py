"""The same files in the embedded helm and in the real one, which is the judge."""

import pytest

from findfix.errors import InputError
from findfix.helm.plugin import ensure_plugin, plugin_path
from findfix.messages.pieces import Axis
from tests.harness import HELM, Bench, behavior, vehicle_bench
from tests.real_moos import wait_for

NAMES = [
    (["survey", "return"], ""),
    (["survey", "Survey_return"], ""),
    (["survey", "survey_return"], "survey_return beside survey"),
    (["leg10", "leg1"], "leg1 beside leg10"),
    (["survey", "survey"], "survey beside survey"),
    (["survey.1"], "survey.1, for its '.'"),
    (["sökning"], "sökning, for its 'ö'"),
]
DOMAINS = {
    "a:0:2.3:delta=0.1": 23,
    "b:0:2.5:delta=0.1": 26,
    "c:0:2:delta=0.3": 7,
    "d,0,4,21": 21,
    "e:0:50:delta=0.5:Optional": 101,
}
COUNTER = """
from findfix.helm.behavior import Behavior
from findfix.helm.utility import peak

class Counter(Behavior):
    def start(self):
        self.steps = 0
    def step(self, nav):
        self.steps += 1
        self.post("STEP", self.steps)
        if self.steps == 3:
            self.finish()
        return [peak("course", 90), peak("speed", 1), peak("depth", 0)]
"""
PERPETUAL = "initialize GO = true\n" + behavior(
    *("class = mine.py:Counter", "name = count", "perpetual = true"),
    *("condition = GO = true", "endflag = GO = false"),
)


def holds(names):
    return "".join(behavior("class = Hold", f"name = {name}") for name in names)


def start_helm(community, bhv, lines=HELM):
    ensure_plugin()
    (community.folder / "test.bhv").write_text(bhv, encoding="utf-8")
    community.write_mission(
        f"ProcessConfig = pHelmIvP\n{{\nivp_behavior_dir = {plugin_path().parent}\n{lines}\n}}"
    )
    community.start("MOOSDB")
    probe = community.probe("IVPHELM_STATE", "IVPHELM_DOMAIN", "PYBHV_STATE", "STEP")
    community.start("pHelmIvP")
    return probe


@pytest.mark.parametrize(("names", "cause"), [case for case in NAMES if case[1]])
@pytest.mark.parametrize("run", ["pHelmIvP", "pPyBehaviors"])
def test_names_that_the_real_helm_refuses_are_refused(tmp_path, run, names, cause):
    (tmp_path / "names.bhv").write_text(holds(names), encoding="utf-8")
    helm = HELM.replace("test.bhv", "names.bhv")
    # A block with no Run line of its own is written into the other's.
    blocks = {run: helm if run == "pHelmIvP" else f"}}\nProcessConfig = pHelmIvP\n{{\n{helm}"}
    with pytest.raises(InputError, match=rf"names.bhv:\d+: the helm refuses the name {cause}"):
        Bench(tmp_path, blocks)


def test_names_clash_across_a_helms_files_but_not_with_a_template(tmp_path):
    (tmp_path / "more.bhv").write_text(holds(["survey_return"]))
    helm = f"{HELM}\nbehaviors = more.bhv"
    with pytest.raises(InputError, match=r"more.bhv:1: .* beside survey \(.*test.bhv:1\)"):
        Bench(tmp_path, {"pHelmIvP": helm}, holds(["survey"]))
    template = "Behavior = BHV_OpRegion\n{\nname = survey_\ntemplating = spawn\n}\n"
    Bench(tmp_path, {"pHelmIvP": HELM}, holds(["survey", "Survey_return"]) + template)


@pytest.mark.parametrize(("names", "cause"), NAMES)
def test_the_real_helm_judges_the_names_alike(community, names, cause):
    probe = start_helm(community, holds(names))
    state = wait_for(lambda: {"DRIVE", "MALCONFIG"} & {*probe.values("IVPHELM_STATE")}, "a state")
    assert ("MALCONFIG" in state) == bool(cause)


def test_a_domain_with_a_delta_has_as_many_points_as_in_the_real_helm():
    assert {text: Axis.parse(text).points for text in DOMAINS} == DOMAINS


def test_the_real_helm_has_those_points(community):
    lines = "".join(f"\ndomain = {text}" for text in DOMAINS)
    probe = start_helm(community, holds(["stay"]), HELM + lines)
    told = wait_for(lambda: probe.latest("IVPHELM_DOMAIN"), "the domain").split(":")
    assert set(map(Axis.parse, DOMAINS)) < set(map(Axis.parse, told))


def test_a_perpetual_behaviour_is_not_stepped_once_it_has_finished(tmp_path):
    (tmp_path / "mine.py").write_text(COUNTER)
    bench = vehicle_bench(tmp_path, PERPETUAL)
    bench.advance(10)
    assert bench.values("STEP") == [1, 2, 3]
    bench.poke("GO", "true")
    bench.advance(10)
    assert bench.values("STEP") == [1, 2, 3] * 2


def test_nor_is_it_in_the_real_helm(community):
    (community.folder / "mine.py").write_text(COUNTER)
    probe = start_helm(community, PERPETUAL)
    community.start("pPyBehaviors")

    def has_idled():
        for nav in ("NAV_X", "NAV_Y", "NAV_HEADING", "NAV_SPEED", "NAV_DEPTH"):
            probe.post(nav, 0.0)
        return sum("state=idle,run=1" in text for text in probe.values("PYBHV_STATE")) > 4

    wait_for(has_idled, "the behaviour to idle")
    assert probe.values("STEP") == [1, 2, 3]
