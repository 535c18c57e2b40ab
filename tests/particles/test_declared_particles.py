"""The particles on declared roads, against reference values and a plain implementation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_roads import Plain, random_road, reference_cases, reference_road, roads, shuffled
from support import assert_agrees, options, unwarned

import fluctlanes as fl
from fluctlanes import linear
from fluctlanes.ensemble import seeds, statistics
from fluctlanes.particles import engine as engines
from fluctlanes.particles.engine import snapshots

simulate = fl.particles.simulate
CASES = reference_cases()
BRIEFLY = {"duration": 1, "burn_in": 0, "replicas": 2, "seed": 1, "modes": 0}


@pytest.mark.parametrize("name", CASES)
def test_reference_values(name):
    model, row = CASES[name]
    run = simulate(model, duration=150, seed=1, modes=0)
    expected = row["slowdown"] - row["uniform_slowdown"]
    found = run.fluctuation_slowdown, run.fluctuation_slowdown_stderr
    assert_agrees(*found, expected, row["slowdown_stderr"], slack=0.003, power=0.06)
    share = run.state_share[0], run.state_share_stderr[0]
    assert_agrees(*share, row["share_first_state"], row["share_first_state_stderr"], power=0.04)
    assert float(run.state_share @ run.state_velocity) == pytest.approx(
        float(run.velocity), abs=2e-3
    )


@given(roads, st.sampled_from(["exponential", "gaussian", "triangular"]), st.sampled_from([0.5, 6]))
def test_speeds_and_incentives_on_random_roads_are_the_sums_over_pairs(road, kernel, m):
    model, rng = fl.Model(20, beta=2, m=m, kernel=kernel, road=road), seeds.stream(1)
    plain, shots, count = Plain(model), snapshots.empty(model), len(road.states)
    start = rng.uniform(0, 2 * np.pi, 20), rng.integers(count, size=20)
    engine = engines.start(model, "split", 0.01, False, *start, rng)
    assert engine.advance(0.503, 10**6, np.array([0.503]), shots) == 1

    x, state = shots.x[0], np.repeat(np.arange(count), np.diff(shots.first[0]))
    felt, of_others = (plain.felt_by_vehicles(x, state, images) for images in (True, False))
    for i in range(20):
        speed = linear.equispaced_velocity(model) - shots.deficit[0, i]
        assert speed == pytest.approx(plain.speed(state[i], felt[:, i]), abs=1e-6)
        own = [move for move in plain.moves if move[0] == state[i]]
        for found, move in zip(shots.z[0, :, i], own, strict=False):
            assert found == pytest.approx(plain.z(move, of_others[:, i]), abs=1e-5)


def plain_run(model, x, state, steps, dt, rng):
    """Each step's Σ speed and count in each state. Moves are drawn at each step's middle."""
    plain, count = Plain(model), len(model.road.states)

    def speeds(x):
        felt = plain.felt_by_vehicles(x, state)
        return np.choose(state, [plain.speed(a, felt) for a in range(count)])

    sums = np.zeros((steps, 2, count))
    for step in range(steps):
        felt, chance, new = (
            plain.felt_by_vehicles(x, state, False),
            rng.random(x.size),
            state.copy(),
        )
        for move in plain.moves:
            own = np.where(state == move[0], plain.rate(move, felt) * dt, 0)
            new[(chance >= 0) & (chance < own)] = move[1]
            chance -= own
        state = new
        speed = speeds(x + dt / 2 * speeds(x))
        x = x + dt * speed
        sums[step] = np.bincount(state, speed, count), np.bincount(state, minlength=count)
    return sums


@pytest.mark.slow
@unwarned
@pytest.mark.parametrize("seed", range(4))
def test_random_roads_against_a_plain_simulation(seed):
    rng = np.random.default_rng(seed)
    model = fl.Model(
        20, beta=3, m=1, kernel=["exponential", "gaussian"][seed % 2], road=random_road(rng)
    )
    run = simulate(model, seed=1, modes=0)
    start = (
        run.final_position.values[0],
        run.get("final_state", run.final_lane).values[0].astype(int),
    )
    speed, count = (
        np.moveaxis(plain_run(model, *start, 32_000, 0.02, rng), 1, 0)
        .reshape(2, 1, 128, -1, len(model.road.states))
        .sum(3)
    )
    velocity = statistics.estimate(speed, count)
    assert_agrees(run.state_velocity, run.state_velocity_stderr, *velocity, power=0.1)
    share = statistics.estimate(count, count.sum(-1))
    assert_agrees(run.state_share, run.state_share_stderr + 1e-12, *share, power=0.2)


@unwarned
def test_the_built_in_road_declared_gives_the_same_run():
    model = fl.Model(30, 3, change_time=0.1, lane_bias=0.2, speed_step=0.1, incentive=2)
    declared = model.replace(road=fl.Road(model.road.states, model.road.moves))
    built_in = simulate(model, **BRIEFLY)
    assert simulate(declared, **BRIEFLY)[list(built_in)].equals(built_in)


@unwarned
@pytest.mark.parametrize("initial", ["equispaced", "random"])
@pytest.mark.parametrize("rate", [0, 1])
def test_each_class_keeps_its_whole_number_of_vehicles(initial, rate):
    run = simulate(
        fl.Model(30, rate=rate, beta=2, road=reference_road("lorries")), initial=initial, **BRIEFLY
    )
    assert ((run.final_state == 2).sum("vehicle") == 4).all()
    assert float(run.state_share[2]) == pytest.approx(4 / 30)


@unwarned
def test_a_run_continues_by_the_names_of_its_states():
    model = fl.Model(32, beta=2, road=reference_road("lorries"))
    first = simulate(model, **BRIEFLY | {"burn_in": None})
    assert options(simulate(model, initial=first, duration=1, seed=1))["burn_in"] == 0

    other = model.replace(road=shuffled(model.road, np.random.default_rng(3)))
    assert list(other.road.states) != list(model.road.states)
    later = simulate(other, initial=first, **BRIEFLY)
    names = later.state_name.values[later.initial_lane], first.state_name.values[first.final_state]
    np.testing.assert_array_equal(*names)

    with pytest.raises(
        fl.InputError, match=r"28 vehicles in the class of state 'inner', but .* 24"
    ):
        simulate(model.replace(lorries=0.25), initial=first)
    with pytest.raises(fl.InputError, match="only each vehicle's lane"):
        simulate(model, initial=(first.final_position, first.final_lane))


@unwarned
def test_a_start_by_lane_finds_the_lanes_states():
    first = simulate(fl.Model(30, 3), **BRIEFLY)
    road = reference_road("uneven")
    backwards = fl.Road(dict(reversed(road.states.items())), road.moves, road.parameters)
    later = simulate(fl.Model(30, road=backwards), initial=first, **BRIEFLY)
    np.testing.assert_array_equal(later.initial_lane, 2 - first.final_lane)


def test_a_road_without_moves_says_that_nothing_is_random():
    road = fl.Road(
        {"car": {"lanes": [0]}, "lorry": {"lanes": [0], "free_speed": 0.9, "share": 0.1}}
    )
    with pytest.warns(fl.AccuracyWarning, match="nothing is random"):
        run = simulate(fl.Model(10, beta=1, road=road), seed=1, replicas=1)
    np.testing.assert_allclose(*run.state_velocity, atol=1e-3)  # the cars queue behind the lorry
