"""The `fluctlanes` command. Commands import the numerical code only when run, so help is quick."""

from __future__ import annotations

import atexit
import gc
import io
import sys
from importlib import import_module

from .app import app

__all__ = ["main"]

for _name in ("solvers", "sweeps", "figures"):  # each registers its commands, in the help's order
    import_module(f".{_name}", __name__)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a path or kernel may not fit an ASCII locale
            stream.reconfigure(errors="backslashreplace")
    # The libraries load a million objects that never die. Searching them for garbage, as they
    # load and again at exit, would take a quarter of a short command's time.
    gc.set_threshold(200_000, 30, 30)
    atexit.register(gc.freeze)
    # Where Dask is installed, xarray and pyFFTW both import its arrays, which takes 0.4 s. Only
    # sweeps have a use for it. None in sys.modules is Python's way to say that a module is absent.
    # An xarray that is loaded already may have seen Dask, and would then miss it.
    if not {"sweep", "run"} & set(sys.argv) and "xarray" not in sys.modules:
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
    app(prog_name="fluctlanes")
