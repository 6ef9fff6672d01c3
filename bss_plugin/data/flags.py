"""Doubts about a result, which go to the log, the result file and the report."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

from bss_plugin.errors import printable

Severity = Literal["note", "warning"]

log = logging.getLogger(__name__)
_raised: ContextVar[list["Flag"] | None] = ContextVar("raised", default=None)
_known: ContextVar[Sequence["Flag"]] = ContextVar("known", default=())


@dataclass(frozen=True)
class Flag:
    """Something that a reader of the result must know.

    Attributes
    ----------
    code : str
        A short fixed name, such as ``"split-event"``, for programs to test.
    message : str
        What was found, what it means for the depths, and what to try.
    severity : {"warning", "note"}
        A warning casts doubt on the result. A note only records a choice.
    step : str
        The step that raised it, if any.
    """

    code: str
    message: str
    severity: Severity = "warning"
    step: str = ""


def flag(code: str, message: str, *, severity: Severity = "warning") -> None:
    """Log a doubt, and record it in the result of the run under way, if any.

    Parameters
    ----------
    code : str
        A short fixed name for this kind of doubt.
    message : str
        What was found, what it means, and what to try.
    severity : {"warning", "note"}
        A warning casts doubt on the result. A note only records a choice.
    """
    if any((each.code, each.message) == (code, message) for each in _known.get()):
        return
    level = logging.WARNING if severity == "warning" else logging.INFO
    log.log(level, "%s [%s]", printable(message), code)
    if (raised := _raised.get()) is not None:
        raised.append(Flag(code, message, severity))


@contextmanager
def collecting(known: Sequence[Flag] = ()) -> Iterator[list[Flag]]:
    """Gather the flags raised inside the block, without repeating those `known`."""
    raised: list[Flag] = []
    token, known_token = _raised.set(raised), _known.set(known)
    try:
        yield raised
    finally:
        _raised.reset(token)
        _known.reset(known_token)


def codes(flags: Iterable[Flag]) -> list[str]:
    """Give each code once, in the order in which they were first raised."""
    return list(dict.fromkeys(each.code for each in flags))


def listing(values: Iterable[float], most: int = 6) -> str:
    """Spell numbers such as wavelengths for a message, cut short if there are many."""
    items = [f"{value:.6g}" for value in values]
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
