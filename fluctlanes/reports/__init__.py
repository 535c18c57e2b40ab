"""Any result as tables and words."""

from __future__ import annotations

import xarray as xr

from .. import checks
from ..results import reading, selection, shaping, texts
from . import correlations, heading, single, sweep
from .layout import Block, Report

__all__ = ["report"]


def report(result: xr.Dataset, *, warnings: bool = True) -> Report:
    """The tables and words that the command line prints.

    Parameters
    ----------
    result : xarray.Dataset
        From any solver or :func:`sweep`; fresh, loaded, sliced, masked, joined or in physical
        units.
    warnings : bool
        End with the warnings that the result recorded.

    Returns
    -------
    str
        Plain text. A notebook shows it as HTML, which is also in its attribute ``html``.

    Examples
    --------
    >>> fl.report(fl.sweep(fl.theory.predict, fl.Model(), {"rate": [0.1, 1]}))
    Road: 100 vehicles; 2 lanes; ...
    rate  velocity   slow-down
    ----  ---------  ---------
    0.1   0.6954332  0.0266934
    1     0.6520296  0.0700970
    """
    result = selection.trimmed(shaping.restored(result))
    blocks: list[Block] = [*heading.blocks(result)]
    if reading.axes(result):
        blocks += sweep.blocks(result)
    elif "dynamic_spectrum" in result:
        blocks += correlations.lines(result)
    else:
        blocks += [*single.blocks(result), *correlations.blocks(result), *single.findings(result)]
    if checks.flag("warnings", warnings):
        blocks.append("\n".join(f"Warning: {note}" for note in _notes(result)))
    return Report.of(filter(None, blocks))


def _notes(result: xr.Dataset) -> list[str]:
    """The warnings that are known to be about this result."""
    has_points = {"point_warnings", "point_reason"} <= set(result)
    if has_points and not reading.axes(result):  # one point of a sweep answers for itself alone
        notes = [result.point_reason.item(), *texts.listed(result.point_warnings.item())]
        notes = list(filter(None, notes))
    elif reading.is_joined(result):
        notes = [f"Recorded for the first run: {note}" for note in reading.notes_of(result)]
        notes += _points_with_notes(result) if has_points else []
    elif reading.has_borrowed_attributes(result):
        return _points_with_notes(result) if has_points else []
    else:
        notes = reading.notes_of(result)
    if notes and reading.scales_of(result) and texts.DETAILS not in result.attrs:
        notes.append("These warnings were saved as text alone, so they count in the model's units.")
    return notes


def _points_with_notes(result: xr.Dataset) -> list[str]:
    marked = (result.point_reason != "") | ~result.point_warnings.isin(["", "[]"])
    if not marked.any():
        return []
    return [
        f"{int(marked.sum())} of the {marked.size} points failed or have warnings. Report one "
        "point to see its own."
    ]
