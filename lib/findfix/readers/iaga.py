"""IAGA-2002 records of a base station or observatory."""

import re
from pathlib import Path

import numpy as np

from findfix.errors import InputError
from findfix.files.table import tables
from findfix.files.text import read_lines
from findfix.numerics.arrays import Floats

_NO_VALUE = 88_888.0
_NAME = re.compile(r"(?i:\s*(date|time|doy)\s*)|[A-Z]{1,3}[HDZFXYEGI]")


def is_iaga(lines: list[str]) -> bool:
    return any(re.match(r"(?i)\W*Format\W+IAGA-?2002", line) for line in lines[:5])


def read_iaga(path: Path) -> Floats:
    """Rows of Unix time and total field. Without F, it is the length of the vector."""
    lines = [line.rstrip(" |") for line in read_lines(path)]
    if not is_iaga([line for line in lines[:50] if line]):
        raise InputError(f"{path}: this is not an IAGA-2002 file")
    parts = []
    for table in tables(path, [lines], lambda name: bool(_NAME.fullmatch(name))):
        time, date = table.find(["time"]), table.find(["date"])
        if not (time and date):
            raise InputError(f"{path}: no DATE and TIME columns")
        values = {name[-1].upper(): table.numbers(name) for name in table.names[3:] if name}
        values = {key: np.where(np.abs(v) < _NO_VALUE, v, np.nan) for key, v in values.items()}
        total_nt = values.get("F", np.full(len(table), np.nan))
        if not np.isfinite(total_nt).any() and "Z" in values and values.keys() & {"H", "X"}:
            total_nt = np.linalg.norm([values[key] for key in values.keys() & {*"HEXYZ"}], axis=0)
        parts.append(np.column_stack([table.seconds(time, date, None), total_nt]))
    rows = np.concatenate(parts)
    if not (known := np.isfinite(rows).all(axis=1)).any():
        raise InputError(f"{path}: no row has a total field")
    return np.asarray(rows[known])
