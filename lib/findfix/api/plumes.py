"""A plume's map and boundary, from a fluorometer's track."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from findfix.api.common import FilePath, Result
from findfix.errors import InputError
from findfix.geo.geometry import Point
from findfix.plume.logged import map_track
from findfix.readers.fluorometer import fluorometer_of, read_fluorometer
from findfix.readers.in_memory import Columns
from findfix.readers.options import ReadOptions, by_role, units_by_role
from findfix.report.concentration import map_columns
from findfix.report.plume_page import PlumePage


class Plume(Result):
    """If the track supports no closed boundary, `lead` says why, and the sizes are NaN.

    The map and its contours are there in any case.
    """

    def __init__(self, page: PlumePage) -> None:
        plume = page.plume
        self.is_closed = plume is not None
        rows = np.column_stack([plume.corners_m, plume.sigmas_m]) if plume else np.empty((0, 3))
        self.boundary = dict(zip(("east_m", "north_m", "sigma_m"), rows.T, strict=True))
        """The columns of boundary.csv, clockwise. `sigma_m` is across the edge."""
        self.area_m2 = plume.area_m2 if plume else np.nan
        self.area_sigma_m2 = plume.area_sigma_m2 if plume else np.nan
        self.drift_mps = tuple(plume.drift_mps) if plume else (np.nan, np.nan)
        self.background, self.threshold = page.mapped.background_ppb, page.mapped.threshold_ppb
        """In the readings' own unit."""
        self.map = map_columns(page.mapped.field)
        """`east_m`, `north_m`, `concentration` and `sigma`, for each cell that was surveyed."""
        self.levels = page.levels
        """The edge, then each of `levels`: its `area_m2` and `contours`, which may be open."""
        self.depth_m = page.mapped.depth_m
        """Of the map. None if the track has no depths."""
        self.lead, self.notes, self._write = page.lead, page.notes, page.write

    def __repr__(self) -> str:
        return f"<Plume: {self.lead}>"


def fit_plume(
    table: Columns | FilePath,
    column: str | None = None,
    *,
    threshold: float | None = None,
    background: float | None = None,
    lag_s: float | None = None,
    current_mps: Sequence[float] | None = None,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    levels: Sequence[float] = (),
    depth_m: float | None = None,
) -> Plume:
    """Map a plume's concentration and its edge from any track, as `findfix plume` does.

    The map is kriged from the readings. Where they cross the threshold gives points on the edge.
    Their distance from a centre is fitted as a Fourier series in bearing, together with the
    sensor's lag and the plume's drift. If that does not explain the readings, the boundary is the
    map's contour. The method is in docs/plume.md.

    Parameters
    ----------
    table
        ``time_s``, ``east_m`` and ``north_m`` or ``lat_deg`` and ``lon_deg``, and the readings.
        It is a dict of columns, a DataFrame, or a file's path.
    column
        The readings' column, if its name is not like ``ppb``, ``dye`` or ``fluorescence``.
    threshold
        The reading at the edge. By default, half way from the background to the map's peak.
    background, lag_s
        Clear water's reading, and how late the readings are. By default they are learnt.
    current_mps
        East and north, if the plume may drift with it.
    columns, units
        For a file, as in `read_survey`.
    levels
        Readings to draw contours at, besides the threshold.
    depth_m
        The depth to map, if the track has ``depth_m``. By default, where the dye is strongest.

    Examples
    --------
    Lanes 10 m apart over a round patch of dye, 40 m in radius:

    >>> import findfix, numpy as np
    >>> along_m, lanes_m = np.arange(-80, 80, 0.5), np.arange(-65, 70, 10)
    >>> east_m = np.repeat(lanes_m, len(along_m))
    >>> north_m = np.concatenate([along_m, along_m[::-1]] * 7)
    >>> ppb = 10 / (1 + np.exp((np.hypot(east_m, north_m) - 40) / 2))
    >>> ppb += np.random.default_rng(0).normal(1, 0.1, len(ppb))
    >>> time_s = np.arange(len(ppb)) / 3
    >>> table = {"time_s": time_s, "east_m": east_m, "north_m": north_m, "ppb": ppb}
    >>> plume = findfix.fit_plume(table)
    >>> plume.is_closed, round((plume.area_m2 / np.pi) ** 0.5)
    (True, 40)
    """
    if isinstance(table, str | os.PathLike):
        options = ReadOptions(by_role(columns or {}), units=units_by_role(units or {}))
        source, read = str(table), read_fluorometer(Path(table), column, options)
    elif columns or units:
        raise InputError("columns and units are for a file: name a table's columns plainly")
    else:
        source, read = "table", fluorometer_of(table, column)
    try:
        with threadpool_limits(1):
            current = None if current_mps is None else Point(*current_mps)
            mapped = map_track(
                read.rows, threshold, lag_s, background, current, read.depths_m, depth_m
            )
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
    return Plume(PlumePage(read, mapped, Path(source).name, list(map(float, levels))))
