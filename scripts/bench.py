"""Times each kernel beside its peers: same inputs, one thread, after checking that they agree."""

import argparse
import json
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import oaconvolve
from threadpoolctl import threadpool_limits

from findfix.arrays import Floats
from findfix.magnetics.bank import FilterBank
from findfix.magnetics.dipole import EarthField, dipole_field_nt

Result = dict[str, Any]


def best_time_s(work: Callable[[], object], repeats: int = 9) -> float:
    best_s = math.inf
    for _ in range(repeats):
        start_s = time.perf_counter()
        work()
        best_s = min(best_s, time.perf_counter() - start_s)
    return best_s


def dipole_templates(count: int, taps: int) -> Floats:
    """Unit-length induced templates, sampled at 10 Hz and 1.5 m/s."""
    earth = EarthField(46_450, 58, 11)
    track_m = np.outer((np.arange(taps) - taps / 2) * 0.15, [0, 1, 0])
    sides_m, depths_m = np.meshgrid(np.linspace(-12, 12, count // 10), np.linspace(3, 7.5, 10))
    places_m = np.column_stack([sides_m.ravel(), np.zeros(count), depths_m.ravel()])
    templates = dipole_field_nt(track_m - places_m[:, None], earth.direction) @ earth.direction
    templates -= templates.mean(axis=1, keepdims=True)
    return np.asarray(templates / np.linalg.norm(templates, axis=1, keepdims=True))


def bank() -> Result:
    """500 templates of 400 taps over 36,000 samples: the best score and template at each."""
    templates = dipole_templates(500, 400)
    signal = np.random.default_rng(1).standard_normal(36_000)
    templates32, signal32 = templates.astype(np.float32), signal.astype(np.float32)
    ours = FilterBank(templates[:, None], tolerance=2e-4)

    def best_of(scores: Floats) -> Floats:
        return np.take_along_axis(scores, scores.argmax(axis=1)[:, None], axis=1)[:, 0]

    def overlap_add() -> Floats:
        return best_of(oaconvolve(signal32[None], templates32[:, ::-1], "valid", axes=1).T)

    def blas() -> Floats:
        # In blocks that stay in the cache, which is faster than one large product.
        windows = sliding_window_view(signal32, 400)
        blocks = (
            np.ascontiguousarray(windows[at : at + 512]) for at in range(0, len(windows), 512)
        )
        return np.concatenate([best_of(block @ templates32.T) for block in blocks])

    peers = {"oaconvolve": overlap_add, "blas": blas}
    for peer in peers.values():
        np.testing.assert_allclose(ours.scan(signal).best, peer(), atol=1e-3)
    return {
        "ours_s": best_time_s(lambda: ours.scan(signal)),
        "peers_s": {name: best_time_s(peer) for name, peer in peers.items()},
        "setup_s": best_time_s(lambda: FilterBank(templates[:, None], tolerance=2e-4), 3),
    }


BENCHMARKS = {"bank": bank}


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
        ours_s, setup_s = result["ours_s"], result.get("setup_s", 0)
        print(f"{name}: {ours_s * 1e3:.3g} ms, after {setup_s * 1e3:.3g} ms of set-up")
        for peer, peer_s in result["peers_s"].items():
            print(f"  {peer:12} {peer_s * 1e3:8.3g} ms  {peer_s / ours_s:5.1f} times ours")


if __name__ == "__main__":
    main()
