"""The tests of each channel's residuals, which ``fit`` and ``diagnose`` share."""

import numpy as np

from bss_plugin import whiteness
from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.data.grid import Grid

USUAL_LAGS = 20
STANDS_OUT = (
    1e-4  # the chance that any one of a spectrum's good channels fails so badly
)
_BLOCK = 2**18  # values tested at once; the tests make several copies of them
# A spectrum is usable with this share of its channels suspect, or with one among
# this many. More than that points to a fault that the others may have too.
_FEW, _ONE_AMONG = 0.1, 5


def residuals_of(grid: Grid) -> Floats:
    """Give what should be white noise, (channel, time), with NaN where masked."""
    name = "innovation" if "innovation" in grid.columns else "residual"
    return np.where(np.isfinite(grid.flux), grid.columns[name], np.nan)


def usable_lags(lags: int, samples: int) -> int:
    """Limit the number of lags to a quarter of the samples."""
    return max(min(lags, samples // 4), 1)


def blocks(series: Floats) -> list[slice]:
    """Divide the rows of (channel, time) into blocks that are small enough to test."""
    rows = max(_BLOCK // series.shape[1], 1)
    return [slice(start, start + rows) for start in range(0, len(series), rows)]


def chance_of_white(series: Floats, runs: Ints, lags: int) -> Floats:
    """Give the p-value of each row of (channel, time) against red noise."""
    chances = []
    for rows in blocks(series):
        p = whiteness.ljung_box(series[rows], lags, runs, strict=True)[1]
        # A model of slow noise takes some white noise with it, and leaves a slight
        # anticorrelation. That does the depths no harm.
        acf = whiteness.acf(series[rows], lags, runs)
        band = 3 / np.sqrt(series.shape[1])
        p[(acf[:, 1:].sum(axis=1) < 0) & (acf[:, 1:].max(axis=1) < band)] = 1
        chances.append(p)
    return np.concatenate(chances)


def chance_of_gaussian(series: Floats) -> Floats:
    """Give the p-value of each row of (channel, time) against another shape."""
    p = [whiteness.gaussianity(series[rows])[1] for rows in blocks(series)]
    return np.nan_to_num(np.concatenate(p), nan=1.0)


def are_few(suspect: Bools) -> bool:
    """Say whether a spectrum is usable without the marked channels."""
    most = max(_FEW * len(suspect), 1 if len(suspect) >= _ONE_AMONG else 0)
    return bool(suspect.sum() <= most)
