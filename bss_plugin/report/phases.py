"""The figure of a phase curve."""

from dataclasses import replace

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bss_plugin._types import Floats
from bss_plugin.data.grid import floats
from bss_plugin.data.result import Result
from bss_plugin.fitting.event.orbit import Orbit
from bss_plugin.report import canvas, curves
from bss_plugin.report.canvas import BLUE, ORANGE, NothingToDrawError, Place
from bss_plugin.report.spectrum import ppm

_MOST_POINTS = 400  # of one visit
_RAW = "#cccccc"
_MARGIN = 0.3  # of the model's range outside transit


def plot_phase_curve(result: Result, *, ax: Place = None) -> Figure:
    """Draw the folded white-light phase curve, and the day and night spectra.

    Parameters
    ----------
    result : Result
        From the step file ``phase-curve``, with one visit or several.
    ax : matplotlib.axes.Axes or sequence of them, optional
        One for each panel, or one to divide among them. By default a figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The mean of the channels against phase, with the transit cut off, and its
        residuals. For several channels, the spectra are below.
    """
    table = result.spectrum
    if "dayside" not in table.colnames or result.planet is None:
        raise NothingToDrawError("This is no phase curve. Run the phase-curve steps.")
    heights = [2.8, 1.0, 2.4] if len(table) > 1 else [2.8, 1.0]
    figure, rows = canvas.panels(heights, gap=(0.9, 0.6), ax=ax)
    (top,), (bottom,) = rows[:2]
    orbit = replace(result.planet.orbit, eclipse=False)
    outside = [
        _visit(top, bottom, visit, orbit, labelled=index == 0)
        for index, visit in enumerate(result.visits or [result])
    ]
    low, high = curves.span(np.concatenate(outside))
    margin = max(_MARGIN * (high - low), np.abs(bottom.get_ylim()).max())
    top.set(ylabel="Flux above the star's (ppm)", ylim=(low - margin, high + margin))
    bottom.axhline(0, color="k", lw=1)
    bottom.sharex(top)
    bottom.set(xlabel="Orbits from mid-transit", ylabel="Residual (ppm)")
    canvas.legend(top)
    if len(table) > 1:
        _spectra(rows[2][0], table)
    return figure


def _visit(
    top: Axes, bottom: Axes, visit: Result, orbit: Orbit, labelled: bool
) -> Floats:
    """Draw one visit, and give its model outside transit, in ppm."""
    grid = curves.grid_of(visit)
    model = grid.columns["model"].mean(axis=0)
    # Residuals are averaged, so that a channel with missing values leaves no step.
    raw, corrected = (
        model
        + np.ma.masked_invalid(flux - grid.columns["model"]).mean(0).filled(np.nan)
        for flux in (grid.flux, grid.columns["corrected"])
    )
    eclipsed = replace(orbit, eclipse=True).during(grid.time)
    star = model[eclipsed].min() if eclipsed.any() else 1.0
    bins = curves.Bins.in_time(grid.time, _MOST_POINTS)
    phase = (bins.mean(grid.time) - orbit.t0) / orbit.period % 1
    raw, corrected, line = 1e6 * (
        bins.mean(np.array([raw, corrected, model])) / star - 1
    )
    canvas.points(top, phase, raw, _RAW, "Raw" if labelled else None)
    canvas.points(top, phase, corrected, BLUE, "Corrected" if labelled else None)
    canvas.points(bottom, phase, corrected - line, BLUE)
    breaks = np.flatnonzero(bins.after_gap | (np.diff(phase, prepend=0) < 0))
    x, y = np.insert([phase, line], breaks, np.nan, axis=1)
    top.plot(x, y, "k", lw=1, label="Model" if labelled else None)
    return 1e6 * (model[~orbit.during(grid.time, orbit.duration / 10)] / star - 1)


def _spectra(axes: Axes, table: Table) -> None:
    wavelength = floats(table["wavelength"], "wavelength")
    for name, colour in (("dayside", ORANGE), ("nightside", BLUE)):
        if np.isfinite(value := ppm(table, name)).any():
            error, label = ppm(table, f"{name}_err"), name.capitalize()
            axes.errorbar(
                wavelength, value, error, fmt="o", c=colour, ms=4, lw=1, label=label
            )
    axes.set(xlabel="Wavelength (µm)", ylabel="$F_p/F_s$ (ppm)")
    canvas.legend(axes)
