"""`Model`: the values of the parameters, checked."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .. import checks, messages
from ..errors import InputError
from ..messages import Message
from .names import (
    ALTERNATIVE,
    M_RANGE,
    MAX_BETA,
    MAX_RATE,
    PARAMETER_UNITS,
    PARAMETERS,
    RULES,
    assignment,
)
from .scales import Scales, in_model_units

if TYPE_CHECKING:
    from .road import Road


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Model:
    """Vehicles on a ring of length 2π that slow for those ahead and change lane at random.

    A model is checked when made, cannot be changed, and is hashable. Every parameter is
    also an attribute, including the one of each pair that was not given.

    Parameters
    ----------
    vehicles : int
        N, the number of vehicles on the whole road.
    lanes : int, optional
        L, the number of lanes. The default is 2, or as many as the `road` has.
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
    change_time : float
        τ, the mean time that a change takes. Meanwhile the vehicle is astride both lanes: it
        slows those behind in both, and drives at the mean of its speeds in each.
    lane_bias : float
        b, between −1 and 1. The rate is λ(1 + b) towards lane 0, and λ(1 − b) away from it.
    speed_step : float
        σ. The free speed of lane J is 1 + σ(J − (L − 1)/2).
    incentive : float
        ι. The rate of starting a change is multiplied by 2/(1 + exp(−z)), where z is ι times
        the speed that the vehicle would gain by it.
    road : Road, optional
        States and moves of your own, in place of the built-in road's. It may use `rate` and the
        four parameters above in its own way; one that is set, but that it does not use, is refused.
    **parameters : float
        Values for the parameters that the `road` declares.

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
    change_time: float
    lane_bias: float
    speed_step: float
    incentive: float
    _given: tuple[str, str]
    _declared: Road | None = None
    _own_values: tuple[float, ...] = ()  # of the declared road's parameters

    def __init__(
        self,
        vehicles: int = 100,
        lanes: int | None = None,
        rate: float = 1.0,
        *,
        beta: float | None = None,
        beta0: float | None = None,
        m: float | None = None,
        alpha: float | None = None,
        kernel: Any = "exponential",
        change_time: float = 0.0,
        lane_bias: float = 0.0,
        speed_step: float = 0.0,
        incentive: float = 0.0,
        road: Road | None = None,
        **parameters: float,
    ) -> None:
        from .kernels import kernel_text, shape_of  # they load NumPy, which --help need not

        asked = {
            "change_time": change_time,
            "lane_bias": lane_bias,
            "speed_step": speed_step,
            "incentive": incentive,
        }
        # A new model has no scales, so a value in physical units is refused here.
        _in_model_units(None, vehicles=vehicles, rate=rate, beta0=beta0, m=m, alpha=alpha, **asked)
        vehicles = checks.count("vehicles", vehicles, 1, checks.MAX_VEHICLES)
        road = _as_road(road)
        lanes = _checked_lanes(lanes, road)
        own = _own_parameters(road, parameters)
        rate = checks.number("rate", rate, 0, MAX_RATE)
        rules = {
            name: rule.check(name, asked[name], rule.low, rule.high) for name, rule in RULES.items()
        }
        for name, small in {"rate": rate, **rules}.items():
            if 0 < abs(small) < 1e-30:
                raise InputError(f"{name} is {small!r}, but must be 0 or at least 1e-30.")
        for name, one, other in (("beta", beta, beta0), ("m", m, alpha)):
            if one is not None and other is not None:
                raise InputError(
                    f"{name} is {checks.brief(one)} and {ALTERNATIVE[name]} is "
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

        values = (vehicles, lanes, rate, beta, beta0, m, alpha, kernel, *rules.values(), given)
        for name, value in zip((*PARAMETERS, "_given"), values, strict=True):
            object.__setattr__(self, name, value)
        if road is not None:
            for name, value in {**own, "_declared": road, "_own_values": (*own.values(),)}.items():
                object.__setattr__(self, name, value)
            _check_against_road(self)

    @property
    def road(self) -> Road:
        """The declared road, or else the built-in one as a declaration: a place to start from."""
        from .road import builtin

        return self._declared or builtin.road(self.lanes, self.change_time != 0)

    def replace(self, **changes: Any) -> Model:
        """A copy with some parameters changed.

        Whichever of ``m`` and ``alpha`` was given stays fixed, and so with ``beta`` and
        ``beta0``, unless the change names the other. If :meth:`Units.model` made the model, a
        value that has a ``units`` attribute is read in those units. Another ``road`` brings its own
        lanes and parameters.

        Examples
        --------
        >>> fl.Model(m=1).replace(vehicles=200).m
        1.0
        >>> fl.Model(beta0=0.04).replace(vehicles=200).beta
        8.0
        """
        changes = {k: v for k, v in changes.items() if v is not None or k not in ALTERNATIVE}
        kept = {k: v for k, v in _arguments(self).items() if ALTERNATIVE.get(k) not in changes}
        if "road" in changes and _as_road(changes["road"]) != self._declared:
            for name in road_parameters(self):
                del kept[name]
            if changes["road"] is not None:  # whose states say how many lanes there are
                del kept["lanes"]
        scales = scales_of(self)
        return with_scales(Model(**kept | _in_model_units(scales, **changes)), scales)

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{k}={v!r}' for k, v in _arguments(self).items())})"


def _as_road(road: object) -> Road | None:
    """A result records a road as its tables, so those serve too."""
    from .road.declaration import Road, from_tables

    if road is None or isinstance(road, Road):
        return road
    if isinstance(road, Mapping):
        return from_tables(road)
    raise InputError(
        f"road is {checks.brief(road)}, but must be a Road.",
        'Read a file with fl.Road.load("road.toml"), or make one with fl.Road(states, moves).',
    )


def _checked_lanes(lanes: object, road: Road | None) -> int:
    from .road.declaration import parts_of

    its_own = parts_of(road).lanes if road else None
    lanes = checks.count("lanes", (its_own or 2) if lanes is None else lanes, 1, checks.MAX_LANES)
    if its_own not in (None, lanes):
        raise InputError(
            f"lanes is {lanes}, but the road's states fill {its_own}.",
            "Leave lanes out: they follow from the states.",
        )
    return lanes


def _own_parameters(road: Road | None, given: Mapping[str, Any]) -> dict[str, float]:
    from .road import tables

    defaults = road.parameters if road else {}
    for name in given:
        checks.choice("the parameter's name", name, (*PARAMETERS, *defaults))
    given = _in_model_units(None, **given)
    return defaults | {name: tables.parameter_value(name, value) for name, value in given.items()}


def _check_against_road(model: Model) -> None:
    """Whatever is set must be used, and every number must be allowed at these values."""
    from .road import numbers, tables
    from .road.declaration import parts_of

    parts = parts_of(model.road)
    used = tables.names_used(parts)
    set_values = rules(model) | ({} if model.rate == 1 else {"rate": model.rate})
    for name, value in set_values.items():
        if name not in used:
            raise InputError(
                Message("{set}, but the road does not use it.", set=assignment(name, value)),
                f"Leave it out, or put {name} in one of the road's expressions.",
            )
    numbers.evaluated(parts, road_values(model))


def _in_model_units(scales: Scales | None, /, **values: Any) -> dict[str, Any]:
    return {
        name: in_model_units(name, value, PARAMETER_UNITS.get(name, "1"), scales)
        for name, value in values.items()
    }


def with_scales(model: Model, scales: Scales | None) -> Model:
    """An equal model that remembers the road's length and free speed.

    They serve only to read input in physical units. No result depends on them, so they are not
    a field of the model, and take no part in its equality, hash or text.
    """
    if scales is scales_of(model):
        return model
    twin = copy.copy(model)
    object.__setattr__(twin, "_scales", scales)
    return twin


def scales_of(model: Model) -> Scales | None:
    return getattr(model, "_scales", None)


def is_declared(model: Model) -> bool:
    """Whether its road is the user's own."""
    return model._declared is not None


def road_parameters(model: Model) -> dict[str, float]:
    """The parameters that its declared road adds, with their values."""
    names = model._declared.parameters if model._declared else ()
    return dict(zip(names, model._own_values, strict=True))


def road_values(model: Model) -> dict[str, float]:
    """All that its road's expressions may use."""
    return {name: getattr(model, name) for name in ("rate", *RULES)} | road_parameters(model)


def parameter_names(model: Model) -> tuple[str, ...]:
    """Every name that `model.replace` takes, apart from `road`."""
    return (*PARAMETERS, *road_parameters(model))


def is_parameter(model: Model, name: object) -> bool:
    return name in parameter_names(model)


def _arguments(model: Model) -> dict[str, Any]:
    names = ("vehicles", "lanes", "rate", *model._given, "kernel")
    road = {"road": model._declared} if model._declared else {}
    return (
        {name: getattr(model, name) for name in names}
        | rules(model)
        | road
        | road_parameters(model)
    )


def keywords(model: Model) -> dict[str, Any]:
    """The keywords that make this model again, as JSON can hold them. A road is its tables."""
    from .road.declaration import to_tables

    return _arguments(model) | ({"road": to_tables(model._declared)} if model._declared else {})


def rules(model: Model) -> dict[str, float]:
    """The parameters in which the road departs from the paper's."""
    return {name: getattr(model, name) for name in RULES if getattr(model, name)}


def departures(model: Model) -> Message:
    """How the road differs from the paper's, for a message."""
    each: list[str] = [assignment(name, value) for name, value in rules(model).items()]
    # A road's own parameters have no units, whatever their names.
    each += [f"{name} = {value:g}" for name, value in road_parameters(model).items()]
    if is_declared(model):
        values = messages.join(*each, separator=", ")
        return Message("this road ({values})", values=values) if each else Message("this road")
    return messages.join(*each, separator=" and ")


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"model is {checks.brief(model)}, but must be a Model, such as fl.Model(vehicles=100)."
        )
