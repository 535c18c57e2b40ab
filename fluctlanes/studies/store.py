"""A folder of finished points.

A file is named KEY-CHECKSUM.nc. The key covers all that the point's numbers depend on, so a
sweep never finds a point made with other settings; the checksum covers every byte of the file.
"""

from __future__ import annotations

import collections
import contextlib
import hashlib
import json
import re
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from .. import storage
from ..ensemble import seeds
from ..errors import FluctlanesError, InputError
from ..model import parameters
from ..version import VERSION
from .points import Point


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


class Store:
    def __init__(self, folder: storage.PathLike, settings: Mapping[str, Any]) -> None:
        self.folder, self._settings = storage.as_path(folder), settings
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"store is {self.folder}, which is a file. Give a folder.")
        storage.check_writable(self.folder / "points")
        self._files = collections.defaultdict(list)
        for path in sorted(self.folder.glob("*-*.nc")):
            self._files[path.stem.partition("-")[0]].append(path)

    def seed(self) -> int:
        """The root seed of sweeps that give none. It is a file's name, so it cannot be torn."""
        names = sorted(path.name for path in self.folder.glob("seed-*"))
        if found := [name for name in names if re.fullmatch(r"seed-[0-9]{1,100}", name)]:
            return int(found[0].removeprefix("seed-"))
        seed = seeds.resolve(None)
        with storage.atomic(self.folder / f"seed-{seed}") as temporary:
            temporary.touch()
        return seed

    def _key(self, point: Point) -> str:
        identity = [VERSION, point.solver, parameters(point.model), point.seed, self._settings]
        return _hash(json.dumps(identity, sort_keys=True).encode())

    def read(self, point: Point, label: str) -> xr.Dataset | None:
        for path in self._files.get(self._key(point), ()):
            with contextlib.suppress(OSError, InputError):
                if _hash(path.read_bytes()) == path.stem.partition("-")[2]:
                    return storage.load(path)
            warnings.warn(
                f"The stored point {label} is damaged ({path}), and is computed again.",
                stacklevel=4,
            )
            with contextlib.suppress(OSError):
                path.unlink()
        return None

    def write(self, point: Point, result: xr.Dataset) -> None:
        content = storage.encode(result)
        try:
            with storage.atomic(self.folder / f"{self._key(point)}-{_hash(content)}.nc") as scratch:
                scratch.write_bytes(content)
        except InputError as error:
            reason = getattr(error.__cause__, "strerror", None) or error
            raise FluctlanesError(
                f"Cannot write to the store {self.folder}: {reason}. The points in it are safe. "
                "Make room, then run the same sweep again to finish the rest."
            ) from error
