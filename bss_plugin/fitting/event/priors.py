"""Priors on the parameters that each channel has: equation (13) of the model."""

from dataclasses import dataclass, replace

import numpy as np

from bss_plugin._types import Floats
from bss_plugin.fitting.event.laws import LimbLaw

# Width of the prior on a free coefficient's mean over the band. Twice this, either way,
# spans the stars' values from the near ultraviolet to the mid infrared.
_TREND_WIDTH = 0.3
# Each term of the trend is this much smaller than the last, in a band whose ends differ
# by this much in ln(wavelength). In a narrower band it is smaller in proportion. That
# gives the slopes and curvatures of model atmospheres in WFC3's G141 and in FORS2.
_TREND_FALL, _WIDE_BAND = 0.7, 1.4
_TREND_DEGREE = 2  # model atmospheres vary about this smoothly across one instrument
_SMOOTH_DEGREE = 3  # one more, where the channels may not scatter about the trend
# How far channels may stray from the trend. Model atmospheres give about 0.003 in bins
# of G141, 0.02 in bins of the optical, and more inside stellar lines.
_SCATTERS = np.array([0.002, 0.006, 0.02, 0.05, 0.12, 0.3])
# The scatter due to stellar lines, over the square root of the channels' resolving
# power. A bin averages many lines, and this reaches 0.05 at JWST's highest resolution.
_LINE_SCATTER = 1e-3
_FIRST_SCATTER = 0.15  # only a start; the fit measures it
_NO_SCATTER = 5e-4  # too small to matter, and large enough to keep the system regular
_NO_SCATTER_SHARE = 1 / 30  # the same, as a share of a width that the user gave
_PINNED = 1e-3  # shrinks the prior of a coefficient that must stay at zero
_TYPICAL_LINEAR = 0.5  # the linear coefficient of a Sun-like star in the far red
# Measured coefficients differ from those of model atmospheres by about this much
# (Patel & Espinoza 2022), in the same sense across a band.
_MODEL_ERROR = 0.1
_MODEL_SCATTER = 0.03  # what models miss in one channel alone, such as a stellar line


@dataclass(frozen=True)
class ChannelPrior:
    """A Gaussian prior: each channel's values are ``mean + trend @ b`` +/- ``width``.

    Attributes
    ----------
    names : tuple of str
        The parameters that it is on.
    mean, width : ndarray, (channel, name)
    trend : ndarray, (channel, term, name)
        Functions of wavelength. Their coefficients ``b``, one set for each name, have
        unit Gaussian priors and are shared by the channels.
    usual_scatter : float or None
        If given, the widths are only a first guess, and are to be measured. Widths up
        to this one are about equally likely.
    """

    names: tuple[str, ...]
    mean: Floats
    width: Floats
    trend: Floats
    usual_scatter: float | None = None

    @classmethod
    def independent(
        cls, names: tuple[str, ...], mean: Floats, width: Floats
    ) -> "ChannelPrior":
        """Make priors (channel, name) that the channels do not share."""
        return cls(names, mean, width, np.zeros((len(mean), 0, len(names))))

    @property
    def design(self) -> Floats:
        """How each coefficient of the trend moves each value, (channel, b, name)."""
        channels, terms, count = self.trend.shape
        each = np.einsum("ctu,uv->ctuv", self.trend, np.eye(count))
        return each.reshape(channels, terms * count, count)


def free_limb(
    wavelength: Floats, law: LimbLaw, *, smooth: bool = False, linear: bool = False
) -> ChannelPrior:
    """Make the prior for limb darkening of which nothing is known.

    Channels scatter about a polynomial in log wavelength that is itself fitted. A
    fixed centre would pull every noisy channel the same way, and bias their mean.

    Parameters
    ----------
    wavelength : ndarray, (channel,)
    law : LimbLaw
    smooth : bool
        Whether the channels lie on the polynomial, with no scatter.
    linear : bool
        Whether to hold all coefficients but the first at zero.
    """
    mean, scale = np.array(law.typical), np.ones(len(law.typical)) * law.spread
    if linear:
        mean[0], mean[1:], scale[1:] = _TYPICAL_LINEAR, 0.0, _PINNED
    degree = _SMOOTH_DEGREE if smooth else _TREND_DEGREE
    scatter = _NO_SCATTER if smooth else _FIRST_SCATTER
    return ChannelPrior(
        law.coefficients,
        np.tile(mean, (len(wavelength), 1)),
        np.tile(scatter * scale, (len(wavelength), 1)),
        _TREND_WIDTH * wavelength_polynomials(wavelength, degree)[..., None] * scale,
        None if smooth else usual_scatter(wavelength),
    )


def doubted_limb(wavelength: Floats, law: LimbLaw, mean: Floats) -> ChannelPrior:
    """Make the prior for given coefficients, (channel, coefficient), that are in doubt.

    Their level may be anything. But values that change with wavelength come from a
    model atmosphere, whose error changes far less than they do.
    """
    prior = replace(free_limb(wavelength, law), mean=mean)
    if np.ptp(mean, axis=0).max() < _NO_SCATTER:
        return prior
    trend, share = prior.trend.copy(), _MODEL_ERROR / _TREND_WIDTH
    trend[:, 1:] *= share
    return replace(prior, trend=trend, usual_scatter=share * usual_scatter(wavelength))


def scatter_prior(usual: float) -> tuple[Floats, Floats]:
    """Give the values that the scatter about the trend may take, and their odds."""
    return _SCATTERS, 1 / (1 + (_SCATTERS / usual) ** 2)


def usual_scatter(wavelength: Floats) -> float:
    """Add the first term that the trend leaves out to the scatter of stellar lines."""
    x = np.unique(_logarithm(wavelength))
    if len(x) < 2:
        return float(_SCATTERS[0])
    next_term = _TREND_WIDTH * _fall(x) ** (_TREND_DEGREE + 1)
    return float(np.hypot(next_term, _LINE_SCATTER / np.sqrt(np.median(np.diff(x)))))


def known_limb(
    wavelength: Floats,
    law: LimbLaw,
    mean: Floats,
    width: Floats,
    *,
    smooth: bool = False,
) -> ChannelPrior:
    """Make Gaussian priors about given coefficients.

    Parameters
    ----------
    wavelength : ndarray, (channel,)
    law : LimbLaw
    mean, width : ndarray, (channel, coefficient)
    smooth : bool
        Whether the errors are a polynomial in log wavelength, and not independent.
    """
    if not smooth:
        return ChannelPrior.independent(law.coefficients, mean, width)
    trend = (
        wavelength_polynomials(wavelength, _SMOOTH_DEGREE)[..., None] * width[:, None]
    )
    return ChannelPrior(law.coefficients, mean, _NO_SCATTER_SHARE * width, trend)


def predicted_limb(
    wavelength: Floats, law: LimbLaw, mean: Floats, *, smooth: bool = False
) -> ChannelPrior:
    """Make Gaussian priors about the coefficients of a model atmosphere.

    The channels share most of the model's error, which therefore does not average down.

    Parameters
    ----------
    wavelength : ndarray, (channel,)
    law : LimbLaw
    mean : ndarray, (channel, coefficient)
    smooth : bool
        Whether all of the error is a polynomial in log wavelength.
    """
    error = np.full(mean.shape, _MODEL_ERROR)
    if smooth:
        return known_limb(wavelength, law, mean, error, smooth=True)
    trend = (
        wavelength_polynomials(wavelength, _TREND_DEGREE)[..., None] * error[:, None]
    )
    scatter = np.full(mean.shape, _MODEL_SCATTER)
    return ChannelPrior(law.coefficients, mean, scatter, trend)


def wavelength_polynomials(wavelength: Floats, degree: int) -> Floats:
    """Give Legendre polynomials of log wavelength, (channel, term), ever smaller."""
    x = _logarithm(wavelength)
    fall = _fall(x)
    x = 2 * (x - x.min()) / (np.ptp(x) or 1.0) - 1
    degree = min(degree, len(x) - 1)
    return np.polynomial.legendre.legvander(x, degree) * fall ** np.arange(degree + 1)


def _logarithm(wavelength: Floats) -> Floats:
    """Give ln(wavelength), unless the channels are only numbered from zero."""
    return np.log(wavelength) if np.all(wavelength > 0) else wavelength


def _fall(logarithm: Floats) -> float:
    """Give the ratio of successive terms of a trend over these ln(wavelength)."""
    return _TREND_FALL * min(float(np.ptp(logarithm)) / _WIDE_BAND, 1.0)
