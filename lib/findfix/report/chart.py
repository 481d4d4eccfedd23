"""A plan view with a scale bar and a north arrow."""

import math
from collections.abc import Iterable

import numpy as np
from matplotlib import patches
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from findfix.geo.geometry import Polygon
from findfix.numerics.arrays import CHI_SQUARE_95, Floats

TARGET_COLOR = "#c81e1e"
_MAX_POINTS = 50_000


class Chart:
    def __init__(self, points_m: Floats, north_label: str = "N") -> None:
        """Framed to hold `points_m`."""
        low, high = np.nanmin(points_m, axis=0), np.nanmax(points_m, axis=0)
        margin_m = 0.08 * max(np.max(high - low), 10.0)
        width_m, height_m = high - low + 2 * margin_m
        height_in = min(max(9.0 * height_m / width_m, 3.0), 8.0) + 1.2
        self.figure = Figure(figsize=(10.5, height_in), layout="constrained")
        self.axes = self.figure.add_subplot(xlabel="East (m)", ylabel="North (m)")
        self.axes.update_datalim([low - margin_m, high + margin_m])
        self.axes.margins(0)
        self.axes.set_aspect("equal", adjustable="datalim")
        self.axes.ticklabel_format(useOffset=False, style="plain")
        self._width_m = width_m
        self._north_label = north_label

    def line(self, parts: Iterable[Floats], label: str, color: str, width: float = 0.8) -> None:
        """Draw separate stretches of track as one item of the legend."""
        gap = np.full((1, 2), np.nan)
        parts = list(parts)
        stride = sum(map(len, parts)) // _MAX_POINTS + 1
        points = np.concatenate([gap, *(p for part in parts for p in (part[::stride], gap))])
        # A name from a log must not be taken for mathematics, or hidden for its underscore.
        shown = label[:40].replace("$", r"\$").lstrip("_")
        self.axes.plot(*points.T, color=color, linewidth=width, label=shown)

    def boundaries(self, polygons: Iterable[Polygon], label: str, color: str) -> None:
        """They do not widen the view, and are in the legend only if they may be in it."""
        for polygon in polygons:
            outline = patches.Polygon(polygon.corners, fill=False, color=color, linestyle="--")
            self.axes.add_artist(outline)
            if outline.get_path().intersects_bbox(self.axes.dataLim, filled=False):
                outline.set_label(label)
                label = ""

    def finish(self) -> Figure:
        axes, rough_m = self.axes, self._width_m / 5
        decade_m = 10 ** math.floor(math.log10(rough_m))
        bar_m = max(step * decade_m for step in (1, 2, 5) if step * decade_m <= rough_m)
        axes.autoscale()
        if axes.get_legend_handles_labels()[0]:
            self.figure.legend(loc="outside lower center", ncols=6, frameon=False)
        self.figure.draw_without_rendering()
        left_m, right_m = axes.get_xlim()
        end = 0.03 + bar_m / (right_m - left_m)
        axes.plot(
            [0.03, end],
            [0.03, 0.03],
            color="black",
            linewidth=3,
            transform=axes.transAxes,
            scalex=False,
            scaley=False,
        )
        axes.text(end + 0.01, 0.03, f"{bar_m:g} m", va="center", transform=axes.transAxes)
        axes.annotate(
            self._north_label,
            xy=(0.965, 0.98),
            xytext=(0, -45),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center",
            arrowprops={"arrowstyle": "-|>", "color": "black"},
        )
        return self.figure


def add_ellipse(axes: Axes, centre: tuple[float, float], covariance_m2: Floats, color: str) -> None:
    """The region that holds the truth 95% of the time."""
    variances, vectors = np.linalg.eigh(covariance_m2[:2, :2])
    minor_m, major_m = 2 * np.sqrt(CHI_SQUARE_95 * np.maximum(variances, 0))
    angle_deg = math.degrees(math.atan2(vectors[1, 1], vectors[0, 1]))
    axes.add_patch(
        Ellipse(centre, major_m, minor_m, angle=angle_deg, fill=False, color=color, zorder=4)
    )
