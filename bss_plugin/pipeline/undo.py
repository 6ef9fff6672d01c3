"""What each step replaced, kept so that a resumed run can take the step back.

``Result.undo`` holds an entry for each of the last steps of the history:

``step``, ``planet``
    The step's name, and the planet that it ran with.
``added``
    The names of the products that it was the first to give.
``replaced``
    For each product that it replaced, the parts that differ from what it gave.
``checksum``
    Of the light curves that it gave, to notice if they were edited since.
"""

import zlib
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
from astropy.table import Column, Table

from bss_plugin.data.components import Components
from bss_plugin.data.deferred import (
    Deferred,
    Products,
    glanced,
    pending,
    stored,
    tabulated,
)
from bss_plugin.data.grid import REQUIRED, Grid
from bss_plugin.data.result import Result
from bss_plugin.data.visits import blank

# What these steps cut stays cut, since the series before them can be huge.
CUTTING = ("select", "bin")
_FITTED = (*REQUIRED, "flux_err", "corrected")


def recorded(before: Result, after: Result) -> Result:
    """Add to ``after`` the entry that takes its last step back to ``before``."""
    step = after.history[-1]["name"]
    old, new = stored(before.products), stored(after.products)
    # Visits keep entries of their own, from which the combined view is made again.
    # Only the spectrum of their joint fit cannot be.
    changed = [n for n in old if old[n] is not new.get(n)]
    if before.visits:
        changed = [name for name in changed if name in ("spectrum", "covariance")]
    if after.visits and not before.visits:
        changed = list(old)
        visits = tuple(replace(visit, undo=()) for visit in after.visits)
        after = replace(after, products={**new, "visits": visits})
    altered = any("lightcurves" in entry["replaced"] for entry in before.undo)
    if {"frames", "spectra"} & {*changed} or (step in CUTTING and not altered):
        return replace(after, undo=())
    made = {} if after.visits else {n: new[n] for n in new if new[n] is not old.get(n)}
    entry = {
        "step": step,
        "planet": after.planet,
        "added": [name for name in new if name not in old],
        "replaced": {name: _difference(old[name], made) for name in changed},
        "checksum": _checksum(made.get("lightcurves")),
    }
    return replace(after, undo=(*before.undo, entry))


def taken_back(result: Result) -> Result | None:
    """Give the result as it was before its last step, or None if that is not known.

    If visits remain, the caller must bring their combined view up to date.
    """
    if not result.undo or result.undo[-1]["step"] != result.history[-1]["name"]:
        return None
    entry, now = result.undo[-1], result.products
    if entry["checksum"] not in (None, _checksum(now.get("lightcurves"))):
        return None
    products = {name: now[name] for name in now if name not in entry["added"]}
    try:
        products |= {n: _restored(kept, now) for n, kept in entry["replaced"].items()}
    except KeyError:  # a product or a column has been removed by hand
        return None
    if "visits" in products:
        products["visits"] = tuple(taken_back(visit) for visit in result.visits)
        if any(visit is None for visit in products["visits"]):
            return None
    return replace(
        result,
        products=products,
        flags=tuple(each for each in result.flags if each.step != entry["step"]),
        history=result.history[:-1],
        undo=result.undo[:-1],
    )


def _difference(old: Any, made: Mapping[str, Any]) -> Mapping[str, Any]:
    """Describe a product by how it differs from the closest of those just made."""
    tables = [name for name, new in made.items() if isinstance(new, Table | Deferred)]
    if (grid := pending(old)) is not None and tables:
        differing = {name: _differing(grid, made[name]) for name in tables}
        base = min(differing, key=lambda name: len(differing[name]))
        columns = Deferred(grid, differing[base])
        return Products(base=base, names=list(grid.arrays), columns=columns)
    old = tabulated(old)
    if isinstance(old, Table):
        made = {name: glanced(new) for name, new in made.items()}
    alike = {name: new for name, new in made.items() if type(new) is type(old)}
    if alike and isinstance(old, Table):
        differing = {
            name: [n for n in old.colnames if not _same(old[n], new.columns.get(n))]
            for name, new in alike.items()
        }
        base = min(differing, key=lambda name: len(differing[name]))
        columns = Table({n: old[n] for n in differing[base]}, meta=old.meta)
        return {"base": base, "names": old.colnames, "columns": columns}
    if alike and isinstance(old, Components):
        base, new = next(iter(alike.items()))
        values = {each.name: getattr(old, each.name) for each in fields(old)}
        others = {n: v for n, v in values.items() if v is not getattr(new, n)}
        return {"base": base, "fields": others}
    return {"whole": old}


def _differing(old: Grid, made: Table | Deferred) -> list[str]:
    """Name the columns of a grid's table that another table lacks, or has otherwise."""
    if (new := pending(made)) is not None:
        return [name for name in old.arrays if not _same_array(old, new, name)]
    table = tabulated(made)
    if len(table) != old.flux.size:
        return list(old.arrays)
    columns = table.columns
    return [n for n in old.arrays if not _same(old.to_table([n])[n], columns.get(n))]


def _same_array(old: Grid, new: Grid, name: str) -> bool:
    if name not in new.arrays or old.flux.shape != new.flux.shape:
        return False
    ours, theirs = old.arrays[name], new.arrays[name]
    if (ours.dtype, old.unit_of(name)) != (theirs.dtype, new.unit_of(name)):
        return False
    return bool(np.all((ours == theirs) | (blank(ours) & blank(theirs))))


def _restored(kept: Mapping[str, Any], products: Mapping[str, Any]) -> Any:
    if "whole" in kept:
        return kept["whole"]
    base = products[kept["base"]]
    if "fields" in kept:
        return replace(base, **kept["fields"])
    columns = {**base.columns, **kept["columns"].columns}
    return type(base)({n: columns[n] for n in kept["names"]}, meta=kept["columns"].meta)


def _same(old: Any, new: Any) -> bool:
    if not isinstance(old, Column) or type(new) is not type(old):
        return False
    return (
        (old.dtype, old.unit) == (new.dtype, new.unit)
        and np.array_equal(np.ma.getmaskarray(old), np.ma.getmaskarray(new))
        and np.array_equal(np.asarray(old), np.asarray(new), old.dtype.kind == "f")
    )


def _checksum(table: Any) -> int | None:
    """Sum up the columns that are fitted, in a way that saving does not change."""
    if (grid := pending(table)) is not None:
        return _grid_checksum(grid)
    if not isinstance(table := tabulated(table), Table):
        return None
    total = 0
    for name in _FITTED:
        column = table.columns.get(name)
        if isinstance(column, np.ndarray) and column.dtype.kind == "f":
            values = np.asarray(column, "<f8")
            missing = np.isnan(values) | getattr(column, "mask", False)
            total = zlib.crc32(np.where(missing, 0.0, values).tobytes(), total)
    return total


def _grid_checksum(grid: Grid) -> int:
    """Give the checksum of a grid's table, a channel at a time."""
    total, arrays = 0, grid.arrays
    for name in _FITTED:
        if name in arrays and arrays[name].dtype.kind == "f":
            for row in np.broadcast_to(arrays[name], grid.flux.shape):
                values = np.where(np.isnan(row), 0.0, row).astype("<f8", copy=False)
                total = zlib.crc32(values.tobytes(), total)
    return total
