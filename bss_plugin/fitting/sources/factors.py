"""Each channel's white noise by factor analysis: equation (2) of the model."""

import numpy as np

from bss_plugin._types import Floats
from bss_plugin.fitting.noise import priors
from bss_plugin.fitting.sources.directions import count_above_edge
from bss_plugin.fitting.sources.pooling import pooled_noise
from bss_plugin.fitting.sources.principal import principal_axes
from bss_plugin.fitting.sources.scatter import least_level, point_scatter

_MOST_ROUNDS = 30  # at one rank, should the noise not settle
_EVENT_DOF = 2  # each channel's level and depth have already been fitted


def factor_noise(
    residual: Floats, floor: Floats, supplied: Floats | None = None
) -> Floats:
    """Find each channel's own noise, with the fewest shared factors that fit.

    Wrong weights fake weak factors, which then confirm the weights. So the rank grows
    from below, and the weights start afresh at each one.

    Parameters
    ----------
    residual : ndarray, (channel, time)
        Relative residuals, with the Jacobian projected out and nothing missing.
    floor : ndarray, (channel,)
        The least noise allowed, in relative flux.
    supplied : ndarray, (channel,), optional
        The pattern that the noise is expected to have, in any unit.

    Returns
    -------
    ndarray, (channel,)
        The standard deviation of the white noise, in relative flux.
    """
    channels, samples = residual.shape
    start, rank = point_scatter(residual), 0
    axes: Floats = np.zeros((channels, 0))
    while True:
        sigma, axes = start, axes[:, :rank]
        for _ in range(_MOST_ROUNDS):
            if rank:
                axes = principal_axes(residual / sigma[:, None], rank, axes)[1]
            before = sigma
            sigma = updated_noise(residual, sigma, axes, floor, supplied)[0]
            # A change common to all channels would not turn the axes.
            if np.ptp(np.log(sigma / before)) < priors.FACTOR_TOLERANCE:
                break
        variances, axes = principal_axes(residual / before[:, None], priors.RANK_LIMIT)
        least = least_level(floor, before)
        count, _level = count_above_edge(variances, channels, samples, least)
        if count <= rank:
            return sigma
        with_ties = np.sum(variances > variances[rank] / priors.FACTOR_TIE_RATIO)
        rank = max(rank + 1, min(int(with_ties), count))


def updated_noise(
    residual: Floats,
    sigma: Floats,
    axes: Floats,
    floor: Floats,
    supplied: Floats | None = None,
) -> tuple[Floats, float]:
    """Take one step towards the noise that the directions leave in each channel.

    Parameters
    ----------
    residual : ndarray, (channel, time)
        As for `factor_noise`.
    sigma, floor : ndarray, (channel,)
        The present estimate of the noise, and the least allowed, in relative flux.
    axes : ndarray, (channel, rank)
        Orthonormal directions among the channels divided by ``sigma``.
    supplied : ndarray, (channel,), optional
        As for `factor_noise`. Without it, each channel is measured by itself.

    Returns
    -------
    sigma : ndarray, (channel,)
        The next estimate.
    unpooled : float
        As `pooled_noise` gives it.
    """
    dof = max(residual.shape[1] - axes.shape[1] - _EVENT_DOF, 1)
    rest = (axes * sigma[:, None]) @ ((axes / sigma[:, None]).T @ residual)
    rest -= residual
    left = np.vecdot(rest, rest) / sigma**2 / dof
    # Projection leaves 1 - leverage of a channel's variance. Where that is little, the
    # estimate left / (1 - leverage) is poor, and is drawn towards the typical one.
    leverage = np.sum(axes**2, axis=1)
    typical = left.sum() / np.sum(1 - leverage)
    prior_weight = priors.FACTOR_SHRINKAGE * leverage
    variance = (left + prior_weight * typical) / (1 - leverage + prior_weight)
    sigma, unpooled = np.maximum(sigma * np.sqrt(variance), floor), 1.0
    if supplied is not None:
        sigma, unpooled = pooled_noise(sigma, dof * (1 - leverage) ** 2, supplied)
    return np.maximum(sigma, floor), unpooled
