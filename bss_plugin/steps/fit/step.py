"""The ``fit`` step: the event's depth in every channel."""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from astropy.table import Table
from pydantic import BeforeValidator, Field

from bss_plugin._types import Floats
from bss_plugin.data.components import Components, NoiseModel
from bss_plugin.data.flags import flag
from bss_plugin.data.grid import Grid
from bss_plugin.data.planet import Planet
from bss_plugin.data.plausibility import flag_implausible
from bss_plugin.data.spectra import as_grid
from bss_plugin.errors import InputError, unknown
from bss_plugin.steps.channels import channels_named
from bss_plugin.steps.declaration import on_arrays, step
from bss_plugin.steps.exposure import check_exposure
from bss_plugin.steps.fit.choice import (
    USUAL_SAMPLES,
    flag_ignored,
    flag_unused_correction,
    resolve_method,
)
from bss_plugin.steps.fit.joint import VisitFit, offer
from bss_plugin.steps.fit.missed import flag_missed
from bss_plugin.steps.fit.paper import fit_corrected, fit_uncorrected
from bss_plugin.steps.fit.products import fitted_curves, spectrum_table
from bss_plugin.steps.fit.sampled import sampled
from bss_plugin.steps.fit.series import fit_series
from bss_plugin.steps.fit.sources import fit_with_sources
from bss_plugin.steps.fit.suspects import mark_suspects
from bss_plugin.steps.fit.variation import with_rest_of_orbit
from bss_plugin.steps.observation import relative
from bss_plugin.steps.offers import BUILT_IN, Offers
from bss_plugin.steps.problem import FitSettings, Problem

Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)
]


class Fit(NamedTuple):
    """What `fit` gives."""

    spectrum: Table
    covariance: Floats
    lightcurves: Table


def _check(
    event_model: str, source_models: tuple[str, ...], registry: Offers | None
) -> None:
    offers = registry or BUILT_IN
    if event_model != "auto" and event_model not in offers.event_models:
        raise unknown("event model", event_model, offers.event_models)
    for name in source_models:
        if name not in offers.source_models:
            raise unknown("source model", name, offers.source_models)


@on_arrays
@step(gives=Fit._fields, check=_check, per_visit=True)
def fit(
    lightcurves: Table,
    planet: Planet,
    components: Components | None = None,
    noise_model: NoiseModel | None = None,
    registry: Offers | None = None,
    *,
    method: Literal["auto", "sources", "windows", "paper", "plain"] = "auto",
    event_model: str = "auto",
    source_models: Names = ("standard",),
    witnesses: bool = True,
    regressors: Names = (),
    limb_law: Literal["quadratic", "linear"] = "quadratic",
    smooth_limb: bool = False,
    sampler: Literal["laplace", "emcee"] = "laplace",
    samples: Annotated[int, Field(ge=50)] = USUAL_SAMPLES,
    seed: Annotated[int, Field(ge=0)] = 0,
    exposure: Annotated[float, Field(ge=0)] | None = None,
) -> Fit:
    """Fit a transit or an eclipse to every channel.

    Parameters
    ----------
    lightcurves : Table
        The light curves. Only the methods "paper" and "plain" fit their ``corrected``
        column; the others fit ``flux``, and find the systematics themselves.
    planet : path or mapping
        The orbit, and what of it is free.
    components : Components, optional
        From `classify`.
    noise_model : NoiseModel, optional
        From `correct`.
    registry : Registry, optional
        The models to choose from; a run passes those of all plugins.
    method : {"auto", "sources", "windows", "paper", "plain"}
        "sources" fits the event together with a model of each source, so that the
        covariance holds their uncertainty. "windows" fits a single light curve in a
        window about each event, with a model of its noise. "paper" is least squares
        on curves that one of the paper's methods corrected, and "plain" is least
        squares with no model of the systematics. "auto" takes the first of
        "windows", "sources", "paper" and "plain" that the input allows.
    event_model : str
        The kind of event: "transit", "eclipse", "phase-curve" or a plugin's. "auto"
        is the planet's.
    source_models : list of str
        The sets of bases that sources may follow in time: "standard", or a plugin's.
    witnesses : bool
        Whether the default fit uses what holds the systematics but not the event: how
        the input's channels differ within and outside the bins, and the trace's
        position, width, tilt and drift and the sky's level.
    regressors : list of str
        Columns, such as the star's position, that the systematics may follow.
    limb_law : {"quadratic", "linear"}
        The law that is fitted where the planet gives no limb darkening.
    smooth_limb : bool
        Whether fitted limb darkening follows a cubic in log wavelength.
    sampler : {"laplace", "emcee"}
        "laplace" takes the posterior to be Gaussian. "emcee" samples it, and adds the
        16th and 84th percentiles of each depth, and the draws themselves.
    samples : int
        The most steps that each of emcee's walkers may take.
    seed : int
        Seed of the sample of source models, and of emcee.
    exposure : float, optional
        Seconds over which the model is averaged. By default, what the data state for
        each sample; failing that, the cadence if it is five minutes or more.

    Returns
    -------
    spectrum : Table
        A row a channel: ``wavelength`` (micron), ``depth``, ``depth_err``, ``dip``.
        With several channels, ``suspect`` marks those that behave unlike the rest.
        A single light curve's row also has the vectors ``event_time``,
        ``event_depth`` and ``event_depth_err``, and ``event_time_err`` if the times
        vary.
    covariance : ndarray, (channel, channel)
        Covariance of ``depth``.
    lightcurves : Table
        With ``model``, the event alone, and ``residual``, in relative flux.
    """
    grid, offers = _fittable(lightcurves), registry or BUILT_IN
    settings = FitSettings(
        regressors, limb_law, smooth_limb, exposure, event_model, witnesses
    )
    check_exposure(grid, exposure)
    problem = Problem.pose(grid, planet, settings, offers)
    chosen = resolve_method(method, grid, components, noise_model)
    flag_ignored(chosen, problem, source_models, sampler, samples, seed)
    flag_unused_correction(chosen, grid, components)
    rng = np.random.default_rng(seed)
    if chosen == "windows":
        outcome = fit_series(problem, components)
    elif chosen == "plain" or components is None:
        outcome = fit_uncorrected(problem)
    elif chosen == "paper" and noise_model is not None:
        outcome = fit_corrected(problem, components, noise_model)
    else:
        outcome = fit_with_sources(problem, components, source_models, offers, rng)
    outcome = with_rest_of_orbit(outcome)
    if sampler == "emcee":
        outcome = sampled(outcome, samples, rng)
    if not outcome.solution.converged:
        flag(
            "fit-unconverged",
            "The fit of the event did not converge, so the depths may be wrong. Check "
            "the planet's t0, a_rs and inc, or free fewer of them.",
        )
    spectrum = spectrum_table(problem, outcome)
    spectrum.meta["fit_method"] = chosen
    fitted = fitted_curves(problem, outcome)
    flag_implausible(spectrum, outcome.covariance, planet)
    flag_missed(problem, outcome)
    mark_suspects(spectrum, as_grid(fitted))
    # The other fits' errors are not those of one Gaussian likelihood.
    if chosen in ("sources", "plain") and sampler == "laplace":
        offer(VisitFit(problem, outcome, spectrum))
    return Fit(spectrum, outcome.covariance, fitted)


def _fittable(lightcurves: Table) -> Grid:
    grid = as_grid(lightcurves)
    if needed := channels_named(grid.channels).before_fit:
        raise InputError(f"The channels are {grid.channels}. Run {needed} before fit.")
    return relative(grid)
