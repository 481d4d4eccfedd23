"""The simulated truth. Only simulators and scoring may import this."""

import re
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from findfix.files.text import parse_each
from findfix.messages.message import Fields, Variable, joined
from findfix.sim.relief import Metres, relief
from findfix.sim.shoal import Shoal

SIM_VEHICLE = Variable(
    "SIM_VEHICLE",
    "The vehicle's true state, at the message's time.",
    "x=24.012,y=-103.480,depth=17.004,heading=352.41,rpm=1461,vx=0.0012,vy=1.3871,rate=0.1,"
    "rudder=-0.1,pitch=0.412,roll=-1.020",
)
SIM_FISH = Variable("SIM_FISH", "A towed fish's true place.", "x=24.01,y=-103.48,depth=5.20")
SIM_SEABED = Variable(
    "SIM_SEABED",
    "The true seabed: its depth at the origin, and its slope to the east and north. A rough "
    "one adds the RMS `roughness` of its relief, and that relief's `seed`. `shoals` has five "
    "numbers for each shoal.",
    "depth=20,east=0.02,north=0.005",
)
SIM_TARGET = Variable(
    "SIM_TARGET",
    "A true target. A hull or cable adds its `kind` (extended or line), and its "
    "`extent`, `width` and `bearing`, as does a rod. A rod or a lump adds that word as `shape`.",
    "id=1,x=61.20,y=-40.90,depth=21.40,moment=18,remanent=false",
)
SIM_CLUTTER = Variable(
    "SIM_CLUTTER", "For scoring: where each scrap of clutter lies, as x:y.", "places=3.1:8.4:..."
)
SIM_CONTACT = Variable(
    "SIM_CONTACT", "A contact's true state, as a node report.", "NAME=jackal,TIME=12.0,X=70.7,..."
)
SIM_RANGE = Variable(
    "SIM_RANGE",
    "For scoring: where a range was taken from, and its standard error.",
    "time=12.000,x=3.10,y=8.40,sigma=2.31",
)


SIM_MOTION = Variable(
    "SIM_MOTION",
    "The dynamic vehicle's truth, laid out like IMU_SAMPLES. A row is position, velocity, "
    "attitude, rpm and the two fins at the end of a step, then a perfect IMU's ten samples.",
    "(binary)",
)
MOTION_COLUMNS = 12 + 10 * 6
SIM_INERTIAL = Variable(
    "SIM_INERTIAL", "For scoring: the truth of INERTIAL_STATE.", "time=1797724800.00,state=..."
)


SIM_PLUME = Variable(
    "SIM_PLUME",
    "For scoring: the true outline at `time`, as x:y for each corner, and its drift.",
    "time=1797724800.00,drift=0:0,corners=...",
)


_VEHICLE_LAYOUT = (
    "x=%.4f,y=%.4f,depth=%.4f,heading=%.3f,rpm=%.1f,"
    "vx=%.4f,vy=%.4f,rate=%.3f,rudder=%.2f,pitch=%.3f,roll=%.3f"
)
_VEHICLE_TEXT = re.compile(re.sub(r"%\.\df", "([^,]*)", _VEHICLE_LAYOUT))


class TrueRange(NamedTuple):
    time_s: float
    east_m: float
    north_m: float
    sigma_m: float

    def encode(self) -> str:
        return "time={:.3f},x={:.2f},y={:.2f},sigma={:.3f}".format(*self)

    @classmethod
    def decode(cls, text: str) -> "TrueRange":
        return cls(*map(Fields(text).number, ("time", "x", "y", "sigma")))


class TrueVehicle(NamedTuple):
    east_m: float
    north_m: float
    depth_m: float
    heading_deg: float
    thruster_rpm: float
    east_mps: float = 0.0
    north_mps: float = 0.0
    turn_rate_dps: float = 0.0
    rudder_deg: float = 0.0
    pitch_deg: float = 0.0
    roll_deg: float = 0.0

    def encode(self) -> str:
        return _VEHICLE_LAYOUT % self

    # Each simulated instrument hears the same message.
    @staticmethod
    @lru_cache(maxsize=8)
    def decode(text: str) -> "TrueVehicle":
        if usual := _VEHICLE_TEXT.fullmatch(text):
            return TrueVehicle(*parse_each(usual.groups()))
        keys = ("x", "y", "depth", "heading", "rpm", "vx", "vy", "rate", "rudder")
        fields = Fields(text)
        return TrueVehicle(*map(fields.number, keys), *_optional(fields, "pitch", "roll"))


class Seabed(NamedTuple):
    depth_m: float
    east_slope: float
    north_slope: float
    roughness_m: float = 0.0
    seed: int = 0
    shoals: tuple[Shoal, ...] = ()

    def depth_at(self, east_m: Metres, north_m: Metres) -> Metres:
        depth_m: Metres = self.depth_m + self.east_slope * east_m + self.north_slope * north_m
        for shoal in self.shoals:
            depth_m = cast(Metres, np.minimum(depth_m, shoal.depth_at(east_m, north_m)))
        if self.roughness_m:
            depth_m = depth_m + self.roughness_m * relief(self.seed, east_m, north_m)
        return depth_m

    def encode(self) -> str:
        rough = f",roughness={self.roughness_m:g},seed={self.seed}" * bool(self.roughness_m)
        numbers = [number for shoal in self.shoals for number in shoal]
        shoals = f",shoals={joined(numbers, '.3f')}" if numbers else ""
        return "depth={:g},east={:g},north={:g}".format(*self) + rough + shoals

    @classmethod
    def decode(cls, text: str) -> "Seabed":
        fields = Fields(text)
        depth_m, east_slope, north_slope = map(fields.number, ("depth", "east", "north"))
        roughness_m, seed = _optional(fields, "roughness", "seed")
        numbers = fields.numbers("shoals") if "shoals" in fields else []
        shoals = tuple(Shoal(*row) for row in np.reshape(numbers, (-1, 5)).tolist())
        return cls(depth_m, east_slope, north_slope, roughness_m, int(seed), shoals)


class TrueTarget(NamedTuple):
    id: int
    east_m: float
    north_m: float
    depth_m: float
    moment_am2: float
    """0 for a cable."""
    remanent: bool
    kind: str = "dipole"
    """As in targets.csv: a hull is `extended`, and a cable a `line`."""
    extent_m: float = 0.0
    width_m: float = 0.0
    bearing_deg: float = 0.0
    shape: str = ""
    """`rod` for an extended one that is no hull, and `lump` for a compact one that is no dipole."""

    def encode(self) -> str:
        numbers = "id={},x={:.3f},y={:.3f},depth={:.3f},moment={:g}".format(*self)
        text = f"{numbers},remanent={str(self.remanent).lower()}"
        if self.kind != "dipole":
            text += ",kind={},extent={:.1f},width={:.2f},bearing={:.3f}".format(*self[6:10])
        return f"{text},shape={self.shape}" if self.shape else text

    @classmethod
    def decode(cls, text: str) -> "TrueTarget":
        fields = Fields(text)
        east_m, north_m, depth_m, moment_am2 = map(fields.number, ("x", "y", "depth", "moment"))
        number, remanent = int(fields.number("id")), fields["remanent"] == "true"
        extent_m, width_m, bearing_deg = _optional(fields, "extent", "width", "bearing")
        if not 0 <= extent_m <= 1e5:
            raise ValueError("its extent must be 0 to 100 km")
        body = fields.get("kind", "dipole"), extent_m, width_m, bearing_deg, fields.get("shape", "")
        return cls(number, east_m, north_m, depth_m, moment_am2, remanent, *body)


def _optional(fields: Fields, *keys: str) -> list[float]:
    """Numbers that are 0 if left out."""
    return [fields.number(key) if key in fields else 0.0 for key in keys]
