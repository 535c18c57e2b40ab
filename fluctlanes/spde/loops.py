"""The compiled work between the transforms.

Arrays are (row, replica, point). Rows hold lane modes, not lanes, so that the linear part is
diagonal; `scheme.Layout` says which row is which.
"""

from __future__ import annotations

import math

import numpy as np

from ..ensemble.jit import drawing, inlined, vectorised

# Rows of the table of coefficients, each indexed by (lane mode, k).
DECAY, PREDICT, CORRECT, FILTER, HALF_DECAY, HALF_PREDICT, SECOND, UNSCALE = range(8)


@drawing
def fill_normal(rng: np.random.Generator, out: np.ndarray, replica: int) -> None:
    """Fill one replica's part of (step, edge, replica, point)."""
    for step in range(out.shape[0]):
        for edge in range(out.shape[1]):
            row = out[step, edge, replica]
            for i in range(row.size):
                row[i] = rng.standard_normal()


@vectorised
def two_lanes(
    grid: np.ndarray, normals: np.ndarray, step: int, mean: float, clipped: np.ndarray
) -> None:
    """`many_lanes` with the mixing done by hand, for a kernel that needs one factor."""
    root = math.sqrt(0.5)
    for b in range(grid.shape[1]):
        total, difference, noise = grid[0, b], grid[1, b], grid[2, b]
        for i in range(total.size):
            t, d = total[i], difference[i]
            total[i], difference[i] = root * (t * t + d * d), 2 * root * t * d
        normal, negative = normals[step, 0, b], 0
        for i in range(noise.size):
            variance = 4 * mean + 4 * root * noise[i]
            negative += variance < 0
            noise[i] = math.sqrt(max(variance, 0.0)) * normal[i]
        clipped[b] += negative


@inlined
def _combine(out: np.ndarray, weights: np.ndarray, rows: np.ndarray, b: int) -> None:
    """out = Σ_j weights[j] rows[j, b]."""
    for i in range(out.size):
        out[i] = 0.0
    for j in range(len(rows)):
        weight, row = weights[j], rows[j, b]
        for i in range(out.size):
            out[i] += weight * row[i]


@vectorised
def many_lanes(
    grid: np.ndarray,
    normals: np.ndarray,
    step: int,
    mean: float,
    clipped: np.ndarray,
    mixing: np.ndarray,
    second: int,
    midpoints: int,
    work: np.ndarray,
) -> None:
    """Replace the factors by their product, and the midpoint density by the noise.

    `mixing` holds lanes from modes, modes from lanes, edge sums from modes, modes from edges.
    The second factor starts at row `second`, which is 0 if the two factors are the same.
    """
    lanes = mixing.shape[1]
    other = work[lanes, 0]
    for b in range(grid.shape[1]):
        for lane in range(lanes):
            product = work[lane, 0]
            _combine(product, mixing[0, lane], grid[:lanes], b)
            if second:
                _combine(other, mixing[0, lane], grid[second : second + lanes], b)
                for i in range(product.size):
                    product[i] *= other[i]
            else:
                for i in range(product.size):
                    product[i] *= product[i]
        for a in range(lanes):
            _combine(grid[a, b], mixing[1, a], work[:lanes], 0)

        edges = normals.shape[1]
        for edge in range(edges):
            noise, normal, negative = work[edge, 0], normals[step, edge, b], 0
            _combine(noise, mixing[2, edge], grid[lanes : lanes + midpoints], b)
            for i in range(noise.size):
                variance = 2 * mean + noise[i]
                negative += variance < 0
                noise[i] = math.sqrt(max(variance, 0.0)) * normal[i]
            clipped[b] += negative
        for a in range(edges):
            _combine(grid[lanes + a, b], mixing[3, a + 1], work[:edges], 0)


@vectorised
def linearised(
    grid: np.ndarray, normals: np.ndarray, step: int, background: np.ndarray, second: int
) -> None:
    """The same about a fixed background: its density, its slowing, and its noise amplitude."""
    density, slowing, amplitude = background[0], background[1], background[2]
    for b in range(grid.shape[1]):
        for a in range(len(grid) - second if second else 0):
            first, other = grid[a, b], grid[second + a, b]
            for i in range(first.size):
                first[i] = slowing[i] * first[i] + density[i] * other[i]
        edges = normals.shape[1]
        for a in range(edges):
            noise, normal = grid[edges + 1 + a, b], normals[step, a, b]
            for i in range(noise.size):
                noise[i] = amplitude[i] * normal[i]


@vectorised
def advance(
    carry: np.ndarray,
    waves: np.ndarray,
    table: np.ndarray,
    edges: int,
    midpoints: int,
    second: int,
    work: np.ndarray,
) -> None:
    """Correct the last step, predict the next, and write the next transform's input.

    `waves` comes with the product and noise rows, and leaves with the factors and midpoints.
    """
    lanes, replicas, size = carry.shape
    for b in range(replicas):
        # Downwards, as midpoint a takes the row that held the noise of mode a + 1.
        for a in range(lanes - 1, -1, -1):
            state, row = carry[a, b], waves[a, b]
            decay, predict, correct = table[DECAY, a], table[PREDICT, a], table[CORRECT, a]
            for k in range(size):
                work[k] = decay[k] * state[k] + predict[k] * row[k]
            if 0 < a <= edges:
                noise, weight = waves[lanes + a - 1, b], table[FILTER, a]
                for k in range(size):
                    work[k] += weight[k] * noise[k]
            if a < midpoints:
                middle = waves[lanes + a, b]
                half_decay, half_predict = table[HALF_DECAY, a], table[HALF_PREDICT, a]
                for k in range(size):
                    middle[k] = half_decay[k] * work[k] + half_predict[k] * row[k]
            for k in range(size):
                state[k] = work[k] - correct[k] * row[k]
                row[k] = work[k]
            if second:
                other, weight = waves[second + a, b], table[SECOND, a]
                for k in range(size):
                    other[k] = weight[k] * work[k]
        for r in range(len(waves)):
            padding = waves[r, b, size:]
            for k in range(padding.size):
                padding[k] = 0


@vectorised
def observe(
    carry: np.ndarray,
    waves: np.ndarray,
    table: np.ndarray,
    vectors: np.ndarray,
    work: np.ndarray,
    modes: np.ndarray,
    squares: np.ndarray,
) -> float:
    """Write δφ to `modes` and add |δφ|² to `squares`, both (replica, lane, k).

    Returns the largest Σ|δφ|² of a replica, or infinity if one is not finite.
    """
    lanes, replicas, size = carry.shape
    worst = 0.0
    for b in range(replicas):
        for a in range(lanes):
            state, row, correct, unscale = (
                carry[a, b],
                waves[a, b],
                table[CORRECT, a],
                table[UNSCALE, a],
            )
            for k in range(size):
                work[k] = unscale[k] * (state[k] + correct[k] * row[k])
            for lane in range(lanes):
                out, weight = modes[b, lane], vectors[lane, a]
                if a == 0:
                    for k in range(size):
                        out[k] = 0
                for k in range(size):
                    out[k] += complex(weight * work[k].real, weight * work[k].imag)
        total = 0.0
        for lane in range(lanes):
            out, sums = modes[b, lane], squares[b, lane]
            for k in range(size):
                square = out[k].real ** 2 + out[k].imag ** 2
                sums[k] += square
                total += square
        worst = max(worst, total) if total < np.inf else np.inf
    return worst
