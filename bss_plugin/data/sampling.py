"""The structure of a series in time: its cadence, gaps and orbits."""

import numpy as np

from bss_plugin._types import Floats, Ints

# The shortest occultation of a low-orbit telescope, and the longest pause in a visit.
_OCCULTATION = 20 / 1440
VISIT_GAP = 0.5
# A gap shorter than the first of these may be lost exposures. It is taken for that if
# the exposures on both sides fit into the second, the longest view in one low orbit.
_USUAL_OCCULTATION, _LONGEST_VIEW = 35 / 1440, 60 / 1440


def cadence(time: Floats) -> float:
    """Give the usual spacing of ascending times, in their own unit."""
    return float(np.median(np.diff(time))) if len(time) > 1 else 0.0


def runs(time: Floats) -> Ints:
    """Label stretches of even sampling from 0; one skipped sample is no gap."""
    return _label(time, 2.5 * cadence(time))


def orbits(time: Floats) -> Ints:
    """Number from 1 the stretches between occultations; times are in days."""
    stretch = _label(time, max(_OCCULTATION, 3.5 * cadence(time)))
    firsts = np.flatnonzero(np.diff(stretch)) + 1
    lasts = np.append(firsts[1:], len(time)) - 1
    begins, began = np.zeros(len(time), int), 0
    for first, last in zip(firsts.tolist(), lasts.tolist(), strict=False):
        is_short = time[first] - time[first - 1] < _USUAL_OCCULTATION
        if not (is_short and time[last] - time[began] < _LONGEST_VIEW):
            begins[first], began = 1, first
    return 1 + np.cumsum(begins)


def visits(time: Floats) -> Ints:
    """Number from 1 the observations that lie over half a day apart."""
    return 1 + _label(time, max(VISIT_GAP, 10 * cadence(time)))


def _label(time: Floats, gap: float) -> Ints:
    return np.cumsum(np.diff(time, prepend=time[:1]) > gap)
