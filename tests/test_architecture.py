import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield from ((path.name, f"{node.module}.{name.name}") for name in node.names)
            elif isinstance(node, ast.Import):
                yield from ((path.name, name.name) for name in node.names)


def offenders(folder, *forbidden):
    found = list(imports(folder))
    assert found
    prefixes = tuple(f"{name}." for name in forbidden)
    return {file for file, name in found if f"{name}.".startswith(prefixes)}


@pytest.mark.parametrize(
    "science", ["magnetics", "survey", "tracking", "acoustics", "navigation", "team", "plume"]
)
def test_the_science_knows_nothing_of_moos_clocks_or_threads(science):
    ours = ("moos", "messages", "helm", "embedded", "launch", "report", "sim", "behaviors")
    forbidden = ("time", "socket", "threading", *(f"findfix.{name}" for name in ours))
    assert offenders(f"lib/findfix/{science}", *forbidden) == set()


def test_nothing_imports_the_apps_and_the_library_no_behaviour():
    assert offenders("lib", "findfix.apps", "findfix.behaviors") == set()
    assert offenders("behaviors", "findfix.apps") == set()


@pytest.mark.parametrize("folder", ["apps", "behaviors", "lib/findfix/helm", "lib/findfix/devices"])
def test_only_simulators_see_the_truth(folder):
    seeing = offenders(folder, "findfix.sim", "findfix.messages.sim")
    assert all(name.startswith("sim_") for name in seeing)
