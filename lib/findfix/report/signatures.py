"""Each target's measured anomaly over its fit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.fitting.fit import DipoleFit
from findfix.magnetics.fitting.learning import learn_noise
from findfix.magnetics.fitting.snapshot import Snapshot, choose_stretches, detrended
from findfix.magnetics.fitting.surroundings import Surroundings
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.report.chart import TARGET_COLOR, add_ellipse
from findfix.report.page import Page

_PASSES_SHOWN = 4
_MAX_SIGNATURES = 100
_SHAPE_ERROR = 0.025


def describe_signatures(
    page: Page, targets: list[Target], passes: list[Readings], earth: EarthField
) -> None:
    fitted = [target for target in targets if target.kind != "line"]
    if not fitted or not passes:
        return
    page.heading("Signatures")
    page.paragraph(
        "Measured (dots) over fitted (lines) on each target's closest passes, less the other "
        "targets and what is put down to geology, swell and slow noise. Grey: the closest pass "
        "with those left in. Right: the 95% ellipse."
    )
    numbered = dict(enumerate(passes))
    spacing_m = float(np.linalg.norm(np.diff(passes[0].horizontal_m[:2], axis=0)))
    known = learn_noise(Surroundings(earth, NoiseModel(spacing_m, 1e-2), targets), numbered)
    for target in fitted[:_MAX_SIGNATURES]:
        others = known._replace(others=[one for one in targets if one is not target])
        page.figure(_signature(target, numbered, others), f"Signature of target {target.id}")
    if len(fitted) > _MAX_SIGNATURES:
        page.paragraph(f"Only the best {_MAX_SIGNATURES} are drawn.")


def _signature(target: Target, passes: dict[int, Readings], known: Surroundings) -> Figure:
    figure = Figure(figsize=(10.5, 2.5))
    trace = figure.add_axes((0.075, 0.19, 0.66, 0.68))
    plan = figure.add_axes((0.81, 0.19, 0.17, 0.68))
    places_m, position_m = [one.position_m for one in target.dipoles], target.dipole.position_m
    stretches = choose_stretches(passes, np.array(places_m), known.noise.spacing_m)[:_PASSES_SHOWN]
    # A log does not keep each pass's offset, or the background under it, so they are found again.
    fit = DipoleFit(Snapshot(stretches, known), float(position_m[2]), target.below_sensor_m)
    fit.expect_error(target.dipoles, _SHAPE_ERROR)
    model = fit.refine(fit.guess(target.dipoles), is_held=True)
    fit.learn_error(model, _SHAPE_ERROR)
    fit_nt = fit.anomaly_nt(model.dipoles, model.slips_m)
    fields_nt = np.array([fit_nt, np.add(*fit.unexplained_nt(model)), fit.residual_nt(model)])
    for stretch, part in zip(stretches, fit.snapshot.parts, strict=True):
        count, (index, range_m) = len(stretch.readings), stretch.readings.nearest(position_m)
        along_m = (np.arange(count) - index) * stretch.stride * known.noise.spacing_m
        own_nt, left_nt, residual_nt = fields_nt[:, part].reshape(3, -1, count).mean(axis=1)
        if stretch is stretches[0]:
            trace.plot(along_m, own_nt + detrended(residual_nt), color="#b4bcc4", linewidth=1)
        (line,) = trace.plot(along_m, own_nt, linewidth=1, label=f"at {range_m:.1f} m")
        trace.plot(along_m, own_nt + left_nt, ".", ms=3, color=line.get_color())
    trace.set(xlabel="Along the pass from closest approach (m)", ylabel="Anomaly (nT)")
    title = f"Target {target.id}: {target.dipole.strength_am2:.3g} A m², misfit "
    trace.set_title(f"{title}{target.misfit:.0%}", loc="left", fontsize=11)
    trace.legend(fontsize=8, frameon=False, loc="upper right")
    _draw_uncertainty(plan, target)
    return figure


def _draw_uncertainty(axes: Axes, target: Target) -> None:
    add_ellipse(axes, (0.0, 0.0), target.ground_covariance_m2, TARGET_COLOR)
    axes.plot(0, 0, "D", color=TARGET_COLOR, ms=4)
    if target.mirror:
        axes.plot(*np.subtract(target.mirror, target.point), "D", color=TARGET_COLOR, mfc="none")
    axes.margins(0.2)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="East (m)", ylabel="North (m)")
