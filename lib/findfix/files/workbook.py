"""An .xlsx workbook's sheets, as lines of tab-separated cells."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from findfix.errors import InputError

MAX_SHEETS_BYTES, MAX_STRINGS_BYTES, MAX_PART_BYTES = 512 << 20, 64 << 20, 8 << 20
MAX_ROW_BYTES, MAX_SHEETS = 1 << 20, 2000
# Excel's own limit, and far more columns than any logger writes.
_MAX_ROWS, _MAX_COLUMNS = 1_048_576, 1000
_BATCH_LETTERS = 4 << 20
_READ_WHOLE = re.compile(r"(?i).*(styles\.xml|workbook\.xml|\.rels|types\]\.xml|theme\d*\.xml)")
_RECORD_END = re.compile(rb"</(?:\w+:)?(?:row|si)>|<(?:\w+:)?row [^<>]*/>")


class SheetLines(list[str]):
    """A batch of lines that starts a sheet."""

    sheet = ""


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def workbook_batches(path: Path) -> Iterator[list[str]]:
    """A few MB at a time. Formulas give the values that were last saved with them."""
    from openpyxl import load_workbook

    try:
        _check_size(path)
        with path.open("rb") as file:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles, which are not used
                book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            for sheet in book.worksheets:
                # Some writers state a size that is not the sheet's.
                sheet.reset_dimensions()
                yield from _sheet_batches(path, sheet.title, sheet.values)
    except InputError:
        raise
    except Exception as error:  # zip, XML and openpyxl each have their own
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path}: the workbook cannot be read: {cause}") from None


def _sheet_batches(
    path: Path, name: str, rows: Iterable[tuple[object, ...]]
) -> Iterator[list[str]]:
    first, letters = SheetLines(), 0
    first.sheet = name
    lines: list[str] = first
    width = 0
    for number, row in enumerate(rows):
        if number >= _MAX_ROWS:
            raise InputError(f"{path}: the sheet {name} has over {_MAX_ROWS:,} rows")
        cells = list(map(_text, row[:_MAX_COLUMNS]))
        # Empty cells at a row's end are not stored, and do not mean that it was cut short.
        width = max(width, len(cells))
        lines.append("\t".join(cells) + "\t" * (width - len(cells)))
        if (letters := letters + len(lines[-1]) + 50) > _BATCH_LETTERS:
            yield lines
            lines, letters = [], 0
    yield lines


def _text(value: object) -> str:
    if isinstance(value, str):
        return " ".join(value[:2000].replace("\u2212", "-").split())
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else str(value)


def _check_size(path: Path) -> None:
    """A small archive can unpack to any size, so each part is judged by what it unpacks to."""

    def check(what: str, size: int, most: int) -> None:
        if size > most:
            raise InputError(f"{path}: {what} to over {most >> 20} MB. Save it as CSV")

    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        sheets = [part for part in parts if re.search(r"worksheets/[^/]+$", part.filename)]
        strings = [part for part in parts if "sharedstrings" in part.filename.lower()]
        if len(sheets) > MAX_SHEETS:
            raise InputError(f"{path}: the workbook has over {MAX_SHEETS:,} sheets")
        check("its sheets unpack", sum(part.file_size for part in sheets), MAX_SHEETS_BYTES)
        check("its text unpacks", sum(part.file_size for part in strings), MAX_STRINGS_BYTES)
        for part in (one for one in parts if _READ_WHOLE.fullmatch(one.filename)):
            check(f"{part.filename} unpacks", part.file_size, MAX_PART_BYTES)
        for part in sheets + strings:
            with archive.open(part) as file:
                unbroken = 0
                while block := file.read(1 << 16):
                    unbroken = 0 if _RECORD_END.search(block) else unbroken + len(block)
                    check(f"one row of {part.filename} unpacks", unbroken, MAX_ROW_BYTES)
