"""The one place where users' text files are opened and decoded."""

import codecs
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from findfix.errors import InputError

MAX_WHOLE_FILE_BYTES = 256 << 20
MAX_LINE_LETTERS = 1_000_000
_BATCH_BYTES = 4 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT: dict[tuple[bytes, ...], str] = {
    (b"\x1f\x8b", b"\xfd7zXZ", b"BZh9", b"7z\xbc\xaf"): "it is compressed: unpack it first",
    (b"PK\3\4",): "it is a zip archive, or a workbook that is damaged or not .xlsx",
    (b"\xd0\xcf\x11\xe0",): "it is an .xls or locked workbook: save it as .xlsx or CSV",
}
_PLAIN = str.maketrans({"\u2212": "-", "\ufeff": "", "\u200b": ""})


def read_lines(path: Path) -> list[str]:
    """A whole file's lines, for files that are small by nature."""
    if path.is_file() and path.stat().st_size > MAX_WHOLE_FILE_BYTES:
        raise InputError(f"{path}: the file is over {MAX_WHOLE_FILE_BYTES >> 20} MB")
    return [line for batch in read_batches(path) for line in batch]


def read_batches(path: Path) -> Iterator[list[str]]:
    """A few MB of lines at a time, whatever the encoding and line ends.

    Refuses an empty or binary file.
    """
    rest, is_empty = "", True
    for text, is_last in _decoded(path):
        # A logger that lost power leaves zeros at the end; DOS programs leave a Ctrl-Z.
        text = (rest + text).rstrip("\0\x1a")
        if text.count("\0") > len(text) // 1000:
            raise InputError(f"{path}: this is a binary file, not text")
        if not text.isascii():
            text = unicodedata.normalize("NFKC", text).translate(_PLAIN)
        held = "" if is_last else text[len(text.rstrip("\r")) :][:2]
        text = text if is_last else text.rstrip("\r")
        lines = re.split(r"\r{0,2}\n|\r", text) if "\r" in text else text.split("\n")
        if max(map(len, lines)) > MAX_LINE_LETTERS:
            raise InputError(f"{path}: a line is over {MAX_LINE_LETTERS:,} characters long")
        is_empty = is_empty and not text.strip()
        rest = "" if is_last else lines.pop() + held
        if is_last and is_empty:
            raise InputError(f"{path}: the file is empty")
        yield lines


def _decoded(path: Path) -> Iterator[tuple[str, bool]]:
    try:
        with path.open("rb") as file:
            raw = file.read(_BATCH_BYTES)
            for marks, cause in _NOT_TEXT.items():
                if raw.startswith(marks):
                    raise InputError(f"{path}: {cause}")
            decoder = codecs.getincrementaldecoder(_encoding(raw))(errors="replace")
            while True:
                following = file.read(_BATCH_BYTES)
                yield decoder.decode(raw, not following), not following
                if not (raw := following):
                    return
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    head = start[:200]
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if max(even_zeros, odd_zeros) > 0.4 * len(head) and min(even_zeros, odd_zeros) == 0:
        return "utf-16-le" if odd_zeros else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Names and numbers are ASCII in every code page, so the choice only affects remarks.
        return "cp1252"
    return "utf-8"


def parse_number(text: str | float) -> float:
    """A finite number, or a ValueError that quotes the text."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{text!r} is not a finite number")
    return number


def parse_each(texts: Sequence[str]) -> list[float]:
    """`parse_number` for each, in a third of the time."""
    try:
        if math.isfinite(sum(numbers := list(map(float, texts)))):
            return numbers
    except ValueError:
        pass
    return list(map(parse_number, texts))


def parse_numbers(text: str, names: str) -> list[float]:
    """As many comma-separated numbers as there are comma-separated `names`."""
    parts = text.split(",")
    if len(parts) != names.count(",") + 1:
        raise ValueError(f"expected {names}, got {text!r}")
    return [parse_number(part.strip()) for part in parts]
