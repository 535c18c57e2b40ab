"""Notices when Numba starts to compile, which takes seconds, so that the user can be told."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator

from numba.core import event

from . import jit, progress


class _OnFirstLoop(event.Listener):
    """Numba sends no event for a loop that it finds in the cache."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action: Callable[[], None] | None = action

    def on_start(self, event: event.Event) -> None:
        if self._action and event.data["dispatcher"].py_func.__module__.startswith("fluctlanes."):
            action, self._action = self._action, None
            action()

    def on_end(self, event: event.Event) -> None:
        pass


@contextlib.contextmanager
def when_it_starts(action: Callable[[], None]) -> Iterator[None]:
    """Call `action` once, if any of the package's loops has to be compiled in this block."""
    with event.install_listener("numba:compile", _OnFirstLoop(action)):
        yield


def announced(enabled: bool) -> contextlib.AbstractContextManager[None]:
    return when_it_starts(_announce) if enabled else contextlib.nullcontext()


@functools.cache  # so that a process says it only once
def _announce() -> None:
    if jit.can_cache():
        progress.note("Compiling the simulator for this machine. This happens once.")
    else:
        progress.note(
            "Compiling the simulator. This will happen in every run, as there is no folder to keep "
            "it in. Set NUMBA_CACHE_DIR to one that you can write to."
        )
