"""Telling the visits of a series apart, and putting them together again.

Visits may differ in their times, wavelengths and columns, so each has its own `Grid`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import Table, vstack
from numpy.typing import NDArray

from bss_plugin._types import Bools, Floats
from bss_plugin.data import sampling
from bss_plugin.data.grid import REQUIRED, Grid, carried, days, floats, microns
from bss_plugin.data.names import channels_of
from bss_plugin.data.spectra import Spectrum, as_grid, columns_of, times_of
from bss_plugin.errors import InputError

_UNLABELLED = (
    "Some rows have no value in the visit column. Fill it in for every row of every "
    "input, or remove it."
)


def visit_rows(table: Table) -> dict[Any, Bools]:
    """Mark each visit's rows, by its name; give none for one star's long series."""
    if not set(REQUIRED) <= set(table.colnames):
        return {}  # the step itself says what is missing
    if "visit" in table.colnames:
        labels = carried(table["visit"], "visit")
        if np.any(blank(labels) & np.isfinite(floats(table["flux"], "flux"))):
            raise InputError(_UNLABELLED)
        return marked(labels)
    numbered_channels = channels_of(table.meta) != "wavelengths"
    if numbered_channels or not _spread(microns(table["wavelength"])) > 0:
        return {}  # its events are fitted together
    if not _spread(time := days(table["time"])) >= sampling.VISIT_GAP:
        return {}
    return marked(numbered(time))


def is_one_visit(grid: Grid) -> bool:
    """Say whether `visit_rows` would find no second visit, and no fault, in a grid."""
    if "visit" in grid.columns:
        labels = carried(grid.columns["visit"].ravel(), "visit")
        return not blank(labels).any() and bool(np.all(labels == labels[0]))
    if grid.channels != "wavelengths" or len(grid.wavelength) == 1:
        return True
    return len(marked(numbered(grid.time))) == 1


def numbered(time: Floats) -> Floats:
    """Give the visit of each time, from 1; times may repeat, and be in any order."""
    moments = np.unique(time[np.isfinite(time)])
    return np.append(sampling.visits(moments), np.nan)[moments.searchsorted(time)]


def marked(labels: NDArray[Any]) -> dict[Any, Bools]:
    """Mark where each label occurs."""
    return {_name(each): labels == each for each in np.unique(labels[~blank(labels)])}


def blank(values: NDArray[Any]) -> Bools:
    """Mark the missing values of a carried column."""
    return values == "" if values.dtype.kind == "U" else np.isnan(values)


def table_visits(table: Table, rows: Mapping[Any, Bools]) -> dict[Any, Grid]:
    """Lay out each visit, without the channels and columns that only others have."""
    grids = {}
    for name, mine in rows.items():
        own = table[mine]
        if _spread(days(own["time"])) == 0:  # a stray exposure is a grid only in order
            own = own[np.argsort(microns(own["wavelength"]))]
        grids[name] = Grid.from_table(own)
    return _own_parts(grids)


def spectrum_visits(
    parts: Sequence[Spectrum], join: Callable[[list[Spectrum]], Grid] = as_grid
) -> dict[Any, Grid]:
    """Lay out each visit of some spectra; `join` makes a grid of simultaneous ones."""
    labels = _spectrum_labels(parts)
    groups: list[tuple[set[Any], list[int]]] = []
    for index, own in enumerate(labels):
        names, members = set(marked(own)), [index]
        for group in [group for group in groups if group[0] & names]:
            groups.remove(group)
            names, members = names | group[0], sorted(members + group[1])
        groups.append((names, members))
    grids = {}
    for names, members in groups:
        grid = join([parts[index] for index in members])
        if len(names) == 1:
            grids[names.pop()] = grid
            continue
        # Joining may drop exposures, but those it keeps have one part's own times.
        time = np.concatenate([times_of(parts[index]) for index in members])
        order = np.argsort(time)
        label = np.concatenate([labels[index] for index in members])[order]
        for name, mine in marked(label[time[order].searchsorted(grid.time)]).items():
            grids[name] = grid.cut(times=mine)
    _check_alike(list(grids.values()))
    return _own_parts(dict(sorted(grids.items())))


def stack_visits(grids: Mapping[Any, Grid]) -> Table:
    """Give one table with a ``visit`` column, by wavelength and then time.

    Exposure times that differ between the visits become the column ``exposure``.
    """
    stated = {grid.meta.get("exposure") for grid in grids.values()}
    if len(stated) > 1 or any("exposure" in grid.columns for grid in grids.values()):
        grids = {name: _with_exposure(grid) for name, grid in grids.items()}
    tables = [
        grid.with_columns(visit=np.full((1, 1), name)).to_table()
        for name, grid in grids.items()
    ]
    try:
        stacked = vstack(tables, metadata_conflicts="silent")
    except ValueError as error:
        raise InputError(
            f"The visits cannot be put into one table. {error}. Rename or remove that "
            "column."
        ) from None
    stacked.meta = {k: v for table in tables[::-1] for k, v in table.meta.items()}
    return stacked[np.lexsort([stacked["time"], stacked["wavelength"]])]


def live_wavelengths(grid: Grid) -> Floats:
    """Give the wavelengths of the channels that hold any data."""
    return grid.wavelength[np.isfinite(grid.flux).any(axis=1)]


def _spread(values: Floats) -> float:
    low, high = (f.reduce(values, initial=np.nan) for f in (np.fmin, np.fmax))
    return float(high - low)


def _name(label: np.generic) -> Any:
    value = label.item()
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _spectrum_labels(parts: Sequence[Spectrum]) -> list[NDArray[Any]]:
    """Name the visit of each exposure of each spectrum."""
    times = [times_of(part) for part in parts]
    given = [c["visit"] for c in map(columns_of, parts) if "visit" in c]
    if given:
        labels = np.concatenate(given)
        if len(given) < len(parts) or blank(labels).any():
            raise InputError(_UNLABELLED)
    elif len(parts) == 1 and len(parts[0].spectral_axis) == 1:
        labels = np.ones(len(times[0]))  # one star's long series
    else:
        labels = numbered(np.concatenate(times))
    return np.split(labels, np.cumsum([len(time) for time in times])[:-1])


def _own_parts(grids: dict[Any, Grid]) -> dict[Any, Grid]:
    """Take from each visit the empty channels and columns that another one fills."""
    if len(grids) == 1:
        return grids
    covered = np.concatenate([live_wavelengths(grid) for grid in grids.values()])
    filled = {n for g in grids.values() for n in g.columns if _is_filled(g, n)}
    own = {}
    for name, grid in grids.items():
        lacking = {n for n in filled & {*grid.columns} if not _is_filled(grid, n)}
        grid = replace(
            grid,
            columns={n: v for n, v in grid.columns.items() if n not in lacking},
            units={n: v for n, v in grid.units.items() if n not in lacking},
        )
        live = np.isfinite(grid.flux).any(axis=1)
        own[name] = grid.cut(live | ~np.isin(grid.wavelength, covered) | ~live.any())
    return own


def _is_filled(grid: Grid, name: str) -> bool:
    return not blank(grid.columns[name]).all()


def _check_alike(grids: Sequence[Grid]) -> None:
    found = {
        key: {grid.meta[key] for grid in grids if key in grid.meta}
        for key in ("target", "time_system")
    }
    found["flux unit"] = {grid.units.get("flux", "none") for grid in grids}
    for key, values in found.items():
        if len(values) > 1:
            raise InputError(
                f"The visits differ in {key}: {', '.join(sorted(values))}. Make them "
                "agree, or run them one at a time."
            )
    if len({grid.error is None for grid in grids}) > 1:
        raise InputError(
            "Only some visits have an uncertainty. Give it in all of them or in none."
        )


def _with_exposure(grid: Grid) -> Grid:
    """Move a visit's stated exposure time into a column, unless it has one."""
    meta = dict(grid.meta)
    seconds = meta.pop("exposure", None)
    if seconds is None or "exposure" in grid.columns:
        return replace(grid, meta=meta)
    grid = grid.with_columns(exposure=np.full((1, len(grid.time)), float(seconds)))
    return replace(grid, meta=meta, units={**grid.units, "exposure": "s"})
