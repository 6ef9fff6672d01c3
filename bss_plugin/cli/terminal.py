"""What the commands print: plain text, logs, and the last word on a failure."""

import logging
import sys
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

import bss_plugin
from bss_plugin.errors import printable


class _Plain:
    """A stream that spells out control characters, whoever writes them."""

    def __init__(self, stream: TextIO) -> None:
        self.unfiltered = stream  # on which progress bars are drawn

    def write(self, text: str) -> int:
        self.unfiltered.write(printable(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unfiltered, name)


class _Handler(logging.Handler):
    """Writes to the standard error of the moment, which a progress bar replaces."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        try:
            print(prefix + printable(record.getMessage()), file=sys.stderr, flush=True)
        except OSError:  # a closed pipe must not end the run
            self.handleError(record)


@contextmanager
def attached() -> Iterator[None]:
    """Print the log inside the block, and let no escape code reach the terminal."""
    handler, logger = _Handler(), logging.getLogger("bss_plugin")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    if hasattr(sys.stdout, "reconfigure"):  # a target's name may not fit the terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    streams = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = (stream and _Plain(stream) for stream in streams)
    try:
        yield
    finally:
        sys.stdout, sys.stderr = streams
        logger.removeHandler(handler)


def unexpected(error: Exception) -> str:
    """Save an error's traceback to a new file, and give the message that names it."""
    found = f"bss stopped on an unexpected {type(error).__name__}."
    try:
        with tempfile.NamedTemporaryFile(
            "w", encoding="utf-8", prefix="bss-error-", suffix=".txt", delete=False
        ) as file:
            file.write(f"bss {bss_plugin.__version__}, Python {sys.version}\n")
            file.write(f"Arguments: {sys.argv[1:]}\n\n")
            file.write(printable("".join(traceback.format_exception(error))))
    except OSError as failure:
        return f"{found} The details could not be saved: {failure}"
    return f"{found} Please report it, with the details that are in {file.name}"
