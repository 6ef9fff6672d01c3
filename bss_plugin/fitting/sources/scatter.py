"""The scatter from one sample to the next, and the part of it that is a channel's own.

Factor analysis of a short visit can explain any channel's white noise as one more
source, and then finds that channel's noise to be near zero (a Heywood case). The
scatter that a channel does not share with the others is a floor against that.
"""

import numpy as np

from bss_plugin._median import median
from bss_plugin._types import Floats, Ints
from bss_plugin.fitting.noise import priors
from bss_plugin.fitting.solve.plain import NOISE_FLOOR
from bss_plugin.fitting.sources.principal import principal_axes

_ROUNDING = 1e-13  # a variance this far below the largest is none
_SAME = 1e-6  # a neighbour this close, in units of the scatter, is a plain copy


def point_scatter(residual: Floats) -> Floats:
    """Measure the scatter, (channel,), between successive samples (channel, time)."""
    steps = np.diff(residual)
    steps -= steps.mean(axis=1, keepdims=True)
    return np.maximum(
        np.sqrt(np.vecdot(steps, steps) / steps.shape[1] / 2), NOISE_FLOOR
    )


def noise_floor(residual: Floats) -> Floats:
    """Give the lowest white noise that each channel can plausibly have.

    This is the floor in equation (2) of the model.

    Parameters
    ----------
    residual : ndarray, (channel, time)
        Relative residuals, with no missing values.

    Returns
    -------
    ndarray, (channel,)
        A fixed share of the point-to-point scatter that the other channels do not
        predict, in relative flux.
    """
    scatter = point_scatter(residual)
    stride = 1 + residual.shape[1] // priors.FLOOR_MOST_SAMPLES
    steps = residual[:, 1::stride] - residual[:, :-1:stride]
    steps /= np.sqrt(2) * scatter[:, None]
    channels, samples = steps.shape
    own = np.empty(steps.shape)
    groups = min(channels, priors.FLOOR_MOST_PREDICTORS)
    for group in np.array_split(np.arange(channels), groups):
        others = steps[_predictors(group, channels)]
        count = min(len(others), samples // priors.FLOOR_SAMPLES_PER_PREDICTOR)
        left = steps[group]
        if 0 < count == len(others):
            gram = others @ others.T
            gram += (_ROUNDING * gram.trace() + NOISE_FLOOR**2) * np.eye(count)
            left = left - np.linalg.solve(gram, others @ left.T).T @ others
        elif count:  # only the strongest directions among the predictors are used
            variances, axes = principal_axes(others)
            kept = np.flatnonzero(variances[:count] > _ROUNDING * variances[0])
            axes = axes[:, kept] / np.sqrt(samples * variances[kept])
            left = left - left @ others.T @ axes @ axes.T @ others
        # The regression has used up `count` degrees of freedom.
        own[group] = left * np.sqrt(samples / (samples - count))
    unshared = np.array([_robust_scatter(row) for row in own])
    copies = np.flatnonzero(np.abs(np.diff(steps, axis=0)).max(axis=1) < _SAME)
    unshared[copies] = unshared[copies + 1] = 0.0
    share = np.maximum(
        priors.FLOOR_SHARE_OF_UNSHARED * unshared, priors.FLOOR_SHARE_OF_TOTAL
    )
    return np.maximum(share * scatter, NOISE_FLOOR)


def _robust_scatter(values: Floats) -> float:
    return median(np.abs(values - median(values))) / priors.MEDIAN_SIZE


def least_level(floor: Floats, noise: Floats) -> float:
    """Give the lowest plausible variance of channels that are divided by ``noise``.

    Both are (channel,). The typical channel is known better than any single one, so
    this bound is tighter than the `noise_floor` of each.
    """
    ratio = priors.FLOOR_SHARE_OF_TYPICAL / priors.FLOOR_SHARE_OF_UNSHARED
    return float(np.median(ratio * floor / noise) ** 2)


def _predictors(group: Ints, channels: int) -> Ints:
    """Choose the channels from which to predict a group of consecutive ones."""
    index = np.arange(channels)
    chosen = index[(index < group[0] - 1) | (index > group[-1] + 1)]
    if len(chosen) < priors.FLOOR_FEWEST_PREDICTORS:
        chosen = np.setdiff1d(index, group)
    return chosen[:: 1 + len(chosen) // (priors.FLOOR_MOST_PREDICTORS + 1)]
