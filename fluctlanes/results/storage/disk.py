"""Writes a file whole or not at all, keeping the links and permissions of one that it replaces.

It takes no locks, since the file systems of many clusters have none.
"""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import stat
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from ... import interrupts
from ...errors import InputError

PathLike = str | os.PathLike[str]
_REMEDY = "Choose another path, or replace it with --force (force=True in Python)."
#: Seconds to wait before each new try at a rename. On Windows a virus scanner or an indexer may
#: hold a new file for a moment; a program that shows the file holds it for good.
_PAUSES = (0.02, 0.08, 0.2)


class Occupied(InputError):
    """A file is in the way that may be replaced only by force."""


def occupied(path: Path) -> Occupied:
    return Occupied(f"{path} already holds a different result. {_REMEDY}")


def check_writable(path: Path) -> None:
    """Fail now, rather than after a long run."""
    with _beside(path) as (target, temporary):
        temporary.write_bytes(b"\0")
        if old := _status(target):
            folder, me = target.parent.stat(), temporary.stat().st_uid
            guarded = folder.st_mode & stat.S_ISVTX and me not in (old.st_uid, folder.st_uid)
            if (old.st_nlink > 1 or guarded) and not os.access(target, os.W_OK):
                raise InputError(
                    f"{path} is read-only, and has other names or another owner, so it cannot be "
                    "replaced. Choose another path."
                )


@contextlib.contextmanager
def atomic(path: Path, replace: bool | Callable[[], bool] = True) -> Iterator[Path]:
    """Yields a scratch path to write, which then takes the place of `path` in one step.

    If there is a file by then, `replace` says whether it may go; if not, `Occupied` is raised.
    """
    with _beside(path) as (target, temporary):
        old = _status(target)
        temporary.touch(0o600 if old else 0o666, exist_ok=False)  # the old one may be private
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        with interrupts.held():
            while not _create(target, temporary):
                old = _status(target)
                if old and replace is not True:
                    check_replaceable(path, replace and replace())
                if old and _identity(old) == _identity(_status(target)):  # or it is judged again
                    _replace(target, temporary, old)
                    break
            _sync(target.parent)


def check_replaceable(path: Path, loses_nothing: bool) -> None:
    """Refuse, unless this file can go without force."""
    if not loses_nothing:
        raise occupied(path)
    if not os.access(path, os.W_OK):
        raise Occupied(f"{path} is read-only. {_REMEDY}")


@contextlib.contextmanager
def _beside(path: Path) -> Iterator[tuple[Path, Path]]:
    """Where any links lead, and a scratch name in that folder. OS errors become readable."""
    temporary = None
    try:
        target = Path(os.path.realpath(path))
        temporary = target.parent / f".{uuid.uuid4().hex}.tmp"
        if (old := _status(path)) and stat.S_ISDIR(old.st_mode):
            raise InputError(f"{path} is a folder. Give the name of a file in it.")
        if old and not stat.S_ISREG(old.st_mode):
            raise InputError(f"{path} is a pipe or a device. Give the name of a file.")
        missing = [folder for folder in target.parents if not folder.exists()]
        target.parent.mkdir(parents=True, exist_ok=True)
        for folder in missing:
            _sync(folder.parent)
        _status(target)  # a name that is too long shows only once its folder is there
        yield target, temporary
    except OSError as error:
        raise _explained(error, path) from error
    finally:
        with contextlib.suppress(OSError):
            if temporary:
                temporary.unlink()


def _explained(error: OSError, path: Path) -> InputError:
    reason = error.strerror or error
    remedy = "Choose a writable folder with free space."
    if isinstance(error, FileExistsError | NotADirectoryError):
        reason = "a file is in the way"
    elif isinstance(error, PermissionError) and os.path.exists(path):
        remedy = "Close any program that has it open, or choose a writable folder."
    return InputError(f"Cannot write {path}: {reason}.", remedy)


def _rename(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except FileNotFoundError:
        return None


def _identity(status: os.stat_result | None) -> tuple[int, ...] | None:
    return status and (status.st_ino, status.st_size, status.st_mtime_ns)


def _create(target: Path, temporary: Path) -> bool:
    """Put the file there unless the name is taken. Of two processes, only one can."""
    try:
        try:
            os.link(temporary, target)
        except OSError:  # there may be no hard links here, so take the name with an empty file
            target.touch(exist_ok=False)
            try:
                _rename(temporary, target)
            except OSError:
                target.unlink()
                raise
    except FileExistsError:
        if target.is_symlink():  # made since the links were followed
            raise
        return False
    with contextlib.suppress(OSError):  # the file is saved, even if its scratch name must stay
        temporary.unlink()
    return True


def _replace(target: Path, temporary: Path, old: os.stat_result) -> None:
    if old.st_nlink > 1:
        _overwrite(target, temporary)
        return
    if hasattr(os, "chown"):
        for owner in (-1, old.st_uid):  # anyone may keep the group, but only root the owner
            with contextlib.suppress(OSError):
                os.chown(temporary, owner, old.st_gid)
    with contextlib.suppress(OSError):  # some file systems have no permissions
        shutil.copystat(target, temporary)  # with any access control list
        os.utime(temporary)
    try:
        _rename(temporary, target)
    except OSError as error:
        # A file that is mounted, or is another's in a shared folder, can still be written.
        if error.errno not in (errno.EBUSY, errno.EPERM):
            raise
        _overwrite(target, temporary)


def _overwrite(target: Path, temporary: Path) -> None:
    """In place, as a file with several names needs. A whole copy stays until that is done."""
    with target.open("rb+") as file:
        spare = temporary.replace(temporary.with_suffix(".whole"))
        try:
            with spare.open("rb") as source:
                shutil.copyfileobj(source, file)
            file.truncate()
            os.fsync(file.fileno())
        except OSError as error:
            with contextlib.suppress(OSError):
                file.close()
            raise OSError(error.errno, f"{error.strerror}; the new file is in {spare}") from error
    spare.unlink()


def _sync(folder: Path) -> None:
    """Make a new name survive a power cut, where a folder can be synced."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
