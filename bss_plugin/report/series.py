"""Figures of the repeated events in one long light curve."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.data import sampling
from bss_plugin.data.grid import Grid
from bss_plugin.data.planet import Planet
from bss_plugin.data.result import Result
from bss_plugin.fitting.folding.cycles import cycles
from bss_plugin.report import canvas, curves
from bss_plugin.report.canvas import BLUE, GREY, ORANGE, NothingToDrawError, Place
from bss_plugin.report.spectrum import depth_label, ppm

_MEANS, _FEWEST_IN_A_MEAN = 60, 4


def plot_fold(result: Result, *, ax: Place = None) -> Figure:
    """Draw one light curve folded on its period, with the model and the residuals.

    After a fit the corrected flux is drawn about the event, without any companion's
    events. With no fit it is the raw flux, on the period of the ``segment`` step.

    Parameters
    ----------
    result : Result
        One visit of one channel, fitted or stitched.
    ax : matplotlib.axes.Axes or sequence of them, optional
        One for each panel, or one to divide among them. By default a figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The samples, their means in phase, and any model and filtered curve.
    """
    grid = curves.grid_of(result)
    if "spectrum" in result.products and "dayside" in result.spectrum.colnames:
        raise NothingToDrawError("This is a phase curve. Use plot_phase_curve.")
    fitted = "model" in grid.columns and "spectrum" in result.products
    if len(grid.wavelength) == 1 and fitted and result.planet is not None:
        return _fitted(grid, result, result.planet, ax)
    if len(grid.wavelength) > 1 or "folding" not in grid.meta:
        raise NothingToDrawError(
            "Only one channel with a known period can be folded. Run the folded "
            "steps, or fit a planet to a single light curve."
        )
    plan = grid.meta["folding"]
    offset = cycles(grid.time, plan["period"], plan["epoch"])[1]
    used = _in_order(offset, np.abs(offset) <= plan["half_width"])
    figure, ((axes,),) = canvas.panels([3], ax=ax)
    flux = curves.relative_flux(grid)[0, used]
    _samples(axes, 24 * offset[used], flux)
    _filtered(axes, grid, offset, used)
    axes.set(xlabel=f"Hours from {plan['epoch']:.5f}, folded", ylabel="Relative flux")
    canvas.title(axes, f"Period {plan['period']:.8g} d{_zoom(axes, flux)}")
    canvas.legend(axes)
    return figure


def plot_event_depths(result: Result, *, ax: Place = None) -> Figure:
    """Draw each event's own depth, for the shape that all events share.

    Parameters
    ----------
    result : Result
        With the fit of a single light curve.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        Depths in ppm with their 1-sigma errors, against time, and the joint depth.
    """
    table = result.spectrum
    if "event_depth" not in table.colnames:
        raise NothingToDrawError(
            "This spectrum has no depths of single events. Fit a single light curve."
        )
    time, depth, error = (
        np.ma.filled(table[f"event_{name}"].data, np.nan)[0]
        for name in ("time", "depth", "depth_err")
    )
    order = np.argsort(time)
    figure, ((axes,),) = canvas.panels([2.4], ax=ax)
    values = curves.elapsed(time[order]), 1e6 * depth[order], 1e6 * error[order]
    axes.errorbar(*values, fmt="o", color=BLUE, ms=4, lw=1)
    axes.axhline(ppm(table, "depth")[0], color=GREY, ls="--", lw=1, label="Joint fit")
    axes.set_ylabel(depth_label(table))
    curves.label_time(axes, time[order], result)
    canvas.legend(axes)
    return figure


def _fitted(grid: Grid, result: Result, planet: Planet, ax: Place) -> Figure:
    geometry = result.spectrum.meta.get("geometry", {})
    orbit = replace(planet.orbit, **{name: geometry[name][0] for name in geometry})
    offset, cadence = orbit.offset(grid.time), sampling.cadence(grid.time)
    near = np.abs(offset) < max(2 * orbit.duration, 6 * cadence)
    for other in planet.companions:
        near &= ~other.orbit.during(grid.time, cadence)
    used = _in_order(offset, near)
    hours, model = 24 * offset[used], grid.columns["model"][0, used]
    flux = grid.columns["corrected"][0, used]
    figure, ((top,), (bottom,)) = canvas.panels([2.8, 1.2], ax=ax)
    _samples(top, hours, flux)
    _filtered(top, grid, offset, used)
    bins = curves.Bins.of(np.cumsum(np.diff(hours, prepend=0) > 60 * cadence), 2000)
    line = (bins.broken(bins.mean(values)) for values in (hours, model))
    top.plot(*line, "k", lw=1, label="Model")
    _samples(bottom, hours, 1e6 * (flux - model))
    bottom.axhline(0, color="k", lw=1)
    bottom.sharex(top)
    bottom.set(xlabel=f"Hours from mid-{planet.event}", ylabel="Residual (ppm)")
    top.set_ylabel("Relative flux")
    top.tick_params(labelbottom=False)
    canvas.legend(top)
    return figure


def _in_order(offset: Floats, near: Bools) -> Ints:
    rows = np.flatnonzero(near)
    return rows[np.argsort(offset[rows])]


def _means(hours: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Average in equal steps of phase."""
    hours, values = hours[np.isfinite(values)], values[np.isfinite(values)]
    number = int(np.clip(len(hours) // _FEWEST_IN_A_MEAN, 1, _MEANS))
    count, x, y = (
        np.histogram(hours, number, weights=weights)[0]
        for weights in (None, hours, values)
    )
    return x[count > 0] / count[count > 0], y[count > 0] / count[count > 0]


def _zoom(axes: Axes, values: Floats) -> str:
    """Keep a few flares from setting the scale, and say how many are left off."""
    low, high = curves.span(values, 1)
    low, high = curves.span(values)[0], high + (high - low) / 2
    if not (beyond := np.sum(values > high)) or high == low:
        return ""
    axes.set_ylim(low - (high - low) / 20, high)
    return f"; {beyond} of the samples lie above the top"


def _samples(axes: Axes, hours: Floats, values: Floats) -> None:
    canvas.points(axes, hours, values, "#7fb8d8")
    axes.plot(*_means(hours, values), "o", color=BLUE, ms=3.5, label="Means in phase")


def _filtered(axes: Axes, grid: Grid, offset: Floats, used: Ints) -> None:
    if {"filtered", "segment"} <= {*grid.columns}:
        reached = curves.column(grid, "segment")[0] > 0
        curve = np.where(reached, curves.column(grid, "filtered")[0], np.nan)
        means = _means(24 * offset[used], curve[used])
        axes.plot(*means, color=ORANGE, lw=1, label="Blind filter")
