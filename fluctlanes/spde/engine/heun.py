"""The engine for equations with terms on the grid: exponential Heun, of weak order 2.

It solves du = (Λ u + N(u)) dt + noise, and treats Λ exactly. A step of length h predicts, and then
corrects for the change in N:

    ũ' = e^{Λh} u + h φ₁(Λh) N(ũ) + noise,        u' = ũ' + h φ₂(Λh) [N(ũ') − N(ũ)].

Here N(u) is the nonlinear drift, and not the number of vehicles; ũ is the step before's prediction
of u. A step takes N only at a prediction, and each serves two steps. So a step goes to the grid
and back once for N, and once for the noise.

The noise's variance is that of the densities expected at the middle of the step. Each step leaves
those for the next:

    middle' = e^{Λh/2} (ũ' + noise/2) + (h/2) φ₁(Λh/2) N(ũ).

So a step's variance does not depend on its own noise, and the reading is Itô's.

The extra noise/2 keeps the skewness right. Let the variance be v(u) in unit time, so that a step's
noise η has ⟨η²⟩ = vh. In the true process, the third moment then grows in two ways:

- η raises the next step's variance by v'ηh, which adds 3⟨η η_next²⟩ = 3vv'h².
- η changes the variance within its own step (Milstein's term), which adds half as much again.

The scheme has only the first, so the middle counts η 3/2 times. That leaves the middle too variable
by a known *excess*, which `coefficients` finds, and `pointwise` takes off an informed move's flux.

`linear_part` defines φ₁ and φ₂, `grid_part` the products P that give N and the grid's noise W, and
`pairs` the mode rows and grid rows in which everything here is held. A *look* is a step at which a
snapshot is taken.
"""

from __future__ import annotations

import threading
from typing import NamedTuple

import numpy as np

from ...ensemble.jit import compiled
from . import coefficients, on_grid, pairs, pointwise
from .buffers import Buffers
from .coefficients import Coefficients, HalfStep
from .deviates import Deviates, DeviatesPerStep
from .grid_part import GridPart
from .linear_part import LinearPart
from .on_grid import DriftGrid, NoiseGrid
from .pairs import add_product, clear, copy, subtract
from .pointwise import Terms
from .snapshots import Looks, Snapshots

_AT_MIDDLE = np.True_  # for Python's own True, Numba would compile a helper once more


class Carried(NamedTuple):
    """What one call leaves for the next. All are (pair, mode rows)."""

    u: np.ndarray
    products: np.ndarray  # P at the prediction ũ of that u
    middle: np.ndarray  # the densities that set the noise's variance in the coming step


class StepRows(NamedTuple):
    """The mode rows that a step works on."""

    next_u: np.ndarray
    next_products: np.ndarray
    change: np.ndarray  # of the products in this step


class Scratch(NamedTuple):
    """One thread's working memory."""

    terms: Terms
    drift_grid: DriftGrid
    noise_grid: NoiseGrid
    rows: StepRows


class Seen(NamedTuple):
    """What the looks found."""

    u: np.ndarray  # (pair, look, mode rows)
    products: np.ndarray  # the same; no rows unless N is wanted
    variance: np.ndarray  # as in `Snapshots`
    clipped: np.ndarray


class Scheme:
    """`engine.Scheme` describes it."""

    def __init__(self, linear: LinearPart, grid: GridPart, dt: float) -> None:
        self.linear, self._grid = linear, grid
        self.step, self.half_step, self._excess = coefficients.of(linear, grid, dt)
        self.to_d = linear.to_states()
        self.to_nonlinear = linear.to_states(grid.from_products)
        self.deviates = DeviatesPerStep(
            channels=grid.channels,
            points=grid.points,
            mode_rows=self.step.mode_deviates,
            modes=linear.modes,
        )
        self._of_thread = threading.local()

    def start(self, d: np.ndarray, buffers: Buffers) -> Engine:
        return Engine(self, d, buffers)

    @property
    def scratch(self) -> Scratch:
        if not hasattr(self._of_thread, "scratch"):
            self._of_thread.scratch = self._new_scratch()
        return self._of_thread.scratch

    def _new_scratch(self) -> Scratch:
        grid, states, modes = self._grid, self.linear.states, self.linear.modes
        rows = StepRows(
            next_u=pairs.zeros(states, modes=modes),
            next_products=pairs.zeros(grid.products, modes=modes),
            change=pairs.zeros(grid.products, modes=modes),
        )
        terms = pointwise.for_one_thread(grid.terms, grid.points, self._excess)
        return Scratch(terms, on_grid.for_drift(grid, modes), on_grid.for_noise(grid, modes), rows)


class Engine:
    """`engine.Engine` describes it."""

    def __init__(self, scheme: Scheme, d: np.ndarray, buffers: Buffers) -> None:
        self._scheme, self._buffers = scheme, buffers
        count, scratch, modes = len(d) // 2, scheme.scratch, scheme.linear.modes
        self._carried = Carried(
            u=pairs.joined(scheme.linear.basis.T @ d),
            products=pairs.zeros(count, len(scratch.rows.next_products), modes=modes),
            middle=pairs.zeros(count, len(scratch.noise_grid.fields), modes=modes),
        )
        self._is_new = True

    def advance(self, deviates: Deviates, looks: Looks) -> Snapshots:
        scheme, scratch, array = self._scheme, self._scheme.scratch, self._buffers.array
        by_pair = (len(self._carried.u), looks.steps.size)
        by_replica = (2 * len(self._carried.u), looks.steps.size)
        states, *mode_row = scratch.rows.next_u.shape
        products = len(scratch.rows.next_products) if looks.with_nonlinear else 0
        seen = Seen(
            u=array("u", (*by_pair, states, *mode_row)),
            products=array("products", (*by_pair, products, *mode_row)),
            variance=array("variance", (*by_replica, scheme.deviates.channels)),
            clipped=array("clipped", by_replica),
        )
        _advance(
            scheme.step,
            scheme.half_step,
            *scratch,
            self._carried,
            self._is_new,
            deviates,
            looks,
            seen,
        )
        self._is_new = False

        shape = (*by_replica, states, scheme.linear.modes + 1)
        d = array("d", shape, complex)
        pairs.part(scheme.to_d, seen.u, scratch.rows.next_u, d)
        nonlinear = np.zeros((*by_replica, 0, scheme.linear.modes + 1), complex)
        if looks.with_nonlinear:
            nonlinear = array("nonlinear", shape, complex)
            pairs.part(scheme.to_nonlinear, seen.products, scratch.rows.next_u, nonlinear)
        return Snapshots(d, nonlinear, seen.variance, seen.clipped)


@compiled
def _advance(
    matrices: Coefficients,
    half_step: HalfStep,
    terms: Terms,
    drift_grid: DriftGrid,
    noise_grid: NoiseGrid,
    rows: StepRows,
    carried: Carried,
    is_new: bool,
    deviates: Deviates,
    looks: Looks,
    seen: Seen,
) -> None:
    """Take each pair up to the last look."""
    for pair in range(len(carried.u)):
        next_u, next_products, change = rows
        u, products, middle = carried.u[pair], carried.products[pair], carried.middle[pair]
        if is_new:  # as if a step without noise had predicted the start exactly
            on_grid.find_products(terms, drift_grid, u, products)
            add_product(half_step.decay, u, middle)
            add_product(half_step.predictor, products, middle)

        step = 0
        for look in range(looks.steps.size):
            while step < looks.steps[look]:
                # The noise comes from the grid, and from the modes' own deviates.
                normal, bits = deviates.normal[pair, step], deviates.bits[pair, step]
                on_grid.find_variances(terms, noise_grid, middle, _AT_MIDDLE)
                on_grid.find_noise(noise_grid, normal, bits)
                clear(next_u)
                add_product(matrices.grid_noise, noise_grid.noise, next_u)
                if matrices.mode_deviates:
                    add_product(matrices.mode_noise, deviates.of_modes[pair, step], next_u)

                # Begin the next middle with its extra noise/2, while `next_u` holds nothing else.
                clear(middle)
                add_product(half_step.stand_in, next_u, middle)

                # Predict: ũ' = noise + e^{Λh} u + h φ₁ N(ũ).
                add_product(matrices.decay, u, next_u)
                add_product(matrices.predictor, products, next_u)

                # Finish the next middle.
                add_product(half_step.decay, next_u, middle)
                add_product(half_step.predictor, products, middle)

                # Correct: u' = ũ' + h φ₂ [N(ũ') − N(ũ)].
                on_grid.find_products(terms, drift_grid, next_u, next_products)
                subtract(next_products, products, change)
                add_product(matrices.corrector, change, next_u)

                u, next_u = next_u, u
                products, next_products = next_products, products
                step += 1

            copy(u, seen.u[pair, look])
            copy(products, seen.products[pair, look])
            if not looks.with_variance[look]:
                continue
            if looks.at_d:
                on_grid.find_products(terms, drift_grid, u, seen.products[pair, look])
                clear(noise_grid.fields)
                add_product(noise_grid.to_fields, u, noise_grid.fields)
            fields = noise_grid.fields if looks.at_d else middle
            at_middle = not looks.at_d
            on_grid.find_variances(terms, noise_grid, fields, at_middle)
            on_grid.average_variances(noise_grid.variances, pair, look, seen.variance, seen.clipped)

        copy(u, carried.u[pair])
        copy(products, carried.products[pair])
