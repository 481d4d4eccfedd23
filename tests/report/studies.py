"""How large a report of ten hours is, and how soon it is drawn: python -m tests.report.studies"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from findfix.report.run_results import RunResults
from tests.report.browser import launched
from tests.report.made_up import APART_M, write_log

LANES, LANE_M, TARGETS = 54, 980, 400
# The first frame holds the chart, and the next the table's rows.
WATCH = """window.frames_ms = new Promise(end => addEventListener("DOMContentLoaded", async () => {
  const frame = () => new Promise(then => requestAnimationFrame(() => setTimeout(then)));
  const painted = async () => (await frame(), Math.round(performance.now()));
  end([await painted(), await painted()]);
}))"""


def main(folder):
    places = np.random.default_rng(1).uniform(10, ((LANES - 1) * APART_M, 970), (TARGETS, 2))
    results = RunResults([write_log(folder / "long.alog", LANES, LANE_M, places)], None, True)
    began_s, path = time.process_time(), folder / "report.html"
    results.write_page(path, "Ten hours", "", [])
    print(f"{path.stat().st_size / 1e6:.2f} MB, written in {time.process_time() - began_s:.1f} s")
    with launched() as browser:
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.add_init_script(WATCH)
        for _ in range(5):
            page.goto("about:blank")
            page.goto(path.as_uri())
            print("Chart after {} ms, table after {} ms".format(*page.evaluate("frames_ms")))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch).resolve())
