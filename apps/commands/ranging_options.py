"""The options that `navigate` and `track` share."""

import argparse
import re
from pathlib import Path
from typing import Any

from findfix.apps.commands.options import add_sound, parsed_by, whole
from findfix.files.text import parse_numbers


@parsed_by
def _roles(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in re.split(r",(?=[^,=]*=)", text)]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError("expected ROLE=NAME, as range_m=Slant")
    return {role.strip(): name.strip() for role, _, name in pairs}


def add_ranging(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_sound(parser)
    about = "depth_m,sound_speed_mps: a cast, in place of the one speed"
    add("--sound-profile", type=Path, metavar="F", help=about)
    add(
        "--lever-arm",
        type=parsed_by(lambda text: parse_numbers(text, "FORWARD,STARBOARD,DOWN")),
        metavar="FORWARD,STARBOARD,DOWN",
        help="the transducer, in metres from the point that is navigated",
    )
    about = "what columns hold, by name or number, as time=UTC,two_way_ms=3"
    add("--columns", type=_roles, metavar="ROLE=NAME,...", help=about)
    add("--seed", type=whole, default=1, metavar="N", help="for the filter's random draws")


def ranging_arguments(options: argparse.Namespace) -> dict[str, Any]:
    return {
        "sound_speed_mps": options.sound_speed,
        "turn_around_s": options.turn_around,
        "sound_profile": options.sound_profile,
        "lever_arm_m": options.lever_arm,
        "columns": options.columns,
        "seed": options.seed,
    }
