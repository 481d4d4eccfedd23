"""A plan view in layers, which a page's reader can pan, zoom, switch and scrub in time."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from findfix.geo.geometry import Polygon
from findfix.numerics.arrays import CHI_SQUARE_95, Floats, robust_sigma
from findfix.report.layers import END_S, Layer, geodetic_terms
from findfix.report.shading import banded, shaded
from findfix.report.tables import ToGeodetic

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from findfix.report.still import Still
    from findfix.survey.gridding import Grid

TARGET_COLOR = "#c81e1e"
AT_END = (END_S, math.inf)
"""The `when_s` of a result that was known only when the mission was over."""


def in_turn(times_s: Sequence[float] | Floats) -> Floats:
    """The `when_s` of things that each stand until the next does, and the last until `AT_END`."""
    return np.column_stack([times_s, np.append(times_s, END_S)[1:]])


class Chart:
    """Places are rows of east and north, in metres. Colours are CSS's, such as `#1f66a6`.

    Each label gets a switch in the legend, which all that is drawn with that label shares.

    A chart with a `track` can be scrubbed, and its times are all on that track's clock: in a run,
    MOOS time. `when_s` says when each item is shown, as rows of from and until, or one such pair
    for all. Without it, an item is always shown.
    """

    def __init__(
        self, points_m: Floats, north_label: str = "N", to_geodetic: ToGeodetic | None = None
    ) -> None:
        """Framed to hold `points_m`, and the lines and marks that are added."""
        self.bounds_m = _bounds_m(points_m)
        self.north_label = north_label
        self.layers: list[Layer] = []
        self.to_geodetic = to_geodetic
        self._size_key: dict[str, object] | None = None
        self._still: Still | None = None

    def line(
        self,
        parts: Iterable[Floats],
        label: str,
        color: str,
        width: float = 0.8,
        *,
        when_s: ArrayLike | None = None,
    ) -> None:
        """Separate stretches. One with times as a third column grows as the chart is scrubbed."""
        self._add(Layer("line", label, color, _arrays(parts), when_s, {"width": width}))

    def track(self, time_s: Floats, points_m: Floats, label: str, color: str) -> None:
        """`label` names the vehicle. Scrubbing shows it, and its track so far."""
        rows = np.column_stack([points_m, time_s])[np.argsort(time_s, kind="stable")]
        style = {"width": 0.8, "vehicle": label}
        self._add(Layer("track", f"{label}: logged track", color, [rows], None, style))

    def area(
        self, outlines: Iterable[Floats], label: str, color: str, *, when_s: ArrayLike | None = None
    ) -> None:
        """Polygons, tinted inside."""
        self._add(Layer("area", label, color, _arrays(outlines), when_s))

    def swath(self, parts: Iterable[Floats], width_m: float, label: str, color: str) -> None:
        """The ground along stretches like those of `line`. It starts switched off."""
        style = {"width_m": width_m, "is_off": True}
        self.layers.append(Layer("swath", label, color, _arrays(parts), None, style))

    def boundaries(self, polygons: Iterable[Polygon], label: str, color: str) -> None:
        """Dashed outlines, which do not widen the view."""
        if rings := [np.array([*one.corners, one.corners[0]]) for one in polygons]:
            self.layers.append(Layer("boundary", label, color, rings, None, {"width": 1.0}))

    def marks(
        self,
        points_m: ArrayLike,
        label: str,
        color: str,
        marker: str = "o",
        size: float = 5.0,
        *,
        hollow: bool = False,
        names: Sequence[object] = (),
        are_targets: bool = False,
        when_s: ArrayLike | None = None,
        sizes: Sequence[float] = (),
    ) -> None:
        """`marker` is one of Matplotlib's `. o s D ^ v p x X +`, and `size` is in points.

        `names` are written beside them. If they `are_targets`, these are ids in the target table.
        `sizes` gives each its own, and `size` is then the legend's.
        """
        style = {"marker": marker, "size": size, "hollow": hollow, "are_targets": are_targets}
        rows = np.reshape(np.asarray(points_m, float), (-1, 2))
        if len(sizes):
            rows = np.column_stack([rows, sizes])
        self._add(Layer("marks", label, color, [rows], when_s, style, [*map(str, names)]))

    def ellipses(
        self,
        centres_m: ArrayLike,
        covariances_m2: ArrayLike,
        label: str,
        color: str,
        *,
        when_s: ArrayLike | None = None,
    ) -> None:
        """The regions that hold the truth 95% of the time."""
        if len(centres_m := np.asarray(centres_m, float)):
            rows = np.column_stack([centres_m, ellipse_shapes(covariances_m2)])
            self.layers.append(Layer("ellipses", label, color, [rows], when_s))

    def field(self, grid: "Grid", label: str, is_signed: bool = True) -> None:
        """A map under the rest, with a colour scale. One such map is shown at a time."""
        known = grid.values[np.isfinite(grid.values)]
        if not len(known):
            return
        # A level, such as what a field model leaves, would give the whole map one colour.
        middle = round(float(np.median(known)), 1)
        middle *= is_signed and abs(middle) > robust_sigma(known - middle)
        label += f", about {middle:g}" * bool(middle)
        style = {
            **shaded(grid.values - middle, is_signed),
            "extent_m": [*map(float, grid.extent_m)],
        }
        self.layers.append(Layer("field", label, "", [], None, style))

    def log_field(
        self, grid: "Grid", label: str, unit: str, *, blank: str = "", is_first: bool = True
    ) -> None:
        """A map of positive values, in bands on a logarithmic scale, paler where they are less.

        The pointer reads out its value, or the words `blank` where that is NaN. It takes turns
        with the maps of `field`, and is the one that is shown at first if it `is_first`.
        """
        if np.any(np.isfinite(grid.values) & (grid.values > 0)):
            style = {"name": label, "unit": unit, "blank": blank, "is_first": is_first}
            style |= {**banded(grid.values), "extent_m": [*map(float, grid.extent_m)]}
            self.layers.append(Layer("bands", f"{label} ({unit})", "", [], None, style))

    def underlay(self, tiles: list[dict[str, Any]], label: str) -> None:
        """Pictures under all else, each an `image` and its `extent_m`. See `underlay.py`."""
        self.layers.append(Layer("underlay", label, "#777777", [], None, {"tiles": tiles}))

    def size_key(self, label: str, marker: str, sizes: dict[str, float]) -> None:
        """Shows in the legend what the `sizes` of marks stand for."""
        self._size_key = {"label": label, "marker": marker, "sizes": list(sizes.items())}

    @contextmanager
    def switched_off(self) -> Iterator[None]:
        """What is drawn meanwhile waits in the legend until the reader wants it."""
        first = len(self.layers)
        yield
        self.layers[first:] = [
            replace(one, style={**one.style, "is_off": True}) for one in self.layers[first:]
        ]

    @property
    def targets_m(self) -> list[Floats]:
        """Where each target stands at the end, in the order of drawing."""
        layers = (one for one in self.layers if one.style.get("are_targets"))
        return [point_m for one in layers for point_m in one.final_m[0]]

    def encode(self) -> dict[str, Any]:
        """What the page's script draws."""
        return {
            "bounds_m": self.bounds_m.tolist(),
            "north": self.north_label,
            "geodetic": self.to_geodetic and geodetic_terms(self.to_geodetic, self.bounds_m),
            "end_s": END_S,
            "size_key": self._size_key,
            "layers": [layer.encode() for layer in self.layers],
        }

    @property
    def has_picture(self) -> bool:
        return self._still is not None

    @property
    def axes(self) -> "Axes":
        """Matplotlib's, for a still picture of the layers as they end, less fields and swaths."""
        return self._picture().axes

    @property
    def figure(self) -> "Figure":
        return self._picture().figure

    def finish(self) -> "Figure":
        """The still picture, with its legend, scale bar and north arrow."""
        return self._picture().finish(self.north_label)

    def _picture(self) -> "Still":
        # Matplotlib takes half a second to import, and a page does not need it.
        from findfix.report.still import Still

        self._still = self._still or Still(self.bounds_m)
        self._still.catch_up(self.layers)
        return self._still

    def _add(self, layer: Layer) -> None:
        """What is gone by the end, such as a first wild fit, does not widen the view."""
        if any(map(len, layer.parts)):
            self.layers.append(layer)
            self.bounds_m = _bounds_m(np.concatenate([self.bounds_m, *layer.final_m]))


def _arrays(parts: Iterable[Floats]) -> list[Floats]:
    return [np.asarray(part, float) if len(part) else np.empty((0, 2)) for part in parts]


def _bounds_m(points_m: Floats) -> Floats:
    """The south-west and north-east corners."""
    axes_m = np.array(points_m, float, order="F").T
    axes_m = axes_m.compress(np.isfinite(axes_m).all(axis=0), 1)
    return np.array([axes_m.min(axis=1), axes_m.max(axis=1)])


def ellipse_shapes(covariances_m2: ArrayLike) -> Floats:
    """Rows of the 95% half-axes in metres, longer first, and its angle from east in radians."""
    variances, vectors = np.linalg.eigh(np.asarray(covariances_m2, float)[:, :2, :2])
    halves_m = np.sqrt(CHI_SQUARE_95 * np.maximum(variances[:, ::-1], 0))
    return np.column_stack([halves_m, np.arctan2(vectors[:, 1, 1], vectors[:, 0, 1])])


def add_ellipse(
    axes: "Axes", centre: tuple[float, float], covariance_m2: Floats, color: str
) -> None:
    """One of `Chart.ellipses`, on Matplotlib's axes."""
    from findfix.report.still import draw_ellipse

    draw_ellipse(axes, np.append(centre, ellipse_shapes([covariance_m2])), color)
