"""Tells the user how a run is going: by notes, and by a bar once the work proves long."""

from __future__ import annotations

import contextlib
import html
import sys
import time
from collections.abc import Callable, Iterator

DELAY = 0.5  # seconds

Report = Callable[[float], None]  # takes the fraction done


@contextlib.contextmanager
def bar(label: str, enabled: bool) -> Iterator[Report]:
    start = time.monotonic()
    show: Report | None = None
    with contextlib.ExitStack() as stack:

        def report(fraction: float) -> None:
            nonlocal show
            if enabled and time.monotonic() - start >= DELAY:
                show = show or stack.enter_context(
                    (_notebook if _in_notebook() else _terminal)(label)
                )
                show(fraction)

        yield report


def note(text: str) -> None:
    """Explain a wait. It goes to standard error, which a notebook would show as a fault."""
    stream = sys.stdout if _in_notebook() else sys.stderr
    if stream is not None:
        print(text, file=stream, flush=True)


def say(text: str) -> None:
    """Tell a person who is watching, in a terminal or notebook. A log is spared it."""
    if _in_notebook() or (sys.stderr is not None and sys.stderr.isatty()):
        note(text)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextlib.contextmanager
def _terminal(label: str) -> Iterator[Report]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as progress:
        task = progress.add_task(label, total=1.0)
        yield lambda fraction: progress.update(task, completed=fraction)


@contextlib.contextmanager
def _notebook(label: str) -> Iterator[Report]:
    """Plain HTML, because Rich's bar needs ipywidgets in a notebook."""
    display = sys.modules["IPython"].display.display
    handle = display({"text/plain": label}, raw=True, display_id=True)

    def show(fraction: float) -> None:
        text = f"{label} {fraction:.0%}"
        markup = f'<progress value="{fraction:.3f}"></progress> {html.escape(text)}'
        handle.update({"text/plain": text, "text/html": markup}, raw=True)

    try:
        yield show
    finally:
        handle.update({"text/plain": ""}, raw=True)
