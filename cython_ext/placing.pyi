from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.floating[Any]]

class _Limits(Protocol):
    @property
    def min_speed_mps(self) -> float: ...
    @property
    def max_altitude_m(self) -> float: ...
    @property
    def max_turn_rate_dps(self) -> float: ...
    @property
    def max_climb_mps(self) -> float: ...

class Series:
    def __init__(
        self,
        max_gap_s: float,
        memory_s: float,
        unknown: float = ...,
        scale: float = ...,
        is_heading: bool = ...,
    ) -> None: ...
    @property
    def last_s(self) -> float: ...
    def add(self, time_s: float, value: float) -> None: ...

def describe(
    channels: list[Series], time_s: _Floats, around_s: _Floats, past_s: _Floats, taps: _Floats
) -> _Floats: ...
def on_lever(places_m: _Floats, attitudes_deg: _Floats, lever_m: Sequence[float]) -> _Floats: ...
def first_faults(
    figures: _Floats, field_nt: _Floats, lean: _Floats, settings: _Limits, swell_ratio: float
) -> list[str]: ...
