"""The mode SDEs against the moment equations, direct sums and the dispersion relation."""

import numpy as np
import pytest
from support import assert_agrees, label, options, unwarned

import fluctlanes as fl
from derivations.tools import sde_terms as terms
from fluctlanes import linear

simulate = fl.spde.simulate
MODELS = [
    fl.Model(),
    fl.Model(60, 3, 0.5),
    fl.Model(60, 4, 2, kernel="gaussian"),
    fl.Model(kernel="triangular"),
]


def bumpy(lanes, modes):
    """Fourier coefficients of a positive density, different in each lane."""
    rng = np.random.default_rng(1)
    phi = (
        0.3
        * np.exp(1j * rng.uniform(0.5, 1.5, (lanes, modes + 1)))
        / np.maximum(np.arange(modes + 1), 1) ** 2
    )
    phi[:, 0] = np.linspace(1.1, 0.9, lanes)
    return phi / (2 * np.pi * lanes)


def coefficient(phi, k):
    """φ_k for any integer k, from those for k = 0 ... M."""
    padded = np.pad(phi, [(0, 0), (0, 2 * phi.shape[1])])
    return np.where(k < 0, padded[:, np.abs(k)].conj(), padded[:, np.abs(k)])


def modes_of(result):
    return result.mode_real + 1j * result.mode_imag


@pytest.mark.parametrize("model", MODELS, ids=label)
def test_drift_is_the_direct_convolution(model):
    phi, k, other = bumpy(model.lanes, 5), np.arange(6), np.arange(-5, 6)
    pairs = coefficient(phi, other)[:, None] * coefficient(phi, k[:, None] - other)
    flow = phi - 2 * np.pi * pairs @ linear.coefficients(model, other)
    incidence = np.diff(np.eye(model.lanes), axis=0)
    expected = -model.rate * incidence.T @ incidence @ phi - 1j * k * flow
    np.testing.assert_allclose(terms.drift(model, phi), expected, atol=1e-14)


@pytest.mark.parametrize("model", MODELS[:3], ids=label)
def test_noise_has_both_covariances_at_a_non_uniform_density(model):
    phi, k = bumpy(model.lanes, 3), np.arange(4)
    incidence = np.diff(np.eye(model.lanes), axis=0)
    edges = np.abs(incidence) @ phi * model.rate / (2 * np.pi * model.vehicles)
    expected = [
        np.einsum("ei,ej,ekl->ikjl", incidence, incidence, coefficient(edges, index))
        for index in (k - k[:, None], k + k[:, None])
    ]
    np.testing.assert_allclose(terms.noise_covariance(model, phi), expected, atol=1e-15)

    draws = 20_000
    normals = np.random.default_rng(1).standard_normal((model.lanes - 1, draws, 12))
    eta = terms.noise(model, phi, normals)
    assert (eta[..., 0].imag == 0).all()
    for first, wanted in zip((eta.conj(), eta), expected, strict=True):
        sampled = np.einsum("bik,bjl->ikjl", first, eta) / draws
        stderr = np.sqrt(2 / draws) * np.abs(expected[0]).max()
        assert_agrees(sampled, stderr, wanted)
        assert abs(wanted[0, 0, 0, 1]) > 8 * stderr  # off the diagonal there is something to find


@pytest.mark.parametrize("model", MODELS, ids=label)
@pytest.mark.parametrize("dt", [0.05, 2.0])
def test_linear_sde_matches_the_moments_at_any_step(model, dt):
    result = simulate(model, linear=True, modes=10, dt=dt, duration=max(800, 1500 * dt), seed=1)
    moments = fl.moments.stationary(model, modes=10)
    assert_agrees(result.spectrum, result.spectrum_stderr, moments.spectrum, power=0.08)
    assert_agrees(
        result.lane_slowdown, result.lane_slowdown_stderr, moments.lane_slowdown, power=0.03
    )


@unwarned
def test_linear_transient_matches_the_moments():
    model = fl.Model(60, 3)
    result = simulate(
        model, linear=True, modes=6, burn_in=0, duration=0.6, save_every=0.15, replicas=3000, seed=1
    )
    squares = 60 * np.abs(modes_of(result) - (result.k == 0) / (6 * np.pi)) ** 2
    expected = fl.moments.evolve(model, result.time, modes=6).spectrum
    assert_agrees(
        squares.mean("replica"),
        squares.std("replica") / np.sqrt(3000) + 1e-20,
        expected,
        power=0.12,
    )


def test_nonlinear_sde_matches_the_reference():
    result = simulate(fl.Model(), duration=200, seed=1)
    tail = float(result.slowdown_tail)
    assert options(result)["modes"] == 25
    assert 0.0700970 - tail == pytest.approx(0.06201, abs=5e-6)
    assert_agrees(
        (result.slowdown - tail) / 0.06201,
        result.slowdown_stderr / 0.06201,
        1.075,
        0.004,
        power=0.025,
    )
    assert 0.00005 < result.clipped_share < 0.0002


@pytest.mark.parametrize(
    ("model", "modes"), [(fl.Model(20), 14), (fl.Model(12, 3, 2, kernel="gaussian"), 9)], ids=label
)
def test_comb_sde_matches_the_truncated_moments(model, modes):
    result = simulate(model, linear=True, background="comb", modes=modes, duration=200, seed=1)
    moments = fl.moments.stationary(model, modes=modes, cutoff=modes)
    assert "slowdown" not in result
    for name in ("spectrum", "mode_covariance_real", "mode_covariance_imag", "mode_correlation"):
        assert_agrees(
            result[name], result[f"{name}_stderr"] + 1e-15, moments[name], slack=0.003, power=0.35
        )
    off_diagonal = result.drop_sel(shift=0)
    assert (
        np.abs(off_diagonal.mode_covariance_imag) > 10 * off_diagonal.mode_covariance_imag_stderr
    ).any()


@unwarned
@pytest.mark.parametrize("lanes", [2, 3])
def test_typed_exponential_follows_the_same_path(lanes):
    model = fl.Model(lanes=lanes)
    settings = {"duration": 1, "burn_in": 0, "dt": 0.01, "replicas": 2, "seed": 1}
    built_in, typed = (
        simulate(model.replace(kernel=k), **settings) for k in ("exponential", "exp(-s)")
    )
    np.testing.assert_allclose(typed.final_density, built_in.final_density, atol=1e-10)


@pytest.mark.parametrize("kernel", ["exponential", "gaussian", "s**2*exp(-s)"])
@pytest.mark.parametrize(("signs", "lane_mode"), [([1, 1], 0), ([1, -1], 1)])
def test_a_small_wave_obeys_the_dispersion_relation(kernel, signs, lane_mode):
    model = fl.Model(kernel=kernel, rate=0.3)
    result = simulate(
        model, noise=False, duration=1, initial=lambda x: 1 + 1e-7 * np.outer(signs, np.cos(16 * x))
    )
    wave = modes_of(result).sel(replica=0, lane=0, k=16)
    theory = fl.theory.dispersion(model).sel(k=16, lane_mode=lane_mode)
    np.testing.assert_allclose(
        wave / wave[0],
        np.exp(result.time * (theory.growth_rate - 16j * theory.wave_speed)),
        rtol=1e-5,
    )


def test_mean_field_velocity_is_flow_over_density():
    model = fl.Model(m=4, rate=0)
    x = 2 * np.pi * np.arange(64) / 64
    result = simulate(model, noise=False, initial=[3 + 2 * np.cos(x), 1 + 0 * x], duration=1e-6)
    # For φ = a + b cos x, ⟨φ K⋆φ⟩ = β (a² + b²/(2 + 2α²)).
    a, b = np.array([3, 1]) / (8 * np.pi), np.array([2, 0]) / (8 * np.pi)
    lost = model.beta * (a**2 + b**2 / (2 + 2 * model.alpha**2))
    np.testing.assert_allclose(result.lane_velocity, 1 - lost / a, rtol=1e-6)
    assert float(result.velocity) == pytest.approx(1 - lost.sum() / a.sum())


def test_divergence_says_when_and_what_to_change():
    with pytest.raises(fl.UnstableError, match=r"diverged at t = \d.*lower modes from 100 to 25"):
        simulate(fl.Model(), modes=100, dt=0.01, seed=1)


def test_clipping_is_reported():
    with pytest.warns(fl.AccuracyWarning, match="clipped"):
        assert simulate(fl.Model(100, 5), duration=45, seed=1).clipped_share > 0.01


def test_an_unstable_kernel_still_runs():
    with pytest.warns(fl.AccuracyWarning, match="no tail"):
        result = simulate(fl.Model(kernel="s**2*exp(-s)"), modes=12, duration=20, seed=1)
    assert result.slowdown_tail == 0
    assert np.isfinite(result.slowdown)


def test_an_unresolved_start_warns():
    with pytest.warns(fl.AccuracyWarning, match="does not resolve"):
        simulate(fl.Model(), noise=False, initial=lambda x: 1.0 + (x < 1), modes=8, duration=0.1)


@unwarned
def test_saving_and_continuing():
    first = simulate(fl.Model(), duration=0.3, save_every=0.1, replicas=3, seed=1)
    np.testing.assert_allclose(first.time, [0, 0.1, 0.2, 0.3])
    np.testing.assert_allclose(
        np.fft.rfft(first.density, norm="forward")[..., :26], modes_of(first), atol=1e-15
    )
    second = simulate(fl.Model(), initial=first, duration=0.1, save_every=0.1, seed=2)
    np.testing.assert_allclose(second.density.isel(time=0), first.density.isel(time=-1), atol=1e-14)


@unwarned
def test_cutoff_check_measures_the_change_from_half_the_cutoff():
    settings = {"duration": 60, "burn_in": 10, "dt": 0.02, "control": False}
    full = simulate(fl.Model(), modes=12, check_cutoff=True, seed=1, **settings)
    half = simulate(fl.Model(), modes=6, seed=2, **settings | {"duration": 200})
    assert full.cutoff_error_stderr < 0.3 * full.slowdown_stderr
    assert full.cutoff_error > 10 * full.cutoff_error_stderr
    assert_agrees(
        full.slowdown - full.cutoff_error,
        full.slowdown_stderr,
        half.slowdown,
        half.slowdown_stderr,
        power=0.03,
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"background": "comb"}, "linear=True"),
        ({"linear": "yes"}, "True or False"),
        ({"modes": 0}, "modes is 0"),
        ({"initial": np.ones((3, 8))}, r"shape \(3, 8\)"),
        ({"initial": np.cos}, "at least 0"),
        ({"initial": lambda x, lane: x}, "one NumPy array"),
        ({"initial": "bump"}, "uniform"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(fl.InputError, match=words):
        simulate(fl.Model(), **settings)
