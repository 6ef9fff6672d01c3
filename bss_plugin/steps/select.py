"""The ``select`` step: cutting a series by time, wavelength, order or quality."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from astropy.table import Table
from numpy.typing import NDArray
from pydantic import Field

from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.data import sampling, spectra, visits
from bss_plugin.data.flags import flag
from bss_plugin.data.frames import Frames
from bss_plugin.data.grid import carried, days, microns
from bss_plugin.data.lineage import Lineage
from bss_plugin.data.spectra import Series, Spectrum
from bss_plugin.errors import InputError
from bss_plugin.steps.declaration import step

Range = tuple[float, float]
Columns = Mapping[str, NDArray[Any]]

_QUALITY = ("quality", "dq", "QUALITY", "DQ")


def _check(
    time: Range | None, exclude: tuple[Range, ...], wavelength: Range | None
) -> None:
    ranges = [("time", time), ("wavelength", wavelength)]
    for name, span in [*ranges, *(("exclude", span) for span in exclude)]:
        if span is not None and span[0] >= span[1]:
            raise InputError(
                f"{name} = {list(span)} is empty. Put the lower limit first."
            )


@step(gives="data", check=_check)
def select(
    data: Series,
    *,
    time: Range | None = None,
    exclude: tuple[Range, ...] = (),
    orbits: tuple[int, ...] = (),
    drop_orbits: tuple[int, ...] = (),
    wavelength: Range | None = None,
    order: int | None = None,
    detector: str | None = None,
    quality: Annotated[int, Field(ge=0, lt=2**63)] = 0,
) -> Series:
    """Keep part of a series. Ranges include their limits.

    Parameters
    ----------
    data : Table, Spectrum, Frames, or a list of Spectrum or of Frames
        The series.
    time : [float, float], optional
        The first and last time to keep, in days on the data's own clock.
    exclude : list of [float, float]
        Ranges of time to leave out, such as spot crossings and flares.
    orbits : list of int
        The telescope's orbits to keep, as in the orbit column. If there is none, it
        is added, counting from 1 in each visit.
    drop_orbits : list of int
        Orbits to leave out, such as [1] for the first of each HST visit.
    wavelength : [float, float], optional
        The shortest and longest wavelength to keep, in micron.
    order : int, optional
        The spectral order to keep.
    detector : str, optional
        The detector to keep, in upper or lower case.
    quality : int
        Leave out samples whose quality or dq column has any of these bits set.

    Returns
    -------
    Table, Spectrum, Frames or list
        A copy of the selection, in the form given.
    """
    cuts = _Cuts(
        time, exclude, orbits, drop_orbits, wavelength, order, detector, quality
    )
    if spectra.kind_of(data) == "lightcurves":
        return _select_rows(data, cuts)
    parts = spectra.parts_of(data)
    choose = _select_frames if isinstance(parts[0], Frames) else _select_spectrum
    kept = [cut for part in parts if (cut := choose(part, cuts)) is not None]
    contents = [_contents(part, cuts) for part in parts]
    before = np.concatenate([part["time"] for part in contents])
    cuts.check_excluded(before)
    if not kept:
        raise _empty(contents)
    after = np.concatenate([_contents(part, cuts)["time"] for part in kept])
    cuts.check_visits(
        visits.marked(visits.numbered(before)), before, np.isin(before, after)
    )
    if choose is _select_spectrum:
        given = np.concatenate([part["wavelength"] for part in contents])
        left = np.concatenate([_contents(part, cuts)["wavelength"] for part in kept])
        for part in kept:
            _record_channels(part, given, left)
    return kept if isinstance(data, list | tuple) else kept[0]


@dataclass(frozen=True)
class _Cuts:
    time: Range | None
    exclude: tuple[Range, ...]
    orbits: tuple[int, ...]
    drop_orbits: tuple[int, ...]
    wavelength: Range | None
    order: int | None
    detector: str | None
    quality: int

    def numbered(self, time: Floats, columns: Columns) -> dict[str, NDArray[Any]]:
        """Add the orbit column if it is needed, for the visits that lack it."""
        if not (self.orbits or self.drop_orbits):
            return dict(columns)
        given = columns.get("orbit", np.full(len(time), np.nan))
        if given.dtype.kind != "f":
            return dict(columns)
        orbit = given.copy()
        for mine in _each_visit(time, columns):
            if np.isnan(given[mine]).all():
                orbit[mine] = _orbit_numbers(time[mine])
        whole = "orbit" not in columns
        return {
            **columns,
            "orbit": np.nan_to_num(orbit).astype(int) if whole else orbit,
        }

    def check_excluded(self, time: Floats) -> None:
        """Flag each excluded range that holds none of the series' times."""
        for span in self.exclude:
            if not _within(time, span).any():
                flag(
                    "nothing-excluded",
                    f"select.exclude = {list(span)} holds no sample: the times run "
                    f"from {np.nanmin(time):.5f} to {np.nanmax(time):.5f}. Give the "
                    "range in the same time system.",
                )

    def check_visits(
        self, rows: Mapping[Any, Bools], time: Floats, kept: Bools
    ) -> None:
        """Flag each visit that is lost whole, unless it was cut out by its times."""
        wanted = self.times(time)
        for mine in rows.values():
            if wanted[mine].any() and not kept[mine].any():
                flag(
                    "visit-left-out",
                    f"Nothing of the visit from {np.nanmin(time[mine]):.4f} to "
                    f"{np.nanmax(time[mine]):.4f} passes the settings of select, so it "
                    "is left out.",
                )

    def times(self, time: Floats) -> Bools:
        """Mark the times that are inside the range, and not excluded."""
        keep = _within(time, self.time)
        for span in self.exclude:
            keep &= ~_within(time, span)
        return keep

    def samples(self, columns: Columns) -> Bools:
        """Mark the samples that pass every cut but that in wavelength."""
        keep = self.times(columns["time"])
        if self.orbits:
            keep &= np.isin(columns["orbit"], self.orbits)
        if self.drop_orbits:
            keep &= ~np.isin(columns["orbit"], self.drop_orbits)
        if self.order is not None:
            keep &= _column(columns, "order") == self.order
        if self.detector is not None:
            names = np.char.lower(_column(columns, "detector").astype(str))
            keep &= np.char.strip(names) == self.detector.lower()
        if self.quality:
            keep &= _bits(_column(columns, *_QUALITY)) & self.quality == 0
        return keep


def _select_rows(table: Table, cuts: _Cuts) -> Table:
    names = ("visit", "orbit", *spectra.PARTS, *_QUALITY)
    given = [n for n in names if n in table.colnames]
    time, wavelength = (
        days(_column(table.columns, "time")),
        microns(_column(table.columns, "wavelength")),
    )
    columns = cuts.numbered(time, {name: carried(table[name], name) for name in given})
    columns |= {"time": time, "wavelength": wavelength}
    keep = cuts.samples(columns) & _within(wavelength, cuts.wavelength)
    cuts.check_excluded(time)
    if not keep.any():
        raise _empty([columns])
    if not keep.all():
        cuts.check_visits(visits.visit_rows(table), time, keep)
    kept = table[keep]
    if cuts.orbits or cuts.drop_orbits:
        kept["orbit"] = columns["orbit"][keep]
    _record_channels(kept, wavelength, wavelength[keep])
    return kept


def _record_channels(kept: Table | Spectrum, given: Floats, left: Floats) -> None:
    """Remember the input's wavelengths in the selection, if any were left out."""
    lineage = Lineage.of(kept.meta, given)
    if not np.isin(lineage.bin, np.unique(left)).all():
        kept.meta = {**kept.meta, **lineage.as_meta()}


def _select_spectrum(spectrum: Spectrum, cuts: _Cuts) -> Spectrum | None:
    columns = _contents(spectrum, cuts)
    times = cuts.samples(columns)
    pixels = _within(columns["wavelength"], cuts.wavelength)
    if not (times.any() and pixels.any()):
        return None
    added = {"orbit": columns["orbit"]} if "orbit" in columns else {}
    return spectra.cut_spectrum(spectrum, times, pixels, **added)


def _select_frames(frames: Frames, cuts: _Cuts) -> Frames | None:
    columns = _contents(frames, cuts)
    if cuts.wavelength is not None:
        if frames.wavelength is None:
            raise InputError(
                "The frames have no wavelengths yet. Select after extract."
            )
        inside = _within(frames.wavelength, cuts.wavelength)
        if not inside.any():
            return None
        frames = replace(frames, wavelength=np.where(inside, frames.wavelength, np.nan))
    added = {"orbit": columns["orbit"]} if "orbit" in columns else {}
    times = cuts.samples(columns)
    return (
        replace(frames, columns={**frames.columns, **added}).cut(times)
        if times.any()
        else None
    )


def _contents(part: Spectrum | Frames, cuts: _Cuts) -> Columns:
    if isinstance(part, Frames):
        time, given = part.time, part.columns
        wavelength = np.empty(0) if part.wavelength is None else part.wavelength
    else:
        time, given = spectra.times_of(part), spectra.columns_of(part)
        wavelength = microns(part.spectral_axis)
    meta = part.meta
    return {
        **cuts.numbered(time, given),
        **{n: np.array([meta[n]]) for n in spectra.PARTS if meta.get(n) is not None},
        "time": time,
        "wavelength": wavelength,
    }


def _each_visit(time: Floats, columns: Columns) -> list[Bools]:
    """Mark the samples of each visit, as the gaps and any visit column divide them."""
    by_gap = visits.marked(visits.numbered(time)).values()
    if "visit" not in columns:
        return list(by_gap)
    named = visits.marked(np.asarray(columns["visit"])).values()
    return [both for a in by_gap for b in named if (both := a & b).any()]


def _orbit_numbers(time: Floats) -> Ints:
    """Count one visit's orbits from 1; times may repeat and be in any order."""
    times, place = np.unique(time, return_inverse=True)
    return sampling.orbits(times)[place]


def _within(values: Floats, span: Range | None) -> Bools:
    if span is None:
        return np.ones(len(values), bool)
    return (values >= span[0]) & (values <= span[1])


def _bits(quality: NDArray[Any]) -> Ints:
    """Read quality flags; one that is missing has every bit set."""
    if quality.dtype.kind not in "biuf":
        raise InputError("The quality column holds text. Give integer bit flags.")
    return np.nan_to_num(quality, nan=-1).astype(np.int64)


def _column(columns: Columns, *names: str) -> NDArray[Any]:
    for name in names:
        if name in columns:
            return columns[name]
    raise InputError(
        f"The data have no {names[0]!r} to select by. Add it as a column, or to a "
        "spectrum's meta."
    )


def _empty(parts: list[Columns]) -> InputError:
    found = []
    for name in ("time", "wavelength", "orbit", *spectra.PARTS):
        arrays = [part[name] for part in parts if name in part]
        values = np.unique(np.concatenate(arrays or [np.empty(0)]))
        values = values[values == values]  # without NaN
        if len(values) and name in ("time", "wavelength"):
            unit = "d" if name == "time" else "um"
            found.append(f"{name} {values[0]:.11g} to {values[-1]:.11g} {unit}")
        elif len(values):
            found.append(f"{name} {', '.join(map(str, values))}")
    return InputError(
        f"The selection is empty. The data span {'; '.join(found) or 'no rows'}. "
        "Widen the settings of select."
    )
