"""How one task of a pool is run, and what stands for it if it fails."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from threadpoolctl import threadpool_limits

from bss_plugin._io.progress import no_progress
from bss_plugin.errors import InputError

T = TypeVar("T")
Task = Callable[[], T]

_DIED = (
    "The worker died each time it ran this, also when nothing else of this run was "
    "under way. It may need more memory: try it by itself, with `bss run`."
)


@dataclass(frozen=True)
class Crash:
    """What stands for the result of a task that raised, or that killed its worker.

    ``trace`` is the traceback as text, if the error lost its own between processes.
    """

    error: BaseException
    trace: str = ""


@dataclass(frozen=True)
class Death(Crash):
    """The worker died while it had the task."""

    error: BaseException = field(default_factory=lambda: InputError(_DIED))


def attempt(task: Task[T]) -> T | Crash:
    """Run a task in the same way everywhere, with its flags kept out of the log."""
    logger = logging.getLogger("bss_plugin")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with threadpool_limits(1), no_progress():
            return task()
    except (Exception, SystemExit) as error:
        return Crash(error)
    finally:
        logger.setLevel(level)
