"""Figures of the density's waves: how they decay and travel, and how the lanes' are linked."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .. import linear
from ..errors import FluctlanesError
from ..model import road
from ..results import frequencies, reading, selection, units
from ..results.variables import COMPLEX
from . import inputs, labels, overlay, style

_LAGS = "Run predict, a simulator or validate with lags='auto'."
#: A wave has gone once its correlation is below this share of its start, which no eye can see.
_GONE = 0.01
_NOISE = 3  # standard errors, within which a sampled correlation does not show that a wave is left
_MARGIN = 1.3  # the lags shown, as a multiple of those that the wave lasts
#: The theory's line has this many points between two lags, or in each turn if that is more.
_POINTS_IN_A_STEP, _POINTS_IN_A_TURN = 8, 24
_FEWEST_POINTS, _MOST_POINTS = 200, 5000
_BRIGHT = 0.2  # the image covers the frequencies at which some wave has this share of its peak


def time_correlation(
    result: xr.Dataset, ax: Axes | None = None, *, k: int | None = None, lane: int | None = None
) -> Axes:
    """One wave's correlation with itself after each lag, with the theory and 95% bands.

    The axis ends soon after the wave has gone. Of a validation, the theory and the particles are
    shown.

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
    result = inputs.require_one(result, COMPLEX["time_correlation"], ["lag"], _LAGS)
    if k is None and "k" in result.coords:
        k = result.k.values.flat[selection.longest_wave(result)].item()
    own = inputs.pick(result.time_correlation_real, lane=inputs.lane_to_show(result, lane), k=k)
    shown = _lags_to_show(overlay.principal(selection.levels(result)), own)
    finer = _subdivided(result, shown / units.factor(result, "lag"), k or 0)
    runs = overlay.principal(overlay.with_theory(result, modes=k or 0, lags=finer))
    ax = style.axes(ax)
    for index, name in enumerate(COMPLEX["time_correlation"]):
        for method, run in runs.items():
            part = overlay.quantity(run, name, own)
            if "lag" in part.dims:
                part = part.sortby("lag").sel(lag=slice(shown[-1] * (1 + 1e-9)))
            overlay.draw(ax, part, method, color=style.colour(index), label=None)
    style.colour_key(ax, ["real part", "imaginary part"])
    overlay.method_key(ax, runs)
    ax.axhline(0, **style.ZERO)
    ax.set_xlabel(labels.with_unit(result, "lag", "lag"))
    ax.set_ylabel(f"time correlation of $k={k}$ in {labels.which(own)}")
    style.legend(ax)
    labels.title(ax, result)
    return ax


def _lags_to_show(runs: dict[str, xr.Dataset], own: xr.DataArray) -> np.ndarray:
    """The result's lags until soon after this wave has gone. Longer ones are for slower waves."""
    lags, lasts = np.sort(own.lag.values), 0.0
    for run in runs.values():
        real, imaginary = (overlay.quantity(run, name, own) for name in COMPLEX["time_correlation"])
        if "lag" in real.dims and "lag" in imaginary.dims:
            size = np.hypot(real.value, imaginary.value)
            certain = size - _NOISE * np.hypot(real.error, imaginary.error)
            lasts = real.lag.values[(certain > _GONE * size.max()).values].max(initial=lasts)
    return lags[: np.searchsorted(lags, _MARGIN * lasts) + 1] if lasts else lags


def _subdivided(result: xr.Dataset, lags: np.ndarray, k: int) -> np.ndarray:
    """Lags for a smooth line, in the model's units. A wave may turn often between two lags."""
    lags = np.union1d(0, lags)
    speeds = _wave_speeds(result, np.array([k]))
    fastest = 0.0 if speeds is None else k * np.abs(speeds["vehicles"]).max()
    turns = fastest * np.diff(lags) / (2 * np.pi)
    points = np.maximum(_POINTS_IN_A_TURN * turns, _POINTS_IN_A_STEP)
    counted = np.r_[0, points.cumsum()]
    total = int(np.clip(counted[-1], _FEWEST_POINTS, _MOST_POINTS))
    return np.unique(np.interp(np.linspace(0, counted[-1], total + 1), counted, lags))


def _wave_speeds(result: xr.Dataset, k: np.ndarray) -> dict[str, np.ndarray] | None:
    """The theory's, among "vehicles" and in a "smooth" density, as (wave, k), if there is one.

    There is a wave for each state. Those of states in transit die at once, and are left out.
    """
    try:
        model = reading.model_at(result)
        linear.require_size(model)
    except FluctlanesError:
        return None
    lasting = int((~road.of(model).in_transit).sum())
    _, least_damped_first = linear.waves(model, k.astype(float))
    smooth = np.sort(least_damped_first[:lasting], 0)
    return {"vehicles": smooth + linear.self_speed(model), "smooth": smooth}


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
        The default is the first in which vehicles come and go.

    Examples
    --------
    >>> ax = fl.plot.dynamic_spectrum(fl.theory.predict(fl.Model(), lags="auto"))
    """
    done = isinstance(result, xr.Dataset) and "dynamic_spectrum" in result
    name, along = ("dynamic_spectrum", "omega") if done else ("time_correlation_real", "lag")
    result = inputs.require_one(result, name, ["k", along], _LAGS)
    runs = selection.levels(inputs.pick(result, lane=inputs.lane_to_show(result, lane)))
    method = "particles" if "particles" in runs else next(iter(runs))
    waves = runs[method] if done else frequencies.dynamic_spectrum(runs[method])
    power = waves.dynamic_spectrum.transpose("omega", "k")
    power = power / power.max("omega").where(lambda peak: peak > 0)

    ax = style.axes(ax)
    mesh = ax.pcolormesh(
        power.k, power.omega, power, cmap="Blues", vmin=0, shading="nearest", rasterized=True
    )
    text = rf"$S(k,\omega)$ / its peak; {style.METHODS[method].label}, {labels.which(power)}"
    ax.figure.colorbar(mesh, ax=ax, label=text)
    ax.set_xlim(ax.get_xlim())
    _dispersion_curves(ax, result, power.k.values)
    if (bright := power.omega[(power > _BRIGHT).any("k")].values).size > 1:
        ax.set_ylim(bright.min(), bright.max())
    ax.set_ylabel(labels.with_unit(result, r"angular frequency $\omega$", "omega"))
    overlay.wavenumbers(ax)
    style.legend(ax, loc="upper left", title="the linear theory's waves", title_fontsize="small")
    labels.title(ax, result)
    return ax


def _dispersion_curves(ax: Axes, result: xr.Dataset, k: np.ndarray) -> None:
    speeds = _wave_speeds(result, k)
    if speeds is None:
        return
    among_vehicles, smooth = (
        (k * speeds[kind] * units.factor(result, "omega")).T for kind in ("vehicles", "smooth")
    )
    ax.plot(k, among_vehicles, color=style.VERMILION, lw=1.6)[0].set_label("among vehicles")
    ax.plot(k, smooth, color=style.BLACK, lw=1.2, ls="--")[0].set_label("in a smooth density")


def lane_covariance(result: xr.Dataset, ax: Axes | None = None, *, lane: int | None = None) -> Axes:
    """A lane's spectrum, its covariance with the next lane, and the total density's spectrum.

    The total is the sum over all pairs of lanes. Their errors largely cancel in it, so it has no
    band. Of a validation, the theory and the particles are shown.

    Parameters
    ----------
    result : xarray.Dataset
        From any method that has ``lane_covariance``.
    ax : matplotlib.axes.Axes, optional
    lane : int, optional
        The default is the first in which vehicles come and go.

    Examples
    --------
    >>> ax = fl.plot.lane_covariance(fl.theory.predict(fl.Model(speed_step=0.2)))
    """
    remedy = "Pass the result of predict, the moments or a simulator with noise."
    result = inputs.require_one(result, "lane_covariance", ["lane", "other_lane", "k"], remedy)
    result = result.isel(time=-1, missing_dims="ignore")
    pairs = overlay.lane_pairs(result.lane_covariance, inputs.lane_to_show(result, lane))
    runs, ax = overlay.principal(overlay.with_theory(result)), style.axes(ax)
    lanes = reading.fixed_parameters(result).get("lanes")
    whole = result.lane.size == result.other_lane.size == lanes  # a slice has no total
    for method, run in runs.items():
        for index, own in enumerate(pairs.values()):
            part = overlay.quantity(run, "lane_covariance", own)
            overlay.draw(ax, part, method, color=style.colour(index), label=None)
        if whole and "lane_covariance" in run:
            total = run.lane_covariance.sum(["lane", "other_lane"], skipna=False)
            part = xr.Dataset({"value": total, "error": 0 * total})
            overlay.draw(ax, part, method, color=style.colour(len(pairs)), label=None)
    style.colour_key(ax, [*pairs, "total density"] if whole else list(pairs))
    overlay.method_key(ax, runs)
    ax.set_ylabel(r"covariance $\mathrm{Re}\langle\xi^I_k\,\bar\xi^J_k\rangle$")
    overlay.wavenumbers(ax)
    style.legend(ax, ncols=2)
    labels.title(ax, result)
    return ax


def growth_rates(result: xr.Dataset, ax: Axes) -> None:
    # Off the paper's road, the waves are only numbered from the least damped.
    label = "wave {}" if selection.leaves_plain_road(result) else "lane mode {}"
    _branches(ax, result, "growth_rate", label)
    ax.axhline(0, **style.ZERO)
    ax.set_ylabel(labels.quantity(result, "growth_rate"))
    style.legend(ax)


def wave_speeds(result: xr.Dataset, ax: Axes) -> None:
    for name, label, line in (
        ("vehicle_wave_speed", "among vehicles", "-"),
        ("wave_speed", "in a smooth density", "--"),
    ):
        if name in result:
            _branches(ax, result, name, ls=line)
            style.key(ax, {label: {"ls": line}})
    ax.set_ylabel(labels.quantity(result, "wave_speed"))
    style.legend(ax)


def _branches(ax: Axes, result: xr.Dataset, name: str, label: str = "", ls: str = "-") -> None:
    for index in range(min(result[name].sizes.get("lane_mode", 1), len(style.COLOURS))):
        branch = result[name].isel(lane_mode=index, missing_dims="ignore")
        text = label.format(branch.lane_mode.item()) if "lane_mode" in branch.coords else ""
        ax.plot(branch.k, branch, color=style.colour(index), ls=ls, lw=1.3, label=text)
    overlay.wavenumbers(ax)
