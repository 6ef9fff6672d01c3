"""The ways in which a fit may change the event's light curve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth

from bss_plugin._types import Floats
from bss_plugin.fitting.event.belief import USUAL_ERROR
from bss_plugin.fitting.event.lightcurve import Event
from bss_plugin.fitting.event.parameters import Parameters
from bss_plugin.fitting.event.priors import free_limb
from bss_plugin.fitting.noise.bases import Basis, make_basis
from bss_plugin.fitting.solve.curves import Curves

# Prior probabilities that fixed values are wrong enough to show in a source. Model
# limb darkening misses more often than a published orbit does.
_WRONG_LIMB, _WRONG_GEOMETRY = 0.1, 0.05
_LEAST_DEPTH = 1e-5  # derivatives with respect to the shape need a depth to show
_MARGIN = 3.0  # a first fit may be off by this many times a prior's width
_LIMB_RANGE = 0.4  # but not by more than this in limb darkening, which is bounded
_ROUNDING = 1e-12  # in relative flux
_DEGENERATE = 1e-4  # a combination this much weaker than the strongest is rounding
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Bounds:
    """How large the amplitudes of a Jacobian's rows can be.

    Attributes
    ----------
    free : int
        So many first rows, those of the level and the depths, can have any amplitude.
    own, shared : ndarray, (row, row)
        For the other rows, the covariance in relative flux that is due to the
        parameters of each channel, and to the geometry, which all channels share.
    """

    free: int
    own: Floats
    shared: Floats

    def precision(self, own: float, shared: float) -> Floats:
        """Give the amplitudes' prior precision in one series, (1 + row, 1 + row).

        The arguments are the squares of that series' response to a unit of relative
        flux of each kind.
        """
        inverse = np.linalg.inv(own * self.own + shared * self.shared)
        return np.pad(inverse, (self.free, 0))


def mean_jacobian(parameters: Parameters, event: Event, curves: Curves) -> Floats:
    """Give an orthonormal basis of all that the fit can change in a light curve.

    Parameters
    ----------
    parameters : Parameters
        What is free.
    event : Event
        Where to differentiate. Its mean channel stands for all.
    curves : Curves
        For their times and exposures.

    Returns
    -------
    ndarray, (1 + row, time)
        A constant, then combinations of the Jacobian's rows that are orthonormal
        under the mean over time. This is J in equation (4) of the model.
    """
    rows = _of_mean_channel(parameters, event, curves)
    rows -= rows.mean(axis=1, keepdims=True)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + _TINY
    _, sizes, rows = np.linalg.svd(rows, full_matrices=False)
    rows = rows[sizes > _DEGENERATE * sizes[0]] * np.sqrt(len(curves.time))
    return np.vstack([np.ones(len(curves.time)), rows])


def graded_jacobian(
    parameters: Parameters, event: Event, curves: Curves, rivals: Sequence[Event] = ()
) -> tuple[Floats, Bounds]:
    """Give a `mean_jacobian`, turned so as to say how large each row can be.

    A depth can be anything. But limb darkening and geometry are bounded, so that a
    source cannot hide more than so much behind them.

    Derivatives are blind to an ingress that moves onto a sample from a gap. So the
    rows also span the differences from the orbits of any ``rivals``.

    Returns
    -------
    jacobian : ndarray, (1 + row, time)
        The rows of the level and the depths come first.
    bounds : Bounds
    """
    rows = _of_mean_channel(parameters, event, curves)
    rows -= rows.mean(axis=1, keepdims=True)
    widths, scale = _plausible_changes(parameters), np.sqrt(len(curves.time))
    bounded = np.isfinite(widths)
    unbounded = rows[~bounded] / (
        np.linalg.norm(rows[~bounded], axis=1)[:, None] + _TINY
    )
    first = orth(unbounded.T, _DEGENERATE).T
    # A shallow first fit must not make the event's shape seem better known than it is.
    depth = max(float(np.median(event.depth)), _LEAST_DEPTH)
    enlarged = max(float(np.median(parameters.start.depth)) / depth, 1.0)
    rest = rows[bounded] * widths[bounded, None] * enlarged
    mean, where = event.mean_channel(depth * enlarged), (curves.time, curves.exposure)
    for rival in rivals:
        moved = replace(mean, orbit=rival.orbit, companions=rival.companions)
        change = moved.flux(*where) - mean.flux(*where)
        rest = np.vstack([rest, change - change.mean()])
    _, sizes, axes = np.linalg.svd(rest - rest @ first.T @ first, full_matrices=False)
    axes = axes[sizes > _DEGENERATE * sizes.max(initial=0) + _ROUNDING]
    jacobian = np.vstack([np.ones(len(curves.time)), scale * first, scale * axes])
    of_channels = np.count_nonzero(bounded[: len(parameters.names)])
    own, shared = np.split(rest @ axes.T / scale, [of_channels])
    return jacobian, Bounds(1 + len(first), own.T @ own, shared.T @ shared)


def _plausible_changes(parameters: Parameters) -> Floats:
    """Say how far each parameter may lie from a first fit, or infinity."""
    own = np.full(len(parameters.names), np.inf)
    if (limb := parameters.limb) is not None:
        prior = np.sqrt(np.mean(limb.width**2 + np.sum(limb.trend**2, axis=1), axis=0))
        own[parameters.places(limb.names)] = np.minimum(_MARGIN * prior, _LIMB_RANGE)
    shared, belief = parameters.geometry.widths.copy(), parameters.belief
    for prefix, (part, places) in parameters.geometry.parts.items():
        for name, place in zip(part.free, places, strict=True):
            if prefix + name in belief.given and not belief.deviations.get(prefix):
                shared[place] *= _MARGIN * USUAL_ERROR[name]
    return np.concatenate([own, shared])


def along(series: Floats, jacobian: Floats) -> Floats:
    """Give the part of (series, time) that a `mean_jacobian` spans."""
    return series @ jacobian.T @ jacobian / jacobian.shape[1]


def fixed_shape_errors(
    parameters: Parameters, event: Event, curves: Curves
) -> list[Basis]:
    """Offer the errors of what was fixed as bases, lest they pass for systematics."""
    found = []
    if parameters.limb is None and event.model.limb_darkened:
        limb = Parameters(event, (), free_limb(np.ones(1), event.law))
        rows = _of_mean_channel(limb, event, curves)
        rows = rows[limb.places(event.law.coefficients)]
        found.append(make_basis("limb darkening", rows, _WRONG_LIMB))
    if fixed := tuple(name for name in USUAL_ERROR if name not in parameters.free):
        freed = Parameters(event, fixed)
        rows = _of_mean_channel(freed, event, curves)[len(freed.names) :]
        usual = freed.geometry.widths * [USUAL_ERROR[name] for name in fixed]
        found.append(make_basis("geometry", rows * usual[:, None], _WRONG_GEOMETRY))
    return [replace(each, shared=True) for each in found]


def _of_mean_channel(parameters: Parameters, event: Event, curves: Curves) -> Floats:
    """Differentiate a mean channel, giving (parameter, time)."""
    mean = event.mean_channel(max(float(np.median(event.depth)), _LEAST_DEPTH))
    alone = replace(parameters, start=replace(parameters.start, values=mean.values))
    return alone.jacobian(mean, curves.time, curves.exposure)[0]
