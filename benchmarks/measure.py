"""Timing that holds up on a noisy machine, and the rows of the report."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeVar

K = TypeVar("K")


class Row(NamedTuple):
    work: str
    against: str
    measured: str

    def markdown(self) -> str:
        return f"| {self.work} | {self.against} | {self.measured} |"


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def best(jobs: Mapping[K, Callable[[], object]], rounds: int = 7) -> dict[K, float]:
    """Each job's shortest time, after a run that compiles it.

    The jobs take turns, so that a slow spell of the machine falls on all of them.
    """
    times = [[seconds(job) for job in jobs.values()] for _ in range(rounds + 1)]
    return dict(zip(jobs, map(min, zip(*times[1:], strict=True)), strict=True))


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Confine this thread, and those that it starts, where the system allows that."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def figures(value: float) -> str:
    """To two significant figures, since timings on a shared machine vary by a tenth or more."""
    return f"{float(f'{value:.2g}'):,.10g}"


def settings(parameters: Mapping[str, object]) -> str:
    return ", ".join(f"`{name}={value}`" for name, value in parameters.items())


def duration(time: float) -> str:
    scale, unit = next((s, u) for s, u in _UNITS if time >= s or u == "ns")
    return f"{figures(time / scale)} {unit}"


_UNITS = ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))
