"""The survey formats that findfix reads itself."""

from functools import partial

import numpy as np

from findfix.devices.raw_log import is_raw_log
from findfix.errors import InputError
from findfix.files.alog import is_alog
from findfix.files.header import find_header
from findfix.files.text import read_lines
from findfix.readers import aseg_gdf2
from findfix.readers.columns import is_known, parse_name
from findfix.readers.delimited import table_batches
from findfix.readers.g858 import is_g858, read_g858
from findfix.readers.hypack import hypack_batch, is_hypack
from findfix.readers.iaga import is_iaga
from findfix.readers.mgd77t import is_mgd77t, mgd77t_batches
from findfix.readers.reader import Reader, SurveyFile
from findfix.readers.serial_logs import SerialLog, serial_kind
from findfix.survey.assembling import assemble
from findfix.survey.record import Record


class RawLog(Reader):
    def recognises(self, file: SurveyFile) -> bool:
        return is_raw_log(file.path)

    def read(self, file: SurveyFile) -> Record:
        # Only a vehicle's logs need the messages and the devices, which are slow to import.
        from findfix.readers.vehicle_logs import raw_batches

        navigation = file.options.navigation
        batches = raw_batches(file.path, navigation.edges_s if navigation else np.empty(0))
        return assemble(file.path, batches, file.options.date)


class VehicleLog(Reader):
    def recognises(self, file: SurveyFile) -> bool:
        return is_alog(file.path)

    def read(self, file: SurveyFile) -> Record:
        from findfix.readers.vehicle_logs import alog_batch

        batch = alog_batch(file.path, file.column, file.options.wants_turns, file.needs_field)
        return assemble(file.path, [batch], file.options.date)


class G858(Reader):
    def recognises(self, file: SurveyFile) -> bool:
        return is_g858(file.head)

    def read(self, file: SurveyFile) -> Record:
        return read_g858(file.path, read_lines(file.path), file.column)


class Hypack(Reader):
    def recognises(self, file: SurveyFile) -> bool:
        return is_hypack(file.head)

    def read(self, file: SurveyFile) -> Record:
        batch = hypack_batch(file.path, file.batches(), file.column, file.options, file.needs_field)
        return assemble(file.path, [batch], file.options.date)


class Mgd77t(Reader):
    def recognises(self, file: SurveyFile) -> bool:
        return is_mgd77t(file.head)

    def read(self, file: SurveyFile) -> Record:
        batches = mgd77t_batches(file.path, file.batches(), file.column, file.needs_field)
        return assemble(file.path, batches, file.options.date)


class AsegGdf2(Reader):
    """Either of the two files may be given."""

    def recognises(self, file: SurveyFile) -> bool:
        is_data = file.path.suffix.lower() == ".dat" and aseg_gdf2.sibling(file.path, ".dfn")
        return bool(is_data) or aseg_gdf2.is_definition(file.head)

    def read(self, file: SurveyFile) -> Record:
        path, options = file.path, file.options
        is_definition = aseg_gdf2.is_definition(file.head)
        suffix = ".dat" if is_definition else ".dfn"
        if not (other := aseg_gdf2.sibling(path, suffix)):
            raise InputError(f"{path}: ASEG-GDF2 needs {path.with_suffix(suffix).name} beside it")
        data, definition = (other, path) if is_definition else (path, other)
        named, date = options.columns, options.date
        wanted = [*named.values(), *options.sensors]
        lines = partial(aseg_gdf2.as_table, definition=definition, wanted=wanted)
        batches = table_batches(
            data, lines(data), named, date, file.needs_field, options, file.sensor, lines
        )
        record = assemble(path, batches, date)
        record.understood["format"] = f"ASEG-GDF2, as {definition.name} defines it"
        return record


class Serial(Reader):
    def recognises(self, file: SurveyFile) -> bool:
        if not serial_kind(file.head):
            return False
        # A logger may keep the sensor's own sentence beside its columns.
        names = map(parse_name, find_header(file.head, is_known)[0].names)
        roles = {name.role for name in names if name} | set(file.options.columns)
        return not ("field_nt" in roles and roles & {"lat_deg", "east_m"})

    def read(self, file: SurveyFile) -> Record:
        if not (kind := serial_kind(file.head)):
            raise InputError(f"{file.path}: it has no magnetometer's or GPS's sentences")
        if kind == "NMEA" and file.needs_field:
            raise InputError(f"{file.path}: it has GPS fixes and no readings. Give it as --nav")
        chained = int(file.column) if file.column and file.column in (*"12345678",) else 1
        batches = SerialLog(kind, chained).batches(file.batches())
        return assemble(file.path, batches, file.options.date)


class Delimited(Reader):
    """It takes whatever no other reader has, so it says why a file cannot be read."""

    def recognises(self, file: SurveyFile) -> bool:
        return True

    def read(self, file: SurveyFile) -> Record:
        path, options = file.path, file.options
        if is_iaga(file.head):
            raise InputError(f"{path}: this is a base station's record. Give it as --base")
        named, date = options.columns, options.date
        lines = file.batches()
        batches = table_batches(path, lines, named, date, file.needs_field, options, file.sensor)
        return assemble(path, batches, date)
