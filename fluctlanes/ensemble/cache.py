"""Keeps compiled code between runs, so that no state of the disk can change or fail a run.

Numba's own cache misses a change to a helper or constant in another file, and trusts what it
reads. Here each compiled signature has one file, which starts with a hash of its own bytes and
of all the code and constants that went into it. A file that does not match is compiled again.
"""

from __future__ import annotations

import contextlib
import dis
import enum
import functools
import hashlib
import inspect
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.dispatcher import Dispatcher

_LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}
_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "USING_SVML", "ENABLE_AVX")


class Cache(caching.FunctionCache):
    """Numba chooses the folder, and turns machine code into bytes and back."""

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher = dispatcher

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with contextlib.suppress(Exception):
            path, identity = self._entry(sig, target_context.codegen())
            content = path.read_bytes()
            if content[:32] == _hash(identity, content[32:]):
                return self._impl.rebuild(target_context, pickle.loads(content[32:]))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            if self._impl.check_cachable(data):
                path, identity = self._entry(sig, data.codegen)
                payload = serialize.dumps(self._impl.reduce(data))
                path.parent.mkdir(parents=True, exist_ok=True)
                path.unlink(missing_ok=True)  # it may be read-only, or another user's
                path.write_bytes(_hash(identity, payload) + payload)

    def _entry(self, sig: Any, codegen: Any) -> tuple[Path, bytes]:
        """The file, and what it must have been made from. An edit reuses the file."""
        function, reached = self._dispatcher.py_func, [self._dispatcher]
        name = f"{function.__module__}.{function.__qualname__}"
        settings = [getattr(numba.config, setting, None) for setting in _SETTINGS]
        place = _hash(name, _text(sig, reached), codegen.magic_tuple(), settings, sys.version)
        parts = [place, numba.__version__, llvmlite.__version__, np.__version__]
        for each in reached:  # which grows
            own, called = _definition(each)
            parts.append(own)
            reached += [other for other in dict.fromkeys(called) if other not in reached]
        return Path(self.cache_path, f"{function.__name__}-{place.hex()[:24]}.nbc"), _hash(*parts)


def _hash(*parts: object) -> bytes:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part if isinstance(part, bytes) else ascii(part).encode())
    return digest.digest()


def closure_name(function: Any) -> str:
    """Tells apart the functions that one factory makes, whose machine code is linked by name."""
    values = _text([cell.cell_contents for cell in function.__closure__], [])
    return f"{function.__qualname__}_{_hash(values).hex()[:16]}"


@functools.cache
def _definition(function: Any) -> tuple[bytes, list[Any]]:
    """A hash of a function and the constants that it reads, and the functions that it calls.

    It is taken from memory, since the files may have been edited after they were imported.
    """
    called: list[Any] = []
    parts: list[Any] = []
    if isinstance(function, Dispatcher):
        parts += [function.targetoptions, function.locals]
        function = function.py_func
    else:  # its module may register another implementation for compiled code
        with contextlib.suppress(OSError, KeyError):
            parts.append(inspect.getsource(sys.modules[function.__module__]))
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    scope = function.__globals__ | dict(zip(function.__code__.co_freevars, cells, strict=True))
    parts += [function.__code__, function.__defaults__, list(_read(function.__code__, scope))]
    return _hash(_text(parts, called)), called


def _read(code: CodeType, scope: dict[str, Any]) -> Iterator[Any]:
    """The values that the code takes from outside, by a name or as in `module.name`."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for place, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF") and step.argval in scope:
            value = scope[step.argval]
            while isinstance(value, ModuleType) and not _in_library(value.__name__):
                place += 1
                if steps[place].opname in ("LOAD_ATTR", "LOAD_METHOD"):
                    value = getattr(value, steps[place].argval, None)
                else:  # it goes on under another name
                    value = [vars(value).get(name) for name in code.co_names]
            yield value
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _read(constant, scope)


def _in_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _text(value: Any, called: list[Any]) -> str:
    """The value, written alike in every process. Functions that it holds join `called`."""
    if isinstance(value, numba.extending._Intrinsic):
        value = value._defn
    if isinstance(value, Dispatcher | FunctionType):
        if not _in_library(value.__module__):
            called.append(value)
        return f"{value.__module__}.{getattr(value, '__qualname__', '')}"
    parts: Any
    match value:
        case ModuleType():
            return value.__name__
        case CodeType():
            parts = [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        case np.ndarray():
            parts = [value.dtype, value.shape, value.strides, _hash(value.tobytes())]
        case dict():
            parts = value.items()
        case set() | frozenset():
            parts = sorted(value, key=repr)
        case list() | tuple():
            parts = [*getattr(value, "_fields", ()), *value]
        case enum.EnumType():
            parts = value
        case type():
            parts = [value.__module__, value.__qualname__, *getattr(value, "_fields", ())]
        case numba.types.BaseTuple():  # whose name leaves out the order of its fields
            parts = [getattr(value, "instance_class", None), *getattr(value, "types", ())]
        case numba.types.Dispatcher():
            parts = [value.dispatcher]
        case numba.types.Type():
            return str(value)
        case _:
            return repr(value)
    return f"{type(value).__name__}({', '.join(_text(part, called) for part in parts)})"
