"""Taking out of a target's light curves what comparison stars show of the sky.

Dividing by a comparison star adds all of its noise. Here only its signal is divided
out: the sources that its channels share, and of the rest whatever the target's same
channel follows. Its sources then serve as regressors, in case the two stars differ.
"""

from collections.abc import Sequence

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import orth
from scipy.special import softmax

from bss_plugin._types import Floats
from bss_plugin.fitting.noise.wiener import denoised
from bss_plugin.fitting.solve.plain import NOISE_FLOOR
from bss_plugin.fitting.sources.missing import completed
from bss_plugin.fitting.sources.principal import principal_axes
from bss_plugin.fitting.sources.scatter import point_scatter
from bss_plugin.fitting.sources.subspace import measure

# The sky's power in one channel, over the comparison's photon noise, is a Lorentzian
# of one of these heights and so many corner frequencies, plus a white part. The grid
# runs from not dividing at all to dividing outright.
_HEIGHTS, _CORNERS, _WHITE_SKY = (1.0, 10.0, 100.0, 1000.0), 4, (0.0, 1.0, 30.0)
_UNLIKE = 0.2  # the chance that a channel differs from the rest, as in a telluric band
# A source counts as shared if its variance is this many times its noise's. A weaker one
# would be a poor regressor, and is left to the filter of each channel.
_STRONG = 10.0
_SLOW_MODES = 8  # about as fast as the event itself
_FOLLOWED = 4.0  # the ratio of powers at which the target clearly follows a source
_DEPENDENT = 1e-8  # the relative singular value of a redundant series


def sky_of(
    stars: Sequence[Floats], residual: Floats, jacobian: Floats
) -> tuple[Floats, Floats]:
    """Find what the sky does to each channel of the target.

    Parameters
    ----------
    stars : sequence of ndarray
        Each comparison star's relative flux, (channel, time) or (1, time), with NaN
        where it is missing.
    residual : ndarray, (channel, time)
        The target's relative residuals from a guess at its event.
    jacobian : ndarray, (term, time)
        The level and the derivatives of that event, which may yet change.

    Returns
    -------
    gain : ndarray, (channel, time)
        The factor by which to divide the target; NaN where no star has data.
    sources : ndarray, (source, time)
        What the stars' channels share, in units of their white noise and without it;
        none, if dividing by the gain leaves no trace of them.
    """
    logs = np.log([np.broadcast_to(star, residual.shape) for star in stars])
    seen = np.isfinite(logs).any(axis=0)
    dead = np.isfinite(logs).sum(axis=2) < 2
    filled = np.array(
        [completed(star) for star in np.where(dead[..., None], 0.0, logs)]
    )
    filled -= filled.mean(axis=2, keepdims=True)
    scatter = np.diff(filled).std(axis=2) + NOISE_FLOOR
    weight = np.where(dead, NOISE_FLOOR, scatter**-2.0)[..., None]
    mean = np.sum(weight * filled, axis=0) / weight.sum(axis=0)
    # One curve for all channels is all shared, and so is its noise.
    if all(len(star) == 1 for star in stars) and len(mean) > 1:
        noise = scatter.min() / np.sqrt(2)
        loadings, sources = np.full((len(mean), 1), noise), mean[:1] / noise
    else:
        loadings, sources = _shared(mean)
    rest, sources = mean - loadings @ sources, denoised(sources)
    if len(stars) > 1:  # a star's own variability shows in how it differs from the rest
        differences = np.mean((filled[1:] - mean) / scatter[1:, :, None], axis=1)
        sources = np.vstack([sources, differences * np.sqrt(len(mean))])
    residual = completed(residual)
    filters = _filters(rest, residual, np.vstack([jacobian, sources]))
    filtered = idct(filters * dct(rest, norm="ortho"), norm="ortho")
    filtered += loadings @ sources[: loadings.shape[1]]
    # Where the sky outweighs the noise on the event's time scale, a filter gains next
    # to nothing, and would leave red noise in place of white.
    sky = np.where(filters[:, :1] > 0.5, mean, filtered)
    unused = dead.all(axis=0)[:, None]  # such a channel stays as it is
    return np.where(seen | unused, np.exp(sky), np.nan), _needed(
        sources, residual - sky, jacobian
    )


def _shared(series: Floats) -> tuple[Floats, Floats]:
    """Give the loadings (channel, source) and sources that (channel, time) share."""
    if len(series) == 1:
        return np.zeros((1, 0)), series[:0]
    subspace = measure(series, np.ones((1, series.shape[1])))[0]
    sources = subspace.axes.T @ (series / subspace.sigma[:, None])
    if not len(sources):
        return subspace.mixing, sources
    variances, turn = principal_axes(sources)
    strong = turn[:, variances > _STRONG]
    sources = strong.T @ sources
    return subspace.mixing @ strong, sources


def _needed(sources: Floats, left: Floats, jacobian: Floats) -> Floats:
    """Keep the sources if what division has ``left``, (channel, time), follows them.

    A regressor that is not needed costs precision, since it shares some of the event's
    shape. The yardstick is the power in the slow modes that the sources do not explain.
    """
    event = orth(jacobian.T, _DEPENDENT)
    left = (left - left @ event @ event.T) / point_scatter(left)[:, None]
    if not len(sources):
        return sources
    span = orth((sources - sources @ event @ event.T).T, _DEPENDENT)
    explained = left @ span
    slow = dct(left - explained @ span.T, norm="ortho")[
        :, : _SLOW_MODES + len(jacobian)
    ]
    usual = max(np.sum(slow**2) / _SLOW_MODES, len(left))
    is_followed = np.sum(explained**2, axis=0).max(initial=0) > _FOLLOWED * usual
    return sources if is_followed else sources[:0]


def _filters(own: Floats, residual: Floats, known: Floats) -> Floats:
    """Give the share, (channel, mode), of the ``own`` changes that the target has too.

    That is a Wiener filter. Each channel's is averaged over a grid of spectra for the
    sky, by how well they predict the target in that channel and in the others.

    Parameters
    ----------
    own, residual : ndarray, (channel, time)
        What the comparison's sources leave, and the target's residuals.
    known : ndarray, (term, time)
        The series that the fit will take out anyway.
    """
    span, samples = orth(known.T, _DEPENDENT), own.shape[1]
    star, target = (dct(x - x @ span @ span.T, norm="ortho") for x in (own, residual))
    ratio = (point_scatter(own) / point_scatter(residual))[:, None] ** 2
    filters = _wiener_filters(samples)
    fit = np.empty((len(filters), len(own)))
    for index, gain in enumerate(filters):
        # The target keeps its own noise, and the sky's part that the filter misses.
        variance = 1 + ratio * gain
        misfit = np.sum((target - gain * star) ** 2 / variance, axis=1)
        fit[index] = samples * np.log(misfit + NOISE_FLOOR**2) + np.log(variance).sum(1)
    likelihood = -fit / 2
    pooled = softmax(likelihood.sum(axis=1))
    prior = (1 - _UNLIKE) * pooled + _UNLIKE / len(filters)
    weights = softmax(likelihood + np.log(prior)[:, None], axis=0)
    return weights.T @ filters


def _wiener_filters(samples: int) -> Floats:
    """Give the share of each cosine mode that is sky, (filter, mode), over a grid."""
    mode = np.arange(samples)
    corners = np.geomspace(1, samples / 2, _CORNERS)
    red = [height / (1 + (mode / c) ** 2) for height in _HEIGHTS for c in corners]
    sky = np.array([each + white for each in (0 * mode, *red) for white in _WHITE_SKY])
    return sky / (1 + sky)
