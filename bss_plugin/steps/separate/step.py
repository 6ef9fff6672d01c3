"""The ``separate`` step: light curves to independent components."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Literal

from astropy.table import Table
from pydantic import Field

from bss_plugin.data.components import Components
from bss_plugin.data.planet import Planet
from bss_plugin.data.spectra import as_grid
from bss_plugin.steps.channels.interface import Request
from bss_plugin.steps.declaration import on_arrays, step
from bss_plugin.steps.offers import BUILT_IN, Offers
from bss_plugin.steps.problem import FitSettings
from bss_plugin.steps.separate.components import separated
from bss_plugin.steps.separators import Separators, check_method, separator


@on_arrays
@step(gives="components", check=check_method, per_visit=True)
def separate(
    lightcurves: Table,
    planet: Planet | None = None,
    separators: Separators | None = None,
    fit_settings: Mapping[str, Any] | None = None,
    registry: Offers | None = None,
    *,
    event: Literal["remove", "keep"] = "remove",
    method: str = "refined",
    rank: Annotated[int, Field(ge=0)] | Literal["auto", "full"] = "auto",
    trials: Annotated[int, Field(ge=0, le=1000)] = 0,
    seed: Annotated[int, Field(ge=0)] = 0,
) -> Components:
    """Separate simultaneous light curves into independent components.

    Parameters
    ----------
    lightcurves : Table
        A row for each time and channel.
    planet : path or mapping, optional
        Needed to remove the event.
    separators : mapping of str to callable, optional
        The separators to choose from; a run passes those of all plugins.
    fit_settings : mapping, optional
        The settings of `fit`, under which the event is removed; a run passes them.
    registry : Registry, optional
        The event models to choose from; a run passes those of all plugins.
    event : {"remove", "keep"}
        "remove" takes out a first fit of the event, and weights channels by their
        noise. "keep" separates the light curves as they are, as the paper does.
        With no planet, or for segments, the event is kept. Pixels are separated as
        shares of their sum, which hold no event.
    method : str
        The separator; `bss steps` lists them. "refined" is MULTI-COMBI followed by
        maximum likelihood.
    rank : int, "auto" or "full"
        How many principal components to keep. With the event removed, "auto" keeps
        those above the noise; else at most 20, and a third of the number of samples.
        Of segments it keeps two.
    trials : int
        How often to separate again under a random perturbation. This measures the
        components' stability, and gives the ensemble that correct averages over.
    seed : int
        Seed of the perturbations.

    Returns
    -------
    Components
        Sources (component, time), with their mixing, de-mixing and ISR matrices.
    """
    settings = FitSettings.among(fit_settings or {})
    removed = planet if event == "remove" else None
    maker = partial(separator, method, separators)
    request = Request(removed, rank, settings, registry or BUILT_IN, maker)
    return separated(as_grid(lightcurves), request, method, trials, seed)
