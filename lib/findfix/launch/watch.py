"""Follows a running mission from its mail, and says when and how it has ended."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from findfix.launch.shortfall import SHORTFALL_VARIABLES, Shortfall
from findfix.messages import stock
from findfix.messages.health import WORK_PENDING
from findfix.messages.message import Message
from findfix.moos.mission_file import MissionFile

COMPLETE = "complete"
WATCHED = tuple(
    one.name
    for one in (
        stock.MISSION_COMPLETE,
        stock.MISSION,
        stock.IVPHELM_ALLSTOP,
        WORK_PENDING,
        *SHORTFALL_VARIABLES,
    )
)
DEPLOY_POKES = ((stock.DEPLOY.name, "true"), (stock.MOOS_MANUAL_OVERRIDE.name, "false"))
_ENDINGS = ((stock.MISSION_COMPLETE.name, "true"), (stock.MISSION.name, "complete"))
DEFAULT_TIMEOUT_S = 43_200.0
_STALL_S, _STRANDED_S = 120.0, 600.0

Progress = Callable[[float], None]
"""Told the mission time so far, in seconds."""


@dataclass
class Outcome:
    ending: str
    """COMPLETE, or why the mission ended early."""
    mission_s: float
    wall_s: float
    warnings: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    unwritten: dict[Path, bytes] = field(default_factory=dict)
    """The end of each log that its disk had no room for."""

    @property
    def facts(self) -> dict[str, object]:
        """For summary.json."""
        return {
            "completed": self.ending == COMPLETE,
            "ending": self.ending,
            "mission_s": round(self.mission_s, 1),
            "wall_s": round(self.wall_s, 2),
            "warnings": self.warnings,
        }


def has_helm(mission: MissionFile) -> bool:
    return any(launch.program == "pHelmIvP" for launch in mission.launches)


class Watch:
    def __init__(
        self, missions: Sequence[MissionFile], timeout_s: float, unattended: bool = True
    ) -> None:
        """An unattended mission ends if every helm stays stopped, as nobody will restart it."""
        self._timeout_s = timeout_s
        self._vehicles = {mission.globals.community for mission in missions if has_helm(mission)}
        self._shores = {mission.globals.community for mission in missions} - self._vehicles
        self._unattended = unattended and bool(self._vehicles)
        self._complete: set[str] = set()
        self._all_stops: dict[str, str] = {}
        self._driving_s = self._making_way_s = 0.0
        self._pending: dict[str, bool] = {}
        self._shortfall = Shortfall()

    def hear(self, message: Message) -> None:
        if message.community in self._vehicles:
            self._shortfall.hear(message)
        if (message.name, message.text.lower()) in _ENDINGS:
            self._complete.add(message.community)
        elif message.name == stock.IVPHELM_ALLSTOP.name:
            self._all_stops[message.community] = message.text
        elif message.name == WORK_PENDING.name:
            self._pending[message.source] = message.text == "true"

    def ending(self, elapsed_s: float) -> str | None:
        is_home = self._vehicles and self._vehicles <= self._complete
        # With several vehicles in view, that they are all home shows that nothing is owed.
        is_owing = len(self._vehicles) == 1 and any(self._pending.values())
        if is_home or "clear" in self._all_stops.values():
            self._driving_s = elapsed_s
        if self._complete & self._shores or (is_home and not is_owing):
            shortfall = self._shortfall.describe(len(self._vehicles) > 1)
            return f"not complete: {shortfall}" if shortfall else COMPLETE
        if not (away := self._vehicles - self._complete) or away - self._shortfall.stranded:
            self._making_way_s = elapsed_s
        if self._unattended and elapsed_s - self._making_way_s > _STRANDED_S:
            shortfall = self._shortfall.describe(len(self._vehicles) > 1)
            return f"not complete: {shortfall}; still not home {_STRANDED_S:g} s later"
        if elapsed_s >= self._timeout_s:
            return f"timed out after {self._timeout_s:g} s"
        if self._unattended and elapsed_s - self._driving_s > _STALL_S:
            reasons = ", ".join(self._all_stops.values()) or "it never started"
            return (
                f"the helm made no decision for {_STALL_S:g} s ({reasons}){self._shortfall.faults}"
            )
        return None
