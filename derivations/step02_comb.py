r"""The equispaced velocity

Without lane changes, the $n$ vehicles of a lane settle at equal gaps. Their density is a comb,
and so is its spectrum: $\phi_k = 1/2\pi L$ at the teeth $k = np$, and 0 between them.
"""

import sympy as sp

import fluctlanes as fl
from fluctlanes import linear
from fluctlanes.symbolic import mode_sum

from .step01_kernel import exponential, kernel
from .tools import reference
from .tools.algebra import geometric_sum, require, vanishes
from .tools.notation import K, N, c, j, k, m, n, p
from .tools.points import Number, Point
from .tools.result import Code, Result, in_parameters


def comb_term(mode: sp.Expr) -> sp.Expr:
    """What the vehicle at 2 pi j / n adds to a mode of the density."""
    return sp.exp(-2 * sp.pi * sp.I * mode * j / n) / (2 * sp.pi * N)


def tooth() -> sp.Expr:
    """The density's coefficient at k = np."""
    # Elsewhere the terms are a geometric series that returns to its start, so they add to 0.
    require(vanishes(comb_term(k).subs(j, n) - comb_term(k).subs(j, 0)), "the series closes")
    return in_parameters(sp.summation(comb_term(n * p), (j, 1, n)))


def drag_of_tooth() -> sp.Expr:
    """The speed that a vehicle at x = 0 loses to tooth p: that term of the convolution."""
    return 2 * sp.pi * K(n * p) * tooth()


def derive_comb_sum() -> sp.Expr:
    r"""A vehicle loses the speed $(K \star \phi)(0) = 2\pi \sum_k K_k \phi_k$. The terms fall
    only like $1/p$, so the sum over teeth is the symmetric one. It is done by residues."""
    return mode_sum(exponential(drag_of_tooth()), p)


def comb_sum(point: Point) -> Number:
    return reference.all_integers(lambda p: point.coefficient(point.n * p)) / point.lanes


def comb_sum_in_code(point: Point) -> float:
    return linear.comb_slowing(point.model(), point.n) + linear.contact(point.model()) / 2


COMB_SUM = Result(
    title="The comb sum",
    paper="the sum in (15), for two lanes",
    left=r"\frac{1}{L} \sum_p K_{np}",
    formula=c / 2 * sp.coth(1 / (2 * m)),
    derive=derive_comb_sum,
    numerical=comb_sum,
    code=Code("linear.comb_slowing", comb_sum_in_code),
)


def derive_self_interaction() -> sp.Expr:
    r"""The true loss is a geometric series over the vehicles ahead. The comb sum exceeds it,
    because a Fourier series takes the middle of the kernel's step at gap 0: each vehicle feels
    half of itself."""
    return COMB_SUM.full - geometric_sum(kernel(2 * sp.pi * j / n) / N, j, first=1)


SELF_INTERACTION = Result(
    title="The self-interaction",
    left=r"\frac{1}{L} \sum_p K_{np} - \frac{1}{N} \sum_{j \ge 1} K(-2\pi j/n)",
    formula=c / 2,
    derive=derive_self_interaction,
    numerical=lambda point: comb_sum(point) - (1 - reference.speed(point, point.n)),
    code=Code("linear.contact", lambda point: linear.contact(point.model()) / 2),
)


def derive_velocity() -> sp.Expr:
    """Take the comb sum from the free speed, 1, and give back the self-interaction."""
    return 1 - COMB_SUM.full + SELF_INTERACTION.full


VELOCITY = Result(
    title="The velocity",
    paper="(17), for two lanes",
    left="V^*",
    formula=1 - c / (sp.exp(1 / m) - 1),
    derive=derive_velocity,
    numerical=lambda point: reference.speed(point, point.n),
    code=Code("theory.predict", lambda point: fl.theory.predict(point.model()).equispaced_velocity),
)

RESULTS = [COMB_SUM, SELF_INTERACTION, VELOCITY]
