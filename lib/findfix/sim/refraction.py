"""Sound in water whose speed changes steadily with depth, where rays are arcs of circles."""

import numpy as np

from findfix.numerics.arrays import Floats


def travel_s(from_m: Floats, to_m: Floats, surface_mps: float, gradient_per_s: float) -> Floats:
    """Between rows of east, north and depth. The speed gains `gradient_per_s` m/s a metre down."""
    speeds = [surface_mps + gradient_per_s * end_m[..., 2] for end_m in (from_m, to_m)]
    straight_s = np.linalg.norm(to_m - from_m, axis=-1) / np.sqrt(speeds[0] * speeds[1])
    if not gradient_per_s:
        return np.asarray(straight_s)
    return np.asarray(2 / gradient_per_s * np.arcsinh(gradient_per_s * straight_s / 2))
