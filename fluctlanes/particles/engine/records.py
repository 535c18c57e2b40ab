"""A few named numbers that compiled code can change in place, which a named tuple's cannot be."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np


@functools.cache
def _layout(*fields: tuple[str, type]) -> np.dtype:
    """One object for each set of names, so that Numba recognises it at once."""
    return np.dtype((np.record, list(fields)), align=True)


def mutable(**values: float) -> Any:
    """A NumPy record: after `clock = mutable(now=0.0)`, any code may set `clock.now`."""
    layout = _layout(*((name, np.int64 if type(v) is int else float) for name, v in values.items()))
    return np.array([tuple(values.values())], layout)[0]
