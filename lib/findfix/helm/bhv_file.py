"""A .bhv file, and the Python classes that its BHV_Python blocks name."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from findfix.errors import InputError
from findfix.helm.behavior import Behavior, BehaviorClass
from findfix.moos.config_file import Block, ConfigFile, Line
from findfix.params import Setting, fold
from findfix.plugins import Registry, is_ours

PYTHON_KIND = "BHV_Python"
BEHAVIORS: Registry[BehaviorClass] = Registry("behaviors", Behavior)
SHIPPED = {
    name: str(one).partition(":")[0] for name, one in BEHAVIORS.references.items() if is_ours(one)
}
"""Each of our own behaviours' modules."""
FLAG_KINDS = ("run", "idle", "active", "inactive", "end")
# What the helm or the plug-in reads. Every other key belongs to the Python class.
_HELM_KEYS = frozenset(
    {
        "class",
        "name",
        "descriptor",
        "pwt",
        "priwt",
        "priority",
        "condition",
        "updates",
        "perpetual",
        "duration",
        "durationstatus",
        "durationreset",
        "durationidledecay",
        "nostarve",
        "postmapping",
        "commspolicy",
        "buildinfo",
        "precision",
        "templating",
        "maxspawnings",
        "pythontimeouts",
        *(f"{kind}flag" for kind in (*FLAG_KINDS, "runx", "spawn", "spawnx", "config")),
    }
)


def is_helm_key(key: str) -> bool:
    return fold(key) in _HELM_KEYS


class BehaviorFile(ConfigFile):
    def __init__(self, path: Path, lines: Sequence[Line] | None = None) -> None:
        opener = re.compile(r"(?:Behavior\s*=|(?=set\s))(.+)", re.IGNORECASE)
        super().__init__(path, opener, lines=lines)
        if self.problems:
            raise InputError(self.problems[0])

    @property
    def python_blocks(self) -> list["PythonBlock"]:
        check_names([self])
        return [PythonBlock(b, self.path.parent) for b in self.blocks if b.name == PYTHON_KIND]


def check_names(files: Iterable[BehaviorFile]) -> None:
    """Raise InputError for a name that pHelmIvP refuses, among all of one helm's files.

    The real helm then runs none of its behaviours.
    """
    taken: dict[str, Block] = {}
    for block in (block for file in files for block in file.blocks):
        if not (name := _name_of(block)):
            continue
        if odd := re.search(r"[^A-Za-z0-9_\-\[\]()#@+]", name):
            raise InputError(f"{block.place}: the helm refuses the name {name}, for its {odd[0]!r}")
        # Such a block is only a pattern, for behaviours that are named as they are spawned.
        if block.get("templating") == "spawn":
            continue
        for other, its_block in taken.items():
            if name.startswith(other) or other.startswith(name):
                raise InputError(
                    f"{block.place}: the helm refuses the name {name} beside {other} "
                    f"({its_block.place}): no behaviour's name may be, or begin with, another's"
                )
        taken[name] = block


def _name_of(block: Block) -> str:
    return block.get("name") or block.get("descriptor")


@dataclass(frozen=True)
class PythonBlock:
    block: Block
    folder: Path

    @property
    def name(self) -> str:
        # It becomes part of a MOOS variable's name.
        if not re.fullmatch(r"[\w-]+", name := _name_of(self.block)):
            raise InputError(f"{self.block.place}: {PYTHON_KIND} needs a one-word name")
        return name

    @property
    def class_settings(self) -> list[Setting]:
        return [setting for setting in self.block.settings if not is_helm_key(setting.key)]

    def load_class(self) -> BehaviorClass:
        """The class, named as `Rows`, `package.module:Class` or `file.py:Class`."""
        if self.block.get("templating").lower() in ("spawn", "clone"):
            raise InputError(
                f"{self.block.place}: a {PYTHON_KIND} block cannot be a template, since "
                "pPyBehaviors runs one instance of each. Use `updates` to change it"
            )
        try:
            return BEHAVIORS.find(self.block.get("class"), self.folder)
        except InputError as error:
            raise InputError(f"{self.block.place}: {error}") from None
