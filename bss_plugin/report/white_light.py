"""The figure of the white-light curve: the weighted mean of all channels."""

import numpy as np
from matplotlib.figure import Figure

from bss_plugin._types import Floats
from bss_plugin.data.grid import Grid
from bss_plugin.data.result import Result
from bss_plugin.report import canvas, curves
from bss_plugin.report.canvas import BLUE, GREY, NothingToDrawError, Place

_MOST_POINTS = 1500  # more would hide the model


def plot_white_light(result: Result, *, ax: Place = None) -> Figure:
    """Draw the white-light curve: raw, corrected with its model, and the residuals.

    Each channel is weighted by the inverse variance of its residuals. Neighbouring
    times are averaged down to about 1500 points.

    Parameters
    ----------
    result : Result
        One visit, with fitted light curves.
    ax : matplotlib.axes.Axes or sequence of them, optional
        One for each panel, or one to divide among them. By default a figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        Three panels: the raw and the corrected relative flux, each with the model of
        the event alone, and the residuals in ppm.
    """
    grid = curves.grid_of(result)
    if not {"model", "corrected"} <= {*grid.columns}:
        raise NothingToDrawError(
            "The light curves have no model. Give a planet and run the fit step."
        )
    bins = curves.Bins.in_time(grid.time, _MOST_POINTS)
    time = bins.mean(curves.elapsed(grid.time))
    raw, corrected, model = map(bins.mean, _white_light(grid))
    residual = 1e6 * (corrected - model)
    figure, rows = canvas.panels([1.4, 1.7, 0.9], gap=(0, 0.33), ax=ax)
    (top,), (middle,), (bottom,) = rows
    for axes, flux, colour in ((top, raw, GREY), (middle, corrected, BLUE)):
        canvas.points(axes, time, flux, colour)
        line = bins.broken(time), bins.broken(model)
        axes.plot(*line, "k", lw=0.8, label="Model of the event")
        axes.set_ylabel("Relative flux")
        axes.sharex(bottom)
        axes.tick_params(labelbottom=False)
    canvas.points(bottom, time, residual, BLUE)
    bottom.axhline(0, color="k", lw=0.8)
    bottom.set_ylabel("ppm")
    canvas.title(top, f"Raw{bins.remark()}")
    canvas.title(middle, "Corrected for systematics")
    rms = np.sqrt(np.nanmean(residual**2))
    canvas.title(bottom, f"Residuals, with an rms of {rms:.0f} ppm")
    curves.label_time(bottom, grid.time, result)
    canvas.legend(top)
    return figure


def _white_light(grid: Grid) -> tuple[Floats, Floats, Floats]:
    """Average the raw flux, the corrected flux and the model over the channels."""
    model, corrected = curves.column(grid, "model"), curves.column(grid, "corrected")
    variance = (np.ma.masked_invalid(corrected - model) ** 2).mean(axis=1).filled(0)
    if not (variance > 0).any():
        raise NothingToDrawError("No channel has residuals. Check the light curves.")
    weight = 1 / np.where(variance > 0, variance, np.inf)

    def mean(values: Floats) -> Floats:
        average = np.ma.average(np.ma.masked_invalid(values), 0, weight)
        return np.ma.filled(average, np.nan)

    # Differences from the model are averaged, so that a missing value in a channel
    # with a deeper transit leaves no step.
    white = mean(model)
    return white + mean(grid.flux - model), white + mean(corrected - model), white
