"""Which number of a model a symbol stands for. A user's own symbols are known by their names."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp
from sympy.solvers.solveset import NonlinearError

from ..checks import brief, suggestion
from ..errors import AccuracyWarning, InputError
from ..model import Model, parameter_names, road, road_parameters
from . import declarations, inputs, symbols

Numbers = dict[sp.Expr, sp.Expr]

#: The manual's letters for a model's parameters. SymPy's own spelling of λ is "lamda".
_LETTERS = {
    "N": "vehicles",
    "L": "lanes",
    "lambda": "rate",
    "lamda": "rate",
    "λ": "rate",
    "α": "alpha",
    "β": "beta",
    "beta_0": "beta0",
}
_UNMOVED = 1e-8  # rounding to whole vehicles moves a share by less only if it was whole already


def _parameters(model: Model) -> list[str]:
    return [name for name in parameter_names(model) if name != "kernel"]


def _parameter_named(name: str, model: Model) -> str | None:
    """A road may declare a parameter such as L, which then comes before the letter."""
    return name if name in _parameters(model) else _LETTERS.get(name)


def parameter_of(symbol: sp.Symbol, model: Model) -> str | None:
    """The attribute of the model that the symbol stands for, if any."""
    for name, ours in symbols.PARAMETERS.items():
        if symbol == ours:
            return name
    return _parameter_named(symbol.name, model)


def numbers_of(wanted: Iterable[sp.Symbol], model: Model, given: Mapping[str, Any]) -> Numbers:
    """The exact number for each symbol that names a parameter of the model, or one `given`."""
    given = {name: _checked(name, value, model) for name, value in given.items()}
    numbers = {}
    for symbol in wanted:
        if name := parameter_of(symbol, model):
            numbers[symbol] = sp.Rational(repr(getattr(model, name)))
        elif symbol.name in given:
            numbers[symbol] = given[symbol.name]
        else:
            continue
        if symbol.is_integer and not numbers[symbol].is_integer:
            raise InputError(
                f"{symbol} is {numbers[symbol].evalf(6)}, but its symbol is for whole numbers.",
                "Give a whole number, or make the symbol without integer=True.",
            )
    return numbers


def _checked(name: str, value: Any, model: Model) -> sp.Expr:
    if parameter := _parameter_named(name, model):
        raise InputError(
            f"{name} is given, but the model sets it.",
            f"Pass model.replace({parameter}={brief(value)}).",
        )
    number = inputs.exact(inputs.expression(name, value))
    if not number.is_number:
        raise InputError(f"{name} is {brief(value)}, but must be a number.")
    return number


def require_known(held: Iterable[sp.Symbol], numbers: Numbers, model: Model) -> None:
    if unknown := sorted(symbol.name for symbol in held if symbol not in numbers):
        raise InputError(
            f"expression holds {', '.join(unknown)}, for which the model has no number."
            + suggestion(unknown[0], _parameters(model)),
            f"Give one, as in evaluate(expression, model, {unknown[0]}=2), or name the symbol "
            f"after one of {', '.join(_parameters(model))}.",
        )


def with_whole_vehicles(
    numbers: Numbers, assumed: list[dict[str, Any]], model: Model
) -> tuple[Numbers, list[Warning]]:
    """The solvers round each class to whole vehicles. Follow them where a parameter allows it."""
    arrays = road.of(model)
    rounded = arrays.class_counts / model.vehicles
    if np.allclose(rounded, arrays.declared_shares, rtol=_UNMOVED, atol=0):
        return numbers, []
    moved = _parameters_after_rounding(model)
    changed = {x: moved[name] for x in numbers if (name := parameter_of(x, model)) in moved}
    of_this_road = [each for each in assumed if "road" in each]
    is_a_symbol = all(each.get(name) in changed for each in of_this_road for name in moved)
    if changed and is_a_symbol:
        listed = " and ".join(
            f"{name} from {getattr(model, name):.6g} to {float(value):.6g}"
            for name, value in moved.items()
        )
        note = f"Rounding to whole vehicles moves {listed}, here as in the solvers."
        return numbers | changed, [AccuracyWarning(note)]
    if not of_this_road and not _shares_parameters(model) & set(map(str, numbers)):
        return numbers, []
    note = (
        f"The solvers round the classes to {', '.join(map(str, arrays.class_counts))} vehicles, "
        "but expression has the shares as declared, so its value differs a little from theirs. "
        "Choose vehicles so that each class is whole."
    )
    return numbers, [AccuracyWarning(note)]


def _shares_parameters(model: Model) -> set[str]:
    """The road's own parameters that its shares use."""
    states = declarations.of_model(model).described().states
    shares = sp.Tuple(*(state.share for state in states if state.share is not None))
    return set(map(str, shares.free_symbols)) & set(road_parameters(model))


def _parameters_after_rounding(model: Model) -> dict[str, sp.Expr]:
    """The values, if any, that would declare the rounded shares and change nothing else."""
    arrays = road.of(model)
    states, moves = declarations.of_model(model).described()
    elsewhere = sp.Tuple(
        *(number for state in states for number in (state.free_speed, state.size)),
        *(number for move in moves for number in (move.rate, move.incentive)),
    )
    free = sorted(_shares_parameters(model) - set(map(str, elsewhere.free_symbols)))
    if not free:
        return {}
    excesses = [
        state.share - sp.Rational(int(arrays.class_counts[its_class]), model.vehicles)
        for state, its_class in zip(states, arrays.vehicle_class, strict=True)
        if state.share is not None
    ]
    try:
        solutions = sp.linsolve(excesses, [symbols.of_parameter(name) for name in free])
    except NonlinearError:
        return {}
    for solution in solutions:
        if not solution.free_symbols:
            return dict(zip(free, solution, strict=True))
    return {}
