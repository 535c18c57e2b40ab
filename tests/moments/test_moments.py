import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from support import spectrum_columns

import fluctlanes as fl
from fluctlanes import messages, results
from fluctlanes.moments import driver

CLOSURES = {
    "uncorrelated": {},
    "correlated": {"correlations": True},
    "correlated_cutoff_124": {"cutoff": 124},
}


def laplacian(lanes):
    incidence = np.diff(np.eye(lanes), axis=0)
    return incidence.T @ incidence


@pytest.mark.parametrize("kernel", ["exponential", "exp(-s)"])
@pytest.mark.parametrize("m", [1, 4])
@pytest.mark.parametrize("closure", CLOSURES)
def test_reference_spectra(closure, m, kernel):
    model, reference = fl.Model(m=m, kernel=kernel), spectrum_columns(m)
    late = fl.moments.evolve(model, [30], **CLOSURES[closure]).isel(time=0)
    for result in (fl.moments.stationary(model, **CLOSURES[closure]), late):
        np.testing.assert_allclose(
            result.spectrum.sel(lane=1, k=reference["k"]), reference[closure], rtol=1e-8
        )
        assert ("slowdown" in result) == (closure == "uncorrelated")


def test_lane_covariance_in_time_matches_integration_in_the_lane_basis():
    model, k, times = fl.Model(120, 4, 0.7, m=2), 3, [0, 0.1, 0.5, 2]
    mixing = model.rate * laplacian(4)
    drift = -mixing - k * (model.beta / (2 * np.pi * (1 - 1j * k * model.alpha))).imag / 4 * np.eye(
        4
    )

    def slope(t, flat):
        c = flat.reshape(4, 4)
        return (drift @ c + c @ drift + mixing / (2 * np.pi**2 * 4)).ravel()

    expected = scipy.integrate.solve_ivp(
        slope, (0, 2), np.zeros(16), t_eval=times, rtol=1e-10, atol=1e-14
    )
    result = fl.moments.evolve(model, times)
    np.testing.assert_allclose(
        result.lane_covariance.sel(k=k), expected.y.T.reshape(-1, 4, 4), atol=1e-11
    )
    assert (np.diff(result.slowdown) > 0).all()
    assert float(fl.moments.evolve(model, [99]).slowdown[0]) == pytest.approx(
        float(fl.theory.predict(model).slowdown)
    )


def test_slowdown_in_time_is_the_sum_over_the_spectrum():
    model = fl.Model(20, 3, kernel="gaussian")
    result = fl.moments.evolve(model, [0.05, 0.4], modes=40)  # Re K_k is below 1e-100 by then
    real = model.beta / (2 * np.pi) * np.exp(-((result.k * model.alpha) ** 2) / 2)
    expected = 4 * np.pi**2 * 3 / 20 * (result.spectrum * real * np.where(result.k, 2, 1)).sum("k")
    np.testing.assert_allclose(result.lane_slowdown, expected, rtol=1e-8)


def test_cutoff_free_system_matches_the_linearised_vehicles():
    """One dense system in real space: each tooth's weight and displacement, in every lane."""
    lanes, n, t = 3, 5, 0.8
    model = fl.Model(lanes * n, lanes, 0.6, m=1.3, kernel="gaussian")
    h, c, ahead = 2 * np.pi / n, model.beta / (model.vehicles * model.alpha), np.arange(1, 60)
    g = c * np.sqrt(2 / np.pi) * np.exp(-((ahead * h / model.alpha) ** 2) / 2)
    shifts = np.array([np.roll(np.eye(n), j, axis=1) for j in ahead])
    push = c * np.sqrt(2 / np.pi) / 2 * np.eye(n) + np.tensordot(g, shifts, 1)
    pull = np.tensordot(-g * ahead * h / model.alpha**2, shifts - np.eye(n), 1)
    transport = np.block([[np.zeros((n, 2 * n))], [-push, -pull]])
    mixing = model.rate * laplacian(lanes)
    drift = np.kron(np.eye(lanes), transport) - np.kron(mixing, np.eye(2 * n))
    noise = np.kron(2 * mixing, np.diag(np.repeat([1.0, 0.0], n)))
    covariance = scipy.integrate.quad_vec(
        lambda s: (e := scipy.linalg.expm(drift * s)) @ noise @ e.T, 0, t, epsrel=1e-11
    )[0]

    def readout(k):  # ξ_k of the middle lane
        phase = np.exp(-1j * k * h * np.arange(n)) / (2 * np.pi * np.sqrt(model.vehicles))
        return np.kron([0, 1, 0], np.r_[phase, -1j * k * phase])

    result = fl.moments.evolve(model, [t], modes=7, correlations=True).sel(time=t, lane=1)
    for k in range(8):
        for shift in result["shift"].values:
            cell, partner = result.sel(k=k, shift=shift), k - n * shift
            pairs = [(k, partner), (k, k), (partner, partner)]
            cross, own, other = (readout(a) @ covariance @ readout(b).conj() for a, b in pairs)
            assert cell.partner == partner
            assert complex(cell.mode_covariance_real, cell.mode_covariance_imag) == pytest.approx(
                cross, rel=1e-7
            )
            assert float(cell.mode_correlation) == pytest.approx(
                abs(cross) / np.sqrt(own * other).real, rel=1e-7
            )


def test_a_low_cutoff_couples_nothing():
    model = fl.Model(120, 3)
    np.testing.assert_allclose(
        fl.moments.stationary(model, cutoff=19).lane_covariance,
        fl.moments.stationary(model, modes=19).lane_covariance,
        atol=1e-15,
    )


def test_ten_thousand_vehicles():
    """The spectrum depends on N only through kα and λ/N, so this is the reference case, scaled."""
    reference = spectrum_columns(1)
    result = fl.moments.stationary(fl.Model(10_000, rate=100), modes=2500, correlations=True)
    np.testing.assert_allclose(
        result.spectrum.sel(lane=0, k=100 * reference["k"]), reference["correlated"], rtol=1e-8
    )


@pytest.mark.parametrize("changes", [{"rate": 0}, {"lanes": 1, "beta": 3}])
def test_without_mixing_nothing_is_correlated(changes):
    result = fl.moments.stationary(fl.Model(**changes), correlations=True)
    assert (result.spectrum == 0).all()
    assert (result.mode_correlation == 0).all()


def test_growing_modes_can_be_followed_in_time():
    model = fl.Model(kernel="s**2*exp(-s)", rate=0.01)
    with pytest.warns(fl.AccuracyWarning, match="left out"):
        spectrum = fl.moments.evolve(model, [40, 41]).spectrum.sel(lane=0, k=22).values
    growth = float(fl.theory.dispersion(model).growth_rate.sel(lane_mode=1, k=22))
    assert spectrum[1] / spectrum[0] == pytest.approx(np.exp(2 * growth), rel=1e-5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fl.moments.stationary(fl.Model(100, 3), correlations=True), "vehicles = 99"),
        (lambda: fl.moments.stationary(fl.Model(kernel="s<1.5"), correlations=True), "cutoff=M"),
        (lambda: fl.moments.stationary(fl.Model(), modes=30, cutoff=20), "above cutoff"),
        (lambda: fl.moments.stationary(fl.Model(2), cutoff=10**6), "limit"),
        (lambda: fl.moments.stationary(fl.Model(), modes=10**6, correlations=True), "GiB"),
        (lambda: fl.moments.evolve(fl.Model(), [1, np.nan]), "finite"),
        (lambda: fl.moments.evolve(fl.Model(), [-1]), "from 0"),
        (lambda: fl.moments.stationary({"vehicles": 3}), "must be a Model"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(fl.InputError, match=words):
        call()


def test_correlations_at_a_tiny_rate_are_right_or_refused():
    spectrum = fl.moments.stationary(fl.Model(rate=3e-10), correlations=True).spectrum
    assert float(spectrum[0, 0]) == pytest.approx(1 / (16 * np.pi**2), rel=1e-4)
    with pytest.raises(fl.InputError, match="rounding"):
        fl.moments.stationary(fl.Model(rate=1e-18), correlations=True)


def kinds(result):
    return [messages.kind_of(note) for note in results.notes_of(result)]


def test_a_closure_that_diverges_says_so():
    with pytest.warns(fl.AccuracyWarning, match="at k = 1000 it is 16,6"):
        result = fl.moments.stationary(fl.Model(2000), modes=1000, correlations=True)
    assert kinds(result) == ["closure_diverges"]
    # No 1,000 vehicles can give more than this, which they do when all are in phase.
    assert result.spectrum.max() > 1000**2 / (4 * np.pi**2 * 2000)


@pytest.mark.parametrize("closure", ["correlated", "correlated_cutoff_124"])
def test_only_the_modes_and_times_that_are_asked_for_count(closure):
    model, options = fl.Model(), CLOSURES[closure]
    assert kinds(fl.moments.stationary(model, **options)) == []
    assert kinds(fl.moments.evolve(model, [0.01], modes=50, **options)) == []
    with pytest.warns(fl.AccuracyWarning, match="diverges"):
        fl.moments.evolve(model, [0.01, 5], modes=50, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [fl.Model(), fl.Model(rate=3, m=4), fl.Model(120, 3), fl.Model(kernel="gaussian")]
)
def test_the_closure_is_far_too_high_where_it_warns(model):
    modes = 3 * model.vehicles // (2 * model.lanes)
    with pytest.warns(fl.AccuracyWarning, match="diverges"):
        closure = fl.moments.stationary(model, modes=modes, correlations=True).spectrum.values
    true = fl.particles.simulate(model, modes=modes, duration=200, seed=1).spectrum.values
    too_high = (closure / true)[closure > driver._DIVERGED / (4 * np.pi**2 * model.lanes)]
    assert too_high.min() > 1.1 and np.median(too_high) > 3
