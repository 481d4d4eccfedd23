"""The variables that join the magnetic search to the navigation."""

import math
from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import Point
from findfix.magnetics.track.facts import Correction, Fix, Jump
from findfix.messages.message import Fields, Variable, joined

GPS_X = Variable("GPS_X", "A GPS receiver's position, metres east. Only with a fix.", "24.1")
GPS_Y = Variable("GPS_Y", "The same, metres north.", "-103.5")
FIX_REQUEST = Variable(
    "FIX_REQUEST", "A behaviour, by name, asks for a fix before it goes on.", "survey"
)
MAG_JUMP = Variable(
    "MAG_JUMP",
    "A jump in NAV_X and NAV_Y as east:north, and the `total` of the dive's jumps so far, which "
    "the places in MAG_PROFILE and MAG_DETECTION leave out. A dive opens with a jump of nothing.",
    "dive=17977248120,time=1797724912.40,by=0.12:-20.03,total=0.12:-20.03",
)
MAG_FIX = Variable(
    "MAG_FIX",
    "A fix: its source, the position that it states, its RMS error, and the vehicle's place at "
    "that time in the frame of MAG_PROFILE.",
    "dive=17977248120,time=1797724912.40,source=GPS,steady=3.1:-8.2,stated=1.0:-2.5,sigma=2.0",
)
MAG_TRACK = Variable(
    "MAG_TRACK",
    "What to add to the places in one dive's MAG_PROFILE to put them on the ground: east:north at "
    "each of `times`, which are seconds after `time`. MAG_TARGET and MAG_COVERAGE have it already.",
    "dive=17977248120,time=1797724812.0,times=0:60:120,moves=0.2:1.1:0.3:1.2:0.5:1.2",
)
NAV_CORRECTION = Variable(
    "NAV_CORRECTION",
    "What to add to NAV_X and NAV_Y now to put them on the ground, the RMS error that is left, and "
    "the time of the last fix that the targets and MAG_COVERAGE have taken in, if there is one.",
    "x=-2.10,y=5.70,sigma=1.84,fixed=1797724912.4",
)


class NavCorrection(NamedTuple):
    move_m: Point
    sigma_m: float
    fixed_s: float = -math.inf

    def encode(self) -> str:
        text = f"x={self.move_m.east:.2f},y={self.move_m.north:.2f},sigma={self.sigma_m:.2f}"
        return f"{text},fixed={self.fixed_s:.1f}" if math.isfinite(self.fixed_s) else text

    @classmethod
    def decode(cls, text: str) -> "NavCorrection":
        fields = Fields(text)
        fixed_s = fields.number("fixed") if "fixed" in fields else -math.inf
        return cls(Point(fields.number("x"), fields.number("y")), fields.number("sigma"), fixed_s)


class StatedFix(NamedTuple):
    """Any source's word on where the vehicle is."""

    time_s: float
    point: Point
    sigma_m: float
    """Its RMS horizontal error."""

    @classmethod
    def decode(cls, text: str, posted_s: float) -> "StatedFix":
        fields = Fields(text)
        if "covariance" in fields:
            east_m2, _, north_m2 = fields.numbers("covariance", 3)
            sigma_m = math.sqrt(max(east_m2 + north_m2, 0.0))
        else:
            sigma_m = fields.number("sigma")
        if sigma_m <= 0:
            raise ValueError("its error must be above zero")
        time_s = fields.number("time") if "time" in fields else posted_s
        return cls(time_s, Point(fields.number("x"), fields.number("y")), sigma_m)


def encode_jump(jump: Jump) -> str:
    by, total = joined(jump.by_m, ".2f"), joined(jump.total_m, ".2f")
    return f"dive={jump.dive},time={jump.time_s:.2f},by={by},total={total}"


def decode_jump(text: str) -> Jump:
    fields = Fields(text)
    by_m, total_m = (Point(*fields.numbers(key, 2)) for key in ("by", "total"))
    return Jump(int(fields["dive"]), fields.number("time"), by_m, total_m)


def encode_fix(fix: Fix) -> str:
    steady, stated = joined(fix.steady_m, ".2f"), joined(fix.stated_m, ".2f")
    return (
        f"dive={fix.dive},time={fix.time_s:.2f},source={fix.source},steady={steady},"
        f"stated={stated},sigma={fix.sigma_m:.3g}"
    )


def decode_fix(text: str) -> Fix:
    fields = Fields(text)
    steady_m, stated_m = (Point(*fields.numbers(key, 2)) for key in ("steady", "stated"))
    if (sigma_m := fields.number("sigma")) <= 0:
        raise ValueError("its sigma must be positive")
    when = int(fields["dive"]), fields.number("time")
    return Fix(*when, fields["source"], steady_m, stated_m, sigma_m)


def encode_correction(correction: Correction) -> str:
    start_s = round(float(correction.times_s[0]), 1)
    times = joined((correction.times_s - start_s).tolist(), ".1f")
    moves = joined(correction.moves_m.ravel().tolist(), ".2f")
    return f"dive={correction.dive},time={start_s:.1f},times={times},moves={moves}"


def decode_correction(text: str) -> Correction:
    fields = Fields(text)
    times_s = fields.number("time") + np.array(fields.numbers("times"))
    moves_m = np.reshape(fields.numbers("moves", 2 * len(times_s)), (-1, 2))
    return Correction(int(fields["dive"]), times_s, moves_m)
