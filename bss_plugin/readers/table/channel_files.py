"""The wavelength of a file that holds one channel, from its header or its name."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Column, Table

from bss_plugin._types import Floats
from bss_plugin.data.flags import flag
from bss_plugin.errors import InputError
from bss_plugin.readers.table.fits_table import BAND_KEYS
from bss_plugin.readers.table.form import microns
from bss_plugin.readers.table.names import WAVE_UNITS, heading

REMEDY = (
    "If each file is one channel, put its wavelength in its name, as in lc_1.40um.txt, "
    "or in a comment, as in '# wavelength: 1.40 um'."
)
_NUMBER = r"\d+(?:[.,p]\d+)?"
_VALUE = r"(\d*\.?\d+(?:[eE][-+]?\d+)?)"
_STATED = re.compile(rf"{_VALUE}(?:\s*(?:[-\u2013]|to)\s*{_VALUE})?\s*([^\d\s.,].*)?")
# In a name, "2m" is as likely a telescope, and "A" a star's letter: see `_in_name`.
_UNITS = "|".join(word for word in WAVE_UNITS if word not in ("m", "mm"))
_BAND = rf"(?:(?<![a-z\d.])({_NUMBER})([-_]))?(?<![\d.,])({_NUMBER})"
_WITH_UNIT = re.compile(rf"{_BAND}[ _]?({_UNITS})(?![a-z])", re.IGNORECASE)
_BARE = re.compile(rf"{_BAND}()(?!\d)", re.IGNORECASE)
_ANGSTROM = (1000, 60000)  # the ultraviolet to the mid-infrared
# A name gives a rounded wavelength, but not one that is off by this fraction.
_AGREEMENT = 0.1
# An integer before a wavelength in nm is a channel's number if it is under this.
_LARGEST_INDEX = 100


def place(table: Table, path: Path, unit: str | None) -> bool:
    """Add the wavelength that the file states, in micron; say whether it states one.

    ``unit`` is the setting ``wavelength_unit``, which replaces the file's own.
    """
    stated, named = _in_header(table.meta, unit), _in_name(path, unit)
    edges = named if stated is None else stated
    if edges is None:
        return False
    if not np.all(np.isfinite(edges) & (edges > 0)):
        raise InputError(f"Its wavelength is {edges.min():g} um. Correct it.")
    if named is not None and abs(named.mean() / edges.mean() - 1) > _AGREEMENT:
        raise InputError(
            f"Its header gives the wavelength {edges.mean():g} um, but its name gives "
            f"{named.mean():g} um. Make them agree."
        )
    table["wavelength"] = Column(np.full(len(table), edges.mean()), unit="um")
    if np.ptp(edges) and "bin_width" not in table.columns:
        table["bin_width"] = Column(np.full(len(table), np.ptp(edges)), unit="um")
    flag(
        "wavelength-source",
        "With no column of wavelengths, each file was read as one channel, at the "
        f"wavelength in its {'name' if stated is None else 'header'}.",
        severity="note",
    )
    return True


def _in_header(meta: Mapping[Any, Any], unit: str | None) -> Floats | None:
    """Give the centre or the two edges that a comment or a keyword states."""
    found = []
    for key, value in meta.items():
        named = heading(str(key))
        if named.role != "wavelength" and str(key).upper() not in BAND_KEYS:
            continue
        where = f"Its header's {key!r}"
        if not (match := _STATED.fullmatch(str(value).strip())):
            raise InputError(f"{where} is {value!r}. Write it as 1.4 um or 1.1-1.2 um.")
        own = match[3] or named.note or named.among(WAVE_UNITS) or meta.get("WAVEUNIT")
        edges = np.array([float(number) for number in match.group(1, 2) if number])
        found.append(microns(edges, unit or own or None, where))
    if any(not np.isclose(edges.mean(), found[0].mean()) for edges in found):
        raise InputError("Its header gives several wavelengths. Keep one.")
    return found[0] if found else None


def _in_name(path: Path, unit: str | None) -> Floats | None:
    """Give the centre or the two edges in a name, if it has only one reading."""
    stem = re.sub(r"(\.[A-Za-z]\w*)+$", "", path.name)
    matches = [
        match
        for match in _WITH_UNIT.findall(stem)
        if match[3].lower() != "a" or _ANGSTROM[0] <= _number(match[2]) <= _ANGSTROM[1]
    ]
    if not matches and unit:
        matches = _BARE.findall(stem)
    if len(matches) != 1:
        return None
    before, joint, last, own = matches[0]
    is_index = before.isdigit() and (
        not last.isdigit() or _number(before) < _LARGEST_INDEX < _number(last)
    )
    if not before or (joint == "_" and is_index):
        edges = [_number(last)]
    elif joint == "-" and not is_index and _number(before) < _number(last):
        edges = [_number(before), _number(last)]
    else:  # 1_4um may be 1.4 um, 4 um, or the range between
        return None
    return microns(np.array(edges), unit or WAVE_UNITS[own.lower()], "Its name")


def _number(text: str) -> float:
    return float(re.sub("[,pP]", ".", text))
