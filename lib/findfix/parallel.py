"""Runs independent pieces of work in this process, on this machine's cores or on a Dask cluster."""

import contextlib
import copyreg
import io
import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
import time
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextvars import ContextVar
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from findfix.errors import InputError
from findfix.numerics.jobs import Job, Outcome, Shared, Spread, one_by_one

if TYPE_CHECKING:
    import distributed

# Enough batches wait that one long one does not idle the other workers, and few enough to hold.
_WAITING_A_WORKER = 8
# A batch takes this share of a worker's part of what is left, so that all finish together.
_BATCH_SHARE, _MOST_IN_A_BATCH = 0.3, 32
# In a worker, where to get the values that the batch in hand shares.
_handles = ContextVar[Sequence[Path | bytes]]("handles")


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
            submit = partial(client.submit, pure=False)
            yield _Workers(submit, partial(submit, bytes), max(sum(client.nthreads().values()), 1))
    elif workers == 1:
        yield one_by_one
    else:
        # A fork is ready at once, where a fresh interpreter would spend a second on imports.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        pool = ProcessPoolExecutor(workers, context, _begin_worker)
        with tempfile.TemporaryDirectory(prefix="findfix-") as folder:
            try:
                yield _Workers(pool.submit, partial(_written, folder), workers)
            except BrokenProcessPool:
                cause = "a worker died. Is there memory for this many? See --jobs"
                raise InputError(cause) from None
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
    """A `Spread`. `store` puts bytes where the workers can get them, and gives a handle."""

    def __init__(
        self, submit: Callable[..., Any], store: Callable[[bytes], Any], count: int
    ) -> None:
        self._submit, self._store, self._count = submit, store, count
        self._handles = weakref.WeakKeyDictionary[Shared[Any], Any]()

    def __call__(self, jobs: Sequence[Job[Outcome]]) -> Iterable[Outcome]:
        """The first are begun at once, so the caller may do something else meanwhile."""
        if len(jobs) < 2:
            return one_by_one(jobs)
        futures = map(self._begun, self._batches(jobs))
        waiting = deque(itertools.islice(futures, _WAITING_A_WORKER * self._count))

        def outcomes() -> Iterator[Outcome]:
            while waiting:
                waiting.extend(itertools.islice(futures, 1))
                yield from waiting.popleft().result()

        return outcomes()

    def _batches(self, jobs: Sequence[Job[Outcome]]) -> Iterator[Sequence[Job[Outcome]]]:
        first = 0
        while left := len(jobs) - first:
            size = max(min(int(_BATCH_SHARE * left / self._count), _MOST_IN_A_BATCH), 1)
            yield jobs[first : (first := first + size)]

    def _begun(self, batch: Sequence[Job[Any]]) -> Any:
        shared: dict[Shared[Any], int] = {}
        packer = pickle.Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        packer.dispatch_table = {
            **copyreg.dispatch_table,
            Shared: lambda one: (_shared, (shared.setdefault(one, len(shared)),)),
            _Workers: lambda _: (_in_turn, ()),
        }
        # Pickled now: a pool would do it in another thread, while cached values are added.
        packer.dump(batch)
        with warnings.catch_warnings():
            # The other threads are BLAS's and the progress bar's, whose locks no job takes.
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
            warnings.filterwarnings("ignore", "Sending large graph")
            for one in (one for one in shared if one not in self._handles):
                self._handles[one] = self._store(pickle.dumps(one, pickle.HIGHEST_PROTOCOL))
            return self._submit(_done, file.getvalue(), *map(self._handles.get, shared))


def _shared(at: int) -> object:
    return _loaded(_handles.get()[at])


def _in_turn() -> Spread:
    return one_by_one


def _written(folder: str, pickled: bytes) -> Path:
    with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
        file.write(pickled)
    return Path(file.name)


@lru_cache(maxsize=1)
def _loaded(handle: Path | bytes) -> object:
    return pickle.loads(handle.read_bytes() if isinstance(handle, Path) else handle)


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


def _done(pickled: bytes, *handles: Path | bytes) -> list[Any]:
    _handles.set(handles)
    batch = pickle.loads(pickled)
    _use_one_thread()
    return [job() for job in batch]


@cache
def _use_one_thread() -> None:
    """More would change the rounding. By now, unpickling a job has loaded its libraries."""
    threadpool_limits(1)
