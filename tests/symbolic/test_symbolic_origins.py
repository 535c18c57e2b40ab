"""A formula knows the road that it was derived for, and is otherwise a plain SymPy expression."""

import copy
import pickle

import numpy as np
import pytest
import sympy as sp

import fluctlanes as fl
from fluctlanes import linear
from fluctlanes.symbolic import evaluate, fourier_coefficient, lane_slowdown, linear_system, symbols
from fluctlanes.symbolic.symbols import alpha, beta, k, rate, s, vehicles

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

KAPPA = 1 / (alpha * sp.sqrt(1 + beta / (8 * sp.pi * alpha * rate)))
BY_HAND = beta / (4 * vehicles) * KAPPA * sp.coth(sp.pi * KAPPA)
STEPS = {
    "itself": lambda f: f,
    "arithmetic": lambda f: 1 - (2 * f + f**2) / 3,
    "from the left": lambda f: sp.Rational(1, 2) * (beta * (alpha / -f)),
    "a float": lambda f: 0.5 * f + np.float64(2) * f,
    "sum": lambda f: sum([f, f]),
    "subs": lambda f: f.subs(rate, 2).xreplace({beta: 3 * alpha}),
    "diff": lambda f: sp.diff(f, rate),
    "expand": lambda f: sp.expand(f).factor().evalf(),
    "simplify": sp.simplify,
    "functions": lambda f: sp.exp(f) + 1,
    "sqrt": sp.sqrt,
    "a power": lambda f: 2**f,
    "a matrix": lambda f: (sp.Matrix([f, 1]) * 2)[0],
    "a copy": lambda f: pickle.loads(pickle.dumps(copy.deepcopy(f))),
}


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_a_formula_keeps_its_road_and_its_value(step):
    formula = step(lane_slowdown()[0])
    expected = evaluate(formula, fl.Model(alpha=0.2))
    with pytest.warns(fl.AccuracyWarning, match="lanes = 2, but model has lanes = 3"):
        assert evaluate(formula, fl.Model(lanes=3, alpha=0.2)) == pytest.approx(expected)
    plain = step(sp.Mul(*lane_slowdown()[0].args))
    assert formula == plain and str(formula) == str(plain)


def test_it_is_the_formula_that_one_would_write():
    formula = lane_slowdown()[0]
    plain = sp.Mul(*formula.args)
    assert type(plain) is sp.Mul and isinstance(formula, sp.Mul)
    assert formula == plain and plain == formula and {plain: 1}[formula] == 1
    assert formula - plain is sp.S.Zero and sp.simplify(formula - BY_HAND) is sp.S.Zero
    assert [show(formula) for show in (str, sp.latex, sp.srepr, sp.factor)] == [
        show(plain) for show in (str, sp.latex, sp.srepr, sp.factor)
    ]
    evaluate(BY_HAND, fl.Model(lanes=3))  # which belongs to no road, and gets no warning
    assert formula.free_symbols == {alpha, beta, rate, vehicles}
    assert sp.limit(formula, rate, sp.oo) == beta * sp.coth(sp.pi / alpha) / (4 * vehicles * alpha)
    number = sp.lambdify([alpha, beta, rate, vehicles], formula, "mpmath")(np.pi / 25, 6, 1, 100)
    assert float(number) == pytest.approx(0.0700970, abs=1e-7)
    noise = rate / (4 * sp.pi**2) * sp.Matrix([[1, -1], [-1, 1]])
    assert linear_system().noise == noise and noise == linear_system().noise


def test_the_kernel_counts_but_not_its_spelling():
    evaluate(lane_slowdown("3*exp(-s)"), fl.Model())
    with pytest.warns(fl.AccuracyWarning, match="model has kernel = 'gaussian'"):
        evaluate(lane_slowdown(), fl.Model(kernel="gaussian"))
    with pytest.warns(UserWarning, match="derived for kernel"):
        evaluate(fourier_coefficient("triangular").subs(k, 1), fl.Model())
    evaluate(fourier_coefficient().subs(k, 1), fl.Model(lanes=5, incentive=1))
    evaluate(linear_system().noise, fl.Model(kernel="gaussian"))

    a = sp.Symbol("a", positive=True)
    family = lane_slowdown((1 + a * s) * sp.exp(-s))[0]
    with pytest.warns(fl.AccuracyWarning, match="derived for kernel"):
        evaluate(family.subs(a, sp.S.Half), fl.Model(kernel="(1 + s)*exp(-s)"))


def test_one_lanes_zero_is_not_another_roads():
    assert not lane_slowdown(lanes=1)[0]
    with pytest.warns(fl.AccuracyWarning, match="lanes = 1"):
        evaluate(lane_slowdown(lanes=1)[0], fl.Model())
    assert evaluate(lane_slowdown(lanes=1)[0], fl.Model(lanes=1, incentive=2)) == 0


PARTS = {
    "drift": lambda system: system.drift.subs(k, 2),
    "entry": lambda system: system.drift[0, 0].subs(k, 2),
    "slice": lambda system: system.drift.T[:, 0].subs(zip([k], [2], strict=True)),
    "product": lambda system: (sp.eye(2) * system.drift * system.noise).subs(k, 2).trace(),
    "stacked": lambda system: sp.Matrix.hstack(sp.ones(2, 1), system.noise),
    "mutable": lambda system: sp.Matrix(system.noise)[0, 1],
    "eigenvalues": lambda system: list(system.drift.subs(k, 0).eigenvals()),
    "shares": lambda system: system.shares,
    "share": lambda system: 1 - system.shares[0],
    "speed": lambda system: system.speeds[1],
}


@pytest.mark.parametrize("part", PARTS.values(), ids=PARTS)
def test_a_parameter_given_as_a_number_is_remembered(part):
    formula = part(linear_system(lane_bias=0.2))
    right = evaluate(formula, fl.Model(lane_bias=0.2))
    with pytest.warns(fl.AccuracyWarning, match=r"lane_bias = 0\.2, but model has"):
        np.testing.assert_allclose(evaluate(formula, fl.Model()), right)
    with pytest.raises((fl.InputError, fl.AccuracyWarning), match=r"lane_bias = 0\.5"):
        evaluate(formula, fl.Model(lane_bias=0.5))


def test_a_number_put_in_later_is_remembered_too():
    system, model = linear_system(speed_step=symbols.speed_step), fl.Model(speed_step=0.3)
    np.testing.assert_allclose(evaluate(system.noise, model), linear.noise(model))
    drift = system.drift.subs({k: 3, symbols.speed_step: 0.3})
    np.testing.assert_allclose(evaluate(drift, model), linear.drift(model, 3))
    for other in (drift, system.drift[0, 0].subs(k, 3).limit(symbols.speed_step, 0)):
        with pytest.raises(fl.InputError, match="does not hold speed_step"):
            evaluate(other, model.replace(speed_step=0.4))


def test_another_roads_shares_are_never_mixed_in():
    system = linear_system(speed_step=0.3, incentive=2)
    model = fl.Model(speed_step=0.3, incentive=2)
    np.testing.assert_allclose(evaluate(system.noise, model), linear.noise(model))
    with pytest.raises(fl.InputError, match=r"derived for speed_step = 0\.3"):
        evaluate(system.noise, fl.Model())
