"""The record of a search: the folder in which one vehicle's apps keep what outlives a dive.

docs/formats.md describes it. Each app writes only its own files, so none waits for another.
"""

import itertools
import json
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

VERSION = 1
LOGS, _HEAD = "logs", "record.json"


class Search(NamedTuple):
    """What a record is of. Passes can be put together only if all of this is the same."""

    name: str
    origin: tuple[float, float] | None
    grid: str
    simulated_seed: int | None
    """None at sea."""

    def difference(self, wanted: "Search") -> str:
        """How it differs, to follow "is of"; empty if it does not."""
        pairs = zip(self._worded(), wanted._worded(), strict=True)
        return next((f"{own}, not {other}" for own, other in pairs if own != other), "")

    def _worded(self) -> tuple[str, ...]:
        seed = self.simulated_seed
        return (
            "the origin {:.7f},{:.7f}".format(*self.origin) if self.origin else "no origin",
            f"the {self.grid} grid",
            "a real seabed" if seed is None else f"the simulated seabed of seed {seed}",
            f"the search named {self.name}" if self.name else "a search with no name",
        )


class Record(NamedTuple):
    folder: Path
    search: Search
    begun_s: float

    @classmethod
    def read(cls, folder: Path) -> "Record":
        """Raises ValueError, with words to follow the folder's name."""
        try:
            head = json.loads((folder / _HEAD).read_text("utf-8"))
            if (version := head["version"]) == VERSION:
                origin = head["origin"] and (float(head["origin"][0]), float(head["origin"][1]))
                search = Search(head["search"], origin, head["grid"], head["simulated_seed"])
                return cls(folder, search, float(head["begun_s"]))
        except (OSError, ValueError, LookupError, TypeError):
            raise ValueError(f"has no {_HEAD} that can be read") from None
        raise ValueError(f"is of version {version}, and this findfix reads version {VERSION}")


def find_record(logs: Path, vehicle: str, search: Search) -> tuple[Record | None, list[str]]:
    """The vehicle's record of this search; or if there is none, why no other will do."""
    stem, refusals = _stem(vehicle), []
    for folder in sorted(logs.glob(f"{stem}*")):
        if not re.fullmatch(rf"{stem}(_\d+)?", folder.name):
            continue
        try:
            record = Record.read(folder)
        except ValueError as error:
            refusals.append(f"{folder} {error}")
            continue
        if not (difference := record.search.difference(search)):
            return record, []
        refusals.append(f"{folder} is of {difference}")
    return None, refusals


def open_record(logs: Path, vehicle: str, search: Search, now_s: float) -> Record:
    """That of this search, begun if need be. Several apps may do so at once."""
    stem = _stem(vehicle)
    for name in itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2))):
        # In this order, a folder that another app makes meanwhile is either found or refused.
        is_free = not os.path.lexists(logs / name)
        if found := find_record(logs, vehicle, search)[0]:
            return found
        if is_free and _begin(record := Record(logs / name, search, round(now_s, 1))):
            return record
    raise AssertionError


def _begin(record: Record) -> bool:
    """The folder appears whole or not at all. False if another app was first."""
    name, origin, grid, seed = record.search
    head = {"version": VERSION, "search": name, "origin": origin, "grid": grid}
    record.folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", dir=record.folder.parent) as scratch:
        (fresh := Path(scratch, "record")).mkdir()
        with (fresh / _HEAD).open("w", encoding="utf-8") as file:
            print(json.dumps(head | {"simulated_seed": seed, "begun_s": record.begun_s}), file=file)
            file.flush()
            os.fsync(file.fileno())
        try:
            fresh.rename(record.folder)
        except OSError:
            if not record.folder.exists():
                raise
            return False
    return True


def copy_record(record: Record, logs: Path) -> None:
    shutil.copytree(record.folder, logs / record.folder.name, copy_function=shutil.copyfile)


def plain_name(name: str) -> str:
    return re.sub(r"[^\w-]", "_", name)


def _stem(vehicle: str) -> str:
    return f"{plain_name(vehicle)}_record"


def journal_line(text: str) -> bytes:
    body = text.replace("\n", " ").encode(errors="replace")
    return b"%08x %s\n" % (zlib.crc32(body), body)


def journal_lines(path: Path) -> Iterator[str]:
    """Those that are whole. A power cut may leave one cut short, or a run of zeros."""
    with path.open("rb") as file:
        for line in file:
            check, _, body = line.rstrip(b"\r\n").partition(b" ")
            if body and check == b"%08x" % zlib.crc32(body):
                yield body.decode(errors="replace")
