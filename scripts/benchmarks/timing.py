"""Times ours and its peers turn about, so that a busy moment costs them alike."""

import importlib
import math
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Result = dict[str, Any]
Work = Callable[[], object]
Step = Callable[[], Any]
"""One cycle of a filter, giving what it then believes."""
_ROUNDS = 9


def loops(name: str) -> Any:
    """That module of peers in Numba, or None if Numba is not installed."""
    try:
        return importlib.import_module(f"benchmarks.loops.{name}")
    except ImportError as error:
        print(f"Left out numba: {error}", file=sys.stderr)
        return None


def installed(*makers: Callable[[], Step]) -> dict[str, Step]:
    peers = {}
    for make in makers:
        try:
            peers[make.__name__] = make()
        except ImportError as error:
            print(f"Left out {make.__name__}: {error}", file=sys.stderr)
    return peers


def time_s(work: Work, calls: int = 1) -> float:
    start_s = time.perf_counter()
    for _ in range(calls):
        work()
    return (time.perf_counter() - start_s) / calls


def compare(ours: Work, peers: Mapping[str, Work], setup: Work | None, calls: int = 1) -> Result:
    """The best of nine rounds, each the mean of `calls`."""
    best_s = dict.fromkeys(["", *peers], math.inf)
    for _ in range(_ROUNDS):
        for name, work in {"": ours, **peers}.items():
            best_s[name] = min(best_s[name], time_s(work, calls))
    setup_s = min(time_s(setup) for _ in range(3)) if setup else 0.0
    return {"ours_s": best_s.pop(""), "peers_s": best_s, "setup_s": setup_s}


def arithmetic_s(multiply_adds: float, precision: type[np.floating[Any]]) -> float:
    """How long so many take at the rate of BLAS's square product."""
    square = np.ones((384, 384), precision)
    return min(time_s(lambda: square @ square) for _ in range(40)) * multiply_adds / 384**3
