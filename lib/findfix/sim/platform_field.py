"""The vehicle's own field at each head. Vectors here are forward, starboard and down."""

import math
from dataclasses import dataclass

import numpy as np

from findfix.cython_ext import sim_field as kernel
from findfix.devices.mfam import RATE_HZ
from findfix.geo.geometry import BodyVector
from findfix.magnetics.dipole import dipole_field_nt
from findfix.numerics.arrays import Floats
from findfix.params import param

# The nose housing holds the heads 0.56 to 0.81 m ahead of the hull's end cap (Gallimore).
_SOURCE_M = np.array([-1.0, 0.0, 0.0])
_EDDY_LAG_S = 0.2
_MOTOR_RPM = 1500.0
_LOAD_SHARE, _LOAD_MEMORY_S = 0.02, 3.0


@dataclass(frozen=True)
class PlatformSettings:
    hard_iron_nt: BodyVector = param(
        BodyVector(), doc="The vehicle's permanent field at the sensor: forward,starboard,down."
    )
    soft_iron_nt: float = param(0.0, doc="RMS of each term of its induced field.", low=0)
    eddy_nt_s: float = param(
        0.0, doc="RMS of each term of its eddy currents' field, at a radian a second.", low=0
    )
    fin_nt_per_deg: float = param(0.0, doc="The field of the rudder's servo.", low=0)
    motor_nt: float = param(0.0, doc="The field of the motor's current, at 1500 rpm.", low=0)


class PlatformField:
    """All of it comes from one place astern of the heads, so heads apart read it differently."""

    def __init__(
        self, settings: PlatformSettings, heads_m: Floats, rng: np.random.Generator
    ) -> None:
        self._settings, self._rng = settings, rng
        middle, *heads = (dipole_field_nt(at - _SOURCE_M, np.eye(3)) for at in (0, *heads_m))
        self._to_heads = [np.linalg.solve(middle, head) for head in heads]
        soft, eddy = rng.standard_normal((2, 3, 3))
        self._soft_nt = settings.soft_iron_nt * (soft + soft.T) / math.sqrt(2)
        self._eddy_nt_s = settings.eddy_nt_s * eddy
        ways = rng.standard_normal((2, 3))
        self._fin, self._motor = ways / np.linalg.norm(ways, axis=1, keepdims=True)
        self._lagged: Floats | None = None
        self._load = np.zeros(1)
        sizes = settings.soft_iron_nt, settings.eddy_nt_s, settings.fin_nt_per_deg
        self._is_clean = not any((*settings.hard_iron_nt, *sizes, settings.motor_nt))

    def read_nt(self, cosines: Floats, thruster_rpm: Floats, rudder_deg: Floats) -> Floats:
        """A column for each head, given the direction of the Earth's field at each sample."""
        settings = self._settings
        if self._is_clean:
            return np.zeros((len(cosines), len(self._to_heads)))
        field_nt = settings.hard_iron_nt + cosines @ self._soft_nt
        if settings.eddy_nt_s:
            field_nt += self._rates_per_s(cosines) @ self._eddy_nt_s
        if settings.fin_nt_per_deg:
            field_nt += np.outer(settings.fin_nt_per_deg * rudder_deg, self._fin)
        if settings.motor_nt:
            # At a steady voltage the current follows the power, and so the cube of the rate.
            current = (thruster_rpm / _MOTOR_RPM) ** 3 * (1 + self._load_change(len(cosines)))
            field_nt += np.outer(settings.motor_nt * current, self._motor)
        return np.column_stack(
            [np.einsum("ij,ij->i", field_nt @ to_head, cosines) for to_head in self._to_heads]
        )

    def _rates_per_s(self, cosines: Floats) -> Floats:
        kept = math.exp(-1 / (RATE_HZ * _EDDY_LAG_S))
        self._lagged = cosines[0].copy() if self._lagged is None else self._lagged
        kernel.relax(lagging := (1 - kept) * cosines, np.full(3, kept), self._lagged)
        return np.asarray((cosines - lagging) / _EDDY_LAG_S)

    def _load_change(self, count: int) -> Floats:
        kept = math.exp(-1 / (RATE_HZ * _LOAD_MEMORY_S))
        change = self._rng.normal(0, _LOAD_SHARE * math.sqrt(1 - kept**2), count)
        kernel.relax(change[:, None], np.array([kept]), self._load)
        return change
