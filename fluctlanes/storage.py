"""Saves results as netCDF, atomically, and reads them back."""

from __future__ import annotations

import contextlib
import io
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from . import checks
from .errors import InputError
from .version import FORMAT_VERSION

PathLike = str | os.PathLike[str]


def save(result: xr.Dataset, path: PathLike, *, force: bool = False) -> None:
    """Write a result as netCDF. The file appears whole, or not at all.

    Parameters
    ----------
    result : xarray.Dataset
        What a solver, :func:`validate` or :func:`sweep` returned.
    path : str or path
        Missing folders are made.
    force : bool
        Replace a file that holds something else. Without it, only the same result, or an
        interrupted run with the same settings, is replaced.

    Examples
    --------
    >>> result = fl.theory.predict(fl.Model())
    >>> fl.save(result, "theory.nc")
    >>> fl.load("theory.nc").identical(result)
    True
    """
    if not isinstance(result, xr.Dataset) or "format_version" not in result.attrs:
        raise InputError(
            f"Cannot save this {type(result).__name__}: it is not a fluctlanes result with its "
            "attributes. Call save(result, path), or use xarray's to_netcdf for derived data."
        )
    path = netcdf_path(path)
    if not checks.flag("force", force) and path.is_file() and not replaceable(path, result):
        raise occupied(path)
    try:
        content = encode(result)
    except Exception as error:  # each layer of the writer has its own type
        raise InputError(
            f"netCDF cannot hold this result: {error}. Keep what you add to real numbers and text."
        ) from error
    with atomic(path) as temporary:
        temporary.write_bytes(content)


def load(path: PathLike) -> xr.Dataset:
    """Read a saved result into memory.

    Examples
    --------
    >>> fl.save(fl.theory.predict(fl.Model(lanes=3)), "three.nc")
    >>> fl.load("three.nc").sizes["lane"]
    3
    """
    path = as_path(path)
    if not path.is_file():
        what = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {what}. Give the path of a .nc file that fluctlanes saved.")
    try:
        result = xr.load_dataset(path, engine="h5netcdf", decode_times=False)
    except PermissionError:
        raise InputError(f"{path} cannot be read: permission denied.") from None
    except Exception as error:  # HDF5 reports damage through many types
        raise InputError(
            f"{path} is truncated, damaged or not a netCDF-4 file. Copy it again or rerun the job."
        ) from error
    result.attrs = {
        k: v.item() if getattr(v, "shape", None) == () else v for k, v in result.attrs.items()
    }
    version = result.attrs.get("format_version")
    if not isinstance(version, int) or version < 1 or "solver" not in result.attrs:
        raise InputError(f"{path} is netCDF, but fluctlanes did not save it. Open it with xarray.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade fluctlanes."
        )
    return result.drop_encoding()


def encode(result: xr.Dataset) -> bytes:
    """The file's bytes. HDF5 can crash on a full disk, so Python does the writing."""
    # Checksums turn silent damage to the numbers into an error on loading.
    encoding = {
        name: {"fletcher32": True}
        for name, variable in result.variables.items()
        if variable.ndim and variable.size and variable.dtype.kind in "fi"
    }
    # `to_netcdf` would ask any Dask cluster in use for a lock on the buffer, and fail.
    buffer = io.BytesIO()
    with xr.backends.H5NetCDFStore.open(buffer, mode="w", lock=False) as store:
        result.dump_to_store(store, encoding=encoding)
    return buffer.getvalue()


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise InputError(f"The path is {checks.brief(path)}, but must be a file's name.")
    return Path(os.path.expanduser(path))


def netcdf_path(name: PathLike) -> Path:
    """Refuse a name that promises something else."""
    path = as_path(name)
    if path.suffix.lower() in (".csv", ".json", ".pdf", ".png") or str(name).endswith("/"):
        raise InputError(f"The result would be netCDF, but {name} says otherwise. End it in .nc.")
    return path


def occupied(path: Path) -> InputError:
    return InputError(
        f"{path} already holds a different result. Choose another path, or replace it with "
        "--force (force=True in Python)."
    )


def replaceable(path: Path, result: xr.Dataset) -> bool:
    """Whether writing `result` over this file would lose nothing."""
    try:
        old = load(path)
    except InputError:
        return False
    if any(
        old.attrs.get(name) != result.attrs.get(name) for name in ("solver", "model", "options")
    ):
        return False
    if not old.attrs.get("complete", 1):
        starts = [name for name in old if str(name).startswith("initial_")]
        same = all(name in result and old[name].equals(result[name]) for name in starts)
        return same and bool(result.attrs.get("complete", 1))
    try:
        xr.testing.assert_allclose(old, result, rtol=1e-9, atol=1e-14)
    except AssertionError:
        return False
    return True


@contextlib.contextmanager
def _beside(path: Path) -> Iterator[Path]:
    """A scratch name in the same folder, removed afterwards; OS errors become readable."""
    temporary = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file in it.")
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
    except OSError as error:
        reason = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"Cannot write {path}: {reason or error}. Choose a writable folder with free space."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yields a scratch path to write, which then takes the place of `path` in one step."""
    with _beside(path) as temporary:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)


def check_writable(path: Path) -> None:
    """Fail now, rather than after a long run."""
    with _beside(path) as temporary:
        temporary.write_bytes(b"\0")
