"""A quick median, for the loops that take one for each of many channels."""

from bss_plugin._types import Floats


def median(values: Floats) -> float:
    """Give the median of (sample,), which must hold at least one value and no NaN.

    For a thousand samples, numpy's own spends most of its time on checks.
    """
    ordered, middle = values.copy(), len(values) // 2
    ordered.partition(middle)
    if len(values) % 2:
        return float(ordered[middle])
    return float((ordered[:middle].max() + ordered[middle]) / 2)
