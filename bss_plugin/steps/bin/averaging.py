"""Averaging groups of channels, some of which may be masked some of the time."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.data.flags import flag
from bss_plugin.data.grid import Grid
from bss_plugin.steps.comparison import comparison_names

_LEAST_SHARE = 0.5  # of a bin's flux, for a sample to be kept


def span(grid: Grid, group: Ints) -> tuple[float, float]:
    """Give the range, in micron, that a group of channels covers."""
    centres, half = grid.wavelength[group], grid.columns["bin_width"][group, 0] / 2
    return centres[0] - half[0], centres[-1] + half[-1]


def averaged(grid: Grid, groups: list[Ints]) -> Grid:
    """Make one channel of each group; the grid needs its ``bin_width`` column."""
    flux = np.empty((len(groups), len(grid.time)))
    error = None if grid.error is None else np.empty_like(flux)
    for index, group in enumerate(groups):
        values = grid.flux[group]
        known = np.isfinite(values)
        values[~known] = 0
        scale = 1 / (len(group) * _share(values, known))
        flux[index] = scale * values.sum(axis=0)
        if error is not None and grid.error is not None:
            variance = np.sum(grid.error[group] ** 2, axis=0, where=known)
            error[index] = scale * np.sqrt(variance)
    low, high = np.array([span(grid, group) for group in groups]).T
    columns = {**_carried(grid, groups), "bin_width": (high - low)[:, None]}
    return replace(
        grid, wavelength=(low + high) / 2, flux=flux, error=error, columns=columns
    )


def _share(flux: Floats, known: Bools) -> Floats:
    """Give the part of a bin's flux that the unmasked channels hold at each time."""
    seen = known.any(axis=0)
    if known[:, seen].all():
        return np.where(seen, 1.0, np.nan)
    level, curve = _factors(flux, known)
    # An unflagged cosmic ray would otherwise bias its channel's level.
    misfit = (flux - np.outer(level, curve)) ** 2 * known
    calm = known & (misfit <= 16 * misfit.sum(1, keepdims=True) / known.sum(1)[:, None])
    level = _factors(flux * calm, calm)[0]
    share = level @ known / level.sum() if level.sum() > 0 else known.mean(axis=0)
    return np.where(share >= _LEAST_SHARE - 1e-9, share, np.nan)


def _factors(flux: Floats, known: Bools) -> tuple[Floats, Floats]:
    """Write the flux as a level for each channel times a curve that they share.

    A plain mean over time would be too high for a channel masked during a transit.
    """
    weight = known.astype(float)
    curve: Floats = np.ones(flux.shape[1])
    by_channel, by_time = flux.sum(axis=1), flux.sum(axis=0)
    for _ in range(12):
        level = _divided(by_channel, weight @ curve)
        curve = _divided(by_time, level @ weight)
    return level, curve


def _divided(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _carried(grid: Grid, groups: list[Ints]) -> dict[str, NDArray[Any]]:
    """Keep the columns in which the channels of each bin agree; add up stars."""
    columns, dropped, widths = {}, [], {"bin_width": grid.columns["bin_width"]}
    for name, array in grid.columns.items():
        nan = array.dtype.kind == "f"
        if name == "bin_width" or len(array) == 1:
            columns[name] = array
        elif name in comparison_names(grid) and array.dtype.kind in "fiu":
            flux = np.broadcast_to(array, grid.flux.shape).astype(float)
            star = Grid(grid.time, grid.wavelength, flux, None, widths)
            columns[name] = averaged(star, groups).flux
        elif all(np.array_equal(array[g[1:]], array[g[:-1]], nan) for g in groups):
            columns[name] = array[[group[0] for group in groups]]
        else:
            dropped.append(name)
    if dropped:
        flag(
            "columns-dropped",
            "These columns were left out, because their values differ within a bin: "
            f"{', '.join(dropped)}.",
            severity="note",
        )
    return columns
