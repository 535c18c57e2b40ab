"""Figures of the density's waves: how they decay and travel, and how the lanes' are linked."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .. import linear
from ..errors import FluctlanesError
from ..results import frequencies, reading, selection, units
from ..results.variables import COMPLEX
from . import overlay, style

_LAGS = "Run predict, a simulator or validate with lags='auto'."


def time_correlation(
    result: xr.Dataset, ax: Axes | None = None, *, k: int | None = None, lane: int | None = None
) -> Axes:
    """One wave's correlation with itself after each lag, with the theory and 95% bands.

    Parameters
    ----------
    result : xarray.Dataset
        From a run with `lags`.
    ax : matplotlib.axes.Axes, optional
    k, lane : int, optional
        The defaults are the longest wave and the first lane.

    Examples
    --------
    >>> run = fl.theory.predict(fl.Model(), lags="auto")
    >>> ax = fl.plot.time_correlation(run, k=6)
    """
    result = style.require_one(result, COMPLEX["time_correlation"], ["lag"], _LAGS)
    if k is None and "k" in result.coords:
        k = result.k.values.flat[selection.longest_wave(result)].item()
    own = style.pick(result.time_correlation_real, lane=lane, k=k)
    lags = np.linspace(0, float(result.lag.max()) / units.factor(result, "lag") or 1, 400)
    ax = style.axes(ax)
    for level, run in overlay.with_theory(result, modes=k or 0, lags=lags).items():
        if level != "moments":
            overlay.draw(ax, overlay.quantity(run, "time_correlation_real", own), level)
            imaginary = overlay.quantity(run, "time_correlation_imag", own)
            overlay.draw(ax, imaginary, level, ls="--", mfc="white", label=None)
    overlay.key(ax, {"real part": {}, "imaginary part": {"ls": "--"}})
    ax.axhline(0, color="#bbbbbb", lw=0.6, zorder=0)
    ax.set_xlabel(style.label(result, "lag", "lag"))
    ax.set_ylabel(f"time correlation of $k={k}$ in {style.which(own)}")
    style.legend(ax)
    style.title(ax, result)
    return ax


def dynamic_spectrum(
    result: xr.Dataset, ax: Axes | None = None, *, lane: int | None = None
) -> Axes:
    """S(k, ω) as an image, with the theory's dispersion curve on it.

    Each k is scaled by its own peak. Of a validation, the particles are shown.

    Parameters
    ----------
    result : xarray.Dataset
        From a run with `lags`, or from :func:`fluctlanes.dynamic_spectrum`.
    ax : matplotlib.axes.Axes, optional
    lane : int, optional
        The default is the first.

    Examples
    --------
    >>> ax = fl.plot.dynamic_spectrum(fl.theory.predict(fl.Model(), lags="auto"))
    """
    done = isinstance(result, xr.Dataset) and "dynamic_spectrum" in result
    name, along = ("dynamic_spectrum", "omega") if done else ("time_correlation_real", "lag")
    result = style.require_one(result, name, ["k", along], _LAGS)
    runs = selection.levels(style.pick(result, lane=lane))
    level = "particles" if "particles" in runs else next(iter(runs))
    waves = runs[level] if done else frequencies.dynamic_spectrum(runs[level])
    power = waves.dynamic_spectrum.transpose("omega", "k")
    power = power / power.max("omega").where(lambda peak: peak > 0)

    ax = style.axes(ax)
    mesh = ax.pcolormesh(
        power.k, power.omega, power, cmap="Blues", vmin=0, shading="nearest", rasterized=True
    )
    text = rf"$S(k,\omega)$ / its peak; {style.METHODS[level][0]}, {style.which(power)}"
    ax.figure.colorbar(mesh, ax=ax, label=text)
    ax.set_xlim(ax.get_xlim())
    _dispersion_curves(ax, result, power.k.values)
    if (bright := power.omega[(power > 0.2).any("k")].values).size > 1:
        ax.set_ylim(bright.min(), bright.max())
    ax.set_ylabel(style.label(result, r"angular frequency $\omega$", "omega"))
    overlay.wavenumbers(ax)
    style.legend(ax, loc="upper left")
    style.title(ax, result)
    return ax


def _dispersion_curves(ax: Axes, result: xr.Dataset, k: np.ndarray) -> None:
    """The least damped waves, one for each lane; any others die within a lane change."""
    try:
        model = reading.model_at(result)
        linear.require_size(model)
    except FluctlanesError:
        return
    speeds = np.sort(linear.waves(model, k.astype(float))[1][: model.lanes], 0)
    curves = {
        "theory, for vehicles": (linear.self_speed(model), {"color": style.COLOURS[1], "lw": 1.4}),
        "theory, for a smooth density": (0.0, style.GUIDE),
    }
    for label, (extra, looks) in curves.items():
        omega = k * (speeds + extra) * units.factor(result, "omega")
        ax.plot(k, omega.T, **looks)[0].set_label(label)


def lane_covariance(result: xr.Dataset, ax: Axes | None = None, *, lane: int | None = None) -> Axes:
    """A lane's spectrum, its covariance with the next lane, and the total density's spectrum.

    The total is the sum over all pairs of lanes. Their errors largely cancel in it, so it has no
    band. Of a validation, the theory and the particles are shown.

    Parameters
    ----------
    result : xarray.Dataset
        From any solver that has ``lane_covariance``.
    ax : matplotlib.axes.Axes, optional
    lane : int, optional
        The default is the first.

    Examples
    --------
    >>> ax = fl.plot.lane_covariance(fl.theory.predict(fl.Model(speed_step=0.2)))
    """
    remedy = "Pass the result of predict, the moments or a simulator with noise."
    result = style.require_one(result, "lane_covariance", ["lane", "other_lane", "k"], remedy)
    result = result.isel(time=-1, missing_dims="ignore")
    pairs = overlay.lane_pairs(result.lane_covariance, lane)
    runs, ax = overlay.principal(overlay.with_theory(result)), style.axes(ax)
    lanes = reading.fixed_parameters(result).get("lanes")
    whole = result.lane.size == result.other_lane.size == lanes  # a slice has no total
    for level, run in runs.items():
        for index, own in enumerate(pairs.values()):
            part = overlay.quantity(run, "lane_covariance", own)
            overlay.draw(ax, part, level, color=style.colour(index), label=None)
        if whole and "lane_covariance" in run:
            total = run.lane_covariance.sum(["lane", "other_lane"], skipna=False)
            part = xr.Dataset({"value": total, "error": 0 * total})
            overlay.draw(ax, part, level, color=style.colour(len(pairs)), label=None)
    names = [*pairs, "total density"] if whole else list(pairs)
    overlay.key(ax, {name: {"color": style.colour(i)} for i, name in enumerate(names)})
    overlay.level_key(ax, runs)
    ax.set_ylabel(r"covariance $\mathrm{Re}\langle\xi^I_k\,\bar\xi^J_k\rangle$")
    overlay.wavenumbers(ax)
    style.legend(ax)
    style.title(ax, result)
    return ax


def growth_rates(result: xr.Dataset, ax: Axes) -> None:
    _branches(ax, result, "growth_rate", label="lane mode {}")
    ax.axhline(0, color="#bbbbbb", lw=0.6, zorder=0)
    ax.set_ylabel(style.label(result, "growth rate", "growth_rate"))
    style.legend(ax)


def wave_speeds(result: xr.Dataset, ax: Axes) -> None:
    for name, label, line in (
        ("vehicle_wave_speed", "among vehicles", "-"),
        ("wave_speed", "in a smooth density", "--"),
    ):
        if name in result:
            _branches(ax, result, name, ls=line)
            overlay.key(ax, {label: {"ls": line}})
    ax.set_ylabel(style.label(result, "wave speed", "wave_speed"))
    style.legend(ax)


def _branches(ax: Axes, result: xr.Dataset, name: str, label: str = "", ls: str = "-") -> None:
    for index in range(min(result[name].sizes.get("lane_mode", 1), len(style.COLOURS))):
        branch = result[name].isel(lane_mode=index, missing_dims="ignore")
        text = label.format(branch.lane_mode.item()) if "lane_mode" in branch.coords else ""
        ax.plot(branch.k, branch, color=style.colour(index), ls=ls, lw=1.3, label=text)
    overlay.wavenumbers(ax)
