"""The base of survey readers, and what one is given."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from findfix.files.table import table_lines
from findfix.plugins import Registry
from findfix.readers.in_memory import Columns
from findfix.readers.options import ReadOptions
from findfix.survey.record import Record


@dataclass
class SurveyFile:
    path: Path
    options: ReadOptions
    sensor: str | None = None
    """One of several to read."""
    needs_field: bool = True
    """False for a file that only gives positions."""

    @property
    def column(self) -> str | None:
        """The field's, if the user has chosen one."""
        return self.sensor or self.options.columns.get("field_nt")

    @cached_property
    def head(self) -> list[str]:
        """The first lines. A file that is not text or a workbook raises InputError."""
        self._rest = table_lines(self.path)
        return next(self._rest, [])

    def batches(self) -> Iterator[list[str]]:
        """All the lines, some at a time. It can be called once."""
        return itertools.chain([self.head], self._rest)


class Reader:
    """One format of magnetometer file."""

    def recognises(self, file: SurveyFile) -> bool:
        """Whether a file is of this format. If it never is, only `--reader` chooses it."""
        return False

    def read(self, file: SurveyFile) -> Columns | Record:
        """Columns named as in a plain survey file. Raise InputError for a file that is damaged."""
        raise NotImplementedError(f"{type(self).__name__} has no read method")


READERS = Registry("readers", Reader)
