"""The default fit as the ``fit`` step runs it, and what it says of the sources."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bss_plugin._types import Bools, Floats
from bss_plugin.data.components import Components
from bss_plugin.data.flags import flag, listing
from bss_plugin.data.grid import Grid
from bss_plugin.fitting.event.lightcurve import Event
from bss_plugin.fitting.event.parameters import Parameters
from bss_plugin.fitting.noise import features, priors
from bss_plugin.fitting.sources.demixing import faulty_channels
from bss_plugin.fitting.sources.fit import (
    Separated,
    SourceFit,
    fit_sources,
)
from bss_plugin.fitting.sources.whitening import SourceWhitener
from bss_plugin.steps.channels.interface import Request
from bss_plugin.steps.fit.limb import flag_limb_moved, limb_is_suspect, with_loose_limb
from bss_plugin.steps.fit.orbit import flag_moved
from bss_plugin.steps.fit.products import Outcome
from bss_plugin.steps.observation import check_match, error_levels, usable_times
from bss_plugin.steps.offers import Offers, basis_maker
from bss_plugin.steps.problem import FirstFit, Problem
from bss_plugin.steps.separate.components import separated
from bss_plugin.steps.separators import separator
from bss_plugin.steps.witnesses import with_witnesses

_SURE = 0.95  # the probability at which a fixed shape is said to be wrong
_WITNESSED = 0.5  # a source is witnessed if its leak's variance falls below this share
_TINY = 1e-300
_LIKELY_SPOT = 0.8  # and that at which a spot crossing is named
# A source is like the event if it correlates with it by this much, and makes up this
# share of the depths' variance.
_ALIKE, _COSTLY = 0.7, 0.1


def fit_with_sources(
    problem: Problem,
    components: Components,
    source_models: Sequence[str],
    offers: Offers,
    rng: np.random.Generator,
) -> Outcome:
    """Fit the event together with the sources that were separated without it."""
    grid = problem.grid
    check_match(grid, components)
    used = usable_times(grid)
    part, start = problem.at(used), _separated_for(problem, components, offers)
    assert start.noise is not None
    first = part.first_fit(start.first_fit)
    fit = partial(
        fit_sources,
        part.curves,
        with_witnesses(part.sampling(), (start.first_fit or {}).get("witnessed")),
        separated=Separated(start.mixing, start.noise, error_levels(part.grid)),
        makers=[basis_maker(name, offers) for name in source_models],
        rng=rng,
    )
    found = _settled(fit, first, problem)
    kept = components.labelled("astrophysical")
    gain = (
        1
        + found.systematics
        - components.mixing[:, kept] @ components.sources[kept][:, used]
    )
    corrected = np.full(grid.flux.shape, np.nan)
    corrected[:, used] = np.where(found.outliers, np.nan, part.curves.flux / gain)
    sources = _describe(found)
    _flag_unsettled(found)
    flag_moved(found.solution, problem.parameters)
    _flag_spot(found)
    _flag_limits(sources, found)
    _flag_shape(found)
    _flag_coverage(part.grid, found)
    faulty = _flagged_faults(part.grid, found)
    meta = {"sources": sources, "remainder_forms": _likely(found.noise.remainder.forms)}
    solution = found.solution
    return Outcome(
        "sources",
        solution,
        solution.covariance,
        corrected,
        meta,
        {"noise": start.noise, "suspect": faulty}
        if faulty.any()
        else {"noise": start.noise},
    )


def _settled(
    fit: Callable[[Parameters, Event], SourceFit], first: FirstFit, problem: Problem
) -> SourceFit:
    """Fit; then free suspect limb darkening, and hold an orbit that will not rest."""
    parameters = first.parameters
    found = fit(parameters, first.event)
    loosened = limb_is_suspect(found, problem.planet, first.moved)
    if loosened:
        parameters = with_loose_limb(parameters, problem.grid.wavelength)
        found = fit(parameters, found.solution.event if found.settled else first.event)
    held = replace(parameters.trusting(), start=first.event)
    if not found.settled and held.free != parameters.free:
        found = fit(held, first.event)
        flag(
            "orbit-held",
            "The fit did not settle with the orbit uncertain, so the orbit was held "
            "where a first fit left it, and the errors leave out its uncertainty. "
            "Check the planet's time and duration.",
        )
    if loosened:
        flag_limb_moved(found.solution)
    return found


def _separated_for(
    problem: Problem, components: Components, offers: Offers
) -> Components:
    """Separate again if that was done under other settings, as a plain call may."""
    if problem.is_recorded(components.first_fit):
        return components
    method = components.method if components.method in offers.separators else "refined"
    flag(
        "separated-again",
        "The components were not separated under these settings of fit, so the fit "
        f'separated the light curves again, by the method "{method}".',
        severity="note",
    )
    rank = (components.first_fit or {}).get("rank", "auto")
    maker = partial(separator, method, offers.separators)
    request = Request(problem.planet, rank, problem.settings, offers, maker)
    return separated(problem.grid, request, method)


def _flag_unsettled(found: SourceFit) -> None:
    if not found.settled:
        flag(
            "noise-model-unsettled",
            "The event and the model of the systematics were still changing each other "
            "when the fit stopped, so the depths may be off. Check the planet's orbit, "
            "or give better starting values for it.",
        )
    errors = [source.sampling_error for source in found.noise.sources]
    if max([found.noise.remainder.sampling_error, *errors]) > priors.MAX_SAMPLING_ERROR:
        flag(
            "source-models-unconverged",
            "The chains that sample a source's models disagree, so the weight of each "
            "model is poorly known. Run again with another fit.seed, and compare.",
        )


def _likely(forms: Mapping[str, float]) -> dict[str, float]:
    ranked = sorted(forms.items(), key=lambda item: -item[1])
    return {name: round(p, 2) for name, p in ranked if p > 0.5 and name != "white"}


def _describe(found: SourceFit) -> list[dict[str, Any]]:
    """Say of each source what it looks like, and what it costs the depths."""
    event, curves = found.solution.event, found.solution.curves
    shape = event.template(curves.time, curves.exposure)
    along = found.noise.jacobian[1:] @ shape / len(shape)

    def variance(covariance: Floats) -> float:
        return float(1 / (along @ np.linalg.solve(covariance, along)))

    described, sigma = [], found.noise.sigma
    white, whitener = found.noise.remainder.covariance, found.solution.whitener
    assert isinstance(whitener, SourceWhitener)
    for index, source in enumerate(found.noise.sources):
        loading = source.loading[: len(sigma)] * sigma
        size = np.sqrt(np.mean(loading**2)) + _TINY
        blind = variance(source.covariance) - variance(white)
        excess = variance(white + whitener.unmeasured(index)) - variance(white)
        signal = source.signal - source.signal.mean()
        described.append(
            {
                "amplitude": float(size * signal.std()),
                "depth_err": float(size * np.sqrt(max(excess, 0))),
                "witnessed": bool(excess < _WITNESSED * blind),
                "greyness": float(loading.mean() ** 2 / size**2),
                "event_likeness": float(
                    abs(signal @ shape)
                    / (
                        np.linalg.norm(signal) * shape.std() * np.sqrt(len(shape))
                        + _TINY
                    )
                ),
                "forms": _likely(source.forms),
            }
        )
    return described


def _flag_limits(sources: list[dict[str, Any]], found: SourceFit) -> None:
    """Say where systematics are beyond any blind method."""
    total = np.mean(np.diag(found.solution.covariance))
    grey = sum(s["depth_err"] ** 2 * s["greyness"] for s in sources)
    if grey > total / 2:
        flag(
            "grey-systematics",
            "The systematics are much the same in all channels, so comparing channels "
            f"cannot remove them. They leave the common level uncertain by "
            f"{1e6 * np.sqrt(grey):.0f} ppm, which the errors include. The spectrum's "
            "shape is better known: use the covariance, or depth_err_relative.",
        )
    alike = [
        s
        for s in sources
        if s["event_likeness"] > _ALIKE and s["depth_err"] ** 2 > _COSTLY * total
    ]
    if alike:
        flag(
            "event-like-systematics",
            f"A source of {1e6 * max(s['amplitude'] for s in alike):.0f} ppm is shaped "
            "much like the event, and no blind method can tell the two apart. The "
            "errors rest on its model in time. State vectors in fit.regressors, or "
            "another visit, would help.",
        )


def _chance_of(form: str, found: SourceFit) -> float:
    """Give a form's highest probability, in any source or in the remainder."""
    parts = [found.noise.remainder.forms, *(s.forms for s in found.noise.sources)]
    return max(forms.get(form, 0) for forms in parts)


def _flag_shape(found: SourceFit) -> None:
    if _chance_of("limb darkening", found) > _SURE:
        flag(
            "wrong-limb-darkening",
            "The data do not fit the limb darkening that the planet fixes. The depths "
            "allow for that only roughly. Take it out of the planet file's list fixed.",
        )
    if _chance_of("geometry", found) > _SURE:
        flag(
            "wrong-geometry",
            "The data do not fit the geometry that the planet fixes. The depths allow "
            "for that only roughly. Take it out of the planet file's list "
            "fixed.",
        )


def _flag_spot(found: SourceFit) -> None:
    if _chance_of(features.SPOT, found) < _LIKELY_SPOT:
        return
    time, orbit = found.solution.curves.time, found.solution.event.orbit
    when = time[found.noise.peaks[features.SPOT]]
    flag(
        "spot-crossing",
        f"The planet seems to cross a starspot or a facula at {when:.4f}, "
        f"{1440 * orbit.offset(when):+.0f} minutes from mid-transit. The bump is "
        "modelled. Spots that the planet does not cross still change the depths.",
    )


def _flagged_faults(grid: Grid, found: SourceFit) -> Bools:
    """Mark and flag the channels that have systematics of their own."""
    faulty = np.zeros(len(grid.wavelength), bool)
    faulty[faulty_channels(found.noise.subspace.axes[: len(faulty)])] = True
    if faulty.any():
        flag(
            "channel-faults",
            f"The channels at {listing(grid.wavelength[faulty])} um have systematics "
            "of their own, as from a hot pixel. Their errors allow for that, but jumps "
            "near ingress and egress can pass for depth. Look at their light curves "
            "before believing a feature there.",
        )
    return faulty


def _flag_coverage(grid: Grid, found: SourceFit) -> None:
    """Flag channels, or whole series, that miss a part of the event's surroundings."""
    orbit = found.solution.event.orbit
    if found.solution.event.model.whole_orbit and not orbit.during(grid.time).any():
        orbit = replace(orbit, eclipse=True)
    seen, during = np.isfinite(grid.flux), orbit.during(grid.time)
    blind = ~(seen & during).any(axis=1) | ~(seen & ~during).any(axis=1)
    if blind.any():
        flag(
            "unmeasured-channels",
            f"The channels at {listing(grid.wavelength[blind])} um have no data in the "
            "event, or none outside it. Their depths mean nothing.",
        )
    if len(np.unique(np.sign(orbit.offset(grid.time[~during])))) < 2:
        flag(
            "one-sided-baseline",
            "There is baseline on only one side of the event, so a slow trend is hard "
            "to tell from the depth.",
        )
