"""The variables by which a fleet shares one search."""

import math
from collections.abc import Sequence
from typing import cast, get_args

from findfix.geo.geometry import Point, Pose
from findfix.messages.message import Fields, Variable, joined
from findfix.team.reports import (
    MOST_STRIPS,
    NO_WATER,
    STAMPS,
    Band,
    Report,
    Share,
    Sighting,
    State,
    Strips,
    Work,
)

_REPORT = (
    "name=bravo,vehicle=2,stamp=812,state=search,x=228,y=140,course=0,speed=1.5,plan=77,first=8,"
    "stop=16,done=10101,searched=0.12,left=1580,slowness=1.10,low=173,high=427,held=326,"
    "heard=32a00032b"
)
_TARGET = (
    "name=bravo,vehicle=2,id=3,status=confirmed,x=257.7,y=38.9,sigma=0.21,moment=27.0,passes=3,"
    "visited=true"
)

FLEET_REPORT = Variable(
    "FLEET_REPORT",
    "A vehicle's `state` (home, transit, search, wait or return) and track, its share of the "
    "strips, those that it knows are `done` (a bit each, in hexadecimal), the share of the area "
    "that they make, and the seconds of work that it has `left`. It wants the water from `low` to "
    "`high`, and has it up to `held`. `heard` has the last `stamp` from each vehicle.",
    _REPORT,
)
FLEET_REPORT_LOCAL = Variable("FLEET_REPORT_LOCAL", "Our own, for the link to carry.", _REPORT)
FLEET_REPORT_ALL = Variable("FLEET_REPORT_ALL", "Each, passed on to every vehicle.", _REPORT)
FLEET_TARGET = Variable(
    "FLEET_TARGET",
    "A vehicle's target in brief, and whether it needs no more passes. `sigma` is over the ground.",
    _TARGET,
)
FLEET_TARGET_LOCAL = Variable("FLEET_TARGET_LOCAL", "Our own, for the link to carry.", _TARGET)
FLEET_TARGET_ALL = Variable("FLEET_TARGET_ALL", "Each, passed on to every vehicle.", _TARGET)
FLEET_HEARD = Variable(
    "FLEET_HEARD", "The last `stamp` that the shore has from each vehicle.", "heard=32a32c32b"
)
FLEET_SHARE = Variable(
    "FLEET_SHARE",
    "To the vehicle's own behaviours: the strips that are theirs, the `water` that they may use "
    "and where to `park`, as metres to starboard of the origin, and whether to go home.",
    "vehicle=2,plan=77,first=8,stop=16,done=10101,heading=0,water=173:326,park=228,over=false",
)
FLEET_WORK = Variable(
    "FLEET_WORK",
    "Where a behaviour has work, as x:y for each place: what it has the water for, and what is "
    "`waiting` for some. Also the room that it needs round them, and the seconds left.",
    "name=reacquire,reach=40,left=120,in_hand=257:39,waiting=,flying=true",
)
SURVEY_STRIPS = Variable(
    "SURVEY_STRIPS",
    "The survey's lanes, as up to 128 strips: each one's metres to starboard of the origin, and "
    "seconds to fly. `done` and `begun` have a bit for each, in hexadecimal.",
    "heading=0,offsets=12.0:36.0:60.0,costs=245:245:245,plan=77,done=1,begun=3,over=false",
)

# As the modem's lines in the shipped missions allow.
_MOST_NAME, _MOST_LEFT_S, _MOST_SIGMA_M, _MOST_MOMENT_AM2, _MOST_PASSES = 12, 160_000, 40, 1e5, 15


def _flag(is_true: bool) -> str:
    return str(is_true).lower()


def _whole(fields: Fields, key: str, least: int, most: int) -> int:
    if not least <= (number := fields.number(key)) <= most:
        raise ValueError(f"its {key} must be from {least} to {most}")
    return int(number)


def _strips(fields: Fields) -> range:
    return range(*(_whole(fields, key, 0, MOST_STRIPS) for key in ("first", "stop")))


def _mask(fields: Fields, key: str) -> int:
    return abs(int(fields[key], 16))


def encode_heard(echoes: Sequence[int]) -> str:
    """Three digits each, with the first vehicle's last."""
    return f"heard={sum(stamp << 12 * at for at, stamp in enumerate(echoes)):x}"


def decode_heard(text: str) -> tuple[int, ...]:
    heard = _mask(Fields(text), "heard")
    return tuple(heard >> at & 0xFFF for at in range(0, heard.bit_length(), 12))


def encode_report(report: Report) -> str:
    """Edges are rounded so as to claim more, and time so as to promise less."""
    east_m, north_m, course_deg = report.track
    left_s = min(20 * math.ceil(report.left_s / 20), _MOST_LEFT_S)
    return (
        f"name={report.name[:_MOST_NAME]},vehicle={report.vehicle},stamp={report.stamp},"
        f"state={report.state},x={east_m:.0f},y={north_m:.0f},course={course_deg:.0f},"
        f"speed={report.speed_mps:.1f},plan={report.plan},first={report.strips.start},"
        f"stop={report.strips.stop},done={report.done:x},searched={report.searched:.2f},"
        f"left={left_s},slowness={report.slowness:.1f},low={math.floor(report.wanted.low_m)},"
        f"high={math.ceil(report.wanted.high_m)},held={math.ceil(report.held_m)},"
        f"{encode_heard(report.echoes)}"
    )


def decode_report(text: str) -> Report:
    fields = Fields(text)
    if fields["state"] not in get_args(State):
        raise ValueError(f"{fields['state']!r} is not a state")
    return Report(
        _whole(fields, "vehicle", 1, 100),
        fields["name"],
        _whole(fields, "stamp", 1, STAMPS),
        cast(State, fields["state"]),
        Pose(*map(fields.number, ("x", "y", "course"))),
        fields.number("speed"),
        int(fields.number("plan")),
        _strips(fields),
        _mask(fields, "done"),
        fields.number("searched"),
        fields.number("left"),
        fields.number("slowness"),
        Band(fields.number("low"), fields.number("high")),
        fields.number("held"),
        decode_heard(text),
    )


def encode_sighting(sighting: Sighting) -> str:
    vehicle, name, number, status, point, sigma_m, moment_am2, passes, is_visited = sighting
    return (
        f"name={name[:_MOST_NAME]},vehicle={vehicle},id={number},status={status},"
        f"x={point.east:.1f},y={point.north:.1f},sigma={min(sigma_m, _MOST_SIGMA_M):.2f},"
        f"moment={min(moment_am2, _MOST_MOMENT_AM2):.1f},passes={min(passes, _MOST_PASSES)},"
        f"visited={_flag(is_visited)}"
    )


def decode_sighting(text: str) -> Sighting:
    fields = Fields(text)
    return Sighting(
        _whole(fields, "vehicle", 1, 100),
        fields["name"],
        int(fields.number("id")),
        fields["status"],
        Point(fields.number("x"), fields.number("y")),
        fields.number("sigma"),
        fields.number("moment"),
        int(fields.number("passes")),
        fields["visited"] == "true",
    )


def encode_share(share: Share) -> str:
    low_m, high_m = share.water
    water = f"{low_m:.1f}:{high_m:.1f}" if low_m < high_m else ""
    return (
        f"vehicle={share.vehicle},plan={share.plan},first={share.strips.start},"
        f"stop={share.strips.stop},done={share.done:x},heading={share.heading_deg:g},"
        f"water={water},park={share.park_m:.0f},over={_flag(share.is_over)}"
    )


def decode_share(text: str) -> Share:
    fields = Fields(text)
    return Share(
        int(fields.number("vehicle")),
        int(fields.number("plan")),
        _strips(fields),
        _mask(fields, "done"),
        fields.number("heading"),
        Band(*fields.numbers("water", 2)) if fields["water"] else NO_WATER,
        fields.number("park"),
        fields["over"] == "true",
    )


def encode_work(work: Work) -> str:
    in_hand, waiting = (joined([m for at in own for m in at], ".1f") for own in work[1:3])
    left_s = 10 * math.ceil(work.left_s / 10)
    return (
        f"name={work.name},reach={work.reach_m:.1f},left={left_s},in_hand={in_hand},"
        f"waiting={waiting},flying={_flag(work.is_flying)}"
    )


def _places(fields: Fields, key: str) -> tuple[Point, ...]:
    metres = fields.numbers(key) if fields[key] else []
    return tuple(Point(*place) for place in zip(metres[::2], metres[1::2], strict=True))


def decode_work(text: str) -> Work:
    fields = Fields(text)
    places = _places(fields, "in_hand"), _places(fields, "waiting")
    sizes = fields.number("reach"), fields.number("left")
    return Work(fields["name"], *places, *sizes, fields["flying"] == "true")


def encode_strips(strips: Strips) -> str:
    return (
        f"heading={strips.heading_deg:g},offsets={joined(strips.offsets_m, '.1f')},"
        f"costs={joined(strips.costs_s, '.0f')},plan={strips.plan},done={strips.done:x},"
        f"begun={strips.begun:x},over={_flag(strips.is_over)}"
    )


def decode_strips(text: str) -> Strips:
    fields = Fields(text)
    offsets_m = tuple(fields.numbers("offsets"))
    costs_s = tuple(fields.numbers("costs", len(offsets_m)))
    state = int(fields.number("plan")), _mask(fields, "done"), _mask(fields, "begun")
    return Strips(fields.number("heading"), offsets_m, costs_s, *state, fields["over"] == "true")
