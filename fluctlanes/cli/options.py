"""Every flag, once: how its text is read, and what its help says."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from ..errors import InputError


def number(name: str, text: str) -> int | float:
    """Whole numbers stay exact, for seeds. The solver checks the range."""
    for kind in (int, float):
        try:
            return kind(text.replace("−", "-"))
        except ValueError:
            pass
    comma = re.fullmatch(r"\s*[-+]?\d+,\d+\s*", text)
    hint = (
        "It has a decimal comma; use a point, and no separator for thousands."
        if comma
        else "Write it like 0.5 or 1e3."
    )
    raise InputError(f"{name} is {text[:60]!r}, but must be one number. {hint}")


def numbers(name: str, text: str) -> list[int | float]:
    return [number(name, part) for part in text.split(",")]


def word(name: str, text: str) -> str:
    return text


def words(name: str, text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


class Option(NamedTuple):
    read: Callable[[str, str], Any] | None  # None for a switch
    metavar: str
    help: str
    negated: bool = False  # a switch that is on unless --no-NAME is given


MODEL = {
    "vehicles": Option(number, "N", "Vehicles on the whole road. Default 100."),
    "lanes": Option(number, "L", "Lanes. Default 2."),
    "rate": Option(number, "X", "Rate of changing to each adjacent lane. Default 1."),
    "beta": Option(number, "X", "Area of the kernel. Default 6."),
    "beta0": Option(number, "X", "beta / vehicles, instead of --beta."),
    "m": Option(number, "X", "Length of the kernel, in vehicle spacings. Default 1."),
    "alpha": Option(number, "X", "Length of the kernel on a ring of 2 pi, instead of --m."),
    "kernel": Option(
        word, "TEXT", "exponential (default), gaussian, triangular, or an expression in s."
    ),
}
SOLVER = {
    "seed": Option(number, "N", "Seed. One is drawn and recorded by default."),
    "tolerance": Option(number, "X", "Relative error that counts as holding. Default 0.05."),
    "precision": Option(number, "X", "Relative standard error to run to. Default 0.005."),
    "methods": Option(
        words,
        "A,B",
        "What to run beside theory and particles: moments, linear_sde, "
        "nonlinear_sde, correlated_moments. Default all; theory adds none.",
    ),
    "modes": Option(number, "M", "Highest wavenumber; for an SDE, its cutoff."),
    "times": Option(numbers, "T,T", "Solve at these times, instead of for the stationary state."),
    "correlations": Option(None, "", "Keep the correlations between modes."),
    "cutoff": Option(number, "M", "Truncate the correlated system at this wavenumber."),
    "duration": Option(number, "T", "Time measured in each replica, after the burn-in."),
    "replicas": Option(number, "N", "Independent runs."),
    "method": Option(word, "NAME", "split (default), exact or euler."),
    "linear": Option(None, "", "Linearise about the background."),
    "background": Option(word, "NAME", "uniform (default) or, with --linear, comb."),
    "noise": Option(None, "", "Solve the mean-field equations.", negated=True),
    "dt": Option(number, "T", "Time step."),
    "burn_in": Option(number, "T", "Time run before measuring."),
    "save_every": Option(number, "T", "Record the state at this interval, for --out."),
    "initial": Option(word, "START", "equispaced (default), random, or a .nc result to continue."),
    "check_step": Option(None, "", "Repeat at half the step, and report the step's error."),
    "check_cutoff": Option(None, "", "Repeat at half the cutoff, and report the change."),
    "workers": Option(number, "N", "Cores to use. Default all."),
    "progress": Option(None, "", "Show no progress bar.", negated=True),
}
OUTPUT = {
    "out": Option(word, "FILE", "Save the result as netCDF, or as tidy CSV if FILE ends in .csv."),
    "force": Option(None, "", "Replace a different earlier result."),
    "json": Option(None, "", "Print JSON instead of a table."),
}


def solver(*names: str) -> dict[str, Option]:
    return {name: SOLVER[name] for name in names}
