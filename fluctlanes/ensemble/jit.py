"""How loops are compiled."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils

from . import cache

F = TypeVar("F", bound=Callable[..., Any])
_DISABLED = getattr(numba.config, "DISABLE_JIT", False)


def _compiler(**options: Any) -> Callable[[F], F]:
    # Without Numba's runtime a loop cannot allocate, and pays for no reference counts.
    # An option left unset would be taken from whichever caller was compiled first.
    defaults: dict[str, Any] = {
        "nogil": True,
        "_nrt": False,
        "forceinline": False,
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": False,
    }

    def decorate(function: F) -> F:
        if _DISABLED:
            return function
        if function.__closure__:
            function.__qualname__ = cache.closure_name(function)
        dispatcher: Any = numba.njit(error_model="numpy", **defaults | options)(function)
        with contextlib.suppress(RuntimeError, OSError):  # with no folder, each process compiles
            dispatcher._cache = cache.Cache(dispatcher)
        return dispatcher

    return decorate


compiled = _compiler(fastmath={"contract"})
#: For loops that Python hands a Generator: only the runtime releases it again.
drawing = _compiler(fastmath={"contract"}, _nrt=True)
#: For helpers of a hot loop, which only compiled code calls.
inlined = _compiler(fastmath={"contract"}, forceinline=True, no_cpython_wrapper=True)
#: For larger helpers, which are compiled once and called.
internal = _compiler(fastmath={"contract"}, no_cpython_wrapper=True)
#: May reorder sums so that they vectorise, but still propagates NaN and infinity.
vectorised = _compiler(fastmath={"contract", "reassoc", "nsz", "arcp"})


def intrinsic(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Numba's `intrinsic`, with the Python function that replaces it under NUMBA_DISABLE_JIT."""
    return (lambda _: plain) if _DISABLED else numba.extending.intrinsic


@intrinsic(lambda array, index: None)
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """prefetch(array, index) asks for that item to be cached. It cannot fault."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = target.make_array(array)(target, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # read, keep, data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(call, [address, *flags])

    return numba.void(array, numba.int64), generate
