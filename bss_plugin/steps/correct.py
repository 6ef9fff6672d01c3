"""The ``correct`` step: taking the systematic components out of the light curves."""

from typing import Literal, NamedTuple

from astropy.table import Table

from bss_plugin.data.components import Components, NoiseModel
from bss_plugin.data.deferred import Deferred
from bss_plugin.data.flags import flag
from bss_plugin.data.planet import Planet
from bss_plugin.data.spectra import as_grid
from bss_plugin.errors import InputError
from bss_plugin.steps.channels import channels_named
from bss_plugin.steps.declaration import on_arrays, step
from bss_plugin.steps.observation import check_match


class Correction(NamedTuple):
    """What `correct` gives."""

    lightcurves: Table
    noise_model: NoiseModel


@on_arrays
@step(gives=Correction._fields)
def correct(
    lightcurves: Table,
    components: Components,
    planet: Planet | None = None,
    *,
    method: Literal["auto", "sources", "filter", "noise-model"] = "auto",
    scaling: Literal["out-of-event", "joint"] = "out-of-event",
) -> Correction:
    """Take the systematics out of the light curves.

    Where `separate` made an ensemble, the correction is its mean.

    Parameters
    ----------
    lightcurves : Table
        The light curves that were separated.
    components : Components
        From `classify`.
    planet : path or mapping, optional
        Says when the event is. Without it, the astrophysical components stand in.
    method : {"auto", "sources", "filter", "noise-model"}
        "sources" takes out components that were separated with the event removed, and
        leaves it to fit to find how much of them is shaped like the event; the depths
        do not depend on this first correction. Pixels become one channel, their sum.
        "filter" (the paper's Method 1) keeps only the astrophysical components.
        Segments allow no other, and each is rebuilt from the rest.
        "noise-model" (Method 2) scales the systematic ones and subtracts them.
        "auto" is "sources" if the event was removed, and else "noise-model".
    scaling : {"out-of-event", "joint"}
        Whether the noise model is scaled outside the event, or with the depth.

    Returns
    -------
    lightcurves : Table
        With the columns ``corrected`` and ``systematics``, in relative flux.
    noise_model : NoiseModel
        What was taken out.
    """
    kind = channels_named(components.channels)
    grid = kind.scaled(as_grid(lightcurves))
    check_match(grid, components)
    if components.classes is None:
        raise InputError("The components have no labels. Run classify before correct.")
    corrected, noise_model = kind.correct(grid, components, planet, method, scaling)
    if scaling == "joint" and noise_model.method != "noise-model":
        flag(
            "setting-ignored",
            f'correct.scaling has no effect on the method "{noise_model.method}". '
            "Leave it out.",
        )
    return Correction(Deferred(corrected), noise_model)
