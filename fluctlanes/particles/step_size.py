"""The longest time step that suits a model, and the checks of one that the user gives.

`ensemble.sizing` shortens the default further if the run's error bar would show its bias.
`test_convergence.py` measures the bias at these steps.
"""

from __future__ import annotations

import math

from .. import checks, linear
from ..ensemble import cost
from ..errors import InputError
from ..messages import Message
from ..model import Model
from ..model.kernels import shape_of

_SPLITTING_BIAS = 0.0015  # what the step aims for, as a share of the slow-down
# The step as a share of each time scale that it must resolve:
_SERIES = 0.5  # of the stiffness; the series engine is of sixth order
_MIDPOINT_WAVES, _MIDPOINT_PAIRS = 0.1, 0.25  # of the damping and the stiffness; it is of second
_SLIDING = 0.25  # of the time in which the next lane slides past by a kernel's length
_MIXING_WITHOUT_SLOWING = 0.5  # with β = 0 any step is exact, and it only sets how often to sample
_MIXING_FOR_LAGS = 0.25  # leaves the time correlation good to 1%
_MIXING_FOR_LAGS_WARNED = 0.4  # and this, to 2%
_PAPERS_STEP = 1e-3  # for `euler`
_LONGEST = 1e6  # where nothing happens at all
_UNSTABLE = 2  # dt × stiffness, beyond which explicit schemes overshoot ever further

# The kernel's slope is taken over these shares of its width. If the finer finds it much steeper, it
# has a steep part; and if a still finer one finds it steeper again, a step.
_COARSE, _FINE, _FINEST = 0.1, 0.01, 0.002
_STEEP, _STEP = 1.5, 3


def order(model: Model, method: str) -> int:
    """Vehicles chatter about a step in the kernel, which no scheme follows to second order."""
    return 1 if method == "euler" or shape_of(model.kernel).steps.size else 2


def default(model: Model, method: str, for_lags: bool = False) -> float:
    """`for_lags` says that the time correlation is wanted, which needs the mixing resolved."""
    mixing, damping = linear.fastest_mixing(model), linear.typical_damping(model)
    limits = [_for_driving(model), _LONGEST]
    if damping:  # `bias.splitting` solved for dt, in each of its two regimes
        resolved = math.sqrt(3 * _SPLITTING_BIAS / (mixing * damping))
        limits.append(max(resolved, _SPLITTING_BIAS / damping))
    if switching := linear.speed_switching(model):
        limits.append(math.sqrt(12 * _SPLITTING_BIAS) / switching)
    if sliding := linear.sliding_rate(model):
        limits.append(_SLIDING / sliding)
    if for_lags and mixing and method != "exact":
        limits.append(_MIXING_FOR_LAGS / mixing)
    if method == "euler":
        limits.append(_PAPERS_STEP)
    return float(f"{min(limits):.2g}")


def _for_driving(model: Model) -> float:
    stiffness, mixing = linear.stiffness(model, _COARSE), linear.fastest_mixing(model)
    if not linear.crowded_damping(model):
        return _MIXING_WITHOUT_SLOWING / mixing if mixing else 1.0
    if cost.has_series_engine(model, "split"):
        return _SERIES / stiffness
    if linear.stiffness(model, _FINE) >= _STEEP * stiffness:
        stiffness = linear.stiffness(model, _FINE)
    return min(_MIDPOINT_WAVES / linear.crowded_damping(model), _MIDPOINT_PAIRS / stiffness)


def checked(model: Model, method: str, dt: float, default: float) -> float:
    dt = checks.positive("dt", dt)
    if method == "exact":
        problem = Message("dt is {dt:g|dt}, but method 'exact' takes no step.", dt=dt)
        raise InputError(problem, "Leave dt out.")
    stiffness = linear.stiffness(model, _COARSE)
    if dt * stiffness > _UNSTABLE:
        raise InputError(
            Message(
                "dt is {dt:g|dt}, which is unstable: gaps relax at rate {rate:.3g|decay_rate}, so "
                "it must be below {limit:.3g|dt}.",
                dt=dt,
                rate=stiffness,
                limit=_UNSTABLE / stiffness,
            ),
            Message("Leave it out to get {default:g|dt} or less.", default=default),
        )
    return dt


def notes(model: Model, method: str, dt: float, for_lags: bool, check_step: bool) -> list[str]:
    """Warnings that are known before the run. `ensemble.sizing` adds one from its error bar."""
    found: list[str] = []
    if (
        for_lags
        and method != "exact"
        and dt * linear.fastest_mixing(model) > _MIXING_FOR_LAGS_WARNED
    ):
        found.append(
            Message(
                "dt = {dt:g|dt} may bias the time correlation by more than 2% at lags that it does "
                "not divide. The default is {default:g|dt} or less.",
                dt=dt,
                default=default(model, method, for_lags),
            )
        )
    has_step = linear.stiffness(model, _FINEST) > _STEP * linear.stiffness(model, _FINE)
    if has_step and not check_step:
        found.append(
            "The kernel has a step, about which vehicles chatter, so the bias falls only in "
            "proportion to dt, and can exceed 0.3% at the default. check_step=True measures it."
        )
    return found
