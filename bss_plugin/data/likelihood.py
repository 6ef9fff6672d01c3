"""Comparing a model spectrum with depths whose errors are correlated."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table

from bss_plugin._types import Floats
from bss_plugin.data.grid import floats
from bss_plugin.errors import InputError

# A model in ppm is a million times too large. No sampler strays as far as this factor.
_WRONG_UNIT = 1e4


def log_likelihood(
    spectrum: Table, covariance: Floats, model: Any, free_offset: bool
) -> float | Floats:
    """Give the Gaussian log-likelihood that `Result.log_likelihood` describes."""
    from scipy.linalg import solve_triangular

    depth = floats(spectrum["depth"], "depth")
    root = _cholesky(depth, covariance)
    residual = depth - _model_depths(model, np.abs(depth) + np.diag(root))
    whitened = solve_triangular(root, residual.T, lower=True).T
    constant = -np.log(np.diag(root)).sum() - len(depth) / 2 * np.log(2 * np.pi)
    if free_offset:
        if len(depth) == 1:
            raise InputError(
                "This result has one channel, so with a free offset every model fits "
                "it equally well. Leave out free_offset."
            )
        level = solve_triangular(root, np.ones(len(depth)), lower=True)
        precision = level @ level  # the inverse variance of the best offset
        whitened = whitened - np.multiply.outer(whitened @ level / precision, level)
        constant += np.log(2 * np.pi / precision) / 2
    value = constant - np.sum(whitened**2, axis=-1) / 2
    return value if value.ndim else float(value)


def independent_errors(covariance: Floats) -> Floats:
    """Give errors for a fit that takes channels as independent and frees the level.

    ``depth_err_relative`` is the scatter that is left once the white-light depth is
    taken out. A fit with a free level takes a mean out again, so it needs that error
    divided by sqrt(1 - weight), with the channel's weight in the mean. Errors that
    are independent already come back unchanged, as do equal ones beside a shared
    error. For any others it is an approximation, which `error_ratios` judges.

    Parameters
    ----------
    covariance : ndarray, (channel, channel)
        Of two or more depths.

    Returns
    -------
    ndarray, (channel,)
    """
    weight = 1 / np.diag(covariance)
    weight /= weight.sum()
    relative = (
        np.diag(covariance) - 2 * covariance @ weight + weight @ covariance @ weight
    )
    return np.sqrt(np.maximum(relative, 0) / (1 - weight))


def error_ratios(covariance: Floats, errors: Floats) -> tuple[float, float]:
    """Give the least and greatest ratio of a feature's true error to its apparent one.

    A feature is any weighted sum of the depths that a common offset leaves unchanged.
    Its apparent error follows from ``errors``, (channel,), taken as independent.
    """
    level = (1 / errors) / np.linalg.norm(1 / errors)
    without_level = np.eye(len(errors)) - np.outer(level, level)
    scaled = without_level @ (covariance / np.outer(errors, errors)) @ without_level
    variances = np.linalg.eigvalsh(scaled)[1:]  # the first is the level's, which is 0
    least, greatest = np.sqrt(np.maximum(variances[[0, -1]], 0))
    return float(least), float(greatest)


def _cholesky(depth: Floats, covariance: Floats) -> Floats:
    if np.shape(covariance) != (len(depth), len(depth)):
        raise InputError(
            f"The spectrum has {len(depth)} channels, but its covariance has the shape "
            f"{np.shape(covariance)}. Remove the same channels from both."
        )
    if not (np.isfinite(depth).all() and np.isfinite(covariance).all()):
        raise InputError(
            "Some channels have no finite depth or error, so there is no likelihood. "
            "Leave them out with select.wavelength. A phase curve has depths only if "
            "it covers a transit."
        )
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise InputError(
            "The covariance of the depths is singular, so there is no likelihood. "
            "Run again with fewer bins."
        ) from None


def _model_depths(model: Any, size: Floats) -> Floats:
    """Check a model against the size of the measured depths, (channel,)."""
    try:
        values = u.Quantity(model, dtype=float).to_value(u.one)
    except (TypeError, ValueError):
        raise InputError(
            "The model must be an array of depths, as fractions of the star's light."
        ) from None
    if np.ndim(values) > 2 or np.shape(values)[-1:] not in ((), size.shape):
        raise InputError(
            f"The model has the shape {np.shape(values)}, but the spectrum has "
            f"{len(size)} channels. Average the model over each channel's bin, which "
            "the columns wavelength and bin_width give."
        )
    if np.ma.is_masked(model) or not np.isfinite(values).all():
        raise InputError("The model has missing or infinite depths. Give finite ones.")
    largest = np.max(np.abs(values), initial=0)
    if largest > max(1, _WRONG_UNIT * size.max()):
        raise InputError(
            f"The model has a depth of {largest:.4g}, which looks like ppm. Give "
            "depths as fractions: multiply ppm by 1e-6."
        )
    return np.asarray(values)
