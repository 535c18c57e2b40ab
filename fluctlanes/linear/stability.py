"""Whether the linear theory has a stationary state: uniform flow is unique, and no wave grows."""

from __future__ import annotations

import functools

import numpy as np

from ..errors import InputError, UnstableError
from ..messages import Message, join
from ..model import Model, departures
from ..model import road as roads
from . import kernel, system

MAX_STATES = 64  # the sums over modes cost the cube of this

# Every wavenumber is tried up to here, and twice as many more, evenly in log k, up to waves that
# are a thousandth of the kernel's width. Off the paper's road each costs an eigenvalue problem.
_EVERY_K_ON_PAPERS_ROAD, _EVERY_K = 1024, 128
_SHORTEST_WAVE = 1e3
# A growth rate is rounding error below these shares of the damping, and of the largest entry of
# A_k.
_KERNEL_ROUNDING, _MATRIX_ROUNDING = 1e-10, 1e-13
_SPANS_LISTED = 5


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
            "Use fewer lanes or states, or the particles.",
        )


def require_stable(model: Model) -> None:
    """Raise, saying why, unless uniform flow is unique and has no modes that grow."""
    require_size(model)
    if not roads.uniform_flow(model).unique:
        raise UnstableError(
            Message(
                "Uniform flow is not unique with {rules}: the lanes' shares depend on the start, "
                "so the linear theory has no one stationary state; the simulators still run.",
                rules=departures(model),
            )
        )
    if roads.of(model).plain and model.kernel == "exponential":
        return
    k, growth, growing = _fastest_growth(model)
    if growing.any():
        raise UnstableError(
            Message(
                "Uniform flow is unstable with {cause}: modes k = {listed} grow, fastest at "
                "k = {fastest:.0f} (rate {rate:.3g|growth_rate}), so the linear theory has no "
                "stationary state.",
                cause=join("this kernel", departures(model), separator=" and "),
                listed=_spans(k, growing),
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


@functools.lru_cache(maxsize=16)
def _fastest_growth(model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some wavenumbers, the fastest growth rate at each, and whether that is more than rounding."""
    plain = roads.of(model).plain
    every = _EVERY_K_ON_PAPERS_ROAD if plain else _EVERY_K
    top = max(_SHORTEST_WAVE * kernel.peak(model) / model.alpha, 2 * every)
    k = np.union1d(np.arange(every), np.geomspace(every, top, 2 * every).round())
    growth = system.waves(model, k)[0][0]
    rounding = _KERNEL_ROUNDING * kernel.fastest_damping(model)
    if not plain:
        rounding += _MATRIX_ROUNDING * np.abs(system.drift(model, k)).max((1, 2))
    return k, growth, growth > rounding


def _spans(k: np.ndarray, chosen: np.ndarray) -> str:
    """Such as "3, 14-20, 31 and up"."""
    spans = []
    for first, after in np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2):
        if after == k.size:
            spans.append(f"{k[first]:.0f} and up")
        elif after == first + 1:
            spans.append(f"{k[first]:.0f}")
        else:
            spans.append(f"{k[first]:.0f}-{k[after - 1]:.0f}")
    return ", ".join(spans[:_SPANS_LISTED]) + (", ..." if len(spans) > _SPANS_LISTED else "")
