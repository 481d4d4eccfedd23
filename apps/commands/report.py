"""Draw any pLogger file as a page, with each vehicle's track."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from findfix.api.common import delivery_of
from findfix.api.missions import deliver
from findfix.apps.commands.options import add_delivery, add_out, inputs, out_folder
from findfix.files.alog import check_log
from findfix.files.output import OutFolder
from findfix.report.run_results import RunResults


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", type=Path, metavar="LOG.alog")
    add_delivery(parser)
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    for path in options.logs:
        check_log(path)
    delivery = delivery_of(options.out_crs, options.known, options.known_within, options.underlay)
    results = RunResults(options.logs, None, with_others=True)
    out = OutFolder(out_folder(options.out, options.logs[0].stem), inputs(options))
    publish(
        results,
        out,
        ", ".join(path.name for path in options.logs),
        deliver(results, delivery),
        delivery.underlays,
    )
    return 0


def publish(
    results: RunResults,
    out: OutFolder,
    title: str,
    warnings: list[str],
    underlays: Sequence[Path] = (),
) -> None:
    lead = f"Tracks: {', '.join(results.vehicles) or 'none, as no position was logged'}."
    try:
        with out.writing() as folder:
            results.write_tables(folder, {"warnings": warnings})
            results.write_page(folder / "report.html", title, lead, warnings, underlays=underlays)
    finally:
        print(*warnings, lead, *results.summary_lines(), sep="\n")
    print(f"Report: {out.path / 'report.html'}")
