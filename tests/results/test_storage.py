import errno
import json
import pathlib

import numpy as np
import pytest
import xarray as xr
from support import DATA

import fluctlanes as fl

pytestmark = pytest.mark.usefixtures("empty_folder")  # a save that fails leaves a spare file


@pytest.fixture
def result():
    return fl.moments.evolve(fl.Model(20), [0.5, 1], correlations=True)


@pytest.fixture
def saved(result, tmp_path):
    fl.save(result, tmp_path / "new" / "résultat.nc")
    return tmp_path / "new" / "résultat.nc"


def test_round_trip(result, saved):
    xr.testing.assert_identical(fl.load(saved), result)
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize(
    "path", sorted((DATA / "format1").glob("*.nc")), ids=lambda path: path.stem
)
def test_files_of_format_1_open_whole(path):
    contents = json.loads((DATA / "format1" / "contents.json").read_text())[path.name]
    result = fl.load(path)
    assert result.attrs["format_version"] == 1
    assert set(contents) == set(result.variables) - {"level"}
    for name, total in contents.items():
        if total is not None:
            assert float(result[name].sum()) == pytest.approx(total, rel=1e-12)


def test_a_different_result_is_replaced_only_by_force(result, saved):
    fl.save(result, saved)
    other = fl.theory.predict(fl.Model())
    for different in (other, result.assign(spectrum=2 * result.spectrum)):
        with pytest.raises(fl.InputError, match="--force"):
            fl.save(different, saved)
    xr.testing.assert_identical(fl.load(saved), result)
    fl.save(other, saved, force=True)
    xr.testing.assert_identical(fl.load(saved), other)


def test_a_finished_run_replaces_its_interrupted_self_but_not_the_reverse(result, tmp_path):
    partial = result.assign(spectrum=2 * result.spectrum).assign_attrs(complete=0)
    fl.save(partial, tmp_path / "run.nc")
    fl.save(result, tmp_path / "run.nc")
    with pytest.raises(fl.InputError, match="different result"):
        fl.save(partial, tmp_path / "run.nc")


def test_an_interrupted_run_from_another_start_is_kept(result, tmp_path):
    fl.save(result.assign(initial_lane=0).assign_attrs(complete=0), tmp_path / "run.nc")
    with pytest.raises(fl.InputError, match="different result"):
        fl.save(result.assign(initial_lane=1), tmp_path / "run.nc")


def test_a_full_disk_leaves_the_old_file(result, saved, monkeypatch):
    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pathlib.Path, "write_bytes", write_half)
    with pytest.raises(fl.InputError, match="No space left"):
        fl.save(fl.theory.predict(fl.Model()), saved, force=True)
    xr.testing.assert_identical(fl.load(saved), result)
    assert list(saved.parent.iterdir()) == [saved]


def test_unusable_files_are_explained(result, saved, tmp_path):
    content, path = saved.read_bytes(), tmp_path / "bad.nc"
    with pytest.raises(fl.InputError, match="does not exist"):
        fl.load(path)
    number = np.float64(result.spectrum[1, 0, 3]).tobytes()
    for damaged in (
        b"",
        b"a,b\n1,2\n",
        content[: len(content) // 2],
        content.replace(number, bytes(8)),
    ):
        path.write_bytes(damaged)
        with pytest.raises(fl.InputError, match="truncated, damaged"):
            fl.load(path)
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(fl.InputError, match="did not save it"):
        fl.load(path)
    fl.save(result.assign_attrs(format_version=99), path, force=True)
    with pytest.raises(fl.InputError, match=r"format 99.*Upgrade"):
        fl.load(path)


def test_damage_anywhere_is_refused(result, saved):
    whole = saved.read_bytes()
    places = [
        whole.index(b'"rate": 1.0') + 8,
        whole.index(result.equispaced_velocity.values.tobytes()),
    ]
    places += [*range(0, 64), *range(64, len(whole), 997), *range(len(whole) - 64, len(whole))]
    flipped = (whole[:i] + bytes([whole[i] ^ 2]) + whole[i + 1 :] for i in places)
    for damaged in (*flipped, whole[:-512] + bytes(512)):
        saved.write_bytes(damaged)
        with pytest.raises(fl.InputError, match="damaged"):
            fl.load(saved)


@pytest.mark.parametrize("how", ["h5netcdf", "scipy", "in place"])
def test_a_file_that_was_edited_with_xarray_opens(result, saved, how):
    edited = xr.load_dataset(saved)
    assert edited.identical(result)
    edited["equispaced_velocity"] += 1
    if how == "in place":
        edited[["equispaced_velocity"]].to_netcdf(saved, mode="a")
    else:
        edited.to_netcdf(saved, engine=how)
    assert fl.load(saved).equals(edited)


def test_a_file_that_is_locked_opens(result, saved):
    fcntl = pytest.importorskip("fcntl")
    with saved.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert fl.load(saved).identical(result)


@pytest.mark.parametrize("complete", [0, 1])
def test_what_a_user_added_is_not_replaced(complete, tmp_path):
    result = fl.theory.predict(fl.Model(), modes=1)
    old = result.assign_attrs(complete=complete)
    for edited in (old.assign(mine=1.0), old.assign_coords(site="A1"), old.assign_attrs(note="!")):
        fl.save(edited, tmp_path / "r.nc", force=True)
        with pytest.raises(fl.InputError, match="different result"):
            fl.save(result, tmp_path / "r.nc")


def test_a_validation_of_the_first_release_has_levels():
    result = fl.load(DATA / "format1" / "validate.nc")
    assert result.sel(level="particles").slowdown == result.slowdown.loc["particles"]


def test_unusable_targets_are_explained(result, saved):
    with pytest.raises(fl.InputError, match="is a folder"):
        fl.save(result, saved.parent)
    with pytest.raises(fl.InputError, match="cannot hold"):
        fl.save(result.assign_attrs(note=None), saved.with_name("noted.nc"))
    with pytest.raises(fl.InputError, match="Cannot write"):
        fl.save(result, saved / "inside.nc")
    with pytest.raises(fl.InputError, match=r"save\(result, path\)"):
        fl.save(saved, result)


def test_a_result_is_saved_if_xarray_drops_its_stores(result, tmp_path, monkeypatch):
    monkeypatch.delattr(xr.Dataset, "dump_to_store")
    fl.save(result, tmp_path / "run.nc")
    xr.testing.assert_identical(fl.load(tmp_path / "run.nc"), result)
