"""The power-2 law, I(mu) = 1 - u1 (1 - mu^u2), of Hestroffer (1997)."""

import numpy as np

from bss_plugin._types import Floats
from bss_plugin.fitting.event.laws import LimbLaw

# At an exponent of zero the disc is uniform whatever u1 is, which a fit cannot leave.
_LEAST_EXPONENT = 0.05


def _brightness(mu: Floats, u1: Floats, u2: Floats) -> Floats:
    return 1 - u1 * (1 - mu**u2)


LAW = LimbLaw(
    name="power-2",
    batman="power2",
    coefficients=("u1", "u2"),
    typical=(0.6, 0.65),  # a Sun-like star in the far red
    # The disc darkens outwards, and is nowhere negative.
    normals=np.array([[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0]]),
    bounds=np.array([0.0, -1.0, _LEAST_EXPONENT]),
    brightness=_brightness,
    linear=False,
)
