"""The first screen of a magnetic report: what was found, what matters and what was not covered."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from findfix.numerics.arrays import Floats
from findfix.report.comparison import comparison_lines
from findfix.report.magnetic import Findings
from findfix.report.page import Page, TargetLine
from findfix.report.tables import Row, worded_number
from findfix.report.target_list import worded_size

_LARGEST_NAMED = 3
_KINDS = {
    "extended": ("is a long body, or a cluster", "are long bodies, or clusters"),
    "line": ("is a cable or pipe", "are cables or pipes"),
    "field": ("is a field of items too close to part", "are fields of items too close to part"),
}


def write_brief(findings: Findings, page: Page) -> None:
    """For `detect`, `map`, `run` and `report` alike."""
    page.lead(headline(findings))
    rows = findings.rows
    page.brief("Found", _found(findings, rows))
    page.brief("What matters", _foremost(rows))
    page.brief("Not covered", _not_covered(findings))


def headline(findings: Findings) -> str:
    """The one sentence that leads the page."""
    if not findings.passes:
        return (
            "The log has targets, but no passes." if findings.targets else "Nothing was searched."
        )
    if findings.limit:
        return findings.limit.sentence()
    length = _worded_length(sum(_length_m(one.horizontal_m) for one in findings.passes))
    return f"{length} of track was searched, in {_counted(len(findings.passes), 'pass', 'es')}."


def _found(findings: Findings, rows: list[Row]) -> Iterator[str]:
    confirmed = sum(row["status"] == "confirmed" for row in rows)
    candidates = _counted(len(rows) - confirmed, "candidate")
    if not rows:
        yield "No targets."
    elif confirmed == len(rows):
        yield f"{_counted(confirmed, 'confirmed target')}."
    else:
        yield f"{_counted(len(rows), 'target')}: {confirmed} confirmed and {candidates}."
    for kind, count in Counter(row["kind"] for row in rows).items():
        if kind in _KINDS:
            yield f"{count} {_KINDS[kind][count > 1]}."
    if findings.matches:
        yield next(comparison_lines(findings.matches))
    if count := len(findings.rejections):
        yield f"{count} other {'anomalies were' if count > 1 else 'anomaly was'} set aside."


def _foremost(rows: list[Row]) -> Iterator[str | TargetLine]:
    """The largest. Of those that no fit explains, one stands for all: it may be the wreck."""
    sized = [row for row in rows if row["moment_am2"] is not None and row["verdict"] != "rejected"]
    sized.sort(key=lambda row: -row["moment_am2"])
    guessed = [row["id"] for row in sized if row["mass_min_kg"] is None]
    sized.sort(key=lambda row: row["id"] in guessed[1:])
    for row in sized[:_LARGEST_NAMED]:
        doubt = "" if row["status"] == "confirmed" else ", unconfirmed"
        yield TargetLine(row["id"], worded_size(row) + doubt)
    if count := sum(bool(row["caution"]) for row in rows):
        yield f"{_counted(count, 'target')} {'have' if count > 1 else 'has'} a caution."


def _not_covered(findings: Findings) -> Iterator[str]:
    paths_m = [*findings.gaps_m.reshape(-1, 2, 2), *(one.path_m for one in findings.unsearched)]
    length_m = sum(map(_length_m, paths_m))
    if findings.limit and (required_am2 := findings.limit.required_am2) and paths_m:
        places = _counted(len(paths_m), "place")
        yield f"A target of {worded_number(required_am2)} A m² could have been missed in {places}."
    elif length_m >= 1:
        gaps = _counted(len(paths_m), "gap")
        yield f"{_worded_length(length_m)} of lane was not searched, in {gaps}."
    elif paths_m:
        readings = sum(one.readings for one in findings.unsearched)
        yield f"{_counted(readings, 'reading')} could not be searched."
    elif findings.passes:
        yield "No gap was found along the passes."
    else:
        yield "Only a vehicle's log can say." if findings.targets else "All of it."
    if count := len(findings.barred_gaps):
        yield f"The vehicle was not allowed to fly {count} of the gaps."
    # The rest of a caution is under its own heading.
    yield from (line.partition(". ")[0].rstrip(".") + "." for line in findings.cautions.survey)


def _length_m(path_m: Floats) -> float:
    return float(np.nansum(np.hypot(*np.diff(path_m, axis=0).T))) if len(path_m) else 0.0


def _worded_length(length_m: float) -> str:
    return f"{worded_number(length_m / 1000)} km" if length_m >= 1000 else f"{length_m:.0f} m"


def _counted(count: int, noun: str, ending: str = "s") -> str:
    return f"{count:,} {noun}{'' if count == 1 else ending}"
