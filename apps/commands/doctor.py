"""Say what is installed and what is missing, and build the helm's plug-in."""

import argparse
import platform
import shutil

import numpy as np

from findfix import __version__
from findfix.errors import InputError
from findfix.helm.plugin import ensure_plugin, plugin_path
from findfix.magnetics.detection.bank import FilterBank, scan_with_numpy
from findfix.moos.connect import client_class
from findfix.moos.registry import APPS
from findfix.moos.socket_client import SocketClient
from findfix.plugins import is_ours, packages

_STOCK = ("MOOSDB", "pAntler", "pHelmIvP", "pLogger", "pNodeReporter", "pMOOSBridge")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def execute(options: argparse.Namespace) -> int:
    """The status is 1 only if findfix itself is broken: MOOS-IvP is optional."""
    rng = np.random.default_rng(0)
    filters, signal = rng.standard_normal((4, 3, 50)), rng.standard_normal(300)
    scores = FilterBank(filters).scan(signal).best, scan_with_numpy(filters, signal).best
    kernel_agrees = bool(np.allclose(*scores, rtol=1e-3))
    _say(True, f"findfix {__version__} on Python {platform.python_version()}")
    _say(
        kernel_agrees, f"the Cython kernel {'agrees' if kernel_agrees else 'disagrees'} with NumPy"
    )
    _say(True, f"MOOSDB client: {'our own' if client_class() is SocketClient else 'pymoos'}")
    _say(True, f"plug-ins: {', '.join(packages()) or 'none'}")
    ours = tuple(name for name, one in APPS.references.items() if is_ours(one))
    _check_programs("findfix apps", ours, "activate the venv before running pAntler by hand")
    has_moos = _check_programs(
        "MOOS-IvP", _STOCK, "only --moos needs it; see https://github.com/moos-ivp/moos-ivp"
    )
    _check_programs("viewer", ("pMarineViewer",), "without it, use --moos --headless")
    if has_moos:
        try:
            ensure_plugin()
            _say(True, f"helm plug-in: {plugin_path()}")
        except InputError as error:
            _say(False, f"helm plug-in: {error}")
    return 0 if kernel_agrees else 1


def _check_programs(label: str, names: tuple[str, ...], advice: str) -> bool:
    missing = [name for name in names if shutil.which(name) is None]
    found = f"{label}: {', '.join(names)}"
    _say(not missing, f"{label}: {', '.join(missing)} not on PATH ({advice})" if missing else found)
    return not missing


def _say(is_good: bool, text: str) -> None:
    print(f"{'ok' if is_good else 'missing':8} {text}")
