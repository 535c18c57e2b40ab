"""The command that makes the paper's figures, and those of where its theory holds."""

from __future__ import annotations

import shutil
import sys
from typing import Any

from .app import command
from .options import OUTPUT, Option, number, solver, word, words
from .solvers import Flags

_PAPER = ("traces", "velocity", "fundamental", "lanes")
_ALL = (*_PAPER, "spectra", "validity", "rings", "correlations", "roads")
_FORMATS = ("png", "pdf", "svg")
_WISHES = {
    "only": Option(
        words, "A,B", f"Any of {', '.join(_ALL)}; or paper, for the first four. Default all."
    ),
    "out": Option(word, "DIR", "The folder for the pictures and their data. Default figures."),
    "format": Option(words, "A,B", "Any of png (default), pdf and svg."),
    "seed": Option(number, "N", "Seed. Default 1."),
    "force": OUTPUT["force"],
}


@command(_WISHES, solver("workers", "progress"))
def figures(wishes: Flags, running: Flags) -> None:
    """Make the paper's four figures, and those of where the theory holds.

    Each NAME.png comes with its data in NAME.nc. Data that is already there is drawn again
    without a new run, and an interrupted run resumes.
    """
    from .. import checks
    from ..ensemble import seeds
    from ..results import storage
    from . import output, recipes

    asked = [checks.choice("a name in only", n, (*_ALL, "paper")) for n in wishes.get("only", _ALL)]
    names = [name for name in _ALL if name in asked or ("paper" in asked and name in _PAPER)]
    formats = [checks.choice("format", f, _FORMATS) for f in wishes.get("format", ["png"])]
    folder = checks.as_path(wishes.get("out", "figures"))
    seed = seeds.resolve(wishes.get("seed", 1))

    jobs: dict[str, Any] = {}
    for name in names:  # every path is checked before the first run
        data = folder / f"{name}.nc"
        storage.check_writable(data)
        saved = recipes.saved(name, seed, data)
        if saved is None and data.exists() and not wishes.get("force"):
            raise storage.occupied(data)
        pictures = [output.claim_picture(f"{folder / name}.{f}", wishes, data) for f in formats]
        jobs[name] = data, saved, pictures

    failures = output.Failures()
    try:
        for name, (data, result, pictures) in jobs.items():
            if result is None:
                print(f"Running {name}", file=sys.stderr)
                store = folder / f".{name}-{seed}-points"
                result = recipes.run(name, seed, store, **running)
                output.warn(recipes.without_expected_warnings(name, result))
                if not result.attrs["complete"]:
                    print("Run the same command again to finish the rest.", file=sys.stderr)
                    output.finish(result)
                with failures.noted():
                    output.keep(result, data, bool(wishes.get("force")))
                    shutil.rmtree(store, ignore_errors=True)
            with failures.noted():
                output.draw(result, recipes.RECIPES[name].paint, pictures)
    except BaseException:  # the user must still learn where any spare files are
        for error in failures.errors:
            print(f"Error: {error}", file=sys.stderr)
        raise
    failures.raise_any()
