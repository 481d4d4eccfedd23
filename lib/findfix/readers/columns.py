"""What a column's name says: what it holds, whose that is, and in which unit."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from findfix.files.cells import FOOT_M
from findfix.files.table import plain_name


def _spelt(scales: dict[str, float]) -> dict[str, float]:
    return {word: scale for words, scale in scales.items() for word in words.split()}


_LENGTH = _spelt(
    {
        "m meter meters metre metres": 1.0,
        "ft feet foot intft": FOOT_M,
        "usft ftus usfeet sft ussurveyfeet ussurveyfoot ussurveyft surveyfeet": 1200 / 3937,
        "cm": 0.01,
        "mm": 0.001,
        "km": 1000.0,
        "yd yards": 3 * FOOT_M,
        "fathoms": 6 * FOOT_M,
    }
)
_TURN = _spelt({"deg degree degrees dd decimaldegrees": 1.0, "rad radians": math.degrees(1)})
# `dm` is degrees and minutes run together, and `hhmmss` a clock time: neither has a scale.
_ANGLE = _TURN | _spelt({"dm ddmm dddmm nmea": math.nan, "e7 dege7": 1e-7})
_FIELD = _spelt(
    {
        "nt gamma gammas nanotesla": 1.0,
        "ut μt microtesla": 1e3,
        "pt": 1e-3,
        "mg mgauss": 100.0,
        "gauss": 1e5,
        "tesla": 1e9,
    }
)
_TIME = _spelt(
    {
        "s sec secs seconds": 1.0,
        "ms msec millis milliseconds": 1e-3,
        "us μs usec microseconds": 1e-6,
        "ns nanoseconds": 1e-9,
        "min minutes": 60.0,
        "h hr hours": 3600.0,
        "days": 86_400.0,
        "hhmmss": math.nan,
    }
)
UNITS = {
    "field_nt": _FIELD,
    "time_s": _TIME,
    "date": dict.fromkeys(("mdy", "dmy", "ymd"), math.nan),
    **dict.fromkeys(("east_m", "north_m"), _LENGTH | {"deg": math.nan}),
    **dict.fromkeys(("lat_deg", "lon_deg"), _ANGLE),
    **dict.fromkeys(("altitude_m", "depth_m", "layback_m"), _LENGTH),
    **dict.fromkeys(("heading_deg", "pitch_deg", "roll_deg"), _TURN),
}

_MAGNETIC = "total magnetic field intensity tot tmi reading data value raw average mean"
_DERIVED = (
    "corrected corr cor compensated comp filtered filt levelled leveled lev final anomaly residual"
)
_DATUM = "utm wgs nad etrs mga gda grid proj local pos position coord corrected corr"
# For each role: the words that name it, the most telling first, and others that may go with them.
_WORDS = {
    "field_nt": (
        "field mag tmi totalintensity btotal btot tf magnetic magnetics magnetometer gamma nt "
        "reading rdg tfa anomaly head1nt head2nt",
        f"{_MAGNETIC} {_DERIVED} d j",
    ),
    "time_s": (
        "time datetime utc unixtime epoch timestamp t seconds hhmmss tow sod zeit hora heure",
        "reading utc gmt local unix ofday elapsed",
    ),
    "date": ("date mmddyy ddmmyy yymmdd datum fecha", "reading utc local"),
    "east_m": ("east easting eastings x utme e rechtswert", _DATUM),
    "north_m": ("north northing northings y utmn n hochwert", _DATUM),
    "zone": ("zone", _DATUM),
    "lat_deg": ("lat latitude latitud breite", f"{_DATUM} n s north south decimal"),
    "lon_deg": ("lon long lng longitude longitud", f"{_DATUM} e w east west decimal"),
    "altitude_m": (
        "agl altimeter radalt clearance laser lidar radar rangefinder altitude alt height",
        "altitude alt height agl radar laser terrain ground above over bottom seabed msl amsl "
        "ellipsoid geoid",
    ),
    "depth_m": ("depth", ""),
    "layback_m": ("layback", "distance dist length total"),
    "heading_deg": ("heading hdg yaw", "true"),
    "pitch_deg": ("pitch", ""),
    "roll_deg": ("roll", ""),
    "sending": ("sending transmitting modemtx modem", ""),
    "valid": ("valid validity good ok locked lock", f"{_MAGNETIC} is flag"),
    "invalid": (
        "invalid bad rejected deadzone weaksignal poorreading instrumentmistuned",
        f"{_MAGNETIC} is flag",
    ),
    "signal": ("signal signalstrength strength sig", f"{_MAGNETIC} level"),
    "quality": ("quality signalquality sq qual qc fix", f"{_MAGNETIC} fix type"),
    "sensor": ("sensorid probeid sensor probe", "no number"),
}
COLUMNS = {role: tuple(words.split()) for role, (words, _) in _WORDS.items()}
SENSOR, TOWED, UNSAID, BOAT = range(4)
_OWNERS = {
    **dict.fromkeys(("mag", "magnetometer", "fish", "towfish", "sensor", "probe", "bird"), SENSOR),
    **dict.fromkeys(("shift", "layback", "towpoint", "usbl", "rov", "auv"), TOWED),
    **dict.fromkeys(("gps", "gnss", "nav", "vessel", "boat", "ship", "antenna", "drone"), BOAT),
}
_SIDES = "top upper bottom lower left port right starboard stbd front rear"
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]?")
# Not read, but they show that a line is a header.
_OTHERS = re.compile(
    r"line|route|atargets|nmags|counter|fid|sat\w*|hdop|[hv]acc|elevation|z|mark|"
    r"year|month|day|hour|min(ute)?|sec(ond)?|(b|mag\w*)\d?[xyz](nt)?"
)


class Name(NamedTuple):
    role: str
    rank: int = 0
    """Among the words for its role."""
    words: frozenset[str] = frozenset()
    """Those that go with that word."""
    unit: str = ""

    @property
    def owner(self) -> int:
        return min((_OWNERS[word] for word in self.words if word in _OWNERS), default=UNSAID)

    @property
    def sensor(self) -> str:
        """Which of several it belongs to: a digit or a side. Empty if it does not say."""
        own = (word for word in sorted(self.words) if word in _SIDES.split() or word in "123456789")
        return next(own, "")

    @property
    def is_derived(self) -> bool:
        return not self.words.isdisjoint(_DERIVED.split())


def is_known(name: str) -> bool:
    return bool(parse_name(name) or _OTHERS.fullmatch(plain_name(_BRACKETS.sub("", name[:80]))))


@lru_cache(maxsize=4096)
def parse_name(name: str) -> Name | None:
    """None if it has a word that is not known here, as `lat_error` and `base_mag` have."""
    if len(name) > 80 or not re.search(r"[^\W\d_]", name):
        return None
    bare = _shortened(_BRACKETS.sub("", name))
    found = (
        Name(role, rank, *others)
        for role, words in COLUMNS.items()
        for rank, word in enumerate(words)
        if word in bare and (others := _around(bare, word, role))
    )
    if (best := min(found, key=lambda one: len(one.words), default=None)) is None:
        return None
    remarks = set(re.findall(r"[a-z]+", " ".join(_BRACKETS.findall(name)).lower()))
    unit = unit_in(name, best.role)
    is_foreign = (not unit and remarks & {"nt", "ut"}) or remarks >= {"nt", "m"}
    words = best.words | remarks & _companions(best.role)
    return None if is_foreign else best._replace(words=words, unit=unit or best.unit)


def unit_in(name: str, role: str) -> str:
    """The role's unit that a name has in brackets, or as its last word or two."""
    if role == "date":
        orders = {"yymmdd": "ymd", "mmddyy": "mdy", "ddmmyy": "dmy"}
        return next((order for text, order in orders.items() if text in _shortened(name)), "")
    units, words = UNITS.get(role, {}), re.split(r"[\s_,/]+", _BRACKETS.sub("", name))
    remarks = _BRACKETS.findall(name)
    tried = [*remarks, *(word for remark in remarks for word in re.split(r"[\s,]+", remark))]
    tried += ["".join(words[at:]) for at in range(1, len(words))]
    return next((unit for unit in map(_shortened, tried) if unit in units), "")


def _shortened(name: str) -> str:
    """Plain, with one spelling for a format however many digits it shows."""
    name = re.sub("hhmmss+", "hhmmss", plain_name(name)).replace("yyyy", "yy")
    return re.sub("ddmm+$", "ddmm", name)


@lru_cache
def _companions(role: str) -> frozenset[str]:
    return frozenset([*_OWNERS, *_SIDES.split(), *_WORDS[role][1].split()])


def _around(name: str, word: str, role: str) -> tuple[frozenset[str], str] | None:
    """The words on each side of `word`, and the unit at the end."""
    units = sorted(UNITS.get(role, {}), key=len, reverse=True)
    for found in re.finditer(word, name):
        before, after = _split(name[: found.start()], role), name[found.end() :]
        for unit in (*units, "") if before is not None else ():
            rest = _split(after.removesuffix(unit), role) if after.endswith(unit) else None
            if before is not None and rest is not None:
                return before | rest, unit or "hhmmss" * (word == "hhmmss")
    return None


@lru_cache(maxsize=4096)
def _split(text: str, role: str) -> frozenset[str] | None:
    if not text:
        return frozenset()
    words = sorted(_companions(role), key=lambda word: (-len(word), word))
    for word in (*re.findall(r"^\d+", text), *words):
        if text.startswith(word) and (rest := _split(text[len(word) :], role)) is not None:
            return rest | {word}
    return None
