"""Saves results as netCDF, and reads them back.

A saved file ends in a seal: a hash of all its bytes, after the end of its HDF5 data. Other
programs ignore the seal, and drop it when they write, so damage is told from an edit.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from ... import checks, interrupts
from ...errors import InputError
from ...version import FORMAT_VERSION
from ..texts import POINT_DETAILS
from .disk import PathLike, atomic
from .rescue import Format, rescued

_SEAL = b"fluctlanes-sha256"
_SEAL_SIZE = len(_SEAL) + 32
_IDENTITY = ("solver", "model", "options", "units")
_OTHER_FORMATS = (".csv", ".gif", ".json", ".pdf", ".png", ".svg")
_WORDING = ("version", "format_version", "warnings", "warning_details", "summary")


def save(result: xr.Dataset, path: PathLike, *, force: bool = False) -> None:
    """Write a result as netCDF. The file appears whole, or not at all.

    Parameters
    ----------
    result : xarray.Dataset
        What a solver, :func:`validate` or :func:`sweep` returned.
    path : str or path
        Missing folders are made. A file that is replaced keeps its links and permissions.
    force : bool
        Replace a file that holds something else. Without it, only the same result, or an
        interrupted run with the same settings, is replaced.

    Raises
    ------
    InputError
        If the file cannot be written. The result is then kept in a spare file, which the message
        names: beside `path`, or else in the working, home or temporary folder.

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
    wanted = Path("result.nc")  # for a spare file's name, if `path` is no name at all
    try:
        wanted = checks.as_path(path)
        _write(result, netcdf_path(path), checks.flag("force", force))
    except InputError as error:
        raise rescued(error, wanted, netcdf_formats(result)) from error.__cause__


def _write(result: xr.Dataset, path: Path, force: bool = False) -> None:
    try:
        content = encode(result)
    except Exception as error:  # each layer of the writer has its own type
        raise InputError(
            f"netCDF cannot hold this result: {error}.",
            "Keep what you add to real numbers and text.",
        ) from error
    with atomic(path, force or (lambda: replaceable(path, result))) as temporary:
        temporary.write_bytes(content)


def netcdf_formats(result: xr.Dataset) -> Iterator[Format]:
    """For a spare file: the whole result, or failing that, as much as netCDF can hold."""
    yield Format(".nc", functools.partial(_write, result))
    held, changes = _made_encodable(result)
    if changes:
        yield Format(".nc", functools.partial(_write, held), f", with {', '.join(changes)}")


def _made_encodable(result: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """A copy in which whatever netCDF refuses is text, or is left out; and what was changed."""
    changes = []

    def attributes(given: dict, owner: str) -> dict:
        kept = {}
        for name, value in given.items():
            label = f"the attribute {name!a}{owner}"
            if _can_encode(xr.Dataset(attrs={name: value})):
                kept[name] = value
            elif _can_encode(xr.Dataset(attrs={str(name): ascii(value)})):
                kept[str(name)] = ascii(value)
                changes.append(f"{label} as text")
            else:
                changes.append(f"{label} left out")
        return kept

    for dim in result.dims:
        if dim in result.xindexes and result.xindexes.is_multi(dim):  # as `stack` makes
            result = result.reset_index(dim)
            changes.append(f"the index of {dim!a} as plain coordinates")
    held = xr.Dataset(attrs=attributes(result.attrs, ""))
    for name, given in result.variables.items():
        variable = xr.Variable(given.dims, given.values, attributes(given.attrs, f" of {name!a}"))
        if _can_encode(xr.Dataset({name: variable})):
            held[name] = variable
            continue
        texts = np.array([ascii(value) for value in variable.values.ravel().tolist()])
        variable = variable.copy(data=texts.reshape(variable.shape))
        plain_name = ascii(name).strip("'").replace("/", "_")
        if plain_name not in held and _can_encode(xr.Dataset({plain_name: variable})):
            held[plain_name] = variable
            changes.append(f"{name!a} as text")
        else:
            changes.append(f"{name!a} left out")
    return held.set_coords([name for name in result.coords if name in held]), changes


def _can_encode(part: xr.Dataset) -> bool:
    with contextlib.suppress(Exception):
        return bool(encode(part))
    return False


def load(path: PathLike) -> xr.Dataset:
    """Read a saved result into memory.

    A file that was damaged after it was saved is refused. One that was edited with xarray opens.

    Examples
    --------
    >>> fl.save(fl.theory.predict(fl.Model(lanes=3)), "three.nc")
    >>> fl.load("three.nc").sizes["lane"]
    3
    """
    path = checks.as_path(path)
    try:
        if not path.is_file():
            what = "is not a file" if path.exists() else "does not exist"
            what = "is a folder" if path.is_dir() else what
            raise InputError(f"{path} {what}. Give the path of a .nc file that fluctlanes saved.")
        with path.open("rb") as file:  # HDF5 would want a lock, which some file systems refuse
            known = file.read(4) in (b"\x89HDF", b"CDF\1", b"CDF\2")
            file.seek(0)
            content = file.read() if known else b""
    except OSError as error:
        raise InputError(f"{path} cannot be read: {str(error.strerror).lower()}.") from error
    return decode(content, path)


def decode(content: bytes, path: Path) -> xr.Dataset:
    """The result in the bytes of the file `path`."""
    if _seal_is_broken(content):
        raise InputError(
            f"{path} is truncated, damaged or changed: its bytes are not those that were saved. "
            "Copy it again or rerun the job. xarray.load_dataset may still read part of it."
        )
    engine = "scipy" if content.startswith(b"CDF") else "h5netcdf"
    try:
        with interrupts.held():
            result = xr.load_dataset(io.BytesIO(content), engine=engine, decode_times=False)
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # HDF5 reports damage through many types
        raise InputError(
            f"{path} is truncated, damaged or not a netCDF file. Copy it again or rerun the job."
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
    if result.attrs.get("version") == "0.1.0" and "method" in result.coords:  # it had no `level`
        result = result.assign_coords(level=(result["method"].dims, result["method"].values))
    return _with_dates(result).drop_encoding()


def _with_dates(result: xr.Dataset) -> xr.Dataset:
    """Decode the dates and intervals that xarray wrote, but no number that only has such a unit."""
    encoded = {
        name: variable.to_base_variable()
        for name, variable in result.variables.items()
        if "calendar" in variable.attrs or str(variable.attrs.get("dtype")).startswith("timedelta")
    }
    for name, variable in encoded.items():
        with contextlib.suppress(ValueError, ImportError):  # a calendar that needs cftime
            result[name] = xr.decode_cf(xr.Dataset({"dates": variable})).dates.variable
    return result


def _seal_is_broken(content: bytes) -> bool:
    if not content.startswith(b"\x89HDF") or len(content) < _SEAL_SIZE:
        return False
    body, seal = memoryview(content)[:-_SEAL_SIZE], content[-_SEAL_SIZE:]
    # The header gives the data's length, which shows a seal even if damage has wiped it.
    place = 40 if content[8] == 0 else 28
    sealed = _SEAL in seal or int.from_bytes(content[place : place + 8], "little") == len(body)
    return sealed and seal != _SEAL + hashlib.sha256(body).digest()


def encode(result: xr.Dataset) -> bytes:
    """The file's bytes. HDF5 can crash on a full disk, so Python does the writing."""
    # These checksums guard the arrays in other programs too.
    encoding = {
        name: {"fletcher32": True}
        for name, variable in result.variables.items()
        if variable.ndim and variable.size and variable.dtype.kind in "fi"
    }
    with interrupts.held():
        try:
            content = _written_in_memory(result, encoding)
        except (AttributeError, TypeError):  # xarray's stores are only half public, and may change
            content = _written_to_scratch(result, encoding)
    return content + _SEAL + hashlib.sha256(content).digest()


def _written_in_memory(result: xr.Dataset, encoding: dict) -> bytes:
    """`to_netcdf` would ask any Dask cluster in use for a lock on the buffer, and fail."""
    buffer = io.BytesIO()
    with xr.backends.H5NetCDFStore.open(buffer, mode="w", lock=False) as store:
        result.dump_to_store(store, encoding=encoding)
    return buffer.getvalue()


def _written_to_scratch(result: xr.Dataset, encoding: dict) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.nc")
        result.to_netcdf(path, engine="h5netcdf", encoding=encoding)
        return path.read_bytes()


def netcdf_path(name: PathLike) -> Path:
    """Refuse a name that promises something else."""
    path = checks.as_path(name)
    if path.suffix.lower() in _OTHER_FORMATS or str(name).endswith("/"):
        raise InputError(f"The result would be netCDF, but {name} says otherwise. End it in .nc.")
    return path


def replaceable(path: Path, result: xr.Dataset) -> bool:
    """Whether writing `result` over this file would lose nothing."""
    try:
        old = load(path)
    except InputError:
        return False
    if not (old.attrs.keys() <= result.attrs.keys() and {*old.variables} <= {*result.variables}):
        return False
    if not all(_same(old.attrs.get(name), result.attrs.get(name)) for name in _IDENTITY):
        return False
    if old.attrs.get("complete", 1):
        names = old.attrs.keys() - _WORDING
        variables = old.variables.keys() - {POINT_DETAILS}  # whose text holds unrounded numbers
        return all(_same(old.attrs[name], result.attrs[name]) for name in names) and all(
            _same_variable(old.variables[name], result.variables[name]) for name in variables
        )
    starts = [name for name in old if str(name).startswith("initial_")]
    if not all(old[name].equals(result[name]) for name in starts):
        return False
    if "point_status" in old:  # a sweep, which must not lose a finished point
        return not ((old.point_status == "ok") & (result.point_status != "ok")).any()
    return bool(result.attrs.get("complete", 1))


def _same_variable(old: xr.Variable, new: xr.Variable) -> bool:
    noted = old.attrs.keys() <= new.attrs.keys()
    return noted and old.dims == new.dims and _same(old.values, new.values)


def _same(old: object, new: object) -> bool:
    """To within the rounding that differs between two runs with one seed."""
    a, b = np.asarray(old), np.asarray(new)
    if a.shape == b.shape and a.dtype.kind == b.dtype.kind == "f":
        return np.allclose(a, b, rtol=1e-9, atol=1e-14, equal_nan=True)
    return np.array_equal(a, b)
