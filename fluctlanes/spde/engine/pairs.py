"""Two replicas held as one complex field, and the linear algebra of a step on that.

FFTW does one complex transform faster than two real ones. So replicas run in pairs, as

    z(x) = first(x) + i second(x),        z_k = first_k + i second_k,        k = −M ... M.

Every linear operator of the equations takes real fields to real fields, so it acts on z as it does
on each replica. They are parted only to be looked at:

    first_k = (z_k + conj z_{−k})/2,        second_k = (z_k − conj z_{−k})/2i.

*Mode rows* are a vector of such fields, as (row, REAL or IMAG, M + k). With the two parts held
apart, a product with a matrix is three times as fast as with NumPy's complex type.

*Grid rows* are the same on the grid, as (row, 2 × point). There the real and imaginary parts
alternate, as FFTW wants them, and so the two replicas do.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyfftw

from ...ensemble.jit import compiled, inlined, internal

REAL, IMAG = 0, 1
#: An index of this type needs no test for a negative one, which would stop a loop vectorising.
unsigned = np.uint64
_VECTOR = 8  # numbers that the widest processors take at once; rows are padded to a multiple


def width(modes: int) -> int:
    """The length of a mode row."""
    return -(-(2 * modes + 1) // _VECTOR) * _VECTOR


def zeros(*leading: int, modes: int) -> np.ndarray:
    """Mode rows of zeros. The last of the leading sizes counts the rows."""
    return pyfftw.zeros_aligned((*leading, 2, width(modes)), float, n=8 * _VECTOR)


def _as_rows(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two real fields' modes, as (..., k = 0 ... M), made into one's mode rows."""
    modes = first.shape[-1] - 1
    below_zero = (first.conj() + 1j * second.conj())[..., :0:-1]
    z = np.concatenate([below_zero, first + 1j * second], -1)
    rows = zeros(*first.shape[:-1], modes=modes)
    rows[..., : 2 * modes + 1] = np.stack([z.real, z.imag], -2)
    return rows


@inlined
def number(rows: np.ndarray, row: int | np.uint64, place: int) -> complex:
    """What a mode row holds at `place`, which is M + k."""
    return complex(rows[row, REAL, unsigned(place)], rows[row, IMAG, unsigned(place)])


@inlined
def put(rows: np.ndarray, row: int | np.uint64, place: int, z: complex) -> None:
    rows[row, REAL, unsigned(place)], rows[row, IMAG, unsigned(place)] = z.real, z.imag


def joined(u: np.ndarray) -> np.ndarray:
    """From (replica, row, k = 0 ... M), each pair's mode rows."""
    return _as_rows(u[::2], u[1::2])


class ModeMatrix(NamedTuple):
    """A small matrix for each k, as a list of the entries that are not 0 for every k."""

    row: np.ndarray  # (entry,)
    column: np.ndarray  # (entry,)
    value: np.ndarray  # a mode row for each entry


def matrix(
    blocks: np.ndarray, rows: np.ndarray | None = None, columns: np.ndarray | None = None
) -> ModeMatrix:
    """From block-diagonal matrices as (k = 0 ... M, block, i, j).

    Row i of a block is row i × blocks + block of the whole, and likewise for columns. If `rows` or
    `columns` lists some, only those are kept, and they are numbered afresh.
    """
    count = blocks.shape[1]
    block, i, j = np.nonzero(blocks.any(0))
    row, column = _renumbered(i * count + block, rows), _renumbered(j * count + block, columns)
    kept = (row >= 0) & (column >= 0)
    values = blocks[:, block[kept], i[kept], j[kept]].T
    return ModeMatrix(
        row[kept].astype(unsigned),
        column[kept].astype(unsigned),
        _as_rows(values, np.zeros(values.shape)),
    )


def _renumbered(numbers: np.ndarray, kept: np.ndarray | None) -> np.ndarray:
    """Each number's place in the rising list `kept`, or −1."""
    if kept is None:
        return numbers
    return np.where(np.isin(numbers, kept), np.searchsorted(kept, numbers), -1)


@internal
def add_product(matrix: ModeMatrix, x: np.ndarray, out: np.ndarray) -> None:
    """out += matrix · x, for each k."""
    value = matrix.value
    for entry in range(len(value)):
        row, column = matrix.row[entry], matrix.column[entry]
        for i in range(value.shape[2]):
            put(out, row, i, number(out, row, i) + number(value, entry, i) * number(x, column, i))


@internal
def subtract(x: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """out = x − y."""
    for i in range(out.size):
        out.flat[i] = x.flat[i] - y.flat[i]


@internal
def copy(x: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        out.flat[i] = x.flat[i]


@internal
def clear(out: np.ndarray) -> None:
    for i in range(out.size):
        out.flat[i] = 0.0


@compiled
def part(to_states: ModeMatrix, seen: np.ndarray, z: np.ndarray, out: np.ndarray) -> None:
    """Multiply mode rows by a matrix, and part the replicas.

    `seen` is (pair, look, ...), `out` is (replica, look, state, k = 0 ... M), and `z` is room for
    one product.
    """
    modes = out.shape[3] - 1
    for pair in range(seen.shape[0]):
        for look in range(seen.shape[1]):
            clear(z)
            add_product(to_states, seen[pair, look], z)
            for state in range(len(z)):
                first, second = out[2 * pair, look, state], out[2 * pair + 1, look, state]
                for k in range(modes + 1):
                    plus, minus = number(z, state, modes + k), number(z, state, modes - k)
                    total, difference = plus + minus.conjugate(), plus - minus.conjugate()
                    first[k] = complex(0.5 * total.real, 0.5 * total.imag)
                    second[k] = complex(0.5 * difference.imag, -0.5 * difference.real)
