from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.floating[Any]]

STENCIL: int

def resample(
    rows: _Floats, next_m: float, spacing_m: float, is_over: bool
) -> tuple[_Floats, float]: ...
