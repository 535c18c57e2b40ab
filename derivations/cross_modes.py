r"""The claim on cross-mode correlations

After (21), the preprint says that the correlations between modes are negligible, above all for
$N > 100$, and drops them. **That is true of the vehicles, but not for the reason that its equations
suggest.** Solved with its cross-mode terms, (21) makes them nearly complete, at every $N$. It
assumes that each lane stays a comb of equispaced vehicles. In fact the lane changes melt the comb,
and that is why the vehicles' own correlations are small.
"""

import math
from typing import NamedTuple


class Measured(NamedTuple):
    """Between k = n/2 and −n/2 in one lane. A slow test checks these against the solvers."""

    vehicles: int
    correlation: float  # of the particles, from a separate program
    closure: float
    order: float  # `comb_order`


MEASURED = [
    Measured(vehicles=20, correlation=0.094, closure=0.98, order=0.241),
    Measured(vehicles=40, correlation=0.063, closure=0.95, order=0.176),
    Measured(vehicles=100, correlation=0.038, closure=0.92, order=0.122),
    Measured(vehicles=400, correlation=0.028, closure=0.95, order=0.074),
]

_CAPTION = r"""These are for two lanes with $\beta = 6$, $m = 1$ and $\lambda = 1$. The correlation
coefficient is between the modes $n/2$ and $-n/2$; the vehicles' is measured in the frame of their
lane's comb, to within 0.003. The comb's order is 1 for equispaced vehicles, and
$\sqrt{\pi/4n}$ for vehicles placed at random.

Slower changing raises the vehicles' correlation: it is 0.19 at $N = 40$ and $\lambda = 0.02$. And
though each correlation is small, the couplings between modes still matter in their sum, as the
[error of the spectrum](validity.md#cross-mode-correlations) shows."""


def evidence() -> list[str]:
    """The table behind the verdict, and its caption."""
    rows = [
        "| $N$ | Correlation: vehicles | From (21) | Order of the comb | At random |",
        "|--:|--:|--:|--:|--:|",
    ]
    for vehicles, correlation, closure, order in MEASURED:
        at_random = math.sqrt(math.pi / (4 * vehicles / 2))
        rows.append(f"| {vehicles} | {correlation} | {closure} | {order} | {at_random:.3f} |")
    return ["\n".join(rows), _CAPTION]
