"""The spectrum and its covariance as bare numbers, for retrieval codes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import BinaryIO

import numpy as np

from bss_plugin._types import Floats
from bss_plugin._version import __version__
from bss_plugin.data.depths import lacks_transit
from bss_plugin.data.grid import floats
from bss_plugin.data.likelihood import error_ratios, independent_errors
from bss_plugin.data.result import Result
from bss_plugin.data.resultfile.extensions import escaped
from bss_plugin.data.spectra import channel_widths

SIGNATURE = "# Written by bss_plugin "
_DIGITS = "%.16e"  # a nearly singular covariance needs them all
_SIDES = ("dayside", "nightside")
_COLUMNS = "Columns: wavelength (micron), depth, 1-sigma error, full bin width (micron)"
_SPECTRUM, _COVARIANCE = "spectrum.txt", "covariance.txt"
_RELATIVE = "spectrum_relative.txt"
SPECTRUM_FILES = (_SPECTRUM, _COVARIANCE, _RELATIVE)
PHASE_CURVE_FILES = [f"{s}{end}.txt" for s in _SIDES for end in ("", "_covariance")]


def spectrum_files(result: Result) -> dict[str, Callable[[BinaryIO], None]]:
    """Name the writers of the depths and their errors, as far as a result has them."""
    # A phase curve that covers no transit has no depths for a retrieval.
    if "spectrum" not in result.products or lacks_transit(result.spectrum):
        return {}
    writers = {_SPECTRUM: _write_spectrum}
    if "covariance" in result.products:
        writers[_COVARIANCE] = _write_covariance
    if _has_shape(result):
        writers[_RELATIVE] = _write_relative
    return {name: partial(write, result) for name, write in writers.items()}


def _has_shape(result: Result) -> bool:
    """Say whether there are several depths, whose differences have valid errors."""
    covariance, count = result.products.get("covariance"), len(result.spectrum)
    if covariance is None or count < 2 or np.shape(covariance) != (count, count):
        return False
    if not (np.isfinite(covariance).all() and np.all(np.diag(covariance) > 0)):
        return False
    return bool(np.all(independent_errors(covariance) > 0))


def _write_spectrum(result: Result, stream: BinaryIO) -> None:
    legend = ["Each error is the whole error of its depth."]
    if _has_shape(result):
        legend += [
            f"The errors are correlated, so use this file together with {_COVARIANCE}.",
            f"If your code takes no covariance, use {_RELATIVE} instead.",
        ]
    errors = floats(result.spectrum["depth_err"], "depth_err")
    _write_depths(result, errors, legend, stream)


def _write_relative(result: Result, stream: BinaryIO) -> None:
    errors = independent_errors(result.covariance)
    least, greatest = error_ratios(result.covariance, errors)
    legend = [
        "Use this file only if your code takes no covariance, and let the code fit a",
        "free offset: these errors leave out the error that all channels share.",
    ]
    if (shared := result.spectrum.meta.get("white_depth_err")) is not None:
        legend.append(f"That error, of the white-light depth, is {shared:.3e}.")
    legend += [
        "These errors also ignore the correlations that remain. The true error of a",
        f"spectral feature is {least:.2f} to {greatest:.2f} times what they imply.",
        f"Check any detection with {_SPECTRUM} and {_COVARIANCE}.",
    ]
    _write_depths(result, errors, legend, stream)


def _write_depths(
    result: Result, errors: Floats, legend: Sequence[str], stream: BinaryIO
) -> None:
    """Write a row a channel: wavelength, depth, error and full bin width."""
    table = result.spectrum
    wavelength, depth = (floats(table[n], n) for n in ("wavelength", "depth"))
    if "bin_width" in table.colnames:
        width = floats(table["bin_width"], "bin_width")
    else:
        width = channel_widths(wavelength)
    stream.write(_header(result, [*legend, _COLUMNS]))
    np.savetxt(stream, np.transpose([wavelength, depth, errors, width]), _DIGITS)


def _write_covariance(result: Result, stream: BinaryIO) -> None:
    legend = [
        f"Use this file with {_SPECTRUM}, in place of the errors in that file.",
        f"Covariance of the depths (fraction squared), in the order of {_SPECTRUM}",
    ]
    stream.write(_header(result, legend))
    np.savetxt(stream, result.covariance, _DIGITS)


def phase_curve_files(result: Result) -> dict[str, Callable[[BinaryIO], None]]:
    """Name the writers of the day and night spectra that a result has measured."""
    files: dict[str, Callable[[BinaryIO], None]] = {}
    table = result.products.get("spectrum")
    for side in _SIDES:
        if f"{side}_covariance" not in getattr(table, "colnames", ()):
            continue
        if np.isfinite(floats(result.spectrum[side], side)).any():
            files[f"{side}.txt"] = partial(_write_side, result, side)
            files[f"{side}_covariance.txt"] = partial(_write_side_matrix, result, side)
    return files


def _write_side(result: Result, side: str, stream: BinaryIO) -> None:
    names = ("wavelength", side, f"{side}_err", "bin_width")
    legend = [
        f"The errors may be correlated between channels: see {side}_covariance.txt.",
        f"Columns: wavelength (micron), {side}, 1-sigma error, full bin width (micron)",
    ]
    stream.write(_header(result, legend, emission=True))
    columns = [floats(result.spectrum[name], name) for name in names]
    np.savetxt(stream, np.transpose(columns), _DIGITS)


def _write_side_matrix(result: Result, side: str, stream: BinaryIO) -> None:
    legend = f"Covariance (fraction squared), in the order of {side}.txt"
    stream.write(_header(result, [legend], emission=True))
    np.savetxt(stream, np.asarray(result.spectrum[f"{side}_covariance"]), _DIGITS)


def _header(result: Result, legend: Sequence[str], emission: bool = False) -> bytes:
    eclipse = emission or result.spectrum.meta.get("event") == "eclipse"
    lines = [
        f"Target: {result.meta.get('target') or 'unnamed'}",
        *(f"Warning [{flag.code}]: {flag.message}" for flag in result.warnings),
        f"Depth is {'Fp/Fs' if eclipse else '(Rp/Rs)^2'}, as a fraction (not ppm).",
        *legend,
    ]
    comments = "".join(f"# {escaped(line)}\n" for line in lines)
    return f"{SIGNATURE}{__version__}\n{comments}".encode("ascii")
