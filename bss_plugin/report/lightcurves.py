"""Figures of the flux against time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bss_plugin._types import Floats
from bss_plugin.data.grid import Grid
from bss_plugin.data.result import Result
from bss_plugin.report import canvas, curves
from bss_plugin.report.canvas import BLUE, GREEN, NothingToDrawError, Place
from bss_plugin.report.curves import Bins

_MOST_CURVES = 8
_MOST_POINTS = 800
_MOST_ALONE = 100_000  # a long series' events are brief, and binning would hide them


def plot_lightcurves(result: Result, *, ax: Place = None) -> Figure:
    """Draw the light curves: raw, corrected with the model, and the residuals.

    Up to eight evenly spaced channels are offset from each other, and averaged down to
    about 800 points. A single channel is drawn whole, up to 100,000 samples.

    Parameters
    ----------
    result : Result
        One visit, with light curves.
    ax : matplotlib.axes.Axes or sequence of them, optional
        One for each panel, or one to divide among them. By default a figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each of the three that the result has.
    """
    grid = curves.grid_of(result)
    if not np.isfinite(grid.flux).any():
        raise NothingToDrawError("Every flux is masked. Check the input.")
    return (_alone if len(grid.wavelength) == 1 else _stacked)(grid, result, ax)


def plot_segments(result: Result, *, ax: Place = None) -> Figure:
    """Draw the segments of a folded series, as cut and as filtered.

    Parameters
    ----------
    result : Result
        With the product ``segments``, which the ``stitch`` step gives.
    ax : matplotlib.axes.Axes or sequence of them, optional
        One for each panel, or one to divide among them. By default a figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        Up to eight evenly spaced segments, offset from each other.
    """
    if "segments" not in result.products:
        raise NothingToDrawError("This result has no segments. Run the folded steps.")
    return _stacked(Grid.from_table(result.products["segments"]), result, ax)


def _panels(grid: Grid) -> dict[str, Floats]:
    panels = {"Raw": curves.relative_flux(grid)}
    if "corrected" in grid.columns:
        unfitted = "filtered" in grid.columns and "model" not in grid.columns
        name = "Filtered" if unfitted or grid.channels == "segments" else "Corrected"
        panels[name] = curves.column(grid, "corrected")
    if "residual" in grid.columns:
        panels["Residuals"] = 1e6 * curves.column(grid, "residual")
    return panels


def _alone(grid: Grid, result: Result, ax: Place) -> Figure:
    bins, panels = Bins.in_time(grid.time, _MOST_ALONE), _panels(grid)
    time = bins.mean(curves.elapsed(grid.time))
    figure, rows = canvas.panels([1.4] * len(panels), gap=(0, 0.33), ax=ax)
    for (axes,), (name, values) in zip(rows, panels.items(), strict=True):
        canvas.points(axes, time, bins.mean(values[0]), BLUE)
        if name == "Corrected" and "model" in grid.columns:
            _model(axes, bins, time, bins.mean(grid.columns["model"]))
        axes.set_xlim(-0.01 * time[-1], 1.01 * time[-1])
        axes.set_ylabel("ppm" if name == "Residuals" else "Relative flux")
        axes.tick_params(labelbottom=axes is rows[-1][0])
        canvas.title(axes, name + bins.remark())
    curves.label_time(rows[-1][0], grid.time, result)
    return figure


def _stacked(whole: Grid, result: Result, ax: Place) -> Figure:
    live = np.flatnonzero(np.isfinite(whole.flux).any(axis=1))
    count = min(len(live), _MOST_CURVES)
    grid = whole.cut(live[np.linspace(0, len(live) - 1, count).round().astype(int)])
    bins = Bins.in_time(grid.time, _MOST_POINTS)
    panels = {name: bins.mean(values) for name, values in _panels(grid).items()}
    time, lanes = bins.mean(curves.elapsed(grid.time)), np.arange(count)[:, None]
    figure, (row,) = canvas.panels(
        [1.5 + 0.45 * count], [1] * len(panels), gap=(0.1, 0), right=1.05, ax=ax
    )
    spacing = _spacing(panels["Raw"])
    for axes, (name, values) in zip(row, panels.items(), strict=True):
        if name == "Residuals":
            factor = _magnification(1e-6 * values, spacing)
            values = 1 + 1e-6 * factor * values
            name += f" \N{MULTIPLICATION SIGN} {factor}" * (factor > 1)
            axes.hlines(1 - spacing * lanes, time[0], time[-1], "k", lw=0.5, zorder=3)
        for index, curve in enumerate(values - spacing * lanes):
            canvas.points(axes, time, curve, (BLUE, GREEN)[index % 2])
        if name == "Corrected" and "model" in grid.columns:
            _model(axes, bins, time, bins.mean(grid.columns["model"]) - spacing * lanes)
        cut = name == "Raw" and grid.channels == "segments"
        canvas.title(axes, "As cut" if cut else name)
    _name_lanes(row, grid, 1 - spacing * lanes[:, 0])
    kind = "channels" if grid.channels == "wavelengths" else grid.channels
    remark = f"{count} of {len(whole.wavelength)} {kind}{bins.remark()}"
    canvas.remark(figure, ax, remark)
    for axes in row if len(row) < 3 else row[1:2]:
        curves.label_time(axes, grid.time, result)
    return figure


def _name_lanes(row: list[Axes], grid: Grid, levels: Floats) -> None:
    for axes in row[1:]:
        axes.sharex(row[0])
        axes.sharey(row[0])
        axes.tick_params(labelleft=False)
    row[0].set_ylabel("Relative flux, offset")
    form = {"segments": "Segment {:g}", "pixels": "Pixel {:g}"}
    place = row[-1].get_yaxis_transform()
    for level, channel in zip(levels, grid.wavelength, strict=True):
        name = form.get(grid.channels, "{:.5g} µm").format(channel)
        row[-1].text(1.02, level, name, transform=place, va="center", size="small")


def _spacing(values: Floats) -> float:
    ranges = [np.ptp(curves.span(curve, 1)) for curve in values]
    # Over one range, or an event would line up with the next curve's baseline.
    return 1.3 * float(np.median(ranges)) or 0.01


def _magnification(residuals: Floats, spacing: float) -> int:
    """Choose a round factor that leaves the residuals within their lanes."""
    spread = _spacing(residuals)
    return max(f for f in (1, 2, 5, 10, 20, 50, 100) if f == 1 or f * spread < spacing)


def _model(axes: Axes, bins: Bins, time: Floats, model: Floats) -> None:
    lines = axes.plot(bins.broken(time), bins.broken(model).T, "k", lw=0.7)
    lines[0].set_label("Model")
    canvas.legend(axes)
