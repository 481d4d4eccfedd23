"""A .moos file: one community's globals and ProcessConfig blocks."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from findfix.errors import InputError
from findfix.moos.config_file import Block, ConfigFile
from findfix.params import Setting, configure, fold, param, parameters


@dataclass(frozen=True)
class Globals:
    community: str = param("vehicle", doc="The community's name.")
    server_host: str = param("localhost", doc="Where the MOOSDB runs.")
    server_port: int = param(9000, doc="The MOOSDB's port.", low=1, high=65535)
    moos_time_warp: float = param(1.0, doc="Mission seconds per real second.", low=0.001)


class Launch(NamedTuple):
    """One `Run` line of the ANTLER block."""

    program: str
    alias: str
    line: str


class MissionFile(ConfigFile):
    def __init__(self, path: Path) -> None:
        self._defined: dict[str, str] = {}
        opener = re.compile(r"ProcessConfig\s*=(.+)", re.IGNORECASE)
        super().__init__(path, opener, self._substitute)

    def _substitute(self, text: str, place: str) -> str:
        """Expand `${NAME}` from `define:` lines or the environment, as MOOS does."""

        def value_of(reference: re.Match[str]) -> str:
            value = self._defined.get(reference[1], os.environ.get(reference[1]))
            if value is None:
                raise InputError(f"{place}: {reference[0]} is not defined")
            return value

        text = re.sub(r"\$\{(\w+)\}", value_of, text)
        if definition := re.fullmatch(r"define:\s*(\w+)\s*=\s*(.*)", text):
            self._defined[definition[1]] = definition[2]
        return text

    @property
    def globals(self) -> Globals:
        known = parameters(Globals)
        settings = [setting for setting in self.top.settings if fold(setting.key) in known]
        found, problems = configure(Globals, settings, str(self.path))
        if problems:
            raise InputError(problems[0])
        return found

    def block(self, name: str) -> Block | None:
        return next((block for block in self.blocks if block.name.lower() == name.lower()), None)

    def settings_for(self, name: str, config_class: type) -> list[Setting]:
        """The globals that the class asks for, then the lines of its block."""
        wanted = {key for key, known in parameters(config_class).items() if known.is_global}
        block = self.block(name)
        inherited = [setting for setting in self.top.settings if fold(setting.key) in wanted]
        return inherited + (block.settings if block else [])

    @property
    def launches(self) -> list[Launch]:
        antler = self.block("ANTLER")
        launches = []
        for setting in antler.all("Run") if antler else []:
            command, _, alias = setting.value.partition("~")
            program = command.partition("@")[0].strip().rpartition("/")[2]
            launches.append(Launch(program, alias.strip() or program, setting.value))
        return launches

    def behavior_paths(self, helm: str = "pHelmIvP") -> list[Path]:
        block = self.block(helm)
        return [self.path.parent / s.value for s in (block.all("behaviors") if block else [])]
