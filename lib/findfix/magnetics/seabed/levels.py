"""The trial of a cable that runs along the lanes, where it shows in little but their levels.

A patch ignores each pass's level, so this has data of its own: the means of long cells.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from findfix.magnetics.background.noise import Layer
from findfix.magnetics.dipole import NT_M3_PER_AM2
from findfix.magnetics.readings import Readings
from findfix.magnetics.seabed.covariance import Covariance, Key, Marginal, Term
from findfix.magnetics.seabed.settings import Surroundings
from findfix.magnetics.seabed.spines import USUAL_SIZES, Spine
from findfix.magnetics.seabed.trials import Body
from findfix.numerics.arrays import Complexes, Flags, Floats

# These are set by judgement, and checked by `tests.line_studies`.
_CELL_HEIGHTS, _SAMPLES = 6.0, 3
_TILE_CELLS, _TILE_LANES, _LEAST_LANES, _LEAST_CELLS = 11, 14, 7, 3
_PARALLEL_COSINE, _MOST_SLOPE = 0.985, 0.6
_LINE_PRICE, _STEP_PRICE, _ROCK_PRICE, _SPREAD = 14.0, 12.0, 4.0, 2.5
_USUAL_LEVEL_NT, _LEAST_SEEN_NT, _FREE_NT = 0.3, 3.0, 1e3
_SETTLING, _SETTLING_PER_M = (1.0, 0.1, 0.0), 3e-4
_ROCK_HEIGHTS, _EVEN_FACTOR = (2.0, 5.0, 12.0), 4.0
_WHOLE = slice(None)


class Tile(NamedTuple):
    """Cells of parallel lanes. Places are along the lanes, plus i times across them."""

    places: Complexes
    """A few in each cell."""
    field_nt: Floats
    pass_ids: Floats
    ways: Floats
    axis: complex
    depth_m: float
    height_m: float
    bends_nt: Floats
    """The second difference of the field along each cell."""
    dives: Floats


def tiles(
    lanes: Mapping[int, Readings], dives: Mapping[int, int], known: Surroundings
) -> Iterator[Tile]:
    """The lanes are in the order flown, less the sources, and NaN where those are unsure."""
    if len(lanes) < _LEAST_LANES:
        return
    chords = {n: np.diff(one.horizontal_m[[0, -1]] @ [1, 1j])[0] for n, one in lanes.items()}
    axis = complex(np.exp(0.5j * np.angle(sum(one**2 for one in chords.values()))))
    readings = Readings.joined(lanes.values())
    height_m = float(np.median(readings.altitude_m)) + known.settings.burial_m + known.sunk_m
    count = _SAMPLES * max(round(_CELL_HEIGHTS * height_m / known.noise.spacing_m / _SAMPLES), 1)
    cells = []
    for number, one in lanes.items():
        way = (chords[number] / axis).real
        if abs(way) > _PARALLEL_COSINE * abs(chords[number]):
            rows = one.rows[(len(one) % count) // 2 :][: len(one) // count * count]
            means = rows.reshape(-1, _SAMPLES, count // _SAMPLES, rows.shape[1]).mean(axis=2)
            places, fields_nt = means[..., 1:3] @ [1, 1j] / axis, means[..., 5].mean(axis=1)
            cells += [
                (*own, nt, bend_nt, number, np.sign(way))
                for own, nt, bend_nt in zip(
                    places, fields_nt, means[..., 5] @ [1, -2, 1], strict=True
                )
            ]
    table = np.reshape([one for one in cells if np.isfinite(one[_SAMPLES])], (-1, _SAMPLES + 4))
    depth_m = float(np.median(readings.position_m[:, 2])) + height_m
    along_m, length_m = table[:, 1].real, _TILE_CELLS * count * known.noise.spacing_m
    for is_in in _windows(along_m, length_m):
        strip = table[is_in]
        owners = np.unique(strip[:, -2].real, return_inverse=True)[1]
        across_m = np.bincount(owners, strip[:, 1].imag) / np.bincount(owners)
        for is_lane in _windows(across_m.argsort().argsort().astype(float), _TILE_LANES):
            own = strip[is_lane[owners]]
            if is_lane.sum() >= _LEAST_LANES and len(own) >= _LEAST_CELLS * is_lane.sum():
                field_nt, bends_nt, pass_ids, ways = own[:, _SAMPLES:].real.T
                flown_in = np.array([dives[round(number)] for number in pass_ids], float)
                shape = axis, depth_m, height_m
                yield Tile(own[:, :_SAMPLES], field_nt, pass_ids, ways, *shape, bends_nt, flown_in)


def _windows(values: Floats, length: float) -> Iterator[Flags]:
    """Flags for spans of the values that overlap by a quarter or more."""
    if len(values):
        spare = max(float(np.ptp(values)) - length, 0.0)
        for start in np.linspace(0, spare, math.ceil(spare / (0.75 * length)) + 1) + values.min():
            yield (start <= values) & (values <= start + length + 1e-6)


def try_line(tile: Tile, known: Surroundings) -> Body | None:
    data_nt, height_m = tile.field_nt - np.median(tile.field_nt), tile.height_m
    places = tile.places - (middle := tile.places.mean())
    along_m, across_m = places.real.mean(axis=1), places.imag.mean(axis=1)
    # Each dive's level, heading stripes, a slope on the ground, and one in time.
    trends = np.array([along_m, across_m, tile.ways * along_m]) / 100
    each_dive = tile.dives == np.unique(tile.dives)[:, None]
    free = _FREE_NT * np.array([*each_dive, tile.ways, *trends])
    usual = Marginal(_covariance(tile, known), data_nt, free)
    without = usual.learnt(lambda _: True).learnt(lambda _: True)

    half_m, tried = np.abs(places.real).max(), []
    offsets_m = np.arange(across_m.min(), across_m.max(), height_m / 2)
    slopes = np.arange(0, _MOST_SLOPE, 0.8 * height_m / half_m)
    lines = _grid(offsets_m, np.append(slopes, -slopes[1:]), np.array([height_m]))
    # The levels that were learnt without the line may have taken it up.
    for start in (usual, without):
        line, steps = _best(start, places, lines), np.array([0.4, 0.5 / half_m, 0.2]) * height_m
        for _ in range(4):
            line = _best(start, places, line + steps * _grid(*[np.linspace(-1, 1, 5)] * 3))
            shapes = _shapes(places, line[None])[0] * (np.ptp(data_nt) + 1e-9)
            fitted = Marginal(start.covariance, data_nt, np.vstack([free, shapes]))
            fitted = fitted.learnt(lambda _: True)
            start, steps = Marginal(fitted.covariance, data_nt, free), steps / 2.5
            tried.append((fitted, line))
    fitted, line = min(tried, key=lambda one: one[0].cost)
    offset_m, slope, height_m = line

    bare = Marginal(fitted.covariance, data_nt, free)
    gain, amplitudes_nt = _gains(bare, places, line[None])
    score = math.sqrt(gain[0])
    # Its offset, course and depth each cost what they are known to, as an amplitude does.
    occam = 2 * math.log1p(gain[0] / 10) + ((height_m / tile.height_m - 1) / 0.3) ** 2
    occam += known.proud_cost(np.array([tile.height_m - known.settings.burial_m - height_m]))
    peak_nt = float(np.hypot(*amplitudes_nt[0]))
    seen_nt = np.abs(amplitudes_nt[0] @ _shapes(places, line[None])[0]).max()
    line_cost = fitted.cost + occam + _LINE_PRICE
    if line_cost >= without.cost or seen_nt < _LEAST_SEEN_NT:
        return None
    # The line's quiet levels are open to its rivals too, such as a step or a lane that is settling.
    if line_cost >= bare.learnt(lambda _: True).cost:
        return None
    # On the outermost lane, it could as well be that lane's own error.
    if not across_m.min() + tile.height_m < offset_m < across_m.max() - tile.height_m:
        return None
    apart = np.abs(places.imag - offset_m - slope * places.real) / height_m
    line_m = offset_m + slope * along_m
    inside_m = along_m[(across_m.min() <= line_m) & (line_m <= across_m.max())]
    ends_m = np.array(
        [inside_m.min(initial=0) - 3 * height_m, inside_m.max(initial=0) + 3 * height_m]
    )
    ends = (middle + ends_m + 1j * (offset_m + slope * ends_m)) * tile.axis
    strength_am = peak_nt * height_m**2 / (2 * NT_M3_PER_AM2)
    depths_m = np.full(2, tile.depth_m + height_m - tile.height_m)
    start_m, end_m = np.column_stack([ends.real, ends.imag])
    spine = Spine(start_m, end_m, 0.0, 0.0, depths_m, height_m, USUAL_SIZES * strength_am**2)
    rows = np.pad(spine.nodes_m[0], [(0, 0), (0, 3)])
    pass_ids = frozenset(tile.pass_ids[apart.min(axis=1) < 3].astype(int).tolist())
    sigma_m = height_m * (0.25 if len(pass_ids) > 1 else 0.7)
    return Body(spine, rows, 2, sigma_m, score, pass_ids)


def _covariance(tile: Tile, known: Surroundings) -> Covariance:
    """Geology, and levels that are each lane's own, wander from lane to lane, and may jump."""
    count, points = len(tile.field_nt), tile.places.ravel()
    apart_m2 = np.abs(points[:, None] - points) ** 2

    def of_cells(layer: Layer) -> Floats:
        each = layer.covariance_nt2(apart_m2).reshape(count, _SAMPLES, count, _SAMPLES)
        return np.asarray(each.mean(axis=(1, 3)))

    order = np.unique(tile.pass_ids, return_inverse=True)[1]
    quiet = known.noise._replace(geology=(), smooth=0.0)
    cell_nt2 = quiet.change_nt(_CELL_HEIGHTS * tile.height_m) ** 2 / 4
    terms = {
        Key("noise"): Term(_WHOLE, np.eye(count), cell_nt2, _SPREAD),
        Key("level"): Term(_WHOLE, 1.0 * np.equal.outer(order, order), _USUAL_LEVEL_NT**2, _SPREAD),
        Key("drift"): Term(
            _WHOLE, 1.0 * np.minimum.outer(order, order), _USUAL_LEVEL_NT**2, _SPREAD
        ),
    }
    if known.noise.geology:
        matrix = np.sum([of_cells(one) for one in known.noise.geology], axis=0)
        terms[Key("geology")] = Term(_WHOLE, matrix, 1.0, 1.0)
    # Rock may end. It is where the field bends along the lanes, which such a cable's does not.
    near = np.exp(-apart_m2[1::_SAMPLES, 1::_SAMPLES] / (2 * (_CELL_HEIGHTS * tile.height_m) ** 2))
    sizes_nt = np.sqrt(near @ tile.bends_nt**2 / near.sum(axis=1) + cell_nt2)
    # A slanting cable bends it a little more, so all that is nearly the roughest counts as even.
    sizes = (_EVEN_FACTOR * sizes_nt / sizes_nt.max()).clip(max=1)
    for number, heights in enumerate(_ROCK_HEIGHTS, 1):
        matrix = of_cells(Layer(heights * tile.height_m, 1.0)) * np.outer(sizes, sizes)
        terms[Key("geology", number)] = Term(_WHOLE, matrix, price=_ROCK_PRICE)
    # On board, each dive's first lanes are flown before the platform's error has been learnt. What
    # is left of it is not quite the same all along a lane.
    along_m = tile.places.real.mean(axis=1)
    tilts = (along_m - along_m.mean()) * _SETTLING_PER_M
    in_dive = order - [order[tile.dives == dive].min() for dive in tile.dives]
    matrix = np.equal.outer(order, order) * np.interp(in_dive, range(len(_SETTLING)), _SETTLING)
    matrix *= 1 + np.outer(tilts, tilts)
    terms[Key("settling")] = Term(_WHOLE, matrix, price=_ROCK_PRICE)
    for lane in range(1, order.max() + 1):
        matrix = 1.0 * np.outer(order >= lane, order >= lane)
        terms[Key("step", lane)] = Term(_WHOLE, matrix, price=_STEP_PRICE)
    sizes = {key: term.usual for key, term in terms.items() if term.usual}
    return Covariance(1e-3 * cell_nt2 * np.eye(count), terms, sizes)


def _grid(*axes: Floats) -> Floats:
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))


def _shapes(places: Complexes, lines: Floats) -> Floats:
    """The two that span any even line's anomaly, for rows of offset, slope and height."""
    offsets_m, slopes, heights_m = lines.T[..., None, None]
    aside = (places.imag - offsets_m - slopes * places.real) / (heights_m * np.hypot(1, slopes))
    falloff = 1 / (1 + aside * aside) ** 2
    return np.stack(
        [(falloff * (1 - aside * aside)).mean(axis=2), 2 * (falloff * aside).mean(axis=2)], 1
    )


def _gains(marginal: Marginal, places: Complexes, lines: Floats) -> tuple[Floats, Floats]:
    """What each line would take off chi-square, and its two amplitudes."""
    white = marginal.covariance.whiten(_shapes(places, lines))
    taken, pulls = white @ marginal.basis.T, white @ marginal.white
    normals = white @ white.swapaxes(1, 2) - taken @ taken.swapaxes(1, 2)
    normals += np.eye(2) / (3 * np.ptp(marginal.data) + 1e-9) ** 2
    amplitudes_nt = np.linalg.solve(normals, pulls[..., None])[..., 0]
    return np.sum(amplitudes_nt * pulls, axis=1).clip(0), amplitudes_nt


def _best(marginal: Marginal, places: Complexes, lines: Floats) -> Floats:
    batches = np.array_split(lines, len(lines) // 200 + 1)
    return np.asarray(
        lines[np.concatenate([_gains(marginal, places, one)[0] for one in batches]).argmax()]
    )
