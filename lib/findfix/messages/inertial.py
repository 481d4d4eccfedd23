"""An IMU, the sensors that aid it, and what the inertial filter makes of them."""

import struct

import numpy as np

from findfix.messages.message import Value, Variable
from findfix.numerics.arrays import Floats

IMU_SAMPLES = Variable(
    "IMU_SAMPLES",
    "Binary, little-endian: version 1 and the number of columns (uint32 each), the step in seconds "
    "(float64), then rows of float64: specific force in m/s2 and angular rate in rad/s, each "
    "forward, starboard and down. The message's time is the end of the last step.",
    "(binary)",
)
ATTITUDE = Variable(
    "ATTITUDE",
    "Degrees: starboard down, nose up, and from true north.",
    "roll=-5.3,pitch=-2.7,heading=352.4",
)
PRESSURE_DEPTH = Variable("PRESSURE_DEPTH", "The pressure sensor's depth, m.", "10.02")
USBL_ARRIVALS = Variable(
    "USBL_ARRIVALS",
    "A ping: the transponder's position, and the travel time to each receiver in seconds. The "
    "message's time is that of the arrival.",
    "x=0,y=500,depth=2,times=0.6671012:0.6671305:0.6675110:0.6675093",
)
INERTIAL_STATE = Variable(
    "INERTIAL_STATE",
    "Once a second, the fifteen states and their standard errors: position and velocity (east, "
    "north, down), roll, pitch and heading in radians, and the accelerometers' and gyros' biases.",
    "time=1797724800.00,state=...,sigma=...",
)
WATER_CURRENT = Variable(
    "WATER_CURRENT", "The estimated current, as east,north in m/s.", "0.3,-0.2"
)

_HEAD = struct.Struct("<IId")


def encode_rows(step_s: float, rows: Floats) -> bytes:
    return _HEAD.pack(1, rows.shape[1], step_s) + rows.astype("<f8").tobytes()


def decode_rows(value: Value, columns: int) -> tuple[float, Floats]:
    if not isinstance(value, bytes) or len(value) <= _HEAD.size:
        raise ValueError("it is not a binary block of samples")
    *form, step_s = _HEAD.unpack_from(value)
    if form != [1, columns] or (len(value) - _HEAD.size) % (8 * columns) or not 1e-4 <= step_s <= 1:
        raise ValueError(f"the block is torn, or not of version 1 with {columns} columns")
    rows = np.frombuffer(value, "<f8", offset=_HEAD.size).reshape(-1, columns)
    if not np.abs(rows).max() < 1e8:
        raise ValueError("it holds a value that is not finite")
    return step_s, rows
