import dataclasses
import math
import pickle

import numpy as np
import pytest

import fluctlanes as fl


def test_defaults_and_derived_parameters():
    model = fl.Model()
    assert model == fl.Model(vehicles=100, lanes=2, rate=1.0, beta=6.0, m=1.0)
    assert (model.alpha, model.beta0) == pytest.approx((4 * math.pi / 100, 0.06))


def test_frozen_hashable_and_picklable():
    model = fl.Model(kernel="gaussian", alpha=0.3)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.rate = 2
    assert {model: 1}[pickle.loads(pickle.dumps(model))] == 1


def test_replace_keeps_whichever_was_given():
    assert fl.Model(m=2).replace(vehicles=400).alpha == pytest.approx(2 * 4 * math.pi / 400)
    fixed = fl.Model(alpha=0.2, beta0=0.04).replace(vehicles=50)
    assert (fixed.alpha, fixed.beta) == (0.2, 2.0)
    switched = fixed.replace(m=3, beta=1).replace(vehicles=500)
    assert (switched.m, switched.beta) == (3, 1)


def test_numpy_scalars_and_whole_floats_are_counts():
    model = fl.Model(vehicles=100.0, lanes=np.int32(2), rate=np.float32(1))
    assert model == fl.Model()
    assert type(model.vehicles) is int


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"vehicles": 0}, "vehicles is 0"),
        ({"vehicles": 10.5}, "vehicles is 10.5"),
        ({"vehicles": 10**400}, "vehicles is an integer of"),
        ({"vehicles": True}, "vehicles is True"),
        ({"lanes": 65}, "from 1 to 64"),
        ({"rate": math.nan}, "rate is nan"),
        ({"rate": "1"}, "rate is '1'"),
        ({"beta": math.inf}, "beta is inf"),
        ({"beta0": -1}, "beta0 is -1"),
        ({"m": 0}, "m is 0"),
        ({"alpha": 1j}, "alpha is 1j"),
        ({"m": 1, "alpha": 1}, "only one"),
        ({"beta": 1, "beta0": 1}, "only one"),
        ({"kernel": np.exp}, "expression in s"),
        ({"vehicle": 3}, "Did you mean 'vehicles'"),
    ],
)
def test_bad_parameters_are_named(changes, words):
    with pytest.raises(fl.InputError, match=words):
        fl.Model().replace(**changes)
