"""Marking in the spectrum those channels that behave unlike the rest."""

import numpy as np
from astropy.table import Table
from scipy.ndimage import median_filter

from bss_plugin._types import Bools, Floats
from bss_plugin.data import sampling
from bss_plugin.data.flags import flag, listing
from bss_plugin.data.grid import Grid
from bss_plugin.steps import residuals

_NOISY = 3.0  # times the scatter of the neighbouring channels
_NEIGHBOURS = 5  # channels, with the one in question
# Among so few channels, shared sources often lie mostly in one or two, which are then
# modelled as faults. Their errors allow for that, and the others are unharmed.
_PAIR_AMONG = 8


def mark_suspects(spectrum: Table, fitted: Grid) -> None:
    """Complete the column ``suspect``, which the fit may have begun, and flag it."""
    if len(spectrum) == 1:
        return
    residual = residuals.residuals_of(fitted)
    rms = np.zeros(len(residual))
    for rows in residuals.blocks(residual):
        rms[rows] = np.ma.masked_invalid(residual[rows]).std(axis=1).filled(0.0)
    faulty = np.array(spectrum.columns.get("suspect", np.zeros(len(rms))), bool)
    is_pair = faulty.sum() == 2 and len(faulty) >= _PAIR_AMONG
    if not (is_pair or residuals.are_few(faulty)):
        flag(
            "many-faulty-channels",
            f"{faulty.sum()} of the {len(faulty)} channels have systematics of their "
            "own, which is too many to trust the rest.",
        )
    odd = rms > _NOISY * median_filter(rms, _NEIGHBOURS, mode="mirror")
    if (tested := rms > 0).any():
        residual = residual[tested]
        residual /= rms[tested, None]
        odd[tested] |= _fail_alone(residual, fitted.time)
    spectrum["suspect"] = faulty | odd
    if (odd & ~faulty).any():
        flag(
            "suspect-channels",
            f"The channels at {listing(fitted.wavelength[odd & ~faulty])} um are far "
            "noisier than their neighbours, or their residuals are not white and "
            "Gaussian. They are marked in the column suspect. Do not believe a feature "
            "that rests on them.",
        )


def _fail_alone(scaled: Floats, time: Floats) -> Bools:
    """Mark the channels that fail a test beyond chance, unless many do."""
    lags = residuals.usable_lags(residuals.USUAL_LAGS, len(time))
    p = np.minimum(
        residuals.chance_of_white(scaled, sampling.orbits(time), lags),
        residuals.chance_of_gaussian(scaled),
    )
    failed = p * len(p) < residuals.STANDS_OUT
    return failed if residuals.are_few(failed) else np.zeros(len(p), bool)
