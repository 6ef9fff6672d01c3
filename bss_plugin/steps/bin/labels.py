"""Deciding which bin each wavelength goes into."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bss_plugin._types import Floats
from bss_plugin.data.grid import Grid
from bss_plugin.data.spectra import PARTS
from bss_plugin.errors import InputError
from bss_plugin.steps.bin.averaging import span


def common_axis(grids: Sequence[Grid]) -> Grid:
    """Gather every visit's channels in a grid of one time, NaN where none has data."""
    if len(grids) == 1:
        return grids[0]
    every = np.concatenate([grid.wavelength for grid in grids])
    waves, first = np.unique(every, return_index=True)
    live = np.concatenate([np.isfinite(grid.flux).any(axis=1) for grid in grids])
    columns = {}
    for name in ("bin_width", *PARTS):
        if not all(name in grid.columns for grid in grids):
            continue
        each = [np.broadcast_to(g.columns[name], g.flux.shape)[:, 0] for g in grids]
        values = np.concatenate(each)[first]
        # Detectors that differ between the visits give no place at which to cut.
        if name == "bin_width" or not _interleaved(values):
            columns[name] = values[:, None]
    flux = np.where(np.isin(waves, every[live]), 1.0, np.nan)[:, None]
    return Grid(np.zeros(1), waves, flux, columns=columns)


def even_labels(grid: Grid, most: int) -> Floats:
    """Share bins of one resolving power among the detectors and orders."""
    waves = grid.wavelength
    scale = np.log(waves) if waves[0] > 0 else waves
    live = np.flatnonzero(np.isfinite(grid.flux).any(axis=1))
    names = [grid.columns[n][:, 0] for n in PARTS if len(grid.columns.get(n, ())) > 1]
    changes = np.any([name[live][1:] != name[live][:-1] for name in names], axis=0)
    parts = np.split(live, np.flatnonzero(changes) + 1) if len(live) else []
    spans = np.array([np.ptp(scale[part]) for part in parts])
    spare = max(most - len(parts), 0)
    ends = np.round(spare * np.cumsum(spans) / (spans.sum() or 1))
    labels, first = np.full(len(waves), np.nan), 0
    for part, extent, count in zip(
        parts, spans, np.diff(ends, prepend=0) + 1, strict=True
    ):
        place = (scale[part] - scale[part[0]]) / (extent or 1)
        labels[part] = first + np.minimum(np.floor(place * count), count - 1)
        first += count
    return labels


def refuse_overlap(grid: Grid) -> None:
    """Refuse channels of different orders or detectors that lie among each other."""
    for name in PARTS:
        if (labels := grid.columns.get(name)) is None or len(labels) == 1:
            continue
        if labels.shape[1] > 1 or _interleaved(labels[:, 0]):
            raise InputError(
                f"Channels of different {name}s overlap in wavelength, and binning "
                f"would mix them. Choose one with select.{name}."
            )


def set_labels(
    grid: Grid,
    count: int | None,
    width: float | None,
    resolving_power: float | None,
    edges: Sequence[float] | None,
) -> Floats:
    """Give the number of each channel's bin, or NaN if it is in none."""
    waves = grid.wavelength
    if edges:
        inside = (waves >= edges[0]) & (waves <= edges[-1])
        return np.where(inside, np.searchsorted(edges[1:-1], waves, "right"), np.nan)
    live = np.isfinite(grid.flux).any(axis=1)
    low, high = span(grid, np.flatnonzero(live | ~live.any()))
    if resolving_power:
        if waves[0] <= 0:
            raise InputError(
                "resolving_power needs positive wavelengths. Use bin.count instead."
            )
        return np.floor(
            resolving_power * np.log(waves / (low if low > 0 else waves[0]))
        )
    if count:
        return np.minimum((waves - low) * count // (high - low or 1.0), count - 1)
    return np.floor((waves - low) / (width or 1.0))


def _interleaved(labels: NDArray[Any]) -> bool:
    return bool(np.sum(labels[1:] != labels[:-1]) >= len(np.unique(labels)))
