"""What each flag's code means, how grave it is, and what to do about it.

The built-in codes are in the TOML files of this folder. Each file has a ``subject``,
which heads its part of the manual, and one table for each code, in alphabetical order.
"""

import re
import tomllib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

Entry = Mapping[str, str]

_KEYS = ("gravity", "meaning", "remedy")
# What a warning of each gravity does to the report's verdict.
GRAVITIES = {
    "doubt": "The verdict fails: do not rely on the result yet.",
    "calibration": "The verdict is caution: the wavelengths or times may be off.",
    "level": "The verdict is caution: the level of the depths may be off.",
    "caution": "The verdict is caution: something was not done as you asked.",
    "limit": "The verdict stands, and words the depth as an upper limit.",
    "marked": "The verdict stands. The spectrum marks the channels as `suspect`.",
    "choice": "The verdict stands. A choice was made for you.",
    "in-errors": "The verdict stands. The errors already include the effect.",
    "left-out": "The verdict stands. Some data were left out.",
    "filter": "The verdict stands. The blind filter is affected, and not the depth.",
    "note": "The code is meant for notes only. Raised as a warning, it is a doubt.",
}
# The key of a result's meta that keeps the entries of the plugins that made it.
RECORDED = "plugin_flags"


@cache
def subjects() -> Mapping[str, Mapping[str, Entry]]:
    """Give the built-in entries by subject, and then by code."""
    found = {}
    for path in sorted(files(__name__).iterdir(), key=lambda path: path.name):
        if path.name.endswith(".toml"):
            tables = tomllib.loads(path.read_text(encoding="utf-8"))
            subject = tables.pop("subject")
            found[subject] = tables
    return found


def built_in() -> dict[str, Entry]:
    """Give the built-in entries by code."""
    return {code: entry for part in subjects().values() for code, entry in part.items()}


def checked(code: Any, entry: Any) -> dict[str, str]:
    """Copy an entry as plain values, or raise a ValueError that says what is wrong."""
    if not isinstance(code, str) or not re.fullmatch(r"\S+", code):
        raise ValueError(f"the flag code {code!r} must be text without spaces")
    if not isinstance(entry, Mapping) or set(entry) != set(_KEYS):
        raise ValueError(f"the flag {code!r} must have just the keys {_KEYS}")
    for key in _KEYS:
        if not isinstance(entry[key], str) or not entry[key].strip():
            raise ValueError(f"the {key} of the flag {code!r} must be text")
    if entry["gravity"] not in GRAVITIES:
        raise ValueError(
            f"the gravity of the flag {code!r} is {entry['gravity']!r}, but must be "
            f"one of {', '.join(GRAVITIES)}"
        )
    return {key: str(entry[key]) for key in _KEYS}


def recording(meta: Mapping[str, Any], entries: Mapping[str, Entry]) -> dict[str, Any]:
    """Add the plugins' entries to a result's meta, for a report made without them."""
    ours = built_in()
    theirs = {
        code: dict(entry)
        for code, entry in {**known(meta), **entries}.items()
        if code not in ours
    }
    return {**meta, RECORDED: theirs} if theirs else dict(meta)


def known(meta: Mapping[str, Any]) -> dict[str, Entry]:
    """Give the entries that apply to a result: its plugins', and the built-in ones.

    Parameters
    ----------
    meta : mapping
        The result's ``meta``. A recorded entry that this version does not understand
        is passed over, so that its code counts as a doubt.
    """
    recorded = meta.get(RECORDED)
    entries: dict[str, Entry] = {}
    for code, entry in recorded.items() if isinstance(recorded, Mapping) else ():
        try:
            entries[code] = checked(code, entry)
        except ValueError:
            continue
    return entries | built_in()
