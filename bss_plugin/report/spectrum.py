"""The figure of the depths."""

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bss_plugin._types import Floats
from bss_plugin.data.grid import floats
from bss_plugin.data.result import Result
from bss_plugin.report import canvas
from bss_plugin.report.canvas import BLUE, GREY, ORANGE, PALE, Place

_MOST_BARS, _MEANS = 120, 60


def plot_spectrum(result: Result, *, ax: Place = None) -> Figure:
    """Draw the depths against wavelength, with their 1-sigma errors.

    Where much of the error is common to all channels, a darker bar shows the part that
    is not. Over 120 channels are drawn faintly, under weighted means of neighbours
    whose errors come from the covariance. Suspect channels are ringed.

    Parameters
    ----------
    result : Result
        With a spectrum. Those of its visits are drawn too.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        Depths in ppm against micron.
    """
    table = result.spectrum
    figure, ((axes,),) = canvas.panels([3.2], ax=ax)
    if len(table) > _MOST_BARS:
        _dense(axes, table, result.products.get("covariance"))
    else:
        _sparse(axes, table)
    _single_visits(axes, result)
    _suspects(axes, table)
    if (white := table.meta.get("white_depth")) is not None:
        axes.axhline(1e6 * white, color=GREY, ls="--", lw=1, label="White light")
    axes.set(xlabel="Wavelength (µm)", ylabel=depth_label(table))
    canvas.legend(axes)
    return figure


def _suspects(axes: Axes, table: Table) -> None:
    if "suspect" in table.colnames and np.any(table["suspect"]):
        marked = table[np.asarray(table["suspect"], bool)]
        place = floats(marked["wavelength"], "wavelength"), ppm(marked, "depth")
        axes.plot(*place, "o", mfc="none", mec=ORANGE, ms=10, label="Suspect")


def _single_visits(axes: Axes, result: Result) -> None:
    """Mark each visit's depths, a little aside so that no error bar hides them."""
    waves = floats(result.spectrum["wavelength"], "wavelength")
    spacing = np.diff(waves).min() if len(waves) > 1 else 0.0
    for index, visit in enumerate(result.visits):
        aside = spacing * (0.12 + 0.25 * index / len(result.visits))
        place = floats(visit.spectrum["wavelength"], "wavelength") + aside
        depth = ppm(visit.spectrum, "depth")
        label, marker = None if index else "Single visits", "x+1234"[index % 6]
        axes.plot(place, depth, marker, color=ORANGE, ms=4, mew=0.6, label=label)


def ppm(table: Table, name: str) -> Floats:
    """Give a column of fractions in parts per million."""
    return 1e6 * floats(table[name], name)


def depth_label(table: Table) -> str:
    """Name the axis of depths."""
    if table.meta.get("event") == "eclipse":
        return "Eclipse depth, $F_p/F_s$ (ppm)"
    return "Transit depth, $(R_p/R_s)^2$ (ppm)"


def _sparse(axes: Axes, table: Table) -> None:
    wavelength = floats(table["wavelength"], "wavelength")
    depth, error = ppm(table, "depth"), ppm(table, "depth_err")
    known = "bin_width" in table.colnames
    half = floats(table["bin_width"], "bin_width") / 2 if known else None
    if len(table) > 1 and "depth_err_relative" in table.colnames:
        relative = ppm(table, "depth_err_relative")
        if np.mean(relative < 0.7 * error) > 0.5:
            ends = depth - error, depth + error
            axes.vlines(wavelength, *ends, PALE, lw=3, label="Whole error")
            label = "Error relative to white light"
            axes.errorbar(
                wavelength, depth, relative, half, "o", c=BLUE, ms=4, lw=1, label=label
            )
            return
    axes.errorbar(wavelength, depth, error, half, "o", color=BLUE, ms=4, lw=1)


def _dense(axes: Axes, table: Table, covariance: Floats | None) -> None:
    wavelength = floats(table["wavelength"], "wavelength")
    depth, error = ppm(table, "depth"), ppm(table, "depth_err")
    axes.vlines(wavelength, depth - error, depth + error, "#dcebf4", lw=0.6, zorder=0)
    axes.plot(wavelength, depth, ".", color="#7fb8d8", ms=3, mew=0, label="Channels")
    usable = np.flatnonzero(np.isfinite(depth) & (error > 0) & np.isfinite(error))
    if covariance is None or len(usable) < 2:
        return
    steps, size = np.diff(wavelength[usable]), -(-len(usable) // _MEANS)
    stretches = np.split(usable, np.flatnonzero(steps > 10 * np.median(steps)) + 1)
    means = []
    for rows in [g for s in stretches for g in np.array_split(s, -(-len(s) // size))]:
        weight = error[rows] ** -2 / np.sum(error[rows] ** -2)
        spread = 1e6 * np.sqrt(weight @ covariance[np.ix_(rows, rows)] @ weight)
        means.append((weight @ wavelength[rows], weight @ depth[rows], spread))
    label = f"Means of up to {size}"
    x, y, spreads = np.transpose(means)
    axes.errorbar(x, y, spreads, fmt="o", color="k", ms=3, lw=1, label=label)
