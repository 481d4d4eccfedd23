"""Finds a table's separator and header, from how the rows under each candidate line split."""

import csv
import itertools
import re
import statistics
from collections.abc import Callable, Iterable
from typing import NamedTuple

REMARKS = ("#", "/", "%")
_SEPARATORS = ("\t", ";", ",", "|", " ")
_MAX_TITLE_LINES, _MAX_NAME_LINE, _ROWS_JUDGED = 500, 10_000, 30
_NUMBER = re.compile(r"\s*[-+]?[.,]?\d[\d.,:/eE+-]*\s*")
_DATE, _CLOCK = re.compile(r"\d+[-/.]\w+[-/.]\d+"), re.compile(r"\d\d?:\d\d.*")
_UNIT = re.compile(r"(?i)[(\[].*[)\]]|m|ft|feet|met(er|re)s|s|ms|sec|[nuμ]T|deg(rees)?|°")

IsKnown = Callable[[str], bool]


class Header(NamedTuple):
    names: list[str]
    """Empty where a column has none."""
    separator: str
    units: tuple[str, ...] = ()
    """From a second row."""
    preamble: str = ""
    problem: str = ""
    """Why some of the names written were set aside."""


def find_header(lines: list[str], is_known: IsKnown) -> tuple[Header, int]:
    """The header, and the index of the line after it.

    It is the early line with the most known names. Names and cells may hold spaces, so spaces
    separate only if nothing else does.
    """

    def merit(at: int, separator: str) -> tuple[bool, int]:
        names = split([lines[at][:_MAX_NAME_LINE]], separator)[0]
        if (count := score(names, is_known)) <= 0:
            return False, 0
        width = _usual_width(_rows_from(lines, at + 1, separator)) or len(names)
        if width < 2 or (count == 1 and width != len(names)):
            return False, 0
        return count > 1 and separator != " ", count

    early = range(min(len(lines), _MAX_TITLE_LINES))
    merits = {(at, one): merit(at, one) for at in early for one in _SEPARATORS}
    if merits and max(merits.values())[1]:
        return header_at(lines, *max(merits, key=merits.__getitem__), is_known)
    return _by_shape(lines, is_known)


def score(names: Iterable[str], is_known: IsKnown) -> int:
    """A title such as `Date 2024-06-15` has known words too, but has values beside them."""
    return sum(-1 if _NUMBER.fullmatch(name) else is_known(name) for name in set(names))


def header_at(lines: list[str], at: int, separator: str, is_known: IsKnown) -> tuple[Header, int]:
    names, units, first = split_names(lines[at], separator), list[str](), at + 1
    if first < len(lines) and not re.search(r"(?<![A-Za-z\d])\d", lines[first]):
        below = split_names(lines[first], separator, joins_brackets=False)
        if any(map(_UNIT.fullmatch, below)) and (separator != " " or len(below) == len(names)):
            units, first = below, first + 1
    rows, problem = _rows_from(lines, first, separator), ""
    if (width := _usual_width(rows)) and width != len(names) and not units:
        rows = [row for row in rows if len(row) == width]
        names = _with_unnamed(names, rows, is_known)
        if separator == " " and width != len(names):
            names, problem = _respaced(lines[at], names, width, is_known)
    preamble = "\n".join(line[:300] for line in lines[max(at - 100, 0) : at])
    return Header(names, separator, tuple(units), preamble, problem), first


def split_names(line: str, separator: str, joins_brackets: bool = True) -> list[str]:
    line = line.lstrip("#%/ ") if separator == " " else line
    if separator == " " and joins_brackets and '"' not in line:
        return re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]?)*", line)
    return [name.strip().lstrip("#%/ ") for name in split([line], separator)[0]]


def split(lines: list[str], separator: str) -> list[list[str]]:
    """Line by line, so that one stray quote cannot swallow the rest of the file."""
    by = None if separator == " " else separator
    return [
        _split_quoted(line, separator) if '"' in line or "'$" in line else line.split(by)
        for line in lines
    ]


def _split_quoted(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    quote = '"' if '"' in line else "'"
    # The separator that is added gives an empty last cell, unless a quote is still open.
    rows = csv.reader(
        [line + separator], delimiter=separator, quotechar=quote, skipinitialspace=True
    )
    try:
        *cells, unclosed = next(rows)
    except csv.Error:
        return line.split(separator)
    return cells + unclosed.split(separator)[:-1]


def _rows_from(lines: list[str], first: int, separator: str) -> list[list[str]]:
    following = (line[:_MAX_NAME_LINE] for line in lines[first : first + _MAX_TITLE_LINES])
    rows = (one for one in following if one.lstrip()[:1] not in REMARKS and re.search(r"\d", one))
    return split(list(itertools.islice(rows, _ROWS_JUDGED)), separator)


def _usual_width(rows: list[list[str]]) -> int:
    return statistics.median_high(map(len, rows)) if rows else 0


def _with_unnamed(names: list[str], rows: list[list[str]], is_known: IsKnown) -> list[str]:
    """Names for cells that a header leaves out: a time, a hemisphere, a row number."""
    names, row = list(names), rows[0]
    for at, cell in enumerate(row[: len(names)]):
        if len(names) < len(row) and _DATE.fullmatch(cell) and _CLOCK.fullmatch(row[at + 1]):
            if not re.search("(?i)time|utc", "".join(names[at + 1 : at + 2])):
                names[at : at + 1] = "date", "time"
        elif len(names) < len(row) and row[at + 1] in (*"NSEW",) and is_known(names[at]):
            names.insert(at + 1, "")
    numbers = [int(one[0]) for one in rows if one[0].isdecimal() and len(one[0]) < 10]
    is_numbered = len(numbers) > 2 and numbers == list(range(1, len(rows) + 1))
    return ["", *names] if is_numbered and len(row) == len(names) + 1 and row[-1] else names


def _respaced(line: str, names: list[str], width: int, is_known: IsKnown) -> tuple[list[str], str]:
    """With spaces in names or cells, only those before the first strange word are in step."""
    if len(wide := re.split(r"\s{2,}|\t", line.lstrip("#%/ ").strip())) == width:
        return wide, ""
    names, at = list(names), 0
    while len(names) > width and at < len(names) - 1:
        if is_known(joined := " ".join(names[at : at + 2])):
            names[at : at + 2] = [joined]
        else:
            at += 1
    sure = list(itertools.takewhile(is_known, names))
    if len(names) == width or not any(map(is_known, names[len(sure) :])):
        return names, ""
    problem = f"its header has {len(names)} words over rows of {width} cells"
    return (sure + [""] * width)[:width], problem


def _by_shape(lines: list[str], is_known: IsKnown) -> tuple[Header, int]:
    """No name is known. The separator is the one that leaves numbers, and a header has none."""

    def numbers(row: list[str]) -> int:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in row)

    def merit(separator: str) -> float:
        rows = _rows_from(lines, len(lines) // 2, separator) or _rows_from(lines, 0, separator)
        return sum(numbers(row) / len(row) for row in rows if len(row) > 1)

    separator = max(_SEPARATORS, key=merit)
    width = _usual_width(_rows_from(lines, len(lines) // 2, separator))
    rows = split(lines[:_MAX_TITLE_LINES], separator)
    starts = (at for at, row in enumerate(rows) if len(row) == width and numbers(row) > 1)
    first = next(starts, 0)
    above = [at for at in range(first) if lines[at].strip()][-1:]
    if above and not numbers(rows[above[0]]) and len(rows[above[0]]) >= width:
        return header_at(lines, above[0], separator, is_known)
    return Header([""] * width, separator), first
