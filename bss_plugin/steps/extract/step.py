"""The ``extract`` step: detector frames to spectra."""

from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import astropy.units as u
import numpy as np
from numpy.polynomial.polynomial import polyval
from pydantic import Field

from bss_plugin._io.progress import progress
from bss_plugin._types import Floats, Ints
from bss_plugin.data.flags import flag
from bss_plugin.data.frames import Block, Frames
from bss_plugin.data.spectra import PARTS, Series, make_spectrum
from bss_plugin.errors import InputError
from bss_plugin.extraction import drift as drifts
from bss_plugin.extraction.calibration import Hints, calibrate
from bss_plugin.extraction.extractor import Extractor, Sums
from bss_plugin.extraction.robust import median
from bss_plugin.steps.declaration import step
from bss_plugin.steps.extract.doubts import flag_doubts, flag_drift

Coefficients = Annotated[tuple[float, ...], Field(min_length=1)]

_SAMPLE_PIXELS = 2**22
_CHUNK_PIXELS = 2**20  # bounds the temporary arrays


class Extracted(NamedTuple):
    """The spectra, and a record of how they were extracted."""

    spectra: Series
    extraction: dict[str, Any] | list[dict[str, Any]]


def _check(rows: tuple[int, int] | None, trace: tuple[float, ...] | None) -> None:
    if rows is not None and trace is not None:
        raise InputError("Give only one of rows and trace.")


@step(gives=("spectra", "extraction"), check=_check)
def extract(
    frames: Frames | list[Frames],
    *,
    method: Literal["optimal", "box"] = "optimal",
    aperture: Annotated[int, Field(ge=1, le=2048)] | None = None,
    background: Literal["column", "frame", "none"] = "column",
    clip: Annotated[float, Field(ge=3, le=1e9)] = 5.0,
    align: bool = False,
    rows: tuple[int, int] | None = None,
    trace: Coefficients | None = None,
    wavelength: Coefficients | None = None,
) -> Extracted:
    """Extract a spectrum from each frame, by the method of Horne (1986) or in a box.

    Parameters
    ----------
    frames : Frames or list of Frames
        One for each detector or order. Rows and columns are counted from 0.
    method : {"optimal", "box"}
        Weight pixels for least variance, or equally.
    aperture : int, optional
        Rows to take on each side of the central one. By default, four standard
        deviations of the profile, or the whole scan, and a margin for drift.
    background : {"column", "frame", "none"}
        Subtract a level for each column, which removes 1/f noise, or for each frame.
    clip : float
        Standard deviations from the profile beyond which a pixel is rejected.
    align : bool
        Shift the spectra to undo their drift along the dispersion.
    rows : pair of int, optional
        First and last row between which to seek the star.
    trace : list of float, optional
        The trace's row as a polynomial in column, constant first. By default, found.
    wavelength : list of float, optional
        Micron as a polynomial in column, constant first. By default, the frames' own.

    Returns
    -------
    spectra : Spectrum or list of Spectrum
        With the columns ``trace_position``, ``trace_width`` and ``drift`` (pixels),
        ``trace_tilt`` (rows a column) and ``background`` (a pixel).
    extraction : dict or list of dict
        The median ``image`` of the rows used, which starts at ``first_row`` and
        ``first_column``; ``trace``, (column,); ``aperture``; and the numbers of pixels
        ``rejected``, (time,), ``rejected_by_column`` and always bad, ``defects``.
    """
    several = isinstance(frames, list | tuple)
    parts = list(frames) if isinstance(frames, list | tuple) else [frames]
    if not parts or not all(isinstance(part, Frames) for part in parts):
        raise InputError("extract needs detector frames. Leave it out for spectra.")
    if len(parts) > 1 and (wavelength or trace):
        raise InputError(
            "One polynomial cannot serve several detectors or orders. Choose one with "
            "select.detector or select.order."
        )
    spectra, records = [], []
    for whole in parts:
        part, columns = _dispersed(whole, wavelength)
        centre = None if trace is None else polyval(columns, trace)
        hints = Hints(_allowed(part, rows, centre), background, centre, aperture)
        extractor, image = _calibrated(part, hints)
        sums = _sums(part, extractor, method == "optimal", clip)
        flag_doubts(_name(part), extractor, sums, image, background != "none")
        spectra.append(_spectrum(part, sums, align))
        records.append(_record(part, extractor, sums, image, int(columns[0]), method))
    return Extracted(spectra, records) if several else Extracted(*spectra, *records)


def _name(frames: Frames) -> str:
    labels = [f"{n} {frames.meta[n]}" for n in PARTS if frames.meta.get(n) is not None]
    return f" ({', '.join(labels)})" if labels else ""


def _dispersed(frames: Frames, given: tuple[float, ...] | None) -> tuple[Frames, Ints]:
    """Cut the frames to the columns that have wavelengths."""
    columns = np.arange(frames.shape[1])
    waves = frames.wavelength if given is None else polyval(columns, given)
    if waves is None or np.isfinite(waves).sum() < 8:
        raise InputError(
            f"The frames{_name(frames)} have no wavelengths, or have them in fewer "
            "than 8 columns. Give the wavelength in micron as a polynomial in the "
            "column number, as in extract.wavelength = [c0, c1]."
        )
    steps = np.diff(waves)
    if given and not (waves.min() > 0 and (all(steps > 0) or all(steps < 0))):
        raise InputError(
            "extract.wavelength must be positive, and rise or fall steadily, over "
            f"columns 0 to {columns[-1]}. Give the polynomial's coefficients in "
            "micron, with the constant term first."
        )
    if not len(frames.time) or frames.shape[0] < 3:
        raise InputError("extract needs at least one frame, of three rows or more.")
    first, last = np.flatnonzero(np.isfinite(waves))[[0, -1]]
    kept = slice(first, last + 1)

    def load(index: Ints) -> Block:
        data, variance = frames.load(index)
        return Block(data[..., kept], None if variance is None else variance[..., kept])

    # The shape stays whole, since it sets how much is read at once.
    return replace(frames, load=load, wavelength=waves[kept]), columns[kept]


def _allowed(frames: Frames, rows: Any, centre: Floats | None) -> Any:
    height = frames.shape[0]
    rows = frames.meta.get("rows") if rows is None else rows
    first, last = (0, height) if rows is None or centre is not None else sorted(rows)
    allowed = (np.arange(height) >= first) & (np.arange(height) <= last)
    if not allowed.any() or (
        centre is not None and not np.any((centre >= 0) & (centre <= height - 1))
    ):
        raise InputError(
            f"The star's rows lie off the frames, which have rows 0 to {height - 1}. "
            "Correct extract.rows or extract.trace."
        )
    return allowed


def _sampled(frames: Frames) -> Ints:
    """Choose exposures across the series, and from each direction of a scan."""
    count = int(np.clip(_SAMPLE_PIXELS // np.prod(frames.shape), 6, 64))
    ways = _directions(frames)
    groups = [np.flatnonzero(ways == way) for way in np.unique(ways)]
    each = max(count // len(groups), 1)
    picks = [g[np.linspace(0, len(g) - 1, each).round().astype(int)] for g in groups]
    return np.unique(np.concatenate(picks))


def _directions(frames: Frames) -> Ints:
    if frames.meta.get("scanned") and "scan" in frames.columns:
        return np.unique(frames.columns["scan"], return_inverse=True)[1]
    return np.zeros(len(frames.time), int)


def _calibrated(frames: Frames, hints: Hints) -> tuple[Extractor, Floats]:
    index = _sampled(frames)
    sample, stated = frames.load(index)
    if stated is not None:
        stated = median(np.where((stated > 0) & np.isfinite(sample), stated, np.nan))
        stated = stated if np.isfinite(stated).any() else None
    hints = replace(
        hints,
        scans=_directions(frames)[index] if frames.meta.get("scanned") else None,
        gain=frames.meta.get("gain"),
        read_noise=frames.meta.get("read_noise"),
    )
    try:
        extractor = calibrate(sample, stated, hints)
    except InputError as error:
        raise InputError(f"Step 'extract'{_name(frames)}: {error}") from None
    if stated is None and not hints.gain:
        flag(
            "noise-measured",
            f"The frames{_name(frames)} state neither variance nor gain, so the errors "
            "come from the scatter of their pixels.",
            severity="note",
        )
    return extractor, median(sample[:, extractor.layout.band])


def _sums(frames: Frames, extractor: Extractor, optimal: bool, clip: float) -> Sums:
    shape = len(frames.time), len(extractor.level)
    sums = Sums(
        np.empty(shape),
        np.empty(shape),
        np.empty(shape, np.float32),
        *np.empty((4, shape[0])),
    )
    size = max(_CHUNK_PIXELS // (frames.shape[0] * shape[1]), 1)
    with progress(f"Extracting{_name(frames)}", len(frames.time)) as advance:
        for index, (data, variance) in frames.blocks():
            for start in range(0, len(index), size):
                cut = slice(start, start + size)
                stated = None if variance is None else variance[cut]
                found = extractor.extract(data[cut], stated, optimal, clip)
                for whole, piece in zip(sums, found, strict=True):
                    whole[index[cut]] = piece
            advance(len(index))
    return sums


def _spectrum(frames: Frames, sums: Sums, align: bool) -> Series:
    drift, precision = drifts.measure_drift(sums.flux, sums.error)
    flag_drift(_name(frames), drift, precision, align)
    if align and len(drift) > 1:
        if precision > max(0.05, np.std(drift) / 2):
            flag(
                "drift-uncertain",
                f"The drift{_name(frames)} is known to only {precision:.2g} pixels in "
                "each exposure, so aligning the spectra may add noise. Try "
                "extract.align = false.",
            )
        drifts.align(sums.flux, sums.error, drift)
    columns = {name: getattr(sums, name) for name in Sums._fields[3:]}
    unit = u.Unit(frames.meta.get("unit") or "", parse_strict="silent")
    return make_spectrum(
        frames.time,
        frames.wavelength,
        sums.flux if isinstance(unit, u.UnrecognizedUnit) else sums.flux << unit,
        sums.error,
        columns={**frames.columns, **columns, "drift": drift},
        meta=frames.meta,
    )


def _record(
    frames: Frames,
    extractor: Extractor,
    sums: Sums,
    image: Floats,
    first_column: int,
    method: str,
) -> dict[str, Any]:
    layout = extractor.layout
    return {
        **{n: frames.meta[n] for n in PARTS if frames.meta.get(n) is not None},
        "method": method,
        "image": image.astype(np.float32),
        "first_row": int(layout.band.start),
        "first_column": first_column,
        "trace": layout.centre,
        "aperture": layout.half,
        "tolerance": extractor.tolerance,
        "defects": int(np.sum(layout.on_detector & ~extractor.usable)),
        "rejected": sums.rejected.sum(axis=1).astype(int),
        "rejected_by_column": sums.rejected.sum(axis=0).astype(int),
    }
