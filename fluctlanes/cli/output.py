"""Where a command's result goes: the screen, a file, a picture."""

from __future__ import annotations

import itertools
import json
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import typer
import xarray as xr

from .. import results, storage
from ..errors import FluctlanesError, InputError
from ..model import Model
from . import sweep_table, tables, tidy
from .app import INTERRUPTED

# The solver records these as it resolved them, so they may differ from the flags of the same run.
_RESOLVED = ("dt", "duration", "burn_in", "methods", "initial")


def claim(
    wishes: Mapping[str, Any], solver: str, model: Model, options: Mapping[str, Any]
) -> Path | None:
    """The --out path, after checking that it can be written and that nothing would be lost."""
    if "out" not in wishes:
        return None
    path = storage.as_path(wishes["out"])
    if not tidy.is_csv(path):
        storage.netcdf_path(wishes["out"])
    storage.check_writable(path)
    if path.exists() and not wishes.get("force") and tidy.is_csv(path):
        if not tidy.may_hold(path, solver, model, options):
            raise storage.occupied(path)
    elif path.exists() and not wishes.get("force"):
        try:
            old = storage.load(path)
            recorded = results.options_of(old)
            same = old.attrs["solver"] == solver and results.model_of(old) == model
        except InputError:
            raise storage.occupied(path) from None
        asked = {k: v for k, v in options.items() if k in recorded and k not in _RESOLVED}
        unseeded = "seed" in recorded and "seed" not in options and options.get("noise", True)
        if not same or unseeded or any(recorded[name] != value for name, value in asked.items()):
            raise storage.occupied(path)
    return path


def claim_picture(name: str, wishes: Mapping[str, Any], data: Path | None) -> Path:
    """A picture may replace another only along with the data file that it was drawn from."""
    path = storage.as_path(name)
    if path.suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"The picture's name is {name!r}, but must end in .png or .pdf.")
    storage.check_writable(path)
    beside = data and data.exists() and data.resolve().with_suffix(path.suffix) == path.resolve()
    if path.exists() and not (wishes.get("force") or beside):
        raise InputError(f"{path} already exists. Choose another path, or replace it with --force.")
    return path


def deliver(result: xr.Dataset, wishes: Mapping[str, Any], path: Path | None) -> None:
    """Print the result and save it. It is saved even if it cannot be printed."""
    try:
        _show(result, wishes.get("json", False))
    finally:
        _keep(result, path, wishes.get("force", False))


def _show(result: xr.Dataset, as_json: bool) -> None:
    report = sweep_table.report if result.attrs["solver"] == "sweep" else tables.report
    try:
        print(
            json.dumps(_plain(result), allow_nan=False) if as_json else report(result), flush=True
        )
    except OSError as error:
        sys.stdout = None
        if not isinstance(error, BrokenPipeError):  # which only means `| head` has enough
            raise FluctlanesError(f"Cannot print the result: {error.strerror}.") from None
    warn(result)


def warn(result: xr.Dataset) -> None:
    for note in results.notes_of(result):
        print(tables.wrap(f"Warning: {note}"), file=sys.stderr)


def _keep(result: xr.Dataset, path: Path | None, force: bool) -> None:
    """Save the result; if the file turns out to hold another, save beside it and say so."""
    if path is None:
        return
    if not force and path.exists() and not replaceable(path, result):
        names = (path.with_name(f"{path.stem}-{i}{path.suffix}") for i in itertools.count(1))
        spare = next(name for name in names if not name.exists())
        _write(result, spare)
        raise InputError(f"{storage.occupied(path)} This run is saved as {spare}.")
    _write(result, path)
    print(f"Saved {path}", file=sys.stderr)


def replaceable(path: Path, result: xr.Dataset) -> bool:
    return (tidy if tidy.is_csv(path) else storage).replaceable(path, result)


def _write(result: xr.Dataset, path: Path) -> None:
    if tidy.is_csv(path):
        tidy.write(result, path)
    else:
        storage.save(result, path, force=True)


def draw(paint: Callable[[Any], object], paths: Iterable[Path]) -> None:
    """Paint on a new figure, which needs no display, and write it to each path."""
    from matplotlib.figure import Figure

    from ..plot import style

    figure = Figure(figsize=(5.6, 4.2), layout="constrained")
    paint(figure)
    for path in paths:
        style.write(figure, path)
        print(f"Saved {path}", file=sys.stderr)


def finish(result: xr.Dataset) -> None:
    if not result.attrs["complete"]:
        raise typer.Exit(INTERRUPTED)


def _plain(result: xr.Dataset) -> dict[str, Any]:
    """Attributes, then variables as nested lists. Replicas' states are left to the file."""
    document = {
        name: json.loads(value) if isinstance(value, str) and value[:1] in "[{" and value else value
        for name, value in result.attrs.items()
    }
    document["complete"] = bool(document["complete"])
    small = result.drop_dims(["replica", "start", "vehicle", "x"], errors="ignore")
    document["dims"] = {name: variable.dims for name, variable in small.variables.items()}
    for name, variable in small.variables.items():
        values = variable.values
        if values.dtype.kind == "f":  # JSON has no NaN or infinity
            values = np.where(np.isfinite(values), values.astype(object), np.array(None))
        document[str(name)] = values.tolist()
    return document
