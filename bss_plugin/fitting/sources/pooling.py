"""Each channel's measured noise, drawn towards the pattern of the supplied errors.

One Hubble visit measures a channel's noise to 10%, and to 30% where a source leans on
that channel. Supplied errors are often wrong in size, but right in how they vary
between channels. The data say how right: this is equation (2b) of the model.
"""

import numpy as np

from bss_plugin._types import Floats
from bss_plugin.fitting.noise import priors

_CENTRE_ROUNDS = 3  # of weighing the channels and averaging them in turn
_LEAST_DOF = 0.5  # keeps the error finite in a channel that is a source by itself


def pooled_noise(sigma: Floats, dof: Floats, supplied: Floats) -> tuple[Floats, float]:
    """Combine what each channel says of its noise with what the others say.

    Parameters
    ----------
    sigma : ndarray, (channel,)
        The white noise that each channel shows by itself, in relative flux.
    dof : ndarray, (channel,)
        The degrees of freedom of each of those measurements.
    supplied : ndarray, (channel,)
        The supplied errors, in any unit.

    Returns
    -------
    sigma : ndarray, (channel,)
    unpooled : float
        The share of a typical channel's value that is still its own measurement.
    """
    if len(sigma) < priors.POOLED_FEWEST_CHANNELS:
        return sigma, 1.0
    measured = 2 * np.log(sigma / supplied)
    error = 2 / np.maximum(dof, _LEAST_DOF)  # the variance of a variance's logarithm
    # These are (usual or stray, scatter, channel).
    scatter = np.array(priors.NOISE_SCATTERS)[:, None] ** 2 + error
    variance = np.array([scatter, scatter + priors.STRAY_NOISE_SCATTER**2])
    prior = np.array([1 - priors.P_STRAY_NOISE, priors.P_STRAY_NOISE])[:, None, None]
    centre = np.median(measured)
    for _ in range(_CENTRE_ROUNDS):
        density = (
            prior * np.exp(-((measured - centre) ** 2) / variance / 2) / variance**0.5
        ) + np.finfo(float).tiny
        either = density.sum(axis=0)
        evidence = np.log(either).sum(axis=1)
        odds = np.exp(evidence - evidence.max())
        weight = odds @ (np.sum(density / variance, axis=0) / either) / odds.sum()
        centre = weight @ measured / weight.sum()
    # The logarithm of a measured variance is too low, on average, by half its variance.
    pull, target = weight * error, centre + weight @ error / weight.sum() / 2
    return sigma * np.exp(pull * (target - measured) / 2), float(np.median(1 - pull))
