"""ASEG-GDF2: a .dat file of bare records, whose fields are defined in the .dfn file beside it."""

import contextlib
import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from findfix.errors import InputError
from findfix.files.table import plain_name
from findfix.files.text import read_batches, read_lines
from findfix.readers.columns import parse_name

_DEFINITION = re.compile(r"(?i)\s*DEFN\s*\d*\s*ST\s*=\s*\w+\s*,\s*RT\s*=\s*(\w*)\s*;(.*)")
# A name, then a Fortran format such as F10.2 or 256I4, then attributes.
_FIELD = re.compile(r"(?i)\s*([^:]+?)\s*:\s*(\d{0,4})[AIFEDGL](\d{1,4})(?:\.\d+)?\s*(?:[:,](.*))?")
_OTHER_RECORDS = ("COMM", "PROJ", "TRNS")


class _Field(NamedTuple):
    title: str
    width: int
    null: float | None


def is_definition(head: list[str]) -> bool:
    return any(map(_DEFINITION.match, head[:5]))


def sibling(path: Path, suffix: str) -> Path | None:
    spellings = (path.with_suffix(one) for one in (suffix, suffix.upper()))
    return next((one for one in spellings if one.is_file()), None)


def as_table(data: Path, definition: Path, wanted: Collection[str]) -> Iterator[list[str]]:
    """Batches of tab-separated lines under a header. The fields in `wanted` keep their names."""
    fields = _fields(definition, set(map(plain_name, wanted)))
    edges = list(itertools.pairwise(itertools.accumulate((f.width for f in fields), initial=0)))
    nulls = [(at, field.null) for at, field in enumerate(fields) if field.null is not None]

    def row(line: str) -> str:
        line = line.removeprefix("DATA")
        if line.startswith(_OTHER_RECORDS) or not line.strip():
            return ""
        # Many files ignore their own widths, and in others a full field touches the next.
        cells = line.split("\t") if "\t" in line else line.split()
        if len(cells) != len(fields) and "\t" not in line and len(line) > edges[-1][0]:
            cells = [line[start:stop].strip() for start, stop in edges]
        for at, null in nulls if len(cells) == len(fields) else ():
            with contextlib.suppress(ValueError):
                cells[at] = "" if float(cells[at]) == null else cells[at]
        return "\t".join(cells)

    header = ["\t".join(field.title for field in fields)]
    for lines in read_batches(data):
        yield [*header, *map(row, lines)]
        header = []


def _fields(path: Path, wanted: set[str]) -> list[_Field]:
    fields = []
    for number, line in enumerate(read_lines(path), 1):
        found = _DEFINITION.match(line)
        if not found or found[1].upper() in _OTHER_RECORDS:
            continue
        for place, text in enumerate(found[2].split(";")):
            if re.fullmatch(r"(?i)\s*(END\s+DEFN|RT\s*:.*)?\s*", text):
                continue
            if parts := _FIELD.fullmatch(text):
                fields += _described(parts, wanted)
            elif place == 0:
                raise InputError(f"{path}:{number}: expected NAME:FORMAT, got {text[:60]!r}")
    if not fields:
        raise InputError(f"{path}: it defines no fields of a data record")
    return fields


def _described(parts: re.Match[str], wanted: set[str]) -> list[_Field]:
    name, count, width, remark = parts.groups("")
    said = {key.upper(): text.strip() for key, text in re.findall(r"(\w+)\s*=([^,:]*)", remark)}
    # A field's long name may be plain where its own is not, as MAGUNCMP's is raw_mag.
    if plain_name(name) not in wanted and not parse_name(name) and parse_name(said.get("NAME", "")):
        name = said["NAME"]
    unit = said.get("UNIT") or said.get("UNITS")
    try:
        null = float(said.get("NULL", ""))
    except ValueError:
        null = None
    # An array is a spectrum or a decay curve, and no column of ours.
    names = (
        [name] if int(count or 1) == 1 else [f"{name} item {at + 1}" for at in range(int(count))]
    )
    return [_Field(f"{one} ({unit})" if unit else one, int(width), null) for one in names]
