"""The linear-noise slow-down of each lane, for any kernel and number of lanes.

With F the transform of the kernel's shape, lane mode mu contributes

    G = sum over k of Re F(k alpha) / (1 + gamma k alpha Im F(k alpha)),

where gamma = beta / (2 pi L lambda mu alpha). Lane J is slowed by beta / (2 pi N) times the sum
of U[J, mu]**2 G over the lane modes with mu > 0.
"""

from __future__ import annotations

import functools

import numpy as np
import sympy as sp

from .. import checks
from ..errors import InputError, UnstableError
from ..kernels import kernel_text, shape_of
from ..model import Model, check_model
from . import inputs
from .kernels import q, read_shape, transform
from .sums import Names, named_sum
from .symbols import alpha, beta, k, rate, s, vehicles

_gamma = sp.Dummy("gamma", positive=True)


def lane_slowdown(kernel: str | sp.Expr = "exponential", lanes: int = 2) -> list[sp.Expr]:
    """The slow-down V* − V of each lane, in the linear-noise theory.

    Parameters
    ----------
    kernel : str or sympy.Expr
        As for :func:`fourier_coefficient`. With parameters of your own, the result holds where
        uniform flow is stable, and that is not checked.
    lanes : int

    Returns
    -------
    list of sympy.Expr
        One expression a lane, in ``alpha``, ``beta``, ``rate`` and ``vehicles`` of
        :mod:`fluctlanes.symbolic.symbols`. It is a closed form if the kernel's transform is
        rational, as for polynomials times exponentials, and otherwise holds a ``Sum`` over k.

    Raises
    ------
    UnstableError
        If the kernel makes some wavelengths grow.

    Examples
    --------
    >>> left, right = fl.symbolic.lane_slowdown("(1+s)*exp(-s)", lanes=2)
    >>> model = fl.Model(kernel="(1+s)*exp(-s)")
    >>> print(f"{fl.symbolic.evaluate(left, model):.9f} {fl.theory.predict(model).slowdown:.9f}")
    0.043178327 0.043178327
    """
    lanes = checks.count("lanes", lanes, 1, checks.MAX_LANES)
    shape = read_shape(kernel)
    if lanes == 1:
        return [sp.S.Zero]
    total, names = _lane_mode_sum(shape)
    total = total.xreplace(names)
    sums = [total.xreplace({_gamma: _stiffness(lanes, mu)}) for mu in _eigenvalues(lanes)]
    return [_combine(lane, sums) for lane in range(lanes)]


def slowdown_latex(kernel: str | sp.Expr = "exponential", lanes: int = 2) -> str:
    r"""The result of :func:`lane_slowdown` as LaTeX, with names for its recurring parts.

    Parameters
    ----------
    kernel, lanes
        As for :func:`lane_slowdown`.

    Returns
    -------
    str
        An ``aligned`` environment. Lanes are numbered from 0, and mirror lanes share a line.

    Examples
    --------
    >>> print(fl.symbolic.slowdown_latex("exponential", lanes=2))
    \begin{aligned}
    V^* - V^{0} = V^* - V^{1} &= \frac{\beta G{\left(2 \right)}}{4 \pi N} \\
    G(\mu) &= \pi \kappa \coth{\left(\pi \kappa \right)} \\
    \kappa &= \frac{1}{\alpha \sqrt{\gamma + 1}} \\
    \gamma &= \frac{\beta}{4 \pi \alpha \lambda \mu}
    \end{aligned}
    """
    lanes = checks.count("lanes", lanes, 1, checks.MAX_LANES)
    shape = read_shape(kernel)
    if lanes == 1:
        return "\\begin{aligned}\nV^* - V^{0} &= 0\n\\end{aligned}"
    total, names = _lane_mode_sum(shape)
    mu, contribution = sp.Symbol("mu"), sp.Function("G")
    shown = {
        kappa: sp.Symbol("kappa" if len(names) == 1 else f"kappa_{i}")
        for i, kappa in enumerate(names, 1)
    }
    shown[_gamma] = sp.Symbol("gamma")
    sums = [contribution(value) for value in _eigenvalues(lanes)]
    lines = [
        (
            " = ".join(f"V^* - V^{{{j}}}" for j in sorted({lane, lanes - 1 - lane})),
            _combine(lane, sums),
        )
        for lane in range((lanes + 1) // 2)
    ]
    lines.append((r"G(\mu)", total))
    lines += [(sp.latex(shown[kappa]), value) for kappa, value in names.items()]
    lines.append((r"\gamma", _stiffness(lanes, mu)))
    body = " \\\\\n".join(f"{left} &= {sp.latex(right.xreplace(shown))}" for left, right in lines)
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"


def evaluate(expression: sp.Expr, model: Model) -> float | complex:
    """The value of a closed form at a model's parameters.

    Parameters
    ----------
    expression : sympy.Expr
        In ``alpha``, ``beta``, ``rate`` and ``vehicles`` of :mod:`fluctlanes.symbolic.symbols`.
    model : Model
        Only those four numbers are taken from it, not its kernel or lanes.

    Returns
    -------
    float or complex
        A float unless the value has an imaginary part.

    Examples
    --------
    >>> side, middle, _ = fl.symbolic.lane_slowdown("exponential", lanes=3)
    >>> round(fl.symbolic.evaluate(middle - side, fl.Model(600, 3, beta=8)), 5)
    0.01737
    """
    check_model(model)
    expression = inputs.expression("expression", expression)
    values = {alpha: model.alpha, beta: model.beta, rate: model.rate, vehicles: model.vehicles}
    if unknown := sorted(map(str, expression.free_symbols - set(values))):
        raise InputError(
            f"expression holds {', '.join(unknown)}, but may hold only alpha, beta, rate and "
            "vehicles of fluctlanes.symbolic.symbols. Substitute numbers for the rest first."
        )
    if expression.has(sp.Sum, sp.Integral):
        raise InputError(
            "expression holds a sum or an integral, but must be a closed form. "
            "theory.predict sums the slow-down numerically for any kernel."
        )
    numbers = {x: sp.Rational(repr(value)) for x, value in values.items()}
    value = expression.xreplace(numbers).evalf(40)
    if not value.is_finite:
        raise InputError(
            f"expression has no finite value at {model}. Take its limit with sympy.limit."
        )
    number = complex(value)
    return number.real if abs(number.imag) <= 1e-20 * abs(number) else number


def _eigenvalues(lanes: int) -> list[sp.Expr]:
    """The nonzero eigenvalues of the Laplacian of the lanes' path graph."""
    return [2 - 2 * sp.cos(sp.pi * a / lanes) for a in range(1, lanes)]


def _stiffness(lanes: int, mu: sp.Expr) -> sp.Expr:
    return beta / (2 * sp.pi * lanes * rate * mu * alpha)


def _combine(lane: int, sums: list[sp.Expr]) -> sp.Expr:
    lanes = len(sums) + 1
    shares = [(1 + sp.cos(sp.pi * a * (2 * lane + 1) / lanes)) / lanes for a in range(1, lanes)]
    return beta / (2 * sp.pi * vehicles) * sp.Add(*map(sp.Mul, shares, sums))


@functools.lru_cache(maxsize=32)
def _lane_mode_sum(shape: sp.Expr) -> tuple[sp.Expr, Names]:
    """G of the module's docstring, and the names of its poles."""
    if shape.free_symbols == {s}:
        _require_stable(shape)
    forward = transform(shape)
    backward = forward.subs(q, -q)  # its conjugate, since the shape is real
    real, imaginary = (forward + backward) / 2, (forward - backward) / (2 * sp.I)
    if not forward.is_rational_function(q):
        real, imaginary = sp.re(forward, evaluate=False), sp.im(forward, evaluate=False)
        term = (real / (1 + _gamma * q * imaginary)).xreplace({q: k * alpha})
        return 1 + 2 * sp.Sum(term, (k, 1, sp.oo)), {}
    term = sp.cancel(sp.cancel(real) / (1 + _gamma * q * sp.cancel(imaginary)))
    return named_sum(term.subs(q, k * alpha), k)


def _require_stable(shape: sp.Expr) -> None:
    numerical = shape_of(kernel_text(shape))
    waves = np.geomspace(1e-3, 1e3, 4096) * numerical.peak
    damping = waves * numerical.transform(waves).imag
    if damping.min() < -1e-10 * numerical.peak:
        raise UnstableError(
            f"Uniform flow is unstable with the kernel {checks.brief(shape)}: waves grow near "
            f"k alpha = {waves[damping.argmin()]:.3g}, so the linear theory has no stationary "
            "state. A shape that never rises with the gap is always stable."
        )
