r"""The kernel's Fourier coefficients

A vehicle a gap $d > 0$ ahead slows its follower by $K(-d)/N$, where
$K(-d) = (\beta/\alpha) e^{-d/\alpha}$. Fourier coefficients are
$K_k = \frac{1}{2\pi} \int_0^{2\pi} K(x) e^{-ikx} dx$, and likewise for a density.
"""

import mpmath as mp
import sympy as sp

import fluctlanes as fl
from fluctlanes import linear
from fluctlanes.symbolic import fourier_coefficient

from .tools import reference
from .tools.algebra import geometric_sum
from .tools.notation import K, alpha, beta, j, k
from .tools.points import Number, Point
from .tools.result import Code, Result


def kernel(gap: sp.Expr) -> sp.Expr:
    return beta / alpha * sp.exp(-gap / alpha)


def derive_one_lap() -> sp.Expr:
    r"""Integrate $K(-d) e^{ikd}$ over $0 < d < 2\pi$. Since $k$ is whole, $e^{2\pi ik} = 1$."""
    return fourier_coefficient("exponential", periodised=False)


def by_quadrature(point: Point, laps: int) -> Number:
    def integrand(gap: Number) -> Number:
        felt = mp.fsum(reference.push(point, gap + 2 * mp.pi * lap) for lap in range(laps))
        return point.vehicles * felt * mp.expj(point.k * gap)

    return mp.quad(integrand, [0, 2 * mp.pi], method="gauss-legendre") / (2 * mp.pi)


def cut_off_in_code(point: Point) -> complex:
    """The package scales any shape to the area beta, so it is given the area of one lap."""
    model, area = point.model(), 2 * mp.pi * by_quadrature(point.replace(k=0), 1).real
    shape = f"exp(-s) * (s < 2*pi/{model.alpha!r})"
    cut: fl.Model = model.replace(kernel=shape, beta=float(area))
    return complex(linear.coefficients(cut, point.k))


ONE_LAP = Result(
    title="Cut off after one lap",
    left=r"K_k^{\text{one lap}}",
    formula=beta * (1 - sp.exp(-2 * sp.pi / alpha)) / (2 * sp.pi * (1 - sp.I * k * alpha)),
    derive=derive_one_lap,
    numerical=lambda point: by_quadrature(point, laps=1),
    code=Code("linear.coefficients", cut_off_in_code),
)


def derive_periodised() -> sp.Expr:
    r"""Each further lap repeats the first, weaker by $e^{-2\pi/\alpha}$, so the laps form a
    geometric series. The package uses this periodised kernel, which makes every later formula
    exact on short rings too."""
    weakening = kernel(2 * sp.pi * j) / kernel(0)
    return ONE_LAP.full * geometric_sum(weakening, j, first=0)


PERIODISED = Result(
    title="Periodised",
    paper=r"(16), which lacks the factor $\beta$",
    left="K_k",
    formula=beta / (2 * sp.pi * (1 - sp.I * k * alpha)),
    derive=derive_periodised,
    numerical=lambda point: by_quadrature(point, laps=len(reference.ahead(point, 1)) + 1),
    code=Code("linear.coefficients", lambda point: linear.coefficients(point.model(), point.k)),
)


def exponential(formula: sp.Expr) -> sp.Expr:
    """A formula that holds for any kernel, with the exponential's coefficients put in."""
    formula = formula.replace(K, lambda index: PERIODISED.full.subs(k, index))
    return formula.replace(sp.re, lambda z: sp.cancel(sp.re(z))).replace(
        sp.im, lambda z: sp.cancel(sp.im(z))
    )


RESULTS = [ONE_LAP, PERIODISED]
