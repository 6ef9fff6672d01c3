"""A series of extracted spectra with one FITS file an exposure."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Column, Table, vstack
from numpy.polynomial.polynomial import polyval

from bss_plugin._types import Floats
from bss_plugin.data.flags import flag
from bss_plugin.data.grid import floats
from bss_plugin.data.spectra import Spectrum, make_spectrum
from bss_plugin.errors import InputError
from bss_plugin.readers import fitsfile
from bss_plugin.readers.declaration import Reader
from bss_plugin.readers.fitsfile import native, opened
from bss_plugin.readers.table import header as table_header
from bss_plugin.readers.table.common_scale import on_one_scale
from bss_plugin.readers.table.fits_table import flag_unread, is_table, keywords
from bss_plugin.readers.table.form import standard
from bss_plugin.readers.table.header import DAY, Keys, lowered
from bss_plugin.readers.table.names import WAVE_UNITS, heading
from bss_plugin.readers.table.options import Options
from bss_plugin.readers.table.spectrum_times import has_time, mid_times
from bss_plugin.readers.table.units import check_unit, unit_from

_ALIKE = ("object", "instrume", "grating", "grism", "bunit")
_ERRORS = ("ERR", "ERROR", "SIGMA", "UNCERT")


def recognises(path: Path) -> bool:
    """Say whether the file holds one spectrum, and its header the time of it."""
    if fitsfile.primary_header(path) is None:
        return False
    with opened(path, checked=False) as hdus:
        hdu = _spectrum(hdus)
        return hdu is not None and has_time(lowered(keywords(hdus[0], hdu)))


def read(
    paths: Sequence[Path],
    *,
    wavelength: Sequence[float] | None = None,
    wavelength_unit: str | None = None,
    flux_column: str | None = None,
    error_column: str | None = None,
    time_system: str | None = None,
    ra: float | str | None = None,
    dec: float | str | None = None,
) -> Spectrum:
    """Read the spectra of one star, each from a file of its own.

    Parameters
    ----------
    paths : list of Path
        The files, in any order.
    wavelength : list of float, optional
        Micron as a polynomial in the pixel number, counted from 0, constant first. It
        replaces the files' own wavelengths.
    wavelength_unit : str, optional
        The unit of the files' wavelengths, such as "nm" or "Angstrom".
    flux_column : str, optional
        The column of fluxes, if the spectra are tables.
    error_column : str, optional
        The column of their errors.
    time_system : str, optional
        What the headers' times are, such as "BJD_UTC", in place of the usual meaning.
    ra : float or str, optional
        The target's ICRS right ascension in degrees, or as "hh:mm:ss", in place of
        the header's.
    dec : float or str, optional
        Its declination in degrees, or as "dd:mm:ss".
    """
    if len(paths) < 2:
        raise InputError(
            f"{paths[0]} holds one spectrum. Give the files of all the exposures."
        )
    tables, headers = zip(*(_load(path, wavelength) for path in paths), strict=True)
    fitsfile.check_alike(paths, headers, _ALIKE)
    sizes = [{"pixels": len(table)} for table in tables]
    fitsfile.check_alike(paths, sizes, ["pixels"])
    fitsfile.check_size(paths[0], len(tables) * len(tables[0]))
    time, lengths, system = _times(paths, headers)
    order = fitsfile.check_times(paths, time)

    options = Options(
        wavelength_unit=None if wavelength else wavelength_unit,
        flux_column=flux_column,
        error_column=error_column,
        time_system=time_system and time_system.upper().replace("MJD", "JD"),
        ra=ra,
        dec=dec,
    )
    try:
        rows = vstack([tables[i] for i in order], join_type="exact")
        rows["time"] = np.repeat(time[order], len(tables[0]))
        rows.meta = {**headers[0], "time_system": system}
        rows = standard(rows, options)
        waves, flux, error = _arrays(rows, len(tables))
    except (InputError, ValueError) as problem:
        raise InputError(f"{paths[0]} and the other spectra: {problem}") from None

    meta = {"time_system": rows.meta["time_system"], "target": headers[0].get("object")}
    columns = {}
    if (usual := table_header.typical(lengths)) is not None:
        meta["exposure"] = usual
        if np.ptp(lengths):
            columns["exposure"] = lengths[order] * u.s
    airmass = [table_header.number(keys, "airmass") for keys in headers]
    if None not in airmass:
        columns["airmass"] = np.array(airmass)[order]
    return make_spectrum(
        floats(rows["time"], "time")[:: len(tables[0])],
        waves,
        flux << (rows["flux"].unit or u.one),
        error,
        columns=columns,
        meta=meta,
    )


def _spectrum(hdus: Any) -> Any:
    """Find the extension with the spectrum, in a file that has no axis of time."""
    found = []
    for hdu in hdus:
        if is_table(hdu):
            roles = {heading(name).role for name in hdu.columns.names}
            if "time" in roles:
                return None
            if {"wavelength", "flux"} <= roles:
                found.append(hdu)
        elif hdu.is_image and hdu.shape:
            if heading(hdu.name).role == "time":
                return None
            # IRAF keeps (band, aperture, pixel), and names its bands or apertures.
            is_iraf = "BANDID1" in hdu.header or "APNUM1" in hdu.header
            if len(hdu.shape) == 1 or is_iraf:
                found.append(hdu)
            elif not found:
                return None
    return next((h for h in found if heading(h.name).role != "wavelength"), None)


def _load(path: Path, polynomial: Sequence[float] | None) -> tuple[Table, Keys]:
    """Give one file's spectrum with a row a pixel, and its header."""
    with opened(path) as hdus:
        hdu = _spectrum(hdus)
        if is_table(hdu):
            table, used = _from_table(path, hdu), [hdu]
        else:
            table, used = _from_image(path, hdus, hdu)
        if polynomial:
            pixels = np.arange(len(table))
            table["wavelength"] = polyval(pixels, polynomial) * u.um
        elif not is_table(hdu) and "wavelength" not in table.columns:
            table["wavelength"] = _wavelengths(path, hdu.header, len(table))
        flag_unread(hdus, used)
        return table, lowered(keywords(hdus[0], hdu))


def _from_table(path: Path, hdu: Any) -> Table:
    """Read a row a pixel, or the one row of arrays that archives prefer."""
    for column in hdu.columns:
        check_unit(column.unit)
    table = Table.read(hdu, unit_parse_strict="silent")
    table.meta = {}
    arrays = [column for column in table.itercols() if column.ndim == 2]
    if not arrays:
        return table
    if len(table) > 1:
        raise InputError(
            f"{path} holds {len(table)} spectra. Save one order or star in a file."
        )
    longest = max(column.shape[1] for column in arrays)
    return Table(
        [
            Column(
                np.ma.filled(column[0].astype(float), np.nan), name, unit=column.unit
            )
            for name, column in table.columns.items()
            if column.shape == (1, longest)
        ]
    )


def _from_image(path: Path, hdus: Any, hdu: Any) -> tuple[Table, list[Any]]:
    """Read a spectrum, and the errors and wavelengths in bands or extensions by it."""
    if len(hdu.shape) > 1 and hdu.shape[-2] > 1:
        raise InputError(
            f"{path} holds {hdu.shape[-2]} apertures or orders. Save one in a file."
        )
    bands = native(hdu.data).reshape(-1, hdu.shape[-1])
    table, used = Table({"flux": bands[0]}), [hdu]
    for band, values in enumerate(bands[1:], 2):
        label = str(hdu.header.get(f"BANDID{band}", "")).split(" ")[0].rstrip(":")
        table["flux_err" if label == "sigma" else f"band {label or band}"] = values
    for other in hdus:
        if other is hdu or not other.is_image or other.shape != (len(table),):
            continue
        if other.name in _ERRORS:
            table["flux_err"] = native(other.data)
        elif heading(other.name).role == "wavelength":
            unit = _unit(other.header.get("BUNIT"))
            table["wavelength"] = Column(native(other.data), unit=unit)
        else:
            continue
        used.append(other)
    return table, used


def _wavelengths(path: Path, header: Any, count: int) -> Column:
    """Evaluate a linear or logarithmic scale; any other is refused."""
    kind = str(header.get("CTYPE1", "LINEAR")).strip().upper()
    start, step = header.get("CRVAL1"), header.get("CD1_1", header.get("CDELT1"))
    is_linear = (
        kind in ("LINEAR", "AWAV", "LAMBDA") or heading(kind).role == "wavelength"
    )
    if not is_linear or start is None or step is None or step == start == 1:
        raise InputError(
            f"{path} has no evenly spaced wavelengths (CTYPE1 = {kind!r}, CRVAL1 = "
            f"{start}). Give them as a polynomial in read.wavelength."
        )
    if "CD1_1" not in header:
        step *= header.get("PC1_1", 1.0)
    values = start + step * (np.arange(1, count + 1) - header.get("CRPIX1", 1.0))
    if header.get("DC-FLAG") == 1:  # IRAF's mark for a scale in log10
        values = 10**values
    iraf_unit = str(header.get("WAT1_001", "")).partition("units=")[2].split(" ")[0]
    return Column(values, unit=_unit(header.get("CUNIT1") or iraf_unit))


def _unit(text: str | None) -> u.UnitBase | None:
    if not text:
        return None
    return unit_from(WAVE_UNITS.get(text.strip().lower(), text))


def _times(
    paths: Sequence[Path], headers: Sequence[Keys]
) -> tuple[Floats, Floats, str]:
    """Give mid-exposure Julian dates, exposure times in seconds, and the system."""
    time, stamp, system = mid_times(paths, headers)
    stated = [table_header.exposure(keys, np.empty(0)) for keys in headers]
    lengths = table_header.completed(np.array(stated, float))
    usual = table_header.typical(lengths)
    if usual is not None and table_header.overlaps(usual, np.unique(time)):
        flag(
            "exposure-keyword",
            f"The headers' exposure time, near {usual:.4g} s, is longer than the time "
            "between the spectra, and was not used. Set fit.exposure.",
        )
        lengths, usual = np.full(len(time), np.nan), None
    how = "taken for the middle of each exposure"
    if stamp.marks_start and usual is not None:
        time, how = time + lengths / 2 / DAY, "plus half the exposure time"
    is_early = stamp.marks_start and usual is None
    if is_early:
        how = "which marks the start of each exposure; let the fit find t0"
    flag(
        "time-keyword",
        f"The times are the headers' {stamp.key.upper()}, {how}.",
        severity="warning" if is_early else "note",
    )
    return time, lengths, system


def _arrays(rows: Table, count: int) -> tuple[Floats, Floats, Floats | None]:
    """Give the common wavelengths, and the flux and error as (time, wavelength)."""
    names = [n for n in ("wavelength", "flux", "flux_err") if n in rows.columns]
    if unread := [n for n in rows.colnames if n not in (*names, "time")]:
        flag(
            "columns-unread",
            f"The spectra's {', '.join(unread)} were not read.",
            severity="note",
        )
    arrays = [floats(rows[name], name).reshape(count, -1) for name in names]
    placed = np.isfinite(arrays[0]).all(axis=0)
    pixels = np.flatnonzero(placed)[np.argsort(arrays[0][0, placed])]
    waves, flux, *error = on_one_scale(*(array[:, pixels] for array in arrays))
    return waves, flux, error[0] if error else None


def describe(path: Path) -> str:
    """Say what one file holds."""
    with opened(path) as hdus:
        kind = "a table" if is_table(_spectrum(hdus)) else "an image"
    return f"one exposure's spectrum, as {kind}"


READER = Reader(
    name="spectra",
    summary="Extracted spectra with one FITS file an exposure.",
    recognises=recognises,
    read=read,
    priority=-4,
    describe=describe,
)
