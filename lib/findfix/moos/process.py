"""Runs an app as a process of its own, on a real MOOSDB."""

import argparse
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from findfix import __version__
from findfix.devices.os_links import OsNetwork
from findfix.errors import InputError
from findfix.moos import helptext
from findfix.moos.app import App, AppClass, ConfigT, Context
from findfix.moos.client import Client
from findfix.moos.connect import client_class
from findfix.moos.console import spell_what_cannot_be_shown
from findfix.moos.mission_file import MissionFile
from findfix.moos.registry import started

_LONGEST_WAIT_REAL_S = 0.2
_CONNECT_GRACE_REAL_S = 2.0
_STEP_REAL_S = 0.05
_OVERRIDES = {
    "--moos_host": "ServerHost",
    "--moos_port": "ServerPort",
    "--moos_time_warp": "MOOSTimeWarp",
}


def entry_point(app_class: AppClass) -> Callable[[], int]:
    """The `main` of a console script that runs `app_class`."""
    return lambda: run_app(app_class, sys.argv[1:])


def run_app(app_class: AppClass, arguments: Sequence[str]) -> int:
    """Handle an app's command line, run it until SIGTERM or SIGINT, and give its exit status."""
    spell_what_cannot_be_shown()
    parser = _parser(app_class)
    options = parser.parse_intermixed_args(arguments)
    if options.example or options.interface:
        print(helptext.example(app_class) if options.example else helptext.interface(app_class))
        return 0
    options.mission = options.moos_file or options.mission
    if options.mission is None:
        parser.error("give a mission file, or --example to see one")
    name = options.alias or options.name or app_class.program
    alias = options.moos_name or name
    try:
        mission = MissionFile(options.mission)
        for key, value in vars(options).items():
            if key in _OVERRIDES.values() and value:
                mission.set(mission.top, key, [value])
        # With a name of its own, an app still reads the program's block if there is no other.
        block = None if mission.block(alias) else mission.block(options.moos_app_name or name)
        if block:
            block.name = alias
        _run(app_class, mission, alias)
    except InputError as error:
        print(f"{alias}: {error}", file=sys.stderr)
        return 2
    return 0


def _parser(app_class: AppClass) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=app_class.program, description=helptext.synopsis(app_class)
    )
    add = parser.add_argument
    add("mission", nargs="?", type=Path, metavar="FILE.moos", help="the mission file")
    add("name", nargs="?", metavar="ALIAS", help="the name to run under, as pAntler passes it")
    add("--alias", help="the name to run under, and of the block to read")
    add("--moos_name", metavar="NAME", help="the name to run under")
    add("--moos_app_name", metavar="NAME", help="the block to read, if that name has none")
    add("--moos_file", type=Path, metavar="FILE.moos", help="the mission file")
    for flag, key in _OVERRIDES.items():
        add(flag, dest=key, metavar="VALUE", help=f"in place of the file's {key}")
    add("-e", "--example", action="store_true", help="show an example configuration")
    add("-i", "--interface", action="store_true", help="show subscriptions and publications")
    add("-v", "--version", action="version", version=f"%(prog)s (findfix {__version__})")
    return parser


def _run(app_class: AppClass, mission: MissionFile, alias: str) -> None:
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    # Our matrices are small, and the computer is shared with the other apps.
    threadpool_limits(1)
    settings = mission.globals
    client = client_class()(
        alias, settings.server_host, settings.server_port, settings.moos_time_warp
    )
    network = OsNetwork(client.now_s)
    try:
        start_real_s = time.monotonic()
        app = started(app_class, Context(alias, mission, client, network, Path.cwd()))
        try:
            _loop(app, client, stopping, start_real_s)
        finally:
            app.stop()
    finally:
        network.close()
        client.close()


def _loop(
    app: App[ConfigT], client: Client, stopping: threading.Event, start_real_s: float
) -> None:
    """Mail is handled as it arrives, and `tick` is called on a steady beat."""
    period_real_s = 1.0 / (app.config.app_tick * client.warp)
    began_real_s = due_real_s = time.monotonic()
    printed: dict[str, str] = {}
    dropped, has_connected = 0, False
    for warning in app.appcast.config_warnings:
        print(f"{client.name}: {warning}", file=sys.stderr, flush=True)
    while not stopping.is_set():
        wait_s = min(max(due_real_s - time.monotonic(), 0.0), _LONGEST_WAIT_REAL_S)
        mail = client.fetch(wait_s)
        # The clock steps when the MOOSDB's is first heard, and when either is set.
        started_s = client.now_s() - (time.monotonic() - start_real_s) * client.warp
        if abs(started_s - app.started_s) > _STEP_REAL_S * client.warp:
            app.started_s = started_s
        for message in mail:
            app.deliver(message)
        now_real_s = time.monotonic()
        if now_real_s >= due_real_s:
            due_real_s = max(due_real_s + period_real_s, now_real_s)
            offline = not client.connected and now_real_s - began_real_s > _CONNECT_GRACE_REAL_S
            problem = f"No MOOSDB at {client.host}:{client.port}. {client.problem}"
            app.warn_while("MOOSDB", problem if offline else None)
            if not has_connected:
                has_connected, app.connected_s = client.connected, app.now_s
            if client.dropped > dropped:
                app.warn_briefly("flood", "Too much mail: some dropped", client.dropped - dropped)
                dropped = client.dropped
            app.tick()
            printed = _print_new_warnings(app, printed)
        client.flush()


def _print_new_warnings(app: App[ConfigT], printed: dict[str, str]) -> dict[str, str]:
    current = {topic: text for topic, (_, text) in app.appcast.run_warnings.items()}
    for topic in current.keys() - printed.keys():
        print(f"{app.context.alias}: {current[topic]}", file=sys.stderr, flush=True)
    return current
