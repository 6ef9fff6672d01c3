"""A progress bar for slow work, shown only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_hidden = ContextVar("hidden", default=False)
_display: "ContextVar[Progress | None]" = ContextVar("display", default=None)


@contextmanager
def progress(
    title: str, total: float, *, shown: bool = True
) -> Iterator[Callable[..., None]]:
    """Give a function that advances the bar, by one or by its argument.

    A bar that is begun inside another stands below it.
    """
    if not shown or _hidden.get():
        yield lambda *_: None
        return
    with _displayed() as display:
        bar = display.add_task(title, total=total)
        try:
            yield partial(display.advance, bar)
        finally:
            display.remove_task(bar)


@contextmanager
def _displayed() -> "Iterator[Progress]":
    """Give the display of bars that is on the terminal, or begin one."""
    if (display := _display.get()) is not None:
        yield display
        return
    from rich import progress as bars
    from rich.console import Console

    # The command's own streams spell out escape codes, which a bar needs.
    stream = getattr(sys.stderr, "unfiltered", sys.stderr)
    console = Console(file=stream, stderr=True, soft_wrap=True)
    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,  # which may be a file
        disable=not console.is_terminal,
    )
    token = _display.set(display)
    try:
        with display:
            yield display
    finally:
        _display.reset(token)


@contextmanager
def no_progress() -> Iterator[None]:
    """Hide the bars begun inside the block, as for each of many short tasks."""
    token = _hidden.set(True)
    try:
        yield
    finally:
        _hidden.reset(token)
