"""The least-squares fit that takes the noise to be white."""

from dataclasses import replace

import numpy as np

from bss_plugin._types import Bools, Floats
from bss_plugin.fitting.event.lightcurve import Event
from bss_plugin.fitting.event.parameters import Parameters
from bss_plugin.fitting.solve.curves import Curves
from bss_plugin.fitting.solve.gauss_newton import solve
from bss_plugin.fitting.solve.solution import Solution

# Noise is never taken to be below this, so that noiseless curves can be fitted.
NOISE_FLOOR = 1e-9
_TINY = np.finfo(float).tiny
SINGULAR = 1e-12  # terms of a basis that are this nearly dependent count as one
_ROUGH = 0.5  # sigma; close enough to measure the noise about


def regress(values: Floats, basis: Floats, weight: Floats) -> Floats:
    """Fit each channel with a basis, by weighted least squares.

    Parameters
    ----------
    values : ndarray, (channel, ..., time)
        They may be NaN where the weight is zero.
    basis : ndarray, (term, time)
    weight : ndarray, (channel, time)
        Inverse variances.

    Returns
    -------
    ndarray, (channel, ..., term)
    """
    scale = np.sqrt(np.mean(basis**2, axis=1)) + _TINY
    basis = basis / scale[:, None]
    if np.all(weight == weight[:, :1]):
        gram = weight[:, 0, None, None] * (basis @ basis.T)
    else:
        gram = grams(weight, basis)
    rows = values.reshape(len(values), -1, values.shape[-1])
    moments = np.where(weight[:, None] > 0, rows * weight[:, None], 0.0) @ basis.T
    fitted = moments @ np.linalg.pinv(gram, SINGULAR, hermitian=True) / scale
    return fitted.reshape(*values.shape[:-1], len(basis))


def grams(weight: Floats | Bools, basis: Floats) -> Floats:
    """Give a basis's (term, time) products under each row of weights (row, time)."""
    weight = np.asarray(weight, float)
    products = [weight @ (term * basis).T for term in basis]
    return np.reshape(products, (len(basis), len(weight), len(basis))).swapaxes(0, 1)


class PlainWhitener:
    """Independent noise, beside a basis whose amplitudes are free in each channel."""

    def __init__(self, weight: Floats, basis: Floats) -> None:
        self._weight, self._basis = weight, basis

    def reduce(self, residual: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
        """Take the basis out of both, and weight them."""
        both = np.concatenate([np.nan_to_num(residual)[:, None], jacobian], axis=1)
        both -= regress(both, self._basis, self._weight) @ self._basis
        both *= np.sqrt(self._weight)[:, None]
        return both[:, 0], both[:, 1:]


def fit_plain(
    curves: Curves,
    parameters: Parameters,
    basis: Floats | None = None,
    start: Event | None = None,
) -> Solution:
    """Fit the event, a level and a basis to each channel.

    Parameters
    ----------
    curves : Curves
    parameters : Parameters
        What is free.
    basis : ndarray, (term, time), optional
        Series whose amplitudes are free in each channel.
    start : Event, optional
        A good first guess, if there is one.

    Returns
    -------
    Solution
        Its errors follow from the scatter of each channel's residuals.
    """
    basis = with_level(basis, len(curves.time))
    seen = np.isfinite(curves.flux)
    dof = np.maximum(seen.sum(axis=1) - len(basis) - 1, 1)

    def noise_about(event: Event) -> PlainWhitener:
        residual = curves.residual(event)
        residual -= regress(residual, basis, 1.0 * seen) @ basis
        variance = np.nansum(residual**2, axis=1) / dof + NOISE_FLOOR**2
        return PlainWhitener(seen / variance[:, None], basis)

    event = start or parameters.start
    if start is None:  # the shape means nothing until the depths are about right
        depths = replace(parameters.with_free(()), limb=None)
        event = solve(curves, depths, noise_about(event), event, iterations=2).event
        event = solve(
            curves, parameters, noise_about(event), event, tolerance=_ROUGH
        ).event
    return solve(curves, parameters, noise_about(event), event)


def with_level(basis: Floats | None, samples: int) -> Floats:
    """Put a constant row before a basis (term, time)."""
    return np.vstack([np.ones(samples), *([] if basis is None else [basis])])
