"""Results as tidy CSV: a row for each number, a column for all that identifies it.

A sweep can be had *wide* instead: a row for each point, and a column for each of its main numbers.
"""

from __future__ import annotations

import csv
import dataclasses
import functools
import hashlib
import io
import itertools
import json
import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..model import Model, is_declared, keywords, physical, road_parameters
from ..model.scales import as_typed
from ..results import reading, selection, storage, units
from ..results.variables import ENDS

_CHUNK = 2**15  # rows held at once
_LABELS = ("status", "verdict", "point_status", "point_reason", "point_seed")
_SPREAD = ("method", "lane", "state")  # in a wide table, each of their labels has its own columns
_MEASURES = ["quantity", "value", "stderr"]


def is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def save(result: xr.Dataset, path: Path, *, force: bool = False, wide: bool = False) -> None:
    rows = functools.partial(_wide_rows if wide else _rows, result)
    replace = force or (lambda: _replaceable(path, result, rows))
    with storage.atomic(path, replace) as temporary, temporary.open("wb") as file:
        file.writelines(_content(rows()))


def _replaceable(path: Path, result: xr.Dataset, rows: Callable[[], Iterator[Any]]) -> bool:
    """Whether the file holds this very result, or an interrupted run of it."""
    old, header = _first_row(path), next(rows())
    if old.get("run") != _digest(result) or not set(old) <= set(header):
        return False
    if old.get("complete") != "0":
        return _has_the_same_bytes(path, rows())
    if "point_status" in result:
        return _loses_no_point(path, result.point_status)
    return bool(result.attrs["complete"])


def _has_the_same_bytes(path: Path, rows: Iterator[Any]) -> bool:
    with path.open("rb") as file:
        same = all(file.read(len(part)) == part for part in _content(rows))
        return same and not file.read(1)


def _loses_no_point(path: Path, status: xr.DataArray) -> bool:
    """Whether every point that is finished in the file is finished in this sweep too."""
    labels = [map(str, _cells(dim, status[dim].values)) for dim in status.dims]
    finished = set(itertools.compress(itertools.product(*labels), (status.values == "ok").flat))
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        rows = (row for row in csv.DictReader(file) if row.get("point_status") == "ok")
        return all(tuple(row.get(dim) for dim in status.dims) in finished for row in rows)


def may_hold(
    path: Path, solver: str, model: Model, options: Mapping[str, Any], *, wide: bool = False
) -> bool:
    """False if the file is plainly from another run. `save` decides afterwards."""
    old = _first_row(path)
    if ("quantity" in old) == wide:
        return False
    expected = {"solver": options.get("solver", solver)}
    if "length_km" not in old:  # or its parameters were converted
        unused = physical.unused(model.road) if is_declared(model) else set()
        expected |= {name: value for name, value in keywords(model).items() if name not in unused}
    expected |= _road_column(model)
    if old.get("seed") and options.get("noise", True):
        expected["seed"] = options.get("seed")
    return all(old.get(name) == str(_cell(name, value)) for name, value in expected.items())


def _first_row(path: Path) -> dict[str, str]:
    try:
        with path.open(encoding="utf-8", newline="") as file:
            return next(csv.DictReader(io.StringIO(file.read(2**16))), {})
    except (OSError, ValueError, csv.Error):
        return {}


def _digest(result: xr.Dataset) -> str:
    """The same for the same settings and starting state. A letter keeps it text."""
    names = [name for name in ("solver", "model", "options", "units") if name in result.attrs]
    digest = hashlib.sha256(json.dumps([result.attrs[name] for name in names]).encode())
    for name in map(str, result):
        if name in ENDS and name.startswith("initial_"):
            digest.update(result[name].values.tobytes())
    return "r" + digest.hexdigest()[:11]


def _content(rows: Iterator[Any]) -> Iterator[bytes]:
    while chunk := list(itertools.islice(rows, _CHUNK)):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(chunk)
        yield text.getvalue().encode()


def _rows(result: xr.Dataset) -> Iterator[Any]:
    """The header, and then a row for each number."""
    quantities = _quantities(result)
    dims = list(dict.fromkeys(str(dim) for name in quantities for dim in result[name].dims))
    # Such as the edges of bins, a mode's partner, and the values that a sweep was given.
    labels = [str(n) for n, c in result.coords.items() if n not in dims and {*c.dims} <= {*dims}]
    labels += [name for name in _LABELS if name in result.data_vars]
    parameters, scaled, run = _parameters(result), _physical_columns(result), _run_columns(result)
    unit = ["units"] if reading.scales_of(result) else []
    header = [*parameters, *dims, *_MEASURES, *unit, *labels, *scaled, *run]
    header = list(dict.fromkeys(header))
    yield header
    for name in quantities:
        fixed = {**parameters, **scaled, **run, "quantity": name}
        fixed["units"] = result[name].attrs.get("units", "")
        yield from _rows_of(result, name, header, fixed, [*dims, *labels])


def _wide_rows(result: xr.Dataset) -> Iterator[Any]:
    """The header, and then a row for each point; or in an evolution, for each point and time."""
    along = reading.axes(result)
    if reading.solver_of(result) == "moments.evolve" and "time" in result.dims:
        along.append("time")
    varying = {str(name): result[name] for name in result.coords if result[name].dims}
    varying = {name: each for name, each in varying.items() if set(each.dims) <= set(along)}
    for name in _quantities(result):
        if set(result[name].dims) <= {*along, *_SPREAD}:
            varying |= _spread(result, name)
    varying |= {
        name: result[name]
        for name in _LABELS
        if name in result.data_vars and set(result[name].dims) <= set(along)
    }
    parameters = _parameters(result)
    fixed = parameters | _physical_columns(result) | _run_columns(result)
    header = list(dict.fromkeys([*parameters, *varying, *fixed]))
    yield header
    sizes = {dim: result.sizes[dim] for dim in along}
    columns = (
        _cells(name, varying[name].variable.set_dims(sizes).values.ravel())
        if name in varying
        else itertools.repeat(_cell(name, fixed[name]))
        for name in header
    )
    yield from zip(*columns, strict=False)


def _spread(result: xr.Dataset, name: str) -> dict[str, xr.DataArray]:
    """A quantity's columns, such as lane_velocity_particles_0, each followed by its error's."""
    dims = [dim for dim in _SPREAD if dim in result[name].dims]
    labels = [result[selection.typed_name(result, dim)].values for dim in dims]
    columns = {}
    for index in np.ndindex(*map(len, labels)):
        heading = "_".join([name, *(str(each[i]) for each, i in zip(labels, index, strict=True))])
        for suffix in ("", "_stderr"):
            if name + suffix in result:
                place = dict(zip(dims, index, strict=True))
                columns[heading + suffix] = result[name + suffix].isel(place)
    return columns


def _quantities(result: xr.Dataset) -> list[str]:
    """The variables that get rows, the single numbers first. Errors go beside their values."""
    names = [
        name
        for name in map(str, result)
        if result[name].dtype.kind in "fiub"
        and name not in (*_LABELS, *ENDS)
        and not (name.endswith("_stderr") and name.removesuffix("_stderr") in result)
    ]
    return sorted(names, key=lambda name: result[name].ndim)


def _parameters(result: xr.Dataset) -> dict[str, Any]:
    """The model's parameters, in the same units as a swept one has. Those not fixed are empty."""
    model, fixed = reading.model_of(result), reading.fixed_parameters(result)
    columns: dict[str, Any] = {}
    for name in keywords(model) | fixed:
        factor = 1 if name in road_parameters(model) else units.factor(result, name)
        if name in fixed:
            columns[name] = fixed[name] if factor == 1 else as_typed(fixed[name] * factor)
        elif name in result.coords:
            columns[name] = ""
    return columns | (_road_column(model) if reading.has_its_model(result) else {})


def _road_column(model: Model) -> dict[str, str]:
    """A declared road is too long for a cell, so it gets a name that follows from all of it."""
    if not is_declared(model):
        return {}
    return {"road": "road-" + hashlib.sha256(repr(model.road).encode()).hexdigest()[:8]}


def _physical_columns(result: xr.Dataset) -> dict[str, Any]:
    """In physical units, the scales and what is fixed, under the names of their flags."""
    scales = reading.scales_of(result)
    if scales is None:
        return {}
    return dataclasses.asdict(scales) | physical.keywords_for(
        reading.fixed_parameters(result), scales
    )


def _run_columns(result: xr.Dataset) -> dict[str, Any]:
    own_seed = not reading.has_borrowed_attributes(result) and not reading.is_joined(result)
    return {
        "solver": reading.solver_of(result),
        "seed": result.attrs.get("seed", "") if own_seed else "",
        "complete": result.attrs["complete"],
        "run": _digest(result),
    }


def _rows_of(
    result: xr.Dataset, name: str, header: list[str], fixed: dict[str, Any], labels: list[str]
) -> Iterator[Any]:
    """The rows of one quantity. A label that it varies with outranks a `fixed` cell."""
    variable = result[name].variable
    varying = {
        key: result[key].variable for key in labels if set(result[key].dims) <= set(variable.dims)
    }
    varying["value"] = variable
    if f"{name}_stderr" in result:
        varying["stderr"] = result[f"{name}_stderr"].variable
    arrays = {key: each.set_dims(dict(variable.sizes)).values for key, each in varying.items()}
    fixed = {key: _cell(key, value) for key, value in fixed.items()}
    # NaN pads the lanes and modes that a point lacks. A failed point keeps its plain rows.
    axes = set(reading.axes(result))
    is_padded = bool(axes) and set(variable.dims) != axes
    for first in range(0, variable.size, _CHUNK):
        part = {key: array.flat[first : first + _CHUNK] for key, array in arrays.items()}
        kept = ~np.isnan(part["value"]) if is_padded else slice(None)
        columns = (
            _cells(key, part[key][kept]) if key in part else itertools.repeat(fixed.get(key, ""))
            for key in header
        )
        yield from zip(*columns, strict=False)


def _cells(column: Hashable, array: np.ndarray) -> list[Any]:
    if array.dtype.kind in "Mm":  # a user's dates
        array = array.astype(str)
    if array.dtype.kind in "UO" or column == "seed":
        return [_cell(column, value) for value in array.tolist()]
    return ["" if value != value else value for value in array.tolist()]  # NaN is an empty cell


def _cell(column: Hashable, value: Any) -> Any:
    """The value in a form that a spreadsheet neither computes nor rounds."""
    if column == "seed" and re.fullmatch(r"\d{16,}", str(value)):
        return f"{int(value):_}"  # which Python and --seed read as it is
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@")):
        return f"({value})" if column == "kernel" else f"'{value}"
    return value
