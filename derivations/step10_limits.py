r"""The exact limits

When lane changing is much slower or much faster than driving, the velocity follows without
linearising. Each limit starts from a separation of time scales, which is argued in words; the
machine checks what follows from it.
"""

import mpmath as mp
import sympy as sp

import fluctlanes as fl
from fluctlanes.model import MAX_RATE

from . import step02_comb as comb
from . import step07_slowdown as slowdown
from .step01_kernel import kernel
from .tools import reference
from .tools.algebra import geometric_sum
from .tools.notation import L, N, alpha, c, j, lam, m
from .tools.points import Number, Point
from .tools.result import Code, Result, in_parameters


def derive_slow() -> sp.Expr:
    r"""Between rare changes each lane becomes equispaced. Vehicles choose lanes independently, so
    a lane holds a binomial number $j$ of them, and moves at the $V^*$ of that number. Average
    the flow and divide by the mean density. The result is not $V^*$."""
    chance = sp.binomial(N, j) * (1 / L) ** j * (1 - 1 / L) ** (N - j)
    speed = comb.VELOCITY.full.subs(m, j * alpha / (2 * sp.pi))
    return sp.Sum(chance * j * speed, (j, 1, N)) / (N / L)


def slow_by_counting(point: Point) -> Number:
    chances = list(enumerate(reference.occupancy(point)))[1:]
    flow = mp.fsum(chance * count * reference.speed(point, count) for count, chance in chances)
    return flow / mp.fsum(chance * count for count, chance in chances)


def limit_in_code(point: Point, name: str) -> float:
    result = fl.theory.predict(point.model())
    return float(result.equispaced_velocity - result[name])


SLOW = Result(
    title="Slow lane changes",
    left=r"\lim_{\lambda \to 0^+} V",
    formula=sp.Sum(
        sp.binomial(N - 1, j - 1)
        * (1 - 1 / L) ** (N - j)
        / L ** (j - 1)
        * (1 - c / (sp.exp(2 * sp.pi / (j * alpha)) - 1)),
        (j, 1, N),
    ),
    derive=derive_slow,
    numerical=slow_by_counting,
    code=Code("theory.predict", lambda point: limit_in_code(point, "slowdown_slow_limit")),
)


def derive_fast() -> sp.Expr:
    r"""Each vehicle shares its lane with any other for a fraction $1/L$ of the time, so all $N$
    become equispaced. Its own images on later laps are always in its lane, and count in full."""
    everyone = geometric_sum(kernel(2 * sp.pi * j / N) / N, j, first=1)
    images = geometric_sum(kernel(2 * sp.pi * j) / N, j, first=1)
    return 1 - (everyone - images) / L - images


def fast_by_counting(point: Point) -> Number:
    count = point.vehicles
    return 1 - mp.fsum(
        reference.push(point, 2 * mp.pi * i / count) / (point.lanes if i % count else 1)
        for i in reference.ahead(point, count)
    )


FAST = Result(
    title="Fast lane changes",
    left=r"\lim_{\lambda \to \infty} V",
    formula=1
    - c / L / (sp.exp(2 * sp.pi / (N * alpha)) - 1)
    - c * (1 - 1 / L) / (sp.exp(2 * sp.pi / alpha) - 1),
    derive=derive_fast,
    numerical=fast_by_counting,
    code=Code("theory.predict", lambda point: limit_in_code(point, "slowdown_fast_limit")),
)


def derive_ratio() -> sp.Expr:
    r"""For two lanes and $\lambda \to \infty$, divide the exact slow-down by the linear theory's,
    and let $N$ grow with $m$ fixed. The ratio does not tend to 1, so more vehicles alone do not
    make the theory exact. This is one cause of its error; [](validity.md) has the others."""
    exact = in_parameters(comb.VELOCITY.full - FAST.full, lanes=2)
    (kappa, meaning), *_ = slowdown.TWO_LANES.where.items()
    theory = slowdown.TWO_LANES.formula.subs(kappa, sp.limit(meaning, lam, sp.oo))
    large = sp.Dummy(positive=True)
    ratio = (exact / theory).subs(alpha, 4 * sp.pi * m / N).subs(N, large)
    return sp.limit(ratio.rewrite(sp.exp), large, sp.oo)


def on_a_long_ring(point: Point) -> Point:
    """The same m, with so many vehicles that a second lap weighs under 1e-40."""
    return point.replace(vehicles=30 * point.vehicles, alpha=point.alpha / 30)


def ratio_by_counting(point: Point) -> Number:
    ring = on_a_long_ring(point).replace(rate=mp.mpf(10) ** 40)
    exact = reference.speed(ring, ring.n) - fast_by_counting(ring)
    return exact / ring.value(slowdown.TWO_LANES.full)


def ratio_in_code(point: Point) -> float:
    result = fl.theory.predict(on_a_long_ring(point).model().replace(rate=MAX_RATE))
    return float(result.slowdown_fast_limit / result.slowdown)


RATIO = Result(
    title="The error of the linear theory",
    left=r"\lim_{N \to \infty} \lim_{\lambda \to \infty}"
    r" \frac{(V^* - V)_{\text{exact}}}{(V^* - V)_{\text{theory}}}",
    formula=1 - sp.tanh(1 / (4 * m)),
    lanes=2,
    derive=derive_ratio,
    numerical=ratio_by_counting,
    code=Code("theory.predict", ratio_in_code, tolerance=1e-7),  # the rate is finite
)

RESULTS = [SLOW, FAST, RATIO]
