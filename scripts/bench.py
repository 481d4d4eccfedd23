"""Times each kernel beside its peers: same inputs, one thread, after checking that they agree.

Some peers come with the extra [bench]. One that is not installed is left out, with a note.
"""

import argparse
import json

from threadpoolctl import threadpool_limits

from benchmarks.filters import kalman_bank, packet, particles, smoother, ukf
from benchmarks.magnetic import bank, classify, frontend

BENCHMARKS = {
    one.__name__: one
    for one in (bank, classify, particles, kalman_bank, smoother, ukf, frontend, packet)
}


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
        print(f"{name}: {ours_s * 1e3:.3g} ms, after {setup_s * 1e3:.3g} ms of set-up")
        for peer, peer_s in result["peers_s"].items():
            print(f"  {peer:14} {peer_s * 1e3:8.3g} ms  {peer_s / ours_s:5.1f} times ours")


if __name__ == "__main__":
    main()
