"""The DATASUM and CHECKSUM cards of the FITS standard, for data that come in pieces.

astropy sums only an HDU that it holds whole in memory.
"""

import numpy as np
from astropy.io import fits

ALL_ONES = 2**32 - 1  # the sum of an intact HDU, its header included
_ZERO = ord("0")
_PUNCTUATION = b":;<=>?@[\\]^_`"  # between the digits and letters; CHECKSUM has none


class Sum:
    """A running sum of big-endian 32-bit words, in ones' complement."""

    def __init__(self, start: int = 0) -> None:
        self._total = start
        self._rest = b""  # the bytes of a word that is not yet complete

    def add(self, data: bytes | memoryview) -> None:
        """Add the next bytes, which need not be a whole number of words."""
        if self._rest:
            data = self._rest + data
        words = np.frombuffer(data, ">u4", len(data) // 4)
        self._total += int(words.sum(dtype=np.uint64))
        self._rest = bytes(data[words.nbytes :])

    @property
    def value(self) -> int:
        """The sum so far, as if the data were padded with zeros."""
        total = self._total + int.from_bytes(self._rest.ljust(4, b"\0"))
        while total > ALL_ONES:
            total = (total & ALL_ONES) + (total >> 32)
        return total


def sealed(header: fits.Header, datasum: int) -> bytes:
    """Spell a header with the checksum cards for data of this sum."""
    header = header.copy()
    header["CHECKSUM"] = "0" * 16, "HDU checksum"
    header["DATASUM"] = str(datasum), "data unit checksum"
    whole = Sum(datasum)
    whole.add(header.tostring().encode("ascii"))
    header["CHECKSUM"] = _characters(ALL_ONES - whole.value)
    return bytes(header.tostring().encode("ascii"))


def _characters(value: int) -> str:
    """Give 16 letters and digits that add ``value`` to a sum, in place of 16 zeros."""
    spelt = bytearray(16)
    for place, byte in enumerate(value.to_bytes(4)):
        quarter, rest = divmod(byte, 4)
        shares = [_ZERO + quarter + rest, *[_ZERO + quarter] * 3]
        for first in (0, 2):
            while shares[first] in _PUNCTUATION or shares[first + 1] in _PUNCTUATION:
                shares[first] += 1
                shares[first + 1] -= 1
        spelt[place::4] = shares
    # The value begins in column 12 of its card, one byte before the start of a word.
    return (spelt[-1:] + spelt[:-1]).decode()
