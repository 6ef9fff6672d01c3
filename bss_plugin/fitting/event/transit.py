"""A planet passing in front of its limb-darkened star."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bss_plugin._types import Floats
from bss_plugin.fitting.event.model import EventModel
from bss_plugin.fitting.event.orbit import Orbit
from bss_plugin.fitting.event.tabulated import hidden_light

# Below this radius ratio the shape stops changing, and the depth only scales it.
# The model is then smooth through zero, so that an absent event is not biased.
_SMALLEST_RADIUS = 0.01
# A planet whose centre misses the star must still reach its limb, with room to spare.
_GRAZING_MARGIN = 1.5
_LARGEST_RADIUS = 0.9  # batman fails as the planet nears the size of the star
# batman integrates some laws numerically. Left alone, it searches for a step at every
# call, so that the flux jumps between nearby orbits and spoils their differences.
# This one holds the error under 1 ppm for radius ratios up to 0.2.
_INTEGRATION_STEP = 0.005


class Transit(EventModel):
    """A transit, whose ``depth`` is (Rp/Rs)^2. It may be negative."""

    def flux(self, time: Floats, orbit: Orbit, values: Mapping[str, Floats]) -> Floats:
        """Give the relative flux, (channel, time); see `EventModel.flux`."""
        depth = values["depth"]
        limb = np.column_stack([values[name] for name in self._law.coefficients])
        smallest = max(_SMALLEST_RADIUS, _GRAZING_MARGIN * (orbit.impact - 1))
        radii = np.sqrt(np.clip(depth, smallest**2, _LARGEST_RADIUS**2))
        model, planet = batman_model(time, orbit, self._law.batman, self._law.typical)

        def exact(radii: Floats, limb: Floats) -> Floats:
            hidden = np.empty((len(radii), len(time)))
            for channel, radius in enumerate(radii):
                planet.rp, planet.u = float(radius), limb[channel].tolist()
                hidden[channel] = 1 - model.light_curve(planet)
            return hidden

        flux = hidden_light(radii, limb, self._law, exact)
        flux *= -(depth / radii**2)[:, None]
        flux += 1
        return flux


def batman_model(
    time: Floats, orbit: Orbit, law: str, limb: tuple[float, ...]
) -> tuple[Any, Any]:
    """Set batman up for a transit.

    Parameters
    ----------
    time : ndarray, (time,)
        Days from mid-transit.
    orbit : Orbit
    law : str
        batman's name for the limb-darkening law.
    limb : tuple of float
        First values of its coefficients.

    Returns
    -------
    model : batman.TransitModel
    planet : batman.TransitParams
    """
    import batman

    planet = batman.TransitParams()
    planet.t0, planet.per = 0.0, orbit.period
    planet.a, planet.inc, planet.rp = orbit.a_rs, orbit.inc, orbit.rp_rs
    planet.ecc, planet.w = orbit.ecc, orbit.omega
    planet.limb_dark, planet.u = law, list(limb)
    # batman silently misreads anything but native, contiguous float64.
    native = np.ascontiguousarray(time, dtype=np.float64)
    return batman.TransitModel(planet, native, fac=_INTEGRATION_STEP), planet
