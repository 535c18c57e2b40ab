"""The linear system of any road, derived from its states and moves.

At one point of the ring, each move has a flux, and each state a flow. Both depend on the states'
densities there, and on what is felt of the densities ahead, K⋆φ. Differentiating by each of the
two, at uniform flow, gives the drift A_k; the fluxes give the noise B. Matrices are over the
states, in the order of their declaration.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from .. import checks
from ..errors import InputError
from ..model.road import Road, willingness
from ..model.road.parts import Move, Parts, State
from . import declarations, display, origins
from .declarations import SymbolicRoad
from .jumps import drift_and_noise
from .kernels import fourier_coefficient, read_shape
from .symbols import beta, k

# The shares' formulas grow quickly, and there is a covariance for each pair of states.
MAX_LANES = 8  # of the built-in road in `linear_system`, where each lane may bring three states
MAX_STATES = 32


class Share(sp.Function):
    """Share(a, states): the share of vehicles in state a, where it has no closed form."""

    nargs = 2
    is_positive = True

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return f"p_{{{self.args[0]}}}" + ("" if exp is None else f"^{{{exp}}}")


class _Fields(NamedTuple):
    drift: sp.ImmutableMatrix
    noise: sp.ImmutableMatrix
    states: list[tuple[int, ...]]
    shares: sp.ImmutableMatrix
    speeds: sp.ImmutableMatrix
    balance: sp.ImmutableMatrix


class LinearSystem(_Fields):
    """Programs unpack the six fields, so the classes are attributes beside them."""

    conserved: sp.ImmutableMatrix  # (class, state): 1 for the class's states, and otherwise 0
    class_shares: sp.ImmutableMatrix

    def _repr_latex_(self) -> str:
        rows = [("A_k", self.drift), ("B", self.noise), ("V", self.speeds), ("p", self.shares)]
        rows += [("0", condition) for condition in conditions_on_shares(self)]
        return display.shown(display.aligned(rows))


def conditions_on_shares(system: LinearSystem) -> list[sp.Expr]:
    """What must vanish, for the shares that have no closed form."""
    excess = system.conserved * system.shares - system.class_shares
    return [x for x in [*system.balance, *excess] if x.has(Share)]


def linear_system(
    kernel: str | sp.Expr = "exponential",
    lanes: int | None = None,
    *,
    road: Road | None = None,
    **parameters: Any,
) -> LinearSystem:
    """The drift A_k and noise B of small waves on uniform flow, on any road.

    The covariance of mode k between the road's states obeys dC/dt = A_k C + C A_kᴴ + B.

    Parameters
    ----------
    kernel : str or sympy.Expr
        As for :func:`fourier_coefficient`.
    lanes : int, optional
        Of the built-in road: 2 by default, and at most 8.
    road : Road, optional
        A declared road, or a model's ``road``, with at most 32 states.
    **parameters : sympy.Expr or float
        The road's parameters, named as in :class:`fluctlanes.Model`. Each is a number, or an
        expression such as its own symbol in :mod:`fluctlanes.symbolic.symbols`. One that is not
        given is 0 on the built-in road, and is its own symbol on a `road`.

    Returns
    -------
    named tuple
        The matrices ``drift`` and ``noise``; ``states``, the lanes that each state fills; and
        the columns ``shares``, ``speeds`` and ``balance`` of uniform flow. It also has the
        attributes ``conserved``, with a row of ones and zeros for each class of vehicles, and
        ``class_shares``. Shares with no closed form are left as unknowns, which make ``balance``
        vanish and ``conserved * shares`` equal ``class_shares``; :func:`evaluate` finds them.

    Examples
    --------
    >>> from fluctlanes.symbolic.symbols import change_time
    >>> system = fl.symbolic.linear_system(change_time=change_time)
    >>> system.states
    [(0,), (1,), (0, 1), (1, 0)]
    >>> system.shares[0]
    1/(2*(lambda*change_time + 1))
    >>> states = {"car": {"lanes": [0]}, "lorry": {"lanes": [0], "size": 2, "share": "lorries"}}
    >>> road = fl.Road(states, parameters={"lorries": 0.1})
    >>> fl.symbolic.linear_system(road=road).speeds[0].expand()
    -beta*lorries/(2*pi) - beta/(2*pi) + 1
    """
    if isinstance(kernel, Road):
        raise InputError("kernel is a road.", "Pass it by name, as in linear_system(road=road).")
    chosen = _chosen_road(lanes, road, parameters)
    mode = origins.unmarked(fourier_coefficient(kernel))
    system = linearise(chosen, mode, beta / (2 * sp.pi))
    any_kernel = chosen.origin()  # uniform flow feels only the kernel's area
    marked = system._replace(
        drift=origins.marked(system.drift, chosen.origin(kernel=read_shape(kernel))),
        noise=origins.marked(system.noise, any_kernel),
        shares=origins.marked(system.shares, any_kernel),
        speeds=origins.marked(system.speeds, any_kernel),
        balance=origins.marked(system.balance, any_kernel),
    )
    marked.conserved = system.conserved
    marked.class_shares = origins.marked(system.class_shares, any_kernel)
    return marked


def _chosen_road(lanes: int | None, road: object, parameters: dict[str, Any]) -> SymbolicRoad:
    if road is None:
        lanes = checks.count("lanes", 2 if lanes is None else lanes, 1, MAX_LANES)
        return declarations.built_in(lanes, parameters)
    if not isinstance(road, Road):
        raise InputError(
            f"road is {checks.brief(road)}, but must be a Road.",
            'Pass model.road, or read a file with fl.Road.load("road.toml").',
        )
    chosen = declarations.declared(road, parameters)
    if lanes not in (None, chosen.lanes):
        raise InputError(
            f"lanes is {checks.brief(lanes)}, but the road's states fill {chosen.lanes}.",
            "Leave lanes out: they follow from the states.",
        )
    return chosen


def linearise(road: SymbolicRoad, mode: sp.Expr, area: sp.Expr) -> LinearSystem:
    """The system for a kernel whose Fourier coefficients at k and at 0 are `mode` and `area`."""
    parts = road.described()
    require_size(parts)
    density = sp.Matrix([sp.Dummy() for _ in parts.states])  # 2πφ
    felt = sp.Matrix([sp.Dummy() for _ in parts.states])  # K⋆φ
    speeds = _speeds(parts.states, felt)
    changes, noise = _changes(parts.moves, density, speeds)
    # A wave exp(ikx) turns the flow's −∂/∂x into −ik.
    whole = changes - sp.I * k * density.multiply_elementwise(speeds)
    drift = whole.jacobian(density) + mode * whole.jacobian(felt)

    shares = _uniform_shares(parts, area)
    uniform = dict(zip([*density, *felt], [*shares, *(area * shares)], strict=True))
    for power in drift.atoms(sp.exp) | changes.atoms(sp.exp):
        uniform[power] = sp.exp(sp.factor(power.exp.xreplace(uniform)))

    def at_uniform_flow(matrix: sp.Matrix) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix(matrix.xreplace(uniform))

    balance = [x if p.has(Share) else 0 for x, p in zip(changes, shares, strict=True)]
    system = LinearSystem(
        drift=at_uniform_flow(drift),
        noise=at_uniform_flow(noise / (4 * sp.pi**2)),
        states=[state.lanes for state in parts.states],
        shares=sp.ImmutableMatrix(shares),
        speeds=at_uniform_flow(speeds),
        balance=at_uniform_flow(sp.Matrix(balance)),
    )
    states = range(len(parts.states))
    system.conserved = sp.ImmutableMatrix(
        [[1 if a in members else 0 for a in states] for members in _classes(parts)]
    )
    system.class_shares = sp.ImmutableMatrix(_class_shares(parts))
    return system


def require_size(parts: Parts) -> None:
    if len(parts.states) > MAX_STATES:
        raise InputError(
            f"The road has {len(parts.states)} states, but formulas are derived for at most "
            f"{MAX_STATES}.",
            "Use fewer lanes or states, or theory.predict for numbers.",
        )


def generator(moves: Sequence[Move], size: int) -> sp.Matrix:
    """Q, with dp/dt = Q p, if no move is favoured."""
    flows = sp.zeros(size)
    for move in moves:
        flows[move.target, move.source] += move.rate
        flows[move.source, move.source] -= move.rate
    return flows


def _speeds(states: Sequence[State], felt: sp.Matrix) -> sp.Matrix:
    """State b slows a by b's size, times the share of a's lanes in which b is in the way."""
    slowing = sp.Matrix(
        [[b.size * len({*a.lanes} & {*b.lanes}) / len(a.lanes) for b in states] for a in states]
    )
    return sp.Matrix([state.free_speed for state in states]) - slowing * felt


def _gain(move: Move, speeds: sp.Matrix) -> sp.Expr:
    return sp.expand(move.incentive * (speeds[move.aim] - speeds[move.source]))


def _changes(moves: Sequence[Move], density: sp.Matrix, speeds: sp.Matrix) -> tuple[sp.Matrix, ...]:
    """The drift and noise of the moves at one point of the ring."""
    unit = sp.eye(len(density))
    jumps = [
        (
            move.rate * density[move.source] * willingness(_gain(move, speeds), sp.exp),
            unit[:, move.target] - unit[:, move.source],
        )
        for move in moves
    ]
    return drift_and_noise(jumps or [(0, unit[:, 0])])


def _classes(parts: Parts) -> list[list[int]]:
    """The states of each class of vehicles."""
    its_class = parts.classes().tolist()
    return [
        [a for a, found in enumerate(its_class) if found == number]
        for number in range(max(its_class) + 1)
    ]


def _class_shares(parts: Parts) -> list[sp.Expr]:
    """One state of a class gives its share. The one class that has none takes the rest."""
    given = {a: state.share for a, state in enumerate(parts.states) if state.share is not None}
    rest = sp.S.One - sum(given.values())
    return [next((given[a] for a in members if a in given), rest) for members in _classes(parts)]


def _uniform_shares(parts: Parts, area: sp.Expr) -> sp.Matrix:
    """In closed form for each class that has nothing to gain by a move, and otherwise unknowns."""
    count = len(parts.states)
    flows = generator(parts.moves, count)
    shares = sp.zeros(count, 1)
    for members, total in zip(_classes(parts), _class_shares(parts), strict=True):
        for a, share in zip(members, _blind_shares(flows[members, members]), strict=True):
            shares[a] = total * share

    # Once one class leaves its blind shares, another may find something to gain.
    while True:
        speeds = _speeds(parts.states, area * shares)
        blind = [move for move in parts.moves if not shares[move.source].has(Share)]
        swayed = {move.source for move in blind if sp.cancel(_gain(move, speeds)) != 0}
        if not swayed:
            return shares
        for members in _classes(parts):
            if swayed.intersection(members):
                for a in members:
                    shares[a] = Share(a, count)


def _blind_shares(flows: sp.Matrix) -> sp.Matrix:
    """How one class spreads over its states if no move is favoured, from its generator."""
    solutions = DomainMatrix.from_Matrix(flows).to_field().nullspace().to_Matrix()
    # Where rates are 0 the class falls into parts, a row each, which share its vehicles equally.
    total = sp.zeros(1, flows.cols)
    for part in range(solutions.rows):
        total += solutions[part, :] / sum(solutions[part, :])
    return (total / solutions.rows).applyfunc(sp.factor)
