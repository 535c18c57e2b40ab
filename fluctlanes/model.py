"""The parameters of the traffic model."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from . import checks
from .errors import InputError
from .kernels import kernel_text, shape_of

PARAMETERS = ("vehicles", "lanes", "rate", "beta", "beta0", "m", "alpha", "kernel")
_ALTERNATIVE = {"m": "alpha", "alpha": "m", "beta": "beta0", "beta0": "beta"}
M_RANGE = (1e-3, 1e6)
MAX_RATE = MAX_BETA = 1e9


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Model:
    """Vehicles on a ring of length 2π that slow for those ahead and change lane at random.

    A model is checked when made, cannot be changed, and is hashable. Every parameter is
    also an attribute, including the one of each pair that was not given.

    Parameters
    ----------
    vehicles : int
        N, the number of vehicles on the whole road.
    lanes : int
        L, the number of lanes.
    rate : float
        λ, the rate at which a vehicle changes to each adjacent lane.
    beta, beta0 : float, optional
        The kernel's area β, or β₀ = β/N. Give at most one; the default is ``beta=6``.
    m, alpha : float, optional
        The kernel's length in vehicle spacings, m, or in road units, α = 2πmL/N.
        Give at most one; the default is ``m=1``.
    kernel : str or sympy.Expr
        ``"exponential"``, ``"gaussian"``, ``"triangular"``, or an expression in ``s``, the
        gap ahead in units of α. It is scaled to unit area.

    Examples
    --------
    >>> model = fl.Model(vehicles=200, m=2)
    >>> model
    Model(vehicles=200, lanes=2, rate=1.0, beta=6.0, m=2.0, kernel='exponential')
    >>> round(model.alpha, 5)
    0.12566
    """

    vehicles: int
    lanes: int
    rate: float
    beta: float
    beta0: float
    m: float
    alpha: float
    kernel: str
    _given: tuple[str, str]

    def __init__(
        self,
        vehicles: int = 100,
        lanes: int = 2,
        rate: float = 1.0,
        *,
        beta: float | None = None,
        beta0: float | None = None,
        m: float | None = None,
        alpha: float | None = None,
        kernel: Any = "exponential",
    ) -> None:
        vehicles = checks.count("vehicles", vehicles, 1, checks.MAX_VEHICLES)
        lanes = checks.count("lanes", lanes, 1, checks.MAX_LANES)
        rate = checks.number("rate", rate, 0, MAX_RATE)
        if 0 < rate < 1e-30:
            raise InputError(f"rate is {rate!r}, but must be 0 or at least 1e-30.")
        for name, one, other in (("beta", beta, beta0), ("m", m, alpha)):
            if one is not None and other is not None:
                raise InputError(
                    f"{name} is {checks.brief(one)} and {_ALTERNATIVE[name]} is "
                    f"{checks.brief(other)}, but each fixes the other. Give only one of them."
                )
        given = ("beta" if beta0 is None else "beta0", "m" if alpha is None else "alpha")

        if beta0 is None:
            beta = checks.number("beta", 6.0 if beta is None else beta, 0, MAX_BETA)
            beta0 = beta / vehicles
        else:
            beta0 = checks.number("beta0", beta0, 0, MAX_BETA / vehicles)
            beta = beta0 * vehicles
        spacing = 2 * math.pi * lanes / vehicles
        if alpha is None:
            m = checks.number("m", 1.0 if m is None else m, *M_RANGE)
            alpha = m * spacing
        else:
            alpha = checks.number("alpha", alpha, *(limit * spacing for limit in M_RANGE))
            m = alpha / spacing
        kernel = kernel_text(kernel)
        shape_of(kernel)

        values = (vehicles, lanes, rate, beta, beta0, m, alpha, kernel, given)
        for name, value in zip((*PARAMETERS, "_given"), values, strict=True):
            object.__setattr__(self, name, value)

    def replace(self, **changes: Any) -> Model:
        """A copy with some parameters changed.

        Whichever of ``m`` and ``alpha`` was given stays fixed, and so with ``beta`` and
        ``beta0``, unless the change names the other.

        Examples
        --------
        >>> fl.Model(m=1).replace(vehicles=200).m
        1.0
        >>> fl.Model(beta0=0.04).replace(vehicles=200).beta
        8.0
        """
        for name in changes:
            checks.choice("the parameter's name", name, PARAMETERS)
        changes = {k: v for k, v in changes.items() if v is not None or k not in _ALTERNATIVE}
        kept = {k: v for k, v in parameters(self).items() if _ALTERNATIVE.get(k) not in changes}
        return Model(**{**kept, **changes})

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{k}={v!r}' for k, v in parameters(self).items())})"


def parameters(model: Model) -> dict[str, Any]:
    """The keywords that make this model again."""
    return {k: getattr(model, k) for k in ("vehicles", "lanes", "rate", *model._given, "kernel")}


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"model is {checks.brief(model)}, but must be a Model, such as fl.Model(vehicles=100)."
        )
