"""Light curves, checked and made ready for the core."""

from dataclasses import replace

import numpy as np

from bss_plugin._median import median
from bss_plugin._types import Bools, Floats
from bss_plugin.data.components import Components
from bss_plugin.data.flags import listing
from bss_plugin.data.grid import Grid
from bss_plugin.data.spectra import as_grid
from bss_plugin.errors import InputError
from bss_plugin.fitting.solve.curves import Curves
from bss_plugin.steps.exposure import exposure_days
from bss_plugin.steps.level import refuse_about_zero

MIN_SAMPLES = 20  # with fewer, noise and systematics cannot be told apart
_NEAR_ONE = 0.2  # channels whose medians all lie this close to one are already relative
_WORTHLESS = 5.0  # a sample whose error is this many times the usual one is masked
_FEWEST_OF_CHANNEL = 3  # samples: a level, a depth, and something to judge them by


def relative(lightcurves: object) -> Grid:
    """Lay out light curves, scaled to about one unless they already are."""
    grid = lightcurves if isinstance(lightcurves, Grid) else as_grid(lightcurves)
    count = np.isfinite(grid.flux).sum(axis=1)
    if count.max() < MIN_SAMPLES:
        raise InputError(
            f"Too few samples: no channel has more than {count.max()}, and at least "
            f"{MIN_SAMPLES} are needed. Cut or mask fewer exposures."
        )
    refuse_about_zero(grid.flux)
    level = np.array(
        [
            median(f[~np.isnan(f)]) if n > 2 else 0
            for f, n in zip(grid.flux, count, strict=True)
        ]
    )
    if np.any(level <= 0):
        raise InputError(
            f"The channels at {listing(grid.wavelength[level <= 0])} um are empty, or "
            "their flux is not positive. Run the clean step first, which drops them."
        )
    if np.all(np.abs(level - 1) < _NEAR_ONE):
        return grid
    return replace(
        grid,
        flux=grid.flux / level[:, None],
        error=None if grid.error is None else grid.error / level[:, None],
        units={name: unit for name, unit in grid.units.items() if name != "flux"},
    )


def check_match(grid: Grid, components: Components) -> None:
    """Refuse components that were separated from other light curves."""
    pairs = (grid.time, components.time), (grid.wavelength, components.wavelength)
    if not all(np.array_equal(ours, theirs) for ours, theirs in pairs):
        raise InputError(
            "The components come from other times or channels than these light "
            "curves. Run separate after every step that selects, bins or cleans."
        )


def usable_times(grid: Grid) -> Bools:
    """Mark the times at which at least half of the channels have data."""
    used = np.isfinite(grid.flux).mean(axis=0) >= 0.5
    if (
        used.sum() < MIN_SAMPLES
        or np.isfinite(grid.flux[:, used]).sum(axis=1).min() < _FEWEST_OF_CHANNEL
    ):
        raise InputError(
            f"Too few samples: only {used.sum()} times have data in at least half of "
            f"the channels. At least {MIN_SAMPLES} such times are needed, and every "
            "channel must have data at several of them. Select channels that were "
            "observed together."
        )
    return used


def curves_of(grid: Grid, seconds: float | None = None) -> Curves:
    """Hand fluxes to the core, less those whose own errors mark them as worthless.

    ``seconds`` is the exposure time, if it is not to be taken from the data.
    """
    flux = grid.flux
    if grid.error is not None:
        scaled = grid.error / np.nanmedian(grid.error, axis=1, keepdims=True)
        flux = np.where(scaled**2 > _WORTHLESS**2 * error_pattern(grid), np.nan, flux)
    return Curves(grid.time, flux, exposure_days(grid, seconds))


def error_pattern(grid: Grid) -> Floats:
    """Give the supplied variance's course in time, (time,), common to the channels."""
    if grid.error is None:
        return np.ones(len(grid.time))
    scaled = grid.error / np.nanmedian(grid.error, axis=1, keepdims=True)
    return np.median(np.nan_to_num(scaled, nan=1.0), axis=0) ** 2


def error_levels(grid: Grid) -> Floats | None:
    """Give each channel's usual supplied error, (channel,), if there are errors."""
    if grid.error is None:
        return None
    seen = np.isfinite(grid.flux)
    return np.array([median(row[at]) for row, at in zip(grid.error, seen, strict=True)])
