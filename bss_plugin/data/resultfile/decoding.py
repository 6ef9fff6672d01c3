"""From the manifest's tree and the HDUs back to values."""

import datetime
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Column, MaskedColumn, QTable, Table
from astropy.time import Time
from astropy.utils.masked import Masked
from numpy.typing import NDArray

from bss_plugin.data.flags import Flag
from bss_plugin.data.planet import Planet
from bss_plugin.data.result import Result
from bss_plugin.data.resultfile.extensions import restored, storable, text_type
from bss_plugin.data.resultfile.records import RECORDS, UNCERTAINTIES, field_names
from bss_plugin.errors import InputError

Node = dict[str, Any]

# Such as 10**999999999 in a unit, which astropy would work out as an exact integer.
HUGE_POWER = re.compile(r"\d[\s*^(+-]+\d{4}")


def decode_result(manifest: Any, hdus: fits.HDUList) -> Result:
    """Rebuild the result at the root of a manifest."""
    result = decode(manifest, hdus)
    if not (isinstance(result, Result) and _is_well_formed(result)):
        raise ValueError("the manifest describes no result")
    return result


def _is_well_formed(result: Result) -> bool:
    """Check the fields that every command relies on; a dataclass takes anything."""
    mappings = (result.products, result.meta, *result.history, *result.undo)
    return (
        all(isinstance(mapping, Mapping) for mapping in mappings)
        and isinstance(result.planet, Planet | None)
        and all(isinstance(flag, Flag) for flag in result.flags)
    )


def decode(node: Any, hdus: fits.HDUList) -> Any:
    """Rebuild the value that a node of the manifest describes."""
    if isinstance(node, list):
        return [decode(item, hdus) for item in node]
    if not isinstance(node, dict):
        return node
    match kind := node["type"]:
        case "tuple":
            return tuple(decode(node["items"], hdus))
        case "mapping":
            return dict(decode(node["items"], hdus))
        case "array":
            return _array(node, hdus)
        case "table":
            return _table(node, hdus)
    if kind in _FROM_TEXT:
        return _FROM_TEXT[kind](node["text"])
    if kind in _FROM_PARTS:
        return _FROM_PARTS[kind](**_each(node["fields"], hdus))
    if kind not in RECORDS:
        raise _too_new(f"a value of type {kind!r}")
    if unknown := sorted(set(node["fields"]) - set(field_names(RECORDS[kind]))):
        raise _too_new(f"{kind}.{unknown[0]}")
    return RECORDS[kind](**_each(node["fields"], hdus))


def _each(nodes: Node, hdus: fits.HDUList) -> dict[str, Any]:
    values = {name: decode(node, hdus) for name, node in nodes.items()}
    if isinstance(text := values.get("unit"), str) and HUGE_POWER.search(text):
        values["unit"] = _unit(text)
    return values


def _unit(text: str) -> Any:
    if HUGE_POWER.search(text):
        return u.UnrecognizedUnit(text)
    return u.Unit(text, parse_strict="silent")


def _too_new(what: str) -> InputError:
    return InputError(
        f"the file holds {what}, which this version does not know. Upgrade bss-plugin."
    )


def _array(node: Node, hdus: fits.HDUList) -> NDArray[Any]:
    if "hdu" in node:
        return restored(hdus[node["hdu"]].data, node["dtype"], node["shape"])
    items = decode(node.get("items", []), hdus)
    if node["dtype"] == "O":
        return np.fromiter(items, object).reshape(node["shape"])
    if not storable(dtype := np.dtype(node["dtype"])):
        raise ValueError(f"no array is stored as {dtype}")
    if dtype.kind in "SU":
        dtype = text_type(dtype, len(items))
    return np.array(items, dtype).reshape(node["shape"])


def _table(node: Node, hdus: fits.HDUList) -> Table:
    columns = {
        name: _column(column, node["hdu"], hdus) for name, column in node["columns"]
    }
    kind = QTable if node["quantities"] else Table
    return kind(columns, meta=decode(node["meta"], hdus), copy=False)


def _column(node: Node, hdu: str, hdus: fits.HDUList) -> Any:
    if node["type"] != "column":
        return decode(node, hdus)
    attributes = _each(node["attributes"], hdus)
    if "data" in node:
        data = decode(node["data"], hdus)
        return (MaskedColumn if np.ma.isMA(data) else Column)(data, **attributes)
    rows = hdus[hdu].data
    data = restored(rows[node["field"]], node["dtype"], node["shape"])
    if "mask" not in node:
        return Column(data, copy=False, **attributes)
    by_nan = node["mask"] is True
    mask = np.isnan(data) if by_nan else restored(rows[node["mask"]], "b1", data.shape)
    fill = decode(node.get("fill"), hdus)
    return MaskedColumn(data, mask=mask, fill_value=fill, copy=False, **attributes)


def _astropy_masked(data: Any) -> Any:
    return Masked(data.data, data.mask) if np.ma.isMA(data) else data


def _quantity(data: Any, unit: u.UnitBase) -> u.Quantity:
    if np.ma.isMA(data):
        return Masked(_quantity(data.data, unit), data.mask)
    return u.Quantity(data, unit, dtype=data.dtype, copy=False, subok=True)


def _time(data: Any, fraction: Any, scale: str, format: str, location: Any) -> Time:
    place = None if location is None else tuple(location)
    parts = _astropy_masked(data), _astropy_masked(fraction)
    time = Time(*parts, format="jd", scale=scale, location=place)
    if format in Time.FORMATS:  # other packages add formats, such as BTJD
        time.format = format
    return time


def _spectrum(data: u.Quantity, **parts: Any) -> Any:
    from specutils import Spectrum

    return Spectrum(flux=data, **parts)


_FROM_TEXT: dict[str, Callable[[str], Any]] = {
    "bytes": bytes.fromhex,
    "complex": complex,
    "date": datetime.date.fromisoformat,
    "datetime": datetime.datetime.fromisoformat,
    "float": float,
    "header": fits.Header.fromstring,
    "path": Path,
    "unit": _unit,
}

_FROM_PARTS: dict[str, Callable[..., Any]] = {
    "masked": lambda data, mask: np.ma.array(data, mask=mask),
    "quantity": _quantity,
    "spectrum": _spectrum,
    "time": _time,
    "uncertainty": lambda data, unit, kind: UNCERTAINTIES[kind](data, unit=unit),
}
