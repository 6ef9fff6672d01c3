"""Fitting several visits together, once ``fit`` has fitted each of them alone.

A visit's noise model is no product, and is not saved. So ``fit`` offers it, as a step
raises a flag, and the runner gathers the offers of all visits.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.table import Table

from bss_plugin._types import Floats
from bss_plugin.data.flags import flag
from bss_plugin.data.grid import Grid, floats
from bss_plugin.fitting.event.lightcurve import Event
from bss_plugin.fitting.solve.joint import solve_jointly
from bss_plugin.fitting.solve.sharing import Visit, can_share
from bss_plugin.fitting.sources.whitening import SourceWhitener
from bss_plugin.steps.fit.products import Outcome, spectrum_table
from bss_plugin.steps.problem import Problem


@dataclass(frozen=True)
class VisitFit:
    """One visit's own fit, and the spectrum that was made of it."""

    problem: Problem
    outcome: Outcome
    spectrum: Table


_gathered: ContextVar[list[VisitFit] | None] = ContextVar("fits", default=None)


@contextmanager
def gathering() -> Iterator[list[VisitFit]]:
    """Gather in a list the fits that are offered meanwhile."""
    fits: list[VisitFit] = []
    token = _gathered.set(fits)
    try:
        yield fits
    finally:
        _gathered.reset(token)


def offer(fit: VisitFit) -> None:
    """Offer a fit for a joint one, if any are being gathered."""
    if (fits := _gathered.get()) is not None:
        fits.append(fit)


def fit_together(named: Mapping[Any, VisitFit]) -> tuple[Table, Floats] | None:
    """Fit one spectrum to all visits.

    Parameters
    ----------
    named : mapping
        Each visit's own fit, by the visit's name.

    Returns
    -------
    spectrum : Table
    covariance : ndarray, (channel, channel)
        Or None in place of both, if the visits cannot be fitted together.
    """
    fits = list(named.values())
    grids = [fit.problem.grid for fit in fits]
    wavelength = np.unique(np.concatenate([grid.wavelength for grid in grids]))
    visits = [
        Visit(fit.outcome.solution, wavelength.searchsorted(grid.wavelength))
        for fit, grid in zip(fits, grids, strict=True)
    ]
    methods = {fit.outcome.method for fit in fits}
    if len(methods) > 1 or not can_share(visits) or any(map(_is_widened, fits)):
        return None
    found = solve_jointly(visits, wavelength)
    if not all(map(_is_within_reach, visits, found.events)):
        flag(
            "visits-averaged",
            "One orbit for all visits lies too far from the orbit that a visit's own "
            "fit found. So the visits' spectra were averaged, and not fitted together. "
            "Compare their orbits in the report, and check the planet's values.",
        )
        return None
    solution, covariance = found.solution, found.solution.covariance
    if not solution.converged:
        flag(
            "fit-unconverged",
            "The joint fit of the visits did not converge, so the combined depths may "
            "be wrong. Compare the visits' own spectra and orbits in the report.",
        )
    grid = _whole_grid(fits, visits, wavelength)
    problem = replace(fits[0].problem, grid=grid, parameters=solution.parameters)
    times = [visit.solution.curves.time for visit in visits]
    outcome = Outcome(methods.pop(), solution, covariance, grid.flux, visits=times)
    table = spectrum_table(problem, outcome)
    for name in solution.parameters.depths[1:]:
        seen = [v.channels for v in visits if name in v.parameters.names]
        unseen = np.setdiff1d(np.arange(len(wavelength)), np.concatenate(seen))
        table[name][unseen] = table[f"{name}_err"][unseen] = np.nan
    table["visits"] = np.bincount(np.concatenate([v.channels for v in visits]))
    for visit, own in zip(named, found.times, strict=True):
        table.meta["geometry"] |= {f"visit{visit}_{n}": own[n] for n in own}
    table.meta |= {
        "fit_method": fits[0].spectrum.meta["fit_method"],
        "visits": list(named),
        "joint_fit": True,
        "visit_scatter": found.scatter.tolist(),
        "consistency": found.agreement.tests,
    }
    return table, covariance


def _is_within_reach(visit: Visit, event: Event) -> bool:
    """Say whether a visit's noise model, made for its own event, holds for this one."""
    own = visit.solution
    if not isinstance(own.whitener, SourceWhitener):
        return True
    # A different depth or limb darkening is a disagreement, which is tested apart.
    moved = replace(own.event, orbit=event.orbit)
    change = own.curves.residual(moved) - own.curves.residual(own.event)
    return own.whitener.describes(change)


def _is_widened(fit: VisitFit) -> bool:
    """Say whether a fit's errors hold more than its likelihood and priors give."""
    stated, own = fit.outcome.covariance, fit.outcome.solution.covariance
    return not np.allclose(np.diag(stated), np.diag(own), atol=0)


def _whole_grid(
    fits: Sequence[VisitFit], visits: Sequence[Visit], wavelength: Floats
) -> Grid:
    """Put the visits' light curves end to end, on all of their channels."""
    width, fluxes = np.full(len(wavelength), np.inf), []
    for fit, visit in zip(fits, visits, strict=True):
        flux = np.full((len(wavelength), len(fit.problem.grid.time)), np.nan)
        flux[visit.channels] = fit.problem.grid.flux
        fluxes.append(flux)
        # A width inferred beside a lost channel can only be too large.
        own = floats(fit.spectrum["bin_width"], "bin_width")
        width[visit.channels] = np.minimum(width[visit.channels], own)
    time = np.concatenate([fit.problem.grid.time for fit in fits])
    order = np.argsort(time)
    return replace(
        fits[0].problem.grid,
        time=time[order],
        wavelength=wavelength,
        flux=np.hstack(fluxes)[:, order],
        error=None,
        columns={"bin_width": width[:, None]},
    )
