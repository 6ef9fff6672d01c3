"""Channels that are wavelengths: simultaneous, and each with its own depth."""

import numpy as np
from scipy.linalg import orth

from bss_plugin._types import Bools, Floats
from bss_plugin.data.columns import Difference
from bss_plugin.data.components import Components, NoiseModel
from bss_plugin.data.flags import flag, listing
from bss_plugin.data.grid import Grid
from bss_plugin.data.planet import Planet
from bss_plugin.errors import InputError
from bss_plugin.fitting.sources.jacobian import mean_jacobian
from bss_plugin.fitting.sources.missing import completed
from bss_plugin.fitting.sources.principal import principal_axes
from bss_plugin.fitting.sources.subspace import measure
from bss_plugin.separation.whitening import redundant_channels
from bss_plugin.steps.channels.interface import Channels, Reduction, Request
from bss_plugin.steps.channels.paper import corrected_as_published
from bss_plugin.steps.event import event_shape
from bss_plugin.steps.observation import error_levels, relative, usable_times
from bss_plugin.steps.problem import Problem
from bss_plugin.steps.starlight import grey_event
from bss_plugin.steps.witnesses import with_witnesses, witnessed

_MOST_COMPONENTS = 20  # with the event kept; the separators are unreliable past this
_SAMPLES_EACH = 3  # the fewest for each component
_ROUNDING = 1e-13  # a variance this far below the largest is none
MISMATCH = (
    'correct.method does not suit separate.event. The method "sources" needs a planet '
    'and separate.event = "remove". The other methods need separate.event = "keep". '
    "Change one of the two settings."
)


class Wavelengths(Channels):
    """Light curves at several wavelengths. See `Channels` for the methods."""

    def scaled(self, grid: Grid) -> Grid:
        """Put each channel in relative flux."""
        return relative(grid)

    def usable(self, grid: Grid) -> Bools:
        """Mark the times that most channels share."""
        return usable_times(grid)

    def reduce(self, grid: Grid, used: Bools, request: Request) -> Reduction:
        """Give the residuals of a first fit or, with no planet, the curves."""
        # A phase curve has no windows to be fitted in. Its one channel goes on with
        # no sources, and all its noise is modelled as the remainder.
        kind = request.offers.event_models.get(request.settings.event_model)
        if len(grid.wavelength) > 1 or not (
            request.planet and kind and kind.whole_orbit
        ):
            _check_channels(grid.cut(times=used))
        if request.planet is None:
            x = completed(grid.flux[:, used])
            centred = x - x.mean(axis=1, keepdims=True)
            return Reduction(x, _leading_axes(centred, request.rank))
        problem = Problem.pose(grid, request.planet, request.settings, request.offers)
        return _residuals(problem.at(used), request)

    def reference(self, components: Components, planet: Planet | None) -> Floats:
        """Give the planet's event or, with no planet, the first principal component."""
        if planet is not None and components.event_removed:
            # The first fit has checked the times. A phase curve may lack this event.
            return -grey_event(planet).template(components.time)
        if planet is not None:
            rebuilt = components.mixing @ components.sources
            grid = Grid(components.time, components.wavelength, rebuilt)
            # Instantaneous samples are good enough to recognise the event by.
            return -event_shape(grid, planet, seconds=0.0)
        if not len(sources := np.nan_to_num(components.sources)):
            return np.zeros(len(components.time))
        first = principal_axes(components.mixing @ sources, 1)[1][:, 0]
        return np.copysign(1, first.sum()) * (first @ components.mixing) @ sources

    def correct(
        self,
        grid: Grid,
        components: Components,
        planet: Planet | None,
        method: str,
        scaling: str,
    ) -> tuple[Grid, NoiseModel]:
        """Divide out the sources, or use one of the paper's methods."""
        if method == "auto":
            method = "sources" if components.event_removed else "noise-model"
        if (method == "sources") != components.event_removed:
            raise InputError(MISMATCH)
        if method != "sources":
            return corrected_as_published(grid, components, planet, method, scaling)
        removed = components.unwanted
        flux = without_sources(grid, components)
        return (
            grid.with_columns(corrected=flux, systematics=Difference(grid.flux, flux)),
            NoiseModel(
                "sources", "joint", tuple(removed), components.mixing[:, removed]
            ),
        )


def without_sources(grid: Grid, components: Components) -> Floats:
    """Divide the flux, (channel, time), by the sources that are not astrophysical."""
    removed = components.unwanted
    return grid.flux / (1 + components.mixing[:, removed] @ components.sources[removed])


def _residuals(problem: Problem, request: Request) -> Reduction:
    """Take out a first fit and the regressors, and find the directions of the rest."""
    first, (channels, samples) = problem.first_fit(), problem.curves.flux.shape
    rank, found = request.rank, None
    if problem.settings.witnesses:
        found = witnessed(problem.grid, problem.curves, first.event, request.separator)
    most = min(channels - 1, samples // _SAMPLES_EACH)
    count = None if rank == "auto" else most
    if isinstance(rank, int):
        count = _possible(rank, most)
    # What the regressors explain needs no source, and is better fitted in all
    # directions together. So only what stands out beyond them is separated.
    regressors = with_witnesses(problem.sampling(), found).likely
    jacobian = mean_jacobian(first.parameters, first.event, problem.curves)
    known = np.vstack([jacobian, regressors])
    supplied = error_levels(problem.grid)
    subspace, residual = measure(
        problem.curves.residual(first.event), known, count, supplied
    )
    if rank != "auto":
        _check_rank(
            subspace.axes.shape[1],
            measure(residual, known, None, supplied)[0].axes.shape[1],
        )
    if len(regressors):
        explained = orth(regressors.T)
        residual = residual - residual @ explained @ explained.T
    record = {**problem.record(first), "rank": rank, "witnessed": found}
    return Reduction(residual, subspace.axes, subspace.sigma, True, record)


def _check_rank(rank: int, needed: int) -> None:
    """Flag a rank that leaves sources among the noise."""
    if needed > rank:
        flag(
            "rank-too-low",
            f"{needed} sources of systematics stand above the noise, but "
            f"separate.rank allows {rank}. The others are treated as noise that is "
            "independent in each channel, so the errors may be far too small. Leave "
            "separate.rank unset, or raise it.",
        )


def _check_channels(grid: Grid) -> None:
    """Check that there is something to separate, and name redundant channels."""
    if len(grid.wavelength) < 2:
        raise InputError(
            "There is only one channel, and separation needs several simultaneous "
            "ones. Bin the spectrum into more channels, or use the step file folded."
        )
    level = np.nanmean(grid.flux, axis=1, keepdims=True)
    twins = redundant_channels(np.where(np.isnan(grid.flux), level, grid.flux))
    if constant := [grid.wavelength[c] for c, twin in twins.items() if twin is None]:
        flag(
            "constant-channels",
            f"The channels at {listing(constant)} um are constant, so they add "
            "nothing to the separation and their depths mean nothing.",
        )
    if copies := {c: twin for c, twin in twins.items() if twin is not None}:
        flag(
            "duplicate-channels",
            f"The channels at {listing(grid.wavelength[list(copies)])} um repeat "
            f"those at {listing(grid.wavelength[list(copies.values())])} um. They add "
            "no information, so remove them.",
        )
    if len(grid.wavelength) - len(twins) < 2:
        raise InputError(
            "All channels are constant or copies of one, and separation needs several "
            "that differ. Check the flux column."
        )


def _leading_axes(x: Floats, rank: int | str) -> Floats:
    if rank == 0:
        raise InputError(
            "A rank of 0 would leave no component for the event. Raise separate.rank."
        )
    variances, axes = principal_axes(x)
    most = min(int(np.sum(variances > _ROUNDING * variances[0])), x.shape[1] - 1)
    if isinstance(rank, int):
        return axes[:, : _possible(rank, most)]
    if rank == "auto":
        most = min(most, _MOST_COMPONENTS, x.shape[1] // _SAMPLES_EACH)
    return axes[:, :most]


def _possible(rank: int, most: int) -> int:
    if rank > most:
        flag(
            "rank-lowered",
            f"The data allow a rank of {most}, not the {rank} asked for. The rank is "
            "the number of components to separate.",
            severity="note",
        )
    return min(rank, most)
