"""The output folder of a batch: drafts, finished targets and out-of-date ones."""

import os
import secrets
import shutil
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from bss_plugin.batches.record import RECORD, Record
from bss_plugin.errors import InputError
from bss_plugin.outputs import check_files
from bss_plugin.writers import leftovers

SUMMARY, STALE = "summary.ecsv", "stale"
_DRAFTS = f".bss-{'[0-9a-f]' * 16}.draft"


def new_draft(output: Path) -> Path:
    """Make a hidden folder in which to build, beside the targets' own."""
    draft = output / f".bss-{secrets.token_hex(8)}.draft"
    draft.mkdir()
    return draft


@contextmanager
def claimed(output: Path, inputs: Collection[Path]) -> Iterator[None]:
    """Hold the output folder for one batch, and clear drafts before and after it."""
    check_files(output, list(inputs), [SUMMARY])
    summary = output / SUMMARY
    output.mkdir(parents=True, exist_ok=True)
    with _locked(output):
        summary.unlink(missing_ok=True)  # it must not outlive an interrupted run
        _clear_drafts(output, inputs)
        try:
            yield
        finally:
            _clear_drafts(output, inputs)


@contextmanager
def _locked(output: Path) -> Iterator[None]:
    """Take a lock that ends with the process, where the system has one."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            handle = os.open(output, os.O_RDONLY)
            stack.callback(os.close, handle)
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"{output}: another batch is writing here. Wait for it, or choose "
                    "another output folder."
                ) from None
            except OSError:  # some cluster file systems have no locks
                pass
        yield


def _clear_drafts(output: Path, inputs: Collection[Path]) -> None:
    for draft in output.glob(_DRAFTS):
        if not any(path.is_relative_to(draft) for path in inputs):
            shutil.rmtree(draft, ignore_errors=True)


def announce_unlisted(output: Path, names: Collection[str]) -> None:
    """Name the results of earlier batches whose targets the manifest has lost."""
    folders = [record.parent for record in output.glob(f"[!.]*/{RECORD}")]
    leftovers.announce(
        output,
        [path for path in folders if path.name not in names and Record.read(path)],
        "are from an earlier batch, and their targets are not in this manifest",
    )


class Slot:
    """One target's folder, and the shelf where its out-of-date results wait.

    Parameters
    ----------
    output : Path
        The batch's output folder, resolved.
    name : str
        The target's name.
    holding : collection of Path
        The folders that have an input somewhere below them, and must stay as they are.
    """

    def __init__(self, output: Path, name: str, holding: Collection[Path]) -> None:
        self.folder, self._shelf = output / name, output / STALE / name
        self._holding = holding

    def settle(self, is_current: Callable[[Record, Path], bool]) -> Record | None:
        """Leave the folder current, and give its record, or else leave it absent."""
        if (record := Record.read(self.folder)) and is_current(record, self.folder):
            return record
        self._vacate()
        for folder, record in self._shelved():
            if is_current(record, folder):
                folder.rename(self.folder)
                self._prune(folder)
                return record
        return None

    def accept(self, draft: Path) -> Record:
        """Put a finished draft in place, and delete the outputs that it replaces."""
        if (record := Record.read(draft)) is None:
            raise InputError(
                f"{draft}: the worker's files are not to be seen from here. Choose an "
                "output folder that all machines share."
            )
        draft.rename(self.folder)
        with suppress(OSError):  # what cannot be deleted does no harm on the shelf
            for folder, old in self._shelved():
                for path in (*old.intact(folder).values(), folder / RECORD):
                    path.unlink()
                self._prune(folder)
        return record

    def remark(self) -> str:
        """After a failure, say where an out-of-date result lies, if there is one."""
        if Record.read(self.folder):
            return f"The earlier result in {self.folder} is stale: do not use it."
        if self._shelved():
            return f"The earlier result is stale, and was moved to {self._shelf}."
        return ""

    def leftovers(self) -> str:
        """After a success, say where the user's own files went, if there were any."""
        if not os.path.lexists(self._shelf):
            return ""
        return f"Files that were added to or edited in its folder are in {self._shelf}."

    def _vacate(self) -> None:
        with suppress(OSError):
            self.folder.rmdir()
        if not os.path.lexists(self.folder):
            return
        if self.folder in self._holding:
            raise InputError(
                f"{self.folder} holds an input, and cannot be replaced. Rename the "
                "target, or choose another output folder."
            )
        if Record.read(self.folder) is None:
            raise InputError(
                f"{self.folder} was not written by a batch, and is left as it is. Move "
                "it, or rename the target."
            )
        self._shelf.mkdir(parents=True, exist_ok=True)
        places = (self._shelf / str(number) for number in count(1))
        self.folder.rename(next(p for p in places if not os.path.lexists(p)))

    def _shelved(self) -> list[tuple[Path, Record]]:
        return [
            (folder, record)
            for folder in sorted(self._shelf.glob("*"))
            if folder.resolve() not in self._holding and (record := Record.read(folder))
        ]

    def _prune(self, folder: Path) -> None:
        for place in (folder, self._shelf, self._shelf.parent):
            with suppress(OSError):  # only empty folders go
                place.rmdir()
