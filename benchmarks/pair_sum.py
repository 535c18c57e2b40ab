"""The paper's method: Euler steps, with every speed from a sum over all pairs in its lane.

Like the paper's, the sum covers one lap, which is all that counts when α is much less than 2π.
Nearly all the time goes on exponentials. NumPy computes several at once, and so can beat Numba,
which calls the C library for each.
"""

from __future__ import annotations

import math

import numba
import numpy as np

import fluctlanes as fl

RING = 2 * math.pi


def _start(model: fl.Model) -> tuple[np.ndarray, np.ndarray]:
    index = np.arange(model.vehicles)
    return RING * index / model.vehicles, index % model.lanes


def compiled(model: fl.Model, dt: float, steps: int) -> float:
    """The mean velocity, with Numba."""
    gaussian = model.kernel == "gaussian"
    contact = model.beta0 / model.alpha * (math.sqrt(2 / math.pi) if gaussian else 1)
    (x, lane), rng = _start(model), np.random.default_rng(1)
    return _run(
        x, lane, model.lanes, model.rate, contact, 1 / model.alpha, gaussian, dt, steps, rng
    )


@numba.njit(fastmath=True)
def _run(
    x: np.ndarray,
    lane: np.ndarray,
    lanes: int,
    rate: float,
    contact: float,
    decay: float,
    gaussian: bool,
    dt: float,
    steps: int,
    rng: np.random.Generator,
) -> float:
    speed, total = np.empty_like(x), 0.0
    for _ in range(steps):
        for current in range(lanes):
            own = np.flatnonzero(lane == current)
            places = x[own]
            for vehicle in own:
                ahead = 0.0
                for place in places:
                    gap = place - x[vehicle]
                    s = (gap + RING * (gap <= 0)) * decay
                    # Far out the exponential underflows, which is slow, and adds nothing.
                    ahead += math.exp(-min(s * s / 2 if gaussian else s, 500.0))
                speed[vehicle] = 1 - contact * ahead
        for i in range(x.size):
            x[i] = (x[i] + dt * speed[i]) % RING
            total += speed[i]
            chance = rng.random() / (rate * dt)
            if chance < 2:
                lane[i] = min(max(lane[i] + (1 if chance < 1 else -1), 0), lanes - 1)
    return total / (steps * x.size)


def with_numpy(model: fl.Model, dt: float, steps: int) -> float:
    """The same for the exponential kernel, a lane's matrix of gaps at a time."""
    (x, lane), rng = _start(model), np.random.default_rng(1)
    speed, total = np.empty_like(x), 0.0
    for _ in range(steps):
        for current in range(model.lanes):
            own = lane == current
            gaps = x[own] - x[own][:, None]
            gaps += RING * (gaps <= 0)
            speed[own] = 1 - model.beta0 / model.alpha * np.exp(-gaps / model.alpha).sum(1)
        x = (x + dt * speed) % RING
        total += speed.mean()
        chance = rng.random(x.size) / (model.rate * dt)
        lane = np.clip(lane + np.where(chance < 1, 1, -1) * (chance < 2), 0, model.lanes - 1)
    return total / steps
