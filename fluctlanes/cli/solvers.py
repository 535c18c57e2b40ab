"""The commands that solve one model."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import fluctlanes as fl

from .app import command
from .options import MODEL, OUTPUT, SOLVER, Option, solver, word

if TYPE_CHECKING:
    from pathlib import Path

    import xarray as xr

Flags = dict[str, Any]
_SIMULATION = (
    "duration",
    "modes",
    "replicas",
    "seed",
    "dt",
    "burn_in",
    "save_every",
    "initial",
    "check_step",
)
_RUNNING = ("workers", "progress")
_FOLDER = Option(word, "DIR", "Write validation.nc, validation.png and validation.pdf here.")
_DENSITY = SOLVER["initial"]._replace(
    help="uniform (default), random, a .nc result to continue, or a "
    "density in x such as '2+cos(x)'."
)
_PICTURE = {"plot": Option(word, "FILE", "Draw the result in this .png or .pdf file.")}


def _solve(
    name: str,
    function: Callable[..., xr.Dataset],
    parameters: Flags,
    options: Flags,
    wishes: Flags,
    pictures: tuple[str, ...] = (),
    draw: Callable[[xr.Dataset, Any], object] | None = None,
) -> None:
    """Check where the result goes, solve, and deliver it."""
    from . import output

    model = fl.Model(**parameters)
    read_initial(name, options)
    path: Path | None = output.claim(wishes, name, model, options)
    targets = [output.claim_picture(picture, wishes, path) for picture in pictures]
    result = function(model, **options)
    output.deliver(result, wishes, path)
    if draw and targets:
        output.draw(lambda figure: draw(result, figure), targets)
    output.finish(result)


@command(
    MODEL,
    solver("seed", "tolerance", "precision", "modes", "methods", "check_step", *_RUNNING),
    {**OUTPUT, "out": _FOLDER},
)
def validate(model: Flags, options: Flags, wishes: Flags) -> None:
    """Does the linear-noise approximation hold, and by how much is it off?"""
    pictures: tuple[str, ...] = ()
    if "out" in wishes:
        stem = f"{wishes['out'] or '.'}/validation"
        wishes["out"], pictures = f"{stem}.nc", (f"{stem}.png", f"{stem}.pdf")
    _solve(
        "validate",
        fl.validate,
        model,
        options,
        wishes,
        pictures,
        lambda r, f: fl.plot.validation(r, f),
    )


@command(MODEL, solver("modes"), OUTPUT)
def predict(model: Flags, options: Flags, wishes: Flags) -> None:
    """The closed-form prediction, and the exact limits."""
    _solve("theory.predict", fl.theory.predict, model, options, wishes)


@command(MODEL, solver("times", "modes", "correlations", "cutoff"), {**OUTPUT, **_PICTURE})
def moments(model: Flags, options: Flags, wishes: Flags) -> None:
    """The moment equations, stationary or in time.

    With --correlations or --cutoff, --plot draws the correlation matrix.
    """
    pictures = (wishes["plot"],) if "plot" in wishes else ()
    if pictures and not {"correlations", "cutoff"} & set(options):
        raise fl.InputError("--plot draws the correlations between modes. Add --correlations.")
    name = "evolve" if "times" in options else "stationary"
    _solve(
        f"moments.{name}",
        getattr(fl.moments, name),
        model,
        options,
        wishes,
        pictures,
        lambda result, figure: fl.plot.correlations(result, figure.subplots()),
    )


@command(MODEL, solver("method", *_SIMULATION, *_RUNNING), OUTPUT)
def particles(model: Flags, options: Flags, wishes: Flags) -> None:
    """Simulate the vehicles."""
    _solve("particles.simulate", fl.particles.simulate, model, options, wishes)


@command(
    MODEL,
    {
        **solver("linear", "background", "noise", *_SIMULATION, "check_cutoff", *_RUNNING),
        "initial": _DENSITY,
    },
    {**OUTPUT, **_PICTURE},
)
def spde(model: Flags, options: Flags, wishes: Flags) -> None:
    """Simulate the Fourier-mode SDEs, or the mean-field equations.

    With --save-every or --no-noise, --plot draws the density over space and time.
    """
    pictures = (wishes["plot"],) if "plot" in wishes else ()
    if pictures and not {"save_every", "noise"} & set(options):
        raise fl.InputError("--plot draws the saved densities. Add --save-every.")
    _solve(
        "spde.simulate",
        fl.spde.simulate,
        model,
        options,
        wishes,
        pictures,
        lambda result, figure: fl.plot.space_time(result, figure.subplots()),
    )


def read_initial(name: str, options: Flags) -> None:
    """Turn the text of --initial into a start's name, a result, or for an SDE a density in x."""
    text = options.get("initial")
    if not isinstance(text, str) or (text.isalpha() and text != "x"):
        return
    if text.endswith(".nc") or os.path.isfile(text):
        options["initial"] = fl.load(text)
    elif name == "spde.simulate":
        from ..kernels.expression import function_of_x

        options["initial"] = function_of_x(text)
