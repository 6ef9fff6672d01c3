"""Opening FITS files, and the checks that every archive reader makes."""

import gzip
import math
import os
import warnings
import zlib
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from numpy.typing import DTypeLike, NDArray

from bss_plugin._types import Floats, Ints
from bss_plugin.errors import InputError

# Values that may be held in memory at once: 50,000 spectra of 10,000 pixels.
MOST_VALUES = 500_000_000
# One file, unpacked. Frames are read in blocks, and archives cut series at 2 GB or so.
_MOST_BYTES = 64 * 2**30
_DAMAGE = (OSError, EOFError, zlib.error, fits.VerifyError)
_MOST_REMEMBERED = 1024  # answers about files; a parsed header takes about 100 kB

_Answer = TypeVar("_Answer")
_recall: ContextVar[Callable[..., Any] | None] = ContextVar("recall", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Parse each file's headers once, inside a block in which no file is written."""
    recall = _recall.get() or lru_cache(_MOST_REMEMBERED)(lambda ask, path: ask(path))
    token = _recall.set(recall)
    try:
        yield
    finally:
        _recall.reset(token)


def remembered(ask: Callable[[Path], _Answer]) -> Callable[[Path], _Answer]:
    """Let `remembering` keep a function's answers, which callers must not change."""

    @wraps(ask)
    def answer(path: Path) -> _Answer:
        recall = _recall.get()
        return ask(path) if recall is None else recall(ask, path)

    return answer


def is_gzip(path: Path) -> bool:
    """Say whether a file is compressed, from its first bytes."""
    with path.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


@remembered
def primary_header(path: Path) -> fits.Header | None:
    """Read only the first header; None if the file is not FITS."""
    is_fits = False
    try:
        with gzip.open(path) if is_gzip(path) else path.open("rb") as stream:
            if not (is_fits := stream.read(9) == b"SIMPLE  ="):
                return None
            stream.seek(0)
            with warnings.catch_warnings(action="ignore", category=AstropyWarning):
                return fits.Header.fromfile(stream)
    except (*_DAMAGE, ValueError) as error:
        if is_fits:
            raise _damaged(path, error) from None
        return None


class _SoundList(fits.HDUList):
    """Extensions that are read as far as the first with an invalid header.

    Astropy puts a stand-in there and goes on. In a gzip it then starts again, for ever.
    """

    def __iter__(self) -> Iterator[Any]:
        for number, hdu in enumerate(super().__iter__()):
            if not hasattr(hdu, "fileinfo"):
                raise OSError(f"the header of extension {number} is not valid")
            yield hdu

    def readall(self) -> None:
        """Read every header."""
        deque(self, maxlen=0)


@contextmanager
def opened(path: Path, *, checked: bool = True) -> Iterator[fits.HDUList]:
    """Open a file without mapping it; read big arrays in parts, through ``section``.

    ``checked=False`` skips the walk through all headers, for a file seen before.
    """
    try:
        with (
            warnings.catch_warnings(action="ignore", category=AstropyWarning),
            _SoundList.fromfile(path, "readonly", memmap=False, uint=True) as hdus,
        ):
            if checked:
                _check_whole(path, hdus)
            yield hdus
    except _DAMAGE as error:
        raise _damaged(path, error) from None


def check_size(path: Path, values: int) -> None:
    """Refuse, before allocating, to hold more than `MOST_VALUES` at once."""
    if values > MOST_VALUES:
        raise InputError(
            f"{path}: this would hold {values:,} values in memory, and the limit is "
            f"{MOST_VALUES:,}. Reduce one visit or detector at a time."
        )


def native(array: Any, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Copy an array into the machine's own byte order."""
    return np.array(array, dtype=dtype)


def check_alike(
    paths: Sequence[Path], headers: Sequence[Mapping[str, Any]], keys: Sequence[str]
) -> None:
    """Refuse files that differ in one of these keywords, such as target or grating."""
    for key in keys:
        values = [str(header.get(key, "")).strip().upper() for header in headers]
        usual = Counter(values).most_common(1)[0][0]
        for path, value in zip(paths, values, strict=True):
            if value != usual:
                raise InputError(
                    f"{path} has {key} = {value!r}, but {paths[values.index(usual)]} "
                    f"has {usual!r}. Give the files of one target and set-up in a run."
                )


def check_times(paths: Sequence[Path], time: Floats) -> Ints:
    """Refuse missing, zero or repeated times, and give the order that sorts them.

    ``paths`` names the file of each time or, if it is of another length, of all.
    """

    def origin(index: int) -> Path:
        return paths[index if len(paths) == len(time) else 0]

    if (bad := np.flatnonzero(~np.isfinite(time) | (time == 0))).size:
        raise InputError(
            f"{origin(bad[0])}: {bad.size} of {len(time)} time stamps are zero or "
            "missing, and nothing else gives them. Fetch a reprocessed file."
        )
    order = np.argsort(time, kind="stable")
    if (twice := np.flatnonzero(np.diff(time[order]) == 0)).size:
        first, second = (origin(index) for index in order[twice[0] : twice[0] + 2])
        where = "repeats" if first == second else f"is also in {first}"
        raise InputError(
            f"{second}: the time stamp {time[order[twice[0]]]:.6f} {where}. Give each "
            "exposure once, in one kind of product."
        )
    return order


def _check_whole(path: Path, hdus: fits.HDUList) -> None:
    end = 0
    for hdu in hdus:
        shape = [
            hdu.header.get(f"NAXIS{n + 1}", 0)
            for n in range(hdu.header.get("NAXIS", 0))
        ]
        if math.prod(shape) * abs(hdu.header.get("BITPIX", 8)) // 8 > _MOST_BYTES:
            raise InputError(
                f"{path}: its header declares an array of {shape}, over the limit of "
                f"{_MOST_BYTES >> 30} GB a file. Split it into segments."
            )
        place = hdu.fileinfo()
        end, needed = (
            place["datLoc"] + place["datSpan"],
            place["datLoc"] + min(hdu.size, place["datSpan"]),
        )
    with gzip.open(path) if is_gzip(path) else path.open("rb") as stream:
        stream.seek(end)
        cut_header = stream.read(8) == b"XTENSION"
        size = stream.seek(0, os.SEEK_END)
    if size < needed or cut_header:
        raise _damaged(path, f"it ends early, after {size:,} bytes")


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(
        f"{path}: the file is truncated or damaged ({cause}). Fetch it again."
    )
