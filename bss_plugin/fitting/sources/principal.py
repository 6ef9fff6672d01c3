"""Principal components: all those of a small matrix, or the leading ones of a large."""

import numpy as np

from bss_plugin._types import Floats

_TINY = 1e-300  # avoids dividing by zero for an empty axis
# With no more channels or samples than this, finding all components is as quick.
_SMALL = 400
# Block Lanczos steps. From a random start, so many give the variance of a source that
# is 3% above the edge of the noise to within 1%. Axes from an earlier
# round need far fewer.
_STEPS, _STEPS_FROM_EARLIER = 10, 2


def principal_axes(
    x: Floats, count: int | None = None, earlier: Floats | None = None
) -> tuple[Floats, Floats]:
    """Find the principal components of centred rows, largest first.

    Parameters
    ----------
    x : ndarray, (channel, time)
        Series from which the mean has been taken.
    count : int, optional
        How many axes are wanted; by default, all.
    earlier : ndarray, (channel, axis), optional
        The leading axes of nearly the same series, from which to start.

    Returns
    -------
    variances : ndarray, (min(channel, time),)
        The mean square along each axis. Beyond ``count``, only their sum is exact.
    axes : ndarray, (channel, axis)
        Unit vectors. One whose variance is zero may be arbitrary.
    """
    channels, samples = x.shape
    size = min(channels, samples)
    if count is not None and size > max(_SMALL, _STEPS * count):
        leading, axes = _leading(x, max(count, 1), earlier)
        rest = max(np.einsum("ct,ct->", x, x) - leading.sum(), 0.0)
        others = np.full(size - len(leading), rest / (size - len(leading)))
        return np.append(leading, others) / samples, axes[:, :count]
    # The smaller of the two Gram matrices is much quicker to decompose than x is.
    if channels <= samples:
        values, vectors = np.linalg.eigh(x @ x.T)
    else:
        values, right = np.linalg.eigh(x.T @ x)
        vectors = x @ right
        vectors /= np.maximum(np.linalg.norm(vectors, axis=0), _TINY)
    return np.maximum(values[::-1], 0) / samples, vectors[:, ::-1][:, :count]


def _leading(x: Floats, count: int, earlier: Floats | None) -> tuple[Floats, Floats]:
    """Give the largest eigenvalues of x x^T and their axes, by block Lanczos.

    Library solvers take one vector at a time, or wait for every axis to converge. Those
    within the noise never do so quickly, and are not needed.
    """
    # Single precision finds the span twice as fast; the axes are then measured in full.
    rough = np.empty(x.shape, np.float32)
    np.divide(x, max(x.max(), -x.min(), _TINY), out=rough)
    if earlier is not None and earlier.shape[1] >= count:
        block, steps = earlier[:, :count], _STEPS_FROM_EARLIER
    else:
        start = np.random.default_rng(0).standard_normal((x.shape[1], count), "f4")
        block, steps = rough @ start, _STEPS
    span, projected = np.zeros((len(x), 0)), []
    for step in range(steps):
        for _ in range(2):  # twice, since little may be left of a block
            block = np.linalg.qr(block - span @ (span.T @ block))[0]
        span = np.hstack([span, block])
        projected.append(block.T.astype(np.float32) @ rough)
        if step < steps - 1:
            block = rough @ projected[-1].T
    series = np.vstack(projected).astype(float)
    axes = np.linalg.qr(span @ np.linalg.eigh(series @ series.T)[1][:, -count:])[0]
    series = axes.T @ x
    values, turn = np.linalg.eigh(series @ series.T)
    return np.maximum(values[::-1], 0), axes @ turn[:, ::-1]
