"""A base station's record: IAGA-2002, or any table of time and total field."""

import datetime
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from findfix.errors import InputError
from findfix.files.table import Table, tables
from findfix.files.text import read_lines
from findfix.files.workbook import is_workbook, workbook_batches
from findfix.readers.columns import is_known
from findfix.readers.fields import Source, choose_field, field_reader, reading_flags, total_unit
from findfix.readers.iaga import is_iaga, read_iaga
from findfix.readers.options import ReadOptions
from findfix.readers.sample import Sample
from findfix.readers.times import choose_time
from findfix.survey.assembling import Batch, assemble
from findfix.survey.record import Record

# In a survey file, these names mark a column as not the survey's own field.
_STATION_FIELD = re.compile(r"(?i)base|station|diurnal|total|^\W*[fb](\W|_|$)")


def read_base(path: Path, date: datetime.date | None = None) -> Record:
    """`date` is for a table that has only times of day."""
    batches = workbook_batches(path) if is_workbook(path) else [read_lines(path)]
    if isinstance(batches, list) and is_iaga([line for line in batches[0][:50] if line.strip()]):
        time_s, field_nt = read_iaga(path).T
        return assemble(path, [Batch(field_nt[:, None], time_s)])
    found = tables(path, batches, lambda name: is_known(name) or bool(_STATION_FIELD.search(name)))
    return assemble(path, _batches(found, date), date)


def _batches(found: Iterator[Table], date: datetime.date | None) -> Iterator[Batch]:
    for table in found:
        table.require_header(". A base station's table needs a header, such as time,field_nt")
        sample = Sample(table, ReadOptions(date=date))
        if (read_time := choose_time(sample, np.full(len(table), np.nan))) is None:
            raise InputError(f"{table.source}: no time that can be used among {table.listing}")
        source = _field(sample)
        field_nt = field_reader(sample, source)(table)
        for _, flagger in reading_flags(sample, source.sensor):
            field_nt[flagger(table)] = np.nan
        yield Batch(field_nt[:, None], read_time(table), notes=[*sample.notes, *table.notes])


def _field(sample: Sample) -> Source:
    """A column named as the station's, or else one named as any magnetometer's."""
    titles = [title for title in sample.unused if _STATION_FIELD.search(title)]
    columns = [sample.column(title, "field_nt")._replace(is_given=False) for title in titles]
    totals = [column for column in columns if total_unit(sample.values(column))]
    if len(totals) == 1:
        return Source(totals, "")
    if heads := choose_field(sample, None)[0]:
        return heads[0]
    if len(columns) != 1:
        table = sample.table
        raise InputError(f"{table.source}: name one column field_nt, among {table.listing}")
    return Source(columns, "")
