"""Figures of how well the components are separated."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bss_plugin._types import Floats
from bss_plugin.data.result import Result
from bss_plugin.report.canvas import (
    BLUE,
    GREY,
    ORANGE,
    NothingToDrawError,
    Place,
    panels,
    title,
)
from bss_plugin.report.components import colour_of

_CORNERS = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) / 2


def plot_isr(result: Result, *, ax: Place = None) -> Figure:
    """Draw Hinton diagrams of EFICA's and WASOBI's interference-to-signal ratios.

    A square's area is the expected power of the column's source that is left in the
    row's. Both diagrams have one scale, which the figure states. A ratio of 1 or more
    means no separation, and is a full orange square; an unknown one is a cross.

    Parameters
    ----------
    result : Result
        With at least two components.
    ax : matplotlib.axes.Axes or sequence of them, optional
        One for each panel, or one to divide among them. By default a figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        EFICA's diagram, then WASOBI's.
    """
    components = result.components
    if len(components.sources) < 2:
        raise NothingToDrawError(
            "This result has fewer than two components, so none interferes with "
            "another. Raise separate.rank."
        )
    matrices = {"EFICA": components.isr_efica, "WASOBI": components.isr_wasobi}
    both = np.array([*matrices.values()])[:, ~np.eye(len(components.isr), dtype=bool)]
    full = min(float(np.max(both, initial=0, where=~np.isnan(both))), 1.0) or 1.0
    figure, (row,) = panels([2.0], [1, 1], left=1.9, right=1.9, ax=ax)
    for axes, (name, matrix) in zip(row, matrices.items(), strict=True):
        _hinton(axes, matrix, full)
        title(axes, f"{name} (a full square is {full:.2g})")
    return figure


def plot_stability(result: Result, *, ax: Place = None) -> Figure:
    """Draw how well each component is found again in a perturbed separation.

    Parameters
    ----------
    result : Result
        From a run with ``separate.trials`` above 0.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        A bar a component, in its label's colour: the mean squared correlation with
        its matches, which is 1 if it is always found again.
    """
    components = result.components
    if components.stability is None:
        raise NothingToDrawError(
            "Stability was not measured. Run again with --set separate.trials=20."
        )
    numbers = range(len(components.stability))
    figure, ((axes,),) = panels([1.5], ax=ax)
    colours = [colour_of(components, number) for number in numbers]
    axes.bar(numbers, components.stability, 0.6, color=colours)
    axes.axhline(1, color=GREY, lw=0.6)
    axes.set(xlabel="Component", ylabel="Stability", ylim=(0, 1.05))
    axes.set_xlim(-0.6, len(numbers) - 0.4)
    axes.xaxis.set_major_locator(MaxNLocator(20, integer=True, min_n_ticks=1))
    if components.ensemble is not None:
        title(axes, f"{len(components.ensemble)} trials")
    return figure


def _hinton(axes: Axes, isr: Floats, full: float) -> None:
    count = len(isr)
    cells = np.argwhere(~np.eye(count, dtype=bool))
    values, centres = isr[*cells.T], cells[:, ::-1]
    known = ~np.isnan(values)
    sides = 0.92 * np.sqrt(np.clip(values[known] / full, 0, 1))
    squares = centres[known, None] + sides[:, None, None] * _CORNERS
    colours = np.where(values[known] >= 1, ORANGE, BLUE).tolist()
    axes.add_collection(PolyCollection(list(squares), facecolors=colours, lw=0))
    axes.plot(*centres[~known].T, "kx", ms=4, mew=0.6)
    axes.set(xlim=(-0.5, count - 0.5), ylim=(count - 0.5, -0.5), aspect="equal")
    axes.set(xlabel="Interfering component", ylabel="Component", facecolor="#f4f4f4")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(8, integer=True))
