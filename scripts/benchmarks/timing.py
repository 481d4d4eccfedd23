"""Times ours and its peers turn about, so that a busy moment costs them alike."""

import importlib
import math
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

Result = dict[str, Any]
Work = Callable[[], object]
_ROUNDS = 9


def loops() -> Any:
    """The magnetic peers in Numba, or None if it is not installed."""
    try:
        return importlib.import_module("benchmarks.magnetic_loops")
    except ImportError as error:
        print(f"Left out numba: {error}", file=sys.stderr)
        return None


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
