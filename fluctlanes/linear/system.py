"""The linear system about uniform flow, dξ_k = A_k ξ_k dt + noise, read off the road."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, UnstableError
from ..messages import Message, join
from ..model import Model, departures
from ..model import road as roads
from . import kernel, lane_basis

MAX_STATES = 64  # the sums over modes cost the cube of this


def drift(model: Model, k: ArrayLike, frame: float = 0.0) -> np.ndarray:
    """A_k as (k, a, b), in a frame that moves at this speed."""
    k = np.asarray(k, float)
    return drift_with(model, k, kernel.coefficients(model, k), frame)


def drift_with(model: Model, k: np.ndarray, coefficients: np.ndarray, frame: float) -> np.ndarray:
    road, flow = roads.of(model), roads.uniform_flow(model)
    k, coefficients = k[..., None, None], coefficients[..., None, None]
    feedback = road.jumps.T * (road.rates * flow.slope * flow.shares[road.source]) @ road.sensing
    changing = road.generator(flow.g) - coefficients * feedback
    crowding = 1j * k * coefficients * (flow.shares[:, None] * road.slowing)
    return changing + crowding - 1j * k * np.diag(flow.speeds - frame)


def fluxes(model: Model) -> np.ndarray:
    """How often each move happens in uniform flow, for each vehicle on the road."""
    road, flow = roads.of(model), roads.uniform_flow(model)
    return road.rates * flow.g * flow.shares[road.source]


def noise(model: Model) -> np.ndarray:
    """B, the covariance of the noise in a unit of time. It is the same for every k."""
    jumps = roads.of(model).jumps
    return jumps.T * fluxes(model) @ jumps / (4 * np.pi**2)


def mean_speed(model: Model) -> float:
    """The speed of the fullest state. In its frame, states that move as one stand still."""
    flow = roads.uniform_flow(model)
    return float(flow.speeds[flow.shares.argmax()])


def total_density(model: Model) -> np.ndarray:
    """p 1ᵀ, which projects on the wave that moves all states alike."""
    shares = roads.uniform_flow(model).shares
    return np.outer(shares, np.ones(shares.size))


def pinned_drift(model: Model, k: ArrayLike, damping: float = 0.0) -> np.ndarray:
    """A_k in the moving frame, made invertible by damping the total density.

    At k = 0 nothing drives the total, which is conserved, so damping it changes no covariance.
    Elsewhere it gets `damping`, and a trace that keeps a marginal wave finite.
    """
    k = np.asarray(k, float)
    scale = fluxes(model).sum() or 1.0
    rate = np.where(k == 0, scale, damping + 1e-14 * scale)
    return drift(model, k, mean_speed(model)) - rate[..., None, None] * total_density(model)


def waves(model: Model, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The growth rate and speed of each small wave, as (branch, k), the least damped first."""
    if roads.of(model).plain:
        coefficients = kernel.coefficients(model, k)
        growth = 0 - lane_basis.rates(model)[:, None] - kernel.damping(model, k)
        speed = 1 - (model.beta / (2 * np.pi) + coefficients.real) / model.lanes
        return growth, np.broadcast_to(speed, growth.shape)

    def rates(k: np.ndarray) -> np.ndarray:
        values = np.linalg.eigvals(drift(model, k, mean_speed(model)))
        return np.take_along_axis(values, np.argsort(-values.real, kind="stable"), -1).T

    values, nonzero = rates(k), np.where(k == 0, 1e-4, k)
    growth = values.real.copy()
    # At k = 0 it is the group speed, since a cycle of moves can oscillate without travelling.
    values[:, k == 0] = rates(2 * nonzero[k == 0]) - rates(nonzero[k == 0])
    return growth, mean_speed(model) - values.imag / nonzero


def require_size(model: Model) -> None:
    road = roads.of(model)
    if not road.plain and road.states > MAX_STATES:
        raise InputError(
            Message(
                "lanes is {lanes}, which with {rules} gives a vehicle {states} states; the "
                "theory's limit is {limit}.",
                lanes=model.lanes,
                rules=departures(model),
                states=road.states,
                limit=MAX_STATES,
            ),
            "Use fewer lanes, or the particles.",
        )


def require_stable(model: Model) -> None:
    """Raise, saying why, unless uniform flow is unique and has no modes that grow."""
    road = roads.of(model)
    require_size(model)
    if not roads.uniform_flow(model).unique:
        raise UnstableError(
            Message(
                "Uniform flow is not unique with {rules}: the lanes' shares depend on the start, "
                "so the linear theory has no one stationary state; the simulators still run.",
                rules=departures(model),
            )
        )
    if road.plain and model.kernel == "exponential":
        return
    every = 1024 if road.plain else 128
    top = max(1e3 * kernel.peak(model) / model.alpha, 2 * every)
    k = np.union1d(np.arange(every), np.geomspace(every, top, 2 * every).round())
    growth = waves(model, k)[0][0]
    rounding = 0 if road.plain else 1e-13 * np.abs(drift(model, k)).max((1, 2))
    growing = growth > 1e-10 * kernel.fastest_damping(model) + rounding
    if not growing.any():
        return
    change = np.flatnonzero(np.diff(growing, prepend=False, append=False))
    spans = [
        f"{k[a]:.0f} and up"
        if b == k.size
        else "-".join(f"{x:.0f}" for x in sorted({k[a], k[b - 1]}))
        for a, b in change.reshape(-1, 2)
    ]
    listed = ", ".join(spans[:5]) + (", ..." if len(spans) > 5 else "")
    cause = join("this kernel", departures(model), separator=" and ")
    raise UnstableError(
        Message(
            "Uniform flow is unstable with {cause}: modes k = {listed} grow, fastest at "
            "k = {fastest:.0f} (rate {rate:.3g|growth_rate}), so the linear theory has no "
            "stationary state.",
            cause=cause,
            listed=listed,
            fastest=k[growth.argmax()],
            rate=growth.max(),
        ),
        "theory.dispersion gives every growth rate; the simulators still run.",
    )


def has_theory(model: Model) -> bool:
    """Whether the linear theory has a stationary state here, within its limit of size."""
    try:
        require_stable(model)
    except (InputError, UnstableError):
        return False
    return True
