"""The points of a grid: their models and seeds, and how one of them is solved."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import checks, results
from ..ensemble import seeds, threads
from ..errors import FluctlanesError, InputError
from ..model import PARAMETERS, Model, keywords
from . import solvers

MAX_POINTS = 10**5
_PASSIVE = ("save_every", "tolerance")  # which only change what is told of a run
_STATE_DIMENSIONS = {"replica", "start", "vehicle", "x"}

Axes = dict[str, list[Any]]


class Point(NamedTuple):
    """All that a worker needs."""

    solver: str
    model: Model
    seed: int | None
    options: Mapping[str, Any]
    settings: Mapping[str, Any]  # the options in canonical form
    label: str  # its place in the grid, in words


class Failure(NamedTuple):
    """Why a point has no result. `kind` is refused, failed, lost or interrupted."""

    kind: str
    reason: str


Outcome = xr.Dataset | Failure
INTERRUPTED = Failure("interrupted", "")


def check_count(points: float) -> None:
    if points > MAX_POINTS:
        raise InputError(
            f"The grid has {points:,.0f} points; the limit is {MAX_POINTS:,}. "
            "Use fewer values, or split it into several sweeps."
        )


def axes(solver: str, model: Model, grid: object) -> Axes:
    """Each axis's values as the model or solver reads them, so that 1 and 1.0 are one point."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError(
            f"grid is {checks.brief(grid)}, but must give values for at least one parameter, "
            "such as {'rate': [0.1, 1, 10]}."
        )
    given = {_name(solver, name): _values(name, values) for name, values in grid.items()}
    check_count(math.prod(map(len, given.values())))
    first = {name: values[0] for name, values in given.items() if name in PARAMETERS}

    def read(name: str, value: Any) -> Any:
        if name in PARAMETERS:
            return getattr(model.replace(**{**first, name: value}), name)
        return solvers.NUMERICAL[name](name, value)

    return {name: list(dict.fromkeys(read(name, v) for v in given[name])) for name in given}


def _name(solver: str, name: object) -> str:
    own = [option for option in solvers.defaults(solver) if option in solvers.NUMERICAL]
    if name in solvers.NUMERICAL and name not in own:
        raise InputError(
            f"{solver} has no option {name!r} to sweep. Its numerical options are {', '.join(own)}."
        )
    return checks.choice("a name in grid", name, [*PARAMETERS, *own])


def _values(name: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable) or _is_scalar(values):
        values = [values]
    if isinstance(values, range | np.ndarray):
        check_count(len(values))
    listed = list(itertools.islice(values, MAX_POINTS + 1))
    if not listed or isinstance(values, Mapping) or any(value is None for value in listed):
        raise InputError(
            f"The grid's {name} is {checks.brief(values)}, but must list one or more values."
        )
    if isinstance(values, set | frozenset):  # which have no order of their own
        with contextlib.suppress(TypeError):
            listed.sort()
    return [value.item() if _is_scalar(value) else value for value in listed]


def _is_scalar(value: object) -> bool:
    return getattr(value, "shape", None) == ()


def points(solver: str, model: Model, grid: Axes, options: Mapping[str, Any]) -> list[Point]:
    """Not yet seeded, in the order of a C array over the axes."""
    if twice := next((name for name in grid if options.get(name) is not None), None):
        raise InputError(f"{twice} is given both in the grid and as an option. Keep one.")
    fixed, known = solvers.settings(solver, options), solvers.defaults(solver)
    found = []
    for row in itertools.product(*grid.values()):
        place = dict(zip(grid, row, strict=True))
        label = ", ".join(
            f"{k} = {v:g}" if isinstance(v, float) else f"{k} = {v}" for k, v in place.items()
        )
        own = {name: place.pop(name) for name in grid if name not in PARAMETERS}
        settings = fixed | solvers.canonical(own, known)
        found.append(
            Point(solver, model.replace(**place), None, {**options, **own}, settings, label)
        )
    return found


def seeded(point: Point, root: int) -> Point:
    """The seed follows from the point's values, swept or not, so it survives a change of grid.

    Numerical options count, so that the points of a convergence study are independent.
    """
    numerical = {k: v for k, v in point.settings.items() if k in solvers.NUMERICAL}
    values = keywords(point.model) | {k: v for k, v in numerical.items() if k not in _PASSIVE}
    digest = hashlib.sha256(json.dumps(values, sort_keys=True).encode()).digest()
    seed = seeds.derive(root, *np.frombuffer(digest, "<u4").tolist())
    return point._replace(seed=seed % 10**15)  # a spreadsheet keeps 15 digits


def solve(point: Point, workers: int, share: threads.Share | None = None) -> Outcome:
    """Runs wherever the point is sent. Errors come back as values, so the rest go on."""
    options = dict(point.options)
    try:
        with results.quietly(), contextlib.ExitStack() as stack:
            if point.solver in solvers.SIMULATORS:
                share = share or threads.Share(workers)
                stack.enter_context(threads.sharing(share))
                if share.cancelled.is_set():
                    return INTERRUPTED
                options |= {"seed": point.seed, "workers": workers, "progress": False}
            result = solvers.function(point.solver)(point.model, **options)
    except KeyboardInterrupt:
        return INTERRUPTED
    except FluctlanesError as error:
        return Failure("refused" if isinstance(error, InputError) else "failed", str(error))
    except Exception as error:
        kind = "lost" if isinstance(error, MemoryError) else "failed"
        return Failure(kind, f"{type(error).__name__}: {error}")
    return _without_states(result) if result.attrs["complete"] else INTERRUPTED


def _without_states(result: xr.Dataset) -> xr.Dataset:
    """Frames were asked for, and stay; the first and last states only serve to continue a run."""
    kept = [
        name
        for name, variable in result.data_vars.items()
        if "time" in variable.dims or not _STATE_DIMENSIONS & set(variable.dims)
    ]
    return result[kept]
