"""Any result as tables and words."""

from __future__ import annotations

import json

import xarray as xr

from .. import checks, results
from ..results import selection
from . import correlations, heading, single, sweep
from .layout import Block, Report

__all__ = ["report"]


def report(result: xr.Dataset, *, warnings: bool = True) -> Report:
    """The tables and words that the command line prints.

    Parameters
    ----------
    result : xarray.Dataset
        From any solver or :func:`sweep`; fresh, loaded, sliced or in physical units.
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
    results.require(result, [], selection.REMEDY)
    result = selection.trimmed(result)
    blocks: list[Block] = [*heading.blocks(result)]
    if "dynamic_spectrum" in result and not selection.axes(result):
        blocks += correlations.lines(result)
    elif selection.axes(result):
        blocks += sweep.blocks(result)
    else:
        blocks += [*single.blocks(result), *correlations.blocks(result), *single.findings(result)]
    if checks.flag("warnings", warnings):
        blocks.append("\n".join(f"Warning: {note}" for note in _notes(result)))
    return Report.of(filter(None, blocks))


def _notes(result: xr.Dataset) -> list[str]:
    """One point of a sweep answers for itself alone."""
    if {"point_warnings", "point_reason"} <= set(result) and not selection.axes(result):
        notes = [result.point_reason.item(), *json.loads(result.point_warnings.item())]
        return list(filter(None, notes))
    return results.notes_of(result)
