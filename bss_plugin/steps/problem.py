"""What is to be fitted: the one statement of it that ``separate`` and ``fit`` share."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np

from bss_plugin._types import Bools, Floats
from bss_plugin.data import sampling
from bss_plugin.data.grid import Grid
from bss_plugin.data.planet import Planet
from bss_plugin.errors import unknown
from bss_plugin.fitting.event.lightcurve import Event
from bss_plugin.fitting.event.parameters import Parameters
from bss_plugin.fitting.noise import priors
from bss_plugin.fitting.noise.regressors import with_denoised
from bss_plugin.fitting.solve.curves import Curves
from bss_plugin.fitting.sources.fit import Sampling, first_fit
from bss_plugin.steps.comparison import compared, comparison_stars
from bss_plugin.steps.event import in_either_event, in_event, parameters_of
from bss_plugin.steps.observation import curves_of, error_pattern
from bss_plugin.steps.offers import Offers
from bss_plugin.steps.regressors import STATE_VECTORS, measured_vectors, state_vectors
from bss_plugin.steps.scans import SCAN, scan_direction


@dataclass(frozen=True)
class FitSettings:
    """Those settings of ``fit`` that ``separate`` needs too; ``fit`` explains them."""

    regressors: tuple[str, ...] = ()
    limb_law: str = "quadratic"
    smooth_limb: bool = False
    exposure: float | None = None
    event_model: str = "auto"
    witnesses: bool = True

    @classmethod
    def among(cls, settings: Mapping[str, Any]) -> Self:
        """Pick them from all the settings of ``fit``."""
        names = [each.name for each in fields(cls)]
        return cls(**{name: settings[name] for name in names if name in settings})

    @property
    def changed(self) -> dict[str, Any]:
        """Those that differ from their defaults."""
        usual = asdict(FitSettings())
        return {k: value for k, value in asdict(self).items() if value != usual[k]}


@dataclass(frozen=True)
class FirstFit:
    """A fit with no systematics, and the parameters with which to go on from it.

    ``moved`` names the geometry that a search found far from its given value, and that
    the ``parameters`` therefore leave to the data.
    """

    event: Event
    parameters: Parameters
    moved: tuple[str, ...]


@dataclass(frozen=True)
class Problem:
    """Light curves and a planet, checked against each other and ready for the core.

    Attributes
    ----------
    grid : Grid
        The light curves, in relative flux.
    planet : Planet
    settings : FitSettings
    curves : Curves
        The same fluxes with their exposures, less those that are worthless, and
        divided by what any comparison stars show of the sky.
    parameters : Parameters
        What is free, and its first guess.
    regressors : mapping of str to ndarray
        The state vectors and the comparison stars' sources, each (time,), of zero mean
        and unit variance.
    """

    grid: Grid
    planet: Planet
    settings: FitSettings
    curves: Curves
    parameters: Parameters
    regressors: Mapping[str, Floats]

    @classmethod
    def pose(
        cls, grid: Grid, planet: Planet, settings: FitSettings, offers: Offers
    ) -> Self:
        """State the problem, or raise `InputError` if these data cannot solve it."""
        name = planet.event if settings.event_model == "auto" else settings.event_model
        if name not in offers.event_models:
            raise unknown("event model", name, offers.event_models)
        if offers.event_models[name].whole_orbit:
            in_either_event(grid, planet, settings.exposure)
            planet = planet.model_copy(update={"event": "transit"})
        else:
            in_event(grid, planet, settings.exposure)
        parameters = parameters_of(
            grid,
            planet,
            offers.event_models[name],
            smooth=settings.smooth_limb,
            linear=settings.limb_law == "linear",
        )
        curves = curves_of(grid, settings.exposure)
        regressors = state_vectors(grid, settings.regressors)
        if settings.witnesses and len(grid.wavelength) > 1:
            regressors = scan_direction(grid) | measured_vectors(grid) | regressors
        if stars := comparison_stars(grid):
            curves, sources = compared(curves, parameters, stars, offers.separators)
            regressors |= sources
        return cls(grid, planet, settings, curves, parameters, regressors)

    @property
    def _unasked(self) -> list[str]:
        """The regressors that came from the data, and not from the user."""
        names = [name for name in self.regressors if name in (SCAN, *STATE_VECTORS)]
        return [name for name in names if name not in self.settings.regressors]

    @property
    def chosen_rows(self) -> Floats:
        """The regressors, (regressor, time), for a fit that cannot weigh them."""
        chosen = [name not in self._unasked for name in self.regressors]
        return self.regressor_rows[np.array(chosen, bool)]

    @property
    def regressor_rows(self) -> Floats:
        """The regressors as one array, (regressor, time)."""
        return np.reshape(list(self.regressors.values()), (-1, len(self.grid.time)))

    def at(self, times: Bools) -> "Problem":
        """Keep the marked times."""
        if times.all():
            return self
        return Problem(
            self.grid.cut(times=times),
            self.planet,
            self.settings,
            self.curves.at(times),
            self.parameters,
            {name: values[times] for name, values in self.regressors.items()},
        )

    def sampling(self) -> Sampling:
        """Say what is known of each sample."""
        orbit = sampling.orbits(self.grid.time)
        return Sampling(
            orbit,
            sampling.runs(self.grid.time),
            error_pattern(self.grid),
            list(self.regressors),
            with_denoised(self.regressor_rows, orbit),
            chances=dict.fromkeys(self._unasked, priors.P_STATE_VECTOR)
            | {SCAN: priors.P_SCAN},
        )

    def first_fit(self, record: Mapping[str, Any] | None = None) -> FirstFit:
        """Fit the event with no systematics, unless a `record` holds that very fit."""
        if record and self.is_recorded(record) and record["planet"] == self.planet:
            event = self.parameters.event(record["own"], record["shared"])
            moved = tuple(record["moved"])
        else:
            event, moved = first_fit(self.curves, self.parameters, self.sampling())
        return FirstFit(event, self.parameters.doubting(moved), moved)

    def record(self, first: FirstFit) -> dict[str, Any]:
        """Describe a first fit in values that a result file can hold."""
        return {
            "planet": self.planet,
            "settings": self.settings.changed,
            "own": self.parameters.own(first.event),
            "shared": self.parameters.shared(first.event),
            "moved": list(first.moved),
        }

    def is_recorded(self, record: Mapping[str, Any] | None) -> bool:
        """Say whether a first fit was made with these settings."""
        return dict((record or {}).get("settings", {})) == self.settings.changed
