"""The gallery and the docstrings' examples, from an installed wheel."""

import re
import shutil
import sys
from pathlib import Path

import pytest

import findfix
from tests.installing import pip, run

ROOT = Path(__file__).parents[2]
BOUNDS_M = {"dipole": 0.2, "survey": 0.3, "navigate": 2.0, "locate": 1.0, "mission": 3.0}
DOCTESTS = """
import doctest, findfix, sys
assert findfix.__file__.startswith(sys.argv[1]), findfix.__file__
runner = doctest.DocTestRunner()
for name in set(findfix.__all__) - {"InputError"}:
    (test,) = doctest.DocTestFinder().find(getattr(findfix, name), globs={})
    assert runner.run(test).attempted, name
sys.exit(runner.failures)
"""


@pytest.mark.long
def test_the_examples_run_from_an_installed_wheel(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    ignore = shutil.ignore_patterns(".*", "build", "runs", "*.so", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, source, ignore=ignore)
    pip("wheel", source, "--wheel-dir", tmp_path)
    pip("install", *tmp_path.glob("findfix-*.whl"), "--target", site)
    run([sys.executable, "-c", DOCTESTS, site], site, tmp_path)
    assert {path.stem for path in ROOT.glob("examples/*.py")} == set(BOUNDS_M)
    for name, bound_m in BOUNDS_M.items():
        printed = run([sys.executable, ROOT / f"examples/{name}.py"], site, tmp_path)
        assert max(map(float, re.findall(r"(\S+) m from the truth", printed))) < bound_m, printed
        assert (tmp_path / f"{name}.png").stat().st_size > 5000
    assert "<script" in (tmp_path / "survey/report.html").read_text()


def test_importing_findfix_imports_nothing_heavy():
    script = "import findfix, sys; print(*sys.modules); findfix.no_such_name"
    printed = run([sys.executable, "-c", script], status=1)
    assert not {"numpy", "scipy", "matplotlib"} & set(printed.split())
    assert "has no attribute 'no_such_name'" in printed
    assert set(findfix.__all__) <= set(dir(findfix))
