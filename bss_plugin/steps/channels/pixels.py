"""Separating and correcting where the channels are one star's pixels.

Each pixel's share of the aperture's light follows the pointing, and holds nothing of an
event, which dims all pixels alike. The sources of those shares are all systematics.
"""

from dataclasses import replace

import numpy as np

from bss_plugin._types import Bools, Floats
from bss_plugin.data import sampling
from bss_plugin.data.components import Components, NoiseModel
from bss_plugin.data.grid import Grid
from bss_plugin.data.planet import Planet
from bss_plugin.errors import InputError
from bss_plugin.fitting.series.windownoise import Windows, rank_models
from bss_plugin.fitting.sources.principal import principal_axes
from bss_plugin.steps.channels.interface import Reduction, Request
from bss_plugin.steps.channels.wavelengths import MISMATCH, Wavelengths
from bss_plugin.steps.observation import MIN_SAMPLES, error_pattern

_MOST_SOURCES = 10
_SAMPLES_EACH = 10
_BENDS = 0.2  # the expected size of a second-order term, beside a first-order one


class Pixels(Wavelengths):
    """The pixels of one star's aperture. See `Channels` for the methods."""

    before_fit = "correct"

    def scaled(self, grid: Grid) -> Grid:
        """Leave the fluxes as they are, since they will be added up."""
        return grid

    def usable(self, grid: Grid) -> Bools:
        """Mark the times at which no pixel is missing."""
        return np.isnan(grid.flux).sum(axis=0) == 0

    def reduce(self, grid: Grid, used: Bools, request: Request) -> Reduction:
        """Give each pixel's share of the light."""
        return Reduction(*_shares(grid.cut(times=used), request.rank), True)

    def correct(
        self,
        grid: Grid,
        components: Components,
        planet: Planet | None,
        method: str,
        scaling: str,
    ) -> tuple[Grid, NoiseModel]:
        """Sum the aperture, and take out the sources."""
        if method not in ("auto", "sources"):
            raise InputError(MISMATCH)
        return _correct_sum(grid, components, planet)


def _shares(grid: Grid, rank: int | str) -> tuple[Floats, Floats, Floats]:
    """Give the shares (pixel, time), their leading directions, and their noise."""
    if len(grid.time) < MIN_SAMPLES:
        raise InputError(
            f"Too few samples: there are {len(grid.time)} exposures, and "
            f"{MIN_SAMPLES} are needed. Give a longer series, or lower "
            "photometry.average if it has merged short exposures."
        )
    x = grid.flux / grid.flux.sum(axis=0)
    # Photon noise, with a floor for the sky's, so that faint pixels do not lead.
    noise = np.sqrt(np.abs(x.mean(axis=1)) + 0.1 / len(x))
    variances, axes = principal_axes((x.T - x.mean(axis=1)).T / noise[:, None])
    possible = min(int(np.sum(variances > 1e-12 * variances[0] + 1e-26)), len(x) - 1)
    wanted = {"auto": min(_MOST_SOURCES, x.shape[1] // _SAMPLES_EACH), "full": possible}
    count = wanted[rank] if isinstance(rank, str) else rank
    return x, axes[:, : min(count, possible, x.shape[1] // 3)], noise


def regressors(components: Components) -> Floats:
    """Give the sources (term, time), and products of the two leading directions."""
    kept = components.labelled("astrophysical")
    sources = np.nan_to_num(np.delete(components.sources, kept, axis=0))
    if len(sources) < 2:
        return sources
    mixing = np.delete(components.mixing, kept, axis=1)
    a, b = np.linalg.svd(mixing, full_matrices=False)[2][:2] @ sources
    bends = np.array([a * a, a * b, b * b])
    return np.vstack([sources, _BENDS * (bends.T - bends.mean(axis=1)).T])


def _correct_sum(
    grid: Grid, components: Components, planet: Planet | None
) -> tuple[Grid, NoiseModel]:
    """Sum the aperture, and take out what follows the sources outside the event."""
    series = _summed(grid)
    time, flux, terms = series.time, series.flux[0], regressors(components)
    used, scale = np.isfinite(flux), min(float(np.ptp(time)) / 3, 0.2)
    if planet is not None:
        outside = used & ~planet.orbit.during(time, sampling.cadence(time))
        used = outside if outside.sum() >= MIN_SAMPLES + len(terms) else used
    windows = Windows.of(time[used], np.zeros(used.sum(), int), scale)
    pattern = error_pattern(series)[used]
    best = rank_models(windows, flux[used] - 1, pattern, terms[:, used])[0][1]
    amplitudes = best.amplitudes(flux[used] - 1)
    corrected = series.flux / (1 + amplitudes @ terms)
    removed = components.unwanted
    return (
        series.with_columns(corrected=corrected, systematics=series.flux - corrected),
        NoiseModel(
            "sources", "out-of-event", tuple(removed), amplitudes[None, : len(removed)]
        ),
    )


def _summed(grid: Grid) -> Grid:
    total = grid.flux.sum(axis=0, keepdims=True)
    level = np.nanmedian(total)
    error = None if grid.error is None else np.linalg.norm(grid.error, axis=0)[None]
    meta = {key: value for key, value in grid.meta.items() if key != "channels"}
    middle, width = meta.pop("band", (1.0, 0.0))
    columns = {n: v for n, v in grid.columns.items() if len(v) == 1}
    return replace(
        grid,
        wavelength=np.array([middle]),
        flux=total / level,
        error=None if error is None else error / level,
        columns={**columns, "aperture_flux": total, "bin_width": np.array([[width]])},
        units={n: unit for n, unit in grid.units.items() if n == "exposure"},
        meta=meta,
    )
