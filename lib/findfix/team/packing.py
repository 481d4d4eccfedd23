"""Packs a variable's value into as few bits as its declared bounds and precision need."""

import dataclasses
import math
import re
from dataclasses import dataclass

from findfix.files.text import parse_number
from findfix.geo.geometry import Polygon

_KEYS = ("var", "fields", "priority", "ttl", "reliable", "key", "to", "from", "as")
_MAX_TEXT, _MAX_POINTS, _MAX_HEX = 40, 9, 100


@dataclass(frozen=True)
class Field:
    """`name:low:high:step` for a number, `name:a/b/c` for a word, `name:text:length`, or
    `name:hex:digits` for a whole number in hexadecimal.

    `name:points:most:low:high:step` is a list of points, `x,y:x,y`. It must be the only field.
    """

    name: str
    states: int
    low: float = 0.0
    step: float = 0.0
    words: tuple[str, ...] = ()
    # A saved queue knows its messages by their fields' repr, so that must stay as released.
    points: int = dataclasses.field(default=0, repr=False)
    """How many it can hold, if it is a list of points. `states` is then for all of them."""
    is_hex: bool = dataclasses.field(default=False, repr=False)

    @classmethod
    def parse(cls, text: str) -> "Field":
        name, *rest = text.split(":")
        if len(rest) == 1 and "/" in rest[0]:
            words = tuple(rest[0].split("/"))
            return cls(name.lower(), len(words), words=words)
        if len(rest) == 2 and rest[0] == "text" and 1 <= parse_number(rest[1]) <= _MAX_TEXT:
            return cls(name.lower(), 128 ** int(parse_number(rest[1])))
        if len(rest) == 2 and rest[0] == "hex" and 1 <= parse_number(rest[1]) <= _MAX_HEX:
            return cls(name.lower(), 16 ** int(parse_number(rest[1])), is_hex=True)
        if len(rest) == 5 and rest[0] == "points" and 1 <= parse_number(rest[1]) <= _MAX_POINTS:
            one, most = cls.parse(":".join([name, *rest[2:]])), int(parse_number(rest[1]))
            return cls(one.name, (one.states + 1) ** (2 * most), one.low, one.step, points=most)
        if len(rest) == 3:
            low, high, step = map(parse_number, rest)
            if step > 0 and 0 < (high - low) / step < 2**50:
                return cls(name.lower(), math.ceil((high - low) / step - 1e-9) + 1, low, step)
        raise ValueError(
            f"expected name:low:high:step, name:a/b/c, name:text:length, name:hex:digits or "
            f"name:points:most:low:high:step, got {text!r}"
        )

    @property
    def bits(self) -> int:
        return (self.states - 1).bit_length()

    @property
    def _coordinate(self) -> "Field":
        return Field(self.name, round(self.states ** (0.5 / self.points)) - 1, self.low, self.step)

    def pack(self, text: str) -> int:
        """A value out of bounds is refused, since a clipped position is a wrong one."""
        if self.points:
            one, polygon = self._coordinate, Polygon.parse(text)
            digits = [1 + one.pack(str(metres)) for corner in polygon.corners for metres in corner]
            code = sum(digit * (one.states + 1) ** at for at, digit in enumerate(digits))
        elif self.words:
            code = self.words.index(text) if text in self.words else -1
        elif self.is_hex:
            code = int(text, 16) if re.fullmatch("[0-9a-fA-F]+", text) else -1
        elif self.step:
            code = round((parse_number(text) - self.low) / self.step)
        else:
            is_plain = text.isascii() and text.isprintable()
            code = sum(ord(letter) << 7 * at for at, letter in enumerate(text)) if is_plain else -1
        if not 0 <= code < self.states:
            raise ValueError(f"{self.name}={text} is outside what was declared")
        return code

    def unpack(self, code: int) -> str:
        if code >= self.states:
            raise ValueError(f"{self.name} is outside what was declared")
        if self.points:
            one, numbers = self._coordinate, []
            while code:
                code, digit = divmod(code, one.states + 1)
                numbers.append(one.unpack(digit - 1))
            return ":".join(map(",".join, zip(numbers[::2], numbers[1::2], strict=True)))
        if self.words:
            return self.words[code]
        if self.is_hex:
            return f"{code:x}"
        if self.step:
            return f"{round(self.low + code * self.step, 9):.12g}"
        letters = (chr(code >> at & 127) for at in range(0, code.bit_length(), 7))
        return re.sub(r"[^ -~]", "", "".join(letters))


@dataclass(frozen=True)
class Carried:
    """A variable to carry: `var=NAME, fields=A|B|...`, and options. A lone field named `value`
    is the variable's whole value; other fields are those of a `key=value,...` string."""

    variable: str
    fields: tuple[Field, ...]
    priority: float
    ttl_s: float
    reliable: bool
    key: str
    to: tuple[int, ...]
    senders: tuple[int, ...]
    """If there are any, what other nodes post stays with them."""
    alias: str = ""
    """What it is posted as where it arrives, if not by its own name."""

    @classmethod
    def parse(cls, text: str) -> "Carried":
        pairs = (part.partition("=") for part in text.replace(" ", "").split(","))
        given = {key.lower(): value for key, _, value in pairs}
        if set(given) - set(_KEYS) or not (given.get("var") and given.get("fields")):
            raise ValueError(
                f"expected var, fields and any of {', '.join(_KEYS[2:])}, got {text!r}"
            )
        fields = tuple(map(Field.parse, given["fields"].split("|")))
        if len(fields) > 1 and any(field.points for field in fields):
            raise ValueError("a list of points must be the only field")
        key = given.get("key", "").lower()
        priority = parse_number(given.get("priority", 1))
        ttl_s = parse_number(given.get("ttl", 1800))
        reliable = given.get("reliable", "true").lower()
        if key not in ("", *(field.name for field in fields)):
            raise ValueError(f"the key {key} is not one of the fields")
        if ttl_s <= 0 or reliable not in ("true", "false"):
            raise ValueError("ttl must be above zero, and reliable true or false")
        to, senders = (_nodes(given.get(name, "")) for name in ("to", "from"))
        options = priority, ttl_s, reliable == "true", key, to, senders, given.get("as", "")
        return cls(given["var"], fields, *options)

    @property
    def bits(self) -> int:
        return sum(field.bits for field in self.fields)

    @property
    def is_scalar(self) -> bool:
        return [field.name for field in self.fields] == ["value"]

    def pack(self, text: str) -> int:
        parts = [text] if self.fields[0].points else text.split(",")
        pairs = (part.partition("=") for part in parts)
        given = (
            {"value": text}
            if self.is_scalar
            else {k.strip().lower(): v.strip() for k, _, v in pairs}
        )
        payload = 0
        for field in self.fields:
            if field.name not in given:
                raise ValueError(f"the field {field.name} is missing")
            payload = payload << field.bits | field.pack(given[field.name])
        return payload

    def key_of(self, payload: int) -> int | None:
        for field in reversed(self.fields) if self.key else ():
            payload, code = divmod(payload, 1 << field.bits)
            if field.name == self.key:
                return code
        return None

    def values(self, payload: int) -> dict[str, str]:
        values, left = {}, self.bits
        for field in self.fields:
            left -= field.bits
            values[field.name] = field.unpack(payload >> left & (1 << field.bits) - 1)
        return values

    def unpack(self, payload: int) -> str | float:
        values = self.values(payload)
        if self.is_scalar:
            is_number = self.fields[0].step and not self.fields[0].points
            return float(values["value"]) if is_number else values["value"]
        return ",".join(f"{name}={value}" for name, value in values.items())


def _nodes(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"([1-8](:[1-8])*)?", text):
        raise ValueError(f"expected nodes from 1 to 8, as 1:5, got {text!r}")
    return tuple(int(node) for node in text.split(":") if node)
