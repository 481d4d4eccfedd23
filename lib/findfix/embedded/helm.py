"""pHelmIvP's stand-in, for BHV_Python behaviours only."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

from findfix.embedded.helm_behavior import HelmBehavior
from findfix.embedded.ipf import domain_text, ipf_text
from findfix.embedded.solver import solve
from findfix.embedded.stand_in import StandIn
from findfix.errors import InputError
from findfix.helm.bhv_file import PYTHON_KIND, BehaviorFile, check_names
from findfix.helm.limits import REGION_KIND
from findfix.messages import stock
from findfix.messages.helm import PYBHV_STATE, BehaviorState
from findfix.messages.message import Message, Value, auto_typed
from findfix.messages.pieces import Axis, Domain, Pieces
from findfix.moos.app import AppConfig, on
from findfix.params import param

# The real helm decides nothing in its first second either.
_SETTLING_S = 1.0
# The real helm posts its functions on every iteration, which would slow a run and swell its log.
_DRAWING_PERIOD_S = 5.0


@dataclass(frozen=True)
class HelmConfig(AppConfig):
    domain: tuple[Axis, ...] = param(doc="A decision variable.", example="course:0:359:360")
    start_in_drive: bool = param(False, doc="Drive without waiting for MOOS_MANUAL_OVERRIDE.")
    park_on_allstop: bool = param(False, doc="Park at the first iteration with no decision.")


class Helm(StandIn[HelmConfig]):
    program = "pHelmIvP"
    config_class = HelmConfig

    def start(self) -> None:
        self._known: dict[str, Value] = {}
        self._driving = self.config.start_in_drive
        self._all_stop = ""
        self._repeats = 0
        self._active: list[str] = []
        self._behaviors: list[HelmBehavior] = []
        self._drawn_s = -math.inf
        self._defaults: dict[str, Value] = {}
        files = list(map(BehaviorFile, self.context.mission.behavior_paths(self.context.alias)))
        check_names(files)
        for file in files:
            self._load(file)
        needed = (name for behavior in self._behaviors for name in behavior.variables)
        for name in dict.fromkeys([*needed, *self._defaults]):
            self.listen(name, self._remember)
        self.post("IVPHELM_DOMAIN", domain_text(self.config.domain))

    @on(stock.MOOS_MANUAL_OVERRIDE)
    def _on_override(self, message: Message) -> None:
        self._driving = message.text.lower() == "false"

    def iterate(self) -> None:
        while self._defaults:
            name, value = self._defaults.popitem()
            if name not in self._known:
                self._known[name] = value
                self.post(name, value)
        self.post(stock.IVPHELM_STATE, "DRIVE" if self._driving else "PARK")
        if not self._driving:
            self._set_all_stop("ManualOverride")
            return
        if self.iteration <= _SETTLING_S * self.config.app_tick:
            return
        domain, functions, active = self.config.domain, [], []
        for behavior in self._behaviors:
            # The plug-in tells of a new run an iteration later, when the end flags have had effect.
            run = behavior.run
            if pieces := behavior.step(self._known, self.now_s, self.post):
                functions.append((behavior.weight, pieces))
                active.append(behavior.name)
            self.post(PYBHV_STATE, _state_text(behavior.name, behavior.state, run, domain))
            self.warn_while(behavior.name, behavior.warning)
        self._behaviors = [b for b in self._behaviors if b.state != "completed"]
        if active != self._active or self.now_s - self._drawn_s >= _DRAWING_PERIOD_S:
            self._post_functions(active, functions)
        if active != self._active:
            self._active = active
            self.post(stock.IVPHELM_BHV_ACTIVE, ",".join(active))
        decision = solve(tuple(functions), domain) if functions else {}
        if missing := ",".join([axis.name for axis in domain if axis.name not in decision]):
            self._set_all_stop(f"MissingDecVars:{missing}" if decision else "NothingToDo")
            self._driving = not self.config.park_on_allstop
        else:
            self._set_all_stop("clear")
            self._post_decision(decision)

    def _post_functions(self, names: list[str], functions: list[tuple[float, Pieces]]) -> None:
        """alogview shows those of the last IVPHELM_ITER, so that is not posted in between."""
        self._drawn_s = self.now_s
        self.post("IVPHELM_ITER", self.iteration)
        for name, (weight, pieces) in zip(names, functions, strict=True):
            self.post("BHV_IPF", ipf_text(name, self.iteration, weight, pieces, self.config.domain))

    def _load(self, file: BehaviorFile) -> None:
        for block in file.blocks:
            # pPyBehaviors keeps inside a stock region, which is then only a backstop.
            if block.name != PYTHON_KIND and not block.name.startswith(REGION_KIND):
                raise InputError(f"{block.place}: {block.name} needs the real helm: use --moos")
        for key, value, place in file.top.settings:
            statement = re.fullmatch(r"initialize(_?)\s+(.+)", f"{key}={value}", re.IGNORECASE)
            if statement is None:
                raise InputError(f"{place}: expected initialize or Behavior, got {key!r}")
            # With the underscore, a value that the MOOSDB already holds is kept.
            give = self._defaults.__setitem__ if statement[1] else self.post
            for pair in re.findall(r'(?:"[^"]*"|[^,])+', statement[2]):
                name, _, text = pair.partition("=")
                give(name.strip(), auto_typed(text.strip()))
        for python_block in file.python_blocks:
            self._behaviors.append(HelmBehavior(python_block, self.community))
            self.appcast.config_warnings += self._behaviors[-1].config_warnings

    def _remember(self, message: Message) -> None:
        self._known[message.name] = message.value

    def _set_all_stop(self, reason: str) -> None:
        self._repeats = self._repeats + 1 if reason == self._all_stop else 0
        self._all_stop = reason
        if self._repeats == 0:
            self.post(stock.IVPHELM_ALLSTOP, reason)
        # The real helm lets one iteration with no decision pass, as when behaviours hand over.
        if reason != "clear" and self._repeats == (0 if reason == "ManualOverride" else 1):
            self._post_decision({axis.name: 0.0 for axis in self.config.domain})

    def _post_decision(self, decision: dict[str, float]) -> None:
        for name, value in decision.items():
            self.post("DESIRED_HEADING" if name == "course" else f"DESIRED_{name.upper()}", value)


@lru_cache(maxsize=64)
def _state_text(name: str, state: str, run: int, domain: Domain) -> str:
    return BehaviorState(name, state, run, domain).encode()
