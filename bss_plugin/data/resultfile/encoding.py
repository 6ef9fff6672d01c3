"""From values to a JSON tree, with arrays and tables set aside as HDUs."""

import datetime
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Column, MaskedColumn, QTable, Table
from astropy.time import Time
from astropy.utils.masked import Masked
from numpy.typing import NDArray

from bss_plugin.data.deferred import Deferred, stored
from bss_plugin.data.frames import Frames
from bss_plugin.data.grid import Grid, table_column
from bss_plugin.data.result import Result
from bss_plugin.data.resultfile import extensions
from bss_plugin.data.resultfile.cube import held
from bss_plugin.data.resultfile.records import RECORDS, UNCERTAINTIES, field_names
from bss_plugin.data.resultfile.streaming import Extension, LongTable
from bss_plugin.errors import InputError

Node = dict[str, Any]
Where = tuple[str, ...]  # the way to a value, which names its HDU and its errors

_RECORD_NAMES = {record: name for name, record in RECORDS.items()}
_DEEPEST = 60


class Encoder:
    """Turns values into manifest nodes, and gathers the HDUs that they refer to."""

    def __init__(self, reserved: Iterable[str]) -> None:
        self.hdus: list[Extension] = []
        self._taken = set(reserved)

    def encode(self, value: Any, where: Where) -> Any:
        """Describe a value in JSON's own types."""
        if len(where) > _DEEPEST:
            raise _refusal(where[:3], "a value that contains itself")
        if isinstance(value, np.generic) and extensions.storable(value.dtype):
            value = value.item()
        if value is None or isinstance(value, int | str):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, list):
            return [self.encode(v, (*where, str(i))) for i, v in enumerate(value)]
        return _as_text(value) or self._compound(value, where)

    def _compound(self, value: Any, where: Where) -> Node:
        if type(value) in _RECORD_NAMES:
            return self._record(
                held(value) if isinstance(value, Frames) else value, where
            )
        if isinstance(value, tuple):
            return {"type": "tuple", "items": self.encode(list(value), where)}
        if isinstance(value, Mapping):
            items = [
                [
                    self.encode(key, where),
                    self.encode(item, (*where, str(key))),
                ]
                for key, item in stored(value).items()
            ]
            return {"type": "mapping", "items": items}
        if isinstance(value, Deferred):
            grid = value.pending
            if grid is not None and 0 < len(value.names) <= extensions.MOST_COLUMNS:
                return self._long_table(grid, value.names, where)
            return self._table(value.glance(), where)
        if isinstance(value, Table):
            return self._table(value, where)
        if parts := _taken_apart(value):
            kind, values = parts
            return {"type": kind, "fields": self._fields(values, where, "data")}
        if isinstance(value, np.ndarray):
            return self._array(np.asarray(value), where)
        raise _refusal(where, f"an object of type {type(value).__name__}")

    def _fields(self, values: Mapping[str, Any], where: Where, main: str) -> Node:
        """Encode named parts; the main one takes the name of the whole."""
        return {
            name: self.encode(value, where if name == main else (*where, name))
            for name, value in values.items()
        }

    def _record(self, record: Any, where: Where) -> Node:
        values = {name: getattr(record, name) for name in field_names(type(record))}
        main = "products" if isinstance(record, Result) else ""
        fields = self._fields(values, where, main)
        return {"type": _RECORD_NAMES[type(record)], "fields": fields}

    def _array(self, array: NDArray[Any], where: Where) -> Node:
        node = {"type": "array", **_layout(array, where)}
        if array.dtype.kind in "OSU":
            node["items"] = self.encode(array.ravel().tolist(), where)
        elif array.size:
            data = extensions.stored(np.atleast_1d(array))
            # A copy, since astropy swaps the bytes of what it writes in place.
            dtype = np.dtype("u1") if data.dtype == bool else data.dtype
            data = data.astype(dtype.newbyteorder(">"), order="C")
            node["hdu"] = self._name(where)
            self.hdus.append(fits.ImageHDU(data, name=node["hdu"]))
        return node

    def _table(self, table: Table, where: Where) -> Node:
        node: Node = {"type": "table", "quantities": isinstance(table, QTable)}
        node["hdu"], place = self._name(where), len(self.hdus)
        fields = _Fields()
        node["columns"] = [
            [name, self._column(column, fields, (*where, name))]
            for name, column in Table(table, copy=False).columns.items()
        ]
        if len(fields.arrays) > extensions.MOST_COLUMNS:
            raise _refusal(where, f"a table of over {extensions.MOST_COLUMNS} columns")
        if fields.arrays:
            hdu = extensions.table_hdu(fields.arrays, fields.units, node["hdu"])
            self.hdus.insert(place, hdu)
        node["meta"] = self.encode(table.meta, (*where, "meta"))
        return node

    def _long_table(self, grid: Grid, names: Sequence[str], where: Where) -> Node:
        """Describe a grid's table as `_table` would, without making it."""
        hdu, fields, columns = self._name(where), _Fields(), []
        for name in names:
            array = grid.arrays[name]
            column = table_column(array.ravel(), name, grid.unit_of(name))
            node = self._column(column, fields, (*where, name))
            field = node["field"]
            fields.arrays[field] = fields.arrays[field].reshape(array.shape)
            columns.append([name, node | {"shape": (grid.flux.size,)}])
        self.hdus.append(LongTable(fields.arrays, fields.units, hdu, grid.flux.shape))
        return {
            "type": "table",
            "quantities": False,
            "hdu": hdu,
            "columns": columns,
            "meta": self.encode(grid.table_meta, (*where, "meta")),
        }

    def _column(self, column: Any, fields: "_Fields", where: Where) -> Node:
        if not isinstance(column, Column):
            return self.encode(column, where)
        data = np.asarray(column)
        node = {"type": "column", **_layout(data, where)}
        names = ("unit", "description", "format", "meta")
        given = {n: v for n in names if (v := getattr(column, n)) not in (None, {})}
        node["attributes"] = self._fields(given, where, "")
        mask = np.ma.getmaskarray(column) if isinstance(column, MaskedColumn) else None
        if data.dtype.kind == "O" or 0 in data.shape[1:]:
            whole = data if mask is None else np.ma.array(data, mask=mask)
            return node | {"data": self.encode(whole, where)}
        if mask is None:
            return node | {"field": fields.add(where[-1], data, column.unit)}
        floating = data.dtype.kind == "f"
        if floating and not np.isnan(data[mask]).all():
            data = np.where(mask, np.nan, data)
        node["field"] = fields.add(where[-1], data, column.unit)
        by_nan = floating and np.array_equal(mask, np.isnan(data))
        node["mask"] = True if by_nan else fields.add(f"{where[-1]}_mask", mask, None)
        if floating:
            node["fill"] = self.encode(column.fill_value, where)
        return node

    def _name(self, where: Where) -> str:
        name = extensions.fits_name("_".join(where), self._taken).upper()
        self._taken.add(name)
        return name


class _Fields:
    """The columns of one binary table, as they are gathered."""

    def __init__(self) -> None:
        self.arrays: dict[str, NDArray[Any]] = {}
        self.units: dict[str, str] = {}

    def add(self, wanted: str, data: NDArray[Any], unit: u.UnitBase | None) -> str:
        name = extensions.fits_name(wanted, {name.upper() for name in self.arrays})
        self.arrays[name] = extensions.stored(data)
        self.units[name] = extensions.fits_unit(unit)
        return name


def _layout(array: NDArray[Any], where: Where) -> Node:
    if array.dtype.kind != "O" and not extensions.storable(array.dtype):
        raise _refusal(where, f"an array of type {array.dtype}")
    return {"dtype": array.dtype.str[1:], "shape": array.shape}


def _as_text(value: Any) -> Node | None:
    """Describe a value that one string spells in full."""
    match value:
        case float():
            kind, text = "float", repr(value)
        case complex():
            kind, text = "complex", repr(value)
        case bytes():
            kind, text = "bytes", value.hex()
        case PurePath():
            kind, text = "path", str(value)
        case datetime.datetime():
            kind, text = "datetime", value.isoformat()
        case datetime.date():
            kind, text = "date", value.isoformat()
        case u.UnitBase() | u.FunctionUnitBase():
            kind, text = "unit", value.to_string()
        case fits.Header():
            kind, text = "header", value.tostring(padding=False)
        case _:
            return None
    return {"type": kind, "text": text}


def _taken_apart(value: Any) -> tuple[str, Node] | None:
    """Split an astropy or specutils object into values that can be stored."""
    if isinstance(value, u.Quantity):
        return "quantity", {"data": value.view(np.ndarray), "unit": value.unit}
    if isinstance(value, Column) and value.unit is not None:
        return "quantity", {"data": value.data, "unit": value.unit}
    if isinstance(value, np.ma.MaskedArray | Masked):
        data = np.asarray(getattr(value, "unmasked", value))
        return "masked", {"data": data, "mask": np.broadcast_to(value.mask, data.shape)}
    if isinstance(value, Time):
        place = value.location
        return "time", {
            "data": value.jd1,
            "fraction": value.jd2,
            "scale": value.scale,
            "format": value.format,
            "location": None if place is None else u.Quantity(place.geocentric),
        }
    if type(value) in UNCERTAINTIES.values():
        parts = {"data": value.array, "unit": value.unit}
        return "uncertainty", parts | {"kind": value.uncertainty_type}
    # No Spectrum can exist before specutils, which is slow to load, is imported.
    if "specutils" in sys.modules and isinstance(
        value, sys.modules["specutils"].Spectrum
    ):
        return "spectrum", _spectrum_parts(value)
    return None


def _spectrum_parts(spectrum: Any) -> Node:
    axis = spectrum.spectral_axis
    return {
        "data": spectrum.flux,
        "spectral_axis": axis.quantity,
        "spectral_axis_index": spectrum.spectral_axis_index,
        "uncertainty": spectrum.uncertainty,
        "mask": spectrum.mask,
        "meta": spectrum.meta,
        "radial_velocity": axis.radial_velocity if axis.radial_velocity.value else None,
        "rest_value": axis.doppler_rest,
        "velocity_convention": axis.doppler_convention,
    }


def _refusal(where: Where, what: str) -> InputError:
    return InputError(
        f"{'.'.join(where)!r} is {what}, which cannot be stored. Have its step give "
        "numbers, text, arrays, tables or spectra, or lists or mappings of these."
    )
