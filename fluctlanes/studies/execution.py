"""Where the points run: on this machine's cores, on an executor, or on a Dask cluster."""

from __future__ import annotations

import concurrent.futures
import functools
import queue
import sys
import threading
import time
import uuid
from collections.abc import Callable, Mapping
from typing import Any

from .. import checks, interrupts
from ..ensemble import threads
from ..errors import InputError
from ..version import VERSION
from . import solvers, stopping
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
        order = stopping.Order()
        jobs = {i: functools.partial(_solve_remotely, p, workers, order) for i, p in points.items()}
        _gather(jobs, executor, order.give, deliver, waiting)
    elif next(iter(points.values())).solver in solvers.SIMULATORS:
        # Threads, because the compiled loops release the GIL, and processes need a guard on
        # __main__. Any point may use any free core, so the last one gets them all.
        share = threads.SharedCores(workers)
        pool = concurrent.futures.ThreadPoolExecutor(workers, "fluctlanes-sweep")
        try:
            jobs = {i: functools.partial(solve, p, workers, share) for i, p in points.items()}
            _gather(jobs, pool, share.cancelled.set, deliver, waiting)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
    else:
        for index, point in points.items():
            outcome = solve(point, workers)
            if outcome is INTERRUPTED:
                raise KeyboardInterrupt
            deliver(index, outcome)
            waiting()


def _solve_remotely(point: Point, workers: int, order: stopping.Order) -> Outcome:
    if order.given():
        return INTERRUPTED
    share = threads.SharedCores(workers)
    # Simulators look for a cancellation between their turns. The other solvers have no turns.
    stop: Callable[[], None] = share.cancelled.set
    if point.solver not in solvers.SIMULATORS:
        stop = functools.partial(stopping.interrupt, threading.get_ident())
    try:
        with share.pool, order.obeyed(stop):
            return solve(point, workers, share)
    except KeyboardInterrupt:
        return INTERRUPTED


def _gather(
    jobs: Mapping[int, Callable[[], Outcome]],
    executor: Any,
    stop: Callable[[], None],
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

    over = False
    try:
        for rank, (index, job) in enumerate(jobs.items()):
            try:
                future = _submit(executor, job, rank)
            except Exception as error:
                deliver(index, _lost(error))
                continue
            pending[future] = index
            future.add_done_callback(finished.put)
        while pending:
            collect(0.1)
            waiting()
        over = True
    except KeyboardInterrupt:
        deadline = time.monotonic() + _GRACE
        while time.monotonic() < deadline and collect(0):
            pass
        raise
    finally:
        if not over:
            with interrupts.held():
                stop()
                _cancel(executor, list(pending))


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
