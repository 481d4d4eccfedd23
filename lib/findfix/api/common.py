"""What the public functions share: their kinds of argument, and the base of their results."""

import math
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from threadpoolctl import threadpool_limits

from findfix.errors import InputError
from findfix.files.output import OutFolder
from findfix.magnetics.dipole import EarthField

if TYPE_CHECKING:
    from pyproj import CRS

    from findfix.report.delivery import Delivery

FilePath = str | os.PathLike[str]
Field = EarthField | Sequence[float]
_Item = TypeVar("_Item")


class Result:
    """What a command would print and write."""

    lead: str
    """The result in a sentence."""
    notes: list[str]
    """What was assumed, left out or learnt. They name the command's options."""
    _write: Callable[[Path], None]

    def __str__(self) -> str:
        return "\n".join([*self.notes, self.lead])

    def in_full(self) -> str:
        """As `str`, with no list cut short: what is printed when the files cannot be written."""
        return str(self)

    def save(self, folder: FilePath, inputs: Iterable[FilePath] = ()) -> Path:
        """Write the command's tables and report into `folder`. Gives the report's path.

        An earlier result there is moved into `earlier`, but for any of it that is in `inputs`.
        """
        with OutFolder(Path(folder), map(Path, inputs)).writing() as out, threadpool_limits(1):
            self._write(out)
        return Path(folder, "report.html")


def earth_field(field: Field) -> EarthField:
    try:
        return field if isinstance(field, EarthField) else EarthField(*map(float, field))
    except (TypeError, ValueError) as error:
        cause = error if isinstance(error, ValueError) else "it takes three numbers"
        raise InputError(
            f"field={field!r} is not (nT, inclination, declination): {cause}"
        ) from None


def delivery_of(
    out_crs: "CRS | str | int | None",
    known: FilePath | None,
    known_within_m: float | None,
    underlays: FilePath | Sequence[FilePath],
) -> "Delivery":
    # Most commands need none of these.
    from findfix.readers.known_items import read_known_items
    from findfix.readers.options import parse_grid
    from findfix.report.delivery import Delivery
    from findfix.report.underlay import check_underlays

    check_positive(known_within_m=known_within_m)
    if known_within_m and not known:
        raise InputError("--known-within needs a list of items, given as --known")
    crs = None if out_crs is None else parse_grid(out_crs)
    given = [underlays] if isinstance(underlays, str | os.PathLike) else underlays
    check_underlays(pictures := list(map(Path, given)))
    return Delivery(crs, read_known_items(Path(known)) if known else None, known_within_m, pictures)


def check_positive(**arguments: float | None) -> None:
    for name, value in arguments.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be above zero, not {value}")


def shown(items: Iterable[_Item], unit: str, total: int, progress: bool) -> Iterable[_Item]:
    """With a bar, if one is wanted and stderr is a terminal."""
    if not (progress and sys.stderr and sys.stderr.isatty()):
        return items
    from tqdm import tqdm

    return tqdm(items, unit, total, leave=False)
