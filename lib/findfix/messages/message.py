"""MOOS messages, declared variables, and the `key=value,key=value` strings that they carry."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from findfix.files.text import parse_each, parse_number

Value = float | str | bytes


class Message(NamedTuple):
    name: str
    value: Value
    time_s: float
    source: str = ""
    community: str = ""

    @property
    def number(self) -> float:
        """The value as a finite number, or a ValueError."""
        value = self.value
        if type(value) is float and math.isfinite(value):
            return value
        return parse_number(value if isinstance(value, float) else self.text)

    @property
    def text(self) -> str:
        if type(value := self.value) is str:
            return value
        return decode_text(value) if isinstance(value, bytes) else str(value)


@dataclass(frozen=True)
class Variable:
    """A MOOS variable, with what `--interface` and the reference docs say about it."""

    name: str
    doc: str
    example: str


def as_variables(given: Variable | str | Iterable[Variable | str]) -> tuple[Variable, ...]:
    """A plug-in may give plain names, and may leave the comma out of a tuple of one."""
    listed = [given] if isinstance(given, Variable | str) else list(given)
    if not all(isinstance(one, Variable | str) for one in listed):
        raise TypeError(f"expected variables or their names, not {given!r}")
    return tuple(Variable(one, "", "") if isinstance(one, str) else one for one in listed)


def auto_typed(text: str) -> float | str:
    """A number if the text is one, else the text without its quotes."""
    is_number = re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)", text)
    return float(text) if is_number else text.strip('"')


def joined(numbers: Iterable[float], layout: str, between: str = ":") -> str:
    return between.join([format(number, layout) for number in numbers])


def decode_text(raw: bytes) -> str:
    """MOOS strings have no encoding, so bytes that are not UTF-8 are read as Latin-1."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


class Fields(dict[str, str]):
    """The fields of a `key=value,key=value` string, by lower-case key."""

    def __init__(self, text: str) -> None:
        for part in text.split(","):
            key, _, value = part.partition("=")
            self[key.strip().lower()] = value.strip()

    def __missing__(self, key: str) -> str:
        raise ValueError(f"the field {key} is missing")

    def number(self, key: str) -> float:
        return parse_number(self[key])

    def numbers(self, key: str, count: int | None = None) -> list[float]:
        """A field that holds numbers joined by colons."""
        numbers = parse_each(self[key].split(":"))
        if count not in (None, len(numbers)):
            raise ValueError(f"the field {key} should hold {count} numbers")
        return numbers
