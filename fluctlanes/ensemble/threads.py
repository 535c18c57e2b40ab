"""Runs tasks on all cores, in turns short enough for Ctrl-C to be answered."""

from __future__ import annotations

import collections
import concurrent.futures
import contextlib
import contextvars
import threading
import time
from collections.abc import Iterator, Sequence

from .. import checks, interrupts
from .cores import cores
from .progress import Report, bar

#: Nanoseconds of work in one turn: short enough for Ctrl-C, and long beside a return to Python.
TURN = 3e7

#: Does a few hundredths of a second of work between yields, and yields its fraction done.
Task = Iterator[float]


class SharedCores:
    """What solvers that run side by side in one process have in common."""

    def __init__(self, cores: int) -> None:
        self.cancelled = threading.Event()  # Ctrl-C itself reaches only the main thread
        self.pool = concurrent.futures.ThreadPoolExecutor(cores, "fluctlanes")
        self._cores, self._line = threading.Semaphore(cores), threading.Lock()

    def __enter__(self) -> None:
        """Take a core. Without the line, a thread would take back the one it just gave up."""
        with self._line:
            self._cores.acquire()

    def __exit__(self, *_: object) -> None:
        self._cores.release()


_SHARE: contextvars.ContextVar[SharedCores | None] = contextvars.ContextVar("share", default=None)
_POLL = 0.1  # seconds


@contextlib.contextmanager
def sharing(share: SharedCores) -> Iterator[None]:
    """Call a solver in here to run it beside others, on no more cores than they have in all."""
    token = _SHARE.set(share)
    try:
        with share:
            yield
    finally:
        _SHARE.reset(token)


def resolve_workers(workers: int | None) -> int:
    return cores() if workers is None else checks.count("workers", workers, 1, checks.MAX_WORKERS)


def run(tasks: Sequence[Task], workers: int, progress: bool, label: str) -> bool:
    """Take the tasks in rotation until all end. Returns False if interrupted.

    The main thread only waits, so Ctrl-C never lands inside a task's turn, and the rotation
    leaves every replica about equally far.
    """
    share = _SHARE.get()
    if share is None:
        own = SharedCores(workers)
        with own.pool:
            return _rotate(tasks, workers, progress, label, own)
    share.__exit__()
    try:
        return _rotate(tasks, workers, progress, label, share)
    finally:
        share.__enter__()


def _rotate(
    tasks: Sequence[Task], workers: int, progress: bool, label: str, share: SharedCores
) -> bool:
    queue = collections.deque(enumerate(tasks))
    fractions = [0.0] * len(tasks)
    stop = threading.Event()
    # Each turn books the next before it ends, so this is empty only when all work is over.
    turns: collections.deque[concurrent.futures.Future[None]] = collections.deque()
    errors: list[BaseException] = []

    def turn() -> None:
        try:
            index, task = queue.popleft()
        except IndexError:
            return
        try:
            with share:
                if stop.is_set() or share.cancelled.is_set():
                    return
                fraction = next(task, None)
            fractions[index] = 1.0 if fraction is None else fraction
            if fraction is not None:
                queue.append((index, task))
            turns.append(share.pool.submit(turn))
        except BaseException as error:
            errors.append(error)
            stop.set()

    def wait(report: Report) -> None:
        while turns:
            deadline = time.monotonic() + _POLL
            with contextlib.suppress(TimeoutError):
                while turns and (left := deadline - time.monotonic()) > 0:
                    turns[0].result(left)
                    turns.popleft()
            report(sum(fractions) / len(tasks))

    finished = False
    try:
        with contextlib.suppress(KeyboardInterrupt), bar(label, progress) as report:
            with interrupts.held():
                for _ in range(min(workers, len(tasks))):
                    turns.append(share.pool.submit(turn))
            wait(report)
            finished = not share.cancelled.is_set()
    finally:
        stop.set()
        wait(lambda fraction: None)
    if errors:
        raise errors[0]
    return finished
