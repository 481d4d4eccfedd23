"""Each target's measured anomaly over its fit, for the page to plot."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from findfix.magnetics.dipole import EarthField
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.magnetics.seabed import learning
from findfix.magnetics.seabed.patch import LEAST_BINS, Area, detrended, least_range_m
from findfix.magnetics.seabed.readout import Readout
from findfix.magnetics.seabed.record import Record, Sources
from findfix.magnetics.seabed.settings import FitSettings, Surroundings
from findfix.magnetics.seabed.visits import Site
from findfix.numerics.jobs import Spread
from findfix.report.layers import packed

Signature = list[dict[str, Any]]
"""The closest passes, closest first."""
_PASSES_SHOWN, _BINS_A_RANGE = 4, 12.0
# Steps from zero to the peak: several to a pixel of the plot.
_STEPS = 2000


def find_signatures(
    targets: list[Target],
    passes: list[Readings],
    earth: EarthField,
    learnt: Surroundings | None,
    spread: Spread,
) -> Iterable[tuple[int, Signature]]:
    """Each after its target's id. A line or a field has none."""
    record = Record()
    for number, readings in enumerate(one for one in passes if len(one) >= LEAST_BINS):
        record.add(PassPart(number, readings, True))
    if not record.passes:
        return ()
    dipoles = Sources(one for one in targets if one.kind == "dipole")
    if learnt is None:
        first = Surroundings(earth, learning.first_noise(list(record.passes.values())))
        learnt = learning.learn_noise(first, record, dipoles, [])
    jobs = []
    for target in (one for one in targets if one.kind in ("dipole", "extended")):
        # A log does not keep each pass's offset, or the background under it, so they are refitted.
        known = Surroundings(earth, learnt.noise, FitSettings(burial_sigma_m=target.below_sensor_m))
        closest = record.index.closest(target.dipole.position_m)
        range_m = closest.nearest(target.dipole.position_m)[1]
        range_m = max(range_m, least_range_m(0.0, known.noise.spacing_m))
        area = Area(target.rows[0, :2], target.rows[-1, :2], range_m)
        bounds_m = *(area.middle_m - area.reach_m), *(area.middle_m + area.reach_m)
        others = [one for one in dipoles.felt_in(bounds_m, known.faint_nt) if one is not target]
        stretches = sorted(
            record.stretches(area),
            key=lambda one: one.readings.nearest(target.dipole.position_m)[1],
        )
        if stretches:
            site = Site(area, stretches[:_PASSES_SHOWN], known, others, [], target.rows)
            jobs.append(partial(_signature, target, site))
    return spread(jobs)


def _signature(target: Target, site: Site) -> tuple[int, Signature]:
    return target.id, list(_passes(target, site))


def _passes(target: Target, site: Site) -> Iterator[dict[str, Any]]:
    fit = site.empty_fit(_BINS_A_RANGE).with_rows(target.rows)
    fit = fit.relearnt().refined(is_held=True).relearnt()
    patch, errors_nt = fit.patch, np.add(*Readout(fit).errors_nt)
    fit_nt = fit.anomaly_nt(fit.rows)
    curves = []
    for bins, fine, coarse in zip(patch.bins, patch.fine.parts, patch.coarse.parts, strict=True):
        parts_nt = fit_nt[fine], errors_nt[coarse], fit.residual_nt[fine]
        curves.append(np.nan_to_num([one.reshape(-1, len(bins)).mean(axis=0) for one in parts_nt]))
    unit_nt = float(f"{max(*(np.abs(one[:2]).max() for one in curves), 1e-3) / _STEPS:.1g}")
    for bins, (own_nt, left_nt, residual_nt) in zip(patch.bins, curves, strict=True):
        index, range_m = bins.nearest(target.dipole.position_m)
        curves_nt = {"fit_nt": own_nt, "measured_nt": own_nt + left_nt}
        if bins is patch.bins[0]:
            curves_nt["raw_nt"] = own_nt + detrended(residual_nt)
        yield {
            "range_m": round(range_m, 1),
            "closest": index,
            "step_m": round(patch.stride * patch.known.noise.spacing_m, 4),
            **{name: packed(values, unit_nt) for name, values in curves_nt.items()},
        }
