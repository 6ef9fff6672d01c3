"""Room for trials in a short visit, made by dividing out the real event."""

import logging
from dataclasses import replace

import numpy as np

from bss_plugin._types import Floats
from bss_plugin.data import sampling
from bss_plugin.data.grid import Grid
from bss_plugin.data.planet import Planet
from bss_plugin.data.result import Result
from bss_plugin.errors import InputError
from bss_plugin.fitting.event.lightcurve import Event
from bss_plugin.injection.placement import Placement, fitting_centres, lengths, moved
from bss_plugin.pipeline.chain import Chain

log = logging.getLogger(__name__)

# The fit takes out the noise that has the real event's shape, so a trial at the real
# time would recover its depth exactly. A trial must keep this share of the variance.
_LEAST_KEPT = 0.5
# Of the planet's duration. A series that holds only a briefer event is nearly all
# inside the real one, so its trials would test that fit's shape more than the noise.
_SHORTEST = 0.5
_PROFILE_POINTS = 201  # across the event; enough to resolve a brief ingress
_PROFILE_DEPTH = 0.01  # any will do, since only the shape is compared

CAVEATS = (
    "Whatever part of the noise and systematics has the real event's shape was taken "
    "out with it. That is the part which biases the real depths, and it is not tested.",
    "The recovered depths are therefore closer to the injected ones than they would "
    "be in fresh data, above all in white light. The test can show that errors are "
    "too small, but not that they are right.",
    "The trials overlap one another and the real event, and are not independent. More "
    "trials add little.",
    "Whatever the fitted event failed to match, such as a spot crossing or wrong limb "
    "darkening, stays in the data and counts as noise.",
)


def fitted_event(grid: Grid, planet: Planet, chain: Chain) -> Floats:
    """Fit the real event, and give its model at the grid's own samples.

    Parameters
    ----------
    grid : Grid
        The light curves, with the real event in them.
    planet : Planet
        The planet to fit.
    chain : Chain
        The steps that the trials will run.

    Returns
    -------
    ndarray, (channel, time)
        The event alone, with NaN in the channels and times that the steps left out.
    """
    needed = (
        f"The baseline is too short to hold another {planet.event}, so the real one "
        "must be fitted and divided out, but"
    )
    log.info("Fitting the real %s, to divide it out", planet.event)
    try:
        result = chain.run(Result({"lightcurves": grid.to_table()}, planet))
    except InputError as error:
        raise InputError(f"{needed} that failed: {error}") from None
    fitted = Grid.from_table(result.lightcurves)
    model = np.full(grid.flux.shape, np.nan)
    if "model" in fitted.columns:
        curves = fitted.columns["model"]
        _, times, fitted_times = np.intersect1d(
            grid.time, fitted.time, return_indices=True
        )
        if grid.channels == "pixels":  # they were summed, and share one event
            model[:, times] = curves[0, fitted_times]
        else:
            _, rows, fitted_rows = np.intersect1d(
                grid.wavelength, fitted.wavelength, return_indices=True
            )
            model[np.ix_(rows, times)] = curves[np.ix_(fitted_rows, fitted_times)]
    if np.isnan(model).all():
        raise InputError(
            f"{needed} the steps give no model at the input's times and wavelengths. "
            "Use the built-in fit step, or give data with more baseline."
        )
    return model


def divided(grid: Grid, model: Floats) -> Grid:
    """Take the event, (channel, time), out of the target's flux and its errors."""
    error = None if grid.error is None else grid.error / model
    return replace(grid, flux=grid.flux / model, error=error)


def place_across(
    time: Floats, planet: Planet, event: Event, duration: float | None = None
) -> Placement:
    """Find the longest event that fits at times shifted from the real one.

    Parameters
    ----------
    time : ndarray, (time,)
        The samples that trials may use, in days, those in the real event included.
    planet : Planet
        The planet, on its real orbit.
    event : Event
        Its event, of which only the shape matters.
    duration : float, optional
        The length to inject, in days. By default the planet's, or what fits.

    Returns
    -------
    Placement
        Centres with baseline on both sides, at which the event is unlike the real one.
    """
    real = _shapes(time, planet, event, np.array([planet.orbit.centre]))[0]
    for length in [duration] if duration else lengths(time, planet):
        if not duration and length < _SHORTEST * planet.orbit.duration:
            break
        centres, _ = fitting_centres(time, time, planet, length)
        if not len(centres):
            continue
        resized = moved(planet, planet.orbit.centre, length)
        kept = 1 - (_shapes(time, resized, event, centres) @ real) ** 2
        unlike = kept >= _LEAST_KEPT
        if not unlike.any():
            continue
        # Give up length until the trials can differ.
        if duration or np.ptp(planet.orbit.offset(centres[unlike])) >= length / 2:
            everything = np.ones(len(time), bool)
            share = float(kept[unlike].mean())
            return Placement(everything, length, centres[unlike], share)
    what = f"An event of {24 * duration:g} hours" if duration else "An event"
    raise InputError(
        f"{what} does not fit among the {len(time)} samples, even with the real "
        f"{planet.event} divided out. It needs baseline on both sides, at a time well "
        "shifted from the real one. "
        + ("Leave the duration unset." if duration else "Give data with more baseline.")
    )


def _shapes(time: Floats, planet: Planet, event: Event, centres: Floats) -> Floats:
    """Give the event at each centre as a unit vector, (centre, time).

    Each visit's level and slope are taken off, since no fit can tell them from it.
    """
    orbit = planet.orbit
    offsets = np.linspace(-0.5, 0.5, _PROFILE_POINTS) * orbit.duration
    depth = np.full(len(event.values["depth"]), _PROFILE_DEPTH)
    event = replace(event, orbit=orbit).with_values(depth=depth)
    flux = event.flux(orbit.centre + offsets, np.zeros(len(offsets))).mean(axis=0)
    shifted = orbit.offset(time - centres[:, None] + orbit.centre)
    shapes = np.interp(shifted, offsets, flux[0] - flux)
    visits = sampling.visits(time)
    for visit in np.unique(visits):
        mine = visits == visit
        line, _ = np.linalg.qr(np.vander(time[mine] - time[mine].mean(), 2))
        shapes[:, mine] -= shapes[:, mine] @ line @ line.T
    return shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
