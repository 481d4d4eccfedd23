"""A sweep's tables and plots, with 95% confidence intervals."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from findfix.campaign.trials import Summary, Trial
from findfix.numerics.arrays import Floats
from findfix.report.page import Page
from findfix.report.tables import significant, write_csv

# The time that a run took is kept out, so that results do not depend on where it ran.
_NOT_MEASURES = ("version", "wall_s")


class Statistic(NamedTuple):
    settings: str
    measure: str
    values: int
    mean: float
    mean_low: float
    mean_high: float
    median: float
    median_low: float
    median_high: float
    least: float
    most: float


def _measures(summary: Summary) -> Iterator[tuple[str, float]]:
    """Each number in a summary. Lists of records, such as matched targets, are pooled."""
    for name, value in summary.items():
        if isinstance(value, int | float) and name not in _NOT_MEASURES:
            yield name, value
        elif isinstance(value, list):
            records = (record for record in value if isinstance(record, dict))
            yield from (
                pair for r in records for pair in _measures(r) if not pair[0].endswith("id")
            )


def _statistic(settings: str, measure: str, values: Sequence[float]) -> Statistic:
    ordered: Floats = np.sort(np.array(values, float))
    count, mean = len(ordered), ordered.mean()
    if isinstance(values[0], bool):
        low, high = stats.binomtest(int(ordered.sum()), count).proportion_ci(method="wilson")
    elif count > 1:
        half = stats.t.ppf(0.975, count - 1) * ordered.std(ddof=1) / np.sqrt(count)
        low, high = mean - half, mean + half
    else:
        low = high = np.nan
    # The median's interval is from order statistics, so it assumes no distribution.
    rank = max(int(stats.binom.ppf(0.025, count, 0.5)) - 1, 0)
    median = np.median(ordered), ordered[rank], ordered[-1 - rank]
    numbers = (mean, low, high, *median, ordered[0], ordered[-1])
    return Statistic(
        settings, measure, count, *(significant(float(number), 4) for number in numbers)
    )


def write_results(
    folder: Path, title: str, trials: Sequence[Trial], summaries: Sequence[Summary]
) -> list[Statistic]:
    """Write runs.csv, statistics.csv and report.html."""
    labels = [" ".join(trial.settings) or "as shipped" for trial in trials]
    pooled: dict[tuple[str, str], list[float]] = {}
    for label, summary in zip(labels, summaries, strict=True):
        for measure, value in _measures(summary):
            pooled.setdefault((label, measure), []).append(value)
    statistics = [_statistic(*key, values) for key, values in pooled.items()]
    write_csv(folder / "statistics.csv", Statistic._fields, statistics)
    keys = (k for s in summaries for k, v in s.items() if not isinstance(v, list | dict))
    columns = [key for key in dict.fromkeys(keys) if key not in _NOT_MEASURES]
    write_csv(
        folder / "runs.csv",
        ["settings", "seed", *columns],
        (
            [label, trial.seed, *map(summary.get, columns)]
            for label, trial, summary in zip(labels, trials, summaries, strict=True)
        ),
    )
    page = Page(title)
    page.paragraph(f"{len(trials)} runs. Grey: each value. Blue: the mean, with its 95% interval.")
    for measure in dict.fromkeys(one.measure for one in statistics):
        rows = [one for one in statistics if one.measure == measure]
        page.heading(measure)
        page.figure(_plot(rows, [pooled[one.settings, measure] for one in rows]), measure)
        page.table(("Settings", "Values", "Mean", "Median"), map(describe, rows))
    page.write(folder / "report.html")
    return statistics


def describe(one: Statistic) -> tuple[str, int, str, str]:
    mean = f"{one.mean:.3g} ({one.mean_low:.3g} to {one.mean_high:.3g})"
    return (
        one.settings,
        one.values,
        mean,
        f"{one.median:.3g} ({one.median_low:.3g} to {one.median_high:.3g})",
    )


def _plot(rows: list[Statistic], values: list[list[float]]) -> Figure:
    figure = Figure(figsize=(10.5, 0.7 + 0.35 * len(rows)), layout="constrained")
    axes = figure.add_subplot(ylim=(len(rows) - 0.5, -0.5))
    for place, (row, own) in enumerate(zip(rows, values, strict=True)):
        axes.plot(np.array(own, float), [place] * len(own), "|", color="#a9b2bb", ms=12)
        axes.plot([row.mean_low, row.mean_high], [place] * 2, color="#1f66a6", linewidth=3)
        axes.plot(row.mean, place, "o", color="#1f66a6")
    axes.set_yticks(range(len(rows)), [row.settings[-60:] for row in rows], parse_math=False)
    return figure
