"""Arrays and names in the few forms that FITS keeps exactly."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal

import astropy.units as u
import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

# Types that FITS lacks, and the ones that stand in. uint64 wraps, and wraps back.
_STAND_INS = {"i1": "i2", "u2": "i4", "u4": "i8", "u8": "i8", "f2": "f4"}
_NATIVE = ("b1", "u1", "i2", "i4", "i8", "f4", "f8")
MOST_COLUMNS = 999
_MOST_PADDED = 2**26  # bytes of an array of text, above which spare width is dropped


def escaped(text: str) -> str:
    """Spell text in printable ASCII, guarding a last space, which FITS drops."""
    return re.sub(" $", r"\\x20", text.encode("unicode_escape").decode())


def fits_name(wanted: str, taken: Collection[str]) -> str:
    """Make a plain name whose upper case is not among ``taken``."""
    name = stem = re.sub(r"\W", "_", wanted, flags=re.ASCII)[:40] or "_"
    count = 1
    while name.upper() in taken:
        count += 1
        name = f"{stem}_{count}"
    return name


def fits_unit(unit: u.UnitBase | None) -> str:
    """Spell a unit for a header; the manifest holds those that FITS cannot."""
    try:
        return "" if unit is None else escaped(unit.to_string("fits"))
    except ValueError:
        return ""


def storable(dtype: np.dtype[Any]) -> bool:
    """Say whether `stored` takes arrays of this type."""
    return dtype.kind in "SU" or dtype.str[1:] in (*_NATIVE, *_STAND_INS, "c8", "c16")


def stored(array: NDArray[Any]) -> NDArray[Any]:
    """Convert an array to a type that a FITS table holds."""
    if array.dtype.kind in "SU":
        # Long columns repeat a few labels, so each is escaped only once.
        labels, where = np.unique(array, return_inverse=True)
        if array.dtype.kind == "S":
            labels = np.char.decode(labels, "latin-1")
        return np.array([escaped(str(text)) for text in labels], dtype="S")[where]
    if array.dtype.kind == "c":
        return np.stack([array.real, array.imag], axis=-1)
    return array.astype(_STAND_INS.get(array.dtype.str[1:], array.dtype), copy=False)


def restored(data: NDArray[Any], dtype: str, shape: Sequence[int]) -> NDArray[Any]:
    """Undo `stored`, giving a native-endian copy."""
    wanted, array = np.dtype(dtype), np.asarray(data)
    if not storable(wanted):
        raise ValueError(f"no array is stored as {dtype}")
    if wanted.kind in "SU":
        labels, where = np.unique(array.astype("S"), return_inverse=True)
        texts = [bytes(text).rstrip(b" ").decode("unicode_escape") for text in labels]
        plain = [t.encode("latin-1") for t in texts] if wanted.kind == "S" else texts
        return np.array(plain, text_type(wanted, array.size))[where].reshape(shape)
    if wanted.kind == "c":
        return array.astype(np.finfo(wanted).dtype).view(wanted).reshape(shape)
    return array.astype(wanted).reshape(shape)


def text_type(wanted: np.dtype[Any], count: int) -> np.dtype[Any]:
    """Keep the width of ``count`` texts, unless their padding could fill the memory."""
    return wanted if wanted.itemsize * count <= _MOST_PADDED else np.dtype(wanted.kind)


def table_hdu(
    fields: Mapping[str, NDArray[Any]], units: Mapping[str, str], name: str
) -> fits.BinTableHDU:
    """Lay `stored` arrays of one length side by side."""
    # Rows of plain numbers in the file's byte order are written with no further copy.
    plain = all(a.ndim == 1 and a.dtype.kind in "fi" for a in fields.values())
    order: Literal[">", "|"] = ">" if plain else "|"
    layout = [(k, a.dtype.newbyteorder(order), a.shape[1:]) for k, a in fields.items()]
    rows = np.empty(len(next(iter(fields.values()))), layout)
    for key, array in fields.items():
        rows[key] = array
    hdu = fits.BinTableHDU(rows.view(fits.FITS_rec) if plain else rows, name=name)
    for key, unit in units.items():
        if unit:
            hdu.columns[key].unit = unit
    return hdu
