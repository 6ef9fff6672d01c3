"""Units as users write them, parsed without letting astropy hang on one."""

import re

import astropy.units as u

from bss_plugin.data.resultfile.decoding import HUGE_POWER
from bss_plugin.errors import InputError

_SHOWN = 60  # characters of a unit that a message quotes


def check_unit(text: object) -> None:
    """Refuse a unit with a power that astropy would take hours to work out."""
    if HUGE_POWER.search(str(text)) and re.search(r"[*^(]|10[+-]\d", str(text)):
        raise InputError(
            f"The unit {str(text)[:_SHOWN]!r} has a power too large to use. Correct it."
        )


def unit_from(text: object) -> u.UnitBase:
    """Parse a unit. One that astropy does not know keeps its text."""
    try:
        check_unit(text)
    except InputError:
        return u.UnrecognizedUnit(str(text))
    return u.Unit(text, parse_strict="silent")
