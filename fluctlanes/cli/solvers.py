"""The commands that solve one model."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import fluctlanes as fl

from .. import checks
from . import own_road, physical
from .app import command, reading_input
from .options import MODEL, OUTPUT, SOLVER, Option, solver, word
from .physical import PHYSICAL

if TYPE_CHECKING:
    import xarray as xr

Flags = dict[str, Any]
_CORRELATIONS = ("lags", "distances")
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
    "control",
    *_CORRELATIONS,
)
_RUNNING = ("workers", "progress")
_OUT = Option(
    word,
    "PATH",
    "A .nc or .csv file for the result; or a folder for validation.nc, .png and .pdf.",
)
# No folder is meant by these. Those that cannot hold a result are refused as files.
_ENDINGS = (".nc", ".csv", ".png", ".pdf", ".svg", ".gif", ".json", ".txt", ".tsv", ".xlsx")
# The options that make a run's equations what they are, and so carry over to its continuation.
_EQUATIONS = {
    "particles.simulate": ("method",),
    "spde.simulate": ("modes", "linear", "background", "noise"),
}
_DENSITY = SOLVER["initial"]._replace(
    help="uniform (default), random, a .nc result to continue, or a "
    "density in x such as '2+cos(x)'."
)
PICTURE = {"plot": Option(word, "FILE", "Draw the result in this .png, .pdf or .svg file.")}
_ANIMATION = {
    "plot": Option(
        word, "FILE", "Draw the result in a .png, .pdf or .svg, or animate it in a .gif."
    )
}
# Unless the flags say otherwise, an animation has this many frames, and lasts about half a lap.
_FRAMES, _ANIMATED_DURATION = 100, 5
_WISHES = OUTPUT | PICTURE
_MODEL = MODEL | own_road.FLAGS


def _solve(
    name: str,
    function: Callable[..., xr.Dataset],
    parameters: Flags,
    in_km: Flags,
    options: Flags,
    wishes: Flags,
    pictures: tuple[str, ...] = (),
) -> None:
    """Check where the result goes, solve, and deliver it."""
    from ..results import inputs
    from . import output

    with prepared(name, parameters | in_km, options) as (model, _, units):
        options = inputs.solver_options(model, options)
        if name in _EQUATIONS and output.is_animation(wishes.get("plot", "")):
            options = _with_frames(options)
        else:
            output.refuse_animation(wishes)
        path = output.claim(wishes, name, model, options)
        pictures += (wishes["plot"],) if "plot" in wishes else ()
        targets = [output.claim_picture(picture, wishes, path) for picture in pictures]
        result = function(model, **options)
    result = units.convert(result) if units else result
    output.deliver(result, wishes, path)
    output.illustrate(result, targets, wishes)
    output.finish(result)


def _with_frames(options: Flags) -> Flags:
    if "save_every" in options or not options.get("noise", True):  # the mean field always has them
        return options
    duration = checks.positive("duration", options.get("duration", _ANIMATED_DURATION))
    return options | {"duration": duration, "save_every": duration / _FRAMES}


class Job(NamedTuple):
    model: fl.Model
    grid: Flags  # the flags that are lists
    units: fl.Units | None


@contextlib.contextmanager
def prepared(name: str, flags: Flags, options: Flags) -> Iterator[Job]:
    """What the flags ask for. Errors meanwhile are shown in its units. Reads --initial.

    A continued run keeps its file's model, road, equations and units, except where flags differ.
    """
    import xarray as xr

    from ..results import reading, texts

    with reading_input():
        _read_initial(name, options)
    earlier = options.get("initial")
    model, scales = None, None
    if isinstance(earlier, xr.Dataset):
        axes = reading.axes(earlier)
        if all(earlier.sizes[axis] == 1 for axis in axes):  # or the solver says what to select
            earlier = earlier.squeeze(axes)
            model, scales = reading.model_at(earlier), reading.scales_of(earlier)
            recorded = reading.options_at(earlier) if reading.solver_of(earlier) == name else {}
            for option in _EQUATIONS.get(name, ()):
                if option in recorded and option not in flags:
                    options.setdefault(option, recorded[option])
    units = physical.units_for(flags | options, scales)
    with texts.errors_in(units):
        with reading_input():
            model, grid = physical.model_and_grid(own_road.as_keywords(flags, model), units, model)
        yield Job(model, grid, units)


@command(
    _MODEL,
    PHYSICAL,
    solver("seed", "tolerance", "precision", "modes", "methods", "check_step", "control")
    | solver(*_CORRELATIONS, "speeds", "correlations", *_RUNNING),
    _WISHES | {"out": _OUT},
)
def validate(model: Flags, in_km: Flags, options: Flags, wishes: Flags) -> None:
    """Does the linear-noise approximation hold, and by how much is it off?"""
    pictures: tuple[str, ...] = ()
    if "out" in wishes and not wishes["out"].lower().endswith(_ENDINGS):
        stem = f"{wishes['out'] or '.'}/validation"
        wishes["out"], pictures = f"{stem}.nc", (f"{stem}.png", f"{stem}.pdf")
    _solve("validate", fl.validate, model, in_km, options, wishes, pictures)


@command(_MODEL, PHYSICAL, solver("modes", *_CORRELATIONS), _WISHES)
def predict(model: Flags, in_km: Flags, options: Flags, wishes: Flags) -> None:
    """The linear theory's prediction, and the exact limits."""
    _solve("theory.predict", fl.theory.predict, model, in_km, options, wishes)


@command(_MODEL, PHYSICAL, solver("modes"), _WISHES)
def dispersion(model: Flags, in_km: Flags, options: Flags, wishes: Flags) -> None:
    """How fast each small wave on uniform flow decays and travels."""
    _solve("theory.dispersion", fl.theory.dispersion, model, in_km, options, wishes)


@command(_MODEL, PHYSICAL, solver("times", "modes", "correlations", "cutoff"), _WISHES)
def moments(model: Flags, in_km: Flags, options: Flags, wishes: Flags) -> None:
    """The moment equations, stationary or in time.

    With --correlations or --cutoff, --plot also draws the correlation matrix.
    """
    name = "evolve" if "times" in options else "stationary"
    _solve(f"moments.{name}", getattr(fl.moments, name), model, in_km, options, wishes)


@command(
    _MODEL,
    PHYSICAL,
    solver("method", *_SIMULATION, "speeds", "correlations", *_RUNNING),
    OUTPUT | _ANIMATION,
)
def particles(model: Flags, in_km: Flags, options: Flags, wishes: Flags) -> None:
    """Simulate the vehicles.

    With --initial run.nc, that run's model and method are the defaults. With --save-every,
    --plot also draws the vehicles' paths.
    """
    _solve("particles.simulate", fl.particles.simulate, model, in_km, options, wishes)


@command(
    _MODEL,
    PHYSICAL,
    {
        **solver("linear", "background", "noise", *_SIMULATION, "check_cutoff", *_RUNNING),
        "initial": _DENSITY,
    },
    OUTPUT | _ANIMATION,
)
def spde(model: Flags, in_km: Flags, options: Flags, wishes: Flags) -> None:
    """Simulate the Fourier-mode SDEs, or the mean-field equations.

    With --initial run.nc, that run's model, cutoff and equations are the defaults. With
    --save-every or --no-noise, --plot draws the density over space and time.
    """
    _solve("spde.simulate", fl.spde.simulate, model, in_km, options, wishes)


def _read_initial(name: str, options: Flags) -> None:
    """Turn the text of --initial into a start's name, a result, or for an SDE a density in x."""
    text = options.get("initial")
    if not isinstance(text, str) or (text.isalpha() and text != "x"):
        return
    if text.lower().endswith(".nc") or os.path.isfile(text):
        options["initial"] = fl.load(text)
    elif name == "spde.simulate":
        from ..model.kernels.expression import function_of_x

        options["initial"] = function_of_x(text)
