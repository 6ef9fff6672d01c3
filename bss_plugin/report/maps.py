"""Maps of the flux in time and wavelength."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import median_filter

from bss_plugin._types import Floats
from bss_plugin.data import sampling
from bss_plugin.data.grid import Grid
from bss_plugin.data.result import Result
from bss_plugin.report import canvas, curves
from bss_plugin.report.canvas import Place
from bss_plugin.report.curves import Bins

_MOST_TIMES, _MOST_CHANNELS = 300, 150


def plot_maps(result: Result, *, ax: Place = None) -> Figure:
    """Draw the flux in time and wavelength, before and after the correction.

    Masked values are grey, as are gaps of over 1/150 of the series. Neighbours are
    averaged down to about 300 times and 150 channels.

    Parameters
    ----------
    result : Result
        One visit, with light curves in several channels.
    ax : matplotlib.axes.Axes or sequence of them, optional
        One for each panel, or one to divide among them. By default a figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The relative flux and, after a fit, the same less the event's model, in ppm.
        Each map has its own scale, so that the residuals' pattern can be seen.
    """
    grid = curves.grid_of(result)
    if len(grid.wavelength) < 2:
        raise canvas.NothingToDrawError("One channel makes no map. Give several.")
    hours = curves.elapsed(grid.time)
    times = _time_bins(hours)
    x = _edges(times, hours, np.full(len(hours), sampling.cadence(hours)))
    channels, width = _channel_bins(grid)
    y = _edges(channels, grid.wavelength, width)
    rows = _rows(grid)
    figure, table = canvas.panels(
        [2.1] * len(rows), [1] * len(rows[0]), gap=(1.3, 0.35), right=1.2, ax=ax
    )
    for place, (row, maps) in enumerate(zip(table, rows, strict=True)):
        for axes, (name, values) in zip(row, maps.items(), strict=True):
            binned = channels.mean(times.mean(values).T).T
            scale = _scale(binned, centred=place > 0)
            cells = channels.broken(times.broken(binned).T).T
            image = axes.pcolorfast(x, y, np.ma.masked_invalid(cells), **scale)
            axes.set_facecolor("#bbbbbb")
            axes.tick_params(labelleft=axes is row[0], labelbottom=row is table[-1])
            canvas.title(axes, name)
            canvas.colour_bar(axes, image, "ppm" if place else "Relative flux")
        row[0].set_ylabel(curves.CHANNEL_AXES[grid.channels])
    for axes in table[-1]:
        curves.label_time(axes, grid.time, result)
    if remark := times.remark() + channels.remark("channels"):
        canvas.remark(figure, ax, remark[2:].capitalize())
    return figure


def _rows(grid: Grid) -> list[dict[str, Floats]]:
    flux = {"Raw": curves.relative_flux(grid)}
    if "corrected" in grid.columns:
        flux["Corrected"] = curves.column(grid, "corrected")
    if "model" not in grid.columns:
        return [flux]
    model = grid.columns["model"]
    names = {"Raw": "Raw minus the event's model", "Corrected": "Residuals"}
    return [flux, {names[name]: 1e6 * (flux[name] - model) for name in flux}]


def _scale(values: Floats, centred: bool) -> dict[str, Any]:
    if centred:
        most = curves.span(np.abs(values), 1)[1] or 1.0
        return {"cmap": "RdBu_r", "vmin": -most, "vmax": most}
    low, high = curves.span(values, 0.5)
    return {"cmap": "viridis", "vmin": low, "vmax": high}


def _time_bins(hours: Floats) -> Bins:
    """Bin across the pauses that are too short to show as more than stripes."""
    gaps = (np.diff(sampling.runs(hours)) > 0) & (np.diff(hours) > hours[-1] / 150)
    return Bins.of(np.cumsum(np.r_[0, gaps]), _MOST_TIMES)


def _channel_bins(grid: Grid) -> tuple[Bins, Floats]:
    steps = np.diff(grid.wavelength)
    width = median_filter(np.r_[steps[0], steps], 5, mode="mirror")
    if (stated := grid.columns.get("bin_width")) is not None:
        width = np.where(stated[:, 0] > 0, stated[:, 0], width)
    gaps = steps > 0.7 * (width[1:] + width[:-1])
    return Bins.of(np.cumsum(np.r_[0, gaps]), _MOST_CHANNELS), width


def _edges(bins: Bins, centres: Floats, width: Floats) -> Floats:
    """Give the edges of the bins and of the gaps between them."""
    first, last = bins.starts[1:], bins.starts[1:] - 1
    middle, gap = (centres[first] + centres[last]) / 2, bins.after_gap[1:]
    low, high = centres - width / 2, centres + width / 2
    parts = low[:1], middle[~gap], high[last][gap], low[first][gap], high[-1:]
    return np.sort(np.concatenate(parts))
