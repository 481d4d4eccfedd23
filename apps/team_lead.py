import math
from dataclasses import dataclass

from findfix.geo.geometry import Point
from findfix.magnetics.results import Target
from findfix.messages import fleet
from findfix.messages.health import WORK_PENDING
from findfix.messages.magnetics import (
    MAG_REACQUIRE,
    MAG_TARGET,
    MAG_TARGETS,
    decode_target,
    decode_targets,
)
from findfix.messages.message import Fields, Message, joined
from findfix.messages.stock import MISSION_COMPLETE
from findfix.messages.team import (
    ACOMMS_QUEUE,
    TEAM_DONE,
    TEAM_MEMORY,
    TEAM_OVER,
    TEAM_STATUS,
    TEAM_TASK,
    decode_task,
    encode_task,
)
from findfix.moos.app import App, AppConfig, on
from findfix.moos.memory import Memory
from findfix.moos.process import entry_point
from findfix.params import param
from findfix.team.allocation import AllocationSettings, Allocator, Task
from findfix.team.handover import FleetTargets

# These are set by judgement.
_REPEAT_S = 30.0
_LAST_FIT_S = 10.0
# A larger target counts for no more than this when tasks are shared out.
_MAX_MOMENT_AM2 = 1000.0
# Time for several tries at telling each partner that the work is over.
_FAREWELL_S = 300.0


@dataclass(frozen=True)
class TeamLeadConfig(AllocationSettings, AppConfig):
    min_moment_am2: float = param(0.0, doc="Smaller targets are not worth a partner's time.", low=0)
    fleet: bool = param(False, doc="Take the targets, and the end of the search, from a fleet.")


class TeamLead(App[TeamLeadConfig]):
    """On the magnetometer vehicle: gives each pinned-down target to the cheapest partner.

    For a fleet, run one on any computer that hears it, with `fleet = true`.
    """

    program = "pTeamLead"
    config_class = TeamLeadConfig
    publishes = (TEAM_TASK, TEAM_OVER, TEAM_MEMORY, WORK_PENDING)

    def start(self) -> None:
        self._allocator = Allocator(self.config)
        self._targets: dict[int, Target] = {}
        self._ready_s: dict[int, float] = {}
        self._is_home = self._is_over = self._is_all_told = self._is_pending = False
        self._over_s = math.inf
        self._repeated_s = -math.inf
        self._memory = Memory(self, TEAM_MEMORY.name, self._recall)
        self._fleet = FleetTargets()

    @on(fleet.FLEET_TARGET, fleet.FLEET_TARGET_LOCAL)
    def _on_sighting(self, message: Message) -> None:
        self._fleet.hear(fleet.decode_sighting(message.text), self.now_s + _LAST_FIT_S)

    @on(fleet.FLEET_REPORT, fleet.FLEET_REPORT_LOCAL)
    def _on_report(self, message: Message) -> None:
        self._fleet.hear_report(fleet.decode_report(message.text), self.now_s)

    @on(MAG_TARGET)
    def _on_target(self, message: Message) -> None:
        target = decode_target(message.text)
        self._targets[target.id] = target

    @on(MAG_TARGETS)
    def _on_targets(self, message: Message) -> None:
        self._targets |= {target.id: target for target in decode_targets(message.text)[1]}

    @on(MAG_REACQUIRE)
    def _on_reacquire(self, message: Message) -> None:
        if (fields := Fields(message.text))["phase"] == "done":
            self._ready_s[int(fields["id"])] = self.now_s + _LAST_FIT_S

    @on(TEAM_STATUS)
    def _on_status(self, message: Message) -> None:
        partner, east_m, north_m = map(Fields(message.text).number, ("partner", "x", "y"))
        self._allocator.hear_partner(int(partner), Point(east_m, north_m), self.now_s)

    @on(TEAM_DONE)
    def _on_done(self, message: Message) -> None:
        self._allocator.finish(int(Fields(message.text).number("id")))

    @on(MISSION_COMPLETE)
    def _on_complete(self, message: Message) -> None:
        self._is_home = message.text == "true"

    @on(ACOMMS_QUEUE)
    def _on_queue(self, message: Message) -> None:
        self._is_all_told |= message.time_s > self._over_s and message.number == 0

    def iterate(self) -> None:
        if not self._memory.is_settled:
            return
        now_s, allocator = self.now_s, self._allocator
        for number in [n for n, ready_s in self._ready_s.items() if now_s >= ready_s]:
            del self._ready_s[number]
            target = self._targets.get(number)
            if target and target.status != "rejected" and not self.config.fleet:
                self._offer(Task(number, target.point, target.dipole.strength_am2))
        if self.config.fleet:
            self._is_home = self._fleet.is_over(now_s)
            for task in self._fleet.ready(now_s):
                self._offer(task)
        tasks = allocator.assign(now_s)
        for task in tasks:
            self.event(f"Target {task.id} goes to partner {task.partner}")
        # Said again now and then, in case the bridge was down. It drops repeats.
        if abs(now_s - self._repeated_s) >= _REPEAT_S:
            self._repeated_s = now_s
            tasks = [task for task in allocator.open.values() if task.partner]
        for task in tasks:
            self.post(TEAM_TASK, encode_task(task))
        has_partner = bool(allocator.living(now_s))
        is_over = self._is_home and not (self._ready_s or (allocator.open and has_partner))
        if is_over and not self._is_over:
            self.post(TEAM_OVER, "true")
            self._over_s = min(self._over_s, now_s)
        self._is_over = is_over
        is_pending = not self._is_all_told and now_s - self._over_s < _FAREWELL_S
        if is_pending != self._is_pending:
            self._is_pending = is_pending
            self.post(WORK_PENDING, str(is_pending).lower())
        is_alone = bool(allocator.open) and not has_partner
        self.warn_while("alone", "Targets are waiting, and no partner has been heard" * is_alone)
        done = joined(sorted(allocator.done), "d")
        self._memory.keep("#".join([done, *map(encode_task, allocator.open.values())]))

    def report(self) -> str:
        allocator = self._allocator
        head = f"Partners: {sorted(allocator.living(self.now_s))}; done: {sorted(allocator.done)}"
        tasks = allocator.open.values()
        return "\n".join([head, *(f"target {t.id}: partner {t.partner or 'none'}" for t in tasks)])

    def _offer(self, task: Task) -> None:
        if (moment_am2 := min(task.moment_am2, _MAX_MOMENT_AM2)) >= self.config.min_moment_am2:
            self._allocator.add(task._replace(moment_am2=moment_am2))

    def _recall(self, text: str) -> None:
        done, *tasks = text.split("#")
        for number in filter(None, done.split(":")):
            self._allocator.finish(int(number))
        for task in map(decode_task, tasks):
            self._allocator.add(task)
            # Its partner has not had the chance to be heard, and must not be taken for silent.
            if task.partner:
                self._allocator.hear_partner(task.partner, task.point, self.now_s)


main = entry_point(TeamLead)
