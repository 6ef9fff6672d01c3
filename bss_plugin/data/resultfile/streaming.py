"""Writing extensions in turn, and a long table a few channels at a time."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from bss_plugin.data.resultfile.checksums import Sum, sealed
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
    """Add an extension, with its checksums, to a FITS file written up to here."""
    if isinstance(extension, LongTable):
        header, _ = _spelt(extension.part(slice(1)))
        header["NAXIS2"] = extension.shape[0] * extension.shape[1]
        pieces = _rows(extension)
    else:
        header, data = _spelt(extension)
        pieces = iter([data])
    start, datasum = stream.tell(), Sum()
    stream.write(sealed(header, 0))  # holds the place, until the data have been summed
    for piece in pieces:
        stream.write(piece)
        datasum.add(piece)
    stream.write(bytes(-stream.tell() % BLOCK))
    stream.seek(start)
    stream.write(sealed(header, datasum.value))
    stream.seek(0, io.SEEK_END)


def _rows(table: LongTable) -> Iterator[memoryview]:
    channels, times = table.shape
    count = max(_ROWS_AT_ONCE // times, 1)
    for start in range(0, channels, count):
        yield _spelt(table.part(slice(start, start + count)))[1]


def _spelt(hdu: fits.ImageHDU | fits.BinTableHDU) -> tuple[fits.Header, memoryview]:
    """Give an extension's header, and the bytes of its data without padding."""
    buffer = io.BytesIO()
    # astropy writes an extension only after a primary header.
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(buffer)
    buffer.seek(BLOCK)
    header = fits.Header.fromfile(buffer)
    return header, buffer.getbuffer()[buffer.tell() :][: hdu.size]
