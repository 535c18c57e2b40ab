"""The particles on the other roads, against reference values and the rules written out plainly."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SHAPES, assert_agrees, label, options, road_cases, unwarned

import fluctlanes as fl
from fluctlanes import linear
from fluctlanes.ensemble import seeds
from fluctlanes.model import RULES, road
from fluctlanes.particles import engine as engines
from fluctlanes.particles.engine import snapshots

simulate = fl.particles.simulate
EVERYTHING = {"change_time": 0.2, "lane_bias": 0.2, "speed_step": 0.3, "incentive": 3}


def check_row(model, row, duration, power):
    result = simulate(model, duration=duration / model.rate, seed=1, modes=0)
    assert_agrees(
        result.slowdown - result.uniform_slowdown,
        result.slowdown_stderr,
        row["slowdown"] - row["uniform_slowdown"],
        row["slowdown_stderr"],
        0.003,
        power,
    )
    assert_agrees(
        result.lane_share[0], result.lane_share_stderr[0], row["share_0"], row["share_0_stderr"]
    )


@pytest.mark.parametrize(("model", "row"), road_cases(), ids=label)
def test_reference_roads(model, row):
    check_row(model, row, 100, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "row"), road_cases(), ids=label)
def test_reference_roads_sharply(model, row):
    check_row(model, row, 2000, 0.021)


def speeds_in_each_lane(model, x, filled):
    """(vehicle, lane): its speed were it there, by the sum over pairs and laps."""
    gaps = (x[None, :] - x[:, None]) % (2 * np.pi)
    np.fill_diagonal(gaps, 2 * np.pi)
    gaps = gaps[..., None] + 2 * np.pi * np.arange(40)
    kernel = model.beta0 / model.alpha * SHAPES[model.kernel](gaps / model.alpha).sum(-1)
    images = np.diag(kernel)[:, None]
    free = 1 + model.speed_step * (np.arange(model.lanes) - (model.lanes - 1) / 2)
    return free - (kernel - np.diag(np.diag(kernel))) @ filled - images


@pytest.mark.parametrize("kernel", ["exponential", "gaussian", "s*exp(-s)"])
@pytest.mark.parametrize(("vehicles", "m"), [(5, 3), (90, 0.7), (300, 0.1)])
def test_speeds_and_incentives_follow_the_pair_sum(kernel, vehicles, m):
    """After a run in which vehicles pass each other, and cross the ring's end."""
    model, rng = fl.Model(vehicles, 3, beta=2, m=m, kernel=kernel, **EVERYTHING), seeds.stream(1)
    described, shots = road.of(model), snapshots.empty(model)
    start = rng.uniform(0, 2 * np.pi, vehicles), rng.integers(7, size=vehicles)
    engine = engines.start(model, "split", 0.002, False, *start, rng)
    assert engine.advance(3.0003, 10**6, np.array([3.0003]), shots) == 1

    x, state = shots.x[0], np.repeat(np.arange(7), np.diff(shots.first[0]))
    np.testing.assert_allclose(np.sort(x), np.sort(engine.positions() % (2 * np.pi)), atol=1e-12)
    assert (np.sort(engine.states()) == state).all()
    there = speeds_in_each_lane(model, x, described.weights[state] > 0)
    speed = (there * described.weights[state]).sum(1)
    np.testing.assert_allclose(
        linear.equispaced_velocity(model) - shots.deficit[0], speed, atol=1e-6
    )
    for i in np.flatnonzero(state < 3):
        for choice, move in enumerate(np.flatnonzero(described.source == state[i])):
            new = np.argmax(described.weights[described.target[move]] - np.eye(3)[state[i]])
            assert shots.z[0, choice, i] == pytest.approx(3 * (there[i, new] - speed[i]), abs=1e-5)


@unwarned
@pytest.mark.parametrize("kernel", ["exponential", "triangular"])
def test_informed_changes_obey_their_master_equation(kernel):
    """So fast that the vehicles stand still, they visit the 16 arrangements as it says."""
    x, bits = np.array([0.1, 0.3, 0.6, 6.0]), 2 ** np.arange(4)
    model = fl.Model(4, rate=1e9, beta=2, alpha=0.8, kernel=kernel, speed_step=0.2, incentive=2)
    rates = np.zeros((16, 16))
    for code in range(16):
        lane = code // bits % 2
        there = speeds_in_each_lane(model, x, np.eye(2)[lane])
        gain = there[range(4), 1 - lane] - there[range(4), lane]
        rates[code ^ bits, code] = 2 / (1 + np.exp(-2 * gain))
    exact = np.abs(scipy.linalg.null_space(rates - np.diag(rates.sum(0)))[:, 0])
    exact /= exact.sum()

    run = {"dt": 1e-9, "burn_in": 0, "duration": 8e-6, "save_every": 2e-9, "replicas": 1}
    result = simulate(model, initial=(x, np.zeros(4)), modes=0, seed=1, **run)
    seen = np.bincount(result.vehicle_lane.values[0] @ bits, minlength=16) / 4001
    assert_agrees(seen, np.sqrt(exact * (1 - exact) / 4001), exact, power=0.2)
    assert exact.max() > 8 * exact.min()


@unwarned
@pytest.mark.parametrize("name", RULES)
def test_each_parameter_tends_to_the_plain_road(name):
    result = simulate(fl.Model(**{name: 1e-7}), duration=600, seed=1, modes=0)
    assert_agrees(result.slowdown, result.slowdown_stderr, 0.065448, 0.000026, 0.003, 0.015)


@pytest.mark.parametrize("rate", [1, 300], ids=["events", "draws"])
def test_blind_shares_are_those_of_uniform_flow(rate):
    """Each lane holds (1 − b)/(1 + b) of the one before, and λτ(1 ∓ b) of it is astride."""
    model = fl.Model(60, 3, rate, beta=0, lane_bias=0.5, change_time=0.2 / rate)
    lanes = np.array([9.0, 3, 1])
    lanes += 0.2 * 0.5 * np.array([9, 9 + 3, 3])
    result = simulate(model, seed=1, modes=0, dt=0.01, duration=max(300 / rate, 20))
    assert_agrees(result.lane_share, result.lane_share_stderr, lanes / lanes.sum(), power=0.015)


def test_a_mirrored_road_mirrors_the_results():
    model = fl.Model(45, 3, m=2, beta=4, kernel="gaussian", **EVERYTHING)
    with pytest.warns(fl.AccuracyWarning, match="too short"):
        simulate(model, duration=1, seed=1)
    one, other = (
        simulate(m, duration=100, seed=seed, modes=0)
        for seed, m in enumerate([model, model.replace(lane_bias=-0.2, speed_step=-0.3)])
    )
    for name in ("lane_velocity", "lane_share"):
        error = f"{name}_stderr"
        assert_agrees(one[name], one[error], other[name][::-1], other[error][::-1], power=0.02)


@unwarned
@settings(max_examples=15)
@given(
    model=st.builds(
        fl.Model,
        vehicles=st.integers(1, 60),
        lanes=st.integers(1, 4),
        rate=st.sampled_from([0, 1, 50]),
        beta=st.sampled_from([0, 3]),
        change_time=st.sampled_from([0, 1e-9, 2]),
        lane_bias=st.sampled_from([0, 0.99]),
        speed_step=st.sampled_from([0, -0.5]),
        incentive=st.sampled_from([0, 100]),
    ),
    method=st.sampled_from(["split", "euler"]),
)
def test_vehicles_are_conserved(model, method):
    result = simulate(
        model, method=method, duration=0.2, burn_in=0, save_every=0.1, replicas=2, seed=1
    )
    assert float(result.lane_share.sum()) == pytest.approx(1)
    assert ((result.position >= 0) & (result.position < 2 * np.pi)).all()
    assert ((result.vehicle_lane >= 0) & (result.vehicle_lane < model.lanes)).all()
    step = (result.position.diff("time") + np.pi) % (2 * np.pi) - np.pi
    assert float(step.mean()) / 0.1 == pytest.approx(float(result.velocity), abs=1e-9)


def test_a_step_in_the_kernel_gets_a_short_step_and_a_warning():
    model = fl.Model(10, 1, 0, m=1.05, beta=3, kernel="1 if s < 1 else 0")
    start = np.sort(np.random.default_rng(1).uniform(0, 2 * np.pi, 10)), np.zeros(10)
    run = {"initial": start, "burn_in": 0, "duration": 20, "replicas": 1}
    with pytest.warns(fl.AccuracyWarning, match="chatter"):
        coarse, fine = (simulate(model, dt=dt, **run) for dt in (None, 1e-4))
    assert float(coarse.slowdown) == pytest.approx(float(fine.slowdown), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rules",
    [{"change_time": 0.05}, {"change_time": 0.5}, {"incentive": 5}, {"speed_step": 0.6}],
    ids=str,
)
@pytest.mark.parametrize("m", [1, 4])
def test_default_step_bias_is_under_three_thousandths(m, rules):
    result = simulate(fl.Model(48, m=m, **rules), duration=8000, check_step=True, seed=1, modes=0)
    size = float(result.slowdown - result.uniform_slowdown)
    bias, stderr = float(result.step_error) / size, float(result.step_error_stderr) / size
    print(f"m {m}, {rules}, dt {options(result)['dt']}: bias {bias:.3%} +/- {stderr:.3%}")
    assert abs(bias) + 1.96 * stderr < 0.003
