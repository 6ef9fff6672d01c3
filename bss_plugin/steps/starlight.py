"""The star's limb darkening and other stars' light, matched to the channels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bss_plugin._types import Floats
from bss_plugin.data.flags import flag
from bss_plugin.data.grid import Grid
from bss_plugin.data.names import channels_of
from bss_plugin.data.planet import Planet
from bss_plugin.data.starlight import Starlight, rows_of
from bss_plugin.errors import InputError
from bss_plugin.fitting.event.laws import LimbLaw, laws, quadratic
from bss_plugin.fitting.event.lightcurve import Event
from bss_plugin.fitting.event.model import EventModel
from bss_plugin.fitting.event.priors import (
    ChannelPrior,
    free_limb,
    known_limb,
    predicted_limb,
)
from bss_plugin.steps.atmospheres import modelled_limb
from bss_plugin.steps.matching import by_channel, by_wavelength, widths_of


def starting_event(
    grid: Grid, planet: Planet, depth: Floats, kind: type[EventModel] | None = None
) -> Event:
    """Make the planet's event in each channel, with these depths, (channel,)."""
    law = laws()[planet.limb_law]
    event = Event.of(planet.orbit, depth, _limb(grid, planet, law), law, kind)
    if planet.dilution is None:
        return event
    # It is the host's share of the light that averages over a bin.
    host = 1 / (1 + rows_of(planet.dilution, 1))
    share = _matched(grid, planet.dilution, host, "dilution", "values")
    return event.with_values(dilution=1 / share[:, 0] - 1)


def grey_event(planet: Planet) -> Event:
    """Make an event whose mean channel is typical, whatever the channels are."""
    law = laws()[planet.limb_law]
    limb = rows_of(planet.limb_darkening or law.typical, len(law.coefficients))
    event = Event.of(planet.orbit, np.zeros(len(limb)), limb, law)
    if planet.dilution is None:
        return event
    dilution = np.full(len(limb), rows_of(planet.dilution, 1).mean())
    return event.with_values(dilution=dilution)


def limb_prior(
    grid: Grid, planet: Planet, start: Event, *, smooth: bool, linear: bool
) -> ChannelPrior | None:
    """Give the prior on the limb darkening, or None if it is not to be fitted."""
    if not start.model.limb_darkened:
        return None
    law = start.law
    if planet.limb_darkening is None and planet.limb_grids is None:
        linear = linear and law.name == quadratic.LAW.name
        return free_limb(grid.wavelength, law, smooth=smooth, linear=linear)
    mean = start.columns(law.coefficients)
    if planet.limb_darkening_err is not None:
        width = np.broadcast_to(planet.limb_darkening_err, mean.shape)
        return known_limb(grid.wavelength, law, mean, width, smooth=smooth)
    if planet.limb_grids is not None:
        return predicted_limb(grid.wavelength, law, mean, smooth=smooth)
    return None


def flag_starlight(grid: Grid, planet: Planet) -> None:
    """Flag keys about the star that have no effect, or that would act twice."""
    star = ("teff", "logg", "metallicity")
    given = [key for key in star if getattr(planet, key) is not None]
    if given and planet.limb_grids is None:
        flag(
            "star-unused",
            f"The limb darkening does not use the star's {', '.join(given)}. For "
            "priors from model atmospheres, give limb_grids and no limb_darkening.",
            severity="note",
        )
    for number, other in enumerate(planet.companions, 1):
        differing = [
            key
            for key, field in Starlight.model_fields.items()
            if getattr(other, key) not in (field.default, getattr(planet, key))
        ]
        if differing:
            flag(
                "star-unused",
                f"Companion {number} has its own {', '.join(differing)}, but these "
                "are not used. All planets cross the same star, so describe it with "
                "the main planet's keys.",
                severity="note",
            )
    diluted = planet.dilution is not None and rows_of(planet.dilution, 1).any()
    if diluted and grid.meta.get("crowding_corrected"):
        flag(
            "dilution-twice",
            "The planet has a dilution, but the fluxes are already corrected for the "
            "other stars in the mission's catalogue. If dilution counts any of those, "
            "the depths are too large. Keep it only for stars that the catalogue "
            "lacks.",
        )


def _limb(grid: Grid, planet: Planet, law: LimbLaw) -> Floats:
    """Give the limb darkening's fixed values or first guess, (channel, coefficient)."""
    if planet.limb_grids is not None and channels_of(grid.meta) == "wavelengths":
        return modelled_limb(planet, law, grid.wavelength, widths_of(grid))
    given = planet.limb_darkening or law.typical
    rows = rows_of(given, len(law.coefficients))
    noun = "pairs" if rows.shape[1] == 2 else "sets"
    try:
        return _matched(grid, given, rows, "limb_darkening", noun)
    except InputError:
        if planet.event != "eclipse":
            raise
        return _grey(grid, rows)  # an eclipse does not depend on it


def _matched(grid: Grid, given: Any, rows: Floats, key: str, noun: str) -> Floats:
    if not isinstance(given, Mapping):
        return by_channel(grid, rows, f"{noun} of {key}")
    if channels_of(grid.meta) != "wavelengths":
        # Pixels and segments have no wavelength. The last fit is of one band again.
        return _grey(grid, rows)
    return by_wavelength(grid, np.array(given["wavelength"]), rows, key)


def _grey(grid: Grid, rows: Floats) -> Floats:
    return np.tile(rows.mean(axis=0), (len(grid.wavelength), 1))
