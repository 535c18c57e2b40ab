import numpy as np
import pytest
import sympy as sp

import fluctlanes as fl
from fluctlanes import linear
from fluctlanes.model import RULES, road
from fluctlanes.symbolic import evaluate, fourier_coefficient, lane_slowdown, linear_system, symbols

VALUES = {"change_time": 0.15, "lane_bias": -0.2, "speed_step": 0.3, "incentive": 2.5}


@pytest.mark.parametrize(
    ("kernel", "lanes", "names"),
    [
        ("exponential", 1, list(VALUES)),
        ("exponential", 4, ["incentive"]),
        ("gaussian", 3, ["lane_bias", "speed_step"]),
        ("exponential", 2, list(VALUES)),
        pytest.param("triangular", 3, list(VALUES), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_derived_system_is_the_one_that_the_solvers_use(kernel, lanes, names):
    system = linear_system(kernel, lanes, **{name: getattr(symbols, name) for name in names})
    model = fl.Model(30, lanes, 0.7, m=1.7, kernel=kernel, **{name: VALUES[name] for name in names})
    assert not sp.Tuple(system.drift, system.noise, system.speeds).atoms(sp.Float)
    flow, size = road.uniform_flow(model), len(system.states)
    parts = (system.drift.subs(symbols.k, 3), system.noise, *system[3:])
    expected = [linear.drift(model, 3), linear.noise(model), flow.shares, flow.speeds, [0] * size]
    np.testing.assert_allclose(
        evaluate(sp.Matrix.hstack(*parts), model), np.column_stack(expected), atol=1e-11
    )
    assert "A_k &=" in system._repr_latex_()


def test_numbers_are_taken_exactly():
    assert list(linear_system(lane_bias=0.2).shares) == [sp.Rational(3, 5), sp.Rational(2, 5)]


@pytest.mark.parametrize("name", RULES)
def test_the_papers_slowdown_is_not_passed_off_for_another_road(name):
    model = fl.Model(**{name: 0.1})
    with pytest.raises(fl.InputError, match=f"does not hold {name}"):
        evaluate(lane_slowdown()[0], model)
    assert evaluate(fourier_coefficient().subs(symbols.k, 0), model) == pytest.approx(3 / np.pi)


def test_unknown_shares_belong_to_their_number_of_lanes():
    system = linear_system(speed_step=symbols.speed_step, incentive=symbols.incentive)
    with pytest.raises(fl.InputError, match="2 states"):
        evaluate(system.noise, fl.Model(lanes=3, speed_step=0.1, incentive=1))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"incentiv": 1}, "Did you mean"),
        ({"lane_bias": 1}, "lane_bias is"),
        ({"change_time": sp.I}, "real"),
        ({"incentive": "2"}, "SymPy expression"),
        ({"lanes": 9}, "from 1 to 8"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(fl.InputError, match=words):
        linear_system(**options)
