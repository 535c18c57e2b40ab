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

from .. import checks, messages, results
from ..ensemble import seeds, threads
from ..errors import FluctlanesError, InputError
from ..model import Model, is_parameter, keywords, parameter_names, physical
from ..model.names import assignment
from ..model.scales import as_typed, in_unit
from ..results import inputs, variables
from . import solvers

MAX_POINTS = 10**5
_PASSIVE = ("save_every", "tolerance")  # which only change what is told of a run
_STATE_DIMENSIONS = {"replica", "start", "vehicle", "x"}
_OF_RESULTS = {*variables.VARIABLES, *variables.POINT_RECORDS, *variables.EDGES_AND_ALIASES}

Axes = dict[str, list[Any]]


class Grid(NamedTuple):
    axes: Axes  # under the model's and the solver's own names, and in their units
    typed: dict[str, str]  # the physical name by which an axis was given, if it was
    notes: list[str]  # warnings about how the values were read


class Point(NamedTuple):
    """All that a worker needs."""

    solver: str
    model: Model
    seed: int | None
    options: Mapping[str, Any]
    settings: Mapping[str, Any]  # the options in canonical form
    label: str  # its place in the grid, in words
    refusal: InputError | None = None  # why it cannot be run; `model` may then be the sweep's own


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


def checked_grid(solver: str, model: Model, grid: object) -> Grid:
    """Each axis's values as the model or solver reads them, so that 1 and 1.0 are one point."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError(
            f"grid is {checks.brief(grid)}, but must give values for at least one parameter, "
            "such as {'rate': [0.1, 1, 10]}."
        )
    physical.refuse_rivals(grid)
    names = [_name(solver, model, name) for name in grid]
    given = {name: _values(name, _unlabelled(model, name, grid[name])) for name in names}
    check_count(math.prod(map(len, given.values())))
    if "density_per_km" in given:
        physical.refuse_several_lanes(given.get("lanes", []))
    first = {name: values[0] for name, values in given.items() if physical.sets_model(model, name)}
    found = Grid({}, {}, [])
    for name, values in given.items():
        own = physical.KEYWORDS[name].sets if name in physical.KEYWORDS else name
        if own != name:
            found.typed[own] = name
        if name in first:
            models = [physical.replaced(model, first | {name: value}) for value in values]
            read = [getattr(each, own) for each in models]
        else:
            plain = (inputs.solver_options(model, {name: value})[own] for value in values)
            read = [solvers.NUMERICAL[own](own, value) for value in plain]
        if name == "density_per_km":
            for each, density in zip(models, values, strict=True):
                found.notes.extend(physical.rounding_notes(each, density))
        found.axes[own] = list(dict.fromkeys(read))
    return found


def typed_values(model: Model, grid: Grid, name: str) -> list[Any]:
    """An axis's values under the name that it was given by."""
    if name not in grid.typed:
        return grid.axes[name]
    keyword = grid.typed[name]
    scales, lanes = physical.require_scales(model, keyword), grid.axes.get("lanes", [model.lanes])
    return [as_typed(physical.from_model(keyword, v, scales, lanes[0])) for v in grid.axes[name]]


def _name(solver: str, model: Model, name: object) -> str:
    own = [option for option in solvers.defaults(solver) if option in solvers.NUMERICAL]
    typed = [keyword for keyword, row in physical.OPTIONS.items() if row.sets in solvers.NUMERICAL]
    own += [keyword for keyword in typed if physical.OPTIONS[keyword].sets in own]
    if name in (*solvers.NUMERICAL, *typed) and name not in own:
        raise InputError(
            f"{solver} has no option {name!r} to sweep. Its numerical options are {', '.join(own)}."
        )
    name = checks.choice("a name in grid", name, [*parameter_names(model), *own, *physical.ROAD])
    if name.removesuffix("_stderr") in _OF_RESULTS:
        raise InputError(
            f"The road's parameter {name!r} cannot be swept, since results have a variable of that "
            "name.",
            "Rename it in the road.",
        )
    return name


def _unlabelled(model: Model, name: str, values: Any) -> Any:
    """Values that say their own units, in the units that `name` implies."""
    if name in physical.KEYWORDS:
        return in_unit(name, values, physical.KEYWORDS[name].unit)
    return inputs.in_model_units(model, **{name: values})[0]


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


def points(solver: str, model: Model, grid: Grid, options: Mapping[str, Any]) -> list[Point]:
    """Not yet seeded, in the order of a C array over the axes."""
    if twice := next((name for name in grid.axes if options.get(name) is not None), None):
        raise InputError(f"{twice} is given both in the grid and as an option. Keep one.")
    fixed, known = solvers.settings(solver, model, options), solvers.defaults(solver)
    # A density is checked only where it or the jam density was given as such.
    checked = {"vehicles", "beta0"} & set(grid.typed)
    entries = []
    for name, values in grid.axes.items():
        shown = (assignment(grid.typed.get(name, name), v) for v in typed_values(model, grid, name))
        entries.append(list(zip(values, shown, strict=True)))
    found, modelled = [], []
    for row in itertools.product(*entries):
        place = {name: value for name, (value, _) in zip(grid.axes, row, strict=True)}
        label = messages.join(*(words for _, words in row), separator=", ")
        own = {name: place.pop(name) for name in grid.axes if not is_parameter(model, name)}
        settings = fixed | solvers.canonical(own, known)
        point = Point(solver, model, None, {**options, **own}, settings, label)
        try:
            point = point._replace(model=model.replace(**place))
        except InputError as error:  # each value is allowed, but two shares may add up to over 1
            point = point._replace(refusal=error)
        else:
            point = point._replace(refusal=physical.overfull(point.model) if checked else None)
            modelled.append(point)
        found.append(point)
    for name in sorted(checked):
        _refuse_useless_values(modelled, name)
    return found


def _refuse_useless_values(found: list[Point], name: str) -> None:
    """Refuse a density or jam density that suits no point. Other misfits are failed points."""
    usable = {getattr(point.model, name) for point in found if point.refusal is None}
    for point in found:
        if point.refusal and getattr(point.model, name) not in usable:
            raise point.refusal


def seeded(point: Point, root: int) -> Point:
    """The seed follows from the point's values, swept or not, so it survives a change of grid.

    Numerical options count, so that the points of a convergence study are independent.
    """
    numerical = {k: v for k, v in point.settings.items() if k in solvers.NUMERICAL}
    values = keywords(point.model) | {k: v for k, v in numerical.items() if k not in _PASSIVE}
    digest = hashlib.sha256(json.dumps(values, sort_keys=True).encode()).digest()
    seed = seeds.derive(root, *np.frombuffer(digest, "<u4").tolist())
    return point._replace(seed=seed % 10**15)  # a spreadsheet keeps 15 digits


def solve(point: Point, workers: int, share: threads.SharedCores | None = None) -> Outcome:
    """Runs wherever the point is sent. Errors come back as values, so the rest go on."""
    if point.refusal:
        return Failure("refused", point.refusal.message)
    options = dict(point.options)
    try:
        with results.quietly(), contextlib.ExitStack() as stack:
            if point.solver in solvers.SIMULATORS:
                share = share or threads.SharedCores(workers)
                stack.enter_context(threads.sharing(share))
                if share.cancelled.is_set():
                    return INTERRUPTED
                options |= {"seed": point.seed, "workers": workers, "progress": False}
            result = solvers.function(point.solver)(point.model, **options)
    except KeyboardInterrupt:
        return INTERRUPTED
    except FluctlanesError as error:
        return Failure("refused" if isinstance(error, InputError) else "failed", error.message)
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
