"""The figure of cross-mode correlations: the correlated moments' beside the particles' own."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

import fluctlanes as fl

from ... import results
from ...ensemble import seeds
from ...model import Model
from ...plot import cross_modes, labels, overlay, style
from ...results import reading
from .recipe import Recipe, by_rate, joined

_MATRICES = {"vehicles": 40, "rate": 1}  # the point whose whole matrix is drawn


def _twice(*arguments: Any, seed: int, **options: Any) -> xr.Dataset:
    """Two independent sweeps, along the dimension `repeat`, as `largest` needs."""
    parts = []
    for own_seed in (seed, seeds.derive(seed, 1)):
        parts.append(by_rate(*arguments, seed=own_seed, **options))
        if not parts[-1].attrs["complete"]:
            return parts[-1]
    return joined(parts, "repeat", data_vars="all")


def _longer_than_a_spacing(run: xr.Dataset) -> xr.Dataset:
    """The pairs (k, k − n) for k from 1 to n/2. Any other with |k| and |l| below n mirrors one."""
    model = reading.model_at(run)
    return run.sel(shift=1, k=slice(1, model.vehicles // model.lanes // 2))


def largest(point: xr.Dataset) -> tuple[float, float]:
    """The particles' largest correlation coefficient at one point, and its standard error.

    The largest of many noisy moduli is too high. So one repeat chooses the pair of modes and its
    phase, and the other measures that component; then they swap. Noise can then only make it
    choose a pair that is not quite the largest.
    """
    pairs = _longer_than_a_spacing(point)
    covariance = pairs.mode_covariance_real + 1j * pairs.mode_covariance_imag
    to_coefficient = pairs.mode_correlation / abs(covariance)
    coefficient = (to_coefficient * covariance).mean("lane")
    # The lanes are not independent, so the mean of their errors is the safe error of their mean.
    real_error = (to_coefficient * pairs.mode_covariance_real_stderr).mean("lane")
    imag_error = (to_coefficient * pairs.mode_covariance_imag_stderr).mean("lane")

    values, errors = [], []
    for choosing, measuring in ((0, 1), (1, 0)):
        candidates = coefficient.isel(repeat=choosing).values
        best = np.abs(candidates).argmax()
        phase = candidates[best] / abs(candidates[best])
        there = {"repeat": measuring, "k": best}
        values.append((coefficient[there].item() / phase).real)
        errors.append(np.hypot(phase.real * real_error[there], phase.imag * imag_error[there]))
    return float(np.mean(values)), float(np.hypot(*errors) / 2)


def _closure(point: xr.Dataset) -> xr.Dataset:
    with results.quietly():
        return fl.moments.stationary(reading.model_at(point), correlations=True)


def _against_vehicles(ax: Axes, result: xr.Dataset) -> None:
    counts = result.vehicles.values
    for index, rate in enumerate(result.rate.values):
        points = [result.sel(rate=rate, vehicles=count) for count in counts]
        values, errors = np.transpose([largest(point) for point in points])
        style.points(ax, counts, values, errors, index, "", fmt="o", mfc=None, ls="-", lw=0.6)
        closures = [_longer_than_a_spacing(_closure(point)) for point in points]
        predicted = [float(closure.mode_correlation.max()) for closure in closures]
        overlay.line(ax, counts, np.array(predicted), "correlated_moments", style.colour(index))
    style.colour_key(ax, [labels.place(result.sel(rate=rate), "rate") for rate in result.rate])
    overlay.method_key(ax, ["correlated_moments", "particles"])
    ax.set(xscale="log", xlabel="vehicles $N$")
    ax.set(yscale="log", ylabel="largest |correlation|", ylim=(0.01, 1.3))
    for axis, ticks in ((ax.xaxis, counts), (ax.yaxis, cross_modes.TICKS[1:])):
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
        axis.set_minor_locator(NullLocator())
    style.legend(ax, loc="upper right", bbox_to_anchor=(1, 0.86), ncols=2, columnspacing=1)


def _paint(result: xr.Dataset, figure: Figure) -> None:
    figure.set_size_inches(12.4, 3.7)
    left, middle, right = figure.subplots(
        1, 3, width_ratios=(1, 1, 1.35), gridspec_kw={"wspace": 0.06}
    )
    point = result.sel(_MATRICES).isel(repeat=0)
    where = ", ".join(labels.place(point, name) for name in _MATRICES)
    runs = {"correlated_moments": _closure(point), "particles": point}
    for index, (ax, (method, run)) in enumerate(zip((left, middle), runs.items(), strict=True)):
        image = cross_modes.draw_matrix(ax, run.sel(lane=0), method)
        style.panel_title(ax, index, f"{style.METHODS[method].label}; {where}")
    text = r"|correlation| of $\xi_k$ and $\xi_l$"
    figure.colorbar(image, ax=middle, label=text, ticks=cross_modes.TICKS, format="{x:g}")
    _against_vehicles(right, result)
    style.panel_title(right, 2, "waves longer than a spacing, $|k|, |l| < n$")
    labels.figure_title(figure, result, "$n = N/L$; bars are 95% intervals")


RECIPES = {
    # The correlations have no control variate. These durations give them errors of 0.002 to 0.014.
    "correlations": Recipe(
        fl.particles.simulate,
        Model(lanes=2, beta=6, m=1),
        {"rate": [0.02, 1, 10], "vehicles": [20, 40, 100, 200, 400]},
        {
            "duration": {0.02: 100_000, 1: 20_000, 10: 4000},
            "replicas": 4,
            "correlations": True,
            "control": False,
        },
        _paint,
        _twice,
    )
}
