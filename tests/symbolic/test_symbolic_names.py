"""`evaluate` knows a user's own symbols by their names."""

import numpy as np
import pytest
import sympy as sp
from random_roads import reference_road

import fluctlanes as fl
from fluctlanes.symbolic import Mean, evaluate, lane_slowdown, linear_system, symbols

MODEL = fl.Model(90, 3, 0.7, beta=4.5, m=1.5)


@pytest.mark.parametrize("assumptions", [{}, {"positive": True}])
def test_the_models_parameters(assumptions):
    expected = {"m": 1.5, "alpha": np.pi / 10, "beta": 4.5, "beta0": 0.05, "beta_0": 0.05}
    expected |= {"vehicles": 90, "N": 90, "lanes": 3, "L": 3, "rate": 0.7, "lambda": 0.7}
    for name, value in expected.items():
        assert evaluate(sp.Symbol(name, **assumptions), MODEL) == pytest.approx(value), name


def test_a_roads_parameters():
    lorries, rate, change_time = sp.symbols("lorries rate change_time")
    assert evaluate(lorries * rate, fl.Model(64, rate=2, road=reference_road("lorries"))) == 0.25
    assert evaluate(rate * change_time, fl.Model(change_time=0.5)) == 0.5
    # A declared N is not the number of vehicles, whose own symbol prints alike.
    road = fl.Road({"car": {"lanes": [0], "size": "N"}}, parameters={"N": 3})
    assert evaluate(sp.Symbol("N") / symbols.vehicles, fl.Model(road=road)) == 0.03


def test_a_hand_written_sum():
    m, beta0, alpha, j = sp.symbols("m beta0 alpha j")
    velocity = 1 - beta0 / alpha * sp.Sum(sp.exp(-j / m), (j, 1, sp.oo))
    expected = float(fl.theory.predict(MODEL).equispaced_velocity)
    assert evaluate(velocity, MODEL) == pytest.approx(expected, rel=1e-9)
    # An index is not the parameter of the same name.
    assert evaluate(m * sp.Sum(2**-m, (m, 1, sp.oo)), MODEL) == pytest.approx(1.5)
    assert evaluate(m * sp.Sum(m, (m, 1, 3)), MODEL) == pytest.approx(9)


def test_a_general_kernel_is_the_models():
    model, j = MODEL.replace(kernel="gaussian"), sp.Symbol("j", integer=True)
    real = model.beta / (2 * np.pi) * np.exp(-((np.arange(3) * model.alpha) ** 2) / 2)
    assert evaluate(sp.re(symbols.K(symbols.k)), model, k=2) == pytest.approx(real[2])
    assert evaluate(sp.Sum(sp.re(symbols.K(j)), (j, 0, 2)), model) == pytest.approx(real.sum())
    half_contact = model.beta / model.alpha * np.sqrt(2 / np.pi) / 2
    assert evaluate(sp.Sum(symbols.K(j), (j, -sp.oo, sp.oo)), model) == pytest.approx(half_contact)


def test_numbers_given_by_name_count_towards_a_formulas_road():
    a = sp.Symbol("a", positive=True)
    noise, model = linear_system(lane_bias=a).noise, fl.Model(lane_bias=0.2)
    assert evaluate(noise, model, a=0.2)[0, 0] == pytest.approx(0.96 / (4 * np.pi**2))
    with pytest.raises(fl.InputError, match=r"lane_bias=0\.3"):
        evaluate(noise, model, a=0.3)
    family = lane_slowdown((1 + a * symbols.s) * sp.exp(-symbols.s))[0]
    with pytest.warns(fl.AccuracyWarning, match="derived for kernel"):
        evaluate(family, fl.Model(kernel="(1 + s)*exp(-s)"), a=0.5)


def test_a_means_variable_is_not_a_parameter():
    m, rate = sp.symbols("m rate")
    drift, noise = fl.symbolic.drift_and_noise([(rate, [1]), (m, [-1])])
    equations = fl.symbolic.moment_equations([m], drift, noise, [m])
    assert evaluate(equations, MODEL) == {Mean(m): 0.7 - 1.0 * Mean(m)}


@pytest.mark.parametrize(
    ("expression", "numbers", "words"),
    [
        (sp.Symbol("tau"), {}, "holds tau, for which the model has no number"),
        (sp.Symbol("alfa"), {}, "Did you mean 'alpha'"),
        (sp.Symbol("kernel"), {}, "holds kernel"),
        (sp.Symbol("m", integer=True), {}, "whole numbers"),
        (symbols.k, {"k": 0.5}, "whole numbers"),
        (symbols.k, {"k": sp.Symbol("j")}, "must be a number"),
        (symbols.vehicles, {"N": 5}, r"model.replace\(vehicles=5\)"),
    ],
)
def test_bad_input_is_named(expression, numbers, words):
    with pytest.raises(fl.InputError, match=words):
        evaluate(expression, MODEL, **numbers)
