"""Hubble WFC3/IR grism series, staring or scanned: ``_ima`` and ``_flt`` files."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.data.flags import flag
from bss_plugin.data.frames import Block, Frames
from bss_plugin.errors import InputError
from bss_plugin.extraction import scans
from bss_plugin.readers import fitsfile
from bss_plugin.readers.declaration import Reader
from bss_plugin.readers.hst import exposures as hstfiles
from bss_plugin.readers.hst import grism as hstgrism
from bss_plugin.readers.hst.exposures import Exposure
from bss_plugin.readers.hst.place import Grism

# Decoding error, fill value, bad pixel, saturated, bad flat. Bits 2048 and 8192 fall on
# the star.
_BAD_BITS = 1 | 2 | 4 | 256 | 512
_GAIN = 2.35  # electrons a count, the mean of the four amplifiers
_READ_NOISE = 20 / np.sqrt(2)  # electrons; headers give that of a pair of reads
_BORDER = 5  # reference pixels around an _ima
_SHORTEST_SCAN = 0.5  # arcsec

# Kuntschner et al., WFC3 ISR 2009-17 and 2009-18, in Angstrom: the terms in 1 and x of
# the wavelength at the star, and those in 1, x, y, xx, xy and yy of the step.
_G102 = (
    (6387.38, 4.55507e-2),
    (23.5716, 3.60396e-4, 1.58739e-3, -4.25234e-7, -6.53726e-8, -6.75872e-8),
)
_G141 = (
    (8954.31, 9.35925e-2),
    (45.1423, 3.17239e-4, 2.17055e-3, -7.42504e-7, 3.48639e-7, 3.09213e-7),
)


def _solution(
    start: Sequence[float], step: Sequence[float], x: float, y: float
) -> tuple[float, float]:
    terms = [1, x, y, x * x, x * y, y * y]
    return 1e-4 * np.dot(start, terms[:2]), 1e-4 * np.dot(step, terms)


# The ends of G141 are measured on HD 209458, whose direct image and Paschen beta line
# agree. Those of G102 follow from its throughput curve, whose blue end is so gentle
# that a star's colour moves it. The lines are the calcium triplet's two strongest,
# Paschen delta, gamma and beta, and a dip in G141's own throughput.
GRISMS = {
    "G102": Grism(
        partial(_solution, *_G102),
        band=(0.82, 1.13),
        edges=(0.796, 1.1467),
        tolerances=(12.0, 4.0),
        lines=(0.8544, 0.8665, 1.0052, 1.0941),
    ),
    "G141": Grism(
        partial(_solution, *_G141),
        band=(1.125, 1.65),
        edges=(1.0875, 1.6725),
        tolerances=(3.0, 3.0),
        lines=(1.2822, 1.382),
    ),
}


def read(
    paths: Sequence[Path],
    *,
    zero_point: float | None = None,
    band: tuple[float, float] | None = None,
    scan_margin: Annotated[float, Field(ge=1)] = 15.0,
) -> Frames | list[Frames]:
    """Read WFC3/IR grism exposures, with any direct images of the same visits.

    Parameters
    ----------
    paths : sequence of Path
        ``_ima`` or ``_flt`` files. Scans are best given as ``_ima``.
    zero_point : float, optional
        The column, from 0 in the grism files' arrays, of the star without the grism.
        By default it is measured in the direct images, or else from the spectrum.
    band : [float, float], optional
        The wavelengths to extract, in micron. By default the whole first order is
        extracted, and its well-lit part is binned.
    scan_margin : float
        Rows kept on each side of those that the star crossed between two reads.
        Lower it to shut out a close companion.

    Returns
    -------
    Frames or list of Frames
        Images in electrons; a list, if visits differ in their set-up. Scans have a
        column ``scan``: 0 for forward scans, which run up the rows, and 1 for reverse
        ones.
    """
    for path in paths:
        if (header := fitsfile.primary_header(path)) and header.get("DETECTOR") != "IR":
            raise InputError(
                f"{path} is from the {header.get('DETECTOR')} channel of WFC3. Only "
                "IR is read: extract its spectra elsewhere, and give them as a table."
            )
    series = partial(_series, zero_point=zero_point, band=band, scan_margin=scan_margin)
    return hstfiles.together_or_apart(series, paths, zero_point)


def _series(
    paths: Sequence[Path],
    zero_point: float | None,
    band: tuple[float, float] | None,
    scan_margin: float,
) -> Frames:
    exposures, frames = hstgrism.read_series(paths, _CAMERA, zero_point, None, band)
    if not frames.meta["scanned"]:
        return frames
    assert frames.wavelength is not None
    columns = hstgrism.within(frames.wavelength, frames.meta["passband"])
    _check_scans(exposures, columns)
    frames = replace(frames, columns={**frames.columns, "scan": _directions(exposures)})
    if exposures[0].sets == 1:
        return frames
    differenced = partial(_differenced, columns=columns, margin=scan_margin)
    return replace(frames, load=hstfiles.loader(exposures, differenced))


def _image(exposure: Exposure) -> Block:
    block = hstfiles.read_image(exposure, _GAIN, _BAD_BITS)
    if exposure.sets > 1:
        _mask_border(block.data)
    return block


def _mask_border(images: Floats) -> None:
    images[..., :_BORDER, :] = images[..., -_BORDER:, :] = np.nan
    images[..., :_BORDER] = images[..., -_BORDER:] = np.nan


def _differenced(exposure: Exposure, columns: Bools, margin: float) -> Block:
    path, reads = exposure.path, np.zeros((exposure.sets, *exposure.shape))
    with fitsfile.opened(path, checked=False) as hdus:
        bad = hstfiles.plane(path, hdus, "DQ", 1).astype(int) & _BAD_BITS != 0
        # The file starts with the last read. The zeroth is taken off them all already.
        for version in range(1, exposure.sets):
            data = hstfiles.plane(path, hdus, "SCI", version)
            seconds = hdus["SCI", version].header["SAMPTIME"]
            reads[-version] = data * hstfiles.electrons(exposure, _GAIN, seconds)
    reads[:, bad] = np.nan
    _mask_border(reads)
    try:
        return Block(
            *scans.sum_differences(
                reads, columns, margin=margin, read_noise=_READ_NOISE
            )
        )
    except ValueError as error:
        raise InputError(f"{path}: {error}. Lower read.scan_margin.") from None


def _directions(exposures: Sequence[Exposure]) -> Ints:
    """Label reverse scans 1. POSTARG2 is where a scan ends, so theirs is the lower."""
    reverse = []
    for visit in hstfiles.by_visit(exposures):
        end = np.array([exposure.number("POSTARG2", 0) for exposure in visit])
        both_ways = np.ptp(end) > _SHORTEST_SCAN
        reverse.append(end < ((end.min() + end.max()) / 2 if both_ways else 0))
    return np.concatenate(reverse).astype(int)


def _check_scans(exposures: Sequence[Exposure], columns: Bools) -> None:
    for exposure in exposures:
        if exposure.sets == 1 and exposure.text("CRCORR") == "COMPLETE":
            raise InputError(
                f"{exposure.path} is a scan that was fitted as a ramp, which takes the "
                "star for a cosmic ray. Give the _ima files."
            )
    if exposures[0].sets == 1:
        flag(
            "scan-without-reads",
            "These scans are _flt files, so each image includes all of the sky and "
            "any other star that the scan overlaps. Give the _ima files if you have "
            "them, because their separate reads let both be removed.",
            severity="note",
        )
    border = _BORDER if exposures[0].sets > 1 else 0
    for exposure in exposures[:2]:
        low, high = scans.lit_rows(_image(exposure).data, columns)
        if min(low, exposure.shape[0] - 1 - high) < border + 2:
            flag(
                "scan-off-detector",
                f"The scan in {exposure.path} reaches the edge of the array, so the "
                "flux follows the pointing. Add trace_position to fit.regressors.",
            )
            return


_CAMERA = hstgrism.Camera(
    GRISMS, "_ima or _flt", 1024, _image, columns_per_arcsec=1 / 0.1355, saturated=256
)


def _describe(path: Path) -> str:
    exposure = hstfiles.survey(path)[0]
    if exposure.text("DETECTOR") != "IR":
        return exposure.summary(f"{exposure.text('DETECTOR')} exposure (not read)")
    return _CAMERA.describe(path)


READER = Reader(
    "wfc3",
    "Hubble WFC3/IR grism exposures (_ima, _flt) and their direct images.",
    partial(hstfiles.made_by, "WFC3"),
    read,
    describe=_describe,
)
