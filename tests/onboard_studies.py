"""What the magnetic apps cost a payload computer, each as its own process on a real MOOSDB.

    python -m tests.onboard_studies [MISSION] [--warp N] [--timeout MISSION_S]

CPU is each process's whole time, imports included, over the mission's. Linux only.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.isolation import isolate_network
from tests.real_moos import environment

APPS = ("iMFAM", "pMagDetect", "pMagClassify")


def descendants(pid):
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        for child in listing.read_text().split():
            yield child
            yield from descendants(child)


def usage(pid):
    """Its name, its CPU seconds so far, and its peak resident MB."""
    name, _, rest = Path(f"/proc/{pid}/stat").read_text().partition("(")[2].rpartition(")")
    ticks = sum(map(int, rest.split()[11:13]))
    peak_kib = Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]
    return name, (ticks / os.sysconf("SC_CLK_TCK"), int(peak_kib) * 1024 / 1e6)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mission", nargs="?", default="mag_rough")
    parser.add_argument("--warp", default="10")
    parser.add_argument("--timeout", default="7200")
    options, used = parser.parse_args(), {}
    if cause := isolate_network():
        sys.exit(f"The network cannot be isolated: {cause}")
    with tempfile.TemporaryDirectory() as out:
        command = ["findfix", "run", options.mission, "--moos", "--headless", "--seed", "1"]
        command += ["--warp", options.warp, "--timeout", options.timeout, "--out", out]
        with subprocess.Popen(command, env=environment()) as run:
            while run.poll() is None:
                # A process may end while it is being read.
                with contextlib.suppress(OSError, IndexError):
                    used.update(map(usage, descendants(run.pid)))
                time.sleep(0.5)
        mission_s = json.loads((Path(out) / "summary.json").read_text())["mission_s"]
    for name in APPS:
        cpu_s, peak_mb = used[name]
        print(f"{name:13} {cpu_s / mission_s:6.2%} of a core, {peak_mb:.0f} MB at most")


if __name__ == "__main__":
    main()
