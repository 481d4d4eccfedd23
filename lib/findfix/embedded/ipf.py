"""A utility as the BHV_IPF that alogview draws. BHV_Python.cpp does the same in the real helm."""

import numpy as np

from findfix.messages.pieces import Domain, Pieces


def domain_text(domain: Domain) -> str:
    """As in IVPHELM_DOMAIN."""
    return ":".join(f"{axis.name},{axis.low:g},{axis.high:g},{axis.points}" for axis in domain)


def ipf_text(name: str, iteration: int, weight: float, pieces: Pieces, domain: Domain) -> str:
    """One packet, however long. Its reader knows no exponents."""
    pieces = _at_best_depth(pieces)
    by_name = {axis.name: axis for axis in domain}
    axes = tuple(by_name[variable] for variable in pieces.variables)
    context, count = f"{iteration}:{name}", len(pieces.rows)
    piece = ",".join(["%d"] * (2 * len(axes)) + ["%.4f"] * (len(axes) + 1))
    parts = (
        f"P,{name}^{iteration},1,1",
        f"H,{len(context)},{context},{len(axes)},{count},1,{weight:.2f}",
        f"D,{domain_text(axes).replace(',', ';')}",
        f"G,{','.join(str(axis.points - 1) for axis in axes)}",
        "F," + ",".join([piece] * count) % tuple(pieces.rows.ravel().tolist()),
    )
    return ",".join(parts)


def _at_best_depth(pieces: Pieces) -> Pieces:
    """MOOS-IvP's viewers draw nothing for a function of three variables."""
    if "depth" not in pieces.variables or len(pieces.variables) == 1:
        return pieces
    at, (firsts, lasts), slopes = pieces.variables.index("depth"), pieces.ends, pieces.slopes
    corners = np.where(slopes > 0, lasts, firsts)
    best = corners[np.argmax((corners * slopes).sum(axis=1) + pieces.rows[:, -1]), at]
    rows = pieces.rows[(firsts[:, at] <= best) & (best <= lasts[:, at])]
    slope_at = 2 * len(pieces.variables) + at
    rows[:, -1] += best * rows[:, slope_at]
    others = tuple(name for name in pieces.variables if name != "depth")
    return Pieces(others, np.delete(rows, [2 * at, 2 * at + 1, slope_at], axis=1))
