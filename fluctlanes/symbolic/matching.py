"""Checks that a formula is evaluated for the road that it was derived for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from ..checks import brief
from ..errors import AccuracyWarning, InputError
from ..model import RULES, Model, departures, road, rules
from ..model.kernels import kernel_text, shape_of
from . import symbols
from .origins import Origins
from .roads import Share

#: Two spellings are one kernel if their transforms, which are 1 at 0, agree to this at these
#: values of k alpha. The transforms are good to about 1e-9.
_SAME_KERNEL = 1e-7
_WAVES = np.geomspace(0.03, 30, 13)


def check_road(entries: sp.Tuple, origins: Origins, model: Model) -> list[Warning]:
    """A warning for each formula that is for another road. Some are refused instead."""
    values = {symbol: getattr(model, name) for name, symbol in symbols.PARAMETERS.items()}
    assumed = [dict(origin) for origin in sorted(origins, key=str)]
    _require_parameters(entries, assumed, model, values)
    doubts: list[Warning] = []
    for each in assumed:
        differing = [name for name in each if _differs(name, each[name], model, values)]
        if not differing:
            continue
        derived = " and ".join(f"{name} = {_shown(each[name])}" for name in differing)
        given = " and ".join(f"{name} = {_shown(getattr(model, name))}" for name in differing)
        problem = f"expression was derived for {derived}, but model has {given}."
        remedy = "Derive it for this model, or pass the model that it was derived for."
        if entries.has(Share) and differing != ["kernel"]:  # the model's shares would be mixed in
            raise InputError(problem, remedy)
        # A kernel's coefficient is right as it stands, but a road's formula may pass for a result.
        category = AccuracyWarning if "lanes" in each else UserWarning
        doubts.append(category(f"{problem} The value is not this model's. {remedy}"))
    return doubts


def _require_parameters(
    entries: sp.Tuple, assumed: list[dict[str, Any]], model: Model, values: Mapping[sp.Expr, float]
) -> None:
    """Each parameter that the model sets must be in the formula, or be one that it assumes."""
    # What holds alpha and beta alone describes the kernel, which is the same on every road.
    if road.of(model).plain or not entries.has(symbols.rate, symbols.vehicles, Share):
        return
    for name in rules(model):
        settings = [each[name] for each in assumed if name in each]
        is_assumed = settings and not any(_differs(name, x, model, values) for x in settings)
        if not (is_assumed or entries.has(symbols.PARAMETERS[name])):
            derived = _shown(settings[0]) if settings else "0"
            raise InputError(
                f"model has {departures(model)}, but expression does not hold {name}, so it "
                "may be for another road.",
                "theory.predict solves this one. For the expression's own value, pass "
                f"model.replace({name}={derived}).",
            )


def _differs(name: str, assumed: Any, model: Model, values: Mapping[sp.Expr, float]) -> bool:
    """False too if symbols of the user's are left in it, so that it may be anything."""
    if name == "kernel":
        return assumed.free_symbols <= {symbols.s} and not _same_kernel(assumed, model.kernel)
    if not isinstance(assumed, sp.Expr):
        return assumed != getattr(model, name)
    if name in RULES and assumed == 0 and road.of(model).plain:  # as with one lane
        return False
    number = assumed.subs(values)
    if number.free_symbols:
        return False
    return not (number.is_real and math.isclose(number, getattr(model, name), rel_tol=1e-12))


def _same_kernel(shape: sp.Expr, kernel: str) -> bool:
    try:
        transform = shape_of(kernel_text(shape)).transform(_WAVES)
    except InputError:  # a number was put in for which the shape is no kernel
        return False
    return np.allclose(transform, shape_of(kernel).transform(_WAVES), rtol=0, atol=_SAME_KERNEL)


def _shown(value: Any) -> str:
    if isinstance(value, int | float) or (isinstance(value, sp.Expr) and value.is_Number):
        return f"{float(value):.12g}"
    return brief(str(value))
