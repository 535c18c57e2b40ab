"""Whatever stops a save, the finished result is kept somewhere, and the error says where."""

import errno
import os
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from support import invoke

import fluctlanes as fl
from fluctlanes.cli import output, recipes, tidy_csv
from fluctlanes.results.storage import disk


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    for name in ("work", "home", "temporary"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "home")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setattr(disk, "_PAUSES", (0, 0))


@pytest.fixture(scope="module")
def result():
    return fl.theory.predict(fl.Model(), modes=1)


@pytest.fixture
def quick_pictures(monkeypatch):
    monkeypatch.setattr(fl.plot, "show", lambda result, figure: figure.set_size_inches(0.1, 0.1))


def hold_open(monkeypatch, *names, times=1000):
    """As on Windows, where nothing can be renamed over a file that a program has open."""
    replace, refusals = os.replace, iter(range(times))

    def guarded(source, target):
        if Path(target).name in names and next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    for name in names:
        Path(name).write_text("old")
    monkeypatch.setattr(os, "replace", guarded)


def fill(monkeypatch, *folders):
    """These folders take the one byte that a path is checked with, but no file."""
    write_bytes = Path.write_bytes

    def guarded(path, content):
        if len(content) > 1 and set(folders) & set(path.parts):
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_bytes(path, content)

    monkeypatch.setattr(Path, "write_bytes", guarded)


def spare_of(result, path, **options):
    with pytest.raises(fl.InputError) as caught:
        fl.save(result, path, **options)
    return Path(re.search(r"saved as (\S+\.nc)", str(caught.value))[1]), str(caught.value)


@pytest.mark.parametrize("command", ["predict", "sweep predict --rate 1,2"])
@pytest.mark.parametrize("suffix", [".csv", ".nc"])
def test_an_open_file_costs_neither_data_nor_picture(command, suffix, monkeypatch, quick_pictures):
    hold_open(monkeypatch, f"run{suffix}", "run.png")
    said = invoke(f"{command} --modes 1 --out run{suffix} --plot run.png --force", 2).stderr
    assert f"saved as run-1{suffix}" in said and "saved as run-1.png" in said
    assert "Close any program" in said
    assert b"slowdown" in Path(f"run-1{suffix}").read_bytes()
    assert Path("run-1.png").read_bytes().startswith(b"\x89PNG")
    assert Path(f"run{suffix}").read_text() == "old"
    assert len(list(Path().iterdir())) == 4


def test_a_file_that_is_held_for_a_moment_is_replaced(result, monkeypatch):
    hold_open(monkeypatch, "run.nc", times=2)
    fl.save(result, "run.nc", force=True)
    assert fl.load("run.nc").identical(result)


@pytest.mark.parametrize(
    ("full", "used"),
    [(["out"], "work"), (["work"], "home"), (["work", "home"], "temporary")],
)
def test_a_full_disk_sends_it_to_the_next_folder(full, used, result, monkeypatch):
    fill(monkeypatch, *full)
    spare, said = spare_of(result, "out/run.nc")
    assert spare.parent.name == used and "No space left" in said
    assert fl.load(spare).identical(result)


def test_with_no_room_anywhere_nothing_is_claimed(result, monkeypatch, tmp_path):
    fill(monkeypatch, tmp_path.name)
    with pytest.raises(fl.InputError, match=r"No space left.*No spare copy"):
        fl.save(result, "run.nc")
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.skipif(os.name != "posix", reason="Windows keeps a working folder in place")
def test_the_working_folder_may_be_gone(result):
    Path.cwd().rmdir()
    spare, _ = spare_of(result, "run.nc")
    assert spare.parent.name == "home" and fl.load(spare).identical(result)


@pytest.mark.parametrize("path", ["run.csv", "x" * 300 + ".nc", "a\0b", "."], ids=range(4))
def test_a_name_that_cannot_be_used(path, result):
    assert fl.load(spare_of(result, path)[0]).identical(result)


def test_saving_again_makes_no_more_spares_and_replaces_no_other(result):
    Path("run.nc").write_text("mine")
    Path("run-1.nc").write_text("mine too")
    assert spare_of(result, "run.nc")[0] == spare_of(result, "run.nc")[0] == Path("run-2.nc")
    assert Path("run-1.nc").read_text() == "mine too"


def test_what_netcdf_cannot_hold_does_not_cost_the_rest(result):
    odd = result.assign(mine=("lane", np.array([{"a": 1}, None]))).assign_attrs(note=None)
    odd["spectrum"] = odd.spectrum.assign_attrs(fit={"slope": 2})
    odd["a/b"] = 2.5
    spare, said = spare_of(odd, "run.nc")
    kept = fl.load(spare)
    assert kept[list(result)].equals(result) and kept.attrs["model"] == result.attrs["model"]
    assert kept.mine.values.tolist() == ["{'a': 1}", "None"] and kept["a_b"] == "2.5"
    assert (kept.attrs["note"], kept.spectrum.attrs["fit"]) == ("None", "{'slope': 2}")
    assert "'note' as text" in said and "'mine' as text" in said

    stacked = result.stack(pair=("lane", "other_lane"))
    kept = fl.load(spare_of(stacked, "stacked.nc")[0])
    assert kept.set_index(pair=["lane", "other_lane"]).equals(stacked)


@pytest.mark.parametrize(
    ("module", "function", "wish"),
    [(tidy_csv, "save", "--out run.csv"), (fl.plot, "show", "--plot run.png")],
    ids=["table", "picture"],
)
def test_what_cannot_be_made_is_kept_as_netcdf(module, function, wish, result, monkeypatch):
    def fail(*_, **__):
        raise MemoryError

    monkeypatch.setattr(module, function, fail)
    assert "saved as run-1.nc" in invoke(f"predict --modes 1 {wish}", 2).stderr
    assert fl.load("run-1.nc").identical(result)


def test_a_result_that_can_only_be_printed_and_is_not(result, monkeypatch):
    class Full:
        def write(self, text):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("sys.stdout", Full())
    with pytest.raises(fl.FluctlanesError, match=r"Cannot print.*saved as result-1\.nc"):
        output.deliver(result, {}, None)
    assert fl.load("result-1.nc").identical(result)


def test_the_figures_go_on_after_one_that_cannot_be_saved(result, monkeypatch):
    monkeypatch.setattr(recipes, "run", lambda *_, **__: result)
    for name in ("traces", "lanes"):
        blank = recipes.RECIPES[name]._replace(paint=lambda _, figure: figure.set_size_inches(1, 1))
        monkeypatch.setitem(recipes.RECIPES, name, blank)
    hold_open(monkeypatch, "traces.nc")
    said = invoke("figures --only traces,lanes --out . --force", 2).stderr
    assert "saved as traces-1.nc" in said and fl.load("traces-1.nc").identical(result)
    assert all(Path(name).exists() for name in ("traces.png", "lanes.nc", "lanes.png"))


def test_a_sweep_goes_on_when_its_store_is_full(monkeypatch):
    def sweep():
        return fl.sweep(fl.theory.predict, fl.Model(), {"rate": [1, 2]}, modes=1, store="points")

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="fluctlanes-points") as w:
        fill(patch, "points")
        first = sweep()
    assert len(w) == 1 and (first.point_status == "ok").all()
    for path in Path("fluctlanes-points").iterdir():
        path.rename(Path("points", path.name))
    monkeypatch.setattr("fluctlanes.studies.execution.solve", None)  # nothing is left to solve
    assert sweep().identical(first)
