"""Spreads trials over local processes or a Dask cluster, keeping each result as it comes."""

import contextlib
import json
import multiprocessing
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from findfix.campaign.trials import Summary, Trial, fly
from findfix.errors import InputError
from findfix.files.output import write_whole
from findfix.moos.app import AppClass
from findfix.parallel import dask_client

_MAX_FRUITLESS_POOLS = 3
_Results = Iterator[tuple[Trial, Summary]]


class Store:
    """One file a trial, so an interrupted sweep resumes where it was."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def get(self, trial: Trial) -> Summary | None:
        try:
            return dict(json.loads((self._folder / f"{trial.key}.json").read_text("utf-8")))
        except (FileNotFoundError, ValueError):
            return None

    def put(self, trial: Trial, summary: Summary) -> None:
        write_whole(self._folder / f"{trial.key}.json", json.dumps(summary))


def run_trials(
    trials: Sequence[Trial],
    apps: Mapping[str, AppClass],
    store: Store,
    workers: int | str,
    progress: Callable[[int], object],
) -> list[Summary]:
    """`workers` is a number of local processes, or a Dask scheduler's address."""
    done = {trial: summary for trial in trials if (summary := store.get(trial))}
    progress(len(done))
    if left := [trial for trial in trials if trial not in done]:
        results = (
            _on_dask(left, apps, workers)
            if isinstance(workers, str)
            else _here(left, apps, workers)
        )
        for trial, summary in results:
            store.put(trial, summary)
            done[trial] = summary
            progress(1)
    return [done[trial] for trial in trials]


def _here(trials: list[Trial], apps: Mapping[str, AppClass], processes: int) -> _Results:
    left, fruitless = set(trials), 0
    while left:
        if fruitless == _MAX_FRUITLESS_POOLS:
            raise InputError("the workers keep dying. Is there memory for this many? See --jobs")
        fruitless += 1
        pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
        try:
            # One dead worker breaks the whole pool, so a new one takes what is left.
            with contextlib.suppress(BrokenProcessPool):
                futures = {
                    pool.submit(fly, trial, apps): trial for trial in trials if trial in left
                }
                for future in as_completed(futures):
                    yield futures[future], future.result()
                    left.remove(futures[future])
                    fruitless = 0
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def _on_dask(trials: list[Trial], apps: Mapping[str, AppClass], address: str) -> _Results:
    with dask_client(address) as client:
        import distributed

        futures = {
            client.submit(fly, trial, apps, key=f"fly-{trial.key}"): trial for trial in trials
        }
        for future, summary in distributed.as_completed(futures, with_results=True):
            yield futures[future], summary
