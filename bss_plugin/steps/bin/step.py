"""The ``bin`` step: spectra or light curves to light curves in wider channels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any

import astropy.units as u
import numpy as np
from astropy.table import Table
from pydantic import Field

from bss_plugin._types import Floats, Ints
from bss_plugin.data.deferred import Deferred
from bss_plugin.data.flags import flag, listing
from bss_plugin.data.grid import Grid
from bss_plugin.data.lineage import Lineage
from bss_plugin.data.spectra import (
    Series,
    Spectrum,
    as_grid,
    channel_widths,
    kind_of,
    parts_of,
)
from bss_plugin.data.visits import (
    spectrum_visits,
    stack_visits,
    table_visits,
    visit_rows,
)
from bss_plugin.errors import InputError
from bss_plugin.steps.bin.averaging import averaged
from bss_plugin.steps.bin.labels import (
    common_axis,
    even_labels,
    refuse_overlap,
    set_labels,
)
from bss_plugin.steps.bin.lineage import after_binning
from bss_plugin.steps.bin.passband import (
    within_passband,
    without_passband,
    without_steep_ends,
)
from bss_plugin.steps.bin.reconcile import reconciled
from bss_plugin.steps.bin.witnesses import witness_record
from bss_plugin.steps.declaration import step
from bss_plugin.steps.observation import MIN_SAMPLES

Positive = Annotated[float, Field(gt=0)]
Groups = dict[float, Ints]  # the channels of each bin, by the bin's number

_TIMES_A_BIN = 4  # the fewest that leave a separation something to work with
_LEAST_SIGNAL = 10  # times the scatter, for a bin to be worth normalising
# Of a bin's width. Whole pixels leave less than this in bins of four or more.
_MOST_ASTRAY = 0.35


def _check(
    count: int | None,
    width: float | None,
    resolving_power: float | None,
    edges: tuple[float, ...] | None,
) -> None:
    if sum(given is not None for given in (count, width, resolving_power, edges)) > 1:
        raise InputError("Give only one of count, width, resolving_power and edges.")
    if edges is not None and (len(edges) < 2 or np.any(np.diff(edges) <= 0)):
        raise InputError("edges needs two or more wavelengths, in ascending order.")


@step(gives="lightcurves", check=_check)
def bin(
    data: Series,
    *,
    count: Annotated[int, Field(ge=1)] | None = None,
    width: Positive | None = None,
    resolving_power: Positive | None = None,
    edges: tuple[Positive, ...] | None = None,
    at_most: Annotated[int, Field(ge=1)] | None = None,
    reconcile: bool = False,
) -> Table:
    """Average channels into wider ones; with no settings, keep those given.

    Each channel goes whole into the bin that holds its centre, so bins are
    independent. Where some are masked, the rest are scaled up by their usual share of
    the bin's flux; if that share is under half, the sample is masked. Unless edges
    are given, only the channels inside the data's ``meta["passband"]`` are used. With
    no passband either, new bins leave out the steep ends of a slitless band. Each visit
    is binned alone, on edges that all visits share.

    Parameters
    ----------
    data : Table, Spectrum or list of Spectrum
        The series. Orders or detectors must not overlap in wavelength.
    count : int, optional
        Number of bins, of equal width.
    width : float, optional
        Width of each bin in micron, starting from the blue end.
    resolving_power : float, optional
        Wavelength over width of each bin.
    edges : list of float, optional
        Edges of the bins in micron. Channels outside them are left out.
    at_most : int, optional
        Used if none of the above is given. More channels than this go into this many
        bins of one resolving power, or one for every four exposures if that is fewer.
        No bin spans two detectors or orders, and bins with almost no light are left
        out.
    reconcile : bool
        Where spectra overlap, keep the lowest order; where their times differ, keep
        the exposures they share. Otherwise both are refused.

    Returns
    -------
    Table
        Light curves. ``wavelength`` and ``bin_width`` are the centre and full width,
        in micron, of the range that a bin's channels cover. Their ``meta`` keeps how
        the channels differ within and outside the bins, for `fit` to use as witnesses.
    """
    visits = _visits(data, reconcile)
    grids = {name: _with_widths(grid) for name, grid in visits.items()}
    given, whole = _wavelengths(grids), grids
    lineage = Lineage.of(next(iter(grids.values())).meta, given)
    if not edges:
        grids = {name: within_passband(grid) for name, grid in grids.items()}
    asked = bool(count or width or resolving_power or edges)
    if asked or (at_most and _most_channels(grids) > at_most):
        if not edges:
            grids = {n: without_steep_ends(g, count or 1) for n, g in grids.items()}
        for grid in grids.values():
            refuse_overlap(grid)
        if at_most and not asked:
            groups = _chosen_groups(grids, at_most)
        else:
            groups = _asked_groups(grids, count, width, resolving_power, edges)
        for name in [name for name in groups if not groups[name]]:
            del groups[name]
            flag(
                "visit-left-out",
                f"Visit {name} has no light in any of the bins, and is left out.",
            )
        binned = _on_common_bins(grids, groups)
        lineage = after_binning(lineage, grids, groups, binned)
        grids = _witnessed(binned, whole, grids, groups)
    if not np.array_equal(_wavelengths(grids), given):
        record = lineage.as_meta()
        grids = {n: replace(g, meta={**g.meta, **record}) for n, g in grids.items()}
    grids = {name: without_passband(grid) for name, grid in grids.items()}
    return stack_visits(grids) if len(visits) > 1 else Deferred(grids.popitem()[1])


def _witnessed(
    binned: Mapping[Any, Grid],
    whole: Mapping[Any, Grid],
    offered: Mapping[Any, Grid],
    groups: Mapping[Any, Groups],
) -> dict[Any, Grid]:
    """Give the binned visits the witnesses of all, after any that they came with."""
    records = list(next(iter(whole.values())).meta.get("witnesses", ()))
    for name, own in groups.items():
        if record := witness_record(whole[name], offered[name], list(own.values())):
            records.append(record)
    meta = {"witnesses": records} if records else {}
    return {name: replace(g, meta={**g.meta, **meta}) for name, g in binned.items()}


def _visits(data: Series, reconcile: bool) -> dict[Any, Grid]:
    def join(parts: list[Spectrum]) -> Grid:
        return as_grid(reconciled(parts) if reconcile and len(parts) > 1 else parts)

    if (kind := kind_of(data)) == "spectra":
        return spectrum_visits(parts_of(data), join)
    if kind == "lightcurves" and len(rows := visit_rows(data)) > 1:
        return table_visits(data, rows)
    return {1: as_grid(data)}


def _wavelengths(grids: Mapping[Any, Grid]) -> Floats:
    return np.unique(np.concatenate([grid.wavelength for grid in grids.values()]))


def _most_channels(grids: Mapping[Any, Grid]) -> int:
    """Count the channels of the visit that has the most."""
    live = [grid for grid in grids.values() if np.isfinite(grid.flux).any()]
    return max(len(grid.wavelength) for grid in live or grids.values())


def _asked_groups(
    grids: Mapping[Any, Grid],
    count: int | None,
    width: float | None,
    resolving_power: float | None,
    edges: Sequence[float] | None,
) -> dict[Any, Groups]:
    if count and count > (channels := _most_channels(grids)):
        raise InputError(
            f"Cannot make {count} bins from {channels} channels. Lower bin.count."
        )
    axis = common_axis(list(grids.values()))
    labels = set_labels(axis, count, width, resolving_power, edges)
    groups = _groups(grids, axis.wavelength, labels)
    wanted = count or (len(edges) - 1 if edges else 0)
    if (filled := _count(groups)) < wanted:
        flag(
            "empty-bins",
            f"{wanted - filled} of the {wanted} bins are empty and are left out.",
            severity="note",
        )
    return groups


def _chosen_groups(grids: Mapping[Any, Grid], most: int) -> dict[Any, Groups]:
    """Bin as finely as allowed, over the wavelengths at which there is light."""
    lengths = [len(grid.time) for grid in grids.values()]
    # Visits are separated one by one, so the shortest that can be used sets the limit.
    shortest = min((n for n in lengths if n >= MIN_SAMPLES), default=max(lengths))
    most = max(min(most, shortest // _TIMES_A_BIN), 1)
    axis = common_axis(list(grids.values()))
    groups = _groups(grids, axis.wavelength, even_labels(axis, most))
    lit = {name: _lit(grids[name], own) for name, own in groups.items()}
    if not _count(lit):
        raise InputError(
            f"None of {_count(groups)} bins has a flux of {_LEAST_SIGNAL} times its "
            "scatter. Check the extraction, or set bin.count for wider bins."
        )
    dark = _count(groups) - _count(lit)
    flag(
        "bins-chosen",
        f"{_most_channels(grids)} channels went into {_count(lit)} bins"
        + (f", leaving out {dark} more with almost no light" if dark else "")
        + ". To choose other bins, set bin.count, bin.resolving_power or bin.edges.",
        severity="note",
    )
    return lit


def _count(groups: Mapping[Any, Groups]) -> int:
    """Count the bins that any visit fills."""
    return len({label for own in groups.values() for label in own})


def _lit(grid: Grid, groups: Groups) -> Groups:
    if not groups:
        return groups
    bare = replace(grid, error=None, columns={"bin_width": grid.columns["bin_width"]})
    curves = averaged(bare, list(groups.values())).flux
    return {
        label: group
        for (label, group), flux in zip(groups.items(), curves, strict=True)
        if _has_light(flux)
    }


def _has_light(flux: Floats) -> bool:
    known = flux[np.isfinite(flux)]
    if len(known) < 3:
        return False
    # Second differences ignore a trend; their median size is 1.65 standard deviations.
    scatter = np.median(np.abs(np.diff(known, 2))) / 1.65
    return bool(np.median(known) > _LEAST_SIGNAL * scatter)


def _with_widths(grid: Grid) -> Grid:
    given = grid.columns.get("bin_width")
    if given is None:
        return grid.with_columns(bin_width=channel_widths(grid.wavelength)[:, None])
    unit = u.Unit(grid.units.get("bin_width") or "um", parse_strict="silent")
    if (
        given.shape[1] > 1
        or given.dtype.kind not in "iuf"
        or not unit.is_equivalent(u.um)
    ):
        raise InputError(
            "The bin_width column must hold one length for each channel. Correct or "
            "remove it."
        )
    widths = unit.to(u.um, given)
    widths = np.where(
        np.isnan(widths), channel_widths(grid.wavelength)[:, None], widths
    )
    return grid.with_columns(bin_width=widths)


def _groups(
    grids: Mapping[Any, Grid], wavelength: Floats, labels: Floats
) -> dict[Any, Groups]:
    """List each visit's bins, given the bin of every wavelength that occurs."""
    groups = {
        name: _own_groups(grid, labels[wavelength.searchsorted(grid.wavelength)])
        for name, grid in grids.items()
    }
    if not _count(groups):
        raise InputError(
            f"No bin holds any data. The data span {wavelength[0]:g} to "
            f"{wavelength[-1]:g} um. Give edges in micron, and check the masks."
        )
    return groups


def _own_groups(grid: Grid, labels: Floats) -> Groups:
    """List each bin's channels, without those that are masked most of the time."""
    samples = np.isfinite(grid.flux).sum(axis=1)
    used = np.flatnonzero(np.isfinite(labels) & (samples > 0))
    if not len(used):
        return {}
    breaks = [0, *(np.flatnonzero(np.diff(labels[used])) + 1), len(used)]
    groups = [used[start:stop] for start, stop in pairwise(breaks)]
    return {labels[g[0]]: g[2 * samples[g] >= samples[g].max()] for g in groups}


def _on_common_bins(
    grids: Mapping[Any, Grid], groups: Mapping[Any, Groups]
) -> dict[Any, Grid]:
    """Average each visit's groups, and give a bin the same range in all visits."""
    binned = {n: averaged(grids[n], list(own.values())) for n, own in groups.items()}
    if len(binned) == 1:
        return binned
    labels = np.unique([label for own in groups.values() for label in own])
    places = {name: labels.searchsorted(list(own)) for name, own in groups.items()}
    centres, widths = np.full((2, len(binned), len(labels)), np.nan)
    for row, (name, grid) in enumerate(binned.items()):
        centres[row, places[name]] = grid.wavelength
        widths[row, places[name]] = grid.columns["bin_width"][:, 0]
    centre, width = _mean_range(centres, widths), _mean_range(widths, widths)
    # How far each visit's two ends lie, together, from those of the bin.
    astray = np.fmax(2 * np.abs(centres - centre), np.abs(widths - width))
    if np.any(unlike := astray > _MOST_ASTRAY * width):
        names = ", ".join(
            str(n) for n, u in zip(binned, unlike, strict=True) if u.any()
        )
        flag(
            "visits-bins-differ",
            f"In the bins at {listing(centre[unlike.any(axis=0)])} um, the visits do "
            f"not cover the same wavelengths (see visit {names}), so a narrow feature "
            "may differ between them. Use wider bins, or set bin.edges within the "
            "range that all visits cover.",
        )
    return {
        name: replace(grid, wavelength=centre[places[name]]).with_columns(
            bin_width=width[places[name], None]
        )
        for name, grid in binned.items()
    }


def _mean_range(values: Floats, widths: Floats) -> Floats:
    """Average (visit, bin) over visits, each by how much of the bin it covers."""
    weight = np.where(widths == 0, 1.0, widths)
    least = np.nanmin(values, axis=0)  # so that values that agree stay exactly so
    return least + np.nansum(weight * (values - least), 0) / np.nansum(weight, 0)
