"""The time step: its default, its limit, and what a step costs."""

from __future__ import annotations

import functools
import math

import numpy as np

from .. import checks, linear
from ..errors import InputError
from ..model import Model
from ..model import road as roads
from ..model.kernels import shape_of
from . import changes, kernel_table

_BIAS = 0.0015  # what the default step aims for, as a share of the slow-down
_LAGGED = 0.25  # the most mixing in a step that leaves the time correlation good to 1%


def has_fast_engine(model: Model, method: str) -> bool:
    return model.kernel == "exponential" and method != "euler" and roads.of(model).plain


def order(model: Model, method: str) -> int:
    """Vehicles chatter about a step in the kernel, which no scheme follows to second order."""
    return 1 if method == "euler" or shape_of(model.kernel).steps.size else 2


def _crowding(model: Model) -> float:
    """The fastest damping, in the fullest lane."""
    filled = roads.uniform_flow(model).shares @ (roads.of(model).weights > 0)
    return linear.fastest_damping(model) * (
        1 if roads.of(model).plain else model.lanes * filled.max()
    )


@functools.lru_cache(maxsize=64)
def stiffness(model: Model, resolution: float = 0.1) -> float:
    """The fastest rate at which gaps relax: that of short waves, or of one close pair."""
    shape = shape_of(model.kernel)
    step = resolution / shape.peak  # a finite difference stays finite at a step or a cusp
    return max(_crowding(model), linear.contact(model) / model.alpha * shape.change(step) / step)


def _slipping(model: Model) -> float:
    """The rate at which a vehicle's neighbours in the state that it moves to slide past it."""
    road, speeds = roads.of(model), roads.uniform_flow(model).speeds
    lanes = np.abs(np.diff(speeds[: model.lanes])).max(initial=0.0)
    return float(road.mixes * lanes * linear.peak(model) / model.alpha)


@functools.lru_cache(maxsize=64)
def mixing(model: Model) -> float:
    """The fastest rate at which the lanes level. States that are soon left do not count."""
    road = roads.of(model)
    return float(linear.mixing_rates(model)[model.lanes - 2]) if road.mixes else 0.0


@functools.lru_cache(maxsize=64)
def flattening(model: Model) -> float:
    """The damping, averaged over the waves that carry the slow-down."""
    if not mixing(model):
        return 0.0
    # With m < 1 a close pair relaxes faster than any wave, and sets the pace.
    share = 1 / (1 + math.sqrt(1 + _crowding(model) / mixing(model)))
    return share * (stiffness(model) + _slipping(model))


def splitting_bias(model: Model, dt: float) -> float:
    """The linear theory's estimate of how much too low `split` puts the slow-down.

    A wave that mixes at rate r and flattens at rate γ comes out low by r γ dt²/3, or by
    γ dt if lanes mix fully within a step.
    """
    return flattening(model) * dt * min(mixing(model) * dt / 3, 1)


def default_step(model: Model, method: str, lagged: bool = False) -> float:
    """`lagged` says that the time correlation is wanted, which needs the mixing resolved."""
    mix, flatten = mixing(model), flattening(model)
    if not stiffness(model):
        dt = 0.5 / mix if mix else 1.0
    elif has_fast_engine(model, "split"):
        dt = 0.5 / stiffness(model)
    else:
        # A part of the kernel that is too steep to resolve acts as a step, and needs a short dt.
        dt = min(0.1 / _crowding(model), 0.25 / stiffness(model, 0.1 if _smooth(model) else 0.01))
    if flatten:
        dt = min(dt, max(math.sqrt(3 * _BIAS / (mix * flatten)), _BIAS / flatten))
    if _slipping(model):
        dt = min(dt, 0.25 / _slipping(model))
    if lagged and mix:
        dt = min(dt, _LAGGED / mix)
    if method == "euler":
        dt = min(dt, 1e-3)
    return float(f"{min(dt, 1e6):.2g}")


def _smooth(model: Model) -> bool:
    return stiffness(model, 0.01) < 1.5 * stiffness(model)


def resolve(
    model: Model, method: str, dt: float | None, lagged: bool, checked: bool
) -> tuple[float, list[str]]:
    """The checked step and any warnings about it. For `exact` it only sets time scales."""
    default, notes = default_step(model, method, lagged and method != "exact"), []
    if dt is not None:
        dt = checks.positive("dt", dt)
        if method == "exact":
            raise InputError(f"dt is {dt:g}, but method 'exact' takes no step. Leave dt out.")
        if dt * stiffness(model) > 2:
            raise InputError(
                f"dt is {dt:g}, which is unstable: gaps relax at rate {stiffness(model):.3g}, so "
                f"it must be below {2 / stiffness(model):.3g}. Leave it out to get {default:g}."
            )
        if splitting_bias(model, dt) > 0.02:
            notes.append(
                f"dt = {dt:g} may bias the slow-down by about {splitting_bias(model, dt):.0%}. "
                f"The default is {default:g}; check_step=True measures the bias."
            )
        if lagged and dt * mixing(model) > 1.6 * _LAGGED:
            notes.append(
                f"dt = {dt:g} may bias the time correlation by more than 2% at lags that it does "
                f"not divide. The default is {default:g}."
            )
    if stiffness(model, 0.002) > 3 * stiffness(model, 0.01) and not checked:
        notes.append(
            "The kernel has a step, about which vehicles chatter, so the bias falls only in "
            "proportion to dt, and can exceed 0.3% at the default. check_step=True measures it."
        )
    return dt or default, notes


def moves_per_vehicle(model: Model, method: str, dt: float) -> float:
    """Attempts in a unit of time that are followed one by one."""
    attempts = changes.attempts(model)
    return attempts if method == "exact" or roads.of(model).informed or attempts * dt <= 1 else 0.0


def _neighbours(model: Model) -> float:
    return kernel_table.reach(model) / (2 * math.pi) * model.vehicles / model.lanes


@functools.lru_cache(maxsize=64)
def cost(model: Model, method: str) -> float:
    """Nanoseconds a vehicle for one step, roughly. Only schedules depend on it."""
    if has_fast_engine(model, method):
        return 2.5
    look = 5.0 if model.kernel == "exponential" else 8 + model.lanes + 2 * _neighbours(model)
    return (2 if method == "split" else 1) * look + 2


@functools.lru_cache(maxsize=64)
def pace(model: Model, method: str, dt: float) -> float:
    """Nanoseconds a vehicle in a unit of time."""
    moves = moves_per_vehicle(model, method, dt)
    if method == "exact":
        return 2.5 / dt + (50 + 2.5 * model.vehicles) * moves
    return (cost(model, method) + 20 * (moves < changes.attempts(model))) / dt + 40 * moves


def snapshot_cost(model: Model, method: str) -> float:
    """Nanoseconds a vehicle."""
    if has_fast_engine(model, method):
        return 4.0
    informed = roads.of(model).informed
    if model.kernel == "exponential":
        return 10.0 + 8 * informed
    return cost(model, "euler") + 4 * informed * model.lanes * _neighbours(model)
