"""Comparison stars, from the columns ``comparison``, ``comparison2`` and so on."""

import re
from dataclasses import replace

import numpy as np

from bss_plugin._types import Floats
from bss_plugin.data import sampling
from bss_plugin.data.flags import flag
from bss_plugin.data.grid import Grid
from bss_plugin.errors import InputError
from bss_plugin.fitting.event.parameters import Parameters
from bss_plugin.fitting.solve.curves import Curves
from bss_plugin.fitting.sources.comparison import sky_of
from bss_plugin.fitting.sources.jacobian import mean_jacobian
from bss_plugin.steps.separators import Separators, separator

_NAME = re.compile(r"comparison\d*")


def comparison_names(grid: Grid) -> list[str]:
    """List the columns that hold a comparison star's flux."""
    return [name for name in grid.columns if _NAME.fullmatch(name)]


def comparison_stars(grid: Grid) -> list[Floats]:
    """Give each star's flux over its median, (channel, time), NaN where missing."""
    stars = []
    for name in comparison_names(grid):
        column = grid.columns[name]
        if column.dtype.kind not in "fiu":
            raise InputError(
                f"Column {name!r} holds text. Give a comparison star's flux in it, or "
                "rename it."
            )
        flux = np.broadcast_to(column.astype(float), (len(column), len(grid.time)))
        flux = np.ma.masked_less_equal(np.ma.masked_invalid(flux), 0)
        relative = flux / np.ma.median(flux, axis=1, keepdims=True)
        if 2 * relative.count() < relative.size or np.ma.ptp(relative) == 0:
            flag(
                "comparison-unused",
                f"Column {name!r} is constant, or mostly missing or not positive, so "
                "it is not used. It must hold a star's flux, and not a magnitude.",
            )
            continue
        stars.append(relative.filled(np.nan))
    return stars


def compared(
    curves: Curves, parameters: Parameters, stars: list[Floats], separators: Separators
) -> tuple[Curves, dict[str, Floats]]:
    """Divide out the sky; give the curves, and the stars' sources by name, (time,)."""
    start = parameters.start
    jacobian = mean_jacobian(parameters, start, curves)
    gain, series = sky_of(stars, curves.residual(start), jacobian)
    sources = separator("refined", separators, sampling.runs(curves.time))(
        series
    ).sources
    flag(
        "comparison-used",
        f"Changes in the sky's transparency were measured from {len(stars)} "
        f"comparison {('star' if len(stars) == 1 else 'stars')}. The target's flux "
        "must not already have been divided by a comparison star.",
        severity="note",
    )
    named = {f"comparison source {n}": each for n, each in enumerate(sources, 1)}
    return replace(curves, flux=curves.flux / gain), named
