"""pLogger's stand-in: the .alog file, without binary messages."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache

from findfix.embedded.stand_in import StandIn
from findfix.messages.message import Message
from findfix.moos.app import AppConfig
from findfix.params import param

_MOST_HELD_BYTES = 256 << 20


@dataclass(frozen=True)
class LoggerConfig(AppConfig):
    file: str = param("MOOSLog", doc="The log's name.")
    path: str = param(".", doc="Where its folder is made.")
    log: tuple[str, ...] = param((), doc="A variable to log, as NAME @ PERIOD.")
    wild_card_logging: bool = param(False, doc="Log every variable.")
    wild_card_omit_pattern: tuple[str, ...] = param((), doc="Except these, separated by commas.")


class Logger(StandIn[LoggerConfig]):
    program = "pLogger"
    config_class = LoggerConfig

    def start(self) -> None:
        config = self.config
        path = self.context.folder / config.path / config.file / f"{config.file}.alog"
        self.path = path.resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file = path.open("wb", buffering=0)
        # alogview takes the vehicle's name from the source of the first DB_TIME.
        clock = Message("DB_TIME", self.started_s, self.started_s, f"MOOSDB_{self.community}")
        self._held = [clock]
        rule = "%" * 59
        header = (
            f"{rule}\n%% LOG FILE:       {path.name}\n"
            f"%% FILE OPENED ON  {time.asctime(time.gmtime(self.started_s % 2**32))}\n"
            f"%% LOGSTART        {self.started_s:20.6f}\n{rule}\n"
        )
        self.unwritten = bytearray(header.encode())
        self._named = [clock.name, *(line.partition("@")[0].strip() for line in config.log)]
        self._columns = cache(self._lay_out)
        for name in ["*"] if config.wild_card_logging else self._named:
            self.context.port.subscribe(name)

    def deliver(self, message: Message) -> None:
        self._held.append(message)

    def iterate(self) -> None:
        """It writes once a second: each write costs as much as a few dozen lines."""
        if self.iteration % math.ceil(self.config.app_tick) == 0:
            self._write()

    def stop(self) -> None:
        self._write()
        self._file.close()

    def _lines(self) -> Iterator[str]:
        stamped_s, stamp = math.nan, ""
        for name, value, time_s, source, _ in self._held:
            if (columns := self._columns(name, source)) and not isinstance(value, bytes):
                # Much mail shares a time, and formatting numbers is most of the work.
                if time_s != stamped_s:
                    stamped_s, stamp = time_s, f"{time_s - self.started_s:<15.5f}"
                text = value if isinstance(value, str) else f"{value:.10g}"
                yield f"{stamp}{columns}{text} \n"

    def _write(self) -> None:
        """What a full disk refuses is kept, up to a point, and written when there is room."""
        if len(self.unwritten) < _MOST_HELD_BYTES:
            self.unwritten += "".join(self._lines()).encode(errors="replace")
        self._held.clear()
        try:
            while self.unwritten:
                del self.unwritten[: self._file.write(self.unwritten)]
            self.warn_while("disk", None)
        except OSError as error:
            self.warn_while("disk", f"Cannot write the log {self.path}: {error.strerror}")

    def _lay_out(self, name: str, source: str) -> str:
        """Empty for a variable that is not logged."""
        omitted = ",".join(self.config.wild_card_omit_pattern).replace(" ", "").split(",")
        is_omitted = any(fnmatchcase(name, pattern) for pattern in omitted)
        is_wanted = name in self._named or (self.config.wild_card_logging and not is_omitted)
        return f" {name:<20} {source:<15} " * is_wanted
