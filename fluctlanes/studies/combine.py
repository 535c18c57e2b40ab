"""Stacks the points' results along the swept parameters."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import checks, results
from ..messages import join, kind_of
from ..results import texts
from .points import Axes, Failure, Outcome, Point

_MOST_NOTES = 5
_SAID_ONCE = ("too_short", "step_bias", "start_bias", "close_speeds", "queues", "low_cutoff")
_STATUS = {"refused": "failed", "lost": "failed"}


def check_size(numbers: float, points: int) -> None:
    checks.memory(
        f"The result of {points:,} points",
        numbers * points,
        "Use fewer points, modes or saved frames, or split the sweep.",
    )


def stack(grid: Axes, outcomes: Sequence[Outcome]) -> xr.Dataset:
    """Every variable over the grid. What a point lacks is NaN, or empty text."""
    runs = {i: run for i, run in enumerate(outcomes) if not isinstance(run, Failure)}
    finest = max((run.sizes.get("x", 0) for run in runs.values()), default=0)
    runs = {i: _resampled(run, finest) for i, run in runs.items()}
    labels = _labels(list(runs.values()))
    parts: dict[Hashable, dict[int, xr.Variable]] = {}
    for i, run in runs.items():
        for name, variable in run.variables.items():
            if name not in labels:
                parts.setdefault(name, {})[i] = variable
    places = {
        i: {dim: _place(labels[dim], run.variables[dim].values) for dim in run.dims}
        for i, run in runs.items()
    }

    coords = {name for run in runs.values() for name in run.coords}
    shapes = {
        name: {dim: len(labels[dim]) for dim in max((v.dims for v in part.values()), key=len)}
        for name, part in parts.items()
    }
    check_size(sum(math.prod(sizes.values()) for sizes in shapes.values()), len(outcomes))

    variables = {}
    for name, part in parts.items():
        sizes, first = shapes[name], next(iter(part.values()))
        # A dimension that only some roads need, as wave_speed's lane_mode, is filled by repeating.
        part = {i: v.set_dims({d: runs[i].sizes[d] for d in sizes}) for i, v in part.items()}
        where = {i: np.ix_(*(places[i][dim] for dim in sizes)) for i in part}
        shape = tuple(sizes.values())
        values = _padded((len(outcomes), *shape), [((i, *where[i]), part[i]) for i in part])
        variables[name] = ((*grid, *sizes), values.reshape(*_shape(grid), *shape), first.attrs)
        if name in coords and len(sizes) == 1:  # such as `level`, which `sel` needs plain
            common = _padded(shape, [(where[i], part[i]) for i in part])
            if all(np.array_equal(common[where[i]], part[i].values) for i in part):
                variables[name] = (tuple(sizes), common, first.attrs)
    if not runs:
        variables["equispaced_velocity"] = (tuple(grid), np.full(_shape(grid), np.nan), {})
    result = xr.Dataset(variables, {**grid, **{dim: list(known) for dim, known in labels.items()}})
    return result.set_coords(coords)


def _padded(shape: tuple[int, ...], pieces: Sequence[tuple[Any, xr.Variable]]) -> np.ndarray:
    """An array with each piece in its place, and NaN or empty text elsewhere."""
    dtype = np.result_type(*{piece.dtype for _, piece in pieces})
    text = dtype.kind in "UO"
    whole = sum(piece.size for _, piece in pieces) >= math.prod(shape)
    values = np.empty(shape, object if text else dtype if whole else float)
    if values.dtype.kind in "fO":
        values[...] = "" if text else np.nan
    for where, piece in pieces:
        values[where] = piece.values[()]
    return values.astype(str) if text else values


def _shape(grid: Axes) -> tuple[int, ...]:
    return tuple(map(len, grid.values()))


def _labels(runs: Sequence[xr.Dataset]) -> dict[Hashable, dict[Any, int]]:
    """For each of the solver's dimensions, where each label of any point goes."""
    seen: dict[Hashable, list[list[Any]]] = {}
    for run in runs:
        for dim in run.dims:
            own = run.variables[dim].values.tolist()
            if own not in seen.setdefault(dim, []):
                seen[dim].append(own)
    labels = {}
    for dim, lists in seen.items():
        union = lists[0]
        if len(lists) > 1:
            union = list(dict.fromkeys(value for own in lists for value in own))
            union = union if dim == "method" else sorted(union)
        labels[dim] = {value: place for place, value in enumerate(dict.fromkeys(union))}
    return labels


def _place(known: dict[Any, int], own: np.ndarray) -> np.ndarray:
    return np.array([known[value] for value in own.tolist()], int)


def _resampled(run: xr.Dataset, points: int) -> xr.Dataset:
    """Densities hold no modes above their cutoff, so they go onto a finer grid exactly."""
    if run.sizes.get("x", points) == points:
        return run
    finer = {}
    for name, variable in run.data_vars.items():
        if "x" in variable.dims:
            modes = np.fft.rfft(variable.values, norm="forward")[..., : (run.sizes["x"] + 1) // 2]
            values = np.fft.irfft(modes, points, norm="forward")
            finer[name] = (variable.dims, values, variable.attrs)
    x = 2 * np.pi * np.arange(points) / points
    return run.drop_dims("x").assign(finer).assign_coords(x=x)[list(run.data_vars)]


def records(grid: Axes, points: Sequence[Point], outcomes: Sequence[Outcome]) -> results.Variables:
    """How each point went, and all that is needed to run it again by itself."""
    columns: dict[str, list[Any]] = {}
    for point, outcome in zip(points, outcomes, strict=True):
        for name, value in _record(point, outcome).items():
            columns.setdefault(name, []).append(value)
    return {name: (tuple(grid), np.reshape(v, _shape(grid))) for name, v in columns.items()}


def _record(point: Point, outcome: Outcome) -> dict[str, Any]:
    if isinstance(outcome, Failure):
        status, reason = _STATUS.get(outcome.kind, outcome.kind), outcome.reason
        attributes = {texts.DETAILS: texts.details([reason])}
    else:
        status, reason = "ok", ""
        attributes = outcome.attrs
    record: dict[str, Any] = {
        "point_status": status,
        "point_reason": str(reason),
        "point_options": attributes.get("options", "{}"),
        "point_warnings": attributes.get("warnings", "[]"),
        texts.POINT_DETAILS: attributes.get(texts.DETAILS, "[]"),
    }
    if point.seed is not None:
        record["point_seed"] = np.int64(point.seed)
    if point.solver == "validate":
        record["point_runs"] = attributes.get("runs", "{}")
    return record


def notes(points: Sequence[Point], outcomes: Sequence[Outcome]) -> list[str]:
    """The first few failures and warnings, each with its points; the variables hold them all."""
    failures: dict[str, list[Point]] = {}
    warned: dict[str, list[Point]] = {}
    first_of_kind: dict[str, str] = {}  # it stands for the rest, which differ only in their numbers
    unfinished = 0
    for point, outcome in zip(points, outcomes, strict=True):
        if not isinstance(outcome, Failure):
            for note in results.notes_of(outcome):
                if kind_of(note) in _SAID_ONCE:
                    note = first_of_kind.setdefault(kind_of(note), note)
                warned.setdefault(note, []).append(point)
        elif outcome.kind == "interrupted":
            unfinished += 1
        else:
            failures.setdefault(outcome.reason, []).append(point)

    lines: list[str] = []
    if unfinished:
        lines.append(
            f"Interrupted: this result is incomplete, with {unfinished} of {len(points)} points "
            "still to run."
        )
    kinds = ((failures, "Failed at", "point_reason"), (warned, "At", "point_warnings"))
    for messages, lead, variable in kinds:
        for message, where in list(messages.items())[:_MOST_NOTES]:
            others = f" and {len(where) - 1} more point(s)" if where[1:] else ""
            lines.append(join(f"{lead} ", where[0].label, f"{others}: ", message, separator=""))
        if len(messages) > _MOST_NOTES:
            lines.append(f"{len(messages) - _MOST_NOTES} more messages are in {variable}.")
    return lines
