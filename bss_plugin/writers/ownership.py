"""Telling the files that this package wrote from a user's own, by their content."""

import os
from pathlib import Path

from bss_plugin.data.resultfile import is_result
from bss_plugin.writers import ecsv, plaintext
from bss_plugin.writers.parts import signature

DEMO_FRAMES = "isim[0-9][0-9][0-9][0-9][0-9]q_flt.fits"

_HEAD = 100_000  # bytes within which a file gives its mark; ECSV's follows its columns
_PAGE_MARK = b'<meta name="generator" content="bss_plugin">'
_FIGURE_MARK = b"/Creator (bss_plugin)"
_FRAME_MARK = b"TARGNAME= 'SIMULATED'"

# The first release did not mark its pages and figures, so they are known by these.
_OLD_PAGE_TEXT = b"<p>Name bss_plugin and its version, and cite the methods"
_OLD_FIGURES = (
    "acf", "binned_rms", "components", "correlation", "event_depths", "fold", "isr",
    "lightcurves", "maps", "segments", "spectrum", "stability", "state_vectors",
    "trace",
)  # fmt: skip


def is_ours(path: Path) -> bool:
    """Say whether any release wrote this file. None has made a link."""
    try:
        return path.is_file() and not path.is_symlink() and _is_marked(path)
    except OSError:
        return False


def _is_marked(path: Path) -> bool:
    with path.open("rb") as stream:
        head = stream.read(_HEAD)
    if head.startswith(b"%PDF"):
        return _is_our_figure(path)
    if head.lstrip().startswith(b"<!DOCTYPE html>"):
        return _PAGE_MARK in head or _OLD_PAGE_TEXT in path.read_bytes()
    is_export = os.fsencode(signature(path.name)) in head
    if head.startswith(b"# %ECSV"):
        return is_export or ecsv.SIGNATURE.encode() in head
    if head.startswith(b"SIMPLE  ="):
        is_frame = path.match(DEMO_FRAMES) and _FRAME_MARK in head
        return is_export or is_frame or is_result(path)
    if head.startswith(b"\x89HDF"):
        return is_export
    return head.startswith(plaintext.SIGNATURE.encode())


def _is_our_figure(path: Path) -> bool:
    content = path.read_bytes()
    # matplotlib dates a PDF unless it is told not to, as the first release did.
    undated = b"/Creator (Matplotlib" in content and b"/CreationDate" not in content
    named = path.stem.rpartition("-")[2] in _OLD_FIGURES
    return _FIGURE_MARK in content or (undated and named)
