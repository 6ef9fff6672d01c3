"""The figure of how the depths' errors are correlated."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from bss_plugin._types import Floats
from bss_plugin.data.grid import floats
from bss_plugin.data.result import Result
from bss_plugin.report import canvas
from bss_plugin.report.canvas import GREY, NothingToDrawError, Place

_MOST_CELLS = 400  # on a side, which is about one for each pixel


def plot_correlation(result: Result, *, ax: Place = None) -> Figure:
    """Draw the correlation of the depths' errors, and of the relative depths' errors.

    A relative depth is a channel's depth minus the white-light depth. An error that
    moves all channels together drops out of it, so the second matrix shows which
    features of the spectrum could be noise.

    Parameters
    ----------
    result : Result
        With a spectrum of several channels, and its covariance.
    ax : matplotlib.axes.Axes or sequence of them, optional
        One for each panel, or one to divide among them. By default a figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        Two matrices, with a cell for each pair of channels. Over 400 channels are
        thinned evenly.
    """
    wavelength = floats(result.spectrum["wavelength"], "wavelength")
    if len(wavelength) < 2:
        raise NothingToDrawError("One channel has no correlations. Give several.")
    step = -(-len(wavelength) // _MOST_CELLS)
    covariances = {
        "Depths": result.covariance,
        "Depths relative to white light": _relative(result.covariance),
    }
    figure, (row,) = canvas.panels([3.2], [1, 1], gap=(0.5, 0), right=1.15, ax=ax)
    for axes, (name, covariance) in zip(row, covariances.items(), strict=True):
        image = _matrix(axes, covariance[::step, ::step], wavelength[::step])
        canvas.title(axes, name)
    row[0].set_ylabel("Wavelength (µm)")
    row[1].tick_params(labelleft=False)
    canvas.colour_bar(row[1], image, "Correlation")
    if step > 1:
        canvas.remark(figure, ax, f"One channel in {step}")
    return figure


def _relative(covariance: Floats) -> Floats:
    """Give the covariance of the depths minus their inverse-variance weighted mean."""
    variance = np.diag(covariance)
    usable = np.isfinite(variance) & (variance > 0)
    block = np.ix_(usable, usable)
    weight = 1 / variance[usable] / np.sum(1 / variance[usable])
    with_mean = covariance[block] @ weight
    relative = np.full(covariance.shape, np.nan)
    relative[block] = (
        covariance[block] - with_mean - with_mean[:, None] + weight @ with_mean
    )
    return relative


def _matrix(axes: Axes, covariance: Floats, wavelength: Floats) -> AxesImage:
    variance = np.diag(covariance)
    error = np.sqrt(np.where(variance > 0, variance, np.nan))
    correlation = covariance / np.outer(error, error)
    ticks = np.arange(0, len(error), max(round(len(error) / 4.5), 1))
    image = axes.imshow(
        correlation, "RdBu_r", vmin=-1, vmax=1, origin="lower", interpolation="nearest"
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(ticks, [f"{value:.4g}" for value in wavelength[ticks]])
    axes.set(xlabel="Wavelength (µm)", facecolor=GREY)
    return image
