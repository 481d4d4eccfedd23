"""The one place where users' text files are opened and decoded."""

import codecs
import math
import re
import unicodedata
from pathlib import Path

from findfix.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans({"\u2212": "-", "\ufeff": "", "\u200b": ""})


def read_lines(path: Path) -> list[str]:
    """The file's lines, whatever its encoding and line ends. Refuses an empty or binary file."""
    try:
        text = _decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    # A logger that lost power leaves zeros at the end; DOS programs leave a Ctrl-Z.
    text = text.rstrip("\0\x1a")
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    if "\0" in text:
        raise InputError(f"{path}: this is a binary file, not text")
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN)
    return re.split(r"\r*\n|\r", text)


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    head = raw[:200]
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if max(even_zeros, odd_zeros) > 0.4 * len(head) and min(even_zeros, odd_zeros) == 0:
        return raw.decode("utf-16-le" if odd_zeros else "utf-16-be", errors="replace")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Names and numbers are ASCII in every code page, so the choice only affects remarks.
        return raw.decode("cp1252", errors="replace")


def parse_number(text: str | float) -> float:
    """A finite number, or a ValueError that quotes the text."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{text!r} is not a finite number")
    return number


def parse_numbers(text: str, names: str) -> list[float]:
    """As many comma-separated numbers as there are comma-separated `names`."""
    parts = text.split(",")
    if len(parts) != names.count(",") + 1:
        raise ValueError(f"expected {names}, got {text!r}")
    return [parse_number(part.strip()) for part in parts]
