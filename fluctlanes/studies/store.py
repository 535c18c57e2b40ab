"""A folder of finished points.

A file is named KEY-CHECKSUM.nc. The key covers all that the point's numbers depend on, so a
sweep never finds a point made with other settings; the checksum covers every byte of the file.
"""

from __future__ import annotations

import collections
import contextlib
import hashlib
import json
import os
import re
import time
import uuid
import warnings
from pathlib import Path

import xarray as xr

from .. import checks
from ..ensemble import seeds
from ..errors import FluctlanesError, InputError
from ..results import storage
from ..version import VERSION
from .points import Point


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


class Store:
    def __init__(self, folder: storage.PathLike) -> None:
        self.folder = checks.as_path(folder)
        if os.path.exists(self.folder) and not os.path.isdir(self.folder):
            raise InputError(f"store is {self.folder}, which is a file. Give a folder.")
        storage.check_writable(self.folder / "seed")
        self._spares: set[Path] = set()  # the folders that the user has been told of
        self._files = collections.defaultdict(list)
        for path in sorted(self.folder.glob("*-*.nc")):
            if name := re.fullmatch(r"([0-9a-f]{24})-[0-9a-f]{24}", path.stem):
                self._files[name[1]].append(path)

    def seed(self) -> int:
        """The root seed of sweeps that give none. Of two that start at once, one draws it."""
        path = self.folder / "seed"
        if not os.path.exists(path):
            with contextlib.suppress(storage.Occupied), storage.atomic(path, False) as temporary:
                temporary.write_text(f"{seeds.resolve(None)}\n", encoding="ascii")
        for _ in range(20):  # on some file systems, another's file is empty for a moment
            with contextlib.suppress(OSError, ValueError):
                return seeds.resolve(int(path.read_bytes()))
            time.sleep(0.05)
        raise InputError(
            f"{path} should hold the store's seed, but cannot be read as one. Give the sweep a "
            "seed, or remove that file to have a new one drawn."
        )

    def read(self, point: Point) -> xr.Dataset | None:
        """The stored result, if there is one that can be trusted. No file is ever removed."""
        for path in self._files.get(_key(point), ()):
            try:
                content = path.read_bytes()
                if _hash(content) == path.stem.partition("-")[2]:
                    return storage.decode(content, path)
                fault = f"is damaged or was edited ({_set_aside(path)})"
            except (OSError, InputError) as error:
                fault = f"cannot be read ({path}: {getattr(error, 'strerror', None) or error})"
            warnings.warn(
                f"The stored point {point.label} {fault}, and is computed again.", stacklevel=4
            )
        return None

    def write(self, point: Point, result: xr.Dataset) -> None:
        """Keep a finished point. If the store cannot take it, a spare folder does."""
        content = storage.encode(result)
        name = f"{_key(point)}-{_hash(content)}.nc"
        try:
            _create(self.folder / name, content)
        except InputError as error:
            reason = getattr(error.__cause__, "strerror", None) or error
            problem = f"Cannot write to the store {self.folder}: {reason}."
            spare = self._write_spare(name, content)
            if spare is None:
                raise FluctlanesError(
                    f"{problem} The points in it are safe.",
                    "Make room, then run the same sweep again to finish the rest.",
                ) from error
            if spare not in self._spares:
                self._spares.add(spare)
                warnings.warn(
                    f"{problem} The sweep goes on, and keeps its points in {spare}. Move them "
                    "into the store to have them used again.",
                    stacklevel=2,
                )

    def _write_spare(self, name: str, content: bytes) -> Path | None:
        """The first spare folder that takes the file, if any does."""
        for folder in storage.spare_places(self.folder.name or "store"):
            try:
                _create(folder / name, content)
            except InputError:
                with contextlib.suppress(OSError):
                    folder.rmdir()  # only if it is empty
            else:
                return folder
        return None


def _create(path: Path, content: bytes) -> None:
    """A file that has this name already has this content too."""
    with contextlib.suppress(storage.Occupied), storage.atomic(path, False) as temporary:
        temporary.write_bytes(content)


def _key(point: Point) -> str:
    identity = [VERSION, point.solver, repr(point.model), point.seed, point.settings]
    return _hash(json.dumps(identity, sort_keys=True).encode())


def _set_aside(path: Path) -> Path:
    """Free the file's name for the right content. Gives where the file is now."""
    try:
        return path.rename(path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.damaged"))
    except OSError:
        return path
