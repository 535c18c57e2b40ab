"""The description of the road, and its theory, against reference values and exact limits."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import label, road_cases, unwarned

import fluctlanes as fl
from fluctlanes import linear
from fluctlanes.linear import lyapunov
from fluctlanes.model import RULES, road

roads = st.builds(
    fl.Model,
    vehicles=st.integers(20, 2000),
    lanes=st.integers(2, 3),
    rate=st.floats(0.1, 10),
    beta=st.floats(0.5, 5),
    m=st.floats(1, 8),
    change_time=st.sampled_from([0, 0.02, 0.5]),
    lane_bias=st.sampled_from([0, -0.4, 0.2]),
    speed_step=st.sampled_from([0, -0.2, 0.3]),
    incentive=st.sampled_from([0, 0.5, 3]),
)


@pytest.mark.parametrize(("model", "row"), road_cases(), ids=label)
def test_reference_values(model, row):
    late = fl.moments.evolve(model, [200], modes=2).isel(time=0)
    for result in (fl.theory.predict(model), fl.moments.stationary(model), late):
        assert float(result.uniform_slowdown) == pytest.approx(row["uniform_slowdown"], abs=5e-9)
        assert float(result.slowdown) == pytest.approx(row["lna_slowdown"], abs=6e-8)
        assert float(result.lane_share[0]) == pytest.approx(row["lna_share_0"], abs=5e-7)
        assert float(result.spectrum[0, 2]) == pytest.approx(
            row["lna_spectrum_lane0_k2"], abs=5e-10
        )


@unwarned
@given(roads)
def test_vehicles_are_conserved_and_a_mirrored_road_mirrors_the_results(model):
    result = fl.theory.predict(model, modes=3)
    assert float(result.lane_share.sum()) == pytest.approx(1, abs=1e-12)
    assert abs(float(result.lane_covariance.sel(k=0).sum())) < 1e-15
    assert float((result.lane_share * result.lane_velocity).sum()) == pytest.approx(result.velocity)
    mirror = model.replace(lane_bias=-model.lane_bias, speed_step=-model.speed_step)
    mirrored = fl.theory.predict(mirror, modes=3).isel(lane=slice(None, None, -1))
    for name in ("slowdown", "lane_velocity", "lane_share", "spectrum"):
        np.testing.assert_allclose(mirrored[name], result[name], rtol=1e-6, atol=1e-9)


@unwarned
@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("model", [fl.Model(), fl.Model(90, 3, 0.4, kernel="gaussian")], ids=label)
def test_each_parameter_tends_to_the_plain_road(model, name):
    """So this tests the general path against the plain road's diagonal one, too."""
    asked = {"lags": [0, 0.3], "distances": [0.05, 0.1, 0.3], "modes": 6}
    plain, near = (fl.theory.predict(m, **asked) for m in (model, model.replace(**{name: 1e-8})))
    assert not road.of(model.replace(**{name: 1e-8})).plain
    for variable in near:
        np.testing.assert_allclose(near[variable], plain[variable], rtol=2e-5, atol=1e-7)
    plain, near = (fl.moments.evolve(m, [0.2]) for m in (model, model.replace(**{name: 1e-8})))
    np.testing.assert_allclose(near.lane_slowdown, plain.lane_slowdown, rtol=2e-5)


def test_a_plain_model_is_written_as_before():
    model = fl.Model(change_time=0, lane_bias=-0.0)
    assert (
        repr(model)
        == "Model(vehicles=100, lanes=2, rate=1.0, beta=6.0, m=1.0, kernel='exponential')"
    )
    assert list(json.loads(fl.theory.predict(model).attrs["model"]))[-1] == "kernel"
    assert repr(model.replace(incentive=2).replace(m=2)).endswith("incentive=2.0)")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("change_time", -1),
        ("lane_bias", 1),
        ("lane_bias", -1),
        ("speed_step", np.nan),
        ("incentive", -2),
    ],
)
def test_values_out_of_range(name, value):
    with pytest.raises(fl.InputError, match=f"{name} is {value}, but must be"):
        fl.Model(**{name: value})


def test_what_has_no_meaning_is_refused_or_left_out():
    model = fl.Model(change_time=0.1)
    result = fl.theory.predict(model)
    assert "slowdown_fast_limit" not in result and "change_time" in result.attrs["left_out"]
    for call in (
        lambda: fl.moments.stationary(model, correlations=True),
        lambda: fl.moments.evolve(model, [1], cutoff=30),
        lambda: fl.particles.simulate(model, method="exact"),
    ):
        with pytest.raises(fl.InputError, match=r"change_time = 0\.1"):
            call()
    with pytest.raises(fl.InputError, match="limit is 64"):
        fl.theory.predict(model.replace(lanes=23))
    with pytest.raises(fl.UnstableError, match="unstable"):
        fl.theory.predict(model.replace(kernel="s**2*exp(-s)"))


def test_close_speeds_warn():
    with pytest.warns(fl.AccuracyWarning, match="own scatter"):
        fl.theory.predict(
            fl.Model(90, 3, speed_step=0.1, lane_bias=-0.1, incentive=8, change_time=0.1)
        )


def test_without_changes_the_lanes_keep_their_own_speeds():
    result = fl.theory.predict(fl.Model(rate=0, speed_step=0.2, lane_bias=0.5, change_time=1))
    np.testing.assert_allclose(result.lane_slowdown, [0.1, -0.1])
    assert (result.spectrum == 0).all()


def test_waves_on_lanes_that_slip_without_interaction():
    """Their rates are −λ − ik ± sqrt(λ² − k²σ²/4)."""
    waves = fl.theory.dispersion(fl.Model(beta=0, speed_step=0.3), modes=12).isel(k=slice(1, None))
    k = waves.k.values
    root = np.sqrt(1 - (0.15 * k) ** 2 + 0j)
    np.testing.assert_allclose(waves.growth_rate, [root.real - 1, -root.real - 1], atol=1e-12)
    np.testing.assert_allclose(np.sort(waves.wave_speed, 0), [1 - root.imag / k, 1 + root.imag / k])


@pytest.mark.parametrize("size", [3, 12], ids=["direct", "doubling"])
def test_lyapunov_solutions_solve_their_equation(size):
    real, imag, root = np.random.default_rng(1).normal(size=(3, 4, size, size))
    drift, noise = real + 1j * imag - 6 * np.eye(size), root @ root.swapaxes(1, 2)
    solution = lyapunov.stationary(drift, noise)
    residual = drift @ solution + solution @ lyapunov.adjoint(drift) + noise
    np.testing.assert_allclose(residual, 0, atol=1e-11)
    np.testing.assert_allclose(lyapunov.in_time(drift, noise, np.array([50.0]))[0][0], solution)


def test_an_early_time_does_not_depend_on_a_late_one():
    early, both = (fl.moments.evolve(fl.Model(), t, modes=10, cutoff=100) for t in ([1], [1, 1e15]))
    np.testing.assert_allclose(both.spectrum.sel(time=1), early.spectrum.sel(time=1), rtol=1e-12)


def test_the_mixing_time_survives_a_very_brief_state():
    assert linear.mixing_time(fl.Model(change_time=1e-20)) == pytest.approx(0.5)


@unwarned
def test_herding_leaves_uniform_flow_without_one_steady_state():
    """Drivers who seek the slower lane all end in one lane or the other."""
    usual = fl.Model().road
    herding = fl.Road(usual.states, [move | {"incentive": -30} for move in usual.moves])
    model = fl.Model(20, beta=2, m=3, road=herding)
    with pytest.raises(fl.UnstableError, match="not unique"):
        fl.theory.predict(model)
    run = fl.particles.simulate(model, duration=60, burn_in=20, replicas=16, seed=1)
    assert set(run.final_lane.sum("vehicle").values) <= {0, 1, 19, 20}


def test_a_theory_that_moves_a_share_too_far_warns():
    with pytest.warns(fl.AccuracyWarning, match="astride lanes 0 and 1.*Trust the particles"):
        fl.theory.predict(fl.Model(incentive=30, change_time=0.5))
