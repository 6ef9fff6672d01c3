"""The light-curve table, from any of the files in which people save it."""

import csv
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Column, Table

from bss_plugin._io.text import beginning, read_text
from bss_plugin.data.flags import flag
from bss_plugin.data.grid import REQUIRED, floats
from bss_plugin.data.witnesses import are_records
from bss_plugin.errors import InputError
from bss_plugin.readers.declaration import Reader
from bss_plugin.readers.fitsfile import opened, remembered
from bss_plugin.readers.table import channel_files
from bss_plugin.readers.table import header as table_header
from bss_plugin.readers.table.arrays import is_npz, read_npz
from bss_plugin.readers.table.extensions import joined
from bss_plugin.readers.table.fits_table import Part, holds_curves, is_table, read_parts
from bss_plugin.readers.table.form import has_wavelengths, standard, standardised
from bss_plugin.readers.table.formats import (
    PARQUET,
    format_of,
    read_formatted,
    read_parquet,
)
from bss_plugin.readers.table.options import Options
from bss_plugin.readers.table.stack import checked, overlap_in_time, share_times
from bss_plugin.readers.table.stack import stack as stack
from bss_plugin.readers.table.text import find_header, first_row, parse

_FITS, _ZIP = "SIMPLE  =", "PK\x03\x04"
_BINARY = (_FITS, _ZIP, PARQUET)
_KEYS = {"target": ("target", "targname", "object"), "time_system": ("time_system",)}
# With its columns named, a table comes before the other general formats.
_NAMED_PRIORITY = -2
# Names for unnamed columns also prevail over those assumed for early PACMAN files.
_GIVEN_PRIORITY = 1
# What astropy's parsers raise at a damaged header, or at YAML nested without end.
_MALFORMED = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    AssertionError,
    OverflowError,
    RecursionError,
    csv.Error,
)


class _File(NamedTuple):
    """A file's table, and what gave its wavelengths: "table", "file" or "none".

    ``doubt`` says why a wavelength that the file states could not be used.
    """

    path: Path
    table: Table
    wavelengths: str
    doubt: str = ""


def recognises(path: Path) -> bool:
    """Say whether a file has a table's format, or the right columns in text or FITS."""
    try:
        start = beginning(path)
        if start.startswith(_FITS):
            with opened(path, checked=False) as hdus:
                return holds_curves(hdus, Options())
        if start.startswith(_ZIP):
            return is_npz(path)
    except _MALFORMED:
        return False
    if start.startswith(PARQUET) or format_of(start):
        return True
    return "\0" not in start and find_header(start) is not None


def reader_with(settings: Mapping[str, Any]) -> Reader:
    """Give the table reader, made to recognise the columns that the settings name."""
    if settings.get("columns") is not None:
        return replace(READER, recognises=_has_rows, priority=_GIVEN_PRIORITY)
    time, flux = (settings.get(key) for key in ("time_column", "flux_column"))
    if time is None and flux is None:
        return READER
    options = Options(time_column=time and str(time), flux_column=flux and str(flux))
    recognise = partial(_recognises_named, options)
    return replace(READER, recognises=recognise, priority=_NAMED_PRIORITY)


def _has_rows(path: Path) -> bool:
    return first_row(beginning(path)) is not None or recognises(path)


def _recognises_named(options: Options, path: Path) -> bool:
    if not beginning(path, 80).startswith(_FITS):
        return recognises(path)
    with opened(path, checked=False) as hdus:
        if holds_curves(hdus, options):
            return True
        # A misspelt name is best answered by the reader, which lists the columns.
        has_table = any(is_table(hdu) for hdu in hdus)
        return holds_curves(hdus, Options()) or (
            has_table and bool(options.time_column)
        )


def read(
    paths: Sequence[Path],
    *,
    columns: list[str | float] | str | None = None,
    time_column: str | None = None,
    wavelength_column: str | None = None,
    flux_column: str | None = None,
    error_column: str | None = None,
    time_system: str | None = None,
    time_unit: str | None = None,
    wavelength_unit: str | None = None,
    ra: float | str | None = None,
    dec: float | str | None = None,
    magnitudes: bool = False,
    decimal: Literal[".", ",", "point", "comma"] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    encoding: str | None = None,
    extension: str | int | None = None,
) -> Table:
    """Read light-curve tables, and stack them if there are several.

    Parameters
    ----------
    paths : sequence of Path
        Tables in long form, with one column a channel, or of one light curve.
    columns : list or str, optional
        The names of the columns, in order, for text that has no row of names. One
        string is split at its commas.
    time_column : str, optional
        The column of mid-exposure times, if its name is unusual or there are two.
    wavelength_column : str, optional
        The column of wavelengths.
    flux_column : str, optional
        The column of fluxes.
    error_column : str, optional
        The column of the fluxes' errors.
    time_system : str, optional
        What the times are, such as "MJD_UTC", "BTJD" or "BJD_TDB-2450000". "as
        given" leaves numbers on their own clock.
    time_unit : str, optional
        The unit of the times: "d", "h", "min" or "s".
    wavelength_unit : str, optional
        The unit of the wavelengths, such as "um", "nm" or "Angstrom".
    ra : float or str, optional
        The target's ICRS right ascension in degrees, or as "hh:mm:ss", to turn times
        at the Earth into BJD_TDB.
    dec : float or str, optional
        Its declination in degrees, or as "dd:mm:ss".
    magnitudes : bool
        The fluxes are magnitudes, though their heading does not say so.
    decimal : {"point", "comma", ".", ","}, optional
        The decimal mark. The other one then separates thousands.
    date_order : {"dmy", "mdy"}, optional
        How to read a date such as 01/02/2024.
    encoding : str, optional
        The code page of a text file that is not Unicode, such as "cp1250".
    extension : str or int, optional
        The one extension of a FITS file to read. The default is all with light curves.

    Returns
    -------
    Table
        One row a time and channel, in days and micron. ``meta["time_system"]`` names
        the clock, and ``meta["time_offset"]`` the days added to the file's times.
    """
    options = Options(
        columns=columns,
        time_column=time_column,
        wavelength_column=wavelength_column,
        flux_column=flux_column,
        error_column=error_column,
        time_system=time_system,
        time_unit=time_unit,
        wavelength_unit=wavelength_unit,
        ra=ra,
        dec=dec,
        magnitudes=magnitudes,
        decimal={"point": ".", "comma": ","}.get(decimal or "", decimal),
        date_order=date_order,
        encoding=encoding,
        extension=extension,
    )
    one = _as_it_is if options == Options() else partial(_read_one, options=options)
    files = [one(path) for path in paths]
    return _alone(files[0]) if len(files) == 1 else _stacked(files)


def tidy(table: Table, options: Options | None = None) -> Table:
    """Put a table in memory into standard form, as `read` does a file's.

    The input is not changed, and one in standard form keeps its values and rows.
    """
    return standard(table, options or Options())


def describe(path: Path, **settings: Any) -> str:
    """Say in one line what a table holds, given any of the settings of `read`."""
    table = read([path], **settings)
    time, waves = (np.unique(np.ma.compressed(table[n])) for n in REQUIRED[:2])
    return (
        f"{len(time)} times from {time[0]:.5f} to {time[-1]:.5f} "
        f"({table.meta['time_system']}), {len(waves)} channels from {waves[0]:g} to "
        f"{waves[-1]:g} um, {'with' if 'flux_err' in table.columns else 'no'} errors"
    )


def _load(path: Path, options: Options) -> list[Part]:
    try:
        start = beginning(path)
        kind = format_of(start)
        if options.columns is not None and (kind or start.startswith(_BINARY)):
            raise InputError("It has column names of its own. Remove read.columns.")
        if start.startswith(_FITS):
            return read_parts(path, options)
        if options.extension is not None:
            raise InputError(
                "It is not FITS, and has no extensions. Remove read.extension."
            )
        if start.startswith(_ZIP):
            return [Part("", read_npz(path, options))]
        if start.startswith(PARQUET):
            return [Part("", read_parquet(path))]
        text = read_text(path, options.encoding)
        if kind:
            return [Part("", read_formatted(text, kind))]
        return [Part("", parse(text, options.decimal, options.columns))]
    except InputError:
        raise
    except _MALFORMED as error:
        raise InputError(
            f"cannot be read as a table: {error}. Check that it is complete."
        ) from None


@remembered
def _as_it_is(path: Path) -> _File:
    """Read a file with no settings; `bss inspect` asks for it twice."""
    return _read_one(path, Options())


def _read_one(path: Path, options: Options) -> _File:
    try:
        with warnings.catch_warnings(action="ignore", category=u.UnitsWarning):
            parts = _load(path, options)
            if len(parts) > 1:
                return _File(path, joined(parts, options, _standard), "table")
            table, source, doubt = parts[0].table, "table", ""
            if not has_wavelengths(table, options):
                source, doubt = _placed(table, path, options)
                options = replace(options, wavelength_unit=None)  # now in micron
            table = checked(_with_meta(standardised(table, options)))
            return _File(path, table, source, doubt)
    except InputError as error:
        cause = str(error).removeprefix(f"{path}: ")
        raise InputError(f"{path}: {cause}") from None


def _placed(table: Table, path: Path, options: Options) -> tuple[str, str]:
    """Add the file's own wavelength; give `_File`'s ``wavelengths`` and ``doubt``."""
    try:
        placed = channel_files.place(table, path, options.wavelength_unit)
    except InputError as error:
        return "none", str(error)
    return "file" if placed else "none", ""


def _alone(file: _File) -> Table:
    """Give one file's table. One light curve can do without a doubtful wavelength."""
    if file.doubt:
        flag(
            "wavelength-source",
            f"{file.path}: its wavelength was not used. {file.doubt}",
            severity="note",
        )
    return file.table


def _stacked(files: Sequence[_File]) -> Table:
    """Join files, be they channels or stretches of time."""
    for each in files:
        if each.doubt:
            raise InputError(f"{each.path}: {each.doubt}")
    # Times may be replaced below, and the tables as read are remembered.
    files = [each._replace(table=each.table.copy(copy_data=False)) for each in files]
    unplaced = [each for each in files if each.wavelengths == "none"]
    channels = [each.table for each in files if each.wavelengths == "file"]
    if unplaced and channels:
        raise InputError(
            f"{unplaced[0].path} gives no wavelength, though other files do. Leave it "
            f"out if it is the white-light curve. {channel_files.REMEDY}"
        )
    try:
        if len({table["wavelength"][0] for table in channels}) > 1:
            share_times(channels)
        return checked(stack([each.table for each in files]))
    except InputError as error:
        together = overlap_in_time([each.table for each in unplaced])
        remedy = f" {channel_files.REMEDY}" if together else ""
        names = ", ".join(str(each.path) for each in files)
        raise InputError(f"{names}: {error}{remedy}") from None


def _standard(given: Table, options: Options) -> Table:
    return _with_meta(standard(given, options))


def _with_meta(table: Table) -> Table:
    table.meta = _meta(table)
    _flag_unplaced(table)
    return table


def _flag_unplaced(table: Table) -> None:
    placed = np.isfinite(table["time"]) & np.isfinite(table["wavelength"])
    if placed.any() and not placed.all():
        flag(
            "rows-unplaced",
            f"{np.sum(~placed)} rows have no time or no wavelength, and were left out.",
            severity="note",
        )


def _meta(table: Table) -> dict[str, Any]:
    given = table_header.lowered(table.meta)
    meta: dict[str, Any] = {}
    for name, keys in _KEYS.items():
        if values := [given[key] for key in keys if given.get(key) is not None]:
            meta[name] = str(values[0])
    if (exposure := _exposure(table, given)) is not None:
        meta["exposure"] = exposure
    if isinstance(before := given.get("channels_before_clean"), list):
        meta["channels_before_clean"] = before
    if are_records(witnesses := given.get("witnesses")):
        meta["witnesses"] = witnesses
    if isinstance(passband := given.get("passband"), list | tuple):
        meta["passband"] = list(passband)
    if isinstance(offset := given.get("time_offset"), float):
        meta["time_offset"] = offset
    if "time_system" not in meta:
        meta["time_system"] = _own_clock(table["time"], given.get("timesys"))
        if meta["time_system"] != "as given":
            meta["time_offset"] = 0.0  # so that `tidy` takes the name for no statement
    return meta


def _exposure(table: Table, keys: Mapping[str, Any]) -> float | None:
    """Give the typical exposure time in seconds, from the rows or else the header."""
    waves = floats(table["wavelength"], "wavelength")
    time = floats(table["time"], "time")[waves == waves[:1]]
    if "exposure" not in table.columns:
        return table_header.exposure(keys, time)
    usual = table_header.typical(table["exposure"])
    if usual is None:
        return table_header.exposure(keys, time)
    if table_header.overlaps(usual, np.unique(time[np.isfinite(time)])):
        flag(
            "exposure-keyword",
            f"The table's exposure times, near {usual:.4g} s, are longer than the time "
            "between samples. Check their unit, or set fit.exposure.",
        )
    return usual


def _own_clock(column: Column, scale: object) -> str:
    """Tell JD from MJD by size, which cannot show whether times are barycentric."""
    time = np.unique(np.asarray(column)[np.isfinite(column)])
    if len(time) > 10 and (step := np.median(np.diff(time))) > 0.25:
        flag(
            "time-unit",
            f"The times were taken as days, which puts them {step:g} days apart. If "
            "they are in another unit, set read.time_unit.",
        )
    for name, low, high in (("JD", 2.44e6, 2.48e6), ("MJD", 4e4, 8e4)):
        if len(time) and low < time[0] and time[-1] < high:
            return f"{name}_{scale}" if scale else name
    return "as given"


READER = Reader(
    name="table",
    summary="Light curves in text, FITS, ECSV, IPAC, MRT, VOTable, Parquet or .npz.",
    recognises=recognises,
    read=read,
    priority=-10,
    describe=describe,
)
