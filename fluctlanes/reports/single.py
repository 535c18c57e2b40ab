"""The tables and remarks for one model: velocities, lanes, the spectrum and waves."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from .. import linear, messages, results
from ..errors import InputError
from ..model import road
from ..results import reading, selection, texts, units
from ..theory.driver import left_out
from .layout import Block
from .tables import Columns, column, few, number, scalar, tabulate

_LEVELS = {
    "theory": "the prediction",
    "moments": "theory, wave by wave",
    "linear_sde": "theory, simulated",
    "nonlinear_sde": "smooth noisy density",
    "particles": "the vehicles: truth",
    "correlated_moments": "gives only a spectrum",
}
# Any other status is the message of a failure. It is empty where `where` has masked it.
_UNFINISHED = {"interrupted": "interrupted", "": ""}
_REMARKS = {
    "slowdown_slow_limit": "With very rare lane changes, the slow-down would be exactly {}.",
    "slowdown_fast_limit": "With very frequent ones, it would be exactly {}.",
    "step_error": "Bias from the time step, in the slow-down: {}.",
    "cutoff_error": "The slow-down is {} above that at half the cutoff.",
}


def blocks(result: xr.Dataset) -> Iterator[Block]:
    validation = reading.solver_of(result) == "validate"
    yield _levels(result) if validation else _lanes(result)
    yield "\n".join(filter(None, [_parts(result), _mean_field(result), _cutoff(result)]))
    if validation and "method" in result.dims:
        if selection.leaves_plain_road(result) and "lane_share" in result:
            yield from _by_level(result, "state" if "state_share" in result else "lane")
    else:
        if validation:
            yield _lanes(result.drop_vars(["velocity", "slowdown"], errors="ignore"))
        yield _states(result)
        yield " ".join(filter(None, [*_remarks(result), _omissions(result)]))
        yield _spectrum(result)
    yield _waves(result)


def findings(result: xr.Dataset) -> Iterator[Block]:
    if reading.solver_of(result) == "validate":
        from ..validation import words

        tolerance = reading.options_at(result).get("tolerance", results.DEFAULT_TOLERANCE)
        found = words.findings(units.reverted(result), tolerance)
        yield texts.written(found, reading.scales_of(result))
        yield _omissions(result) if "method" in result.dims else None


def speeds(result: xr.Dataset, when: str = "") -> Columns:
    columns = column(result, f"velocity{when}", "velocity")
    columns |= column(result, f"slow-down{when}", "slowdown")
    if selection.leaves_plain_road(result):
        heading = "from fluctuations" + units.suffix(result, "slowdown")
        columns[heading] = selection.fluctuation_part(result)
    return columns


def _levels(result: xr.Dataset) -> Block:
    columns = speeds(result)
    if "method" in result.dims and any(part is not None for part in columns.values()):
        status = result.status.values if "status" in result else ["ok"] * result.method.size
        notes = [
            _LEVELS.get(level, "") if state == "ok" else _UNFINISHED.get(state, "failed")
            for level, state in zip(result.method.values, status, strict=True)
        ]
        if (
            selection.leaves_plain_road(result) and "slowdown" in result
        ):  # a row has no room for both
            del columns[next(iter(columns))]
        columns["note"] = xr.Dataset({"value": ("method", notes)}, {"method": result.method.values})
    return tabulate(result, "", columns)


def _lanes(result: xr.Dataset) -> Block:
    if any(name in result and "time" in result[name].dims for name in ("velocity", "slowdown")):
        return tabulate(result, "", speeds(result))
    columns = column(result, "velocity", "lane_velocity") | column(
        result, "slow-down", "lane_slowdown"
    )
    if selection.leaves_plain_road(result):
        columns |= column(result, "share of vehicles", "lane_share")
    table, whole = tabulate(result, "", columns), tabulate(result, "", speeds(result))
    if table is None or whole is None:
        return table or whole
    head, *rows = table.rows
    if head[0] != "lane":
        head, rows = (
            ["lane", *head],
            [[str(result.get("lane", xr.DataArray("?")).item()), *rows[0]]],
        )
    totals = dict(zip(*whole.rows, strict=True))
    return table._replace(rows=[head, ["all", *(totals.get(name, "") for name in head[1:])], *rows])


def _states(result: xr.Dataset) -> Block:
    last = result.isel(time=-1, missing_dims="ignore") if result.sizes.get("time") else result
    columns = column(last, "velocity", "state_velocity")
    return tabulate(last, "", columns | column(last, "share of vehicles", "state_share"))


def _by_level(result: xr.Dataset, part: str) -> Iterator[Block]:
    runs = {k: v for k, v in selection.levels(result).items() if k in ("theory", "particles")}
    for name, caption in (("share", "share of the vehicles"), ("velocity", "velocity")):
        columns: Columns = {}
        for level, run in runs.items():
            columns |= column(run, level, f"{part}_{name}")
        yield tabulate(result, f"Each {part}'s {caption}:", columns)


def _parts(result: xr.Dataset) -> str:
    if not (
        {"uniform_slowdown", "slowdown"} <= set(result) and selection.leaves_plain_road(result)
    ):
        return ""
    uniform = result.uniform_slowdown.max()  # the same at every level and time
    if np.isnan(uniform):
        return "The slow-down is not split into parts, since uniform flow is not unique here."
    unit, part = units.suffix(result, "slowdown", " {}"), selection.fluctuation_part(result)
    rest = number(part.value, part.error) + unit if part and not part.value.ndim else "the rest"
    return (
        f"The slow-down has two parts. Traffic of uniform density would already lose "
        f"{number(uniform)}{unit} on this road; fluctuations of the density cost {rest}."
    )


def _mean_field(result: xr.Dataset) -> str:
    model = reading.known_model(result)
    if "mean_field" not in selection.levels(result) or "velocity" not in result or not model:
        return ""
    flow = road.uniform_flow(model)
    uniform = flow.shares @ flow.speeds
    factor, unit = units.factor(result, "velocity"), units.suffix(result, "velocity", " {}")
    return (
        "Do not compare this velocity with V*. A smooth density slows itself, by "
        f"{factor * linear.self_speed(model):.4f}{unit}, whereas a vehicle is slowed only by "
        f"others. Spread uniformly, it would move at {factor * uniform:.4f}{unit}."
    )


def _cutoff(result: xr.Dataset) -> str:
    """What an SDE did not simulate."""
    parts, unit = [], units.suffix(result, "slowdown", " {}")
    if "slowdown_tail" in result and (tail := float(abs(result.slowdown_tail).max())) > 0:
        values = result.slowdown_tail.values
        owner = "an SDE's" if values.ndim else "the"
        parts.append(
            f"{np.copysign(tail, np.nansum(values)):.2g}{unit} of {owner} slow-down comes from "
            "theory, for waves shorter than the shortest that it simulates (its cutoff)."
        )
    if "clipped_share" in result and (share := float(result.clipped_share.max())) >= 5e-4:
        parts.append(
            f"The simulated density was negative at {share:.1%} of points, and had no noise there."
        )
    return " ".join(parts)


def _remarks(result: xr.Dataset) -> Iterator[str]:
    for name, sentence in _REMARKS.items():
        if name in result and not result[name].ndim and np.isfinite(result[name]):
            yield sentence.format(scalar(result, name))


def _omissions(result: xr.Dataset) -> str:
    """Why some variables are missing. It follows from the model, so it holds for any selection."""
    solver, model = reading.solver_of(result), reading.known_model(result)
    if model is None:
        return ""
    parts = []
    if solver == "validate" and "method" in result.dims:
        try:
            linear.comb.teeth(model)
        except InputError as error:  # whose remedy is for another command
            parts += ["The level correlated_moments is left out.", error.problem]
    if solver in ("theory.predict", "validate") and "slowdown" in result:
        parts += left_out(model)
    if "correlated_moments" in selection.levels(result) and solver != "validate":
        parts.append("This theory gives no slow-down, because its sum over waves diverges.")
    return texts.written(messages.join(*parts), reading.scales_of(result))


def _spectrum(result: xr.Dataset) -> Block:
    if "spectrum" not in result:
        return None
    last = result.isel(time=-1) if "time" in result.spectrum.dims else result
    when = (
        f" at time {float(last.time):g}{units.suffix(result, 'time', ' {}')}"
        if last is not result
        else ""
    )
    shown = few(last.sizes.get("k", 1))
    columns: Columns = {}
    for place in range(min(last.sizes.get("lane", 1), 3)):
        lane = last.isel(lane=place, missing_dims="ignore")
        if lane.spectrum.notnull().any():
            heading = f"lane {lane.lane.item()}" if "lane" in lane.coords else "spectrum"
            columns |= column(lane, heading, "spectrum", k=shown)
    caption = (
        f"The spectrum{when}: the mean square of the density wave with k crests round the ring."
    )
    return tabulate(result, caption, columns)


def _waves(result: xr.Dataset) -> Block:
    if reading.solver_of(result) != "theory.dispersion":
        return None
    places = {"k": few(result.sizes.get("k", 1), 6), "lane_mode": slice(4)}
    columns = column(result, "growth rate", "growth_rate", **places)
    columns |= column(result, "wave speed", "wave_speed", **places)
    columns |= column(result, "among vehicles", "vehicle_wave_speed", **places)
    caption = (
        "Small waves on uniform flow, with k crests round the ring. Each lane_mode is one pattern "
        "across the lanes. A wave decays if its growth rate is negative. It is faster among "
        "vehicles than in a smooth density, because a vehicle does not slow itself."
    )
    return tabulate(result, caption, columns)
