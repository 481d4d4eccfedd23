"""Reads one cell of a table: a number with a unit, an angle, a clock time or a date."""

import datetime
import math
import re
from collections.abc import Callable, Iterable
from functools import lru_cache

FOOT_M = 0.3048
_UNIT = re.compile(r"(?i)(.*?\d\.?) ?(m|ft|nt|gamma|s|deg|°|\*)")
_ANGLE = re.compile(
    r"(?i)([NSEW]?) ?([-+]?)([\d.,]+)(?:[°od: -] ?([\d.,]+))?(?:['m:\u2032\u2019 -] ?([\d.,]+))?"
    r"[°o'\"\u2032\u2019\u201d ]*([NSEW]?)"
)
_CLOCK = re.compile(
    r"(?i)(?:(.{6,40}?)[T ,_]\s*)??(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d*)?))? ?([AP]M)?"
    r" ?(?:Z|UTC|([-+]\d\d):?(\d\d))?"
)
_EPOCH = datetime.date(1970, 1, 1)
_NO_DEFAULT = datetime.datetime(1, 1, 1)


def with_unit(read: Callable[[str], float], cell: str) -> float:
    """A star after a number is the instrument's own word that the reading is bad."""
    try:
        return read(cell)
    except ValueError:
        if (parts := _UNIT.fullmatch(cell[:60])) is None:
            raise
    return read(parts[1]) * {"ft": FOOT_M, "*": math.nan}.get(parts[2].lower(), 1.0)


def angle_deg(cell: str) -> float:
    """Decimal degrees, or degrees and minutes, or seconds too, with a sign or a hemisphere."""
    if (parts := _ANGLE.fullmatch(cell[:60])) is None:
        return float(cell.replace(",", "."))
    before, minus, *numbers, after = parts.groups("0")
    degrees, minutes, seconds = (float(number.replace(",", ".")) for number in numbers)
    if (before or after) and re.match(r"\d{4}", numbers[0]):
        degrees, minutes = divmod(degrees, 100)
    is_negative = minus == "-" or (before or after).upper() in ("S", "W")
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if is_negative else 1)


def split_clock(cell: str) -> tuple[str, float]:
    """The date as written, if any, and the UTC seconds since that day began."""
    if (parts := _CLOCK.fullmatch(cell)) is None:
        raise ValueError(cell)
    date, hours, minutes, seconds, half, zone_hours, zone_minutes = parts.groups("")
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    clock_s = hour * 3600 + int(minutes) * 60 + float(seconds.replace(",", ".") or 0)
    if zone_hours:
        clock_s -= int(zone_hours) * 3600 + int(zone_hours[0] + zone_minutes) * 60
    return date, clock_s


@lru_cache(maxsize=1024)
def _readings_of(text: str, order: str) -> tuple[datetime.date | None, datetime.date | None]:
    """The date if the month comes before the day, and if it comes after."""
    if re.fullmatch(r"\d{6}", text):
        pairs = [text[at : at + 2] for at in (0, 2, 4)]
        ways = [
            _readings_of("/".join(pairs), one)[0] for one in ([order] if order else ("ymd", "dmy"))
        ]
        return ways[0] or ways[-1], ways[-1] or ways[0]
    if re.fullmatch(r"\d{5}", text):
        spreadsheet = datetime.date(1899, 12, 30) + datetime.timedelta(int(text))
        return spreadsheet, spreadsheet
    from dateutil import parser

    try:
        month_first, day_first = (
            parser.parse(
                text[:60],
                default=_NO_DEFAULT,
                dayfirst=first,
                yearfirst=order == "ymd",
                ignoretz=True,
            ).date()
            for first in ((order == "dmy",) * 2 if order else (False, True))
        )
    except (ValueError, OverflowError, ArithmeticError):
        return None, None
    if month_first.year < 1900:
        return None, None
    if re.match(r"\d{4}", text):
        return _readings_of(text, "") if order == "dmy" else (month_first, month_first)
    return (day_first if re.match(r"\d\d?\.", text) else month_first), day_first


def day_starts_s(
    texts: Iterable[str], hint: datetime.date | None, order: str = ""
) -> dict[str, float]:
    """The Unix time at which each date began, leaving out what is no date.

    `order` is `mdy`, `dmy` or `ymd`, if it is known.
    Raises ValueError if day and month could be either way round and `hint` does not settle it.
    """
    both = {text: pair for text in texts if all(pair := _readings_of(text, order))}
    ways = [{text: pair[way] or _EPOCH for text, pair in both.items()} for way in (0, 1)]
    if ways[0] != ways[1]:
        # A survey's days are close together, and the wrong way round they are months apart.
        days = [[*way.values(), *filter(None, [hint])] for way in ways]
        spans = [max(dates) - min(dates) for dates in days]
        if spans[0] == spans[1]:
            text = next(text for text in both if ways[0][text] != ways[1][text])
            raise ValueError(f"{text} may be {ways[0][text]} or {ways[1][text]}")
        ways = ways[spans[1] < spans[0] :]
    return {text: (date - _EPOCH).days * 86_400.0 for text, date in ways[0].items()}
