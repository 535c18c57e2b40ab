"""The vehicles' cross-mode correlations, against reference values and a plain calculation."""

import numpy as np
import pytest
from support import assert_agrees, options, unwarned

import fluctlanes as fl
from fluctlanes.particles.observers.cross_modes import CrossModes

simulate = fl.particles.simulate


@unwarned
@pytest.mark.parametrize(
    ("vehicles", "correlation", "order"),
    [
        (20, 0.094, 0.241),
        (40, 0.063, 0.176),
        pytest.param(100, 0.038, 0.122, marks=pytest.mark.slow),
        pytest.param(400, 0.028, 0.074, marks=pytest.mark.slow),
    ],
)
def test_reference_values(vehicles, correlation, order):
    """They are between k = n/2 and −n/2, from a separate program, and good to 0.003."""
    long = {"duration": 50 * min(vehicles, 100), "dt": 1 / vehicles**0.5 / 10, "control": False}
    run = simulate(fl.Model(vehicles), correlations=True, seed=1, **long).mean("lane")
    pair = run.sel(k=vehicles // 4, shift=1)
    assert pair.partner == -pair.k
    assert_agrees(
        pair.mode_correlation, pair.mode_correlation_stderr / 2, correlation, 0.003, power=0.7
    )
    assert_agrees(run.comb_order, run.comb_order_stderr, order, 0.0005, power=0.04)


@unwarned
@pytest.mark.parametrize("modes", [1, 7], ids=["apart", "with teeth"])
def test_against_a_plain_calculation_from_frames(modes, monkeypatch):
    """The observer is made to sample at the frames' times, so the two must agree to rounding."""
    monkeypatch.setattr(
        CrossModes, "times", lambda self, first, count: first + np.arange(count, dtype=float)
    )
    model, n = fl.Model(15, 3, rate=0.05, beta=8), 5
    run = simulate(model, duration=8, save_every=1, modes=modes, correlations=True, seed=1)
    x, lanes = (run[name].values.reshape(-1, 15) for name in ("position", "vehicle_lane"))

    def xi(k):
        return ((lanes == 0) * np.exp(-1j * k * x)).sum(1) / (2 * np.pi * np.sqrt(15))

    def in_frame(k):
        turned = xi(k) * np.exp(-1j * np.angle(xi(n)) * (k // n))
        return turned - turned.mean() if k % n == 0 else turned

    lane = run.sel(lane=0)
    for k in run.k.values:
        for shift in run["shift"].values:
            found, one, other = lane.sel(k=k, shift=shift), in_frame(k), in_frame(k - n * shift)
            expected = np.mean(one * other.conj())
            covariance = complex(found.mode_covariance_real, found.mode_covariance_imag)
            assert covariance == pytest.approx(expected, abs=1e-11)
            scale = np.sqrt(np.mean(abs(one) ** 2) * np.mean(abs(other) ** 2))
            assert float(found.mode_correlation) == pytest.approx(abs(expected) / scale)
    assert float(lane.comb_order) == pytest.approx(abs(xi(n)).mean() / xi(0).real.mean())


@unwarned
def test_a_perfect_comb_has_order_one_and_the_options_repeat_the_run():
    run = simulate(fl.Model(2000, rate=0), modes=2, correlations=True, seed=1, replicas=1)
    np.testing.assert_allclose(run.comb_order, 1)
    assert simulate(fl.Model(2000, rate=0), **options(run)).identical(run)


@pytest.mark.parametrize("solver", [simulate, fl.validate])
@pytest.mark.parametrize("model", [fl.Model(101), fl.Model(lane_bias=0.1)], ids=["odd", "biased"])
def test_a_road_without_a_comb_is_refused(solver, model):
    with pytest.raises(fl.InputError, match="Cross-mode correlations"):
        solver(model, correlations=True)


@unwarned
def test_validate_puts_them_beside_the_closure():
    settings = {"seed": 1, "methods": ["correlated_moments"], "precision": 0.02}
    assert "mode_correlation" not in fl.validate(fl.Model(20), **settings)
    pair = fl.validate(fl.Model(20), correlations=True, **settings).sel(lane=0, k=5, shift=1)
    assert float(pair.mode_correlation.sel(level="correlated_moments")) == pytest.approx(
        0.98, abs=0.01
    )
    measured = pair.sel(level="particles")
    assert abs(measured.mode_correlation - 0.094) < 4 * measured.mode_correlation_stderr < 0.3
