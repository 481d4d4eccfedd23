"""A fleet's targets, as tasks for partners with other sensors."""

import math

from findfix.team.allocation import Task
from findfix.team.reports import Report, Sighting
from findfix.team.roll_call import RollCall

# These are set by judgement.
_SAME_M = 4.0
# A vehicle's last targets may come this long after the word that it has done.
_LAST_WORD_S = 120.0
# A vehicle that is silent for this long past its work will not be heard again.
_LOST_S = 1800.0
_MOST_VEHICLES = 8


class FleetTargets:
    def __init__(self) -> None:
        self._waiting: dict[int, tuple[float, Sighting]] = {}
        self._offered: dict[int, Sighting] = {}
        self._roll, self._worked_s = RollCall(), math.inf

    def hear(self, sighting: Sighting, ready_s: float) -> None:
        if sighting.vehicle > _MOST_VEHICLES:
            raise ValueError(f"only {_MOST_VEHICLES} vehicles can hand targets over")
        number = _MOST_VEHICLES * sighting.id + sighting.vehicle - 1
        ready_s, _ = self._waiting.pop(number, (ready_s, sighting))
        if sighting.is_visited and sighting.status != "rejected" and number not in self._offered:
            self._waiting[number] = ready_s, sighting

    def hear_report(self, report: Report, now_s: float) -> None:
        if self._roll.hear(report, now_s) and (report.is_at_work or self._worked_s == math.inf):
            self._worked_s = now_s if report.is_at_work or report.done else math.inf

    def ready(self, now_s: float) -> list[Task]:
        """Each thing once, though two vehicles may both have visited it."""
        tasks = []
        for number, (ready_s, own) in list(self._waiting.items()):
            if now_s >= ready_s:
                del self._waiting[number]
                others = (other for other in self._offered.values() if other.vehicle != own.vehicle)
                if not any(other.is_at(own.point, own.sigma_m, _SAME_M) for other in others):
                    self._offered[number] = own
                    tasks.append(Task(number, own.point, own.moment_am2))
        return tasks

    def is_over(self, now_s: float) -> bool:
        is_finished = any(report.searched >= 1 for _, report in self._roll.reports.values())
        is_awaited = not is_finished and any(
            report.is_at_work and now_s - heard_s < 2 * report.left_s + _LOST_S
            for heard_s, report in self._roll.reports.values()
        )
        return now_s - self._worked_s > _LAST_WORD_S and not (is_awaited or self._waiting)
