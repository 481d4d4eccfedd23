"""Options that several commands share."""

import argparse
import contextlib
import itertools
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from findfix.errors import InputError
from findfix.files.output import OutFolder
from findfix.files.text import parse_number
from findfix.parallel import usable_cores

if TYPE_CHECKING:
    from findfix.api.common import Result

_Value = TypeVar("_Value")


def parsed_by(parse: Callable[[str], _Value]) -> Callable[[str], _Value]:
    """An argparse type that shows the parser's own message."""

    def convert(text: str) -> _Value:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


@parsed_by
def positive(text: str) -> float:
    if (number := parse_number(text)) <= 0:
        raise ValueError(f"{text} is not above zero")
    return number


@parsed_by
def whole(text: str) -> int:
    if not text.isdecimal():
        raise ValueError(f"{text!r} is not a whole number, zero or more")
    return int(text)


@parsed_by
def counting(text: str) -> int:
    if not (text.isdecimal() and int(text)):
        raise ValueError(f"{text!r} is not a whole number above zero")
    return int(text)


@parsed_by
def _sound_speed(text: str) -> float:
    if not 1000 <= (speed_mps := parse_number(text)) <= 2000:
        raise ValueError(f"{text} m/s is not a speed of sound in water")
    return speed_mps


@parsed_by
def _turn_around(text: str) -> float:
    if not 0 <= (delay_s := parse_number(text)) < 10:
        raise ValueError(f"{text} is not a turn-around in seconds")
    return delay_s


def add_sound(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "turns times into ranges, and is then corrected (default 1500)"
    add("--sound-speed", type=_sound_speed, default=1500.0, metavar="MPS", help=about)
    about = "a transponder's delay, if two-way times still hold it"
    add("--turn-around", type=_turn_around, default=0.0, metavar="S", help=about)


def add_workers(parser: argparse.ArgumentParser) -> None:
    add, about = parser.add_argument, "local processes (default: one a core)"
    add("--jobs", type=counting, default=usable_cores(), metavar="N", help=about)
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def add_delivery(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "the projected grid of a magnetic search's files, as EPSG:27700 (default: UTM)"
    add("--out-crs", metavar="CRS", help=about)
    about = "compare the targets with this table or GeoJSON of known or seeded items"
    add("--known", type=Path, metavar="FILE", help=about)
    about = "how near a match must be (default: the target's 95%% radius plus its depth)"
    add("--known-within", type=positive, metavar="M", help=about)
    about = "a GeoTIFF, such as a sidescan mosaic, to lie under the chart; repeat for more"
    add("--underlay", action="append", default=[], type=Path, metavar="FILE", help=about)


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="where to write (default: a new folder under runs/)"
    )


def out_folder(chosen: Path | None, name: str) -> Path:
    """The folder to write to. It is not made here, so that bad input leaves nothing behind."""
    stem = f"{name}_{time.strftime('%Y%m%d_%H%M%S')}"
    names = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
    return chosen or next(path for n in names if not (path := Path("runs", n)).exists())


def inputs(options: argparse.Namespace) -> list[Path]:
    """The files that the command line names, which no result may replace."""
    given = (value for key, value in vars(options).items() if key != "out")
    listed = (one for value in given for one in (value if isinstance(value, list) else [value]))
    return [one for one in listed if isinstance(one, Path)]


@contextlib.contextmanager
def writing(options: argparse.Namespace, out: Path, *lines: str) -> Iterator[Path]:
    """As `OutFolder.writing`. The result's `lines` are printed even if it cannot be written."""
    try:
        with OutFolder(out, inputs(options)).writing() as folder:
            yield folder
    finally:
        for line in lines:
            print(line)


def present(result: "Result", options: argparse.Namespace, name: str) -> int:
    try:
        report = result.save(out_folder(options.out, name), inputs(options))
    except (OSError, InputError):
        print(result.in_full())
        raise
    print(result, f"Report: {report}", sep="\n")
    return 0
