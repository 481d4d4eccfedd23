"""The smoother of logged navigation."""

import sys
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.timing import Result, Step, compare, installed
from findfix.navigation import smoothing, smoothing_twin
from findfix.navigation.logged import UNKNOWN_INSTRUMENTS, Replay
from findfix.numerics.arrays import Floats


def smoother() -> Result:
    """All that `findfix navigate` does to smooth 200 steps, with only the kernel exchanged.

    GTSAM solves for the poses alone, is told the noise, and gives no covariances. Only its
    optimiser is timed.
    """
    sys.path.append(str(Path(__file__).parents[2]))
    from tests import ranging

    run = ranging.random_run(0)
    replay = Replay(run.start, 0.0, UNKNOWN_INSTRUMENTS, np.random.default_rng(1))
    filtered = list(replay.run(run.steps, run.ranges))

    def ours() -> Floats:
        smoothed = smoothing.smooth(replay, filtered, np.random.default_rng(1))
        return np.array([fix.point for fix in smoothed.fixes])

    def exchanged(kernel: Any) -> Step:
        return patch.object(smoothing, "kernel", kernel)(ours)

    def numpy() -> Step:
        return exchanged(smoothing_twin)

    def numba() -> Step:
        from benchmarks.loops import smoother as in_loops

        return exchanged(in_loops)

    def gtsam() -> Step:
        solve: Step = ranging.gtsam_solver(run)
        return solve

    peers, expected = installed(numpy, numba, gtsam), ours()
    for name, peer in peers.items():
        within_m = 3 * run.range_sigma_m if name == "gtsam" else 1e-6
        np.testing.assert_array_less(ranging.rms_m(peer() - expected), within_m)
    return compare(ours, peers, None)
