"""Shapes for pMarineViewer. A shape replaces the last one that had its label."""

from collections.abc import Iterable

import numpy as np

from findfix.numerics.arrays import CHI_SQUARE_95, Floats


def point(label: str, east_m: float, north_m: float, color: str, size: int = 6) -> str:
    return (
        f"x={east_m:.2f},y={north_m:.2f},label={label},label_color=invisible,"
        f"vertex_color={color},vertex_size={size}"
    )


def seglist(
    label: str, points: Iterable[tuple[float, float]], color: str, vertex_size: int = 0
) -> str:
    corners = ":".join(f"{east_m:.1f},{north_m:.1f}" for east_m, north_m in points)
    return (
        f"pts={{{corners}}},label={label},label_color=invisible,"
        f"edge_color={color},edge_size=1,vertex_size={vertex_size}"
    )


def patch(label: str, corners: Iterable[tuple[float, float]], color: str) -> str:
    """A convex polygon, tinted."""
    return seglist(label, corners, "invisible") + f",fill_color={color},fill_transparency=0.3"


def grid(
    label: str, corner_m: Floats, cell_m: float, values: Floats, blue: float, red: float
) -> str:
    """`values` run east and then north from the south-west corner. Empty if all are NaN.

    The viewer tints every cell, so the grid is cut down to those with values, and the rest are red.
    """
    columns, rows = np.nonzero(np.isfinite(values))
    if not len(columns):
        return ""
    values = values[columns.min() : columns.max() + 1, rows.min() : rows.max() + 1]
    west_m, south_m = corner_m + cell_m * np.array([columns.min(), rows.min()])
    # Were the outline to touch a further row of cells, the viewer would add them.
    east_m, north_m = (west_m, south_m) + cell_m * (np.array(values.shape) - 0.01)
    corners = (west_m, south_m), (east_m, south_m), (east_m, north_m), (west_m, north_m)
    cells = (f",cell={at}:a:{one:.1f}" for at, one in enumerate(values.flat) if one < red)
    return (
        f"pts={{{':'.join(f'{east:.2f},{north:.2f}' for east, north in corners)}}},label={label},"
        f"cell_size={cell_m:g},cell_vars=a:{red},cell_min=a:{blue},cell_max=a:{red}{''.join(cells)}"
    )


def ellipse(label: str, centre: tuple[float, float], covariance_m2: Floats, color: str) -> str:
    """The 95% region, as a seglist."""
    variances, axes = np.linalg.eigh(covariance_m2)
    angles = np.linspace(0, 2 * np.pi, 25)
    unit = np.column_stack([np.cos(angles), np.sin(angles)])
    points = centre + unit * np.sqrt(CHI_SQUARE_95 * np.abs(variances)) @ axes.T
    return seglist(label, points.tolist(), color)


def marker(label: str, east_m: float, north_m: float, color: str, text: str) -> str:
    return (
        f"x={east_m:.2f},y={north_m:.2f},label={label},msg={text},"
        f"type=diamond,primary_color={color},width=4"
    )


def erased(shape: str) -> str:
    return shape + ",active=false"
