"""Between mode rows and grid rows, by FFTW, without leaving compiled code.

    to_grid:   f(x_j) = Σ_k f_k e^{ikx_j},        to_modes:   f_k = Σ_j f(x_j) e^{−ikx_j},

for k = −M ... M and x_j = 2πj/points. Neither divides by the number of points. `pairs` describes
the two kinds of rows.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import operator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyfftw

from ...ensemble.jit import internal
from .pairs import number, put, unsigned

TO_GRID, TO_MODES = "FFTW_BACKWARD", "FFTW_FORWARD"

_ADDRESS, _INT = ctypes.c_ssize_t, ctypes.c_int
_EXECUTE = ctypes.CFUNCTYPE(None, _ADDRESS, _ADDRESS, _ADDRESS)  # (plan, source, target)
_SIDE = (_ADDRESS, _ADDRESS, _INT, _INT)  # array, its embedding, stride, distance between rows
_PLAN = ctypes.PYFUNCTYPE(
    _ADDRESS, _INT, ctypes.POINTER(_INT), _INT, *_SIDE, *_SIDE, _INT, ctypes.c_uint
)
_SIGNS = {TO_GRID: 1, TO_MODES: -1}
_ESTIMATE = 64  # FFTW's flag; a timed plan can differ from run to run, and its rounding with it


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
    """Grid rows of zeros, aligned as FFTW likes."""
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


class Transform(NamedTuple):
    """FFTW's transform of some rows in one direction, with the memory that it works on."""

    execute: Any  # a C function of the plan, and of the addresses of its source and its target
    plan: int
    cutoff: int
    modes: np.ndarray  # complex (row, point), with k = 0 ... M first, and −M ... −1 last
    grid: np.ndarray  # grid rows


def transform(count: int, cutoff: int, points: int, direction: str) -> Transform:
    modes, grid = rows(count, points), rows(count, points)
    if not count:
        execute, plan = _EXECUTE(lambda *_: None), 0
    elif library():
        execute, plan = library()[1], _plan(count, points, direction)
    else:
        source, target = (modes, grid) if direction == TO_GRID else (grid, modes)
        of_pyfftw = _wrapped(source, target, direction)()
        execute, plan = _EXECUTE(lambda *_: of_pyfftw.execute()), 0
    return Transform(execute, plan, cutoff, modes.view(complex), grid)


@internal
def to_grid(z: np.ndarray, fftw: Transform) -> None:
    """From these mode rows, into `fftw.grid`. FFTW keeps its source, and so the zeros above M."""
    if not len(z):
        return
    cutoff, points = fftw.cutoff, fftw.modes.shape[1]
    for row in range(len(z)):
        for k in range(cutoff + 1):
            fftw.modes[row, k] = number(z, row, cutoff + k)
        for i in range(cutoff):  # k = i − M
            fftw.modes[row, unsigned(points - cutoff + i)] = number(z, row, i)
    fftw.execute(fftw.plan, fftw.modes.ctypes.data, fftw.grid.ctypes.data)


@internal
def to_modes(fftw: Transform, z: np.ndarray) -> None:
    """From `fftw.grid`, into these mode rows. The modes above M are dropped."""
    if not len(z):
        return
    fftw.execute(fftw.plan, fftw.grid.ctypes.data, fftw.modes.ctypes.data)
    cutoff, points = fftw.cutoff, fftw.modes.shape[1]
    for row in range(len(z)):
        for k in range(cutoff + 1):
            put(z, row, cutoff + k, fftw.modes[row, k])
        for i in range(cutoff):  # k = i − M
            put(z, row, i, fftw.modes[row, unsigned(points - cutoff + i)])
