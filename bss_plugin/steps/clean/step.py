"""The ``clean`` step: normalising light curves and masking their outliers."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from astropy.table import Table
from pydantic import Field

from bss_plugin._median import median
from bss_plugin._types import Bools, Floats
from bss_plugin.data import sampling
from bss_plugin.data.deferred import Deferred
from bss_plugin.data.flags import flag, listing
from bss_plugin.data.grid import Grid
from bss_plugin.data.planet import Planet
from bss_plugin.data.spectra import as_grid
from bss_plugin.errors import InputError
from bss_plugin.steps.clean.outliers import find_outliers
from bss_plugin.steps.declaration import on_arrays, step
from bss_plugin.steps.level import REMEDY, about_zero, refuse_about_zero

_FEWEST_BASELINE = 5
_MUCH = 0.02  # of all samples
_MUCH_OF_ONE = 0.1  # of one channel's


@on_arrays
@step(gives="lightcurves", per_visit=True)
def clean(
    lightcurves: Table,
    planet: Planet | None = None,
    *,
    clip: bool = True,
    sigma: Annotated[float, Field(ge=3)] = 5.0,
    gross: Annotated[float, Field(gt=0)] = 0.05,
) -> Table:
    """Normalise each channel, mask outliers, and drop channels that hold nothing.

    An outlier is a spike of one or two samples that the other channels do not share.
    Steps, ramps, ingress and egress are kept. Longer faults need ``select.exclude``.

    Parameters
    ----------
    lightcurves : Table
        A row for each time and channel.
    planet : path or mapping, optional
        With it, a channel's level is its median outside the event; else its median.
    clip : bool
        Whether to mask outliers.
    sigma : float
        How far a spike must stand out, in units of the noise measured in its channel.
    gross : float
        A spike that the channels share is a source for separate to find, and is masked
        only if it exceeds this fraction of the flux.

    Returns
    -------
    Table
        Light curves in relative flux, with a row for every time and kept channel.
    """
    grid = as_grid(lightcurves)
    during = np.zeros(len(grid.time), bool)
    if planet is not None:
        during = planet.orbit.during(grid.time, sampling.cadence(grid.time) / 2)
    grid = _normalised(grid, ~during)
    if not clip:
        return Deferred(grid)
    if planet is not None:  # a transit is no outlier, whichever event is meant
        transit = replace(planet.orbit, eclipse=False)
        during |= transit.during(grid.time, sampling.cadence(grid.time) / 2)
    dip = during * _brief_depth(grid, planet)
    runs = sampling.runs(grid.time)
    bad = find_outliers(grid.flux, grid.error, runs, dip, sigma, gross)
    _report(grid, bad)
    error = None if grid.error is None else np.where(bad, np.nan, grid.error)
    return Deferred(replace(grid, flux=np.where(bad, np.nan, grid.flux), error=error))


def _normalised(grid: Grid, baseline: Bools) -> Grid:
    level = np.array([_level(flux, baseline) for flux in grid.flux])
    keep = _usable(grid, level)
    meta = dict(grid.meta)
    if not keep.all():  # so that values given for each channel can still be matched
        meta.setdefault("channels_before_clean", grid.wavelength.tolist())
    grid, level = grid.cut(keep), level[keep, None]
    return replace(
        grid,
        flux=grid.flux / level,
        error=None if grid.error is None else grid.error / level,
        units={name: unit for name, unit in grid.units.items() if name != "flux"},
        meta=meta,
    )


def _level(flux: Floats, baseline: Bools) -> float:
    known = np.isfinite(flux)
    if np.sum(known & baseline) >= _FEWEST_BASELINE:
        known &= baseline
    return median(flux[known]) if known.any() else np.nan


def _usable(grid: Grid, level: Floats) -> Bools:
    if len(grid.time) < 3:
        raise InputError(
            f"Too few samples: there are {len(grid.time)} times. Widen the settings "
            "of select."
        )
    refuse_about_zero(grid.flux)
    dark = (level <= 0) | about_zero(grid.flux)
    empty = np.isfinite(grid.flux).sum(axis=1) < 3
    constant = np.fmax.reduce(grid.flux, axis=1) == np.fmin.reduce(grid.flux, axis=1)
    faults = {
        "are masked": empty,
        "are constant": constant & ~empty,
        "have no positive flux": dark & ~(constant | empty),
    }
    found = "; ".join(
        f"those at {listing(grid.wavelength[which])} um {fault}"
        for fault, which in faults.items()
        if which.any()
    )
    keep = ~(empty | constant | dark)
    if not keep.any():
        raise InputError(
            f"No channel is usable: {found}. The flux column must hold the star's "
            f"light, not a difference about zero or a magnitude. {REMEDY}"
        )
    if found:
        flag(
            "dropped-channels",
            f"Dropped {np.sum(~keep)} of {len(keep)} channels: {found}.",
        )
    return keep


def _brief_depth(grid: Grid, planet: Planet | None) -> float:
    """Give the most that an event can take, if it lasts only a few samples."""
    if planet is None or planet.orbit.duration > 8 * sampling.cadence(grid.time):
        return 0.0
    return max(2 * planet.rp_rs**2, 0.05)


def _report(grid: Grid, bad: Bools) -> None:
    if not bad.any():
        return
    known = np.isfinite(grid.flux)
    share, each = bad.sum() / known.sum(), bad.sum(axis=1) / known.sum(axis=1)
    message = f"Masked {bad.sum()} of {known.sum()} samples ({share:.2%}) as outliers"
    if len(each) > 1:
        worst = grid.wavelength[each.argmax()]
        message += f". The largest share, {each.max():.2%}, is at {worst:g} um"
    message += "."
    if bad.sum() > 2 and (share > _MUCH or each.max() > _MUCH_OF_ONE):
        advice = (
            "That is so many that some may be real signal. Look at the light curves, "
            "or raise clean.sigma."
        )
        flag("many-outliers", f"{message} {advice}")
    else:
        flag("outliers", message, severity="note")
