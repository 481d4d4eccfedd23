"""Times each kernel beside its peers: same inputs, one thread, after checking that they agree.

A peer named plain_ is a library's own call, with another algorithm. `limit_s` is what the
arithmetic or the reading of memory alone takes, or perfect sharing among this machine's cores.
Commands are timed beside the first release. Some peers come with the extra [bench]. One that is
not installed is left out, with a note.
"""

import argparse
import json

from threadpoolctl import threadpool_limits

from benchmarks import commands
from benchmarks.banks import anderson, anderson_block, bank
from benchmarks.fits import fit
from benchmarks.frontend import decimation, frontend
from benchmarks.kalman_bank import kalman_bank
from benchmarks.packet import packet
from benchmarks.particles import particles
from benchmarks.smoother import smoother
from benchmarks.ukf import ukf

_DEFAULTS = decimation, frontend, anderson, fit, particles, kalman_bank, smoother, ukf, packet
BENCHMARKS = {one.__name__: one for one in (*_DEFAULTS, anderson_block, bank, *commands.ALL)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; default all")
    parser.add_argument("--json", action="store_true", help="print JSON rather than a table")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no benchmark named {unknown.pop()}")
    with threadpool_limits(1):
        results = {name: BENCHMARKS[name]() for name in options.names or BENCHMARKS}
    if options.json:
        print(json.dumps(results, indent=2))
        return
    for name, result in results.items():
        ours_s, setup_s = result["ours_s"], result["setup_s"]
        print(f"{name}: {_shown(ours_s)}" + f", after {_shown(setup_s)} of set-up" * (setup_s > 0))
        for peer, peer_s in result["peers_s"].items():
            print(f"  {peer:20} {_shown(peer_s):>10}  {peer_s / ours_s:5.1f} times ours")
        if limit_s := result.get("limit_s"):
            print(f"  {'the limit':20} {_shown(limit_s):>10}  {limit_s / ours_s:5.1f} times ours")


def _shown(time_s: float) -> str:
    return f"{time_s:.3g} s" if time_s > 0.9995 else f"{time_s * 1e3:.3g} ms"


if __name__ == "__main__":
    main()
