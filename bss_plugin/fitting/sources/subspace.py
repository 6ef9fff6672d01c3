"""Residuals as a few shared sources plus white noise: equation (1) of the model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import orth

from bss_plugin._types import Bools, Floats
from bss_plugin.fitting.noise import priors
from bss_plugin.fitting.sources import repair
from bss_plugin.fitting.sources.directions import find_directions
from bss_plugin.fitting.sources.factors import factor_noise, updated_noise
from bss_plugin.fitting.sources.missing import completed
from bss_plugin.fitting.sources.scatter import least_level, noise_floor

_NOISE_ROUNDS = 5  # of updating the noise with the directions fixed
_REPAIR_ROUNDS = 3  # at most, of finding directions and repairing values in turn
_FIRST_FILL_ROUNDS = 3  # few, since the repair replaces these values
_DEPENDENT = 1e-8  # the relative singular value of a redundant row of the Jacobian


@dataclass(frozen=True)
class Subspace:
    """Each channel's white noise, and the directions in which the sources lie.

    Attributes
    ----------
    sigma : ndarray, (channel,)
        The standard deviation of the white noise, in relative flux.
    axes : ndarray, (channel, rank)
        Orthonormal directions among the channels, once these are divided by ``sigma``.
    unpooled : float
        The share of a typical channel's ``sigma`` that rests on its own samples.
    """

    sigma: Floats
    axes: Floats
    unpooled: float = 1.0

    @classmethod
    def spanning(cls, mixing: Floats, noise: Floats) -> Self:
        """Span ``mixing`` (channel, rank), given the white ``noise`` (channel,)."""
        return cls(noise, np.linalg.qr(mixing / noise[:, None])[0])

    @property
    def mixing(self) -> Floats:
        """The directions in relative flux, (channel, rank)."""
        return self.axes * self.sigma[:, None]

    def remainder(self, residual: Floats) -> Floats:
        """Give what the sources leave of (channel, time), in units of the noise."""
        y = residual / self.sigma[:, None]
        y -= self.axes @ (self.axes.T @ y)
        return y

    def remeasured(
        self, residual: Floats, floor: Floats, supplied: Floats | None = None
    ) -> Self:
        """Measure the noise again, keeping the span of the mixing matrix.

        Parameters
        ----------
        residual : ndarray, (channel, time)
            Relative residuals, with the Jacobian projected out and nothing missing.
        floor : ndarray, (channel,)
            The least noise allowed, in relative flux.
        supplied : ndarray, (channel,), optional
            The pattern that the noise is expected to have, in any unit.

        Returns
        -------
        Subspace
            With axes that are orthonormal under the new noise.
        """
        subspace, mixing = self, self.mixing
        for _ in range(_NOISE_ROUNDS):
            sigma, unpooled = updated_noise(
                residual, subspace.sigma, subspace.axes, floor, supplied
            )
            subspace = self.spanning(mixing, sigma)
        return replace(subspace, unpooled=unpooled)

    def repaired(self, residual: Floats, basis: Floats) -> tuple[Floats, Bools]:
        """Fill in missing values and outliers.

        Parameters
        ----------
        residual : ndarray, (channel, time)
            Relative residuals, NaN where missing.
        basis : ndarray, (term, time)
            A constant and the event's Jacobian, which every channel has freely.

        Returns
        -------
        residual : ndarray, (channel, time)
            With both replaced by their expected values.
        outliers : ndarray of bool, (channel, time)
            Where the outliers were.
        """
        full = repair.filled(residual, basis, self.sigma, self.axes)
        outliers = repair.find_outliers(self.remainder(full), self.axes)
        outliers &= np.isfinite(residual)
        if outliers.any():
            full = np.where(outliers, np.nan, residual)
            full = repair.filled(full, basis, self.sigma, self.axes)
        return full, outliers


def unexplained(residual: Floats, basis: Floats) -> Floats:
    """Project a basis (term, time) out of (channel, time), keeping the noise's size.

    The result is scaled up for the degrees of freedom that the basis takes beyond a
    level and a depth, which equation (2) of the model allows for already.
    """
    span, samples = orth(basis.T, _DEPENDENT), residual.shape[1]
    spent = min(max(span.shape[1], 2), samples - 1)
    rest = residual @ span @ span.T
    np.subtract(residual, rest, out=rest)
    rest *= np.sqrt((samples - 2) / (samples - spent))
    return rest


def measure(
    residual: Floats,
    basis: Floats,
    rank: int | None = None,
    supplied: Floats | None = None,
) -> tuple[Subspace, Floats]:
    """Find the noise and the sources' directions: equations (2) and (3) of the model.

    Parameters
    ----------
    residual : ndarray, (channel, time)
        Relative residuals of a first fit, NaN where missing.
    basis : ndarray, (term, time)
        A constant and the event's Jacobian, which tell nothing about the sources.
    rank : int, optional
        The number of directions; by default, those above the noise.
    supplied : ndarray, (channel,), optional
        The pattern that the noise is expected to have, in any unit.

    Returns
    -------
    subspace : Subspace
        The white noise and the directions.
    residual : ndarray, (channel, time)
        With missing values and outliers filled in.
    """
    full = completed(residual, priors.FILL_FIRST_RANK, _FIRST_FILL_ROUNDS)
    # An outlier can pass for a source, but shows only once the sources are removed.
    for _ in range(_REPAIR_ROUNDS):
        sigma, subspace = _found_in(unexplained(full, basis), rank, supplied)
        before = full
        full, _outliers = subspace.repaired(residual, basis)
        largest_change = np.max(np.abs(full - before).max(axis=1) / sigma)
        del before  # it is as large as the data
        if largest_change < priors.FACTOR_REPAIR_TOLERANCE:
            break
    return subspace, full


def _found_in(
    free: Floats, rank: int | None, supplied: Floats | None
) -> tuple[Floats, Subspace]:
    """Give the noise (channel,) under which directions were sought, and the result."""
    floor = noise_floor(free)
    sigma = factor_noise(free, floor, supplied)
    free /= sigma[:, None]  # in place, and back again, to spare a copy of the data
    axes = find_directions(free, rank, least_level(floor, sigma))
    free *= sigma[:, None]
    return sigma, Subspace(sigma, axes).remeasured(free, floor, supplied)
