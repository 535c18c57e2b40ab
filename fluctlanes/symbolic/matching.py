"""Checks that a formula is evaluated for the road that it was derived for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from ..checks import brief
from ..errors import AccuracyWarning, InputError
from ..model import RULES, Model, departures, is_declared, road, rules
from ..model.kernels import kernel_text, shape_of
from ..model.parameters import road_values
from ..model.road import Road, builtin, numbers, tables
from ..model.road.declaration import parts_of
from . import names, symbols
from .roads import Share

#: Two spellings are one kernel if their transforms, which are 1 at 0, agree to this at these
#: values of k alpha. The transforms are good to about 1e-9.
_SAME_KERNEL = 1e-7
_WAVES = np.geomspace(0.03, 30, 13)
_SAME_NUMBER = 1e-12  # relative; two ways to write one number differ only by rounding

Assumed = dict[str, Any]  # one of a formula's origins


def require_declaration(assumed: list[Assumed], model: Model) -> None:
    """Refuse a formula whose states or moves are not the model's."""
    for each in assumed:
        if "road" not in each or _same_road(each["road"], model):
            continue
        raise InputError(
            f"expression was derived for {_road_shown(each['road'])}, but model has "
            f"{_road_shown(model.road if is_declared(model) else None)}, whose states or moves "
            "differ, or come in another order.",
            "Derive it for model.road, or pass the model that it was derived for.",
        )


def _same_road(declared: Road | None, model: Model) -> bool:
    """Whether the two have the same numbers at the model's parameters, however they are written."""
    its_road = declared or builtin.road(model.lanes, model.change_time != 0)
    if its_road == model.road:
        return True
    values = road_values(model)
    if not tables.names_used(parts_of(its_road)) <= set(values):
        return False
    try:
        its, models = (_as_numbers(each, values) for each in (its_road, model.road))
    except InputError:  # these values are not allowed on the formula's road
        return False
    return all(
        one.shape == other.shape and np.allclose(one, other, rtol=_SAME_NUMBER, atol=0)
        for one, other in zip(its, models, strict=True)
    )


def _as_numbers(declared: Road, values: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """A row for each state, and one for each move. Names, and the moves' order, change nothing."""
    states, moves = numbers.evaluated(parts_of(declared), values)
    rows = [(min(a.lanes), max(a.lanes), a.free_speed, a.size, a.share or 0) for a in states]
    return np.array(rows), np.array(sorted(moves))


def _road_shown(declared: Road | None) -> str:
    if declared is None:
        return "the built-in road"
    return f"a declared road with the states {brief(', '.join(declared.states))}"


def check_parameters(
    entries: sp.Tuple, assumed: list[Assumed], model: Model, values: names.Numbers
) -> list[Warning]:
    """A warning for each formula whose lanes, kernel or parameters differ. Some are refused."""
    _require_parameters(entries, assumed, model, values)
    doubts: list[Warning] = []
    for each in assumed:
        differing = [name for name in each if _differs(name, each[name], model, values)]
        if not differing:
            continue
        derived = " and ".join(f"{name} = {_shown(each[name], values)}" for name in differing)
        given = " and ".join(f"{name} = {_shown(getattr(model, name), {})}" for name in differing)
        problem = f"expression was derived for {derived}, but model has {given}."
        remedy = "Derive it for this model, or pass the model that it was derived for."
        if entries.has(Share) and differing != ["kernel"]:  # the model's shares would be mixed in
            raise InputError(problem, remedy)
        # A kernel's coefficient is right as it stands, but a road's formula may pass for a result.
        category = AccuracyWarning if "lanes" in each else UserWarning
        doubts.append(category(f"{problem} The value is not this model's. {remedy}"))
    return doubts


def _require_parameters(
    entries: sp.Tuple, assumed: list[Assumed], model: Model, values: names.Numbers
) -> None:
    """Each parameter that the model sets must be in the formula, or be one that it assumes."""
    held = {names.parameter_of(symbol, model) for symbol in entries.free_symbols}
    # What holds neither the rate nor the vehicles describes the kernel, which is on every road.
    is_of_a_road = held & {"rate", "vehicles"} or entries.has(Share)
    if road.of(model).plain or not is_of_a_road:
        return
    for name in rules(model):
        settings = [each[name] for each in assumed if name in each]
        is_assumed = settings and not any(_differs(name, x, model, values) for x in settings)
        if not (is_assumed or name in held):
            derived = _shown(settings[0], values) if settings else "0"
            raise InputError(
                f"model has {departures(model)}, but expression does not hold {name}, so it "
                "may be for another road.",
                "theory.predict solves this one. For the expression's own value, pass "
                f"model.replace({name}={derived}).",
            )


def _differs(name: str, assumed: Any, model: Model, values: names.Numbers) -> bool:
    """False too if symbols of the user's are left in it, so that it may be anything."""
    if name == "road":  # `require_declaration` has seen to it
        return False
    if not isinstance(assumed, sp.Expr):
        return assumed != getattr(model, name)
    known = assumed.xreplace(values)
    if name == "kernel":
        return known.free_symbols <= {symbols.s} and not _same_kernel(known, model.kernel)
    if name in RULES and assumed == 0 and road.of(model).plain:  # as with one lane
        return False
    if known.free_symbols:
        return False
    return not (known.is_real and math.isclose(known, getattr(model, name), rel_tol=_SAME_NUMBER))


def _same_kernel(shape: sp.Expr, kernel: str) -> bool:
    try:
        transform = shape_of(kernel_text(shape)).transform(_WAVES)
    except InputError:  # a number was put in for which the shape is no kernel
        return False
    return np.allclose(transform, shape_of(kernel).transform(_WAVES), rtol=0, atol=_SAME_KERNEL)


def _shown(value: Any, values: names.Numbers) -> str:
    if isinstance(value, sp.Expr):
        value = value.xreplace(values)
    if isinstance(value, int | float) or (isinstance(value, sp.Expr) and value.is_Number):
        return f"{float(value):.12g}"
    return brief(str(value))
