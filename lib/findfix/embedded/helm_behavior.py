"""One BHV_Python block in the embedded helm: what the stock base class and our plug-in do."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import chain

from findfix.embedded.conditions import Condition
from findfix.embedded.flags import HelmFlag, Macros
from findfix.errors import InputError
from findfix.files.text import parse_number
from findfix.helm.behavior import Post
from findfix.helm.bhv_file import FLAG_KINDS, PythonBlock, is_helm_key
from findfix.messages.helm import BehaviorOutput, utility_variable
from findfix.messages.message import Value
from findfix.messages.pieces import Pieces
from findfix.params import fold

_FLAG_KEYS = {f"{kind}flag": kind for kind in FLAG_KINDS}
# pPyBehaviors acts on these, or refuses them.
_OTHERS_KEYS = ("class", "name", "descriptor", "updates", "templating", "maxspawnings")


class HelmBehavior:
    def __init__(self, block: PythonBlock, community: str = "") -> None:
        self.name = block.name
        self.weight = 100.0
        self.state = ""
        self.run = 0
        self.warning = ""
        self._utility_variable = utility_variable(self.name)
        self._conditions: list[Condition] = []
        self._flags: dict[str, list[HelmFlag]] = {kind: [] for kind in FLAG_KINDS}
        self._perpetual = self._active = False
        self._last: Pieces | None = None
        self._timeout_s = 3.0
        self._running_since_s = 0.0
        self._stepped_s: float | None = None
        self._durations_s: dict[str, float] = defaultdict(float)
        self._macros = Macros(community, self.name)
        self.config_warnings: list[str] = []
        for key, value, place in block.block.settings:
            try:
                self._set(fold(key), value, place)
            except ValueError as error:
                raise InputError(f"{place}: {key}: {error}") from None

    @property
    def variables(self) -> list[str]:
        readers: list[Condition | HelmFlag] = [*self._conditions, *chain(*self._flags.values())]
        return [self._utility_variable, *(name for one in readers for name in one.variables)]

    def step(self, known: Mapping[str, Value], now_s: float, post: Post) -> Pieces | None:
        before = self.state
        is_running = False not in [condition.holds(known, now_s) for condition in self._conditions]
        self.state = "running" if is_running else "idle"
        self._durations_s[self.state] += now_s - (self._stepped_s or now_s)
        self._stepped_s = now_s
        raised = [] if self.state == before else ["run"] if is_running else ["idle", "inactive"]
        if self.state != before:
            self._running_since_s = now_s
        output = self._fresh_output(known, now_s) if is_running else None
        is_silent = is_running and not output and now_s - self._running_since_s > self._timeout_s
        self.warning = f"{self.name}: no utility from pPyBehaviors" if is_silent else ""
        pieces = output.pieces if output and self.weight > 0 else None
        if is_running and bool(pieces) != self._active:
            raised.append("active" if pieces else "inactive")
        # As in the plug-in, a utility stands for one iteration after its inactive flags.
        last, self._last, self._active = self._last, pieces, bool(pieces)
        pieces = pieces or (last if output and self._flags["inactive"] else None)
        if output and output.completed_run == self.run:
            raised.insert(0, "end")
            self.run += self._perpetual
            self.state = self.state if self._perpetual else "completed"
        for flag in [flag for kind in raised for flag in self._flags[kind]]:
            if flag.condition is None or flag.condition.holds(known, now_s):
                numbers = {
                    "PWT": self.weight,
                    "DUR_RUN_TIME": self._durations_s["running"],
                    "DUR_IDLE_TIME": self._durations_s["idle"],
                }
                post(flag.name, self._macros.expand(flag.value, numbers, known, now_s))
        return pieces

    def _fresh_output(self, known: Mapping[str, Value], now_s: float) -> BehaviorOutput | None:
        text = known.get(self._utility_variable)
        output = BehaviorOutput.decode(text) if isinstance(text, str) else None
        return output if output and abs(now_s - output.time_s) <= self._timeout_s else None

    def _set(self, key: str, value: str, place: str) -> None:
        if key in ("pwt", "priwt", "priority"):
            self.weight = parse_number(value)
        elif key == "pythontimeouts":
            self._timeout_s = parse_number(value)
        elif key == "perpetual":
            self._perpetual = value.lower() == "true"
        elif key == "condition":
            self._conditions.append(condition := Condition(value))
            self.config_warnings += [f"{place}: {condition.warning}"] * bool(condition.warning)
        elif key in _FLAG_KEYS:
            self._flags[_FLAG_KEYS[key]].append(HelmFlag(value))
        elif is_helm_key(key) and key not in _OTHERS_KEYS:
            raise ValueError("this needs the real helm: use --moos")
