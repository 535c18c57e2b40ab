"""The commands that solve a grid of models."""

from __future__ import annotations

import contextlib
import logging
import math
import sys
import urllib.parse
import warnings
from collections.abc import Iterator
from typing import Any

import typer

import fluctlanes as fl

from . import own_road
from .app import command, reading_input
from .options import MODEL, OUTPUT, SOLVER, Option, can_sweep, swept
from .physical import PHYSICAL, ROAD
from .solvers import PICTURE, Flags, prepared
from .values import choice, word

_SOLVERS = {
    "validate": "validate",
    "predict": "theory.predict",
    "dispersion": "theory.dispersion",
    "moments": "moments.stationary",
    "particles": "particles.simulate",
    "spde": "spde.simulate",
}
_SWEPT = {name: swept(option) for name, option in MODEL.items()}
_WHERE = {
    "store": Option(word, "DIR", "Keep each finished point here, and reuse those already there."),
    "scheduler": Option(word, "ADDRESS", "Run on this Dask cluster, such as tcp://node1:8786."),
    "workers": SOLVER["workers"]._replace(
        help="Cores to use. Default all. With --scheduler, threads for each point. Default 1."
    ),
    "progress": SOLVER["progress"],
}
_OPTIONS = {
    name: swept(option) if can_sweep(name) else option
    for name, option in SOLVER.items()
    if name not in _WHERE
}
_WIDE = Option(
    None, "", "In the .csv of --out, give one row for each point, and leave out the spectra."
)
_WISHES = {**_WHERE, **OUTPUT, "wide": _WIDE, **PICTURE}
_PATIENCE = 10  # seconds to wait for a scheduler


@command(
    {"solver": Option(choice, "<METHOD>", f"One of {', '.join(_SOLVERS)}.")},
    _SWEPT | own_road.SWEPT_FLAGS,
    PHYSICAL | {name: swept(option) for name, option in ROAD.items()},
    _OPTIONS,
    _WISHES,
)
def sweep(named: Flags, parameters: Flags, in_km: Flags, options: Flags, wishes: Flags) -> None:
    """Run a method over a grid of parameters or numerical options.

    Whatever is given a list or a range is swept. A range is lin:FIRST:LAST:COUNT or
    log:FIRST:LAST:COUNT. The method takes the same options as its own command.

    \b
    fluctlanes sweep particles --lanes 2,3 --rate log:0.1:10:5 --store points --out rates.csv
    """
    for name in [name for name in options if can_sweep(name) and isinstance(options[name], list)]:
        parameters[name] = options.pop(name)
    _sweep(named["solver"], parameters, in_km, options, wishes)


@command(
    {"study": Option(word, "<STUDY.toml>", "The study's file.")},
    own_road.SWEPT_FLAGS,
    {"seed": SOLVER["seed"]},
    _WISHES,
)
def run(named: Flags, road: Flags, options: Flags, wishes: Flags) -> None:
    """Run the sweep that a TOML file describes.

    Flags override the file. Paths in the file start from its own folder.

    \b
    solver = "particles"
    seed = 1
    store = "points"
    out = "rates.csv"
    [model]
    vehicles = 200
    [grid]
    lanes = [2, 3]
    rate = "log:0.1:10:5"
    [options]
    replicas = 16
    """
    from .study_file import read

    with reading_input():
        study = read(named["study"], fl.Road.load(road.pop("road")) if "road" in road else None)
    overridden = road.get("set", {})
    _sweep(
        study.solver,
        {name: value for name, value in study.parameters.items() if name not in overridden} | road,
        study.physical,
        study.options | options,
        study.paths | wishes,
    )


def _sweep(solver: str, parameters: Flags, in_km: Flags, options: Flags, wishes: Flags) -> None:
    from .. import checks
    from ..studies import solvers
    from . import output

    if solver not in solvers.SOLVERS:  # the Python names serve too
        solver = checks.choice("solver", solver, _SOLVERS)
    name = "moments.evolve" if solver == "moments" and "times" in options else solver
    name = _SOLVERS.get(name, name)
    with prepared(name, parameters | in_km, options) as (model, grid, units):
        if not grid:
            raise fl.InputError(
                "There is nothing to sweep. Give a parameter a list or a range, such as "
                "--rate 0.1,1,10 or --rate log:0.1:10:5."
            )
        seed = options.pop("seed", None)
        asked, plan = _preview(name, model, grid, options, seed, wishes.get("store"))
        output.refuse_animation(wishes)
        path = output.claim(wishes, "sweep", model, asked)
        pictures = [output.claim_picture(wishes["plot"], wishes, path)] if "plot" in wishes else []

        running = {key: wishes[key] for key in ("store", "workers", "progress") if key in wishes}
        with _cluster(wishes.get("scheduler")) as client, _remarks():
            print(plan, file=sys.stderr)
            function = solvers.function(name)
            result = fl.sweep(
                function, model, grid, seed=seed, executor=client, **running, **options
            )
    result = units.convert(result) if units else result
    output.deliver(result, wishes, path)
    if (result.point_status == "ok").any():
        output.illustrate(result, pictures, wishes)
    if not result.attrs["complete"]:
        remedy = "Run the same command again to finish the rest."
        print(remedy if "store" in wishes else "With --store, a sweep resumes.", file=sys.stderr)
    if (result.point_status == "interrupted").any():
        output.finish(result)
    if not result.attrs["complete"] or (result.point_status == "failed").all():
        raise typer.Exit(1)


def _preview(
    name: str, model: fl.Model, grid: Flags, options: Flags, seed: int | None, store: str | None
) -> tuple[Flags, str]:
    """The options that the sweep will record, by which --out knows its own file; and its plan."""
    from ..results import inputs
    from ..studies import points, solvers
    from ..studies.store import Store

    checked = points.checked_grid(name, model, grid)
    settings = solvers.settings(name, model, inputs.solver_options(model, options))
    if seed is None and store is not None and solvers.is_random(name, settings):
        seed = Store(store).seed()
    recorded = {"solver": name, "grid": checked.axes, **settings}
    typed = {
        checked.typed.get(axis, axis): points.typed_values(model, checked, axis)
        for axis in checked.axes
    }
    return recorded | ({} if seed is None else {"seed": seed}), _plan(typed)


def _plan(grid: dict[str, list[Any]]) -> str:
    """Says how the lists were read, before a long run."""
    axes = []
    for name, listed in grid.items():
        texts = [value if isinstance(value, str) else f"{value:.8g}" for value in listed]
        shown = texts if len(texts) <= 6 else [*texts[:2], "...", texts[-1]]
        axes.append(f"{name} = {', '.join(shown)}")
    return f"Sweeping {math.prod(map(len, grid.values()))} point(s): {'; '.join(axes)}"


@contextlib.contextmanager
def _remarks() -> Iterator[None]:
    """Print what the sweep says of its store as plain lines."""
    log, handler = logging.getLogger("fluctlanes"), logging.StreamHandler(sys.stderr)
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log.warning("Warning: %s", message)
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise fl.InputError(
            "--scheduler needs Dask, which is not installed. Install fluctlanes with its extra "
            "'dask', or run: pip install distributed"
        ) from None
    try:
        parts = urllib.parse.urlsplit(address if "://" in address else f"tcp://{address}")
        if parts.port is None or not parts.hostname or parts.path:
            raise ValueError
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except ValueError:
        raise fl.InputError(
            f"scheduler is {address[:60]!r}, but must be an address such as tcp://node1:8786."
        ) from None
    except (OSError, RuntimeError, TypeError) as error:
        raise fl.FluctlanesError(
            f"Cannot reach a Dask scheduler at {address}: {error}. "
            "Check the address that 'dask scheduler' printed."
        ) from None
    with contextlib.closing(client):
        if not client.nthreads():
            print("The cluster has no workers yet; the sweep waits for them.", file=sys.stderr)
        yield client
