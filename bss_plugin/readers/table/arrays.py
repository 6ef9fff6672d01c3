"""Named arrays as a table: a mapping, an ``.npz`` file, pandas or xarray.

Neither pandas nor xarray is imported: whoever has one of their objects has done so.
"""

import sys
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Column, Table
from astropy.time import Time, TimeDelta

from bss_plugin.data.flags import flag
from bss_plugin.errors import InputError
from bss_plugin.readers.fitsfile import check_size
from bss_plugin.readers.table.columns import SETTINGS, chosen
from bss_plugin.readers.table.names import heading
from bss_plugin.readers.table.options import Options
from bss_plugin.readers.table.units import unit_from

# Single values that describe the whole series.
_META = ("target", "time_system", "exposure", "ra", "dec")
_LAYOUT = (
    "Give time with shape (time,), wavelength with shape (channel,), and flux with "
    "shape (channel, time)."
)
_VALUE_BYTES = 8  # of a float64


def holds_arrays(item: Any) -> bool:
    """Say whether `tabulated` takes this object."""
    return (
        isinstance(item, Mapping)
        or _is(item, "pandas", "DataFrame")
        or _is(item, "xarray", "DataArray")
    )


def tabulated(item: Any, options: Options) -> Table:
    """Give a table with a row a sample, under the object's own names and units."""
    if _is(item, "pandas", "DataFrame"):
        return _from_pandas(item)
    if _is(item, "xarray", "DataArray"):
        # Its one variable is the flux, but a usual name may also give the unit.
        is_usual = heading(str(item.name)).role == "flux"
        name = options.flux_column or (item.name if is_usual else "flux")
        return _from_xarray(item.to_dataset(name=name), options)
    if _is(item, "xarray", "Dataset"):
        return _from_xarray(item, options)
    return _from_mapping(item, options)


def is_npz(path: Path) -> bool:
    """Say whether a zip file begins with an array, as numpy's do."""
    try:
        with zipfile.ZipFile(path) as archive:
            return all(name.endswith(".npy") for name in archive.namelist())
    except zipfile.BadZipFile:  # the reader will say that it is damaged
        return path.suffix.lower() == ".npz"


def read_npz(path: Path, options: Options) -> Table:
    """Read numpy's archive of arrays. Pickled objects are refused, never loaded."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            size = sum(member.file_size for member in saved.zip.infolist())
            check_size(path, size // _VALUE_BYTES)
            return _from_mapping(saved, options)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(
            f"the file is truncated or damaged ({error}). Save it again."
        ) from None


def _is(item: Any, module: str, name: str) -> bool:
    return isinstance(item, getattr(sys.modules.get(module), name, ()))


def _from_mapping(given: Mapping[Any, Any], options: Options) -> Table:
    arrays = {str(key): _array(given, key) for key in given}
    singles = {name: arrays.pop(name) for name in list(arrays) if not arrays[name].ndim}
    if any(array.ndim > 1 for array in arrays.values()):
        return _long(arrays, _axes_by_shape(arrays, options), singles, options)
    if len({len(array) for array in arrays.values()}) > 1:
        raise InputError(f"The arrays differ in length: {_shapes(arrays)}. {_LAYOUT}")
    return _long(arrays, dict.fromkeys(arrays, ("row",)), singles, options)


def _array(given: Mapping[Any, Any], key: Any) -> Any:
    """Give one entry as an array, keeping any unit, mask or time scale."""
    try:
        values = given[key]
        if isinstance(values, Time | TimeDelta):
            return values
        return np.asanyarray(values)
    except ValueError as error:
        raise InputError(
            f"{key!r} is not a plain array ({error}). Give numbers or text in rows "
            "of equal length; pickled Python objects are never loaded."
        ) from None


def _shapes(arrays: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {array.shape}" for name, array in arrays.items())


def _name_of(role: str, arrays: Mapping[str, Any], options: Options) -> str | None:
    """Choose among arrays as among a table's columns."""
    return chosen(Table(names=list(arrays)), role, options)


def _needed(role: str, arrays: Mapping[str, Any], options: Options) -> str:
    if (name := _name_of(role, arrays, options)) is None:
        raise InputError(
            f"There is no array {role!r} among {_shapes(arrays)}. Add it, or name it "
            f"in read.{SETTINGS[role]}. {_LAYOUT}"
        )
    return name


def _axes_by_shape(
    arrays: Mapping[str, Any], options: Options
) -> dict[str, tuple[str, ...]]:
    """Name each array's axes from their lengths; one that fits none is left out."""
    time, wave, flux = (
        _needed(role, arrays, options) for role in ("time", "wavelength", "flux")
    )
    times, channels = arrays[time].shape, arrays[wave].shape
    fits = arrays[flux].shape in (channels + times, times + channels)
    if not fits or len(times) != 1 or len(channels) != 1:
        raise InputError(f"The shapes do not match: {_shapes(arrays)}. {_LAYOUT}")
    if times == channels:
        flag(
            "axes-assumed",
            f"There are as many times as wavelengths, so each row of {flux!r} was "
            "taken to be one channel's light curve. If each is a spectrum, transpose "
            "the array.",
            severity="note",
        )
    # Where two shapes are equal, the later entry prevails.
    by_shape: dict[tuple[int, ...], tuple[str, ...]] = {
        channels: ("channel",),
        times: ("time",),
        times + channels: ("time", "channel"),
        channels + times: ("channel", "time"),
    }
    axes = {n: by_shape[a.shape] for n, a in arrays.items() if a.shape in by_shape}
    for name in (wave, "bin_width"):
        if name in arrays and arrays[name].shape == channels:
            axes[name] = ("channel",)
    return axes


def _long(
    arrays: Mapping[str, Any],
    axes: Mapping[str, tuple[str, ...]],
    singles: Mapping[str, Any],
    options: Options,
) -> Table:
    """Repeat each array along the axes that it lacks, and name those left out."""
    errors = [n for n in arrays if heading(n).role == "flux_err" and n not in axes]
    if errors:
        raise InputError(
            f"{errors[0]!r} does not match the flux: {_shapes(arrays)}. Give the "
            "errors the shape of the flux."
        )
    sizes = {
        axis: size
        for name in axes
        for axis, size in zip(axes[name], arrays[name].shape, strict=True)
    }
    order = sorted(sizes)  # by channel, and then by time
    cells = np.indices([sizes[axis] for axis in order])
    index = {axis: cell.ravel() for axis, cell in zip(order, cells, strict=True)}
    table = Table(
        {name: arrays[name][tuple(index[a] for a in axes[name])] for name in axes}
    )
    unread = [name for name in arrays if name not in axes]
    for name, value in singles.items():
        key = "exposure" if heading(name).words == ("exptime",) else name.lower()
        if key in _META and key not in table.meta:
            table.meta[key] = _plain(value)
        elif len(table) and (heading(name).role or name == options.wavelength_column):
            table[name] = value
        else:
            unread.append(name)
    if unread:
        flag(
            "columns-unread",
            f"These entries were not read, since they hold no value for each time or "
            f"each channel: {', '.join(unread)}.",
            severity="note",
        )
    return table


def _plain(value: Any) -> Any:
    """Give a single value as a number or as text, which names any unit."""
    if getattr(value, "unit", None) or isinstance(value, Time | TimeDelta):
        return str(value.to("s") if isinstance(value, TimeDelta) else value)
    item = value.item()
    return item.decode(errors="replace") if isinstance(item, bytes) else item


def _from_xarray(dataset: Any, options: Options) -> Table:
    """Lay out a Dataset by the names of its dimensions, whatever their order."""
    variables = {str(name): each for name, each in dataset.variables.items()}
    several = {name: each for name, each in variables.items() if each.ndim}
    flux = several[_needed("flux", several, options)]
    time = several[_needed("time", several, options)]
    if flux.ndim > 1:
        _needed("wavelength", several, options)
    if flux.ndim > 2 or time.ndim != 1 or time.dims[0] not in flux.dims:
        raise InputError(f"The shapes do not match: {_shapes(several)}. {_LAYOUT}")
    axes = {
        name: tuple("time" if dim in time.dims else "channel" for dim in each.dims)
        for name, each in several.items()
        if set(each.dims) <= set(flux.dims)
    }
    arrays = {name: _with_unit(each) for name, each in variables.items()}
    stated = {**dataset.attrs, **time.attrs, **flux.attrs}
    singles = {str(k): np.asarray(v, object) for k, v in stated.items() if k != "units"}
    singles = {name: value for name, value in singles.items() if not value.ndim}
    unread = {str(k): np.empty(0) for k in stated if k not in (*singles, "units")}
    singles |= {name: arrays.pop(name) for name in variables if name not in several}
    return _long(unread | arrays, axes, singles, options)


def _with_unit(variable: Any) -> Any:
    text = variable.attrs.get("units")
    if not text or variable.dtype.kind not in "fiu":
        return variable.values
    if not variable.ndim:
        return variable.values * unit_from(text)
    return Column(variable.values, unit=unit_from(text))


def _from_pandas(frame: Any) -> Table:
    """Convert a DataFrame. Its index is a column too, unless it only numbers rows."""
    numbers_rows = not any(frame.index.names) and frame.index.dtype.kind in "iu"
    repeated = set(frame.index.names) <= set(frame.columns)
    flat = frame.reset_index(drop=numbers_rows or repeated).rename(columns=str)
    if flat.columns.nlevels > 1 or not flat.columns.is_unique:
        raise InputError(
            "The DataFrame's columns need one name each, and no two the same. Rename "
            "them."
        )
    for name in flat.select_dtypes("datetimetz"):
        flat[name] = flat[name].dt.tz_convert(None)  # to UTC
    table = Table.from_pandas(flat)
    table.meta = dict(frame.attrs)
    return table
