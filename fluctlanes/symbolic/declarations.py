"""A road's declaration in SymPy, with a number or an expression for each of its parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy as sp

from .. import checks
from ..errors import InputError
from ..model import RULES, Model, is_declared, rules
from ..model.kernels import expression, trees
from ..model.road import Road, builtin, numbers, tables
from ..model.road.declaration import parts_of
from ..model.road.parts import Parts
from . import inputs, origins, symbols
from .kernels import SYMPY


class SymbolicRoad(NamedTuple):
    declared: Road | None  # None for the built-in road
    lanes: int
    parameters: dict[str, sp.Expr]  # all that its expressions use, but for `rate`

    def described(self) -> Parts:
        """Its states and moves, in exact numbers and symbols."""
        values = {"rate": symbols.rate, **self.parameters}
        table = {**SYMPY, "name": values.__getitem__}

        def value_of(number: float | str, key: str, where: str) -> sp.Expr:
            if not isinstance(number, str):
                return inputs.exact(sp.S(number))
            found = trees.fold(expression.formula(number), None, table)
            if found.is_number or found.has(sp.nan, sp.zoo):
                # This refuses what a model would, such as a negative rate.
                numbers.value(float(found) if found.is_real else math.nan, key, where, {})
            return found

        road = self.declared or builtin.road(self.lanes, self.parameters["change_time"] != 0)
        parts = parts_of(road).evaluated(value_of)
        sharing = [state for state in parts.states if state.share and state.share.is_number]
        numbers.check_shares({state.name: float(state.share) for state in sharing})
        return parts

    def origin(self, **more: Any) -> origins.Origins:
        """What a formula for this road assumes."""
        return origins.origin(road=self.declared, lanes=self.lanes, **self.parameters, **more)


def built_in(lanes: int, given: Mapping[str, Any] | None = None) -> SymbolicRoad:
    """A parameter that is not given is 0, as on the paper's road."""
    return SymbolicRoad(None, lanes, _with_given(dict.fromkeys(RULES, sp.S.Zero), given or {}))


def declared(road: Road, given: Mapping[str, Any] | None = None) -> SymbolicRoad:
    """A parameter that is not given is its own symbol."""
    parts = parts_of(road)
    used = tables.names_used(parts)
    own = {name: symbols.of_parameter(name) for name in (*road.parameters, *RULES) if name in used}
    return SymbolicRoad(road, parts.lanes, _with_given(own, given or {}))


def of_model(model: Model) -> SymbolicRoad:
    """The model's road, with a symbol for each parameter that shapes it."""
    if is_declared(model):
        return declared(model.road)
    return built_in(model.lanes, {name: symbols.of_parameter(name) for name in rules(model)})


def _with_given(defaults: dict[str, sp.Expr], given: Mapping[str, Any]) -> dict[str, sp.Expr]:
    parameters = dict(defaults)
    for name, value in given.items():
        if not defaults:
            raise InputError(f"{name} is given, but the road has no parameters.", "Leave it out.")
        checks.choice("the parameter's name", name, defaults)
        parameters[name] = inputs.exact(inputs.expression(name, value))
        if not parameters[name].is_number:
            continue
        if not parameters[name].is_real:
            raise InputError(f"{name} is {checks.brief(value)}, but must be real.")
        if name in RULES:
            Model().replace(**{name: float(parameters[name])})  # checks the range
    return parameters
