"""Gives a position filter what each acoustic packet has to say."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from findfix.acoustics.receiver import Packet
from findfix.navigation.beacons import Beacon
from findfix.navigation.position import PositionFilter
from findfix.numerics.particles import Position
from findfix.params import param

Use = Literal["both", "travel_time", "phase"]


@dataclass(frozen=True)
class AcousticSettings:
    beacon: tuple[Beacon, ...] = param(
        doc="One a line. It sends when the clock reads offset, plus any multiple of period. With "
        "no x and y it moves, and its position comes in NODE_REPORT. With an id, it is that "
        "modem, and its travel times come in ACOMMS_RANGE.",
        example="name=buoy,x=250,y=75,depth=3,period=20,offset=0",
    )
    sound_speed_mps: float = param(
        1500.0, doc="The speed of sound, as measured.", low=1000, high=2000
    )
    phase_sigma_m: float = param(0.005, doc="A packet's error in change of range.", low=1e-5)
    moving_sigma_mps: float = param(
        0.05, doc="Error in a moving beacon's reported velocity.", low=0
    )
    latency_sigma_s: float = param(
        0.5, doc="How far off the time that comes with a plain travel time may be.", low=0
    )


class Travel(NamedTuple):
    """A plain travel time, for one way, and when it held."""

    time_s: float
    travel_s: float
    is_one_way: bool
    """Then it rests on two clocks, and may be out by whole seconds."""


def hear_travel(
    filter: PositionFilter,
    settings: AcousticSettings,
    beacon: Beacon,
    travel: Travel,
    beacon_m: Position,
    depth_m: float,
) -> None:
    sound_mps = settings.sound_speed_mps
    filter.hear_range(
        travel.time_s,
        beacon_m,
        depth_m,
        travel.travel_s * sound_mps,
        sound_mps if travel.is_one_way else 0.0,
        beacon.name,
        has_clock=travel.is_one_way,
        latency_sigma_s=settings.latency_sigma_s,
    )


def hear_packet(
    filter: PositionFilter,
    use: Use,
    settings: AcousticSettings,
    beacon: Beacon,
    packet: Packet,
    place_of: Callable[[float], tuple[Position, float]],
) -> None:
    """`place_of` gives the beacon's position, and our depth, at a time."""
    sound_mps, arrival_s = settings.sound_speed_mps, packet.arrival_s
    if use != "phase":
        # Packets start on a second, but which one is not trusted: that is for position to say.
        range_m = arrival_s % 1.0 * sound_mps
        filter.hear_range(arrival_s, *place_of(arrival_s), range_m, sound_mps, beacon.name)
    if use != "travel_time" and not packet.problem:
        start, end = (
            (arrival_s + s, *place_of(arrival_s + s)) for s in (packet.from_s, packet.to_s)
        )
        moving_m = 0.0 if beacon.position_m else settings.moving_sigma_mps * (end[0] - start[0])
        sigma_m = math.hypot(settings.phase_sigma_m, packet.change_sigma_s * sound_mps) + moving_m
        filter.hear_change(beacon.name, (start, end), packet.delay_change_s * sound_mps, sigma_m)
