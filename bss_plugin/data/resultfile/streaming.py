"""Writing extensions in turn, and a long table a few channels at a time."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from bss_plugin.data.resultfile.extensions import table_hdu

BLOCK = 2880  # bytes; FITS pads each header and each array to a multiple of this
_ROWS_AT_ONCE = 2**18


@dataclass(frozen=True)
class LongTable:
    """A table with a row a (channel, time), whose fields broadcast to that shape."""

    fields: Mapping[str, NDArray[Any]]
    units: Mapping[str, str]
    name: str
    shape: tuple[int, ...]

    def part(self, channels: slice) -> fits.BinTableHDU:
        """Lay out the rows of some channels."""
        fields = {
            key: np.broadcast_to(array, self.shape)[channels].ravel()
            for key, array in self.fields.items()
        }
        return table_hdu(fields, self.units, self.name)


Extension: TypeAlias = fits.ImageHDU | fits.BinTableHDU | LongTable


def write_extension(extension: Extension, stream: BinaryIO) -> None:
    """Add an extension to a FITS file that has been written up to here."""
    if not isinstance(extension, LongTable):
        stream.write(_spelt(extension))
        return
    channels, times = extension.shape
    header = fits.Header.fromfile(io.BytesIO(_spelt(extension.part(slice(1)))))
    header["NAXIS2"] = channels * times
    stream.write(text := header.tostring().encode("ascii"))
    count = max(_ROWS_AT_ONCE // times, 1)
    for start in range(0, channels, count):
        part = extension.part(slice(start, start + count))
        data = _spelt(part)[len(text) :]
        stream.write(data[: part.size])
    stream.write(bytes(-header["NAXIS1"] * header["NAXIS2"] % BLOCK))


def _spelt(hdu: fits.ImageHDU | fits.BinTableHDU) -> memoryview:
    """Give an extension's bytes. astropy writes one only after a primary header."""
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(buffer)
    return buffer.getbuffer()[BLOCK:]
