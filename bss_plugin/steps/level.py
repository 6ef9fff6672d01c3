"""Flux about zero, which has no level against which a depth could be measured."""

import numpy as np

from bss_plugin._types import Bools, Floats
from bss_plugin.errors import InputError

# The share of negative samples in noise of 1.5 times the level. Flux less its median
# has half, and so has blank sky.
_OFTEN = 0.25
_SELDOM = 0.01  # a star's flux is negative only in a few faulty samples
# Flux less its mean may lie above zero except in a brief transit. Its mean is then
# under this part of its median, even after some of the times have been cut.
_CANCELLED = 0.5
REMEDY = (
    "If the star's level was subtracted, add it back. For a table in ppm, ppt or per "
    "cent, name the unit in the heading, as in 'flux (ppm)'. For magnitudes, set "
    "read.magnitudes = true."
)


def about_zero(flux: Floats) -> Bools:
    """Mark the channels, (channel,), whose flux, (channel, time), straddles zero."""
    found = np.zeros(len(flux), bool)
    for index in np.flatnonzero(np.any(flux < 0, axis=1) & np.any(flux > 0, axis=1)):
        known = flux[index][np.isfinite(flux[index])]
        cancels = abs(known.mean()) < _CANCELLED * abs(np.median(known))
        dips = np.ptp(known[known < 0]) > 0  # not one outlier, or one fill value
        found[index] = (cancels and dips) or np.mean(known < 0) >= _OFTEN
    return found


def refuse_about_zero(flux: Floats) -> None:
    """Refuse flux, (channel, time), that is mostly about zero and nowhere a star's."""
    zero, count = about_zero(flux), np.isfinite(flux).sum(axis=1)
    lit = ~zero & (np.sum(flux <= 0, axis=1) < _SELDOM * count)
    if not lit.any() and zero.sum() > np.count_nonzero(count) / 2:
        raise InputError(
            f"The flux lies about zero, so no depth can be measured. {REMEDY}"
        )
