"""A tow cable and its fish, as masses joined by springs, with weight and drag in moving water."""

import math
from dataclasses import dataclass

import numpy as np

from findfix.geo.geometry import Point, direction
from findfix.numerics.arrays import Floats
from findfix.params import param
from findfix.sim.kinematics import GaussMarkov

_NODES = 6
_WATER_KG_PER_M3 = 1025.0
# A smooth cylinder's drag coefficients, across the flow and along it.
_ACROSS_DRAG, _ALONG_DRAG = 1.2, 0.015
_STRETCH_N = 8000.0
"""The tension that would double its length."""
_CURRENT_MEMORY_S = 600.0


@dataclass(frozen=True)
class CableSettings:
    cable_m: float = param(20.0, doc="Cable out.", low=2, high=500)
    cable_diameter_m: float = param(0.012, doc="Its diameter.", low=0.001, high=0.1)
    cable_weight_n_per_m: float = param(0.45, doc="Its weight in water.", low=0)
    fish_weight_n: float = param(25.0, doc="The fish's weight in water.", low=0)
    fish_mass_kg: float = param(12.0, doc="Its mass, with the water that it moves.", low=0.1)
    fish_drag_m2: float = param(0.015, doc="Its area times its drag coefficient.", low=0.001)
    current_mps: Point = param(
        Point(0.0, 0.0), doc="The water's velocity at the surface, as east,north."
    )
    shear_mps: float = param(
        0.06,
        doc="RMS on each axis of how the current differs from that at 5 m. It wanders.",
        low=0,
    )


class Cable:
    """Steps are implicit, so they may be much longer than the springs' period."""

    def __init__(
        self, settings: CableSettings, tow_m: Floats, heading_deg: float, rng: np.random.Generator
    ) -> None:
        """It starts streamed astern. Vectors are east, north and down."""
        self._settings, self._link_m = settings, settings.cable_m / _NODES
        astern = np.append(direction(heading_deg), 0.0) * -self._link_m
        self.nodes_m: Floats = tow_m + np.outer(np.arange(_NODES + 1), astern)
        self._velocities_mps: Floats = np.zeros((_NODES, 3))
        self._shears = [GaussMarkov(settings.shear_mps, _CURRENT_MEMORY_S, rng) for _ in range(2)]
        self._lengths_m = self._link_m * np.append(np.ones(_NODES - 1), 0.5)
        displaced_kg = _WATER_KG_PER_M3 * math.pi * settings.cable_diameter_m**2 / 4
        is_fish = np.arange(_NODES) == _NODES - 1
        per_m_kg = 2 * displaced_kg + settings.cable_weight_n_per_m / 9.81
        self._masses_kg = per_m_kg * self._lengths_m + settings.fish_mass_kg * is_fish
        self._weights_n = settings.cable_weight_n_per_m * self._lengths_m
        self._weights_n += settings.fish_weight_n * is_fish
        # Each link's stretch is its far node's motion less its near one's.
        self._joints = np.eye(_NODES) - np.eye(_NODES, k=-1)

    def step(self, tow_m: Floats, seabed_m: float, step_s: float) -> None:
        """The tow point moves to `tow_m`."""
        settings, velocities_mps = self._settings, self._velocities_mps
        links_m = np.diff(self.nodes_m, axis=0)
        lengths_m = np.linalg.norm(links_m, axis=1)
        tangents = links_m / lengths_m[:, None]
        along = tangents[:, :, None] * tangents[:, None]
        across = np.eye(3) - along
        tensions_n = _STRETCH_N * np.maximum(lengths_m / self._link_m - 1, 0)
        stiffness = _STRETCH_N / self._link_m * along
        stiffness += (tensions_n / lengths_m)[:, None, None] * across

        shear_mps = [one.step(step_s) for one in self._shears]
        water_mps = np.zeros((_NODES, 3))
        water_mps[:, :2] = settings.current_mps + np.outer(self.nodes_m[1:, 2] / 5, shear_mps)
        flow_mps = water_mps - velocities_mps
        sliding_mps = np.abs(np.sum(flow_mps * tangents, axis=1))
        speeds_mps = np.linalg.norm(flow_mps, axis=1)
        crossing_mps = np.sqrt(np.maximum(speeds_mps**2 - sliding_mps**2, 0))
        drags = (_ACROSS_DRAG * crossing_mps)[:, None, None] * across
        drags += (math.pi * _ALONG_DRAG * sliding_mps)[:, None, None] * along
        drags *= (settings.cable_diameter_m * self._lengths_m)[:, None, None]
        drags[-1] += settings.fish_drag_m2 * speeds_mps[-1] * np.eye(3)
        drags *= _WATER_KG_PER_M3 / 2

        pulls_n = tensions_n[:, None] * tangents
        pulls_n[0] -= stiffness[0] @ (tow_m - self.nodes_m[0])
        forces_n = np.einsum("nij,nj->ni", drags, water_mps) - self._joints.T @ pulls_n
        forces_n[:, 2] += self._weights_n
        forces_n += self._masses_kg[:, None] * velocities_mps / step_s
        system = step_s * np.einsum("la,lb,lij->aibj", self._joints, self._joints, stiffness)
        own = np.arange(_NODES)
        system[own, :, own] += drags + (self._masses_kg / step_s)[:, None, None] * np.eye(3)
        solved = np.linalg.solve(system.reshape(3 * _NODES, -1), forces_n.ravel())
        nodes_m = np.vstack([tow_m, self.nodes_m[1:] + step_s * solved.reshape(-1, 3)])
        nodes_m[:, 2] = nodes_m[:, 2].clip(0, seabed_m)
        self._velocities_mps, self.nodes_m = (nodes_m - self.nodes_m)[1:] / step_s, nodes_m
