import os
import signal
from pathlib import Path

import pytest

from tests.isolation import isolate_network

# Before NumPy starts any thread: only a single-threaded process may enter a user namespace.
NETWORK_PROBLEM = isolate_network()

from threadpoolctl import threadpool_limits  # noqa: E402

from tests import real_moos  # noqa: E402

threadpool_limits(1)
# A shell ignores SIGINT in what it starts in the background, and our children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the long tests")


def pytest_itemcollected(item):
    if "moos_ivp" in item.fixturenames:
        item.add_marker("real_moos")


def pytest_runtest_setup(item):
    is_long = item.get_closest_marker("long") or item.get_closest_marker("real_moos")
    if is_long and not item.config.getoption("--all"):
        pytest.skip("it is long, or needs real MOOS-IvP: give --all")


@pytest.fixture(scope="session")
def field_data():
    folder = os.environ.get("FINDFIX_FIELD_DATA")
    if not folder:
        pytest.skip("FINDFIX_FIELD_DATA does not name a folder of real survey files")
    return Path(folder)


@pytest.fixture(scope="session")
def moos_ivp():
    if missing := real_moos.missing_programs():
        pytest.skip(f"MOOS-IvP is not on PATH (no {missing[0]})")
    if NETWORK_PROBLEM:
        pytest.skip(
            f"MOOS listens on multicast, and there is no private network: {NETWORK_PROBLEM}"
        )


@pytest.fixture
def community(moos_ivp, tmp_path):
    """A real MOOSDB, and whatever else the test starts beside it."""
    with real_moos.Community(tmp_path) as started:
        yield started
