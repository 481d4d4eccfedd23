"""A utility as the BHV_IPF that alogview draws. BHV_Python.cpp does the same in the real helm."""

import numpy as np

from findfix.messages.pieces import Domain, Pieces


def domain_text(domain: Domain) -> str:
    """As in IVPHELM_DOMAIN."""
    return ":".join(f"{axis.name},{axis.low:g},{axis.high:g},{axis.points}" for axis in domain)


def ipf_text(name: str, iteration: int, weight: float, pieces: Pieces, domain: Domain) -> str:
    """One packet, however long. Its reader knows no exponents."""
    pieces = _for_viewers(pieces)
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


def _for_viewers(pieces: Pieces) -> Pieces:
    """They draw nothing for three variables, and take course to come before speed."""
    names, rows = list(pieces.variables), pieces.rows
    if "depth" in names and len(names) > 1:
        at, (firsts, lasts), slopes = names.index("depth"), pieces.ends, pieces.slopes
        corners = np.where(slopes > 0, lasts, firsts)
        best = corners[np.argmax((corners * slopes).sum(axis=1) + rows[:, -1]), at]
        holds_best = (firsts[:, at] <= best) & (best <= lasts[:, at])
        rows = rows[holds_best]
        rows[:, -1] += best * slopes[holds_best, at]
        del names[at]
    names.sort(key=lambda name: name != "course")
    kept = [pieces.variables.index(name) for name in names]
    bound_columns = [2 * at + end for at in kept for end in (0, 1)]
    slope_columns = [2 * len(pieces.variables) + at for at in kept]
    return Pieces(tuple(names), rows[:, [*bound_columns, *slope_columns, -1]])
