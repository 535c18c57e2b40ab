import numpy as np
import pytest
import scipy.linalg
import sympy as sp

import fluctlanes as fl
from fluctlanes.symbolic import Mean, drift_and_noise, moment_equations

x, y = sp.symbols("x y")


def test_moment_equations_agree_with_the_master_equation():
    """Four particles among three states; one jump moves two of them, at a nonlinear rate."""
    jumps = [(2 * x, [-1, 1]), (y / 2, [0, -1]), (4 - x - y, [1, 0]), (y * (y - 1), [2, -2])]
    states = [(i, j) for i in range(5) for j in range(5 - i)]

    def on_states(value):
        return np.array([float(value.subs({x: i, y: j})) for i, j in states])

    generator = np.zeros((len(states),) * 2)
    for rate, (dx, dy) in jumps:
        for origin, ((i, j), value) in enumerate(zip(states, on_states(rate), strict=True)):
            if value:
                generator[states.index((i + dx, j + dy)), origin] += value
                generator[origin, origin] -= value
    chances = scipy.linalg.expm(0.3 * generator)[:, 3]

    equations = moment_equations([x, y], *drift_and_noise(jumps))
    assert set(equations) == {Mean(z) for z in (x, y, x**2, x * y, y**2)}
    for moment, rate in equations.items():
        predicted = rate.replace(Mean, lambda z: sp.Float(on_states(z) @ chances))
        assert float(predicted) == pytest.approx(on_states(moment.args[0]) @ generator @ chances)


def test_any_function_can_be_averaged():
    t = sp.Symbol("t")
    (rate,) = moment_equations([x], [0], [[1]], [sp.cos(t * x)]).values()
    assert rate == -(t**2) / 2 * Mean(sp.cos(t * x))


def test_a_constant_moment_does_not_change():
    assert moment_equations([x], [x], [[1]], [3]) == {Mean(3): 0}


@pytest.mark.parametrize(
    ("jumps", "words"),
    [
        ([], "list of pairs"),
        (3, "list of pairs"),
        ([(1, [1], 2)], "pair"),
        ([("x", [1])], "rate of jumps"),
        ([(-1, [1])], "0 or more"),
        ([(1, 1)], "change of jumps"),
        ([(1, ["x"])], "SymPy expression"),
        ([(1, [1]), (1, [1, 0])], "changes 2 variables"),
    ],
)
def test_bad_jumps_are_named(jumps, words):
    with pytest.raises(fl.InputError, match=words):
        drift_and_noise(jumps)


@pytest.mark.parametrize(
    ("state", "drift", "noise", "words"),
    [
        (x, [1], [[1]], "list of symbols"),
        (["x"], [1], [[1]], "SymPy symbol"),
        ([x, x], [1, 1], sp.eye(2), "once"),
        ([x, y], [1], sp.eye(2), "2 entries"),
        ([x, y], [1, 1], [[1, 0], [1]], "2 by 2"),
        ([x], ["x"], [[1]], "SymPy expression"),
    ],
)
def test_bad_systems_are_named(state, drift, noise, words):
    with pytest.raises(fl.InputError, match=words):
        moment_equations(state, drift, noise)
