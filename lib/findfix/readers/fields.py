"""Which columns hold the field, in which unit, and which of its readings are flagged bad."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from findfix.errors import InputError
from findfix.files.table import Table, plain_name
from findfix.numerics.arrays import Flags, Floats
from findfix.readers.columns import BOAT, UNITS, Name, unit_in
from findfix.readers.sample import Column, Read, Sample
from findfix.survey.record import EARTH_NT

Flagger = Callable[[Table], Flags]

# An MFAM's two heads sit together, and their heading errors cancel in the mean.
_TWO_HEADS = re.compile(r"mag[12]d(ata)?|head[12]nt")
_AXIS = re.compile(
    r"(b|h|field|\w*?(?:mag|magnetic|magfield|magnetometer|flux|fluxgate))(\d?)[xyz](\d?)(?:nt|ut|t)?"
)
# A navigation system's magnetometer only serves its compass.
_COMPASS = re.compile(r"(?i)compass|imu|ahrs|ins\b|ellipse")
# No magnetometer is this quiet from one reading to the next.
_QUIETEST_NT = 0.002
_NO = ("0", "false", "f", "no", "n", "v", "bad", "invalid")
# Of the file's usual signal. A sensor in its dead zone falls far lower; a healthy one, by half.
WEAK_SHARE = 0.3


class Source(NamedTuple):
    """One sensor: a column of total field, or three of a vector's components."""

    columns: list[Column]
    sensor: str

    @property
    def title(self) -> str:
        return self.columns[0].title

    def read(self, table: Table) -> Floats:
        values = [column.read(table) for column in self.columns]
        return values[0] if len(values) == 1 else np.asarray(np.linalg.norm(values, axis=0))


def vectors(sample: Sample) -> list[Source]:
    """`Mag_X` may also be the sensor's place, so three components must make the Earth's field."""
    groups: dict[tuple[str, str], list[Column]] = {}
    for at, title in enumerate(sample.titles):
        if found := _AXIS.fullmatch(plain_name(re.split(r"[(\[]", title)[0])):
            name = Name("field_nt", unit=unit_in(title, "field_nt"))
            groups.setdefault((found[1], found[2] + found[3]), []).append(Column(at, title, name))
    triples = [Source(one, sensor) for (_, sensor), one in groups.items() if len(one) == 3]
    return [
        one
        for one in sorted(triples, key=lambda one: bool(_COMPASS.search(one.title)))
        if one.columns[0].name.unit
        or "mag" not in one.title.lower()
        or total_unit(np.linalg.norm([sample.values(c) for c in one.columns], axis=0))
    ]


def choose_field(sample: Sample, wanted: str | None) -> tuple[list[Source], list[Source]]:
    """The heads to be averaged, and every sensor of the file. `wanted` names one of those."""
    axes = vectors(sample)
    given = sample.columns(wanted, "field_nt") if wanted else sample.of("field_nt")
    if len(given) == 3 and given[0].is_given:
        return [Source(given, "")], []
    if wanted:
        column = given[0]
        own = [one for one in axes if column.at in (axis.at for axis in one.columns)]
        return own or [Source([column], column.name.sensor)], []
    columns = [one for one in given if one.is_given or _varies(sample.values(one))]
    if not (columns or axes):
        columns = given[:1]
        for column in columns:
            column.read(sample.table)  # for its error
    totals = [one for one in columns if total_unit(sample.values(one))]
    sources = [Source([one], one.name.sensor) for one in totals or columns]
    heads = [one for one in sources if _TWO_HEADS.fullmatch(plain_name(one.title))]
    if len(heads) == 2:
        return heads, []
    if not sources:
        return axes[:1], [one for one in axes if not _COMPASS.search(one.title)]
    first = sources[0].columns[0].name

    def is_sibling(name: Name) -> bool:
        is_alike = name.words - {name.sensor} == first.words - {first.sensor}
        return is_alike and name.rank == first.rank and bool(name.sensor)

    return sources[:1], [one for one in sources if is_sibling(one.columns[0].name)]


def field_reader(sample: Sample, source: Source) -> Read:
    column = source.columns[0]
    values = source.read(sample.table)
    unit = sample.unit(column) or total_unit(values)
    if not sample.unit(column) and unit not in ("", "nt"):
        # A small level may also be an anomaly in nT. Its noise tells which.
        changes = np.abs(np.diff(values[np.isfinite(values)]))
        is_quiet = np.sum(changes < _QUIETEST_NT) > len(changes) / 2
        if not (is_quiet or unit == "pt" or len(source.columns) == 3):
            if np.nanstd(values) < 0.01 * np.nanmedian(values):
                raise InputError(
                    f"{sample.table.source}: {column.title} is about {np.nanmedian(values):.4g}, "
                    f"which may be a total field in {_shown(unit)} or an anomaly in nT. Give "
                    f"--units field={_shown(unit)} or field=nT"
                )
            unit = "nt"
        else:
            sample.notes.append(f"Took {column.title} to be in {_shown(unit)}, from its size.")
    if len(source.columns) == 3:
        sample.notes.append(
            f"The field is the length of {', '.join(c.title for c in source.columns)}."
        )
    sample.use("field", source.columns, f"in {_shown(unit or 'nt')}")
    scale = UNITS["field_nt"][unit or "nt"]
    return lambda table: source.read(table) * scale


def reading_flags(sample: Sample, sensor: str) -> Iterator[tuple[str, Flagger]]:
    """Each column that marks this sensor's readings as bad, and how to tell which."""
    for role in ("valid", "invalid", "signal", "quality"):
        for column in sample.of(role):
            is_own = column.name.sensor in ("", sensor or "1") and not _is_of_fix(sample, column)
            is_own &= not (sensor and "average" in column.name.words)
            if (is_own or column.is_given) and (flagger := _flagger(sample, column)):
                yield column.title, flagger


def fix_flags(sample: Sample) -> list[Flagger]:
    columns = [one for role in ("valid", "quality") for one in sample.of(role)]
    flaggers = (_flagger(sample, one) for one in columns if _is_of_fix(sample, one))
    return list(filter(None, flaggers))


def _is_of_fix(sample: Sample, column: Column) -> bool:
    plain = plain_name(column.title)
    has_receiver = sample.called(r"sat\w*|hdop") is not None
    is_of_fix = column.name.owner == BOAT or "fix" in plain or (plain == "quality" and has_receiver)
    return is_of_fix and not column.is_given


def _flagger(sample: Sample, column: Column) -> Flagger | None:
    def words(table: Table) -> Iterator[str]:
        return (re.sub(r"[.,]0*$", "", cell.lower()) for cell in table.cells(column.at))

    def says_no(table: Table) -> Flags:
        return np.array([word in _NO for word in words(table)])

    def says_yes(table: Table) -> Flags:
        return np.array([word not in ("", "*", *_NO) for word in words(table)])

    def is_weak(table: Table) -> Flags:
        values = column.read(table)
        # GEM's is two digits, and a zero in either is a failure.
        has_zero = (plain_name(column.title) == "sq") & (values % 10 == 0)
        return np.asarray((values < WEAK_SHARE * usual) | has_zero)

    flagger, role = says_yes if column.name.role == "invalid" else says_no, column.name.role
    if role in ("signal", "quality") and any(word[:1].isdigit() for word in words(sample.table)):
        values = sample.values(column)
        usual = float(np.nanquantile(values, 0.75)) if np.isfinite(values).any() else 0.0
        # Small whole numbers are codes, of which only zero is known to be bad.
        flagger = is_weak if usual >= 10 or (role == "signal" and usual > 0) else says_no
    flagged = flagger(sample.table)
    is_unfilled = flagged.all() or (
        flagger is says_no and role == "quality" and flagged.mean() > 0.5
    )
    if is_unfilled and not column.is_given and role != "valid":
        if not _is_of_fix(sample, column):
            sample.notes.append(f"{column.title} would reject most readings, so it is not used.")
        return None
    sample.use("flags", [column])
    return flagger


def _varies(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    return len(known) > 0 and bool(np.ptp(known) > 0 or (len(known) < 10 and known[0]))


def total_unit(values: Floats) -> str:
    """The unit in which most values are the Earth's field; empty if there is none."""
    known = values[np.isfinite(values) & (values != 0)]
    low, high = np.quantile(known, [0.25, 0.75]) if len(known) else (0, 0)
    units = ("nt", "ut", "pt", "mg", "gauss", "tesla")
    scales = {unit: UNITS["field_nt"][unit] for unit in units}
    fits = (u for u, k in scales.items() if EARTH_NT[0] < k * low <= k * high < EARTH_NT[1])
    return next(fits, "") if high - low < 0.2 * high else ""


def _shown(unit: str) -> str:
    return re.sub(r"^(.)([tg])$", lambda found: found[1] + found[2].upper(), unit)
