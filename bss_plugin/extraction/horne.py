"""Optimal sums down the columns, and outlier rejection (Horne 1986, PASP 98, 609)."""

import numpy as np

from bss_plugin._types import Bools, Floats


def weights(profile: Floats, inverse: Floats) -> Floats:
    """Give the weights of least variance that sum a column to its flux.

    All are (..., row, column). ``inverse`` is one over the variance, and 0 at bad
    pixels. It must come from a model: the data's own would favour low pixels.
    """
    weight = profile * inverse
    norm = down(weight, profile)[..., None, :]
    weight /= np.where(norm > 0, norm, np.inf)
    return weight


def down(left: Floats, right: Floats | Bools) -> Floats:
    """Sum the products of two arrays, (..., row, column), down each column."""
    return np.einsum("...yx,...yx->...x", left, right)


def chi_squared(data: Floats, profile: Floats, inverse: Floats) -> Floats:
    """Give the misfit of each column to its profile, with its flux free."""
    weight = profile * inverse
    norm = down(weight, profile)
    flux = down(weight, data) / np.where(norm > 0, norm, np.inf)
    misfit = np.multiply(profile, flux[..., None, :], out=weight)
    misfit -= data
    misfit *= misfit
    return down(misfit, inverse)


def box_weights(profile: Floats, good: Floats | Bools) -> Floats:
    """Give equal weights, scaled up for the light that bad pixels would hold."""
    share = (profile * good).sum(axis=-2, keepdims=True)
    return good / np.where(share > 0, share, np.inf)


def outliers(data: Floats, profile: Floats, inverse: Floats, clip: float) -> Bools:
    """Find pixels, (time, row, column), that do not fit their column's profile.

    The flux of each column is free, so a change of brightness rejects nothing. The
    worst pixel goes first, judged against a fit to the others, and the fit is redone.
    """
    rejected = np.zeros(data.shape, bool)
    t, x = np.nonzero(_misfit(data, profile, inverse).max(axis=1) > clip**2)
    data, profile, inverse = (a[t, :, x].T for a in (data, profile, inverse))
    for _ in range(len(data) // 2):
        misfit = _misfit(data, profile, inverse)
        left = misfit.max(axis=0) > clip**2
        if not left.any():
            break
        worst, t, x = misfit.argmax(axis=0)[left], t[left], x[left]
        data, profile, inverse = (a[:, left] for a in (data, profile, inverse))
        inverse[worst, np.arange(len(t))] = 0
        rejected[t, worst, x] = True
    return rejected


def _misfit(data: Floats, profile: Floats, inverse: Floats) -> Floats:
    """Give each squared residual over its variance, allowing for its leverage."""
    weight = weights(profile, inverse)
    misfit = data - profile * (weight * data).sum(axis=-2, keepdims=True)
    misfit *= misfit
    misfit *= inverse
    weight *= profile
    misfit /= 1.0001 - weight
    return misfit
