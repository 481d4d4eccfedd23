"""Node reports, range reports, and what pParticleFilterAP says of a contact."""

from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import Pose
from findfix.messages.message import Fields, Variable
from findfix.numerics.arrays import Floats
from findfix.numerics.particles import Singles
from findfix.tracking.estimate import Estimate
from findfix.tracking.motion import STATE_ROWS, Motion

CRS_RANGE_REPORT = Variable(
    "CRS_RANGE_REPORT",
    "A range from one vehicle to another. The observer may be given as `vname` or `name`.",
    "vname=archie,range=23.4,target=jackal,time=2342551.213",
)
TRACK_REPORT = Variable(
    "TRACK_REPORT",
    "A contact's estimate. `covariance` is east:both:north in m2; its 95% ellipse holds 95% of "
    "the probability. `modes` counts the separate places where the contact may be.",
    "contact=jackal,time=2342551.2,x=12.1,y=-40.3,depth=14.8,covariance=4.1:0.6:9.2,modes=1",
)
TRACK_JOURNAL = Variable(
    "TRACK_JOURNAL",
    "Names the file in `logs` with the ranges, to restart from.",
    "archie_record/pParticleFilterAP.journal",
)
TRACK_CLOUD = Variable(
    "TRACK_CLOUD",
    "For planners, after each range: equally likely states, as east:north:depth:course:speed:"
    "turn:last turn (m, rad, s), with the filter's limits and range errors.",
    "contact=jackal,time=2342551.2,motion=2:30:60,error=0.025:0.5,states=12.1:-40.3:14.8:...|...",
)


class NodeReport(NamedTuple):
    name: str
    time_s: float
    east_m: float
    north_m: float
    depth_m: float
    heading_deg: float
    speed_mps: float

    def pose_at(self, time_s: float) -> Pose:
        pose = Pose(self.east_m, self.north_m, self.heading_deg)
        return pose.moved(self.speed_mps * (time_s - self.time_s))

    def encode(self, kind: str, color: str = "") -> str:
        text = "NAME={},TIME={:.3f},X={:.2f},Y={:.2f},DEP={:.2f},HDG={:.1f},SPD={:.2f}".format(
            *self
        )
        return f"{text},TYPE={kind},LENGTH=3" + f",COLOR={color}" * bool(color)

    @classmethod
    def decode(cls, fields: Fields) -> "NodeReport":
        def either(short: str, long: str) -> float:
            return (
                fields.number(key) if (key := short if short in fields else long) in fields else 0
            )

        place = fields.number("time"), fields.number("x"), fields.number("y")
        motion = either("dep", "depth"), either("hdg", "heading"), either("spd", "speed")
        return cls(fields["name"], *place, *motion)


class RangeReport(NamedTuple):
    observer: str
    contact: str
    time_s: float
    range_m: float

    def encode(self) -> str:
        return "vname={0},range={3:.3f},target={1},time={2:.3f}".format(*self)

    @classmethod
    def decode(cls, text: str) -> "RangeReport":
        fields = Fields(text)
        observer = fields["name"] if "name" in fields else fields["vname"]
        return cls(observer, fields["target"], fields.number("time"), fields.number("range"))


class TrackReport(NamedTuple):
    contact: str
    time_s: float
    east_m: float
    north_m: float
    depth_m: float
    covariance_m2: Floats
    modes: int

    @classmethod
    def of(cls, contact: str, estimate: Estimate) -> "TrackReport":
        place, modes = estimate.average[:3], 1 + len(estimate.others)
        return cls(contact, estimate.time_s, *place, estimate.covariance_m2, modes)

    def encode(self) -> str:
        (east, both), (_, north) = self.covariance_m2
        text = "contact={},time={:.3f},x={:.2f},y={:.2f},depth={:.2f}".format(*self)
        return f"{text},covariance={east:.6g}:{both:.6g}:{north:.6g},modes={self.modes}"

    @classmethod
    def decode(cls, text: str) -> "TrackReport":
        fields = Fields(text)
        east, both, north = fields.numbers("covariance", 3)
        time_s, east_m, north_m, depth_m = map(fields.number, ("time", "x", "y", "depth"))
        covariance_m2, modes = np.array([[east, both], [both, north]]), int(fields["modes"])
        return cls(fields["contact"], time_s, east_m, north_m, depth_m, covariance_m2, modes)


class Cloud(NamedTuple):
    contact: str
    time_s: float
    motion: Motion
    error_share: float
    error_m: float
    states: Singles

    def encode(self) -> str:
        layout = "|".join(["%.1f:%.1f:%.1f:%.2f:%.2f:%.3f:%.2f"] * self.states.shape[1])
        motion = self.motion.max_speed_mps, self.motion.max_depth_m, self.motion.mean_leg_s
        return (
            f"contact={self.contact},time={self.time_s:.3f},motion={':'.join(map(str, motion))},"
            f"error={self.error_share:g}:{self.error_m:g},"
            f"states={layout % tuple(self.states.T.ravel().tolist())}"
        )

    @classmethod
    def decode(cls, text: str) -> "Cloud":
        fields = Fields(text)
        numbers = np.array(fields["states"].replace("|", ":").split(":"), np.float32)
        motion, (share, error_m) = Motion(*fields.numbers("motion", 3)), fields.numbers("error", 2)
        if len(numbers) % STATE_ROWS or not np.isfinite(numbers).all() or motion.mean_leg_s <= 0:
            raise ValueError("each state needs seven finite numbers, and legs some length")
        states = np.ascontiguousarray(numbers.reshape(-1, STATE_ROWS).T)
        return cls(fields["contact"], fields.number("time"), motion, share, error_m, states)
