"""The helm's logic conditions. They are parsed, never evaluated as Python."""

import operator
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from findfix.embedded.grammar import Tree, read_as_helm, read_loosely, spelling
from findfix.messages.message import Value, auto_typed

_ORDER: dict[str, Callable[[Any, Any], bool]] = {
    "=": operator.eq,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_AGE = "_DELTA"


class Condition:
    """As in the helm, a comparison with a variable that has no value yet is false."""

    def __init__(self, text: str) -> None:
        self.warning = ""
        """Set if only the embedded helm takes this spelling."""
        strict = read_as_helm(text)
        try:
            self._tree = strict or read_loosely(text)
        except ValueError as error:
            raise ValueError(f"bad condition {text!r}: {error}") from None
        if not strict:
            mended = spelling(self._tree)
            advice = f": write {mended}" if read_as_helm(mended) else ""
            self.warning = f"the real helm refuses the condition {text.strip()}{advice}"
        names = list(_variables(self._tree))
        self.variables = names + [one.removesuffix(_AGE) for one in names if one.endswith(_AGE)]
        self._is_timed = len(self.variables) > len(names)
        self._judged: list[Value | None] | None = None
        self._truth = False

    def holds(self, known: Mapping[str, Value], now_s: float = 0.0) -> bool:
        """Where nothing posts X_DELTA, it is the time since the time that X holds."""
        values = list(map(known.get, self.variables))
        if self._is_timed or values != self._judged:
            self._judged, self._truth = values, self._judge(known, now_s)
        return self._truth

    def _judge(self, known: Mapping[str, Value], now_s: float) -> bool:
        def value_of(name: str) -> Value | None:
            if name in known or not name.endswith(_AGE):
                return known.get(name)
            then_s = _number(known.get(name.removesuffix(_AGE)))
            return None if then_s is None else now_s - then_s

        return _holds(self._tree, value_of)


def _variables(tree: Tree) -> Iterator[str]:
    for side, part in enumerate(tree.parts):
        if isinstance(part, Tree):
            yield from _variables(part)
        elif side == 0 or part.startswith("$("):
            yield part[2:-1] if side else part


def _holds(tree: Tree, value_of: Callable[[str], Value | None]) -> bool:
    if tree.relation not in _ORDER:
        truths = [isinstance(part, Tree) and _holds(part, value_of) for part in tree.parts]
        return {"and": all(truths), "or": any(truths), "!": not truths[0]}[tree.relation]
    name, other = tree.parts
    if not (isinstance(name, str) and isinstance(other, str)):
        return False
    left = value_of(name)
    if other.startswith("$("):
        right = value_of(other[2:-1])
    else:
        right = other if other.startswith('"') else auto_typed(other)
    if isinstance(left, str) and isinstance(right, str):
        compare = _fields_match if tree.relation == "==" else _ORDER[tree.relation]
        return compare(_unquoted(left), _unquoted(right))
    numbers = _number(left), _number(right)
    return None not in numbers and _ORDER[tree.relation](*numbers)


def _unquoted(text: str) -> str:
    return text[1:-1] if re.fullmatch('".*"', text) else text


def _number(value: Value | None) -> float | None:
    number = auto_typed(_unquoted(value).strip()) if isinstance(value, str) else value
    return number if isinstance(number, float) else None


def _fields_match(left: str, right: str) -> bool:
    """Whether one is a run of the other's colon-parted fields, as MODE == SURVEY asks.

    The helm looks for the run's later fields 1, 3, 6 ... places on, so a run of three seldom
    matches, even itself. That is kept: a mission must behave here as it will at sea.
    """
    if not (left and right and (left in right or right in left)):
        return False
    run, whole = sorted(
        ([field.strip() for field in text.removesuffix(":").split(":")] for text in (right, left)),
        key=len,
    )
    steps, start = [number * (number + 1) // 2 for number in range(len(run))], 0
    while start + steps[-1] < len(whole):
        if [whole[start + step] for step in steps] == run:
            return True
        start += 1 + steps[-1] * (whole[start] == run[0])
    return False
