"""Runs independent pieces of work in this process, on this machine's cores or on a Dask cluster."""

import contextlib
import copyreg
import io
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
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextvars import ContextVar
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from findfix.errors import InputError
from findfix.numerics.jobs import Job, Outcome, Spread, one_by_one

if TYPE_CHECKING:
    import distributed

# Enough batches wait for each worker that none is idle while we do a job, or the network is slow.
_WAITING_LOCAL, _WAITING_DASK = 2, 8
# A batch takes this share of a worker's part of what is left, so that all finish together.
_BATCH_SHARE, _MOST_IN_A_BATCH = 0.3, 32
_open = ContextVar[dict[int | str, Spread]]("open")


def usable_cores() -> int:
    """A container or a batch system may allow fewer than the machine has."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def spreading(workers: int | str) -> Iterator[Spread]:
    """`workers` is a number of local processes with this one, or a Dask scheduler's address.

    Inside another with the same workers it shares them, with all that they have cached.
    """
    if spread := _open.get({}).get(workers):
        yield spread
        return
    with _started(workers) as spread:
        outer = _open.set({**_open.get({}), workers: spread})
        try:
            yield spread
        finally:
            _open.reset(outer)


@contextlib.contextmanager
def _started(workers: int | str) -> Iterator[Spread]:
    if isinstance(workers, str):
        with dask_client(workers) as client:
            submit = partial(client.submit, pure=False)
            count = max(sum(client.nthreads().values()), 1)
            yield _Workers(submit, count, is_local=False)
    elif workers == 1:
        yield one_by_one
    else:
        # A fork is ready at once, where a fresh interpreter would spend a second on imports.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        pool = ProcessPoolExecutor(workers - 1, context, _begin_worker)
        try:
            yield _Workers(pool.submit, workers - 1, is_local=True)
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


class _Workers:
    """A `Spread`.

    If they are local, this process does jobs too. Its share needs no packing, and is done while a
    worker would still be waking.
    """

    def __init__(self, submit: Callable[..., Any], count: int, is_local: bool) -> None:
        self._submit, self._count, self._is_local = submit, count, is_local

    def __call__(self, jobs: Sequence[Job[Outcome]]) -> Iterable[Outcome]:
        """The first are begun at once, so the caller may do something else meanwhile."""
        if len(jobs) < 2:
            return one_by_one(jobs)
        left, begun = deque(jobs), deque[Any]()
        self._hand_out(left, begun)
        return self._outcomes(left, begun)

    def _outcomes(self, left: deque[Job[Outcome]], begun: deque[Any]) -> Iterator[Outcome]:
        while begun or left:
            if self._is_local and left and not (begun and begun[0].done()):
                begun.append(_done_here(left.popleft()))
            else:
                yield from begun.popleft().result()
            self._hand_out(left, begun)

    def _hand_out(self, left: deque[Job[Any]], begun: deque[Any]) -> None:
        most = self._count * (_WAITING_LOCAL if self._is_local else _WAITING_DASK)
        busy = sum(not one.done() for one in begun) if self._is_local else len(begun)
        # A job is kept for this process, and another before any is queued behind a worker's.
        while busy < most and len(left) > (1 + busy // self._count if self._is_local else 0):
            size = int(_BATCH_SHARE * len(left) / (self._count + self._is_local))
            batch = [left.popleft() for _ in range(max(min(size, _MOST_IN_A_BATCH), 1))]
            begun.append(self._begun(batch))
            busy += 1

    def _begun(self, batch: Sequence[Job[Any]]) -> Any:
        packer = pickle.Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        packer.dispatch_table = {**copyreg.dispatch_table, _Workers: lambda _: (_in_turn, ())}
        # Pickled now: a pool would do it in another thread, while cached values are added.
        packer.dump(batch)
        with warnings.catch_warnings():
            # The other threads are BLAS's and the progress bar's, whose locks no job takes.
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._submit(_done, file.getvalue())


def _done_here(job: Job[Outcome]) -> "Future[list[Outcome]]":
    """An error waits its turn, so that which is reported does not depend on timing."""
    future: Future[list[Outcome]] = Future()
    try:
        future.set_result([job()])
    except Exception as error:
        future.set_exception(error)
    return future


def _in_turn() -> Spread:
    return one_by_one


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


def _done(pickled: bytes) -> list[Any]:
    batch = pickle.loads(pickled)
    _use_one_thread()
    return [job() for job in batch]


@cache
def _use_one_thread() -> None:
    """More would change the rounding. By now, unpickling a job has loaded its libraries."""
    threadpool_limits(1)
