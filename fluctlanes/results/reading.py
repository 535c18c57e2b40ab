"""Reads back what a result records of itself."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

import xarray as xr

from ..errors import InputError
from ..messages import Message, Quantity
from ..model import Model


def _recorded(result: xr.Dataset, name: str) -> Any:
    try:
        return json.loads(result.attrs[name])
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            f"This {type(result).__name__} has no readable {name!r} attribute. "
            "Pass a Dataset as a fluctlanes solver or fl.load returned it."
        ) from None


def model_of(result: xr.Dataset) -> Model:
    return Model().replace(**_recorded(result, "model"))


def options_of(result: xr.Dataset) -> dict[str, Any]:
    return _recorded(result, "options")


def notes_of(result: xr.Dataset) -> list[str]:
    """The warnings that the result recorded, with their kinds and quantities where it has those."""
    texts = _recorded(result, "warnings")
    details = _recorded(result, "warning_details") if "warning_details" in result.attrs else []
    known = {}
    for kind, parts in details:
        message = Message.from_parts(
            (p if isinstance(p, str) else Quantity(*p) for p in parts), kind
        )
        known[str(message)] = message
    return [known.get(text, text) for text in texts]


def require(result: xr.Dataset, names: Iterable[str], remedy: str) -> None:
    """Refuse a result that lacks one of these variables."""
    if not isinstance(result, xr.Dataset):
        raise InputError(f"Expected a result Dataset, not {type(result).__name__}. {remedy}")
    for name in names:
        if name not in result.variables:
            raise InputError(f"This result has no {name!r}. {remedy}")
