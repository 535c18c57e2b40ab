"""Any result as tables and words."""

from __future__ import annotations

from collections.abc import Iterable

import xarray as xr

from .. import checks
from ..results import reading, selection, shaping, texts
from . import brief, correlations, setting, single, sweep
from .layout import Block, Report

__all__ = ["report"]


def report(result: xr.Dataset, *, details: bool = False, warnings: bool = True) -> Report:
    """The answer in about a dozen lines, as the command line prints it.

    Parameters
    ----------
    result : xarray.Dataset
        From any method or :func:`sweep`; fresh, loaded, sliced, masked, joined or in physical
        units.
    details : bool
        Give the rest too: every method, lane and state, the spectrum, the cross-mode correlations,
        the run's options, and what the terms mean.
    warnings : bool
        End with the warnings that the result recorded.

    Returns
    -------
    str
        Plain text. A notebook shows it as HTML, which is also in its attribute ``html``.

    Examples
    --------
    >>> fl.report(fl.sweep(fl.theory.predict, fl.Model(), {"rate": [0.1, 1]}))
    The slow-down is least at rate = 0.1, and greatest at rate = 1.
    <BLANKLINE>
    rate  velocity   slow-down  refined slow-down
    ----  ---------  ---------  -----------------
    0.1   0.6954332  0.0266934  ...
    1     0.6520296  0.0700970  0.0645344
    <BLANKLINE>
    Road: 100 vehicles in 2 lanes, beta = 6, m = 1. More: --details, or details=True.
    """
    details = checks.flag("details", details)
    result = selection.trimmed(shaping.restored(result))
    blocks = [*_body(result, details)]
    if details:
        blocks.append(setting.terms(result))
    blocks.append(setting.footing(result, details))
    if checks.flag("warnings", warnings):
        blocks.append("\n".join(f"Warning: {note}" for note in _notes(result)))
    return Report.of(filter(None, blocks))


def _body(result: xr.Dataset, details: bool) -> Iterable[Block]:
    if reading.axes(result):
        return sweep.blocks(result, details)
    if "dynamic_spectrum" in result:
        return correlations.lines(result)
    # A narrow slice, or a method that gives only a spectrum, has nothing but details.
    short = [] if details else list(filter(None, brief.blocks(result)))
    return short or single.blocks(result)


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
