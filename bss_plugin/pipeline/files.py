"""Turning files, folders and patterns into inputs, and choosing each one's reader."""

import glob
import logging
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from bss_plugin.data.flags import flag
from bss_plugin.errors import InputError
from bss_plugin.pipeline.registry import Registry
from bss_plugin.readers import fitsfile, foreign
from bss_plugin.readers.declaration import Reader
from bss_plugin.steps.declaration import Step

log = logging.getLogger(__name__)


def paths_in(source: Any) -> list[Path]:
    """List the files that a source names; none if it is an object in memory."""
    return [path for path, _ in _expanded(source)]


def reader_for(path: Path, registry: Registry) -> Reader:
    """Choose a file's reader from its content."""
    if (reader := _recognised(path, registry)) is None:
        cause = (
            "no reader recognises this file"
            if path.stat().st_size
            else "the file is empty"
        )
        if advice := foreign.advice(path):
            raise InputError(f"{path}: {cause}. {advice}")
        raise InputError(
            f"{path}: {cause}. Give one of the kinds that `bss steps` lists, such as "
            "a table with time, wavelength and flux. If it is a FITS table, name its "
            "columns in read.time_column and read.flux_column."
        )
    return reader


@fitsfile.remembering()
def read(
    source: Any, registry: Registry, settings: Mapping[str, Any]
) -> tuple[Any, list[Path]]:
    """Read the files of a source, which must be of one kind; give them too."""
    chosen = _chosen(list(_expanded(source)), registry)
    first, reader = next(iter(chosen.items()))
    for path, other in chosen.items():
        if other is not reader:
            raise InputError(
                f"{path} is of kind {other.name!r}, but {first} of kind "
                f"{reader.name!r}. Give files of one kind in a run."
            )
    reader = _taking(settings, reader, first, registry)
    try:
        checked = declared(reader).settings(settings) if settings else {}
    except InputError as error:
        raise InputError(f"{first}: reader {reader.name!r}: {error}") from None
    try:
        return reader.read(list(chosen), **checked), list(chosen)
    except InputError:
        raise
    except (KeyError, IndexError, ValueError, TypeError) as error:
        raise InputError(
            f"{first}: the files look like {reader.name!r}, but cannot be read as "
            f"that ({type(error).__name__}: {error}). Check them with `bss inspect`."
        ) from error


def _taking(
    settings: Mapping[str, Any], reader: Reader, path: Path, registry: Registry
) -> Reader:
    """Read a mission's table as a plain one, if only that reader has the settings."""

    def knows(other: Reader) -> bool:
        return settings.keys() <= declared(other).parameters.model_fields.keys()

    plain = registry.readers.get("table")
    if not settings or plain is None or not reader.name.startswith("kepler-tess"):
        return reader
    if knows(reader) or not knows(plain) or not plain.recognises(path):
        return reader
    flag(
        "read-as-table",
        f"{path} is read as a plain table, since the read settings are those for "
        "tables. The mission's quality flags and crowding are not applied.",
        severity="note",
    )
    return plain


def declared(reader: Reader) -> Step[..., Any]:
    """View a reader as a step, whose settings are those of ``[read]``."""
    step = Step(reader.read, ())
    step.name = "read"
    return step


def _expanded(source: Any) -> Iterator[tuple[Path, bool]]:
    """Give each file, and whether it was asked for, or merely found in a folder."""
    items = source if isinstance(source, list | tuple) else [source]
    if not items:
        raise InputError("No input was given. Name at least one file.")
    if not all(isinstance(item, str | PathLike) for item in items):
        return
    seen: dict[tuple[int, int], Path] = {}
    for item in items:
        for path, named in _matches(Path(item).expanduser()):
            if (key := (path.stat().st_dev, path.stat().st_ino)) in seen and key[1]:
                alias = "" if seen[key] == path else f", also as {seen[key]}"
                raise InputError(f"{path} is given twice{alias}. Name each file once.")
            seen[key] = path
            yield path, named


def _matches(path: Path) -> list[tuple[Path, bool]]:
    if path.is_file():
        return [(path, True)]
    if path.is_dir():
        visible = [p for p in sorted(path.iterdir()) if not p.name.startswith(".")]
        # The archive delivers each exposure in a folder of its own.
        inside = [p for p in visible if p.is_file()] or sorted(
            path.glob("[!.]*/**/*.fits*")
        )
        if not inside:
            raise InputError(f"{path}: the folder holds no files. Check the path.")
        return [(p, False) for p in inside]
    names = sorted(glob.glob(str(path), recursive=True))  # noqa: PTH207 (may be absolute)
    if not names:
        raise InputError(f"{path}: no such file. Check the path.")
    return [
        match for name in names if Path(name).exists() for match in _matches(Path(name))
    ]


def _chosen(
    found: Sequence[tuple[Path, bool]], registry: Registry
) -> dict[Path, Reader]:
    readers = {
        p: (reader_for if named else _recognised)(p, registry) for p, named in found
    }
    # A folder of archive products also holds notes, planet files and the like.
    specific = any(reader and reader.priority >= 0 for reader in readers.values())
    chosen = {
        path: reader
        for path, named in found
        if (reader := readers[path]) and (named or not specific or reader.priority >= 0)
    }
    if not chosen:
        first = found[0][0]
        advice = foreign.advice(first)
        raise InputError(
            f"{first.parent}: no reader recognises any file here. Check them with "
            "`bss inspect`."
            + (f" The first is {first.name}. {advice}" if advice else "")
        )
    if passed := [path.name for path in readers if path not in chosen]:
        more = f" and {len(passed) - 5} more" if len(passed) > 5 else ""
        flag(
            "files-passed-over",
            f"These files were not read: {', '.join(passed[:5])}{more}.",
            severity="note",
        )
    return chosen


def _recognised(path: Path, registry: Registry) -> Reader | None:
    for reader in sorted(registry.readers.values(), key=lambda r: -r.priority):
        try:
            if reader.recognises(path):
                return reader
        except (InputError, PermissionError):
            raise
        except Exception as error:  # one plugin's fault must not hide the others
            log.warning("Reader %s failed to examine %s: %s", reader.name, path, error)
    return None
