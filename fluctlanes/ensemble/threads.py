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

    def _take_core(self) -> None:
        with self._line:  # without it, a thread would take back the core that it just gave up
            self._cores.acquire()

    @contextlib.contextmanager
    def on_a_core(self) -> Iterator[None]:
        self._take_core()
        try:
            yield
        finally:
            self._cores.release()

    @contextlib.contextmanager
    def off_its_core(self) -> Iterator[None]:
        """For a thread that has a core, but will only wait for others."""
        self._cores.release()
        try:
            yield
        finally:
            self._take_core()


_SHARED: contextvars.ContextVar[SharedCores | None] = contextvars.ContextVar("shared", default=None)
_POLL = 0.1  # seconds between updates of the progress bar


@contextlib.contextmanager
def sharing(shared: SharedCores) -> Iterator[None]:
    """Call a solver in here to run it beside others, on no more cores than they have in all."""
    token = _SHARED.set(shared)
    try:
        with shared.on_a_core():
            yield
    finally:
        _SHARED.reset(token)


def resolve_workers(workers: int | None) -> int:
    return cores() if workers is None else checks.count("workers", workers, 1, checks.MAX_WORKERS)


def run(tasks: Sequence[Task], workers: int, progress: bool, label: str) -> bool:
    """Take the tasks in rotation until all end. Returns False if interrupted.

    The main thread only waits, so Ctrl-C never lands inside a task's turn, and the rotation
    leaves every replica about equally far.
    """
    shared = _SHARED.get()
    if shared is None:
        own = SharedCores(workers)
        with own.pool:
            return _rotate(tasks, workers, progress, label, own)
    with shared.off_its_core():
        return _rotate(tasks, workers, progress, label, shared)


def _rotate(
    tasks: Sequence[Task], workers: int, progress: bool, label: str, shared: SharedCores
) -> bool:
    queue = collections.deque(enumerate(tasks))
    fractions = [0.0] * len(tasks)
    stop = threading.Event()
    # Each turn books the next before it ends, so this is empty only when all work is over.
    turns: collections.deque[concurrent.futures.Future[None]] = collections.deque()
    errors: list[BaseException] = []

    def turn() -> None:
        """Advance the task that has waited longest, and put it at the back of the queue."""
        try:
            index, task = queue.popleft()
        except IndexError:
            return
        try:
            with shared.on_a_core():
                if stop.is_set() or shared.cancelled.is_set():
                    return
                fraction = next(task, None)
            fractions[index] = 1.0 if fraction is None else fraction
            if fraction is not None:
                queue.append((index, task))
            turns.append(shared.pool.submit(turn))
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
                    turns.append(shared.pool.submit(turn))
            wait(report)
            finished = not shared.cancelled.is_set()
    finally:
        stop.set()  # after Ctrl-C, the turns in hand still finish
        wait(lambda fraction: None)
    if errors:
        raise errors[0]
    return finished
