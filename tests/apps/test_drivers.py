"""What every driver does alike."""

import pytest

from findfix.messages.health import Health
from tests.harness import Bench
from tests.team.fleet import TASK

ALONE = {
    "iMFAM": "",
    "iMagnetometer": "source = udp:127.0.0.1:7000",
    "pRemusRecon": "",
    "pPhaseRx": "",
    "pAcommsBridge": f"modem_id = 1\ncarry = {TASK}",
}


def states(bench, name):
    told = map(Health.decode, bench.values("APP_HEALTH"))
    return list(dict.fromkeys(health.state for health in told if health.name == name))


@pytest.mark.parametrize("name", ALONE)
def test_with_no_device_a_driver_is_starting_and_then_faulty_and_never_ok(tmp_path, name):
    bench = Bench(tmp_path, {name: ALONE[name]})
    bench.advance(10)
    assert states(bench, name) == ["starting", "fault"]
