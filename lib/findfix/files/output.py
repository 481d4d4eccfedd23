"""The folder that a result is written to, which may hold an earlier one and the user's own files.

Nothing is ever written over. An earlier result is moved to earlier/1, earlier/2 and so on.
"""

import contextlib
import itertools
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from findfix.errors import InputError

EARLIER = "earlier"
RECORD, _VERSION = ".findfix.json", 1
"""Lists the files and folders that are the present result's."""
# Releases up to 7a83f25 kept no record. Their results are known by the page, and had these names.
_PAGE_START = b'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><meta '
_UNRECORDED = (
    *("report.html", "summary.json", "plan.json", "calibration.json", "boundary.geojson"),
    *("targets.csv", "targets.geojson", "targets.kml", "targets.gpx", "true_targets.csv"),
    *("rejected.csv", "detections.csv", "gaps.csv", "track.csv", "region.csv", "runs.csv"),
    *("boundary.csv", "true_boundary.csv", "surveyed_beacons.csv", "statistics.csv"),
    *("field.png", "field.tif", "gradient.png", "gradient.tif"),
)


class OutFolder:
    def __init__(self, path: Path, inputs: Iterable[Path] = ()) -> None:
        """`inputs` are what the command reads, and stay where they are. Nothing is made yet."""
        self.path = path
        self._inputs = [one.resolve() for one in inputs]
        self._own: set[str] = set()
        self.set_aside_in: Path | None = None
        """Where an earlier result has been moved to."""

    def claim(self, names: Collection[str], resumed: Collection[str] = ()) -> None:
        """Make these names free, and record them as this result's. `resumed` are left as they are.

        Raises InputError, with nothing changed, if one is an input or is not an earlier result's.
        """
        found = set() if self._own else _earlier_result(self.path)
        staying = {name for name in found if self._is_input(name)}
        if any((self.path / name).is_dir() for name in staying):
            # A log that is being read keeps its mission, and the other vehicles' logs, beside it.
            staying |= {name for name in found if (self.path / name).is_dir()}
        for name in sorted(set(names) - self._own):
            path = self.path / name
            if self._is_input(name) or name in staying:
                raise InputError(f"{path} is read, and would be written over: choose another --out")
            if os.path.lexists(path) and name not in found:
                raise InputError(
                    f"{path} is not from an earlier result, and would be written over: "
                    "move it, or choose another --out"
                )
        self.path.mkdir(parents=True, exist_ok=True)
        kept = set_aside(self.path, found - staying - set(resumed))
        self.set_aside_in = kept or self.set_aside_in
        if (own := self._own | staying | {*names, *resumed}) != self._own:
            record = {"version": _VERSION, "names": sorted(own)}
            write_whole(self.path / RECORD, json.dumps(record) + "\n")
            self._own = own

    @contextlib.contextmanager
    def writing(self) -> Iterator[Path]:
        """Gives a folder to write into. Its files are moved here only once all are whole."""
        with naming(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            scratch = Path(tempfile.mkdtemp(prefix=".unfinished_", dir=self.path))
        try:
            try:
                yield scratch
            except OSError as error:
                if error.filename and not Path(error.filename).is_relative_to(scratch):
                    raise
                raise _named(error, self.path) from None
            names = os.listdir(scratch)
            self.claim(names)
            for name in names:
                (scratch / name).replace(self.path / name)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    def _is_input(self, name: str) -> bool:
        return any(one.is_relative_to((self.path / name).resolve()) for one in self._inputs)


def set_aside(folder: Path, names: Collection[str]) -> Path | None:
    """Move these into a new folder under earlier/, and say so."""
    if not names:
        return None
    numbered = (folder / EARLIER / str(number) for number in itertools.count(1))
    kept = next(path for path in numbered if not path.exists())
    kept.mkdir(parents=True)
    for name in names:
        (folder / name).rename(kept / name)
    print(f"note: {folder} held an earlier result, which is now in {kept}", file=sys.stderr)
    return kept


def write_whole(path: Path, text: str) -> None:
    """Written aside and renamed, so that a full disk leaves the old file and not an empty one."""
    fresh = path.with_name(f".{path.name}.new")
    try:
        with naming(path):
            fresh.write_text(text, "utf-8", "surrogateescape")
            fresh.replace(path)
    finally:
        fresh.unlink(missing_ok=True)


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Gives any OSError this path. One from a write, as on a full disk, has none of its own."""
    try:
        yield
    except OSError as error:
        raise _named(error, path) from None


def _named(error: OSError, path: Path) -> OSError:
    # A failed copytree holds a source, a target and a cause for each file.
    is_listed = isinstance(error, shutil.Error) and isinstance(error.args[0], list)
    cause = error.args[0][0][2] if is_listed else error.strerror or str(error)
    return OSError(error.errno, cause, str(path))


def _earlier_result(folder: Path) -> set[str]:
    try:
        record = json.loads((folder / RECORD).read_text("utf-8"))
        names = set(record["names"]) if record["version"] == _VERSION else set()
    except (OSError, ValueError, KeyError, TypeError):
        names = _unrecorded_result(folder)
    return names.intersection(os.listdir(folder)) if folder.is_dir() else set()


def _unrecorded_result(folder: Path) -> set[str]:
    if _begins(folder / "packets.csv", b"arrival_s,range_change_m,"):
        return {"packets.csv"}
    if not _begins(folder / "report.html", _PAGE_START):
        return set()
    names = set(_UNRECORDED)
    logs = {path.stem for path in folder.glob("*/*.alog") if path.stem == path.parent.name}
    if (logs and (folder / "summary.json").exists()) or (folder / "plan.json").exists():
        names |= {"mission", *logs, *(path.name for path in folder.glob("*_console.log"))}
    return names


def _begins(path: Path, start: bytes) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(len(start)) == start
    return False
