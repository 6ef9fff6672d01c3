"""Reading TOML files as editors and word processors save them.

The repairs here are frozen: anything else that is not TOML is refused by line.
"""

import re
import tomllib
from collections.abc import Mapping
from itertools import accumulate
from pathlib import Path
from typing import Any

from bss_plugin._io.text import read_text
from bss_plugin.errors import InputError

MOST_BYTES = 2**24  # a batch of 10,000 targets takes 2 MB
MOST_LEVELS = 32  # of lists, tables or dotted keys; our own settings need four
_LONG_KEY = re.compile(rf"\.(?:[\w' -]++\.){{{MOST_LEVELS}}}")
_STRING_OR_COMMENT = r"""\"{3}[\s\S]*?\"{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*"""
_TYPED = re.compile(
    rf"(?P<kept>{_STRING_OR_COMMENT})"
    r"|[\u201c\u201d\u201e\u00ab](?P<double>.*?)[\u201c\u201d\u00bb\"]"
    r"|[\u2018\u2019\u201a](?P<single>.*?)[\u2018\u2019']"
    r"|(?P<truth>\b(?:True|TRUE|False|FALSE)\b)"
    r"|(?P<minus>[\u2212\u2013])"
    r"|[^\S\n]|\u200b"
)
# A bare 3,52, or a list such as [0,3, 0,2], which TOML would take for four numbers.
_DECIMAL_COMMA = re.compile(
    r"=[ ]*[-+]?\d+,\d+"
    r"|\[(?=[^][.]*\d,\d)(?=[^][.]*\d[,;]\s+[-+]?\d)[-+\d\s,;]*\]"
)


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file as editors save it; sections and their keys become lower case.

    Curly quotes, typographic spaces and minus signs, and ``True``, are understood.
    """
    text = _TYPED.sub(_retyped, read_text(path, most_bytes=MOST_BYTES))
    lines = text.split("\n")
    bare = re.sub(_STRING_OR_COMMENT, lambda m: "''" + "\n" * m[0].count("\n"), text)
    if is_too_deep(bare):
        raise InputError(
            f"{path}: lists, tables or dotted keys are nested over the limit of "
            f"{MOST_LEVELS} levels. Check the brackets."
        )
    if comma := _DECIMAL_COMMA.search(bare):
        index = bare.count("\n", 0, comma.start())
        raise InputError(
            f"{path}: line {index + 1}, {lines[index].strip()!r}, seems to have a "
            "decimal comma. Write numbers as 1234.5, and lists as [0.3, 0.2]."
        )
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:  # also a number of endless digits
        place = re.search(r"at line (\d+)", str(error))
        line = f" in {lines[int(place[1]) - 1].strip()[:80]!r}" if place else ""
        raise InputError(
            f"{path}: not valid TOML: {error}{line}. Write each setting as "
            "key = value, with text in quotes and a point as the decimal mark."
        ) from None
    return _lowered(content, path)


def is_too_deep(text: str) -> bool:
    """Say whether brackets or dotted keys nest further than `MOST_LEVELS`."""
    steps = (1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", text))
    deepest = max(accumulate(steps), default=0)
    return deepest > MOST_LEVELS or bool(_LONG_KEY.search(text))


def _retyped(match: re.Match[str]) -> str:
    """Undo what a word processor does, outside strings and comments."""
    spellings = {
        "kept": match[0],
        "double": f'"{match["double"]}"',
        "single": f"'{match['single']}'",
        "truth": match[0].lower(),
        "minus": "-",
    }
    return spellings.get(match.lastgroup or "", " ")


def _lowered(table: Mapping[str, Any], path: Path, top: bool = True) -> dict[str, Any]:
    """Lower the case of keys, but not inside a setting that is itself a mapping."""
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise InputError(f"{path}: {key!r} is given twice, in two cases. Keep one.")
        if top and isinstance(value, dict):
            value = _lowered(value, path, top=False)
        elif isinstance(value, list) and all(isinstance(v, dict) for v in value):
            value = [_lowered(item, path, top=False) for item in value]
        lowered[key.lower()] = value
    return lowered
