"""The inertial filter's attitude and biases against the truth, as part of a run's results."""

import numpy as np

from findfix.files.alog import Alog
from findfix.messages.inertial import INERTIAL_STATE
from findfix.messages.message import Fields
from findfix.numerics.arrays import Floats
from findfix.report.figures import new_figure
from findfix.report.page import Page
from findfix.report.section import RunLogs, Section
from findfix.sim.messages import SIM_INERTIAL

VARIABLES = (INERTIAL_STATE, SIM_INERTIAL)
_SETTLED_S = 30
_PANELS = (
    ("Position (m)", 0, ("east", "north", "depth")),
    ("Attitude (rad)", 6, ("roll", "pitch", "heading")),
    ("Accelerometer bias (m/s²)", 9, ("forward", "starboard", "down")),
    ("Gyro bias (rad/s)", 12, ("roll", "pitch", "yaw")),
)


def _rows(log: Alog, name: str, keys: tuple[str, ...]) -> Floats:
    def decode(text: str) -> list[float]:
        fields = Fields(text)
        return [fields.number("time"), *(n for key in keys for n in fields.numbers(key, 15))]

    return np.array(log.values(name, decode)).reshape(-1, 1 + 15 * len(keys))


class InertialRun(Section):
    variables = VARIABLES
    is_supporting = True

    @classmethod
    def of(cls, run: RunLogs) -> Section | None:
        log = run.first_with(SIM_INERTIAL, lambda text: Fields(text).numbers("state", 15))
        return cls(log) if log else None

    def __init__(self, log: Alog) -> None:
        own = _rows(log, INERTIAL_STATE.name, ("state", "sigma"))
        true = _rows(log, SIM_INERTIAL.name, ("state",))
        time_s, at, true_at = np.intersect1d(own[:, 0], true[:, 0], return_indices=True)
        self._time_s = time_s - time_s[:1]
        self._errors, self._sigmas = own[at, 1:16] - true[true_at, 1:], own[at, 16:]
        self._errors[:, 8] = (self._errors[:, 8] + np.pi) % (2 * np.pi) - np.pi

    def summary(self) -> dict[str, object]:
        errors = self._errors[self._time_s >= _SETTLED_S]
        if len(errors) == 0:
            return {}
        squares = (errors / self._sigmas[-len(errors) :]) ** 2
        figures = {
            "position_rms_m": np.sqrt(np.mean(np.sum(errors[:, :2] ** 2, axis=1))),
            "position_most_m": np.hypot(errors[:, 0], errors[:, 1]).max(),
            "position_final_m": np.hypot(*errors[-1, :2]),
            "tilt_most_rad": np.abs(errors[:, 6:8]).max(),
            "yaw_most_rad": np.abs(errors[:, 8]).max(),
            "accel_bias_most_mps2": np.abs(errors[:, 9:12]).max(),
            "gyro_bias_most_rps": np.abs(errors[:, 12:]).max(),
            "nees_per_state": squares.mean(),
        }
        return {name: float(f"{value:.3g}") for name, value in figures.items()}

    def summary_lines(self) -> list[str]:
        line = (
            "After 30 s, the position was never more than {position_most_m} m out, roll and pitch "
            "{tilt_most_rad} rad, and heading {yaw_most_rad} rad."
        )
        return [line.format(**summary)] if (summary := self.summary()) else []

    def describe(self, page: Page) -> None:
        page.heading("Errors of the inertial filter")
        page.paragraph("Dotted lines are three standard errors, as the filter judged them.")
        figure = new_figure(6)
        for place, (label, first, names) in enumerate(_PANELS, 1):
            axes = figure.add_subplot(2, 2, place, xlabel="Time (s)", ylabel=label)
            shown = slice(None, None, len(self._time_s) // 1500 + 1) if first < 9 else slice(120)
            for column, name in enumerate(names, first):
                time_s, bound = self._time_s[shown], 3 * self._sigmas[shown, column]
                (line,) = axes.plot(time_s, self._errors[shown, column], lw=0.8, label=name)
                axes.plot(time_s, bound, ":", time_s, -bound, ":", color=line.get_color(), lw=0.8)
            axes.legend(frameon=False, ncols=3)
        page.figure(figure, "Each error against time")
