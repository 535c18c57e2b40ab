"""The order of the SDE's scheme, the bias of its default step, and the check of the step."""

import numpy as np
import pytest
from support import assert_agrees, fitted_order, unwarned

import fluctlanes as fl
from fluctlanes.spde.engine import schemes
from fluctlanes.spde.engine.buffers import Buffers
from fluctlanes.spde.engine.deviates import DeviateSupply
from fluctlanes.spde.engine.snapshots import only_d
from fluctlanes.spde.equations import Equations


def sde_paths(model, halvings, dt=0.04, steps=5, replicas=32):
    """The state after a fixed time, on one Brownian path whatever the step."""
    equations = Equations(model, 8)
    (scheme,) = schemes(equations, equations.transform_size(), [dt / 2**halvings]).values()
    engine = scheme.start(np.zeros((replicas, model.lanes, 9), complex), Buffers())
    supply, end = DeviateSupply(1, range(replicas // 2), 8, True, halvings), steps * 2**halvings
    deviates = supply.draw(scheme.deviates, end, Buffers())
    return engine.advance(deviates, only_d(np.array([end]))).d[:, 0]


@pytest.mark.parametrize(("lanes", "order"), [(2, 1.0), (3, 0.5)])
def test_sde_strong_order(lanes, order):
    paths = np.array(
        [sde_paths(fl.Model(100 * lanes, lanes, m=3), halvings) for halvings in range(4, 9)]
    )
    errors = np.sqrt((np.abs(np.diff(paths, axis=0)) ** 2).mean((1, 2, 3)))
    assert fitted_order(0.5 ** np.arange(4), errors) == pytest.approx(order, abs=0.1)


def test_mean_field_order():
    steps = [0.008, 0.004, 0.002, 0.001]
    settings = {"noise": False, "modes": 32, "duration": 0.8, "save_every": 0.8}
    ends = [
        fl.spde.simulate(
            fl.Model(m=4), initial=lambda x: [2 + np.cos(x), 2 + np.sin(x)], dt=dt, **settings
        ).final_density
        for dt in steps
    ]
    assert fitted_order(steps[:-1], np.abs(np.diff(ends, axis=0)).max((1, 2, 3))) == pytest.approx(
        2, abs=0.1
    )


@unwarned
def test_the_sde_step_check_is_sharp_and_of_second_order():
    """Fast lane changes make the bias large beside the noise that the control leaves."""
    common = {"modes": 25, "duration": 24, "burn_in": 1, "seed": 1}
    model, steps = fl.Model(1000, m=10, rate=10), [0.03, 0.015]
    runs = [fl.spde.simulate(model, dt=dt, check_step=True, **common) for dt in steps]
    errors, spreads = (np.array([r[f"step_error{end}"] for r in runs]) for end in ("", "_stderr"))
    assert np.hypot(*spreads / errors) / np.log(2) < 0.1  # the standard error of the order
    assert fitted_order(steps, errors) == pytest.approx(2, abs=0.3)
    # It is the bias itself: taking it off gives what a far shorter step does.
    fine = fl.spde.simulate(model, dt=0.005, **common)
    excess, spread = runs[0].slowdown - fine.slowdown, fine.slowdown_stderr
    assert_agrees(excess, runs[0].slowdown_stderr, errors[0], spread, power=0.7)


@pytest.mark.slow
@unwarned
@pytest.mark.parametrize(
    ("changes", "least"),
    [({}, 1.7), ({"lanes": 3}, 1.7), ({"lane_bias": 0.3, "speed_step": 0.1}, 1.3)],
    ids=str,
)
def test_sde_weak_order(changes, least):
    """Off the paper's road, a small part of the bias is of first order."""
    model, steps = fl.Model(**{"vehicles": 600, "m": 6, "rate": 5} | changes), [0.04, 0.028, 0.02]
    errors = [
        float(
            fl.spde.simulate(
                model, modes=16, dt=dt, duration=120, check_step=True, seed=1
            ).step_error
        )
        for dt in steps
    ]
    print(f"SDE, {changes}: weak order {fitted_order(steps, errors):.2f}")
    assert least < fitted_order(steps, errors) < 2.3


@pytest.mark.slow
@unwarned
@pytest.mark.parametrize(
    "changes",
    [
        {"rate": 0.1},
        {},
        {"rate": 10},
        {"rate": 100},
        {"m": 0.5},
        {"m": 4},
        {"lanes": 3},
        {"kernel": "triangular"},
        {"m": 2, "change_time": 0.1},
        {"m": 4, "incentive": 5},
        {"m": 2, "speed_step": 0.3, "lane_bias": 0.3},
    ],
    ids=str,
)
def test_default_sde_step_is_stable_and_its_bias_small(changes):
    model = fl.Model(**changes)
    duration = 100 / max(model.rate, 1)
    result = fl.spde.simulate(model, duration=duration, replicas=16, check_step=True, seed=1)
    part = float(result.slowdown - result.uniform_slowdown)
    bias, stderr = float(result.step_error) / part, float(result.step_error_stderr) / part
    print(f"{changes}: bias {bias:.3%} +/- {stderr:.3%}")
    assert abs(bias) + 1.96 * stderr < 0.0015
