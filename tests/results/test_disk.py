"""Replacing a file keeps what belongs to it, and two writers cannot both win."""

import errno
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from support import invoke

import fluctlanes as fl
from fluctlanes.results import storage

pytestmark = [
    pytest.mark.usefixtures("empty_folder"),
    pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions"),
]


def write(name, text, replace=True):
    with storage.atomic(Path(name), replace) as temporary:
        temporary.write_text(text)


def contents():
    return {path.name: path.read_text() for path in Path().iterdir()}


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_links_are_kept(link):
    write("real", "the old text")
    link("real", "link")
    write("link", "new")
    assert contents() == {"real": "new", "link": "new"}
    assert os.path.samefile("real", "link")


def test_a_dangling_link_is_followed_and_a_loop_refused():
    os.symlink("real", "link")
    write("link", "new", replace=False)
    assert Path("link").is_symlink() and Path("real").read_text() == "new"
    os.symlink("loop", "loop")
    with pytest.raises(fl.InputError, match="Cannot write loop"):
        write("loop", "new")


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_permissions_are_kept_and_the_scratch_file_is_no_more_open(mode):
    write("file", "old")
    os.chmod("file", mode)
    with storage.atomic(Path("file")) as temporary:
        temporary.write_text("new")
        assert not temporary.stat().st_mode & 0o077
    assert stat.S_IMODE(os.stat("file").st_mode) == mode
    assert contents() == {"file": "new"}


def test_a_read_only_file_needs_force(monkeypatch):
    write("file", "old")
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)  # root ignores the mode
    with pytest.raises(fl.InputError, match=r"read-only.*--force"):
        write("file", "new", lambda: True)
    assert contents() == {"file": "old"}
    os.link("file", "link")
    with pytest.raises(fl.InputError, match="has other names"):
        storage.check_writable(Path("link"))


def test_a_pipe_and_impossible_names_are_refused_before_the_run():
    os.mkfifo("pipe")
    assert "pipe or a device" in invoke("predict --out pipe --force", 2).stderr
    assert Path("pipe").is_fifo()
    assert not invoke(f"predict --out new/{'x' * 300}.nc", 2).stdout
    with pytest.raises(fl.InputError, match="a file's name"):
        fl.load("a\0b")


def test_a_failed_write_in_place_leaves_a_whole_copy(monkeypatch):
    def full(source, target):
        raise OSError(errno.ENOSPC, "No space left on device")

    write("real", "old")
    os.link("real", "link")
    monkeypatch.setattr(shutil, "copyfileobj", full)
    with pytest.raises(fl.InputError, match=r"No space left.*\.whole"):
        write("link", "new")
    assert sorted(contents().values()) == ["new", "old", "old"]


@pytest.mark.parametrize("links", [True, False])
def test_of_two_writers_only_one_gets_a_new_name(links, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not links:
        monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(storage.Occupied), storage.atomic(Path("file"), False) as temporary:
        temporary.write_text("slow")
        write("file", "quick", replace=False)
    assert contents() == {"file": "quick"}


def test_a_file_that_changes_while_it_is_judged_is_judged_again():
    def judge():
        was_old = Path("file").read_text() == "old"
        if was_old:
            write("file", "another's")
        return was_old

    write("file", "old")
    with pytest.raises(storage.Occupied):
        write("file", "mine", judge)
    assert contents() == {"file": "another's"}


@pytest.mark.parametrize("name", ["r.nc", "r.csv"])
def test_a_run_that_is_overtaken_is_saved_beside_the_other(name, monkeypatch):
    fsync = os.fsync

    def overtake(descriptor):
        monkeypatch.setattr(os, "fsync", fsync)
        Path(name).write_text("another's")

    monkeypatch.setattr(os, "fsync", overtake)
    assert f"saved as r-1{name[1:]}" in invoke(f"predict --modes 1 --out {name}", 2).stderr
    assert Path(name).read_text() == "another's"


def test_the_file_and_each_new_name_are_synced(monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    write("new/file", "text")
    assert synced == [os.stat(name).st_ino for name in (".", "new/file", "new")]


@pytest.mark.slow
def test_only_a_picture_that_was_drawn_from_the_data_is_replaced():
    line = "predict --modes 2 --out r.nc --plot r."
    for ending in ("png", "pdf", "png", "pdf"):
        invoke(line + ending)
    Path("r.png").write_bytes(b"\x89PNG of my own")
    assert "--force" in invoke(line + "png", 2).stderr


@pytest.mark.slow
def test_optimised_python_keeps_a_different_result():
    result = fl.theory.predict(fl.Model())
    fl.save(result.assign(spectrum=2 * result.spectrum), "r.nc")
    command = [sys.executable, "-B", "-O", "-m", "fluctlanes", "predict", "--out", "r.nc"]
    assert subprocess.run(command, capture_output=True).returncode == 2
    assert fl.load("r.nc").spectrum.equals(2 * result.spectrum)
