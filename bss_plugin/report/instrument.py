"""Figures of what was measured on the detector."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bss_plugin.data.result import Result
from bss_plugin.data.spectra import PARTS
from bss_plugin.report import canvas, curves
from bss_plugin.report.canvas import BLUE, GREEN, NothingToDrawError, Place

_MOST_POINTS = 5000
_OF_FRAMES = {
    "trace_position": "Trace position (pixels)",
    "trace_width": "Trace width (pixels)",
    "drift": "Drift along the dispersion (pixels)",
    "background": "Background in a pixel",
}
_OF_PIXELS = {
    "aperture_flux": "Light in the aperture",
    "background": "Sky in a pixel",
    "x": "Centroid x (pixels)",
    "y": "Centroid y (pixels)",
}


def plot_trace(result: Result, *, ax: Place = None) -> Figure:
    """Draw the median frame, with the trace and the aperture that were used.

    Parameters
    ----------
    result : Result
        With the product ``extraction``, which the ``extract`` step gives.
    ax : matplotlib.axes.Axes or sequence of them, optional
        One for each panel, or one to divide among them. By default a figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each detector or order, on an arcsinh scale.
    """
    if not (records := extractions(result)):
        raise NothingToDrawError(
            "This result has no extraction. Run the extract step on detector frames."
        )
    figure, rows = canvas.panels([1.9] * len(records), gap=(0, 0.6), ax=ax)
    for (axes,), record in zip(rows, records, strict=True):
        _frame(axes, record)
    rows[-1][0].set_xlabel("Column")
    canvas.legend(rows[0][0])
    return figure


def plot_state_vectors(result: Result, *, ax: Place = None) -> Figure:
    """Draw the star's position and the background against time.

    Parameters
    ----------
    result : Result
        One visit, with light curves that come from ``extract`` or ``photometry``.
    ax : matplotlib.axes.Axes or sequence of them, optional
        One for each panel, or one to divide among them. By default a figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The trace's position, width and drift, or the aperture's light and centroid;
        and the background. Where detectors differ, the bluest and the reddest.
    """
    grid = curves.grid_of(result)
    names = _OF_PIXELS if "aperture_flux" in grid.columns else _OF_FRAMES
    if not {*names} <= {*grid.columns}:
        raise NothingToDrawError(
            "The light curves have no trace or centroid. Run extract or photometry."
        )
    bins = curves.Bins.in_time(grid.time, _MOST_POINTS)
    time = bins.mean(curves.elapsed(grid.time))
    figure, rows = canvas.panels([1.2, 1.2], [1, 1], gap=(0.8, 0.35), ax=ax)
    for axes, name in zip([*rows[0], *rows[1]], names, strict=True):
        values = curves.column(grid, name)
        canvas.points(axes, time, bins.mean(values[0]), BLUE)
        if len(grid.columns[name]) > 1:
            canvas.points(axes, time, bins.mean(values[-1]), GREEN)
        absent = name == "background" and not values.any()
        canvas.title(axes, names[name] + (": none taken" if absent else bins.remark()))
        axes.ticklabel_format(axis="y", style="plain")
        axes.tick_params(labelbottom=axes in rows[1])
    for axes in rows[1]:
        curves.label_time(axes, grid.time, result)
    return figure


def extractions(result: Result) -> list[Mapping[str, Any]]:
    """List the records of ``extract``, one for each detector or order."""
    found = result.products.get("extraction", [])
    return [found] if isinstance(found, Mapping) else list(found)


def part_name(record: Mapping[str, Any]) -> str:
    """Name a record's detector and order, if it has them."""
    return ", ".join(f"{name} {record[name]}" for name in PARTS if name in record)


def _frame(axes: Axes, record: Mapping[str, Any]) -> None:
    image, trace = record["image"], record["trace"]
    low, high = curves.span(image, 0.5)
    left, bottom = record["first_column"] - 0.5, record["first_row"] - 0.5
    extent = left, left + image.shape[1], bottom, bottom + image.shape[0]
    shades = np.arcsinh(100 * (image.clip(low, high) - low) / (high - low or 1.0))
    axes.imshow(
        shades,
        "Greys",
        origin="lower",
        extent=extent,
        aspect="auto",
        interpolation="nearest",
    )
    columns, half = record["first_column"] + np.arange(len(trace)), record["aperture"]
    axes.plot(columns, trace, color="#e69f00", lw=1, label="Trace")
    axes.plot(columns, trace - half - 0.5, "--", color=BLUE, lw=1, label="Aperture")
    axes.plot(columns, trace + half + 0.5, "--", color=BLUE, lw=1)
    axes.set(xlim=extent[:2], ylim=extent[2:], ylabel="Row", facecolor="#f3c9b0")
    canvas.title(axes, part_name(record))
