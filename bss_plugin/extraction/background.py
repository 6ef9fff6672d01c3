"""The level under the spectrum, from pixels on either side of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.extraction.robust import bridged, median, running_median, scatter

_CLIP = 5.0
_FEWEST = 2  # pixels, for a column to have a level of its own


@dataclass(frozen=True)
class Sky:
    """A mean over fixed pixels, clipped about their usual pattern.

    It is linear in the light. So whatever share of the star's wings it takes is the
    same in and out of transit, which is not so for a median.

    Attributes
    ----------
    pattern : ndarray, (row, column)
        Each pixel's usual excess over its column's mean; NaN if it is not used.
    noise : ndarray, (column,)
        Standard deviation of one pixel.
    by_column : bool
        Whether each column has its own level, or the frame has one.
    """

    pattern: Floats
    noise: Floats
    by_column: bool

    @classmethod
    def learn(cls, sample: Floats, free: Bools, by_column: bool) -> Self:
        """Choose, of the ``free`` pixels, those without a star or a defect."""
        cube = np.where(free, sample, np.nan)
        noise = pixel_noise(cube)
        image = median(cube - median(cube, 1)[:, None])
        smooth = running_median(image, 15)
        dark = median(np.where(smooth <= median(smooth + 0 * image), smooth, np.nan))
        used = (smooth - dark < 2 * noise) & (np.abs(image - smooth) < _CLIP * noise)
        if by_column:
            used &= used.sum(axis=0) >= _FEWEST
        if np.any(used[1:] & used[:-1]):
            noise = pixel_noise(np.where(used, sample, np.nan))
        usual = image if len(sample) >= 10 else smooth
        mean = np.sum(usual, axis=0, where=used) / np.maximum(used.sum(axis=0), 1)
        pattern = np.where(used, usual - mean, np.nan).astype(sample.dtype)
        return cls(pattern, noise.astype(sample.dtype), by_column)

    def measure(self, cube: Floats) -> tuple[Floats, Floats]:
        """Give the level, and one over its number of pixels, each (time, column)."""
        rows = self._rows
        values = cube.take(rows, axis=1)
        values -= self.pattern[rows]
        highest, lowest = np.fmax.reduce(values, 1), np.fmin.reduce(values, 1)
        total, count = _sums(values)
        mean = total / np.maximum(count, 1)
        reach = np.fmax(highest - mean, mean - lowest)
        doubtful = reach > (_CLIP - 1) * self.noise
        t, x = np.divmod(np.flatnonzero(doubtful), doubtful.shape[1])
        suspect = (cube[t, rows[:, None], x] - self.pattern[rows[:, None], x]).T
        far = (
            np.abs(suspect - median(suspect, 1)[:, None]) > _CLIP * self.noise[x, None]
        )
        total[t, x], count[t, x] = _sums(np.where(far, np.nan, suspect))
        if not self.by_column:
            total[:], count[:] = total.sum(1)[:, None], count.sum(1)[:, None]
        share = 1 / np.maximum(count, 1)
        return bridged(np.where(count > 0, total * share, np.nan)), share

    @cached_property
    def _rows(self) -> Ints:
        """The rows in which any pixel is used."""
        return np.flatnonzero(np.isfinite(self.pattern).any(axis=1))


def pixel_noise(cube: Floats) -> Floats:
    """Measure the noise of one pixel, (column,), from the steps between rows."""
    steps = np.diff(cube[:16], axis=1)
    steps = np.diff(steps, axis=0) / 2 if len(cube) > 1 else steps / np.sqrt(2)
    pieces = np.array_split(steps, max(cube.shape[2] // 64, 1), axis=2)
    noise = np.concatenate([np.full(p.shape[2], scatter(p)) for p in pieces])
    noise = bridged(np.where(noise > 0, noise, np.nan))
    return np.maximum(noise, 1e-6 * np.max(np.abs(np.nan_to_num(cube[0]))) + 1e-30)


def _sums(values: Floats) -> tuple[Floats, Floats]:
    """Sum and count along the second axis what is not NaN, and set the rest to 0."""
    missing = np.isnan(values)
    count = values.shape[1] - missing.sum(axis=1, dtype=np.int16)
    np.copyto(values, 0, where=missing)
    return values.sum(axis=1), count.astype(values.dtype)
