"""Finding FFTW's own functions, and planning with them while pyFFTW plans too."""

import ctypes
import functools
import operator
import sys
import threading
from pathlib import Path

import numpy as np
import pyfftw
import pytest

from fluctlanes.spde.engine import fourier

pytestmark = pytest.mark.skipif(not fourier.library(), reason="FFTW's functions are hidden here")


def plan_with(planner, monkeypatch):
    monkeypatch.setattr(fourier, "library", lambda: (planner, None))
    fourier._plan.__wrapped__(2, 12, "FFTW_FORWARD")


def test_planning_is_safe_beside_pyfftws_own(monkeypatch):
    """Our planner must wait for a plan under way, which shows in the wisdom that it leaves."""
    source, target = (pyfftw.ones_aligned(2 * 3 * 5 * 7 * 11, complex) for _ in range(2))
    options = {"flags": ["FFTW_MEASURE"]}  # which takes a tenth of a second
    theirs = threading.Thread(target=pyfftw.FFTW, args=(source, target), kwargs=options)
    before, seen = pyfftw.export_wisdom(), []
    theirs.start()
    while source[0] == 1 and theirs.is_alive():  # its trial transforms overwrite the arrays
        theirs.join(0.001)
    plan_with(lambda *_: seen.append(pyfftw.export_wisdom()), monkeypatch)
    theirs.join()
    after = pyfftw.export_wisdom()
    pyfftw.forget_wisdom()
    pyfftw.import_wisdom(before)
    assert seen == [after] != [before]


def test_no_other_thread_can_begin_between_pyfftws_plan_and_ours(monkeypatch):
    """Python may switch threads between any two bytecodes, so there must be none."""
    events = []

    def trace(frame, event, _):
        if frame.f_code.co_filename != fourier.__file__:
            return None
        events.append(event)
        return trace

    monkeypatch.setattr(fourier, "_wrapped", lambda *_: functools.partial(events.append, "theirs"))
    before = sys.gettrace()
    sys.settrace(trace)
    try:
        plan_with(lambda *_: events.append("ours"), monkeypatch)
    finally:
        sys.settrace(before)
    assert events[events.index("theirs") + 1] == "ours"


def test_no_other_thread_runs_while_we_plan():
    points, ticks, done = 100_003, [], threading.Event()  # a prime, which is slow to plan
    source, target = fourier.rows(1, points), fourier.rows(1, points)
    sides = [value for array in (source, target) for value in (array.ctypes.data, 0, 1, points)]
    size = ctypes.pointer(ctypes.c_int(points))
    plan = functools.partial(fourier.library()[0], 1, size, 1, *sides, 1, fourier._ESTIMATE)

    def tick():
        while not done.wait(1e-5):
            ticks.append(1)

    other = threading.Thread(target=tick)
    other.start()
    first, _, last = map(operator.call, [ticks.__len__, plan, ticks.__len__])
    done.set()
    other.join()
    assert first == last


def test_on_windows_the_functions_are_in_a_dll_beside_the_module(tmp_path, monkeypatch):
    """The names are those in pyFFTW's wheels, and only the double-precision DLL has ours."""
    load = ctypes.CDLL
    real = fourier._library_files()[-1]

    def as_on_windows(path):
        return load(str(real)) if Path(path).name == "libfftw3-3.dll" else ctypes.pythonapi

    for name in ("libfftw3-3.dll", "libfftw3f-3.dll", "libfftw3l-3.dll"):
        (tmp_path / name).touch()
    monkeypatch.setattr(pyfftw.pyfftw, "__file__", str(tmp_path / "pyfftw.cp312-win_amd64.pyd"))
    monkeypatch.setattr(ctypes, "CDLL", as_on_windows)
    monkeypatch.setattr(fourier, "library", fourier.library.__wrapped__)
    fftw = fourier.transform(2, 9, 30, fourier.TO_GRID)
    assert fftw.plan  # which only FFTW's own function is given
    fftw.modes[:] = np.random.default_rng(1).random(fftw.modes.shape)
    fftw.execute(fftw.plan, fftw.modes.ctypes.data, fftw.grid.ctypes.data)
    expected = np.fft.ifft(fftw.modes, norm="forward")
    np.testing.assert_allclose(fftw.grid.view(complex), expected, atol=1e-12)

    (tmp_path / "libfftw3-3.dll").unlink()
    assert fourier.library() == ()
