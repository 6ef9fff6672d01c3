"""Worker processes on this machine, which talk through pipes and open no port.

The standard library's own pools cannot tell which task a dead worker had, and cannot
be stopped in the middle of one.
"""

import math
import multiprocessing
import os
import signal
import threading
import traceback
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from copy import deepcopy
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from bss_plugin.errors import InputError
from bss_plugin.pipeline.tasks import Crash, Death, T, Task, attempt

# Read by numerical libraries as they load, which may be in the middle of a task.
_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_QUOTA = Path("/sys/fs/cgroup/cpu.max")  # a container's CPU time, and its period


def cores() -> int:
    """Count the cores that this process may use, which may be fewer than exist."""
    count = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        count = len(os.sched_getaffinity(0))
    with suppress(OSError, ValueError):  # no such file, or no limit
        allowed, period = map(int, _QUOTA.read_text().split())
        count = min(count, math.ceil(allowed / period))
    return count


def spread(
    count: int, tasks: Iterable[tuple[int, Task[T]]]
) -> Generator[tuple[int, T | Crash], None, None]:
    """Run numbered tasks in ``count`` processes, and give each outcome as it comes.

    A worker that dies is replaced. Closing the generator ends them all.
    """
    waiting = deque(tasks)
    workers: dict[Any, _Worker] = {}  # by their pipes
    with ExitStack() as stack:
        while (busy := sum(w.index is not None for w in workers.values())) or waiting:
            for _ in range(min(count, busy + len(waiting)) - len(workers)):
                worker = stack.enter_context(closing(_Worker()))
                workers[worker.pipe] = worker
            for pipe in wait(list(workers)):
                worker = workers[pipe]
                index, outcome = worker.index, worker.receive()
                if waiting and not isinstance(outcome, Death):
                    worker.give(*waiting.popleft())
                else:
                    workers.pop(pipe).close()
                if index is not None:
                    yield index, outcome


class _Worker:
    """A process, and the ``index`` of its task, which is None while it starts."""

    def __init__(self) -> None:
        # A fork would inherit locks that other threads, such as those of BLAS, hold.
        context = multiprocessing.get_context("spawn")
        self.index: int | None = None
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with theirs, _ignoring_interrupts():
            self._process.start()

    def give(self, index: int, task: Task[Any]) -> None:
        self.index = index
        with suppress(ConnectionError):  # it has died, which `receive` reports
            self.pipe.send(task)

    def receive(self) -> Any:
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            if self.index is not None:
                return Death()
        raise InputError(
            "The worker processes did not start. In a script, make the call under "
            '`if __name__ == "__main__":`. Or give --workers 1.'
        )

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


@contextmanager
def _ignoring_interrupts() -> Iterator[None]:
    """Make processes begun in the block leave Ctrl-C to this one, which ends them."""
    before = signal.getsignal(signal.SIGINT)
    if before is None or threading.current_thread() is not threading.main_thread():
        yield  # the handler is not ours to change
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _serve(pipe: Any) -> None:
    """Say that this worker is ready, then answer each task with its outcome."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(ConnectionError):
        pipe.send(None)
        while True:
            outcome = attempt(lambda: pipe.recv()())
            if isinstance(outcome, Crash):
                _send_crash(pipe, outcome.error)
            else:
                pipe.send(outcome)


def _send_crash(pipe: Any, error: BaseException) -> None:
    """Send an error with its traceback as text, or a stand-in if it cannot travel."""
    trace = "".join(traceback.format_exception(error))
    try:
        deepcopy(error)  # fails if the other side could not rebuild it
        pipe.send(Crash(error, trace))
    except Exception:
        pipe.send(Crash(RuntimeError(f"{type(error).__name__}: {error}"), trace))


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
