"""Results as plain ASCII tables."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr

from .. import results
from ..errors import InputError

_WIDTH = 88
_SCALARS = {
    "slowdown_slow_limit": "Exact slow-down as rate -> 0",
    "slowdown_fast_limit": "Exact slow-down as rate -> infinity",
    "slowdown_tail": "Part of the slow-down from theory, above the cutoff",
    "clipped_share": "Share of grid points with clipped noise",
    "step_error": "Bias from the time step",
    "cutoff_error": "Change from half the cutoff",
}


def wrap(text: str) -> str:
    # Keep "1 +/- 2" and "k = 3" on one line.
    glued = text.replace(" +/- ", "\0+/-\0").replace(" = ", "\0=\0")
    lines = [textwrap.fill(line, _WIDTH, break_on_hyphens=False) for line in glued.split("\n")]
    return "\n".join(lines).replace("\0", " ")


def table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns; the first row is the heading."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    ruled = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in ruled)


def cell(result: xr.Dataset, name: str) -> str:
    """A scalar variable, to two figures of its error if it has one."""
    value, error = float(result.get(name, math.nan)), float(result.get(f"{name}_stderr", 0.0))
    if math.isnan(value):
        return "-"
    if not error > 1e-12:
        return f"{value:z.7f}" if abs(value) < 1e-12 or 1e-4 <= abs(value) < 1e4 else f"{value:.4e}"
    digits = max(0, 1 - math.floor(math.log10(error))) if math.isfinite(error) else 5
    return f"{value:z.{digits}f} +/- {error:.{digits}f}"


def heading(result: xr.Dataset) -> str:
    model, options = results.model_of(result), results.options_of(result)
    lines = [
        f"vehicles {model.vehicles}, lanes {model.lanes}, rate "
        f"{model.rate:g}, beta {model.beta:g}, "
        f"m {model.m:g} (alpha {model.alpha:.6g}), kernel {model.kernel}"
    ]
    shown = (
        "method",
        "duration",
        "burn_in",
        "dt",
        "replicas",
        "modes",
        "cutoff",
        "precision",
        "seed",
    )
    settings = [(name, options[name]) for name in shown if options.get(name) is not None]
    if "seed" in options:
        lines.append(
            ", ".join(f"{k} {v:.6g}" if isinstance(v, float) else f"{k} {v}" for k, v in settings)
        )
    return "\n".join([*lines, f"Equispaced velocity V* = {cell(result, 'equispaced_velocity')}"])


def report(result: xr.Dataset) -> str:
    if result.attrs["solver"] == "validate":
        return "\n\n".join(
            [heading(result), _methods(result), wrap(result.attrs["summary"] + _omission(result))]
        )
    parts = [heading(result)]
    if "velocity" in result:
        parts.append(_in_time(result) if result.velocity.ndim else _lanes(result))
    if scalars := [
        f"{label}: {cell(result, name)}" for name, label in _SCALARS.items() if name in result
    ]:
        parts.append("\n".join(scalars))
    if "spectrum" in result:
        parts.append(_spectrum(result))
    return "\n\n".join(parts)


def _omission(result: xr.Dataset) -> str:
    from ..linear.comb import teeth

    try:
        teeth(results.model_of(result))
    except InputError as reason:
        return f"\n{reason}"
    return ""


def _methods(result: xr.Dataset) -> str:
    rows = [["method", "velocity", "slow-down", ""]]
    for method in result.method.values:
        run = result.sel({"method": method})
        remark = run.status.item().split(":")[0]
        if remark == "ok":
            remark = "spectrum only" if method == "correlated_moments" else ""
            if method.endswith("sde"):
                remark = (
                    f"tail {float(run.slowdown_tail):z.5f}, clipped {float(run.clipped_share):.2%}"
                )
        rows.append([method, cell(run, "velocity"), cell(run, "slowdown"), remark])
    rows[0][-1] = "note"
    return table(rows)


def _lanes(result: xr.Dataset) -> str:
    rows = [
        ["lane", "velocity", "slow-down"],
        ["all", cell(result, "velocity"), cell(result, "slowdown")],
    ]
    for lane in result.lane.values:
        rows.append(
            [
                str(lane),
                *(cell(result.sel(lane=lane), f"lane_{n}") for n in ("velocity", "slowdown")),
            ]
        )
    return table(rows if "slowdown" in result else [row[:2] for row in rows])


def _in_time(result: xr.Dataset) -> str:
    moments = (result.isel(time=i) for i in range(result.sizes["time"]))
    rows = [
        [f"{float(now.time):g}", cell(now, "velocity"), cell(now, "slowdown")] for now in moments
    ]
    return table([["time", "velocity", "slow-down"], *rows])


def _spectrum(result: xr.Dataset) -> str:
    """A few modes of the lanes up to the middle one; mirror lanes are alike."""
    when = f" at time {float(result.time[-1]):g}" if "time" in result.spectrum.dims else ""
    last = result[[name for name in result if name.startswith("spectrum")]]  # type: ignore[attr-defined]
    last = last.isel(time=-1, missing_dims="ignore")
    lanes = range(min((result.sizes["lane"] + 1) // 2, 3))
    top = result.sizes["k"] - 1
    shown = np.unique([0, *np.geomspace(1, max(top, 1), 7).round().astype(int).clip(max=top)])
    rows = [
        [str(k), *(cell(last.sel(k=k, lane=lane), "spectrum") for lane in lanes)] for k in shown
    ]
    return table([["k", *(f"spectrum of lane {lane}{when}" for lane in lanes)], *rows])
