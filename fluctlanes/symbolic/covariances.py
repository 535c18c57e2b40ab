"""The moment equations of a model's road, in one call.

They are derived and shown with a general K_k. The model's kernel is put in last.
"""

from __future__ import annotations

import functools
import math

import sympy as sp

from .. import checks
from ..model import Model, check_model
from ..moments.residue_classes import require_no_steps
from . import cross_modes, declarations, display, ito, origins, roads
from .kernels import fourier_coefficient, read_shape
from .symbols import K, beta, k


def covariance_equations(
    model: Model,
    *,
    correlations: bool = False,
    cutoff: int | sp.Expr | None = None,
    general_kernel: bool = False,
) -> dict[sp.Expr, sp.Expr]:
    r"""The equations that :mod:`fluctlanes.moments` solves, with the parameters as symbols.

    Parameters
    ----------
    model : Model
        Gives the road, its lanes and the kernel's shape. Its numbers stay symbols, but a parameter
        of the built-in road that it leaves at 0 is left out. At most 32 states.
    correlations : bool
        Linearise about equispaced vehicles, which couples modes k ≡ l (mod n), where n = N/L. It
        needs the paper's road. Without a cutoff, the equations close on two such modes: k, and its
        partner k − n.
    cutoff : int or sympy.Expr, optional
        Keep modes and teeth up to this wavenumber, which may be a symbol or ``sympy.oo``. It
        implies `correlations`, and gives the equations for any two coupled modes ``k`` and ``l``,
        with a sum over the teeth. For two lanes and l = k, that is the paper's (21).
    general_kernel : bool
        Leave the kernel's Fourier coefficients as ``K(k)``.

    Returns
    -------
    dict
        The rate of change of ``Mean(xi_a * conjugate(xi_b))``, for each pair of states a and b.
        Mode k of state 0 is ``sympy.Symbol("xi_0")``, and its partner is ``xi_0_partner``; with a
        cutoff, it is ``xi(0, k)``. A notebook shows the equations as mathematics, and
        ``sympy.latex`` gives that as text.

    Examples
    --------
    >>> import sympy as sp
    >>> equations = fl.symbolic.covariance_equations(fl.Model(), general_kernel=True)
    >>> list(equations)[:2]
    [Mean(xi_0*conjugate(xi_0)), Mean(xi_0*conjugate(xi_1))]
    >>> spectrum, *_ = sp.solve(list(equations.values()), list(equations)).values()
    >>> spectrum.factor()
    lambda/(4*pi**2*(k*im(K(k)) + 4*lambda))
    >>> found = fl.symbolic.evaluate(spectrum, fl.Model(), k=5)
    >>> print(f"{found:.9f} {fl.moments.stationary(fl.Model()).spectrum[0, 5]:.9f}")
    0.004118164 0.004118164
    """
    check_model(model)
    correlations = checks.flag("correlations", correlations) or cutoff is not None
    general_kernel = checks.flag("general_kernel", general_kernel)
    mode = K(k) if general_kernel else origins.unmarked(fourier_coefficient(model.kernel))
    definitions: ito.Definitions = {} if general_kernel else {K: mode}

    if not correlations:
        road = declarations.of_model(model)
        equations = _about_uniform_flow(road, K(0) if general_kernel else beta / (2 * sp.pi))
    elif cutoff is not None:
        road = cross_modes.papers_road(model)
        equations = cross_modes.over_teeth(road, _checked_cutoff(cutoff))
    else:
        road = cross_modes.papers_road(model)
        if not general_kernel:
            require_no_steps(model)
        equations = cross_modes.with_partner(road)
        definitions = cross_modes.sums_over_teeth(road.lanes, mode) | definitions

    origin = road.origin() if general_kernel else road.origin(kernel=read_shape(model.kernel))
    rates = ito.written_out(equations, definitions)
    return display.Rates(
        {mean: origins.marked(rate, origin) for mean, rate in rates.items()},
        latex=functools.partial(ito.latex, equations, definitions),
    )


def _about_uniform_flow(road: declarations.SymbolicRoad, area: sp.Expr) -> ito.Equations:
    system = roads.linearise(road, K(k), area)
    conditions = sp.Tuple(*roads.conditions_on_shares(system))

    # Each informed move's z recurs in most terms, so it gets a letter. The way back shares it.
    named: dict[sp.Symbol, sp.Expr] = {}
    shortened: dict[sp.Expr, sp.Expr] = {}
    for power in sp.ordered(conditions.atoms(sp.exp)):
        if power not in shortened:
            letter = sp.Dummy(f"z_{len(named) + 1}", real=True)
            named[letter] = power.exp
            shortened |= {power: sp.exp(letter), 1 / power: sp.exp(-letter)}

    amplitudes = ito.amplitudes(len(system.states), "k")
    drift, noise = system.drift.xreplace(shortened), system.noise.xreplace(shortened)
    return ito.covariances(amplitudes, drift, noise)._replace(
        typeset=amplitudes | _upright_words(road),
        named=named,
        conditions=list(conditions.xreplace(shortened)),
    )


def _upright_words(road: declarations.SymbolicRoad) -> dict[sp.Symbol, str]:
    """LaTeX would set a parameter such as "lorries" as a product of letters."""
    typeset = {}
    for name in road.declared.parameters if road.declared else ():
        stem = name.partition("_")[0]
        if len(stem) > 1 and sp.latex(sp.Symbol(stem)) == stem:  # and so is not Greek
            escaped = name.replace("_", r"\_")
            typeset[road.parameters[name]] = rf"\,\mathrm{{{escaped}}}\,"
    return typeset


def _checked_cutoff(cutoff: object) -> sp.Expr:
    if isinstance(cutoff, float | sp.Expr) and cutoff == math.inf:
        return sp.oo
    if isinstance(cutoff, sp.Expr) and cutoff.free_symbols:
        return cutoff
    whole = int(cutoff) if isinstance(cutoff, sp.Integer) else cutoff
    return sp.Integer(checks.count("cutoff", whole, 1, checks.MAX_MODES))
