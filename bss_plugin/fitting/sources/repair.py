"""Filling in missing values and finding outliers, once the directions are known."""

import numpy as np
from scipy.linalg import orth
from scipy.ndimage import uniform_filter1d
from scipy.sparse import csr_array

from bss_plugin._median import median
from bss_plugin._types import Bools, Floats
from bss_plugin.fitting.noise import priors
from bss_plugin.fitting.solve.plain import grams

_TINY = 1e-300
_DEPENDENT = 1e-8  # the relative singular value of a redundant row of the basis
_FILL_ROUNDS = 4  # of fitting the channels' own terms and the sources in turn
_LEAST_DIVISOR = 1e-3  # a channel that is a source by itself has no remainder to scale


def filled(residual: Floats, basis: Floats, sigma: Floats, axes: Floats) -> Floats:
    """Replace NaN by its expectation under equation (1) of the model.

    Parameters
    ----------
    residual : ndarray, (channel, time)
        Relative residuals, NaN where missing.
    basis : ndarray, (term, time)
        A constant and the event's Jacobian, which every channel has freely.
    sigma : ndarray, (channel,)
        The white noise, in relative flux.
    axes : ndarray, (channel, rank)
        Orthonormal directions among the channels divided by ``sigma``.

    Returns
    -------
    ndarray, (channel, time)
        The residuals, with what the other channels and the channel's own event imply
        in place of each NaN.
    """
    seen = np.isfinite(residual)
    if seen.all():
        return residual
    y = np.where(seen, residual, 0.0)
    y /= sigma[:, None]
    basis = basis / (np.linalg.norm(basis, axis=1, keepdims=True) + _TINY)
    basis = orth(basis.T, _DEPENDENT).T
    incomplete = ~seen.all(axis=0)
    # Neither the axes nor the basis are orthonormal over the values that are seen, so
    # each channel, and each incomplete time, has normal equations of its own.
    by_time = grams(seen[:, incomplete].T, axes.T)
    # A sum over the values seen is that over all, less that over the few missing ones.
    channels, times = np.nonzero(~seen)
    along_basis, along_axes = y @ basis.T, axes.T @ y
    sources = np.zeros(along_axes.shape)
    # A term may rest on one sample, as that of an ingress can. Where that sample is
    # missing, only a prior keeps the term as small as it is in the other channels.
    # The prior is set along its own axes, since those of the basis are arbitrary.
    power, turn = np.linalg.eigh(along_basis.T @ along_basis / len(y))
    usual = priors.FILL_TERM_ALLOWANCE * (np.maximum(power, 0) + 1)
    inverse = np.linalg.inv(grams(seen, basis) + turn / usual @ turn.T)

    def where_missing(loadings: Floats, series: Floats) -> csr_array:
        values = np.vecdot(loadings[channels], series.T[times])
        return csr_array((values, (channels, times)), shape=y.shape)

    for _ in range(_FILL_ROUNDS):
        shared = axes @ (sources @ basis.T) - where_missing(axes, sources) @ basis.T
        own = np.vecdot(inverse, (along_basis - shared)[:, None])
        sources = along_axes - axes.T @ own @ basis + axes.T @ where_missing(own, basis)
        # A Gaussian prior keeps a source finite where its channels are all missing.
        excess = sources.var(axis=1) - 1
        prior = np.diag(1 / np.maximum(excess, priors.FILL_LEAST_SOURCE_VARIANCE))
        solved = np.linalg.solve(by_time + prior, sources.T[incomplete, :, None])
        sources[:, incomplete] = solved[..., 0].T
    expected = np.vecdot(own[channels], basis.T[times])
    expected += np.vecdot(axes[channels], sources.T[times])
    full = y  # which is no longer needed, and as large
    np.copyto(full, residual)
    full[channels, times] = expected * sigma[channels]
    return full


def find_outliers(remainder: Floats, axes: Floats) -> Bools:
    """Mark lone values that the sources do not explain, the worst at each time.

    Parameters
    ----------
    remainder : ndarray, (channel, time)
        What the sources leave, in units of the white noise.
    axes : ndarray, (channel, rank)
        The orthonormal directions that were projected out.

    Returns
    -------
    ndarray of bool, (channel, time)
        True at the outliers.
    """
    window = priors.REPAIR_WINDOW
    leverage = np.sum(axes**2, axis=1)
    size = uniform_filter1d(remainder, window, axis=1, mode="mirror")
    size -= remainder
    np.abs(size, out=size)
    size /= np.sqrt(np.maximum(1 - leverage, _LEAST_DIVISOR))[:, None]
    # Sizes count from the running level, so their scale does too, not from the median.
    scatter = np.array([[median(row)] for row in size]) / priors.MEDIAN_SIZE
    size /= np.maximum(scatter, _LEAST_DIVISOR)
    # A stretch that is noisy in all channels is not a run of outliers.
    capped = (np.minimum(row, priors.REPAIR_CAP_SIGMA) ** 2 for row in size)
    power = sum(capped, np.zeros(size.shape[1])) / len(size)
    size /= np.sqrt(np.maximum(uniform_filter1d(power, window), 1))
    among_worst = size > priors.REPAIR_SHARE_OF_WORST * size.max(axis=0)
    return (size > priors.REPAIR_OUTLIER_SIGMA) & among_worst
