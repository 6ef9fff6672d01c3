"""Cells of text as numbers, whatever the decimal mark, with no silent guess."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self
from unicodedata import normalize

import numpy as np

from bss_plugin._types import Floats

MISSING = {"", "-", "--", "---", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a."}
MISSING |= {"nan", "null", "none", "nil", "missing", "masked", "indef", "<na>", "\\n"}
MISSING |= {"#n/a", "#na", "#nv", "#value!", "#div/0!", "#num!", "#ref!"}

_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[-+]?(?=[.,]?\d)\d*+(?P<mark>[.,])?\d*+(?:[ed][-+]?\d+)?")
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<group>[., '\u2019])\d{3}(?:(?P=group)\d{3})*"
    r"(?:(?!(?P=group))(?P<mark>[.,])\d*)?"
)


class CellError(ValueError):
    """A cell is no number; the arguments are its text and whether it might be two."""


@dataclass(frozen=True)
class Marks:
    """The decimal marks and thousands separators that a table uses for certain."""

    decimal: frozenset[str]
    grouping: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str], decimal: str | None) -> Self:
        """Take them from a setting, or else from the cells that have one reading."""
        if decimal:
            return cls(frozenset(decimal), frozenset(".,") - {decimal})
        marks, groups = set(), set()
        for cell in map(_trimmed, cells):
            if _EITHER.fullmatch(cell):
                continue
            if match := _PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell):
                marks.add(match["mark"])
                groups.add(match.groupdict().get("group"))
        return cls(frozenset({".", ","} & marks), frozenset({".", ","} & groups))

    def numbers(self, cells: Sequence[str]) -> Floats:
        """Convert a column, with NaN where a value is missing."""
        if self.grouping or len(self.decimal) != 1:
            values = {cell: self._number(cell) for cell in dict.fromkeys(cells)}
            return np.array([values[cell] for cell in cells])
        (other,) = {".", ","} - self.decimal
        found = []
        for cell in cells:  # most need no pattern matching, which is slow
            try:
                plain = other not in cell and "_" not in cell
                found.append(float(cell.replace(",", ".") if plain else ""))
            except ValueError:
                found.append(self._number(cell))
        return np.array(found)

    def _number(self, given: str) -> float:
        cell = _trimmed(given)
        if cell in MISSING or cell.lstrip("+-") in ("inf", "infinity", "nan"):
            return np.nan
        if either := _EITHER.fullmatch(cell):
            mark = either[1]
            if mark in self.grouping - self.decimal:
                return float(cell.replace(mark, ""))
            if (self.decimal or {"."}) != {mark} or mark in self.grouping:
                raise CellError(given, True)
        if not _PLAIN.fullmatch(cell):
            if not (grouped := _GROUPED.fullmatch(cell)):
                raise CellError(given, False)
            cell = cell.replace(grouped["group"], "")
        return float(cell.replace(",", ".").replace("d", "e"))


def _trimmed(cell: str) -> str:
    return normalize("NFKC", cell).replace("\u2212", "-").strip().lstrip("'").lower()
