"""Tests of whether a series is white, Gaussian noise.

The last axis is time, and any axes may precede it. NaN marks a missing sample.
``runs`` labels each sample's stretch of even sampling; no pair or bin spans two.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, xlogy

from bss_plugin._types import Bools, Floats, Ints

_FEWEST_BINS = 8


class Binned(NamedTuple):
    """The scatter of binned samples, and what white noise would give."""

    sizes: Ints
    rms: Floats
    expected: Floats


def acf(x: Floats, lags: int, runs: Ints | None = None) -> Floats:
    """Give the autocorrelation at lags 0 to ``lags``, divided by that at lag 0.

    Parameters
    ----------
    x : ndarray, (..., time)
        The series.
    lags : int
        The longest lag, in samples.
    runs : ndarray, (time,), optional
        A label for each stretch of even sampling.

    Returns
    -------
    ndarray, (..., lags + 1)
        Zero at lags with no pairs; NaN for a constant or empty series.
    """
    sums = _lagged_sums(_centred(x)[0], lags, runs)
    return _ratio(sums, sums[..., :1])


def ljung_box(
    x: Floats, lags: int = 20, runs: Ints | None = None, *, strict: bool = False
) -> tuple[Floats, Floats]:
    """Test for correlation in time (Ljung & Box 1978).

    Q = n (n + 2) sum(rho^2 / pairs), where a lag's count of pairs is n - lag in an
    unbroken series. Lags over n / 4, or with under n / 4 pairs, are left out.

    Parameters
    ----------
    x : ndarray, (..., time)
        The series.
    lags : int
        The most lags to use.
    runs : ndarray, (time,), optional
        A label for each stretch of even sampling.
    strict : bool
        In a short series Q scatters more than chi-square, by about 1 + 2 lags / n in
        variance, so small p-values are too common. If true, allow for that.

    Returns
    -------
    q, p : ndarray, (...)
        The statistic, and the chance that white noise exceeds it. They are 0 and 1
        where there is nothing to test.
    """
    centred, known = _centred(x)
    lags = min(lags, centred.shape[-1] // 4)
    sums = _lagged_sums(centred, lags, runs)
    counts = _lagged_sums(known.astype(float), lags, runs)
    n, pairs = counts[..., :1], counts[..., 1:]
    used = (4 * pairs >= n) & (4 * np.arange(1, lags + 1) <= n) & (sums[..., :1] > 0)
    terms = n * (n + 2) * _ratio(_ratio(sums[..., 1:], sums[..., :1]) ** 2, pairs)
    q = np.where(used, terms, 0).sum(axis=-1)
    freedom = np.maximum(used.sum(axis=-1), 1)
    spread = 1 + 2 * freedom / np.maximum(n[..., 0], 1) if strict else 1
    return q, chdtrc(freedom / spread, q / spread)


def gaussianity(x: Floats) -> tuple[Floats, Floats]:
    """Compare samples with a Gaussian of their own mean and variance.

    The samples are counted in about n^0.4 bins of equal Gaussian probability, so
    that 2 n times the divergence is the statistic of a G-test.

    Parameters
    ----------
    x : ndarray, (..., time)
        The samples.

    Returns
    -------
    divergence, p : ndarray, (...)
        As `kl_divergence`, and the chance that Gaussian samples exceed it. Both are
        NaN for a constant series or one of under 20 samples.
    """
    centred, known = _centred(x)
    found = np.full((2, *centred.shape[:-1]), np.nan)
    for index in np.ndindex(centred.shape[:-1]):
        values = centred[index][known[index]]
        if len(values) >= 20 and values.any():
            found[:, *index] = _g_test(values / values.std())
    return found[0], found[1]


def kl_divergence(x: Floats) -> Floats:
    """Give the Kullback-Leibler divergence of samples from a Gaussian.

    Parameters
    ----------
    x : ndarray, (..., time)
        The samples.

    Returns
    -------
    ndarray, (...)
        The divergence of their histogram in nats, less the part expected by chance,
        and at least 0. A histogram blurs the far tails, so this is a lower bound.
    """
    return gaussianity(x)[0]


def rms_against_bin_size(x: Floats, runs: Ints | None = None) -> Binned:
    """Average in ever longer bins, and compare the scatter with white noise's.

    Parameters
    ----------
    x : ndarray, (..., time)
        The series.
    runs : ndarray, (time,), optional
        A label for each stretch of even sampling.

    Returns
    -------
    sizes : ndarray, (size,)
        Samples in a bin: 1, 2, 4 and so on, while eight whole bins remain.
    rms, expected : ndarray, (..., size)
        The scatter of the bins' means, each weighted by its count of samples, and
        that of white noise with the same unbinned scatter.
    """
    centred, known = _centred(x)
    length = centred.shape[-1]
    labels = np.zeros(length, int) if runs is None else np.asarray(runs)
    breaks = np.r_[0, np.flatnonzero(labels[1:] != labels[:-1]) + 1, length]
    sizes, rms, counts = [1], [], []
    while np.sum(np.diff(breaks) // (2 * sizes[-1])) >= _FEWEST_BINS:
        sizes.append(2 * sizes[-1])
    place = np.arange(length) - np.repeat(breaks[:-1], np.diff(breaks))
    for size in sizes:
        starts = np.flatnonzero(place % size == 0)
        total = np.add.reduceat(centred, starts, axis=-1)
        count = np.add.reduceat(known, starts, axis=-1, dtype=float)
        filled = np.count_nonzero(count, axis=-1)
        counts.append(_ratio(count.sum(axis=-1), filled))
        power = np.sum(total**2 / np.maximum(count, 1), axis=-1)
        rms.append(np.sqrt(_ratio(power, (filled - 1) * counts[-1])))
    expected = rms[0][..., None] / np.sqrt(np.stack(counts, axis=-1))
    return Binned(np.array(sizes), np.stack(rms, axis=-1), expected)


def channel_sum(scaled: Floats) -> Floats:
    """Add (channel, time) residuals of unit variance, so that shared noise stands out.

    Dividing by the root of the count keeps the variance even where channels drop out.
    """
    known = np.isfinite(scaled)
    count = known.sum(axis=0)
    return np.sum(scaled, axis=0, where=known) / np.sqrt(np.where(count, count, np.nan))


def _g_test(z: Floats) -> tuple[float, float]:
    n = len(z)
    bins = max(round(n**0.4), 5)
    cells = np.minimum((ndtr(z) * bins).astype(int), bins - 1)
    share = np.bincount(cells, minlength=bins) / n
    divergence = max(xlogy(share, share * bins).sum(), 0.0)
    # A mean and variance taken from unbinned samples cost between 0 and 2 degrees.
    chance = (bins - 2.5) / (2 * n)
    return max(divergence - chance, 0.0), chdtrc(bins - 2, 2 * n * divergence)


def _centred(x: Floats) -> tuple[Floats, Bools]:
    """Take off the mean, and put zero where a sample is missing."""
    x = np.ma.filled(np.ma.asarray(x, dtype=np.float64), np.nan)
    known = np.isfinite(x)
    # Measured from one of its own samples, a constant series is exactly zero.
    first = np.take_along_axis(x, known.argmax(axis=-1, keepdims=True), axis=-1)
    x = np.subtract(x, first, out=np.zeros_like(x), where=known)
    mean = x.sum(axis=-1, keepdims=True) / np.maximum(known.sum(-1, keepdims=True), 1)
    return (x - mean) * known, known


def _lagged_sums(x: Floats, lags: int, runs: Ints | None) -> Floats:
    length = x.shape[-1]
    sums = np.zeros((*x.shape[:-1], lags + 1))
    for lag in range(min(lags + 1, length)):
        early, late = x[..., : length - lag], x[..., lag:]
        if runs is not None and not np.all(same := runs[: length - lag] == runs[lag:]):
            early = early * same
        sums[..., lag] = np.vecdot(early, late)
    return sums


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom > 0, bottom, np.nan)
