"""The SDE's engine: its two ways to FFTW, its deviates, and its fast paths."""

import numpy as np
import pytest
import xarray as xr
from support import label, options, unwarned
from test_spde import MODELS, bumpy

import fluctlanes as fl
from derivations.tools import sde_terms as terms
from fluctlanes.spde.engine import deviates, fourier

simulate = fl.spde.simulate
BRIEF = {"duration": 3, "burn_in": 4, "replicas": 5, "seed": 1, "modes": 8}
ROAD = fl.Model(60, 3, m=2, change_time=0.1, lane_bias=0.1, speed_step=0.3, incentive=2)


@unwarned
@pytest.mark.parametrize("model", [fl.Model(), ROAD], ids=label)
def test_pyfftw_stands_in_where_the_c_functions_are_hidden(model, monkeypatch):
    direct = simulate(model, **BRIEF)
    monkeypatch.setattr(fourier, "library", tuple)
    xr.testing.assert_allclose(simulate(model, **BRIEF), direct, rtol=1e-8, atol=1e-13)


@unwarned
@pytest.mark.parametrize("settings", [{}, {"linear": True}, {"check_step": True}], ids=str)
def test_any_workers_give_the_same_bits(settings):
    one, three = (
        simulate(ROAD, workers=workers, lags=[0.1, 1], **BRIEF, **settings) for workers in (1, 3)
    )
    xr.testing.assert_identical(one, three)


@unwarned
def test_measuring_more_leaves_the_path_alone():
    bare = simulate(ROAD, control=False, **BRIEF)
    full = simulate(ROAD, lags=[0.01, 1], **BRIEF)
    xr.testing.assert_identical(bare.final_state_density, full.final_state_density)


def test_three_point_deviates_have_a_normal_ones_moments():
    # Only compiled code can call the compiled function.
    values = np.array([deviates.three_point.py_func(bits) for bits in range(2**16)])
    moments = [np.mean(values**n) for n in range(1, 6)]
    np.testing.assert_allclose(moments, [0, 1, 0, 3, 0], rtol=1e-4, atol=1e-12)
    assert moments[1] == pytest.approx(1, abs=1e-12)


@unwarned
@pytest.mark.parametrize(("dt", "few"), [(0.01, True), (1.0, False)])
def test_a_long_step_has_normal_noise(dt, few):
    """After one step, a lane's mass is a sum of four deviates."""
    run = simulate(fl.Model(m=9), modes=1, dt=dt, duration=dt, burn_in=0, replicas=200, seed=1)
    assert (np.unique(run.final_density[:, 0].mean("x").round(12)).size <= 9) == few


@pytest.mark.parametrize("model", MODELS, ids=label)
def test_the_papers_road_has_the_same_terms_by_the_general_path(model):
    phi = bumpy(model.lanes, 4)
    for term in (terms.drift, terms.noise_covariance):
        np.testing.assert_allclose(term(model, phi), term(model, phi, general=True), atol=1e-14)


@pytest.mark.parametrize("changes", [{}, {"lanes": 3}, {"incentive": 2}], ids=str)
def test_without_slowing_the_lanes_fill_at_random(changes):
    """Every coefficient of the nonlinear term is 0 here, but its rows must still be there."""
    run = simulate(fl.Model(3000, beta=0, **changes), modes=2, duration=40, seed=1)
    lanes = run.sizes["lane"]
    np.testing.assert_allclose(run.spectrum, (lanes - 1) / (2 * np.pi * lanes) ** 2, rtol=1e-3)
    assert run.slowdown == 0


def test_the_linear_sde_takes_long_steps_and_no_control():
    run = simulate(ROAD, linear=True, modes=4, duration=40, seed=1)
    assert options(run)["dt"] == pytest.approx(fl.linear.mixing_time(ROAD), rel=0.1)
    assert not run.attrs["controlled"]
