"""Blank plots for `Page.figure`. Matplotlib is slow to import, so it waits until one is wanted."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def new_figure(height_in: float) -> "Figure":
    """As wide as the page."""
    from matplotlib.figure import Figure

    return Figure(figsize=(10.5, height_in), layout="constrained")


def add_legend(axes: "Axes") -> None:
    """Above the plot, where it hides nothing, and on the left, which a phone shows first."""
    axes.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderpad=0)
