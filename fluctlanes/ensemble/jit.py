"""How loops are compiled. Each decorator below is Numba's `njit`, with options for one use.

Some of this leans on private parts of Numba, each of which only saves time. Whatever a later Numba
no longer offers is done without.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir

F = TypeVar("F", bound=Callable[..., Any])

_DISABLED = getattr(numba.config, "DISABLE_JIT", False)


def _is_known(option: str) -> bool:
    """Whether this Numba has an option that it does not document."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, option)


def can_cache() -> bool:
    """Whether compiled code can be kept for later runs."""
    return _cache_for(can_cache) is not None


def _cache_for(function: Callable[..., Any]) -> Any:
    """None without a folder to write in, or with another Numba. Each process then compiles anew."""
    with contextlib.suppress(Exception):
        from . import cache

        return cache.Cache(function)
    return None


def _compiler(
    *, reorder: bool = False, inline: bool = False, from_python: bool = True, runtime: bool = False
) -> Callable[[F], F]:
    # "contract" fuses a multiplication with an addition. No option here hides a NaN or an infinity.
    fastmath = {"contract", "reassoc", "nsz", "arcp"} if reorder else {"contract"}
    # All are given, since one left unset would be taken from whichever caller was compiled first.
    undocumented = {
        "_nrt": runtime,  # without it a loop cannot allocate, and pays for no reference counts
        "forceinline": inline,
        "no_cpython_wrapper": not from_python,  # each wrapper takes time to compile
        "no_cfunc_wrapper": True,
    }
    options: dict[str, Any] = {k: v for k, v in undocumented.items() if _is_known(k)}

    def decorate(function: F) -> F:
        if _DISABLED:
            return function
        compile_ = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath, **options)
        dispatcher: Any = compile_(function)
        # No source file says what values a closure has captured.
        if not function.__closure__ and (cache := _cache_for(function)):
            dispatcher._cache = cache
        return dispatcher

    return decorate


#: For loops that Python calls.
compiled = _compiler()
#: The same, where one argument is a random Generator, which only Numba's runtime releases again.
compiled_with_generator = _compiler(runtime=True)
#: The same, where sums may be reordered so that the processor does several terms at once.
vectorised = _compiler(reorder=True)
#: For small helpers of a hot loop, which are copied into their callers. Python cannot call them.
inlined = _compiler(inline=True, from_python=False)
#: The same, for a helper that adds up a sum, which may be reordered.
inlined_vectorised = _compiler(reorder=True, inline=True, from_python=False)
#: For larger helpers, which are compiled once and called. Python cannot call them.
internal = _compiler(from_python=False)


def _prefetch_instruction(context: Any, array: Any, index: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> None:
        with contextlib.suppress(Exception):  # it is only a hint
            data = target.make_array(array)(target, builder, arguments[0]).data
            address = builder.gep(data, [arguments[1]])
            address = builder.bitcast(address, ir.IntType(8).as_pointer())
            flags = [ir.IntType(32)(flag) for flag in (0, 3, 1)]  # to read; keep it cached; data
            kind = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
            call = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
            builder.call(call, [address, *flags])

    return numba.void(array, numba.int64), generate


def _no_prefetch(array: np.ndarray, index: int) -> None:
    pass


#: prefetch(array, index) has the processor start loading that item. No index can make it fault.
prefetch: Any = _no_prefetch if _DISABLED else numba.extending.intrinsic(_prefetch_instruction)
