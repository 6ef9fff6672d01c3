"""Finding spikes in normalised light curves without touching real structure.

A sample is compared with the median of the five around it. That median follows a
step or an ingress exactly, however sharp it is. A spike must also stand clear of the
samples two away, which share its scan direction.
"""

from typing import NamedTuple

import numpy as np

from bss_plugin._median import median
from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.extraction import robust

_MEDIAN_NOISE = 1.17  # scatter of a sample about the median of its neighbours
_MANY = 5  # channels needed for their median to be a fair common curve


class _Spikes(NamedTuple):
    """For each sample: its height above the local median, and how that stands out."""

    height: Floats
    score: Floats  # the size of the height, in units of the noise
    sharp: Bools  # far beyond the spread of its neighbours
    alone: Bools  # neither neighbour goes half as far
    swing: Floats  # the range of the five samples
    first: Bools  # of a run
    last: Bools


def find_outliers(
    flux: Floats,
    error: Floats | None,
    runs: Ints,
    dip: Floats,
    sigma: float,
    gross: float,
) -> Bools:
    """Mark the outliers of light curves (channel, time) whose level is one.

    ``dip`` (time,) is the depth of an event that may be too brief to tell from one.
    """
    common = robust.median(flux)
    shared = _spikes(common, None, runs)
    jump = shared.sharp & (shared.score > sigma)
    jump &= ~((shared.height < 0) & (shared.height > -dip))
    bad_times = jump & (np.abs(shared.height) > gross)
    # Channels follow the common curve unequally, so part of its change remains.
    remains = shared.swing / 2 + 1.5 * np.abs(shared.height) * (shared.score > 3)
    known, many = np.isfinite(flux), len(flux) >= _MANY
    found, score = np.empty(flux.shape, bool), np.empty(flux.shape)
    for channel, series in enumerate(flux):
        own_error = None if error is None else error[channel]
        own = _spikes(series - common if many else series, own_error, runs)
        spike = own.sharp & (own.score > sigma)
        if len(flux) == 1:
            brief_dip = (own.height < 0) & ~own.alone
            spike &= jump & ~(own.first | own.last | brief_dip)
        else:
            spike &= ~(own.first & (own.height < 0) & (own.height > -gross))  # a ramp
        if many:
            spike &= np.abs(own.height) > remains
        found[channel], score[channel] = spike, own.score
    if len(flux) > 1:
        times = found.any(axis=0)
        score = score[:, times]
        found[:, times] &= score > 3.5 * _upper_quartile(score, known[:, times])
    return (found | bad_times) & known


def _spikes(series: Floats, error: Floats | None, runs: Ints) -> _Spikes:
    where = np.flatnonzero(np.isfinite(series))
    x = series[where]
    window, first, last = _windows(where, runs[where])
    around = x[window]  # (5, sample)
    around -= _median_of_five(around)
    height, size = around[2], np.abs(around[2])
    scale = (
        1.0 if error is None else np.maximum(error[where] / np.median(error[where]), 1)
    )
    clear = (around * height < height**2 / 2) | (window == window[2])
    found = (
        height,
        size / (_MEDIAN_NOISE * _noise(x) * scale),
        (size > 3 * _median_of_five(np.abs(around))) & clear[0] & clear[4],
        clear[1] & clear[3],
        np.ptp(around, axis=0),
        first,
        last,
    )
    whole = [np.zeros(len(series), array.dtype) for array in found]
    for target, array in zip(whole, found, strict=True):
        target[where] = array
    return _Spikes(*whole)


def _windows(where: Ints, runs: Ints) -> tuple[Ints, Bools, Bools]:
    """Index five samples around each, mirrored at gaps and at long masked spells."""
    first = np.ones(len(where), bool)
    first[1:] = (np.diff(runs) != 0) | (np.diff(where) > 3)
    last = np.roll(first, -1)
    window = np.arange(len(where)) + np.arange(-2, 3)[:, None]
    starts, stops = np.flatnonzero(first), np.flatnonzero(last)
    # Only the two samples at each end of a run reach beyond it.
    near = np.flatnonzero(first | last | np.roll(first, 1) | np.roll(last, -1))
    run = starts.searchsorted(near, side="right") - 1
    start, stop = starts[run], stops[run]
    mirrored = stop - np.abs(stop - start - np.abs(window[:, near] - start))
    window[:, near] = np.maximum(mirrored, start)
    return window, first, last


def _median_of_five(rows: Floats) -> Floats:
    """Give the median down five rows, several times as fast as sorting does."""
    a, b, c, d, e = rows
    # Neither the least nor the greatest of any four can be the median of the five.
    one = np.maximum(np.minimum(a, b), np.minimum(c, d))
    other = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.clip(e, np.minimum(one, other), np.maximum(one, other))


def _noise(x: Floats) -> float:
    """Measure white noise from second differences, erring high in a short series."""
    if len(x) < 10:
        return np.inf
    estimates = []
    for lag in (1, 2):  # lag 2 is blind to alternating scan directions
        bend = np.abs(x[2 * lag :] - 2 * x[lag:-lag] + x[: -2 * lag])
        limit = 6 * median(bend) or np.inf
        estimates.append(np.sqrt(np.mean(bend[bend <= limit] ** 2) / 6))
    chosen = estimates[1] if estimates[1] < 0.6 * estimates[0] else estimates[0]
    return max(chosen * (1 + 12 / len(x)), 1e-9)


def _upper_quartile(score: Floats, known: Bools) -> Floats:
    """Give at each time a high score that is not the highest, unless it is alone."""
    ordered = np.sort(np.where(known, score, np.inf), axis=0)
    return ordered[3 * (known.sum(axis=0) - 1) // 4, np.arange(score.shape[1])]
