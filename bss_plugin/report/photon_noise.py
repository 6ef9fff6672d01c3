"""The scatter of the residuals beside the photon noise, as ``flux_err`` states it."""

from collections.abc import Iterator

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from bss_plugin._types import Floats
from bss_plugin.data.grid import floats
from bss_plugin.data.result import Result
from bss_plugin.report import canvas, curves
from bss_plugin.report.canvas import (
    BLUE,
    GREY,
    ORANGE,
    NothingToDrawError,
    Place,
)


def plot_photon_noise(result: Result, *, ax: Place = None) -> Figure:
    """Draw the ratio of each channel's residual rms to its photon noise.

    The photon noise is the median of the channel's ``flux_err``, so it includes
    whatever else the input counted there, such as read noise. A fit absorbs some
    noise, so its own estimate of the white noise, which allows for that, is drawn too.

    Parameters
    ----------
    result : Result
        With diagnostics, and light curves that have ``flux_err``. Several visits are
        drawn together.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The ratios against micron, with a line at 1.
    """
    if not result.visits:
        curves.grid_of(result)  # which says if there are no light curves
    if not (found := list(_ratios(result))):
        raise NothingToDrawError(
            "The residuals cannot be compared with the photon noise. Give light "
            "curves with a flux_err column, and run the diagnose step."
        )
    figure, ((axes,),) = canvas.panels([1.7], ax=ax)
    wavelength, rms, noise = np.hstack(found)
    canvas.points(axes, wavelength, rms, BLUE, "Residual rms")
    if np.isfinite(noise).any():
        label = "White noise that the fit estimates"
        axes.plot(wavelength, noise, "x", c=ORANGE, ms=4, mew=0.8, label=label)
    axes.axhline(1, color=GREY, ls="--", lw=1, label="Photon noise")
    axes.set(xlabel="Wavelength (µm)", ylabel="Ratio to photon noise")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    canvas.legend(axes)
    return figure


def median_ratios(result: Result) -> dict[str, float]:
    """Give those of the median ratios to photon noise that are known, by name."""
    if not (found := list(_ratios(result))):
        return {}
    _, rms, noise = np.hstack(found)
    ratios = {"Residual rms": rms, "Fitted white noise": noise}
    return {
        name: float(np.nanmedian(ratio))
        for name, ratio in ratios.items()
        if np.isfinite(ratio).any()
    }


def _ratios(result: Result) -> Iterator[Floats]:
    """Give each visit's wavelengths and its two ratios, (3, channel)."""
    for visit in result.visits or [result]:
        if not {"lightcurves", "diagnostics"} <= {*visit.products}:
            continue
        grid = curves.grid_of(visit)
        if grid.error is None:
            continue
        stated = np.ma.median(np.ma.masked_invalid(grid.error), axis=1).filled(np.nan)
        rms = _per_channel(visit.diagnostics, "rms", len(stated))
        noise = _per_channel(visit.products.get("spectrum"), "noise", len(stated))
        if np.isfinite(rms / stated).any():
            yield np.array([grid.wavelength, rms / stated, noise / stated])


def _per_channel(table: Table | None, name: str, channels: int) -> Floats:
    """Give a column, or NaN if the table does not have it for these channels."""
    if table is None or name not in table.colnames or len(table) != channels:
        return np.full(channels, np.nan)
    return floats(table[name], name)
