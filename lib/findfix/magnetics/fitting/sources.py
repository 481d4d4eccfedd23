"""Takes many targets out of a pass at once."""

from collections.abc import Sequence

import numpy as np

from findfix.cython_ext import dipoles as kernel
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.numerics.arrays import Floats

_NO_SLIP_M, _NO_ROWS = np.zeros(3), np.empty((0, 9))


class Sources:
    def __init__(self, targets: Sequence[Target]) -> None:
        self._targets = targets
        self._rows = np.concatenate([one.rows for one in targets]) if targets else _NO_ROWS

    def taken_from(self, pass_id: int, readings: Readings, earth: EarthField) -> Floats:
        """The field, less what `Target.anomaly_nt` gives for each with its slip on this pass."""
        field_nt = readings.field_nt.copy()
        if not self._targets:
            return field_nt
        counts = np.array([len(one.rows) for one in self._targets], np.intp)
        slips_m = np.array([one.slips_m.get(pass_id, _NO_SLIP_M) for one in self._targets], float)
        where = readings.forward, self._rows, counts, slips_m, earth.direction, earth.total_nt
        position_m = readings.position_m
        heads_m = position_m + readings.head_offsets_m if readings.has_gradient else [position_m]
        for sensor_m in heads_m:
            kernel.add_targets(sensor_m, *where, -1 / len(heads_m), field_nt)
        return field_nt

    def blank_unsure(self, readings: Readings, field_nt: Floats, most_nt: float) -> None:
        """Put NaN close to any target whose fit may be wrong by more than this."""
        if self._targets:
            kernel.blank_unsure(readings.position_m, self._rows, most_nt, field_nt)
