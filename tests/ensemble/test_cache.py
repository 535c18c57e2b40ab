"""The cache of compiled code is only an optimisation."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from support import unwarned

import fluctlanes as fl
from fluctlanes.ensemble import jit

HEAD = "from typing import NamedTuple\nfrom fluctlanes.ensemble.jit import compiled, inlined\n"
SOURCES = {
    "toy_constants": "SCALE = 3",
    "toy_types": "class Pair(NamedTuple):\n    a: int\n    b: int",
    "toy_helper": "from toy_constants import SCALE\n"
    "@inlined\ndef scaled(x):\n    return SCALE * x + 1\ndef a():\n    return 7",
    "toy_loop": "import toy_helper\n@compiled\ndef loop(p):\n    return toy_helper.scaled(p.a)",
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports the toy modules afresh after an edit; gives the answer, and whether it was cached."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    sources = dict(SOURCES)

    def fresh(old="", new=""):
        for name in sources:
            sources[name] = sources[name].replace(old, new)
            (tmp_path / f"{name}.py").write_text(HEAD + sources[name])
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        loop = importlib.import_module("toy_loop").loop
        return loop(importlib.import_module("toy_types").Pair(2, 5)), bool(loop.stats.cache_hits)

    assert fresh() == (7, False)
    return fresh


def test_code_is_compiled_again_just_when_something_in_it_changed(run):
    assert run() == (7, True)
    assert run("return 7", "return 8") == (7, True)  # toy_helper.a, which is not p.a
    assert run("x + 1", "x + 2") == (8, False)
    assert run("SCALE = 3", "SCALE = 4") == (10, False)
    assert run("a: int\n    b: int", "b: int\n    a: int") == (22, False)
    assert run() == (22, True)


def test_a_damaged_or_foreign_file_is_replaced(run, tmp_path):
    (path,), (other,) = (tmp_path.rglob(f"{name}-*.nbc") for name in ("loop", "scaled"))
    whole = path.read_bytes()
    flipped = whole[:2000] + bytes([whole[2000] ^ 1]) + whole[2001:]
    for content in (b"", whole[: len(whole) // 2], flipped, other.read_bytes()):
        path.write_bytes(content)
        assert run() == (7, False)
    assert run() == (7, True)


def test_a_cache_that_cannot_be_written_is_done_without(run, tmp_path, monkeypatch):
    (path,) = tmp_path.rglob("loop-*.nbc")
    path.unlink()
    path.mkdir()
    assert run() == (7, False)

    def full(path, content):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert run("x + 1", "x + 2") == (8, False)


def test_the_functions_of_one_factory_are_kept_apart(tmp_path, monkeypatch):
    def factory(scale):
        return jit.compiled(lambda x: scale * x)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    for hits in (0, 1):
        functions = [factory(2), factory(3)]
        assert [(f(1), len(f.stats.cache_hits)) for f in functions] == [(2, hits), (3, hits)]


JOBS = """[
    float(solver(fl.Model(8, **model), duration=0.4, replicas=2, seed=1, **more).slowdown)
    for solver in (fl.particles.simulate, fl.spde.simulate)
    for model in ({}, {"kernel": "gaussian"}, {"change_time": 0.1, "incentive": 2})
    for more in ({"burn_in": 0.1}, {"lags": [0, 0.1], "distances": "auto"})
]"""


@pytest.mark.slow
@unwarned
def test_a_small_job_gives_the_same_without_the_compiler():
    done = subprocess.run(
        [sys.executable, "-c", f"import fluctlanes as fl; print(*{JOBS})"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "RuntimeWarning" not in done.stderr, done.stderr
    assert list(map(float, done.stdout.split())) == pytest.approx(eval(JOBS, {"fl": fl}), rel=1e-6)


@pytest.mark.slow
@unwarned
def test_a_second_process_compiles_nothing():
    eval(JOBS, {"fl": fl})
    code = f"""if True:
        import fluctlanes as fl, numba.core.event
        with numba.core.event.install_recorder("numba:compile") as compiled:
            {JOBS}
        print(*{{event.data["dispatcher"] for _, event in compiled.buffer}})"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not done.stdout.strip()
