"""On a first run, compiles the SDE in a second process while this one compiles the particles.

Numba compiles on one core, whatever the threads. The second process leaves its work in the cache,
where this one finds it; if it fails, this one compiles for itself. It is a fresh Python that runs
only this module. `multiprocessing` would run the user's script again, unless that had a guard.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from typing import Any

from .. import results, spde
from ..ensemble import compiling, jit, timing
from ..model import Model

_LONGEST_WAIT = 120  # seconds; ten times what compiling takes


@contextlib.contextmanager
def for_sde(model: Model, options: dict[str, Any], wanted: bool) -> Iterator[Callable[[], None]]:
    """Gives a function that waits for the second process, if this block has had to start one."""
    started: list[subprocess.Popen[bytes]] = []
    # Each of a sweep's threads would start its own; and a frozen program's executable is no Python.
    is_main = threading.current_thread() is threading.main_thread()
    possible = wanted and is_main and not getattr(sys, "frozen", False)

    def start() -> None:
        if possible and jit.can_cache():
            with contextlib.suppress(OSError, pickle.PicklingError):
                started.append(_second_process(model, options))

    def wait() -> None:
        for process in started:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_LONGEST_WAIT)
            process.kill()

    try:
        with compiling.when_it_starts(start):
            yield wait
    finally:
        for process in started:
            process.kill()
            process.wait()


def _second_process(model: Model, options: dict[str, Any]) -> subprocess.Popen[bytes]:
    with tempfile.TemporaryFile() as job:
        pickle.dump((model, options), job)
        job.seek(0)
        return subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as here; here.compile_sde()"],
            stdin=job,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )


def compile_sde() -> None:
    """The second process: a run so short that it does little but compile."""
    model, options = pickle.load(sys.stdin.buffer)
    options |= {"duration": timing.memory(model) / 10 or None, "burn_in": 0, "replicas": 2}
    for linear in (False, True):
        with results.quietly():
            spde.simulate(model, linear=linear, seed=1, workers=1, **options)
    os._exit(0)  # nothing is left to save, and tidying up would keep the first process waiting
