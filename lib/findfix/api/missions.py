"""Flying a mission, and reading what came of it."""

import contextlib
import csv
import os
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from findfix.api.common import FilePath, check_positive, delivery_of
from findfix.errors import InputError
from findfix.launch.embedded import fly_embedded
from findfix.launch.folder import StagedMission, find_mission
from findfix.launch.resuming import Earlier
from findfix.launch.watch import COMPLETE, DEFAULT_TIMEOUT_S, Outcome, Progress
from findfix.magnetics.readings import Readings
from findfix.moos.registry import APPS
from findfix.report.delivery import Delivery
from findfix.report.magnetic_run import MagneticRun
from findfix.report.run_results import RunResults


@dataclass(frozen=True)
class MissionRun:
    completed: bool
    lead: str
    """How it ended, in a sentence."""
    summary: dict[str, Any] = field(repr=False)
    """As in summary.json."""
    tables: dict[str, dict[str, NDArray[Any]]] = field(repr=False)
    """The columns of each table that it wrote, by its name: track, targets, boundary and so on."""
    warnings: list[str]
    """Of the mission's files, and from the apps."""
    left_out: list[str]
    """Programs that only MOOS-IvP has, and so did not run."""
    lines: list[str] = field(repr=False)
    """The results, as the command prints them."""


def run_mission(
    mission: FilePath | None = None,
    out: FilePath | None = None,
    *,
    seed: int | None = None,
    settings: Mapping[str, object] | Sequence[str] = (),
    moos: bool = False,
    headless: bool = True,
    warp: float | None = None,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    only: Sequence[str] = (),
    define: Mapping[str, str] | None = None,
    progress: bool = False,
    out_crs: str | int | None = None,
    known: FilePath | None = None,
    known_within_m: float | None = None,
    underlays: FilePath | Sequence[FilePath] = (),
    resume: FilePath | None = None,
) -> MissionRun:
    """Fly a mission, as `findfix run` does. Ctrl-C ends it early, and keeps its results.

    Parameters
    ----------
    mission
        A shipped mission's name, or a folder of .moos files. With `resume` it may be left out,
        and is then the earlier run's, with its settings.
    out
        The folder for its logs, tables and report. By default no file is kept. An earlier result
        there is moved into ``earlier``.
    seed
        The simulators'. An embedded run is the same for the same seed.
    settings
        New values by ``APP.KEY``, where APP is a block, a behaviour's name or ``global``. A list
        gives a key that repeats; a tuple, one value with commas.
    moos, headless, warp
        Run on the MOOS-IvP on PATH, rather than in this process; with no viewer, and deployed at
        once; and at this time warp.
    timeout_s
        End after so many mission seconds.
    only
        Run only these .moos files, named without the ending.
    define
        Values for nsplug's macros, or for ``define:`` lines.
    progress
        Show a bar on a terminal, and the files' warnings on stderr before the launch. If the
        results cannot be written, print them.
    out_crs, known, known_within_m
        For a magnetic search, as in `find_targets`.
    underlays
        GeoTIFFs to lie under the report's chart.
    resume
        The folder of an earlier run, whose search this dive carries on. It may also be `out`.

    Examples
    --------
    >>> import findfix
    >>> run = findfix.run_mission(
    ...     "mag_search",
    ...     seed=3,
    ...     settings={"survey.polygon": "0,0:48,0:48,80:0,80", "uSimMFAM.target": [(20, 15, 40)]},
    ... )
    >>> targets = run.tables["targets"]
    >>> run.completed, round(targets["east_m"][0]), round(targets["north_m"][0])
    (True, 15, 40)
    """
    check_positive(warp=warp, timeout_s=timeout_s)
    delivery = delivery_of(out_crs, known, known_within_m, underlays)
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        earlier, macros = None if resume is None else Earlier(Path(resume)), define or {}
        if mission is not None:
            source = find_mission(os.fspath(mission))
        elif earlier:
            source = earlier.copy_mission(Path(scratch, "earlier"))
        else:
            raise InputError("give a mission, or an earlier run to resume")
        staged = StagedMission(source, Path(out or Path(scratch, "out")), APPS, macros)
        if earlier:
            earlier.set_seed(staged)
        if only:
            staged.keep_only([only] if isinstance(only, str) else only)
        for name, value in macros.items():
            staged.define(f"{name}={value}")
        if seed is not None:
            staged.set_global("seed", str(seed))
        if warp:
            staged.set_global("MOOSTimeWarp", f"{warp:g}")
        for assignment in _assignments(settings):
            staged.apply(assignment)
        if moos:
            _settle_viewers(staged, headless)
        early = staged.check() + (earlier.check(staged) if earlier else [])
        delivery.check(staged.frame.to_geodetic if staged.frame else None, np.empty((0, 2)))
        for warning in early if progress else ():
            print(f"warning: {warning}", file=sys.stderr)
        staged.save(is_resumed=earlier is not None)
        if earlier:
            earlier.carry_into(staged)
        with staged.flown(), _bar(staged.name, progress) as tell:
            outcome = _fly(staged, moos, headless, timeout_s, tell)
        return _results(staged, outcome, moos, out is not None, early, progress, delivery)


def _assignments(settings: Mapping[str, object] | Sequence[str]) -> Sequence[str]:
    def spelt(value: object) -> str:
        if isinstance(value, list | tuple):
            return (";" if isinstance(value, list) else ",").join(map(spelt, value))
        return str(value).lower() if isinstance(value, bool) else str(value)

    if isinstance(settings, Mapping):
        return [f"{key}={spelt(value)}" for key, value in settings.items()]
    return settings


def _settle_viewers(staged: StagedMission, headless: bool) -> None:
    if headless:
        staged.remove_viewers()
    elif staged.has_viewer and sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError("there is no DISPLAY for pMarineViewer: add --headless")


@contextlib.contextmanager
def _bar(name: str, is_shown: bool) -> Iterator[Progress]:
    from tqdm import tqdm

    layout = "{desc}: {n:.0f} s of mission in {elapsed}"
    with tqdm(desc=name, bar_format=layout, leave=False, disable=None if is_shown else True) as bar:

        def tell(mission_s: float) -> None:
            bar.update(mission_s - bar.n)

        yield tell


def _fly(
    staged: StagedMission, moos: bool, headless: bool, timeout_s: float, progress: Progress
) -> Outcome:
    if not moos:
        return fly_embedded(staged, APPS, timeout_s, progress)
    from findfix.launch.on_moos import fly_on_moos

    if not headless:
        print("Press DEPLOY in pMarineViewer. Ctrl-C here ends the run early.", flush=True)
    return fly_on_moos(staged, headless, timeout_s, progress)


def _results(
    staged: StagedMission,
    outcome: Outcome,
    moos: bool,
    is_kept: bool,
    early: list[str],
    is_told: bool,
    delivery: Delivery,
) -> MissionRun:
    ending = f"{staged.name}, {'on MOOS-IvP' if moos else 'embedded'}: {outcome.ending}."
    timing = (
        f"{outcome.mission_s:.0f} s of mission took {outcome.wall_s:.1f} s "
        f"({outcome.mission_s / outcome.wall_s:.0f} times real time)."
    )
    lead = f"{ending} {timing}"
    with tempfile.TemporaryDirectory() as scratch:
        logs = [_whole_log(path, outcome, Path(scratch)) for path in staged.log_paths]
        results = RunResults(
            [*staged.earlier_log_paths, *logs], staged.frame, more=staged.capabilities
        )
    outcome.warnings.extend(deliver(results, delivery))
    facts = {"mission": staged.name, "mode": "moos" if moos else "embedded", "seed": staged.seed}
    try:
        with staged.output.writing() as folder:
            results.write_tables(folder, facts | outcome.facts)
            tables = {path.stem: _columns(path) for path in sorted(folder.glob("*.csv"))}
            if is_kept:
                results.write_page(
                    folder / "report.html",
                    staged.name,
                    ending,
                    outcome.warnings,
                    [timing],
                    underlays=delivery.underlays,
                )
    except (OSError, InputError):
        if is_told:
            print(lead, *outcome.warnings, *results.summary_lines(), sep="\n")
        raise
    return MissionRun(
        outcome.ending == COMPLETE,
        lead,
        results.summary(facts | outcome.facts),
        tables,
        outcome.warnings if is_told else early + outcome.warnings,
        outcome.left_out,
        results.summary_lines(),
    )


def deliver(results: RunResults, delivery: Delivery) -> list[str]:
    """Hand a client's requests to the run's magnetic search. Gives any warning."""
    searches = [one for one in results.sections if isinstance(one, MagneticRun)]
    if not searches and (delivery.crs or delivery.known):
        return ["There was no magnetic search, so --out-crs and --known are not used."]
    for search in searches:
        findings = search.findings
        try:
            delivery.check(findings.to_geodetic, Readings.joined(findings.passes).horizontal_m)
        except InputError as error:
            return [f"--out-crs and --known are not used, as {error}."]
        search.findings = replace(findings, delivery=delivery)
    return []


def _whole_log(path: Path, outcome: Outcome, scratch: Path) -> Path:
    """One that a full disk cut short is made whole in `scratch`, if there is room there."""
    if rest := outcome.unwritten.get(path.resolve()):
        with contextlib.suppress(OSError):
            (scratch / path.name).write_bytes(path.read_bytes() + rest)
            return scratch / path.name
    return path


def _columns(path: Path) -> dict[str, NDArray[Any]]:
    with path.open(newline="", encoding="utf-8") as file:
        cells = list(zip(*csv.reader(file), strict=False))
    columns = {}
    for name, *texts in cells:
        try:
            columns[name] = np.array([text or "nan" for text in texts], float)
        except ValueError:
            columns[name] = np.array(texts)
    return columns
