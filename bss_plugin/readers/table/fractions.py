"""Flux in ppm, ppt or per cent: recognising the unit, and restoring the star."""

import re

import astropy.units as u
import numpy as np

from bss_plugin._types import Floats
from bss_plugin.data.flags import flag

NAMES = {1e-6: "ppm", 1e-3: "ppt", 1e-2: "%"}
_SPELLINGS = {
    r"ppm|parts per million": 1e-6,
    r"ppt|parts per thousand|per ?mille": 1e-3,
    r"%|per ?cent|pct": 1e-2,
}
# Flux that keeps the star's level lies near one whole. A change from that level lies
# nearer zero than this, even for a deep transit or a spotted star.
_LARGEST_CHANGE = 0.2
_NEARLY_ALL = 0.95  # of the samples; the rest may be outliers


def fraction_in(text: str) -> float | None:
    """Give the size of the fraction that a heading or a unit names, as 1e-6 for ppm."""
    bare = re.sub(r"\d ?%", "", text.lower())  # "90% aperture" names no unit
    spaced = bare.replace("_", " ").replace("%", " % ")
    for spelling, size in _SPELLINGS.items():
        if re.search(rf"(?<![a-z])(?:{spelling})(?![a-z])", spaced):
            return size
    return None


def fraction_of(name: str, unit: u.UnitBase | None = None) -> float | None:
    """Give the fraction in which a column counts, by its unit or else its name."""
    if unit is None or not str(unit):
        return fraction_in(name)
    if unit.is_equivalent(u.one) and isinstance(unit, u.CompositeUnit):
        size = float(unit.to(u.one))  # FITS has no ppm, and writes 10**-6
        return next((known for known in NAMES if np.isclose(size / known, 1)), None)
    return fraction_in(str(unit))


def is_change(flux: Floats, fraction: float) -> bool:
    """Say whether fluxes, (row,), count from the star's level and not from darkness."""
    known = flux[np.isfinite(flux)]
    if not len(known):
        return False
    # A column may keep its label after someone has turned it into relative flux.
    if np.mean(abs(known - 1) < _LARGEST_CHANGE) > _NEARLY_ALL:
        return False
    return bool(abs(np.median(known)) * fraction < _LARGEST_CHANGE)


def flag_converted(unit: str, fraction: float) -> None:
    """Note that flux about zero, in this unit, was turned into relative flux."""
    flag(
        "flux-about-zero",
        f"The flux is in {unit} about zero, and was turned into relative flux: "
        f"1 + {fraction:g} times each value.",
        severity="note",
    )
