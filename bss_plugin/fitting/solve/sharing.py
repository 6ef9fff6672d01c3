"""The parameters that several visits share, laid out on all of their channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bss_plugin._types import Floats, Ints
from bss_plugin.fitting.event.belief import Belief
from bss_plugin.fitting.event.geometry import Geometry, orbits_of
from bss_plugin.fitting.event.parameters import Parameters
from bss_plugin.fitting.event.priors import (
    ChannelPrior,
    usual_scatter,
    wavelength_polynomials,
)
from bss_plugin.fitting.solve.solution import Solution


@dataclass(frozen=True)
class Visit:
    """One visit's own fit, and the places of its channels among all, (channel,)."""

    solution: Solution
    channels: Ints

    @property
    def parameters(self) -> Parameters:
        """What its own fit left free."""
        return self.solution.parameters

    @property
    def timing(self) -> Geometry:
        """The times of its planets' events, which no other visit shares."""
        names = tuple(name for name in self.parameters.free if name.endswith("t0"))
        return Geometry(self.parameters.start, names)

    @property
    def shape(self) -> tuple[str, ...]:
        """The names of the rest of its free geometry."""
        return tuple(n for n in self.parameters.free if n not in self.timing.free)


def can_share(visits: Sequence[Visit]) -> bool:
    """Say whether the visits' fits left the same limb darkening and shapes free."""
    shapes: dict[str, tuple[str, ...]] = {}
    for visit in visits:
        for prefix, (part, _) in visit.parameters.geometry.parts.items():
            free = tuple(name for name in part.free if name != "t0")
            if shapes.setdefault(prefix, free) != free:
                return False
    with_priors = {tuple(p.names for p in v.parameters.priors) for v in visits}
    return len(with_priors) == 1


def shared_parameters(visits: Sequence[Visit], wavelength: Floats) -> Parameters:
    """Give all parameters but the times, for the channels at these wavelengths."""
    starts = [visit.parameters.start for visit in visits]
    values: dict[str, Floats] = {}
    for visit, start in zip(visits, starts, strict=True):
        for name, own in start.values.items():
            values.setdefault(name, np.zeros(len(wavelength)))[visit.channels] = own
    companions = {other.name: other for start in starts for other in start.companions}
    start = replace(starts[0], values=values, companions=tuple(companions.values()))
    free = tuple(dict.fromkeys(name for visit in visits for name in visit.shape))
    # What one visit's fit has come to doubt is doubted for all.
    doubted = {n for v in visits for n in v.shape if n not in v.parameters.belief.given}
    deviations = {
        prefix: visit.parameters.belief.deviations.get(prefix, {})
        for visit in visits
        for prefix in orbits_of(visit.parameters.start)
    }
    belief = Belief(tuple(name for name in free if name not in doubted), deviations)
    return Parameters(start, free, _limb_prior(visits, wavelength), belief)


def first_guess(
    visits: Sequence[Visit], parameters: Parameters
) -> tuple[Floats, Floats]:
    """Average the visits' own fits, giving (channel, name) and (free,)."""
    total, weights = np.zeros((2, len(parameters.start.depth), len(parameters.names)))
    shapes: dict[str, list[float]] = {name: [] for name in parameters.free}
    for visit in visits:
        own, solution = visit.parameters, visit.solution
        weight = solution.posterior.own_errors**-2.0
        if own.limb is not None:  # with one weight for all, the mean stays physical
            weight[:, own.places(own.limb.names)] = 1.0
        places = np.ix_(visit.channels, np.array(parameters.places(own.names)))
        total[places] += weight * own.own(solution.event)
        weights[places] += weight
        for name, value in zip(own.free, own.shared(solution.event), strict=True):
            if name in shapes:
                shapes[name].append(value)
    mean = np.divide(total, weights, out=total, where=weights > 0)
    return mean, np.array([np.mean(values) for values in shapes.values()])


def _limb_prior(visits: Sequence[Visit], wavelength: Floats) -> ChannelPrior | None:
    """Give the visits' prior on the limb darkening, once for each channel."""
    widest = max(visits, key=lambda visit: len(visit.channels))
    first = widest.parameters.limb
    if first is None or len(widest.channels) == len(wavelength):
        return first
    mean, width, size = np.zeros((3, len(wavelength), len(first.names)))
    terms = first.trend.shape[1]
    for visit in visits:
        prior = visit.parameters.limb
        assert prior is not None
        mean[visit.channels], width[visit.channels] = prior.mean, prior.width
        if prior.usual_scatter:  # each fit has scaled the widths by its own measure
            width[visit.channels] *= first.width[0, 0] / prior.width[0, 0]
        if terms:
            size[visit.channels] = prior.trend[:, 0]
    # A visit's polynomials span its own channels, and these must span them all.
    polynomials = wavelength_polynomials(wavelength, max(terms - 1, 0))[:, :terms]
    trend = polynomials[..., None] * size[:, None]
    usual = first.usual_scatter and usual_scatter(wavelength)
    return replace(first, mean=mean, width=width, trend=trend, usual_scatter=usual)
