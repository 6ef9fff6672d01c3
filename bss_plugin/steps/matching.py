"""Matching values that a planet gives by channel or by wavelength to the channels."""

import astropy.units as u
import numpy as np

from bss_plugin._types import Floats
from bss_plugin.data.grid import Grid
from bss_plugin.data.lineage import Lineage
from bss_plugin.data.spectra import channel_widths
from bss_plugin.errors import InputError

# A table's first and last rows stand for bins, so they reach half a step outwards. In a
# coarse table that would be a long extrapolation, so it stops at this part of their
# wavelength.
_FURTHEST_REACH = 0.05
_CENTRED = 0.25  # of a channel's width: a row this near its centre was made for it


def widths_of(grid: Grid) -> Floats:
    """Give the channels' full widths in micron, (channel,)."""
    touching = channel_widths(grid.wavelength)
    given = grid.columns.get("bin_width")
    unit = u.Unit(grid.units.get("bin_width") or "um", parse_strict="silent")
    if given is None or given.dtype.kind not in "iuf" or not unit.is_equivalent(u.um):
        return touching
    widths = unit.to(u.um, given[:, 0])
    return np.where(np.isfinite(widths), widths, touching)


def by_channel(grid: Grid, rows: Floats, what: str) -> Floats:
    """Match one row, one a channel, or one for each of the input's channels.

    Parameters
    ----------
    grid : Grid
    rows : ndarray, (row, value)
        By ascending wavelength.
    what : str
        What the rows are, for an error's message.

    Returns
    -------
    ndarray, (channel, value)
        The input's channels count by their light in each bin.
    """
    count = len(grid.wavelength)
    if len(rows) in (1, count):
        return np.resize(rows, (count, rows.shape[1]))
    before = np.array(grid.meta.get("channels_before_clean", ()))
    if len(before) == len(rows) and np.isin(grid.wavelength, before).all():
        return rows[np.isin(before, grid.wavelength)]
    lineage = Lineage.of(grid.meta, before if len(before) else grid.wavelength)
    members = [lineage.members(centre) for centre in grid.wavelength]
    if len(rows) == len(lineage.wavelength) and all(len(w) for w, _ in members):
        return np.array([_mean(lineage.wavelength, rows, *each) for each in members])
    raise InputError(
        f"The planet has {len(rows)} {what}, but there are {count} channels after "
        f"selecting and binning, and {len(lineage.wavelength)} in the input. Give one "
        "for all channels, one for each channel, or a table by wavelength."
    )


def by_wavelength(grid: Grid, wavelength: Floats, rows: Floats, key: str) -> Floats:
    """Average a table over each channel, or refuse one that does not cover them.

    Parameters
    ----------
    grid : Grid
    wavelength : ndarray, (row,)
        In micron, ascending.
    rows : ndarray, (row, value)
    key : str
        The planet's key, for an error's message.

    Returns
    -------
    ndarray, (channel, value)
    """
    lineage = Lineage.of(grid.meta, grid.wavelength)
    low, high = _reach(wavelength)
    matched = []
    for centre, width in zip(grid.wavelength, widths_of(grid), strict=True):
        inside = wavelength[np.abs(wavelength - centre) < width / 2]
        if len(inside) == 1 and abs(inside[0] - centre) < _CENTRED * width:
            matched.append(_mean(wavelength, rows, np.array([centre]), np.ones(1)))
            continue
        at, light = lineage.members(centre)
        if not len(at):
            at, light = np.array([centre]), np.ones(1)
        if at[0] < low or at[-1] > high:
            raise InputError(
                f"The table of {key} runs from {wavelength[0]:g} to {wavelength[-1]:g} "
                f"um, and does not cover the channel at {centre:g} um. Give its "
                "wavelengths in micron, and extend it or set select.wavelength."
            )
        if len(inside) > len(at):  # the table is finer than the input
            at, light = inside, np.interp(inside, at, light)
        matched.append(_mean(wavelength, rows, at, light))
    return np.array(matched)


def _reach(wavelength: Floats) -> tuple[float, float]:
    """Give the range, in micron, that a table's rows stand for."""
    ends = wavelength[[0, -1]]
    margin = _FURTHEST_REACH * ends
    if len(wavelength) > 1:
        margin = np.minimum(margin, np.diff(wavelength)[[0, -1]] / 2)
    return ends[0] - margin[0], ends[1] + margin[1]


def _mean(wavelength: Floats, rows: Floats, at: Floats, light: Floats) -> Floats:
    """Interpolate the rows at some wavelengths, and average them by the light there."""
    values = [np.interp(at, wavelength, column) for column in rows.T]
    return np.average(values, axis=1, weights=light)
