"""A grid's values as a coloured PNG and its colour scale, for a chart."""

import base64
import struct
import zlib
from typing import Any

import numpy as np

from findfix.numerics.arrays import Floats, robust_sigma

# Blue through white to red for what has a sign, and white through amber to purple for a size.
_SIGNED = ("#14407c", "#4a90c8", "#b4d4e8", "#f4f4f0", "#f8c8a4", "#e0704c", "#8c1420")
_UNSIGNED = ("#fcf8e4", "#fbc888", "#ec7458", "#a83478", "#38145c")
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
    stops = np.array([list(bytes.fromhex(color[1:])) for color in colors])
    at = np.linspace(0, len(stops) - 1, _SHADES)
    palette = np.column_stack([np.interp(at, range(len(stops)), one) for one in stops.T])
    shades = np.nan_to_num(1 + np.round(share(values) * (_SHADES - 1)))
    decades = 10.0 ** (np.floor(np.log10(most)) - np.arange(3))
    sizes = decades[(decades >= usual) | (decades == decades[0])]
    ticks = np.concatenate([[0], sizes, -sizes if is_signed else []])
    return {
        "image": "data:image/png;base64," + base64.b64encode(_png(shades, palette)).decode(),
        "colors": colors,
        "ticks": [
            [f"{one:g}", round(at, 3)] for one, at in zip(ticks, share(ticks).tolist(), strict=True)
        ],
    }


def _png(shades: Floats, palette: Floats) -> bytes:
    """Shade 0 is transparent, and the rest are the palette's rows."""
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", *shades.shape[::-1], 8, 3, 0, 0, 0),
        b"PLTE": bytes(3) + palette.round().astype("u1").tobytes(),
        b"tRNS": bytes(1),
        b"IDAT": zlib.compress(np.pad(shades, [(0, 0), (1, 0)]).astype("u1").tobytes()),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        for name, body in chunks.items()
    )
