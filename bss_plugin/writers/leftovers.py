"""What earlier runs left in an output folder: removing it, or saying that it stays."""

import logging
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from bss_plugin._io.atomic import DRAFTS
from bss_plugin.data.resultfile import is_result
from bss_plugin.writers.ownership import is_ours

log = logging.getLogger(__name__)

_ABANDONED_AFTER = 3600  # seconds without a write; a younger draft may be a live run's
_DRAWN = ("*-report.html", "figures/*.pdf", "*-figures/*.pdf", "*.pdf")
_MOST_NAMED = 8


def clear_drafts(folder: Path) -> None:
    """Remove the part files of killed runs, and name any that may be in use."""
    for draft in folder.glob(DRAFTS):
        with suppress(OSError):  # what cannot be removed is named below
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER:
                draft.unlink()
    announce(
        folder,
        folder.glob(DRAFTS),
        "are unfinished. Delete them, unless another run is writing here",
    )


def announce_stale(folder: Path, current: Sequence[Path]) -> None:
    """Name the saved steps, pages and figures that are not among the current files.

    They stay, since someone asked for them and may want to go on from them.
    """
    # stpipe saves each step as NAME_bss_STEP.fits, during the run that ends here.
    saved = [
        path
        for path in folder.glob("*.fits")
        if "_bss_" not in path.name and is_ours(path) and is_result(path)
    ]
    drawn = [path for name in _DRAWN for path in folder.glob(name) if is_ours(path)]
    kept = {path.resolve() for path in current}
    announce(
        folder,
        [path for path in (*saved, *drawn) if path.resolve() not in kept],
        "are from an earlier run, and may not match the new result. Delete them, or "
        "make them again",
    )


def announce(folder: Path, paths: Iterable[Path], remark: str) -> None:
    """Warn of some files in a folder, if there are any, with a remark on them."""
    names = sorted(path.relative_to(folder).as_posix() for path in paths)
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED:] = [f"and {len(names) - _MOST_NAMED} more"]
    if names:
        log.warning("These files in %s %s: %s.", folder, remark, ", ".join(names))
