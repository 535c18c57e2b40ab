"""Results as tidy CSV: a row for each number, a column for all that identifies it."""

from __future__ import annotations

import csv
import hashlib
import io
import itertools
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .. import results, storage
from ..model import Model, parameters

_CHUNK = 2**15  # rows held at once
_LABELS = ("partner", "status", "verdict", "point_status", "point_reason", "point_seed")
_MEASURES = ["quantity", "value", "stderr"]


def is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def write(result: xr.Dataset, path: Path) -> None:
    with storage.atomic(path) as temporary, temporary.open("wb") as file:
        file.writelines(_content(result))


def replaceable(path: Path, result: xr.Dataset) -> bool:
    """Whether the file holds this very result, or an interrupted run of it."""
    old = _first_row(path)
    if old.get("run") != _run(result):
        return False
    if old.get("complete") == "0":
        return bool(result.attrs["complete"])
    with path.open("rb") as file:
        return all(file.read(len(part)) == part for part in _content(result)) and not file.read(1)


def may_hold(path: Path, solver: str, model: Model, options: Mapping[str, Any]) -> bool:
    """False if the file is plainly from another run. `replaceable` decides afterwards."""
    old = _first_row(path)
    expected = {"solver": options.get("solver", solver), **parameters(model)}
    if old.get("seed") and options.get("noise", True):
        expected["seed"] = options.get("seed")
    return all(old.get(name) == str(value) for name, value in expected.items())


def _first_row(path: Path) -> dict[str, str]:
    try:
        with path.open(encoding="utf-8", newline="") as file:
            return next(csv.DictReader(io.StringIO(file.read(2**16))), {})
    except (OSError, ValueError, csv.Error):
        return {}


def _run(result: xr.Dataset) -> str:
    """The same for the same solver, model and resolved options. A letter keeps it text."""
    settings = json.dumps([result.attrs[name] for name in ("solver", "model", "options")])
    return "r" + hashlib.sha256(settings.encode()).hexdigest()[:11]


def _content(result: xr.Dataset) -> Iterator[bytes]:
    rows = _rows(result)
    while chunk := list(itertools.islice(rows, _CHUNK)):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(chunk)
        yield text.getvalue().encode()


def _rows(result: xr.Dataset) -> Iterator[Any]:
    options = results.options_of(result)
    swept = set(options.get("grid", ()))
    model = parameters(results.model_of(result))
    quantities = [
        name
        for name in map(str, result)
        if result[name].dtype.kind in "fi"
        and name not in _LABELS
        and not name.endswith("_stderr")
        and not name.startswith(("final_", "initial_"))
    ]
    quantities.sort(key=lambda name: result[name].ndim)
    dims = dict.fromkeys(str(dim) for name in quantities for dim in result[name].dims)
    labels = [name for name in _LABELS if name in result.variables]
    run = {
        "solver": options.get("solver", result.attrs["solver"]),
        "seed": result.attrs.get("seed", ""),
        "complete": result.attrs["complete"],
        "run": _run(result),
    }
    header = [*(model | dims), *_MEASURES, *labels, *run]
    yield header

    for name in quantities:
        variable = result[name].variable
        varying = {
            key: result[key].variable
            for key in (*dims, *labels)
            if set(result[key].dims) <= set(variable.dims)
        }
        varying["value"] = variable
        if f"{name}_stderr" in result:
            varying["stderr"] = result[f"{name}_stderr"].variable
        arrays = {k: v.set_dims(dict(variable.sizes)).values for k, v in varying.items()}
        fixed = {**model, "quantity": name, **run}
        # NaN pads the lanes and modes that a point lacks. A failed point keeps its plain rows.
        padded = bool(swept) and set(variable.dims) != swept
        for first in range(0, variable.size, _CHUNK):
            part = {key: array.flat[first : first + _CHUNK] for key, array in arrays.items()}
            kept = ~(np.isnan(part["value"]) & padded)
            columns = (
                _cells(part[key][kept]) if key in part else itertools.repeat(fixed.get(key, ""))
                for key in header
            )
            yield from zip(*columns, strict=False)


def _cells(array: np.ndarray) -> list[Any]:
    return ["" if value != value else value for value in array.tolist()]  # NaN is an empty cell
