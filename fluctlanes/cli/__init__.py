"""The `fluctlanes` command. Commands import the numerical code only when run, so help is quick."""

from __future__ import annotations

import io
import sys

from . import figures, solvers, sweeps
from .app import app

__all__ = ["main"]

_COMMANDS = (solvers, sweeps, figures)  # importing a module registers its commands


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a path or kernel may not fit an ASCII locale
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="fluctlanes")
