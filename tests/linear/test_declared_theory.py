"""The theory on declared roads, against reference values and a plain implementation."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import assume, given, settings
from random_roads import Plain, reference_cases, reference_road, roads, shuffled
from support import unwarned

import fluctlanes as fl
from fluctlanes import linear

pytestmark = unwarned
CASES = reference_cases()


@pytest.mark.parametrize("solve", [fl.theory.predict, fl.moments.stationary])
@pytest.mark.parametrize("name", CASES)
def test_reference_values(name, solve):
    model, row = CASES[name]
    result = solve(model, modes=2)
    assert float(result.uniform_slowdown) == pytest.approx(row["uniform_slowdown"], abs=1e-8)
    assert float(result.slowdown) == pytest.approx(row["lna_slowdown"], abs=1e-7)
    assert float(result.state_share[0]) == pytest.approx(row["lna_share_first_state"], abs=1e-6)
    assert float(result.spectrum[0, 2]) == pytest.approx(row["lna_spectrum_lane0_k2"], abs=1e-9)
    assert float(result.state_share @ result.state_velocity) == pytest.approx(
        float(result.velocity)
    )


def plain_system(model, shares, k):
    """A_k and B, by differentiating the rules. The kernel is the exponential."""
    plain, area, unit = Plain(model), model.beta / (2 * np.pi), np.eye(shares.size)
    mode = area / (1 - 1j * k * model.alpha)

    def change(wave):
        density, felt = shares + wave, area * shares + mode * wave
        speeds = np.array([plain.speed(a, felt) for a in range(shares.size)])
        return plain.gain(density + 0j, felt) - 1j * k * density * speeds

    drift = np.column_stack([(change(1e-6 * e) - change(-1e-6 * e)) / 2e-6 for e in unit])
    noise = sum(
        plain.rate(move, area * shares)
        * shares[move[0]]
        * np.outer(*[unit[move[1]] - unit[move[0]]] * 2)
        for move in plain.moves
    )
    return drift, noise / (4 * np.pi**2)


@settings(max_examples=15)
@given(roads)
def test_random_roads_against_the_rules_written_plainly(road):
    model = fl.Model(60, road=road, beta=2, m=3)
    assume(linear.has_theory(model))
    shares = fl.model.road.uniform_flow(model).shares
    assert np.abs(Plain(model).gain(shares, shares / np.pi)).max() < 1e-10
    for a, state in enumerate(road.states.values()):
        if "share" in state:
            number = list(road.states)[a].partition("_")[0]
            members = [name.startswith(number) for name in road.states]
            assert shares[members].sum() == pytest.approx(state["share"])
    for k in (0, 1, 5):
        drift, noise = plain_system(model, shares, k)
        damped = drift - 1e-7 * np.eye(shares.size)  # which settles the waves that nothing drives
        expected = scipy.linalg.solve_continuous_lyapunov(damped, -noise)
        np.testing.assert_allclose(linear.covariance(model, k)[0], expected, atol=2e-5)


@settings(max_examples=6)
@given(roads)
def test_the_order_of_the_states_changes_nothing(road):
    models = [
        fl.Model(60, road=r, beta=2, m=3) for r in (road, shuffled(road, np.random.default_rng(1)))
    ]
    assume(linear.has_theory(models[0]))
    one, other = (
        fl.theory.predict(m, modes=2, lags=[0, 1]).swap_dims(state="state_name") for m in models
    )
    for name in one:
        np.testing.assert_allclose(one[name], other[name].reindex_like(one[name]), atol=1e-7)


@pytest.mark.parametrize(
    "rules",
    [{"change_time": 0.1}, {"lane_bias": 0.2}, {"speed_step": 0.3}, {"incentive": 2}],
    ids=str,
)
def test_the_built_in_rules_declared_by_hand(rules):
    states = {
        "fast": {"lanes": [1], "free_speed": "1 + speed_step / 2"},
        "slow": {"lanes": [0], "free_speed": "1 - speed_step / 2"},
    }
    moves = [
        {"from": "fast", "to": "slow", "rate": "rate + rate * lane_bias", "incentive": "incentive"},
        {"from": "slow", "to": "fast", "rate": "rate - rate * lane_bias", "incentive": "incentive"},
    ]
    for move in moves[:2] if "change_time" in rules else ():
        states[astride := f"leaving {move['from']}"] = {"lanes": [0, 1]}
        moves.append({"from": astride, "to": move["to"], "rate": "1 / change_time"})
        move |= {"to": astride, "aim": move["to"]}
    by_hand = fl.theory.predict(fl.Model(road=fl.Road(states, moves), **rules), modes=3)
    built_in = fl.theory.predict(fl.Model(**rules), modes=3)
    for name in ("slowdown", "lane_velocity", "lane_share", "lane_covariance"):
        np.testing.assert_allclose(by_hand[name], built_in[name], rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("name", ["lorries", "stayers", "dawdling"])
def test_a_class_or_state_that_nobody_is_in_changes_nothing(name):
    road = reference_road(name)
    empty = fl.theory.predict(fl.Model(road=road, **dict.fromkeys(road.parameters, 0)), modes=2)
    usual = fl.theory.predict(fl.Model(incentive=3 * (name == "lorries")), modes=2)
    for variable in ("slowdown", "lane_velocity", "spectrum"):
        np.testing.assert_allclose(empty[variable], usual[variable], rtol=1e-7)
    assert (empty.state_velocity.isnull() == (empty.state_share == 0)).all()
    assert "Nobody is in state" in empty.attrs["left_out"]


def test_without_lane_changes_each_lane_is_a_road_of_its_own():
    """Each has half of the vehicles, which need half of β to slow one another as much."""
    one_lane = fl.Road(
        {"usual": {"lanes": [0]}, "slow": {"lanes": [0], "free_speed": 0.7}},
        [{"from": "usual", "to": "slow", "rate": 0.3}, {"from": "slow", "to": "usual", "rate": 1}],
    )
    two = fl.theory.predict(fl.Model(48, rate=0, beta=4, road=reference_road("dawdling")))
    one = fl.theory.predict(fl.Model(24, beta=2, road=one_lane))
    assert float(two.velocity) == pytest.approx(float(one.velocity), abs=1e-8)


def test_a_size_is_a_stronger_kernel():
    """V* is that of size 1, but the velocities must agree once m is large."""
    moves = [{"from": a, "to": b, "rate": 1} for a, b in ("ab", "ba")]
    road = fl.Road({"a": {"lanes": [0], "size": 2}, "b": {"lanes": [1], "size": 2}}, moves)
    sized, stronger = fl.Model(800, beta=2, m=40, road=road), fl.Model(800, beta=4, m=40)
    gap = fl.theory.predict(sized).velocity - fl.theory.predict(stronger).velocity
    assert abs(gap) < 0.01 * linear.self_speed(sized)


def test_the_moments_tend_to_the_stationary_ones():
    model = CASES["lorries"][0]
    late = fl.moments.evolve(model, [2000], modes=2).isel(time=0)
    assert float(late.slowdown) == pytest.approx(CASES["lorries"][1]["lna_slowdown"], abs=2e-6)


def test_a_queue_and_a_rounded_share_bring_warnings():
    notes = fl.theory.predict(fl.Model(30, beta=3, road=reference_road("lorries"))).attrs[
        "warnings"
    ]
    assert "state 'inner' queue behind those in state 'lorry'" in notes
    assert "Rounding 3.75 vehicles to 4" in notes
    assert "queue" not in fl.theory.predict(CASES["lorries"][0]).attrs["warnings"]
