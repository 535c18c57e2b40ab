"""How loops are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compiler(**options: Any) -> Callable[[F], F]:
    # Without Numba's runtime a loop cannot allocate, and pays for no reference counts.
    options = {"nogil": True, "error_model": "numpy", "_nrt": False, **options}

    def decorate(function: F) -> F:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # nowhere to write the cache: compile in every process instead
            return numba.njit(**options)(function)

    return decorate


compiled = _compiler(fastmath={"contract"})
#: For loops that Python hands a Generator: only the runtime releases it again.
drawing = _compiler(fastmath={"contract"}, _nrt=True)
#: For helpers of a hot loop, which only compiled code calls.
inlined = _compiler(fastmath={"contract"}, forceinline=True, no_cpython_wrapper=True)
#: May reorder sums so that they vectorise, but still propagates NaN and infinity.
vectorised = _compiler(fastmath={"contract", "reassoc", "nsz", "arcp"})
