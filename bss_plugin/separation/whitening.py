"""Input checks, numerical rank and whitening by principal components."""

from dataclasses import dataclass

import numpy as np

from bss_plugin._types import Floats
from bss_plugin.errors import InputError

MIN_SAMPLES = 8
# Variation below this share of a channel's largest value is taken for rounding.
ROUNDING = 1e-11
# Copies differ by less than this share of their scatter, however faint that is.
_WIDEST_GAP = 1.4e-3
_SKETCHES, _NEAR = 8, 10 * _WIDEST_GAP  # so that no copy is missed, and few are tried


@dataclass(frozen=True)
class Whitening:
    """Principal components of unit variance, by descending variance explained.

    Attributes
    ----------
    data : ndarray, shape (m, n)
        The components, ``matrix @ (x - mean[:, None])``.
    matrix : ndarray, shape (m, k)
        From channels to components.
    inverse : ndarray, shape (k, m)
        From components back to channels.
    mean : ndarray, shape (k,)
        The mean of each channel.
    """

    data: Floats
    matrix: Floats
    inverse: Floats
    mean: Floats


def whiten(x: Floats, *, rank: int | None = None) -> Whitening:
    """Turn channels into uncorrelated components of unit variance.

    Parameters
    ----------
    x : ndarray, shape (k, n)
        Channels by time.
    rank : int, optional
        Keep at most this many principal components. No more than the numerical rank
        are ever kept, and that does not depend on the units of any channel.

    Returns
    -------
    Whitening
    """
    if rank is not None and not (isinstance(rank, int | np.integer) and rank >= 1):
        raise InputError(f"rank must be a positive integer or None, not {rank!r}.")
    x = as_channels(x)
    scaled, scale = _relative_variation(x)
    axes, spread = _principal_axes(scaled)
    if not spread.size:
        raise InputError("Every channel is constant, so there is nothing to separate.")
    # Any rotation of white data is white, so this second decomposition restores the
    # channels' own scales without putting the accuracy of the first at risk.
    inverse = scale[:, None] * axes * spread
    turn = np.linalg.svd(inverse, full_matrices=False)[2][:rank]
    turn *= leading_signs(inverse @ turn.T)[:, None]
    matrix = turn @ (axes / spread).T
    return Whitening(matrix @ scaled, matrix / scale, inverse @ turn.T, x.mean(axis=1))


def redundant_channels(x: Floats) -> dict[int, int | None]:
    """Name the channels that are constant or repeat an earlier one.

    Parameters
    ----------
    x : ndarray, shape (k, n)
        Channels by time.

    Returns
    -------
    dict
        For a constant row, None. For a row that equals an earlier one up to scale
        and offset, the index of the first such row.
    """
    from scipy.spatial import KDTree

    scaled, _ = _relative_variation(as_channels(x))
    spread = scaled.std(axis=1)
    found: dict[int, int | None] = {int(k): None for k in np.flatnonzero(spread == 0)}
    spread[spread == 0] = 1
    # Comparing all pairs in full would cost the square of the channels. Copies are also
    # alike, but for their sign, along a few random directions.
    directions = np.random.default_rng(0).normal(size=(scaled.shape[1], _SKETCHES))
    sketch = np.abs(scaled @ directions) / spread[:, None] / np.sqrt(scaled.shape[1])
    tree = KDTree(sketch)
    for row in range(len(scaled)):
        near = tree.query_ball_point(sketch[row], _NEAR, np.inf, return_sorted=True)
        for twin in (each for each in near if each < row and each not in found):
            if row in found:
                break
            one, other = scaled[row] / spread[row], scaled[twin] / spread[twin]
            gap = np.std(one - np.sign(one @ other) * other)
            rounding = ROUNDING * np.hypot(1 / spread[row], 1 / spread[twin])
            if gap <= min(rounding, _WIDEST_GAP):
                found[row] = twin
    return dict(sorted(found.items()))


def as_channels(x: Floats) -> Floats:
    """Return ``x`` as finite, native float64 of shape (k, n), or say why it is not."""
    if np.ma.is_masked(x):
        raise InputError("The data hold masked values. Drop or fill those samples.")
    try:
        x = np.asarray(x).astype(np.float64, order="C", casting="same_kind", copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The data must be an array of real numbers: {error}"
        ) from None
    if x.ndim != 2 or not len(x):
        raise InputError(f"Expected data of shape (channel, time), not {x.shape}.")
    if x.shape[1] < MIN_SAMPLES:
        raise InputError(
            f"Separation needs at least {MIN_SAMPLES} samples, but the data have "
            f"{x.shape[1]}. Check that their shape, {x.shape}, is (channel, time)."
        )
    if not np.isfinite(x).all():
        channel, sample = np.argwhere(~np.isfinite(x))[0]
        raise InputError(
            f"The data hold non-finite values, first in channel {channel} at sample "
            f"{sample}. Drop or fill those samples."
        )
    return x


def leading_signs(columns: Floats) -> Floats:
    """Return the sign of each column's largest entry; of near ties, the first."""
    size = np.abs(columns)
    leader = np.argmax(size >= (1 - 1e-6) * size.max(axis=0), axis=0)
    return np.copysign(1.0, columns[leader, np.arange(columns.shape[1])])


def _relative_variation(x: Floats) -> tuple[Floats, Floats]:
    """Centre each row and divide it by its largest value; constant rows become 0."""
    high, low = x.max(axis=1), x.min(axis=1)
    scale = np.maximum(high, -low)
    constant = high - low <= ROUNDING * scale
    scale[constant] = 1
    scaled = x / scale[:, None]
    scaled -= scaled.mean(axis=1, keepdims=True)
    scaled[constant] = 0
    return scaled, scale


def _principal_axes(scaled: Floats) -> tuple[Floats, Floats]:
    """Return the axes (k, m) that stand above rounding, and the rms along each."""
    k, n = scaled.shape
    if k < n:
        # The covariance is quicker than an SVD, but squares the condition number.
        variance, axes = np.linalg.eigh(scaled @ scaled.T / n)
        if variance[0] > max(1e-7 * variance[-1], ROUNDING**2):
            return axes, np.sqrt(variance)
        scaled = np.transpose(np.linalg.qr(scaled.T, mode="r"))
    axes, singular, _ = np.linalg.svd(scaled, full_matrices=False)
    spread = singular / np.sqrt(n)
    return axes[:, spread > ROUNDING], spread[spread > ROUNDING]
