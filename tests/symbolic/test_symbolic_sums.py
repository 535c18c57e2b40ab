import mpmath as mp
import pytest
import sympy as sp
from sympy import I, Rational, pi, sqrt

import fluctlanes as fl
from fluctlanes.symbolic import mode_sum

k = sp.Symbol("k", integer=True)
a, b = sp.symbols("a b", positive=True)
w = sp.Symbol("w")
VALUES = {a: Rational(7, 10), b: Rational(13, 10), w: Rational(-3, 10) + I}


def by_extrapolation(term):
    with mp.workdps(30):
        f = sp.lambdify(k, term, "mpmath")
        tail = mp.nsum(lambda j: f(j) + f(-j), [1, mp.inf], method="richardson")
        return complex(f(mp.mpf(0)) + tail)


@pytest.mark.parametrize(
    "term",
    [
        1 / (k**2 + a**2),
        1 / (k**2 + w**2),
        1 / (k**2 - 2),
        1 / (k**2 + 0.25),
        1 / ((k - b) ** 2 + a**2),
        1 / ((k**2 + a) * (k**2 + b)),
        1 / (k**4 + 1),
        # Repeated poles, some of them hidden.
        1 / (k - w) ** 2,
        k**2 / (k**2 + a**2) ** 3,
        1 / ((k - I) * (k + I * b) ** 2),
        1 / sp.expand((k - sqrt(2) * a) ** 2),
        1 / sp.expand((k**2 + sqrt(2) * pi) ** 2),
        1 / (k**2 - 0.6 * k + 0.09),
        # Only conditionally convergent.
        1 / (k + Rational(1, 3)),
        1 / (1 - I * a * k),
        k / (k**2 + k + 1),
        # Beyond the quadratic formula.
        1 / (k**5 + k + 3),
        1 / ((k**3 + 2) * (k**3 + 3)),
        1 / (k**3 + a * k + 1) ** 2,
        # Factors that do not hold k.
        sp.exp(a) / (b * pi * (k**2 + 1)),
    ],
    ids=str,
)
def test_the_closed_form_equals_the_series(term):
    closed = mode_sum(term, k)
    assert not closed.has(k, sp.Sum)
    exact = sp.nsimplify(term, rational=True).subs(VALUES)
    assert complex(closed.subs(VALUES).evalf(25)) == pytest.approx(by_extrapolation(exact), 1e-13)


def test_known_forms_come_out_plainly():
    assert mode_sum(1 / (k**2 + a**2), k) == pi * sp.coth(pi * a) / a
    assert mode_sum(1 / (k + Rational(1, 2)) ** 2, k) == pi**2
    assert mode_sum(k / (k**2 + 1), k) == 0
    assert mode_sum(0, k) == 0


def test_a_sum_over_roots_takes_floats_and_radicals():
    closed = mode_sum(1 / (k**3 + a * k + 1), k)
    assert "RootSum" in sp.latex(closed)
    for value in (0.7, 1 + sqrt(5), 4 * I):
        expected = by_extrapolation(1 / (k**3 + value * k + 1))
        assert complex(closed.subs(a, value)) == pytest.approx(expected, 1e-12)


def test_a_common_factor_is_no_pole():
    assert mode_sum((k**2 - 1) / sp.expand(k**4 - 1), k) == pi * sp.coth(pi)


def test_a_pole_near_an_integer_is_not_on_it():
    gap = Rational(1, 10**25)
    assert mode_sum(1 / (k - 3 - gap), k).evalf(20) * gap == pytest.approx(-1)


@pytest.mark.parametrize(
    "term", [1, k, k**2 / (k**2 + 1), k**3 / (k**2 + a), (a * k + 1) / (k + I)]
)
def test_a_divergent_sum_is_refused(term):
    with pytest.raises(fl.InputError, match="diverges"):
        mode_sum(term, k)


@pytest.mark.parametrize(
    "term",
    [
        1 / k,
        1 / k**2,
        1 / (k**2 - 4.0),
        1 / (k**3 + 27),
        1 / (k - 10**30),
        1 / (k - sp.Symbol("n", integer=True)) ** 2,
        1 / sp.expand((k - 1) * (k - sqrt(2) * a)),
        1 / (k**3 - sp.sin(a) ** 2 - sp.cos(a) ** 2),
    ],
    ids=str,
)
def test_a_pole_at_an_integer_is_refused(term):
    with pytest.raises(fl.InputError, match="pole at the integer"):
        mode_sum(term, k)


@pytest.mark.parametrize(
    ("term", "index", "words"),
    [
        (sp.exp(-(k**2)), k, "ratio of polynomials"),
        (1 / (sp.Abs(k) + 1) ** 2, k, "ratio of polynomials"),
        (1 / (k**2 + k + (sp.sin(a) ** 2 + sp.cos(a) ** 2) / 4), k, "repeated pole"),
        (1 / (sp.Symbol("k") ** 2 + 1), k, "other assumptions"),
        ("1/(k**2 + 1)", k, "SymPy expression"),
        (["1/(k**2 + 1)"], k, "SymPy expression"),
        (None, k, "SymPy expression"),
        (sp.nan, k, "finite"),
        (sp.oo / (k**2 + 1), k, "finite"),
        (1 / (k**2 + 1), "k", "SymPy symbol"),
    ],
    ids=str,
)
def test_bad_input_is_named(term, index, words):
    with pytest.raises(fl.InputError, match=words):
        mode_sum(term, index)
