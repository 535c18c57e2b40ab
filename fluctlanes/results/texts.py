"""The messages that a result holds, and how one is written in physical units.

A result holds them as plain text, in its own units. Its attribute `warning_details` holds their
kinds and quantities too, so that they can be written again in other units; a sweep has the same
for each point. A text that is not found there, such as the user's own, is left as it is.
"""

from __future__ import annotations

import contextlib
import json
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from .. import messages
from ..errors import FluctlanesError
from ..messages import Message, Quantity
from ..model.scales import Scales, size
from .variables import SETTING_UNITS, unit_of

DETAILS = "warning_details"
POINT_DETAILS = "point_warning_details"
# The attributes and variables that hold one message, and those that hold a JSON list of them.
_SINGLE = ("summary", "left_out", "status", "point_reason")
_LISTED = ("warnings", "point_warnings")
_SPOKEN = {"1/h": "per hour", "1/s": "per second", "1/m": "per metre"}


def written(message: str, scales: Scales | None) -> str:
    """The message in physical units, or with no scales, in the model's."""
    if scales is None:
        return str(message)
    return messages.written(message, lambda quantity: _with_unit(quantity, scales))


def _with_unit(quantity: Quantity, scales: Scales) -> str:
    unit = unit_of(quantity.name)
    bare = format(quantity.value, quantity.form)
    if unit == "1":
        return bare
    if unit == "1/km":  # its size depends on the number of vehicles, which a message lacks
        return f"{bare} (in the model's units)"
    factor = size(scales, unit)
    text = f"{_scaled(quantity, factor)} {_SPOKEN.get(unit, unit)}"
    if quantity.name in SETTING_UNITS and quantity.value:  # it can be given in either
        text += f" ({bare} in the model's units)"
    return text


def _scaled(quantity: Quantity, factor: float) -> str:
    """The quantity times `factor`, to as many significant figures as its format gave it."""
    value, form = factor * quantity.value, quantity.form
    flags, _, precision = form.partition(".")
    if precision.endswith("f"):
        decimals = max(0, int(precision[:-1]) - round(math.log10(factor)))
        return format(value, f"{flags}.{decimals}f")
    if precision.endswith("g"):  # 1200 reads better than 1.2e+03
        return format(float(format(value, f".{precision}")), f"{flags}.8g")
    return format(value, form or "g")


def percent(value: float, error: float, sign: str = "+") -> str:
    """A relative error in per cent, with enough decimals to show its own standard `error`."""
    decimals = 1
    if 0 < error < 1e-3:
        decimals = 2 if error >= 1e-4 else 3
    return f"{100 * value:{sign}z.{decimals}f}% +/- {100 * error:.{decimals}f}%"


@contextlib.contextmanager
def errors_in(scales: Scales | None) -> Iterator[None]:
    """Show any error in physical units. Its `message` keeps the quantities."""
    try:
        yield
    except FluctlanesError as error:
        if scales is not None:
            error.args = (written(error.message, scales),)
        raise


def details(texts: Iterable[object]) -> str:
    """As JSON, the kinds and parts of those texts that have a kind or a quantity."""
    rich = {str(text): text for text in texts if isinstance(text, Message) and not text.is_plain}
    return json.dumps([(message.kind, message.parts) for message in rich.values()])


def from_details(recorded: object) -> list[Message]:
    """The inverse of `details`. What has been edited beyond reading gives nothing."""
    found = []
    for entry in _from_json(recorded) or []:
        with contextlib.suppress(TypeError, ValueError, KeyError):
            kind, parts = entry
            parts = [part if isinstance(part, str) else Quantity(*part) for part in parts]
            found.append(Message.from_parts(parts, kind))
    return found


def listed(recorded: object) -> list[str]:
    """The texts of a JSON list. Other text, as a user may put there, counts as one."""
    found = _from_json(recorded)
    if found is not None:
        return [str(text) for text in found]
    return [recorded] if isinstance(recorded, str) and recorded else []


def _from_json(recorded: Any) -> list[Any] | None:
    with contextlib.suppress(TypeError, ValueError):
        if isinstance(found := json.loads(recorded), list):
            return found
    return None


def known(result: xr.Dataset) -> list[Message]:
    """Every message whose details the result holds."""
    records = [result.attrs.get(DETAILS)]
    if POINT_DETAILS in result.variables:
        records += dict.fromkeys(result.variables[POINT_DETAILS].values.flat)
    return [message for recorded in records for message in from_details(recorded)]


def record(result: xr.Dataset, **attributes: str) -> None:
    """Set attributes that hold a message, such as `summary`, and keep their details."""
    kept = from_details(result.attrs.get(DETAILS))
    result.attrs[DETAILS] = details([*kept, *attributes.values()])
    result.attrs |= {name: str(message) for name, message in attributes.items()}


def add_warnings(result: xr.Dataset, notes: list[str]) -> None:
    """Record more warnings in a result that is in the model's units."""
    result.attrs["warnings"] = json.dumps([*listed(result.attrs.get("warnings")), *notes])
    result.attrs[DETAILS] = details([*from_details(result.attrs.get(DETAILS)), *notes])


def rewritten(result: xr.Dataset, old: Scales | None, new: Scales | None) -> xr.Dataset:
    """The result with its messages, which are in the `old` units, in the `new` ones."""
    result = result.copy()
    table = {written(message, old): written(message, new) for message in known(result)}

    def single(text: Any) -> Any:
        return table.get(text, text) if isinstance(text, str) else text

    def each(recorded: Any) -> Any:
        texts = _from_json(recorded) or []
        changed = [single(text) for text in texts]
        return recorded if changed == texts else json.dumps(changed)

    for name in (*_SINGLE, *_LISTED):
        rewrite = single if name in _SINGLE else each
        if name in result.attrs:
            result.attrs[name] = rewrite(result.attrs[name])
        if name in result.data_vars and result[name].dtype.kind in "UO":
            result[name] = _mapped(result[name].variable, rewrite)
    return result


def _mapped(variable: xr.Variable, rewrite: Callable[[Any], Any]) -> xr.Variable:
    texts = [rewrite(text) for text in variable.values.ravel().tolist()]
    values = np.array(texts, object if variable.dtype.kind == "O" else str)
    return xr.Variable(variable.dims, values.reshape(variable.shape), variable.attrs)
