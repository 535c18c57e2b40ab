"""The package's shape: which way imports point, what importing does, and what is public."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import fluctlanes as fl

ROOT = Path(fl.__file__).parent
LAYERS = [
    {"version", "messages", "errors", "interrupts", "checks", "toml_files"},
    {"model"},
    {"linear"},
    {"results"},
    {"theory", "moments", "ensemble"},
    {"particles", "spde"},
    {"validation"},
    {"studies"},
    {"symbolic"},
    {"reports", "plot"},
    {"cli"},
    {"__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def test_imports_point_one_way():
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        if parts == ("__init__",):
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module] if node.module else [alias.name for alias in node.names]:
                    assert RANK[name.split(".")[0]] <= RANK[parts[0]], f"{path} imports {name}"


def python(code):
    subprocess.run([sys.executable, "-c", code], check=True)


def test_heavy_libraries_load_only_when_needed():
    python(
        """
import sys
import fluctlanes as fl, fluctlanes.cli
assert not {"numpy", "xarray"} & set(sys.modules)
fl.theory.predict(fl.Model(kernel="gaussian"))
assert not {"numba", "sympy", "matplotlib", "pyfftw"} & set(sys.modules)
"""
    )


@pytest.mark.parametrize("first", ["", "import xarray"])
def test_a_command_starts_without_dask_unless_xarray_came_first(first):
    python(
        f"""
import sys
{first}
from fluctlanes.cli import main
sys.argv = ["fluctlanes", "predict"]
try:
    main()
except SystemExit as ending:
    assert not ending.code
assert "dask.array" not in sys.modules or {bool(first)}
"""
    )


def test_importing_changes_no_global_state():
    python(
        """
import os, warnings
import matplotlib, numpy, pyfftw

def state():
    return (
        numpy.geterr(), numpy.get_printoptions(), numpy.random.get_state()[1].tolist(),
        dict(dict.items(matplotlib.rcParams)), pyfftw.export_wisdom(), pyfftw.config.NUM_THREADS,
        pyfftw.config.PLANNER_EFFORT, pyfftw.interfaces.cache.is_enabled(),
    )

before = state()
from fluctlanes import *
assert state() == before
"""
    )
