"""Text files as editors and spreadsheets save them, decoded in one place."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

from bss_plugin.data.flags import flag
from bss_plugin.errors import InputError

# Unpacked. Ten million rows of four full-precision numbers take 0.8 GB.
MOST_BYTES = 2**30
MOST_LINES = 20_000_000  # a line takes some 200 bytes of memory, however short it is
_BLOCK_BYTES = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(
    path: Path, encoding: str | None = None, most_bytes: int = MOST_BYTES
) -> str:
    """Read a text file, gzipped or not, with plain line ends and no byte-order mark.

    Without ``encoding``, a file that is not Unicode is read as Windows-1252, and a
    note says so.
    """
    raw = _whole(path, most_bytes)
    stated = encoding or _marked(raw)
    try:
        return _plain(raw.decode(stated or "utf-8"))
    except LookupError:
        raise InputError(
            f"{path}: there is no encoding {encoding!r}. Give one such as 'cp1250'."
        ) from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if stated:
            raise InputError(
                f"{path}: line {line} is not valid {stated}. Check that the file is "
                "complete, and save it as UTF-8."
            ) from None
    flag(
        "code-page",
        f"{path}: line {line} is not UTF-8, so the file was read as Windows-1252. "
        "Numbers are unaffected. If names look wrong, save it as UTF-8.",
        severity="note",
    )
    return _plain(raw.decode("cp1252", "replace"))


def beginning(path: Path, size: int = 2**20) -> str:
    """Decode the first ``size`` bytes of any file, leniently, to see what it is."""
    with _opened(path) as stream:
        raw = stream.read(size)
    return _plain(raw.decode(_marked(raw) or "utf-8", "replace"))


def _whole(path: Path, most_bytes: int) -> bytearray:
    """Read in blocks, to stop at a limit: a small gzip may hold a huge file."""
    raw, lines = bytearray(), 0
    with _opened(path) as stream:
        while block := stream.read(_BLOCK_BYTES):
            raw += block
            lines += block.count(b"\n") or block.count(b"\r")
            if max(len(raw), path.stat().st_size) > most_bytes:
                limit = f"{most_bytes >> 20} MB"
            elif lines > MOST_LINES:
                limit = f"{MOST_LINES:,} lines"
            else:
                continue
            raise InputError(
                f"{path}: over the limit of {limit} for such a text file. Check that "
                "it is the file you meant. Save a larger table as FITS."
            )
    return raw


@contextmanager
def _opened(path: Path) -> Iterator[BufferedIOBase]:
    if "\0" in str(path):
        raise InputError(f"{path}: no file can have this name. Check the path.")
    try:
        with path.open("rb") as file:
            zipped = file.peek(2).startswith(b"\x1f\x8b")
            yield gzip.GzipFile(fileobj=file) if zipped else file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(
            f"{path}: the file is truncated or damaged ({error}). Fetch it again."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None


def _marked(raw: bytes | bytearray) -> str | None:
    """Name the encoding that a byte-order mark, or UTF-16's zero bytes, shows."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:400:2], raw[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 > low.count(0):
            return encoding
    return None


def _plain(text: str) -> str:
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
