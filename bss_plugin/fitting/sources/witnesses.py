"""Finding the sources of systematics in series that do not hold the event.

Such a *witness* measures a source with its likeness to the event included, which no
model in time can. There are many weak witnesses, so they are first summed into a few
strong series. Weights fitted to the same samples would make noise pass for a source,
and both ways of finding them below correct for that: equation (15) of the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.fitting.noise import priors
from bss_plugin.fitting.noise.wiener import denoised
from bss_plugin.fitting.sources.directions import count_above_edge, find_directions
from bss_plugin.fitting.sources.factors import updated_noise
from bss_plugin.fitting.sources.principal import principal_axes
from bss_plugin.fitting.sources.scatter import point_scatter

_NOISE_ROUNDS = 4  # of measuring the noise and repairing values in turn
_LINE_ROUNDS = 3  # of dropping witnesses that hold a spectral line
_DEPENDENT = 1e-6  # the relative size of a shape that the others span
# The event's few shapes describe a pixel's light curve no better than this, in relative
# flux. In data with less noise, what they leave would pass for a source.
_LEAST_NOISE = 1e-5
_TINY = 1e-300


@dataclass(frozen=True)
class Pixels:
    """Input channels, each over the mean of its group.

    Attributes
    ----------
    values : ndarray, (witness, time)
        Relative changes, NaN where missing.
    wavelength, group, binned : ndarray, (witness,)
        Each one's wavelength, the label of its group, and whether that is a bin.
    """

    values: Floats
    wavelength: Floats
    group: Ints
    binned: Bools

    def keeping(self, rows: Bools) -> "Pixels":
        """Keep the marked witnesses."""
        return Pixels(
            self.values[rows],
            self.wavelength[rows],
            self.group[rows],
            self.binned[rows],
        )


@dataclass(frozen=True)
class Summed:
    """A few sums of witnesses, each with white noise of unit variance.

    Attributes
    ----------
    series : ndarray, (sum, time)
    leak : ndarray, (sum, sum)
        The covariance of the depth of event that each may hold, because the planet's
        spectrum is not flat within a bin.
    """

    series: Floats
    leak: Floats


def summed(
    pixels: Pixels,
    residual: Floats,
    template: Floats,
    jacobian: Floats,
    known: Sequence[Floats] = (),
) -> Summed:
    """Sum many witnesses into the few series that show sources.

    Parameters
    ----------
    pixels : Pixels
    residual : ndarray, (channel, time)
        The light curves' own residuals, which tell what weak sources to look for.
    template : ndarray, (time,)
        The light that the event takes, per unit of depth.
    jacobian : ndarray, (term, time)
        Other ways in which the event differs between wavelengths. In precise data they
        would pass for sources, and hide the planet's fine structure.
    known : sequence of ndarray, (time,)
        Systematics that are known exactly, and so are left out of the sums.
    """
    shape = template - template.mean()
    size = float(np.linalg.norm(shape)) + _TINY
    event = np.array([np.full(len(shape), len(shape) ** -0.5), shape / size])
    event = _extended(event, jacobian)
    shapes = slice(1, len(event))
    event = _extended(event, np.reshape(known, (-1, len(shape))))
    for _ in range(_LINE_ROUNDS):
        values, sigma = _whitened(pixels.values, event)
        amplitudes = values @ event.T
        amplitude, free = amplitudes[:, 1], values - amplitudes @ event
        weights, series, gains = _strong(free, len(np.unique(pixels.group)))
        rest = free - weights @ (weights.T @ free)
        more_weights, more = _matched(rest, residual, event, series)
        weights, series = np.hstack([weights, more_weights]), np.vstack([series, more])
        span = np.linalg.qr(weights)[0]
        excess = amplitude - span @ (span.T @ amplitude)
        lines = _lines(excess, np.sum(span**2, axis=1))
        if not lines.any() or np.sum(~lines) < 2:
            break
        pixels, sigma, weights = pixels.keeping(~lines), sigma[~lines], weights[~lines]
        amplitudes, excess = amplitudes[~lines], excess[~lines]
    weights = weights * np.concatenate([gains, np.ones(len(more))])
    # The weights are measured with errors, which leave a share of each source's leak
    # in the excess. That is noise, and no structure of the planet's.
    leaks = weights.T @ amplitudes[:, 1]
    noise = np.sqrt(1 + np.sum(np.linalg.lstsq(series, leaks)[0] ** 2))
    # The event's shape was kept out of the search, so its amplitude is unbiased.
    series = series + weights.T @ amplitudes[:, shapes] @ event[shapes]
    leak = _fine_structure(pixels, excess / noise, size / sigma / noise, weights)
    return Summed(series, leak * (noise / size) ** 2)


def as_regressors(series: Floats) -> Bools:
    """Mark the sums, (sum, time), that are to be regressors and not channels.

    Those are the strong ones. Several of them are the mark of a large drift, whose
    response is not linear, and then moderate sums are regressors too.
    """
    variance = series.var(axis=1)
    strong = variance > priors.WITNESS_AS_REGRESSOR
    return variance > priors.WITNESS_BESIDE_STRONG if strong.sum() > 1 else strong


def _extended(rows: Floats, more: Floats) -> Floats:
    """Add to orthonormal ``rows`` what they do not span of ``more``; (row, time)."""
    _, sizes, others = np.linalg.svd(more - more @ rows.T @ rows, full_matrices=False)
    return np.vstack([rows, others[sizes > _DEPENDENT * np.linalg.norm(more)]])


def _whitened(values: Floats, event: Floats) -> tuple[Floats, Floats]:
    """Divide (witness, time) by each one's noise, and repair gaps and outliers."""
    bad = np.isnan(values)
    median = np.nanmedian(values, axis=1, keepdims=True)
    full = np.where(bad, median, values) - median
    sigma = np.maximum(point_scatter(full), _LEAST_NOISE)
    floor = np.maximum(priors.FLOOR_SHARE_OF_TOTAL * sigma, _LEAST_NOISE)
    for _ in range(_NOISE_ROUNDS):
        own = full @ event.T @ event
        free = full - own
        variances, axes = principal_axes(free / sigma[:, None], priors.RANK_LIMIT)
        count = count_above_edge(variances, len(free), free.shape[1], 0.0)[0]
        axes = axes[:, : min(count, _most(*free.shape))]
        # A direction that is mostly one witness is that one's fault, and no source.
        axes = axes[
            :, np.max(axes**2, axis=0, initial=0) < priors.WITNESS_LARGEST_SHARE
        ]
        model = own + sigma[:, None] * (axes @ (axes.T @ (free / sigma[:, None])))
        miss = np.abs(full - model)
        typical = np.median(miss, axis=1, keepdims=True) / priors.MEDIAN_SIZE
        bad |= miss > priors.REPAIR_OUTLIER_SIGMA * np.maximum(typical, floor[:, None])
        full = np.where(bad, model, full)
        sigma = updated_noise(full - own, sigma, axes, floor)[0]
    return full / sigma[:, None], sigma


def _most(witnesses: int, samples: int) -> int:
    by_samples = samples // priors.WITNESS_SAMPLES_EACH
    return min(priors.MOST_WITNESSED, by_samples, witnesses // 2)


def _strong(free: Floats, groups: int) -> tuple[Floats, Floats, Floats]:
    """Give the principal components that stand well above the noise.

    Parameters
    ----------
    free : ndarray, (witness, time)
        With unit noise, and without the level and the event's shape.
    groups : int
        Each group's mean was taken off, which costs one independent witness.

    Returns
    -------
    weights : ndarray, (witness, sum)
        Orthonormal.
    series : ndarray, (sum, time)
    gains : ndarray, (sum,)
        How much larger each source is in these samples than it would be in fresh
        ones, because the weights were fitted to them (Paul 2007).
    """
    variances, axes = principal_axes(free, priors.RANK_LIMIT)
    ratio = max(len(free) - groups, 1) / free.shape[1]
    # Invert variance = (1 + signal) (1 + ratio / signal) for the source's own variance.
    half = (variances - 1 - ratio) / 2
    signal = half + np.sqrt(np.maximum(half**2 - ratio, 0))
    count = count_above_edge(variances, len(free), free.shape[1], 1.0)[0]
    clear = signal[: min(count, _most(*free.shape))] > ratio / priors.WITNESS_OVERFIT
    weights = axes[:, np.flatnonzero(clear)]
    return weights, weights.T @ free, 1 + ratio / signal[np.flatnonzero(clear)]


def _matched(
    rest: Floats, residual: Floats, event: Floats, strong: Floats
) -> tuple[Floats, Floats]:
    """Look among the witnesses for each source that the light curves still show.

    Parameters
    ----------
    rest : ndarray, (witness, time)
        What the strong sums leave of the witnesses.
    residual : ndarray, (channel, time)
    event : ndarray, (term, time)
        The level and the event's shapes, orthonormal.
    strong : ndarray, (sum, time)

    Returns
    -------
    weights : ndarray, (witness, sum)
    series : ndarray, (sum, time)
    """
    span = np.linalg.qr(np.vstack([event, strong]).T)[0]
    left = (residual - residual @ span @ span.T) / point_scatter(residual)[:, None]
    if len(left) > 1:
        axes = find_directions(left)
        left = axes.T @ left
    if not len(left):
        return rest[:, :0], rest[:0]
    guides = denoised(left)
    guides = guides - guides @ span @ span.T
    _, sizes, guides = np.linalg.svd(guides, full_matrices=False)
    guides = guides[sizes > 1][: priors.MOST_WITNESSED]
    # Each sample is weighted by what all the other samples say of the loadings.
    products = rest.T @ rest
    np.fill_diagonal(products, 0.0)
    chance = np.sqrt(2 * np.mean(products**2))
    strengths, turn = np.linalg.eigh(guides @ products @ guides.T)
    guides = turn[:, strengths > priors.WITNESS_MATCH_SIGMA * chance].T @ guides
    weights = rest @ guides.T
    length = np.linalg.norm(weights, axis=0)
    series = guides @ products / length[:, None]
    return weights / length, series - series @ event.T @ event


def _lines(excess: Floats, leverage: Floats) -> Bools:
    """Mark witnesses whose own depth stands out, as in a line of sodium or helium."""
    score = np.abs(excess) / np.sqrt(np.maximum(1 - leverage, _TINY))
    usual = max(float(np.median(score)) / priors.MEDIAN_SIZE, 1.0)
    return (score > priors.WITNESS_LINE_SIGMA * usual) & (score > score.max() / 2)


def _fine_structure(
    pixels: Pixels, excess: Floats, response: Floats, weights: Floats
) -> Floats:
    """Give the covariance that the planet's own spectrum adds to the sums' amplitudes.

    The spectrum within a group is taken to be a slope plus independent scatter. Their
    sizes are measured from the amplitudes that no source explains.

    Parameters
    ----------
    pixels : Pixels
    excess : ndarray, (witness,)
        Those amplitudes of the event's shape, with unit noise.
    response : ndarray, (witness,)
        The amplitude that a unit of depth gives each witness.
    weights : ndarray, (witness, sum)
    """
    covariance = np.zeros((weights.shape[1],) * 2)
    # Channels outside the bins are often faint, and diluted by the sky.
    for kind in (pixels.binned, ~pixels.binned):
        if not kind.any():
            continue
        scatter = _depth_variance(excess[kind], response[kind])
        moved = weights[kind] * response[kind, None]
        covariance += scatter * moved.T @ moved
        slopes = _slopes(pixels, kind, response)
        length = np.linalg.norm(slopes, axis=1) + _TINY
        moved = slopes @ weights
        slope = _depth_variance(slopes @ excess / length, length)
        covariance += max(slope - scatter, 0.0) * moved.T @ moved
    return covariance


def _slopes(pixels: Pixels, kind: Bools, response: Floats) -> Floats:
    """Give the amplitudes, (group, witness), of a unit slope in each group."""
    rows = []
    for label in np.unique(pixels.group[kind]):
        inside = pixels.group == label
        centre = np.average(pixels.wavelength[inside], weights=response[inside] ** 2)
        offset = np.where(inside, pixels.wavelength - centre, 0.0)
        rows.append(response * offset / (np.linalg.norm(offset) + _TINY))
    return np.array(rows)


def _depth_variance(amplitudes: Floats, response: Floats) -> float:
    """Give the posterior mean variance of depths, from amplitudes with unit noise."""
    grid = np.geomspace(*priors.FINE_STRUCTURE) ** 2
    variances = 1 + np.outer(grid, response**2)
    evidence = -np.sum(amplitudes**2 / variances + np.log(variances), axis=1) / 2
    prior = -np.log(1 + grid / priors.USUAL_FINE_STRUCTURE**2)
    return float(softmax(evidence + prior) @ grid)
