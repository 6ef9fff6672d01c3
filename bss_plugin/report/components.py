"""The figure of the separated components."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bss_plugin.data.components import Components
from bss_plugin.data.result import Result
from bss_plugin.report import canvas, curves
from bss_plugin.report.canvas import BLUE, GREY, LITERAL, ORANGE, Place

_MOST_COMPONENTS, _MOST_POINTS, _MOST_LETTERS = 12, 2000, 15
_COLOURS = {"astrophysical": BLUE, "systematic": ORANGE}


def plot_components(result: Result, *, ax: Place = None) -> Figure:
    """Draw the components with their labels, beside their loadings.

    Up to twelve are drawn, and the event's always are. Each is scaled to fill its row,
    and averaged down to about 2000 points.

    Parameters
    ----------
    result : Result
        One visit, with components.
    ax : matplotlib.axes.Axes or sequence of them, optional
        One for each panel, or one to divide among them. By default a figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The sources against time, and their rms amplitude in each channel, about a line
        at zero. The largest amplitude is given in ppm.
    """
    components = result.components
    shown, total = _most_telling(components), len(components.sources)
    if not total:
        raise canvas.NothingToDrawError(
            "Nothing stands above the white noise, so there are no components."
        )
    bins = curves.Bins.in_time(components.time, _MOST_POINTS)
    time = bins.mean(curves.elapsed(components.time))
    figure, ((left, right),) = canvas.panels(
        [0.6 + 0.5 * len(shown)], [5, 2], gap=(0.12, 0), left=1.3, right=1.0, ax=ax
    )
    for lane, index in enumerate(shown):
        source = bins.mean(components.sources[index])
        low, high = curves.span(source)
        scaled = 0.88 * (source - (low + high) / 2) / (high - low or 1.0)
        canvas.points(left, time, scaled - lane, colour_of(components, index))
        _loading(right, components, index, lane)
    for axes in (left, right):
        axes.set(ylim=(0.5 - len(shown), 0.5), yticks=[])
        for lane in range(1, len(shown)):
            axes.axhline(0.5 - lane, color="#dddddd", lw=0.6)
    names = [_name(components, index) for index in shown]
    left.set_yticks(-np.arange(len(shown)), names, **LITERAL)
    some = f"{len(shown)} of {total} components" if len(shown) < total else "Components"
    canvas.title(left, some + bins.remark())
    canvas.title(right, "Amplitude in each channel")
    curves.label_time(left, components.time, result)
    right.set_xlabel(curves.CHANNEL_AXES[components.channels])
    right.locator_params("x", nbins=4, integer=components.channels != "wavelengths")
    return figure


def colour_of(components: Components, index: int) -> str:
    """Give the colour of a component's label."""
    return _COLOURS.get(_label(components, index), GREY)


def _label(components: Components, index: int) -> str:
    return "" if components.classes is None else str(components.classes["label"][index])


def _name(components: Components, index: int) -> str:
    label = canvas.drawable(_label(components, index))[:_MOST_LETTERS]
    return f"{index}: {label}" if label else str(index)


def _most_telling(components: Components) -> list[int]:
    ranked = components.labelled("astrophysical") + components.labelled("systematic")
    order = dict.fromkeys([*ranked, *range(len(components.sources))])
    return sorted(list(order)[:_MOST_COMPONENTS])


def _loading(axes: Axes, components: Components, index: int, lane: int) -> None:
    loading = components.mixing[:, index]
    largest = curves.span(np.abs(loading))[1]
    axes.axhline(-lane, color="k", lw=0.4)
    scaled = 0.42 * loading / (largest or 1.0) - lane
    canvas.points(axes, components.wavelength, scaled, colour_of(components, index))
    place, text = axes.get_yaxis_transform(), f"{1e6 * largest:.0f} ppm"
    axes.text(1.03, -lane, text, transform=place, va="center", size="small")
