"""The base class of Python behaviours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from findfix.helm.navigation import Nav
from findfix.helm.utility import Utility, peak
from findfix.messages.message import Message, Variable, as_variables, auto_typed

ConfigT = TypeVar("ConfigT")
Post = Callable[[Variable | str, str | float], None]


class Flag(NamedTuple):
    """Written `VARIABLE = value`."""

    name: str
    value: float | str

    @classmethod
    def parse(cls, text: str) -> "Flag":
        name, _, value = map(str.strip, text.partition("="))
        if not (name and value):
            raise ValueError(f"expected VARIABLE = value, got {text!r}")
        return cls(name, auto_typed(value))


RETURN_FLAG = Flag("RETURN", "true")


def carry_on(nav: Nav) -> Utility:
    """Roughly the present heading, speed and depth: equal utilities are only converted once."""
    return [
        peak("course", 5 * round(nav.heading_deg / 5)),
        peak("speed", round(4 * nav.speed_mps) / 4, 5.0),
        peak("depth", round(2 * nav.depth_m) / 2, 100.0),
    ]


@dataclass(frozen=True)
class NoConfig:
    pass


class Behavior(Generic[ConfigT]):
    """State in, a utility out. The helm keeps the conditions, weight, duration and flags.

    Call `self.post(variable, value)` for viewer shapes and other mail, and `self.finish()` to
    complete, which makes the helm post the end flags.
    """

    config_class: ClassVar[type] = NoConfig
    subscribes: ClassVar[tuple[Variable, ...]] = ()
    orders: ClassVar[tuple[str, ...]] = ()
    """Those of them that are not to be heard if they were posted before we started."""
    publishes: ClassVar[tuple[Variable, ...]] = ()
    outlives_dive: ClassVar[bool] = False
    """Whether its `memory` is also recalled at the next launch, perhaps with other settings."""
    warning = ""
    """A run warning in pPyBehaviors's appcast, for as long as it is set."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.subscribes, cls.publishes = as_variables(cls.subscribes), as_variables(cls.publishes)
        cls.orders = tuple(variable.name for variable in as_variables(cls.orders))

    def __init__(self, name: str, config: ConfigT, post: Post) -> None:
        self.name = name
        self.config = config
        self.post = post
        self.finished = False
        self.progress = 0.0
        """From 0 to 1, for a behaviour that has an end."""
        self.start()

    def start(self) -> None:
        """Set up state. Called again each time a perpetual behaviour has completed."""

    def on_mail(self, message: Message) -> None:
        """Called for the variables in `subscribes`, even while idle."""

    def on_update(self, before: ConfigT) -> None:
        """Called when mail on the `updates` variable has changed `config`."""

    def resume(self, nav: Nav) -> None:
        """Called before the first `step` each time the conditions become true."""

    def step(self, nav: Nav) -> Utility | None:
        """What the behaviour wants now; None if it has no opinion."""
        raise NotImplementedError(f"{type(self).__name__} has no step method")

    def standby(self, nav: Nav) -> Utility | None:
        """Called while idle: a utility for the helm iteration on which the conditions turn true.

        The first `step` reaches the helm an iteration or two later. With None, the vehicle carries
        on as it is going until then, unless that would raise an `activeflag`.
        """
        return None

    def memory(self) -> Any:
        """Anything that JSON can hold, which `recall` is given if pPyBehaviors is restarted."""

    def recall(self, memory: Any) -> None:
        """Called after `start`, and before any `step`."""

    def status(self) -> str:
        """One line for the appcast."""
        return ""

    def finish(self) -> None:
        self.finished = True


BehaviorClass = type[Behavior[Any]]
