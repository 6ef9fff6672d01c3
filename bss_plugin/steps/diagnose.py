"""The ``diagnose`` step: whether the residuals are white and Gaussian."""

from typing import Annotated

import astropy.units as u
import numpy as np
from astropy.table import Table, vstack
from pydantic import Field
from scipy.special import betainc

from bss_plugin import whiteness
from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.data import sampling
from bss_plugin.data.flags import flag, listing
from bss_plugin.data.grid import Grid
from bss_plugin.data.spectra import as_grid
from bss_plugin.errors import InputError
from bss_plugin.steps import residuals
from bss_plugin.steps.declaration import on_arrays, step

_RARE = 0.003  # the false-alarm rate of each test behind a flag
_RED_SIZES = 3  # the longest bin sizes that enter the red-noise factor
# Stated errors are often off by some tens of per cent, but not by this factor.
_FAR_BELOW = 3.0
# The autocorrelation at the first lag. Differences of white noise have -0.5, and a
# model of slow noise leaves about -0.1.
_ANTICORRELATED = -0.35
_CLEAR = 4.0  # sigma


@on_arrays
@step(gives="diagnostics", after=("spectrum",))
def diagnose(
    lightcurves: Table,
    spectrum: Table | None = None,
    *,
    lags: Annotated[int, Field(ge=1)] = residuals.USUAL_LAGS,
    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.05,
) -> Table:
    """Test the residuals of the fit for correlation in time and for a Gaussian shape.

    Parameters
    ----------
    lightcurves : Table
        From `fit`, with its ``residual`` column. A single light curve's
        ``innovation`` is tested instead, which is white if its noise model is right.
    spectrum : Table, optional
        From `fit`. If it marks a few channels as ``suspect``, they are tabulated, but
        only the others can raise a warning.
    lags : int
        Number of lags in the autocorrelation and the Ljung-Box test. At most a
        quarter of the number of samples is used.
    alpha : float
        Significance level at which a channel fails a test.

    Returns
    -------
    Table
        A row a channel: ``wavelength`` (um), ``rms``, ``ljung_box``, ``p_value``,
        ``white``, ``kl_divergence`` (nats) and ``red_noise``, the binned rms over that
        of white noise at the longest bins. ``acf`` runs over ``meta["lags"]``, with the
        3-sigma band ``meta["acf_band"]``; ``binned_rms`` and its expectation for white
        noise, ``white_rms``, run over ``meta["bin_sizes"]``, in samples.
    """
    grid = as_grid(lightcurves)
    if "residual" not in grid.columns:
        raise InputError(
            "The light curves have no residual column. Give a planet, and run fit "
            "before diagnose."
        )
    residual = residuals.residuals_of(grid)
    # Lags reach across short pauses, or slow noise would go untested between them.
    runs, lags = sampling.orbits(grid.time), residuals.usable_lags(lags, len(grid.time))
    table = _tabulate(grid.wavelength, residual, runs, lags, alpha)
    tested = np.asarray(table["rms"]) > 0
    tested &= ~_set_aside(spectrum, len(table))
    if tested.any():
        _flag_too_quiet(table[tested], grid, tested)
        residual = residual[tested]
        residual /= np.asarray(table["rms"])[tested, None]
        _flag_doubts(table[tested], residual, runs, lags, alpha)
    return table


def _set_aside(spectrum: Table | None, channels: int) -> Bools:
    """Give the channels that are marked as suspect, if the rest can stand alone."""
    if spectrum is not None and "suspect" in spectrum.colnames:
        suspect = np.asarray(spectrum["suspect"], bool)
        if len(suspect) == channels and residuals.are_few(suspect):
            return suspect
    return np.zeros(channels, bool)


def _tabulate(
    wavelength: Floats, residual: Floats, runs: Ints, lags: int, alpha: float
) -> Table:
    parts = [
        _statistics(wavelength[rows], residual[rows], runs, lags, alpha)
        for rows in residuals.blocks(residual)
    ]
    table = vstack(parts, metadata_conflicts="silent")
    samples = max(np.median(np.isfinite(residual).sum(axis=1)), 1)
    table.meta = {
        "alpha": alpha,
        "lags": list(range(lags + 1)),
        "acf_band": float(3 / np.sqrt(samples)),
        "bin_sizes": parts[0].meta["bin_sizes"],
    }
    return table


def _statistics(
    wavelength: Floats, residual: Floats, runs: Ints, lags: int, alpha: float
) -> Table:
    q, p = whiteness.ljung_box(residual, lags, runs)
    sizes, rms, expected = whiteness.rms_against_bin_size(residual, runs)
    excess = rms / np.where(expected > 0, expected, np.nan)
    columns = {
        "wavelength": wavelength * u.um,
        "rms": rms[:, 0],
        "ljung_box": q,
        "p_value": p,
        "white": (p >= alpha) & np.isfinite(rms[:, 0]),
        "kl_divergence": whiteness.kl_divergence(residual),
        "red_noise": excess[:, min(1, len(sizes) - 1) :][:, -_RED_SIZES:].mean(axis=1),
        "acf": whiteness.acf(residual, lags, runs),
        "binned_rms": rms,
        "white_rms": expected,
    }
    return Table(columns, meta={"bin_sizes": sizes.tolist()})


def _flag_too_quiet(table: Table, grid: Grid, tested: Bools) -> None:
    """Flag residuals that have lost noise. ``table`` has the tested channels' rows."""
    if grid.error is not None:
        stated = np.ma.median(np.ma.masked_invalid(grid.error[tested]), axis=1)
        factor = np.median(stated.filled(0.0) / np.asarray(table["rms"]))
        if factor > _FAR_BELOW:
            flag(
                "below-photon-noise",
                f"The residuals scatter {factor:.3g} times less than flux_err says. "
                "If the light curves were smoothed, or the model has fitted the "
                "noise, the errors of the depths are too small. Otherwise, check that "
                "flux_err has the same unit as flux.",
            )
    first = np.median(np.nan_to_num(table["acf"][:, 1]))
    values = np.isfinite(grid.flux[tested]).sum()
    if first < min(_ANTICORRELATED, -_CLEAR / np.sqrt(values)):
        flag(
            "anticorrelated-residuals",
            f"Successive residuals have a correlation of {first:.2f}. The light "
            "curves may have been filtered, the model may have fitted the noise, or "
            "two kinds of exposure may alternate. The errors of the depths cannot be "
            "trusted.",
        )


def _flag_doubts(
    table: Table, scaled: Floats, runs: Ints, lags: int, alpha: float
) -> None:
    """Test residuals of unit scatter, (channel, time), and their mean."""
    mean, independent = whiteness.channel_sum(scaled), _independent_channels(scaled)
    parts = scaled, mean[None]
    p = np.concatenate([residuals.chance_of_white(part, runs, lags) for part in parts])
    if found := _failures(table, p, alpha, independent):
        flag(
            "red-residuals",
            f"The residuals are correlated in time {found}. Systematics remain, so "
            "the depths may be biased and their errors too small.",
        )
    p = np.concatenate([residuals.chance_of_gaussian(part) for part in parts])
    if found := _failures(table, p, alpha, independent):
        flag(
            "non-gaussian-residuals",
            f"The residuals are not Gaussian {found}. Look for outliers, spots or "
            "flares, and remove them with clean.sigma or select.exclude.",
        )


def _failures(table: Table, p: Floats, alpha: float, independent: float) -> str:
    """Say where p-values, one a channel and last the mean's, are beyond chance."""
    if len(table) == 1:
        return f"(p = {p[-1]:.1g})" if p[-1] < _RARE else ""
    failed, found = p[:-1] < alpha, []
    # The binomial tail, continued to a fractional number of independent channels.
    k = failed.mean() * independent
    many = k > 0 and betainc(k, independent - k + 1, alpha) < _RARE
    if many or p[:-1].min() * len(failed) < min(residuals.STANDS_OUT, alpha):
        found.append(
            f"in {failed.sum()} of {len(failed)} channels "
            f"({listing(table['wavelength'][failed])} um)"
        )
    if p[-1] < _RARE:
        found.append(f"in the mean of the channels (p = {p[-1]:.1g})")
    return " and ".join(found)


def _independent_channels(scaled: Floats) -> float:
    """Count the channels, discounting those that share noise and so fail together."""
    sample = np.nan_to_num(scaled[:: len(scaled) // 200 + 1])
    if len(sample) < 2:
        return 1.0
    sample = sample / np.linalg.norm(sample, axis=1, keepdims=True)
    # Statistics that are quartic in the data correlate as the fourth power.
    alike = np.mean((sample @ sample.T)[np.triu_indices(len(sample), 1)] ** 4)
    return float(len(scaled) / (1 + (len(scaled) - 1) * alike))
