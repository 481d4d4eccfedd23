"""The hand-over of targets, as part of a run's results."""

from collections.abc import Sequence

from findfix.files.alog import Alog
from findfix.messages.message import Fields
from findfix.messages.team import TEAM_DONE, TEAM_TASK, decode_task
from findfix.report.page import Page
from findfix.report.section import RunLogs, Section

VARIABLES = (TEAM_TASK, TEAM_DONE)


class TeamRun(Section):
    variables = VARIABLES

    @classmethod
    def of(cls, run: RunLogs) -> Section | None:
        log = run.first_with(TEAM_TASK, decode_task)
        return cls(run.logs) if log else None

    def __init__(self, logs: Sequence[Alog]) -> None:
        tasks = (task for log in logs for task in log.values(TEAM_TASK.name, decode_task))
        self._tasks = {task.id: task for task in sorted(tasks, key=lambda task: task.round)}
        self._done = {pair for log in logs for pair in log.values(TEAM_DONE.name, _decode_done)}

    def summary(self) -> dict[str, object]:
        done = len({number for number, _ in self._done})
        return {
            "tasks": len(self._tasks),
            "tasks_done": done,
            "tasks_doubled": len(self._done) - done,
        }

    def summary_lines(self) -> list[str]:
        return [
            "Partners surveyed {tasks_done} of the {tasks} handed over.".format(**self.summary())
        ]

    def describe(self, page: Page) -> None:
        page.heading("Handed over")
        page.table(
            ("Target", "Given to", "Assignments", "Surveyed by"),
            (
                (
                    number,
                    task.partner,
                    task.round,
                    ", ".join(str(p) for n, p in sorted(self._done) if n == number),
                )
                for number, task in sorted(self._tasks.items())
            ),
        )


def _decode_done(text: str) -> tuple[int, int]:
    return int(Fields(text).number("id")), int(Fields(text).number("partner"))
