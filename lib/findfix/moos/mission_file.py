"""A .moos file: one community's globals and ProcessConfig blocks."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from findfix.errors import InputError
from findfix.moos.config_file import Block, ConfigFile, Line
from findfix.params import Setting, configure, fold, param, parameters

HOST = "pPyApp"
"""The program that runs any app's class."""
_REFERENCE = re.compile(r"\$\{(\w+)\}")
_STOCK_GLOBALS = (
    "serverhost",
    "serverport",
    "community",
    "moostimewarp",
    "latorigin",
    "longorigin",
)


@dataclass(frozen=True)
class Globals:
    community: str = param("vehicle", doc="The community's name.")
    server_host: str = param("localhost", doc="Where the MOOSDB runs.")
    server_port: int = param(9000, doc="The MOOSDB's port.", low=1, high=65535)
    moos_time_warp: float = param(1.0, doc="Mission seconds per real second.", low=0.001)


class Launch(NamedTuple):
    """One `Run` line of the ANTLER block."""

    program: str
    """Its name, with no folder; or the class that the line names."""
    alias: str
    line: str

    @classmethod
    def parse(cls, line: str) -> "Launch":
        command, _, alias = line.partition("~")
        named, _, options = map(str.strip, command.partition("@"))
        program = named if re.fullmatch(r".+:\w+", named) else named.rpartition("/")[2]
        if program == HOST and (given := re.search(r"(?i)\bclass\s*=([^,]+)", options)):
            return cls(given[1].strip(), alias.strip() or HOST, line)
        return cls(program, alias.strip() or program, line)

    @property
    def executable(self) -> str:
        """As the line gives it."""
        return re.split("[@~]", self.line)[0].strip()

    @property
    def is_hosted(self) -> bool:
        return self.executable.rpartition("/")[2] == HOST

    def hosted(self, alias: str) -> str:
        """The line that has pAntler start this app through HOST."""
        options = self.line.partition("~")[0].partition("@")[2].strip()
        return f"{HOST} @ class = {self.program}{', ' * bool(options)}{options} ~ {alias}"


class MissionFile(ConfigFile):
    """As in MOOS, a fault in another program's lines is that program's trouble."""

    def __init__(self, path: Path, lines: Sequence[Line] | None = None) -> None:
        opener = re.compile(r"ProcessConfig\s*=(.+)", re.IGNORECASE)
        super().__init__(path, opener, self._substitute, lines)

    def _parse(self) -> None:
        # A `define:` holds for the whole file, wherever it stands.
        self._defined: dict[str, str] = {}
        for _, text in self._statements():
            if definition := re.fullmatch(r"define:\s*(\w+)\s*=\s*(.*)", text):
                self._defined[definition[1]] = self._substitute(definition[2])
        super()._parse()

    def _substitute(self, text: str, _place: str = "") -> str:
        """Expand `${NAME}` from `define:` lines or the environment."""
        return _REFERENCE.sub(
            lambda found: self._defined.get(found[1], os.environ.get(found[1], found[0])), text
        )

    @property
    def globals(self) -> Globals:
        return configure(Globals, self.global_settings(parameters(Globals)), str(self.path))[0]

    def global_settings(self, keys: Iterable[str]) -> list[Setting]:
        """The first line for each key. MOOS looks for its own inside the blocks as well."""
        inner = (one for block in self.blocks for one in block.settings)
        lines = [*self.top.settings, *(one for one in inner if one.key.lower() in _STOCK_GLOBALS)]
        firsts = {fold(one.key): one for one in reversed(lines)}
        return _defined([firsts[fold(key)] for key in keys if fold(key) in firsts])

    def block(self, name: str) -> Block | None:
        found = next((block for block in self.blocks if block.name.lower() == name.lower()), None)
        if found and found.problem:
            raise InputError(found.problem)
        return found

    def settings_for(self, name: str, config_class: type) -> list[Setting]:
        """The globals that the class asks for, then the lines of its block."""
        wanted = [key for key, known in parameters(config_class).items() if known.is_global]
        block = self.block(name)
        return self.global_settings(wanted) + _defined(block.settings if block else [])

    @property
    def launches(self) -> list[Launch]:
        antler = self.block("ANTLER")
        return [Launch.parse(setting.value) for setting in antler.all("Run")] if antler else []

    def behavior_paths(self, helm: str = "pHelmIvP") -> list[Path]:
        block = self.block(helm)
        return [self.path.parent / s.value for s in (block.all("behaviors") if block else [])]


def _defined(settings: list[Setting]) -> list[Setting]:
    for _, value, place in settings:
        if reference := _REFERENCE.search(value):
            raise InputError(f"{place}: {reference[0]} is not defined")
    return settings
