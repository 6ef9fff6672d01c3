"""Taking a result file apart as bytes, and putting it together with changes."""

import re

from bss_plugin.data.resultfile.checksums import ALL_ONES, Sum, _characters

BLOCK = 2880


def split(whole):
    """Give the header and the data of each HDU of an intact file."""
    starts = [
        at
        for at in range(0, len(whole), BLOCK)
        if whole.startswith((b"SIMPLE  =", b"XTENSION="), at)
    ]
    units = []
    for start, stop in zip(starts, [*starts[1:], len(whole)], strict=True):
        end = whole.index(b"END".ljust(80), start) + 80
        end += -end % BLOCK
        units.append((whole[start:end], whole[end:stop]))
    return units


def with_card(header, key, value):
    card = f"{key:8}= {value:>20}".ljust(80).encode()
    return re.sub(f"{key:8}=.{{71}}".encode(), card, header, count=1)


def with_manifest(units, text):
    data = text.encode()
    header = with_card(units[-1][0], "NAXIS1", len(data))
    return [*units[:-1], (header, data + bytes(-len(data) % BLOCK))]


def joined(units, checksums):
    """Make a file whose checksums are "kept", "removed" or "recomputed"."""
    whole = b""
    for header, data in units:
        if checksums == "removed":
            whole += re.sub(b"(CHECKSUM|DATASUM )=.{71}", b" " * 80, header) + data
        elif checksums == "recomputed" and b"CHECKSUM=" in header:
            whole += _balanced(header, data) + data
        else:
            whole += header + data
    return whole


def _balanced(header, data):
    """Rewrite CHECKSUM so that the HDU adds up, though its header may not parse."""

    def spelt(text):
        card = f"CHECKSUM= '{text}'".ljust(80).encode()
        return re.sub(b"CHECKSUM=.{71}", card, header, count=1)

    total = Sum()
    total.add(spelt("0" * 16) + data)
    return spelt(_characters(ALL_ONES - total.value))
