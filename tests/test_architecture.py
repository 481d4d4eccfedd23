import ast
import configparser
import graphlib
import importlib
from pathlib import Path

import pytest

from findfix._aliases import MOVED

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


@pytest.mark.long
def test_nothing_imports_the_apps_and_the_library_no_behaviour():
    assert offenders("lib", "findfix.apps", "findfix.behaviors") == set()
    assert offenders("behaviors", "findfix.apps") == set()


@pytest.mark.parametrize("folder", ["apps", "behaviors", "lib/findfix/helm", "lib/findfix/devices"])
def test_only_simulators_see_the_truth(folder):
    seeing = offenders(folder, "findfix.sim")
    assert all(name.startswith("sim_") for name in seeing)


@pytest.mark.parametrize("package", ["findfix", "findfix.magnetics"])
def test_folders_import_each_other_one_way(package):
    folder = ROOT / "lib" / package.replace(".", "/")
    graph = {
        own.name: {
            name.removeprefix(f"{package}.").partition(".")[0]
            for _, name in imports(own)
            if name.startswith(f"{package}.")
        }
        - {own.name}
        for own in folder.iterdir()
        if own.is_dir()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 6


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_import_path_gives_the_very_same_module(old, new):
    assert importlib.import_module(old) is importlib.import_module(new)
    assert importlib.import_module(new).__spec__.name == new


def test_every_package_is_installed():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    folders = (one.parent.relative_to(ROOT / "lib") for one in ROOT.glob("lib/**/__init__.py"))
    assert {".".join(one.parts) for one in folders} <= set(setup["options"]["packages"].split())
