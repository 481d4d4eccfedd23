"""Track a contact, or locate a seabed instrument, from logged ranges."""

import argparse
from pathlib import Path

from findfix import locate, track
from findfix.apps.commands.options import add_out, parsed_by, positive, present
from findfix.apps.commands.ranging_options import add_ranging, ranging_arguments
from findfix.files.text import parse_number
from findfix.tracking import stationary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        type=Path,
        metavar="FILE",
        help="an .alog, or t_s,east_m,north_m,range_m: the observer and the slant range. "
        "lat_deg,lon_deg, depth_m, one_way_s and two_way_s are read too, "
        "as are a deck unit's log and a Micromodem's",
    )
    add("--contact", metavar="NAME", help="which one, if the file has several")
    add("--stationary", action="store_true", help="the contact lies still; gives one position")
    add("--depth", type=parsed_by(parse_number), metavar="M", help="the contact's, if it is known")
    about = "the observer's t_s and place, and perhaps heading_deg, if FILE has none"
    add("--positions", type=Path, metavar="F", help=about)
    add(
        "--max-depth",
        type=positive,
        metavar="M",
        help="default 50, or 6000 with --stationary",
    )
    add(
        "--max-speed", type=positive, default=2.5, metavar="MPS", help="the contact's (default 2.5)"
    )
    add(
        "--range-error",
        type=positive,
        default=2.5,
        metavar="PERCENT",
        help="a first guess at the error of a moving contact's ranges (default 2.5)",
    )
    for flag, default, unit, about in (
        ("--sound-speed-sigma", 1500 * stationary.SCALE_SIGMA, "MPS", "that speed"),
        ("--position-sigma", stationary.POSITION_SIGMA_M, "M", "the ship's places"),
    ):
        about = f"with --stationary, how far off {about} may be (default {default:g})"
        add(flag, type=positive, default=default, metavar=unit, help=about)
    add_ranging(parser)
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    shared = {
        "contact": options.contact,
        "depth_m": options.depth,
        "positions": options.positions,
        **ranging_arguments(options),
        **({"max_depth_m": options.max_depth} if options.max_depth else {}),
    }
    if options.stationary:
        sigmas = options.sound_speed_sigma, options.position_sigma
        found = locate(
            options.file, sound_speed_sigma_mps=sigmas[0], position_sigma_m=sigmas[1], **shared
        )
        return present(found, options, options.file.stem)
    followed = track(
        options.file,
        max_speed_mps=options.max_speed,
        range_error_share=options.range_error / 100,
        progress=True,
        **shared,
    )
    return present(followed, options, options.file.stem)
