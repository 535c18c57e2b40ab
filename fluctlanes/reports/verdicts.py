"""What a sweep of `validate` found: where the theory holds, and where its verdict changes."""

from __future__ import annotations

import itertools

import numpy as np
import xarray as xr

from ..results import reading, selection
from .answer import tolerance_of
from .tables import place, setting_text

_MOST_CHANGES = 4  # that are spelt out; the table shows the rest


def summary(result: xr.Dataset) -> str:
    if "verdict" not in result:
        return ""
    return "\n".join([_counts(result), *_changes(result)])


def _counts(result: xr.Dataset) -> str:
    verdicts = result.verdict.values
    found = {name: int((verdicts == name).sum()) for name in ("within", "outside", "undecided")}
    tolerance = "the tolerance"
    if "tolerance" not in reading.settings(result).keys() - reading.chosen(result).keys():
        tolerance = f"the {setting_text('tolerance', tolerance_of(result))} tolerance"
    for name in ("within", "outside"):
        if found[name] == verdicts.size:
            return f"The linear theory is {name} {tolerance} at every point."
    text = f"The linear theory is within {tolerance} at {found['within']} of {verdicts.size} points"
    others = [f"{name} at {found[name]}" for name in ("outside", "undecided") if found[name]]
    *first, last = [text, *others]
    return f"{', '.join(first)}, and {last}." if first else f"{last}."


def _changes(result: xr.Dataset) -> list[str]:
    """Along the longest axis of numbers on which the verdict changes at all."""
    ordered = [
        axis
        for axis in reading.axes(result)
        if axis in result.coords and result[axis].dtype.kind in "fiu"
    ]
    for axis in sorted(reversed(ordered), key=lambda axis: -result.sizes[axis]):
        if lines := _changes_along(result, axis):
            if len(lines) > _MOST_CHANGES:
                more = f"The table shows {len(lines) - _MOST_CHANGES} more."
                return [*lines[:_MOST_CHANGES], more]
            return lines
    return []


def _changes_along(result: xr.Dataset, axis: str) -> list[str]:
    """Points that are undecided, or failed, are stepped over: the change may lie beyond them."""
    verdict = result.verdict.sortby(selection.typed_name(result, axis))
    others = [str(dim) for dim in verdict.dims if dim != axis]
    lines = []
    for index in np.ndindex(*(verdict.sizes[dim] for dim in others)):
        line = verdict.isel(dict(zip(others, index, strict=True)))
        decided = line[line.isin(["within", "outside"]).values]
        where = ", ".join(place(result, line, dim) for dim in others)
        for before, after in itertools.pairwise(decided):
            if before != after:
                lines.append(
                    f"{f'At {where}, the' if where else 'The'} verdict changes from "
                    f"{before.item()} to {after.item()} between {place(result, before, axis)} "
                    f"and {place(result, after, axis)}."
                )
    return lines
