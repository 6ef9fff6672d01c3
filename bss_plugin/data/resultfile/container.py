"""The file as a whole: its primary header, format version and manifest."""

import json
import warnings
from os import PathLike
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table

from bss_plugin._io.atomic import atomic_write
from bss_plugin._version import __version__
from bss_plugin.data.result import Result
from bss_plugin.data.resultfile.checksums import sealed
from bss_plugin.data.resultfile.decoding import decode_result
from bss_plugin.data.resultfile.encoding import Encoder
from bss_plugin.data.resultfile.extensions import escaped
from bss_plugin.data.resultfile.integrity import damaged, verify
from bss_plugin.data.resultfile.streaming import BLOCK, write_extension
from bss_plugin.errors import InputError

FORMAT = 1
_SCALES = ("TDB", "UTC", "TT", "TAI", "TCB")


def write_result(result: Result, path: str | PathLike[str]) -> None:
    """Save a result as one FITS file with checksums, atomically.

    Parameters
    ----------
    result : Result
        What to save.
    path : str or path
        Where to save it. A file of that name is replaced.

    Raises
    ------
    InputError
        If a product cannot be stored, or the file cannot be written.
    """
    encoder = Encoder(reserved=("PRIMARY", "MANIFEST"))
    encoder.encode(_flag_table(result), ("flags",))
    try:
        text = json.dumps(encoder.encode(result, ()), allow_nan=False)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    flags, *products = encoder.hdus
    # The manifest comes last, so that no shortened file can pass for a whole one.
    manifest = fits.ImageHDU(np.frombuffer(text.encode(), np.uint8), name="MANIFEST")
    extensions, header = (*products, flags, manifest), _primary(result).header
    header["NEXTEND"] = len(extensions), "number of extensions"
    with atomic_write(Path(path)) as stream:
        stream.write(sealed(header, 0))
        for extension in extensions:
            write_extension(extension, stream)


def read_result(path: str | PathLike[str]) -> Result:
    """Read a ``result.fits`` back.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Result
        All that was saved, in memory and in native byte order.

    Raises
    ------
    InputError
        If the file is of another kind, damaged, or of a newer format.
    """
    try:
        _check_kind(Path(path))
        return _read(Path(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def is_result(path: Path) -> bool:
    """Say whether a file begins as a result of any format version does."""
    with path.open("rb") as stream:
        start = stream.read(BLOCK)
    keywords = [start[at : at + 9] for at in range(0, BLOCK, 80)]
    return keywords[0] == b"SIMPLE  =" and b"BSSFMT  =" in keywords


def _check_kind(path: Path) -> None:
    try:
        recognised = is_result(path)
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.") from None
    if not recognised:
        raise InputError(
            "not a saved result: it has no FITS header with BSSFMT. Give the "
            "result.fits that a run wrote, uncompressed."
        )


def _read(path: Path) -> Result:
    try:
        with warnings.catch_warnings(), path.open("rb") as stream:
            # What astropy would warn of is harmless, or is refused in plainer words.
            warnings.simplefilter("ignore")
            verify(stream, path.stat().st_size)
            stream.seek(0)
            with fits.open(stream, disable_image_compression=True) as hdus:
                return decode_result(_manifest(hdus), hdus)
    except (InputError, ImportError):
        raise
    except MemoryError:
        raise InputError(
            "there is not enough memory to read it. Free some, or use a larger machine."
        ) from None
    except Exception as error:  # astropy and numpy raise every kind on bad values
        raise damaged(f"{type(error).__name__}: {str(error)[:200]!a}") from None


def _manifest(hdus: fits.HDUList) -> object:
    if (found := hdus[0].header["BSSFMT"]) > FORMAT:
        raise InputError(
            f"the file has format {found}, and bss_plugin {__version__} reads up to "
            f"{FORMAT}. Upgrade bss-plugin."
        )
    return json.loads(hdus["MANIFEST"].data.tobytes())


def _primary(result: Result) -> fits.PrimaryHDU:
    hdu = fits.PrimaryHDU()
    system = str(result.meta.get("time_system", "as given"))
    hdu.header["BSSFMT"] = FORMAT, "version of the result format"
    hdu.header["CREATOR"] = "bss_plugin"
    hdu.header["BSSVERS"] = __version__, "version of bss_plugin that wrote this"
    hdu.header["OBJECT"] = escaped(str(result.meta.get("target", "")))
    hdu.header["STEPFILE"] = escaped(str(result.meta.get("step_file", "")))
    hdu.header["BSSTIME"] = escaped(system)
    if (scale := system.upper().rpartition("_")[2]) in _SCALES:
        hdu.header["TIMESYS"] = scale, "time scale"
    hdu.header["TIMEUNIT"] = "d"
    hdu.header["NWARN"] = len(result.warnings), "warnings in the FLAGS table"
    return hdu


def _flag_table(result: Result) -> Table:
    """Copy the flags for those who open the file without this package."""
    return Table(
        {
            name: np.array([getattr(flag, name) for flag in result.flags], dtype=str)
            for name in ("severity", "code", "message")
        }
    )
