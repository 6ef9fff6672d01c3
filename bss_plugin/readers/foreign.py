"""Naming the formats that no reader takes, and saying how to convert each."""

import zipfile
from pathlib import Path

from bss_plugin._io.text import beginning
from bss_plugin.readers.table.text import first_row

_SAVE = "numpy.savez('curves.npz', time=..., wavelength=..., flux=...)"
_AS_CSV = "Save the sheet as CSV, with a row of column names."
_UNPACK = "Unpack it, and give the files inside."
_SPREADSHEET_PARTS = {"xl/workbook.xml", "content.xml"}  # Excel's, and OpenDocument's


def _through(tool: str) -> str:
    return f"Load it with {tool}, and save its arrays with {_SAVE}."


# The bytes with which each format begins, its name, and the remedy.
_FORMATS = (
    (b"\x93NUMPY", "a single numpy array (.npy)", _through("numpy.load")),
    (
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "a Python pickle, which can run code and is never opened",
        _through("pickle if you trust it"),
    ),
    (b"\x89HDF", "HDF5 or netCDF, but not from Eureka!", _through("h5py or xarray")),
    ((b"CDF\x01", b"CDF\x02"), "netCDF", _through("xarray.open_dataset")),
    (b"MATLAB", "a MATLAB file", _through("scipy.io.loadmat")),
    (b"SR\x00", "an IDL save file", _through("scipy.io.readsav")),
    (b"#ASDF", "an ASDF file", _through("asdf.open")),
    (b"ARROW1", "a Feather file", _through("pandas.read_feather")),
    ((b"{", b"[{", b"[["), "JSON", _through("json.load")),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook", _AS_CSV),
    (b"PK\x03\x04", "a zip archive", _UNPACK),
    ((b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf"), "compressed, but not by gzip", _UNPACK),
)
_TAR_MARK = slice(257, 262)


def advice(path: Path) -> str | None:
    """Say what an unrecognised file is and how to convert it, if that is known."""
    with path.open("rb") as file:
        start = file.read(_TAR_MARK.stop)
    if _is_spreadsheet(path):
        return f"It is a spreadsheet. {_AS_CSV}"
    for marks, name, remedy in _FORMATS:
        if start.startswith(marks):
            return f"It is {name}. {remedy}"
    text = beginning(path)
    if b"ustar" in (start[_TAR_MARK], text[_TAR_MARK].encode()):
        return f"It is a tar archive. {_UNPACK}"
    if text.lstrip().lower().startswith(("<!doctype html", "<html")):
        return "It is a web page. Download the data file itself."
    if not text.startswith("SIMPLE  =") and first_row(text) is not None:
        return (
            "It has rows of numbers, but no column names that are known. Name the "
            "columns in order, as in --set read.columns=time,wavelength,flux."
        )
    return None


def _is_spreadsheet(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return bool(_SPREADSHEET_PARTS.intersection(archive.namelist()))
    except zipfile.BadZipFile:
        return False
