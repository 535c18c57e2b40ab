import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.integrate
import sympy as sp

import fluctlanes as fl
from fluctlanes.model.kernels.expression import build
from fluctlanes.model.kernels.trees import NUMPY
from fluctlanes.symbolic import (
    evaluate,
    fourier_coefficient,
    kernels,
    lane_slowdown,
    slowdown_latex,
)
from fluctlanes.symbolic.symbols import alpha, beta, k, rate, s, vehicles

SHORT_RING = {"vehicles": 12, "rate": 0.7, "beta": 5.0, "alpha": 1.3}


def test_the_numerical_package_does_not_import_sympy():
    script = "import sys, fluctlanes as fl; fl.Model(); sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_text_means_the_same_to_sympy_and_numpy():
    assert set(kernels.SYMPY) == set(NUMPY)
    text = (
        "sin(s) - cos(s)*tan(s/3) + sinh(s)/cosh(s)**0.5 + tanh(-s) + atan(s)*sech(s) + erf(s)"
        " + 2*erfc(s) + abs(s-1)*sign(s-2) + heaviside(s-1) + log(sqrt(s))*pi/E + min(s, 1)"
        " + 3*max(s, 2) + (1 <= s < 2) + 5*(not s > 1 or s >= 2) + Piecewise((exp(s), True))"
    )
    for point in (0.5, 1.0, 1.5, 2.0, 2.5):
        symbolic = build(text, s, kernels.SYMPY).subs(s, sp.Rational(point))
        assert float(symbolic) == pytest.approx(build(text, np.float64(point)))


@pytest.mark.parametrize("periodised", [True, False])
@pytest.mark.parametrize(
    ("kernel", "shape", "end"),
    [
        ("exponential", lambda s: np.exp(-s), 40),
        ("gaussian", lambda s: np.exp(-s * s / 2), 10),
        ("triangular", lambda s: max(1 - s, 0), 1),
        ("(1+s)*exp(-s)", lambda s: (1 + s) * np.exp(-s), 45),
    ],
)
def test_coefficients_equal_quadrature(kernel, shape, end, periodised):
    closed = fourier_coefficient(kernel, periodised=periodised)
    model = fl.Model(alpha=7, beta=5, kernel=kernel)  # even the triangle reaches past one lap
    area = scipy.integrate.quad(shape, 0, end)[0]
    for mode in (0, 1, -2):
        reach = end if periodised else 2 * np.pi / 7
        parts = [
            scipy.integrate.quad(shape, 0, reach, weight=wave, wvar=7 * mode)[0]
            for wave in ("cos", "sin")
        ]
        expected = 5 / (2 * np.pi) * complex(*parts) / area
        assert evaluate(closed.subs(k, mode), model) == pytest.approx(expected, abs=1e-9)


def test_without_a_closed_form_the_integral_is_left():
    assert fourier_coefficient("(1+s)**-4 * (s < 2)").has(sp.Integral)
    assert fourier_coefficient("(1+s)**-4", periodised=False).has(sp.Integral)
    area = kernels.Integral(sp.exp(-2 * s), (s, 0, sp.oo))
    assert float((3 * area).evalf()) == pytest.approx(1.5)


@pytest.mark.parametrize("periodised", [True, False])
def test_a_wrong_integral_from_sympy_is_not_passed_on(monkeypatch, periodised):
    monkeypatch.setattr(kernels, "_laplace", lambda shape, p, end: 1 / (1 + 2 * p))
    for name in ("transform", "_area"):
        monkeypatch.setattr(kernels, name, getattr(kernels, name).__wrapped__)
    assert fourier_coefficient("exponential", periodised=periodised).has(sp.Integral)


@pytest.mark.parametrize(
    ("kernel", "lanes"),
    [
        ("exponential", 2),
        ("exponential", 3),
        ("exponential", 7),
        ("2**-s", 2),
        ("(1+s)*exp(-s)", 2),
        pytest.param("(1+s)*exp(-s)", 4, marks=pytest.mark.slow),
        ("exp(-s) + exp(-2*s)/2", 3),
        pytest.param("(1 + s + s**2/2)*exp(-s)", 4, marks=pytest.mark.slow),
    ],
)
def test_closed_slowdowns_equal_the_numerical_sum(kernel, lanes):
    model = fl.Model(lanes=lanes, kernel=kernel, **SHORT_RING)
    values = [evaluate(lane, model) for lane in lane_slowdown(kernel, lanes)]
    assert all(isinstance(value, float) for value in values)
    assert values == pytest.approx(fl.moments.stationary(model).lane_slowdown.values, rel=1e-7)


def test_a_kernel_may_have_parameters():
    gap, a = sp.Symbol("s"), sp.Symbol("a", positive=True)
    left, _ = lane_slowdown((1 + a * gap) * sp.exp(-gap))
    model = fl.Model(kernel="(1 + s/2)*exp(-s)", **SHORT_RING)
    expected = float(fl.theory.predict(model).slowdown)
    assert evaluate(left.subs(a, sp.S.Half), model) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("kernel", "ring"),
    [
        ("gaussian", SHORT_RING),
        ("(1+s)**-4", {"vehicles": 20_000, "m": 2, "rate": 30}),  # thousands of modes matter
        *(
            pytest.param(kernel, ring, marks=pytest.mark.slow)
            for kernel in ("Gaussian", "triangular", "s <= 1", "1/(1+s**2)", "max(0, 1-s**2)")
            for ring in ({"lanes": 3}, {"vehicles": 2000, "m": 2, "rate": 30})
        ),
    ],
)
def test_a_series_is_summed_numerically(kernel, ring):
    model = fl.Model(kernel=kernel, **ring)
    series = lane_slowdown(kernel, model.lanes)
    assert series[0].has(sp.Sum)
    expected = fl.theory.predict(model).lane_slowdown.values
    assert evaluate(series, model) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (sp.Sum(alpha**-k, (k, -1, sp.oo)), 1.3**2 / 0.3),
        (sp.Sum(1 / (k + sp.I * alpha), (k, -sp.oo, sp.oo)), -1j * np.pi / np.tanh(1.3 * np.pi)),
        (sp.Sum(k, (k, 1, vehicles)), 78),
        (sp.Integral(sp.exp(3 * sp.I * s), (s, 0, alpha)), np.expm1(3.9j) / 3j),
        (sp.Integral(sp.exp(-s) * sp.sin(alpha * s), (s, 0, sp.oo)), 1.3 / (1 + 1.3**2)),
        (sp.Integral(s - beta, (s, 1, 2)), -3.5),
    ],
    ids=range(6),
)
def test_other_sums_and_integrals_are_evaluated(expression, expected):
    assert evaluate(expression, fl.Model(**SHORT_RING)) == pytest.approx(expected, rel=1e-8)


def test_results_show_as_mathematics_and_are_still_their_types():
    x = sp.Symbol("x")
    lanes, text = lane_slowdown(), slowdown_latex()
    pair = fl.symbolic.drift_and_noise([(rate, [1]), (x, [-1])])
    rates = fl.symbolic.moment_equations([x], *pair)
    for value, kind, words in [
        (lanes, list, r"V^* - V^{0}"),
        (text, str, r"V^* - V^{0}"),
        (pair, tuple, r"\text{noise} &= \left[\begin{matrix}\lambda + x"),
        (rates, dict, r"\frac{d}{dt} \left\langle x \right\rangle &= \lambda - "),
    ]:
        assert isinstance(value, kind)
        assert (value, repr(value)) == (kind(value), repr(kind(value)))
        assert words in pickle.loads(pickle.dumps(value))._repr_latex_()
    lanes[:] = [x]
    assert lanes._repr_latex_() == r"$\displaystyle \left[ x\right]$"


def test_one_lane_is_not_slowed():
    assert lane_slowdown(lanes=1) == [0]
    assert "&= 0" in slowdown_latex(lanes=1)


def test_an_unstable_kernel_has_no_slowdown():
    with pytest.raises(fl.UnstableError, match="waves grow"):
        lane_slowdown("s**2 * exp(-s)")


def test_latex_defines_each_name_that_it_uses():
    text = slowdown_latex("(1+s)*exp(-s)", lanes=3)
    first, *lines, last = text.splitlines()
    assert (first, last) == (r"\begin{aligned}", r"\end{aligned}")
    assert [line.split(" &= ")[0] for line in lines] == [
        "V^* - V^{0} = V^* - V^{2}",
        "V^* - V^{1}",
        r"G(\mu)",
        r"\kappa_{1}",
        r"\kappa_{2}",
        r"\gamma",
    ]
    assert r"\coth{\left(\pi \kappa_{2} \right)}" in text


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fourier_coefficient("exponental"), "Did you mean"),
        (lambda: fourier_coefficient("s.name"), "not allowed"),
        (lambda: fourier_coefficient("1/(1+s)"), "cannot be used"),
        (lambda: fourier_coefficient(sp.cos(3 * s) * sp.exp(-s)), "cannot be used"),
        (lambda: fourier_coefficient(sp.exp(-sp.Symbol("x"))), "named s"),
        (lambda: fourier_coefficient(sp.exp(-s * alpha)), "not named"),
        (lambda: fourier_coefficient(sp.Symbol("a", positive=True) + s), "cannot be used"),
        (lambda: fourier_coefficient(None), "must be one of"),
        (lambda: fourier_coefficient(periodised="no"), "True or False"),
        (lambda: lane_slowdown(lanes=0), "whole number"),
        (lambda: slowdown_latex(lanes=2.5), "whole number"),
        (lambda: evaluate(k * beta, fl.Model()), "holds k"),
        (lambda: evaluate(vehicles / rate, fl.Model(rate=0)), "no finite value"),
        (lambda: evaluate("beta", fl.Model()), "SymPy expression"),
        (lambda: evaluate(sp.Sum(1 / k, (k, 1, sp.oo)), fl.Model()), "not converge"),
        (lambda: evaluate(sp.Sum((-1) ** k, (k, 1, sp.oo)), fl.Model()), "not converge"),
        (lambda: evaluate(lane_slowdown("gaussian"), fl.Model(rate=0)), "no finite value"),
        (lambda: evaluate(beta, None), "must be a Model"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(fl.InputError, match=words):
        call()
