"""The cache of compiled code is only an optimisation."""

import ast
import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from support import unwarned

import fluctlanes as fl
from fluctlanes.ensemble import cache, jit

HEAD = "from typing import NamedTuple\nfrom fluctlanes.ensemble.jit import compiled, inlined\n"
SOURCES = {
    "toy_constants": "SCALE = 3",
    "toy_types": "class Pair(NamedTuple):\n    a: int\n    b: int",
    "toy_helper": "from toy_constants import SCALE\n"
    "@inlined\ndef scaled(x):\n    return SCALE * x + 1",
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
        monkeypatch.setattr(cache, "_imported", {})  # as in a new process
        loop = importlib.import_module("toy_loop").loop
        return loop(importlib.import_module("toy_types").Pair(2, 5)), bool(loop.stats.cache_hits)

    assert fresh() == (7, False)
    return fresh


def test_code_is_compiled_again_whenever_its_sources_change(run):
    assert run() == (7, True)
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
    for _ in range(2):
        assert [f(1) for f in (factory(2), factory(3))] == [2, 3]


def test_an_edit_after_the_import_does_not_spoil_the_cache(run, tmp_path):
    """This process compiles the old code, which must not pass for that of the edited file."""
    for path in tmp_path.rglob("*.nbc"):
        path.unlink()
    for name in SOURCES:
        sys.modules.pop(name, None)
    loop = importlib.import_module("toy_loop").loop
    (tmp_path / "toy_constants.py").write_text(HEAD + "SCALE = 4")
    assert loop(importlib.import_module("toy_types").Pair(2, 5)) == 7
    assert run("SCALE = 3", "SCALE = 4") == (9, False)


def imported_files(tree, package):
    """The package's file behind each name that a module imports."""
    files = {}
    for node in tree.body:
        if isinstance(node, ast.ImportFrom) and node.level:
            module = importlib.import_module("." * node.level + (node.module or ""), package)
            for alias in node.names:
                thing = getattr(module, alias.name)
                files[alias.asname or alias.name] = Path(
                    getattr(thing, "__file__", module.__file__)
                )
    return files


def test_compiled_code_reads_only_from_the_files_in_its_digest():
    root, checked = Path(fl.__file__).parent, 0
    for path in [*(root / "particles").rglob("*.py"), *(root / "spde").rglob("*.py")]:
        parts = path.relative_to(root.parent).with_suffix("").parts
        module = importlib.import_module(".".join(parts))
        tree = ast.parse(path.read_text(encoding="utf-8"))
        files = imported_files(tree, ".".join(parts[:-1]))
        for node in tree.body:
            if isinstance(node, ast.FunctionDef) and hasattr(getattr(module, node.name), "py_func"):
                names = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
                read = {files[name] for name in names if name in files}
                assert read <= set(cache.sources(path)), f"{node.name} in {path}"
                checked += 1
    assert checked > 50


@pytest.mark.parametrize("change", ["class renamed", "constructor changed", "option gone"])
def test_loops_still_compile_if_numbas_private_parts_change(change, monkeypatch):
    caching = numba.core.caching
    if change == "class renamed":
        monkeypatch.delattr(caching, "FunctionCache")
        monkeypatch.delitem(sys.modules, cache.__name__)
        monkeypatch.delattr(fl.ensemble, "cache")
    elif change == "constructor changed":
        monkeypatch.setattr(caching.Cache, "__init__", lambda self, function, options: None)
    else:
        monkeypatch.setattr(jit, "_is_known", lambda option: False)
    assert jit._compiler()(lambda x: 3 * x)(2) == 6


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


@unwarned
def test_a_new_road_compiles_nothing_once_one_like_it_has_run():
    def run(states, moves):
        model = fl.Model(60, m=2, road=fl.Road(states, moves))
        for simulate in (fl.particles.simulate, fl.spde.simulate):
            simulate(model, duration=2, replicas=2, seed=1)

    def move(source, target):
        return {"from": source, "to": target, "rate": 1, "incentive": 1}

    states = {"a": {"lanes": [0]}, "b": {"lanes": [1], "free_speed": 1.2}}
    moves = [move("a", "b"), move("b", "a")]
    run(states, moves)
    states |= {"c": {"lanes": [2]}, "lorry": {"lanes": [0], "size": 2, "share": 0.2}}
    with numba.core.event.install_recorder("numba:compile") as compiled:
        run(states, [*moves, move("b", "c"), move("c", "a")])
    assert not {event.data["dispatcher"] for _, event in compiled.buffer}
