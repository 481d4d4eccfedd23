from dataclasses import dataclass

from findfix.errors import InputError, describe_exception
from findfix.helm.bhv_file import BehaviorFile
from findfix.helm.hosting import HostedBehavior
from findfix.helm.navigation import NAV_VARIABLES, Nav, NavTracker
from findfix.helm.plugin import ensure_plugin
from findfix.messages.helm import (
    PYBHV_STATE,
    PYBHV_UTILITY,
    BehaviorOutput,
    BehaviorState,
    utility_variable,
)
from findfix.moos.app import App, AppConfig, on
from findfix.moos.message import Message
from findfix.moos.process import entry_point
from findfix.params import param

_STANDBY_PERIOD_S = 1.0


@dataclass(frozen=True)
class PyBehaviorsConfig(AppConfig):
    helm: str = param("pHelmIvP", doc="The block whose behaviour files are read.")
    nav_timeout_s: float = param(
        3.0, doc="Behaviours fall silent after this long with no navigation.", low=0.1
    )


class PyBehaviors(App[PyBehaviorsConfig]):
    """Runs the Python class of each BHV_Python block in the helm's behaviour files.

    The behaviours' own variables are listed with them, in docs/reference.md.
    """

    program = "pPyBehaviors"
    config_class = PyBehaviorsConfig
    publishes = (PYBHV_UTILITY,)

    def start(self) -> None:
        self._tracker = NavTracker()
        self._hosted: dict[str, HostedBehavior] = {}
        self._standby_s = 0.0
        mission = self.context.mission
        paths = mission.behavior_paths(self.config.helm)
        if not paths:
            raise InputError(f"{mission.path}: the block {self.config.helm} names no behaviors")
        for block in (block for path in paths for block in BehaviorFile(path).python_blocks):
            try:
                self._adopt(HostedBehavior(block, self.post))
            except InputError as error:
                self.appcast.config_warnings.append(f"Not running: {error}")
        if not self.context.embedded:
            self._check_plugin()

    @on(*NAV_VARIABLES)
    def _on_nav(self, message: Message) -> None:
        self._tracker.add(message)

    @on(PYBHV_STATE)
    def _on_state(self, message: Message) -> None:
        state = BehaviorState.decode(message.text)
        if state.name in self._hosted:
            self._hosted[state.name].hear_helm(state, message.time_s)

    def iterate(self) -> None:
        now_s, timeout_s = self.now_s, self.config.nav_timeout_s
        missing = self._tracker.missing(now_s, timeout_s)
        late = missing and now_s - self.started_s > timeout_s
        self.warn_while("nav", f"No recent {', '.join(missing)}" if late else None)
        if missing:
            return
        nav = self._tracker.nav()
        if standby_is_due := abs(now_s - self._standby_s) >= _STANDBY_PERIOD_S:
            self._standby_s = now_s
        for hosted in self._hosted.values():
            if standby_is_due or hosted.is_needed:
                self._step(hosted, nav, now_s)

    def report(self) -> str:
        return "\n".join(
            f"{name:12} {hosted.state:10} {hosted.behavior.status()}"
            for name, hosted in self._hosted.items()
        )

    def _adopt(self, hosted: HostedBehavior) -> None:
        if hosted.name.upper() in map(str.upper, self._hosted):
            raise InputError(f"two behaviours are named {hosted.name}")
        self._hosted[hosted.name] = hosted
        for variable in hosted.behavior.subscribes:
            self.listen(variable.name, hosted.behavior.on_mail)
        if hosted.updates_variable:
            self.listen(hosted.updates_variable, lambda message: hosted.update(message.text))

    def _step(self, hosted: HostedBehavior, nav: Nav, now_s: float) -> None:
        try:
            output = hosted.step(nav, now_s)
        except Exception as error:
            self.appcast.warn(hosted.name, f"{hosted.name}: {describe_exception(error)}")
            output = BehaviorOutput(now_s)
        if output:
            self.post(utility_variable(hosted.name), output.encode())

    def _check_plugin(self) -> None:
        try:
            if ensure_plugin():
                self.appcast.config_warnings.append(
                    "Built BHV_Python just now. If pHelmIvP started without it, launch again."
                )
        except InputError as error:
            self.appcast.config_warnings.append(str(error))


main = entry_point(PyBehaviors)
