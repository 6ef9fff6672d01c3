"""What the figures share. None touches pyplot, so none needs a display.

Margins are fixed in inches: a layout engine would draw each figure twice.
"""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.gridspec import GridSpec
from matplotlib.ticker import AutoLocator, ScalarFormatter
from numpy.typing import NDArray

from bss_plugin._types import Floats
from bss_plugin.errors import InputError

WIDTH = 9.0  # inches
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#666666"
PALE = "#b5d5e8"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

# Where a user may ask for a figure to be drawn.
Place = Axes | Sequence[Axes] | NDArray[Any] | None


class NothingToDrawError(InputError):
    """A figure does not apply to this result, which is no fault in the report."""


class ShownFigure(Figure):
    """A figure that a notebook displays even if pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def panels(
    heights: Sequence[float],
    widths: Sequence[float] = (1,),
    *,
    gap: tuple[float, float] = (0.9, 0.12),
    left: float = 0.95,
    right: float = 0.25,
    ax: Place = None,
) -> tuple[Figure, list[list[Axes]]]:
    """Make rows of axes, in a new figure or in the user's ``ax``.

    ``widths`` are ratios; all other lengths are in inches.
    """
    bottom, top = 0.55, 0.4
    height = bottom + sum(heights) + gap[1] * (len(heights) - 1) + top
    free = WIDTH - left - right - gap[0] * (len(widths) - 1)
    layout: dict[str, Any] = {
        "height_ratios": heights,
        "width_ratios": widths,
        "wspace": gap[0] * len(widths) / free,
        "hspace": gap[1] / np.mean(heights),
    }
    if ax is None:
        figure: Figure = ShownFigure(figsize=(WIDTH, height))
        figure.set_layout_engine("none")
        layout |= {"left": left / WIDTH, "right": 1 - right / WIDTH}
        layout |= {"bottom": bottom / height, "top": 1 - top / height}
        rows = figure.subplots(
            len(heights), len(widths), squeeze=False, gridspec_kw=layout
        )
    else:
        rows = _within(ax, (len(heights), len(widths)), layout)
        # The second step leads from a subfigure to the whole figure.
        figure = rows[0, 0].figure.figure
    for axes in rows.flat:
        _plain_ticks(axes)
    return figure, rows.tolist()


def _within(ax: Place, shape: tuple[int, int], layout: dict[str, Any]) -> NDArray[Any]:
    """Use the user's axes as the panels, or divide a single one among them."""
    given, count = np.array(ax, dtype=object).ravel(), shape[0] * shape[1]
    if not all(isinstance(each, Axes) for each in given):
        raise InputError(
            f"ax must be matplotlib axes, but it is a {type(ax).__name__}. Make some "
            "with `figure, ax = matplotlib.pyplot.subplots()`."
        )
    if len(given) == count:
        return given.reshape(shape)
    if len(given) != 1:
        each = f", or {count} with one for each panel" if count > 1 else ""
        raise InputError(f"ax holds {len(given)} axes. Give a single one{each}.")
    (frame,) = given
    frame.set_axis_off()
    cells = GridSpec(*shape, left=0, right=1, bottom=0, top=1, **layout)
    boxes = [cells[index].get_position(frame.figure) for index in range(count)]
    return np.array([frame.inset_axes(box.bounds) for box in boxes]).reshape(shape)


def _plain_ticks(axes: Axes) -> None:
    """Write linear scales in full. A scale that the user chose is left alone."""
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
        if isinstance(locator := axis.get_major_locator(), AutoLocator):
            locator.set_params(nbins=6)


def remark(figure: Figure, ax: Place, text: str) -> None:
    """Say above the panels what was averaged or left out."""
    if ax is None:
        figure.suptitle(text, y=1, fontsize="small")
        return
    # The user's figure may have a title of its own.
    first = np.array(ax, dtype=object).flat[0]
    above: dict[str, Any] = {"xytext": (0, 20), "textcoords": "offset points"}
    first.annotate(text, (0, 1), xycoords="axes fraction", size="small", **above)


def title(axes: Axes, text: str) -> None:
    """Name a panel. A stated height spares measuring all its labels."""
    axes.set_title(drawable(text), loc="left", y=1, fontsize="medium", **LITERAL)


def legend(axes: Axes) -> None:
    """Put the legend above the panel, where it hides no data."""
    if count := len(axes.get_legend_handles_labels()[1]):
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=count,
            frameon=False,
            fontsize="small",
            borderaxespad=0,
            columnspacing=1,
            handletextpad=0.4,
        )


def points(
    axes: Axes, x: Floats, y: Floats, colour: str, label: str | None = None
) -> None:
    """Draw samples as dots, which shrink as they grow many."""
    size, many = float(np.clip(80 / np.sqrt(len(x) + 1), 1.6, 6)), len(x) > 2000
    axes.plot(x, y, ".", color=colour, ms=size, mew=0, rasterized=many, label=label)


def colour_bar(axes: Axes, image: Any, label: str) -> None:
    """Put an image's scale to the right of its panel."""
    assert axes.figure is not None
    # An inset follows its panel when a user's figure is laid out again.
    bar = axes.figure.colorbar(image, axes.inset_axes((1.03, 0, 0.04, 1)), label=label)
    bar.ax.ticklabel_format(useOffset=False)


def drawable(text: object) -> str:
    """Spell what the font has no glyph for with backslash escapes."""
    font = get_font(findfont(FontProperties()))
    return "".join(
        letter
        if font.get_char_index(ord(letter))
        else letter.encode("unicode_escape").decode()
        for letter in str(text)
    )
