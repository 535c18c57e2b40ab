"""The SDE on roads that a user declares."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from random_roads import Plain, reference_cases, reference_road, roads
from support import assert_agrees, options, unwarned
from test_spde import bumpy

import fluctlanes as fl
from derivations.tools import sde_terms
from fluctlanes.model import road, rules
from fluctlanes.spde.engine import channels, exact, heun

simulate = fl.spde.simulate
CASES = reference_cases()
LORRIES, DAWDLING, STAYERS = (CASES[name][0] for name in ("lorries", "dawdling", "stayers"))
BRIEF = {"modes": 4, "dt": 0.02, "burn_in": 0, "duration": 0.4, "replicas": 2, "seed": 1}
X = 2 * np.pi * np.arange(16) / 16


def both_ways(one, other, **more):
    return [{"from": a, "to": b, "rate": "rate", **more} for a, b in ((one, other), (other, one))]


def with_slow_class(share):
    """Two lanes, and a slow class that changes between them too."""
    slow = {"free_speed": 0.7}
    states = {"inner": {"lanes": [0]}, "outer": {"lanes": [1]}}
    states |= {"slow_inner": {"lanes": [0], "share": share, **slow}}
    states |= {"slow_outer": {"lanes": [1], **slow}}
    return fl.Road(states, both_ways("inner", "outer") + both_ways("slow_inner", "slow_outer"))


SWITCHING = fl.Road(
    {"fast": {"lanes": [0]}, "slow": {"lanes": [0], "free_speed": 0.7}}, both_ways("fast", "slow")
)


def by_name(variable):
    return variable.swap_dims(state="state_name").drop_vars("state").sortby("state_name")


def masses(density):
    return 2 * np.pi * density.mean("x").values


@unwarned
@pytest.mark.parametrize("name", CASES)
def test_the_linear_sde_gives_the_reference_values(name):
    model, row = CASES[name]
    run = simulate(model, linear=True, modes=5, duration=800 * fl.linear.mixing_time(model), seed=1)
    assert run.uniform_slowdown == pytest.approx(row["uniform_slowdown"], abs=1e-8)
    part = row["lna_slowdown"] - row["uniform_slowdown"]
    assert_agrees(run.fluctuation_slowdown, run.slowdown_stderr, part, power=0.03)
    first, wave = run.isel(state=0), run.sel(lane=0, k=2)
    share = row["lna_share_first_state"]
    assert_agrees(first.state_share, first.state_share_stderr + 2e-7, share, power=0.002)
    assert_agrees(wave.spectrum, wave.spectrum_stderr, row["lna_spectrum_lane0_k2"])


@settings(max_examples=12)
@given(roads)
def test_drift_and_noise_follow_any_declaration(declared):
    model, k, points = fl.Model(60, road=declared, beta=2, m=2), np.arange(4), 12
    plain, shares = Plain(model), road.uniform_flow(model).shares
    phi = bumpy(shares.size, 3) * (shares.size * shares)[:, None]
    kernel = 2 * np.pi * fl.linear.coefficients(model, k)
    density, felt = np.fft.irfft([phi, kernel * phi], points, norm="forward")

    flow = [density[a] * plain.speed(a, felt) for a in range(shares.size)]
    gain, flow = np.fft.rfft([plain.gain(density, felt), flow], norm="forward")[..., :4]
    np.testing.assert_allclose(sde_terms.drift(model, phi), gain - 1j * k * flow, atol=1e-12)

    uniform = np.outer(shares / (2 * np.pi), np.ones(points))
    covariance, unit = np.zeros((shares.size, 4, shares.size, 4), complex), np.eye(shares.size)
    for number, move in enumerate(plain.moves):
        source, target = move[:2]
        flux = plain.rate(move, model.beta * uniform) * uniform[source]
        if number in channels.of(model).following:
            flux = plain.rate(move, felt) * density[source]
        jump, waves = unit[target] - unit[source], np.fft.fft(flux, norm="forward")[k - k[:, None]]
        covariance += np.einsum("a,b,kl->akbl", jump, jump, waves) / (2 * np.pi * model.vehicles)
    np.testing.assert_allclose(sde_terms.noise_covariance(model, phi)[0], covariance, atol=1e-14)


@pytest.mark.parametrize(
    ("model", "sources"),
    [
        (DAWDLING, ["inner", "outer"]),
        (DAWDLING.replace(dawdle=1), []),
        (STAYERS, []),
        (STAYERS.replace(stayers=0.25), ["inner", "outer"]),
        (fl.Model(road=with_slow_class(0.1)), ["inner", "outer"]),
        (fl.Model(road=with_slow_class(0.9)), ["slow_inner", "slow_outer"]),
        (fl.Model(road=SWITCHING), []),
        (fl.Model(change_time=20), ["lane_0", "lane_1"]),
    ],
)
def test_only_moves_between_full_lanes_have_noise_that_follows_the_density(model, sources):
    arrays = road.of(model)
    assert sorted(arrays.names[a] for a in arrays.source[channels.of(model).following]) == sources


@unwarned
@settings(max_examples=3)
@given(roads)
def test_each_class_keeps_its_vehicles(declared):
    model = fl.Model(60, road=declared, beta=2, m=3)
    arrays = road.of(model)
    members = arrays.vehicle_class[:, None] == np.arange(arrays.class_counts.size)
    for linear, initial in ((True, "random"), (False, lambda x: 2 + np.cos(x))):
        run = simulate(model, linear=linear, initial=initial, **BRIEF)
        counts = 60 * masses(run.get("final_state_density", run.final_density)) @ members
        np.testing.assert_allclose(counts, [arrays.class_counts] * 2, atol=1e-11)


@unwarned
def test_a_random_start_is_multinomial_within_each_class():
    model, replicas = fl.Model(100, road=with_slow_class(0.2)), 1000
    start = {"noise": False, "linear": True, "initial": "random", "duration": 1e-9}
    run = simulate(model, modes=1, replicas=replicas, seed=1, save_every=1e-9, **start)
    variance = (100 * masses(run.final_state_density)).var(0)
    expected = np.array([80, 80, 20, 20]) / 4
    assert_agrees(variance / expected, np.sqrt(2 / replicas), 1.0, power=0.2)


@unwarned
@pytest.mark.parametrize("model", [LORRIES, DAWDLING], ids=["lorries", "dawdling"])
def test_the_nonlinear_sde_tends_to_the_theory_for_many_vehicles(model):
    model = fl.Model(64_000, alpha=0.5, beta=model.beta, road=model.road)
    asked = {"modes": 4, "lags": [0.3], "distances": [0.1, 0.6, 2]}
    run = simulate(model, dt=0.025, burn_in=25, duration=30, seed=1, **asked)
    theory = fl.theory.predict(model, **asked)
    assert run.attrs["controlled"]
    flow = road.uniform_flow(model)
    speeds = flow.speeds + fl.linear.equispaced_velocity(model) - (1 - model.beta / (4 * np.pi))
    for name, uniform, power in (
        ("fluctuation_slowdown", 0, 0.02),
        ("state_share", flow.shares, 0.2),
        ("state_velocity", speeds, 0.1),
        ("time_correlation_real", 0, 0.2),
        ("pair_correlation", 1, 0.1),
    ):
        if name != "state_share" or road.of(model).informed:  # or else nothing shifts the shares
            found, expected = run[name] - uniform, theory[name] - uniform
            assert_agrees(found, run[f"{name}_stderr"] + 1e-13, expected, slack=0.003, power=power)


@unwarned
def test_the_built_in_road_declared_gives_the_same_path():
    model = fl.Model(60, 3, m=2, change_time=0.2, lane_bias=0.2, speed_step=0.3, incentive=2)
    declared = fl.Model(60, m=2, road=fl.Road(model.road.states, model.road.moves), **rules(model))
    one, other = (
        simulate(each, initial=lambda x: 2 + np.cos(x), **BRIEF) for each in (model, declared)
    )
    np.testing.assert_allclose(other.final_state_density, one.final_state_density, atol=1e-12)


@unwarned
def test_the_order_of_the_states_changes_nothing():
    states, moves = DAWDLING.road.states, DAWDLING.road.moves
    order = ("outer_slow", "inner", "outer", "inner_slow")
    shuffled = fl.Road({name: states[name] for name in order}, moves[::-1], {"dawdle": 0.3})
    other = DAWDLING.replace(road=shuffled)
    start = {"noise": False, "modes": 6, "dt": 0.02, "duration": 0.4, "save_every": 0.4}
    one, two = (
        simulate(each, initial=[2 + np.cos(X), 3 + np.sin(X)], **start)
        for each in (DAWDLING, other)
    )
    for name in ("final_state_density", "state_velocity", "state_share"):
        xr.testing.assert_allclose(by_name(one[name]), by_name(two[name]), atol=1e-12)
    # A result, its density by state, and its record of its start are all read by the states' names.
    for initial, wanted in (
        (one, one.final_state_density),
        (one.final_state_density, one.final_state_density),
        (one.initial_density, one.state_density.isel(time=0, drop=True)),
    ):
        later = simulate(other, initial=initial, **start).state_density.isel(time=0, drop=True)
        xr.testing.assert_allclose(by_name(later), by_name(wanted), atol=1e-12)


@unwarned
def test_a_bare_array_is_by_lane_even_where_there_are_as_many_states():
    states = {"outer": {"lanes": [1]}, "inner": {"lanes": [0]}}
    model = fl.Model(road=fl.Road(states, both_ways("inner", "outer")))
    run = simulate(model, initial=[[3.0], [1.0]], save_every=0.4, **BRIEF)
    np.testing.assert_allclose(masses(run.density[0, 0]), [0.75, 0.25])
    again = simulate(model, **options(run) | {"initial": run.initial_density})
    xr.testing.assert_equal(again.final_density, run.final_density)


@unwarned
def test_a_lanes_density_is_shared_among_its_states_and_each_class_scaled():
    lanes = np.array([2 + np.cos(X), 4 + 0 * X])
    inner, _, lorry = road.uniform_flow(LORRIES).shares
    cars = np.array([lanes[0] * inner / (inner + lorry), lanes[1]])
    expected = [*(0.875 * cars / cars.mean(1).sum()), 0.125 * lanes[0] / 2]
    run = simulate(LORRIES, initial=lanes, **BRIEF)
    np.testing.assert_allclose(2 * np.pi * run.initial_density[0], expected)


@pytest.mark.parametrize(
    ("initial", "words"),
    [
        ([0 * X, 1 + 0 * X], "no density in the class of state 'lorry', which has 8 vehicles"),
        (np.ones((4, 8)), "each of the 3 states"),
        (xr.DataArray(np.ones((2, 8)), dims=("state", "x")), "needs all 3 states"),
        (
            xr.DataArray(np.ones((3, 8)), {"state_name": ("state", [*"abc"])}, ("state", "x")),
            "has a state 'a', but this road's are inner, outer, lorry",
        ),
    ],
)
def test_bad_starts(initial, words):
    with pytest.raises(fl.InputError, match=words):
        simulate(LORRIES, initial=initial)


@unwarned
@pytest.mark.parametrize("linear", [False, True])
def test_an_empty_class_changes_nothing(linear):
    common = {"linear": linear, "burn_in": 4, "duration": 2, "replicas": 2, "seed": 1}
    run = simulate(LORRIES.replace(lorries=0), **common)
    without = simulate(fl.Model(64, beta=3, m=2, incentive=3), **common)
    assert options(run) == options(without)
    np.testing.assert_allclose(run.final_density, without.final_density, atol=1e-8)
    assert float(run.slowdown) == pytest.approx(float(without.slowdown), rel=1e-6)
    lorry = run.isel(state=2)
    assert not lorry.final_state_density.any()
    assert lorry.state_share == 0 and np.isnan(lorry.state_velocity)
    assert "lorry" in run.attrs["left_out"] and "lorry" not in run.attrs["warnings"]


@unwarned
@pytest.mark.parametrize("changes", [{"rate": 0}, {"lorries": 1, "beta": 1}], ids=str)
def test_without_moves_only_a_vehicles_own_size_is_left(changes):
    model = LORRIES.replace(**changes)
    run = simulate(model, modes=3, burn_in=1, duration=1, replicas=2)
    own = model.beta / (2 * model.vehicles * model.alpha)  # K(0⁻)/2N
    assert run.fluctuation_slowdown == pytest.approx(-own * model.lorries * (2 - 1))


@unwarned
def test_a_vehicles_own_size_counts_where_the_theory_has_no_tail():
    model = LORRIES.replace(kernel="(s + 0.02) * s**2 * exp(-s) + 0.05 * exp(-s)", m=8)
    run = simulate(model, **BRIEF)
    assert "no tail" in run.attrs["warnings"]
    own = model.beta / (2 * model.vehicles * model.alpha) * 0.05 / 6.09
    assert run.slowdown_tail == pytest.approx(-own * model.lorries, rel=1e-6)


@unwarned
def test_the_checks_share_the_runs_noise():
    run = simulate(
        LORRIES, modes=4, dt=0.04, burn_in=4, duration=4, check_step=True, check_cutoff=True, seed=1
    )
    assert abs(run.step_error) < 0.01 * run.fluctuation_slowdown
    assert 0 < run.step_error_stderr < run.slowdown_stderr / 3
    assert 0 < run.cutoff_error_stderr < run.slowdown_stderr * 2


@unwarned
def test_a_new_road_compiles_nothing_new():
    def compiled_after(model):
        for linear in (False, True):
            simulate(model, linear=linear, **BRIEF)
        return len(heun._advance.signatures), len(exact._advance.signatures)

    before = compiled_after(fl.Model(lanes=3))
    for model in (LORRIES, STAYERS, LORRIES.replace(rate=0), fl.Model(road=SWITCHING, beta=2)):
        assert compiled_after(model) == before


@pytest.mark.slow
@unwarned
@pytest.mark.parametrize(
    "model",
    [
        fl.Model(120, m=12, beta=2, road=SWITCHING),
        fl.Model(240, m=12, beta=4, road=with_slow_class(0.1)),
        fl.Model(240, m=12, beta=5, road=reference_road("stayers")),
    ],
    ids=["switching", "slow class", "stayers"],
)
def test_thin_states_add_no_bias(model):
    """With every noise following the density, the SDE is 4%, 5% and 1.6% above both others."""
    run = simulate(model, duration=60, replicas=16, seed=1)
    vehicles = fl.particles.simulate(model, duration=600, modes=0, seed=1)
    # Discreteness lowers the vehicles' slow-down, and the SDE has none.
    highest = max(vehicles.fluctuation_slowdown, fl.theory.predict(model).fluctuation_slowdown)
    assert_agrees(run.fluctuation_slowdown, run.slowdown_stderr, highest, slack=0.01, power=0.025)


@pytest.mark.slow
@unwarned
def test_a_motorway_with_lorries_keeps_its_default_cutoff():
    """Its seven lorries in the middle lane cannot carry many waves: twice the cutoff diverges."""
    declared = fl.Road.load(Path(__file__).parents[2] / "examples" / "roads" / "motorway.toml")
    model = fl.Units(length_km=3, free_speed_kmh=120).model(road=declared)
    run = simulate(model, seed=1)
    assert "cutoff_lowered" not in run.attrs
    with pytest.raises(fl.UnstableError):
        simulate(model, modes=2 * options(run)["modes"], seed=1)


@unwarned
def test_a_default_cutoff_that_lorries_lower_far_is_said():
    declared = fl.Road.load(Path(__file__).parents[2] / "examples" / "roads" / "motorway.toml")
    model, brief = fl.Model(120, m=2, road=declared), {"duration": 1, "burn_in": 0, "seed": 1}
    assert "understated" in simulate(model, **brief).attrs["warnings"]
    assert "understated" not in simulate(model, modes=4, **brief).attrs["warnings"]
    assert "understated" not in simulate(model.replace(lorries=0), **brief).attrs["warnings"]
