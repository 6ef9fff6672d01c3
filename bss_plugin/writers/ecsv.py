"""Tables as ECSV that names its creator."""

import io
import re
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
from astropy.table import Column, Table

from bss_plugin._version import __version__
from bss_plugin.data.grid import CAVEAT
from bss_plugin.data.result import Result
from bss_plugin.data.witnesses import without_witnesses

SIGNATURE = "{creator: bss_plugin "  # how the header of `ecsv_text` names its creator
_ROWS_AT_ONCE = 20_000
# Where a spreadsheet would see a formula begin. It may split a row at any of these.
_FORMULA = re.compile(r'(?:^|(?<=[,;\t\r\n]))(?="*[=+@-])')


def ecsv_text(table: Table, meta: Mapping[str, Any]) -> str:
    """Spell a table as ECSV, with this meta and the name of its creator."""
    signed, text = Table(table, copy=False), io.StringIO()
    creator = {"creator": f"bss_plugin {__version__}"}
    signed.meta = {**creator, **meta, **creator}
    signed.write(text, format="ascii.ecsv")
    return text.getvalue()


def without_formulas(table: Table) -> Table:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    safe = Table(table, copy=False)
    for name, column in table.columns.items():
        if isinstance(column, Column) and column.dtype.kind == "U" and column.size:
            texts = [_FORMULA.sub("'", text) for text in np.asarray(column).flat]
            wider = column.astype(np.array(texts).dtype)
            np.asarray(wider)[...] = np.reshape(texts, column.shape)
            safe.replace_column(name, wider)
    return safe


def write_table(table: Table, result: Result, stream: BinaryIO) -> None:
    """Write one of a result's tables, with its target, time system and flags."""
    described = {
        "target": str(result.meta.get("target", "")),
        "time_system": str(result.meta.get("time_system", "as given")),
        "flags": [f"{f.severity} [{f.code}]: {f.message}" for f in result.flags],
    }
    if "corrected" in table.colnames:
        described["note"] = CAVEAT
    # astropy takes minutes over a million rows, so it gets only the head if possible.
    plain = all(map(_is_plain, table.columns.values()))
    head = table[:0] if plain else table
    own = without_witnesses(table.meta)
    stream.write(ecsv_text(head, {**described, **own, **described}).encode())
    for start in range(len(head), len(table), _ROWS_AT_ONCE):
        piece = table[start : start + _ROWS_AT_ONCE]
        rows = zip(*map(_cells, piece.columns.values()), strict=True)
        stream.write("".join(" ".join(row) + "\n" for row in rows).encode())


def _is_plain(column: Column) -> bool:
    return (
        isinstance(column, Column) and column.ndim == 1 and column.dtype.kind in "biufU"
    )


def _cells(column: Column) -> list[str]:
    """Spell values as ECSV does, floats in full."""
    values = np.asarray(column).tolist()
    if column.dtype.kind == "U":
        cells = ['"' + value.replace('"', '""') + '"' for value in values]
    else:
        cells = list(map(str, values))
    for row in np.flatnonzero(np.ma.getmaskarray(column)):
        cells[row] = '""'
    return cells
