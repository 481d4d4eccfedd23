"""What an operator tells a magnetic search, and its replies."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple, cast, get_args

from findfix.geo.geometry import Point
from findfix.magnetics.results import Target, Verdict
from findfix.messages.message import Fields, Variable

MAG_ORDER = Variable(
    "MAG_ORDER",
    "accept, reject or look again at the target within 15 m of a place, or inspect the place.",
    "action=look,x=57.7,y=238.9",
)
MAG_ORDER_TO = Variable(
    "MAG_ORDER_<VEHICLE>",
    "The same from pOperator, for the vehicle that should take it. Bridge it there as MAG_ORDER.",
    "action=look,x=57.7,y=238.9",
)
MAG_ORDER_REPLY = Variable(
    "MAG_ORDER_REPLY",
    "The order, the target's `id` or 0, and the `result`: taken, no_target or unsafe.",
    "action=look,x=57.7,y=238.9,id=3,result=taken",
)
AREA_ORDER = Variable(
    "AREA_ORDER",
    "To pOperator: a `corner` of a new survey area, or `send` or `clear` it.",
    "action=corner,x=0,y=120",
)
SURVEY_UPDATES = Variable(
    "SURVEY_UPDATES", "The `updates` of the shipped surveys.", "polygon=0,0:90,0:90,120:0,120"
)

Action = Literal["accept", "reject", "look", "inspect"]
Result = Literal["taken", "no_target", "unsafe"]
VERDICTS: dict[Action, Verdict] = {"accept": "accepted", "reject": "rejected", "look": ""}
ACTIONS = {verdict: action for action, verdict in VERDICTS.items()}
_REACH_M = 15.0


def order_variable(vehicle: str) -> str:
    return MAG_ORDER_TO.name.replace("<VEHICLE>", vehicle.upper())


class Order(NamedTuple):
    action: Action
    point: Point

    @classmethod
    def decode(cls, text: str) -> "Order":
        fields = Fields(text)
        if fields["action"] not in get_args(Action):
            raise ValueError(f"the action must be one of {', '.join(get_args(Action))}")
        return cls(cast(Action, fields["action"]), Point(fields.number("x"), fields.number("y")))

    def encode(self) -> str:
        return f"action={self.action},x={self.point.east:.1f},y={self.point.north:.1f}"

    def nearest(self, targets: Iterable[Target]) -> Target | None:
        """One that an operator rejected counts, so that the verdict can be taken back."""
        standing = [one for one in targets if one.status != "rejected" or one.verdict]
        target = min(standing, key=self._distance_m, default=None)
        return target if target and self._distance_m(target) <= _REACH_M else None

    def reply(self, result: Result, number: int = 0) -> str:
        return f"{self.encode()},id={number},result={result}"

    def _distance_m(self, target: Target) -> float:
        return min(math.dist(self.point, at) for at in (target.point, target.mirror) if at)
