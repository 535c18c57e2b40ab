"""A block of steps in compiled code.

Two replicas run as the real and imaginary parts of one complex field, since FFTW does one complex
transform faster than two real ones. Every linear operator here is real, so it acts on the two
alike, and they need parting only to be looked at. A row of modes is (real or imaginary, k), for
k = −M ... M.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..ensemble.jit import inlined, internal, vectorised
from . import pointwise
from .noise import expand
from .pointwise import Recipe

# NumPy's integers, as Numba would compile a function again for each of Python's.
PREDICT, SPREAD, CORRECT, LOAD, SHOW_FORCE, SHOW_PROBED = np.arange(6)
_CHUNK = 256  # modes that go through a stage together, and so stay in the cache


class Program(NamedTuple):
    """The linear part of a step, as stages of terms: row += coefficient × source.

    The rows are: carry; those that go to the grid; those that come back, and the same again for a
    probe; further deviates; the state; and the state and its force as they are shown.
    """

    links: np.ndarray  # (term, 3): row, source, and whether to overwrite the row
    coefficients: np.ndarray  # (term, 2, k)
    stages: np.ndarray  # the first term of each
    excess: np.ndarray  # `Layout.scatter` of the step's middle, beyond the true one; not in a probe
    states: int
    inward: int
    outward: int
    extras: int

    def rows(self) -> int:
        return 4 * self.states + self.inward + 2 * self.outward + self.extras


class Space(NamedTuple):
    """Room to work in. The first four are (row, 2 × point), in the order that data passes."""

    waves: np.ndarray
    given: np.ndarray
    result: np.ndarray
    answer: np.ndarray
    kicks: np.ndarray  # (channel, 2 × point)
    variances: np.ndarray  # (channel, 2 × point)
    work: np.ndarray
    rows: np.ndarray  # (row, 2, k)
    plans: np.ndarray  # (inward or outward, 3): what the transform is called with


class Snapshots(NamedTuple):
    """What the engine shows of each replica at each mark, in the frame of the background."""

    state: np.ndarray  # (replica, mark, state, k): d
    force: np.ndarray  # (replica, mark, state, k): its drift, less the linear part
    variance: np.ndarray  # (replica, mark, channel): the ring's mean flux, as clipped
    clipped: np.ndarray  # (replica, mark): the share of points where that was negative


@internal
def _apply(program: Program, stage: np.integer, rows: np.ndarray) -> None:
    for low in range(0, rows.shape[2], _CHUNK):
        part = slice(low, low + _CHUNK)
        for term in range(program.stages[stage], program.stages[stage + 1]):
            row, source = program.links[term, 0], program.links[term, 1]
            a, b = program.coefficients[term, 0][part], program.coefficients[term, 1][part]
            x, y = rows[source, 0][part], rows[source, 1][part]
            real, imag = rows[row, 0][part], rows[row, 1][part]
            if program.links[term, 2]:
                for k in range(a.size):
                    real[k], imag[k] = a[k] * x[k] - b[k] * y[k], a[k] * y[k] + b[k] * x[k]
            else:
                for k in range(a.size):
                    real[k], imag[k] = (
                        real[k] + a[k] * x[k] - b[k] * y[k],
                        imag[k] + a[k] * y[k] + b[k] * x[k],
                    )


@inlined
def _interleave(real: np.ndarray, imag: np.ndarray, out: np.ndarray) -> None:
    for k in range(real.size):
        out[2 * k], out[2 * k + 1] = real[k], imag[k]


@inlined
def _separate(values: np.ndarray, real: np.ndarray, imag: np.ndarray) -> None:
    for k in range(real.size):
        real[k], imag[k] = values[2 * k], values[2 * k + 1]


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(source.size):
        target[i] = source[i]


@inlined
def _copy_rows(source: np.ndarray, target: np.ndarray) -> None:
    for row in range(len(source)):
        _copy(source[row, 0], target[row, 0])
        _copy(source[row, 1], target[row, 1])


@internal
def _evaluate(
    program: Program, recipe: Recipe, space: Space, transform: Any, modes: int, target: int
) -> None:
    """Go to the grid and back, into the rows from `target` on."""
    if recipe.kind == pointwise.NOTHING:
        return
    size, negative = 2 * modes + 1, space.waves.shape[1] - 2 * modes
    for r in range(program.inward):
        real, imag = space.rows[program.states + r, 0], space.rows[program.states + r, 1]
        _interleave(real[modes:size], imag[modes:size], space.waves[r])
        _interleave(real[:modes], imag[:modes], space.waves[r, negative:])
    transform(space.plans[0, 0], space.plans[0, 1], space.plans[0, 2])
    given, kicks, result = space.given, space.kicks, space.result
    if recipe.kind == pointwise.TWO_LANES:
        pointwise.two_lanes(recipe, given, kicks, result, space.variances)
    elif recipe.kind == pointwise.ANY_ROAD:
        excess = program.excess[: recipe.informed * (target == program.states + program.inward)]
        pointwise.any_road(recipe, excess, given, kicks, result, space.variances, space.work)
    else:
        pointwise.about_comb(recipe, given, kicks, result)
    transform(space.plans[1, 0], space.plans[1, 1], space.plans[1, 2])
    for r in range(program.outward):
        real, imag = space.rows[target + r, 0], space.rows[target + r, 1]
        _separate(space.answer[r], real[modes:size], imag[modes:size])
        _separate(space.answer[r, negative:], real[:modes], imag[:modes])


@inlined
def _part(rows: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """The two replicas' modes, each as (state, k)."""
    modes = first.shape[1] - 1
    for a in range(len(first)):
        x, y, one, other = rows[a, 0, modes:], rows[a, 1, modes:], first[a], second[a]
        u, v = rows[a, 0], rows[a, 1]
        for k in range(one.size):
            back = np.uint64(modes - k)
            one[k] = complex(0.5 * (x[k] + u[back]), 0.5 * (y[k] - v[back]))
            other[k] = complex(0.5 * (y[k] + v[back]), 0.5 * (u[back] - x[k]))


@vectorised
def _survey(variances: np.ndarray, means: np.ndarray, clipped: np.ndarray) -> None:
    """The two replicas' mean variances as (2, channel), and their shares of points clipped."""
    points, one_negative, other_negative = variances.shape[1] // 2, 0, 0
    for c in range(len(variances)):
        row, one, other = variances[c], 0.0, 0.0
        for i in range(points):
            one, other = one + max(row[2 * i], 0.0), other + max(row[2 * i + 1], 0.0)
            one_negative += row[2 * i] < 0
            other_negative += row[2 * i + 1] < 0
        means[0, c], means[1, c] = one / points, other / points
    clipped[0] = one_negative / (points * max(len(variances), 1))
    clipped[1] = other_negative / (points * max(len(variances), 1))


@vectorised
def advance(
    program: Program,
    recipe: Recipe,
    space: Space,
    transform: Any,
    held: np.ndarray,
    fresh: bool,
    normals: np.ndarray,
    bits: np.ndarray,
    extras: np.ndarray,
    marks: np.ndarray,
    probes: np.ndarray,
    out: Snapshots,
) -> None:
    """Take each pair of replicas up to the last mark, and show them at every mark.

    `held` is (pair, row, 2, k): the rows that last between calls, or if `fresh`, the state. The
    deviates are (pair, step, ...): on the grid either `normals` or `bits`, and `extras` for modes.
    """
    states, rows, modes = program.states, space.rows, out.state.shape[3] - 1
    kept = states + program.inward
    probed = kept + program.outward
    extra = probed + program.outward
    state = extra + program.extras
    for pair in range(len(held)):
        if fresh:  # as if the step before had predicted the state exactly
            rows[:] = 0
            space.kicks[:] = 0
            _copy_rows(held[pair, :states], rows[state:])
            _apply(program, LOAD, rows)
            _evaluate(program, recipe, space, transform, modes, kept)
            _apply(program, SPREAD, rows)
        else:
            _copy_rows(held[pair], rows)

        mark, one, other = 0, 2 * pair, 2 * pair + 1
        for step in range(marks[-1] + 1):
            if step == marks[-1]:
                _copy_rows(rows[:kept], held[pair])
            else:
                _copy_rows(extras[pair, step], rows[extra:])
                for c in range(normals.shape[2]):
                    _copy(normals[pair, step, c], space.kicks[c])
                for c in range(bits.shape[2]):
                    expand(bits[pair, step, c], space.kicks[c])
            _evaluate(program, recipe, space, transform, modes, kept)

            if step == marks[mark]:
                _apply(program, CORRECT, rows)
                if probes[mark]:
                    _apply(program, LOAD, rows)
                    _evaluate(program, recipe, space, transform, modes, probed)
                _apply(program, SHOW_PROBED if probes[mark] else SHOW_FORCE, rows)
                for row, shown in ((state + states, out.state), (state + 2 * states, out.force)):
                    _part(rows[row:], shown[one, mark], shown[other, mark])
                _survey(space.variances, out.variance[one:, mark], out.clipped[one:, mark])
                mark += 1
            _apply(program, PREDICT, rows)
            _apply(program, SPREAD, rows)
