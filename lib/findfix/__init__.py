"""MOOS-IvP applications that find things and fix positions, and their science as a library.

One frame holds throughout: east, north and depth (down) in metres, with headings in degrees
clockwise from north. A table is a dict of columns or a DataFrame, named as in the plain files.
Bad input raises `InputError`. Each function is imported when it is first used.
"""

import importlib
import sys
from typing import TYPE_CHECKING

from findfix._aliases import Aliases

if TYPE_CHECKING:
    from findfix.api.dipoles import dipole_anomaly, fit_dipole
    from findfix.api.missions import run_mission
    from findfix.api.plumes import fit_plume
    from findfix.api.ranges import locate, navigate, track
    from findfix.api.surveys import find_targets, read_survey
    from findfix.errors import InputError

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "dipole_anomaly",
    "find_targets",
    "fit_dipole",
    "fit_plume",
    "locate",
    "navigate",
    "read_survey",
    "run_mission",
    "track",
]
_HOMES = {
    "InputError": "errors",
    "run_mission": "api.missions",
    "fit_plume": "api.plumes",
    **dict.fromkeys(("dipole_anomaly", "fit_dipole"), "api.dipoles"),
    **dict.fromkeys(("locate", "navigate", "track"), "api.ranges"),
    **dict.fromkeys(("find_targets", "read_survey"), "api.surveys"),
}

# First, so that a file left behind by an older install is not found instead.
sys.meta_path.insert(0, Aliases())


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'findfix' has no attribute {name!r}")
    return getattr(importlib.import_module(f"findfix.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
