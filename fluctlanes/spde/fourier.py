"""FFTW's transforms, in a form that compiled code can call without returning to Python."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import operator
from pathlib import Path
from typing import Any

import numpy as np
import pyfftw

_ADDRESS, _INT = ctypes.c_ssize_t, ctypes.c_int
_EXECUTE = ctypes.CFUNCTYPE(None, _ADDRESS, _ADDRESS, _ADDRESS)  # (plan, source, target)
_SIDE = (_ADDRESS, _ADDRESS, _INT, _INT)  # array, its embedding, stride, distance between rows
_PLAN = ctypes.PYFUNCTYPE(
    _ADDRESS, _INT, ctypes.POINTER(_INT), _INT, *_SIDE, *_SIDE, _INT, ctypes.c_uint
)
_SIGNS = {"FFTW_BACKWARD": 1, "FFTW_FORWARD": -1}
_ESTIMATE = 64  # a timed plan can differ from run to run, and its rounding with it


@functools.cache
def library() -> tuple[Any, ...]:
    """FFTW's C functions to plan and to execute, from the copy that pyFFTW has loaded, if any."""
    for path in _library_files():
        with contextlib.suppress(AttributeError, OSError):  # it is not there, or has no such names
            fftw = ctypes.CDLL(str(path))
            return _PLAN(("fftw_plan_many_dft", fftw)), _EXECUTE(("fftw_execute_dft", fftw))
    return ()


def _library_files() -> list[Path]:
    """Where FFTW's double-precision functions may be found.

    On Linux and macOS, a module also gives the functions of the libraries that it links to. On
    Windows it gives only its own, and pyFFTW's wheel has libfftw3-3.dll beside the module.
    """
    try:
        module = Path(pyfftw.pyfftw.__file__)
    except AttributeError:  # the name of pyFFTW's compiled module is not public
        return []
    return [module, *sorted(module.parent.glob("libfftw3-*.dll"))]


def rows(count: int, points: int) -> np.ndarray:
    """Complex zeros, aligned as FFTW likes, seen as (row, 2 × point) real numbers."""
    return pyfftw.zeros_aligned((count, 2 * points), float, n=64)


def _wrapped(source: np.ndarray, target: np.ndarray, direction: str) -> functools.partial[Any]:
    arrays = source.view(complex), target.view(complex)
    return functools.partial(pyfftw.FFTW, *arrays, direction=direction, flags=["FFTW_ESTIMATE"])


@functools.cache
def _plan(count: int, points: int, direction: str) -> int:
    """A plan for any aligned rows of this size. It is small, and kept for good.

    FFTW's planner is not thread-safe, and pyFFTW guards it with a lock that it does not share. It
    needs the interpreter's lock to begin planning, though. So pyFFTW plans first, which waits for
    any other thread and sets FFTW to one thread; and we follow without giving up the interpreter's
    lock, as `map` runs no bytecode between the two calls and a PYFUNCTYPE keeps it.
    """
    source, target, planner = rows(count, points), rows(count, points), library()[0]
    sides = [value for array in (source, target) for value in (array.ctypes.data, 0, 1, points)]
    ours = functools.partial(
        planner, 1, ctypes.pointer(_INT(points)), count, *sides, _SIGNS[direction], _ESTIMATE
    )
    return list(map(operator.call, [_wrapped(source, target, direction), ours]))[1]


def transforms(*arrays: np.ndarray) -> tuple[Any, np.ndarray]:
    """A C function, and its arguments for two unnormalised transforms that keep their sources.

    One takes the first array from modes to the grid, into the second. The other takes the third
    from the grid to modes, into the fourth.
    """
    jobs = list(zip(arrays[::2], arrays[1::2], _SIGNS, strict=True)) if arrays[0].size else []
    arguments = np.zeros((2, 3), np.intp)
    if functions := library():
        for row, (source, target, direction) in zip(arguments, jobs, strict=False):
            plan = _plan(len(source), source.shape[1] // 2, direction)
            row[:] = plan, source.ctypes.data, target.ctypes.data
        return functions[1], arguments
    plans = [_wrapped(*job)() for job in jobs]
    arguments[1] = 1
    return _EXECUTE(lambda index, *_: plans[index].execute()), arguments
