"""Transits in many channels at once, interpolated in a table that batman fills.

The hidden light is linear in the star's brightness, so a few stars stand for every
limb darkening. Only the planet's radius is interpolated.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.sparse import csr_array

from bss_plugin._types import Floats
from bss_plugin.fitting.event.laws import LimbLaw

# The step in radius ratio. The error is largest at the contacts, where it is about
# 0.09 sqrt(radius) step^1.5 of the star's light: under 0.1 ppm for any radius.
_RADIUS_STEP = 1e-4
_FEWEST_CHANNELS = 64  # for fewer, batman takes next to no time
_NODES = 6  # exact for any law that is a polynomial of degree 4 in the root of mu


def hidden_light(
    radii: Floats, limb: Floats, law: LimbLaw, exact: Callable[[Floats, Floats], Floats]
) -> Floats:
    """Give the share of the star's light that is hidden, (channel, time).

    Parameters
    ----------
    radii : ndarray, (channel,)
        Rp/Rs.
    limb : ndarray, (channel, coefficient)
    law : LimbLaw
    exact : callable
        Gives the same from any radii and coefficients, one channel at a time. It is
        used for all channels, unless a table needs fewer calls.
    """
    if len(radii) < _FEWEST_CHANNELS or not law.linear:
        return exact(radii, limb)
    below = np.floor(radii / _RADIUS_STEP)
    steps, places = np.unique([below, below + 1], return_inverse=True)
    shares: Floats
    if np.all(limb == limb[0]):
        stars, shares = limb[:1], np.ones((len(limb), 1))
    else:
        stars, shares = _as_mixtures(limb, law)
    if len(steps) * len(stars) > len(radii):
        return exact(radii, limb)
    table = exact(
        np.repeat(steps * _RADIUS_STEP, len(stars)), np.tile(stars, (len(steps), 1))
    )
    # The hidden light is nearly linear in the planet's area.
    upper = ((radii / _RADIUS_STEP) ** 2 - below**2) / (2 * below + 1)
    weights = np.array([1 - upper, upper])[..., None] * shares  # (2, channel, star)
    columns = places.reshape(2, -1, 1) * len(stars) + np.arange(len(stars))
    rows = np.broadcast_to(np.arange(len(radii))[:, None], columns.shape)
    entries = weights.ravel(), (rows.ravel(), columns.ravel())
    return csr_array(entries, shape=(len(radii), len(table))) @ table


def _as_mixtures(limb: Floats, law: LimbLaw) -> tuple[Floats, Floats]:
    """Write each channel's star as a sum of a uniform one and one for each coefficient.

    Returns
    -------
    stars : ndarray, (star, coefficient)
    shares : ndarray, (channel, star)
        The share of the channel's light that each gives. It may be negative.
    """
    count = limb.shape[1]
    stars = np.vstack([np.zeros(count), np.eye(count)])
    nodes, weights = leggauss(_NODES)
    root = (nodes + 1) / 2
    brightness = np.array([law.brightness(root**2, *star) for star in stars])
    light = brightness @ (weights * root**3)  # mu d(mu), up to a constant
    shares = np.column_stack([1 - limb.sum(axis=1), limb]) * light
    return stars, shares / shares.sum(axis=1, keepdims=True)
