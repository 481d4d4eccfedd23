"""A navigation app's `input` lines: which variables hold a reading, in what units and frame."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from findfix.errors import suggest
from findfix.files.text import parse_number
from findfix.messages.message import Fields, Message

Quantity = Literal["heading", "pitch", "roll", "depth", "speed", "velocity", "position", "range"]

# Each gives the factor to degrees, metres or seconds. The first is the default.
_ANGLE = {"deg": 1.0, "rad": 180 / math.pi}
_SPEED = {"m/s": 1.0, "cm/s": 0.01, "mm/s": 0.001, "knots": 1852 / 3600}
_LENGTH = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_TIME = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
# A driver that reads the clock for each post stamps one reading's parts a little differently.
_TOGETHER_S = 0.04
_WORDS_FOR_VALID = ("true", "yes", "a", "ok", "valid")


class _Form(NamedTuple):
    quantity: Quantity
    needed: tuple[str, ...]
    units: dict[str, float]
    optional: tuple[str, ...] = ()
    options: tuple[str, ...] = ()


_NORTH = ("north", "declination", "offset")
_FORMS = (
    _Form("heading", ("heading",), _ANGLE, ("rate",), _NORTH),
    _Form("heading", ("yaw",), _ANGLE, (), _NORTH),
    _Form("pitch", ("pitch",), _ANGLE),
    _Form("roll", ("roll",), _ANGLE),
    _Form("depth", ("depth",), _LENGTH),
    _Form("speed", ("speed",), _SPEED),
    _Form("velocity", ("forward", "starboard"), _SPEED, ("down",), ("offset",)),
    _Form("velocity", ("eastward", "northward"), _SPEED, (), _NORTH),
    _Form("position", ("x", "y"), _LENGTH, (), ("follow_below",)),
    _Form("range", ("one_way",), _TIME, ("id",), ("beacon",)),
    _Form("range", ("round_trip",), _TIME, ("id",), ("beacon", "turnaround")),
    _Form("range", ("range",), _LENGTH, ("id", "bearing"), ("beacon", "offset")),
)
_WORD_OPTIONS = ("units", "north", "beacon")


class Part(NamedTuple):
    """Written `VARIABLE` or `VARIABLE:field`, after a minus sign if its sense is the reverse."""

    variable: str
    field: str = ""
    sign: float = 1.0

    @classmethod
    def parse(cls, text: str) -> "Part":
        variable, _, key = text.removeprefix("-").partition(":")
        if not variable[:1].isalpha() or " " in variable:
            raise ValueError(f"{text!r} is not a variable's name")
        return cls(variable, key.lower(), -1.0 if text.startswith("-") else 1.0)


@dataclass(frozen=True)
class Input:
    quantity: Quantity
    parts: dict[str, Part]
    """By role, such as `forward`."""
    needed: tuple[str, ...]
    factor: float
    numbers: dict[str, float]
    north: str = "grid"
    beacon: str = ""

    @classmethod
    def parse(cls, text: str) -> "Input":
        given = Fields(text)
        form = next((one for one in _FORMS if one.needed[0] in given), None)
        if form is None:
            firsts = [one.needed[0] for one in _FORMS]
            raise ValueError(f"{text!r} names none of {', '.join(firsts)}")
        roles = (*form.needed, *form.optional, "valid")
        known = (*roles, *form.options, "units")
        for key in given:
            if key not in known:
                hint = suggest(key, known) or f", which takes {', '.join(known[1:])}"
                raise ValueError(f"{key} does not go with {form.needed[0]}{hint}")
        units = given.get("units", next(iter(form.units))).lower()
        if units not in form.units:
            raise ValueError(f"the units {units} are not one of {', '.join(form.units)}")
        north = given.get("north", "grid").lower()
        if north not in ("grid", "true", "magnetic"):
            raise ValueError(f"north={north} is not one of grid, true, magnetic")
        if (north == "magnetic") != ("declination" in given):
            raise ValueError("north=magnetic and declination go together")
        parts = {
            role: Part.parse(given[role]) for role in roles if role in given or role in form.needed
        }
        numbers = {
            key: given.number(key)
            for key in form.options
            if key in given and key not in _WORD_OPTIONS
        }
        beacon = given.get("beacon", "").lower()
        return cls(form.quantity, parts, form.needed, form.units[units], numbers, north, beacon)

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(part.variable for part in self.parts.values()))


class Reading(NamedTuple):
    time_s: float
    values: dict[str, float]
    """By role, in degrees, metres and seconds."""
    is_valid: bool = True
    sender: str = ""


@dataclass
class Gatherer:
    """Puts the parts of one input's readings, which may come one at a time, back together."""

    line: Input
    _values: dict[str, float] = field(default_factory=dict)
    _fresh_s: dict[str, float] = field(default_factory=dict)
    _is_flagged_valid: bool = False
    _sender: str = ""

    def add(self, message: Message) -> Reading | None:
        """A reading, once every variable with a number in it has come again."""
        line = self.line
        for role, part in line.parts.items():
            if part.variable == message.name:
                self._take(role, part, message)
        awaited = {one.variable for role, one in line.parts.items() if role not in ("valid", "id")}
        if message.name not in awaited:
            return None
        self._fresh_s[message.name] = message.time_s
        times_s = self._fresh_s.values()
        if len(times_s) < len(awaited) or max(times_s) - min(times_s) > _TOGETHER_S:
            return None
        values, self._values, self._fresh_s = self._values, {}, {}
        is_valid = self._is_flagged_valid or "valid" not in line.parts
        is_finite = all(map(math.isfinite, values.values()))
        return Reading(message.time_s, values, is_valid and is_finite, self._sender)

    def _take(self, role: str, part: Part, message: Message) -> None:
        text = message.text
        if part.field:
            fields = Fields(text)
            if part.field not in fields and role not in (*self.line.needed, "valid"):
                return
            text = fields[part.field]
        word = text.strip().lower()
        if role == "id":
            self._sender = word.removesuffix(".0")
        elif role == "valid":
            self._is_flagged_valid = word in _WORDS_FOR_VALID or _is_positive(word)
        elif word.lstrip("+-") == "nan":
            # That is how many drivers say that they have no reading.
            self._values[role] = math.nan
        else:
            factor = 1.0 if role == "bearing" else self.line.factor
            self._values[role] = part.sign * factor * parse_number(text)


def _is_positive(word: str) -> bool:
    try:
        return parse_number(word) > 0
    except ValueError:
        return False
