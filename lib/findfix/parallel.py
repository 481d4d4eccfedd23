"""Runs independent pieces of work in this process, on this machine's cores or on a Dask cluster."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from findfix.errors import InputError
from findfix.numerics.jobs import Job, Outcome, Spread, one_by_one

if TYPE_CHECKING:
    import distributed

# Enough jobs wait that one long one does not idle the other workers, and few enough to hold.
_WAITING_A_WORKER = 16


def usable_cores() -> int:
    """A container or a batch system may allow fewer than the machine has."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def spreading(workers: int | str) -> Iterator[Spread]:
    """`workers` is a number of local processes, or a Dask scheduler's address."""
    if isinstance(workers, str):
        with dask_client(workers) as client:
            yield partial(
                _in_order,
                partial(client.submit, pure=False),
                max(sum(client.nthreads().values()), 1),
            )
    elif workers == 1:
        yield one_by_one
    else:
        # A fork is ready at once, where a fresh interpreter would spend a second on imports.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        pool = ProcessPoolExecutor(workers, context, _begin_worker)
        try:
            yield partial(_in_order, pool.submit, workers)
        except BrokenProcessPool:
            raise InputError("a worker died. Is there memory for this many? See --jobs") from None
        finally:
            pool.shutdown(cancel_futures=True)


def dask_client(address: str) -> "distributed.Client":
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install findfix with the extra [dask]") from None
    try:
        return distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler at {address}: {error}") from None


def _in_order(
    submit: Callable[..., Any], workers: int, jobs: Sequence[Job[Outcome]]
) -> Iterable[Outcome]:
    if len(jobs) < 2:
        yield from one_by_one(jobs)
        return
    waiting: deque[Any] = deque()
    for job in jobs:
        with warnings.catch_warnings():
            # The other threads are BLAS's and the progress bar's, whose locks no job takes.
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
            # Pickled now: a pool would do it in another thread, while cached values are added.
            waiting.append(submit(_done, pickle.dumps(job, pickle.HIGHEST_PROTOCOL)))
        if len(waiting) > _WAITING_A_WORKER * workers:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _begin_worker() -> None:
    """Ctrl-C reaches the whole group, and the parent alone deals with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A pool's workers would otherwise wait for ever for a parent that was killed."""
    parent = os.getppid()
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _done(pickled: bytes) -> Any:
    job = pickle.loads(pickled)
    _use_one_thread()
    return job()


@cache
def _use_one_thread() -> None:
    """More would change the rounding. By now, unpickling a job has loaded its libraries."""
    threadpool_limits(1)
