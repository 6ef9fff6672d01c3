"""Medians and scatters of arrays that hold NaN."""

import numpy as np
from scipy.ndimage import median_filter

from bss_plugin._types import Floats


def median(values: Floats, axis: int = 0) -> Floats:
    """Give the median of what is not NaN along an axis; NaN if all is."""
    lines = np.moveaxis(values, axis, -1)
    size = lines.shape[-1]
    ordered = _gathered(lines).reshape(-1, size)
    ordered.sort()  # which puts NaN last
    count = np.full(len(ordered), size)
    gapped = np.flatnonzero(np.isnan(ordered[:, -1]))
    count[gapped] -= np.isnan(ordered[gapped]).sum(axis=1)
    starts = size * np.arange(len(ordered))
    low = ordered.take(starts + np.maximum(count - 1, 0) // 2)
    high = ordered.take(starts + count // 2)
    return (low + high).reshape(lines.shape[:-1]) / 2


def _gathered(lines: Floats) -> Floats:
    """Copy a cube with its last axis contiguous, by planes that fit in the cache."""
    if lines.ndim < 3:
        return lines.copy()
    copy = np.empty(lines.shape, lines.dtype)
    for index, plane in enumerate(lines):
        copy[index] = plane.copy(order="K")
    return copy


def scatter(values: Floats) -> float:
    """Give the standard deviation about zero, without outliers; 0 if there is none."""
    size = np.abs(values[np.isfinite(values)]).astype(float)
    if not size.size:
        return 0.0
    return float(np.sqrt(np.mean(size[size <= 4 * np.quantile(size, 0.7)] ** 2)))


def bridged(values: Floats) -> Floats:
    """Interpolate over NaN along the last axis; a line with no values becomes 0."""
    lines = np.array(values).reshape(-1, values.shape[-1])
    x, known = np.arange(lines.shape[1]), np.isfinite(lines)
    for index in np.flatnonzero(~known.all(axis=1)):
        ok = known[index]
        lines[index] = np.interp(x, x[ok], lines[index, ok]) if ok.any() else 0
    return lines.reshape(values.shape)


def running_median(values: Floats, size: int) -> Floats:
    """Smooth along the last axis, over NaN."""
    lines = bridged(values).reshape(-1, values.shape[-1])
    size = min(size, values.shape[-1])
    smooth = [median_filter(line, size, mode="mirror") for line in lines]
    return np.reshape(smooth, values.shape)
