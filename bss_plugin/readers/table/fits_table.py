"""The light curves in a FITS file, from every extension that holds some."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Column, Table

from bss_plugin.data.flags import flag
from bss_plugin.errors import InputError, unknown
from bss_plugin.readers.fitsfile import check_size, opened
from bss_plugin.readers.table.columns import SETTINGS, chosen
from bss_plugin.readers.table.header import EXPOSURE_KEYS, lowered, number
from bss_plugin.readers.table.images import find_images
from bss_plugin.readers.table.names import TIME_UNITS, WAVE_UNITS, heading
from bss_plugin.readers.table.options import Options
from bss_plugin.readers.table.units import check_unit, unit_from

# Keywords for the central wavelength of an extension's band.
BAND_KEYS = ("WAVELEN", "WAVELENG", "WAVELNTH", "WAVE", "LAMBDA", "CENTWAVE")
# The FITS standard puts a keyword's unit in square brackets, first in its comment.
_UNIT_IN_COMMENT = re.compile(r"\s*\[(.+?)\]")


@dataclass(frozen=True)
class Part:
    """One extension's light curves as the file has them, under its name."""

    name: str
    table: Table


def is_table(hdu: Any) -> bool:
    """Say whether an extension is a table."""
    return isinstance(hdu, fits.BinTableHDU | fits.TableHDU) and not hdu.is_image


def holds_curves(hdus: fits.HDUList, options: Options) -> bool:
    """Say whether a file has light curves, in columns of usual or of given names."""
    return any(_is_curves(hdu, options) for hdu in hdus) or bool(find_images(hdus))


def read_parts(path: Path, options: Options) -> list[Part]:
    """Read every extension with light curves, or the one that the settings name."""
    with opened(path) as hdus:
        if sets := find_images(hdus):
            parts = []
            for index in _wanted([each.name for each in sets], options):
                each = sets[index]
                check_size(path, math.prod(each.flux.shape))
                table = each.table()
                table.meta = keywords(hdus[0], each.flux, each.time)
                parts.append(Part(each.name, table))
            used = [hdu for each in sets for hdu in each.hdus]
            flag_unread(hdus, used)
            return parts
        used = [hdu for hdu in hdus if _is_curves(hdu, options)]
        if not used:  # the likeliest table's own columns make the best message
            tables = [hdu for hdu in hdus if is_table(hdu)]
            timed = [hdu for hdu in tables if _candidates(hdu, "time", options)]
            used = (timed or tables)[:1]
        if not used:
            raise InputError("It has no table of time and flux.")
        names = _names(hdus, used)
        parts = []
        for index in _wanted(names, options):
            hdu = used[index]
            check_size(path, hdu.header["NAXIS2"] * len(hdu.columns))
            table = _table(hdu)
            table.meta = dict(table.meta) | keywords(hdus[0], hdu)
            if len(used) > 1 and chosen(table, "wavelength", options) is None:
                _add_band(table, hdu)
            parts.append(Part(names[index], table))
        flag_unread(hdus, used)
        return parts


def keywords(*hdus: Any) -> dict[str, Any]:
    """Merge headers, the last prevailing, and add the units that comments state."""
    keys: dict[str, Any] = {}
    for hdu in hdus:
        for key, value, comment in hdu.header.cards:
            if key in ("", "COMMENT", "HISTORY") or isinstance(value, fits.Undefined):
                continue
            unit = TIME_UNITS.get(_unit_in(comment).lower())
            is_length = key.lower() in EXPOSURE_KEYS and key != "TIMEDEL"
            keys[key] = f"{value} {unit}" if is_length and unit else value
            if key in BAND_KEYS and _unit_in(comment):
                keys[key] = f"{value} {_unit_in(comment)}"
    return keys


def flag_unread(hdus: fits.HDUList, used: Sequence[Any]) -> None:
    """Name the extensions that hold data and were not read."""
    unread = [hdu for hdu in hdus if hdu.size and not any(hdu is h for h in used)]
    if unread:
        flag(
            "extensions-unread",
            f"These extensions were not read: {', '.join(_names(hdus, unread))}.",
            severity="note",
        )


def _names(hdus: fits.HDUList, some: Sequence[Any]) -> list[str]:
    """Name extensions; one without a name of its own goes by its number."""
    names = [hdu.name for hdu in hdus]
    return [
        hdu.name if hdu.name and names.count(hdu.name) == 1 else str(hdus.index(hdu))
        for hdu in some
    ]


def _wanted(names: list[str], options: Options) -> list[int]:
    if options.extension is None:
        return list(range(len(names)))
    capitals, wanted = [name.upper() for name in names], str(options.extension).upper()
    if wanted not in capitals:
        raise InputError(f"read.extension: {unknown('extension', wanted, capitals)}")
    return [capitals.index(wanted)]


def _is_curves(hdu: Any, options: Options) -> bool:
    if not is_table(hdu):
        return False
    fluxes = _candidates(hdu, "flux", options)
    are_spectra = any(hdu.columns.dtype[name].ndim for name in fluxes)
    return bool(_candidates(hdu, "time", options) and fluxes) and not are_spectra


def _candidates(hdu: Any, role: str, options: Options) -> list[str]:
    if wanted := getattr(options, SETTINGS[role]):
        return [name for name in hdu.columns.names if name.lower() == wanted.lower()]
    return [name for name in hdu.columns.names if heading(name).role == role]


def _table(hdu: Any) -> Table:
    """Read a table, and name the columns that cannot be carried along."""
    for column in hdu.columns:
        check_unit(column.unit)
    # Astropy saves a Time as two numbers a row, which only it can put together.
    has_time_objects = any(
        column.coord_type and hdu.columns.dtype[column.name].shape == (2,)
        for column in hdu.columns
    )
    table = Table.read(hdu, unit_parse_strict="silent", astropy_native=has_time_objects)
    if arrays := [name for name in table.colnames if table[name].ndim > 1]:
        table.remove_columns(arrays)
        flag(
            "columns-unread",
            f"The columns {', '.join(arrays)} hold an array in each row, and were "
            "not read.",
            severity="note",
        )
    return table


def _add_band(table: Table, hdu: Any) -> None:
    """Add the wavelength that an extension's header or name gives, if either does."""
    header, named = hdu.header, heading(hdu.name)
    keys = [key for key in BAND_KEYS if number(lowered(header), key.lower())]
    if keys:
        centre = float(header[keys[0]])
        text = header.get("WAVEUNIT") or _unit_in(header.comments[keys[0]])
        unit = WAVE_UNITS.get(str(text).lower(), text)
    elif named.band and named.among(WAVE_UNITS):
        centre, unit = float(np.mean(named.band)), named.among(WAVE_UNITS)
    else:
        return
    parsed = unit_from(unit) if unit else None
    table["wavelength"] = Column(np.full(len(table), centre), unit=parsed)


def _unit_in(comment: str) -> str:
    match = _UNIT_IN_COMMENT.match(comment)
    return match[1].strip() if match else ""
