"""The REMUS RECON protocol, as far as it is public. None of it has been tried on a vehicle.

The vendor's specification is not published; this follows one open MOOS client. Everything that
findfix knows of the protocol is in this module, so that it can be corrected in one place.
"""

import operator
import re
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from findfix.files.text import parse_each, parse_number

PORT = 23456
MODE_IN_MISSION = 0x01
MODE_PAYLOAD_DRIVES = 0x0D
MODE_NOT_DEPLOYED = 0x10

TAKE_CONTROL = "E,1"
RELEASE_CONTROL = "E,0"
KEEP_ALIVE = "V,1"
SHUTDOWN = "s,SHUTDOWN"
TIME_QUERY = "s,Time,query"
"""The payload asks, and the vehicle answers."""
_TIME_REPLY = "s,TIME,"
_FRAME = re.compile(rb"(#([ -~]+)\*)([0-9A-Fa-f]{2})")


def time_reply(unix_s: float) -> str:
    return f"{_TIME_REPLY}{unix_s:.0f}"


def is_time_reply(body: str) -> bool:
    return body.startswith(_TIME_REPLY)


def decode_time_reply(body: str) -> float:
    return parse_number(body.split(",")[2])


def frame(body: str) -> bytes:
    """A message on the wire. The checksum is a sum, not NMEA's exclusive or."""
    covered = f"#{body},*".encode("ascii")
    return covered + b"%02X\n" % (sum(covered) % 256)


def unframe(line: bytes) -> str:
    """The body of one line, or a ValueError that says what is wrong with it."""
    parts = _FRAME.fullmatch(line.strip())
    if parts is None:
        raise ValueError("not a RECON message")
    if (checksum := sum(parts[1]) % 256) != int(parts[3], 16):
        raise ValueError(f"bad checksum, where we make it {checksum:02X}")
    return parts[2].decode().removesuffix(",")


@dataclass(frozen=True)
class State:
    """The `#S` message. Fields after the position are None if the vehicle left them off."""

    time_of_day_s: float
    lat_deg: float
    lon_deg: float
    depth_m: float | None = None
    depth_goal_m: float | None = None
    altitude_m: float | None = None
    """Also None without bottom lock."""
    pitch_deg: float | None = None
    roll_deg: float | None = None
    thruster_rpm: float | None = None
    thruster_goal_rpm: float | None = None
    speed_mps: float | None = None
    heading_deg: float | None = None
    heading_rate_dps: float | None = None
    heading_goal_deg: float | None = None
    mode: int | None = None

    @property
    def in_mission(self) -> bool:
        """False on deck and after the vehicle's own mission has ended or aborted."""
        return self.mode is None or self.mode & (MODE_NOT_DEPLOYED | 0x03) in (0x01, 0x02)

    @property
    def payload_drives(self) -> bool:
        return self.mode in (MODE_PAYLOAD_DRIVES, 0x0E)


_NUMBER_FIELDS = (
    ("D", "depth_m", 2),
    ("DG", "depth_goal_m", 2),
    ("A", "altitude_m", 2),
    ("P", "pitch_deg", 1),
    ("R", "roll_deg", 1),
    ("TR", "thruster_rpm", 0),
    ("TRG", "thruster_goal_rpm", 0),
    ("V", "speed_mps", 2),
    ("H", "heading_deg", 1),
    ("HR", "heading_rate_dps", 1),
    ("HG", "heading_goal_deg", 1),
)
_NUMBERS = operator.attrgetter(*(name for _, name, _ in _NUMBER_FIELDS))
_NUMBERS_LAYOUT = ",".join(f"{key}%.{places}f" for key, _, places in _NUMBER_FIELDS)
_KEYS = ("T", "LAT", "LON", *(key for key, _, _ in _NUMBER_FIELDS), "M")
_ALTITUDE = _KEYS.index("A")
_TIME = re.compile(r"(\d\d?):(\d\d):(\d\d(?:\.\d*)?)")
_ANGLE = re.compile(r"(\d+)([NSEW])(\d+(?:\.\d*)?)")


def is_state(body: str) -> bool:
    return body.startswith("S,")


def encode_state(state: State) -> str:
    minutes, tenths = divmod(round(state.time_of_day_s * 10) % 864_000, 600)
    fields = [
        f"S,T{minutes // 60:02d}:{minutes % 60:02d}:{tenths / 10:04.1f}",
        f"LAT{_encode_angle(state.lat_deg, 'NS')}",
        f"LON{_encode_angle(state.lon_deg, 'EW')}",
        _NUMBERS_LAYOUT % tuple([number or 0 for number in _NUMBERS(state)]),
        f"M{state.mode or 0:02X},l1",
    ]
    return ",".join(fields)


def decode_state(body: str) -> State:
    fields = body.split(",")[1 : 1 + len(_KEYS)]
    if len(fields) < 3:
        raise ValueError("a state message has no position")
    if False in (are_named := list(map(str.startswith, fields, _KEYS))):
        wrong = are_named.index(False)
        raise ValueError(f"expected the field {_KEYS[wrong]}, got {fields[wrong]!r}")
    time, lat, lon, *rest = map(str.strip, map(str.removeprefix, fields, _KEYS))
    clock = _TIME.fullmatch(time)
    if clock is None:
        raise ValueError(f"{fields[0]!r} is not a time of day")
    mode = [int(rest.pop(), 16)] if len(fields) == len(_KEYS) else []
    time_s = int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])
    place_deg = _decode_angle(lat, "NS", 90), _decode_angle(lon, "EW", 180)
    numbers: list[Any] = [time_s, *place_deg, *parse_each(rest), *mode]
    if len(numbers) > _ALTITUDE:
        numbers[_ALTITUDE] = numbers[_ALTITUDE] or None
    return State(*numbers)


def _encode_angle(angle_deg: float, letters: str) -> str:
    degrees, rest = divmod(round(abs(angle_deg) * 600_000), 600_000)
    return f"{degrees}{letters[angle_deg < 0]}{rest / 10_000:07.4f}"


def _decode_angle(text: str, letters: str, limit_deg: float) -> float:
    parts = _ANGLE.fullmatch(text)
    if parts and parts[2] in letters and float(parts[3]) <= 60:
        angle_deg = int(parts[1]) + float(parts[3]) / 60
        if angle_deg <= limit_deg:
            return angle_deg if parts[2] == letters[0] else -angle_deg
    raise ValueError(f"{text!r} is not degrees, {letters[0]} or {letters[1]}, and minutes")


Quantity = Literal["heading_deg", "speed_mps", "thruster_rpm", "depth_m"]
_COMMANDS: dict[Quantity, tuple[str, str]] = {
    "heading_deg": ("C,Heading,Goal,", ""),
    "speed_mps": ("C,Speed,", " meters/sec"),
    "thruster_rpm": ("C,Speed,", " rpm"),
    "depth_m": ("C,Depth,Depth,", ""),
}


class Command(NamedTuple):
    quantity: Quantity
    value: float


def is_command(body: str) -> bool:
    return body.startswith("C,")


def encode_command(command: Command) -> str:
    before, after = _COMMANDS[command.quantity]
    return f"{before}{command.value:.2f}{after}"


def decode_command(body: str) -> Command:
    for quantity, (before, after) in _COMMANDS.items():
        if body.startswith(before) and body.endswith(after):
            return Command(quantity, parse_number(body.removeprefix(before).removesuffix(after)))
    raise ValueError(f"unsupported command {body!r}")
