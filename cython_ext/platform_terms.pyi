from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.floating[Any]]

def terms(heading_deg: _Floats, motion: _Floats, direction: _Floats) -> _Floats: ...
def filtered(rows: _Floats, taps: _Floats, starts: NDArray[np.intp]) -> _Floats: ...
