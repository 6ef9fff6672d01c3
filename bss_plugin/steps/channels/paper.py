"""The paper's two corrections, for channels that were separated with the event in."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bss_plugin._types import Floats
from bss_plugin.data.components import Components, NoiseModel
from bss_plugin.data.flags import flag
from bss_plugin.data.grid import Grid
from bss_plugin.data.planet import Planet
from bss_plugin.errors import InputError
from bss_plugin.fitting.solve import paper
from bss_plugin.fitting.sources.missing import completed
from bss_plugin.steps.event import event_shape, in_event

_SPARE_SAMPLES = 5  # beyond one for each component, so that its scale means something
_LEAK = (
    "The methods of Waldmann (2012) give errors that are too small, sometimes by a "
    "large factor. Over one visit, part of the systematics has the shape of the "
    "transit or eclipse. That part leaks into the depths, and the errors do not "
    "include it."
)
_BLIND_LEAK = (
    "With no planet, the correction of Waldmann (2012) is used. Any part of the "
    "systematics that is shaped like the transit or eclipse stays in the corrected "
    "light curves, so depths fitted from them may be biased. Give a planet to allow "
    "for that."
)


class Trial(NamedTuple):
    """One member of the ensemble: its corrected curves, and what it took out."""

    corrected: Floats
    sources: Floats
    amplitudes: Floats


def corrected_as_published(
    grid: Grid, components: Components, planet: Planet | None, method: str, scaling: str
) -> tuple[Grid, NoiseModel]:
    """Correct by Method 1 or 2, as the mean over any ensemble of separations."""
    if method == "filter" and not components.labelled("astrophysical"):
        raise InputError(
            "No component is labelled astrophysical, so the filter would keep nothing."
        )
    if planet is None:
        scaling = "joint"
    removed = tuple(_removed(components, method))
    corrected, count = np.zeros(grid.flux.shape), 0
    amplitudes = np.zeros((len(corrected), len(removed)))
    for trial in ensemble(grid, components, planet, method, scaling):
        corrected, amplitudes = (
            corrected + trial.corrected,
            amplitudes + trial.amplitudes,
        )
        count += 1
    flux = corrected / count
    made = grid.with_columns(corrected=flux, systematics=grid.flux - flux)
    flag("leak", _BLIND_LEAK if planet is None else _LEAK)
    return made, NoiseModel(method, scaling, removed, amplitudes / count)


def ensemble(
    grid: Grid, components: Components, planet: Planet | None, method: str, scaling: str
) -> Iterator[Trial]:
    """Correct the light curves once with each de-mixing matrix of the ensemble."""
    event, removed = components.labelled("astrophysical"), _removed(components, method)
    used = np.isfinite(components.sources[0])
    flux = np.where(used, grid.flux, np.nan)
    x = np.zeros_like(flux)
    x[:, used] = completed(flux[:, used]) - components.mean[:, None]
    times, shape = used, None
    if planet is not None and scaling == "joint":
        shape = event_shape(grid, planet)[None]
    elif planet is not None and method != "filter":
        times = used & ~in_event(grid, planet)
    if method != "filter" and times.sum() < len(removed) + _SPARE_SAMPLES:
        raise InputError(
            f"{times.sum()} samples are too few to scale {len(removed)} components. "
            'Lower separate.rank, or set correct.scaling to "joint".'
        )
    matrices = (
        components.demixing[None]
        if components.ensemble is None
        else components.ensemble
    )
    for demixing in matrices:
        sources = demixing @ x
        if method == "filter":
            mixing = components.mixing @ np.linalg.pinv(demixing @ components.mixing)
            kept = paper.filtered(
                flux, sources[event], mixing[:, event], components.mean
            )
            yield Trial(kept, sources[removed], mixing[:, removed])
        else:
            beside = sources[event] if planet is None else shape
            kept, amplitudes = paper.scaled(flux, sources[removed], times, beside)
            yield Trial(kept, sources[removed], amplitudes)


def _removed(components: Components, method: str) -> list[int]:
    white = components.labelled("white") if method == "filter" else []
    return sorted(components.labelled("systematic") + white)
