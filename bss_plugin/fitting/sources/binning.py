"""Averaging fast samples in time, so that modelling the sources costs little."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.fitting.event.lightcurve import Event
from bss_plugin.fitting.solve.curves import Curves

_FEWEST = 250  # bins in the series
_PER_EVENT = 60  # bins across the event, at least, so that ingress stays resolved


@dataclass(frozen=True)
class Bins:
    """Consecutive samples, taken together: where each bin starts, and its count."""

    starts: Ints
    counts: Ints

    @classmethod
    def of(cls, time: Floats, run: Ints, duration: float) -> Self:
        """Choose bins that are short beside the event, and never span a gap."""
        across = duration / float(np.median(np.diff(time)))
        size = max(int(min(len(time) / _FEWEST, across / _PER_EVENT)), 1)
        starts = np.flatnonzero(
            (np.arange(len(time)) - np.searchsorted(run, run)) % size == 0
        )
        return cls(starts, np.diff(starts, append=len(time)))

    def mean(self, values: Floats | Bools) -> Floats:
        """Average along the last axis, passing over NaN."""
        seen = np.isfinite(values)
        if seen.all():
            return np.add.reduceat(values, self.starts, -1, float) / self.counts
        total = np.add.reduceat(np.where(seen, values, 0.0), self.starts, axis=-1)
        count = np.add.reduceat(seen, self.starts, -1, int)
        return total / np.where(count > 0, count, np.nan)

    def spread(self, values: Floats) -> Floats:
        """Give each sample the value of its bin."""
        return np.repeat(values, self.counts, axis=-1)

    def first(self, labels: Ints) -> Ints:
        """Give each bin its first sample's label."""
        return labels[self.starts]

    def curves(self, curves: Curves, event: Event, residual: Floats) -> Curves:
        """Bin the residuals of an event, and put the event back at the bins' times.

        Averaging then smears only the small difference from that event.
        """
        time = curves.time[0] + self.mean(curves.time - curves.time[0])
        exposure = self.mean(np.broadcast_to(curves.exposure, curves.time.shape))
        flux = event.flux(time, exposure) * (1 + self.mean(residual))
        return Curves(time, flux, exposure)
