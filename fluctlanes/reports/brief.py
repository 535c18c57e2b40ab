"""The short report of one model: the answer, a small table, and whatever an option asked for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ..results import reading, selection, texts, units
from . import answer, correlations, single
from .layout import Block, Table
from .tables import column, few, number, percentages, tabulate

_MOST_ROWS = 6  # of lanes, states or waves; the details have them all


def blocks(result: xr.Dataset) -> Iterator[Block]:
    if reading.solver_of(result) == "validate":
        yield from _validation(result)
    else:
        yield from _one_method(result)


def _one_method(result: xr.Dataset) -> Iterator[Block]:
    yield answer.of_one_method(result)
    if single.evolves(result):
        yield tabulate(result, "", single.speeds(result))
    elif "state_velocity" in result:
        yield _if_short(single.states(result))
    else:
        yield _if_short(single.lanes(result))
    remarks = [single.parts(result), single.mean_field(result), single.refined(result)]
    yield " ".join(filter(None, [*remarks, *single.biases(result)]))
    caption = "The least damped wave with k crests round the ring:"
    yield single.waves(_least_damped(result), caption, k=few(result.sizes.get("k", 1), _MOST_ROWS))
    yield from correlations.blocks(result)


def _least_damped(result: xr.Dataset) -> xr.Dataset:
    if "growth_rate" not in result or "lane_mode" not in result.dims:
        return result
    return result.isel(lane_mode=result.growth_rate.fillna(-np.inf).argmax("lane_mode"))


def _if_short(table: Block) -> Block:
    return table if isinstance(table, Table) and len(table.rows) - 1 <= _MOST_ROWS else None


def _validation(result: xr.Dataset) -> Iterator[Block]:
    from ..validation import words  # which loads the simulators

    plain = units.reverted(result)
    yield words.answer(plain, answer.tolerance_of(result))
    if "method" not in result.dims:
        yield from _one_method(result)
        return
    runs = selection.levels(result)
    yield _comparison(result, runs)
    if "particles" in runs:
        yield _if_short(_states(result, runs))
    vehicles = answer.velocities(runs["particles"]) if "particles" in runs else ""
    asked = texts.written(words.of_options(plain), reading.scales_of(result))
    yield "\n".join(filter(None, [vehicles, words.causes(plain), asked]))
    if "particles" in runs:
        yield correlations.of_speeds(runs["particles"])


def _comparison(result: xr.Dataset, runs: dict[str, xr.Dataset]) -> Block:
    """The vehicles' slow-down, and what each theory makes of it."""
    if "slowdown" not in result or not {"particles", "theory"} <= set(runs):
        return None
    unit = units.suffix(result, "slowdown")
    is_split = selection.leaves_plain_road(result) and "uniform_slowdown" in result

    def row(name: str, run: xr.Dataset, error: str) -> list[str]:
        parts = [selection.measured(run, "slowdown")]
        parts += [selection.fluctuation_part(run)] if is_split else []
        cells = [number(part.value, part.error) if part else "-" for part in parts]
        in_per_cent = percentages(selection.measured(result, error))
        return [name, *cells, in_per_cent.value.item() if in_per_cent else ""]

    rows = [
        ["", f"slow-down{unit}", *([f"from fluctuations{unit}"] if is_split else []), "error"],
        row("vehicles (simulated)", runs["particles"], error=""),
        row("linear theory", runs["theory"], error="lna_error"),
    ]
    if answer.is_one_number(result, "refined_slowdown"):
        refined = xr.Dataset({"slowdown": result.refined_slowdown, "uniform_slowdown": 0.0})
        rows.append(row("refined theory", refined, error="refined_error"))
    return Table("", rows)


def _states(result: xr.Dataset, runs: dict[str, xr.Dataset]) -> Block:
    columns = column(runs["particles"], "share", "state_share")
    columns |= column(runs["particles"], "velocity", "state_velocity")
    if "theory" in runs:
        columns |= column(runs["theory"], "in theory", "state_velocity")
    return tabulate(result, "", columns)
