"""The one error that bad input raises, and messages that are safe to print."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

# What a terminal obeys rather than shows, apart from tabs and new lines; the marks that
# reverse the direction of text; and the stand-ins for undecodable bytes in file names.
_CONTROL = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
)
OUT_OF_MEMORY = (
    "There is not enough memory. Reduce one visit or detector at a time, or use a "
    "machine with more."
)


class InputError(ValueError):
    """Data or settings cannot be used; the message gives the cause and the remedy."""

    def __str__(self) -> str:
        return printable(super().__str__())


def printable(text: str) -> str:
    """Spell out control characters, so that a terminal shows them as text."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """Make the error for a mistyped name, with the nearest known one."""
    names = sorted(known)
    spelled = {other.lower(): other for other in names}
    close = get_close_matches(name.lower(), spelled, n=1)
    hint = f" Did you mean {spelled[close[0]]!r}?" if close else ""
    choices = f" Choose from: {', '.join(names)}." if names else " There are none."
    return InputError(f"Unknown {kind} {name!r}.{hint}{choices}")
