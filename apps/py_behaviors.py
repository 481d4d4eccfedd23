import functools
import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from findfix.apps.grid_watch import GridWatch
from findfix.apps.warden import Warden
from findfix.errors import InputError, describe_exception
from findfix.helm.bhv_file import BehaviorFile, check_names
from findfix.helm.guard import Hung, time_limit
from findfix.helm.hosting import HostedBehavior
from findfix.helm.limits import LimitSettings
from findfix.helm.navigation import NAV_VARIABLES, Nav, NavTracker
from findfix.helm.plugin import ensure_plugin
from findfix.messages.health import DIVE_TIME, MISSION_ABORT
from findfix.messages.helm import (
    ENVELOPE,
    PYBHV_MEMORY,
    PYBHV_STATE,
    PYBHV_UTILITY,
    BehaviorOutput,
    BehaviorState,
    utility_variable,
)
from findfix.messages.magnetics import MAG_TOW, decode_tow
from findfix.messages.message import Message
from findfix.messages.pieces import Axis
from findfix.messages.site import SEARCH_RECORD
from findfix.messages.stock import (
    BHV_ABLE_FILTER,
    GIVEN_OBSTACLE,
    IVPHELM_BHV_ACTIVE,
    NODE_REPORT,
    OBM_RESOLVED,
    OBSTACLE_ALERT,
    VIEW_SEGLIST,
)
from findfix.messages.track import NAV_CORRECTION, NavCorrection
from findfix.moos.app import App, AppConfig, on
from findfix.moos.journal import Saved
from findfix.moos.memory import Memory
from findfix.moos.process import entry_point
from findfix.params import param

_STANDBY_PERIOD_S = 1.0
_HUNG_REST_S = 300.0
_AVOIDING_KINDS = ("BHV_AvoidCollision", "BHV_AvdColregs")
# No behaviour can have this name.
_LIMITS_KEY = "(limits)"
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class PyBehaviorsConfig(LimitSettings, AppConfig):
    helm: str = param("pHelmIvP", doc="The block whose behaviour files are read.")
    nav_timeout_s: float = param(
        3.0, doc="Behaviours fall silent after this long with no navigation.", low=0.1
    )
    step_timeout_s: float = param(
        1.0, doc="A user's behaviour has hung if it takes this long, in real time.", low=0.01
    )


class PyBehaviors(App[PyBehaviorsConfig]):
    """Runs the Python class of each BHV_Python block in the helm's behaviour files.

    The behaviours' own variables are listed with them, in docs/reference.md.
    """

    program = "pPyBehaviors"
    config_class = PyBehaviorsConfig
    publishes = (
        PYBHV_UTILITY,
        PYBHV_MEMORY,
        ENVELOPE,
        MISSION_ABORT,
        DIVE_TIME,
        SEARCH_RECORD,
        VIEW_SEGLIST,
    )

    def start(self) -> None:
        self._tracker = NavTracker()
        self._grid: GridWatch | None = None
        self._hosted: dict[str, HostedBehavior] = {}
        self._standby_s = 0.0
        self._hung_s: dict[str, float] = {}
        self._memory = Memory(self, PYBHV_MEMORY.name, self._recall, self._carry_on)
        mission = self.context.mission
        paths = mission.behavior_paths(self.config.helm)
        if not paths:
            raise InputError(f"{mission.path}: the block {self.config.helm} names no behaviors")
        files = list(map(BehaviorFile, paths))
        check_names(files)
        helm = mission.block(self.config.helm)
        domain = helm.all("domain") if helm else []
        try:
            self._domain = tuple(Axis.parse(setting.value) for setting in domain)
        except ValueError:
            self._domain = ()
        speeds_mps = (axis.high for axis in self._domain if axis.name == "speed")
        self._tracker.top_speed_mps = next(speeds_mps, math.inf)
        for block in (block for file in files for block in file.python_blocks):
            try:
                self._adopt(HostedBehavior(block, self.post, self.warp))
            except InputError as error:
                self.appcast.config_warnings.append(f"Not running: {error}")
        behaviors = [hosted.behavior for hosted in self._hosted.values()]
        blocks = [block for file in files for block in file.blocks]
        avoiding = (block for block in blocks if block.name.startswith(_AVOIDING_KINDS))
        self._avoiders = tuple(filter(None, (block.get("name") for block in avoiding)))
        self._warden = Warden(self, self.config, blocks, behaviors, self._tracker.soundings)
        self._lasting = [one.name for one in behaviors if one.outlives_dive]
        self._saved = Saved(self) if self._lasting else None
        if not self.context.embedded:
            self._check_plugin()

    @on(*NAV_VARIABLES)
    def _on_nav(self, message: Message) -> None:
        self._tracker.add(message)

    @on(NAV_CORRECTION)
    def _on_correction(self, message: Message) -> None:
        self._tracker.correction_m = NavCorrection.decode(message.text).move_m

    @on(MAG_TOW)
    def _on_tow(self, message: Message) -> None:
        # Each change would have every turn planned again.
        astern_m = decode_tow(message.text).astern_m
        if abs(astern_m - self._tracker.layback_m) > 0.1 * astern_m:
            self._tracker.layback_m = astern_m

    @on(GIVEN_OBSTACLE, OBSTACLE_ALERT, OBM_RESOLVED, BHV_ABLE_FILTER)
    def _on_obstacle(self, message: Message) -> None:
        self._warden.hear_obstacle(message)

    @on(IVPHELM_BHV_ACTIVE)
    def _on_active(self, message: Message) -> None:
        # A behaviour that is spawned for a vessel has a name that begins with its template's.
        names = re.split("[:,]", message.text)
        self._tracker.is_giving_way = any(name.startswith(self._avoiders) for name in names)

    @on(PYBHV_STATE)
    def _on_state(self, message: Message) -> None:
        state = BehaviorState.decode(message.text)
        if state.name in self._hosted:
            self._hosted[state.name].hear_helm(state, message.time_s)

    def iterate(self) -> None:
        now_s, timeout_s = self.now_s, self.config.nav_timeout_s * self.warp
        missing = self._tracker.missing(now_s, timeout_s)
        late = missing and now_s - self.started_s > timeout_s
        self.fail_while("nav", f"No recent {', '.join(missing)}" if late else None)
        if missing or not self._memory.is_settled:
            return
        nav = self._tracker.nav(self._warden.envelope)
        if standby_is_due := abs(now_s - self._standby_s) >= _STANDBY_PERIOD_S:
            self._standby_s = now_s
        for hosted in self._hosted.values():
            if standby_is_due or hosted.is_needed:
                self._step(hosted, self._warden.nav_for(hosted.behavior, nav), now_s)
        if standby_is_due:
            self._warden.watch(nav, any(one.is_running for one in self._hosted.values()))
            self._remember()
            for name, hosted in self._hosted.items():
                warning = hosted.behavior.warning
                self.warn_while(f"{name} warns", f"{name}: {warning}" if warning else None)

    def stop(self) -> None:
        if self._memory.is_settled:
            self._remember(is_last=True)

    def report(self) -> str:
        return "\n".join(
            f"{name:12} {hosted.state:10} {self._guarded(hosted, hosted.behavior.status) or ''}"
            for name, hosted in self._hosted.items()
        )

    def _adopt(self, hosted: HostedBehavior) -> None:
        if hosted.name.upper() in map(str.upper, self._hosted):
            raise InputError(f"two behaviours are named {hosted.name}")
        self._hosted[hosted.name] = hosted
        if NODE_REPORT in hosted.behavior.subscribes:
            self._grid = self._grid or GridWatch(self)
        for variable in hosted.behavior.subscribes:
            self.listen(variable.name, functools.partial(self._hand_mail, hosted))
        if hosted.updates_variable:
            self.listen(hosted.updates_variable, lambda message: hosted.update(message.text))

    def _hand_mail(self, hosted: HostedBehavior, message: Message) -> None:
        # The MOOSDB repeats the last order to a newcomer, and it has been obeyed already.
        if message.name in hosted.behavior.orders and message.time_s < self.started_s:
            return
        if self._grid and message.name == NODE_REPORT.name:
            message = self._grid.placed(message)
        if hosted.is_shipped:
            hosted.behavior.on_mail(message)
        else:
            self._guarded(hosted, hosted.behavior.on_mail, message)

    def _guarded(
        self, hosted: HostedBehavior, call: Callable[..., _Result], *given: object
    ) -> _Result | None:
        """None if it failed. One that hangs is then left alone for a while, or all would wait."""
        if abs(self.now_s - self._hung_s.get(hosted.name, math.inf)) < _HUNG_REST_S:
            return None
        try:
            if hosted.is_shipped:
                return call(*given)
            with time_limit(self.config.step_timeout_s):
                return call(*given)
        except (Exception, Hung, SystemExit) as error:
            if isinstance(error, Hung):
                self._hung_s[hosted.name] = self.now_s
            cause = describe_exception(error, hosted.file)
            self.appcast.warn(hosted.name, f"{hosted.name}: {cause}")
            return None

    def _step(self, hosted: HostedBehavior, nav: Nav, now_s: float) -> None:
        stepped = self._guarded(hosted, lambda: [hosted.step(nav, now_s, self._domain)])
        if output := stepped[0] if stepped else BehaviorOutput(now_s):
            self.post(utility_variable(hosted.name), output.encode(self.warp))

    def _remember(self, is_last: bool = False) -> None:
        parts = (self._guarded(one, _memory_text, one) for one in self._hosted.values())
        own = json.dumps({_LIMITS_KEY: self._warden.memory()})[1:-1]
        self._memory.keep(text := "{" + ", ".join([*filter(None, parts), own]) + "}")
        if self._saved:
            self._saved.keep(functools.partial(self._for_next_dive, self._saved, text), is_last)

    def _for_next_dive(self, saved: Saved, text: str) -> dict[str, object]:
        """A behaviour that is not running this time keeps what it had."""
        own = {name: memory for name, memory in json.loads(text).items() if name in self._lasting}
        return saved.earlier | own

    def _carry_on(self) -> None:
        """A new dive has a clock, obstacles and a tide of its own, so the limits are not kept."""
        earlier = self._saved.earlier if self._saved else {}
        self._recall(json.dumps({name: earlier[name] for name in self._lasting if name in earlier}))

    def _recall(self, text: str) -> None:
        for name, memory in json.loads(text).items():
            if name == _LIMITS_KEY:
                self._warden.recall(memory)
            elif hosted := self._hosted.get(name):
                self._guarded(hosted, hosted.recall, memory)

    def _check_plugin(self) -> None:
        try:
            if ensure_plugin():
                self.appcast.config_warnings.append(
                    "Built BHV_Python just now. If pHelmIvP started without it, launch again."
                )
        except InputError as error:
            self.appcast.config_warnings.append(str(error))


def _memory_text(hosted: HostedBehavior) -> str:
    return json.dumps({hosted.name: hosted.memory()})[1:-1]


main = entry_point(PyBehaviors)
