"""Figures of whether the residuals are white."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from bss_plugin import whiteness
from bss_plugin._types import Floats
from bss_plugin.data import sampling
from bss_plugin.data.result import Result
from bss_plugin.report.canvas import (
    BLUE,
    ORANGE,
    PALE,
    NothingToDrawError,
    Place,
    legend,
    panels,
)
from bss_plugin.report.curves import grid_of, refuse_visits

_MOST_LINES = 60


def plot_acf(result: Result, *, ax: Place = None) -> Figure:
    """Draw the residuals' autocorrelation, with the 3-sigma band of white noise.

    Parameters
    ----------
    result : Result
        With the diagnostics of the ``diagnose`` step.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        From lag 1: each channel, their median, and that of their sum, in which shared
        noise stands out. Of over 60 channels, the range that holds 95% is drawn.
    """
    lags, acf = _curves(result, "lags", "acf")
    band = result.diagnostics.meta["acf_band"]
    figure, ((axes,),) = panels([2.4], ax=ax)
    axes.axhspan(-band, band, color="#ececec", label="White noise, 3 sigma", zorder=0)
    axes.axhline(0, color="k", lw=0.6)
    _bundle(axes, lags[1:], _paired(acf)[:, 1:])
    if len(acf) > 1 and (common := _common_acf(result, len(lags) - 1)) is not None:
        axes.plot(lags[1:], common[1:], color=ORANGE, label="Channels added together")
    axes.set(xlabel="Lag (samples)", ylabel="Autocorrelation")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axes)
    return figure


def plot_binned_rms(result: Result, *, ax: Place = None) -> Figure:
    """Draw the rms of the binned residuals against the size of the bins.

    Parameters
    ----------
    result : Result
        With the diagnostics of the ``diagnose`` step.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        Each channel's rms as a fraction of its unbinned one, their median, and what
        white noise gives. Of over 60 channels, the range that holds 95% is drawn.
    """
    sizes, rms, expected = _binned(result)
    figure, ((axes,),) = panels([2.4], ax=ax)
    _bundle(axes, sizes, rms)
    axes.plot(sizes, expected, "k--", lw=1, label="White noise")
    axes.set(xscale="log", yscale="log")
    axes.set(xlabel="Samples in a bin", ylabel="rms / unbinned rms")
    axes.set_xticks(sizes)
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(NullLocator())
    legend(axes)
    return figure


def _binned(result: Result) -> tuple[Floats, Floats, Floats]:
    """Give the sizes, and each channel's rms and white noise's, relative to size 1."""
    sizes, rms = _curves(result, "bin_sizes", "binned_rms")
    white, live = _curves(result, "bin_sizes", "white_rms")[1], rms[:, 0] > 0
    expected = np.ma.median(np.ma.masked_invalid(white[live] / rms[live, :1]), axis=0)
    # Bins that outgrow the windows about the events are mostly empty.
    filled = np.ma.filled(expected**2 * sizes < 2, False)
    if filled.sum() < 2:
        raise NothingToDrawError("There are too few residuals to bin. Give more times.")
    relative = np.where(rms > 0, rms, np.nan)[live] / rms[live, :1]
    return sizes[filled], relative[:, filled], np.asarray(expected)[filled]


def _paired(acf: Floats) -> Floats:
    """Blank the lags that no stretch is long enough for, which are given as zero."""
    return np.where(acf == 0, np.nan, acf)


def _common_acf(result: Result, lags: int) -> Floats | None:
    """Add the channels as `diagnose` does for its warning, each over its own rms."""
    if "lightcurves" not in result.products:
        return None
    grid, rms = grid_of(result), np.ma.filled(result.diagnostics["rms"].data, 0)
    if "residual" not in grid.columns or len(grid.flux) != len(rms):
        return None
    scaled = grid.columns["residual"] / np.where(rms > 0, rms, np.nan)[:, None]
    total = whiteness.channel_sum(scaled)
    return _paired(whiteness.acf(total, lags, sampling.orbits(grid.time)))


def _curves(result: Result, key: str, column: str) -> tuple[Floats, Floats]:
    refuse_visits(result)
    table = result.diagnostics
    if key not in table.meta or column not in table.colnames:
        raise NothingToDrawError(
            f"The diagnostics have no {key}. Run the diagnose step."
        )
    curves = np.ma.filled(table[column].data, np.nan)
    if not np.isfinite(curves).any():
        raise NothingToDrawError(
            "No channel has residuals to test. Check the light curves."
        )
    return np.asarray(table.meta[key], float), curves


def _bundle(axes: Axes, x: Floats, curves: Floats) -> None:
    """Draw the channels' curves, and their median."""
    curves = curves[np.isfinite(curves).any(axis=1)]
    known = np.isfinite(curves).any(axis=0)
    x, curves = x[known], curves[:, known]
    if len(curves) > _MOST_LINES:
        low, high = np.nanpercentile(curves, [2.5, 97.5], axis=0)
        axes.fill_between(x, low, high, color=PALE, lw=0, label="95% of channels")
    elif len(curves) > 1:
        axes.plot(x, curves.T, color=PALE, lw=0.8)[0].set_label("Each channel")
    label = "Median" if len(curves) > 1 else "Measured"
    axes.plot(x, np.nanmedian(curves, axis=0), "o-", color=BLUE, ms=3, label=label)
