"""The shipped fleets, on a small area."""

import contextlib
import shutil
import subprocess
from pathlib import Path

import pytest

from findfix.files.alog import Alog
from findfix.helm.plugin import ensure_plugin
from findfix.messages.fleet import decode_report
from findfix.messages.message import Fields
from findfix.moos.socket_client import SocketClient
from tests.fleet_studies import closest_m, rows_near_each_m
from tests.harness import findfix, read_summary
from tests.real_moos import Probe, environment, wait_for

NAMES = "alpha", "bravo", "charlie"
WARP = 5
# The second target lies on the edge between two shares.
SMALL = [
    *("--set", "survey.polygon=108,0:468,0:468,40:108,40"),
    *("--set", "uSimMFAM.target=27,130,15;34,229,25"),
    *("--set", "uSimMFAM.remanent_targets=1"),
]


def visits(logs):
    told = (Alog(log, {"MAG_REACQUIRE"}).values("MAG_REACQUIRE", Fields) for log in logs)
    return [sum(fields["phase"] == "done" for fields in own) for own in told]


@pytest.mark.long
def test_over_the_modem_each_target_is_visited_and_listed_once(tmp_path):
    assert findfix("run", "mag_fleet_modem", "--out", tmp_path, *SMALL) == 0
    summary = read_summary(tmp_path)
    assert (summary["searched_share"], summary["warnings"]) == (1, [])
    assert list(map(len, rows_near_each_m(tmp_path))) == [1, 1]
    assert visits(tmp_path / name / f"{name}.alog" for name in NAMES) == [1, 1, 0]
    assert closest_m(tmp_path) > 10


def ip(*words, inside=None):
    enter = ["nsenter", "--net", "--target", str(inside)] if inside else []
    subprocess.run([*enter, "ip", *map(str, words)], check=True)


@contextlib.contextmanager
def computers(folder, warp, *options, headless=True):
    """This network namespace is the shore's. Each vehicle has its own, and a cable to it."""
    ensure_plugin()
    with contextlib.ExitStack() as running:

        def start(name, host, *more, before=()):
            command = [*before, "findfix", "run", "mag_fleet", "--moos", "--only", name, *more]
            command += ["--warp", warp, "--define", f"SHORE_HOST={host}", "--out", folder / name]
            console = running.enter_context((folder / f"{name}.txt").open("w"))
            process = subprocess.Popen(
                list(map(str, command)),
                env=environment(),
                stdin=subprocess.PIPE,
                stdout=console,
                stderr=console,
            )
            running.callback(process.wait)
            running.callback(process.terminate)
            return process

        start("shoreside", "127.0.0.1", *["--headless"] * headless)
        vehicles = []
        for number, name in enumerate(NAMES, 1):
            wait = "unshare", "--net", "sh", "-c", 'read _; exec "$@"', "sh"
            vehicles.append(process := start(name, f"10.77.{number}.1", *options, before=wait))
            own = Path(f"/proc/{process.pid}/ns/net")
            wait_for(lambda own=own: own.readlink() != Path("/proc/self/ns/net").readlink(), name)
            ip("link", "add", name, "type", "veth", "peer", "name", "radio", "netns", process.pid)
            for device, host, pid in ((name, 1, None), ("radio", 2, process.pid)):
                ip("address", "add", f"10.77.{number}.{host}/24", "dev", device, inside=pid)
                ip("link", "set", device, "up", inside=pid)
            ip("link", "set", "lo", "up", inside=process.pid)
            process.stdin.close()
        client = SocketClient("probe", "localhost", 9000, warp)
        running.callback(client.close)
        yield Probe(client, "FLEET_REPORT", "HEALTH_REPORT", "SITE_SUMMARY"), vehicles


def reports(shore, name):
    return [one for one in map(decode_report, shore.values("FLEET_REPORT")) if one.name == name]


def test_on_real_moos_in_namespaces_through_a_link_that_is_cut(moos_ivp, tmp_path):
    if not all(map(shutil.which, ("ip", "unshare", "nsenter"))):
        pytest.skip("it needs ip, unshare and nsenter")
    with computers(tmp_path, WARP, *SMALL) as (shore, vehicles):
        for name in NAMES:
            wait_for(lambda name=name: len(reports(shore, name)) > 15, f"word of {name}", 180)
        shore.post("MOOS_MANUAL_OVERRIDE_ALL", "false")
        shore.post("DEPLOY_ALL", "true")
        wait_for(lambda: reports(shore, "bravo")[-1].done, "a lane", 600)
        ip("link", "set", "bravo", "down")
        # A vehicle reports every two seconds.
        count = len(reports(shore, "alpha"))
        wait_for(lambda: len(reports(shore, "alpha")) > count + 90, "three minutes", 600)
        last = reports(shore, "bravo")[-1]
        ip("link", "set", "bravo", "up")
        assert [vehicle.wait(900) for vehicle in vehicles] == [0, 0, 0]
        assert last.searched < 0.5
        assert [reports(shore, name)[-1].searched for name in NAMES] == [1, 1, 1]
        assert Fields(shore.latest("SITE_SUMMARY"))["targets"] == "2"
    assert visits(tmp_path / name / name / f"{name}.alog" for name in NAMES) == [1, 1, 0]
    assert closest_m(tmp_path) > 10
