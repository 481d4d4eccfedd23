"""Write systemd units that start a community at boot, and restart any program that dies."""

import argparse
import getpass
from pathlib import Path

from findfix.apps.commands.options import add_out, out_folder
from findfix.files.output import set_aside, write_whole
from findfix.launch.units import make_units
from findfix.moos.mission_file import MissionFile


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("mission", type=Path, metavar="FILE.moos", help="the vehicle's own file")
    parser.add_argument("--user", metavar="NAME", help="the account to run as (default: yours)")
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    units = make_units(MissionFile(options.mission.resolve()), options.user or getpass.getuser())
    out = out_folder(options.out, "units")
    out.mkdir(parents=True, exist_ok=True)
    target = next(iter(units))
    # The unit of a program that is no longer run would be copied with the rest.
    earlier = (path for path in out.glob("findfix-*") if _is_part_of(path, target))
    set_aside(out, [path.name for path in earlier])
    for name, text in units.items():
        write_whole(out / name, text)
    print(
        f"Wrote {len(units)} units. To start them now and at every boot:",
        f"  sudo cp {out}/{target.removesuffix('.target')}* /etc/systemd/system/",
        f"  sudo systemctl daemon-reload && sudo systemctl enable --now {target}",
        sep="\n",
    )
    return 0


def _is_part_of(unit: Path, target: str) -> bool:
    if unit.suffix != ".service":
        return unit.name == target
    return f"PartOf={target}\n".encode() in unit.read_bytes()
