"""The one door for apps, behaviours, readers and report sections: ours, and other packages'."""

import importlib
import importlib.util
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, Generic, Literal, TypeVar

from findfix.errors import InputError, describe_exception, suggest

GROUP = "findfix.capabilities"
Reference = type | str
"""A class, or `package.module:Class`, which is not imported until it is needed."""
_Class = TypeVar("_Class", bound=type)


@dataclass(frozen=True, eq=False)
class Capability:
    """All that one capability adds to findfix.

    A package offers it with an entry point in the group `findfix.capabilities`, which names
    the capability, or a module that holds several.
    """

    apps: Mapping[str, Reference] = field(default_factory=dict)
    """Subclasses of `App`, by the name that a Run line gives."""
    behaviors: Mapping[str, Reference] = field(default_factory=dict)
    """Subclasses of `Behavior`, by the name that a BHV_Python block's `class` gives."""
    readers: Mapping[str, Reference] = field(default_factory=dict)
    """Subclasses of `Reader`, by the name that `--reader` takes. They are tried in this order."""
    sections: Sequence[Reference] = ()
    """Subclasses of `Section`, which add to a run's summary, tables and report."""
    estimators: Sequence[str] = ()
    """The names of those apps that `findfix replay` runs on a log."""


class Registry(Mapping[str, _Class], Generic[_Class]):
    """The installed classes of one kind, by name."""

    def __init__(self, kind: Literal["apps", "behaviors", "readers"], base: _Class) -> None:
        self._kind, self._base = kind, base

    @property
    def references(self) -> Mapping[str, Reference]:
        return _references(self._kind)

    def __iter__(self) -> Iterator[str]:
        return iter(self.references)

    def __len__(self) -> int:
        return len(self.references)

    def __contains__(self, name: object) -> bool:
        return name in self.references

    def __getitem__(self, name: str) -> _Class:
        return load(self.references[name], self._base)

    def find(self, name: Reference, folder: Path) -> _Class:
        """Also takes `package.module:Class`, and `file.py:Class` from `folder`."""
        if isinstance(name, str) and ":" not in name:
            if name not in self:
                raise InputError(
                    f"class must be {', '.join(self)}, module:Class or file.py:Class, "
                    f"not {name!r}{suggest(name, self)}"
                )
            return self[name]
        return load(name, self._base, folder)


def load(reference: Reference, base: _Class, folder: Path = Path()) -> _Class:
    found: Any = reference
    if isinstance(reference, str):
        where, _, name = reference.rpartition(":")
        try:
            found = getattr(_import(where, folder), name)
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot load {reference}: {_cause(error)}") from None
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{reference} is not a subclass of {base.__name__}")
    return found  # type: ignore[return-value]


@cache
def capabilities() -> tuple[Capability, ...]:
    """Ours first. A package that cannot be loaded is named on stderr, and the rest still work."""
    found: list[Capability] = []
    for point in _entry_points():
        try:
            if not (own := declared_in(point.load())):
                raise TypeError(f"{point.value} is not a Capability, and holds none")
            found += own
        except Exception as error:
            _warn(f"the plug-in {point.name} is left out: {describe_exception(error)}")
    return tuple(dict.fromkeys(found))


def declared_in(owner: object) -> list[Capability]:
    members = vars(owner).values() if isinstance(owner, ModuleType) else [owner]
    return [member for member in members if isinstance(member, Capability)]


def packages() -> list[str]:
    """The other packages that offer capabilities, each with its version."""
    others = (point.dist for point in _entry_points() if point.name != "findfix")
    return sorted({f"{one.name} {one.version}" for one in others if one})


def is_ours(reference: Reference) -> bool:
    return (reference if isinstance(reference, str) else reference.__module__).startswith(
        "findfix."
    )


@cache
def _entry_points() -> list[EntryPoint]:
    points = sorted(entry_points(group=GROUP), key=lambda one: (one.name != "findfix", one.name))
    if not points or points[0].name != "findfix":
        raise InputError("findfix's entry points are missing: install it again with pip")
    return points


@cache
def _references(kind: str) -> dict[str, Reference]:
    found: dict[str, Reference] = {}
    for name, reference in (pair for one in capabilities() for pair in getattr(one, kind).items()):
        if found.setdefault(name, reference) != reference:
            _warn(f"a plug-in's {name} is left out: one of the {kind} has that name already")
    return found


def _import(where: str, folder: Path) -> ModuleType:
    if not where.endswith(".py"):
        return importlib.import_module(where)
    path = folder / where
    spec = importlib.util.spec_from_file_location(f"findfix_user_{path.stem}", path)
    assert spec is not None
    assert spec.loader is not None
    # Dataclasses look their module up by name.
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _cause(error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return "importing it runs it. Put that line under `if __name__ == '__main__':`"
    if isinstance(error, FileNotFoundError) and error.filename:
        return f"there is no file {error.filename}"
    return describe_exception(error)


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)
