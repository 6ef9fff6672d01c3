"""The depths' errors beside the photon limit: those of the white noise alone."""

import numpy as np
from matplotlib.figure import Figure

from bss_plugin._types import Floats
from bss_plugin.data.depths import lacks_transit
from bss_plugin.data.grid import floats
from bss_plugin.data.result import Result
from bss_plugin.report import canvas
from bss_plugin.report.canvas import BLUE, GREY, ORANGE, NothingToDrawError, Place
from bss_plugin.report.spectrum import ppm

_COLUMN = "depth_err_white"


def plot_errors(result: Result, *, ax: Place = None) -> Figure:
    """Draw the depths' errors beside those that white noise alone would give.

    Parameters
    ----------
    result : Result
        With a spectrum from the default fit, of one visit or of several.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        Errors in ppm against micron.
    """
    table, limit = result.spectrum, photon_limit(result)
    if limit is None:
        raise NothingToDrawError(
            f"This spectrum has no column {_COLUMN}. The default fit gives one."
        )
    wavelength = floats(table["wavelength"], "wavelength")
    figure, ((axes,),) = canvas.panels([1.9], ax=ax)
    canvas.points(axes, wavelength, ppm(table, "depth_err"), BLUE, "Whole error")
    if len(table) > 1 and "depth_err_relative" in table.colnames:
        relative, label = ppm(table, "depth_err_relative"), "Relative to white light"
        axes.plot(wavelength, relative, "x", c=ORANGE, ms=4, mew=0.8, label=label)
    axes.plot(wavelength, 1e6 * limit, "_", c=GREY, ms=9, mew=1.5, label="Photon limit")
    axes.set(xlabel="Wavelength (µm)", ylabel="Depth error (ppm)")
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    canvas.legend(axes)
    return figure


def photon_limit(result: Result) -> Floats | None:
    """Give each channel's error from white noise alone, or None if it is unknown.

    Several visits are combined by their inverse variances.
    """
    table = result.spectrum
    if lacks_transit(table):
        return None
    if _COLUMN in table.colnames:
        return floats(table[_COLUMN], _COLUMN)
    spectra = [visit.spectrum for visit in result.visits]
    if not spectra or any(_COLUMN not in own.colnames for own in spectra):
        return None
    wavelength, weight = floats(table["wavelength"], "wavelength"), np.zeros(len(table))
    for own in spectra:
        same = wavelength[:, None] == floats(own["wavelength"], "wavelength")
        weight += same @ np.nan_to_num(floats(own[_COLUMN], _COLUMN) ** -2)
    return np.where(weight > 0, weight, np.nan) ** -0.5


def median_ratio(result: Result, name: str = "depth_err") -> float | None:
    """Give the median ratio of a column of errors to the photon limit, if known."""
    limit = photon_limit(result)
    if limit is None or name not in result.spectrum.colnames:
        return None
    ratio = floats(result.spectrum[name], name) / limit
    known = ratio[np.isfinite(ratio)]
    return float(np.median(known)) if len(known) else None
