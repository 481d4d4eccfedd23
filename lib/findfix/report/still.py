"""A chart's layers as a Matplotlib picture, with a scale bar and a north arrow."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Polygon

from findfix.numerics.arrays import Floats
from findfix.report.layers import Layer


class Still:
    def __init__(self, bounds_m: Floats) -> None:
        low, high = bounds_m
        margin_m = 0.08 * max(np.max(high - low), 10.0)
        self._width_m, height_m = high - low + 2 * margin_m
        height_in = min(max(9.0 * height_m / self._width_m, 3.0), 8.0) + 1.2
        self.figure = Figure(figsize=(10.5, height_in), layout="constrained")
        self.axes = self.figure.add_subplot(xlabel="East (m)", ylabel="North (m)")
        self.axes.update_datalim([low - margin_m, high + margin_m])
        self.axes.margins(0)
        self.axes.set_aspect("equal", adjustable="datalim")
        self.axes.ticklabel_format(useOffset=False, style="plain")
        self._drawn = 0

    def catch_up(self, layers: list[Layer]) -> None:
        """Draws those that were added since the last call."""
        for layer in layers[self._drawn :]:
            if layer.final_items:
                self._draw(layer)
        self._drawn = len(layers)

    def _draw(self, layer: Layer) -> None:
        axes, color, style, items = self.axes, layer.color, layer.style, layer.final_items
        # A name from a log must not be taken for mathematics, or hidden for its underscore.
        label = layer.label[:40].replace("$", r"\$").lstrip("_")
        if layer.kind == "marks":
            points_m, face = layer.parts[0][:, :2], "none" if style["hollow"] else color
            axes.plot(
                *points_m[items].T,
                style["marker"],
                c=color,
                mfc=face,
                ms=style["size"],
                label=label,
            )
            for item in items if layer.names else ():
                name, place = layer.names[item], tuple(points_m[item])
                axes.annotate(name, place, (5, 5), textcoords="offset points", parse_math=False)
        elif layer.kind == "ellipses":
            for row in layer.parts[0][items]:
                draw_ellipse(axes, row, color)
        elif layer.kind == "area":
            for outline_m in layer.final_m:
                axes.fill(*outline_m.T, color=color, alpha=0.15, label=label)
        elif layer.kind == "boundary":
            for ring_m in layer.parts:
                axes.add_artist(Polygon(ring_m, fill=False, color=color, linestyle="--"))
        elif layer.kind != "swath":
            gap = np.full((1, 2), np.nan)
            points_m = np.concatenate([p for part_m in layer.final_m for p in (part_m, gap)])
            axes.plot(*points_m.T, color=color, linewidth=style["width"], label=label)

    def finish(self, north_label: str) -> Figure:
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
            north_label,
            xy=(0.965, 0.98),
            xytext=(0, -45),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center",
            arrowprops={"arrowstyle": "-|>", "color": "black"},
        )
        return self.figure


def draw_ellipse(axes: Axes, row: Floats, color: str) -> None:
    """`row` is east, north, the two half-axes, and the angle of the first."""
    east_m, north_m, major_m, minor_m, angle_rad = row.tolist()
    shape = Ellipse((east_m, north_m), 2 * major_m, 2 * minor_m, angle=math.degrees(angle_rad))
    shape.set(fill=False, color=color, zorder=4)
    axes.add_patch(shape)
