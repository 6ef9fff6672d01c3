"""The files that a run leaves in its output folder."""

import os
import tempfile
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from os import PathLike
from pathlib import Path

from astropy.table import Table

from bss_plugin._io.atomic import atomic_write
from bss_plugin.data.result import Result
from bss_plugin.data.resultfile import write_result
from bss_plugin.errors import InputError
from bss_plugin.writers import ecsv, eureka, leftovers, plaintext, x1dints
from bss_plugin.writers.ownership import is_ours
from bss_plugin.writers.parts import Writer

_SPECTRUM, _CURVES = "spectrum.ecsv", "lightcurves.ecsv"
_RESULT, _REPORT = "result.fits", "report.html"
_TEXTS = plaintext.SPECTRUM_FILES
_REPLACED = (_SPECTRUM, _CURVES, _REPORT, *_TEXTS, *plaintext.PHASE_CURVE_FILES)
_FORMATS = {"x1dints": x1dints, "eureka": eureka}


def check_output(
    folder: str | PathLike[str],
    inputs: Sequence[Path],
    *,
    curves: bool = True,
    report: bool = False,
) -> None:
    """Check, before any work and leaving nothing behind, that outputs can be written.

    Parameters
    ----------
    folder : str or path
        The output folder, which need not exist.
    inputs : sequence of Path
        Files that must not be replaced, under any name or link.
    curves : bool
        Whether ``lightcurves.ecsv`` may be written. A run that gives a spectrum
        does not write it, and may then have an input of that name in the folder.
    report : bool
        Whether ``report.html`` is sure to be written.

    Raises
    ------
    InputError
        If the folder cannot be written to, or an output would replace an input or a
        file that this package did not write.
    """
    names = [_SPECTRUM, *_TEXTS, _RESULT, _REPORT, *([_CURVES] if curves else [])]
    _check_places(Path(folder), inputs, names)
    # The user's own file is in the way only of an output that is sure to be written.
    sure = [_RESULT, *([] if curves else [_SPECTRUM, *_TEXTS])]
    _check_owner(Path(folder), [*sure, _REPORT] if report else sure)


def check_files(folder: Path, inputs: Sequence[Path], names: Collection[str]) -> None:
    """Check that these files can be written, and replace only our earlier outputs."""
    _check_places(folder, inputs, names)
    _check_owner(folder, names)


def _check_owner(folder: Path, names: Iterable[str]) -> None:
    place = Path(os.path.realpath(folder))
    for name in names:
        if os.path.lexists(place / name) and not is_ours(place / name):
            raise InputError(
                f"{folder / name} was not written by bss_plugin, and would be "
                "overwritten. Move it, or choose another output folder."
            )


def _check_places(folder: Path, inputs: Sequence[Path], names: Iterable[str]) -> None:
    place = Path(os.path.realpath(folder))
    try:
        nearest = next(p for p in (place, *place.parents) if os.path.lexists(p))
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise _unusable(folder, error) from None
    for name in names:
        if (place / name).is_dir():
            raise InputError(
                f"{folder / name} is a folder, where a file must go. Move it, or "
                "choose another output folder."
            )
        if _is_among(place / name, inputs):
            raise InputError(
                f"{folder / name} is an input, and would be overwritten. Choose "
                "another output folder."
            )


def write_outputs(
    result: Result, folder: str | PathLike[str], *, report: bool = True
) -> list[Path]:
    """Write the spectrum, its covariance, ``result.fits`` and ``report.html``.

    The spectrum goes to ``spectrum.ecsv``, and for retrieval codes to
    ``spectrum.txt``, ``covariance.txt`` and ``spectrum_relative.txt``. A result with
    no spectrum gives ``lightcurves.ecsv`` instead. A phase curve's day and night
    spectra, and what ``export`` asked for, are added.
    The outputs of an earlier run in the folder are replaced or removed, and its saved
    steps and figures are named in a logged warning. No other file is touched.

    Parameters
    ----------
    result : Result
        What to write.
    folder : str or path
        The output folder, which is made if need be.
    report : bool
        Whether to write the report.

    Returns
    -------
    list of Path
        The files written.

    Raises
    ------
    InputError
        If a file cannot be written, or would replace one of the result's inputs or a
        file that this package did not write.
    """
    folder = Path(folder)
    return write_with(exports_of(result, folder), result, folder, report)


def write_with(
    exports: Mapping[str, Writer],
    result: Result,
    folder: Path,
    report: bool,
    saved: Sequence[Path] = (),
) -> list[Path]:
    """Write the outputs, with exports that may be set up for other paths than these.

    ``saved`` lists the steps that this run has saved, which are not stale.
    """
    inputs = [Path(path) for path in result.meta.get("inputs", ())]
    name = _SPECTRUM if "spectrum" in result.products else _CURVES
    table = result.products.get(Path(name).stem)
    writers: dict[str, Writer] = {}
    if isinstance(table, Table):
        # Light curves may be read in again, so their labels stay exactly as given.
        shown = ecsv.without_formulas(table) if name == _SPECTRUM else table
        writers[name] = partial(ecsv.write_table, shown, result)
    writers |= plaintext.spectrum_files(result)
    writers |= {**plaintext.phase_curve_files(result), **exports}
    names = [*writers, _RESULT, *([_REPORT] if report else [])]
    _check_places(folder, inputs, [_SPECTRUM, *_TEXTS, _REPORT])
    check_files(folder, inputs, names)
    with ExitStack() as drafts:
        try:
            folder.resolve().mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise _unusable(folder, error) from None
        for output, writer in writers.items():
            writer(drafts.enter_context(atomic_write(folder / output)))
        # A failure up to here leaves an earlier run's files whole and together.
        write_result(result, folder / _RESULT)
        _remove_stale(folder, inputs)
    leftovers.clear_drafts(folder)
    leftovers.announce_stale(folder, [folder / _RESULT, *inputs, *saved])
    if report:
        _write_report(result, folder / _REPORT)
    return [folder / output for output in names]


def exports_of(result: Result, folder: Path) -> dict[str, Writer]:
    """Name the files that ``export`` asked for, which are to end up in this folder."""
    formats = result.products.get("export", {}).get("formats", ())
    return {
        name: writer
        for kind in formats
        for name, writer in _FORMATS[kind].files(result, folder).items()
    }


def _unusable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"{folder}: cannot be the output folder: {error.strerror}. Choose another."
    )


def _is_among(path: Path, others: Iterable[Path]) -> bool:
    return path.exists() and any(
        os.access(other, os.F_OK) and path.samefile(other) for other in others
    )


def _remove_stale(folder: Path, inputs: Sequence[Path]) -> None:
    patterns = [pattern for kind in _FORMATS.values() for pattern in kind.PATTERNS]
    for path in [p for name in (*_REPLACED, *patterns) for p in folder.glob(name)]:
        if is_ours(path) and not _is_among(path, inputs):
            path.unlink()


def _write_report(result: Result, path: Path) -> None:
    from bss_plugin.report import render

    with atomic_write(path) as stream:
        stream.write(render(result).encode(errors="backslashreplace"))
