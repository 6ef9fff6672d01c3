"""Delimited text as a table: finding the header, the delimiter and the rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table
from numpy.typing import NDArray

from bss_plugin.data.flags import flag, listing
from bss_plugin.errors import InputError
from bss_plugin.readers.table.fractions import fraction_in
from bss_plugin.readers.table.names import heading
from bss_plugin.readers.table.numbers import MISSING, CellError, Marks

_DELIMITERS = ("\t", ";", "|", ",", " ")
_PREAMBLE = 500  # lines searched for the header
_SAMPLE = 20_000  # cells that show the decimal mark
_COMMENT = re.compile(r'\s*"?(?:#(?![A-Z/0]+[!,;\t])|%|//)')
_BLANK = ' \t,;|"-=+\u00a0'
_NUMERIC = re.compile(r"\s*'?[-+\u2212]?[.,]?\d")
_SPACED = re.compile(r'"([^"]*)"|(\S+(?:\s+[(\[][^)\]]{0,80}[)\]])?)')
_SETTING = re.compile(
    r'[\s#%"]*+([A-Za-z_ ]{1,80}?(?:[(\[][^)\]]{1,20}[)\]])?)\s*[:=,;\t]+\s*(.*)'
)


@dataclass(frozen=True)
class Header:
    """The column names of a text table, its delimiter, and the lines they take."""

    names: list[str]
    delimiter: str
    line: int
    first_row: int

    @property
    def origin(self) -> str:
        """Where the names come from, for a message."""
        is_given = self.line == self.first_row
        return "the setting read.columns" if is_given else f"line {self.line + 1}"


def find_header(text: str) -> Header | None:
    """Find the line with the most known column names that has numbers under it."""
    lines = text.split("\n", _PREAMBLE)[:_PREAMBLE]
    best, most = None, (0, False)
    for index, line in enumerate(lines):
        if _states_a_value(line):
            continue
        for header in _candidates(lines, index) if re.search("[A-Za-z]", line) else ():
            known = [h for h in map(heading, header.names) if h.role]
            roles = {h.role for h in known}
            score = (len(roles), not _COMMENT.match(line))
            if any(not h.band for h in known) or len(known) == len(header.names) - 1:
                best, most = (header, score) if score > most else (best, most)
        if best and index > best.first_row + 5 and most[0] > 1:
            break
    return best if most[0] else None


def _states_a_value(line: str) -> bool:
    """Tell a line such as ``exposure: 30 s`` from a row of column names."""
    match = _SETTING.fullmatch(line)
    if match is None or not _NUMERIC.match(match[2]):
        return False
    return heading(match[1]).role != "time" and bool(
        re.search("[:=]", line[: match.start(2)])
    )


def first_row(text: str) -> int | None:
    """Give the index of the first line that is a row of numbers, if there is one."""
    if "\0" in text:
        return None
    for index, line in enumerate(text.split("\n", _PREAMBLE)[:_PREAMBLE]):
        if _is_content(line) and "=" not in line and _rows_in(line):
            return index
    return None


def _rows_in(line: str) -> dict[str, list[str]]:
    """Give a line's cells under each delimiter that makes it a row of numbers."""
    rows = {}
    for delimiter in _DELIMITERS:
        cells = _split(line, delimiter)
        while cells and not cells[-1].strip():
            cells.pop()
        known = ["0" if c.strip().lower() in MISSING else c for c in cells]
        numbers = sum(bool(_NUMERIC.match(cell)) for cell in known)
        if numbers > 1 and _is_row(cells) and not _is_prose(known):
            rows[delimiter] = cells
    return rows


def _contradicts(own: Sequence[str], given: Sequence[str]) -> bool:
    """Say whether a file's own names give one of its columns another role."""
    roles = [[heading(name).role for name in names] for names in (own, given)]
    if len(own) != len(given) or "time" not in roles[0]:
        return False
    return any(a and b and a != b for a, b in zip(*roles, strict=True))


def _given_header(text: str, columns: Sequence[str | float] | str) -> Header:
    """Put the names of ``read.columns`` above the first row of numbers."""
    given = columns.split(",") if isinstance(columns, str) else columns
    names = [str(name).strip() for name in given]
    if not names or not all(names):
        raise InputError("read.columns must give a name to every column.")
    if (start := first_row(text)) is None:
        raise InputError("It has no rows of numbers. Check that it is complete.")
    lines = text.split("\n", start + 1)
    own = find_header(text)
    if own and own.line < start and _contradicts(own.names, names):
        raise InputError(
            f"Line {own.line + 1} names its columns {', '.join(own.names)}. Remove "
            "read.columns, or that line."
        )
    titles = [
        number
        for number, line in enumerate(lines[:start], 1)
        if _is_content(line) and not re.match(r"[A-Za-z_ ]+[:=]", line)
    ]
    _flag_text(titles)
    rows = _rows_in(lines[start])
    for delimiter, cells in rows.items():
        if len(names) in (len(cells), len(_split(lines[start], delimiter))):
            return Header(names, delimiter, start, start)
    raise InputError(
        f"Line {start + 1} has {len(next(iter(rows.values())))} columns, but "
        f"read.columns names {len(names)}. Name every column, in order."
    )


def parse(
    text: str,
    decimal: str | None = None,
    names: Sequence[str | float] | str | None = None,
) -> Table:
    """Parse delimited text; ``key: value`` lines above the header become ``meta``.

    ``names`` are those of the columns, for a table that has none of its own.
    """
    header = find_header(text) if names is None else _given_header(text, names)
    if header is None:
        raise InputError(
            "No row of column names stands above rows of numbers. Begin the table "
            "with one such as time,wavelength,flux."
        )
    lines = text.split("\n")
    if not any(map(_is_content, lines[header.first_row :])):
        raise InputError("It has column names but no rows. Check that it is complete.")
    columns = _clean_columns(lines, header) if decimal != "," else None
    if columns is None:
        columns = _any_columns(lines, header, decimal)
    named: dict[str, NDArray[Any]] = {}
    repeats: Counter[str] = Counter()
    for index, (name, values) in enumerate(zip(header.names, columns, strict=True)):
        if not name and values.dtype.kind == "f" and np.isnan(values).all():
            continue
        name = name or f"column{index + 1}"
        if name in named and heading(name).role != "flux_err" and name != "e":
            raise InputError(
                f"{header.origin.capitalize()} names two columns {name!r}. Rename one."
            )
        distinct = name + " " * repeats[name]  # an error column after each channel
        repeats[name] += 1
        named[distinct] = _typed(distinct, values)
    table = Table(named)
    for line in lines[: header.line]:
        if match := _SETTING.fullmatch(line):
            table.meta[match[1].replace(" ", "_")] = match[2].rstrip(' \t,;"\u00a0')
    return table


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [a or b for a, b in _SPACED.findall(line)]
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _is_content(line: str) -> bool:
    return bool(line.strip(_BLANK)) and not _COMMENT.match(line)


def _is_row(cells: Sequence[str]) -> bool:
    named = any(h.role == "time" for h in map(heading, cells[:3]))
    return not named and any(_NUMERIC.match(cell) for cell in cells)


def _is_prose(words: Sequence[str]) -> bool:
    return sum(bool(_NUMERIC.match(word)) for word in words) < len(words) / 2


def _candidates(lines: Sequence[str], index: int) -> Iterator[Header]:
    """Try a line as the header with each delimiter, with any row of units below."""
    below = (i for i in range(index + 1, len(lines)) if _is_content(lines[i]))
    rows = [i for _, i in zip(range(2), below, strict=False)]
    for delimiter in _DELIMITERS:
        cells = _split(lines[index].lstrip("#% "), delimiter)
        names = [cell.replace("\u200b", "").strip() for cell in cells]
        if not rows:
            if {"time", "flux"} <= {heading(name).role for name in names}:
                yield Header(names, delimiter, index, len(lines))
            continue
        first, last = (_split(lines[i], delimiter) for i in (rows[0], rows[-1]))
        if sum(map(bool, names)) < 2 or len(first) < 2:
            continue
        if delimiter == " " and _is_prose(first) and _is_prose(last):
            continue
        if _is_row(first):
            yield Header(names, delimiter, index, rows[0])
        elif len(first) == len(names) and _is_row(last) and _are_units(first):
            units = [unit.strip(" ()[]-") for unit in first]
            names = [
                f"{n} ({u})" if u else n for n, u in zip(names, units, strict=True)
            ]
            yield Header(names, delimiter, index, rows[1])


def _are_units(cells: Sequence[str]) -> bool:
    words = {word for cell in cells for word in heading(cell).words}
    return not words & {"time", "flux", "wavelength"} and not any(
        heading(cell).band for cell in cells
    )


def _clean_columns(lines: list[str], header: Header) -> list[NDArray[Any]] | None:
    """Read at the speed of C, if every cell is a plain number."""
    try:
        values = np.loadtxt(
            lines[header.first_row :],
            delimiter=header.delimiter.strip(" ") or None,
            comments=None,
            ndmin=2,
        )
    except ValueError:
        return None
    return list(values.T) if values.shape[1] == len(header.names) else None


def _any_columns(
    lines: list[str], header: Header, decimal: str | None
) -> list[NDArray[Any]]:
    numbers, cells = _cells(lines, header)
    width = len(header.names)
    marks = Marks.of(cells[:_SAMPLE], decimal)
    columns: list[NDArray[Any]] = []
    for index, name in enumerate(header.names):
        column = cells[index::width]
        try:
            columns.append(marks.numbers(column))
        except CellError as error:
            cell, ambiguous = error.args
            where = f"Line {numbers[column.index(cell)]} has {cell!r} under {name!r}"
            if ambiguous:
                raise InputError(
                    f"{where}, and the other rows do not show that its mark is a "
                    'decimal one. Set read.decimal to "point" or "comma".'
                ) from None
            if _must_be_numbers(name, column):
                raise InputError(
                    f"{where}, which is not a number. Correct it, or leave it empty."
                ) from None
            columns.append(np.char.strip(np.array(column)))
    return columns


def _must_be_numbers(name: str, column: Sequence[str]) -> bool:
    role = heading(name).role
    if role == "time":  # unless they are dates
        return any(re.fullmatch(r"\s*-?\d+([.,]\d*)?\s*", c) for c in column[:20])
    return role in ("wavelength", "flux", "flux_err")


def _cells(lines: list[str], header: Header) -> tuple[list[int], list[str]]:
    """Give the rows' line numbers, and all their cells in one list."""
    width, numbers, cells, notes = len(header.names), [], [], []
    needed = max(i for i, name in enumerate(header.names) if name) + 1
    for number, line in enumerate(lines[header.first_row :], header.first_row + 1):
        usual = line[:1].isdigit()
        repeats_names = header.line < header.first_row and line == lines[header.line]
        if not usual and (not _is_content(line) or repeats_names):
            continue
        row = _split(line, header.delimiter)
        if not usual and _is_remark(row):
            notes.append(number)
            continue
        if len(row) != width:
            if len(row) < needed or any(cell.strip() for cell in row[width:]):
                raise InputError(
                    f"Line {number}, {line[:60]!r}, has {len(row)} cells, but "
                    f"{header.origin} names {needed} columns. Check that the file is "
                    "complete, and that no decimal mark is also the delimiter."
                )
            row = (row + [""] * width)[:width]
        numbers.append(number)
        cells += row
    _flag_text(notes)
    return numbers, cells


def _flag_text(numbers: list[int]) -> None:
    if numbers:
        flag(
            "text-rows",
            f"Lines that hold text, not data, were left out: {listing(numbers)}.",
            severity="note",
        )


def _is_remark(row: Sequence[str]) -> bool:
    """Say whether a row is a footnote or a spreadsheet's row of totals."""
    given = [cell for cell in row if cell.strip().lower() not in MISSING]
    if given and given[0].strip(" :").lower() in ("total", "sum", "mean", "average"):
        return True
    return sum(bool(_NUMERIC.match(cell)) for cell in given) < min(2, len(given)) and (
        not _NUMERIC.match(given[0])
    )


def _is_fill(name: str, flux: NDArray[Any]) -> NDArray[np.bool_]:
    """Mark stand-ins for missing fluxes. In ppm, -99 may as well be a measurement."""
    fill = np.isin(flux, (-99, -999, -9999, -99999))
    if fill.any() and fraction_in(name):
        fill &= flux < np.nanmin(flux[~fill], initial=np.inf)
    return fill


def _typed(name: str, values: NDArray[Any]) -> NDArray[Any]:
    """Mask the fill values among fluxes, and keep counters such as orders whole."""
    role = heading(name).role
    if values.dtype.kind != "f":
        return values
    if role == "flux" and (fill := _is_fill(name, values)).any():
        flag(
            "fill-values",
            f"{fill.sum()} values of {values[fill][0]:g} under {name!r} were taken "
            "to be missing.",
            severity="note",
        )
        return np.where(fill, np.nan, values)
    whole = role is None and np.all(
        (values == np.round(values)) & (abs(values) < 2**53)
    )
    return values.astype(np.int64) if whole else values
