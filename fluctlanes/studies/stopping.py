"""Stops the points that are already running on an executor, which cancelling a future cannot."""

from __future__ import annotations

import atexit
import contextlib
import ctypes
import os
import sys
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

_POLL = 0.1  # seconds
_GIVEN: set[str] = set()


class Order:
    """An order to stop, which travels with each point before it is given.

    Threads find it in memory, other processes as an empty file in the temporary folder, and a
    Dask worker on any machine sees that nobody wants its task.
    """

    def __init__(self) -> None:
        folder = os.curdir
        with contextlib.suppress(OSError):
            folder = tempfile.gettempdir()
        self._mark = os.path.abspath(os.path.join(folder, f"fluctlanes-stop-{uuid.uuid4().hex}"))

    def give(self) -> None:
        _GIVEN.add(self._mark)
        with contextlib.suppress(OSError):
            Path(self._mark).touch(exist_ok=False)
            # A pool may still start points that it had queued, until this process ends.
            atexit.register(Path(self._mark).unlink, missing_ok=True)

    def given(self) -> bool:
        return self._mark in _GIVEN or os.path.exists(self._mark)

    @contextlib.contextmanager
    def obeyed(self, stop: Callable[[], object]) -> Iterator[None]:
        """Call `stop`, from another thread, if the order comes while this block runs."""
        dropped, ended, deciding = _dropped_by_dask(), threading.Event(), threading.Lock()

        def watch() -> None:
            while not ended.wait(_POLL):
                if self.given() or dropped():
                    with deciding:
                        if not ended.is_set():
                            stop()
                    return

        threading.Thread(target=watch, name="fluctlanes-watch", daemon=True).start()
        try:
            yield
        finally:
            with deciding:
                ended.set()


def _dropped_by_dask() -> Callable[[], bool]:
    """A test of whether the Dask task that this thread runs, if any, is no longer wanted.

    Dask has no public way to ask. If its worker's insides change, the answer is always no: a point
    on another machine then runs to its end after Ctrl-C, and nothing else is lost.
    """
    try:
        worker = sys.modules["distributed"].get_worker()
        task = worker.state.tasks[worker.get_current_task()]
    except Exception:
        return lambda: False

    def dropped() -> bool:
        try:
            return bool(task.state == "cancelled")
        except Exception:
            return False

    return dropped


def interrupt(thread: int) -> None:
    """Do to that thread what Ctrl-C does to the main one."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(thread), ctypes.py_object(KeyboardInterrupt)
    )
