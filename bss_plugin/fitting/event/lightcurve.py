"""An event with the values of its parameters, and its light curve."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bss_plugin._types import Floats, Ints
from bss_plugin.fitting.event.eclipse import Eclipse
from bss_plugin.fitting.event.laws import LimbLaw, quadratic
from bss_plugin.fitting.event.model import EventModel
from bss_plugin.fitting.event.orbit import Orbit
from bss_plugin.fitting.event.phase import PhaseCurve
from bss_plugin.fitting.event.transit import Transit

EVENT_MODELS: Mapping[str, type[EventModel]] = {
    "transit": Transit,
    "eclipse": Eclipse,
    "phase-curve": PhaseCurve,
}

# Moments at which the model is evaluated in the time that ingress takes. This many
# hold the error of the average to about 1e-4 of the depth.
_NODES_PER_INGRESS = 16
_MOST_NODES = 32  # in one exposure
_BRIEFEST_INGRESS = 1e-9  # days; guards a division where the planet misses the star
_FAINT = 1e-6  # an eclipse this shallow is linear in its depth


@dataclass(frozen=True)
class Companion:
    """Another planet in the same series. Its depth is the value ``NAME_depth``."""

    name: str
    model: EventModel
    orbit: Orbit

    @property
    def depth_name(self) -> str:
        """The name of its depth among the event's values."""
        return f"{self.name}_depth"


@dataclass(frozen=True)
class Event:
    """An event in every channel.

    Attributes
    ----------
    model : EventModel
        Its kind.
    law : LimbLaw
        The star's limb darkening.
    orbit : Orbit
        The geometry, which all channels share.
    values : mapping of str to ndarray
        Each channel's parameters by name, (channel,): ``depth``, the coefficients of
        the law, the model's own, each companion's depth and, if there is third light,
        ``dilution``: other stars' light over the host's.
    companions : tuple of Companion
        Other planets whose events fall in the same series.
    """

    model: EventModel
    law: LimbLaw
    orbit: Orbit
    values: Mapping[str, Floats]
    companions: tuple[Companion, ...] = ()

    @classmethod
    def of(
        cls,
        orbit: Orbit,
        depth: Floats,
        limb: Floats | None = None,
        law: LimbLaw = quadratic.LAW,
        kind: type[EventModel] | None = None,
    ) -> Self:
        """Make an event with no companions.

        Parameters
        ----------
        orbit : Orbit
        depth : ndarray, (channel,)
        limb : ndarray, (channel, coefficient), optional
            By default, the law's typical values.
        law : LimbLaw
        kind : subclass of EventModel, optional
            By default a transit or an eclipse, as the orbit says. Its own parameters
            start at the means of their priors.
        """
        kind = kind or (Eclipse if orbit.eclipse else Transit)
        limb = np.tile(law.typical, (len(depth), 1)) if limb is None else limb
        values = {"depth": depth, **dict(zip(law.coefficients, limb.T, strict=True))}
        for name, (mean, _) in kind.priors.items():
            values[name] = np.full(len(depth), float(mean))
        return cls(kind(law), law, orbit, values)

    @property
    def depth(self) -> Floats:
        """(Rp/Rs)^2 for a transit and Fp/Fs for an eclipse, (channel,)."""
        return self.values["depth"]

    @property
    def dip(self) -> Floats:
        """The fraction of light lost at mid-event, (channel,), without companions."""
        flux = self.model.flux(np.zeros(1), self.orbit, self.values)
        return 1 - self._diluted(flux)[:, 0]

    def columns(self, names: tuple[str, ...]) -> Floats:
        """Give the named values side by side, (channel, name)."""
        return np.column_stack([self.values[name] for name in names])

    def with_values(self, **values: Floats) -> Self:
        """Change some values, each (channel,)."""
        return replace(self, values={**self.values, **values})

    def mean_channel(self, depth: float) -> Self:
        """Give one channel of mean values, with this depth for each planet."""
        values = {name: v.mean(keepdims=True) for name, v in self.values.items()}
        for name in ("depth", *(other.depth_name for other in self.companions)):
            values[name] = np.array([depth])
        return replace(self, values=values)

    def flux(self, time: Floats, exposure: float | Floats = 0.0) -> Floats:
        """Give the relative flux, averaged over each exposure.

        Parameters
        ----------
        time : ndarray, (time,)
            Mid-exposure times in days.
        exposure : float or ndarray, (time,)
            Exposure times in days.

        Returns
        -------
        ndarray, (channel, time)
        """
        exposure = np.broadcast_to(exposure, time.shape)
        flux = _averaged(self.model, self.orbit, self.values, time, exposure)
        for other in self.companions:
            values = {**self.values, "depth": self.values[other.depth_name]}
            flux -= 1 - _averaged(other.model, other.orbit, values, time, exposure)
        return self._diluted(flux)

    def _diluted(self, flux: Floats) -> Floats:
        if "dilution" not in self.values:
            return flux
        return 1 - (1 - flux) / (1 + self.values["dilution"][:, None])

    def template(self, time: Floats, exposure: float | Floats = 0.0) -> Floats:
        """Give the light that a mean channel loses, (time,), per unit of depth."""
        depth = _FAINT if self.orbit.eclipse else self.orbit.rp_rs**2
        alone = replace(self, companions=()).mean_channel(depth)
        return (1 - alone.flux(time, exposure)[0]) / depth


def template(orbit: Orbit, time: Floats, exposure: float | Floats = 0.0) -> Floats:
    """Give the light lost, (time,), per unit of depth, for typical limb darkening."""
    return Event.of(orbit, np.zeros(1)).template(time, exposure)


def _averaged(
    model: EventModel,
    orbit: Orbit,
    values: Mapping[str, Floats],
    time: Floats,
    exposure: Floats,
) -> Floats:
    """Average one planet's flux over each exposure, by the midpoint rule."""
    flux = np.ones((len(values["depth"]), len(time)))
    near = orbit.during(time, orbit.duration / 2 + exposure.max())
    near |= model.whole_orbit
    counts = _node_counts(orbit, exposure)
    for count in np.unique(counts[near]):
        these = near & (counts == count)
        nodes = (np.arange(count) + 0.5) / count - 0.5
        moments = orbit.offset(time[these]) + nodes[:, None] * exposure[these]
        each = model.flux(moments.ravel(), orbit, values)
        if count > 1:
            each = each.reshape(len(flux), count, -1).mean(axis=1)
        flux[:, these] = each
    return flux


def _node_counts(orbit: Orbit, exposure: Floats) -> Ints:
    """Say at how many moments to sample each exposure, so as to resolve ingress."""
    ingress = max(orbit.duration * orbit.rp_rs / (1 + orbit.rp_rs), _BRIEFEST_INGRESS)
    wanted = np.clip(_NODES_PER_INGRESS * exposure / ingress, 1, _MOST_NODES)
    # Rounded up to a power of two, so that the count seldom changes during a fit.
    return 2 ** np.ceil(np.log2(wanted)).astype(int)
