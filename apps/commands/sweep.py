"""Fly a mission embedded over many seeds and settings, and give statistics."""

import argparse
import sys
import tempfile
from pathlib import Path

from tqdm import tqdm

from findfix.apps.commands.options import add_out, add_workers, counting, out_folder, whole
from findfix.campaign.results import describe, write_results
from findfix.campaign.running import Store, run_trials
from findfix.campaign.trials import Trial, combinations, mission_files, stage
from findfix.files.output import OutFolder
from findfix.launch.folder import find_mission
from findfix.moos.registry import APPS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("mission", metavar="MISSION", help="a shipped mission's name, or a folder of .moos files")
    add("--seeds", type=counting, default=10, metavar="N", help="how many seeds (default 10)")
    add("--first-seed", type=whole, default=1, metavar="N")
    add(
        "--set",
        action="append",
        default=[],
        metavar="APP.KEY=a,b,c",
        help="values to try, in every combination. Part values that hold commas with |",
    )
    add_workers(parser)
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    source = find_mission(options.mission)
    files, seeds = (
        mission_files(source),
        range(options.first_seed, options.first_seed + options.seeds),
    )
    trials = [Trial(files, one, seed) for one in combinations(options.set) for seed in seeds]
    for trial in trials[:: len(seeds)]:
        with tempfile.TemporaryDirectory() as scratch:
            for warning in stage(trial, Path(scratch), APPS).check():
                print(f"warning: {warning}", file=sys.stderr)
    out = out_folder(options.out, f"{source.name}_sweep")
    output = OutFolder(out, [source])
    output.claim(("report.html", "runs.csv", "statistics.csv"), resumed=["trials"])
    print(f"If this is interrupted, add --out {out} to resume it.", flush=True)
    with tqdm(total=len(trials), desc="runs", leave=False, disable=None) as bar:
        workers = options.scheduler or options.jobs
        summaries = run_trials(trials, APPS, Store(out / "trials"), workers, bar.update)
    with output.writing() as folder:
        statistics = write_results(folder, f"{source.name}: sweep", trials, summaries)
    settings = None
    for statistic in statistics:
        if statistic.settings != settings:
            settings = statistic.settings
            print(f"{settings}\n  {'':24} {'n':>4}  {'mean (95%)':30} median (95%)")
        print("  {:24} {:4}  {:30} {}".format(statistic.measure, *describe(statistic)[1:]))
    print(f"Report: {out / 'report.html'}")
    return 0
