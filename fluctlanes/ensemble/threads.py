"""Runs tasks on all cores, in turns short enough for Ctrl-C to be answered."""

from __future__ import annotations

import collections
import concurrent.futures
import contextlib
import contextvars
import os
import threading
from collections.abc import Iterator, Sequence

from .. import checks
from .progress import bar

#: Does a few hundredths of a second of work between yields, and yields its fraction done.
Task = Iterator[float]


class Share:
    """What solvers that run side by side in one process have in common."""

    def __init__(self, cores: int) -> None:
        self.cancelled = threading.Event()  # Ctrl-C itself reaches only the main thread
        self._cores, self._line = threading.Semaphore(cores), threading.Lock()

    def __enter__(self) -> None:
        """Take a core. Without the line, a thread would take back the one it just gave up."""
        with self._line:
            self._cores.acquire()

    def __exit__(self, *_: object) -> None:
        self._cores.release()


_SHARE: contextvars.ContextVar[Share | None] = contextvars.ContextVar("share", default=None)
# Outside `run` they go one at a time: FFTW cannot make one plan while it destroys another.
_PREPARING = threading.Lock()


@contextlib.contextmanager
def sharing(share: Share) -> Iterator[None]:
    """Call a solver in here to run it beside others, on no more cores than they have in all."""
    token = _SHARE.set(share)
    try:
        with _PREPARING, share:
            yield
    finally:
        _SHARE.reset(token)


def cores() -> int:
    """The cores that this process may use, which a batch system may have limited."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def resolve_workers(workers: int | None) -> int:
    return cores() if workers is None else checks.count("workers", workers, 1, checks.MAX_WORKERS)


def run(tasks: Sequence[Task], workers: int, progress: bool, label: str) -> bool:
    """Take the tasks in rotation until all end. Returns False if interrupted.

    The main thread only waits, so Ctrl-C never lands inside a task's turn, and the rotation
    leaves every replica about equally far.
    """
    share = _SHARE.get()
    if share is None:
        return _rotate(tasks, workers, progress, label, Share(workers))
    share.__exit__()
    _PREPARING.release()
    try:
        return _rotate(tasks, workers, progress, label, share)
    finally:
        _PREPARING.acquire()
        share.__enter__()


def _rotate(tasks: Sequence[Task], workers: int, progress: bool, label: str, share: Share) -> bool:
    queue = collections.deque(enumerate(tasks))
    fractions = [0.0] * len(tasks)
    stop = threading.Event()

    def work() -> None:
        while not stop.is_set():
            try:
                index, task = queue.popleft()
            except IndexError:
                return
            try:
                with share:
                    if share.cancelled.is_set():
                        return
                    fractions[index] = next(task)
            except StopIteration:
                fractions[index] = 1.0
            except BaseException:
                stop.set()
                raise
            else:
                queue.append((index, task))

    futures: list[concurrent.futures.Future[None]] = []
    with concurrent.futures.ThreadPoolExecutor(workers, "fluctlanes") as pool:
        try:
            with contextlib.suppress(KeyboardInterrupt), bar(label, progress) as report:
                futures.extend(pool.submit(work) for _ in range(min(workers, len(tasks))))
                while concurrent.futures.wait(futures, timeout=0.1).not_done:
                    report(sum(fractions) / len(tasks))
                for future in futures:
                    future.result()
                return not share.cancelled.is_set()
        finally:
            stop.set()
    for future in futures:
        future.result()
    return False
