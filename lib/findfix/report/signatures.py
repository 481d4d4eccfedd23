"""Each target's measured anomaly over its fit, for the page to plot."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.fitting.fit import DipoleFit
from findfix.magnetics.fitting.learning import learn_noise
from findfix.magnetics.fitting.snapshot import Snapshot, choose_stretches, detrended
from findfix.magnetics.fitting.surroundings import Surroundings
from findfix.magnetics.fitting.target_index import TargetIndex, box_round
from findfix.magnetics.pass_index import PassIndex
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.numerics.jobs import Shared, Spread
from findfix.report.layers import packed

Signature = list[dict[str, Any]]
"""The closest passes, closest first."""
_PASSES_SHOWN = 4
_SHAPE_ERROR = 0.025
# Steps from zero to the peak: several to a pixel of the plot.
_STEPS = 2000
# The stretches that are chosen lie within so many of the closest's slant ranges.
_NEAR_RANGES = 16


def find_signatures(
    targets: list[Target],
    passes: list[Readings],
    earth: EarthField,
    learnt: Surroundings | None,
    spread: Spread,
) -> Iterable[tuple[int, Signature]]:
    """Each after its target's id. A line has none."""
    fitted = [target for target in targets if target.kind != "line"]
    if not fitted or not passes:
        return ()
    numbered = {number: one for number, one in enumerate(passes) if len(one) >= MIN_SAMPLES}
    spacing_m = float(np.linalg.norm(np.diff(passes[0].horizontal_m[:2], axis=0)))
    known = Surroundings(earth, NoiseModel(spacing_m, 1e-2), targets)
    learnt = learnt or learn_noise(known, numbered, spread)
    known = learnt._replace(lines=(), nav_sigma_m=known.nav_sigma_m, lag_sigma_m=known.lag_sigma_m)
    index, everyone, jobs = Shared(PassIndex(numbered)), TargetIndex(targets), []
    for target in fitted:
        position_m = target.dipole.position_m
        range_m = index.value.closest(position_m).nearest(position_m)[1] + MIN_SAMPLES * spacing_m
        reach_m = _NEAR_RANGES * (range_m + target.extent_m)
        near = everyone.near(box_round(target.point, reach_m), known.faint_nt)
        own = known._replace(others=[one for one in near if one is not target])
        jobs.append(partial(_signature, target, index, reach_m, own))
    return spread(jobs)


def _signature(
    target: Target, index: Shared[PassIndex], reach_m: float, known: Surroundings
) -> tuple[int, Signature]:
    passes = index.value.near(target.dipole.position_m, reach_m)
    return target.id, list(_passes(target, passes, known))


def _passes(
    target: Target, passes: dict[int, Readings], known: Surroundings
) -> Iterator[dict[str, Any]]:
    places_m, position_m = [one.position_m for one in target.dipoles], target.dipole.position_m
    stretches = choose_stretches(passes, np.array(places_m), known.noise.spacing_m)[:_PASSES_SHOWN]
    # A log does not keep each pass's offset, or the background under it, so they are found again.
    fit = DipoleFit(Snapshot(stretches, known), float(position_m[2]), target.below_sensor_m)
    fit.expect_error(target.dipoles, _SHAPE_ERROR)
    model = fit.refine(fit.guess(target.dipoles), is_held=True)
    fit.learn_error(model, _SHAPE_ERROR)
    fit_nt = fit.anomaly_nt(model.dipoles, model.slips_m)
    fields_nt = np.array([fit_nt, np.add(*fit.unexplained_nt(model)), fit.residual_nt(model)])
    fields_nt = np.nan_to_num(fields_nt)
    unit_nt = float(f"{max(np.abs(fields_nt[:2]).max(), 1e-3) / _STEPS:.1g}")
    for stretch, part in zip(stretches, fit.snapshot.parts, strict=True):
        count, (index, range_m) = len(stretch.readings), stretch.readings.nearest(position_m)
        own_nt, left_nt, residual_nt = fields_nt[:, part].reshape(3, -1, count).mean(axis=1)
        curves_nt = {"fit_nt": own_nt, "measured_nt": own_nt + left_nt}
        if stretch is stretches[0]:
            curves_nt["raw_nt"] = own_nt + detrended(residual_nt)
        yield {
            "range_m": round(range_m, 1),
            "closest": index,
            "step_m": round(stretch.stride * known.noise.spacing_m, 4),
            **{name: packed(values, unit_nt) for name, values in curves_nt.items()},
        }
