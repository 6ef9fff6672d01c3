"""The quadratic law, I(mu) = 1 - u1 (1 - mu) - u2 (1 - mu)^2."""

import numpy as np

from bss_plugin._types import Floats
from bss_plugin.fitting.event.laws import LimbLaw


def _brightness(mu: Floats, u1: Floats, u2: Floats) -> Floats:
    return 1 - u1 * (1 - mu) - u2 * (1 - mu) ** 2


LAW = LimbLaw(
    name="quadratic",
    batman="quadratic",
    coefficients=("u1", "u2"),
    typical=(0.35, 0.2),  # a Sun-like star in the far red
    # The disc darkens outwards at its centre and at its limb, and is nowhere negative
    # (Kipping 2013).
    normals=np.array([[1.0, 0.0], [1.0, 2.0], [-1.0, -1.0]]),
    bounds=np.array([0.0, 0.0, -1.0]),
    brightness=_brightness,
    # Over stars and bands u1 runs from 0 to 0.9, and u2 only from -0.1 to 0.4.
    spread=(1.0, 0.5),
)
