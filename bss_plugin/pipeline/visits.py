"""Taking several visits through the steps one by one, and viewing them as a whole."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import MaskedColumn, Table, vstack

from bss_plugin._types import Bools, Floats
from bss_plugin.data.deferred import glanced, pending, stored
from bss_plugin.data.flags import Flag, collecting, flag
from bss_plugin.data.grid import days, floats, microns
from bss_plugin.data.planet import Planet
from bss_plugin.data.result import SERIES, Result
from bss_plugin.data.visits import (
    is_one_visit,
    live_wavelengths,
    table_visits,
    visit_rows,
)
from bss_plugin.data.witnesses import records_at
from bss_plugin.errors import InputError
from bss_plugin.pipeline import undo
from bss_plugin.pipeline.combination import check_grids, combine, combine_jointly
from bss_plugin.pipeline.sources import origin
from bss_plugin.steps.event import other_event
from bss_plugin.steps.fit.joint import gathering
from bss_plugin.steps.observation import MIN_SAMPLES


def split(result: Result, step: str, whole_orbit: bool = False) -> Result:
    """Give each usable visit a Result of its own, if there are several visits.

    With ``whole_orbit``, a visit is of use if it holds either of the planet's events.
    """
    grid = pending(stored(result.products).get("lightcurves"))
    if grid is not None and is_one_visit(grid):
        return result
    if result.visits or not isinstance(result.products.get("lightcurves"), Table):
        return result
    try:
        if len(rows := visit_rows(result.lightcurves)) < 2:
            return result
        with collecting() as raised:
            tables = _tables(result.lightcurves, _usable(result, rows, whole_orbit))
    except InputError as error:
        raise InputError(f"{origin(result)}{error}") from None
    result = _flagged(result, [replace(doubt, step=step) for doubt in raised])
    series = {n: v for n, v in result.products.items() if n in SERIES}
    if len(tables) == 1:
        return replace(result, products=series | {"lightcurves": tables.popitem()[1]})
    visits = tuple(
        replace(
            result,
            products={"lightcurves": table},
            flags=(),
            undo=(),
            meta={**result.meta, "visit": name},
        )
        for name, table in tables.items()
    )
    return replace(result, products=series | {"visits": visits})


def each(result: Result, advance: Callable[[Result], Result]) -> Result:
    """Take every visit through one step, and bring the combined view up to date."""
    if not result.visits:
        return advance(result)
    starts = [replace(visit, planet=result.planet) for visit in result.visits]
    with gathering() as fits:
        visits = tuple(undo.recorded(visit, advance(visit)) for visit in starts)
    old, new = stored(result.visits[0].products), stored(visits[0].products)
    changed = {name for name in new if new[name] is not old.get(name)}
    products = {**result.products, "visits": visits}
    for name in {"lightcurves", "diagnostics"}.intersection(new):
        if name in changed or name not in products:
            products[name] = _stacked(visits, name)
    with collecting() as raised:
        if changed & {"spectrum", "covariance"} and {"spectrum", "covariance"} <= {
            *new
        }:
            combined = combine_jointly(visits, fits) or combine(visits)
            products["spectrum"], products["covariance"] = combined
    named = [
        replace(doubt, message=f"Visit {visit.meta['visit']}: {doubt.message}")
        for visit in visits
        for doubt in visit.flags
    ]
    result = replace(result, products=products, history=visits[0].history)
    step = result.history[-1]["name"]
    return _flagged(result, [*named, *(replace(doubt, step=step) for doubt in raised)])


def viewed_again(result: Result) -> Result:
    """Remake the combined view, after steps were taken back in every visit."""
    if not result.visits:
        return result
    products, own = dict(result.products), result.visits[0].products
    for name in {"lightcurves", "diagnostics"}.intersection(own):
        products[name] = _stacked(result.visits, name)
    # A joint fit cannot be made again from the visits' spectra, so `undo` keeps it.
    joint = "spectrum" in products and products["spectrum"].meta.get("joint_fit")
    if {"spectrum", "covariance"} <= {*own} and not joint:
        with collecting():  # the result has these flags already
            products["spectrum"], products["covariance"] = combine(result.visits)
    return replace(result, products=products)


def _flagged(result: Result, flags: Iterable[Flag]) -> Result:
    return replace(result, flags=tuple(dict.fromkeys((*result.flags, *flags))))


def _usable(
    result: Result, rows: dict[Any, Bools], whole_orbit: bool
) -> dict[Any, Bools]:
    time = days(result.lightcurves["time"])
    known = np.isfinite(time) & np.isfinite(floats(result.lightcurves["flux"], "flux"))
    faults = {
        name: fault
        for name, mine in rows.items()
        if (fault := _fault(np.unique(time[mine & known]), result.planet, whole_orbit))
    }
    if len(faults) == len(rows):
        found = "; ".join(f"visit {n} {f}" for n, f in list(faults.items())[:6])
        raise InputError(
            f"None of the {len(rows)} visits can be used: {found}. Check period, and "
            "that t0 is on the clock of the data. To treat them as one series, add a "
            "visit column with one value."
        )
    for name, fault in faults.items():
        flag("visit-left-out", f"Visit {name} {fault}, and is left out.")
    return {name: mine for name, mine in rows.items() if name not in faults}


def _fault(time: Floats, planet: Planet | None, whole_orbit: bool) -> str:
    if len(time) < MIN_SAMPLES:
        return f"has too few samples ({len(time)} of the {MIN_SAMPLES} needed)"
    if planet is None:
        return ""
    wanted = "transit or eclipse" if whole_orbit else planet.event
    if whole_orbit and not planet.orbit.during(time).any():
        planet = other_event(planet)
    during = planet.orbit.during(time)
    if not during.any():
        return f"({time[0]:.4f} to {time[-1]:.4f}) holds no {wanted}"
    return f"has no baseline outside the {planet.event}" if np.sum(~during) < 3 else ""


def _tables(table: Table, rows: dict[Any, Bools]) -> dict[Any, Table]:
    """Cut out each visit, without the channels that only the others have."""
    grids = table_visits(table, rows)
    live = {name: live_wavelengths(grid) for name, grid in grids.items()}
    check_grids(live)
    covered = np.unique(np.concatenate(list(live.values())))
    union = np.unique(microns(table["wavelength"]))
    tables = {}
    for name, grid in grids.items():
        if len(live[name]) < len(covered):
            flag(
                "visit-coverage",
                f"Visit {name} has data in {len(live[name])} of the {len(covered)} "
                "channels.",
                severity="note",
            )
        if len(grid.wavelength) < len(union):  # to match values given by channel
            meta = {"channels_before_clean": union.tolist(), **grid.meta}
            grid = replace(grid, meta=meta)
        if own := records_at(grid.meta, grid.time):
            grid = replace(grid, meta={**grid.meta, "witnesses": own})
        tables[name] = grid.to_table()
    return tables


def _stacked(visits: Sequence[Result], name: str) -> Table:
    tables = [Table(glanced(stored(v.products)[name]), copy=False) for v in visits]
    for table, visit in zip(tables, visits, strict=True):
        if "visit" in table.colnames:
            table.remove_column("visit")
        table["visit"] = np.full(len(table), visit.meta["visit"])
    _pad(tables)
    stacked = vstack(tables, metadata_conflicts="silent")
    kept = ("target", "time_system", "time_offset", "exposure")
    stacked.meta = {key: tables[0].meta[key] for key in kept if key in tables[0].meta}
    return stacked


def _pad(tables: Sequence[Table]) -> None:
    """Mask out to one width the array columns, which are longer for a longer visit."""
    for name in {n for table in tables for n in table.colnames if table[n].ndim == 2}:
        having = [table for table in tables if name in table.colnames]
        width = max(table[name].shape[1] for table in having)
        for table in having:
            column = table[name]
            if column.shape[1] < width:
                padded = np.ma.masked_all((len(table), width), column.dtype)
                padded[:, : column.shape[1]] = column
                table.replace_column(name, MaskedColumn(padded, unit=column.unit))
