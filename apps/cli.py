"""The findfix command."""

import argparse
import ast
import atexit
import gc
import importlib
import os
import re
import signal
import sys
from collections.abc import Sequence
from importlib.resources import files
from typing import Any, NoReturn

from findfix import __version__
from findfix.errors import InputError
from findfix.moos.console import describe_os_error, spell_what_cannot_be_shown

_PACKAGE = "findfix.apps.commands"
_COMMANDS = (
    *("run", "inspect", "detect", "map", "calibrate", "plan", "track", "navigate", "plume"),
    *("receive", "report", "replay", "sweep", "new", "check", "traffic", "units", "doctor"),
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # So that `--start -34.2,45.3,1.1` is a value, and not taken for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _tune_process() -> None:
    # Imports and logs make many objects and few cycles. By default, Python spends 3% of a run
    # looking for them, and 50 ms more as it exits.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # Each BLAS would start threads that spin as it loads, and SciPy's may load after the limit.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def main(arguments: Sequence[str] | None = None) -> int:
    _tune_process()
    spell_what_cannot_be_shown()
    parser = _Parser(prog="findfix", description="Find things and fix positions, with MOOS-IvP.")
    parser.add_argument("--version", action="version", version=f"findfix {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    arguments = sys.argv[1:] if arguments is None else arguments
    chosen = next((word for word in arguments if not word.startswith("-")), None)
    options = argparse.Namespace()
    try:
        # Only the chosen command is imported: together they take seconds.
        for name in [one for one in _COMMANDS if one in arguments[:1]] or _COMMANDS:
            about = ast.get_docstring(
                ast.parse((files(_PACKAGE) / f"{name}.py").read_text("utf-8"))
            )
            own = commands.add_parser(name, help=about, description=about)
            if name == chosen:
                module = importlib.import_module(f"{_PACKAGE}.{name}")
                module.add_arguments(own)
        options = parser.parse_args(arguments)
        from threadpoolctl import threadpool_limits

        # The matrices are small: more threads only slow them, and change their rounding.
        with threadpool_limits(1):
            return int(module.execute(options))
    except InputError as error:
        print(f"findfix: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        # A reader such as `head` has seen enough.
        return 128 + signal.SIGPIPE
    except OSError as error:
        cause = describe_os_error(error, getattr(options, "out", None))
        print(f"findfix: {cause}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
