"""The SDE on other roads than the paper's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_agrees, label, options, road_cases, unwarned
from test_spde import bumpy

import fluctlanes as fl
from derivations.tools import sde_terms as terms
from fluctlanes.model import road

simulate = fl.spde.simulate
ALL = {"change_time": 0.2, "lane_bias": 0.2, "speed_step": 0.3, "incentive": 2}
roads = st.builds(
    fl.Model,
    st.just(120),
    st.integers(2, 4),
    m=st.just(3),
    kernel=st.sampled_from(["exponential", "gaussian"]),
    **{name: st.sampled_from([0, value]) for name, value in ALL.items()},
)


def on_the_grid(model, phi, points):
    """Transport, and each move as (source, target, flux), written out from the rules."""
    lanes, tau, k = model.lanes, model.change_time, np.arange(phi.shape[1])
    changes = [pair for j in range(lanes - 1) for pair in ((j, j + 1), (j + 1, j))]
    states = [(j,) for j in range(lanes)] + changes * (tau > 0)
    density = np.fft.irfft(phi, points, norm="forward")
    slowing = np.fft.irfft(
        2 * np.pi * fl.linear.coefficients(model, k) * phi, points, norm="forward"
    )
    speed = [
        1 + model.speed_step * (j - (lanes - 1) / 2) - slowing[[j in s for s in states]].sum(0)
        for j in range(lanes)
    ]
    flow = density * [np.mean([speed[j] for j in state], 0) for state in states]
    moves = []
    for i, (old, new) in enumerate(changes):
        rate = model.rate * (1 + model.lane_bias * (1 if new < old else -1))
        flux = rate * density[old] * 2 / (1 + np.exp(model.incentive * (speed[old] - speed[new])))
        moves.append((old, lanes + i if tau else new, flux))
        if tau:
            moves.append((lanes + i, new, density[lanes + i] / tau))
    return flow, moves


@pytest.mark.parametrize("changes", [*({k: v} for k, v in ALL.items()), ALL], ids=str)
@pytest.mark.parametrize(("lanes", "kernel"), [(2, "exponential"), (3, "triangular")])
def test_drift_and_noise_follow_the_rules(lanes, kernel, changes):
    model, k = fl.Model(60, lanes, 0.7, kernel=kernel, **changes), np.arange(4)
    shares = road.uniform_flow(model).shares
    phi = bumpy(shares.size, 3) * (shares.size * shares)[:, None]
    flow, moves = on_the_grid(model, phi, 12)
    change, covariance = np.zeros_like(flow), np.zeros((shares.size, 4, shares.size, 4), complex)
    for source, target, flux in moves:
        jump = np.eye(shares.size)[target] - np.eye(shares.size)[source]
        change += np.outer(jump, flux)
        if source >= lanes:  # an arrival has the noise of uniform flow
            flux = np.full(12, shares[source] / (2 * np.pi * model.change_time))
        waves = np.fft.fft(flux, norm="forward")[k - k[:, None]]
        covariance += np.einsum("a,b,kl->akbl", jump, jump, waves) / (2 * np.pi * model.vehicles)
    change, flow = np.fft.rfft([change, flow], norm="forward")[..., :4]
    np.testing.assert_allclose(terms.drift(model, phi), change - 1j * k * flow, atol=1e-13)
    np.testing.assert_allclose(terms.noise_covariance(model, phi)[0], covariance, atol=1e-15)


@unwarned
@pytest.mark.parametrize(("model", "row"), road_cases(), ids=label)
def test_linear_sde_matches_the_moments(model, row):
    memory = fl.linear.mixing_time(model)
    run = simulate(model, linear=True, modes=5, duration=600 * memory, seed=1)
    moments = fl.moments.stationary(model, modes=5)
    part = row["lna_slowdown"] - row["uniform_slowdown"]
    assert_agrees(run.slowdown - run.uniform_slowdown, run.slowdown_stderr, part, power=0.03)
    for name in ("lane_slowdown", "lane_share", "spectrum", "lane_covariance"):
        assert_agrees(run[name], run[f"{name}_stderr"] + 1e-9, moments[name], power=0.08)
    imag = "lane_covariance_imag"
    assert_agrees(
        run[imag] + 0.005, run[f"{imag}_stderr"] + 1e-9, moments[imag] + 0.005, power=0.06
    )


def test_the_nonlinear_sde_tends_to_the_theory_for_many_vehicles():
    model = fl.Model(100_000, alpha=0.5, **ALL)
    run, theory = (
        simulate(model, modes=6, dt=0.01, duration=20, seed=1),
        fl.theory.predict(model, modes=6),
    )
    parts = [float(each.slowdown - each.uniform_slowdown) for each in (run, theory)]
    assert_agrees(parts[0], run.slowdown_stderr, parts[1], slack=5e-4, power=0.005)
    assert_agrees(run.spectrum, run.spectrum_stderr, theory.spectrum, slack=1e-3, power=0.03)


@unwarned
@settings(max_examples=4)
@given(roads, st.booleans())
def test_no_vehicle_is_lost(model, linear):
    run = simulate(model, linear=linear, modes=5, burn_in=0, duration=2, replicas=3, seed=1)
    np.testing.assert_allclose(2 * np.pi * run.final_density.mean("x").sum("lane"), 1, atol=1e-13)
    assert float(run.lane_share.sum()) == pytest.approx(1, abs=1e-9)


@settings(max_examples=4)
@given(roads)
def test_mirroring_the_road_mirrors_the_flow(model):
    start = 3 + np.cos(np.arange(16) * np.pi / 8 + np.arange(model.lanes)[:, None])
    mirror = model.replace(lane_bias=-model.lane_bias, speed_step=-model.speed_step)
    one, other = (
        simulate(each, noise=False, modes=24, dt=0.01, duration=0.5, initial=density)
        for each, density in ((model, start), (mirror, start[::-1]))
    )
    np.testing.assert_allclose(one.density, other.density[:, :, ::-1], atol=1e-12)
    np.testing.assert_allclose(one.lane_velocity, other.lane_velocity[::-1], atol=1e-12)


@pytest.mark.slow
@unwarned
@pytest.mark.parametrize("name", ALL)
def test_each_rule_fades_into_the_papers_road(name):
    """Clipping the noise of arrivals would add 5% here, however short a change."""
    plain, near = (
        simulate(fl.Model(40, **changes), duration=60, seed=1) for changes in ({}, {name: 1e-7})
    )
    assert options(near)["modes"] == options(plain)["modes"]
    assert_agrees(
        near.slowdown, near.slowdown_stderr, plain.slowdown, plain.slowdown_stderr, power=0.02
    )


@pytest.mark.parametrize("name", ALL)
def test_each_rule_fades_out_of_the_mean_field(name):
    start = {"noise": False, "modes": 16, "dt": 0.01, "duration": 0.5}
    start["initial"] = lambda x: [3 + np.cos(x), 2 + np.sin(x)]
    plain, near = (simulate(fl.Model(m=4, **changes), **start) for changes in ({}, {name: 1e-7}))
    np.testing.assert_allclose(near.density, plain.density, rtol=1e-5)


def test_a_continued_run_keeps_the_vehicles_astride():
    model = fl.Model(m=4, change_time=0.3)
    first = simulate(model, modes=5, duration=20, seed=1)
    with pytest.warns(fl.AccuracyWarning, match="too short"):
        second = simulate(model, modes=5, initial=first, duration=0.1, save_every=0.1, seed=1)
    assert options(second)["burn_in"] == 0
    np.testing.assert_allclose(second.state_density[:, 0], first.final_state_density, atol=1e-14)
    halves = first.final_state_density.sel(state=[2, 3]).sum("state") / 2
    np.testing.assert_allclose(first.final_density[:, 1], first.final_state_density[:, 1] + halves)


def test_the_comb_is_refused_with_the_reason():
    with pytest.raises(fl.InputError, match=r"no steady state with lane_bias = 0\.2"):
        simulate(fl.Model(lane_bias=0.2), linear=True, background="comb")


@pytest.mark.slow
@unwarned
@pytest.mark.parametrize(
    "changes",
    [{"change_time": 0.5}, {"incentive": 5}, {"m": 0.5, **ALL}, {"m": 2, "incentive": 5}],
    ids=str,
)
def test_the_default_cutoff_is_stable(changes):
    """At n/2, each of these diverges within some thousands of units of time."""
    assert np.isfinite(simulate(fl.Model(**changes), duration=400, seed=1).slowdown)
