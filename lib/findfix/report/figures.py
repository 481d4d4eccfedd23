"""Blank plots for `Page.figure`. Matplotlib is slow to import, so it waits until one is wanted."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(height_in: float) -> "Figure":
    """As wide as the page."""
    from matplotlib.figure import Figure

    return Figure(figsize=(10.5, height_in), layout="constrained")
