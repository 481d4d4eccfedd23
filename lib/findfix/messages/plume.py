"""A fluorometer's readings, and the plume mapped from them."""

import math
from typing import cast, get_args

import numpy as np

from findfix.geo.geometry import Point
from findfix.messages.message import Fields, Variable, joined
from findfix.plume.boundary import Boundary, Lag
from findfix.plume.edges import EdgePoint, Kind

FLUOROMETER = Variable("FLUOROMETER", "The concentration, in parts per billion.", "4.81")
PLUME_EDGE_LOCAL = Variable(
    "PLUME_EDGE_LOCAL",
    "A crossing (`kind` in or out) or a reading near the edge. `level` is 0 on the edge and -1 "
    "in clear water, and is left out if the place is not known. `velocity` and `sensor` are given "
    "if the sensor's lag is still to be taken off.",
    "kind=in,time=1797724800.2,x=81.3,y=140.2,level=0,velocity=1.4:-0.3,sensor=remus",
)
PLUME_EDGE = Variable(
    "PLUME_EDGE", "A partner's PLUME_EDGE_LOCAL.", "kind=near,time=1797724800.2,x=8,y=14,level=0.2"
)
PLUME_JOURNAL = Variable(
    "PLUME_JOURNAL",
    "Names the file in `logs` with the edge points and the background, to restart from.",
    "remus_record/pPlumeMap.journal",
)
PLUME_MAP = Variable(
    "PLUME_MAP",
    "The boundary as it lay at `time`, with its centre, area, their standard errors and its drift. "
    "`corners` is x:y:sigma for each, clockwise. `lag_NAME` is a sensor's learnt lag:error.",
    "time=1797724800.2,closed=true,x=150.1,y=162.0,sigma=0.3,area=11790,area_sigma=60,"
    "drift=0:0,scatter=0.8,lag_remus=2.1:0.2,corners=...",
)
PLUME_BOX = Variable("PLUME_BOX", "The area to be searched.", "0,0:300,0:300,300:0,300")
PLUME_SEARCH = Variable(
    "PLUME_SEARCH", "searching, following or lost; at last closed, empty or gave_up.", "following"
)


def encode_edge(point: EdgePoint) -> str:
    text = "kind={},time={:.2f},x={:.2f},y={:.2f}".format(point.kind, *point)
    text += f",level={point.level:.3f}" * math.isfinite(point.level)
    if any(point.velocity_mps):
        text += f",velocity={joined(point.velocity_mps, '.3f')},sensor={point.sensor}"
    return text


def decode_edge(text: str) -> EdgePoint:
    fields = Fields(text)
    if fields["kind"] not in get_args(Kind):
        raise ValueError(f"{fields['kind']!r} is not a kind of edge point")
    time_s, east_m, north_m = map(fields.number, ("time", "x", "y"))
    level = fields.number("level") if "level" in fields else math.nan
    velocity_mps = Point(*fields.numbers("velocity", 2) if "velocity" in fields else (0.0, 0.0))
    kind, sensor = cast(Kind, fields["kind"]), fields.get("sensor", "")
    return EdgePoint(time_s, east_m, north_m, level, kind, velocity_mps, sensor)


def encode_map(plume: Boundary) -> str:
    corners = joined(np.column_stack([plume.corners_m, plume.sigmas_m]).ravel().tolist(), ".2f")
    lags = "".join(f"lag_{name}={joined(lag, '.2f')}," for name, lag in plume.lags.items())
    return (
        f"time={plume.time_s:.2f},closed={str(plume.is_closed).lower()},"
        f"x={plume.centre.east:.2f},y={plume.centre.north:.2f},sigma={plume.centre_sigma_m:.2f},"
        f"area={plume.area_m2:.0f},area_sigma={plume.area_sigma_m2:.0f},"
        f"drift={joined(plume.drift_mps, '.3f')},scatter={plume.scatter_m:.3g},{lags}"
        f"corners={corners}"
    )


def decode_map(text: str) -> Boundary:
    fields = Fields(text)
    corners = np.reshape(fields.numbers("corners"), (-1, 3))
    return Boundary(
        time_s=fields.number("time"),
        corners_m=corners[:, :2],
        sigmas_m=corners[:, 2],
        centre=Point(fields.number("x"), fields.number("y")),
        centre_sigma_m=fields.number("sigma"),
        area_m2=fields.number("area"),
        area_sigma_m2=fields.number("area_sigma"),
        is_closed=fields["closed"] == "true",
        drift_mps=Point(*fields.numbers("drift", 2)),
        scatter_m=fields.number("scatter"),
        lags={key[4:]: Lag(*fields.numbers(key, 2)) for key in fields if key.startswith("lag_")},
    )
