"""What one capability adds to a run's results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import ClassVar, NamedTuple

from findfix.files.alog import Alog
from findfix.geo.geodesy import LocalFrame
from findfix.messages.message import Variable
from findfix.numerics.arrays import Floats
from findfix.report.chart import Chart
from findfix.report.page import Page
from findfix.report.tables import write_csv

Tracks = dict[str, Floats]
"""By name, rows of TRACK_COLUMNS. What is not known is NaN."""
TRACK_COLUMNS = ("t_s", "east_m", "north_m", "depth_m", "sigma_m", "true_east_m", "true_north_m")


def write_tracks(path: Path, tracks: Tracks) -> None:
    rows = ((*row, name) for name, track in tracks.items() for row in track.round(3).tolist())
    write_csv(path, (*TRACK_COLUMNS, "vehicle"), rows)


class RunLogs(NamedTuple):
    logs: Sequence[Alog]
    """One for each community."""
    vehicles: Tracks
    frame: LocalFrame | None

    def first_with(self, variable: Variable, decode: Callable[[str], object] = str) -> Alog | None:
        """It must decode: another group's log may use one of our names for something else."""
        return next((log for log in self.logs if log.values(variable.name, decode)), None)


class Section(ABC):
    variables: ClassVar[Sequence[Variable]] = ()
    """Only these are kept from the logs."""
    is_supporting: ClassVar[bool] = False
    """Beside a section that is not, its line is a processing note and its layers start off."""

    @classmethod
    def of(cls, run: RunLogs) -> "Section | None":
        """None if the run has nothing for it. By default, `cls(log)` for its first variable's."""
        log = run.first_with(cls.variables[0])
        return cls(log) if log else None  # type: ignore[call-arg]

    @property
    def tracks(self) -> Tracks:
        """What track.csv should hold, if not the vehicles' own navigation."""
        return {}

    def meaning_of(self, node: str) -> str | None:
        """What the node reports of this name stand for, if not a vehicle. They start off."""
        return None

    def to_ground_m(self, node: str, time_s: Floats) -> Floats | None:
        """What to add to a vehicle's own positions at these MOOS times, if it knows better."""
        return None

    @abstractmethod
    def summary(self) -> dict[str, object]: ...

    @abstractmethod
    def summary_lines(self) -> list[str]:
        """For the terminal. The first also leads the page."""

    def write_files(self, folder: Path) -> None:  # noqa: B027
        """Write any tables of its own."""

    def draw(self, chart: Chart) -> None:  # noqa: B027
        """Add to the chart, which already has the vehicles' tracks."""

    @abstractmethod
    def describe(self, page: Page) -> None: ...
