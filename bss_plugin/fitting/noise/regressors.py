"""The user's state vectors, as bases for equation (4) of the model.

A state vector is measured with noise, which dilutes its fitted coefficient and leaves
part of the slow systematics in. So each is also offered with that noise smoothed away.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bss_plugin._types import Floats, Ints
from bss_plugin.fitting.noise import priors
from bss_plugin.fitting.noise.bases import Basis, make_basis

_WIDTHS = 10  # of smoothing that are tried, evenly in the logarithm from one sample
_WIDEST = 0.25  # of the longest stretch; a wider Gaussian gives little but its mean
_LEAST_WEIGHT = 1e-3  # a sample alone in its stretch has no neighbours


def with_denoised(values: Floats, stretch: Ints) -> Floats:
    """Pair each regressor with a smoothed copy.

    The width of the smoothing is chosen by leave-one-out cross-validation.

    Parameters
    ----------
    values : ndarray, (regressor, time)
    stretch : ndarray, (time,)
        Labels. Nothing is carried across a change of label.

    Returns
    -------
    ndarray, (regressor, 2, time)
        Each regressor as given, and smoothed.
    """
    if len(values) == 0:
        return np.zeros((0, 2, len(stretch)))
    parts = np.split(values, np.flatnonzero(np.diff(stretch)) + 1, axis=1)
    longest = max(part.shape[1] for part in parts)
    smooth, errors = [], []
    for width in np.geomspace(1, max(_WIDEST * longest, 2), _WIDTHS):
        both = [_smoothed(part, width) for part in parts]
        mean, held_out = np.concatenate(both, axis=-1)
        smooth.append(mean)
        errors.append(np.sum((held_out - values) ** 2, axis=1))
    # Where the narrowest width is best, the fast changes are real and not noise.
    smooth[0] = values
    best = np.argmin(errors, axis=0)
    # So they are where no width predicts anything, as in the direction of a scan.
    best[np.min(errors, axis=0) >= values.shape[1] * values.var(axis=1)] = 0
    denoised = [smooth[width][regressor] for regressor, width in enumerate(best)]
    return np.stack([values, np.array(denoised)], axis=1)


def _smoothed(values: Floats, width: float) -> Floats:
    """Give a Gaussian mean about each sample, with that sample and without."""
    # A last row of ones gives the sums of the weights, which fall at the ends.
    rows = np.vstack([values, np.ones(values.shape[1])])
    sums = gaussian_filter1d(rows, width, axis=1, mode="constant")
    others = sums - rows / (np.sqrt(2 * np.pi) * width)
    held_out = others[:-1] / np.maximum(others[-1], _LEAST_WEIGHT)
    return np.array([sums[:-1] / sums[-1], held_out])


def offered(
    names: Sequence[str], pairs: Floats, chances: Mapping[str, float] | None = None
) -> list[Basis]:
    """Offer each regressor as measured, denoised, or both.

    Parameters
    ----------
    names : sequence of str
    pairs : ndarray, (regressor, 2, time)
        As `with_denoised` gives them.
    chances : mapping of str to float, optional
        The probability that a source follows each, if it is not the usual one.

    Returns
    -------
    list of Basis
    """
    members = [[1, 0], [0, 1], [1, 1]]
    bases = [
        make_basis(name, pair, (chances or {}).get(name, priors.P_REGRESSOR), members)
        for name, pair in zip(names, pairs, strict=True)
    ]
    return [replace(basis, measured=True) for basis in bases]
