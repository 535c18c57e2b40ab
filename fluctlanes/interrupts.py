"""Ctrl-C, and the SIGTERM with which a batch system ends a job."""

from __future__ import annotations

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any

_ECHO = 5.0  # seconds


@contextlib.contextmanager
def _handled(number: int, handler: Any) -> Iterator[None]:
    """A signal's handler for a while. Only the main thread can set one, or is interrupted."""
    before = signal.getsignal(number)
    if threading.current_thread() is not threading.main_thread() or before is None:
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


@contextlib.contextmanager
def held() -> Iterator[None]:
    """Hold interrupts back for a moment, over work that must not be left half done."""
    received: list[int] = []
    try:
        with contextlib.ExitStack() as stack:
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(signal.getsignal(number)):
                    stack.enter_context(_handled(number, lambda n, _: received.append(n)))
            yield
    finally:
        for each in received[:1]:
            signal.raise_signal(each)


def terminable() -> contextlib.AbstractContextManager[None]:
    """Let SIGTERM do what Ctrl-C does."""
    last = -math.inf

    def interrupt(*_: object) -> None:
        # A job's wrappers often pass the signal on again, which would cut the saving short.
        nonlocal last
        if time.monotonic() - last > _ECHO:
            last = time.monotonic()
            raise KeyboardInterrupt

    return _handled(signal.SIGTERM, interrupt)
