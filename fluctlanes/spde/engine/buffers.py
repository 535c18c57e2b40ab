"""The large arrays of a turn, kept for the next. Fresh pages would cost a tenth of a run."""

from __future__ import annotations

import math
import threading

import numpy as np


class Buffers(threading.local):
    """Each thread sees its own."""

    def __init__(self) -> None:
        self._arrays: dict[str, np.ndarray] = {}

    def array(self, name: str, shape: tuple[int, ...], dtype: type = float) -> np.ndarray:
        """Like `np.empty`, but good only until this thread next asks for that name."""
        size = math.prod(shape)
        if name not in self._arrays or self._arrays[name].size < size:
            self._arrays[name] = np.empty(size, dtype)
        return self._arrays[name][:size].reshape(shape)
