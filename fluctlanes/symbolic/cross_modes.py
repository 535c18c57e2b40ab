"""The moment equations about the comb of equispaced vehicles, on the paper's road.

Each lane's comb has n = N/L teeth, which couple the modes k ≡ l (mod n). In the comb's frame,

    dξ^a_k/dt = Σ_c Q_ac ξ^c_k + (ik/L) Σ_p [(K_np + K_{k−np}) ξ^a_{k−np} − K_np ξ^a_k] + noise,

where Q is the lane changes' generator. All coupled modes share the noise of uniform flow.
"""

from __future__ import annotations

import itertools

import sympy as sp

from ..errors import InputError
from ..linear import comb
from ..model import Model
from . import declarations, inputs, ito, roads
from .declarations import SymbolicRoad
from .sums import mode_sum
from .symbols import K, Subscripted, k, l, vehicles

_p = sp.Symbol("p", integer=True)  # counts the teeth
_n = sp.Dummy("n", positive=True, integer=True)


class xi(Subscripted):
    """xi(a, k): mode k of the fluctuation in lane a."""

    nargs = 2
    template = r"\xi^{%s}_{%s}"


class F(Subscripted):
    """F(k): how much a wave in the teeth's weights slows a tooth."""

    template = "F_{%s}"


class E(Subscripted):
    """E(k): how fast a wave in the teeth's displacements evens itself out."""

    template = "E_{%s}"


class Within(Subscripted):
    """Within(k, cutoff): 1 if the mode is kept, and otherwise 0."""

    template = r"\left[\left|%s\right| \le %s\right]"

    @classmethod
    def eval(cls, mode: sp.Expr, cutoff: sp.Expr) -> sp.Expr | None:
        if cutoff == sp.oo:
            return sp.S.One
        if mode.is_number and cutoff.is_number:
            return sp.S.One if abs(mode) <= cutoff else sp.S.Zero
        return None


def papers_road(model: Model) -> SymbolicRoad:
    """The model's road with only the rate as a symbol, since its other numbers make it plain."""
    comb.teeth(model)  # refuses a road that has no comb
    general = declarations.of_model(model)
    numbers = {name: inputs.exact(sp.S(getattr(model, name))) for name in general.parameters}
    road = general._replace(parameters=numbers)
    parts = road.described()
    roads.require_size(parts)
    if len({move.rate for move in parts.moves}) > 1 or any(move.incentive for move in parts.moves):
        raise InputError(
            f"Cross-mode correlations need the paper's road at every rate, but {model} is that "
            f"only at rate = {model.rate:g}.",
            "Leave them out.",
        )
    return road


def _lane_changes(road: SymbolicRoad) -> tuple[sp.Matrix, sp.Matrix]:
    """Q and the noise's covariance, between lanes.

    The lanes' total gets no noise and stays 0, so any multiple of it may be added to the drift.
    Taking λ times it off, as the paper does, gives the stationary equations a single solution.
    """
    moves = road.described().moves
    rate = moves[0].rate if moves else 0
    generator = roads.generator(moves, road.lanes)
    noise = roads.linearise(road, K(k), K(0)).noise
    return generator - rate * sp.ones(road.lanes), noise


def over_teeth(road: SymbolicRoad, cutoff: sp.Expr) -> ito.Equations:
    """For any two modes k and l within the cutoff."""
    lanes = range(road.lanes)
    changes, noise = _lane_changes(road)
    tooth = _n * _p
    last = sp.oo if cutoff == sp.oo else sp.floor(cutoff / _n)

    def transport(mode: sp.Expr, shifted: sp.Expr, unshifted: sp.Expr) -> sp.Expr:
        """With the means that hold this mode shifted by a tooth, and as it is."""
        kept = Within(mode - tooth, cutoff) * shifted
        term = (K(tooth) + K(mode - tooth)) * kept - K(tooth) * unshifted
        return sp.I * mode / road.lanes * sp.Sum(term, (_p, -last, last))

    coupled = sp.KroneckerDelta(sp.Mod(k - l, _n), 0)  # other modes share no noise
    terms = {}
    for a, b in itertools.product(lanes, lanes):
        own = ito.covariance(xi(a, k), xi(b, l))
        found = [(changes[a, a] + changes[b, b]) * own]
        found += [changes[a, c] * ito.covariance(xi(c, k), xi(b, l)) for c in lanes if c != a]
        found += [changes[b, c] * ito.covariance(xi(a, k), xi(c, l)) for c in lanes if c != b]
        found.append(transport(k, ito.covariance(xi(a, k - tooth), xi(b, l)), own))
        # The conjugate of mode l is mode −l.
        found.append(transport(-l, ito.covariance(xi(a, k), xi(b, l + tooth)), own))
        terms[own] = [term for term in [*found, coupled * noise[a, b]] if term != 0]
    return ito.Equations(terms, typeset={}, named={_n: vehicles / road.lanes}, conditions=[])


def with_partner(road: SymbolicRoad) -> ito.Equations:
    """With every tooth kept, the equations close on the modes k and k − n.

    A fluctuation then only changes the teeth's weights W and displaces them by D, so that
    ξ_q = W − iqD for every coupled mode q. Transport adds iq (F_k W + E_k D) to dξ_q/dt, and any
    two of those modes fix W and D.
    """
    changes, noise = _lane_changes(road)
    partner = k - _n
    # F_k W + E_k D, as a row that multiplies (ξ_k, ξ_partner)
    slowing = sp.Matrix([[sp.I * E(k) - partner * F(k), k * F(k) - sp.I * E(k)]]) / _n
    transport = sp.I * sp.Matrix([k, partner]) * slowing
    drift = sp.kronecker_product(transport, sp.eye(road.lanes)) + sp.diag(changes, changes)
    amplitudes = ito.amplitudes(road.lanes, "k") | ito.amplitudes(road.lanes, "k - n", "_partner")
    equations = ito.covariances(amplitudes, drift, sp.kronecker_product(sp.ones(2), noise))
    return equations._replace(named={_n: vehicles / road.lanes})


def sums_over_teeth(lanes: int, mode: sp.Expr) -> ito.Definitions:
    """F and E, as symmetric sums. They have closed forms if K_k, which is `mode`, is rational."""
    tooth = _n * _p
    terms = {F: K(k - tooth), E: sp.I * (tooth * K(tooth) - (k - tooth) * K(k - tooth))}
    definitions: ito.Definitions = {}
    for name, term in terms.items():
        if mode.is_rational_function(k):
            total = _closed(term.replace(K, lambda index: mode.xreplace({k: index})))
        else:
            total = sp.Sum(term, (_p, -sp.oo, sp.oo))
        definitions[name] = total / lanes
    return definitions


def _closed(term: sp.Expr) -> sp.Expr:
    """The sum over the teeth, with a coth for each pole, and each one's factor in lowest terms."""
    total = mode_sum(term, _p)
    total = total.replace(sp.cot, lambda z: -sp.I * sp.coth(sp.together(sp.expand(-sp.I * z))))
    tidied = []
    for part in sp.Add.make_args(total):
        factor, of_pole = part.as_independent(sp.coth, sp.RootSum, as_Add=False)
        tidied.append(sp.factor(sp.cancel(factor)) * of_pole)
    return sp.Add(*tidied)
