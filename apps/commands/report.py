"""Draw any pLogger file as a page, with each vehicle's track."""

import argparse
from pathlib import Path

from findfix.apps.commands.options import add_out, out_folder
from findfix.files.alog import check_log
from findfix.report.run_results import RunResults


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", type=Path, metavar="LOG.alog")
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    for path in options.logs:
        check_log(path)
    results = RunResults(options.logs, None, with_others=True)
    out = out_folder(options.out, options.logs[0].stem)
    publish(results, out, ", ".join(path.name for path in options.logs), [])
    return 0


def publish(results: RunResults, out: Path, title: str, warnings: list[str]) -> None:
    out.mkdir(parents=True, exist_ok=True)
    lead = f"Tracks: {', '.join(results.vehicles) or 'none, as no position was logged'}."
    results.write_tables(out, {"warnings": warnings})
    results.write_page(out / "report.html", title, lead, warnings)
    print(*warnings, lead, *results.summary_lines(), f"Report: {out / 'report.html'}", sep="\n")
