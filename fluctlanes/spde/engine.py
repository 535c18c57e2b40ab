"""Steps some replicas, and shows their states at the steps that are asked for."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import fourier, loops, noise
from .layout import Layout
from .loops import Program, Snapshots


class Deviates(NamedTuple):
    """For each (pair of replicas, step)."""

    normals: np.ndarray  # (..., channel, 2 × point)
    bits: np.ndarray  # the same, for three-point deviates; one of the two has no channels
    extras: np.ndarray  # (..., row, 2, k) for k = −M ... M


Draw = Callable[[Layout, Program, int], Deviates]  # for so many steps


class Noise:
    """Draws a batch's deviates. A run at a lower cutoff shares those of one with `modes`."""

    def __init__(self, seed: int, pairs: range, modes: int, gaussian: bool, halvings: int) -> None:
        self._grid, self._extra = (
            noise.Source(seed, pairs, key, halvings) for key in (noise.GRID, noise.MODES)
        )
        self._modes, self._gaussian = modes, gaussian

    def draw(self, layout: Layout, program: Program, steps: int) -> Deviates:
        channels, size = len(layout.recipe.channels), 2 * layout.points
        extras = self._extra.normals(steps, (program.extras, 2, 2 * self._modes + 1))
        if spare := self._modes + 1 - len(layout.drift):
            extras = extras[..., spare:-spare].copy()
        return Deviates(
            self._grid.normals(steps, (channels * self._gaussian, size)),
            self._grid.bits(steps, (channels * (not self._gaussian), size)),
            extras,
        )


class Engine:
    def __init__(self, layout: Layout, program: Program, start: np.ndarray) -> None:
        """`start` is d as (replica, state, k), for an even number of replicas."""
        self._layout, self._program, self._fresh = layout, program, True
        half = layout.basis.T @ start
        whole = np.concatenate([half[..., :0:-1].conj(), half], -1)
        both = whole[::2] + 1j * whole[1::2]
        shape = len(both), program.states + program.inward, *program.coefficients.shape[1:]
        self._held = np.zeros(shape)
        self._held[:, : program.states, :, : both.shape[-1]] = np.stack([both.real, both.imag], 2)

    def advance(self, draw: Draw, marks: np.ndarray, probes: np.ndarray) -> Snapshots:
        """Go on to the last of the rising `marks`, which count steps from now.

        The force and variance that are shown are those that the step uses. Where `probes` is true
        they are evaluated again at the state itself, which costs about as much as a step.
        """
        program, recipe, points = self._program, self._layout.recipe, self._layout.points
        channels, lead = len(recipe.channels), (2 * len(self._held), marks.size)
        shape = (*lead, program.states, len(self._layout.drift))
        out = Snapshots(
            np.empty(shape, complex),
            np.empty(shape if program.outward else (*lead, 0, shape[-1]), complex),
            np.empty((*lead, channels)),
            np.empty(lead),
        )
        counts = (program.inward,) * 2 + (program.outward,) * 2
        arrays = [fourier.rows(count, points) for count in counts]
        transform, plans = fourier.transforms(*arrays)
        width = program.coefficients.shape[-1]
        space = loops.Space._make(
            [
                *arrays,
                plans,
                fourier.rows(program.rows(), width).reshape(-1, 2, width),
                *(fourier.rows(count, points) for count in (channels,) * 2 + (recipe.work_rows(),)),
            ]
        )
        loops.advance(
            program,
            recipe,
            space,
            transform,
            self._held,
            self._fresh,
            *draw(self._layout, program, int(marks[-1])),
            marks,
            probes,
            out,
        )
        self._fresh = False
        return out
