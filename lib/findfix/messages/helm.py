"""What the BHV_Python plug-in and pPyBehaviors say to each other, and behaviours to behaviours.

The plug-in's source, BHV_Python.cpp, holds the other half of these formats.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from findfix.files.text import parse_each
from findfix.geo.geometry import Leg, Polygon, Pose
from findfix.messages.message import Fields, Variable, joined
from findfix.messages.pieces import Axis, Domain, Pieces

PYBHV_STATE = Variable(
    "PYBHV_STATE",
    "Each BHV_Python's state, on every helm iteration. `run` counts its completions.",
    "name=survey,state=running,run=0,domain=course:0:359:360|speed:0:2.5:26",
)
PYBHV_UTILITY = Variable(
    "PYBHV_UTILITY_<NAME>",
    "A behaviour's utility. A piece is a first and last index for each variable, then a slope "
    "for each, then a constant. `completed=RUN` in place of pieces ends that run. `warp` "
    "stretches the plug-in's timeout.",
    "time=1797724800.25,vars=speed,pieces=0:15:6.67:0|16:25:-6.67:200",
)


PYBHV_MEMORY = Variable(
    "PYBHV_MEMORY",
    "How far each behaviour has got, as JSON. pPyBehaviors restarts from it.",
    '{"survey": {"updates": "", "own": {"order": 0, "lane": 2, "along_m": 140}}}',
)
PYBHV_LANES = Variable(
    "PYBHV_LANES",
    "Each second while a survey runs: its lane and the next few, as x:y:heading:length for each, "
    "how far along the first it has got, and whether it is on it. None are left at the end.",
    "along=140.5,on=true,altitude=3,lanes=4:-15:0:330:28:315:180:330",
)
SURVEY_COVERAGE = Variable(
    "SURVEY_COVERAGE",
    "The shares of the lanes that are searched, and that the envelope bars; and if that will do. "
    "With a `least` moment in A m2, they are shares of the area, and searched means that such a "
    "target would have been listed.",
    "searched=0.93,barred=0.05,enough=true,least=5",
)
SURVEY_AREA = Variable("SURVEY_AREA", "The polygon that is to be searched.", "0,0:200,0:200,300")
ENVELOPE = Variable(
    "ENVELOPE",
    "The polygons that the vehicle keeps `in` and `out` of, as they change.",
    "in=-100,-100:300,-100:300,400#out=40,40:60,40:60,60",
)


class Searched(NamedTuple):
    share: float
    barred_share: float
    is_enough: bool
    least_moment_am2: float | None = None
    """The requirement, if the shares are of the ground that meets one."""

    def encode(self) -> str:
        enough = str(self.is_enough).lower()
        least = f",least={self.least_moment_am2:.4g}" if self.least_moment_am2 else ""
        return f"searched={self.share:.2f},barred={self.barred_share:.2f},enough={enough}{least}"

    @classmethod
    def decode(cls, text: str) -> "Searched":
        fields = Fields(text)
        least_am2 = fields.number("least") if "least" in fields else None
        shares = fields.number("searched"), fields.number("barred")
        return cls(*shares, fields["enough"] == "true", least_am2)

    def __str__(self) -> str:
        barred = f", and {self.barred_share:.0%} lies outside the envelope" * (
            self.barred_share > 0
        )
        if self.least_moment_am2:
            least = f"{self.least_moment_am2:.3g} A m2"
            return f"{self.share:.0%} of the area was searched down to {least}{barred}"
        return f"{self.share:.0%} of the lanes were searched{barred}"


class LanesAhead(NamedTuple):
    lanes: list[Leg]
    along_m: float
    """0 until the first has been turned onto."""
    is_on_lane: bool = False
    altitude_m: float = 0.0
    """That they are to be flown at; 0 for a depth."""

    def encode(self) -> str:
        numbers = [number for lane in self.lanes for number in (*lane.start, lane.length_m)]
        on = str(self.is_on_lane).lower()
        head = f"along={self.along_m:.1f},on={on},altitude={self.altitude_m:g}"
        return f"{head},lanes={joined(numbers, '.2f')}"

    @classmethod
    def decode(cls, text: str) -> "LanesAhead":
        fields = Fields(text)
        lanes = list(_decode_lanes(fields["lanes"]))
        return cls(lanes, fields.number("along"), fields["on"] == "true", fields.number("altitude"))


# The same lanes are told each second.
@lru_cache(maxsize=8)
def _decode_lanes(text: str) -> tuple[Leg, ...]:
    rows = np.reshape(parse_each(text.split(":")) if text else [], (-1, 4)).tolist()
    return tuple(Leg(Pose(*row[:3]), row[3]) for row in rows)


def decode_envelope(text: str) -> list[Polygon]:
    return [Polygon.parse(part.partition("=")[2]) for part in text.split("#") if part]


def utility_variable(behavior_name: str) -> str:
    return PYBHV_UTILITY.name.replace("<NAME>", behavior_name.upper())


@dataclass(frozen=True)
class BehaviorState:
    name: str
    state: str
    run: int
    domain: Domain

    def encode(self) -> str:
        axes = "|".join(map(str, self.domain))
        return f"name={self.name},state={self.state},run={self.run},domain={axes}"

    @staticmethod
    @lru_cache(maxsize=256)
    def decode(text: str) -> "BehaviorState":
        fields = Fields(text)
        domain = tuple(map(Axis.parse, fields["domain"].split("|")))
        return BehaviorState(fields["name"], fields["state"], int(fields.number("run")), domain)


@dataclass(frozen=True)
class BehaviorOutput:
    time_s: float
    pieces: Pieces | None = None
    completed_run: int | None = None

    def encode(self, warp: float = 1.0) -> str:
        text = f"time={self.time_s:.3f}" + f",warp={warp:g}" * (warp != 1)
        if self.completed_run is not None:
            text += f",completed={self.completed_run}"
        return f"{text},{_encode_pieces(self.pieces)}" if self.pieces else text

    @classmethod
    def decode(cls, text: str) -> "BehaviorOutput":
        fields = Fields(text)
        return cls(
            fields.number("time"),
            _decode_pieces(fields["vars"], fields["pieces"]) if "pieces" in fields else None,
            int(fields.number("completed")) if "completed" in fields else None,
        )


# A vehicle holding a line asks for the same few utilities over and over.
@lru_cache(maxsize=256)
def _encode_pieces(pieces: Pieces) -> str:
    count = len(pieces.variables)
    layout = ":".join(["%d"] * (2 * count) + ["%.7g"] * (count + 1))
    rows = "|".join([layout] * len(pieces.rows)) % tuple(pieces.rows.ravel().tolist())
    return f"vars={':'.join(pieces.variables)},pieces={rows}"


@lru_cache(maxsize=256)
def _decode_pieces(names: str, text: str) -> Pieces:
    variables = tuple(names.split(":"))
    numbers = np.array(text.replace("|", ":").split(":"), float)
    if len(numbers) != (text.count("|") + 1) * (3 * len(variables) + 1):
        raise ValueError(f"a piece over {names} needs {3 * len(variables) + 1} numbers")
    return Pieces(variables, numbers.reshape(-1, 3 * len(variables) + 1))
