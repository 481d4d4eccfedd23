"""Show a device's traffic, from a raw log or a live link, or replay a log through its driver."""

import argparse
import contextlib
import math
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from findfix.apps.commands.options import positive
from findfix.apps.driver import Driver
from findfix.devices import diagnosis
from findfix.devices.links import Address, open_host_side
from findfix.devices.os_links import OsNetwork
from findfix.devices.raw_log import Origin, RawLog, RawLogReader, Record
from findfix.devices.transcript import Transcript
from findfix.embedded.runner import EmbeddedRun
from findfix.errors import InputError, suggest
from findfix.messages.message import Message
from findfix.moos.mission_file import MissionFile
from findfix.moos.registry import APPS
from findfix.params import Setting, fold, parameters, parse_settings

_POLL_S = 0.05
_SAMPLE_BYTES = 8192
_STEP_S = 0.25
# iMagnetometer holds its readings back for 1.5 s, to time them.
_RUN_ON_S = 2.0
_UNSHOWN = ("APPCAST", "APP_HEALTH")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "a .raw log, or serial:device:baud, tcp:host:port or udp:host:port to listen on"
    add("source", metavar="LOG|LINK", help=about)
    add("--hex", action="store_true", help="show every byte, in hex")
    add("--follow", action="store_true", help="go on showing a log as its driver writes it")
    about = "stop watching after this long (default: at Ctrl-C)"
    add("--for", dest="for_s", type=positive, default=math.inf, metavar="S", help=about)
    about = "a line to send on the link, with CR LF; it may be repeated"
    add("--send", action="append", default=[], metavar="TEXT", help=about)
    add("--out", type=Path, metavar="DIR", help="keep the link's traffic there, as a raw log")
    about = "show what a driver makes of the log (default: the driver that kept it)"
    add("--replay", nargs="?", const="", metavar="DRIVER", help=about)
    about = "change one of that driver's settings"
    add("--set", action="append", default=[], metavar="KEY=VALUE", help=about)


def execute(options: argparse.Namespace) -> int:
    is_link = bool(re.match(r"(?i)(serial|tcp|udp):", options.source))
    is_replay = options.replay is not None
    for flag, is_misplaced, needs in (
        ("--send", options.send and not is_link, "a live link"),
        ("--out", options.out and not is_link, "a live link"),
        ("--replay", is_replay and is_link, "a log: keep one with --out"),
        ("--follow", options.follow and (is_link or is_replay), "a log, and no --replay"),
        ("--set", options.set and not is_replay, "--replay"),
        ("--for", options.for_s < math.inf and not (is_link or options.follow), "--follow"),
    ):
        if is_misplaced:
            raise InputError(f"{options.source}: {flag} needs {needs}")
    try:
        if is_link:
            return _watch_link(options)
        log = RawLogReader(Path(options.source))
        return _replay(log, options) if is_replay else _show_log(log, options)
    except BrokenPipeError:
        # As when piped to head. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


class _Screen:
    """Prints traffic with its time since the first of it, and sums it up."""

    def __init__(self, is_hex: bool) -> None:
        self.transcript = Transcript(self.show, is_hex)
        self.sample = b""
        self._start_s: float | None = None
        self._span_s = 0.0
        self._bytes = {False: 0, True: 0}

    def add(self, record: Record) -> None:
        self._span_s = self._since_start_s(record.time_s)
        self._bytes[record.is_sent] += len(record.payload)
        if not record.is_sent:
            self.sample = (self.sample + record.payload)[-_SAMPLE_BYTES:]
        self.transcript.add(record)

    def show(self, time_s: float, text: str) -> None:
        print(f"{self._since_start_s(time_s):9.3f} {text}")

    def sum_up(self, address: Address | None, problem: str = "") -> None:
        self.transcript.flush()
        print(f"{self._bytes[False]} bytes in and {self._bytes[True]} out, in {self._span_s:.1f} s")
        if problem:
            print(f"{problem}. {diagnosis.link_cause(problem)}")
        elif address:
            print(diagnosis.likely_cause(self.sample, address, None))
        if not diagnosis.is_text(self.sample) and (length := diagnosis.packet_length(self.sample)):
            print(f"It repeats every {length} bytes.")

    def _since_start_s(self, time_s: float) -> float:
        self._start_s = time_s if self._start_s is None else self._start_s
        return time_s - self._start_s


def _polls(for_s: float) -> Iterator[None]:
    end_s = time.monotonic() + for_s
    while time.monotonic() < end_s:
        yield
        sys.stdout.flush()
        time.sleep(_POLL_S)
    yield


def _show_log(log: RawLogReader, options: argparse.Namespace) -> int:
    screen = _Screen(options.hex)
    with contextlib.suppress(KeyboardInterrupt):
        for _ in _polls(options.for_s if options.follow else 0):
            for record in log.records(is_growing=options.follow):
                screen.add(record)
    screen.sum_up(log.origin.address)
    return 0


def _watch_link(options: argparse.Namespace) -> int:
    try:
        address = Address.parse(options.source)
    except ValueError as error:
        raise InputError(str(error)) from None
    if options.send and address.kind == "udp":
        raise InputError(f"{address}: that only listens, so --send has nowhere to go")
    screen, unsent = _Screen(options.hex), [os.fsencode(line) + b"\r\n" for line in options.send]
    with contextlib.ExitStack() as stack:
        log = RawLog(options.out, "traffic", Origin("", address)) if options.out else None
        if log:
            stack.enter_context(contextlib.closing(log))
        link = open_host_side(
            stack.enter_context(contextlib.closing(OsNetwork(time.time))), address
        )
        problem = ""
        with contextlib.suppress(KeyboardInterrupt):
            for _ in _polls(options.for_s):
                records = [Record(*chunk) for chunk in link.receive()]
                if unsent and not link.problem:
                    records.append(Record(time.time(), unsent.pop(0), is_sent=True))
                    link.send(records[-1].payload)
                if log:
                    log.write(records)
                for record in records:
                    screen.add(record)
                screen.transcript.flush(time.time())
                if link.problem != problem:
                    problem = link.problem
                    screen.show(time.time(), f"! {problem or 'The link is open'}")
    screen.sum_up(address, problem)
    if log:
        print(f"Kept in {log.path}")
    return 0 if screen.sample else 1


def _replay(log: RawLogReader, options: argparse.Namespace) -> int:
    """Exits with 1 if the driver found nothing usable."""
    program = options.replay or log.origin.program
    if not program:
        raise InputError(f"{log.path}: no driver kept it, so name one, as --replay iMagnetometer")
    if not issubclass(APPS.get(program, object), Driver):
        raise InputError(f"{program} is not a driver{suggest(program, APPS)}")
    first = next(RawLogReader(log.path).records(), None)
    if first is None:
        raise InputError(f"{log.path}: the log holds no traffic")
    lines = "".join(f"{key} = {value}\n" for key, value in _settings(log, program, options.set))
    with tempfile.TemporaryDirectory() as folder:
        # A mission file cannot hold every path.
        Path(folder, log_name := "log.raw").symlink_to(log.path.resolve())
        path = Path(folder, "replay.moos")
        path.write_text(
            f"Community = bench\nProcessConfig = ANTLER\n{{\nRun = {program}\n}}\n"
            f"ProcessConfig = {program}\n{{\n{lines}replay = {log_name}\n}}\n",
            "utf-8",
        )
        run = EmbeddedRun([MissionFile(path)], APPS, first.time_s)
        (driver,) = run.apps
        assert isinstance(driver, Driver)
        driver.fail_while("replay", None)
        _play(run, driver, log, _Screen(options.hex))
        print("", driver.report().replace(log_name, str(log.path)), sep="\n")
        print(*driver.appcast.warnings, sep="\n")
        run.stop()
    return 0 if driver.usable.total else 1


def _settings(log: RawLogReader, program: str, changes: list[str]) -> list[tuple[str, str]]:
    """The log's own, then the user's, then an example of any that is needed and still missing."""
    config_class = APPS[program].config_class
    changed = [change.partition("=")[::2] for change in changes]
    if problems := parse_settings(config_class, [Setting(*pair) for pair in changed])[1]:
        raise InputError(f"--set: {problems[0]}")
    replaced = {fold(key) for key, _ in changed}
    settings = [pair for pair in log.origin.settings if fold(pair[0]) not in replaced] + changed
    given = {fold(key) for key, _ in settings}
    for key, parameter in parameters(config_class).items():
        if parameter.required and key not in given:
            settings.append((parameter.name, parameter.example or ""))
            if parameter.kind is not Address:
                print(f"Assuming {parameter.name} = {parameter.example}: change it with --set")
    return settings


def _play(run: EmbeddedRun, driver: Driver[Any], log: RawLogReader, screen: _Screen) -> None:
    shown: dict[str, str] = {}

    def show_post(message: Message) -> None:
        if message.name not in _UNSHOWN:
            value = message.value
            if not isinstance(value, str):
                value = f"[{len(value)} bytes]" if isinstance(value, bytes) else f"{value:.12g}"
            screen.show(run.world.time_s, f"= {message.name} {value}")

    def advance_to(elapsed_s: float) -> None:
        while run.elapsed_s < elapsed_s:
            run.advance(min(elapsed_s - run.elapsed_s + 1e-6, _STEP_S))
            for topic, (_, text) in driver.appcast.run_warnings.items():
                if shown.get(topic) != text:
                    shown[topic] = text
                    screen.show(run.world.time_s, f"! {text}")

    run.databases["bench"].subscribe("*", show_post)
    for since_s, record in log.paced():
        advance_to(since_s - 1e-3)
        screen.add(record._replace(time_s=run.start_s + since_s))
    screen.transcript.flush()
    advance_to(run.elapsed_s + _RUN_ON_S)
