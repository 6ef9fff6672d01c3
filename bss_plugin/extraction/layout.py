"""Which pixels hold the star, and which the sky."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bss_plugin._types import Bools, Floats, Ints

_GAP = 1  # rows between the aperture and the sky


@dataclass(frozen=True)
class Layout:
    """An aperture of whole pixels, ``half`` rows to either side of ``centre``.

    The sky reaches ``depth`` rows beyond it, on a detector of ``height`` rows.
    """

    centre: Floats
    half: int
    depth: int
    height: int

    @cached_property
    def band(self) -> slice:
        """The detector rows that are used at all."""
        reach = self.half + _GAP + self.depth
        first, last = np.rint([self.centre.min(), self.centre.max()]).astype(int)
        return slice(max(first - reach, 0), min(last + reach + 1, self.height))

    @cached_property
    def rows(self) -> Ints:
        """The detector row of each pixel in the aperture, (row, column)."""
        steps = np.arange(-self.half, self.half + 1)[:, None]
        return np.rint(self.centre).astype(int) + steps

    @cached_property
    def on_detector(self) -> Bools:
        """Which pixels of the aperture exist."""
        return (self.rows >= 0) & (self.rows < self.height)

    @property
    def inside(self) -> Bools:
        """The aperture, as a mask on the band."""
        return self._distance <= self.half

    @property
    def outside(self) -> Bools:
        """The sky, as a mask on the band."""
        beyond = self._distance - self.half - _GAP
        return (beyond > 0) & (beyond <= self.depth)

    def strip(self, band: Floats | Bools, shift: int = 0) -> Floats:
        """Cut the aperture from (..., row, column), with the image moved by rows."""
        strip = np.empty((*band.shape[:-2], *self.rows.shape), band.dtype)
        height = band.shape[-2]
        for columns in self._level_stretches:
            rows = self.rows[:, columns.start] - self.band.start - shift
            if rows[0] >= 0 and rows[-1] < height:
                strip[..., columns] = band[..., rows[0] : rows[-1] + 1, columns]
            else:
                strip[..., columns] = band[..., rows.clip(0, height - 1), columns]
        return strip

    @cached_property
    def _level_stretches(self) -> list[slice]:
        """The runs of columns in which the aperture keeps to the same rows."""
        steps = np.flatnonzero(np.diff(self.rows[0])) + 1
        return [slice(*ends) for ends in pairwise([0, *steps, len(self.centre)])]

    @property
    def _distance(self) -> Floats:
        rows = np.arange(self.band.start, self.band.stop)[:, None]
        return np.abs(rows - np.rint(self.centre))
