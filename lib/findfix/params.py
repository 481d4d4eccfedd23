"""Parameters declared once, as dataclass fields; parsing, help and docs derive from that.

A field's type is `float`, `int`, `bool`, `str`, a `Literal` of words, a class with a `parse`
method, any of these `| None`, or `tuple[X, ...]` for a key that may be repeated. A class that
reads a person's text more strictly than a program's also has `parse_setting`.
"""

import dataclasses
import types
import typing
from collections.abc import Iterable
from dataclasses import MISSING, dataclass
from functools import cache
from typing import Any, Literal, NamedTuple, TypeVar

from findfix.errors import InputError, suggest
from findfix.files.text import parse_number

Config = TypeVar("Config")


def param(
    default: Any = MISSING,
    *,
    doc: str,
    low: float | None = None,
    high: float | None = None,
    example: str | None = None,
    is_global: bool = False,
) -> Any:
    """Declare a parameter. One with no default is required, and needs an `example`.

    A global parameter may also be set outside the app's block, for the whole mission file.
    """
    details = {"doc": doc, "low": low, "high": high, "example": example, "is_global": is_global}
    return dataclasses.field(default=default, kw_only=True, metadata=details)


class Setting(NamedTuple):
    """A `key = value` line, and where it stands."""

    key: str
    value: str
    place: str = ""


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Any
    repeats: bool
    default: Any
    doc: str
    low: float | None
    high: float | None
    example: str | None
    is_global: bool

    @property
    def required(self) -> bool:
        return self.default is MISSING

    @property
    def default_text(self) -> str | None:
        """The default as a mission file would have it; None if there is no such text."""
        if self.required or self.default in (None, "") or self.repeats:
            return None
        if isinstance(self.default, bool):
            return str(self.default).lower()
        return f"{self.default:g}" if isinstance(self.default, float) else str(self.default)

    def parse(self, text: str) -> Any:
        if self.kind is str:
            return text
        if self.kind is bool:
            return _choose(text, ("true", "false", "yes", "no")) in ("true", "yes")
        if typing.get_origin(self.kind) is Literal:
            return _choose(text, typing.get_args(self.kind))
        if self.kind not in (int, float):
            return getattr(self.kind, "parse_setting", self.kind.parse)(text)
        number = parse_number(text)
        if self.kind is int and not number.is_integer():
            raise ValueError(f"{text!r} is not a whole number")
        if self.low is not None and number < self.low:
            raise ValueError(f"{text} is below the least allowed, {self.low:g}")
        if self.high is not None and number > self.high:
            raise ValueError(f"{text} is above the most allowed, {self.high:g}")
        return self.kind(number)


def _choose(text: str, words: tuple[str, ...]) -> str:
    if text.lower() not in words:
        raise ValueError(f"{text!r} is not one of {', '.join(words)}")
    return text.lower()


def fold(key: str) -> str:
    """The form in which keys are compared: `AppTick`, `apptick` and `app_tick` are one key."""
    return key.lower().replace("_", "")


def parameters(config_class: type) -> dict[str, Parameter]:
    """The class's parameters by folded name, in the order declared."""
    return _declared(config_class)


@cache
def _declared(config_class: type) -> dict[str, Parameter]:
    hints = typing.get_type_hints(config_class)
    found = {}
    for field in dataclasses.fields(config_class):
        kind = hints[field.name]
        origin = typing.get_origin(kind)
        if origin in (types.UnionType, typing.Union, tuple):
            kind = typing.get_args(kind)[0]
        found[fold(field.name)] = Parameter(
            field.name, kind, origin is tuple, field.default, **field.metadata
        )
    return found


def parse_settings(
    config_class: type, settings: Iterable[Setting]
) -> tuple[dict[str, Any], list[str]]:
    """The values that `settings` give, and one message for each line that gives none."""
    declared = parameters(config_class)
    values: dict[str, Any] = {}
    problems = []
    for key, text, place in settings:
        where = f"{place}: " if place else ""
        parameter = declared.get(fold(key))
        if parameter is None:
            hint = suggest(key, (known.name for known in declared.values()))
            problems.append(f"{where}unknown parameter {key}{hint}")
            continue
        try:
            value = parameter.parse(text)
        except ValueError as error:
            problems.append(f"{where}{key}: {error}")
            continue
        name = parameter.name
        values[name] = (*values.get(name, ()), value) if parameter.repeats else value
    return values, problems


def configure(
    config_class: type[Config], settings: Iterable[Setting], owner: str
) -> tuple[Config, list[str]]:
    """A configuration, and messages about keys that it does not know, which MOOS only warns of.

    Raises InputError for a bad value, since whoever wrote it did not want the default; and, naming
    `owner`, if the values do not make a usable configuration.
    """
    cls: type = config_class
    declared, settings = parameters(cls), list(settings)
    values, errors = parse_settings(cls, (one for one in settings if fold(one.key) in declared))
    if errors:
        raise InputError("; ".join(errors))
    _, problems = parse_settings(cls, (one for one in settings if fold(one.key) not in declared))
    missing = [p.name for p in declared.values() if p.required and p.name not in values]
    try:
        if missing:
            raise ValueError(f"needs {', '.join(missing)}")
        return config_class(**values), problems
    except ValueError as error:
        raise InputError("; ".join([f"{owner}: {error}", *problems])) from None
