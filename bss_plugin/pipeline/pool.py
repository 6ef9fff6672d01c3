"""Running independent tasks: in turn, in local processes, or on a Dask cluster."""

import logging
import secrets
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from bss_plugin._version import __version__
from bss_plugin.errors import InputError
from bss_plugin.pipeline import processes
from bss_plugin.pipeline.tasks import Crash, Death, T, Task, attempt

log = logging.getLogger(__name__)

# BLAS limits and log levels belong to the whole process, so threads must take turns.
_TURN = threading.Lock()


@dataclass(frozen=True)
class Pool:
    """Where tasks run. Making one checks the choice, and starts nothing.

    Attributes
    ----------
    workers : int, optional
        How many local processes; by default one a core. 1 means this very process.
    scheduler : str, optional
        The address of a Dask scheduler, to use in place of local processes.
    """

    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError(
                "A scheduler brings its own workers. Give --workers or --scheduler, "
                "not both."
            )
        if self.workers is not None and self.workers < 1:
            raise InputError(f"There are {self.workers} workers. Give 1 or more.")
        if self.scheduler is not None and not self.scheduler.strip():
            raise InputError("The scheduler is blank. Give it as tcp://HOST:PORT.")
        if self.scheduler is not None:
            _need_dask()

    @property
    def serial(self) -> bool:
        """Whether tasks run in this process."""
        return self.workers == 1

    def outcomes(
        self, tasks: Sequence[Task[T]]
    ) -> Generator[tuple[int, T | Crash], None, None]:
        """Give each task's index and result as it ends. Close this to stop early."""
        if self.serial or not tasks:
            yield from enumerate(map(attempt, tasks))
            return
        if self.scheduler is None:
            count = self.workers or processes.cores()
            yield from _with_retries(partial(processes.spread, count), tasks)
            return
        with self.client() as client:
            yield from _with_retries(partial(_spread, client), tasks)

    @contextmanager
    def client(self) -> Iterator[Any]:
        """Connect to the scheduler."""
        import dask
        from distributed import Client
        from distributed.utils import silence_logging_cmgr

        with ExitStack() as stack:
            # An injection trial carries its light curves with it.
            large = {"distributed.admin.large-graph-warning-threshold": "2GB"}
            stack.enter_context(dask.config.set(large))
            # What goes wrong is reported by us, without the tracebacks of Dask.
            stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
            place = self.scheduler
            try:
                client = stack.enter_context(Client(place, set_as_default=False))
            except (OSError, ValueError, TypeError) as error:
                raise InputError(
                    f"{place}: no Dask scheduler answers there ({error}). Check that "
                    "it is running, and give its address as tcp://HOST:PORT."
                ) from None
            if not _count(client):
                log.info("Waiting for a worker to join %s", place)
            yield client


def _need_dask() -> None:
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install it with `pip install "
            "'dask[distributed]'`, or leave out --scheduler to use local cores."
        ) from None


def _count(client: Any) -> int:
    try:
        return len(client.nthreads())
    except (OSError, RuntimeError, AttributeError) as error:  # the last: it has closed
        raise _gone(error) from None


def _gone(error: Exception) -> InputError:
    return InputError(
        f"The Dask scheduler no longer answers, or has dropped the work ({error}). "
        "Check that it is running, and run again."
    )


def _with_retries(
    spread: Callable[..., Generator[tuple[int, T | Crash], None, None]],
    tasks: Sequence[Task[T]],
) -> Iterator[tuple[int, T | Crash]]:
    """Spread the tasks over workers, then run again those whose worker died."""
    suspects = []
    with closing(spread(enumerate(tasks))) as outcomes:
        for index, outcome in outcomes:
            if isinstance(outcome, Death):
                suspects.append(index)
            else:
                yield index, outcome
    # Another task may have taken the memory, so each gets a turn alone.
    for index in suspects:
        yield from spread([(index, tasks[index])])


def _spread(
    client: Any, tasks: Iterable[tuple[int, Task[T]]]
) -> Generator[tuple[int, T | Crash], None, None]:
    """Keep one task a worker under way, so that a death takes few others with it."""
    waiting = deque(tasks)
    running: dict[Any, int] = {}
    ended: SimpleQueue[Any] = SimpleQueue()
    while waiting or running:
        room = max(_count(client), 1) - len(running)
        for _ in range(min(room, len(waiting))):
            index, task = waiting.popleft()
            key = f"bss-{secrets.token_hex(16)}"
            future = client.submit(partial(_on_worker, task, __version__), key=key)
            future.add_done_callback(ended.put)
            running[future] = index
        try:
            future = ended.get(timeout=1)
        except Empty:  # workers may have joined meanwhile
            continue
        outcome = _fetched(future)
        future.release()
        yield running.pop(future), outcome


def _fetched(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return Death()
    except CancelledError as error:  # no fault of the task's
        raise _gone(error) from None
    except Exception as error:
        return Crash(error)


def _on_worker(task: Task[T], version: str) -> T | Crash:
    if version != __version__:
        raise InputError(
            f"The worker has bss_plugin {__version__}, not {version}. Install the same "
            "version on every machine."
        )
    with _TURN:
        outcome = attempt(task)
    if isinstance(outcome, Crash) and isinstance(outcome.error, Exception):
        raise outcome.error  # Dask keeps its traceback, and copes if it cannot be sent
    return outcome
