"""The source-domain fit, from light curves to depths and their covariance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import orth

from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.fitting.event.geometry import orbits_of
from bss_plugin.fitting.event.lightcurve import Event
from bss_plugin.fitting.event.parameters import Parameters
from bss_plugin.fitting.noise import features, priors, regressors
from bss_plugin.fitting.noise.bases import Basis
from bss_plugin.fitting.solve.curves import Curves
from bss_plugin.fitting.solve.gauss_newton import solve
from bss_plugin.fitting.solve.plain import fit_plain
from bss_plugin.fitting.solve.solution import Solution
from bss_plugin.fitting.sources import timing
from bss_plugin.fitting.sources.binning import Bins
from bss_plugin.fitting.sources.demixing import faults_first
from bss_plugin.fitting.sources.jacobian import (
    fixed_shape_errors,
    graded_jacobian,
    mean_jacobian,
)
from bss_plugin.fitting.sources.joining import joined, with_measured_leaks
from bss_plugin.fitting.sources.models import (
    Setting,
    model_remainder,
    model_sources,
    positive_root,
)
from bss_plugin.fitting.sources.scatter import noise_floor
from bss_plugin.fitting.sources.subspace import Subspace, unexplained
from bss_plugin.fitting.sources.variance import variance_in_time
from bss_plugin.fitting.sources.whitening import HARMLESS, Decomposition, SourceWhitener

# Of modelling the noise and solving. Most fits need one, but an impact parameter of
# which nothing was known may have to cross many trust regions.
_PASSES = 8
# The event has settled once its last change, beyond what the noise model allowed for,
# has a chi-square under this in each channel.
_SETTLED = 0.5
_REPEATED = 1e-6  # the relative singular value of a regressor that others repeat
# In one pass the geometry may move by this share of its widest prior: in time, by half
# of a typical ingress. A move of nearly as much was cut short.
_TRUST, _AT_LIMIT = 0.12, 0.95
_TINY = 1e-300
_FEW_DIRECTIONS = 2  # a remainder of no more than these is searched like a source

# Gives bases from the times (days), and their labels of orbit and run; each (time,).
BasisMaker = Callable[[Floats, Ints, Ints], list[Basis]]


@dataclass(frozen=True)
class Witnesses:
    """Noisy series that hold the sources but not the event.

    Attributes
    ----------
    series : ndarray, (witness, time)
        They are constant over each bin of time, and have unit noise in each.
    leak : ndarray, (witness, witness)
        The covariance of the depth of event that they may hold all the same.
    starts : ndarray, (bin,)
        The first sample of each of those bins.
    """

    series: Floats
    leak: Floats
    starts: Ints

    def binned(self, bins: Bins) -> "Witnesses":
        """Give one value for each bin."""
        return replace(self, series=bins.mean(self.series))


@dataclass(frozen=True)
class Sampling:
    """What is known of each sample; time is the last axis of every array.

    ``orbit`` labels the stretches between occultations, and ``run`` those between
    any gaps. ``variance`` is the pattern of the supplied errors. ``regressors`` is
    (name, 2, time): each as measured, and denoised. ``counts`` says how many
    exposures a sample averages.

    ``chances`` gives by name the probability that a source follows a regressor, where
    that is not the usual one. ``leak`` (name, name) is the covariance of the depth of
    event that the regressors may hold, or None for zero.
    """

    orbit: Ints
    run: Ints
    variance: Floats
    names: Sequence[str]
    regressors: Floats
    counts: Ints | int = 1
    chances: Mapping[str, float] = field(default_factory=dict)
    leak: Floats | None = None
    witnesses: Witnesses | None = None

    @property
    def likely(self) -> Floats:
        """The regressors that a source more likely follows than not, (row, time).

        They are taken out before the sources' directions are measured. Another might
        only mimic a source, and would hide the part that shows its direction best.
        """
        chances = [self.chances.get(name, priors.P_REGRESSOR) for name in self.names]
        rows = self.regressors[np.array(chances) > 1 / 2]
        return rows.reshape(-1, len(self.orbit))

    def beside(self, jacobian: Floats) -> Floats:
        """Put `likely` after a Jacobian (term, time), leaving out repeats."""
        if not len(self.likely):
            return jacobian
        rows = np.vstack([jacobian, self.likely])
        return orth(rows.T, _REPEATED).T * np.sqrt(rows.shape[1])

    def binned(self, bins: Bins) -> "Sampling":
        """Describe the bins instead."""
        return replace(
            self,
            orbit=bins.first(self.orbit),
            run=bins.first(self.run),
            variance=bins.mean(self.variance),
            regressors=bins.mean(self.regressors),
            counts=bins.counts,
            witnesses=self.witnesses and self.witnesses.binned(bins),
        )


@dataclass(frozen=True)
class Separated:
    """A first separation: ``mixing`` (channel, rank) and white noise (channel,).

    Both are in relative flux. ``supplied`` (channel,) is the pattern that the noise is
    expected to have, if there is one.
    """

    mixing: Floats
    sigma: Floats
    supplied: Floats | None = None


@dataclass(frozen=True)
class SourceFit:
    """The outcome of `fit_sources`.

    Attributes
    ----------
    solution : Solution
        The event and its covariance.
    noise : Decomposition
        The model of the sources and of the remainder.
    systematics : ndarray, (channel, time)
        Their expected part of the relative flux.
    outliers : ndarray of bool, (channel, time)
        The samples that were left out.
    settled : bool
        Whether the event stopped changing before the passes ran out.
    """

    solution: Solution
    noise: Decomposition
    systematics: Floats
    outliers: Bools
    settled: bool


def first_fit(
    curves: Curves, parameters: Parameters, sampling: Sampling
) -> tuple[Event, tuple[str, ...]]:
    """Search for the event, and fit it as if there were no systematics.

    Returns
    -------
    event : Event
        Geometry from a catalogue keeps the value that the search gave it, since
        systematics would drag it. So does all that of an eclipse, which is often
        fainter than they are.
    moved : tuple of str
        The names of the geometry that the search had to move all the same.
    """
    bins = Bins.of(curves.time, sampling.run, parameters.start.orbit.duration)
    binned = bins.curves(curves, parameters.start, curves.residual(parameters.start))
    labels = bins.first(sampling.orbit), bins.first(sampling.run)
    start, moved = timing.search(binned, parameters, *labels)
    if orbits_of(start) != orbits_of(parameters.start):
        binned = bins.curves(curves, start, curves.residual(start))
    trusted = replace(parameters.doubting(moved).trusting(), start=start)
    if start.orbit.eclipse:
        trusted = trusted.with_free(())
    return fit_plain(binned, trusted).event, moved


def fit_sources(
    curves: Curves,
    sampling: Sampling,
    parameters: Parameters,
    event: Event,
    separated: Separated,
    makers: Sequence[BasisMaker],
    rng: np.random.Generator,
) -> SourceFit:
    """Fit the event together with a model of every source: equation (1) of the model.

    The noise is modelled about the present event, and the event is then solved for
    under that noise. If it moves far, both steps are repeated.

    Parameters
    ----------
    curves : Curves
        Relative fluxes, with data at every time in most channels.
    sampling : Sampling
        What is known of each sample.
    parameters : Parameters
        What is free.
    event : Event
        A first fit.
    separated : Separated
        The sources of its residuals.
    makers : sequence of callable
        They give the bases that sources may follow.
    rng : Generator
        For the sample of source models.
    """
    bins = Bins.of(curves.time, sampling.run, event.orbit.duration)
    if sampling.witnesses is not None:  # their noise is known in these bins alone
        starts = sampling.witnesses.starts
        bins = Bins(starts, np.diff(starts, append=len(curves.time)))
    subspace = Subspace.spanning(separated.mixing, separated.sigma)
    coarse = sampling.binned(bins)
    rivals: list[Event] = []
    for _ in range(_PASSES):
        residual = curves.residual(event)
        jacobian = mean_jacobian(parameters, event, curves)
        full, outliers = subspace.repaired(residual, sampling.beside(jacobian))
        seen = bins.mean(np.isfinite(residual) & ~outliers)
        del residual  # arrays of this size are most of the memory in use
        binned = bins.curves(curves, event, full)
        bases = [
            b for make in makers for b in make(binned.time, coarse.orbit, coarse.run)
        ]
        bases += regressors.offered(coarse.names, coarse.regressors, coarse.chances)
        model = _decomposed(
            binned, coarse, parameters, event, separated, bases, rng, rivals
        )
        borrowed = _borrowed(model, binned, coarse, event)
        whitener = SourceWhitener(model, _completeness(model.jacobian, seen), borrowed)
        solution, at_limit = _solved_nearby(binned, parameters, whitener, event)
        if at_limit or not solution.converged:  # the next pass may wish to go back
            rivals.append(event)
        change = binned.residual(solution.event) - binned.residual(event)
        event, unmodelled = solution.event, model.unmodelled(change)
        if unmodelled < _SETTLED and not at_limit:
            break
    fast = full - bins.spread(bins.mean(full))
    del full
    systematics = model.within_bins(fast)
    systematics += bins.spread(model.systematics(binned.residual(event)))
    settled = unmodelled < HARMLESS and not at_limit
    return SourceFit(solution, model, systematics, outliers, settled)


def _solved_nearby(
    curves: Curves, parameters: Parameters, whitener: SourceWhitener, event: Event
) -> tuple[Solution, bool]:
    """Solve within a trust region about ``event``; say whether that held the fit back.

    The whitener keeps only the amplitudes of one event's Jacobian. Far from that event
    they no longer describe the light curve, and a wrong orbit could match them.
    """
    here, reach = parameters.shared(event), _TRUST * parameters.geometry.widths
    nearby = replace(parameters, limits=np.array([here - reach, here + reach]))
    solution = solve(curves, nearby, whitener, event)
    moved = np.abs(parameters.shared(solution.event) - here)
    freed = replace(solution.parameters, limits=None)
    return replace(solution, parameters=freed), bool(np.any(moved > _AT_LIMIT * reach))


def _decomposed(
    curves: Curves,
    sampling: Sampling,
    parameters: Parameters,
    event: Event,
    separated: Separated,
    bases: Sequence[Basis],
    rng: np.random.Generator,
    rivals: Sequence[Event],
) -> Decomposition:
    """Model the noise of complete, binned curves: equations (4) to (10)."""
    jacobian, bounds = graded_jacobian(parameters, event, curves, rivals)
    residual = curves.residual(event)
    # What the regressors explain is no part of the white noise.
    known = sampling.beside(jacobian)
    free = unexplained(residual, known)
    subspace = Subspace.spanning(separated.mixing, separated.sigma)
    subspace = subspace.remeasured(free, noise_floor(free), separated.supplied)
    left = subspace.remainder(free) * np.sqrt(sampling.counts)
    sigma = subspace.sigma[:, None]
    demixing = np.linalg.inv(subspace.axes.T @ (separated.mixing / sigma))
    axes, start, faults = faults_first(subspace.axes, demixing)
    witnesses = sampling.witnesses.series if sampling.witnesses else residual[:0]
    if len(witnesses):
        both = np.vstack([free / sigma, unexplained(witnesses, known)])
        axes, start = joined(both, axes, start, faults)
        noise = np.append(subspace.sigma, np.ones(len(witnesses)))
        subspace = replace(subspace, sigma=noise, axes=axes)
        residual = np.vstack([residual, witnesses])
    weighted, rest = residual / subspace.sigma[:, None], subspace.remainder(residual)
    directions = len(weighted) - len(start)
    searched = start @ axes.T @ weighted
    if directions <= _FEW_DIRECTIONS:
        searched = np.vstack([searched, rest])
    located, periods = features.locate(curves.time, searched, known, event.orbit)
    bases = [*bases, *located, *fixed_shape_errors(parameters, event, curves)]
    variance = variance_in_time(left, sampling.variance) / sampling.counts
    variance /= variance.mean()
    # A change of the geometry shows in each channel in proportion to its depth.
    depth = event.depth / (np.sqrt(np.mean(event.depth**2)) + _TINY)
    response = np.array([np.ones(len(depth)), depth]) / sigma.T
    response = np.pad(response, ((0, 0), (0, len(witnesses))))
    time, duration = curves.time, event.orbit.duration
    setting = Setting(
        time,
        duration,
        jacobian,
        variance,
        bases,
        periods,
        bounds,
        response,
        subspace.unpooled,
    )
    sources = model_sources(weighted, axes, start, faults, setting, rng)
    sources = with_measured_leaks(sources, weighted, len(witnesses), jacobian)
    remainder = model_remainder(rest, axes, sources, setting, rng)
    peaks = {each.name: int(each.basis.sum(axis=0).argmax()) for each in located}
    return Decomposition(subspace, jacobian, sources, remainder, peaks, witnesses)


def _borrowed(
    model: Decomposition, curves: Curves, sampling: Sampling, event: Event
) -> Floats:
    """Give the event that witnesses may bring with them: equation (16) of the model.

    Whatever a regressor holds of the event's shape is subtracted with it, and whatever
    a witness holds passes for a leak.

    Returns
    -------
    ndarray, (channel + witness, nuisance, time)
        In units of the white noise, for nuisances of unit variance.
    """
    depths = [np.zeros((len(model.subspace.sigma), 0))]
    if sampling.leak is not None and sampling.names:
        parts = [model.remainder.followed, *(s.followed for s in model.sources)]
        followed = [[part[name] for name in sampling.names] for part in parts]
        depths.append(np.sum(followed, axis=0).T @ positive_root(sampling.leak))
    if sampling.witnesses and len(model.witnesses):
        own = positive_root(sampling.witnesses.leak)
        depths.append(np.pad(own, ((len(curves.flux), 0), (0, 0))))
    return np.hstack(depths)[:, :, None] * event.template(curves.time, curves.exposure)


def _completeness(jacobian: Floats, seen: Floats) -> Floats:
    """Give the square root of the share of its information that each channel keeps.

    Parameters
    ----------
    jacobian : ndarray, (1 + row, time)
        From `mean_jacobian`.
    seen : ndarray, (channel, time)
        The share of each bin's samples that were observed, and not filled in.

    Returns
    -------
    ndarray, (channel, row, row)
    """
    gram = np.einsum("ct,it,jt->cij", seen, jacobian, jacobian, optimize=True)
    gram /= jacobian.shape[1]
    # The level is free, which leaves the Schur complement for the other rows.
    gram = gram[:, 1:, 1:] - gram[:, 1:, :1] * gram[:, :1, 1:] / gram[:, :1, :1]
    # Filled values also have no noise, so the channel's was measured too low.
    values, vectors = np.linalg.eigh(gram * seen.mean(axis=1)[:, None, None])
    return vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.mT
