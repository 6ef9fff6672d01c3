"""The scatter of the residuals beside the photon noise, as ``flux_err`` states it."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from bss_plugin._types import Floats
from bss_plugin.data.grid import floats
from bss_plugin.data.result import Result
from bss_plugin.report import canvas, curves
from bss_plugin.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    NothingToDrawError,
    Place,
)

_COLOURS = BLUE, ORANGE, GREEN, "#cc79a7"


def plot_photon_noise(result: Result, *, ax: Place = None) -> Figure:
    """Draw the ratio of each channel's residual rms to its photon noise.

    The photon noise is the median of the channel's ``flux_err``, so it includes
    whatever else the input counted there, such as read noise.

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
        The ratio against micron, with a line at 1.
    """
    if not result.visits:
        curves.grid_of(result)  # which says if there are no light curves
    if not (found := list(_ratios(result))):
        raise NothingToDrawError(
            "The residuals cannot be compared with the photon noise. Give light "
            "curves with a flux_err column, and run the diagnose step."
        )
    figure, ((axes,),) = canvas.panels([1.7], ax=ax)
    named = 1 < len(found) <= len(_COLOURS)
    for index, (number, wavelength, ratio) in enumerate(found):
        colour, label = (_COLOURS[index], f"Visit {number}") if named else (BLUE, None)
        canvas.points(axes, wavelength, ratio, colour, label)
    axes.axhline(1, color=GREY, ls="--", lw=1, label="Photon noise")
    axes.set(xlabel="Wavelength (µm)", ylabel="rms / photon noise")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    canvas.legend(axes)
    return figure


def median_excess(result: Result) -> float | None:
    """Give the median ratio of residual rms to photon noise, if it is known."""
    ratios = [ratio for _, _, ratio in _ratios(result)]
    return float(np.nanmedian(np.concatenate(ratios))) if ratios else None


def _ratios(result: Result) -> Iterator[tuple[int, Floats, Floats]]:
    """Give each visit's number from 1, its wavelengths and its ratios, (channel,)."""
    for number, visit in enumerate(result.visits or [result], 1):
        if not {"lightcurves", "diagnostics"} <= {*visit.products}:
            continue
        grid, table = curves.grid_of(visit), visit.diagnostics
        if grid.error is None or "rms" not in table.colnames:
            continue
        if len(table) != len(grid.wavelength):
            continue
        stated = np.ma.median(np.ma.masked_invalid(grid.error), axis=1)
        ratio = np.ma.filled(floats(table["rms"], "rms") / stated, np.nan)
        if np.isfinite(ratio).any():
            yield number, grid.wavelength, ratio
