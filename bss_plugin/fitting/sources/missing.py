"""Filling missing values, so that channels can be combined at every time."""

import numpy as np

from bss_plugin._types import Floats
from bss_plugin.fitting.noise import priors
from bss_plugin.fitting.sources.principal import principal_axes

_TINY = 1e-300  # avoids dividing by zero for a constant channel
_ROUNDS = 12  # of finding the axes and filling in from them in turn


def completed(x: Floats, rank: int = priors.FILL_RANK, rounds: int = _ROUNDS) -> Floats:
    """Fill in missing values from what the other channels do at that time.

    Parameters
    ----------
    x : ndarray, (channel, time)
        NaN where missing. Every channel needs at least one value.
    rank : int, optional
        The number of principal components used, up to half that of the channels.
    rounds : int, optional
        How often to find the components and fill in from them.

    Returns
    -------
    ndarray, (channel, time)
        With no NaN.
    """
    missing = np.isnan(x)
    if not missing.any():
        return x
    x, index = x.copy(), np.arange(x.shape[1])
    for channel in np.flatnonzero(missing.any(axis=1)):
        row, gap = x[channel], missing[channel]
        row[gap] = np.interp(index[gap], index[~gap], row[~gap])
    # Equal scatter keeps the noisiest channels from choosing the axes.
    scale = np.diff(x).std(axis=1, keepdims=True) + _TINY
    x /= scale
    rank = max(min(rank, len(x) // 2), 1)
    (channels, times), axes = np.nonzero(missing), None
    level = np.zeros((len(x), 1))
    for _ in range(rounds):
        mean = x.mean(axis=1, keepdims=True)
        x -= mean
        level += mean
        axes = principal_axes(x, rank, axes)[1]
        x[channels, times] = np.vecdot(axes[channels], (x.T @ axes)[times])
    x += level
    x *= scale
    return x
