"""Gauss-Newton fit of an event to all channels at once: equation (14) of the model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.special import softmax

from bss_plugin._types import Floats
from bss_plugin.fitting.event.belief import GeometryPrior
from bss_plugin.fitting.event.laws import LimbLaw
from bss_plugin.fitting.event.lightcurve import Event
from bss_plugin.fitting.event.parameters import Parameters
from bss_plugin.fitting.event.priors import ChannelPrior, scatter_prior
from bss_plugin.fitting.solve.arrow import ArrowSystem, Posterior
from bss_plugin.fitting.solve.curves import Curves, Whitener
from bss_plugin.fitting.solve.solution import Solution

DEEPEST = 0.8  # the model is defined up to here, whatever a ruined channel asks for
_ITERATIONS = 40  # a fit that will converge takes under ten
_TOLERANCE = 0.02  # of a parameter's error
_STILL_CONVERGED = 10  # a last step of this many tolerances does no harm
_LONGEST_STRIDE = 0.25  # of the width of a prior on the geometry; longer ones overshoot
_LATE = 8  # from this iteration on, steps are halved lest they hop across a contact
_STIFF = 1e5  # weight of the row that holds a parameter at its bound
_SLACK = 1e-4  # by which a bound may be crossed, or is kept clear of


@dataclass(frozen=True)
class Unknowns:
    """What the solver must know of the parameters, whichever data they describe.

    Attributes
    ----------
    names : tuple of str
        Each channel's own parameters.
    law : LimbLaw
    limb : ChannelPrior or None
        The prior on the limb darkening, if that is fitted.
    others : tuple of ChannelPrior
        The priors on any other parameters of each channel.
    home, widths : ndarray, (shared,)
        The centre and the widths of the widest prior on the shared coordinates.
    bounds : ndarray, (2, shared)
    weighed : GeometryPrior or None
        The prior that takes the place of the widest.
    weigh : callable or None
        Gives that prior from the data's information and pull, as `Belief.weighed`.
    """

    names: tuple[str, ...]
    law: LimbLaw
    limb: ChannelPrior | None
    others: tuple[ChannelPrior, ...]
    home: Floats
    widths: Floats
    bounds: Floats
    weighed: GeometryPrior | None = None
    weigh: Callable[[Floats, Floats], GeometryPrior] | None = None

    @classmethod
    def of(cls, parameters: Parameters) -> Self:
        """Describe the parameters of one event."""
        geometry, belief = parameters.geometry, parameters.belief
        believed = set(parameters.free) & set(belief.given)
        return cls(
            parameters.names,
            parameters.start.law,
            parameters.limb,
            tuple(prior for prior in parameters.priors if prior is not parameters.limb),
            parameters.shared(parameters.start),
            geometry.widths,
            geometry.bounds,
            parameters.weighed,
            partial(belief.weighed, geometry) if believed else None,
        )

    def places(self, names: tuple[str, ...]) -> list[int]:
        """Give the places of some of a channel's own parameters among all of them."""
        return [self.names.index(name) for name in names]


@dataclass(frozen=True)
class Linearised:
    """The data's normal equations for a step from one point.

    Attributes
    ----------
    own : ndarray, (channel, name)
    shared : ndarray, (shared,)
    data : ArrowSystem
        Its shared unknowns are the coordinates, and then the whitener's nuisances.
    """

    own: Floats
    shared: Floats
    data: ArrowSystem


@dataclass(frozen=True)
class Optimum:
    """Where `descend` ended, with the priors as the data weighed them."""

    own: Floats
    shared: Floats
    unknowns: Unknowns
    posterior: Posterior
    converged: bool


def solve(
    curves: Curves,
    parameters: Parameters,
    whitener: Whitener,
    event: Event,
    *,
    iterations: int = _ITERATIONS,
    tolerance: float = _TOLERANCE,
) -> Solution:
    """Maximise the likelihood (12) times the priors (13) of the model.

    Parameters
    ----------
    curves : Curves
        The data.
    parameters : Parameters
        What is free.
    whitener : Whitener
        The model of the noise.
    event : Event
        Where to start.
    iterations : int
        The most steps to take.
    tolerance : float
        Stop when no parameter moves by this share of its own error.

    Returns
    -------
    Solution
        Its covariance ignores the bounds, so that no error shrinks against one.
    """

    def linearise(own: Floats, shared: Floats) -> ArrowSystem:
        here = parameters.event(own, shared)
        return rows_system(*whitened(curves, parameters, whitener, here), own.shape[1])

    start = parameters.own(event), parameters.shared(event)
    best = descend(Unknowns.of(parameters), linearise, *start, iterations, tolerance)
    return Solution(
        parameters.event(best.own, best.shared),
        replace(parameters, limb=best.unknowns.limb, weighed=best.unknowns.weighed),
        best.posterior,
        best.converged,
        curves,
        whitener,
    )


def whitened(
    curves: Curves, parameters: Parameters, whitener: Whitener, event: Event
) -> tuple[Floats, Floats]:
    """Give the residual about an event, and its Jacobian, as `Whitener` gives them."""
    jacobian = parameters.jacobian(event, curves.time, curves.exposure)
    return whitener.reduce(curves.residual(event), jacobian)


def rows_system(residual: Floats, jacobian: Floats, own: int) -> ArrowSystem:
    """Sum up whitened rows, whose first ``own`` unknowns are each channel's own."""
    system = ArrowSystem(len(residual), own, jacobian.shape[1] - own)
    system.add(residual, jacobian[:, :own], jacobian[:, own:])
    return system


def descend(
    unknowns: Unknowns,
    linearise: Callable[[Floats, Floats], ArrowSystem],
    own: Floats,
    shared: Floats,
    iterations: int = _ITERATIONS,
    tolerance: float = _TOLERANCE,
) -> Optimum:
    """Take Gauss-Newton steps until the parameters rest.

    Parameters
    ----------
    unknowns : Unknowns
    linearise : callable
        Gives the ``data`` of `Linearised` at any ``own`` and ``shared``.
    own : ndarray, (channel, name)
    shared : ndarray, (shared,)
        Where to start.
    iterations : int
    tolerance : float
        Both as in `solve`.
    """
    count = len(shared)
    for iteration in range(iterations):
        problem = Linearised(own, shared, linearise(own, shared))
        unknowns = _with_limb_scatter(unknowns, problem)
        unknowns = _with_belief_weighed(unknowns, problem)
        unbounded = with_priors(unknowns, problem).solve()
        step = _bounded_step(unknowns, problem)
        errors = np.linalg.norm(unbounded.shared_root[:count], axis=1)
        moved = max(
            np.abs(step.own / unbounded.own_errors).max(),
            np.abs(step.shared[:count] / errors).max(initial=0.0),
        )
        most = 1.0 if iteration < _LATE else 0.5
        own, shared = _stepped(unknowns, problem, step, most)
        if moved < tolerance:
            break
    converged = bool(moved < _STILL_CONVERGED * tolerance)
    return Optimum(own, shared, unknowns, unbounded, converged)


def with_priors(unknowns: Unknowns, problem: Linearised) -> ArrowSystem:
    """Add the priors to the data's normal equations.

    The shared unknowns are the coordinates, then the whitener's nuisances, and then
    the coefficients of the priors' trends in wavelength.
    """
    priors = [*unknowns.others, *([] if unknowns.limb is None else [unknowns.limb])]
    channels, own, seen = problem.data.shape
    designs = [prior.design for prior in priors]
    shared = seen + sum(design.shape[1] for design in designs)
    system = ArrowSystem(channels, own, shared)
    system.absorb(problem.data, np.arange(channels), np.arange(own), np.arange(seen))
    # Damping of unit width keeps a channel with no data in the event invertible.
    rows = np.broadcast_to(np.eye(own), (channels, own, own))
    system.add(np.zeros((channels, own)), rows)
    if unknowns.weighed is None:
        mean, precision = unknowns.home, np.diag(unknowns.widths**-2.0)
    else:
        mean, precision = unknowns.weighed.mean, unknowns.weighed.precision
    system.constrain_jointly(mean - problem.shared, precision)
    system.constrain(np.zeros(shared - len(mean)), np.ones(1), start=len(mean))
    start = seen
    for prior, design in zip(priors, designs, strict=True):
        weight, places = 1 / prior.width[:, None, :], unknowns.places(prior.names)
        target = (prior.mean - problem.own[:, places]) / prior.width
        system.add(target, rows[:, :, places] * weight, -design * weight, start)
        start += design.shape[1]
    return system


def _stepped(
    unknowns: Unknowns, problem: Linearised, step: Posterior, most: float
) -> tuple[Floats, Floats]:
    """Take no more than the share ``most`` of a step, and stay within the bounds."""
    shift = step.shared[: len(problem.shared)]
    stride = np.max(np.abs(shift) / unknowns.widths, initial=_LONGEST_STRIDE)
    share = min(_LONGEST_STRIDE / stride, most)
    own = problem.own + share * step.own
    depth = unknowns.names.index("depth")
    own[:, depth] = np.clip(own[:, depth], -DEEPEST, DEEPEST)
    return own, np.clip(problem.shared + share * shift, *unknowns.bounds)


def _with_limb_scatter(unknowns: Unknowns, problem: Linearised) -> Unknowns:
    """Measure how far the channels' limb darkening strays from its smooth trend."""
    if (prior := unknowns.limb) is None or prior.usual_scatter is None:
        return unknowns

    def scattered(by: float) -> Unknowns:
        width = prior.width * by / prior.width[0, 0]
        return replace(unknowns, limb=replace(prior, width=width))

    scatters, odds = scatter_prior(prior.usual_scatter)
    evidence = [with_priors(scattered(s), problem).solve().evidence for s in scatters]
    # The system's evidence leaves out the normalisation of the prior.
    weights = softmax(evidence - prior.width.size * np.log(scatters) + np.log(odds))
    return scattered(float(np.sqrt(weights @ scatters**2)))


def _with_belief_weighed(unknowns: Unknowns, problem: Linearised) -> Unknowns:
    """Let the data say how far the orbits of a catalogue are to be believed."""
    if unknowns.weigh is None:
        return unknowns
    count = len(problem.shared)
    widest = with_priors(replace(unknowns, weighed=None), problem).solve()
    root = widest.shared_root[:count]
    precision = np.linalg.inv(root @ root.T)
    # The widest prior is centred on the given orbit, so it adds nothing to the pull.
    pull = precision @ (problem.shared - unknowns.home + widest.shared[:count])
    information = precision - np.diag(unknowns.widths**-2.0)
    return replace(unknowns, weighed=unknowns.weigh(information, pull))


def _bounded_step(unknowns: Unknowns, problem: Linearised) -> Posterior:
    """Solve for a step, holding at its bound whatever would leave its range."""
    system, shared = with_priors(unknowns, problem), problem.shared
    step = system.solve()
    for _ in shared:
        target = shared + step.shared[: len(shared)]
        inside = np.clip(target, *unknowns.bounds)
        outside = np.abs(target - inside) > _SLACK * unknowns.widths
        if not outside.any():
            break
        precision = np.where(outside, (_STIFF / unknowns.widths) ** 2, 0.0)
        system.constrain(inside - shared, precision)
        step = system.solve()
    if unknowns.limb is None:
        return step
    return _with_physical_limb(unknowns, problem.own, system, step)


def _with_physical_limb(
    unknowns: Unknowns, own: Floats, system: ArrowSystem, step: Posterior
) -> Posterior:
    """Hold each channel at the constraint that it breaks most, until none is broken."""
    law, places = unknowns.law, unknowns.places(unknowns.law.coefficients)
    margin = own[:, places] @ law.normals.T - law.bounds
    normals = np.zeros((len(unknowns.names), len(law.bounds)))
    normals[places] = law.normals.T
    held = np.zeros(margin.shape, bool)
    while True:
        after = np.where(held, np.inf, margin + step.own @ normals)
        worst = (after < 0) & (after == after.min(axis=1, keepdims=True))
        if not worst.any():
            return step
        held |= worst
        weight = np.where(worst, _STIFF, 0.0)
        system.add(weight * (_SLACK - margin), weight[:, None, :] * normals)
        step = system.solve()
