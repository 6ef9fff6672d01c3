"""The direction of each of Hubble's spatial scans, as given or as the fluxes show it.

The two directions lay the light on different pixels, so each channel has a level of
its own in each. As a regressor that costs the depths nothing. As a source it would be
given a random part too, and would hide the colour of the other sources.
"""

import numpy as np

from bss_plugin._types import Floats, Ints
from bss_plugin.data import sampling
from bss_plugin.data.grid import Grid
from bss_plugin.fitting.noise import priors
from bss_plugin.fitting.noise.bases import are_orbits, parities

SCAN = "scan"
# An alternation is believed if a tenth of the channels show it at this many sigma.
# Noise gives 1.3, and real scans give 10 to 100.
_CLEAR, _OF_CHANNELS = 6.0, 0.9
_FEWEST = 12  # samples with a neighbour on each side; fewer give no usable scatter
_TINY = 1e-300


def scan_direction(grid: Grid) -> dict[str, Floats]:
    """Give the direction, (time,), with zero mean and unit variance, if it changes.

    It comes from the column ``scan`` or, failing that, from fluxes that alternate.
    """
    orbit = sampling.orbits(grid.time)
    if not are_orbits(orbit):
        return {}
    direction = _given(grid)
    if direction is None:
        candidates = parities(grid.time, orbit)
        clarity = [_clarity(grid.flux, each, orbit) for each in candidates]
        if max(clarity) < _CLEAR:
            return {}
        direction = candidates[int(np.argmax(clarity))]
    return {SCAN: (direction - direction.mean()) / direction.std()}


def _given(grid: Grid) -> Floats | None:
    """Give the column, if it holds two labels that change within the orbits."""
    column = grid.columns.get(SCAN)
    if column is None or column.shape != (1, len(grid.time)):
        return None
    labels, direction = np.unique(column[0], return_inverse=True)
    changes = np.count_nonzero(np.diff(direction))
    # A direction that seldom changes could be shaped like the event.
    if len(labels) != 2 or changes < len(direction) / 2:
        return None
    return direction.astype(float)


def _clarity(flux: Floats, parity: Floats, orbit: Ints) -> float:
    """Say by how many sigma the channels of (channel, time) follow this parity."""
    flips = (np.diff(parity) != 0) & (np.diff(orbit) == 0)
    inner = flips[:-1] & flips[1:]
    if inner.sum() < _FEWEST:
        return 0.0
    # Second differences are blind to the event and to all that is slow.
    zigzag = np.ma.masked_invalid((parity[1:-1] * np.diff(flux, 2))[:, inner])
    size = np.ma.median(zigzag, axis=1)
    scatter = np.ma.median(np.abs(zigzag - size[:, None]), axis=1) / priors.MEDIAN_SIZE
    # Neighbouring differences share samples, so only about one in three counts.
    sigmas = np.abs(size) / (scatter + _TINY) * np.sqrt(zigzag.count(axis=1) / 3)
    return float(np.quantile(np.ma.filled(sigmas, 0.0), _OF_CHANNELS))
