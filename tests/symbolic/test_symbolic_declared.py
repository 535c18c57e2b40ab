"""The linear system of declared roads, against the numerical theory's."""

import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from random_roads import reference_cases, reference_road, roads, shuffled

import fluctlanes as fl
from fluctlanes import linear
from fluctlanes.model.road import uniform_flow
from fluctlanes.symbolic import evaluate, lane_slowdown, linear_system, symbols

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MODELS = {name: model for name, (model, _) in reference_cases().items()}
LORRIES = reference_road("lorries")
lorries = sp.Symbol("lorries", real=True)


def assert_is_the_solvers(system, model):
    flow = uniform_flow(model)
    parts = (system.drift, system.noise, system.shares, system.speeds, system.balance)
    expected = [linear.drift(model, 3), linear.noise(model), flow.shares, flow.speeds]
    np.testing.assert_allclose(
        evaluate(sp.Matrix.hstack(*parts), model, k=3),
        np.column_stack([*expected, 0 * flow.shares]),
        atol=1e-11,
    )


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_reference_roads_with_their_parameters_as_symbols(model):
    system = linear_system(road=model.road)
    (name,) = model.road.parameters
    assert sp.Symbol(name, real=True) in system.drift.free_symbols
    assert not system.drift.atoms(sp.Float)
    assert_is_the_solvers(system, model.replace(**{name: 0.25}, rate=0.7))


def random_road_agrees(road):
    model = fl.Model(60, road=road, beta=2, m=3)
    system = linear_system(road=road)
    assert_is_the_solvers(system, model)
    # Whatever the solvers' shares are, they conserve each class.
    totals = np.array(system.conserved, float) @ uniform_flow(model).shares
    np.testing.assert_allclose(evaluate(system.class_shares, model)[:, 0], totals)
    for row in system.conserved.tolist():
        names = {name.partition("_")[0] for name, one in zip(road.states, row, strict=True) if one}
        assert len(names) == 1


@settings(max_examples=3)
@given(roads)
def test_a_few_random_roads(road):
    random_road_agrees(road)


@pytest.mark.slow
@settings(max_examples=30)
@given(roads)
def test_many_random_roads(road):
    random_road_agrees(road)


def test_only_a_class_that_is_swayed_has_unknown_shares():
    system = pickle.loads(pickle.dumps(linear_system(road=LORRIES)))
    assert [str(share) for share in system.shares] == ["Share(0, 3)", "Share(1, 3)", "lorries"]
    assert system.conserved.tolist() == [[1, 1, 0], [0, 0, 1]]
    assert list(system.class_shares) == [1 - lorries, lorries]
    assert "0 &= lorries + p_{0} + p_{1} - 1" in system._repr_latex_()


def two_states(first, back, **more):
    states = {"one": {"lanes": [0]}, "other": {"lanes": [0], "free_speed": 0.5, **more}}
    moves = [
        {"from": "one", "to": "other", "rate": first, "incentive": "a"},
        {"from": "other", "to": "one", "rate": back},
    ]
    return fl.Road(states, moves, {"a": 0.5})


@pytest.mark.parametrize(
    ("road", "given"),
    [
        (two_states("rate * exp(-a)", "sqrt(a) + 0.1", size="1 + a^2"), {}),
        (two_states("max(a, 0.2)", "2 if a < 1 else 3", size="abs(a)"), {}),
        (two_states("pi * rate", "sqrt(2)"), {"a": 0}),
        (two_states("a", 1), {"a": 0}),  # one state is empty
        (two_states("a", "a"), {"a": 0}),  # the class falls in two
    ],
)
def test_expressions(road, given):
    assert_is_the_solvers(linear_system(road=road, **given), fl.Model(road=road, **given))


def test_a_models_own_road():
    model = fl.Model(30, change_time=0.2, lane_bias=0.1)
    system = linear_system(road=model.road, incentive=0)
    assert symbols.speed_step in system.drift.free_symbols
    assert_is_the_solvers(system, model)


def test_a_formula_is_refused_for_another_road():
    formula = linear_system(road=LORRIES).speeds[0] + 1
    longer = fl.Road(
        LORRIES.states | {"lorry": LORRIES.states["lorry"] | {"size": 3}},
        LORRIES.moves,
        LORRIES.parameters,
    )
    reordered = shuffled(LORRIES, np.random.default_rng(0))
    assert list(reordered.states) != list(LORRIES.states)
    for road in (None, longer, reordered, reference_road("stayers")):
        with pytest.raises(fl.InputError, match="derived for a declared road with the states"):
            evaluate(pickle.loads(pickle.dumps(formula)), fl.Model(64, road=road))
    with pytest.raises(fl.InputError, match="derived for the built-in road"):
        evaluate(lane_slowdown()[0], MODELS["lorries"])


def test_a_road_is_known_by_its_numbers_and_not_its_spelling():
    other_default = fl.Road(LORRIES.states, LORRIES.moves[::-1], {"lorries": 0.25})
    assert_is_the_solvers(linear_system(road=LORRIES), fl.Model(64, road=other_default))
    slowdown, even = lane_slowdown(lanes=3)[1], MODELS["uneven"].replace(busier=1)
    assert evaluate(slowdown, even) == evaluate(slowdown, even.replace(road=None))
    with pytest.raises(fl.InputError, match="built-in road"):
        evaluate(slowdown, even.replace(busier=2))


def test_a_number_for_a_roads_parameter_is_remembered():
    model = MODELS["uneven"]
    for noise in (
        linear_system(road=model.road, busier=2).noise,
        linear_system(road=model.road).noise.subs(sp.Symbol("busier", real=True), 2),
    ):
        with pytest.warns(fl.AccuracyWarning, match="busier = 2, but model has busier = 4"):
            np.testing.assert_allclose(
                evaluate(noise, model), linear.noise(model.replace(busier=2))
            )


def test_shares_are_rounded_to_whole_vehicles_as_the_solvers_do():
    with pytest.warns(fl.AccuracyWarning, match=r"moves lorries from 0\.125 to 0\.12"):
        assert_is_the_solvers(linear_system(road=LORRIES), fl.Model(100, road=LORRIES))
    stayers = reference_road("stayers")
    for system, model in [
        (linear_system(road=LORRIES, lorries=0.125), fl.Model(100, road=LORRIES)),
        (linear_system(road=stayers), fl.Model(30, road=stayers)),  # 7.5 becomes both 7 and 8
    ]:
        with pytest.warns(fl.AccuracyWarning, match="has the shares as declared"):
            evaluate(system.shares, model)
    assert evaluate(symbols.beta, fl.Model(100, road=LORRIES)) == 6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"road": LORRIES, "lories": 0.1}, "Did you mean 'lorries'"),
        ({"road": LORRIES, "incentive": 1}, "must be one of lorries"),
        ({"road": LORRIES, "lorries": 2}, "share of state 'lorry' is 2"),
        ({"road": LORRIES, "lanes": 3}, "states fill 2"),
        ({"road": two_states("a", 1), "a": -1}, "rate of move 1"),
        ({"road": two_states("rate / a", 1), "a": 0}, "rate of move 1"),
        ({"road": fl.Model()}, "Pass model.road"),
        ({"kernel": LORRIES}, "road=road"),
        ({"road": fl.Model(lanes=12, change_time=1).road}, "at most 32"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(fl.InputError, match=words):
        linear_system(**options)
