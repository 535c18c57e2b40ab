"""Keeps compiled code between runs, so that no state of the disk can change or fail a run.

Numba's own cache misses a change to a helper or a constant in another file, and trusts what it
reads. Here a compiled function has one file for each set of argument types. The file starts with a
checksum of its own bytes and of all the source that holds or feeds the function, which `sources`
lists. A file that does not match is compiled again.

This leans on private parts of Numba. If they change, `jit` does without a cache.
"""

from __future__ import annotations

import contextlib
import hashlib
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize

# Numba's settings that change the machine code.
_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "USING_SVML", "ENABLE_AVX")
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_SHARED = [Path(__file__).with_name(name) for name in ("jit.py", "elementary.py")]

# Each source file's digest from when it was imported, since it may be edited while a process runs.
_imported: dict[Path, bytes] = {}


def sources(file: Path) -> list[Path]:
    """The files from which the compiled code in this one may take helpers, types and constants.

    They are those of its own folder, of its simulator's engine, and the shared ones. A test checks
    that compiled code reads from no other.
    """
    folders = {file.parent, file.parent.with_name("engine")}
    own = [] if file in _SHARED else [path for folder in folders for path in folder.glob("*.py")]
    return sorted({*own, *_SHARED})


class Cache(caching.FunctionCache):
    """Numba chooses the folder, and turns machine code into bytes and back."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._function = function
        file = Path(function.__code__.co_filename)
        self._sources = sources(file)
        for path in self._sources:
            if path == file or path not in _imported:  # its own file may have been reloaded
                _imported[path] = _hash(path.read_bytes())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            target_context.refresh()
            content = self._path(sig, target_context.codegen()).read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == self._checksum(sig, code):
                return self._impl.rebuild(target_context, pickle.loads(code))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            if self._impl.check_cachable(data):
                path = self._path(sig, data.codegen)
                code = serialize.dumps(self._impl.reduce(data))
                path.parent.mkdir(parents=True, exist_ok=True)
                path.unlink(missing_ok=True)  # it may be read-only, or another user's
                path.write_bytes(self._checksum(sig, code) + code)

    def _identity(self, sig: Any) -> str:
        return f"{self._function.__module__}.{self._function.__qualname__}{sig}"

    def _path(self, sig: Any, codegen: Any) -> Path:
        """Processors and Pythons that share a folder get a file each, which an edit reuses."""
        settings = [getattr(numba.config, setting, None) for setting in _SETTINGS]
        variant = _hash(self._identity(sig), codegen.magic_tuple(), settings, sys.version)
        return Path(self.cache_path, f"{self._function.__name__}-{variant.hex()[:24]}.nbc")

    def _checksum(self, sig: Any, code: bytes) -> bytes:
        versions = numba.__version__, llvmlite.__version__, np.__version__
        return _hash(
            self._identity(sig), versions, *(_imported[path] for path in self._sources), code
        )


def _hash(*parts: object) -> bytes:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part if isinstance(part, bytes) else ascii(part).encode())
    return digest.digest()
