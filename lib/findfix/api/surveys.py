"""Magnetometer surveys: from a file to columns, and from columns to targets."""

import copy
import dataclasses
import datetime
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from threadpoolctl import threadpool_limits

from findfix.api.common import (
    Field,
    FilePath,
    Result,
    check_positive,
    delivery_of,
    earth_field,
    shown,
)
from findfix.errors import InputError
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.placing.calibration import Calibration
from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Floats
from findfix.numerics.jobs import one_by_one
from findfix.parallel import spreading
from findfix.readers import opening
from findfix.readers.base_station import read_base
from findfix.readers.fixes import read_fixes
from findfix.readers.in_memory import Columns, columns_of, plain_columns, record_of
from findfix.readers.options import ReadOptions, by_role, parse_crs, units_by_role
from findfix.report.delivery import Delivery
from findfix.report.detection_limit import DetectionLimit
from findfix.report.magnetic import Findings
from findfix.report.survey_page import Illustrator, write_survey
from findfix.survey import search
from findfix.survey.correcting import Corrections
from findfix.survey.preparing import Survey, prepare
from findfix.survey.record import CHANNELS, Record
from findfix.survey.unsearched import gaps_m

if TYPE_CHECKING:
    from pyproj import CRS

# Fewer readings than this are searched in about a second, which local workers would not shorten.
_LARGE_READINGS = 10_000


class SurveyTable(dict[str, Floats]):
    """A survey's columns, named as in a plain file. They may be changed, or more added."""

    def __init__(self, record: Record) -> None:
        columns = ((name, getattr(record, name)) for name in ("time_s", *CHANNELS, "field_nt"))
        super().__init__((name, values) for name, values in columns if values is not None)
        self.notes = record.notes
        """What was assumed or left out."""
        self.understood = record.understood
        """The format, and which of the file's columns were read, in words."""
        self._record = record


@dataclasses.dataclass(frozen=True)
class Target:
    """A row of targets.csv. None is an empty cell."""

    id: int
    east_m: float
    north_m: float
    lat_deg: float | None
    lon_deg: float | None
    below_sensor_m: float
    moment_am2: float | None
    mass_min_kg: float | None
    mass_max_kg: float | None
    position_sigma_m: float
    """The expected RMS horizontal error."""
    passes: int
    score: float
    """Signal-to-noise ratio, in amplitude."""
    status: str
    moment_east_am2: float | None
    moment_north_am2: float | None
    moment_down_am2: float | None
    depth_m: float
    depth_sigma_m: float
    mirror_east_m: float | None
    """Where else it may be, if the passes cannot tell left from right."""
    mirror_north_m: float | None
    misfit: float | None
    kind: str
    extent_m: float
    caution: str | None
    verdict: str | None
    radius_95_m: float | None = None
    """Of the circle about its place that holds it 95% of the time."""
    peak_to_peak_nt: float | None = None
    """This and the next seven are from the readings of the line that best shows it."""
    width_m: float | None = None
    altitude_m: float | None = None
    line: str | None = None
    """Its number in survey_lines.csv."""
    line_name: str | None = None
    """What the file calls it."""
    file: str | None = None
    time_s: float | None = None
    time: str | None = None
    grid_x: float | None = None
    """In the output grid that `crs` names, and in its unit."""
    grid_y: float | None = None
    crs: str | None = None


class Targets(list[Target], Result):
    """Best score first. `pandas.DataFrame(targets)` is targets.csv."""

    def __init__(self, findings: Findings, settings: DetectorSettings, notes: list[str]) -> None:
        super().__init__(Target(**row) for row in findings.rows)
        passes = findings.passes
        self.lead = (
            f"{len(self)} targets on {len(passes)} passes "
            f"({sum(map(len, passes)) * settings.spacing_m:.0f} m), at slant "
            f"ranges of {settings.min_range_m:.1f} to {settings.max_range_m:.1f} m."
        )
        self.limit = findings.limit.sentence() if findings.limit else "Nothing was searched."
        """What could have been missed, in a sentence. `save` writes it for every place."""
        cautions = [f"Caution: {line}" for line in findings.cautions.lines()]
        self.notes = [*notes, *findings.delivery_lines, *cautions]
        self.comparison = [match.row for match in findings.matches]
        """The rows of comparison.csv, without their places, if known items were given."""
        self.rejected = [(*one.point, one.reason) for one in findings.rejections]
        """East, north and the reason, for each anomaly that is not a target."""
        self._findings, self._first_notes = findings, list(notes)

    def __str__(self) -> str:
        return self._text(self._findings.summary_lines())

    def in_full(self) -> str:
        return self._text(self._findings.summary_lines(most=len(self)))

    def _text(self, summary: list[str]) -> str:
        # The summary ends with the rest of the notes.
        return "\n".join([*self._first_notes, self.limit, self.lead, *summary])


def read_survey(
    path: FilePath,
    *,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    date: datetime.date | None = None,
    crs: "CRS | str | int | None" = None,
    nav: FilePath | None = None,
    sensors: Mapping[str, Sequence[float]] | None = None,
    sheets: Sequence[str] = (),
    reader: type | str | None = None,
) -> SurveyTable:
    """Read a magnetometer file of any known format, as `findfix inspect` does.

    Parameters
    ----------
    path
        The format is told from the content.
    columns, units
        By role, the file's own name or number (from 1) for a column, and its unit:
        ``columns={"field": "TMI"}, units={"east": "ft"}``.
    date
        Of the survey, if the file has only times of day.
    crs
        Of its positions, such as ``"EPSG:32632"``.
    nav
        Another file to take the positions from: an .alog, an NMEA log or a table.
    sensors
        For a gradiometer, each sensor's column, and its metres to starboard, forward and up.
    sheets
        The only sheets of a workbook to read.
    reader
        A `Reader`, its installed name or ``"file.py:Class"``, in place of the usual choice.

    Returns
    -------
    A dict of those of ``time_s``, ``east_m``, ``north_m``, ``lat_deg``, ``lon_deg``,
    ``altitude_m``, ``depth_m``, ``heading_deg``, ``pitch_deg``, ``roll_deg``, ``layback_m`` and
    ``field_nt`` that the file has, with NaN for a missing value. A sensor of 40 Hz or more is
    filtered to about 10 Hz. Its `notes` say what was assumed.

    Examples
    --------
    >>> import findfix, pathlib
    >>> _ = pathlib.Path("lane.txt").write_text("X (ft);Y (ft);TMI\\n0;0;48001,5\\n10;0;48002,5\\n")
    >>> table = findfix.read_survey("lane.txt", columns={"field": "TMI"})
    >>> table["east_m"].tolist(), table["field_nt"].tolist()
    ([0.0, 3.048], [48001.5, 48002.5])
    """
    grid = None if crs is None else parse_crs(crs)
    options = ReadOptions(
        by_role(columns or {}),
        date,
        opening.read_navigation(Path(nav), date, grid) if nav else None,
        needs_position=False,
        units=units_by_role(units or {}),
        crs=grid,
        sensors=sensors or {},
        sheets=[sheets] if isinstance(sheets, str) else sheets,
        reader=reader,
    )
    return SurveyTable(opening.read_survey(Path(path), options))


def find_targets(
    table: Columns | FilePath | Sequence[Columns | FilePath],
    field: Field | None = None,
    *,
    altitude_m: float | None = None,
    date: datetime.date | None = None,
    lag_s: float = 0.0,
    layback_m: float | Sequence[float] | None = None,
    calibration: FilePath | None = None,
    bank: Literal["anderson", "induced"] = "anderson",
    false_alarms_per_km: float = 0.01,
    progress: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    base: Columns | FilePath | Sequence[Columns | FilePath] | None = None,
    out_crs: "CRS | str | int | None" = None,
    known: FilePath | None = None,
    known_within_m: float | None = None,
    underlays: FilePath | Sequence[FilePath] = (),
    fixes: FilePath | Sequence[FilePath] = (),
) -> Targets:
    """Find the ferrous objects under a survey, as `findfix detect` does.

    The track is cut into straight passes, and the noise and geology are learnt from them. Along
    a pass, any dipole's anomaly is a sum of Anderson's three functions of distance over range,
    ``u``: ``(a + b u + c u^2) / (1 + u^2)^(5/2)``. A bank of these, whitened for that noise,
    detects anomalies. Dipoles are then fitted to all the passes near each. See Gallimore,
    "Advanced Sensing, Navigation, and Autonomy for Unmanned Underwater Vehicles".

    Parameters
    ----------
    table
        A dict of columns or a DataFrame, with its rows in the order flown: ``field_nt`` (the
        total field or its anomaly), ``east_m`` and ``north_m`` or ``lat_deg`` and ``lon_deg``,
        and if known ``time_s``, ``altitude_m`` and ``depth_m``. Or a file, or a list of several
        over the same ground. It is not changed.
    field
        The ambient field: nT, degrees of inclination (positive down) and of declination
        (positive east). By default, the World Magnetic Model's, if there are latitudes.
    altitude_m
        The sensor's height above the bottom, in place of the table's.
    date
        Of the survey, for the field model.
    lag_s
        How late the readings are stamped.
    layback_m
        How far astern of the positions the sensor is, in all tables or in each. By default it is
        a ``layback_m`` column, or is learnt if anomalies on opposite lanes pair up.
    calibration
        A calibration.json from `findfix calibrate`.
    bank
        ``"induced"`` is the thesis's baseline, which takes every moment to lie along the field.
    false_alarms_per_km
        Of track, in Gaussian noise. It sets the detection threshold.
    progress
        Show a bar on a terminal.
    jobs, scheduler
        How many processes share a large survey, or the address of a Dask scheduler to use
        for all but the report. The result is the same. Except on Linux, a script that asks for
        more than one job needs ``if __name__ == "__main__":``.
    base
        A base station's record, whose changes are subtracted: an IAGA-2002 file, a file or table
        of ``time_s`` and ``field_nt``, or a list of several.
    out_crs
        The projected grid of ``grid_x``, ``grid_y`` and the GIS files, such as ``"EPSG:27700"``.
        By default it is the survey's UTM zone.
    known, known_within_m
        A table or GeoJSON file of known or seeded items to compare the targets with, and how near
        a target must be to match one. By default that is its 95% radius plus its depth.
    underlays
        GeoTIFFs, such as a sidescan mosaic, to lie under the report's chart.
    fixes
        Tables of ``time_s``, a position and ``sigma_m``, such as GPS fixes at the surface, that
        correct a dead-reckoned track.

    Returns
    -------
    A list of targets, whose attributes are the columns of targets.csv. East and north are in
    the table's own frame if it has one. Read its `notes`; `save(folder)` writes the report.

    Examples
    --------
    Four lanes 6 m apart, 3 m over a moment of 20 A m^2:

    >>> import findfix, numpy as np
    >>> along_m = np.arange(0, 120, 0.15)
    >>> east_m = np.repeat([0.0, 6, 12, 18], len(along_m))
    >>> north_m = np.concatenate([along_m, along_m[::-1]] * 2)
    >>> field = (48_000, 60, 0)
    >>> field_nt = findfix.dipole_anomaly((east_m, north_m, 0), (8, 55, 3), (0, 10, 17.3), field)
    >>> field_nt += np.random.default_rng(0).normal(48_000, 0.05, len(east_m))
    >>> table = {"east_m": east_m, "north_m": north_m, "altitude_m": 3, "field_nt": field_nt}
    >>> (target,) = findfix.find_targets(table, field)
    >>> round(target.east_m), round(target.north_m), round(target.moment_am2), target.status
    (8, 55, 20, 'confirmed')
    """
    check_positive(altitude_m=altitude_m, false_alarms_per_km=false_alarms_per_km)
    if bank not in ("anderson", "induced"):
        raise InputError(f"bank must be anderson or induced, not {bank!r}")
    if not (isinstance(jobs, int) and jobs > 0):
        raise InputError(f"jobs must be a whole number above zero, not {jobs!r}")
    earth = None if field is None else earth_field(field)
    tables = table if isinstance(table, list | tuple) and table else [table]
    delivery = delivery_of(out_crs, known, known_within_m, underlays)
    platform = Calibration.load(Path(calibration)) if calibration else None
    bases = [] if base is None else base if isinstance(base, list | tuple) else [base]
    stations = [_station(one, date) for one in bases]
    fix_paths = [fixes] if isinstance(fixes, str | os.PathLike) else fixes
    fix_tables = [read_fixes(Path(one), date) for one in fix_paths]
    corrections = Corrections(altitude_m, lag_s, layback_m, platform, stations, fix_tables)
    settings = DetectorSettings(bank=bank, false_alarms_per_km=false_alarms_per_km)
    with threadpool_limits(1):
        survey = prepared(tables, ReadOptions(date=date), corrections, settings, jobs, scheduler)
        return searched(survey, earth, date, progress, None, jobs, scheduler, delivery)


def prepared(
    tables: Sequence[Any],
    reading: ReadOptions,
    corrections: Corrections,
    settings: DetectorSettings,
    jobs: int,
    scheduler: str | None,
) -> Survey:
    """The first half of `find_targets`: files and tables are read, cleaned and cut into passes."""
    paths = [Path(one) for one in tables if isinstance(one, str | os.PathLike)]
    with spreading(scheduler or jobs) as spread:
        read = iter(opening.read_surveys(paths, reading, spread))
        records = [
            next(read) if isinstance(one, str | os.PathLike) else _record(one, reading.date)
            for one in tables
        ]
        is_large = sum(len(one.field_nt) for one in records) >= _LARGE_READINGS
        return prepare(records, corrections, settings, spread if is_large else one_by_one)


def searched(
    survey: Survey,
    earth: EarthField | None,
    date: datetime.date | None,
    progress: bool,
    illustrate: Illustrator | None,
    jobs: int,
    scheduler: str | None,
    delivery: Delivery | None = None,
) -> Targets:
    """The second half. `findfix map` grids the survey before it."""
    delivery = delivery or Delivery()
    delivery.check(survey.georeference, Readings.joined(survey.passes).horizontal_m)
    jobs = jobs if sum(map(len, survey.passes)) >= _LARGE_READINGS else 1
    notes, settings = list(survey.notes), survey.settings
    if earth is None:
        earth, note = search.guess_field(survey.georeference, survey.level_nt, date or survey.date)
        notes.append(note)
    earth = survey.georeference.on_grid(earth) if survey.georeference else earth
    with spreading(scheduler or jobs) as spread:
        found = search.find_targets(
            survey, earth, lambda passes: shown(passes, "passes", len(passes), progress), spread
        )
    survey = found.survey or survey
    findings = Findings(
        found.targets,
        found.passes,
        earth,
        survey.georeference,
        gaps_m(found.passes, 3 * settings.min_range_m, survey.unsearched),
        [*survey.rejections, *found.rejections],
        step_m=settings.min_spacing_m,
        altitude_is_known=survey.altitude_is_known,
        unsearched=survey.unsearched,
        surroundings=found.surroundings,
        outcomes=found.outcomes,
        turns=survey.turns,
        origins=survey.origins,
        channels=survey.channels,
        delivery=delivery,
        limit=DetectionLimit(found.limits, found.passes, earth) if found.limits else None,
    )
    targets = Targets(findings, settings, notes := notes + found.notes)
    page = survey, findings, targets.lead, notes + findings.delivery_lines
    targets._write = partial(
        write_survey, *page, illustrate=illustrate, jobs=jobs, underlays=delivery.underlays
    )
    return targets


def _station(table: Any, date: datetime.date | None) -> Record:
    if isinstance(table, str | os.PathLike):
        return read_base(Path(table), date)
    return record_of(table, Path("base"), date)


def _record(table: Any, date: datetime.date | None) -> Record:
    if isinstance(table, SurveyTable) and "field_nt" in table:
        # The record also has what columns cannot: further sensors, and the glitches taken out.
        source = str(table._record.path)
        columns = plain_columns(columns_of(table, source), source)
        if len(columns["field_nt"]) == len(table._record.field_nt):
            record = copy.deepcopy(table._record)
            for name in ("time_s", "field_nt", *CHANNELS):
                setattr(record, name, columns.get(name))
            return opening.checked(record)
    return opening.checked(record_of(table, Path("table"), date))
