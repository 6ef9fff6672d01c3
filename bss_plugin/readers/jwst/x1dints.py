"""JWST ``x1dints``: extracted spectra, in the layouts before and since jwst 1.19."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bss_plugin._types import Floats
from bss_plugin.data.spectra import Spectrum
from bss_plugin.errors import InputError
from bss_plugin.readers.declaration import Reader
from bss_plugin.readers.fitsfile import check_size, native, opened
from bss_plugin.readers.jwst import product as jwst
from bss_plugin.readers.jwst.product import Header
from bss_plugin.readers.jwst.sky import was_subtracted
from bss_plugin.readers.jwst.times import STAMPS, integration_times
from bss_plugin.readers.jwst.x1dints_series import Segment, join, one_scale

_ROW_BYTES = 140  # of one pixel's 18 columns


class _Rows(NamedTuple):
    unit: str
    scalars: dict[str, Floats]
    wavelength: Floats
    flux: Floats
    error: Floats
    area: Floats
    zero_background: bool


def recognises(path: Path) -> bool:
    """Say whether this is a JWST file of extracted spectra."""
    if (header := jwst.jwst_header(path)) is None:
        return False
    if model := header.get("DATAMODL"):
        return "MultiSpec" in model
    with opened(path, checked=False) as hdus:
        return "EXTRACT1D" in hdus


def read(paths: Sequence[Path]) -> list[Spectrum]:
    """Read the segments of a series, in any order.

    Returns
    -------
    list of Spectrum
        One for each detector and order.
    """
    jwst.check_set_up(paths, [jwst.jwst_header(path) or {} for path in paths])
    segments: list[Segment] = []
    held = 0
    for path in paths:
        found = read_segments(path, held)
        held += sum(part.flux.size for part in found)
        segments += found
    return join(segments)


def read_segments(path: Path, held: int = 0) -> list[Segment]:
    """Read one file, if it fits in memory beside ``held`` values."""
    with opened(path) as hdus:
        tables = [hdu for hdu in hdus if hdu.name == "EXTRACT1D"]
        check_size(path, held + sum(hdu.size for hdu in tables) // _ROW_BYTES)
        int_times = hdus["INT_TIMES"].data if "INT_TIMES" in hdus else None
        return segments_of(path, hdus[0].header, _one_by_one(tables), int_times)


def _one_by_one(hdus: Iterable[Any]) -> Iterable[tuple[Header, Any]]:
    for hdu in hdus:
        yield hdu.header, hdu.data
        del hdu.data  # most of its 18 columns are not needed


def segments_of(
    path: Path, header: Header, tables: Iterable[tuple[Header, Any]], int_times: Any
) -> list[Segment]:
    """Gather the tables of one file, or of one data model in memory.

    Parameters
    ----------
    path : Path
        A name for messages. It is not opened.
    header : mapping
        The primary keywords, by their FITS names.
    tables : iterable of (mapping, structured array)
        Each EXTRACT1D extension's keywords and table.
    int_times : structured array or None
        The INT_TIMES table.
    """
    groups = defaultdict(list)
    for keys, table in tables:
        if table is not None and len(table):
            detector = keys.get("DETECTOR") or header.get("DETECTOR") or ""
            order = int(keys.get("SPORDER") or 1)
            slit = str(keys.get("SLTNAME") or "")
            groups[str(detector), order, slit].append(_rows(path, keys, table))
    if not groups:
        raise InputError(f"{path} holds no spectra. Give a file with EXTRACT1D tables.")
    return [
        _segment(path, header, part, rows, int_times) for part, rows in groups.items()
    ]


def _rows(path: Path, keys: Header, table: Any) -> _Rows:
    names = table.dtype.names
    if lacking := {"WAVELENGTH", "FLUX"} - set(names):
        raise InputError(
            f"{path}: an EXTRACT1D table has no {min(lacking)} column. Give the file "
            "as the pipeline wrote it."
        )
    waves, flux = (np.atleast_2d(native(table[n])) for n in ("WAVELENGTH", "FLUX"))
    errors = [name for name in ("FLUX_ERROR", "ERROR") if name in names]
    error = np.atleast_2d(native(table[errors[0]])) if errors else np.zeros_like(flux)
    if "DQ" in names:
        flux[np.atleast_2d(table["DQ"]).astype(np.int64) & jwst.DO_NOT_USE > 0] = np.nan
    if "N_ALONGDISP" in names:
        length = native(table["N_ALONGDISP"], np.int64)[:, None]
        padding = (np.arange(flux.shape[1]) >= length) & (length > 0)
        flux[padding] = waves[padding] = np.nan
    scalars = {
        name: native(table[name] if name in names else [keys.get(name)] * len(flux))
        for name in ("INT_NUM", *STAMPS)
    }
    units = {c.name: c.unit for c in getattr(table, "columns", ())}
    wavelength = one_scale([path] * len(waves), waves)
    area = np.zeros(flux.shape, np.float32)
    if "NPIXELS" in names:
        area[:] = np.nan_to_num(table["NPIXELS"])
    background = native(table["BACKGROUND"] if "BACKGROUND" in names else [])
    background = background[np.isfinite(background)]
    zero_background = background.size > 0 and not background.any()
    unit = str(units.get("FLUX") or "")
    return _Rows(unit, scalars, wavelength, flux, error, area, zero_background)


def _segment(
    path: Path,
    header: Header,
    part: tuple[str, int, str],
    rows: list[_Rows],
    int_times: Any,
) -> Segment:
    wavelength = one_scale([path] * len(rows), [row.wavelength for row in rows])
    own = {n: np.concatenate([row.scalars[n] for row in rows]) for n in rows[0].scalars}
    given = own.pop("INT_NUM")
    counted = np.isfinite(given).all() and np.any(given != 0)
    numbers = given.astype(int) if counted else jwst.numbers_of(header, len(given))
    return Segment(
        path,
        header,
        *part,
        rows[0].unit,
        numbers,
        *integration_times(path, header, numbers, int_times, own),
        wavelength,
        np.concatenate([row.flux for row in rows]),
        np.concatenate([row.error for row in rows]),
        np.concatenate([row.area for row in rows]),
        all(row.zero_background for row in rows) and not was_subtracted(header),
    )


def describe(path: Path) -> str:
    """Say what one file holds."""
    counts: dict[str, int] = defaultdict(int)
    with opened(path) as hdus:
        header = hdus[0].header
        for keys in (hdu.header for hdu in hdus if hdu.name == "EXTRACT1D"):
            detector = keys.get("DETECTOR") or header.get("DETECTOR")
            rows = keys["NAXIS2"] if keys.get("TTYPE1") == "INT_NUM" else 1
            name = f"{detector} order {keys.get('SPORDER', 1)}"
            if "DHS" in str(header.get("SUBARRAY")):
                name += f" stripe {keys.get('SLTNAME')}"
            counts[name] += rows
    parts = [f"{count} integrations of {name}" for name, count in counts.items()]
    return jwst.account(header, "x1dints", ", ".join(parts) or "no spectra")


READER = Reader(
    name="jwst-x1dints",
    summary="JWST extracted spectra (x1dints), in either layout.",
    recognises=recognises,
    read=read,
    describe=describe,
)
