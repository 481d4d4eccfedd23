"""The helm's logic conditions. They are parsed, never evaluated as Python."""

import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from findfix.moos.message import Value, auto_typed

_MAX_NESTING = 50
_TOKEN = re.compile(r'\s*(\$\(\w+\)|"[^"]*"|[<>!=]=|[()<>=!]|[^\s()<>=!"]+)')
_ORDER: dict[str, Callable[[Any, Any], bool]] = {
    "=": operator.eq,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_Test = Callable[[Mapping[str, Value]], bool]


class Condition:
    """As in the helm, a comparison with a variable that has no value yet is false."""

    def __init__(self, text: str) -> None:
        self.variables: list[str] = []
        self._tokens = _TOKEN.findall(text)[::-1]
        try:
            if _TOKEN.sub("", text).strip():
                raise ValueError("a quote is not closed")
            self.holds = self._expression(0)
            if self._tokens:
                raise ValueError(f"unexpected {self._tokens[-1]}")
        except ValueError as error:
            raise ValueError(f"bad condition {text!r}: {error}") from None

    def _take(self) -> str:
        if not self._tokens:
            raise ValueError("it ends too soon")
        return str(self._tokens.pop())

    def _expression(self, depth: int) -> _Test:
        tests, joiners = [self._term(depth)], set()
        while self._tokens and self._tokens[-1].lower() in ("and", "or"):
            joiners.add(self._take().lower())
            tests.append(self._term(depth))
        if len(joiners) > 1:
            raise ValueError("use parentheses to mix and with or")
        combine = any if "or" in joiners else all
        return (lambda known: combine(test(known) for test in tests)) if joiners else tests[0]

    def _term(self, depth: int) -> _Test:
        if depth > _MAX_NESTING:
            raise ValueError(f"it is nested more than {_MAX_NESTING} deep")
        token = self._take()
        if token == "!":
            inner = self._term(depth + 1)
            return lambda known: not inner(known)
        if token == "(":
            inner = self._expression(depth + 1)
            if self._take() != ")":
                raise ValueError("a parenthesis is not closed")
            return inner
        relation, right = self._take(), self._take()
        if relation not in _ORDER or not re.match(r"\w", token) or right in (*_ORDER, *"()!"):
            raise ValueError(f"expected VARIABLE = value, got {token} {relation} {right}")
        self.variables.append(token)
        if right.startswith("$("):
            self.variables.append(other := right[2:-1])
            return lambda known: _compare(known.get(token), relation, known.get(other))
        value = auto_typed(right)
        return lambda known: _compare(known.get(token), relation, value)


def _compare(left: Value | None, relation: str, right: Value | None) -> bool:
    if isinstance(left, str) and isinstance(right, str):
        if relation == "==":
            return f":{left}:" in f":{right}:" or f":{right}:" in f":{left}:"
        return _ORDER[relation](left, right)
    numbers = [auto_typed(side) if isinstance(side, str) else side for side in (left, right)]
    return all(isinstance(n, float) for n in numbers) and _ORDER[relation](*numbers)
