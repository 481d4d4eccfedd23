import os
import time

import pytest

from findfix.devices.links import Address, open_device_side, open_host_side, retry_wait_s
from findfix.devices.os_links import OsNetwork
from tests.real_moos import free_port, wait_for

PAYLOAD = bytes(range(256))


@pytest.fixture
def networks():
    made = [OsNetwork(time.time) for _ in range(3)]
    yield made
    for network in made:
        network.close()


def received_from(send, link):
    got = bytearray()

    def is_through():
        send(PAYLOAD)
        got.extend(b"".join(chunk.payload for chunk in link.receive()))
        return PAYLOAD in got

    return wait_for(is_through, "the payload")


@pytest.mark.parametrize("kind", ["tcp", "udp"])
def test_a_link_waits_for_its_device_and_outlives_it(networks, kind):
    address = Address.parse(f"{kind}:127.0.0.1:{free_port()}")
    host = open_host_side(networks[0], address)
    if kind == "tcp":
        assert "refused" in wait_for(lambda: host.problem, "the refusal")
    for device in networks[1:]:
        assert received_from(open_device_side(device, address).send, host)
        assert host.problem == ""
        device.close()
        time.sleep(0.3)
        host.receive()


def test_a_serial_port_that_is_plugged_in_late(networks, tmp_path):
    host = open_host_side(networks[0], Address.parse(f"serial:{tmp_path}/tty:921600"))
    assert "No such file" in wait_for(lambda: host.problem, "the missing port")
    master, slave = os.openpty()
    (tmp_path / "tty").symlink_to(os.ttyname(slave))
    wait_for(lambda: not host.problem, "the port to open")
    assert received_from(lambda payload: os.write(master, payload), host)
    os.close(master)
    os.close(slave)
    assert wait_for(lambda: host.problem, "the unplugging")


def test_a_server_has_no_problem_when_its_client_leaves_and_takes_the_next(networks):
    address = Address.parse(f"tcp:127.0.0.1:{free_port()}")
    device, problems = open_device_side(networks[0], address), set()

    def send(payload):
        device.send(payload)
        problems.add(device.problem)

    for host in networks[1:]:
        assert received_from(send, open_host_side(host, address))
        host.close()
    assert problems == {""}


def test_retries_start_quickly_and_back_off_to_a_limit():
    failing_s, waits_s = 0.0, []
    while failing_s < 60:
        waits_s.append(retry_wait_s(failing_s, 0.25, 5.0))
        failing_s += waits_s[-1]
    assert (waits_s[0], waits_s[-1]) == (0.25, 5.0)
    assert len(waits_s) < 30
