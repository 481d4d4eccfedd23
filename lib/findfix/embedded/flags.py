"""A behaviour's flags as the helm posts them: on a condition, and with their macros filled in."""

import hashlib
import re
from collections import Counter
from collections.abc import Mapping

from findfix.embedded.conditions import Condition
from findfix.helm.behavior import Flag
from findfix.helm.bhv_file import PYTHON_KIND
from findfix.messages.message import Value, auto_typed

_MACRO = re.compile(r"\$\[(\w+)\]|\$\((\w+)\)")
_OWNSHIP = {"OSX": "NAV_X", "OSY": "NAV_Y", "OSH": "NAV_HEADING", "OSV": "NAV_SPEED"}


class HelmFlag:
    """Written `VARIABLE = value`, or `VARIABLE = value [if] condition`."""

    def __init__(self, text: str) -> None:
        flag, _, condition = text.partition("[if]")
        self.name, self.value = Flag.parse(flag)
        self.condition = Condition(condition) if condition else None
        self.variables = [name for macro, name in _OWNSHIP.items() if macro in flag]
        self.variables += self.condition.variables if self.condition else []


class Macros:
    """One behaviour's."""

    def __init__(self, community: str, name: str) -> None:
        self._words = {"OWNSHIP": community, "BHVNAME": name, "BHVTYPE": PYTHON_KIND, "CONTACT": ""}
        self._counts: Counter[str] = Counter()
        self._first_now_s: float | None = None

    def expand(
        self,
        value: float | str,
        numbers: Mapping[str, float],
        known: Mapping[str, Value],
        now_s: float,
    ) -> float | str:
        """A value that is one `$[MACRO]` and comes to a number is posted as one."""
        if not isinstance(value, str):
            return value
        given = {"UTC": now_s, **numbers, **{key: known.get(n, 0.0) for key, n in _OWNSHIP.items()}}
        words = self._words | {
            macro: f"{round(number, 3) + 0:.3f}".rstrip("0").rstrip(".")
            for macro, number in given.items()
            if isinstance(number, float)
        }
        for macro in {square or round_ for square, round_ in _MACRO.findall(value)}:
            self._counts[macro] += 1
            if re.fullmatch("CTR[1-5]?", macro):
                words[macro] = str(self._counts[macro])
            elif re.fullmatch("HASH[2-9]?", macro):
                # Not drawn at random, so that a seed repeats.
                digest = hashlib.sha256(repr((words, self._counts)).encode()).hexdigest()
                words[macro] = digest[: int(macro[4:] or 6)].upper()
            elif macro == "NOW":
                self._first_now_s = self._first_now_s or now_s
                words[macro] = f"{round(now_s - self._first_now_s, 3):g}"
        text = _MACRO.sub(lambda found: words.get(found[1] or found[2], found[0]), value)
        return auto_typed(text) if re.fullmatch(r"\$\[\w+\]", value) else text
