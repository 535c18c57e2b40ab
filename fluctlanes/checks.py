"""Checks of what users pass in, and the limits on the size of a job."""

from __future__ import annotations

import difflib
import math
import numbers
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .messages import Message, Quantity, join

if TYPE_CHECKING:
    import numpy as np

MAX_VEHICLES = 10**8
MAX_LANES = 64
MAX_MODES = 10**6
MAX_REPLICAS = 10**5
MAX_WORKERS = 4096
MAX_STEPS = 10**11  # of one replica
MAX_WORK = 10**15  # vehicle-steps or grid-point-steps of one run
MAX_BYTES = 4 * 2**30  # each of: saved output, working memory


def brief(value: object) -> str:
    """The value as a message shows it: NumPy scalars plain, long things cut."""
    if getattr(value, "shape", None) == ():
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, int) and value.bit_length() > 200:
        return f"an integer of {value.bit_length()} bits"
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def _real(value: Any) -> float:
    """The value as a float, or NaN if it is not a real number."""
    if getattr(value, "shape", None) == ():  # NumPy and xarray scalars
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _quantity(name: str, value: float, form: str = "g") -> Message:
    """A number that has the unit of `name`, if that has one."""
    return Message.from_parts([Quantity(value, form, name)])


def _refusal(name: str, value: Any, allowed: str, low: float, high: float) -> InputError:
    """`allowed` has the fields {low} and {high}."""
    shown = brief(value)
    if math.isfinite(_real(value)):
        exact = int(value) if isinstance(value, numbers.Integral) else _real(value)
        shown = _quantity(name, exact, "") if shown == str(exact) else shown
    limits = Message(allowed, low=_quantity(name, low), high=_quantity(name, high))
    return InputError(
        Message("{name} is {shown}, but must be {limits}.", name=name, shown=shown, limits=limits)
    )


def number(name: str, value: object, low: float = 0.0, high: float = 1e15) -> float:
    result = _real(value)
    if not low <= result <= high:
        raise _refusal(name, value, "a number from {low} to {high}", low, high)
    return result + 0.0  # -0.0 would give equal models different text


def between(name: str, value: object, low: float, high: float) -> float:
    result = _real(value)
    if not low < result < high:
        raise _refusal(name, value, "a number above {low} and below {high}", low, high)
    return result + 0.0


def positive(name: str, value: object, high: float = 1e15) -> float:
    result = _real(value)
    if not 1e-100 < result <= high:
        raise _refusal(name, value, "a number above {low} and at most {high}", 0, high)
    return result


def count(name: str, value: object, low: int, high: int) -> int:
    result = _real(value)
    if not (low <= result <= high and result.is_integer()):
        raise InputError(
            f"{name} is {brief(value)}, but must be a whole number from {low} to {high:,}."
        )
    return int(result)


def real_array(name: str, value: object) -> np.ndarray:
    """A float copy of an array of finite real numbers."""
    import numpy as np  # the command line's help loads this module, and must stay quick

    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise InputError(f"{name} is {brief(value)}, but must hold finite real numbers only.")
    return array.astype(float)


def flag(name: str, value: Any) -> bool:
    if getattr(value, "shape", None) == ():
        value = value.item()
    if not isinstance(value, bool):
        raise InputError(f"{name} is {brief(value)}, but must be True or False.")
    return value


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"The path is {brief(path)}, but must be a file's name.")
    try:
        os.fsencode(path)
    except UnicodeEncodeError:
        raise InputError(f"This locale cannot spell the path {str(path)!a}. Use UTF-8.") from None
    return Path(os.path.expanduser(path))


def suggestion(word: object, known: Iterable[str]) -> str:
    """' Did you mean ...?' for the nearest known word, or nothing if none is near."""
    near = difflib.get_close_matches(str(word).lower(), list(known), n=1)
    return f" Did you mean {near[0]!r}?" if near else ""


def choice(name: str, value: object, allowed: Iterable[str]) -> str:
    allowed = list(allowed)
    if not isinstance(value, str) or value not in allowed:
        raise InputError(
            f"{name} is {brief(value)}, but must be one of {', '.join(allowed)}."
            + suggestion(value, allowed)
        )
    return str(value)


def memory(what: str, floats: float, remedy: str) -> None:
    """Refuse to hold this many 8-byte numbers, before they are allocated."""
    if 8 * floats > MAX_BYTES:
        raise InputError(
            join(
                what,
                f"would take about {8 * floats / 2**30:.3g} GiB; "
                f"the limit is {MAX_BYTES / 2**30:g} GiB.",
            ),
            remedy,
        )


def work(steps: float, per_step: float, remedy: str) -> None:
    """Refuse a run that could not finish."""
    if steps > MAX_STEPS or steps * per_step > MAX_WORK:
        raise InputError(
            f"The run would take about {steps:.2g} steps and {steps * per_step:.2g} updates; "
            f"the limits are {MAX_STEPS:.0e} and {MAX_WORK:.0e}.",
            remedy,
        )
