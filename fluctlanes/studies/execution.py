"""Where the points run: on this machine's cores, on an executor, or on a Dask cluster."""

from __future__ import annotations

import concurrent.futures
import contextlib
import functools
import queue
import signal
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from .. import checks
from ..ensemble import threads
from ..errors import InputError
from ..version import VERSION
from . import solvers
from .points import INTERRUPTED, Failure, Outcome, Point, solve

Deliver = Callable[[int, Outcome], None]
_GRACE = 0.5  # seconds after Ctrl-C in which points that had finished are still taken in


def check_executor(executor: object) -> None:
    if isinstance(executor, type) or not (executor is None or hasattr(executor, "submit")):
        raise InputError(
            f"executor is {checks.brief(executor)}, but must be a distributed.Client or a "
            "concurrent.futures executor, such as Client(address) or ProcessPoolExecutor(4)."
        )


def run(
    points: Mapping[int, Point],
    executor: Any,
    workers: int,
    deliver: Deliver,
    waiting: Callable[[], None],
) -> None:
    """Start the points in their order, and deliver each outcome in this thread as it comes."""
    if not points:
        return
    if executor is not None:
        # Only threads of this process can be told to stop.
        local = isinstance(executor, concurrent.futures.ThreadPoolExecutor)
        share = threads.Share(sys.maxsize)
        _gather(points, executor, workers, share if local else None, deliver, waiting)
    elif next(iter(points.values())).solver in solvers.SIMULATORS:
        # Threads, because the compiled loops release the GIL, and processes need a guard on
        # __main__. Any point may use any free core, so the last one gets them all.
        share = threads.Share(workers)
        pool = concurrent.futures.ThreadPoolExecutor(workers, "fluctlanes-sweep")
        try:
            _gather(points, pool, workers, share, deliver, waiting)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
    else:
        for index, point in points.items():
            outcome = solve(point, workers)
            if outcome is INTERRUPTED:
                raise KeyboardInterrupt
            deliver(index, outcome)
            waiting()


def _gather(
    points: Mapping[int, Point],
    executor: Any,
    workers: int,
    share: threads.Share | None,
    deliver: Deliver,
    waiting: Callable[[], None],
) -> None:
    pending: dict[Any, int] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def collect(timeout: float) -> bool:
        try:
            future = finished.get(timeout=timeout)
        except queue.Empty:
            return False
        deliver(pending.pop(future), _outcome(future))
        return True

    try:
        for rank, (index, point) in enumerate(points.items()):
            try:
                future = _submit(executor, functools.partial(solve, point, workers, share), rank)
            except Exception as error:
                deliver(index, _lost(error))
                continue
            pending[future] = index
            future.add_done_callback(finished.put)
        while pending:
            collect(0.1)
            waiting()
    except KeyboardInterrupt:
        deadline = time.monotonic() + _GRACE
        while time.monotonic() < deadline and collect(0):
            pass
        raise
    finally:
        _cancel(executor, list(pending))
        if share:
            share.cancelled.set()


def _is_dask(executor: object) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


def _submit(executor: Any, job: Callable[[], Outcome], rank: int) -> Any:
    if _is_dask(executor):  # which does not keep the order of submission by itself
        return executor.submit(job, key=f"fluctlanes-{uuid.uuid4().hex}", priority=-rank)
    return executor.submit(job)


def _cancel(executor: Any, futures: list[Any]) -> None:
    for future in futures:
        # Dask drops a task that nobody wants; unlike cancel, this needs no answer from it.
        future.release() if _is_dask(executor) else future.cancel()


def _outcome(future: Any) -> Outcome:
    try:
        outcome = future.result()
    except Exception as error:
        return _lost(error)
    if not isinstance(outcome, Failure) and outcome.attrs["version"] != VERSION:
        return Failure(
            "lost",
            f"Its worker has fluctlanes {outcome.attrs['version']}, not {VERSION}. "
            "Install the same release everywhere.",
        )
    return outcome


def _lost(error: Exception) -> Failure:
    return Failure("lost", f"The executor did not return it. {type(error).__name__}: {error}")


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back for a moment: it would lose the point in hand, or leave HDF5 locked."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed: list[int] = []
    signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt
