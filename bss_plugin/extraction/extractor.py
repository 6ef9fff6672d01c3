"""Turn blocks of exposures into spectra, with a model that is already learnt."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.extraction.background import Sky
from bss_plugin.extraction.horne import (
    box_weights,
    chi_squared,
    down,
    outliers,
    weights,
)
from bss_plugin.extraction.layout import Layout
from bss_plugin.extraction.noise import Noise
from bss_plugin.extraction.profiles import Profile

_LEAST_SHARE = 0.25  # of a column's light in good pixels, for it to be kept
_LEAST_LIGHT = 0.05  # of the usual, for an exposure to have a profile
_MOST_PICKED = 0.2  # of the columns; beyond it, searching them all is quicker
_LARGEST = 1e15  # whose square single precision still holds
_NOISY = 4.0  # times the model's variance, beyond which a stated one is believed


class Sums(NamedTuple):
    """Flux, error and pixels rejected, (time, column); the others are (time,)."""

    flux: Floats
    error: Floats
    rejected: Floats
    trace_position: Floats
    trace_width: Floats
    trace_tilt: Floats
    background: Floats


class Fit(NamedTuple):
    """The aperture's pixels less the sky, and their model, (time, row, column).

    ``level`` is the sky, and ``share`` its variance over a pixel's, (time, column).
    """

    data: Floats
    good: Bools
    profile: Floats
    light: Floats
    level: Floats
    share: Floats


@dataclass(frozen=True)
class Extractor:
    """All that is common to a series. Light is in multiples of ``unit``.

    ``usable`` marks the aperture's sound pixels, ``level`` is the usual sky, and
    ``tolerance`` the profile's error as a fraction of the light nearby.
    """

    layout: Layout
    sky: Sky | None
    level: Floats
    noise: Noise
    profile: Profile
    usable: Bools
    unit: float
    tolerance: float

    def fit(self, band: Floats) -> Fit:
        """Model exposures that are cut to the band and divided by the unit."""
        level = share = np.zeros_like(band[:, 0])
        if self.sky is not None:
            level, share = self.sky.measure(band)
        data = self.layout.strip(band)
        data -= level[:, None]
        good = np.isfinite(data) & self.usable
        np.copyto(data, 0, where=~good)
        shape = self.profile.fit(data, good)
        light = shape * self.profile.flux
        dark = light.sum(axis=(1, 2)) < _LEAST_LIGHT * self.profile.flux.sum()
        shape[dark | ~good.any(axis=(1, 2))] = 0
        if not self.layout.on_detector.all():
            shape *= self.layout.on_detector
        total = shape.sum(axis=1, keepdims=True)
        shape /= np.where(total > 0, total, np.inf)
        return Fit(data, good, shape, light, level, share)

    def extract(
        self, cube: Floats, stated: Floats | None, optimal: bool, clip: float
    ) -> Sums:
        """Extract whole exposures, (time, row, column), with any stated variance."""
        fit = self.fit(scaled(cube[:, self.layout.band], self.unit))
        floor, slope = self.noise
        floor = np.maximum(floor + slope * (fit.level - self.level), floor / 4)
        variance = fit.light.clip(0, np.inf)
        variance *= slope
        variance += floor[:, None]
        if stated is not None:
            stated = scaled(
                self.layout.strip(stated[:, self.layout.band]), self.unit**2
            )
            np.copyto(variance, stated, where=stated > _NOISY * variance)
        good = fit.good.astype(np.float32)
        inverse = good / variance
        t, y, x = self._rejected(fit, variance, inverse, clip)
        good[t, y, x] = inverse[t, y, x] = 0
        rejected = np.zeros(floor.shape, np.float32)
        np.add.at(rejected, (t, x), 1)
        if optimal:
            weight = weights(fit.profile, inverse)
        else:
            weight = box_weights(fit.profile, good)
        flux = down(weight, fit.data)
        variance *= weight
        spread = down(weight, variance)
        spread += weight.sum(axis=1) ** 2 * floor * fit.share
        lost = down(fit.profile, good) < _LEAST_SHARE
        flux[lost] = spread[lost] = np.nan
        return Sums(
            self.unit * flux.astype(float),
            self.unit * np.sqrt(spread, dtype=float),
            rejected,
            *self._moments(fit.profile),
            self.unit * fit.level.mean(axis=1, dtype=float),
        )

    def _rejected(
        self, fit: Fit, variance: Floats, inverse: Floats, clip: float
    ) -> tuple[Ints, ...]:
        """Give the time, row and column of each outlier.

        No pixel's misfit exceeds its column's chi-squared, which the profile's own
        error can only lower. So most columns of a narrow aperture need no search.
        """

        def search(
            data: Floats, good: Bools, profile: Floats, light: Floats, variance: Floats
        ) -> tuple[Ints, ...]:
            loose = variance + (self.tolerance * nearby(light)) ** 2
            found = outliers(data, profile, good / loose, clip)
            return np.unravel_index(np.flatnonzero(found), found.shape)

        arrays: list[Any] = [fit.data, fit.good, fit.profile, fit.light, variance]
        doubtful = chi_squared(fit.data, fit.profile, inverse) > clip**2
        if doubtful.mean() > _MOST_PICKED:
            return search(*arrays)
        t, x = np.divmod(np.flatnonzero(doubtful), doubtful.shape[1])
        _, y, picked = search(*(array[t, :, x].T.copy()[None] for array in arrays))
        return t[picked], y, x[picked]

    def _moments(self, profile: Floats) -> tuple[Floats, Floats, Floats]:
        """Give the mean row, the width, and the slope in rows a column."""
        y = np.arange(-self.layout.half, self.layout.half + 1, dtype=np.float32)
        mean, square = (y @ profile).astype(float), (y**2 @ profile).astype(float)
        weight = np.maximum(self.profile.flux, 0).astype(float) ** 2
        weight /= weight.sum()
        x = np.arange(len(weight)) - weight @ np.arange(len(weight))
        centre = mean + np.rint(self.layout.centre)
        width = np.sqrt(np.maximum((square - mean**2) @ weight, 0))
        tilt = centre @ (weight * x) / (weight @ x**2)
        seen = np.where(profile.any(axis=(1, 2)), 1, np.nan)
        return seen * (centre @ weight), seen * width, seen * tilt


def scaled(cube: Floats, unit: float) -> Floats:
    """Bring data in any unit within the range of single precision; inf becomes NaN."""
    values = (cube / unit).astype(np.float32, copy=False)
    if np.fmax.reduce(values, None) > _LARGEST or (
        np.fmin.reduce(values, None) < -_LARGEST
    ):
        values[np.abs(values) > _LARGEST] = np.nan
    return values


def nearby(light: Floats) -> Floats:
    """Give the most of a pixel, those above and below it, and a tenth of the peak."""
    most = np.maximum(light, 0.1 * light.max(axis=1, keepdims=True))
    np.maximum(most[:, 1:], light[:, :-1], out=most[:, 1:])
    np.maximum(most[:, :-1], light[:, 1:], out=most[:, :-1])
    return most
