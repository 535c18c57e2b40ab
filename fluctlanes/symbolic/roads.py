"""The linear system of any road, derived from its states and moves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from .. import checks
from ..errors import InputError
from ..model import RULES, Model, road
from ..model.kernels import expression
from ..model.road import builtin
from ..model.road.declaration import parts_of
from ..model.road.parts import Move, Parts, State
from . import display, inputs, origins
from .jumps import drift_and_noise
from .kernels import SYMPY, fourier_coefficient, read_shape
from .symbols import beta, k, rate

MAX_LANES = 8  # the shares' formulas grow quickly


class Share(sp.Function):
    """Share(a, states): the share of vehicles in state a, where it has no closed form."""

    nargs = 2
    is_positive = True

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return f"p_{{{self.args[0]}}}" + ("" if exp is None else f"^{{{exp}}}")


class LinearSystem(NamedTuple):
    drift: sp.ImmutableMatrix
    noise: sp.ImmutableMatrix
    states: list[tuple[int, ...]]
    shares: sp.ImmutableMatrix
    speeds: sp.ImmutableMatrix
    balance: sp.ImmutableMatrix

    def _repr_latex_(self) -> str:
        rows = [("A_k", self.drift), ("B", self.noise), ("V", self.speeds)]
        rows.append(("0", self.balance) if self.shares.has(Share) else ("p", self.shares))
        return display.shown(display.aligned(rows))


def linear_system(
    kernel: str | sp.Expr = "exponential", lanes: int = 2, **rules: Any
) -> LinearSystem:
    """The drift A_k and noise B of small waves on uniform flow, on any road.

    A *state* is a lane, or the way from one lane to the next. The covariance of mode k between
    states obeys dC/dt = A_k C + C A_kᴴ + B.

    Parameters
    ----------
    kernel : str or sympy.Expr
        As for :func:`fourier_coefficient`.
    lanes : int
        At most 8.
    **rules : sympy.Expr or float
        The road's parameters, named as in :class:`fluctlanes.Model`. Each is a number, or an
        expression such as its own symbol in :mod:`fluctlanes.symbolic.symbols`.

    Returns
    -------
    named tuple
        The matrices ``drift`` and ``noise``; ``states``, the lanes that each state fills; and
        the columns ``shares`` and ``speeds`` of uniform flow. Shares with no closed form are
        left as unknowns that add up to 1 and make the column ``balance`` vanish;
        :func:`evaluate` finds them.

    Examples
    --------
    >>> from fluctlanes.symbolic.symbols import change_time
    >>> system = fl.symbolic.linear_system(change_time=change_time)
    >>> system.states
    [(0,), (1,), (0, 1), (1, 0)]
    >>> system.shares[0]
    1/(2*(lambda*change_time + 1))
    """
    lanes = checks.count("lanes", lanes, 1, MAX_LANES)
    for name, value in rules.items():
        checks.choice("the parameter's name", name, RULES)
        rules[name] = inputs.exact(inputs.expression(name, value))
        if rules[name].is_number:
            if not rules[name].is_real:
                raise InputError(f"{name} is {checks.brief(value)}, but must be real.")
            Model().replace(**{name: float(rules[name])})  # checks the range
    mode = origins.unmarked(fourier_coefficient(kernel))
    system = linearise(lanes, rules, mode, beta / (2 * sp.pi))
    any_kernel = origin(lanes, rules)  # uniform flow feels only the kernel's area
    return system._replace(
        drift=origins.marked(system.drift, origin(lanes, rules, kernel=read_shape(kernel))),
        noise=origins.marked(system.noise, any_kernel),
        shares=origins.marked(system.shares, any_kernel),
        speeds=origins.marked(system.speeds, any_kernel),
        balance=origins.marked(system.balance, any_kernel),
    )


def origin(lanes: int, rules: dict[str, Any], **more: Any) -> origins.Origins:
    """What a formula for this road assumes. A parameter that was not given is 0."""
    return origins.origin(lanes=lanes, **{n: rules.get(n, sp.S.Zero) for n in RULES}, **more)


def linearise(lanes: int, rules: dict[str, Any], mode: sp.Expr, area: sp.Expr) -> LinearSystem:
    """The system for a kernel whose Fourier coefficients at k and at 0 are `mode` and `area`."""
    states, moves = described(lanes, rules)
    density, felt = (sp.Matrix([sp.Dummy() for _ in states]) for _ in range(2))  # 2πφ and K⋆φ
    speeds = sp.Matrix([state.free_speed for state in states]) - slowing(states) * felt
    changes, noise = _changes(moves, density, speeds)
    # A wave exp(ikx) turns the flow's −∂/∂x into −ik.
    whole = changes - sp.I * k * density.multiply_elementwise(speeds)
    drift = whole.jacobian(density) + mode * whole.jacobian(felt)

    shares = _blind_shares(moves, len(states))
    blind_speeds = speeds.xreplace(dict(zip(felt, area * shares, strict=True)))
    if any(sp.cancel(_gain(move, blind_speeds)) != 0 for move in moves):
        shares = sp.Matrix([Share(a, len(states)) for a in range(len(states))])
    uniform = dict(zip([*density, *felt], [*shares, *(area * shares)], strict=True))

    def there(matrix: sp.Matrix) -> sp.ImmutableMatrix:
        gathered = matrix.xreplace(uniform).replace(sp.exp, lambda z: sp.exp(sp.factor(z)))
        return sp.ImmutableMatrix(gathered)

    return LinearSystem(
        there(drift),
        there(noise / (4 * sp.pi**2)),
        [state.lanes for state in states],
        there(shares),
        there(speeds),
        there(changes) if shares.has(Share) else there(0 * changes),
    )


def described(lanes: int, rules: dict[str, Any]) -> Parts:
    """The built-in road in exact numbers and symbols."""
    values = {"rate": rate} | {name: rules.get(name, sp.S.Zero) for name in RULES}
    table = {**SYMPY, "name": values.__getitem__}

    def value_of(number: float | str, key: str, where: str) -> sp.Expr:
        if isinstance(number, str):
            return expression.fold(expression.formula(number), None, table)
        return inputs.exact(sp.S(number))

    return parts_of(builtin.road(lanes, values["change_time"] != 0)).evaluated(value_of)


def slowing(states: Sequence[State]) -> sp.Matrix:
    """w[a, b]: b's size, times the share of state a's lanes in which it is in the way."""
    return sp.Matrix(
        [[b.size * len({*a.lanes} & {*b.lanes}) / len(a.lanes) for b in states] for a in states]
    )


def generator(moves: Sequence[Move], size: int) -> sp.Matrix:
    """Q, with dp/dt = Q p, if no move is favoured."""
    flows = sp.zeros(size)
    for move in moves:
        flows[move.target, move.source] += move.rate
        flows[move.source, move.source] -= move.rate
    return flows


def _gain(move: Move, speeds: sp.Matrix) -> sp.Expr:
    return sp.expand(move.incentive * (speeds[move.aim] - speeds[move.source]))


def _changes(moves: Sequence[Move], density: sp.Matrix, speeds: sp.Matrix) -> tuple[sp.Matrix, ...]:
    """The drift and noise of the moves at one point of the ring."""
    unit = sp.eye(len(density))
    jumps = [
        (
            move.rate * density[move.source] * road.willingness(_gain(move, speeds), sp.exp),
            unit[:, move.target] - unit[:, move.source],
        )
        for move in moves
    ]
    return drift_and_noise(jumps or [(0, unit[:, 0])])


def _blind_shares(moves: Sequence[Move], size: int) -> sp.Matrix:
    """The stationary shares if no move is favoured."""
    shares = DomainMatrix.from_Matrix(generator(moves, size)).to_field().nullspace().to_Matrix().T
    return (shares / sum(shares)).applyfunc(sp.factor)
