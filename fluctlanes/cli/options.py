"""Every flag, once: how its text is read, and what its help says."""

from __future__ import annotations

import functools
from typing import NamedTuple

from ..errors import InputError
from ..model import RULES, physical
from .values import (
    Reader,
    choice,
    error,
    number,
    numbers,
    numbers_or_auto,
    share,
    start,
    values,
    word,
    words,
)

_SYMBOLS = {"N": "vehicles", "L": "lanes", "lambda": "rate", "λ": "rate", "α": "alpha", "β": "beta"}
#: The paper gives these letters other meanings than their other cases.
_AMBIGUOUS = {
    "M": "Write m for the kernel's length, or modes for the highest wavenumber",
    "n": "Write N or vehicles for the number on the whole road; the paper's n is that in one lane",
}


def canonical(name: str) -> str:
    """The name of a command, flag or key, given in any case or as the paper's symbol."""
    name = name if len(name) == 1 else choice("", name)
    return _SYMBOLS.get(name, name)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def refuse_ambiguous(name: str) -> None:
    if name in _AMBIGUOUS:
        raise InputError(f"The name {name} could mean two things. {_AMBIGUOUS[name]}.")


class Option(NamedTuple):
    read: Reader | None  # None for a switch
    metavar: str
    help: str
    negated: bool = False  # a switch that is on unless --no-NAME is given
    bare: str | None = None  # what the flag means with no value after it
    repeats: bool = False  # it may be given several times, and `read` gets the list of its texts


MODEL = {
    "vehicles": Option(number, "N", "Vehicles on the whole road; also --N. Default 100."),
    "lanes": Option(number, "L", "Lanes; also --L. Default 2, or those of --road."),
    "rate": Option(
        number, "X", "Rate of changing to each adjacent lane; also --lambda. Default 1."
    ),
    "beta": Option(number, "X", "Area of the kernel. Default 6."),
    "beta0": Option(number, "X", "beta / vehicles, instead of --beta."),
    "m": Option(number, "X", "Length of the kernel, in vehicle spacings. Default 1."),
    "alpha": Option(number, "X", "Length of the kernel on a ring of 2 pi, instead of --m."),
    "kernel": Option(
        word, "TEXT", "exponential (default), gaussian, triangular, or an expression in s."
    ),
    **{
        name: Option(
            share if rule.unit in ("1", "km/h") else number, "X", f"{rule.help} Default 0."
        )
        for name, rule in RULES.items()
    },
}
SOLVER = {
    "seed": Option(number, "N", "Seed. One is drawn and recorded by default."),
    "tolerance": Option(error, "X", "Relative error that counts as holding. Default 5%, or 0.05."),
    "precision": Option(error, "X", "Relative standard error to run to. Default 0.5%, or 0.005."),
    "methods": Option(
        words,
        "A,B",
        "What to run beside theory and particles: moments, linear_sde, "
        "nonlinear_sde, correlated_moments. Default all; theory adds none.",
    ),
    "modes": Option(number, "M", "Highest wavenumber; for an SDE, its cutoff."),
    "times": Option(numbers, "T,T", "Solve at these times, instead of for the stationary state."),
    **{
        name: Option(
            numbers_or_auto,
            "[X,X]",
            f"{help} A list, a range, or auto if none is given.",
            bare="auto",
        )
        for name, help in (
            ("lags", "Give the time correlation at these lags."),
            ("distances", "Give the pair correlation, and headways, in bins with these edges."),
            ("speeds", "Give the distribution of speeds, in bins with these edges."),
        )
    },
    "correlations": Option(None, "", "Give the correlations between different modes."),
    "cutoff": Option(number, "M", "Truncate the correlated system at this wavenumber."),
    "duration": Option(number, "T", "Time measured in each replica, after the burn-in."),
    "replicas": Option(number, "N", "Independent runs."),
    "method": Option(choice, "NAME", "split (default), exact or euler."),
    "linear": Option(None, "", "Linearise about the background."),
    "background": Option(choice, "NAME", "uniform (default) or, with --linear, comb."),
    "noise": Option(None, "", "Solve the mean-field equations.", negated=True),
    "control": Option(None, "", "Give the plain average, with no control variate.", negated=True),
    "dt": Option(number, "T", "Time step."),
    "burn_in": Option(number, "T", "Time run before measuring."),
    "save_every": Option(number, "T", "Record the state at this interval, for --out."),
    "initial": Option(start, "START", "equispaced (default), random, or a .nc result to continue."),
    "check_step": Option(None, "", "Repeat at half the step, and report the step's error."),
    "check_cutoff": Option(None, "", "Repeat at half the cutoff, and report the change."),
    "workers": Option(number, "N", "Cores to use. Default all."),
    "progress": Option(None, "", "Show no progress bar.", negated=True),
}
SOLVER |= {
    keyword: SOLVER[row.sets]._replace(
        help=f"{flag(row.sets)}, in {row.unit}. It needs --length-km and --free-speed-kmh."
    )
    for keyword, row in physical.OPTIONS.items()
}
OUTPUT = {
    "out": Option(word, "FILE", "Save the result as netCDF, or as tidy CSV if FILE ends in .csv."),
    "force": Option(None, "", "Replace a different earlier result."),
    "details": Option(None, "", "Print the full report, and not only the answer."),
    "json": Option(None, "", "Print JSON instead of the report."),
}


def solver(*names: str) -> dict[str, Option]:
    """The flags of these options, each followed by its twin in physical units if it has one."""
    flags: dict[str, Option] = {}
    for name in names:
        twins = [keyword for keyword, row in physical.OPTIONS.items() if row.sets == name]
        flags |= {each: SOLVER[each] for each in (name, *twins)}
    return flags


def can_sweep(name: str) -> bool:
    """Whether this parameter or option may be an axis of a sweep."""
    numerical = name in SOLVER and SOLVER[name].read in (number, error)
    return name in MODEL or (numerical and name not in ("seed", "workers"))


def swept(option: Option) -> Option:
    """The same flag, taking lists and ranges too."""
    read = functools.partial(values, read=option.read or number)
    return option._replace(read=read, metavar=f"{option.metavar},...")
