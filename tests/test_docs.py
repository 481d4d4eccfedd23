import re
import subprocess
import sys
from pathlib import Path

from tests.harness import behavior, vehicle_bench

ROOT = Path(__file__).parent.parent


def test_the_reference_is_what_the_declarations_say():
    made = subprocess.run(
        [sys.executable, ROOT / "scripts/reference.py"], capture_output=True, text=True
    )
    assert made.stdout == (ROOT / "docs/reference.md").read_text()


def test_links_between_pages_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_behaviour_in_the_manual_runs(tmp_path):
    page = (ROOT / "docs/behaviors.md").read_text()
    (tmp_path / "my_behaviors.py").write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])
    bench = vehicle_bench(
        tmp_path,
        behavior(
            "class = my_behaviors.py:RunNorth", "name = a", "until_m = 40", "endflag = DONE = 1"
        ),
    )
    bench.advance_until(lambda: bench.latest("DONE"), 60)
    assert 40 < bench.latest("NAV_Y") < 44
