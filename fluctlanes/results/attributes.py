"""What a result's attributes record, as they stand.

xarray copies attributes from the first of the results that it joins, and leaves them alone when
it selects. So for anything but a fresh result, ask `reading`, which heeds the coordinates too.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..messages import Message
from ..model import Model
from ..model.scales import Scales
from . import texts


def _recorded(result: xr.Dataset, name: str) -> dict[str, Any]:
    with contextlib.suppress(AttributeError, KeyError, TypeError, ValueError):
        if isinstance(found := json.loads(result.attrs[name]), dict):
            return found
    raise InputError(
        f"This {type(result).__name__} has no readable {name!r} attribute.",
        "Pass a Dataset as a fluctlanes solver or fl.load returned it. Where xarray joins or "
        "computes, keep the attributes, with combine_attrs='override' or keep_attrs=True.",
    )


def model_of(result: xr.Dataset) -> Model:
    _recorded(result, "model")  # refuses an attribute that cannot be read
    return _model_from(result.attrs["model"])


@functools.lru_cache(maxsize=64)  # a figure asks again for each of its points
def _model_from(text: str) -> Model:
    return Model().replace(**json.loads(text))


def options_of(result: xr.Dataset) -> dict[str, Any]:
    return _recorded(result, "options")


def solver_of(result: xr.Dataset) -> str:
    """The function that made the numbers, also in a sweep."""
    return options_of(result).get("solver", result.attrs.get("solver", ""))


def grid_of(result: xr.Dataset) -> dict[str, list[Any]]:
    """All that `sweep` was given to sweep, including what has since been selected."""
    return options_of(result).get("grid", {})


def recorded_scales(result: xr.Dataset) -> Scales | None:
    """The scales that the result was converted with. Any other `units` is the user's own note."""
    try:
        return Scales(**_recorded(result, "units"))
    except (InputError, TypeError):
        return None


def scales_of(result: xr.Dataset) -> Scales | None:
    """The recorded scales, unless one of several roads has been selected by `length_km`, say."""
    recorded = recorded_scales(result)
    if recorded is None:
        return None
    labels = other_scales(result, recorded)
    selected = {name: result[name].item() for name in labels if not result[name].ndim}
    return dataclasses.replace(recorded, **selected) if selected else recorded


def other_scales(result: xr.Dataset, scales: Scales) -> list[str]:
    """The coordinates `length_km` and `free_speed_kmh`, where they contradict these scales."""
    return [
        name
        for name, value in dataclasses.asdict(scales).items()
        if name in result.coords
        and result[name].dtype.kind in "fiu"
        and not np.allclose(result[name], value, rtol=1e-9)
    ]


def notes_of(result: xr.Dataset) -> list[str]:
    """The recorded warnings, in the result's units, with their kinds.

    In the model's units they have their quantities too.
    """
    return messages_in(result, texts.listed(result.attrs.get("warnings")))


def messages_in(result: xr.Dataset, held: Iterable[str]) -> list[str]:
    """These texts of the result, each with what the result's details say of it."""
    scales = scales_of(result)
    known = {}
    for message in texts.known(result):
        text = texts.written(message, scales)
        known[text] = Message.from_parts([text], message.kind) if scales else message
    return [known.get(text, text) for text in held]


def require(result: xr.Dataset, names: Iterable[str], remedy: str) -> None:
    """Refuse a result that lacks one of these variables."""
    if not isinstance(result, xr.Dataset):
        raise InputError(f"Expected a result Dataset, not {type(result).__name__}.", remedy)
    for name in names:
        if name not in result.variables:
            raise InputError(f"This result has no {name!r}.", remedy)
