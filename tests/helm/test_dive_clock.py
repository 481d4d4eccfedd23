"""The time limit is each dive's own."""

import pytest

from findfix.messages.message import Fields
from tests.harness import behavior, vehicle_bench

OUT = behavior(
    "class = Transit",
    "name = out",
    "condition = DEPLOY = true",
    "condition = RETURN = false",
    "point = 0,5000",
)


def out_and_back(tmp_path, *flags):
    back = behavior(
        "class = Transit",
        "name = back",
        "condition = DEPLOY = true",
        "condition = RETURN = true",
        "perpetual = true",
        "point = 0,0",
        *(f"endflag = {flag}" for flag in ("DEPLOY = false", *flags)),
    )
    bhv = f"initialize DEPLOY = true\ninitialize RETURN = false\n{OUT}{back}"
    return vehicle_bench(tmp_path, bhv, pPyBehaviors="max_time_s = 300")


@pytest.mark.parametrize(("flags", "swap_s"), [((), 20), (("MISSION_COMPLETE = true",), 3)])
def test_deploy_after_a_battery_swap_has_the_whole_limit(tmp_path, flags, swap_s):
    bench = out_and_back(tmp_path, *flags)
    bench.advance_until(lambda: bench.latest("DEPLOY") == "false", 300)
    bench.advance(swap_s)
    bench.poke("RETURN", "false")
    bench.poke("DEPLOY", "true")
    bench.advance(80)
    assert (bench.latest("RETURN"), bench.latest("MISSION_ABORT")) == ("false", "false")
    assert "Going home" not in bench.warnings()
    bench.advance_until(lambda: bench.latest("DEPLOY") == "false", 220)


def test_a_pause_at_sea_gives_no_more_time(tmp_path):
    bench = out_and_back(tmp_path)
    bench.advance(60)
    bench.poke("DEPLOY", "false")
    bench.advance(400)
    assert Fields(bench.latest("DIVE_TIME")).number("left") < 0
    bench.poke("DEPLOY", "true")
    bench.advance(3)
    assert bench.latest("RETURN") == "true"
