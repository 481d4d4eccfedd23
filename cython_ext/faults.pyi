from findfix.numerics.arrays import Floats

def cheapest(
    shapes: Floats,
    prices: Floats,
    axes: Floats,
    scales: Floats,
    white: Floats,
    plain_costs: Floats,
    least_costs: Floats,
    ceiling: float,
) -> tuple[float, int, int]: ...
def next_edge(
    values: Floats,
    start: int,
    stop: int,
    least_bend: float,
    core: int,
    reach: int,
    sharpness: float,
) -> tuple[int, int, float] | None: ...
def is_calm(last: Floats, rows: Floats, least_jump: float) -> bool: ...
def next_jump(values: Floats, start: int, least_jump: float) -> int: ...
def next_rough(values: Floats, start: int, stop: int, least: float) -> int: ...
