"""Time series of spectra: a specutils Spectrum, or one for each detector or order.

The flux is ``(time, wavelength)``. ``meta["time"]`` holds the times, and
``meta["columns"]`` any other values that belong to each time.
"""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, Literal, TypeAlias

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time
from numpy.typing import NDArray

from bss_plugin._types import Bools, Floats
from bss_plugin.data.deferred import Deferred
from bss_plugin.data.frames import Frames
from bss_plugin.data.grid import Grid, carried, days, microns
from bss_plugin.data.names import exposure_seconds
from bss_plugin.data.sampling import cadence
from bss_plugin.errors import InputError

# specutils takes a second to import, so annotations do not name its class.
Spectrum: TypeAlias = Any
Series: TypeAlias = Any  # a Table, a Spectrum or a list of Spectra

PARTS = ("order", "detector")


def make_spectrum(
    time: Any,
    wavelength: Any,
    flux: Any,
    error: Any = None,
    *,
    columns: Mapping[str, Any] | None = None,
    meta: Mapping[str, Any] | None = None,
) -> Spectrum:
    """Build a time series of spectra.

    Parameters
    ----------
    time : ndarray, Quantity or Time, (time,)
        Mid-exposure times; bare numbers are days.
    wavelength : ndarray or Quantity, (wavelength,)
        In any order; bare numbers are micron. Pixels where it is NaN are left out.
    flux : ndarray or Quantity, (time, wavelength)
        NaN where masked.
    error : ndarray or Quantity, (time, wavelength), optional
        Standard deviations of the flux.
    columns : mapping of str to ndarray, optional
        Other values, each (time,), to carry into the light-curve table.
    meta : mapping, optional
        ``order``, ``detector``, ``target``, ``time_system`` and ``exposure`` (s).
        ``passband`` is the ``[low, high]``, in micron, that `bin` uses unless it is
        given edges.

    Returns
    -------
    specutils.Spectrum
        A copy of the data, by ascending wavelength.
    """
    import specutils
    from astropy.nddata import StdDevUncertainty

    waves, unit = microns(wavelength), getattr(flux, "unit", None) or u.one
    shape = len(days(time)), len(waves)
    if np.shape(flux) != shape or (error is not None and np.shape(error) != shape):
        raise InputError(
            f"The flux, and its error, must have the shape (time, wavelength), here "
            f"{shape}; the flux has {np.shape(flux)}."
        )
    keep = np.argsort(waves)[: np.isfinite(waves).sum()]
    if np.any(np.diff(waves[keep]) == 0):
        raise InputError("A wavelength occurs twice. Make one spectrum an order.")
    if error is not None:
        error = StdDevUncertainty(_values(error, unit)[:, keep], copy=False)
    return specutils.Spectrum(
        flux=_values(flux, unit)[:, keep] << unit,
        spectral_axis=waves[keep] * u.um,
        uncertainty=error,
        spectral_axis_index=1,
        meta={
            **(meta or {}),
            "time": time.copy() if isinstance(time, Time) else days(time),
            "columns": dict(columns or {}),
        },
    )


def kind_of(data: Series) -> Literal["frames", "spectra", "lightcurves"]:
    """Say which product this is, or raise `InputError` if it is none."""
    if isinstance(data, Table | Deferred):
        return "lightcurves"
    specutils, parts = sys.modules.get("specutils"), parts_of(data)
    if parts and all(isinstance(part, Frames) for part in parts):
        return "frames"
    if specutils and parts and all(isinstance(p, specutils.Spectrum) for p in parts):
        return "spectra"
    raise InputError(
        f"Cannot use this {type(data).__name__} as a time series. Give a light-curve "
        "Table, a Spectrum with flux (time, wavelength), or a list of Spectra. To a "
        "run, give arrays as {'time': ..., 'wavelength': ..., 'flux': ...}."
    )


def as_grid(data: Series) -> Grid:
    """Lay out a Table, a Spectrum or a list of Spectra as one grid.

    Spectra are joined along wavelength. They must share their times and not overlap.
    """
    if isinstance(data, Deferred):
        return data.grid()
    if (kind := kind_of(data)) == "lightcurves":
        return Grid.from_table(data)
    if kind == "frames":
        raise InputError(
            "The input is detector frames. Use the instrument's step file, which "
            "extracts them first; `bss steps` lists the step files."
        )
    grids = sorted(map(_grid, parts_of(data)), key=lambda grid: grid.wavelength[0])
    return grids[0] if len(grids) == 1 else _joined(grids)


def parts_of(data: Series) -> list[Spectrum]:
    """List the spectra, be there one or several."""
    return list(data) if isinstance(data, list | tuple) else [data]


def times_of(spectrum: Spectrum) -> Floats:
    """Give a spectrum's times in days, checked against its flux."""
    if spectrum.flux.ndim != 2:
        raise InputError(
            f"The spectrum's flux has the shape {spectrum.flux.shape}. A time series "
            "needs (time, wavelength)."
        )
    if (given := _given_time(spectrum)) is None:
        raise InputError(
            'The spectrum has no times. Put mid-exposure times in meta["time"].'
        )
    time, rows = days(given), len(_by_time(spectrum, spectrum.flux))
    if len(time) != rows:
        raise InputError(
            f'The spectrum has {rows} exposures, but meta["time"] has {len(time)}. '
            "Slicing a Spectrum leaves its meta whole: use the select step."
        )
    return time


def columns_of(spectrum: Spectrum) -> dict[str, NDArray[Any]]:
    """Give the values that a spectrum carries for each time, each (time,)."""
    shape, columns = times_of(spectrum).shape, spectrum.meta.get("columns") or {}
    for name, values in columns.items():
        if np.shape(values) != shape or name in (
            "time",
            "wavelength",
            "flux",
            "flux_err",
            "bin_width",
        ):
            raise InputError(
                f'meta["columns"][{name!r}] must hold one value for each of the '
                f"{shape[0]} times, under a name that the table does not itself use."
            )
    return {name: carried(values, name) for name, values in columns.items()}


def cut_spectrum(
    spectrum: Spectrum, times: Bools, pixels: Bools, **columns: NDArray[Any]
) -> Spectrum:
    """Copy the given times and pixels of a spectrum, with any further columns."""
    flux, error = _arrays(spectrum)
    cells, given = np.ix_(times, pixels), _given_time(spectrum)
    columns = {**(spectrum.meta.get("columns") or {}), **columns}
    return make_spectrum(
        (given if isinstance(given, Time) else days(given))[times],
        microns(spectrum.spectral_axis)[pixels],
        flux[cells] << spectrum.flux.unit,
        None if error is None else error[cells],
        columns={
            name: (np.array(v) if isinstance(v, list | tuple) else v)[times]
            for name, v in columns.items()
        },
        meta={key: value for key, value in spectrum.meta.items() if key != "times"},
    )


def with_level(spectrum: Spectrum, fraction: float) -> Spectrum:
    """Give 1 + ``fraction`` times a spectrum's flux, with its errors scaled alike."""
    flux, error = _arrays(spectrum)
    return make_spectrum(
        _given_time(spectrum),
        spectrum.spectral_axis,
        1 + fraction * flux,
        None if error is None else fraction * error,
        columns=spectrum.meta.get("columns"),
        meta=spectrum.meta,
    )


def channel_widths(wavelength: Floats) -> Floats:
    """Give widths at which ascending channels touch, except across a gap."""
    if len(wavelength) < 2:
        return np.zeros(len(wavelength))
    steps = np.pad(np.diff(wavelength), 1, mode="edge")
    low, high = np.sort([steps[:-1], steps[1:]], axis=0)
    return np.where(high > 1.9 * low, low, (low + high) / 2)


def passbands(meta: Mapping[str, Any]) -> Floats:
    """Give ``meta["passband"]`` in micron, (range, 2), with no rows if there is none.

    It is one ``[low, high]``, or a list of them where several spectra were joined.
    """
    if (given := meta.get("passband")) is None:
        return np.empty((0, 2))
    try:
        bands = np.atleast_2d(u.Quantity(given, u.um).value)
    except (TypeError, ValueError):
        bands = np.empty((0, 0))
    if bands.shape[1:] != (2,) or not np.all(bands[:, 0] < bands[:, 1]):
        raise InputError(
            f'meta["passband"] is {given!r}. Give [low, high] in micron, or remove it.'
        )
    return bands


def _given_time(spectrum: Spectrum) -> Any:
    return spectrum.meta.get("time", spectrum.meta.get("times"))


def _by_time(spectrum: Spectrum, array: Any) -> Any:
    return array.T if spectrum.spectral_axis_index == 0 else array


def _values(array: Any, unit: u.UnitBase) -> Floats:
    plain = getattr(array, "unmasked", array)
    plain = plain.to_value(unit) if isinstance(plain, u.Quantity) else plain
    values, mask = np.asarray(plain, dtype=np.float64), getattr(array, "mask", False)
    return np.where(mask, np.nan, values) if np.any(mask) else values


def _arrays(spectrum: Spectrum) -> tuple[Floats, Floats | None]:
    """Give flux and error as (time, wavelength), the flux NaN where masked."""
    from astropy.nddata import StdDevUncertainty

    flux = _values(spectrum.flux, spectrum.flux.unit)
    if spectrum.mask is not None:
        flux = np.where(spectrum.mask, np.nan, flux)
    if (given := spectrum.uncertainty) is None:
        return _by_time(spectrum, flux), None
    if given.uncertainty_type not in ("std", "var", "ivar"):
        raise InputError(
            "The spectrum's uncertainty is of unknown kind. Give a StdDevUncertainty."
        )
    if given.uncertainty_type != "std":
        with np.errstate(divide="ignore", invalid="ignore"):
            given = given.represent_as(StdDevUncertainty)
    error = _values(
        given.array << (given.unit or spectrum.flux.unit), spectrum.flux.unit
    )
    return _by_time(spectrum, flux), _by_time(spectrum, error)


def _grid(spectrum: Spectrum) -> Grid:
    time, waves = times_of(spectrum), microns(spectrum.spectral_axis)
    rows = np.argsort(time)[: np.isfinite(time).sum()]
    if len(rows) < 2 or np.any(np.diff(time[rows]) == 0):
        raise InputError(
            f"The spectrum's {len(time)} exposures have {len(np.unique(time[rows]))} "
            'distinct times. Put each one\'s own mid-time, in days, in meta["time"].'
        )
    pixels = slice(None, None, -1 if waves[0] > waves[-1] else 1)
    flux, error = (a if a is None else a[rows].T[pixels] for a in _arrays(spectrum))
    assert flux is not None
    bad = ~np.isfinite(flux)
    if error is not None and np.any(positive := error > 0):
        bad |= ~positive | np.isinf(error)
        error[bad] = np.nan
    else:
        error = None
    flux[bad] = np.nan
    columns = {name: v[None, rows] for name, v in columns_of(spectrum).items()}
    columns["bin_width"] = channel_widths(waves[pixels])[:, None]
    for name in PARTS:
        if spectrum.meta.get(name) is not None:
            columns[name] = np.full((len(waves), 1), spectrum.meta[name])
    given = {**(spectrum.meta.get("columns") or {}), "flux": spectrum.flux}
    units = {name: str(getattr(v, "unit", None) or "") for name, v in given.items()}
    units = {name: unit for name, unit in units.items() if unit}
    if "exposure" in units and u.s.is_equivalent(units["exposure"]):
        columns["exposure"] = u.Unit(units["exposure"]).to(u.s, columns["exposure"])
        units["exposure"] = "s"
    return Grid(time[rows], waves[pixels], flux, error, columns, units, _meta(spectrum))


def _meta(spectrum: Spectrum) -> dict[str, Any]:
    given = spectrum.meta
    meta: dict[str, Any] = {
        key: str(given[key]) for key in ("target", "time_system") if given.get(key)
    }
    if isinstance(_given_time(spectrum), Time):
        barycentric = meta.get("time_system", "").upper().startswith("B")
        meta["time_system"] = "BJD_TDB" if barycentric else "JD_TDB"
    if given.get("exposure") is not None:
        meta["exposure"] = exposure_seconds(given["exposure"])
    if "input_channels" in given:
        meta["input_channels"] = given["input_channels"]
    if len(bands := passbands(given)):
        meta["passband"] = (bands[0] if len(bands) == 1 else bands).tolist()
    return meta


def _joined(grids: Sequence[Grid]) -> Grid:
    for blue, red in pairwise(grids):
        _check_joinable(blue, red)
    errors = [grid.error for grid in grids if grid.error is not None]
    names = [n for n in grids[0].columns if all(n in g.columns for g in grids)]
    return replace(
        grids[0],
        wavelength=np.concatenate([grid.wavelength for grid in grids]),
        flux=np.concatenate([grid.flux for grid in grids]),
        error=np.concatenate(errors) if len(errors) == len(grids) else None,
        columns={name: _joined_column(grids, name) for name in names},
        meta=_joined_meta(grids),
    )


def _joined_meta(grids: Sequence[Grid]) -> dict[str, Any]:
    """Give the first part's meta, with a passband for each part if any has one."""
    meta = dict(grids[0].meta)
    if not any("passband" in grid.meta for grid in grids):
        return meta
    # A part's passband must not reach into its neighbour's pixels.
    gaps = [(b.wavelength[-1] + r.wavelength[0]) / 2 for b, r in pairwise(grids)]
    limits = [grids[0].wavelength[0] / 2, *gaps, 2 * grids[-1].wavelength[-1]]
    meta["passband"] = []
    for grid, own in zip(grids, pairwise(limits), strict=True):
        bands = passbands({"passband": own, **grid.meta}).clip(*own)
        meta["passband"] += bands[bands[:, 0] < bands[:, 1]].tolist()
    return meta


def _joined_column(grids: Sequence[Grid], name: str) -> NDArray[Any]:
    arrays = [grid.columns[name] for grid in grids]
    first, nan = arrays[0], arrays[0].dtype.kind == "f"
    if first.shape[1] > 1 and all(np.array_equal(first, a, nan) for a in arrays):
        return first
    return np.concatenate(
        [
            np.broadcast_to(array, (len(grid.wavelength), first.shape[1]))
            for array, grid in zip(arrays, grids, strict=True)
        ]
    )


def _check_joinable(blue: Grid, red: Grid) -> None:
    pair = f"The spectra {_name(blue)} and {_name(red)}"
    remedy = "Choose one with select.order or select.detector"
    if red.wavelength[0] <= blue.wavelength[-1]:
        raise InputError(
            f"{pair} overlap in wavelength. {remedy}, or cut them so that they do not."
        )
    if blue.time.shape != red.time.shape or np.any(
        np.abs(blue.time - red.time) > 0.1 * cadence(blue.time)
    ):
        raise InputError(f"{pair} do not share their times. {remedy}.")
    if blue.units.get("flux") != red.units.get("flux"):
        raise InputError(f"{pair} have different flux units. Convert one.")


def _name(grid: Grid) -> str:
    labels = [f"{n} {grid.columns[n][0, 0]}, " for n in PARTS if n in grid.columns]
    return f"({''.join(labels)}{grid.wavelength[0]:g} to {grid.wavelength[-1]:g} um)"
