"""A grid's values as a coloured PNG and its colour scale, for a chart."""

import base64
import math
import struct
import zlib
from typing import Any

import numpy as np

from findfix.numerics.arrays import Floats, robust_sigma

# Blue through white to red for what has a sign, and white through amber to purple for a size.
_SIGNED = ("#14407c", "#4a90c8", "#b4d4e8", "#f4f4f0", "#f8c8a4", "#e0704c", "#8c1420")
_UNSIGNED = ("#fcf8e4", "#fbc888", "#ec7458", "#a83478", "#38145c")
# Green through blue to violet: no red, which is the targets', and no white, which is no value.
_BANDED = ("#dff0b0", "#a8dcb0", "#78c4cc", "#749cd0", "#8070b8", "#603c84")
_MOST_BANDS = 8
_SHADES = 255
# The scale is linear out to three standard deviations, but spans at most so many times that.
_MOST_RATIO = 300.0


def shaded(values: Floats, is_signed: bool) -> dict[str, Any]:
    """The scale is squeezed at its ends, so that a wreck does not wash out what is beside it."""
    known = values[np.isfinite(values)]
    most = max(float(np.abs(known).max()), 1e-3)
    usual = float(np.clip(3 * robust_sigma(known), most / _MOST_RATIO, most))

    def share(value: Floats) -> Floats:
        squeezed = np.arcsinh(value / usual) / np.arcsinh(most / usual)
        return np.asarray((squeezed + 1) / 2 if is_signed else squeezed).clip(0, 1)

    colors = _SIGNED if is_signed else _UNSIGNED
    shades = np.nan_to_num(1 + np.round(share(values) * (_SHADES - 1)))
    decades = 10.0 ** (np.floor(np.log10(most)) - np.arange(3))
    sizes = decades[(decades >= usual) | (decades == decades[0])]
    ticks = np.concatenate([[0], sizes, -sizes if is_signed else []])
    return {
        "image": _png(shades, _blended(colors, _SHADES)),
        "colors": colors,
        "ticks": [
            [f"{one:g}", round(at, 3)] for one, at in zip(ticks, share(ticks).tolist(), strict=True)
        ],
    }


def banded(values: Floats) -> dict[str, Any]:
    """Bands between round numbers, of which the last has no top, and each cell's value.

    A cell is a 16-bit code for its value to two figures: 90 times its decade, counted from
    1e-100, plus its two digits, less 9. Code 0 is no value, and the greatest is infinity.
    """
    is_known = values > 0
    logs = np.log10(np.where(is_known, values, 1.0).clip(1e-99, 1e99))
    decades = np.floor(logs)
    digits = np.round(10 ** (logs - decades + 1))
    codes = np.where(np.isposinf(values), 0xFFFF, 90 * (decades + 100) + digits - 9) * is_known
    # The colour is that of the value as it is read out, and a band holds its lower edge.
    rounded = digits * 10 ** (decades - 1) * (1 + 1e-9)
    finite = rounded[is_known & np.isfinite(values)]
    edges = _edges(float(finite.min()), float(np.quantile(finite, 0.99)))
    palette = _blended(_BANDED, len(edges))
    return {
        "image": _png(np.searchsorted(edges, rounded) * is_known, palette),
        "colors": ["#" + row.round().astype("u1").tobytes().hex() for row in palette],
        "edges": edges,
        "shape": values.shape,
        "codes": base64.b64encode(zlib.compress(codes.astype("<u2").tobytes())).decode(),
    }


def _edges(least: float, most: float) -> list[float]:
    """The lower edge of each band: as fine a series as needs few enough."""
    decades = range(math.floor(math.log10(least)), math.floor(math.log10(most)) + 2)
    for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        series = [float(f"{step}e{decade}") for decade in decades for step in steps]
        first, last = np.searchsorted(series, [least, most])
        if len(edges := series[first - 1 : max(last, first + 1)]) <= _MOST_BANDS:
            break
    return edges[:_MOST_BANDS]


def _blended(colors: tuple[str, ...], count: int) -> Floats:
    stops = np.array([list(bytes.fromhex(color[1:])) for color in colors])
    at = np.linspace(0, len(stops) - 1, count)
    return np.column_stack([np.interp(at, range(len(stops)), one) for one in stops.T])


def _png(shades: Any, palette: Floats) -> str:
    """As a data URL. Shade 0 is transparent, and the rest are the palette's rows."""
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", *shades.shape[::-1], 8, 3, 0, 0, 0),
        b"PLTE": bytes(3) + palette.round().astype("u1").tobytes(),
        b"tRNS": bytes(1),
        b"IDAT": zlib.compress(np.pad(shades, [(0, 0), (1, 0)]).astype("u1").tobytes()),
        b"IEND": b"",
    }
    png = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        for name, body in chunks.items()
    )
    return "data:image/png;base64," + base64.b64encode(png).decode()
