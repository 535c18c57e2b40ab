"""Steps some replicas, and shows their states at the steps that are asked for."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from . import fourier, loops, noise
from .layout import Layout
from .loops import Program, Snapshots


class Room(threading.local):
    """Each thread's working memory for one layout. Fresh pages would cost a tenth of a run."""

    def __init__(self) -> None:
        self._arrays: dict[str, np.ndarray] = {}
        self._spaces: dict[int, tuple[loops.Space, Any]] = {}

    def array(self, name: str, shape: tuple[int, ...], dtype: type = float) -> np.ndarray:
        """Good until this thread next asks for that name."""
        size = math.prod(shape)
        if name not in self._arrays or self._arrays[name].size < size:
            self._arrays[name] = np.empty(size, dtype)
        return self._arrays[name][:size].reshape(shape)

    def space(self, layout: Layout, program: Program) -> tuple[loops.Space, Any]:
        """With the function that does its transforms."""
        if (count := program.rows()) not in self._spaces:
            recipe, width = layout.recipe, program.coefficients.shape[-1]
            sizes = [program.inward] * 2 + [program.outward] * 2 + [len(recipe.channels)] * 2
            grids = [fourier.rows(size, layout.points) for size in (*sizes, recipe.work_rows())]
            transform, plans = fourier.transforms(*grids[:4])
            rows = fourier.rows(count, width).reshape(count, 2, width)
            self._spaces[count] = loops.Space._make([*grids, rows, plans]), transform
        return self._spaces[count]


class Deviates(NamedTuple):
    """For each (pair of replicas, step)."""

    normals: np.ndarray  # (..., channel, 2 × point)
    bits: np.ndarray  # the same, for three-point deviates; one of the two has no channels
    extras: np.ndarray  # (..., row, 2, k) for k = −M ... M


Draw = Callable[[Layout, Program, int, Room], Deviates]  # for so many steps


class Noise:
    """Draws a batch's deviates. A run at a lower cutoff shares those of one with `modes`."""

    def __init__(self, seed: int, pairs: range, modes: int, gaussian: bool, halvings: int) -> None:
        self._grid, self._extra = (
            noise.Source(seed, pairs, key, halvings) for key in (noise.GRID, noise.MODES)
        )
        self._pairs, self._modes, self._gaussian = len(pairs), modes, gaussian

    def draw(self, layout: Layout, program: Program, steps: int, room: Room) -> Deviates:
        channels, size, lead = len(layout.recipe.channels), 2 * layout.points, (self._pairs, steps)
        normals = room.array("normals", (*lead, channels * self._gaussian, size))
        bits = room.array("bits", (*lead, channels * (not self._gaussian), size), np.uint16)
        extras = room.array("extras", (*lead, program.extras, 2, 2 * self._modes + 1))
        self._grid.normals(normals)
        self._grid.bits(bits)
        self._extra.normals(extras)
        spare = self._modes + 1 - len(layout.drift)
        return Deviates(normals, bits, extras[..., spare:-spare].copy() if spare else extras)


class Engine:
    def __init__(
        self, layout: Layout, program: Program, start: np.ndarray, room: Room | None = None
    ) -> None:
        """`start` is d as (replica, state, k), for an even number of replicas."""
        self._layout, self._program, self._room = layout, program, room or Room()
        half = layout.basis.T @ start
        whole = np.concatenate([half[..., :0:-1].conj(), half], -1)
        both = whole[::2] + 1j * whole[1::2]
        shape = len(both), program.states + program.inward, *program.coefficients.shape[1:]
        self._held, self._fresh = np.zeros(shape), True
        self._held[:, : program.states, :, : both.shape[-1]] = np.stack([both.real, both.imag], 2)

    def advance(self, draw: Draw, marks: np.ndarray, probes: np.ndarray) -> Snapshots:
        """Go on to the last of the rising `marks`, which count steps from now.

        The force and variance that are shown are those that the step uses. Where `probes` is true
        they are evaluated again at the state itself, which costs about as much as a step. The
        snapshots are good until the room is used again.
        """
        layout, program, room = self._layout, self._program, self._room
        lead, size = (2 * len(self._held), marks.size), len(layout.drift)
        out = Snapshots(
            room.array("state", (*lead, program.states, size), complex),
            room.array("force", (*lead, program.states * bool(program.outward), size), complex),
            room.array("variance", (*lead, len(layout.recipe.channels))),
            room.array("clipped", lead),
        )
        deviates = draw(layout, program, int(marks[-1]), room)
        space, transform = room.space(layout, program)
        loops.advance(
            program,
            layout.recipe,
            space,
            transform,
            self._held,
            self._fresh,
            *deviates,
            marks,
            probes,
            out,
        )
        self._fresh = False
        return out
