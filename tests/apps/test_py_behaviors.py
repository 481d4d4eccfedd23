import pytest

from findfix.errors import InputError
from tests.harness import HELM, Bench, behavior, vehicle_bench

FRAGILE = """
from findfix.helm.behavior import Behavior
from findfix.helm.utility import peak

class Fragile(Behavior):
    steps = 0
    def step(self, nav):
        self.steps += 1
        return [peak("course", 270 + 0 / (self.steps < 3))]
"""
TRANSIT = behavior(
    "class = Transit", "name = go", "point = 0,60", "perpetual = true", "endflag = THERE = 1"
)


def test_a_behaviour_that_raises_is_named_and_dropped_while_the_others_carry_on(tmp_path):
    (tmp_path / "mine.py").write_text(FRAGILE)
    bench = vehicle_bench(
        tmp_path, TRANSIT + behavior("class = mine.py:Fragile", "name = frail", "pwt = 500")
    )
    bench.advance(5)
    assert bench.values("DESIRED_HEADING").count(270) == 2
    assert f"frail: ZeroDivisionError: division by zero at {tmp_path}/mine.py:9" in bench.warnings()
    bench.advance_until(lambda: bench.latest("THERE"), 100)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("while True: pass", "Hung"),
        ("__import__('time').sleep(999)", "Hung"),
        ("raise SystemExit", "SystemExit"),
        ("return [peak('course', float('nan'))]", "ValueError: a curve over course needs finite"),
    ],
)
def test_a_behaviour_that_hangs_or_gives_nan_is_named_with_its_line(tmp_path, line, cause):
    (tmp_path / "mine.py").write_text(FRAGILE.replace("self.steps += 1", line))
    bhv = TRANSIT + behavior("class = mine.py:Fragile", "name = frail", "pwt = 500")
    bench = vehicle_bench(tmp_path, bhv)
    bench.advance_until(lambda: bench.latest("THERE"), 100)
    assert f"frail: {cause}" in bench.warnings()
    assert f"{tmp_path}/mine.py:8" in bench.warnings()


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["class = Rowz"], "did you mean Rows?"),
        (["class = Rows"], "needs polygon"),
        (["class = Transit", "point = 1,1", "dept_m = 3"], "test.bhv:14: unknown parameter dept_m"),
        (["class = absent.py:Mine"], "cannot load absent.py:Mine"),
        (["class = pathlib:Path"], "not a subclass of Behavior"),
    ],
)
def test_a_misconfigured_behaviour_does_not_run_and_the_others_do(tmp_path, lines, cause):
    bench = vehicle_bench(tmp_path, TRANSIT + behavior("name = bad", *lines))
    bench.advance(5)
    assert cause in bench.warnings()
    assert bench.latest("DESIRED_SPEED") == 1.5


def test_missing_navigation_stops_the_helm_with_a_warning_that_clears(tmp_path):
    bench = Bench(tmp_path, {"pPyBehaviors": "", "pHelmIvP": HELM}, TRANSIT)

    def feed(seconds, names):
        for _ in range(seconds):
            for name in names:
                bench.poke(name, 0.0)
            bench.advance(1)
        return bench.latest("DESIRED_SPEED"), "No recent NAV_X" in bench.warnings()

    nav = ["NAV_X", "NAV_Y", "NAV_HEADING", "NAV_SPEED"]
    assert feed(3, nav) == (1.5, False)
    assert feed(8, nav[1:]) == (0, True)
    assert feed(2, nav) == (1.5, False)
    assert bench.warnings() == ""


def test_the_embedded_helm_says_what_it_cannot_run(tmp_path):
    with pytest.raises(InputError, match="BHV_Loiter needs the real helm"):
        vehicle_bench(tmp_path, "Behavior = BHV_Loiter\n{\nname = a\n}")
    with pytest.raises(InputError, match="duration: this needs the real helm"):
        vehicle_bench(
            tmp_path, behavior("class = Transit", "name = a", "point = 1,1", "duration = 5")
        )
