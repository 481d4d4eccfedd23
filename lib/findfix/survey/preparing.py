"""From files' records to evenly spaced passes and turns, and detector settings that suit them."""

import datetime
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from findfix.errors import InputError
from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.detection.detector import (
    MAX_RANGE_RATIO,
    MIN_RANGE_SPACINGS,
    DetectorSettings,
)
from findfix.magnetics.passes import LEAST_READINGS, PassCutter
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Rejection
from findfix.numerics.arrays import Floats, true_runs
from findfix.numerics.jobs import Spread, one_by_one
from findfix.numerics.smoothing import running_median
from findfix.survey import sensors, splitting, stretches, towing
from findfix.survey.checking import what_was_read
from findfix.survey.correcting import Corrections, correct
from findfix.survey.diurnal import subtract_base
from findfix.survey.dives import Dives
from findfix.survey.joining import joined
from findfix.survey.lines import Origin
from findfix.survey.placing import Georeference, place
from findfix.survey.record import Record
from findfix.survey.stretches import ALTITUDE, FIELD, IS_TURN, PLACE, SERIAL, STEPS, TIME
from findfix.survey.unsearched import NO_READING, SEARCHED, TOO_SHORT, Ledger, Unsearched

# The altitude at which mag_search flies.
_ASSUMED_ALTITUDE_M = 3.0
# Set by judgement: a minute at 10 Hz, for most of which a modem is silent.
_LEVEL_READINGS = 601
_LEAST_PASS_READINGS = 2 * MIN_SAMPLES


@dataclass(frozen=True)
class Survey:
    passes: list[Readings]
    """Never empty: a survey with no straight pass has its curves and short lines here."""
    level_passes: list[Readings]
    """The same, but with the field's level kept where steps were taken out."""
    tracks: list[Floats]
    settings: DetectorSettings
    georeference: Georeference | None
    level_nt: float
    altitude_is_known: bool
    notes: list[str]
    date: datetime.date | None
    rejections: list[Rejection] = field(default_factory=list)
    """Spikes and losses of lock, one for each event, in the passes' frame."""
    unsearched: list[Unsearched] = field(default_factory=list)
    title: str = ""
    """The files' names."""
    turns: list[Readings] = field(default_factory=list)
    """The usable readings that are in no pass, at the same spacing: curves and short lines."""
    origins: list[Origin] = field(default_factory=list)
    """Of each pass, and then of each turn."""
    channels: dict[str, Floats] = field(default_factory=dict)
    """What a map has made of the field, for each reading of the passes, by its column's name."""
    dives: Dives = field(default_factory=Dives)
    """With their jumps, which have been taken out of every place, and their fixes."""
    track_times: list[tuple[int, Floats]] = field(default_factory=list)
    """The record of each of `tracks`, and its times."""

    @property
    def north_label(self) -> str:
        return "N" if self.georeference and self.georeference.turn == 1 else "Grid N"


@dataclass
class _Sensor:
    """One sensor of one file."""

    record: Record
    rows: Floats
    rank: int
    """Zero, or its place among a gradiometer's further sensors."""
    stretches: list[Floats] = field(default_factory=list)
    further: list["_Sensor"] = field(default_factory=list)
    passes: list[Readings] = field(default_factory=list)
    ledger: Ledger = field(init=False)


def prepare(
    records: list[Record],
    corrections: Corrections,
    settings: DetectorSettings,
    spread: Spread = one_by_one,
) -> Survey:
    """The ranges in `settings` are replaced to suit. The result does not depend on `spread`."""
    records = [replace(one, others=list(map(replace, one.others))) for one in records]
    for record in (one for first in records for one in (first, *first.others)):
        correct(record, corrections)
    notes = subtract_base(records, corrections.base) if corrections.base else []
    notes += towing.set_laybacks(records, corrections.layback_m)
    files, records = records, joined(records)
    survey, passes = _survey(records, corrections, settings, spread)
    is_given = corrections.layback_m is not None
    is_moved, learnt = towing.learn_laybacks(records, passes, survey.settings.spacing_m, is_given)
    if is_moved:
        survey, _ = _survey(records, corrections, settings, spread)
    # Placing the records may add to their notes, so these are gathered last.
    read = dict.fromkeys(f"{file.path.name}: {note}" for file in files for note in file.notes)
    title = ", ".join(file.path.name for file in files)
    return replace(survey, notes=[*read, *notes, *learnt, *survey.notes], title=title)


def _survey(
    records: list[Record], corrections: Corrections, settings: DetectorSettings, spread: Spread
) -> tuple[Survey, list[list[Readings]]]:
    """It, and each record's straight passes."""
    everyone, georeference = _placed(records, corrections.altitude_m)
    firsts = [one for one in everyone if one.rank == 0]
    tables = [[one.rows for one in (first, *first.further)] for first in firsts]
    dives = Dives.steadying(records, tables, corrections.fixes, georeference)
    notes = list(dives.notes)
    everything = np.concatenate([stretches.usable(one.rows[:, : FIELD + 1]) for one in firsts])
    if len(everything) < LEAST_READINGS:
        raise _refusal(records, f"only {len(everything)} usable readings, too few to search")
    if not np.ptp(everything[:, PLACE], axis=0).any():
        where = "{:.10g}, {:.10g}".format(*everything[0, PLACE]) if not georeference else "the same"
        raise _refusal(records, f"no straight pass, as every position is {where}")
    altitude_is_known = bool(np.isfinite(everything[:, ALTITUDE]).any())
    usual_m = max(_ASSUMED_ALTITUDE_M, 3 * splitting.step_m(everything[:, PLACE]))
    if altitude_is_known:
        usual_m = float(np.nanmedian(everything[:, ALTITUDE]))
    else:
        notes.append(f"No altitude given: assumed {usual_m:.3g} m. Set it with --altitude.")
    if (span_m := math.hypot(*np.ptp(everything[:, PLACE], axis=0))) < usual_m:
        cause = f"the altitude is {usual_m:.3g} m and the whole track spans only {span_m:.3g} m"
        raise _refusal(records, f"no anomaly could show, as {cause}")
    rejections = []
    for rank in sorted({one.rank for one in everyone}):
        group = [one for one in everyone if one.rank == rank]
        counts: Counter[str] = sum((one.record.counts for one in group), Counter())
        rejections += _clean(group, usual_m, counts, spread)
        whose = f" from sensor {rank + 1}" * bool(rank)
        notes += [f"Removed {count} {what}{whose}." for what, count in counts.items() if count]
    step_m = _usual_step_m(firsts)
    if not step_m:
        cause = f"never runs on for {LEAST_READINGS} readings without a jump, a pause or a dropout"
        raise _refusal(records, f"nothing to search, as the track {cause}")
    reach = splitting.reach(step_m, usual_m)
    tracks = [rows[:, PLACE] for one in firsts for rows in one.stretches]
    runs = splitting.straight_runs(tracks, reach, usual_m)
    lanes = [track[run] for track, own in zip(tracks, runs, strict=True) for run in own]
    altitudes_m = np.concatenate([rows[:, ALTITUDE] for one in firsts for rows in one.stretches])
    highest_m = float(np.quantile(altitudes_m, 0.98))
    settings = _suited(settings, lanes, step_m, usual_m, highest_m)
    straight, turns = _passes(firsts, runs, reach, settings)
    if not straight and not turns:
        raise _refusal(
            records,
            f"no stretch is long enough to search: the altitude is {usual_m:.3g} m and readings "
            f"are {step_m:.2g} m apart, so one needs {LEAST_READINGS * settings.spacing_m:.3g} m",
        )
    if not straight:
        notes.append("There is no long, straight pass: curves and short lines are taken as passes.")
        straight, turns = turns, []
    passes = [cut.even for cut in straight]
    unsearched = [span for one in firsts for span in one.ledger.unsearched()]
    survey = Survey(
        passes,
        [cut.level for cut in straight],
        [splitting.smoothed(track, reach // 2) for track in tracks],
        settings,
        georeference,
        float(np.median(everything[:, FIELD])),
        altitude_is_known,
        notes + _coverage_notes(firsts, passes, unsearched),
        records[0].date,
        rejections,
        unsearched,
        turns=[cut.even for cut in turns],
        origins=[cut.origin for cut in straight + turns],
        dives=dives,
        track_times=[(n, rows[:, TIME]) for n, one in enumerate(firsts) for rows in one.stretches],
    )
    return survey, [one.passes for one in firsts]


def _refusal(records: list[Record], cause: str) -> InputError:
    names, first = ", ".join(str(record.path) for record in records), records[0]
    return InputError(" ".join([f"{names}: {cause}.", f"{what_was_read(first)}.", *first.notes]))


def _placed(
    records: list[Record], altitude_m: float | None
) -> tuple[list[_Sensor], Georeference | None]:
    ranked = [pair for record in records for pair in enumerate([record, *record.others])]
    points, georeference = place([record for _, record in ranked])
    everyone: list[_Sensor] = []
    for (rank, record), points_m in zip(ranked, points, strict=True):
        rows = stretches.table(record, points_m, altitude_m)
        everyone.append(_Sensor(record, rows, rank))
        everyone[-1 - rank].further += everyone[-1:] * bool(rank)
    return everyone, georeference


def _clean(
    group: list[_Sensor], altitude_m: float, counts: Counter[str], spread: Spread
) -> list[Rejection]:
    """Give each its stretches. Returns the faults that were taken out."""
    rejections = []
    jobs = [partial(_mended, one.record, one.rows, altitude_m, spread) for one in group]
    for one, (kept, ledger, faults, counted) in zip(group, spread(jobs), strict=True):
        one.stretches, one.ledger = kept, ledger
        counts.update(counted)
        rejections += faults
    if step_m := _usual_step_m(group):
        edges_s = np.sort(np.concatenate([one.record.edges_s for one in group]))
        together = [rows for one in group for rows in one.stretches]
        rejections += stretches.level_out(together, step_m, altitude_m, edges_s, counts)
    return rejections


def _mended(
    record: Record, rows: Floats, altitude_m: float, spread: Spread
) -> tuple[list[Floats], Ledger, list[Rejection], Counter[str]]:
    """All that one sensor of one file needs no other for."""
    stretches.lay_back(record, rows, altitude_m)
    ledger, counts = Ledger(rows), Counter[str]()
    unbroken = stretches.unbroken(record, rows, altitude_m, counts)
    sound, faults = stretches.mended(record, unbroken, altitude_m, counts, spread)
    kept = [one for one in sound if len(one) >= LEAST_READINGS]
    for parts, fate in ((unbroken, NO_READING), (sound, TOO_SHORT)):
        for one in parts:
            ledger.mark(one, fate)
    return kept, ledger, faults, counts


def _usual_step_m(group: list[_Sensor]) -> float:
    tracks = [rows[:, PLACE] for one in group for rows in one.stretches]
    steps_m = np.repeat(list(map(splitting.step_m, tracks)), list(map(len, tracks)) or 0)
    # Rounded, so that a few rows more or fewer leave the spacing of the whole survey as it was.
    return float(f"{np.median(steps_m):.3g}") if tracks else 0.0


class _Cut(NamedTuple):
    even: Readings
    level: Readings
    origin: Origin


def _passes(
    firsts: list[_Sensor], runs: list[list[slice]], reach: int, settings: DetectorSettings
) -> tuple[list[_Cut], list[_Cut]]:
    """The straight passes, and whatever lies between them."""
    straight, turns = [], []
    origins = zip(firsts, _origins([one.record for one in firsts]), strict=True)
    owned = ((one, origin, rows) for one, origin in origins for rows in one.stretches)
    for (sensor, origin, rows), own_runs in zip(owned, runs, strict=True):
        # The modem is mostly silent, so what is usually taken out is only the sum of errors.
        drift_nt = running_median(rows[:, STEPS], _LEVEL_READINGS)
        is_left = np.ones(len(rows), bool)
        for run in [] if rows[0, IS_TURN] == 1 else own_runs:
            read = _with_further(sensor, rows[run], reach, False)
            cut = _Cut(*_evened(read, drift_nt[run], settings), origin)
            if len(cut.even) >= _LEAST_PASS_READINGS:
                straight.append(cut)
                sensor.passes.append(cut.even)
                sensor.ledger.mark(rows[run], SEARCHED)
                is_left[run] = False
        for run in true_runs(is_left):
            if run.stop - run.start < LEAST_READINGS:
                continue
            read = _with_further(sensor, rows[run], reach, True)
            cut = _Cut(*_evened(read, drift_nt[run], settings), origin)
            if len(cut.even) >= LEAST_READINGS:
                turns.append(cut)
                sensor.ledger.mark(rows[run], SEARCHED)
    return straight, turns


def _origins(records: list[Record]) -> Iterator[Origin]:
    """A file is called by its name alone, unless another has the same one."""
    parts = [record.parts or [(record.path, 0.0)] for record in records]
    uses = Counter(path.name for path in {path for own in parts for path, _ in own})
    for number, (record, own) in enumerate(zip(records, parts, strict=True)):
        files = tuple(path.name if uses[path.name] == 1 else str(path) for path, _ in own)
        yield Origin(
            files,
            tuple(start for _, start in own[1:]),
            record.time_s is not None,
            number,
            record.lines,
        )


def _evened(
    rows: Floats, drift_nt: Floats, settings: DetectorSettings
) -> tuple[Readings, Readings]:
    """Without the field's level where steps were taken out, and with it."""
    fields = [FIELD, *range(FIELD + 1, rows.shape[1], 4)]
    count = int(settings.spacing_m / settings.min_spacing_m)
    rows[:, fields] = splitting.flattened(rows[:, fields], count)
    cutter, read = PassCutter(settings.spacing_m), Readings(rows)
    even = level = cutter.whole(read)
    if drift_nt.any():
        level = cutter.whole(read.with_field(read.field_nt + drift_nt))
    return even, level


def _with_further(first: _Sensor, rows: Floats, reach: int, is_turn: bool) -> Floats:
    """A pass as rows of Readings, from every sensor that worked all along it."""
    heads = [sensors.mounted(rows, reach, first.record.mount_m, is_turn)]
    for other in first.further:
        shares_rows = first.record.time_s is None or np.array_equal(
            first.rows[:, TIME], other.rows[:, TIME], equal_nan=True
        )
        if (
            own := sensors.beside(rows, other.stretches, SERIAL if shares_rows else TIME)
        ) is not None:
            heads.append(sensors.mounted(own, reach, other.record.mount_m, is_turn))
    return sensors.joined(heads)


def _coverage_notes(
    firsts: list[_Sensor], passes: list[Readings], unsearched: list[Unsearched]
) -> list[str]:
    counts: Counter[str] = Counter()
    for span in unsearched:
        counts[span.reason] += span.readings
    total = sum(len(one.rows) for one in firsts)
    reasons = ", ".join(f"{reason} {count}" for reason, count in counts.most_common())
    notes = [f"Not searched: {counts.total()} of {total} readings ({reasons})."] * bool(counts)
    heads = 1 + max(len(one.further) for one in firsts)
    if fewer := sum(len(one.head_offsets_m) < heads for one in passes):
        notes.append(f"On {fewer} passes a sensor was out, or had no offset from the others.")
    return notes


def _suited(
    settings: DetectorSettings,
    lanes: list[Floats],
    step_m: float,
    altitude_m: float,
    highest_m: float,
) -> DetectorSettings:
    """Ranges from just under the altitude to beyond the middle between the highest lanes."""
    lanes = [lane for lane in lanes if len(lane) * step_m > 4 * altitude_m]
    least_m = max(0.8 * altitude_m, MIN_RANGE_SPACINGS * step_m)
    midway_m = math.hypot(highest_m, splitting.lane_spacing_m(lanes) / 2)
    most_m = min(max(1.25 * midway_m, 4 * least_m), 0.999 * MAX_RANGE_RATIO * least_m)
    return replace(settings, min_range_m=least_m, max_range_m=most_m, min_spacing_m=step_m)
