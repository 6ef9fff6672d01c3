"""Tables in the formats that astropy reads, told apart by how they begin."""

import re
from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from typing import Any

from astropy.table import Table

from bss_plugin.data.flags import flag
from bss_plugin.errors import InputError
from bss_plugin.readers.clocks.barycentre import MJD_ZERO
from bss_plugin.readers.fitsfile import check_size
from bss_plugin.readers.table.names import heading
from bss_plugin.readers.table.units import check_unit

PARQUET = "PAR1"
# In an ECSV file. Two columns for each of 10,000 pixels fit, and take seconds to parse.
_MOST_HEADER_LINES = 30_000
_VOTABLE = re.compile(r"<(\w+:)?VOTABLE\b")
_MRT = "Byte-by-byte Description of file"
# Lines of names between bars, above rows that have no bars.
_IPAC = re.compile(r"(?:(?:\\.*| *)\n)*+(?:\|.*\| *\n){1,4}+\s*[^|\n]+(?:\n|$)")
# Where each format states its units.
_YAML_UNIT = re.compile(r"\bunit: *([^,}\n]*)")
_XML_UNIT = re.compile(r"""\bunit\s*=\s*["']([^"']*)""")
_MRT_UNIT = re.compile(r"^[ \d-]+ [AIFE][\d.]+ +(\S+)", re.MULTILINE)
# Astropy would fetch the data that such a VOTable points to.
_ELSEWHERE = re.compile(r"<(\w+:)?STREAM\b[^<]*\bhref\s*=|<!ENTITY")
_TIME_ORIGINS = {"MJD-origin": MJD_ZERO, "JD-origin": 0.0}


def format_of(start: str) -> str | None:
    """Name the format of text that begins so; None for plain delimited text."""
    opening = start.lstrip()
    if opening.startswith("# %ECSV"):
        return "ecsv"
    if opening.startswith("<") and _VOTABLE.search(opening):
        return "votable"
    if opening.startswith("Title:") and _MRT in opening:
        return "mrt"
    return "ipac" if _IPAC.match(opening) else None


def read_formatted(text: str, kind: str) -> Table:
    """Read text in a format that `format_of` has named."""
    if kind == "votable":
        return _with_times_described(_votable(text))
    lines = text.lstrip().split("\n")
    if kind == "ecsv":
        header = [line for line in lines if line.startswith("#")]
        if len(header) > _MOST_HEADER_LINES:
            raise InputError(
                f"Its header has {len(header):,} lines, and the limit is "
                f"{_MOST_HEADER_LINES:,}. Save the table as FITS."
            )
        _check_units(_YAML_UNIT.findall("\n".join(header)))
        return Table.read(lines, format="ascii.ecsv")
    if kind == "mrt":
        _check_units(_MRT_UNIT.findall(text))
        while not lines[-1].strip():  # astropy would read it as a row with no values
            lines.pop()
        return _with_times_described(Table.read(lines, format="ascii.mrt", guess=False))
    for units in [line for line in lines if line.startswith("|")][2:3]:
        _check_units(units.split("|"))
    table = Table.read(lines, format="ascii.ipac", guess=False)
    keywords = table.meta.pop("keywords", {})
    table.meta.update({key: entry["value"] for key, entry in keywords.items()})
    return table


def read_parquet(path: Path) -> Table:
    """Read a Parquet file, for which astropy needs pyarrow and pandas."""
    try:
        import pandas  # noqa: F401
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            "It is a Parquet file. To read it, run `pip install pyarrow pandas`."
        ) from None
    try:
        with path.open("rb") as file:
            stated = parquet.read_metadata(file)
            check_size(path, stated.num_rows * stated.num_columns)
            header = (stated.metadata or {}).get(b"table_meta_yaml", b"")
            _check_units(_YAML_UNIT.findall(header.decode(errors="replace")))
            return Table.read(file, format="parquet")
    except OSError as error:
        raise InputError(f"the file is damaged ({error}). Save it again.") from None


def _check_units(units: Iterable[str]) -> None:
    for unit in units:
        check_unit(unit)


def _votable(text: str) -> Table:
    from astropy.io import votable

    if _ELSEWHERE.search(text):
        raise InputError(
            "This VOTable refers to data outside itself, which are never fetched. "
            "Save it with its rows included."
        )
    _check_units(_XML_UNIT.findall(text))
    # The text is decoded already, so the encoding that it declares no longer holds.
    body = re.sub(r"^<\?xml.*?\?>", "", text.lstrip())
    document = votable.parse(BytesIO(body.encode()), verify="ignore")
    tables = list(document.iter_tables())
    if len(tables) != 1:
        raise InputError(
            f"This VOTable holds {len(tables)} tables. Save each table of light curves "
            "in a file of its own."
        )
    table = tables[0].to_table(use_names_over_ids=True)
    for each in document.iter_fields_and_params():
        if isinstance(each, votable.tree.Param):
            stated = f"{each.value} {each.unit}" if each.unit else each.value
            table.meta[each.name] = stated
    table.meta.update(_clock(document, tables[0]))
    return table


def _clock(document: Any, table: Any) -> dict[str, Any]:
    """Give a VOTable's TIMESYS element as the FITS keywords of the same meaning."""
    clocks = list(document.iter_timesys())
    references = {field.ref for field in table.fields}
    clocks = [clock for clock in clocks if clock.ID in references] or clocks
    if not clocks:
        return {}
    if len(clocks) > 1:
        flag(
            "time-reference",
            "The VOTable defines several time systems, and none was used. Set "
            "read.time_system.",
        )
        return {}
    clock = clocks[0]
    keys = {"timesys": clock.timescale, "trefpos": clock.refposition}
    if clock.timeorigin is not None:
        keys["jdref"] = _TIME_ORIGINS.get(clock.timeorigin, clock.timeorigin)
    return keys


def _with_times_described(table: Table) -> Table:
    """Quote what a table says of its times in prose, which is not interpreted."""
    for name, column in table.columns.items():
        if heading(name).role == "time" and column.description:
            flag(
                "time-keyword",
                f"Column {name!r} is described as {column.description!r}. Descriptions "
                "are not interpreted; if this names a time system or an offset, give "
                "it in read.time_system.",
                severity="note",
            )
    return table
