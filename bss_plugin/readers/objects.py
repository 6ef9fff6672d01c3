"""Tables, arrays, time series and lightkurve objects in memory, in standard form."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from astropy.table import Table
from astropy.time import Time, TimeDelta

from bss_plugin.data.frames import Frames
from bss_plugin.data.names import checked_meta
from bss_plugin.data.spectra import Spectrum, kind_of, parts_of, times_of, with_level
from bss_plugin.errors import InputError
from bss_plugin.readers.declaration import Reader
from bss_plugin.readers.photometry import curves as mission_curves
from bss_plugin.readers.photometry import pixels as mission_pixels
from bss_plugin.readers.photometry.flux import Choice
from bss_plugin.readers.photometry.mission import Product, mission_of
from bss_plugin.readers.table import arrays, fractions
from bss_plugin.readers.table import reader as table
from bss_plugin.readers.table.options import Options

_EARLIEST_JD = 2.4e6


def members(source: Any) -> list[Any]:
    """List the objects of a list or a lightkurve collection, or the one object."""
    if _is_lightkurve(source, "Collection"):
        if not len(source):
            raise InputError("The lightkurve collection is empty. Check the search.")
        return list(source.data)
    return list(source) if isinstance(source, list | tuple) else [source]


def reader_of(parts: Sequence[Any]) -> Reader | None:
    """Name the reader whose settings apply; None for objects that need no reading."""
    if all(_is_lightkurve(part, "TargetPixelFile") for part in parts):
        return mission_pixels.READER
    if not all(isinstance(p, Table) or arrays.holds_arrays(p) for p in parts):
        return None
    if not all(isinstance(part, Table) for part in parts):
        return table.READER
    return mission_curves.READER if all(map(_from_mission, parts)) else table.READER


def convert(
    parts: Sequence[Any], reader: Reader, settings: Mapping[str, Any]
) -> Table | Frames | list[Frames]:
    """Give what ``reader`` gives for files, with its checked settings."""
    names = [f"The {type(parts[0]).__name__}"]
    if len(parts) > 1:
        names = [f"{type(p).__name__} {n} of the list" for n, p in enumerate(parts, 1)]
    named = list(zip(names, parts, strict=True))
    if reader is mission_pixels.READER:
        quality, crowding = settings.get("quality", "default"), settings.get("crowding")
        frames = [
            mission_pixels.frames_of(n, p.hdu, quality, crowding, p.quality_mask)
            for n, p in named
        ]
        return mission_pixels.in_order(names, frames)
    if reader is mission_curves.READER:
        products = [_product(name, part) for name, part in named]
        choice = Choice(
            **{f.name: settings.get(f.name, f.default) for f in fields(Choice)}
        )
        return mission_curves.joined(products, choice)
    options = Options(
        **{f.name: settings.get(f.name, f.default) for f in fields(Options)}
    )
    tables = [_tidy(name, part, options) for name, part in named]
    return tables[0] if len(tables) == 1 else table.stack(tables)


def spectra_with_level(source: Any) -> Any:
    """Turn spectra in ppm, ppt or per cent about zero into relative flux."""
    if kind_of(source) != "spectra":
        return source
    parts = [_with_level(part) for part in parts_of(source)]
    if all(new is old for new, old in zip(parts, parts_of(source), strict=True)):
        return source
    return parts if isinstance(source, list | tuple) else parts[0]


def _with_level(spectrum: Spectrum) -> Spectrum:
    fraction = fractions.fraction_of("flux", spectrum.flux.unit)
    if fraction is None or not fractions.is_change(spectrum.flux.value, fraction):
        return spectrum
    times_of(spectrum)  # which refuses a spectrum that is no time series
    fractions.flag_converted(fractions.NAMES[fraction], fraction)
    return with_level(spectrum, fraction)


def _tidy(name: str, given: Any, options: Options) -> Table:
    if options.columns is not None:
        raise InputError(f"{name} has names of its own. Remove read.columns.")
    if not isinstance(given, Table):
        given = arrays.tabulated(given, options)
    made = given.copy(copy_data=False)
    made.meta = checked_meta(given.meta)  # stacking tables reads their meta
    return table.tidy(_plain(name, made), options)


def _is_lightkurve(item: Any, name: str) -> bool:
    """Test for one of lightkurve's classes without importing it."""
    return any(
        kind.__name__ == name and kind.__module__.startswith("lightkurve.")
        for kind in type(item).__mro__
    )


def _keys(given: Table) -> dict[str, Any]:
    return {str(key).upper(): value for key, value in given.meta.items()}


def _from_mission(given: Table) -> bool:
    """Say whether a table is a mission's light curve that still has its clock."""
    columns, keys = {name.upper(): name for name in given.colnames}, _keys(given)
    if mission_of(keys) is None or "WAVELENGTH" in columns or "TIME" not in columns:
        return False
    if isinstance(time := given[columns["TIME"]], Time):
        return not _is_bare(time)
    return "BJDREFI" in keys and not np.any(np.asarray(time.value) > _EARLIEST_JD)


def _is_bare(time: Time) -> bool:
    """Say whether these are numbers on some clock, which lightkurve labels JD."""
    return time.format == "jd" and not np.any(time.value > _EARLIEST_JD)


def _product(name: str, given: Table) -> Product:
    _check_unfolded(name, given)
    mission = mission_of(keys := _keys(given))
    assert mission is not None
    columns = {n.upper(): given[n] for n in given.colnames}
    units = {n: str(getattr(c, "unit", None) or "") for n, c in columns.items()}
    return Product(name, mission, keys, columns, units)


def _check_unfolded(name: str, given: Table) -> None:
    folded = _is_lightkurve(given, "FoldedLightCurve")
    if folded or isinstance(given.columns.get("time"), TimeDelta):
        raise InputError(
            f"{name} is folded, or its times are intervals. Give it with the dates at "
            "which it was observed."
        )


def _plain(name: str, given: Table) -> Table:
    """Free a time series of its index and required columns; other tables stay."""
    from astropy.timeseries import BaseTimeSeries, BinnedTimeSeries

    if not isinstance(given, BaseTimeSeries):
        return given
    _check_unfolded(name, given)
    columns, meta = dict(given.columns), dict(given.meta)
    if isinstance(given, BinnedTimeSeries):
        del columns["time_bin_start"]
        columns["exposure"] = columns.pop("time_bin_size")
        columns["time"] = given.time_bin_center
    if _is_bare(columns["time"]):
        columns["time"] = columns["time"].value
    if target := meta.get("OBJECT") or meta.get("LABEL"):
        meta.setdefault("target", str(target))
    return Table(columns, meta=meta, copy_indices=False)
