"""Reads a navigation app's sensors, wherever they are posted, and names those that are missing."""

import cmath
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from findfix.apps.grid_watch import GridWatch
from findfix.geo.geodesy import LocalFrame
from findfix.geo.geometry import Point
from findfix.messages import stock
from findfix.messages.inputs import Gatherer, Input, Quantity, Reading
from findfix.messages.message import Message, Value
from findfix.messages.tracking import TrackReport
from findfix.moos.app import App, AppConfig
from findfix.params import param

# These are set by judgement.
SILENCE_S = 3.0
# A DVL often misses a few pings, and dead reckoning rides that out.
_DROPOUT_S = 10.0
# With no lock, DVLs give such values as -32768 mm/s.
_MOST_SPEED_MPS = 15.0

_STOCK = (
    "heading={0}_HEADING",
    "speed={0}_SPEED",
    "depth={0}_DEPTH",
    "pitch={0}_PITCH,units=rad",
    "roll={0}_ROLL,units=rad",
)
_LINES = {
    "sensors": ("forward=DVL_VELOCITY:surge,starboard=DVL_VELOCITY:sway,down=DVL_VELOCITY:heave",),
    "stock": (*_STOCK, "x={0}_X,y={0}_Y"),
    "recon": (
        *_STOCK,
        "x=RECON_POSITION:x,y=RECON_POSITION:y,valid=RECON_POSITION:lock,follow_below=0.5",
    ),
}


@dataclass(frozen=True)
class NavInputsConfig(AppConfig):
    source: Literal["sensors", "stock", "recon"] = param(
        "sensors",
        doc="What to reckon from: sensors in our own variables, such as DVL_VELOCITY; the stock "
        "NAV_ variables; or pRemusRecon. See docs/own_navigation.md.",
    )
    source_prefix: str = param("NAV", doc="How the stock variables' names begin.")
    input: tuple[Input, ...] = param(
        (),
        doc="One of your own sensors a line. It replaces the source's reading of the same thing.",
        example="forward=DVL_VX,starboard=DVL_VY,units=mm/s,valid=DVL_LOCK",
    )
    prefix: str = param("", doc="Each app has its own.")
    start: Point | None = param(
        None,
        doc="Where we start, as east,north. Unset, it is NAV_START or the source's position.",
        example="0,0",
    )
    start_half_width_m: float = param(15.0, doc="How far off that may be, on each axis.", low=0)

    def __post_init__(self) -> None:
        stated = [line.quantity for line in self.input if line.quantity != "range"]
        if twice := next((one for one in stated if stated.count(one) > 1), None):
            raise ValueError(f"two input lines give the {twice}")

    def is_ours(self, quantity: Quantity) -> bool:
        """Whether it comes in our own variable, from a sensor whose errors the defaults suit."""
        return self.source == "sensors" and all(line.quantity != quantity for line in self.input)


Hearer = Callable[[Input, Reading], None]


class NavInputs:
    """Each reading is handed on in the grid's frame and the hull's, with these roles:

    `heading` and perhaps `rate`; `pitch`; `roll`; `depth`; `speed`; `x` and `y`; `forward`,
    `starboard` and perhaps `down`; or those of a range, as its line names them.
    """

    def __init__(
        self, app: App[Any], config: NavInputsConfig, own_lines: tuple[str, ...], hear: Hearer
    ) -> None:
        """`own_lines` are those that the app adds to `source = sensors`."""
        self.grid = GridWatch(app)
        self.heading_deg: float | None = None
        self._app, self._config, self._hear = app, config, hear
        texts = _LINES[config.source] + (own_lines if config.source == "sensors" else ())
        usual = [Input.parse(text.format(config.source_prefix)) for text in texts]
        stated = {line.quantity for line in config.input}
        self.lines = [*config.input, *(line for line in usual if line.quantity not in stated)]
        self._gatherers: dict[str, list[Gatherer]] = {}
        for gatherer in map(Gatherer, self.lines):
            for name in gatherer.line.variables:
                self._gatherers.setdefault(name, []).append(gatherer)
        self._mail_s: dict[str, float] = {}
        self._read_s: dict[Quantity, float] = {}
        self._posted: deque[float] = deque(maxlen=64)
        self._own_names = f"{config.prefix}_X", f"{config.prefix}_Y"
        position = self.line("position")
        self._positions: dict[str, Value | None] = dict.fromkeys(
            position.variables if position else ()
        )
        self._rival = ("", -math.inf)
        self._north: tuple[LocalFrame | None, float] = (None, 0.0)
        declared = {variable.name for variable, _ in app.subscriptions()}
        for name in sorted({*self._gatherers, *self._own_names, stock.NAV_HEADING.name} - declared):
            app.listen(name, self.hear)

    def line(self, quantity: Quantity) -> Input | None:
        return next((one for one in self.lines if one.quantity == quantity), None)

    def post_fix(self, fix: TrackReport) -> None:
        """Posts go through here, so that they are known if they come back."""
        for name, value in zip(self._own_names, (fix.east_m, fix.north_m), strict=True):
            self._posted.append(value)
            self._app.post(name, value, fix.time_s)
        self._app.post(f"{self._config.prefix}_FIX", fix.encode(), fix.time_s)

    def hear(self, message: Message) -> None:
        app, name = self._app, message.name
        if message.source == app.context.alias or self._is_echo(message):
            return
        is_first, self._mail_s[name] = name not in self._mail_s, app.now_s
        # A new subscriber is given a variable's last value, however old. Only a flag still holds.
        is_stale = is_first and app.connected_s - message.time_s > SILENCE_S * app.warp
        if name in self._own_names and not is_stale:
            self._rival = message.source, app.now_s
        for gatherer in self._gatherers.get(name, ()):
            if (reading := gatherer.add(message)) and not is_stale:
                self._pass_on(gatherer.line, reading)

    def is_lost(self, quantity: Quantity, after_s: float = SILENCE_S) -> bool:
        return self._app.is_overdue(self._read_s.get(quantity, self._app.started_s), after_s)

    def names(self, quantity: Quantity) -> str:
        """The variables to blame for a missing reading: those that are silent, or else all."""
        line = self.line(quantity)
        if line is None:
            return ""
        flag = line.parts.get("valid")
        silent = [
            name
            for name in line.variables
            if name not in self._mail_s
            or (self._app.is_overdue(self._mail_s[name], SILENCE_S) and (name, "", 1) != flag)
        ]
        return ", ".join(silent) or f"valid reading in {', '.join(line.variables)}"

    def watch(self, needed: list[Quantity], after_s: float = SILENCE_S) -> None:
        """Put what is missing into the app's health. It can do without what is not `needed`."""
        app = self._app
        lost = [one for one in needed if self.line(one) and self.is_lost(one, after_s)]
        cause = f"No recent {', '.join(dict.fromkeys(map(self.names, lost)))}"
        is_unread = stock.NAV_HEADING.name in self._mail_s and "heading" not in self._read_s
        if is_unread and self._config.is_ours("heading"):
            cause += ". To use NAV_HEADING, set source = stock"
        app.fail_while("inputs", cause if lost else None)
        others: tuple[Quantity, ...] = ("velocity", "speed", "depth")
        lacking = [
            self.names(one)
            for one in others
            if one not in needed and self.line(one) and self.is_lost(one, _DROPOUT_S)
        ]
        if (line := self.line("position")) and "follow_below" in line.numbers:
            lacking += [self.names("position")] * self.is_lost("position", _DROPOUT_S)
        cause = f"Doing without {', '.join(lacking)}"
        app.fail_while("dropouts", cause if lacking else None, is_yet=False)
        rival, heard_s = self._rival
        cure = "post_position = false" if rival == "pRemusRecon" else "another prefix"
        cause = f"{rival} posts {self._own_names[0]} too: give it {cure}"
        app.fail_while("rival", None if app.is_overdue(heard_s, SILENCE_S) else cause)

    def _is_echo(self, message: Message) -> bool:
        """Whether it is our own position come back, as by way of pEchoVar."""
        if message.name not in self._positions:
            return False
        # A vehicle at rest repeats the very value that we started from.
        if message.value in self._posted and message.value != self._positions[message.name]:
            return True
        self._positions[message.name] = message.value
        return False

    def _pass_on(self, line: Input, reading: Reading) -> None:
        values = reading.values
        # A position that is not fit to follow may still be the best there is to start from.
        if not (reading.is_valid or line.quantity == "position"):
            return
        if not all(map(math.isfinite, values.values())):
            return
        if (
            line.quantity in ("speed", "velocity")
            and math.hypot(*values.values()) > _MOST_SPEED_MPS
        ):
            return
        if line.quantity == "heading":
            clockwise_deg = 90 - values.pop("yaw") if "yaw" in values else values["heading"]
            values["heading"] = self.heading_deg = (clockwise_deg + self._turn_deg(line)) % 360
        elif line.quantity == "velocity":
            turn_deg = self._turn_deg(line)
            if "forward" in values:
                level_mps = complex(values["forward"], values["starboard"])
            elif self.heading_deg is None:
                return
            else:
                level_mps = complex(values.pop("northward"), values.pop("eastward"))
                turn_deg -= self.heading_deg
            level_mps *= cmath.rect(1, math.radians(turn_deg))
            values["forward"], values["starboard"] = level_mps.real, level_mps.imag
        self._read_s[line.quantity] = self._app.now_s
        self._hear(line, reading)

    def _turn_deg(self, line: Input) -> float:
        """What is added to a direction as the sensor gives it."""
        turn_deg = line.numbers.get("offset", 0.0) + line.numbers.get("declination", 0.0)
        if line.north == "grid":
            return turn_deg
        if (frame := self.grid.frame) is not self._north[0]:
            self._north = frame, frame.north_deg if frame else 0.0
        return turn_deg - self._north[1]
