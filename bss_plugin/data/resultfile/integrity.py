"""Checking a file's layout and checksums, before astropy believes its headers."""

import math
from dataclasses import dataclass
from typing import BinaryIO

from bss_plugin.data.resultfile.checksums import ALL_ONES, Sum
from bss_plugin.data.resultfile.extensions import MOST_COLUMNS
from bss_plugin.data.resultfile.streaming import BLOCK
from bss_plugin.errors import InputError

RESTORE = "Copy it again, or repeat the run that made it."
_CARD = 80  # bytes
_MOST_AXES = 64  # numpy's limit
_BYTES_AT_ONCE = 2**22

Cards = dict[str, str]


@dataclass(frozen=True)
class _Unit:
    """An HDU's cards, and whether its bytes add up as its checksum would have them."""

    cards: Cards
    adds_up: bool


def damaged(cause: str) -> InputError:
    """Word the refusal of a damaged file."""
    return InputError(f"the file is damaged ({cause}). {RESTORE}")


def truncated() -> InputError:
    """Word the refusal of a file that ends early."""
    return InputError(f"the file is truncated. {RESTORE}")


def verify(stream: BinaryIO, size: int) -> None:
    """Refuse a file of ``size`` bytes that is cut short, or changed since its writing.

    A file with no checksum anywhere is an older one, of which only the layout is
    checked. Otherwise every HDU must add up, so a damaged card switches nothing off.
    """
    if size % BLOCK:
        raise truncated()
    units: list[_Unit] = []
    while stream.tell() < size:
        units.append(_next_unit(stream, size))
    names = [unit.cards.get("EXTNAME", "PRIMARY") for unit in units]
    if any(unit.cards.keys() & {"CHECKSUM", "DATASUM"} for unit in units):
        for name, unit in zip(names, units, strict=True):
            if not unit.adds_up:
                raise damaged(f"HDU {name!a} fails its checksum, or was edited")
    if "MANIFEST" not in names:
        raise truncated()
    if len(units) - 1 < _count(units[0].cards, "NEXTEND", "0") or "FLAGS" not in names:
        raise damaged("an extension is missing")


def _next_unit(stream: BinaryIO, size: int) -> _Unit:
    total = Sum()
    cards = _header(stream, total)
    left = _data_size(cards)
    left += -left % BLOCK
    if stream.tell() + left > size:
        raise truncated()
    for start in range(0, left, _BYTES_AT_ONCE):
        total.add(stream.read(min(_BYTES_AT_ONCE, left - start)))
    return _Unit(cards, total.value == ALL_ONES)


def _header(stream: BinaryIO, total: Sum) -> Cards:
    """Read a header, and give the bare text of each card's value."""
    cards: Cards = {}
    while "END" not in cards:
        if not (block := stream.read(BLOCK)):
            raise truncated()
        total.add(block)
        text = block.decode("latin-1")
        begins_well = cards or text.startswith(("SIMPLE  =", "XTENSION="))
        if not (begins_well and text.isascii() and text.isprintable()):
            raise damaged(f"the header near byte {stream.tell() - BLOCK} is unreadable")
        for at in range(0, BLOCK, _CARD):
            key, value = text[at : at + 8].strip().upper(), text[at + 9 : at + _CARD]
            if key in cards and key.startswith(("NAXIS", "TFIELDS", "PCOUNT")):
                raise damaged(f"a header has {key} twice")
            cards.setdefault(key, value.partition("/")[0].strip("' "))
    return cards


def _data_size(cards: Cards) -> int:
    """Give the bytes of an HDU's data, refusing counts that astropy would loop over."""
    axes = _count(cards, "NAXIS")
    if axes > _MOST_AXES or _count(cards, "TFIELDS", "0") > MOST_COLUMNS:
        raise damaged("a header has too many axes or columns")
    if cards.get("BITPIX") not in ("8", "16", "32", "64", "-32", "-64"):
        raise damaged("a header has no valid BITPIX")
    if _count(cards, "GCOUNT", "1") != 1:
        raise damaged("a header has no valid GCOUNT")
    lengths = [_count(cards, f"NAXIS{axis}") for axis in range(1, axes + 1)]
    values = math.prod(lengths) + _count(cards, "PCOUNT", "0") if axes else 0
    return values * abs(int(cards["BITPIX"])) // 8


def _count(cards: Cards, key: str, default: str = "") -> int:
    if not (text := cards.get(key, default)).isdecimal():
        raise damaged(f"a header has no valid {key}")
    return int(text)
