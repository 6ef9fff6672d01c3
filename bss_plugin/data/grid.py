"""Light curves as ``(channel, time)`` arrays: the working form of the table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.table import Column, MaskedColumn, Table
from astropy.time import Time
from numpy.typing import NDArray

from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.data import sampling
from bss_plugin.data.columns import Columns, Difference, unread
from bss_plugin.data.names import channels_of, checked_meta
from bss_plugin.errors import InputError

REQUIRED = ("time", "wavelength", "flux")
CAVEAT = (
    "Systematics were removed by blind source separation. Errors fitted from the "
    "corrected data leave out the separation's uncertainty, and are too small."
)


@dataclass(frozen=True)
class Grid:
    """Simultaneous light curves, in native float64, with NaN where masked.

    Attributes
    ----------
    time : ndarray, (time,)
        Mid-exposure times in days, strictly ascending.
    wavelength : ndarray, (channel,)
        Wavelengths in micron, strictly ascending.
    flux : ndarray, (channel, time)
        Fluxes.
    error : ndarray, (channel, time), or None
        Their supplied errors, positive wherever the flux is not NaN.
    columns : mapping of str to ndarray
        Every other column, shaped ``(1, time)`` if it depends on time alone,
        ``(channel, 1)`` if on wavelength alone, and else ``(channel, time)``.
        ``bin_width`` is a channel's full width in micron.
    units : mapping of str to str
        Units of ``flux`` and of the other columns, where they have one.
    meta : mapping
        The table's ``meta``. ``target``, ``time_system`` and ``exposure`` (seconds)
        are used where present. ``channels`` is "segments" or "pixels" if that is
        what they are; ``wavelength`` then only numbers them.
    """

    time: Floats
    wavelength: Floats
    flux: Floats
    error: Floats | None = None
    columns: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    meta: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def from_table(cls, table: Table) -> Self:
        """Lay out a table of one row a (time, channel), in any order, as a grid.

        Absent rows, and NaN, masked or zero-error values, become NaN.
        """
        if missing := [name for name in REQUIRED if name not in table.colnames]:
            raise InputError(
                f"The light-curve table has no column {missing[0]!r}; it has "
                f"{', '.join(table.colnames) or 'none'}. It needs time, wavelength "
                "and flux, with one row for each time and channel."
            )
        layout = _Layout.of(days(table["time"]), microns(table["wavelength"]))
        flux = layout.spread(floats(table["flux"], "flux"))
        error = _errors(table, layout)
        usable = _usable(flux, error)
        others = [n for n in table.colnames if n not in (*REQUIRED, "flux_err")]
        units = {n: getattr(table[n], "unit", None) for n in ("flux", *others)}
        meta = checked_meta(table.meta)
        if isinstance(table["time"], Time):
            meta.setdefault("time_system", "JD_TDB")
        return cls(
            layout.time,
            layout.wavelength,
            np.where(usable, flux, np.nan),
            None if error is None else np.where(usable, error, np.nan),
            {name: layout.compact(table[name], name) for name in others},
            {name: str(unit) for name, unit in units.items() if unit is not None},
            meta,
        )

    @property
    def channels(self) -> str:
        """What the channels are: "wavelengths", "segments" or "pixels"."""
        return channels_of(self.meta)

    @property
    def arrays(self) -> Mapping[str, NDArray[Any]]:
        """Every column of the table, each of which broadcasts to (channel, time)."""
        arrays = {"time": self.time[None], "wavelength": self.wavelength[:, None]}
        arrays["flux"] = self.flux
        if self.error is not None:
            arrays["flux_err"] = self.error
        return Columns({**arrays, **unread(self.columns)})

    def unit_of(self, name: str) -> u.UnitBase | None:
        """Give the unit that a column has in the table."""
        units = {"flux_err": self.units.get("flux"), **self.units}
        unit = (units | {"time": "d", "wavelength": "um", "bin_width": "um"}).get(name)
        return None if unit is None else u.Unit(unit, parse_strict="silent")

    def to_table(self, names: Sequence[str] | None = None) -> Table:
        """Give one row a (channel, time), by wavelength and then time.

        ``names`` chooses among the columns.
        """
        arrays, shape = self.arrays, self.flux.shape
        columns = [
            table_column(
                np.broadcast_to(arrays[n], shape).flatten(), n, self.unit_of(n)
            )
            for n in (arrays if names is None else names)
        ]
        return Table(columns, meta=self.table_meta, copy=False)

    @property
    def table_meta(self) -> dict[str, Any]:
        """The ``meta`` that the table has."""
        note = {"note": CAVEAT} if "corrected" in self.columns else {}
        return {**self.meta, **note}

    def settled(self) -> Self:
        """Give what `from_table` would make of `to_table`, without making the table.

        Arrays of (channel, time) are shared where they can be, and so are read-only.
        """
        if not all(np.all(np.diff(axis) > 0) for axis in (self.time, self.wavelength)):
            return self.from_table(self.to_table())
        shape, columns = self.flux.shape, unread(self.columns)
        error = self.error if self.error is None or np.any(self.error > 0) else None
        usable = _usable(self.flux, error)
        units = {name: self.unit_of(name) for name in ("flux", *self.columns)}
        return type(self)(
            np.array(self.time, np.float64),
            np.array(self.wavelength, np.float64),
            _shared(self.flux, usable),
            None if error is None else _shared(error, usable),
            Columns({n: _settled_column(v, n, shape) for n, v in columns.items()}),
            {name: str(unit) for name, unit in units.items() if unit is not None},
            checked_meta(self.table_meta),
        )

    def cut(
        self,
        channels: Bools | Ints | slice = slice(None),
        times: Bools | Ints | slice = slice(None),
    ) -> Self:
        """Keep the given channels and times."""

        def part(array: NDArray[Any]) -> NDArray[Any]:
            array = array[channels] if len(array) > 1 else array
            return array[:, times] if array.shape[1] > 1 else array

        return replace(
            self,
            time=self.time[times],
            wavelength=self.wavelength[channels],
            flux=self.flux[channels][:, times],
            error=None if self.error is None else self.error[channels][:, times],
            columns={name: part(array) for name, array in self.columns.items()},
        )

    def with_columns(self, **columns: NDArray[Any] | Difference) -> Self:
        """Add or replace columns."""
        return replace(self, columns=Columns({**unread(self.columns), **columns}))


def floats(column: Any, name: str) -> Floats:
    """Convert a column to native float64, with NaN where it is masked."""
    try:
        values = np.array(getattr(column, "unmasked", column), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"Column {name!r} must hold numbers: {error}.") from None
    if values.ndim != 1:
        raise InputError(
            f"Column {name!r} holds arrays of shape {values.shape[1:]}. Give one "
            "number a row."
        )
    if np.any(mask := getattr(column, "mask", False)):
        values[np.asarray(mask)] = np.nan
    return values


@dataclass(frozen=True)
class _Layout:
    """Where each row of a table falls on the grid; no cells means in order."""

    time: Floats
    wavelength: Floats
    cells: Ints | None

    @classmethod
    def of(cls, time: Floats, wavelength: Floats) -> Self:
        if not len(time):
            raise InputError("The light-curve table has no rows.")
        n = int(np.argmax(wavelength != wavelength[0])) or len(time)
        if len(time) % n == 0:
            t, w = time.reshape(-1, n), wavelength.reshape(-1, n)
            ascending = np.all(np.diff(t[0]) > 0) and np.all(np.diff(w[:, 0]) > 0)
            if ascending and np.all(t == t[0]) and np.all(w == w[:, :1]):
                return cls(t[0].copy(), w[:, 0].copy(), None)
        return cls._scattered(time, wavelength)

    @classmethod
    def _scattered(cls, time: Floats, wavelength: Floats) -> Self:
        placed = np.isfinite(time) & np.isfinite(wavelength)
        times, column = np.unique(time[placed], return_inverse=True)
        waves, row = np.unique(wavelength[placed], return_inverse=True)
        if len(times) < 2:
            found = f"all {times[0]:g}" if len(times) else "all missing"
            raise InputError(
                f"The times are {found}, or no row has a wavelength. Supply each "
                "exposure's mid-time, in days, and each channel's wavelength."
            )
        # Each visit may have wavelengths of its own, so cells are counted by visit.
        visit = sampling.visits(times)
        channels = np.unique(visit[column] * len(waves) + row) // len(waves)
        if np.bincount(visit) @ np.bincount(channels) > 5 * placed.sum():
            raise InputError(
                f"The channels do not share their times: {placed.sum()} rows hold "
                f"{len(times)} times and {len(waves)} wavelengths. Separation needs "
                "simultaneous light curves at fixed wavelengths."
            )
        cells = np.full(len(time), -1)
        cells[placed] = row * len(times) + column
        counts = np.bincount(cells[placed])
        if counts.max() > 1:
            channel, sample = divmod(int(counts.argmax()), len(times))
            raise InputError(
                f"Time {times[sample]:.6f} occurs {counts.max()} times at wavelength "
                f"{waves[channel]:g} um. Remove repeated rows, or save the times "
                "with more digits."
            )
        return cls(times, waves, cells)

    def spread(self, values: NDArray[Any], fill: Any = np.nan) -> NDArray[Any]:
        shape = len(self.wavelength), len(self.time)
        if self.cells is None:
            return values.reshape(shape)
        grid = np.full(shape[0] * shape[1] + 1, fill, dtype=values.dtype)
        grid[self.cells] = values  # rows with no place land in the spare last cell
        return grid[:-1].reshape(shape)

    def compact(self, column: Any, name: str) -> NDArray[Any]:
        """Spread a carried column, and drop any axis along which it is constant."""
        values = carried(column, name)
        numeric = values.dtype.kind == "f"
        grid = self.spread(values, np.nan if numeric else values.dtype.type())
        known = self.spread(np.ones(len(values), bool), False)
        if numeric:
            known = known & ~np.isnan(grid)
        return grid if name in _PER_CELL else _compacted(grid, known, name, grid.shape)


def _compacted(
    array: NDArray[Any], known: Bools, name: str, shape: tuple[int, ...]
) -> NDArray[Any]:
    """Drop an axis along which a column's known values are constant."""
    for axis in (1, 0) if name == "bin_width" else (0, 1):
        first = np.take_along_axis(array, known.argmax(axis, keepdims=True), axis)
        if np.all((array == first) | ~known):
            return np.broadcast_to(
                first, (shape[0], 1) if axis else (1, shape[1])
            ).copy()
    return array


def _settled_column(
    array: NDArray[Any] | Difference, name: str, shape: tuple[int, ...]
) -> NDArray[Any] | Difference:
    if isinstance(array, Difference):
        return array
    if array.dtype != np.float64:
        array = carried(array.ravel(), name).reshape(array.shape)
    if name in _PER_CELL:
        return _shared(np.broadcast_to(array, shape))
    known = ~np.isnan(array) if array.dtype.kind == "f" else np.ones(array.shape, bool)
    return _shared(_compacted(array, known, name, shape))


def _usable(flux: Floats, error: Floats | None) -> Bools:
    usable = np.isfinite(flux)
    if error is not None:
        usable &= np.isfinite(error) & (error > 0)
    return usable


def _shared(array: NDArray[Any], usable: Bools | None = None) -> NDArray[Any]:
    """Give a read-only view in C order, or a copy if values must become NaN."""
    if usable is not None:
        array = np.asarray(array, np.float64)
        if not np.all(usable | np.isnan(array)):
            array = np.where(usable, array, np.nan)
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


# Columns that steps add. They keep their masks even where all channels agree.
_PER_CELL = ("corrected", "systematics", "model", "residual", "innovation")


def carried(column: Any, name: str) -> NDArray[Any]:
    """Convert a column of numbers, text or times to a native array."""
    if isinstance(column, Time):
        return np.asarray(column.tdb.jd)
    values = np.asarray(getattr(column, "unmasked", column))
    masked = np.any(getattr(column, "mask", False))
    if values.dtype.kind in "SUO" and values.ndim == 1:
        text = (
            np.char.decode(values, "utf-8", "replace")
            if values.dtype.kind == "S"
            else values.astype(str)
        )
        return np.where(column.mask, "", text) if masked else text
    if values.dtype.kind == "f" or masked or values.ndim != 1:
        return floats(column, name)
    return values.astype(values.dtype.newbyteorder("="))


def _converted(column: Any, name: str, unit: u.UnitBase) -> Floats:
    values, given = floats(column, name), getattr(column, "unit", None)
    if given is None or given == u.one:
        return values
    try:
        with np.errstate(divide="ignore"):
            return given.to(unit, values, u.spectral() if unit == u.um else [])
    except ValueError:
        raise InputError(
            f"Column {name!r} has the unit '{given}', which cannot be turned into "
            f"{unit}. Correct the unit, or remove it if the values are in {unit}."
        ) from None


def days(column: Any) -> Floats:
    """Convert times, bare or with a unit, to days; a Time becomes JD in TDB."""
    if isinstance(column, Time):
        return floats(column.tdb.jd, "time")
    return _converted(column, "time", u.day)


def microns(column: Any) -> Floats:
    """Convert wavelengths, bare or in any spectral unit, to micron."""
    return _converted(column, "wavelength", u.um)


def _errors(table: Table, layout: _Layout) -> Floats | None:
    """Read the errors; a column with no usable value is as good as none."""
    if "flux_err" not in table.colnames:
        return None
    unit = getattr(table["flux"], "unit", None)
    column = table["flux_err"]
    values = (
        _converted(column, "flux_err", unit) if unit else floats(column, "flux_err")
    )
    return layout.spread(values) if np.any(values > 0) else None


def table_column(values: NDArray[Any], name: str, unit: u.UnitBase | None) -> Column:
    """Wrap values as a column, masked where they are NaN."""
    if values.dtype.kind == "f" and (bad := np.isnan(values)).any():
        return MaskedColumn(
            values, name, mask=bad, unit=unit, fill_value=np.nan, copy=False
        )
    return Column(values, name, unit=unit, copy=False)
