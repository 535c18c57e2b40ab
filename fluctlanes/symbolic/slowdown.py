"""The linear-noise slow-down of each lane of the paper's road, for any kernel and lanes.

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
from ..errors import UnstableError
from ..model.kernels import kernel_text, shape_of
from . import declarations, display, origins, roads
from .kernels import Integral, q, read_shape, transform
from .sums import Names, named_sum
from .symbols import alpha, beta, k, rate, s, vehicles

_gamma = sp.Dummy("gamma", positive=True)


def lane_slowdown(kernel: str | sp.Expr = "exponential", lanes: int = 2) -> list[sp.Expr]:
    """The slow-down V* − V of each lane, in the linear-noise theory of the paper's road.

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
    origin = declarations.built_in(lanes).origin(kernel=shape)
    if lanes == 1:
        return display.Formulas([origins.marked(sp.S.Zero, origin)])
    total, names = _lane_mode_sum(shape)
    total = total.xreplace(names)
    sums = [total.xreplace({_gamma: _stiffness(lanes, mu)}) for mu in _lane_modes(lanes)[0]]
    slowdowns = [origins.marked(_combine(lane, sums), origin) for lane in range(lanes)]
    return display.Formulas(slowdowns, functools.partial(slowdown_latex, kernel, lanes))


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
        return display.Latex(display.aligned([("V^* - V^{0}", 0)]))
    total, names = _lane_mode_sum(shape)
    mu, contribution = sp.Symbol("mu"), sp.Function("G")
    shown = {
        kappa: sp.Symbol("kappa" if len(names) == 1 else f"kappa_{i}")
        for i, kappa in enumerate(names, 1)
    }
    shown[_gamma] = sp.Symbol("gamma")
    sums = [contribution(value) for value in _lane_modes(lanes)[0]]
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
    return display.Latex(display.aligned((left, right.xreplace(shown)) for left, right in lines))


@functools.lru_cache(maxsize=8)
def _lane_modes(lanes: int) -> tuple[list[sp.Expr], list[list[sp.Expr]]]:
    """Each lane mode's mu, and its U[J, mu]**2 for each lane J; the total density is left out.

    The modes are standing waves across the road. The road's moves say how fast each fades.
    """
    states, moves = declarations.built_in(lanes).described()
    flows = roads.generator(moves, len(states))[0, :] / rate
    # cos((J + 1/2) angle) / cos(angle / 2) is this polynomial in x = cos(angle).
    x = sp.Dummy()
    mu = -sum(
        flow * (sp.chebyshevu(lane, x) - sp.chebyshevu(lane - 1, x))
        for lane, flow in enumerate(flows)
        if flow != 0
    )
    angles = [sp.pi * a / lanes for a in range(1, lanes)]
    weights = [[(1 + sp.cos(t * (2 * lane + 1))) / lanes for t in angles] for lane in range(lanes)]
    return [sp.S(mu).subs(x, sp.cos(angle)) for angle in angles], weights


def _stiffness(lanes: int, mu: sp.Expr) -> sp.Expr:
    return beta / (2 * sp.pi * lanes * rate * mu * alpha)


def _combine(lane: int, sums: list[sp.Expr]) -> sp.Expr:
    shares = _lane_modes(len(sums) + 1)[1][lane]
    return beta / (2 * sp.pi * vehicles) * sp.Add(*map(sp.Mul, shares, sums))


@functools.lru_cache(maxsize=32)
def _lane_mode_sum(shape: sp.Expr) -> tuple[sp.Expr, Names]:
    """G of the module's docstring, and the names of its poles."""
    if shape.free_symbols == {s}:
        _require_stable(shape)
    forward = transform(shape)
    if not forward.is_rational_function(q):
        term = _series_term(shape, forward).xreplace({q: k * alpha})
        return 1 + 2 * sp.Sum(term, (k, 1, sp.oo)), {}
    backward = forward.subs(q, -q)  # its conjugate, since the shape is real
    real, imaginary = (forward + backward) / 2, (forward - backward) / (2 * sp.I)
    term = sp.cancel(sp.cancel(real) / (1 + _gamma * q * sp.cancel(imaginary)))
    return named_sum(term.subs(q, k * alpha), k)


def _series_term(shape: sp.Expr, forward: sp.Expr) -> sp.Expr:
    functions = {type(x) for x in forward.atoms(sp.Function)}
    if functions <= {sp.exp, sp.sin, sp.cos, sp.erfi} and not forward.has(sp.Integral):
        real, imaginary = sp.re(forward, evaluate=False), sp.im(forward, evaluate=False)
        return real / (1 + _gamma * q * imaginary)
    # Other special functions say less than the integral does, and cancel badly at short waves.
    real, area, imaginary = (
        Integral(shape * wave, (s, 0, sp.oo)) for wave in (sp.cos(q * s), 1, sp.sin(q * s))
    )
    return real / (area + _gamma * q * imaginary)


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
