"""Solving the symbolic moment equations gives what `fluctlanes.moments` gives."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.linalg
import sympy as sp
from hypothesis import given, settings
from random_roads import reference_cases, roads
from support import unwarned

import fluctlanes as fl
from fluctlanes.symbolic import Mean, covariance_equations, evaluate, linear_system
from fluctlanes.symbolic.symbols import K, k, l, rate, vehicles

slow = pytest.mark.slow
MODELS = {name: model for name, (model, _) in reference_cases().items()} | {
    "paper's": fl.Model(60, 3, 0.7),
    "one lane": fl.Model(lanes=1, beta=3),
    "timed": fl.Model(change_time=0.2, speed_step=0.3, kernel="triangular"),
    "informed": fl.Model(incentive=2, lane_bias=0.2, kernel="gaussian"),
}
TIME = 0.8


def as_arrays(equations):
    """The matrix and the source of d(means)/dt, from equations whose coefficients are numbers."""
    rows = [sp.S(change).as_coefficients_dict(*equations) for change in equations.values()]
    assert all(set(row) <= {*equations, sp.S.One} for row in rows), "they do not close"
    matrix = np.array([[row[mean] for mean in equations] for row in rows], complex)
    return matrix, np.array([row[sp.S.One] for row in rows], complex)


def stationary(equations):
    matrix, source = as_arrays(equations)
    return dict(zip(equations, np.linalg.solve(matrix, -source), strict=True))


def from_rest(equations):
    matrix, source = as_arrays(equations)
    whole = np.block([[matrix, source[:, None]], [np.zeros((1, source.size + 1))]])
    return scipy.linalg.expm(whole * TIME)[:-1, -1]


def between_lanes(model, values):
    weights = np.zeros((len(model.road.states), model.lanes))
    for row, state in zip(weights, model.road.states.values(), strict=True):
        row[state["lanes"]] = 1 / len(state["lanes"])
    return weights.T @ np.reshape(values, (len(weights), -1)) @ weights


def lane_covariance(result):
    return (result.lane_covariance + 1j * result.lane_covariance_imag).squeeze().values


def assert_evolves_as_moments(equations, model, mode):
    found = between_lanes(model, from_rest(evaluate(equations, model, k=mode)))
    expected = fl.moments.evolve(model, [TIME], modes=mode).sel(k=mode)
    np.testing.assert_allclose(found, lane_covariance(expected), atol=1e-12)


@unwarned
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_in_time(model):
    assert_evolves_as_moments(covariance_equations(model), model, 3)


@unwarned
@pytest.mark.parametrize("name", ["lorries", "uneven"])
def test_stationary_with_a_general_kernel_and_other_numbers(name):
    equations = covariance_equations(MODELS[name], general_kernel=True)
    (parameter,) = MODELS[name].road.parameters
    model = MODELS[name].replace(kernel="gaussian", rate=0.6, **{parameter: 0.25})
    found = between_lanes(model, list(stationary(evaluate(equations, model, k=2)).values()))
    expected = fl.moments.stationary(model, modes=2).sel(k=2)
    np.testing.assert_allclose(found, lane_covariance(expected), atol=1e-12)
    assert_evolves_as_moments(equations, model, 0)


@slow
@unwarned
@settings(max_examples=6)
@given(roads)
def test_random_roads(road):
    model = fl.Model(60, road=road, beta=2, m=3)
    assert_evolves_as_moments(covariance_equations(model), model, 2)


def test_they_are_itos_formula_with_the_conjugates_as_variables():
    model = fl.Model(speed_step=0.1)
    system = linear_system(speed_step=fl.symbolic.symbols.speed_step)
    xi, bar = sp.symbols("xi_0 xi_1"), sp.symbols("bar_0 bar_1")
    drift = [*system.drift * sp.Matrix(xi), *system.drift.subs(k, -k) * sp.Matrix(bar)]
    noise = sp.Matrix([[sp.zeros(2), system.noise], [system.noise, sp.zeros(2)]])
    products = [a * b for a in xi for b in bar]
    by_hand = fl.symbolic.moment_equations([*xi, *bar], drift, noise, products)
    conjugates = dict(zip(bar, map(sp.conjugate, xi), strict=True))
    equations = covariance_equations(model)
    assert list(equations) == [mean.xreplace(conjugates) for mean in by_hand]
    for ours, theirs in zip(equations.values(), by_hand.values(), strict=True):
        difference = sp.expand_mul(ours - theirs.xreplace(conjugates))
        assert all(sp.cancel(x) == 0 for x in difference.as_coefficients_dict(*equations).values())


def assert_is_the_closure(own, cross, result):
    assert own == pytest.approx(float(result.spectrum), rel=1e-6)
    expected = complex(result.mode_covariance_real, result.mode_covariance_imag)
    assert cross == pytest.approx(expected, rel=1e-6)


@unwarned
@pytest.mark.parametrize(
    ("model", "general", "mode"),
    [
        (fl.Model(), False, 5),
        (fl.Model(12, 3, 0.6, m=1.3, kernel="(1+s)*exp(-s)"), False, 4),  # k is a tooth
        (fl.Model(20, kernel="triangular"), True, 3),  # each neighbour is on the corner
        (MODELS["uneven"].replace(vehicles=30, busier=1), False, 13),
        pytest.param(fl.Model(20, m=1.5, kernel="triangular"), False, 3, marks=slow),
        pytest.param(fl.Model(20, kernel="gaussian"), False, 3, marks=slow),
        pytest.param(fl.Model(20, kernel="sech(s)"), False, 3, marks=slow),
        pytest.param(fl.Model(20, 4, kernel="exp(-s) + exp(-2*s)"), False, 3, marks=slow),
    ],
)
def test_with_correlations(model, general, mode):
    equations = covariance_equations(model, correlations=True, general_kernel=general)
    found = stationary(evaluate(equations, model, k=mode))
    xi, partner = sp.symbols("xi_1 xi_1_partner")
    result = fl.moments.stationary(model, correlations=True, modes=mode)
    assert_is_the_closure(
        found[Mean(xi * xi.conjugate())],
        found[Mean(xi * partner.conjugate())],
        result.sel(lane=1, k=mode, shift=1),
    )


@unwarned
@pytest.mark.parametrize(
    ("model", "cutoff"),
    [(fl.Model(20), 14), pytest.param(fl.Model(15, 3, kernel="triangular"), 8, marks=slow)],
)
def test_with_a_cutoff(model, cutoff):
    general = covariance_equations(model, cutoff=sp.Symbol("M", positive=True))
    coupled = [
        j for j in range(-cutoff, cutoff + 1) if (j - 3) % (model.vehicles // model.lanes) == 0
    ]
    equations = {}
    for first, second in itertools.product(coupled, coupled):
        equations |= evaluate(general, model, k=first, l=second, M=cutoff)
    found, own = stationary(equations), next(iter(general))
    result = fl.moments.stationary(model, cutoff=cutoff, modes=3).sel(lane=0, k=3, shift=1)
    pairs = (own.subs({k: 3, l: second}) for second in (3, int(result.partner)))
    assert_is_the_closure(*(found[pair] for pair in pairs), result)


def test_with_no_teeth_but_the_first_it_is_the_uncorrelated_equation():
    equations = covariance_equations(fl.Model(), cutoff=10, general_kernel=True)
    own, change = next(iter(equations.items()))
    found = change.subs({vehicles: 100, k: 3, l: 3}).doit()
    damping = 4 * rate + 3 * (K(3) - K(-3)) / (2 * sp.I)
    assert sp.expand(found + damping * own.subs({k: 3, l: 3})) == rate / (4 * sp.pi**2)


def test_modes_that_are_not_coupled_share_no_noise():
    own, change = evaluate(
        covariance_equations(fl.Model(), cutoff=10), fl.Model(), k=3, l=4
    ).popitem()
    assert change != 0 and change.subs(own, 0) == 0


def test_they_show_as_mathematics():
    equations = pickle.loads(pickle.dumps(covariance_equations(MODELS["lorries"])))
    text = sp.latex(equations)
    assert text in equations._repr_latex_() and text.count(r"\frac{d}{dt}") == 9
    assert r"\left\langle \xi^{0}_{k} \overline{\xi^{2}_{k}} \right\rangle &=" in text
    assert "K_{k} &=" in text and "z_{1} &=" in text and r"\mathrm{lorries}" in text
    equations.popitem()  # what is shown follows what is held
    assert sp.latex(equations).count(r"\frac{d}{dt}") == 8


def test_they_remember_their_road_and_kernel():
    equations = covariance_equations(fl.Model())
    with pytest.warns(fl.AccuracyWarning, match="derived for kernel"):
        evaluate(equations, fl.Model(kernel="gaussian"), k=1)
    for other in (MODELS["stayers"], fl.Model(incentive=1)):
        with pytest.raises(fl.InputError, match="road"):
            evaluate(equations, other, k=1)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (MODELS["lorries"], {"correlations": True}, "no steady state"),
        (fl.Model(100, 3), {"cutoff": 60}, "vehicles = 99"),
        (fl.Model(rate=0, lane_bias=0.1), {"correlations": True}, "only at rate = 0"),
        (fl.Model(kernel="s < 1.5"), {"correlations": True}, "cutoff=M"),
        (fl.Model(), {"cutoff": 2.5}, "cutoff is 2.5"),
        (fl.Model(), {"general_kernel": "yes"}, "True or False"),
        (fl.Model(lanes=12, change_time=0.1), {}, "at most 32"),
        (MODELS["lorries"].road, {}, "must be a Model"),
    ],
)
def test_bad_input_is_named(model, options, words):
    with pytest.raises(fl.InputError, match=words):
        covariance_equations(model, **options)


def test_an_infinite_sum_of_means_is_not_evaluated():
    with pytest.raises(fl.InputError, match="finite cutoff"):
        evaluate(covariance_equations(fl.Model(), cutoff=sp.oo), fl.Model(), k=1, l=1)
